"""Buses, generators, branches and DC lines, by the numbers that users' tables give them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.wording import listed
from dualproxy.grid.arrays import Integers
from dualproxy.grid.demand import own_loads
from dualproxy.grid.labels import Labels, NetLabels
from dualproxy.grid.network import Network

# What each quantity has a value for.
QUANTITIES = {
    **dict.fromkeys(("pg", "qg"), "generators"),
    **dict.fromkeys(("vm", "va", "pd", "qd"), "buses"),
    **dict.fromkeys(("dc_p", "dc_qf", "dc_qt"), "DC lines"),
}
LOAD_QUANTITIES = ("pd", "qd")
OUT_OF_SERVICE, UNKNOWN = -1, -2


class Elements:
    """`numbers` are those of the elements in service, in the network's order.

    `aliases` maps further numbers to the ones that they stand for.
    """

    def __init__(
        self,
        noun: str,
        numbers: Integers,
        out_of_service: Integers,
        aliases: Mapping[int, int] | None = None,
    ) -> None:
        self.noun, self.numbers, self.out_of_service = noun, numbers, out_of_service
        self._aliases = aliases or {}

    def __len__(self) -> int:
        return len(self.numbers)

    def locate(self, numbers: NDArray[Any]) -> Integers:
        """Each number's position in the network, or OUT_OF_SERVICE, or UNKNOWN."""
        known, positions = self._sorted
        at = np.searchsorted(known, numbers)
        return np.where(known[at] == numbers, positions[at], UNKNOWN)

    def name(self, number: float) -> str:
        return f"{self.noun} {number:.15g}"

    def lacking(self, number: float) -> str:
        """Why this number cannot be placed."""
        if self.noun == "bus":
            hint = "; do the table's numbers count from 0?" if number == 0 else ""
            return f"the case has no bus {number:.15g}{hint}"
        if self.noun in ("load", "area", "zone"):
            return f"the case has no {self.name(number)}, only {listed(self.numbers.tolist())}"
        hint = "; rows count from 1" if number == 0 else ""
        return f"the case has no {self.noun} {number:.15g} in service{hint}"

    @cached_property
    def _sorted(self) -> tuple[NDArray[Any], Integers]:
        known = np.concatenate([self.numbers, self.out_of_service, [np.inf]])
        positions = np.full(len(known), OUT_OF_SERVICE)
        positions[: len(self)], positions[-1] = np.arange(len(self)), UNKNOWN
        if self._aliases:
            position_of = dict(zip(known.tolist(), positions.tolist(), strict=True))
            known = np.append(known, list(self._aliases))
            others = [position_of.get(number, UNKNOWN) for number in self._aliases.values()]
            positions = np.append(positions, others)
        order = np.argsort(known)
        return known[order], positions[order]


def net_of(network: Network, where: str) -> NetLabels:
    """For a table that names the elements of a pandapower net, at this place."""
    if network.labels.net is None:
        cause = "names the elements of a pandapower net, but the case is none"
        raise InputError(f"{where}: {cause}{older_proxy_hint(network)}")
    return network.labels.net


def older_proxy_hint(network: Network) -> str:
    is_bare = network.labels == Labels()
    return " (if it comes from a proxy of an earlier release, give --case too)" * is_bare


def holders_of(network: Network, quantity: str) -> Elements:
    """What a table gives this quantity for. Fused buses share a voltage, but not a load."""
    if quantity not in LOAD_QUANTITIES:
        return elements_of(network, QUANTITIES[quantity])
    numbers = own_loads(network).bus_id
    switched_off = np.append(network.isolated_bus_id, np.setdiff1d(network.fused_bus_id, numbers))
    return Elements("bus", numbers, switched_off)


def elements_of(network: Network, kind: str) -> Elements:
    """`kind` is buses, generators, branches or DC lines."""
    if kind == "buses":
        fused = dict(zip(network.fused_bus_id.tolist(), network.fused_into.tolist(), strict=True))
        return Elements("bus", network.bus_id, network.isolated_bus_id, fused)
    noun, rows = {
        "generators": ("generator", network.gen_row),
        "branches": ("branch", network.branch_row),
        "DC lines": ("DC line", network.dc_row),
    }[kind]
    # A network does not know of rows after its last one in service.
    is_out = np.ones(rows.max(initial=0), bool)
    is_out[rows - 1] = False
    return Elements(noun, rows, np.flatnonzero(is_out) + 1)
