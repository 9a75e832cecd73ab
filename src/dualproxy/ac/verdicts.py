"""Whether each dispatch is feasible, be it a whole operating point or set-points."""

from collections.abc import Iterator

import numpy as np

from dualproxy.ac.check import (
    DEFAULT_TOLERANCE,
    Checks,
    Violations,
    beyond_reach,
    check,
    name_values_not_finite,
    whole_values,
)
from dualproxy.ac.constraints import Points, Values, in_rows, units_of, without_turns
from dualproxy.ac.flows import quantity
from dualproxy.ac.grids import Grids, chunks
from dualproxy.ac.power_flow import SET_POINTS, complete_with_slack, not_converged
from dualproxy.ac.precision import DOUBLE, binary_radii, decimal_radii
from dualproxy.ac.witness import by_voltages, largest_reach, least_violations
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.limits import ACTIVE_BALANCE, REACTIVE_BALANCE
from dualproxy.grid.network import Network

NO_POWER_FLOW = "the power flow does not converge"


def judge(
    network: Network,
    instances: Instances,
    dispatches: Dispatches,
    tolerance: float = DEFAULT_TOLERANCE,
) -> tuple[Dispatches, Checks]:
    """Check each dispatch, and excuse its rounding as far as one point within it is feasible.

    Args:
        network: the intact grid.
        instances: the loads, and how each instance's grid differs.
        dispatches: for each instance a whole operating point, or set-points to be completed.
        tolerance: the largest violation that still counts as feasible, per unit or in radians.

    Returns:
        Whole points, which get the same verdicts if they are judged again, and the verdicts.
    """
    instances = Instances.of(instances)
    with np.errstate(all="ignore"):
        if dispatches.is_whole:
            return dispatches, check(network, instances, dispatches, tolerance, _excuse_rounding)
        return _judge_set_points(network, instances, dispatches, tolerance)


def _excuse_rounding(
    points: Points, unmoved: Violations, tolerance: float
) -> tuple[Violations, Flags]:
    least, few_decimals = unmoved.of_rows(np.arange(len(points))), np.zeros(len(points), bool)
    radii = _binary_radii(points.network, {name: points.given[name] for name in ("vm", "va")})
    least.overwrite(*by_voltages(points, radii, tolerance, unmoved.violation))
    if len(rows := np.flatnonzero(least.violation > tolerance)):
        points, radii = points[rows], in_rows(radii, rows)
        outputs = {name: values for name, values in points.given.items() if name not in radii}
        radii |= _binary_radii(points.network, outputs)
        least.overwrite(rows, least_violations(points, radii, tolerance, least.of_rows(rows))[0])
        chosen, coarse = _decimal_radii(points.network, points.given, radii)
        if len(chosen):
            beyond, _ = beyond_reach(points[chosen], coarse)
            few_decimals[rows[chosen]] = beyond <= tolerance
    return least, few_decimals & (least.violation > tolerance)


def _judge_set_points(
    network: Network, instances: Instances, set_points: Dispatches, tolerance: float
) -> tuple[Dispatches, Checks]:
    """A witness takes the place of its completed point, and then needs no excuse of its own."""
    given = {name: quantity(network, set_points, name, len(instances)) for name in SET_POINTS}
    completed, is_slack = complete_with_slack(network, instances, set_points)
    checks, units = (
        check(network, instances, completed, tolerance, _excuse_rounding),
        units_of(network),
    )
    found = Violations(checks.violation, checks.worst, checks.limit)
    checks.few_decimals[:] = False

    for rows, points in _violated(network, instances, completed, checks):
        # A set-point that the power flow did not keep has no rounding to offer.
        used = {
            name: v * (v == given[name][rows]) for name, v in points.given.items() if name in given
        }
        used["pg"] *= ~is_slack[rows]
        radii = _binary_radii(network, used)
        if len(near := _may_be_rounding(points, radii, tolerance, checks.violation[rows])):
            unmoved, wide = found.of_rows(rows[near]), in_rows(radii, near)
            wide = _with_computed(points[near], wide, _slack_radius(wide))
            _, moves = least_violations(points[near], wide, tolerance, unmoved)
            moved = {name: v + moves[name] * units[name] for name, v in points[near].given.items()}
            again = check(
                network, instances[rows[near]], Dispatches(**moved), tolerance, _excuse_rounding
            )
            passes, adopted = again.feasible, rows[near][again.feasible]
            checks.excused[adopted] += (unmoved.violation - again.violation)[passes]
            for name in ("feasible", "violation", "worst", "limit", "cost"):
                getattr(checks, name)[adopted] = getattr(again, name)[passes]
            for name, values in completed.arrays.items():
                values[adopted] = moved[name][passes]

        chosen, coarse = _decimal_radii(network, used, radii)
        if len(chosen):
            near = _may_be_rounding(
                points[chosen], coarse, tolerance, checks.violation[rows[chosen]]
            )
            checks.few_decimals[rows[chosen[near]]] = True

    diverged = not_converged(completed)
    checks.worst[diverged] = checks.limit[diverged] = NO_POWER_FLOW
    needs_vm = np.isin(np.arange(network.buses), [*network.gen_bus, *network.dc_ends.ravel()])
    if diverged.any():
        needed = given | {"vm": np.where(needs_vm, given["vm"], 1)}
        name_values_not_finite(network, needed, np.flatnonzero(diverged), found)
    moved_by = np.where(is_slack, np.abs(completed.pg - given["pg"]), 0).sum(axis=1)
    return completed, checks._replace(
        slack_moved=np.where(diverged | completed.is_missing, np.nan, moved_by),
        few_decimals=checks.few_decimals & ~checks.feasible,
    )


