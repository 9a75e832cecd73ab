"""Frames, arrays and tensors. None of their libraries is imported here."""

import json
import re
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pyarrow as pa
from narwhals.dependencies import is_pandas_like_dataframe, is_pandas_like_series
from numpy.typing import ArrayLike

from dualproxy.errors import InputError
from dualproxy.files.containers.numbers import is_list, may_be_text
from dualproxy.files.containers.table import Chunk, Chunks, ColumnNames, Table, rows_per_chunk
from dualproxy.grid.arrays import Floats

# pandas counts these periods from 1970, as NumPy does. Its older releases have the capitals.
_PERIODS = {
    **{"s": "s", "S": "s", "min": "m", "T": "m", "h": "h", "H": "h"},
    **{"D": "D", "M": "M", "Y-DEC": "Y", "A-DEC": "Y"},
}


class Column(NamedTuple):
    name: str
    cells: Any  # an Arrow array; or numbers in NumPy, as a matrix for a column of arrays
    is_row_label: bool = False


class MemoryTable(Table):
    """Places count from 0, as in Python."""

    def __init__(self, label: str, columns: Sequence[Column], decimal: str | None) -> None:
        names = [column.name for column in columns]
        index = [at for at, column in enumerate(columns) if column.is_row_label]
        arrays = {at for at, column in enumerate(columns) if _holds_arrays(column.cells)}
        super().__init__(label, "position", ColumnNames(label, names, index, arrays), decimal)
        self._columns = columns
        self._first_read: Column | None = None  # all that are read later must be as long

    def _chunks(self, labels: Sequence[int], numbers: Sequence[int], start: int) -> Chunks:
        columns = [self._columns[at] for at in (*labels, *numbers)]
        first = self._first_read = self._first_read or columns[0]
        count = len(first.cells)
        for other in columns:
            if len(other.cells) != count:
                raise self.error(
                    f"{first.name} and {other.name} must have the same number of rows, "
                    f"not {count} and {len(other.cells)}"
                )
        typed = [cells for _, cells, _ in columns[len(labels) :] if isinstance(cells, pa.Array)]
        has_text, size = (
            any(may_be_text(cells.type) for cells in typed),
            rows_per_chunk(len(columns)),
        )
        for above in range(0 if has_text else start, count, size):
            places = np.arange(above, min(above + size, count))
            cells = [column.cells[above : above + size] for column in columns]
            values = [
                self.number_reader.from_arrow(places, at, part)
                if isinstance(part, pa.Array)
                else part
                for at, part in zip(numbers, cells[len(labels) :], strict=True)
            ]
            # A matrix is asked for as a label only to count its rows.
            stored = [
                pa.nulls(len(places)) if _holds_arrays(part) else arrow_column(part)
                for part in cells[: len(labels)]
            ]
            yield above, Chunk(places, stored, values)


def is_frame(value: object) -> bool:
    """Of pandas, polars, Arrow or any other library that narwhals knows, lazy or not."""
    if is_pandas_like_dataframe(value) or isinstance(value, pa.Table):
        return True
    return isinstance(nw.from_native(value, pass_through=True), nw.DataFrame | nw.LazyFrame)


def has_index(value: object) -> bool:
    return is_pandas_like_dataframe(value) or is_pandas_like_series(value)


