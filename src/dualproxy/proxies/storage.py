"""What a proxy's file holds: its arrays, its network, its relaxation's layout and its starts."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualproxy.dispatching.starts import Start
from dualproxy.files.stored.tensors import Arrays, read_tensors, write_tensors
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import DualLayout
from dualproxy.solvers.kinds import stored_relaxation


class Stored(NamedTuple):
    method: str
    relaxation: Any  # a Relaxation; a neural proxy's is always the SOC one
    arrays: Arrays
    provenance: dict[str, Any]
    starts: Sequence[Start] = ()

    def save(self, path: str | Path) -> None:
        layout = self.relaxation.layout
        parts = {"network.": self.relaxation.network.to_arrays(), "layout.": layout.arrays}
        if self.starts:
            columns = map(np.array, zip(*self.starts, strict=True))
            parts["starts."] = dict(zip(Start._fields, columns, strict=True))
        arrays = self.arrays | {
            prefix + name: array for prefix, part in parts.items() for name, array in part.items()
        }
        header = {"method": self.method, "layout": layout.options, "provenance": self.provenance}
        write_tensors(path, header, arrays)


def read_stored(path: str | Path) -> Stored:
    header, arrays = read_tensors(path)
    if header["format_version"] == 1:
        header["layout"] = {"relaxation": "soc", "cones": header["cones"]}
        # Its elements are numbered in order, which are the case's rows only if all are in service.
        header["provenance"]["has_rows"] = False
    network = Network.from_arrays(_take(arrays, "network."))
    relaxation = stored_relaxation(network, DualLayout(header["layout"], _take(arrays, "layout.")))
    columns = _take(arrays, "starts.")
    rows = zip(*(columns.get(name, ()) for name in Start._fields), strict=True)
    starts = list(map(Start._make, rows))
    return Stored(header["method"], relaxation, arrays, header["provenance"], starts)


def _take(arrays: Arrays, prefix: str) -> Arrays:
    names = [name for name in arrays if name.startswith(prefix)]
    return {name.removeprefix(prefix): arrays.pop(name) for name in names}
