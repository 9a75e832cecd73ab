"""What rounding excuses: each value's radius, and the search for a witness within them.

Radii are per unit and in radians.
"""

import numpy as np

from dualproxy.ac.check import (
    Violations,
    beyond_reach,
)
from dualproxy.ac.constraints import Points, Values, in_rows, units_of, without_turns
from dualproxy.ac.precision import DOUBLE, binary_radii, decimal_radii, excused_decimal_radii
from dualproxy.ac.witness import by_voltages, largest_reach, least_violations
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.limits import ACTIVE_BALANCE, REACTIVE_BALANCE
from dualproxy.grid.network import Network


def excuse_rounding(
    points: Points, unmoved: Violations, tolerance: float
) -> tuple[Violations, Flags]:
    """The `Excuse` of whole points."""
    least, few_decimals = unmoved.of_rows(np.arange(len(points))), np.zeros(len(points), bool)
    radii = storage_radii(points.network, {name: points.given[name] for name in ("vm", "va")})
    least.overwrite(*by_voltages(points, radii, tolerance, unmoved.violation))
    if len(rows := np.flatnonzero(least.violation > tolerance)):
        points, radii = points[rows], in_rows(radii, rows)
        outputs = {name: values for name, values in points.given.items() if name not in radii}
        radii |= storage_radii(points.network, outputs)
        least.overwrite(rows, least_violations(points, radii, tolerance, least.of_rows(rows))[0])
        chosen, coarse = printing_radii(points.network, points.given, radii)
        if len(chosen):
            beyond, _ = beyond_reach(points[chosen], coarse)
            few_decimals[rows[chosen]] = beyond <= tolerance
    return least, few_decimals & (least.violation > tolerance)


def moved_to_witnesses(
    points: Points, radii: Values, tolerance: float, unmoved: Violations
) -> Dispatches:
    """Completed points, moved to the least violation found with set-points within these radii."""
    every, units = _with_computed(points, radii, _slack_radius(radii)), units_of(points.network)
    _, moves = least_violations(points, every, tolerance, unmoved)
    return Dispatches(**{name: v + moves[name] * units[name] for name, v in points.given.items()})


def storage_radii(network: Network, given: Values) -> Values:
    """Those of float32, float64 or printed digits. Whole turns add nothing to an angle's."""
    units = units_of(network)
    radii = {name: binary_radii(values, units[name]) for name, values in given.items()}
    if "va" in given and (folded := without_turns(given["va"])) is not given["va"]:
        # The turns may have been added before the angles were rounded, or after.
        shrunk = radii["va"] * np.where(folded == given["va"], 1, np.abs(folded / given["va"]))
        has_turns = (folded != given["va"]).any(axis=1, keepdims=True)
        radii["va"] = np.maximum(shrunk, has_turns * binary_radii(folded, units["va"]))
    for name, values in given.items():
        sizes = np.abs(folded if name == "va" else values)
        printed = excused_decimal_radii(values, units[name], sizes)
        radii[name] = np.maximum(radii[name], printed) / units[name]
    return radii


def printing_radii(network: Network, given: Values, excused: Values) -> tuple[Integers, Values]:
    """The rows that have lost more to printing than is `excused`, and their radii."""
    units, radii = units_of(network), {}
    is_coarse: Flags = np.zeros(len(given["pg"]), dtype=bool)
    for name, values in given.items():
        decimal = decimal_radii(values, fewest_decimals=3 if name == "vm" else 2) / units[name]
        is_coarse |= decimal.max(axis=1, initial=0) > 2 * excused[name].max(axis=1, initial=0)
        radii[name] = np.maximum(decimal, excused[name])
    rows = np.flatnonzero(is_coarse)
    return rows, in_rows(radii, rows)


def may_be_rounding(points: Points, radii: Values, tolerance: float, violation: Floats) -> Integers:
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
