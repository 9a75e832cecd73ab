"""Limits on the current that a bus injects, which are the only rows that depend on the load."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import LoadRows
from dualproxy.relaxations.sdp.rounding import HUGE, TINY, roundings

# A load is moved outwards by enough to cover the later roundings too.
_LOAD_MARGIN = roundings(8)
# Every row allows for this many MW and MVAr, whose square float32 can still tell from 0.
_LEAST_LOAD = 1e-15


class Injections(NamedTuple):
    """The buses that have such a row, and the range of loads that it allows for.

    `low` and `high` have a row in MW and one in MVAr. The range includes 0, where a bank proves
    its planes.
    """

    bus: Integers
    low: Floats
    high: Floats

    @classmethod
    def at(cls, bus: Integers, loads: Loads) -> "Injections":
        low = np.array([loads.pd.min(axis=0, initial=0), loads.qd.min(axis=0, initial=0)], float)
        high = np.array([loads.pd.max(axis=0, initial=0), loads.qd.max(axis=0, initial=0)], float)
        return cls(bus, low[:, bus], high[:, bus])

    def only(self, kept: Flags) -> "Injections":
        return Injections(self.bus[kept], self.low[:, kept], self.high[:, kept])


@dataclass(frozen=True, eq=False)
class InjectionLimits:
    """Bounds on the squared apparent power that each of those buses injects, per unit."""

    network: Network
    injections: Injections
    exists: Flags
    # The limits of a bus's active and reactive generation, rounded outwards; 0 if it has no row.
    least: Floats
    most: Floats

    @classmethod
    def of(cls, network: Network, injections: Injections) -> "InjectionLimits":
        exists = can_limit(network)[injections.bus]
        least, most = np.where(exists, _generation(network)[..., injections.bus], 0)
        return cls(network, injections, exists, least, most)

    @cached_property
    def cap(self) -> Floats:
        """The bound that the rows hold."""
        low, high = self.injections.low - _LEAST_LOAD, self.injections.high + _LEAST_LOAD
        return self._needed(low, high, np.arange(len(self.exists)))

    @property
    def reach(self) -> Floats:
        """The largest size of each bus's active and reactive generation."""
        return np.maximum(np.abs(self.least), np.abs(self.most))

    @property
    def sum_margin(self) -> float:
        """For the sum of each row's multiplier times its `excess`."""
        return roundings(len(self.exists) + 8)

    def by_bus(self, multipliers: Floats) -> LoadRows | None:
        """The rows as a bank's planes need them, with each dual's `multipliers` of these rows."""
        if not self.exists.any():
            return None

        def spread(values: Floats, elsewhere: float = 0) -> Floats:
            every = np.full((*values.shape[:-1], self.network.buses), elsewhere, np.float64)
            every[..., self.injections.bus[self.exists]] = values[..., self.exists]
            return every

        return LoadRows(
            safe_load=spread(self._safe_load(), np.inf),
            least=spread(self.least),
            most=spread(self.most),
            cap=spread(self.cap),
            least_w=self.network.vmin**2,
            multipliers=spread(multipliers),
            load_margin=_LOAD_MARGIN,
            sum_margin=self.sum_margin,
            underflow_margin=TINY,
        )

    def exceeded_by(self, loads: Loads) -> Integers:
        """The rows with a load outside their range. This is quick."""
        bus, low, high = self.injections
        if not len(bus):
            return bus
        met = Injections.at(bus, loads)
        return np.flatnonzero(((met.low < low) | (met.high > high)).any(axis=0) & self.exists)

    def excess(self, pd: Floats, qd: Floats, rows: Integers) -> Floats:
        """At least what these rows' limits on the squared current must rise by, at each load."""
        bus = self.injections.bus[rows]
        load = np.stack([pd[..., bus], qd[..., bus]], axis=-2, dtype=np.float64)
        beyond = self._needed(load, load, rows) - self.cap[rows]
        return np.maximum(beyond, 0) / self.network.vmin[bus] ** 2

    def _safe_load(self) -> Floats:
        """In MVA. A load adds at most its own apparent power to what a bus injects without it."""
        nothing = np.zeros_like(self.least)
        unloaded = self._needed(nothing, nothing, np.arange(len(self.exists)))
        room = np.sqrt(self.cap) * (1 - roundings(8)) - np.sqrt(unloaded) * (1 + roundings(8))
        return np.maximum(room * self.network.base_mva, _LEAST_LOAD)

    def _needed(self, low: Floats, high: Floats, rows: Integers) -> Floats:
        low, high = low / self.network.base_mva, high / self.network.base_mva
        given = self.most[:, rows] - (low - _LOAD_MARGIN * np.abs(low))
        taken = high + _LOAD_MARGIN * np.abs(high) - self.least[:, rows]
        return (np.maximum(given, taken) ** 2).sum(axis=-2) + TINY


def can_limit(network: Network) -> Flags:
    """Flags the buses whose limits on power and voltage give one on their current."""
    possible = (np.abs(_generation(network)) < HUGE).all(axis=(0, 1)) & has_voltage_floor(network)
    possible[network.dc_ends] = False
    return possible


def has_voltage_floor(network: Network) -> Flags:
    """Flags the buses where a limit on power gives a useful one on current."""
    return network.vmin >= 0.01


def _generation(network: Network) -> Floats:
    """By limit (lower, upper), kind of power and bus: the generators' sum, rounded outwards."""
    limits = np.array([[network.pmin, network.qmin], [network.pmax, network.qmax]])
    outwards = np.array([-1, 1])[:, None, None] * roundings(network.generators + 8)
    sums = np.zeros((network.buses, 2, 2))
    np.add.at(sums, network.gen_bus, (limits + outwards * np.abs(limits)).transpose(2, 0, 1))
    return sums.transpose(1, 2, 0)
