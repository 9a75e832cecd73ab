"""Causes of infeasibility that need no solve: sums over each island. They prove nothing."""

from collections.abc import Iterator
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
    at_bus, shape = grids.wiring.generators.total, grids.pd.shape
    has_dc_line = np.isin(np.arange(network.buses), network.dc_ends)
    # At equal voltages at both ends, a branch draws only what its shunts do.
    charges = np.abs(grids.own + grids.mutual) > 1e-9
    has_shunt = (grids.shunt != 0) | (grids.wiring.near.total(charges) > 0)
    of_buses = _Sums(
        load=instances.pd,
        reactive_load=instances.qd,
        least=at_bus(grids.pmin) * network.base_mva,
        most=at_bus(grids.pmax) * network.base_mva,
        in_shunts=grids.shunt.real.clip(0) * grids.vmax**2 * network.base_mva,
        reactive_sources=1.0 * grids.holds_voltage,
        shunts=1.0 * has_shunt,
        dc_lines=1.0 * has_dc_line,
    )
    spread = [np.broadcast_to(values, shape) for values in of_buses]
    found = []
    for row, numbers in enumerate(np.broadcast_to(grids.islands, shape)):
        islands = numbers - numbers.min()
        sums = _Sums(*(np.bincount(islands, values[row]) for values in spread))
        causes = _causes(network, islands, sums)
        found.append(sorted(causes, key=lambda cause: not cause.is_cut_off))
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


def _causes(network: Network, islands: Integers, sums: _Sums) -> Iterator[PlainCause]:
    is_split = len(sums.load) > 1
    for island in np.flatnonzero(sums.dc_lines == 0):
        own, buses = _Sums(*(values[island] for values in sums)), np.flatnonzero(islands == island)
        load = f"{_power(own.load)} MW of load"
        where = f" at {_listed(network, buses)}" if 2 * len(buses) <= network.buses else ""
        is_cut_off = bool(is_split and own.most <= 0 and own.least >= 0)
        if is_cut_off:
            cause = f"{_listed(network, buses)} {'is' if len(buses) == 1 else 'are'} cut off"
            figures = _stranded(own)
        elif own.load > own.most:
            cause = f"too little generation{where}"
            figures = f"{load} and {_power(own.most)} MW of capacity"
        elif own.least > own.load + own.in_shunts:
            cause = f"too much minimum generation{where}"
            figures = f"{load} and {_power(own.least)} MW that must run"
        else:
            continue
        if figures:
            yield PlainCause(f"{cause}{BEFORE_FIGURES}{figures}", buses, is_cut_off)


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
