"""The search for a witness: one point within a dispatch's rounding that meets all constraints.

Both methods here only propose moves, from the constraints' slopes. The moved point is then checked
like any other, so a fault in them can make a verdict too strict, but never too kind.
"""

from itertools import product

import numpy as np
from scipy import sparse

from dualproxy.ac.check import Violations, violations_of
from dualproxy.ac.constraints import Constraint, Points, Values, in_rows
from dualproxy.ac.flows import compiled_flows
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.limits import Limit

# The share of the tolerance by which projections may take a value beyond its own limits.
_BEYOND_LIMITS = 0.9
# The share of the tolerance below which a linear program need not bring the violation.
_GOOD_ENOUGH = 0.5
# A rating curves sharply at a very short branch, so its slope is taken again at the moved point.
_LINEAR_PROGRAMS = 3


def least_violations(
    points: Points, radii: Values, tolerance: float, unmoved: Violations
) -> tuple[Violations, Values]:
    """What rounding leaves of each point's violation, and the moves to its witness if it has one.

    Args:
        points: finite, and each violated by more than the tolerance.
        radii: how far each of their values may move, per unit and in radians.
        tolerance: the largest violation of a witness.
        unmoved: the points' violations as they stand.
    """
    least = unmoved.of_rows(np.arange(len(points)))
    moves = {name: np.zeros(values.shape) for name, values in radii.items()}

    rows = np.flatnonzero(unmoved.violation <= tolerance + largest_reach(points, radii))
    if not len(rows):
        return least, moves
    near = points[rows]
    is_proposed, proposed = _projected(near, in_rows(radii, rows), tolerance)
    if is_proposed.any():
        found = violations_of(near.moved(proposed))
        passes = found.violation <= tolerance
        least.overwrite(rows[passes], found.of_rows(passes))
        for name, values in proposed.items():
            moves[name][rows] = values
        rows = rows[~passes]
    if not len(rows):
        return least, moves

    one_by_one = violations_of(points[rows], in_rows(radii, rows))
    is_hopeless = one_by_one.violation > tolerance
    least.overwrite(rows[is_hopeless], one_by_one.of_rows(is_hopeless))
    for row in rows[~is_hopeless, None]:
        found, proposed = _by_programs(
            points[row], in_rows(radii, row), tolerance, least.of_rows(row)
        )
        least.overwrite(row, found)
        for name, values in proposed.items():
            moves[name][row] = values
    return least, moves


def largest_reach(points: Points, radii: Values) -> Floats:
    """For each point, more than moves within these radii can change any constraint."""
    grids = points.grids
    vm = np.abs(points.values["vm"]).max(axis=1) + 1
    of_voltages = radii["vm"].max(axis=1) + vm * radii["va"].max(axis=1)
    of_outputs = sum(radii[name].sum(axis=1) for name in radii if name not in ("vm", "va"))
    steepest_tie = np.abs(points.network.tied_ratio).max(initial=1)
    return 2 * (grids.stiffness + 1) * vm * of_voltages + 2 * steepest_tie * of_outputs


