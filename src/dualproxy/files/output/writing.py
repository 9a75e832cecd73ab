"""Results, streamed to CSV or Parquet, or printed."""

import csv
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.atomic import atomic_path
from dualproxy.files.output.printing import full_text, print_table
from dualproxy.files.spreadsheet import protect
from dualproxy.files.tables.elements import QUANTITIES, elements_of
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network

Columns = Mapping[str, NDArray[Any]]

PRINTED = "-"  # in place of a path: standard output
# Rows wait until there are this many, or this many values, since each table has a cost by column.
_GROUP_ROWS, _TABLE_VALUES = 1024, 250_000
# Parquet's groups are larger: its writer and its readers hold a record of each group's columns.
_GROUP_VALUES = 8_000_000


def ending_problem(path: Path, endings: tuple[str, ...]) -> str | None:
    is_right = path.suffix.lower() in endings
    return None if is_right else f"{path}: the name must end in {' or '.join(endings)}"


def require_writable(path: Path, others: Iterable[object]) -> None:
    """It must be none of the `others`, of which only paths count."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder")
    if any(_is_same_file(path, other) for other in others if isinstance(other, str | os.PathLike)):
        raise InputError(f"{path}: is also an input or another output, and would be overwritten")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise type(error)(error.errno, f"cannot be written: {error.strerror}", str(path)) from None


def _is_same_file(path: Path, other: str | os.PathLike[str]) -> bool:
    """Also under another name, as where the file system ignores case."""
    try:
        return os.path.samefile(path, other)
    except OSError:
        return os.path.realpath(path) == os.path.realpath(other)


def dispatch_columns(network: Network, dispatches: Dispatches) -> dict[str, NDArray[Any]]:
    """`pg_<g>`, `qg_<g>`, `vm_<bus>`, `va_<bus>` and the DC lines' columns, as far as given."""
    return _wide_columns(network, dispatches.arrays)


def load_columns(network: Network, loads: Loads) -> dict[str, NDArray[Any]]:
    """`pd_<bus>` and `qd_<bus>` for every bus."""
    return _wide_columns(network, {"pd": loads.pd, "qd": loads.qd})


def _wide_columns(network: Network, arrays: Columns) -> dict[str, NDArray[Any]]:
    return {
        f"{quantity}_{number}": arrays[quantity][:, position]
        for quantity, kind in QUANTITIES.items()
        if quantity in arrays
        for position, number in enumerate(elements_of(network, kind).numbers)
    }


def write_results(path: str | Path, batches: Iterable[Columns]) -> None:
    """Nothing is written or printed unless every batch arrives."""
    with results_writer(path) as write:
        for columns in batches:
            write(columns)


@contextmanager
def results_writer(path: str | Path | None) -> Iterator[Callable[[Columns], None]]:
    """Yields a function that appends rows, to a file, to `PRINTED`, or without a path to nowhere.

    They appear only if the block ends without an error.
    """
    if path is None:
        yield lambda _: None
    elif path == PRINTED:
        tables: list[pa.Table] = []
        yield lambda columns: tables.append(_table(columns))
        print_table(pa.concat_tables(tables).to_pydict(), is_for_person=sys.stdout.isatty())
        sys.stdout.flush()
    else:
        with _file_writer(Path(path)) as write:
            yield write


@contextmanager
def _file_writer(path: Path) -> Iterator[Callable[[Columns], None]]:
    open_file = _parquet_file if path.suffix.lower() == ".parquet" else _csv_file
    with atomic_path(path) as scratch, ExitStack() as opened:
        append: Callable[[pa.Table], None] | None = None
        waiting: list[Columns] = []

        def flush() -> None:
            nonlocal append
            table = _table(
                {name: np.concatenate([w[name] for w in waiting]) for name in waiting[0]}
            )
            append = append or opened.enter_context(open_file(scratch, table.schema))
            append(table)
            waiting.clear()

        def write(columns: Columns) -> None:
            waiting.append(columns)
            rows = sum(len(batch["instance"]) for batch in waiting)
            if rows >= _GROUP_ROWS or rows * len(columns) >= _TABLE_VALUES:
                flush()

        yield write
        if waiting:
            flush()


def _table(columns: Columns) -> pa.Table:
    return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})


@contextmanager
def _parquet_file(path: Path, schema: pa.Schema) -> Iterator[Callable[[pa.Table], None]]:
    # Dictionaries of numbers that never repeat only cost the reader time and memory.
    texts = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(path, schema, use_dictionary=texts, write_statistics=texts) as writer:
        group: list[pa.Table] = []

        def append(table: pa.Table) -> None:
            group[:] = [pa.concat_tables([*group, table]).combine_chunks()]
            if len(group[0]) >= min(_GROUP_ROWS, _GROUP_VALUES / len(schema)):
                writer.write_table(group.pop())

        yield append
        if group:
            writer.write_table(group.pop())


@contextmanager
def _csv_file(path: Path, schema: pa.Schema) -> Iterator[Callable[[pa.Table], None]]:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(schema.names)
        yield lambda table: writer.writerows(
            [protect(name), *rest] for name, *rest in _text_rows(table)
        )


def _text_rows(table: pa.Table) -> Iterator[list[str]]:
    for row in zip(*(column.to_pylist() for column in table.columns), strict=True):
        yield list(map(full_text, row))
