"""Whole operating points against the AC equations and every limit, as MATPOWER defines them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.ac.flows import Flows, active_injections, quantity
from dualproxy.ac.grids import Grids, Wiring, chunks, side_by_side, true_entries
from dualproxy.errors import InputError
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.dispatches import QUANTITIES, Dispatches
from dualproxy.grid.instances import Instances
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
    excused: Floats  # how much more violation the values have as they stand
    slack_moved: Floats  # MW from the slack generators' set-points; NaN for whole points
    few_decimals: Flags  # it is violated, and its values' few decimals may be why


class _Excess(NamedTuple):
    """How far each element of one kind is beyond one kind of limit, in each instance."""

    element: str
    limit: str
    amount: Floats
    detail: str = ""


def check(
    network: Network,
    instances: Instances,
    dispatches: Dispatches,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Checks:
    """Find each operating point's largest violation, and its cost.

    Args:
        network: the intact grid.
        instances: the loads, and how each instance's grid differs.
        dispatches: a whole operating point for each instance. Each equation and limit is excused
            as much as their `roundoff` can move it, to first order.
        tolerance: the largest violation that still counts as feasible, per unit or in radians.
    """
    if not 0 <= tolerance < np.inf:
        raise InputError(f"the tolerance must be a finite number of at least 0, not {tolerance}")
    instances, wiring, count = Instances.of(instances), Wiring(network), len(instances)
    given = {name: quantity(network, dispatches, name, count) for name in QUANTITIES}
    scales = dict.fromkeys(QUANTITIES, network.base_mva) | {"vm": 1.0, "va": 180 / np.pi}

    violation, cost = np.empty(count), np.empty(count)
    worst, limit = np.full(count, "", dtype=object), np.full(count, "", dtype=object)
    with np.errstate(invalid="ignore", over="ignore"):
        for rows in chunks(network, count):
            grids = Grids(wiring, instances[rows])
            point = {
                name: np.divide(values[rows], scales[name], order="F")
                for name, values in given.items()
            }
            excesses = list(_excesses(grids, point, dispatches.roundoff))
            violation[rows], worst[rows], limit[rows] = _largest(network, excesses)
            _name_values_not_finite(network, point, violation[rows], worst[rows], limit[rows])
            cost[rows] = grids.cost(point["pg"])

    missing = np.isnan(given["pg"]).any(axis=1)
    violation[missing], worst[missing], limit[missing] = np.nan, "", ""
    return Checks(
        violation <= tolerance,
        violation,
        worst,
        limit,
        cost,
        np.zeros(count),
        np.full(count, np.nan),
        np.zeros(count, bool),
    )


def _excesses(grids: Grids, point: dict[str, Floats], roundoff: float) -> Iterator[_Excess]:
    network, sources = grids.network, grids.wiring.sources
    flows = Flows(grids, point["vm"], point["va"])

    active = active_injections(network, point["pg"], point["dc_p"])
    reactive = side_by_side(point["qg"], point["dc_qf"], point["dc_qt"])
    active_moves, reactive_moves = flows.bus_sensitivities
    for name, supplied, needed, moves in (
        ("active power balance", active, flows.out_of_buses.real + grids.pd, active_moves),
        ("reactive power balance", reactive, flows.out_of_buses.imag + grids.qd, reactive_moves),
    ):
        excused = roundoff * (moves + sources.total(np.abs(supplied)))
        yield _Excess("bus", name, np.abs(sources.total(supplied) - needed) - excused)

    overload = flows.rated - side_by_side(grids.rate, grids.rate)
    rows, ends = true_entries(overload > 0)
    overload[rows, ends] -= roundoff * flows.end_sensitivities(rows, ends)
    for name, has_it in (
        ("thermal", network.limits_current == 0),
        ("current", network.limits_current == 1),
    ):
        if has_it.any():
            for end, amount in zip(("from", "to"), np.hsplit(overload, 2), strict=True):
                yield _Excess(
                    "branch", f"{name} limit", np.where(has_it, amount, 0), f" ({end} end)"
                )

    buses, leaders, offsets = grids.references
    if len(buses):
        va, turned = point["va"], np.zeros(point["va"].shape)
        turned[:, buses] = va[:, buses] - np.take_along_axis(va, leaders, axis=1) - offsets
        yield _Excess("bus", "reference angle", np.abs(turned))
    if len(tied := network.tied_gen):
        off = np.zeros(point["pg"].shape)
        off[:, tied] = point["qg"][:, tied] - network.tied_ratio * point["pg"][:, tied]
        yield _Excess("generator", "power factor", np.abs(off))

    def outside(
        element: str, name: str, values: Floats, low: Floats, high: Floats, size: Any = None
    ) -> Iterator[_Excess]:
        excused = roundoff * (np.abs(values) if size is None else size)
        yield _Excess(element, f"{name} lower limit", low - values - excused)
        yield _Excess(element, f"{name} upper limit", values - high - excused)

    start, end = network.from_bus, network.to_bus
    across = point["va"][:, start] - point["va"][:, end]
    low, high = grids.angle_min, grids.angle_max
    if ((across < low) | (across > high)).any():  # seldom, and so it saves much time
        sizes = flows.angle_sizes[:, start] + flows.angle_sizes[:, end]
        yield from outside("branch", "angle difference", across, low, high, sizes)
    yield from outside("bus", "voltage", point["vm"], grids.vmin, grids.vmax)

    if grids.gen_out.any():
        # It comes before their limits of 0, and so wins the tie with them.
        output = np.maximum(np.abs(point["pg"]), np.abs(point["qg"]))
        yield _Excess("generator", "output while out of service", output * grids.gen_out)
    yield from outside("generator", "active power", point["pg"], grids.pmin, grids.pmax)
    yield from outside("generator", "reactive power", point["qg"], grids.qmin, grids.qmax)

    if network.dc_lines:
        yield from outside("DC line", "flow", point["dc_p"], network.dc_pmin, network.dc_pmax)
        for side, (name, detail) in enumerate((("dc_qf", " (from end)"), ("dc_qt", " (to end)"))):
            low, high = network.dc_qmin[:, side], network.dc_qmax[:, side]
            for excess in outside("DC line", "reactive power", point[name], low, high):
                yield excess._replace(detail=detail)


def _largest(network: Network, excesses: list[_Excess]) -> tuple[Floats, Texts, Texts]:
    """Each instance's violation, `worst` and `limit`."""
    largest = np.stack([excess.amount.max(axis=1) for excess in excesses])
    largest[np.isnan(largest)] = np.inf  # finite values can still overflow
    violation, kinds = np.maximum(largest.max(axis=0), 0), largest.argmax(axis=0)
    worst, limit = np.full((2, len(violation)), "", dtype=object)
    for kind in np.unique(kinds[violation > 0]):
        element, name, amount, detail = excesses[kind]
        rows = np.flatnonzero((kinds == kind) & (violation > 0))
        numbers = _numbers(network)[element][amount[rows].argmax(axis=1)]
        worst[rows] = [f"{element} {number} {name}{detail}" for number in numbers.tolist()]
        limit[rows] = f"{element} {name}"
    return violation, worst, limit


def _name_values_not_finite(
    network: Network,
    point: dict[str, Floats],
    violation: Floats,
    worst: Texts,
    limit: Texts,
) -> None:
    """Overwrite the results of the points that hold NaN or an infinite value."""
    elements = {"pg": "generator", "qg": "generator", "vm": "bus", "va": "bus"}
    for name, values in reversed(point.items()):
        element, finite = elements.get(name, "DC line"), np.isfinite(values)
        for row in np.flatnonzero(~finite.all(axis=1)):
            number = _numbers(network)[element][finite[row].argmin()]
            violation[row], limit[row] = np.inf, NOT_FINITE
            worst[row] = f"{element} {number} {name} is not finite"


def _numbers(network: Network) -> dict[str, Integers]:
    """What the case calls the elements of each kind."""
    return {
        "bus": network.bus_id,
        "generator": network.gen_row,
        "branch": network.branch_row,
        "DC line": network.dc_row,
    }
