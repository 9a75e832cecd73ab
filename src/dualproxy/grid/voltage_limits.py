"""The voltage limits of a pandapower net's buses, while generators that set them are out."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.labels import VoltageCell
from dualproxy.grid.network import Network

VOLTAGES = ("vmin", "vmax")
HELD = "vm_pu"


class BusLimits(NamedTuple):
    bus: int  # its position
    low: float
    high: float
    cells: tuple[VoltageCell, VoltageCell] | None  # that these come from, if that is certain


def deciding_cells(cells: Sequence[VoltageCell]) -> tuple[VoltageCell, VoltageCell]:
    """Of one bus's cells, those that give its lower and its upper limit in `runopp`."""
    low = high = before_gens = cells[0]
    for cell in cells[1:]:
        if cell.column == HELD:
            low = high = before_gens = cell
        else:  # a gen's range counts only where it is no wider, but an empty cell erases the limit
            low = cell if cell.low is None or cell.low >= before_gens.least else low
            high = cell if cell.high is None or cell.high <= before_gens.most else high
    return low, high


def limits_without(network: Network, generators: Collection[int]) -> Iterator[BusLimits]:
    """Of the buses whose limits may be others while the generators at these positions are out."""
    rules, out = network.labels.voltages, list(generators)
    rows = set(network.gen_row[out].tolist())
    at = set(network.bus_id[network.gen_bus[out]].tolist())
    doubts = {
        bus: doubt
        for bus, doubt in rules.doubts.items()
        if at and (doubt.outage_at is None or doubt.outage_at in at)
    }
    for bus in (at & rules.cells.keys()) | doubts.keys():
        position = int(np.flatnonzero(network.bus_id == bus)[0])
        low, high, cells = network.vmin[position], network.vmax[position], None
        if bus in rules.cells:
            cells = deciding_cells([c for c in rules.cells[bus] if c.generator not in rows])
            low, high = cells[0].least, cells[1].most
        if bus in doubts and not (cells and cells[0].column == cells[1].column == HELD):
            low, high, cells = min(low, doubts[bus].low), max(high, doubts[bus].high), None
        yield BusLimits(position, low, high, cells)


@lru_cache(maxsize=4)
def voltage_setters(network: Network) -> Flags:
    """The generators whose outage, alone or with others, may change a bus's voltage limits."""
    rules, at = network.labels.voltages, network.bus_id[network.gen_bus]
    rows = [cell.generator for cells in rules.cells.values() for cell in cells]
    places = {doubt.outage_at for doubt in rules.doubts.values()}
    buses = [bus for bus in places if bus is not None]
    return np.isin(network.gen_row, rows) | np.isin(at, buses) | (None in places)


def voltage_changes(network: Network, changes: Mapping[str, NDArray[Any]]) -> dict[str, Floats]:
    """`vmin` and `vmax` for the `gen_out` of a batch. Limits of its own are only widened."""
    is_out = changes["gen_out"] & voltage_setters(network)
    low, high = (np.tile(getattr(network, name), (len(is_out), 1)) for name in VOLTAGES)
    for row in np.flatnonzero(is_out.any(axis=1)):
        for bus, *limits, _ in limits_without(network, np.flatnonzero(is_out[row]).tolist()):
            low[row, bus], high[row, bus] = limits
    own_low, own_high = (changes.get(name, getattr(network, name)) for name in VOLTAGES)
    is_own = (own_low != network.vmin) | (own_high != network.vmax)
    is_moved = (low != network.vmin) | (high != network.vmax)
    return {
        name: np.where(is_own, np.where(is_moved, wider(own, new), own), new)
        for name, own, new, wider in (
            ("vmin", own_low, low, np.minimum),
            ("vmax", own_high, high, np.maximum),
        )
    }


@lru_cache(maxsize=256)
def named_without(network: Network, generators: tuple[int, ...]) -> Network:
    """With labels that say where the voltage limits come from while these generators are out."""
    if not (generators and (net := network.labels.net)):
        return network
    lower, upper = dict(net.lower_voltages), dict(net.upper_voltages)
    for position, _, _, cells in limits_without(network, generators):
        bus = int(network.bus_id[position])
        for side, (setters, column) in enumerate(((lower, "min_vm_pu"), (upper, "max_vm_pu"))):
            setters.pop(bus, None)
            if cells and (cell := cells[side]).element != ("bus", bus):
                setters[bus] = cell.element, cell.column or column
    net = replace(net, lower_voltages=lower, upper_voltages=upper)
    return replace(network, labels=replace(network.labels, net=net))
