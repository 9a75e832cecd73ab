"""A Parquet file, or a folder of them whose subfolders may be named `column=value`."""

import bisect
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dualproxy.errors import InputError
from dualproxy.files.containers.memory import period_times
from dualproxy.files.containers.numbers import is_list, may_be_text
from dualproxy.files.containers.table import (
    MAX_COLUMNS,
    Chunk,
    Chunks,
    ColumnNames,
    Table,
    rows_per_chunk,
)
from dualproxy.files.limits import MAX_TABLE_BYTES, VALUE_BYTES
from dualproxy.files.parquet_sizes import check_row_groups, leaves_of, stated_bytes
from dualproxy.files.stored.parquet import naming_damage, open_parquet
from dualproxy.files.wording import listed

_BUFFER_BYTES = 1 << 22  # shared among the columns that are read
_TEXT_BYTES = 1000  # far more than a name or a number takes
_TEXTS = (pa.string(), pa.large_string(), pa.binary())
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix.lower() == ".parquet"


def _visible_files(folder: Path) -> list[Path]:
    """In natural order, so that `day=2` comes before `day=10`."""

    def is_visible(path: Path) -> bool:
        parts = path.relative_to(folder).parts
        return not any(part.startswith((".", "_")) and "=" not in part for part in parts)

    def natural(path: Path) -> list[str]:
        return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts]

    return sorted(
        (path for path in folder.rglob("*") if path.is_file() and is_visible(path)), key=natural
    )