def is_tensor(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def is_count(labels: ArrayLike) -> bool:
    """Whether these labels are only 0, 1, 2, ..., as arrays and pandas have by default."""
    names = np.asarray(labels)
    return names.dtype.kind in "iu" and np.array_equal(names, np.arange(len(names)))


def frame_columns(frame: Any) -> list[Column]:
    """The levels of its index, unless that only counts the rows, and then its own columns."""
    if not has_index(frame):
        table = frame if isinstance(frame, pa.Table) else _collected(frame).to_arrow()
        return list(map(column_of, table.column_names, table.columns))
    columns = [column_of(label_text(label), cells) for label, cells in frame.items()]
    if frame.index.name is None and is_count(frame.index):
        return columns
    own = {column.name for column in columns}
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    index = [Column(label_text(level.name), arrow_column(level), True) for level in levels]
    return [level for level in index if level.name not in own] + columns


def column_labels(values: Any) -> list[str] | None:
    """Of a frame, unless they only count its columns."""
    if not is_frame(values):
        return None
    if has_index(values):
        return None if is_count(values.columns) else list(map(label_text, values.columns))
    labels = nw.from_native(values).collect_schema().names()
    return None if labels == [f"column_{at}" for at in range(len(labels))] else labels


def label_text(label: Any) -> str:
    if isinstance(label, tuple):
        return " ".join(map(label_text, label)).strip()
    return "" if label is None else str(label)


def column_of(name: str, values: Any) -> Column:
    if getattr(values, "ndim", 1) > 1:
        if tuple(values.shape[1:]) != (1,) or is_frame(values):
            return Column(name, pa.nulls(len(values)))  # a matrix of no quantity that is read
        values = values[:, 0]
    if is_tensor(values) and values.is_floating_point():
        return Column(name, np.atleast_1d(float_array(name, values)))
    try:
        return Column(name, arrow_column(values))
    except TypeError:  # a note among the arrays, which nothing will read
        return Column(name, pa.array([str(values)]))


def arrow_column(values: Any) -> pa.Array:
    """Any column of values. What has no one type becomes text."""
    values = values.detach().cpu().numpy() if is_tensor(values) else values
    values = [values] if np.isscalar(values) else values
    values = values.reshape(1) if getattr(values, "ndim", 1) == 0 else values
    try:
        is_arrow = isinstance(values, pa.Array | pa.ChunkedArray)
        column = values if is_arrow else pa.array(values, from_pandas=True)
        column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        if isinstance(column.type, pa.BaseExtensionType):
            column = period_times(column, pa.field("", column.type))
    except (pa.ArrowException, OverflowError, TypeError):
        column = None
    if column is None:
        return pa.array([None if cell is None else str(cell) for cell in values], pa.string())
    return column


def period_times(cells: pa.Array, field: pa.Field) -> pa.Array | None:
    """pandas' periods, which are stored as counts, as times. None if that cannot be done."""
    notes = json.loads((field.metadata or {}).get(b"ARROW:extension:metadata", "{}"))
    frequency = getattr(field.type, "freq", notes.get("freq", ""))
    if (unit := _PERIODS.get(re.sub(r"^\d+", "", frequency))) is None:
        return None
    counts = getattr(cells, "storage", cells)
    times = counts.fill_null(0).to_numpy().astype(f"datetime64[{unit}]")
    is_empty = counts.is_null().to_numpy(zero_copy_only=False)
    return pa.array(times.astype(str if unit.isupper() else "datetime64[s]"), mask=is_empty)


def float_array(name: str, values: Any) -> Floats:
    """In float64 on the CPU, with NaN for what is missing."""
    try:
        array = np.asanyarray(_for_numpy(values))
        if array.dtype.kind in "cmM":
            raise TypeError(array.dtype)
        return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{name} must be an array of real numbers, with rows of one length; "
            f"this {type(values).__name__} is not"
        ) from error


def _for_numpy(values: Any) -> Any:
    if is_tensor(values):
        tensor = values.detach().cpu()
        return (tensor if tensor.is_complex() else tensor.double()).numpy(force=True)
    if has_index(values):
        return values.to_numpy(np.float64, na_value=np.nan)
    if isinstance(values, list | tuple) and "torch" in sys.modules:
        return [_for_numpy(value) for value in values]
    return _collected(values).to_numpy() if hasattr(values, "columns") else values


def _collected(frame: Any) -> nw.DataFrame[Any]:
    wrapped = nw.from_native(frame)
    return wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped


def _holds_arrays(cells: Any) -> bool:
    return is_list(cells.type) if isinstance(cells, pa.Array) else cells.ndim == 2
