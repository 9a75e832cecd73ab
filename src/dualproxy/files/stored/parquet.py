"""Versioned, checksummed Parquet files with one row an instance, written and read in pieces."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dualproxy.errors import InputError
from dualproxy.files.atomic import atomic_path
from dualproxy.files.text import require_file
from dualproxy.grid.arrays import Floats

FORMAT_VERSION = 4
VECTOR = pa.list_(pa.float64())
_GROUP_BYTES = 2 << 20


def rows_per_group(values_per_row: int) -> int:
    return max(1, _GROUP_BYTES // (8 * values_per_row))


def vectors(rows: Floats) -> pa.Array:
    """A matrix as a column with one vector a row."""
    offsets = np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1]
    return pa.ListArray.from_arrays(offsets, rows.ravel())


def matrix(column: pa.Array | pa.ChunkedArray) -> Floats:
    """The reverse of `vectors`."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return array.flatten().to_numpy(zero_copy_only=False).reshape(len(array), -1)


@contextmanager
def dataset_writer(
    path: str | Path, schema: pa.Schema, kind: str, provenance: Mapping[str, Any]
) -> Iterator[pq.ParquetWriter]:
    """Each table given to the writer becomes a row group."""
    header = {"format_version": FORMAT_VERSION, "kind": kind, "written_by": version("dualproxy")}
    text = json.dumps(header | dict(provenance))
    schema = schema.with_metadata({"dualproxy": text, "dualproxy_sha256": _sha256(text.encode())})
    options = {"compression": "zstd", "use_dictionary": False, "write_statistics": False}
    with (
        atomic_path(path) as scratch,
        pq.ParquetWriter(scratch, schema, write_page_checksum=True, **options) as writer,
    ):
        yield writer


def write_dataset(
    path: str | Path, table: pa.Table, kind: str, provenance: Mapping[str, Any]
) -> None:
    with dataset_writer(path, table.schema, kind, provenance) as writer:
        writer.write_table(table)


@contextmanager
def naming_damage(path: str | Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException, UnicodeDecodeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: damaged, truncated or not Parquet ({cause})") from error


def open_parquet(path: str | Path) -> pq.ParquetFile:
    require_file(Path(path))
    with naming_damage(path):
        return pq.ParquetFile(
            path, page_checksum_verification=True, pre_buffer=False, buffer_size=1 << 20
        )


class StoredParquet:
    """One of our Parquet files, opened for reading."""

    def __init__(self, path: str | Path) -> None:
        self.path = path
        self._file = open_parquet(path)
        metadata = self._file.metadata.metadata or {}
        if b"dualproxy" not in metadata:
            raise InputError(f"{path}: not a dualproxy dataset")
        if _sha256(metadata[b"dualproxy"]).encode() != metadata.get(b"dualproxy_sha256"):
            raise InputError(f"{path}: damaged: its provenance does not match its checksum")
        self.provenance: dict[str, Any] = json.loads(metadata[b"dualproxy"])
        if (found := self.provenance["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{path}: format version {found} needs a newer dualproxy")
        self.rows: int = self._file.metadata.num_rows
        with naming_damage(path):
            self.columns: list[str] = self._file.schema_arrow.names

    def pieces(
        self, columns: Sequence[str], start: int = 0, stop: int | None = None
    ) -> Iterator[pa.Table]:
        """These columns of rows `start` to `stop`, one row group at a time."""
        with naming_damage(self.path):
            if missing := set(columns) - set(self.columns):
                raise InputError(f"{self.path}: has no column {', '.join(sorted(missing))}")
            first = 0
            for group in range(self._file.num_row_groups):
                count = self._file.metadata.row_group(group).num_rows
                low = max(start - first, 0)
                high = count if stop is None else min(stop - first, count)
                first += count
                if low < high:
                    table = self._file.read_row_group(group, columns, use_threads=False)
                    if len(table) != count:
                        raise InputError(f"{self.path}: damaged: row group {group} is short")
                    yield table.slice(low, high - low)
        if first != self.rows:
            raise InputError(f"{self.path}: damaged: it holds {first} rows of {self.rows}")


def read_columns(paths: Iterable[str | Path], columns: Sequence[str]) -> dict[str, np.ndarray]:
    """Scalar columns of several files, end to end."""
    pieces = [piece for path in paths for piece in StoredParquet(path).pieces(columns)]
    table = pa.concat_tables(pieces)
    return {name: table[name].to_numpy() for name in columns}


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
