"""Profiles as simbench gives them: a frame for each table and column of a pandapower net."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dualproxy.files.containers.memory import float_array, has_index
from dualproxy.files.containers.origin import Origin
from dualproxy.files.tables.mappings import aligned_rows
from dualproxy.files.tables.matching import first_alike
from dualproxy.files.tables.names import index_names
from dualproxy.files.tables.profiles import COLUMNS, Profiles, number_of, table_named
from dualproxy.files.tables.sources import InstanceSource, instances_per_batch
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

_QUANTITIES = {column: quantity for quantity, column in COLUMNS.items()}


def are_profile_frames(given: object) -> bool:
    keys = list(given) if isinstance(given, Mapping) else []
    return bool(keys) and all(
        isinstance(key, tuple) and len(key) == 2 and str(key[1]).isidentifier() for key in keys
    )


def open_profile_frames(given: Mapping[Any, Any], network: Network) -> InstanceSource:
    """A frame's rows are instances, and its columns are the net's indices."""
    origin = Origin("loads", "position")
    profiles, frames, cells = Profiles(network, origin.label), {}, {}
    for (table, column), frame in given.items():
        if not (has_index(frame) and frame.ndim == 2):
            raise origin.error(f"{column} of {table} must be a frame of pandas")
        if not frame.shape[1]:  # simbench has one for each table, however empty
            continue
        if column not in _QUANTITIES:
            raise origin.error(f"{column} of {table} is none of {', '.join(_QUANTITIES)}")
        table = table_named(origin, table)
        if (name := f"{column} of net.{table}") in frames:
            raise origin.error(f"{name} is given twice")
        frames[name] = frame
        cells[name] = _QUANTITIES[column], _positions(origin, profiles, table, frame.columns)
    if not any(map(len, frames.values())):
        raise origin.error("the frames have no values")
    labels = aligned_rows(origin, frames, None)
    leader = next(iter(frames.values()))
    names = index_names(leader.index) if labels else np.arange(len(leader))
    matrices = {name: float_array(name, frame) for name, frame in frames.items()}
    for name, matrix in matrices.items():
        for row, at in np.argwhere(np.isnan(matrix))[:1]:
            raise origin.error(f"{name} {frames[name].columns[at]} is empty", row)

    def read(start: int, stop: int) -> Iterator[Instances]:
        width = len(profiles.elements)
        size = instances_per_batch(max(network.buses, width))
        for first in range(start, stop, size):
            rows, values = np.arange(first, min(first + size, stop)), dict[str, Floats]()
            for name, (quantity, positions) in cells.items():
                block = values.setdefault(quantity, np.full((len(rows), width), np.nan))
                block[:, positions] = matrices[name][rows]
            yield profiles.instances(origin, names[rows], rows, values)

    return InstanceSource(names, read, bool(labels))


def _positions(origin: Origin, profiles: Profiles, table: str, labels: Any) -> Integers:
    indices = index_names(labels)
    if indices.dtype.kind != "i":
        raise origin.error(f"the columns of a frame of net.{table} must be its indices")
    if pair := first_alike(indices):
        raise origin.error(f"net.{table} {indices[pair[0]]} has two columns in one frame")
    positions = profiles.elements.locate(number_of(table, indices.astype(np.float64)))
    for index in indices[positions < 0]:
        raise origin.error(f"the case has no net.{table} {index}")
    return positions
