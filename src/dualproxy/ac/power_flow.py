"""Whole operating points from set-points, by an AC power flow."""

from functools import lru_cache

import numpy as np

from dualproxy.ac.flows import Flows, active_injections, quantity
from dualproxy.ac.grids import Grids, Incidence, Layout, chunks
from dualproxy.ac.newton import MISMATCH, Newton
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

# Each pass leaves over only the change in losses that it causes, a few percent.
_ROUNDING_PASSES = 3


def complete(network: Network, instances: Instances, set_points: Dispatches) -> Dispatches:
    """Solve each instance's power flow. Limits are not enforced: `check` the result.

    Args:
        network: the intact grid.
        instances: the loads, and how each instance's grid differs.
        set_points: `pg` in MW, `vm` per unit at the buses that hold their voltage, and `dc_p` in
            MW if there are DC lines. Nothing else is read.

    Returns:
        Whole points with the set-points' `roundoff`. Where there is no dispatch, or the power flow
        does not converge, the set-points come back as they are, with NaN for all else.
    """
    instances, count, base = Instances.of(instances), len(instances), network.base_mva
    pg, vm, dc_p = (
        quantity(network, set_points, name, count).copy() for name in ("pg", "vm", "dc_p")
    )
    va = np.full((count, network.buses), np.nan)
    reactive = np.full((count, network.generators + 2 * network.dc_lines), np.nan)

    newton = _newton_for(network)
    usable = np.isfinite(pg).all(axis=1) & np.isfinite(dc_p).all(axis=1)

    def solve(rows: Integers, from_no_load: bool) -> None:
        grids = Grids(newton.wiring, instances[rows])
        flow = _PowerFlow(grids, pg[rows] / base, vm[rows], dc_p[rows] / base, set_points.roundoff)
        if from_no_load:
            flow.start_from_no_load()
        converged = flow.solve(newton)

        # Set-points that stay must not change in their last digit by a change of unit.
        moved = grids.layout.generators.pick(grids.is_slack) | grids.gen_out
        solved = rows[converged]
        pg[solved] = np.where(moved, flow.active_outputs() * base, pg[rows])[converged]
        reactive[solved] = flow.reactive_outputs()[converged] * base
        vm[solved], va[solved] = flow.vm[converged], np.degrees(flow.va[converged])

    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        candidates = np.flatnonzero(usable)
        for chunk in chunks(network, len(candidates)):
            solve(candidates[chunk], from_no_load=False)
        for row in np.flatnonzero(usable & np.isnan(va[:, 0])):
            solve(np.array([row]), from_no_load=True)

    qg, dc_qf, dc_qt = np.hsplit(reactive, np.cumsum([network.generators, network.dc_lines]))
    dc_lines = {"dc_p": dc_p, "dc_qf": dc_qf, "dc_qt": dc_qt} if network.dc_lines else {}
    return Dispatches(pg, vm, qg, va, **dc_lines, roundoff=set_points.roundoff)


def not_converged(completed: Dispatches) -> Flags:
    """Which results of `complete` have set-points, but no power flow."""
    assert completed.va is not None
    return np.asarray(np.isnan(completed.va).all(axis=1) & ~completed.is_missing)


@lru_cache(maxsize=1)
def _newton_for(network: Network) -> Newton:
    return Newton(Layout(network))


