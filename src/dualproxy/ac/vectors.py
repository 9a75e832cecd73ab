"""Where each quantity of the AC optimal power flow stands in Ipopt's vectors."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.network import Network


class Sections:
    """Named runs of positions in one vector."""

    def __init__(self, **sizes: int) -> None:
        self.size = sum(sizes.values())
        ends = pairwise(accumulate(sizes.values(), initial=0))
        self._slices = {name: slice(*pair) for name, pair in zip(sizes, ends, strict=True)}
        self._positions = np.arange(self.size)

    def __getitem__(self, name: str) -> Integers:
        return self._positions[self._slices[name]]

    def vector(self, default: float = 0.0, **values: Any) -> Floats:
        vector = np.full(self.size, default)
        for name, run in values.items():
            vector[self._slices[name]] = np.asarray(run).ravel()
        return vector

    def taken_from(self, other: "Sections", vector: Floats, without: str) -> Floats:
        """The other's vector, whose runs are as long but for one. That one is 0."""
        shared = self._slices.keys() - {without}
        return self.vector(0.0, **{name: vector[other[name]] for name in shared})


def variables_of(network: Network) -> Sections:
    """Per unit and radians. `cost` lies above each line of a piecewise-linear cost."""
    buses, generators, dc_lines = network.buses, network.generators, network.dc_lines
    return Sections(
        va=buses,
        vm=buses,
        pg=generators,
        dc_p=dc_lines,
        reactive=generators + 2 * dc_lines,
        cost=generators if _is_piecewise(network) else 0,
    )


def rows_of(network: Network) -> Sections:
    """Every constraint but the variables' own bounds.

    They are each bus's outflow less its sources, `qg - tied_ratio * pg`, `cost - slope * pg` for
    each line of a cost, the square of the apparent power or current at each end, and each branch's
    angle difference.
    """
    return Sections(
        active=network.buses,
        reactive=network.buses,
        power_factor=len(network.tied_gen),
        cost=network.cost_slope.size if _is_piecewise(network) else 0,
        thermal=2 * network.branches,
        angle=network.branches,
    )


def parameters_of(network: Network) -> Sections:
    """The objective, and all else that an instance can change but its limits and loads."""
    size = variables_of(network).size
    return Sections(
        curvature=size,
        target=size,
        price=size,
        admittances=8 * network.branches,
        gs=network.buses,
        bs=network.buses,
        slope=len(rows_of(network)["cost"]),
    )


def to_points(network: Network, dispatches: Dispatches) -> Floats:
    """A row of variables for each dispatch, with NaN for what it does not give."""
    variables, base, given = variables_of(network), network.base_mva, dispatches.arrays
    named = {"vm": dispatches.vm, "pg": dispatches.pg / base, "cost": np.zeros(1)}
    if network.dc_lines:
        named["dc_p"] = given["dc_p"] / base
    if dispatches.is_whole:
        reactive = [given[name] for name in ("qg", "dc_qf", "dc_qt") if name in given]
        named |= {"reactive": np.hstack(reactive) / base, "va": np.radians(given["va"])}
    points = no_points(network, len(dispatches))
    for name, values in named.items():
        points[:, variables[name]] = values
    return points


def to_point(network: Network, dispatch: Dispatches) -> Floats:
    """`to_points` of one dispatch."""
    return to_points(network, dispatch)[0]


def to_dispatches(network: Network, points: Floats) -> Dispatches:
    """A row for each point."""
    named, base = by_quantity(network, points), network.base_mva
    lines = [named[name] * base for name in ("dc_p", "dc_qf", "dc_qt") if network.dc_lines]
    return Dispatches(
        named["pg"] * base, named["vm"], named["qg"] * base, np.degrees(named["va"]), *lines
    )


def no_points(network: Network, count: int) -> Floats:
    """So many rows of variables, all NaN."""
    return np.full((count, variables_of(network).size), np.nan)


def no_dispatches(network: Network, count: int) -> Dispatches:
    """Whole points for so many instances, none of which has one."""
    return to_dispatches(network, no_points(network, count))


def by_quantity(network: Network, values: Floats) -> dict[str, Floats]:
    """A matrix with a column for each variable, cut into the quantities of `Dispatches`."""
    variables = variables_of(network)
    named = {name: values[:, variables[name]] for name in ("va", "vm", "pg", "dc_p")}
    cuts = np.cumsum([network.generators, network.dc_lines])
    reactive = np.hsplit(values[:, variables["reactive"]], cuts)
    return named | dict(zip(("qg", "dc_qf", "dc_qt"), reactive, strict=True))


def _is_piecewise(network: Network) -> bool:
    return network.cost_slope.shape[1] > 1
