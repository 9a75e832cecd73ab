"""One split of a PGLearn dataset, in HDF5 or in Parquet.

Both give their arrays the names of the Parquet columns, such as `input/pd` and `ACOPF/primal/pg`.
"""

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
from dualproxy.files.compressed import expanded_path
from dualproxy.files.datasets.dataset import paged_parquet
from dualproxy.files.datasets.probing import plain_or_packed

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

    def chunks(self, keys: list[str], size: int) -> Iterator[Chunk]:
        """Those of `keys` that there are."""
        import h5py

        # Unpacked copies go to disk, so that is what limits them.
        room = int(0.9 * shutil.disk_usage(tempfile.gettempdir()).free)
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
                count = len(arrays["input/pd"])
                arrays = {key: arrays[key] for key in keys if key in arrays}
                for key, array in arrays.items():
                    if len(array) != count:
                        raise InputError(f"{key} has {len(array)} rows, and input/pd has {count}")
                for start in range(0, count, size):
                    yield {key: array[start : start + size] for key, array in arrays.items()}


@dataclass(frozen=True)
class ParquetSplit:
    name: str
    files: list[Path]

    def has_solutions(self, formulation: str) -> bool:
        with paged_parquet(self.files[0]) as file:
            return f"{formulation}/primal/pg" in file.schema_arrow.names

    def chunks(self, keys: list[str], size: int) -> Iterator[Chunk]:
        """Those of `keys` that there are."""
        for path in self.files:
            with reading(path), paged_parquet(path) as file:
                _check_inputs(file.schema_arrow.names)
                columns = [key for key in keys if key in file.schema_arrow.names]
                for batch in file.iter_batches(size, columns=columns, use_threads=False):
                    yield {key: _as_array(key, batch[key]) for key in columns}


def case_in_parquet(path: Path) -> str | None:
    """Every row repeats it."""
    with reading(path), paged_parquet(path) as file:
        if CASE_COLUMN not in file.schema_arrow.names:
            return None
        rows = file.iter_batches(1, columns=[CASE_COLUMN])
        return next((row[CASE_COLUMN][0].as_py() for row in rows), None)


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
