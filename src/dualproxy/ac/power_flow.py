"""Whole operating points from set-points, by an AC power flow."""

import numpy as np

from dualproxy.ac.flows import Flows, active_injections, quantity
from dualproxy.ac.grids import Grids, chunks
from dualproxy.ac.newton import Newton, newton_for
from dualproxy.ac.wiring import Incidence
from dualproxy.grid.admittances import Complexes
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

SET_POINTS = ("pg", "vm", "dc_p")
# Few arrays here have an entry for each end, so more instances fit in the cache.
_CHUNKS_AT_ONCE = 2
# Per unit. A solution with a lower voltage may be a collapsed one beside the operating solution.
_COLLAPSED = 0.7


def complete(network: Network, instances: Instances, set_points: Dispatches) -> Dispatches:
    """Solve each instance's power flow. Limits are not enforced: `check` the result.

    Args:
        network: the intact grid.
        instances: the loads, and how each instance's grid differs.
        set_points: `pg` in MW, `vm` per unit at the buses that hold their voltage, and `dc_p` in
            MW if there are DC lines. Nothing else is read.

    Returns:
        Whole points. Where there is no dispatch, or the power flow does not converge, the
        set-points come back as they are, with NaN for all else.
    """
    return complete_with_slack(network, instances, set_points)[0]


def complete_with_slack(
    network: Network, instances: Instances, set_points: Dispatches
) -> tuple[Dispatches, Flags]:
    """`complete`, and for each instance the generators whose `pg` it computed."""
    instances, count, base = Instances.of(instances), len(instances), network.base_mva
    given = [quantity(network, set_points, name, count) for name in SET_POINTS]
    pg, vm, dc_p = (values.copy() for values in given)
    va, is_slack = np.full((count, network.buses), np.nan), np.zeros(pg.shape, dtype=bool)
    reactive = np.full((count, network.generators + 2 * network.dc_lines), np.nan)

    newton, units = newton_for(network), (base, 1, base)
    lowest = np.full(count, -np.inf)  # of the voltages in the best solution so far
    usable = np.isfinite(pg).all(axis=1) & np.isfinite(dc_p).all(axis=1)

    def solve(rows: Integers, from_no_load: bool) -> None:
        grids = Grids.of(network, instances[rows])
        flow = _PowerFlow(grids, *(v[rows] / unit for v, unit in zip(given, units, strict=True)))
        if from_no_load:
            flow.start_from_no_load()
        is_better = flow.solve(newton)
        is_better &= (least := flow.vm.min(axis=1)) > lowest[rows]
        lowest[rows[is_better]] = least[is_better]

        # Set-points that stay must not change in their last digit by a change of unit.
        moved, solved = grids.slack_generators | grids.gen_out, rows[is_better]
        pg[solved] = np.where(moved, flow.active_outputs() * base, pg[rows])[is_better]
        reactive[solved] = flow.reactive_outputs()[is_better] * base
        vm[solved], va[solved] = flow.vm[is_better], flow.va[is_better] * (180 / np.pi)
        is_slack[rows] = grids.slack_generators

    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        candidates = np.flatnonzero(usable)
        for chunk in chunks(network, len(candidates), _CHUNKS_AT_ONCE):
            solve(candidates[chunk], from_no_load=False)
        for row in np.flatnonzero(usable & (lowest < _COLLAPSED)):
            solve(np.array([row]), from_no_load=True)

    qg, dc_qf, dc_qt = np.hsplit(reactive, np.cumsum([network.generators, network.dc_lines]))
    dc_lines = (dc_p, dc_qf, dc_qt) if network.dc_lines else (None, None, None)
    return Dispatches(pg, vm, qg, va, *dc_lines), is_slack


def reactive_outputs_at(grids: Grids, pg: Floats, dc_p: Floats, vm: Floats, va: Floats) -> Floats:
    """What each source must give at the voltages of solved power flows. Per unit and radians."""
    flow = _PowerFlow(grids, pg, vm, dc_p)
    active, reactive = Flows(grids, vm, va).out_of_buses
    flow.lacking = np.asarray(active + 1j * reactive - flow.injection())
    with np.errstate(invalid="ignore", divide="ignore"):
        return flow.reactive_outputs()


def not_converged(completed: Dispatches) -> Flags:
    """Which results of `complete` have set-points, but no power flow."""
    assert completed.va is not None
    return np.asarray(np.isnan(completed.va).all(axis=1) & ~completed.is_missing)


