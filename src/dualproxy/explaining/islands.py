"""Causes of infeasibility that need no solve: sums over each island. They prove nothing."""

from typing import NamedTuple

import numpy as np

from dualproxy import display
from dualproxy.ac.grids import Grids
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

# Parts a cause from its figures, which differ among the instances that share the cause.
BEFORE_FIGURES = ", with "
_BUSES_NAMED = 3


class PlainCause(NamedTuple):
    text: str
    buses: Integers  # the positions of its island's
    is_cut_off: bool  # from all active power


def plain_causes(network: Network, instances: Instances) -> list[list[PlainCause]]:
    """For each instance, one for each island that cannot balance; those cut off come first."""
    grids = Grids.of(network, instances)
    at_bus = grids.wiring.generators.total
    has_dc_line = np.isin(np.arange(network.buses), network.dc_ends)
    # Without shunts a branch's admittances are singular: some voltages drive no current.
    own, mutual = (np.prod(np.hsplit(ends, 2), axis=0) for ends in (grids.own, grids.mutual))
    charges = np.tile(np.abs(own - mutual) > 1e-12 * np.abs(mutual), 2)
    has_shunt = (grids.shunt != 0) | (grids.wiring.near.total(charges) > 0)
    of_buses = _Sums(
        load=instances.pd,
        reactive_load=instances.qd,
        least=at_bus(grids.pmin) * network.base_mva,
        most=at_bus(grids.pmax) * network.base_mva,
        in_shunts=grids.shunt.real.clip(0) * grids.vmax**2 * network.base_mva,
        reactive_sources=grids.holds_voltage.astype(float),
        shunts=has_shunt.astype(float),
        dc_lines=has_dc_line.astype(float),
        buses=np.ones(network.buses),
    )
    # Each instance gets as many numbers for its islands as it has buses.
    numbers = grids.islands - grids.islands.min(axis=1, keepdims=True)
    islands = numbers + network.buses * np.arange(len(instances))[:, None]
    weights = (np.broadcast_to(values, islands.shape).ravel() for values in of_buses)
    sums = _Sums(*(np.bincount(islands.ravel(), values).astype(float) for values in weights))
    is_cut_off = (sums.buses < network.buses) & (sums.most <= 0) & (sums.least >= 0)
    is_off = (sums.load > sums.most) | (sums.least > sums.load + sums.in_shunts)
    is_suspect = (is_cut_off | is_off) & (sums.buses > 0) & (sums.dc_lines == 0)

    found: list[list[PlainCause]] = [[] for _ in range(len(instances))]
    for island in sorted(np.flatnonzero(is_suspect), key=lambda island: not is_cut_off[island]):
        row, own = island // network.buses, _Sums(*(values[island] for values in sums))
        buses = np.flatnonzero(islands[row] == island)
        cause, figures = _described(network, buses, own, is_cut_off[island])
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
    """Powers in MW or MVAr, and then counts."""

    load: Floats
    reactive_load: Floats
    least: Floats
    most: Floats
    in_shunts: Floats
    reactive_sources: Floats
    shunts: Floats
    dc_lines: Floats
    buses: Floats


def _described(
    network: Network, buses: Integers, island: _Sums, is_cut_off: bool
) -> tuple[str, str]:
    """The cause, and its figures."""
    listed, load = _listed(network, buses), f"{_power(island.load)} MW of load"
    if is_cut_off:
        return f"{listed} {'is' if len(buses) == 1 else 'are'} cut off", _stranded(island)
    where = f" at {listed}" if 2 * len(buses) <= network.buses else ""
    if island.load > island.most:
        return f"too little generation{where}", f"{load} and {_power(island.most)} MW of capacity"
    must_run = f"{_power(island.least)} MW that must run"
    return f"too much minimum generation{where}", f"{load} and {must_run}"


def _stranded(island: _Sums) -> str:
    """What an island without generation cannot feed, if anything."""
    parts = [f"{_power(island.load)} MW of load"] if island.load else []
    if island.reactive_load and not (parts or island.reactive_sources):
        parts.append(f"{_power(island.reactive_load)} MVAr of load")
    if island.in_shunts or (island.shunts and not island.reactive_sources):
        parts.append("a shunt or line charging")
    return " and ".join(parts)


def _listed(network: Network, buses: Integers) -> str:
    *others, last = map(str, network.bus_id[buses[:_BUSES_NAMED]])
    if len(buses) > _BUSES_NAMED:
        return f"bus {others[0]} and {len(buses) - 1:,} others"
    return f"buses {', '.join(others)} and {last}" if others else f"bus {last}"


def _power(value: Floats) -> str:
    text = display.amount(float(value), ",")
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