def _projected(points: Points, radii: Values, tolerance: float) -> tuple[Flags, Values]:
    """Quick moves that mend the balances and the ratings, and which points got any.

    DC lines and generators with a fixed power factor stay where they are.
    """
    grids, values, margin = points.grids, points.values, _BEYOND_LIMITS * tolerance
    generators = grids.wiring.generators

    def room(name: str, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        radius = radii[name] if name == "vm" else radii[name] * ~grids.wiring.is_tied
        least, most = low - margin - values[name], high + margin - values[name]
        return np.clip(least, -radius, radius), np.clip(most, -radius, radius)

    outputs = {"pg": room("pg", grids.pmin, grids.pmax), "qg": room("qg", grids.qmin, grids.qmax)}
    outflows = [
        (spare + generators.total(low), spare + generators.total(high))
        for spare, (low, high) in zip(points.spare_power, outputs.values(), strict=True)
    ]
    is_proposed, (va, vm, *needed) = compiled_flows(points.network).search(
        (grids.own, grids.mutual, grids.shunt),
        (values["va"], values["vm"]),
        [(-radii["va"], radii["va"]), room("vm", grids.vmin, grids.vmax), *outflows],
        np.tile(grids.rate, 2) * grids.power_per_rate(values["vm"]),
        tolerance,
    )

    moves = {name: np.zeros(radius.shape) for name, radius in radii.items()} | {"va": va, "vm": vm}
    for (name, (low, high)), outflow, ends in zip(outputs.items(), needed, outflows, strict=True):
        outflow, least, most = map(generators.pick, (outflow, *ends))
        share = np.where(most > least, (outflow - least) / (most - least), 0)
        moves[name] = low + share.clip(0, 1) * (high - low)
    return is_proposed, _within(moves, radii)


def _by_programs(
    point: Points, radii: Values, tolerance: float, least: Violations
) -> tuple[Violations, Values]:
    """The least violation that linear programs find for one point, which has `least` unmoved."""
    best = moves = {name: np.zeros(radius.shape) for name, radius in radii.items()}
    for _ in range(_LINEAR_PROGRAMS):
        unit = max(tolerance, 1e-6 * least.violation[0])
        moves, obstacle = _programmed(point, moves, radii, tolerance, unit)
        if (found := violations_of(point.moved(moves))).violation[0] < least.violation[0]:
            least, best = found, moves
        if least.violation[0] <= tolerance:
            break
        if obstacle:
            # The optimum leaves many constraints level with the largest, most for no reason.
            name, element = obstacle
            (least.worst[0],), least.limit[0] = name.at(point.network, [element]), name.kind
            break
    return least, best


def _programmed(
    point: Points, moves: Values, radii: Values, tolerance: float, unit: float
) -> tuple[Values, tuple[Limit, int] | None]:
    """The moves that minimise one point's largest violation, by its slopes at `moves`.

    If that is above the tolerance, also the limit and the element that do most to keep it there.
    The program counts violations in multiples of `unit`.
    """
    from scipy.optimize import linprog  # slow to import, and seldom needed

    radius, start = (np.hstack([values[name] for name in radii])[0] for values in (radii, moves))
    firsts = dict(zip(radii, np.cumsum([0, *(r.size for r in radii.values())]), strict=False))
    blocks, excesses, names = [], [], []
    for constraint in point.moved(moves).constraints():
        slopes = _slopes(constraint, firsts, len(radius))
        blocks += [-slopes, slopes]
        excesses += [constraint.low - constraint.value, constraint.value - constraint.high]
        names += product(constraint.names, constraint.elements.tolist())

    # The unknowns are each whole move as a share of its radius, and then the largest violation.
    slopes, floor = sparse.vstack(blocks, format="csr"), _GOOD_ENOUGH * tolerance
    excess = np.hstack(excesses)[0] - slopes @ start
    can_bind = np.flatnonzero(excess + abs(slopes) @ radius > floor)
    scaled = slopes[can_bind] @ sparse.diags_array(radius / unit)
    if not (np.isfinite(scaled.data).all() and np.isfinite(excess[can_bind]).all()):
        return moves, None
    result = linprog(
        c=np.append(np.zeros(len(radius)), 1),
        A_ub=sparse.hstack([scaled, -np.ones((len(can_bind), 1))]),
        b_ub=-excess[can_bind] / unit,
        bounds=[(-1, 1)] * len(radius) + [(floor / unit, None)],
    )
    if not result.success:
        return moves, None
    is_used = abs(scaled).sum(axis=0) > 0
    found = np.split(result.x[None, :-1] * radius * is_used, list(firsts.values())[1:], axis=1)
    proposed = _within(dict(zip(radii, found, strict=True)), radii)
    if result.fun <= tolerance / unit + 1e-6:
        return proposed, None
    return proposed, names[can_bind[result.ineqlin.marginals.argmin()]]


def _slopes(constraint: Constraint, firsts: dict[str, int], width: int) -> sparse.csr_array:
    """Of one point. `firsts` has the column at which each quantity begins."""
    matrix = sparse.csr_array((len(constraint.elements), width))
    for quantity, columns, slopes, rows in constraint.terms():
        places = np.arange(len(columns)) if rows is None else rows.bus, firsts[quantity] + columns
        entries = np.broadcast_to(np.ravel(slopes), columns.shape).astype(np.float64)
        matrix += sparse.csr_array((entries, places), shape=matrix.shape)
    return matrix


def _within(moves: Values, radii: Values) -> Values:
    return {name: np.clip(moves[name], -radius, radius) for name, radius in radii.items()}
