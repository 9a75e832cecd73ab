"""One grid's AC OPF in its controls alone. A power flow gives all other quantities."""

from copy import copy
from functools import lru_cache

import numpy as np

from dualproxy._native import SteeredFlow
from dualproxy.ac.grids import Grids
from dualproxy.ac.newton import newton_for
from dualproxy.ac.vectors import Sections, variables_of
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.network import Network

# What counts as a large change of a magnitude per unit, of an angle in radians, and at most of a
# power per unit.
_VOLTAGE_UNIT, _ANGLE_UNIT, _LARGEST_POWER_UNIT = 0.025, 0.5, 5.0
# And of a bus's reactive power, at least this for each unit of the bus's admittance.
_REACTIVE_UNIT = 0.005


class Layout:
    """Where each value stands, per unit and in radians, for all instances of a network.

    Attributes:
        source_buses: those with a generator or a DC line.
        controls: `pg`, `dc_p`, and for each source bus its magnitude if it holds that, or else
            the reactive power of its sources.
        inputs: of the power flow; rust/src/power_flow/steering.rs describes them.
        quantities: that the power flow gives. `active` and `reactive` are what a bus lacks.
        voltages: the magnitudes and angles among those.
        variables: Ipopt's.
        solved: the voltages and then the active powers among those.
    """

    def __init__(self, network: Network) -> None:
        buses, branches = network.buses, network.branches
        self.source_buses = np.union1d(network.gen_bus, network.dc_ends)
        self.controls = Sections(
            pg=network.generators, dc_p=network.dc_lines, bus=len(self.source_buses)
        )
        self.inputs = Sections(active=buses, reactive=buses, vm=buses)
        self.quantities = Sections(
            active=buses, reactive=buses, vm=buses, va=buses, rated=2 * branches, across=branches
        )
        self.voltages, self.variables = slice(2 * buses, 4 * buses), variables_of(network)
        self.solved = np.concatenate([self.variables[name] for name in ("vm", "va", "pg", "dc_p")])


layout_of = lru_cache(maxsize=2)(Layout)


