"""One split of a PGLearn dataset, in HDF5 or in Parquet.

Both give their arrays the names of the Parquet columns, such as `input/pd` and `ACOPF/primal/pg`.
"""

import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.cases.damage import reading
from dualproxy.files.cases.matrices import MAX_CASE_BYTES
from dualproxy.files.compressed import expanded_path
from dualproxy.files.datasets.dataset import check_count, paged_batches, paged_parquet
from dualproxy.files.datasets.probing import plain_or_packed
from dualproxy.files.hdf5_sizes import check_chunks
from dualproxy.files.limits import MAX_TABLE_BYTES, VALUE_BYTES, piece_limit

Chunk = dict[str, NDArray[Any]]

CASE_COLUMN = "case/json"
# The last three are for economic dispatch alone.
_INPUTS = ("pd", "qd", "branch_status", "gen_status", "seed", "reserve_requirement", "rmin", "rmax")


@dataclass(frozen=True)
class Hdf5Split:
    name: str
    folder: Path

    def has_solutions(self, formulation: str) -> bool:
        return plain_or_packed(self.folder / formulation / "primal.h5") is not None

    def chunks(self, keys: list[str], size: int, width: int) -> Iterator[Chunk]:
        """Those of `keys` that there are, `size` rows at a time, of up to `width` values each."""
        import h5py

        # Unpacked copies go to disk, so that is what limits them.
        room = min(MAX_TABLE_BYTES, int(0.9 * shutil.disk_usage(tempfile.gettempdir()).free))
        with ExitStack() as stack:
            arrays: dict[str, Any] = {}
            for group in {key.rpartition("/")[0] for key in keys}:
                if path := plain_or_packed(self.folder / f"{group}.h5"):
                    with reading(path):
                        unpacked = stack.enter_context(expanded_path(path, room))
                        file = stack.enter_context(h5py.File(unpacked, "r"))
                        arrays |= {f"{group}/{name}": file[name] for name in file}
            with reading(self.folder):
                _check_inputs(list(arrays))
                check_count(count := len(arrays["input/pd"]))
                arrays = {key: arrays[key] for key in keys if key in arrays}
                for key, array in arrays.items():
                    if len(array) != count:
                        raise InputError(f"{key} has {len(array)} rows, and input/pd has {count}")
                    _check_size(key, array, min(size, count), width)
                for start in range(0, count, size):
                    yield {key: array[start : start + size] for key, array in arrays.items()}


@dataclass(frozen=True)
class ParquetSplit:
    name: str
    files: list[Path]

    def has_solutions(self, formulation: str) -> bool:
        with paged_parquet(self.files[0]) as file:
            return f"{formulation}/primal/pg" in file.schema_arrow.names

    def chunks(self, keys: list[str], size: int, width: int) -> Iterator[Chunk]:
        """Those of `keys` that there are, `size` rows at a time, of up to `width` values each."""
        for path in self.files:
            with reading(path), paged_parquet(path) as file:
                _check_inputs(file.schema_arrow.names)
                columns = [key for key in keys if key in file.schema_arrow.names]
                check_count(file.metadata.num_rows)
                for batch in paged_batches(path, columns, size, VALUE_BYTES * width * len(columns)):
                    yield {key: _as_array(key, batch[key]) for key in columns}


def case_in_parquet(path: Path) -> str | None:
    """Every row repeats it."""
    with reading(path), paged_parquet(path) as file:
        if CASE_COLUMN not in file.schema_arrow.names:
            return None
        rows = paged_batches(path, [CASE_COLUMN], 1, MAX_CASE_BYTES)
        return next((row[CASE_COLUMN][0].as_py() for row in rows), None)


def _check_size(key: str, array: Any, rows: int, width: int) -> None:
    """Of an array of HDF5, which can be far larger than its file."""
    check_chunks(array)
    size = rows * math.prod(array.shape[1:]) * max(VALUE_BYTES, array.dtype.itemsize)
    if size > (limit := piece_limit(0, rows * width * VALUE_BYTES)):
        raise InputError(
            f"{key} has the shape {array.shape}, so a batch of it takes {size:,} bytes, "
            f"which is over the limit of {limit:,}"
        )


def _check_inputs(keys: list[str]) -> None:
    for key in keys:
        if key.startswith("input/") and key.removeprefix("input/") not in _INPUTS:
            raise InputError(f"{key} is not known, and may change the OPF")


def _as_array(key: str, column: Any) -> NDArray[Any]:
    if not hasattr(column, "value_lengths"):
        return column.to_numpy(zero_copy_only=False)
    if column.null_count or len(column.value_lengths().unique()) > 1:
        raise InputError(f"the rows of {key} differ in length")
    return np.asarray(column.flatten().to_numpy(zero_copy_only=False)).reshape(len(column), -1)
