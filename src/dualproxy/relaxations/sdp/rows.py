"""The relaxation's linear rows, which the solver and the proof share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from dualproxy.grid.admittances import admittance_bound, branch_admittances, bus_admittances
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.network import Network
from dualproxy.relaxations.matrices import selection, times
from dualproxy.relaxations.sdp.injections import InjectionLimits, has_voltage_floor
from dualproxy.relaxations.sdp.pattern import Pattern
from dualproxy.relaxations.sdp.rounding import HUGE, TINY, roundings

Item = TypeVar("Item")


class Sums(NamedTuple):
    """Adds up terms by their place: `matrix @ terms` has one sum for each of `places`."""

    places: Integers
    matrix: sparse.csr_array

    @classmethod
    def by(cls, place: Integers) -> "Sums":
        places, sum_of = np.unique(place, return_inverse=True)
        ones = (np.ones(len(place)), (sum_of, np.arange(len(place))))
        return cls(places, sparse.csr_array(ones, shape=(len(places), len(place))))


class Groups(NamedTuple, Generic[Item]):
    """Something for each group of rows, in the order that their multipliers have in a dual."""

    balance: Item  # active, then reactive, for each bus
    thermal: Item  # pf, qf, pt, qt for each branch
    angle: Item  # lower, then upper limit, for each branch
    current: Item  # from ends, to ends, then the buses that limit their injection


class _Group(NamedTuple):
    matrix: sparse.csr_array
    exists: Flags
    size: Floats


@dataclass(frozen=True, eq=False)
class LinearRows:
    """With multipliers `y`, the Lagrangian has the terms `y @ matrix @ W`.

    So a balance row is the power that leaves its bus, a thermal row is minus a flow, an angle row
    is at most 0, and a current row is a squared current, at most `ceilings + caps @ (1 / w)`. A row
    that does not exist has the multiplier 0.
    """

    groups: Groups[slice]
    matrix: sparse.csr_array
    caps: sparse.csr_array  # of the current rows alone: from limits on power
    ceilings: Floats  # likewise, from limits on the current itself
    exists: Flags
    size: Floats  # at least the sum of the sizes of a row's terms, at any voltages within limits
    largest_degree: int

    def __len__(self) -> int:
        return len(self.exists)

    def combined(self, multipliers: Floats) -> Floats:
        """`matrix.T @ multipliers`, with the same bits whatever other columns come along."""
        terms, sums = self._terms
        combined = np.zeros((self.matrix.shape[1], multipliers.shape[1]))
        combined[sums.places] = sums.matrix @ (terms.data[:, None] * multipliers[terms.row])
        return combined

    @cached_property
    def margin(self) -> Floats:
        """What rounding can cost for each unit of a row's multiplier."""
        longest_sum = np.bincount(self.matrix.indices).max()
        return roundings(128 + 6 * self.largest_degree + 2 * longest_sum) * (self.size + TINY)

    @cached_property
    def _terms(self) -> tuple[sparse.coo_array, Sums]:
        terms = self.matrix.tocoo()
        return terms, Sums.by(terms.col)


def linear_rows(network: Network, pattern: Pattern, limits: InjectionLimits) -> LinearRows:
    ends = np.concatenate([network.from_bus, network.to_bus])
    admittance = admittance_bound(network)
    # These bound the sum of the sizes of the terms of each current.
    end_size = np.tile(admittance * network.vmax[ends].reshape(2, -1).sum(axis=0), 2)
    shunt_size = (np.abs(network.gs) + np.abs(network.bs)) * network.vmax
    bus_size = np.bincount(ends, end_size, network.buses) + shunt_size

    at_ends = _Currents(_end_admittances(network), ends, end_size)
    at_buses = _Currents(bus_admittances(network), np.arange(network.buses), bus_size)
    currents = at_ends.joined(at_buses, limits.injections.bus)
    rate = np.tile(network.rate, 2)
    has_limit = np.concatenate([rate < HUGE, limits.exists])
    squared_limit = np.concatenate([rate.clip(0, HUGE) ** 2, limits.cap])
    on_current = np.pad(np.tile(network.limits_current == 1, 2), (0, len(limits.exists)))
    has_cap = has_limit & ~on_current & has_voltage_floor(network)[currents.bus]
    has_ceiling = has_limit & on_current
    cap, ceilings = np.where([has_cap, has_ceiling], squared_limit, 0)
    largest = ceilings + cap / np.where(has_cap, network.vmin[currents.bus], 1) ** 2
    groups = Groups(
        balance=_powers(network, pattern, at_buses),
        thermal=_thermal_rows(_powers(network, pattern, at_ends), np.isfinite(network.rate)),
        angle=_angle_rows(network, pattern),
        current=_Group(
            _squares(pattern, currents), has_cap | has_ceiling, currents.size**2 + largest
        ),
    )
    stops = np.cumsum([len(group.exists) for group in groups]).tolist()
    matrices, exist, sizes = zip(*groups, strict=True)
    return LinearRows(
        groups=Groups(*map(slice, [0, *stops], stops)),
        matrix=sparse.vstack(matrices, "csr"),
        caps=times(cap, selection(currents.bus, network.buses)),
        ceilings=ceilings,
        exists=np.concatenate(exist),
        size=np.concatenate(sizes),
        largest_degree=int(np.bincount(ends).max(initial=0)),
    )


