"""The grids of a batch of instances, as arrays that broadcast over the batch."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from dualproxy.grid.admittances import Complexes as Complexes
from dualproxy.grid.admittances import two_port
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

# Enough to hide Python's overhead, and few enough to stay in the processor's cache.
_ENDS_IN_A_CHUNK = 50_000


def chunks(network: Network, count: int) -> Iterator[slice]:
    size = max(1, _ENDS_IN_A_CHUNK // (2 * network.branches))
    return (slice(first, first + size) for first in range(0, count, size))


def side_by_side(*arrays: NDArray[Any]) -> NDArray[Any]:
    """`np.hstack`, in Fortran order."""
    shape = (len(arrays[0]), sum(array.shape[1] for array in arrays))
    return np.concatenate(arrays, axis=1, out=np.empty(shape, arrays[0].dtype, order="F"))


def true_entries(flags: Flags) -> tuple[Integers, Integers]:
    """`np.nonzero`, but much faster on an array in Fortran order."""
    columns, rows = np.divmod(np.flatnonzero(flags.T), len(flags))
    return rows, columns


class Incidence:
    """The bus of each of some elements. It is fastest on arrays in Fortran order."""

    def __init__(self, bus: Integers, buses: int) -> None:
        self.bus = bus
        entries = (np.ones(len(bus)), (bus, np.arange(len(bus))))
        self._matrix = sparse.csr_array(entries, shape=(buses, len(bus)))

    def total(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each instance and bus, the sum of its elements' values."""
        return (self._matrix @ values.T).T

    def pick(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each instance and element, its bus's value."""
        return values.T.take(self.bus, axis=0).T


class Wiring:
    """What is attached where, which no instance changes.

    Ends are all branches' from ends, then their to ends. Sources are the generators, then the DC
    lines' from ends, then their to ends.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.near = Incidence(np.concatenate([network.from_bus, network.to_bus]), network.buses)
        self.far = Incidence(np.concatenate([network.to_bus, network.from_bus]), network.buses)
        source_bus = np.concatenate([network.gen_bus, network.dc_from_bus, network.dc_to_bus])
        self.sources = Incidence(source_bus, network.buses)
        self.generators = Incidence(network.gen_bus, network.buses)
        self.is_tied = np.isin(np.arange(network.generators), network.tied_gen)
        self.limits_current = np.tile(network.limits_current == 1, 2)  # for each end


Layout = Wiring


class Grids:
    """What `changed_network` gives for one instance, for many at once and per unit.

    Each array has a row for each instance, or a single row if they all share it.
    """

    def __init__(self, wiring: Wiring, instances: Instances) -> None:
        network = wiring.network
        self.wiring, self.network, self.count = wiring, network, len(instances)
        self.layout = wiring
        self._changes = instances.changes
        self.pd = np.divide(instances.pd, network.base_mva, order="F", dtype=np.float64)
        self.qd = np.divide(instances.qd, network.base_mva, order="F", dtype=np.float64)

        self.gen_out = self._flags("gen_out", network.generators)
        self.pmin, self.pmax = self._of_generators("pmin"), self._of_generators("pmax")
        self.qmin, self.qmax = self._of_generators("qmin"), self._of_generators("qmax")
        self.vmin, self.vmax = self._given("vmin"), self._given("vmax")
        self.shunt = self._given("gs") + 1j * self._given("bs")

        self.branch_out = self._flags("branch_out", network.branches)
        self.branch_out[:, network.open_branches] = True
        self.rate = np.where(self.branch_out, np.inf, self._given("rate"))
        self.angle_min = np.where(self.branch_out, -np.inf, self._given("angle_min"))
        self.angle_max = np.where(self.branch_out, np.inf, self._given("angle_max"))
        # The current into an end is `own * V(near) + mutual * V(far)`.
        self.own, self.mutual = self._admittances()

    @cached_property
    def cost_terms(self) -> tuple[Floats, Floats, Floats]:
        """The network's `cost_quadratic`, `cost_slope` and `cost_intercept`."""
        quadratic = self._of_generators("cost_quadratic")
        return quadratic, self._of_generators("cost_slope"), self._of_generators("cost_intercept")

    def cost(self, pg: Floats) -> Floats:
        """Each instance's cost in $/h."""
        quadratic, slope, intercept = self.cost_terms
        return (quadratic * pg**2 + (slope * pg[..., None] + intercept).max(axis=-1)).sum(axis=1)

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
        of `pull`, in least squares of the complex voltages' logarithms.
        """
        network = self.network
        weight = np.abs(self.mutual[0, : network.branches])
        log_ratio = (np.log(self._given("tap")) + 1j * self._given("shift"))[0]
        identity = sparse.eye_array(network.buses, format="csr")
        across = identity[network.from_bus] - identity[network.to_bus]
        laplacian, driven = (
            across.T @ sparse.diags_array(weight) @ across,
            across.T @ (weight * log_ratio),
        )

        magnitudes = spsolve(
            (laplacian + sparse.diags_array(pull)).tocsc(), driven.real + pull * np.log(target)
        )
        angles = spsolve(
            (laplacian + sparse.diags_array(1.0 * self.is_slack[0])).tocsc(), driven.imag
        )
        return np.exp(magnitudes), np.where(self.is_slack[0], 0, angles)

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
        is_listed = network.reference_bus_id[: len(angles), None] == network.bus_id
        listed, buses = np.nonzero(is_listed)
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

    def _admittances(self) -> tuple[Complexes, Complexes]:
        data = {name: self._given(name) for name in ("r", "x", "charging", "tap", "shift")}
        from_from, from_to, to_from, to_to = two_port(self.network, **data)

        def at_ends(from_end: NDArray[Any], to_end: NDArray[Any]) -> Complexes:
            *ends, is_out = np.broadcast_arrays(from_end, to_end, self.branch_out)
            values = side_by_side(*ends)
            rows, branches = true_entries(is_out)
            values[rows, branches] = values[rows, branches + self.network.branches] = 0
            return values

        return at_ends(from_from, to_to), at_ends(from_to, to_from)

    def _given(self, name: str) -> Floats:
        values = self._changes.get(name, getattr(self.network, name)[None])
        return np.asfortranarray(values, dtype=np.float64)

    def _flags(self, name: str, elements: int) -> Flags:
        if name in self._changes and self._changes[name].any():
            return self._changes[name].astype(bool, order="F")
        return np.zeros((1, elements), dtype=bool)

    def _of_generators(self, name: str) -> Floats:
        values = self._given(name)
        return np.where(self.gen_out[..., None] if values.ndim == 3 else self.gen_out, 0.0, values)
