"""Cells as numbers: text with either decimal mark, and Arrow's columns."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dualproxy.errors import InputError
from dualproxy.files.containers.origin import Origin
from dualproxy.grid.arrays import Floats, Integers

CURRENCY_SIGN = re.compile("[$£¥\u20a0-\u20c0]")
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_MIGHT_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<sign>[., '’])\d{3}((?P=sign)\d{3})*(?!(?P=sign))([.,]\d*)?"
)
_EMPTY = ("", "NA")
_OTHER_MARK = {".": ",", ",": "."}
_MOST_TEXT_BYTES = 1 << 28


class NumberReader:
    """A table has one decimal mark. A value that could be read in two ways is never passed over."""

    def __init__(
        self, origin: Origin, names: Sequence[str], decimal: str | None, separator: str
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be `.` or `,`, not {decimal!r}")
        self._origin, self._names, self._separator = origin, names, separator
        self.is_money = False  # then a number may have the sign of a currency
        self._mark, self._is_stated = decimal, decimal is not None
        self.knows_mark = self._is_stated
        self._doubt: tuple[str, int] | None = None  # the first cell that rests on a guess

    def from_text(self, places: Integers, columns: Sequence[int], cells: pa.Array) -> Floats:
        """`cells` holds one column after another, and each becomes a row of the result."""
        text = pc.utf8_trim_whitespace(cells)
        if not self.knows_mark:
            self._look_for_mark(text, places)
        values = self._all_at_once(text)
        if values is None:
            cell_list = enumerate(text.to_pylist())
            rows = len(places)
            values = np.array(
                [
                    self._value(cell, columns[at // rows], places[at % rows])
                    for at, cell in cell_list
                ]
            )
        return values.reshape(len(columns), len(places))

    def from_arrow(self, places: Integers, column: int, cells: pa.Array) -> Floats:
        """A typed column. One of lists becomes a matrix, with NaN in the rows that have none."""
        if isinstance(cells, pa.DoubleArray):
            return cells.to_numpy(zero_copy_only=False)
        if pa.types.is_dictionary(cells.type):
            cells = self._decoded(column, cells)
        kind = cells.type
        if is_list(kind):
            return self._matrix(places, column, cells)
        if is_text(kind):
            return self.from_text(places, [column], cells.cast(pa.string()))[0]
        if not pa.types.is_null(kind) and not _is_number(kind):
            raise self._origin.error(f"{self._names[column]} must hold numbers, not {kind}")
        if pa.types.is_decimal(kind):  # Arrow's direct cast is not correctly rounded
            cells = cells.cast(pa.string())
        return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)

    def finish(self) -> None:
        """Call after the last row that is read: each has had its chance to show the mark."""
        if self._doubt and not self.knows_mark:
            cell, place = self._doubt
            self._origin.warn(
                "decimal mark",
                f"`{cell}` is read as {cell.replace(',', '.')}, but its `{self._mark}` could "
                "mark thousands; state the decimal mark with --decimal",
                place,
            )

    def _look_for_mark(self, text: pa.Array, places: Integers) -> None:
        is_marked = pc.or_(pc.match_substring(text, "."), pc.match_substring(text, ","))
        marked = np.flatnonzero(is_marked.fill_null(False).to_numpy(zero_copy_only=False))
        if not marked.size:
            return
        cells = text.take(marked)
        is_doubtful = pc.match_substring_regex(cells, f"^{_MIGHT_BE_THOUSANDS.pattern}$")
        for cell in (scalar.as_py() for scalar in cells.filter(pc.invert(is_doubtful))):
            if cell.count(mark := max(".,", key=cell.rfind)) == 1:
                self._mark = self._mark or mark
                self.knows_mark = True
                return
        if self._mark is None:
            self._mark = "," if self._separator == ";" and "," in cells[0].as_py() else "."
        # Between commas, a point is a decimal point.
        if self._separator != "," and self._doubt is None and pc.any(is_doubtful).as_py():
            first = marked[pc.index(is_doubtful, True).as_py()]
            self._doubt = text[first].as_py(), places[first % len(places)]

    def _all_at_once(self, text: pa.Array) -> Floats | None:
        if self._mark == ",":
            if pc.any(pc.match_substring(text, ".")).as_py():
                return None
            text = pc.replace_substring(text, ",", ".")
        if pc.any(is_empty := pc.equal(text, "")).as_py():
            text = pc.if_else(is_empty, None, text)
        try:
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None

    def _value(self, cell: str | None, column: int, place: int) -> float:
        if cell is None or cell in _EMPTY:
            return np.nan
        mark = self._mark or "."
        text = cell.replace("\N{MINUS SIGN}", "-")
        if self.is_money:
            text = CURRENCY_SIGN.sub("", text).strip()
        grouped = _GROUPED.fullmatch(text)
        is_clear = self._is_stated or not _MIGHT_BE_THOUSANDS.fullmatch(text)
        if grouped and grouped["sign"] != mark and is_clear:
            text = text.replace(grouped["sign"], "")
        plain = text.replace(",", ".")
        if not _PLAIN.fullmatch(plain):
            raise self._origin.error(f"{self._names[column]} `{cell[:40]}` is not a number", place)
        if _OTHER_MARK[mark] in text:
            advice = "use that mark only" + ("" if self._is_stated else ", or give --decimal")
            cause = f"`{cell[:40]}` is ambiguous where the decimal mark is `{mark}`; {advice}"
            raise self._origin.error(f"{self._names[column]} {cause}", place)
        return float(plain)

    def _matrix(self, places: Integers, column: int, cells: pa.Array) -> Floats:
        lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
        is_given = lengths > 0
        width = lengths[is_given.argmax()]
        for row in np.flatnonzero(is_given & (lengths != width)):
            cause = f"has {lengths[row]} values, where earlier rows have {width}"
            raise self._origin.error(f"{self._names[column]} {cause}", places[row])
        flat = cells.flatten()
        if len(flat) and not _is_number(flat.type):
            raise self._origin.error(f"{self._names[column]} must hold lists of numbers")
        values = flat.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        if is_given.all():
            return values.reshape(len(cells), width)
        matrix = np.full((len(cells), width), np.nan)
        matrix[is_given] = values.reshape(is_given.sum(), width)
        return matrix

    def _decoded(self, column: int, cells: pa.DictionaryArray) -> pa.Array:
        if is_text(cells.type.value_type):
            lengths = pc.binary_length(cells.dictionary).take(cells.indices)
            if (pc.sum(lengths).as_py() or 0) > _MOST_TEXT_BYTES:
                raise self._origin.error(f"{self._names[column]} holds long texts, not numbers")
        return cells.dictionary_decode()


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def may_be_text(kind: pa.DataType | None) -> bool:
    return kind is None or is_text(kind) or pa.types.is_dictionary(kind)


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
