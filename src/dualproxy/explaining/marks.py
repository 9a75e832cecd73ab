"""What a drawing of one instance marks on its grid."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from dualproxy import display
from dualproxy.ac.check import Checks, whole_values
from dualproxy.ac.constraints import Constraint, Points
from dualproxy.ac.grids import Grids
from dualproxy.explaining.binding import Binding
from dualproxy.explaining.islands import plain_causes
from dualproxy.explaining.least_shed import network_of
from dualproxy.explaining.relief import MOST_LIMITS, relief_of
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.limits import Limit
from dualproxy.grid.network import Network
from dualproxy.grid.own_names import in_own_terms, own_name

# Per unit or in radians. A solver's optimum is at most about this far from a limit that binds.
_NEAR = 1e-5
# Generators are at their limits in any optimum, so theirs say least.
_ORDER = ("branch", "DC line", "bus", "generator")
_BUSES_FIRST = 5


class Mark(NamedTuple):
    kind: Literal["violated", "binding", "shed", "cause"]
    element: str  # as in `Limit`
    position: int
    name: str  # in the case's own terms
    size: str = ""  # with its unit


class MarkedGrid(NamedTuple):
    network: Network  # the instance's own
    marks: list[Mark]  # the most important first
    description: str


def marked_at(
    network: Network, instance: Instances, point: Dispatches, checks: Checks, tolerance: float
) -> MarkedGrid:
    """What a whole operating point violates or, if it is feasible, the limits that it reaches."""
    own = network_of(network, instance)
    if not np.isfinite(checks.violation[0]):
        return MarkedGrid(own, [], "There is no operating point to mark.")
    points = Points(Grids.of(network, instance), whole_values(network, point, 1))
    if checks.feasible[0]:
        marks = [mark for one in points.constraints() for mark in _reached(own, one)]
        marks.sort(key=lambda mark: _ORDER.index(mark.element))
        return MarkedGrid(own, marks, "The limits that the dispatch reaches.")
    allowed = tolerance + float(checks.excused[0])
    broken = [found for one in points.constraints() for found in _broken(own, one, allowed)]
    marks = [mark for _, mark in sorted(broken, key=lambda found: -found[0])]
    return MarkedGrid(own, marks, "What the dispatch violates, per unit or in radians.")


def marked_with_shed(network: Network, instance: Instances) -> MarkedGrid:
    """Where an infeasible instance sheds load, and the limits that bind then.

    It runs Ipopt for the first round of `explain`, so that both put the same limit first.
    """
    own = network_of(network, instance)
    if (relief := relief_of(own, rounds=1)) is None:
        marks = [
            Mark("cause", "bus", bus, in_own_terms(own, f"bus {own.bus_id[bus]}: {cause.text}"))
            for cause in plain_causes(network, instance)[0]
            for bus in cause.buses.tolist()
            if 2 * len(cause.buses) <= own.buses
        ]
        return MarkedGrid(own, marks, "Ipopt found no way to serve even a part of the load.")
    shed, gains = relief.shed, {lift.binding: lift.gain for lift in relief.lifts}
    ranked = [*gains, *(one for one in shed.binding if one not in gains)]
    loads = [
        Mark(
            "shed", "bus", bus, own_name(own, "bus", own.bus_id[bus]), _megawatts(shed.by_bus[bus])
        )
        for bus in shed.buses.tolist()
    ]
    limits = [
        _mark("binding", own, one.limit, one.place[0], _saving(one, gains.get(one, np.nan)))
        for one in ranked[:MOST_LIMITS]
    ]
    description = (
        f"Ipopt can serve the rest if {_megawatts(shed.total)} is shed as marked. Limits that "
        "then bind are marked too, with how much less is shed if they are widened. As in "
        "dualproxy explain, those come first that save most if they are lifted on trial."
    )
    return MarkedGrid(own, [*loads[:_BUSES_FIRST], *limits, *loads[_BUSES_FIRST:]], description)


def _reached(network: Network, constraint: Constraint) -> Iterator[Mark]:
    """Equations, and values that are fixed, are always at their limits."""
    value, low, high = np.broadcast_arrays(constraint.value, constraint.low, constraint.high)
    for limit, room in zip(constraint.names, (value - low, high - value), strict=True):
        for position in constraint.elements[((room <= _NEAR) & (high > low))[0]].tolist():
            yield _mark("binding", network, limit, position)


def _broken(
    network: Network, constraint: Constraint, allowed: float
) -> Iterator[tuple[float, Mark]]:
    excesses = constraint.low - constraint.value, constraint.value - constraint.high
    for limit, (excess,) in zip(constraint.names, excesses, strict=True):
        for column in np.flatnonzero(excess > allowed):
            position, size = int(constraint.elements[column]), float(excess[column])
            yield size, _mark("violated", network, limit, position, display.at_most(size))


def _mark(
    kind: Literal["violated", "binding"],
    network: Network,
    limit: Limit,
    position: int,
    size: str = "",
) -> Mark:
    name = in_own_terms(network, limit.at(network, [position])[0])
    return Mark(kind, limit.element, position, name, size)


def _saving(binding: Binding, gain: float) -> str:
    at_margin = f"{display.amount(binding.price, ',')} MW per {binding.unit}"
    return f"{display.amount(gain, ',')} MW if lifted; {at_margin}" if gain >= 0 else at_margin


def _megawatts(shed: float) -> str:
    return f"{display.upper_bound(shed, ',')} MW"