class _PowerFlow:
    """A chunk of instances, per unit and in radians."""

    def __init__(self, grids: Grids, pg: Floats, vm: Floats, dc_p: Floats) -> None:
        self.grids, self.pg = grids, np.where(grids.gen_out, 0, pg)
        self.active = active_injections(grids.network, self.pg, dc_p)
        is_slack, holds = grids.is_slack, grids.holds_voltage
        self.held = np.hstack(np.broadcast_arrays(grids.takes_losses, is_slack | holds))

        # A source with a fixed power factor has no choice, like one whose limits are equal.
        self.low, self.high = grids.reactive_limits
        if len(tied := grids.network.tied_gen):
            self.low, self.high = (
                np.broadcast_to(limit, self.active.shape).copy() for limit in grids.reactive_limits
            )
            self.low[:, tied] = self.high[:, tied] = grids.network.tied_ratio * self.pg[:, tied]

        # Some bus of an island must set its voltage, even if none has the reactive power for it.
        generates = grids.wiring.generators.total(~grids.gen_out) > 0
        is_given = holds | (is_slack & generates & np.isfinite(vm))
        set_points = np.where(vm > 0, vm, np.nan)
        self.vm = np.where(is_given, set_points, self._voltage_to_start(set_points, is_given))
        self.va = np.zeros(vm.shape) + grids.angles_to_start

    def start_from_no_load(self) -> None:
        """A slower start that also suits grids with strong transformers. For one instance."""
        _, is_held = np.split(self.held[0], 2)
        vm, self.va[0] = self.grids.no_load_voltages(self.vm[0], np.where(is_held, 1e9, 0))
        self.vm[0, ~is_held] = vm[~is_held]

    def injection(self) -> Complexes:
        """Without the reactive power of the sources that can choose theirs."""
        grids, total = self.grids, self.grids.wiring.sources.total
        injection = np.empty(self.vm.shape, dtype=np.complex128)
        injection.real = total(self.active) - grids.pd
        injection.imag = total(np.where(grids.moves_reactive, 0, self.low)) - grids.qd
        return injection

    def solve(self, newton: Newton) -> Flags:
        """Find the voltages, and say in which instances that succeeded."""
        injection = self.injection()
        converged, outflow = newton.solve(self.grids, injection, self.vm, self.va, self.held)
        self.lacking = outflow - injection
        return converged

    def active_outputs(self) -> Floats:
        """The slack generators share what their buses lack, and the others stay."""
        grids, generators = self.grids, self.grids.wiring.generators
        moves = grids.slack_generators
        low, high = (np.where(moves, limit, self.pg) for limit in (grids.pmin, grids.pmax))
        return _share(generators, self.lacking.real, self.pg, self.pg, (low, high), moves)

    def reactive_outputs(self) -> Floats:
        """Each source's. Those with finite limits stand at the same fraction of their range."""
        sources, moves, low, high = (
            self.grids.wiring.sources,
            self.grids.moves_reactive,
            self.low,
            self.high,
        )
        middle = np.where(np.isfinite(high - low), (low + high) / 2, 0)
        return _share(
            sources, self.lacking.imag, np.where(moves, 0, low), middle, (low, high), moves
        )

    def _voltage_to_start(self, set_points: Floats, is_given: Flags) -> Floats:
        """The mean set-point of each island, or else a voltage that suits all of its buses."""
        islands = self._islands()
        given = islands[is_given]
        sums = np.bincount(given, set_points[is_given], islands.max() + 1)
        mean = sums / np.bincount(given, minlength=len(sums))
        if not np.isfinite(mean).all():
            low, high = np.zeros(len(mean)), np.full(len(mean), np.inf)
            np.maximum.at(low, islands, np.broadcast_to(self.grids.vmin, islands.shape))
            np.minimum.at(high, islands, np.broadcast_to(self.grids.vmax, islands.shape))
            mean = np.where(np.isfinite(mean), mean, np.clip(1, low, high))
        return np.asarray(mean[islands])

    def _islands(self) -> Integers:
        """Numbers that no two instances share, even those with the same grid."""
        islands = self.grids.islands
        if len(islands) == self.grids.count:
            return islands
        return islands + (islands.max() + 1) * np.arange(self.grids.count)[:, None]


def _share(
    elements: Incidence,
    lacking: Floats,
    counted: Floats,
    start: Floats,
    limits: tuple[Floats, Floats],
    may_move: Flags,
) -> Floats:
    """Outputs that give each bus what it lacks beyond `counted`, within their limits if possible.

    They move from `start` in proportion to the room that they have. Those without a limit take it
    all, and if none has any room, those that may move take equal parts.
    """
    (low, high), at_its_bus = limits, elements.at_its_bus
    start = np.clip(start, low, high)
    missing = elements.pick(lacking) + at_its_bus(counted - start)
    room = np.where(missing > 0, high - start, start - low)

    weight = np.where(at_its_bus(np.isinf(room)) > 0, np.isinf(room), room)
    weight = np.where(at_its_bus(weight) > 0, weight, may_move)
    return start + np.where(weight > 0, missing * weight / at_its_bus(weight), 0)