class Controls:
    """Instances that differ only in their loads can share it.

    Args:
        grids: of one instance.
        holds: the buses that should hold their magnitude, if they can.

    Attributes:
        lower, upper: the limits of the controls.
        low, high: those of the quantities.
        unit: a large change of each quantity.
        is_power, is_voltage: for each control, whether it is active power, or a magnitude.
        leverage: for each magnitude among them, about the reactive power that one unit of it moves.
        balances: the quantities that must be 0: the active power that a bus of held angle lacks.
        slacks: for each of those, the control that can make up for it, or -1.
        is_set_point: for each control, whether a dispatch sets it.
    """

    def __init__(self, grids: Grids, holds: Flags) -> None:
        self.grids, self.network, self.layout = grids, grids.network, layout_of(grids.network)
        self._held_angles = np.flatnonzero(np.isfinite(grids.fixed_angles[0]))
        self.balances = self.layout.quantities["active"][self._held_angles]
        self.is_power = self.layout.controls.vector(1.0, bus=0) > 0
        self._admittance = grids.wiring.near.total(np.abs(grids.mutual))[0]
        self._set_all_limits()
        self.slacks = self._slack_generators()
        self._fixed_inputs = self._inputs_without_load()
        self._hold(holds)

    def holding(self, holds: Flags) -> "Controls":
        """The same grid, on which other buses hold their magnitude."""
        other = copy(self)
        other._hold(holds)
        return other

    def fixed_inputs(self, load: Floats) -> Floats:
        """The inputs that no control moves, at these active and then reactive loads."""
        inputs = self._fixed_inputs.copy()
        inputs[: len(load)] -= load
        return inputs

    def clipped(self, values: Floats) -> Floats:
        return np.minimum(np.maximum(values, self.lower), self.upper)

    def excess(self, quantities: Floats) -> Floats:
        """How far each is beyond its limits, in its unit."""
        return np.maximum(self.low - quantities, quantities - self.high) / self.unit

    def values_at(self, points: Floats) -> Floats:
        """The controls at each row of Ipopt's variables."""
        variables, at = self.layout.variables, self.layout.source_buses
        reactive = points[:, variables["reactive"]]
        reactive[:, self.network.tied_gen] = 0
        of_sources = self.grids.wiring.sources.total(reactive)
        at_buses = np.where(self.holds, points[:, variables["vm"]], of_sources)[:, at]
        parts = points[:, variables["pg"]], points[:, variables["dc_p"]], at_buses
        return np.ascontiguousarray(np.hstack(parts))

    def voltages_at(self, point: Floats) -> Floats:
        """Those of a vector of Ipopt's variables, turned to this grid's fixed angles."""
        variables = self.layout.variables
        va = self.grids.turned_to_fixed_angles(point[variables["va"]])
        va[self._held_angles] = self.grids.fixed_angles[0, self._held_angles]
        return np.concatenate([point[variables["vm"]], va])

    def _hold(self, holds: Flags) -> None:
        """At each bus, one of magnitude and reactive power is a control, and the other follows."""
        grids, layout, at = self.grids, self.layout, self.layout.source_buses
        self.holds = holds = (holds & grids.holds_voltage[0]) | grids.is_slack[0]
        self.is_voltage = layout.controls.vector(bus=holds[at]) > 0
        self.is_set_point = (
            layout.controls.vector(1.0, bus=(holds & grids.holds_voltage[0])[at]) > 0
        )
        self.leverage = layout.controls.vector(bus=(self._admittance * holds)[at])
        of_buses = np.where(holds, self._magnitudes, self._reactive)[:, at]
        self.lower, self.upper = np.ascontiguousarray(np.hstack([self._active, of_buses]))
        is_control = layout.quantities.vector(reactive=~holds, vm=holds) > 0
        self.low, self.high = np.where(is_control, [[-np.inf], [np.inf]], self._of_quantities)
        self.flow = SteeredFlow(
            newton_for(self.network).compiled,
            (grids.own[0], grids.mutual[0], grids.shunt[0]),
            grids.wiring.limits_current,
            np.concatenate([np.isfinite(grids.fixed_angles[0]), holds]),
            self._moved_inputs(),
        )

    def _set_all_limits(self) -> None:
        """Each has a row of lower limits and one of upper limits."""
        grids, network, layout = self.grids, self.network, self.layout
        self._reactive = np.array([self._of_free_sources(limit) for limit in grids.reactive_limits])
        self._magnitudes = np.array([grids.vmin[0], grids.vmax[0]])
        self._active = np.hstack([self._active_limits(), [network.dc_pmin, network.dc_pmax]])
        rate = np.tile(grids.rate[0], 2)
        ends = ((-np.inf, -np.inf, grids.angle_min), (np.inf, rate, grids.angle_max))
        self._of_quantities = np.array(
            [
                layout.quantities.vector(none, reactive=reactive, vm=vm, rated=rated, across=across)
                for (none, rated, across), reactive, vm in zip(
                    ends, self._reactive, self._magnitudes, strict=True
                )
            ]
        )
        self._of_quantities[:, self.balances] = 0
        self.unit = layout.quantities.vector(
            1.0,
            reactive=np.maximum(1, _REACTIVE_UNIT * self._admittance),
            vm=_VOLTAGE_UNIT,
            across=_ANGLE_UNIT,
            rated=rate.clip(1e-3, _LARGEST_POWER_UNIT),
        )

    def _of_free_sources(self, limit: Floats) -> Floats:
        """Each bus's total, without the generators of a fixed power factor."""
        free = limit.copy()
        free[:, self.network.tied_gen] = 0
        return self.grids.wiring.sources.total(free)[0]

    def _active_limits(self) -> tuple[Floats, Floats]:
        """At a fixed power factor, the reactive limits narrow them."""
        grids, ratio = self.grids, self.network.tied_ratio
        pmin, pmax, tied = grids.pmin[0].copy(), grids.pmax[0].copy(), self.network.tied_gen
        tied, ratio = tied[ratio != 0], ratio[ratio != 0]
        least, most = np.sort([grids.qmin[0, tied] / ratio, grids.qmax[0, tied] / ratio], axis=0)
        pmin[tied], pmax[tied] = np.maximum(pmin[tied], least), np.minimum(pmax[tied], most)
        return pmin, pmax

    def _slack_generators(self) -> Integers:
        """At each bus of held angle, the one with the widest range."""
        grids = self.grids
        ranges = np.where(grids.can_be_slack[0], grids.pmax[0] - grids.pmin[0], -1)
        offered = np.where(self.network.gen_bus == self._held_angles[:, None], ranges, -1)
        return np.where(offered.max(axis=1) >= 0, offered.argmax(axis=1), -1)

    def _inputs_without_load(self) -> Floats:
        network = self.network
        losses = np.bincount(network.dc_to_bus, network.dc_loss_fixed, network.buses)
        # An island with no source holds a magnitude too.
        vm = np.clip(1.0, self.grids.vmin[0], self.grids.vmax[0])
        vm[self.layout.source_buses] = 0
        return self.layout.inputs.vector(active=-losses, vm=vm)

    def _moved_inputs(self) -> tuple[Integers, Floats]:
        """For each control, two inputs and how far it moves them."""
        network, layout = self.network, self.layout
        active, reactive, vm = (layout.inputs[name] for name in ("active", "reactive", "vm"))
        at_buses = np.where(self.holds, vm, reactive)[layout.source_buses]
        first = np.concatenate([active[network.gen_bus], active[network.dc_from_bus], at_buses])
        second = np.concatenate([reactive[network.gen_bus], active[network.dc_to_bus], at_buses])
        second_weight = layout.controls.vector(dc_p=1 - network.dc_loss_share)
        second_weight[network.tied_gen] = network.tied_ratio
        weights = np.column_stack([layout.controls.vector(1.0, dc_p=-1), second_weight])
        return np.column_stack([first, second]), weights