class _Currents(NamedTuple):
    """The currents `matrix @ V`, each of which leaves its `bus`."""

    matrix: sparse.csr_array
    bus: Integers
    size: Floats

    def joined(self, other: "_Currents", chosen: Integers) -> "_Currents":
        return _Currents(
            sparse.vstack([self.matrix, other.matrix[chosen]], "csr"),
            np.concatenate([self.bus, other.bus[chosen]]),
            np.concatenate([self.size, other.size[chosen]]),
        )


def _end_admittances(network: Network) -> sparse.csr_array:
    count = network.branches
    from_end, to_end = np.arange(2 * count).reshape(2, -1)
    rows = np.concatenate([from_end, from_end, to_end, to_end])
    columns = np.concatenate([network.from_bus, network.to_bus] * 2)
    values = branch_admittances(network).ravel()
    return sparse.csr_array((values, (rows, columns)), shape=(2 * count, network.buses))


def _powers(network: Network, pattern: Pattern, currents: _Currents) -> _Group:
    """The active and then the reactive parts of `V[bus] * conj(current)`."""
    terms, count = currents.matrix.tocoo(), len(currents.bus)
    matrix = pattern.real_parts(
        2 * count,
        np.concatenate([terms.row, terms.row + count]),
        np.concatenate([terms.data.conj(), -1j * terms.data.conj()]),
        np.tile(currents.bus[terms.row], 2),
        np.tile(terms.col, 2),
    )
    size = np.tile(currents.size * network.vmax[currents.bus], 2)
    return _Group(matrix, np.ones(2 * count, dtype=bool), size)


def _thermal_rows(flows: _Group, has_rate: Flags) -> _Group:
    pf, pt, qf, qt = np.arange(4 * len(has_rate)).reshape(4, -1)
    order = np.concatenate([pf, qf, pt, qt])
    return _Group(-flows.matrix[order], np.tile(has_rate, 4), flows.size[order])


def _angle_rows(network: Network, pattern: Pattern) -> _Group:
    limit = np.concatenate([network.angle_min, network.angle_max])
    # A tangent row is a half plane, so it is valid only if the angles span under half a turn.
    exists = np.tile(network.angle_max - network.angle_min < np.pi, 2) & (np.abs(limit) < np.pi / 2)
    tangent = np.tan(np.where(exists, limit, 0))
    factor = (tangent + 1j) * np.repeat([1, -1], network.branches)
    start, end = np.tile(network.from_bus, 2), np.tile(network.to_bus, 2)
    matrix = pattern.real_parts(len(limit), np.arange(len(limit)), factor, start, end)
    size = (1 + np.abs(tangent)) * network.vmax[start] * network.vmax[end]
    return _Group(matrix, exists, size)


def _squares(pattern: Pattern, currents: _Currents) -> sparse.csr_array:
    terms = currents.matrix.tocoo()
    by_current = Sums.by(terms.row).matrix
    first, second = (by_current.T @ by_current).nonzero()
    factor = terms.data[first] * terms.data[second].conj()
    count = len(currents.bus)
    return pattern.real_parts(count, terms.row[first], factor, terms.col[first], terms.col[second])