class _Part:
    """One file, with the columns that its folders and pandas' notes add to those it stores."""

    def __init__(self, path: Path, root: Path) -> None:
        self.path, self.index = path, []
        with naming_damage(path), open_parquet(path) as file:
            schema, self.rows = file.schema_arrow, file.metadata.num_rows
            # The footers of a whole folder could fill the memory.
            self._footer = file.metadata if path == root else None
            notes = schema.pandas_metadata or {}
        self.is_ours = b"dualproxy" in (schema.metadata or {}) and "bus" not in schema.names
        self.stored, self.types = schema.names, dict(zip(schema.names, schema.types, strict=True))
        self._periods = {
            field.name: field
            for field in schema
            if b"pandas.period" in (field.metadata or {}).values()
            or isinstance(field.type, pa.BaseExtensionType)
        }
        pairs = [folder.split("=", 1) for folder in path.relative_to(root).parts[:-1]]
        self.added: dict[str, str | range] = {
            unquote(pair[0]): "" if pair[1] == _NO_VALUE else unquote(pair[1])
            for pair in pairs
            if len(pair) == 2 and unquote(pair[0]) not in self.types
        }
        for level in notes.get("index_columns", []):
            if isinstance(level, str):
                self.index.append(level)
                continue
            name, labels = level["name"] or "", range(level["start"], level["stop"], level["step"])
            is_telling = name or (path == root and labels != range(self.rows))
            if is_telling and len(labels) == self.rows and name not in self.types:
                self.added[name] = labels
                self.index.append(name)

    @property
    def columns(self) -> list[str]:
        return [*self.stored, *self.added]

    def batches(
        self, names: Sequence[str], start: int, longest_array: int
    ) -> Iterator[tuple[range, list[pa.Array]]]:
        """Rows and their cells in these columns, from the row group that holds `start`."""
        stored = [name for name in names if name not in self.added] or self.stored[:1]
        with naming_damage(self.path):
            file, size = self._open(stored, longest_array)
            groups = range(file.num_row_groups)
            above = [
                0,
                *itertools.accumulate(file.metadata.row_group(at).num_rows for at in groups),
            ]
            first = bisect.bisect_right(above, start) - 1
            done = above[first]
            for batch in file.iter_batches(size, groups[first:], stored, use_threads=False):
                cells = dict(zip(batch.schema.names, batch.columns, strict=True))
                for name, values in self.added.items():
                    cells[name] = (
                        pa.repeat(values, len(batch))
                        if isinstance(values, str)
                        else pa.array(values[done : done + len(batch)])
                    )
                for name in self._periods.keys() & stored:
                    cells[name] = period_times(cells[name], self._periods[name])
                    if cells[name] is None:
                        advice = "store it as text, or as times with to_timestamp()"
                        raise InputError(
                            f"{self.path}: {name} has a type that only its library reads; {advice}"
                        )
                yield range(done, done := done + len(batch)), [cells[name] for name in names]

    def _open(self, columns: Sequence[str], longest_array: int) -> tuple[pq.ParquetFile, int]:
        """The file, set up so that a batch stays small when unpacked; and the rows of a batch."""
        metadata = self._footer or pq.read_metadata(self.path)
        paths = [metadata.schema.column(leaf).path for leaf in range(metadata.num_columns)]
        leaves = leaves_of(metadata, columns)
        # Repeated texts stay in their dictionary, where the file's encoding allows that.
        texts = {leaf for leaf in leaves if self.types.get(paths[leaf]) in _TEXTS}
        all_texts, total, widest = set(texts), 0, 0
        for group in map(metadata.row_group, range(metadata.num_row_groups)):
            size = 0
            for leaf in leaves:
                column = group.column(leaf)
                size += stated_bytes(metadata, column, leaf)
                if leaf in texts and any("DELTA" in name for name in column.encodings):
                    texts.remove(leaf)
            total += size
            widest = max(widest, size // (VALUE_BYTES * max(1, group.num_rows)))
        if total > MAX_TABLE_BYTES or widest > 4 * MAX_COLUMNS:
            limits = f"{MAX_TABLE_BYTES:,} bytes, or {32 * MAX_COLUMNS:,} a row"
            raise InputError(f"{self.path}: unpacked, it is over the limit of {limits}")
        # An average hides one long row among short ones, so lists are held to what the grid needs.
        if lists := set(columns) - set(paths):
            check_row_groups(self.path, metadata, lists, VALUE_BYTES * longest_array * len(lists))
        if copied := {paths[leaf] for leaf in all_texts - texts}:
            check_row_groups(self.path, metadata, copied, _TEXT_BYTES * len(copied))
        file = pq.ParquetFile(
            self.path,
            metadata=metadata,
            read_dictionary=[paths[leaf] for leaf in texts],
            page_checksum_verification=True,
            pre_buffer=False,
            buffer_size=max(1024, _BUFFER_BYTES // max(4, len(leaves))),
        )
        return file, rows_per_chunk(widest)


class ParquetTable(Table):
    def __init__(self, path: Path, decimal: str | None) -> None:
        files = _visible_files(path) if path.is_dir() else [path]
        self._parts = [_Part(file, path) for file in files if is_parquet(file)]
        if not self._parts:
            raise InputError(
                f"{path}: is a folder without Parquet files; give the table's own file"
            )
        first, names = self._parts[0], self._parts[0].columns
        for part in self._parts[1:]:
            if differing := sorted(set(part.columns) ^ set(names)):
                cause = f"its columns differ from those of {first.path} in {listed(differing)}"
                raise InputError(f"{part.path}: {cause}")
        self._rows_before = [0, *itertools.accumulate(part.rows for part in self._parts)]
        index = [at for at, name in enumerate(names) if name in first.index]
        arrays = {at for at, name in enumerate(names) if is_list(first.types.get(name))}
        super().__init__(str(path), "row", ColumnNames(str(path), names, index, arrays), decimal)
        if any(part.is_ours for part in self._parts):
            self.own_datasets = [part.path for part in self._parts]
        if others := sorted(set(files) - {part.path for part in self._parts}):
            unread = listed([file.name for file in others])
            self.warn("other files", f"only its Parquet files are read, and not {unread}")

    def where(self, place: int | None) -> str:
        if place is None:
            return self.label
        part = bisect.bisect_left(self._rows_before, place) - 1
        return f"{self._parts[part].path}, row {place - self._rows_before[part]}"

    def _chunks(self, labels: Sequence[int], numbers: Sequence[int], start: int) -> Chunks:
        names = [self.columns.names[column] for column in (*labels, *numbers)]
        kinds = (part.types.get(name) for part in self._parts for name in names[len(labels) :])
        if start and any(map(may_be_text, kinds)):
            start = 0
        for part, above in zip(self._parts, self._rows_before, strict=False):
            if above + part.rows <= start:
                continue
            for rows, cells in part.batches(names, max(start - above, 0), self.longest_array):
                places = above + 1 + np.arange(rows.start, rows.stop)
                typed = zip(numbers, cells[len(labels) :], strict=True)
                values = [self.number_reader.from_arrow(places, *pair) for pair in typed]
                yield above + rows.start, Chunk(places, cells[: len(labels)], values)
