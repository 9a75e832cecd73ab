"""Whether each dispatch is feasible, be it a whole operating point or set-points."""

from collections.abc import Iterator

import numpy as np

from dualproxy.ac.check import (
    DEFAULT_TOLERANCE,
    Checks,
    Violations,
    check,
    name_values_not_finite,
    whole_values,
)
from dualproxy.ac.constraints import Points, in_rows
from dualproxy.ac.flows import quantity
from dualproxy.ac.grids import Grids, chunks
from dualproxy.ac.power_flow import SET_POINTS, complete_with_slack, not_converged
from dualproxy.ac.rounding import (
    excuse_rounding,
    may_be_rounding,
    moved_to_witnesses,
    printing_radii,
    storage_radii,
)
from dualproxy.grid.arrays import Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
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
            return dispatches, check(network, instances, dispatches, tolerance, excuse_rounding)
        return _judge_set_points(network, instances, dispatches, tolerance)


def _judge_set_points(
    network: Network, instances: Instances, set_points: Dispatches, tolerance: float
) -> tuple[Dispatches, Checks]:
    """A witness takes the place of its completed point, and then needs no excuse of its own."""
    given = {name: quantity(network, set_points, name, len(instances)) for name in SET_POINTS}
    completed, is_slack = complete_with_slack(network, instances, set_points)
    checks = check(network, instances, completed, tolerance, excuse_rounding)
    found = Violations(checks.violation, checks.worst, checks.limit)
    checks.few_decimals[:] = False

    for rows, points in _violated(network, instances, completed, checks):
        # A set-point that the power flow did not keep has no rounding to offer.
        kept = in_rows(given, rows)
        is_used = {name: values == points.given[name] for name, values in kept.items()}
        is_used["pg"] &= ~is_slack[rows]
        used = {name: np.where(is_used[name], values, 0) for name, values in kept.items()}
        radii = {name: is_used[name] * v for name, v in storage_radii(network, used).items()}
        if len(near := may_be_rounding(points, radii, tolerance, checks.violation[rows])):
            unmoved = found.of_rows(rows[near])
            moved = moved_to_witnesses(points[near], in_rows(radii, near), tolerance, unmoved)
            again = check(network, instances[rows[near]], moved, tolerance, excuse_rounding)
            passes, adopted = again.feasible, rows[near][again.feasible]
            checks.excused[adopted] += (unmoved.violation - again.violation)[passes]
            for name in ("feasible", "violation", "worst", "limit", "cost"):
                getattr(checks, name)[adopted] = getattr(again, name)[passes]
            for name, values in completed.arrays.items():
                values[adopted] = moved.arrays[name][passes]

        chosen, coarse = printing_radii(network, used, radii)
        if len(chosen):
            near = may_be_rounding(
                points[chosen], coarse, tolerance, checks.violation[rows[chosen]]
            )
            checks.few_decimals[rows[chosen[near]]] = True

    diverged = not_converged(completed)
    checks.worst[diverged] = checks.limit[diverged] = NO_POWER_FLOW
    if diverged.any():
        needs_vm = np.isin(np.arange(network.buses), [*network.gen_bus, *network.dc_ends.ravel()])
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
