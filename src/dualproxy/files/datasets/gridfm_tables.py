"""gridfm-datakit's long tables, as arrays with a row for each scenario."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.cases.damage import reading
from dualproxy.files.cases.matrices import MAX_ROWS
from dualproxy.files.datasets.dataset import check_count, paged_batches, paged_parquet

Block = dict[str, NDArray[Any]]

ROWS_AT_ONCE = 1 << 16
CELL_BYTES = 32  # room for a number that is stored as text
_UNEVEN = "each scenario must have one row for each element, and its rows must stand together"


class LongTable:
    """One Parquet file, or a folder of them."""

    def __init__(self, path: Path, key: str) -> None:
        """`key` is the column that numbers a scenario's elements."""
        self.path, self.key = path, key
        with reading(path):
            if not path.exists():
                raise InputError("no such file")
            found = path.rglob("*.parquet") if path.is_dir() else [path]
            starts = {file: _first_scenario(file) for file in found if file.name[0] not in "._"}
            self._files = sorted(
                (file for file in starts if starts[file] < np.inf), key=starts.__getitem__
            )
            if not self._files:
                raise InputError("the table has no rows")
            self.keys = self._keys_of_first_scenario()
            check_count(sum(map(_row_count, self._files)) // max(1, len(self.keys)))

    def blocks(self, columns: list[str], scenarios: int) -> Iterator[Block]:
        """So many scenarios at a time, with their elements in the order of `keys`."""
        columns, wanted = list({"scenario", self.key, *columns}), scenarios * len(self.keys)
        with reading(self.path):
            pieces, rows = [], 0
            for piece in self._pieces(columns):
                pieces.append(piece)
                rows += len(piece["scenario"])
                while rows >= wanted:
                    joined = _joined(pieces)
                    yield self._by_scenario({name: joined[name][:wanted] for name in columns})
                    pieces = [{name: joined[name][wanted:] for name in columns}]
                    rows -= wanted
            if rows:
                yield self._by_scenario(_joined(pieces))

    def _pieces(self, columns: list[str]) -> Iterator[Block]:
        for path in self._files:
            with paged_parquet(path) as file:
                for name in sorted(set(columns) - set(file.schema_arrow.names)):
                    raise InputError(f"the column {name} is missing")
            for batch in paged_batches(path, columns, ROWS_AT_ONCE, CELL_BYTES * len(columns)):
                yield {name: batch[name].to_numpy(zero_copy_only=False) for name in columns}

    def _keys_of_first_scenario(self) -> NDArray[np.int64]:
        keys, first = [], None
        for piece in self._pieces(["scenario", self.key]):
            first = piece["scenario"][0] if first is None else first
            keys.append(piece[self.key][piece["scenario"] == first])
            if sum(map(len, keys)) > MAX_ROWS:
                raise InputError(f"a scenario is over the limit of {MAX_ROWS:,} rows")
            if piece["scenario"][-1] != first:
                break
        return np.unique(np.concatenate(keys)).astype(np.int64)

    def _by_scenario(self, rows: Block) -> Block:
        if len(rows["scenario"]) % len(self.keys):
            raise InputError(_UNEVEN)
        block = {name: values.reshape(-1, len(self.keys)) for name, values in rows.items()}
        if (block[self.key] != self.keys).any():
            order = np.argsort(block[self.key], axis=1)
            block = {name: np.take_along_axis(block[name], order, axis=1) for name in block}
        if (block[self.key] != self.keys).any() or np.diff(block["scenario"]).any():
            raise InputError(_UNEVEN)
        return block


def _joined(pieces: list[Block]) -> Block:
    if len(pieces) == 1:
        return pieces[0]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _row_count(path: Path) -> int:
    with paged_parquet(path) as file:
        return file.metadata.num_rows


def _first_scenario(path: Path) -> float:
    rows = paged_batches(path, ["scenario"], 1, CELL_BYTES)
    return next((float(row["scenario"][0].as_py()) for row in rows), np.inf)
