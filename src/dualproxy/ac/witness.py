"""The search for a witness: one point within a dispatch's rounding that meets all constraints.

Both methods here only propose moves, from the constraints' slopes. The moved point is then checked
like any other, so a fault in them can make a verdict too strict, but never too kind.
"""

from itertools import product

import numpy as np
from scipy import sparse

from dualproxy.ac.check import Violations, beyond_reach, violations_of
from dualproxy.ac.constraints import Constraint, Points, Values, in_rows
from dualproxy.ac.flows import compiled_flows
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.limits import Limit

# The share of the tolerance by which the quick search may take a value beyond its own limits.
_BEYOND_LIMITS = 0.9
# The share of the tolerance below which a linear program need not bring the violation.
_GOOD_ENOUGH = 0.5
# A rating curves sharply at a very short branch, so its slope is taken again at the moved point.
_LINEAR_PROGRAMS = 3


def by_voltages(
    points: Points, radii: Values, tolerance: float, violation: Floats
) -> tuple[Integers, Violations]:
    """The rows that have a witness in which only voltages move, and those witnesses' violations.

    `radii` has only `vm` and `va`. This settles most honest points in half the time of
    `least_violations`.
    """
    rows = np.flatnonzero(violation <= tolerance + largest_reach(points, radii))
    passes, found, _ = _by_relaxation(points, rows, radii, tolerance)
    return rows[passes], found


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

    def keep(rows: Integers, found: Violations, proposed: Values) -> None:
        least.overwrite(rows, found)
        for name, values in proposed.items():
            moves[name][rows] = values

    rows = np.flatnonzero(unmoved.violation <= tolerance + largest_reach(points, radii))
    passes, found, proposed = _by_relaxation(points, rows, radii, tolerance)
    keep(rows[passes], found, proposed)
    if len(rows := rows[~passes]):
        beyond, found = beyond_reach(points[rows], in_rows(radii, rows))
        is_hopeless = beyond > tolerance
        keep(rows[is_hopeless], found.of_rows(is_hopeless), {})
        for row in rows[~is_hopeless, None]:
            keep(
                row, *_by_programs(points[row], in_rows(radii, row), tolerance, least.of_rows(row))
            )
    return least, moves


def largest_reach(points: Points, radii: Values) -> Floats:
    """For each point, more than moves within these radii can change any constraint."""
    grids = points.grids
    vm = np.abs(points.values["vm"]).max(axis=1) + 1
    of_voltages = radii["vm"].max(axis=1) + vm * radii["va"].max(axis=1)
    of_outputs = sum(radii[name].sum(axis=1) for name in radii if name not in ("vm", "va"))
    steepest_tie = np.abs(points.network.tied_ratio).max(initial=1)
    return 2 * (grids.stiffness + 1) * vm * of_voltages + 2 * steepest_tie * of_outputs


def _by_relaxation(
    points: Points, rows: Integers, radii: Values, tolerance: float
) -> tuple[Flags, Violations, Values]:
    """Which of these rows the quick search finds a witness for, and those witnesses."""
    if len(rows):
        is_proposed, moves = _relaxed(points := points[rows], in_rows(radii, rows), tolerance)
        if is_proposed.any():
            found = violations_of(points.moved(moves))
            passes = found.violation <= tolerance
            return passes, found.of_rows(passes), in_rows(moves, np.flatnonzero(passes))
    return np.zeros(len(rows), bool), Violations.empty(0), {}


def _relaxed(points: Points, radii: Values, tolerance: float) -> tuple[Flags, Values]:
    """Quick moves that mend the balances and the ratings, and which points got any.

    DC lines, generators with a fixed power factor and quantities without radii do not move.
    """
    grids, values, margin = points.grids, points.values, _BEYOND_LIMITS * tolerance
    generators = grids.wiring.generators

    def room(name: str, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        radius = radii[name] if name == "vm" else radii[name] * ~grids.wiring.is_tied
        least, most = low - margin - values[name], high + margin - values[name]
        return _clipped(least, radius), _clipped(most, radius)

    limits = {"pg": (grids.pmin, grids.pmax), "qg": (grids.qmin, grids.qmax)}
    outputs = {name: room(name, *limits[name]) for name in limits if name in radii}
    outflows = {}
    for name, spare, outflow in zip(
        limits, points.spare_power, points.flows.out_of_buses, strict=True
    ):
        left = spare - outflow
        outflows[name] = (
            [left + generators.total(end) for end in outputs[name]] if outputs else [left] * 2
        )
    headroom = np.tile(grids.rate, 2) - points.flows.rated
    if grids.wiring.limits_current.any():
        headroom *= grids.power_per_rate(values["vm"])
    is_proposed, (va, vm, *needed) = compiled_flows(points.network).search(
        (grids.own, grids.mutual, grids.shunt),
        (values["va"], values["vm"]),
        [
            -radii["va"],
            radii["va"],
            *room("vm", grids.vmin, grids.vmax),
            *outflows["pg"],
            *outflows["qg"],
        ],
        headroom,
        tolerance,
    )

    moves = {"va": va, "vm": vm}
    for (name, (low, high)), outflow in zip(outputs.items(), needed, strict=False):
        outflow, least, most = map(generators.pick, (outflow, *outflows[name]))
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
    blocks, excesses = [], []
    names: list[tuple[Limit, int]] = []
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
    return {name: _clipped(values, radii[name]) for name, values in moves.items()}


def _clipped(moves: Floats, radii: Floats) -> Floats:
    return np.minimum(np.maximum(moves, -radii), radii)
