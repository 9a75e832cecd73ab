"""Causes of infeasibility that need no solve: sums over each island.

Each is named only where it alone rules out every operating point, whatever the other limits are.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from dualproxy import display
from dualproxy.ac.grids import Grids
from dualproxy.grid.admittances import bus_admittances
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.instances import Instances, changed_network
from dualproxy.grid.network import Network

# Parts a cause from its figures, which differ among the instances that share the cause.
BEFORE_FIGURES = ", with "
_BUSES_NAMED = 3
_SHUNT = "a shunt or line charging"
# Far more than a sum's rounding, as a share of its terms' sizes.
_ROUNDING = 1e-11
_MOST_DENSE_BUSES = 300


class PlainCause(NamedTuple):
    text: str
    buses: Integers  # the positions of its island's
    is_cut_off: bool  # from all active power


def plain_causes(network: Network, instances: Instances) -> list[list[PlainCause]]:
    """For each instance, one for each island that cannot balance; those cut off come first."""
    grids = Grids.of(network, instances)
    # Each instance gets as many numbers for its islands as it has buses.
    numbers = grids.islands - grids.islands.min(axis=1, keepdims=True)
    islands = numbers + network.buses * np.arange(len(instances))[:, None]
    weights = (np.broadcast_to(v, islands.shape).ravel() for v in _of_buses(grids, instances))
    sums = _Sums(*(np.bincount(islands.ravel(), values).astype(float) for values in weights))
    is_cut_off = (sums.buses < network.buses) & (sums.active_sources == 0)
    is_off = sums.lacks_power | sums.has_surplus
    is_suspect = (is_cut_off | is_off) & (sums.buses > 0) & (sums.dc_lines == 0)

    found: list[list[PlainCause]] = [[] for _ in range(len(instances))]
    for island in sorted(np.flatnonzero(is_suspect), key=lambda island: not is_cut_off[island]):
        row, own = int(island) // network.buses, _Sums(*(values[island] for values in sums))
        buses = np.flatnonzero(islands[row] == island)
        if is_cut_off[island]:
            cause = f"{_listed(network, buses)} {'is' if len(buses) == 1 else 'are'} cut off"
            figures = _stranded(own, partial(_draws_current, network, instances, row, buses))
        else:
            cause, figures = _imbalance(network, buses, own)
        if figures:
            text = f"{cause}{BEFORE_FIGURES}{figures}"
            found[row].append(PlainCause(text, buses, bool(is_cut_off[island])))
    return found


def cut_off_buses(network: Network) -> Flags:
    """Those whose island has nothing that can make active power."""
    grids = Grids.of(network, Instances.nominal(network))
    islands = grids.islands[0]
    sources = network.gen_bus[network.pmax > 0], network.dc_ends.ravel()
    makes_power = np.concatenate([*sources, np.flatnonzero((network.pd < 0) | (network.gs < 0))])
    return ~np.isin(islands, islands[makes_power])


class _Sums(NamedTuple):
    """Over the buses of an island, or of several: powers in MW or MVAr, and then counts."""

    load: Floats
    reactive_load: Floats
    least: Floats
    most: Floats
    rounding: Floats  # more than that of any of those
    active_sources: Floats
    reactive_sources: Floats
    # Shunts and branches that can take or make each power.
    takers: Floats
    makers: Floats
    reactive_takers: Floats
    reactive_makers: Floats
    conductances: Floats  # shunts that take active power, at buses whose voltage cannot be 0
    susceptances: Floats
    restless: Floats  # buses that have a load, or whose voltage may be 0
    dc_lines: Floats
    buses: Floats

    @property
    def lacks_power(self) -> Flags:
        return (self.load > self.most + self.rounding) & (self.makers == 0)

    @property
    def has_surplus(self) -> Flags:
        """Losses have no bound of their own, so nothing may be able to cause any."""
        return (self.least > self.load + self.rounding) & (self.takers == 0)

    @property
    def strands_reactive_load(self) -> Flags:
        could_balance = np.where(self.reactive_load > 0, self.reactive_makers, self.reactive_takers)
        is_loaded = np.abs(self.reactive_load) > self.rounding
        return is_loaded & (self.reactive_sources + could_balance == 0)


def _of_buses(grids: Grids, instances: Instances) -> _Sums:
    network, at_bus, at_ends = grids.network, grids.wiring.generators.total, grids.wiring.near.total
    active, reactive = grids.passive_parts(is_active=True), grids.passive_parts(is_active=False)

    def count(flags: Iterable[Flags]) -> Floats:
        of_buses, *of_ends = flags
        return of_buses + sum(map(at_ends, of_ends), np.zeros(1))

    limits = (np.where(np.isfinite(limit), np.abs(limit), 0) for limit in (grids.pmin, grids.pmax))
    sizes = sum(map(at_bus, limits)) * network.base_mva + abs(instances.pd) + abs(instances.qd)
    return _Sums(
        load=instances.pd,
        reactive_load=instances.qd,
        least=at_bus(grids.pmin) * network.base_mva,
        most=at_bus(grids.pmax) * network.base_mva,
        rounding=_ROUNDING * sizes,
        active_sources=at_bus((grids.pmin != 0) | (grids.pmax != 0)),
        reactive_sources=at_bus((grids.qmin != 0) | (grids.qmax != 0)),
        takers=count(part > 0 for part in active),
        makers=count(part < 0 for part in active),
        reactive_takers=count(part > 0 for part in reactive),
        reactive_makers=count(part < 0 for part in reactive),
        conductances=count(part > 0 for part in active[:2]) * (grids.vmin > 0),
        susceptances=count(part != 0 for part in reactive[:2]),
        restless=1.0 * ((instances.pd != 0) | (instances.qd != 0) | (grids.vmin <= 0)),
        dc_lines=np.isin(np.arange(network.buses), network.dc_ends).astype(float),
        buses=np.ones(network.buses),
    )


def _imbalance(network: Network, buses: Integers, island: _Sums) -> tuple[str, str]:
    """The cause, and its figures."""
    where = f" at {_listed(network, buses)}" if 2 * len(buses) <= network.buses else ""
    load = f"{_power(island.load)} MW of load"
    if island.lacks_power:
        return f"too little generation{where}", f"{load} and {_power(island.most)} MW of capacity"
    must_run = f"{_power(island.least)} MW that must run"
    return f"too much minimum generation{where}", f"{load} and {must_run}"


def _stranded(island: _Sums, draws_current: Callable[[], bool]) -> str:
    """What an island without generation cannot feed. It is empty if the island might balance."""
    has_idle_shunt = island.susceptances and not island.reactive_sources
    if island.lacks_power:
        has_shunt = island.conductances or has_idle_shunt
        return f"{_power(island.load)} MW of load" + f" and {_SHUNT}" * bool(has_shunt)
    if island.has_surplus:
        return f"{_power(island.load)} MW of load"
    if island.strands_reactive_load:
        return f"{_power(island.reactive_load)} MVAr of load"
    is_drained = island.conductances and island.load >= 0 and not island.makers
    is_charged = has_idle_shunt and not island.restless and draws_current()
    return _SHUNT if is_drained or is_charged else ""


def _draws_current(network: Network, instances: Instances, row: int, buses: Integers) -> bool:
    """Whether these buses do at any voltages but 0. A reactor can make up for a line's charging."""
    if len(buses) > _MOST_DENSE_BUSES:
        return False
    admittances = bus_admittances(changed_network(network, instances.changes_at(row)))
    sizes = np.linalg.svd(admittances[buses][:, buses].toarray(), compute_uv=False)
    return bool(sizes[-1] > _ROUNDING * np.abs(admittances).max())


def _listed(network: Network, buses: Integers) -> str:
    *others, last = map(str, network.bus_id[buses[:_BUSES_NAMED]])
    if len(buses) > _BUSES_NAMED:
        return f"bus {others[0]} and {len(buses) - 1:,} others"
    return f"buses {', '.join(others)} and {last}" if others else f"bus {last}"


def _power(value: Floats) -> str:
    text = display.amount(float(value), ",")
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
