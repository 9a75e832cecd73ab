"""The grids of a batch of instances, as arrays that broadcast over the batch."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from dualproxy.ac.phases import Phasing, no_load_angles
from dualproxy.ac.wiring import Wiring
from dualproxy.grid.admittances import Complexes, two_port
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.costs import generation_cost
from dualproxy.grid.instances import Instances, changed_arrays
from dualproxy.grid.network import Network

# Enough to hide Python's overhead, and few enough to stay in the processor's cache.
_ENDS_IN_A_CHUNK = 100_000
# In radians. If all phase shifts add up to less, equal angles are as good a start, and quicker.
_SLIGHT_SHIFTS = 0.2


def chunks(network: Network, count: int, at_once: int = 1) -> Iterator[slice]:
    size = max(1, at_once * _ENDS_IN_A_CHUNK // max(1, 2 * network.branches))
    return (slice(first, first + size) for first in range(0, count, size))


class Grids:
    """What `changed_network` gives for one instance, for many at once and per unit.

    Each array has a row for each instance, or a single row if they all share it.
    """

    def __init__(self, wiring: Wiring, instances: Instances) -> None:
        self.wiring, self.network = wiring, (network := wiring.network)
        self._take_loads(instances)
        self.gen_out = self._flags("gen_out", network.generators)
        self.branch_out = self._flags("branch_out", network.branches)
        self.branch_out[:, network.open_branches] = True
        outages = {"gen_out": self.gen_out, "branch_out": self.branch_out}
        changed = changed_arrays(network, {**instances.changes, **outages})
        self._changed = {name: np.asarray(values, np.float64) for name, values in changed.items()}

        self.pmin, self.pmax = self._given("pmin"), self._given("pmax")
        self.qmin, self.qmax = self._given("qmin"), self._given("qmax")
        self.vmin, self.vmax = self._given("vmin"), self._given("vmax")
        self.angle_min, self.angle_max = self._given("angle_min"), self._given("angle_max")
        self.rate, self.shunt = self._given("rate"), self._given("gs") + 1j * self._given("bs")
        # The current into an end is `own * V(near) + mutual * V(far)`.
        self.own, self.mutual = self._admittances()

    @staticmethod
    def of(network: Network, instances: Instances) -> "Grids":
        """It is quick for instances that differ only in their loads."""
        intact = _intact(network)
        if instances.changes:
            return Grids(intact.wiring, instances)
        grids = copy(intact)
        grids._take_loads(instances)
        return grids

    def __getitem__(self, rows: Integers) -> "Grids":
        return Grids.of(self.network, self._instances[rows])

    @property
    def cost_terms(self) -> tuple[Floats, Floats, Floats]:
        """The network's `cost_quadratic`, `cost_slope` and `cost_intercept`."""
        return (
            self._given("cost_quadratic"),
            self._given("cost_slope"),
            self._given("cost_intercept"),
        )

    def cost(self, pg: Floats) -> Floats:
        """Each instance's cost in $/h."""
        return generation_cost(self.network, pg, **self._changed).sum(axis=1)

    def power_per_rate(self, vm: Floats) -> Floats:
        """At each end, the apparent power that one unit of its `rate` allows at these voltages."""
        limits_current = self.wiring.limits_current
        if not limits_current.any():
            return np.ones((1, len(limits_current)))
        return np.where(limits_current, np.abs(self.wiring.near.pick(vm)), 1)

    def passive_parts(self, is_active: bool) -> tuple[Floats, Floats, Floats]:
        """What takes active or reactive power where it is positive, and makes it where negative.

        That is each bus's shunt, each end's shunt, and at each end its branch's series impedance.
        All are per unit, and 0 for a branch that is out.
        """
        network, is_closed = self.network, np.tile(~self.branch_out, 2).astype(np.float64)
        if is_active:
            parts = self.shunt.real, network.end_gs.T.ravel(), self._given("r")
        else:
            charging = np.tile(self._given("charging"), 2) / 2
            parts = -self.shunt.imag, -network.end_bs.T.ravel() - charging, self._given("x")
        return parts[0], parts[1] * is_closed, np.tile(parts[2], 2) * is_closed

    @cached_property
    def stiffness(self) -> Floats:
        """For each instance, the largest sum of the sizes of the admittances at one bus."""
        of_ends = self.wiring.near.total(np.abs(self.own) + np.abs(self.mutual))
        return np.asarray((of_ends + np.abs(self.shunt)).max(axis=1))

    @cached_property
    def reactive_limits(self) -> tuple[Floats, Floats]:
        """The lower and the upper limit of each source."""

        def with_dc_lines(of_generators: Floats, of_lines: Floats) -> Floats:
            return np.hstack([of_generators, np.tile(of_lines.T.ravel(), (len(of_generators), 1))])

        network = self.network
        return with_dc_lines(self.qmin, network.dc_qmin), with_dc_lines(self.qmax, network.dc_qmax)

    def no_load_voltages(self, target: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """Magnitudes and angles that drive next to no current, for a batch of one instance.

        They are a better start than equal voltages, which drive enormous currents through
        transformers of low impedance. Each bus is drawn to its `target` magnitude by an admittance
        of `pull`, in least squares of the magnitudes' logarithms.
        """
        network, (phasing,) = self.network, self._phasings()
        identity = sparse.eye_array(network.buses, format="csr")
        across = identity[network.from_bus] - identity[network.to_bus]
        laplacian = across.T @ sparse.diags_array(phasing.weight) @ across
        driven = across.T @ (phasing.weight * np.log(self._given("tap")[0]))
        magnitudes = spsolve(
            (laplacian + sparse.diags_array(pull)).tocsc(), driven + pull * np.log(target)
        )
        return np.exp(magnitudes), no_load_angles(network, phasing)

    @cached_property
    def angles_to_start(self) -> Floats:
        """In radians: those without load, or equal ones where the phase shifts are slight."""
        fixed = np.nan_to_num(self.fixed_angles)
        sizes = np.abs(self._given("shift")).sum(axis=1) + np.abs(fixed).max(axis=1)
        if (is_slight := sizes < _SLIGHT_SHIFTS).all():
            return fixed
        phasings, known = self._phasings(), dict[bytes, Floats]()
        angles = np.broadcast_to(fixed, (len(phasings), self.network.buses)).copy()
        for row in np.flatnonzero(np.broadcast_to(~is_slight, len(phasings))):
            if (key := np.concatenate(phasings[row]).tobytes()) not in known:
                known[key] = no_load_angles(self.network, phasings[row])
            angles[row] = known[key]
        return angles

    @cached_property
    def islands(self) -> Integers:
        """For each bus, its island's number. No two rows share a number."""
        network, rows = self.network, len(self.branch_out)
        row, branch = np.nonzero(~self.branch_out)
        first, size = row * network.buses, rows * network.buses
        ends = (first + network.from_bus[branch], first + network.to_bus[branch])
        graph = sparse.coo_array((np.ones(len(row)), ends), shape=(size, size))
        return connected_components(graph, directed=False)[1].reshape(rows, network.buses)

    @cached_property
    def holds_voltage(self) -> Flags:
        """The buses at which some source can move its reactive power."""
        return self.wiring.sources.total(self.moves_reactive) > 0

    @cached_property
    def moves_reactive(self) -> Flags:
        """The sources that can choose their reactive power, whatever their active power is."""
        low, high = self.reactive_limits
        moves = high > low
        moves[:, self.network.tied_gen] = False
        return moves

    @cached_property
    def can_be_slack(self) -> Flags:
        """The generators that are in service and have no fixed power factor."""
        return ~self.gen_out & ~self.wiring.is_tied

    @cached_property
    def is_slack(self) -> Flags:
        """One bus in each island.

        It is the case's reference bus if that has a generator in service, and otherwise the bus
        whose generators have the widest range of active power.
        """
        network, at_bus = self.network, self.wiring.generators.total
        generates = at_bus(self.can_be_slack) > 0
        is_reference = generates & np.isin(network.bus_id, network.reference_bus_id)
        ranges = at_bus(np.where(self.can_be_slack, self.pmax - self.pmin, 0))
        preferences = (self.holds_voltage, generates, ranges, is_reference)
        *ranks, islands = np.broadcast_arrays(*preferences, self.islands)
        islands = islands + islands.size * np.arange(len(islands))[:, None]

        # The last key sorts first, so each island's best bus leads its run.
        order = np.lexsort([*(-1.0 * rank.ravel() for rank in ranks), islands.ravel()])
        leads = np.diff(islands.ravel()[order], prepend=-1) != 0
        chosen = np.zeros(islands.size, dtype=bool)
        chosen[order[leads]] = True
        return chosen.reshape(islands.shape)

    @cached_property
    def references(self) -> tuple[Integers, Integers, Floats]:
        """The reference buses that have an angle, a leader for each, and its angle from that.

        The leader is the first of them in its island, so only it differs among instances.
        """
        network, angles = self.network, self.network.reference_angle
        listed, buses = np.nonzero(network.reference_bus_id[: len(angles), None] == network.bus_id)
        if len(buses) < 2:
            return buses[:0], np.zeros((1, 0), dtype=np.int64), np.zeros((1, 0))
        islands = self.islands[:, buses]
        first = (islands[:, :, None] == islands[:, None, :]).argmax(axis=2)
        return buses, buses[first], angles[listed] - angles[listed][first]

    @cached_property
    def fixed_angles(self) -> Floats:
        """Angles in radians that can be fixed with no loss, and NaN at all other buses.

        An island's slack bus is at 0. If the island has several reference buses, they are fixed
        instead, at the case's differences, and with the slack bus at 0 if it is one of them.
        """
        buses, leaders, offsets = self.references
        fixed = np.where(self.is_slack, 0.0, np.nan)
        if not len(buses):
            return fixed
        together = leaders[:, :, None] == leaders[:, None, :]
        has_company = np.broadcast_to(together.sum(axis=2) > 1, (len(fixed), len(buses)))
        at_slack = (together * (offsets * self.is_slack[:, buses])[:, None, :]).sum(axis=2)
        islands = np.broadcast_to(self.islands, fixed.shape)
        for column, bus in enumerate(buses):
            fixed[has_company[:, [column]] & (islands == islands[:, [bus]])] = np.nan
        fixed[:, buses] = np.where(has_company, offsets - at_slack, fixed[:, buses])
        return fixed

    def turned_to_fixed_angles(self, va: Floats) -> Floats:
        """For a batch of one instance: these angles, with each island turned as a whole."""
        islands, fixed = self.islands[0], self.fixed_angles[0]
        is_fixed = np.isfinite(fixed)
        turn = np.bincount(islands[is_fixed], (fixed - va)[is_fixed])
        return np.asarray(va + (turn / np.bincount(islands[is_fixed]))[islands])

    @cached_property
    def takes_losses(self) -> Flags:
        """The slack buses, and the other reference buses that have a generator for it."""
        generates = self.wiring.generators.total(self.can_be_slack) > 0
        return self.is_slack | (np.isfinite(self.fixed_angles) & generates)

    @cached_property
    def slack_generators(self) -> Flags:
        """The generators whose active power a power flow computes."""
        return self.wiring.generators.pick(self.takes_losses) & self.can_be_slack

    def _take_loads(self, instances: Instances) -> None:
        self._instances, self.count = instances, len(instances)
        self.pd = np.divide(instances.pd, self.network.base_mva, order="C", dtype=np.float64)
        self.qd = np.divide(instances.qd, self.network.base_mva, order="C", dtype=np.float64)

    def _phasings(self) -> list[Phasing]:
        """One for each instance, or a single one if they all share it."""
        weight = np.abs(self.mutual[:, : self.network.branches])
        arrays = weight, self._given("shift"), self.angle_min, self.angle_max, self.fixed_angles
        rows = max(map(len, arrays))
        return list(map(Phasing, *(np.broadcast_to(a, (rows, a.shape[1])) for a in arrays)))

    def _admittances(self) -> tuple[Complexes, Complexes]:
        from_from, from_to, to_from, to_to = two_port(self.network, **self._changed)

        def at_ends(*ends: Complexes) -> Complexes:
            return np.hstack(np.broadcast_arrays(*(np.where(self.branch_out, 0, y) for y in ends)))

        return at_ends(from_from, to_to), at_ends(from_to, to_from)

    def _given(self, name: str) -> Floats:
        return self._changed.get(name, getattr(self.network, name)[None])

    def _flags(self, name: str, elements: int) -> Flags:
        changes = self._instances.changes
        if name in changes and changes[name].any():
            return changes[name].astype(bool)
        return np.zeros((1, elements), dtype=bool)


@lru_cache(maxsize=2)
def _intact(network: Network) -> Grids:
    """With all that it derives worked out, so that its copies share that."""
    grids = Grids(Wiring(network), Instances(np.zeros(1), network.pd[None], network.qd[None]))
    for name, member in dict(vars(Grids)).items():  # `copy` in another thread adds an entry
        if isinstance(member, cached_property):
            getattr(grids, name)
    return grids
