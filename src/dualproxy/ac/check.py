"""Whole operating points against the AC equations and every limit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.ac.constraints import Constraint, Points, Values, in_rows
from dualproxy.ac.flows import quantity
from dualproxy.ac.grids import Grids, chunks
from dualproxy.errors import InputError
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.dispatches import QUANTITIES, Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.limits import element_numbers
from dualproxy.grid.network import Network

DEFAULT_TOLERANCE = 1e-5
NOT_FINITE = "value that is not finite"

Texts = NDArray[np.object_]


class Checks(NamedTuple):
    """An entry for each instance. One with no dispatch has NaN for numbers and empty text."""

    feasible: Flags
    violation: Floats  # the largest, less what rounding explains; per unit or radians
    worst: Texts  # its element and limit; empty if nothing is exceeded at all
    limit: Texts  # only its kind of limit
    cost: Floats  # $/h
    excused: Floats  # how much larger the violation of the values as they stand is
    slack_moved: Floats  # MW from the slack generators' set-points; NaN for whole points
    few_decimals: Flags  # it is violated, and its values' few decimals may be why


class Violations(NamedTuple):
    """These three of `Checks`."""

    violation: Floats
    worst: Texts
    limit: Texts

    @classmethod
    def empty(cls, count: int) -> "Violations":
        return cls(np.zeros(count), np.full(count, "", object), np.full(count, "", object))

    def of_rows(self, rows: Integers | Flags) -> "Violations":
        return Violations(self.violation[rows], self.worst[rows], self.limit[rows])

    def overwrite(self, rows: Integers | slice, others: "Violations") -> None:
        self.violation[rows], self.worst[rows], self.limit[rows] = others


# From violated points, their finite violations and the tolerance: what is left of the violations,
# and `few_decimals`.
Excuse = Callable[[Points, Violations, float], tuple[Violations, Flags]]


def check(
    network: Network,
    instances: Instances,
    dispatches: Dispatches,
    tolerance: float = DEFAULT_TOLERANCE,
    excuse: Excuse | None = None,
) -> Checks:
    """Find each operating point's largest violation, and its cost.

    Args:
        network: the intact grid.
        instances: the loads, and how each instance's grid differs.
        dispatches: a whole operating point for each instance.
        tolerance: the largest violation that still counts as feasible, per unit or in radians.
        excuse: what to do about violated points. By default no rounding is excused.
    """
    if not 0 <= tolerance < np.inf:
        raise InputError(f"the tolerance must be a finite number of at least 0, not {tolerance}")
    instances, count = Instances.of(instances), len(instances)
    given = whole_values(network, dispatches, count)

    found, cost = Violations.empty(count), np.empty(count)
    excused, few_decimals = np.zeros(count), np.zeros(count, bool)
    with np.errstate(all="ignore"):
        for rows in chunks(network, count):
            points = Points(Grids.of(network, instances[rows]), in_rows(given, rows))
            found.overwrite(rows, raw := violations_of(points))
            cost[rows] = points.grids.cost(points.values["pg"])
            violated = np.flatnonzero((raw.violation > tolerance) & np.isfinite(raw.violation))
            if excuse and len(violated):
                raw, at = raw.of_rows(violated), rows.start + violated
                left, few_decimals[at] = excuse(points[violated], raw, tolerance)
                found.overwrite(at, left)
                excused[at] = raw.violation - left.violation
    name_values_not_finite(network, given, np.flatnonzero(np.isinf(found.violation)), found)

    missing = dispatches.is_missing
    found.violation[missing], found.worst[missing], found.limit[missing] = np.nan, "", ""
    excused[missing], slack_moved = np.nan, np.full(count, np.nan)
    feasible = found.violation <= tolerance
    return Checks(feasible, *found, cost, excused, slack_moved, few_decimals)


def whole_values(network: Network, dispatches: Dispatches, count: int) -> Values:
    return {name: quantity(network, dispatches, name, count) for name in QUANTITIES}


def violations_of(points: Points) -> Violations:
    """Each point's largest violation."""
    constraints = list(points.constraints())
    return _worst(points.network, constraints, [each.largest_excess() for each in constraints])[1]


def beyond_reach(points: Points, radii: Values) -> tuple[Floats, Violations]:
    """Each point's largest excess after all that moves within the radii can do for it alone.

    No one move need do that for every constraint, so this can show only that a point is violated.
    It comes with that constraint's violation as it stands.
    """
    constraints, excesses = list(points.constraints()), []
    for constraint in constraints:
        excess = constraint.largest_excess()
        if (excess[0] > 0).any():
            excess = constraint.largest_excess(allowance=constraint.reach(radii))
        excesses.append(excess)
    return _worst(points.network, constraints, excesses)


def _worst(
    network: Network, constraints: list[Constraint], excesses: list[tuple[Floats, Integers]]
) -> tuple[Floats, Violations]:
    """The largest of each instance's excesses, and the violation of the constraint that has it."""
    amounts = np.stack([amount for amount, _ in excesses])
    largest, kinds = amounts.max(axis=0), amounts.argmax(axis=0)
    found = Violations.empty(len(largest))
    for kind in np.unique(kinds[largest > 0]):
        names, elements, values, *limits, _ = constraints[kind]
        rows = np.flatnonzero((kinds == kind) & (largest > 0))
        columns = excesses[kind][1][rows]
        value, low, high = (
            np.broadcast_to(array, values.shape)[rows, columns] for array in (values, *limits)
        )
        found.violation[rows] = np.fmax(np.maximum(low - value, value - high), largest[rows])
        for name, chosen in zip(names, (~(value > high), value > high), strict=True):
            found.worst[rows[chosen]] = name.at(network, elements[columns[chosen]])
            found.limit[rows[chosen]] = name.kind
    return largest, found


def name_values_not_finite(
    network: Network, given: Values, rows: Integers, found: Violations
) -> None:
    """Among these rows, name the first value that is NaN or infinite as the worst."""
    elements = {"pg": "generator", "qg": "generator", "vm": "bus", "va": "bus"}
    for name, values in reversed(given.items()):
        element, is_wild = elements.get(name, "DC line"), ~np.isfinite(values[rows])
        for at in np.flatnonzero(is_wild.any(axis=1)):
            number = element_numbers(network, element)[is_wild[at].argmax()]
            found.worst[rows[at]] = f"{element} {number} {name} is not finite"
            found.limit[rows[at]] = NOT_FINITE
