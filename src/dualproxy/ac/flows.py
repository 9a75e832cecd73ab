"""The AC power flows at given voltages. rust/src/flows has the arithmetic."""

from functools import cached_property, lru_cache

import numpy as np

from dualproxy._native import BranchFlows
from dualproxy.ac.grids import Grids
from dualproxy.errors import InputError
from dualproxy.grid.admittances import Complexes
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.network import Network


class Flows:
    """Powers per unit, with a row for each instance. Angles are in radians.

    `moves` are added to the angles and to the magnitudes, and count even below their last digits.
    """

    def __init__(
        self, grids: Grids, vm: Floats, va: Floats, moves: tuple[Floats, Floats] | None = None
    ) -> None:
        self._grids, self._voltages, self._moves = grids, (va, vm), moves
        # What `rate` limits at each end: the apparent power, or the current. And the active and the
        # reactive power from each bus into its branches and its shunt.
        _, self.rated, self.out_of_buses = self._computed(is_complex=False)
        if grids.wiring.limits_current.any():
            self.rated /= grids.power_per_rate(self._vm)

    def in_rows(self, rows: Integers, grids: Grids) -> "Flows":
        """Of flows without moves. `grids` are those of these rows."""
        chosen, (va, vm) = Flows.__new__(Flows), self._voltages
        chosen._grids, chosen._voltages, chosen._moves = grids, (va[rows], vm[rows]), None
        chosen.rated, chosen.out_of_buses = self.rated[rows], [p[rows] for p in self.out_of_buses]
        return chosen

    @cached_property
    def into_ends(self) -> Complexes:
        return self._computed(is_complex=True)[0]

    @cached_property
    def slopes(self) -> list[tuple[str, Integers, Complexes]]:
        """The derivatives of `into_ends`: by which quantity, at which buses, and their values."""
        near, far = self._grids.wiring.near, self._grids.wiring.far
        near_vm = near.pick(self._vm)
        mutual = self.into_ends - self._grids.own.conj() * near_vm**2
        return [
            ("va", near.bus, 1j * mutual),
            ("va", far.bus, -1j * mutual),
            ("vm", near.bus, (2 * self.into_ends - mutual) / near_vm),
            ("vm", far.bus, mutual / far.pick(self._vm)),
        ]

    @property
    def _vm(self) -> Floats:
        return self._voltages[1] + self._moves[1] if self._moves else self._voltages[1]

    def _computed(self, is_complex: bool) -> tuple[Complexes, Floats, list[Floats]]:
        grids, moves = self._grids, self._moves or (np.zeros((1, self._grids.network.buses)),) * 2
        admittances = grids.own, grids.mutual, grids.shunt
        compiled = compiled_flows(grids.network)
        into_ends, sizes, outflows = compiled.flows(admittances, self._voltages, moves, is_complex)
        if not grids.network.branches:  # arrays without columns come back without rows too
            shape = len(outflows[0]), 0
            return into_ends.reshape(shape), sizes.reshape(shape), outflows
        return into_ends, sizes, outflows


@lru_cache(maxsize=2)
def compiled_flows(network: Network) -> BranchFlows:
    return BranchFlows(network.buses, np.column_stack([network.from_bus, network.to_bus]).tolist())


def active_injections(network: Network, pg: Floats, dc_p: Floats) -> Floats:
    """What each source gives its bus. All are per unit."""
    delivered = dc_p * (1 - network.dc_loss_share) - network.dc_loss_fixed
    return np.hstack([pg, -dc_p, delivered])


def quantity(network: Network, dispatches: Dispatches, name: str, count: int) -> Floats:
    """One of the dispatches' arrays, which must have `count` rows and fit the network."""
    widths = {"pg": network.generators, "qg": network.generators}
    widths |= {"vm": network.buses, "va": network.buses}
    shape, values = (count, widths.get(name, network.dc_lines)), getattr(dispatches, name)
    if values is None and shape[1] == 0:
        return np.zeros(shape)
    if values is None:
        raise InputError(f"the dispatches have no {name}")
    if values.shape != shape:
        raise InputError(f"the dispatches' {name} must have the shape {shape}, not {values.shape}")
    return np.asarray(values, dtype=np.float64)
