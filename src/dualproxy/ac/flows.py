"""The AC power flows at given voltages, and how far rounding the voltages can move them."""

from functools import cached_property

import numpy as np

from dualproxy.ac.grids import Grids, side_by_side
from dualproxy.errors import InputError
from dualproxy.grid.admittances import Complexes
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.network import Network


class Flows:
    """Complex powers per unit, with a row for each instance. `va` is in radians.

    The power into a branch's end is `own + mutual`: the first term is proportional to the square
    of the near voltage, and the second to `V(near) * conj(V(far))`.
    """

    def __init__(self, grids: Grids, vm: Floats, va: Floats) -> None:
        self._near, self._far, self._va = grids.wiring.near, grids.wiring.far, va
        self._vm, self._limits_current = vm, grids.wiring.limits_current
        self._own_admittance, self._squared = grids.own, vm**2

        voltage = np.empty(vm.shape, dtype=np.complex128, order="F")
        voltage.real, voltage.imag = vm * np.cos(va), vm * np.sin(va)
        self.mutual = self._far.pick(voltage)
        self.mutual *= grids.mutual
        np.conjugate(self.mutual, out=self.mutual)
        self.mutual *= self._near.pick(voltage)

        self.bus_own = (self._near.total(grids.own) + grids.shunt).conj() * self._squared
        self.bus_mutual = self._near.total(self.mutual)
        self.out_of_buses = self.bus_own + self.bus_mutual  # into their branches and shunts

    @cached_property
    def into_ends(self) -> Complexes:
        power = self._near.pick(self._squared) * self._own_admittance
        np.conjugate(power, out=power)
        power += self.mutual
        return power

    @cached_property
    def rated(self) -> Floats:
        """What `rate` limits at each end: the apparent power, or the current."""
        sizes = np.abs(self.into_ends)
        if self._limits_current.any():
            sizes /= np.where(self._limits_current, np.abs(self._near.pick(self._vm)), 1)
        return sizes

    @cached_property
    def angle_sizes(self) -> Floats:
        """At most a full turn, or adding whole turns to every angle would excuse any violation."""
        return np.minimum(np.abs(self._va), 2 * np.pi)

    @cached_property
    def bus_sensitivities(self) -> tuple[Floats, Floats]:
        """The sum of `|x * derivative by x|` over all magnitudes and angles x, of `out_of_buses`.

        Times a relative rounding error, it is the most that the active and the reactive power can
        move, to first order.
        """
        far_angle, total = self._far.pick(self.angle_sizes), self._near.total
        real, imaginary = np.abs(self.mutual.real), np.abs(self.mutual.imag)
        by_magnitude = 2 * self.bus_own + self.bus_mutual
        active = np.abs(by_magnitude.real) + np.abs(self.bus_mutual.imag) * self.angle_sizes
        reactive = np.abs(by_magnitude.imag) + np.abs(self.bus_mutual.real) * self.angle_sizes
        return (
            active + total(real + imaginary * far_angle),
            reactive + total(imaginary + real * far_angle),
        )

    def end_sensitivities(self, row: Integers, end: Integers) -> Floats:
        """The same sum for the apparent power at these ends, where it must not be 0."""
        power, sizes = self.into_ends[row, end], self.angle_sizes
        apparent = np.abs(power)
        along = self.mutual[row, end] * power.conj() / apparent
        angles = sizes[row, self._near.bus[end]] + sizes[row, self._far.bus[end]]
        return np.abs(2 * apparent - along.real) + np.abs(along.real) + np.abs(along.imag) * angles


def active_injections(network: Network, pg: Floats, dc_p: Floats) -> Floats:
    """What each source gives its bus. All are per unit."""
    delivered = dc_p * (1 - network.dc_loss_share) - network.dc_loss_fixed
    return side_by_side(pg, -dc_p, delivered)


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