class _PowerFlow:
    """A chunk of instances, per unit and in radians."""

    def __init__(self, grids: Grids, pg: Floats, vm: Floats, dc_p: Floats, roundoff: float) -> None:
        self.grids, self.pg, self.roundoff = grids, np.where(grids.gen_out, 0, pg), roundoff
        self.active = active_injections(grids.network, self.pg, dc_p)
        is_slack = np.broadcast_to(grids.is_slack, vm.shape)
        holds = np.broadcast_to(grids.holds_voltage, vm.shape)
        self.held = np.hstack([is_slack, is_slack | holds])

        # Some bus of an island must set its voltage, even if none has the reactive power for it.
        generates = grids.layout.generators.total(~grids.gen_out) > 0
        is_given = holds | (is_slack & generates & np.isfinite(vm))
        set_points = np.where(vm > 0, vm, np.nan)
        self.vm = np.where(is_given, set_points, self._voltage_to_start(set_points, is_given))
        self.va = np.zeros(vm.shape)

    def start_from_no_load(self) -> None:
        """A slower start that also suits grids with strong transformers. For one instance."""
        is_held = self.held[0, self.grids.network.buses :]
        vm, self.va[0] = self.grids.no_load_voltages(self.vm[0], np.where(is_held, 1e9, 0))
        self.vm[0, ~is_held] = vm[~is_held]

    def solve(self, newton: Newton) -> Flags:
        """Find the voltages, and say in which instances that succeeded."""
        grids, total = self.grids, self.grids.layout.sources.total
        fixed_reactive = np.where(grids.holds_voltage, 0, total(grids.reactive_limits[0]))
        injection = total(self.active) - grids.pd + 1j * (fixed_reactive - grids.qd)
        converged, _ = newton.solve(grids, injection, self.vm, self.va, self.held)
        self.flows = Flows(grids, self.vm, self.va)

        # The rounding errors of all set-points add up at the slack bus. Where that is all that
        # takes it over a limit, they go back to the buses that they can have come from.
        returned = np.zeros(injection.shape)
        for _ in range(_ROUNDING_PASSES):
            excess = self._island_total(self._slack_excess())
            room = self._rounding_of_set_points()
            share = returned + excess / self._island_total(room)
            explained = (np.abs(excess) > MISMATCH) & (np.abs(share) <= 1) & converged[:, None]
            if not explained.any():
                break
            returned = np.where(explained, share, returned)
            shifted = injection + returned * room
            converged, _ = newton.solve(grids, shifted, self.vm, self.va, self.held)
            self.flows = Flows(grids, self.vm, self.va)
        return converged

    def active_outputs(self) -> Floats:
        """Each generator's, if its bus were a slack bus."""
        grids, generators = self.grids, self.grids.layout.generators
        needed = self._needed_generation()
        total = self._within_limits_if_rounding(needed, 0, generators, grids.pmin, grids.pmax)
        return _share(generators, total, self.pg, grids.pmin, grids.pmax, ~grids.gen_out)

    def reactive_outputs(self) -> Floats:
        """Each source's. Those with finite limits stand at the same fraction of their range."""
        grids, sources = self.grids, self.grids.layout.sources
        low, high = grids.reactive_limits
        needed = self.flows.out_of_buses.imag + grids.qd
        total = self._within_limits_if_rounding(needed, 1, sources, low, high)
        middle = np.where(np.isfinite(high - low), (low + high) / 2, 0)
        return _share(sources, total, middle, low, high, high > low)

    def _voltage_to_start(self, set_points: Floats, is_given: Flags) -> Floats:
        """The mean set-point of each island, or else a voltage that suits all of its buses."""
        mean = self._island_total(np.where(is_given, set_points, 0)) / self._island_total(is_given)
        if np.isfinite(mean).all():
            return mean
        islands = self._islands()
        low, high = np.zeros(islands.size), np.full(islands.size, np.inf)
        np.maximum.at(low, islands, np.broadcast_to(self.grids.vmin, islands.shape))
        np.minimum.at(high, islands, np.broadcast_to(self.grids.vmax, islands.shape))
        return np.where(np.isfinite(mean), mean, np.clip(1, low[islands], high[islands]))

    def _needed_generation(self) -> Floats:
        """The active power that each bus's generators must make for it to balance."""
        layout = self.grids.layout
        from_dc_lines = layout.sources.total(self.active) - layout.generators.total(self.pg)
        return self.flows.out_of_buses.real + self.grids.pd - from_dc_lines

    def _slack_excess(self) -> Floats:
        """How far each slack bus's generators are beyond their limits, with its sign."""
        grids, generators = self.grids, self.grids.layout.generators
        needed = self._needed_generation()
        needed = self._within_limits_if_rounding(needed, 0, generators, grids.pmin, grids.pmax)
        possible = np.clip(needed, generators.total(grids.pmin), generators.total(grids.pmax))
        return np.where(grids.is_slack, needed - possible, 0)

    def _rounding_of_set_points(self) -> Floats:
        """The active power that rounding can hide at each bus, which `check` excuses there.

        A voltage set-point counts through the losses, which it moves by less than its reactive
        power.
        """
        reactive = np.abs(self.flows.out_of_buses.imag + self.grids.qd)
        through_losses = np.minimum(reactive, self.flows.bus_sensitivities[0])
        size = self.grids.layout.sources.total(np.abs(self.active)) + through_losses
        return np.where(self.grids.is_slack, 0, self.roundoff * size)

    def _within_limits_if_rounding(
        self, needed: Floats, power: int, elements: Incidence, low: Floats, high: Floats
    ) -> Floats:
        """Each bus's output, held at a limit if `check` excuses the imbalance that this leaves.

        `power` is 0 for active power, and 1 for reactive.
        """
        possible = np.clip(needed, elements.total(low), elements.total(high))
        excused = self.roundoff * (self.flows.bus_sensitivities[power] + np.abs(possible))
        return np.where(np.abs(needed - possible) <= excused, possible, needed)

    def _islands(self) -> Integers:
        """Numbers that no two instances share, even those with the same grid."""
        islands = self.grids.islands
        if len(islands) == self.grids.count:
            return islands
        return islands + islands.size * np.arange(self.grids.count)[:, None]

    def _island_total(self, values: Floats | Flags) -> Floats:
        """At each bus, the sum over its island."""
        islands = self._islands()
        return np.bincount(islands.ravel(), values.ravel()).astype(float)[islands]


def _share(
    elements: Incidence, total: Floats, start: Floats, low: Floats, high: Floats, may_move: Flags
) -> Floats:
    """Split each bus's total among its elements, within their limits if that can be done.

    They move from `start` in proportion to the room that they have. Those without a limit take it
    all, and if none has any room, those that may move take equal parts.
    """
    start = np.clip(start, low, high)
    missing = elements.pick(total - elements.total(start))
    room = np.where(missing > 0, high - start, start - low)

    def at_its_bus(values: Floats | Flags) -> Floats:
        return elements.pick(elements.total(values))

    weight = np.where(at_its_bus(np.isinf(room)) > 0, np.isinf(room), room)
    weight = np.where(at_its_bus(weight) > 0, weight, may_move)
    return start + np.where(weight > 0, missing * weight / at_its_bus(weight), 0)