def _violated(
    network: Network, instances: Instances, dispatches: Dispatches, checks: Checks
) -> Iterator[tuple[Integers, Points]]:
    """In chunks, the rows with a finite violation above the tolerance, and their points."""
    given = whole_values(network, dispatches, len(instances))
    violated = np.flatnonzero(~checks.feasible & np.isfinite(checks.violation))
    for chunk in chunks(network, len(violated)):
        rows = violated[chunk]
        yield rows, Points(Grids.of(network, instances[rows]), in_rows(given, rows))


def _binary_radii(network: Network, given: Values) -> Values:
    """Per unit and in radians. An angle's whole turns add nothing to its radius."""
    units = units_of(network)
    radii = {name: binary_radii(values, units[name]) for name, values in given.items()}
    if "va" in given and (folded := without_turns(given["va"])) is not given["va"]:
        # The turns may have been added before the angles were rounded, or after.
        shrunk = radii["va"] * np.where(folded == given["va"], 1, np.abs(folded / given["va"]))
        has_turns = (folded != given["va"]).any(axis=1, keepdims=True)
        radii["va"] = np.maximum(shrunk, has_turns * binary_radii(folded, units["va"]))
    return {name: values / units[name] for name, values in radii.items()}


def _decimal_radii(network: Network, given: Values, binary: Values) -> tuple[Integers, Values]:
    """The rows that have lost more to printing than `binary` allows, and their radii."""
    units, radii = units_of(network), {}
    is_coarse: Flags = np.zeros(len(given["pg"]), dtype=bool)
    for name, values in given.items():
        decimal = decimal_radii(values, fewest_decimals=3 if name == "vm" else 2) / units[name]
        is_coarse |= decimal.max(axis=1, initial=0) > 2 * binary[name].max(axis=1, initial=0)
        radii[name] = np.maximum(decimal, binary[name])
    rows = np.flatnonzero(is_coarse)
    return rows, in_rows(radii, rows)


def _may_be_rounding(
    points: Points, radii: Values, tolerance: float, violation: Floats
) -> Integers:
    """The completed points that set-points within these radii might make feasible."""
    allowed = tolerance + _slack_radius(radii)
    voltages = radii | _voltage_radii(points, radii, 0 * allowed)
    rows = np.flatnonzero(violation <= allowed + largest_reach(points, voltages))
    if not len(rows):
        return rows
    narrow = _with_computed(points[rows], in_rows(radii, rows), np.zeros(len(rows)))
    return rows[beyond_reach(points[rows], narrow)[0] <= allowed[rows]]


def _slack_radius(radii: Values) -> Floats:
    """The errors of all set-points of power add up at the slack, and their losses with them."""
    return 2 * (radii["pg"].sum(axis=1) + radii["dc_p"].sum(axis=1))


def _voltage_radii(points: Points, radii: Values, power: Floats) -> Values:
    """Computed voltages follow the held ones, and `power` across an impedance of one per unit."""
    follows = (radii["vm"].max(axis=1) + power + DOUBLE)[:, None]
    return {
        "vm": np.where(radii["vm"] > 0, radii["vm"], follows),
        "va": np.broadcast_to(follows, points.values["va"].shape),
    }


def _with_computed(points: Points, radii: Values, power: Floats) -> Values:
    """The set-points' radii, and room for what the power flow computes to follow them.

    `power` is how far the slack's output may move, per unit.
    """
    grids, network = points.grids, points.network
    every = {name: np.zeros(values.shape) for name, values in points.values.items()}
    every |= radii | _voltage_radii(points, radii, power)
    of_slack = power[:, None]
    if (has_several := (grids.takes_losses & ~grids.is_slack).any(axis=1, keepdims=True)).any():
        # Between buses that keep their angles, the magnitudes drive active power too.
        at_buses = points.balance(ACTIVE_BALANCE).reach(every)
        of_slack = of_slack + has_several * grids.wiring.generators.pick(at_buses)
    every["pg"] = radii["pg"] + grids.slack_generators * of_slack

    at_buses = points.balance(REACTIVE_BALANCE).reach(every)
    of_sources = grids.wiring.sources.pick(at_buses) * grids.moves_reactive
    splits = np.cumsum([network.generators, network.dc_lines])
    every["qg"], every["dc_qf"], every["dc_qt"] = np.hsplit(of_sources, splits)
    every["qg"][:, network.tied_gen] = np.abs(network.tied_ratio) * radii["pg"][:, network.tied_gen]
    return every
