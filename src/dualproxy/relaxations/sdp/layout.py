"""What fixes the meaning of a dual: the order of elimination, and the limited injections.

A solver's small blocks are stored beside them, so that more duals can be found without trials.
"""

import numpy as np

from dualproxy.errors import InputError
from dualproxy.grid.arrays import Integers
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import DualLayout, Name
from dualproxy.relaxations.sdp.blocks import Blocks
from dualproxy.relaxations.sdp.injections import Injections
from dualproxy.relaxations.sdp.pattern import (
    Pattern,
    chordal_pattern,
    graph_of,
    minimum_fill_order,
)

_ARRAYS = ("elimination_order", "injection_bus", "injection_low", "injection_high")


def ordered_pattern(network: Network, limited: Integers, order: Integers | None = None) -> Pattern:
    """The pattern for injection rows at the buses in `limited`; by default in a good order."""
    graph = graph_of(network.buses, network.from_bus, network.to_bus, limited)
    return chordal_pattern(graph, minimum_fill_order(graph) if order is None else order)


def layout_of(
    name: Name, pattern: Pattern, injections: Injections, blocks: Blocks | None
) -> DualLayout:
    arrays = dict(
        zip(_ARRAYS, map(np.ascontiguousarray, (pattern.order, *injections)), strict=True)
    )
    if blocks:
        arrays["block_size"] = blocks.sizes
        arrays["block_bus"] = np.concatenate([group.ravel() for group in blocks.groups])
    return DualLayout({"relaxation": name}, arrays)


def read_layout(network: Network, layout: DualLayout) -> tuple[Pattern, Injections, Blocks | None]:
    """Any layout that passes these checks gives a valid relaxation."""
    for key in _ARRAYS:
        _require(np.asarray(layout.arrays.get(key)).dtype.kind in "iuf", f"{key} is not numbers")
    order, bus, low, high = (np.array(layout.arrays[key], np.float64, ndmin=1) for key in _ARRAYS)

    buses = np.arange(network.buses)
    _require(np.array_equal(np.sort(order), buses), "elimination_order is no order of the buses")
    _require(
        np.array_equal(bus, np.intersect1d(bus, buses)),
        "injection_bus is not a rising list of positions of buses",
    )
    for key, size in zip(_ARRAYS[2:], (-low, high), strict=True):
        valid = size.shape == (2, len(bus)) and bool(((size >= 0) & (size < np.inf)).all())
        _require(valid, f"{key} is not one end of a finite range around 0 for each injection_bus")
    injections = Injections(bus.astype(np.int64), low, high)
    pattern = ordered_pattern(network, injections.bus, order.astype(np.int64))
    return pattern, injections, _blocks(network, layout) if "block_bus" in layout.arrays else None


def _blocks(network: Network, layout: DualLayout) -> Blocks:
    size, bus = (np.asarray(layout.arrays.get(key)) for key in ("block_size", "block_bus"))
    is_whole = size.dtype.kind == bus.dtype.kind == "i" and size.ndim == bus.ndim == 1
    _require(
        is_whole and size.sum() == len(bus) > 0 and size.min() > 1,
        "block_size does not divide block_bus into blocks",
    )
    _require(0 <= bus.min() <= bus.max() < network.buses, "block_bus is not positions of buses")
    blocks = [set(block.tolist()) for block in np.split(bus, np.cumsum(size)[:-1])]
    _require(sum(map(len, blocks)) == len(bus), "block_bus has a bus twice in one block")
    return Blocks.of(blocks)


def _require(holds: bool, cause: str) -> None:
    if not holds:
        raise InputError(f"the stored relaxation does not fit the grid: {cause}")
