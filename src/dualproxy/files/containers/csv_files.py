"""CSV files as people and spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dualproxy.files.compressed import open_expanded
from dualproxy.files.containers.origin import Origin
from dualproxy.files.containers.table import (
    MAX_COLUMNS,
    TITLE_ROWS,
    Chunk,
    Chunks,
    FindHeader,
    Table,
    TopRow,
)
from dualproxy.files.limits import MAX_TABLE_BYTES
from dualproxy.files.spreadsheet import unprotect
from dualproxy.files.text import LEGACY_ENCODING, UNDECODABLE, encoding_of
from dualproxy.grid.arrays import Integers

_MAX_HEADER = 10_000_000  # characters
_MAX_LINE = 100_000  # characters, or this many for each column:
_MAX_CELL = 100
_BLOCK = 1 << 21  # characters that are parsed at once, or this many for each column:
_BLOCK_PER_COLUMN = 128
_SEPARATORS = ",;\t| "
_NOT_TEXT = "not text; save the table as CSV or Parquet"
_END = "\0"  # a last line of our own, which a quote that is left open takes in
_csv_reader = partial(csv.reader, skipinitialspace=True)

_Block = tuple[Integers, pa.ListArray, int]  # the rows' lines, their cells, and the next line


class CsvTable(Table):
    def __init__(self, path: Path, find_header: FindHeader, decimal: str | None) -> None:
        self._path, origin = path, Origin(str(path), "line")
        with open_expanded(path, MAX_TABLE_BYTES) as stream:
            self._encoding = encoding_of(stream)
        with self._open() as file:
            found = find_header(_top_rows(file, origin))
        if found is None:
            raise origin.error("the file is empty")
        if found.problem:
            raise found.problem
        super().__init__(origin.label, "line", found.columns, decimal, found.separator)
        self._header_end, self._separator = found.end, found.separator
        self._width = len(found.columns.names)
        self._longest_line = max(_MAX_LINE, _MAX_CELL * self._width)
        # Where each block that was read begins: the rows above it, its line, and its offset.
        self._bookmarks: set[tuple[int, int, int]] = set()

    def _chunks(self, labels: Sequence[int], numbers: Sequence[int], start: int) -> Chunks:
        nearest = max(mark for mark in [(0, 0, 0), *self._bookmarks] if mark[0] <= start)
        wanted = np.array([*labels, *numbers])[:, None]
        with self._open() as file:
            for _ in range(self._header_end):
                file.readline()
            above, line = 0, self._header_end + 1
            while True:
                if above < nearest[0] and self.number_reader.knows_mark:
                    above, line, offset = nearest
                    file.seek(offset)
                self._bookmarks.add((above, line, file.tell()))
                if not (lines := self._read_lines(file, line)):
                    return
                places, rows, line = self._split(lines, line) or self._parse(lines, line, file)
                if count := len(places):
                    self._require_even(places, rows)
                    cells = rows.values.take((wanted + rows.offsets.to_numpy()[:-1]).ravel())
                    texts = [
                        self._label(places, column, cells.slice(at * count, count))
                        for at, column in enumerate(labels)
                    ]
                    cells = cells[len(labels) * count :]
                    values = self.number_reader.from_text(places, numbers, cells)
                    yield above, Chunk(places, texts, list(values))
                above += count

    @contextmanager
    def _open(self) -> Iterator[TextIO]:
        with open_expanded(self._path, MAX_TABLE_BYTES) as stream:
            yield io.TextIOWrapper(stream, self._encoding, errors="replace")

    def _read_lines(self, file: TextIO, line: int) -> pa.Array | None:
        """The next block of them, which begins with this line."""
        text = file.read(max(_BLOCK, _BLOCK_PER_COLUMN * self._width))
        text = _plain(text + file.readline(self._longest_line + 1))
        if (at := text.find("\0")) >= 0:
            raise self.error(_NOT_TEXT, line + text.count("\n", 0, at))
        lines = pc.split_pattern(pa.array([text.removesuffix("\n")]), "\n").values
        for at in np.flatnonzero(pc.utf8_length(lines).to_numpy() > self._longest_line).tolist():
            raise self.error(f"over the limit of {self._longest_line:,} characters", line + at)
        return lines if text else None

    def _split(self, lines: pa.Array, line: int) -> _Block | None:
        """None if spaces or quotes call for a parser."""
        if self._separator == " ":
            return None
        if b'"' in lines.buffers()[-1].to_pybytes():
            cell = f'( *"[^"{self._separator}]*" *|[^"{self._separator}]*)'
            is_plain = pc.match_substring_regex(lines, f"^{cell}([{self._separator}]{cell})*$")
            if not pc.all(is_plain).as_py():
                return None
            lines = pc.replace_substring(lines, '"', "")
        is_filled = pc.not_equal(pc.ascii_ltrim(lines, f"{self._separator} \t\x1a"), "")
        rows = pc.split_pattern(lines.filter(is_filled), self._separator)
        return line + np.flatnonzero(is_filled), rows, line + len(lines)

    def _parse(self, lines: pa.Array, line: int, file: TextIO) -> _Block:
        """A quoted cell may go on in the rest of the file."""
        texts = (text + "\n" for text in lines.to_pylist())
        rest = map(_plain, iter(lambda: file.readline(self._longest_line), ""))
        reader = _csv_reader(chain(texts, rest, [_END]), delimiter=self._separator)
        places, rows = [], []
        while reader.line_num < len(lines):
            place = line + reader.line_num
            try:
                row = next(reader)
                if row and row[-1].endswith(_END):
                    row[-1] = row[-1].removesuffix(_END).rstrip()
                    if "\n" in row[-1]:  # on the last line, it would hide no rows
                        raise csv.Error
            except csv.Error:
                raise self.error("a quote is opened and never closed", place) from None
            if "".join(row).strip(" \t\x1a"):
                places.append(place)
                rows.append(row)
        return np.array(places), pa.array(rows, pa.list_(pa.string())), line + reader.line_num

    def _require_even(self, places: Integers, rows: pa.ListArray) -> None:
        """A row may have cells to spare, if they are empty."""
        widths = rows.value_lengths().to_numpy()
        is_uneven = widths < self._width
        if widths.max() > self._width:
            spare = pc.binary_join(pc.list_slice(rows, self._width, int(widths.max())), "")
            is_uneven |= pc.utf8_length(pc.utf8_trim_whitespace(spare)).to_numpy() > 0
        for row in np.flatnonzero(is_uneven):
            advice = "is the file cut short, or is a decimal comma not quoted?"
            cause = f"{widths[row]} values under a header of {self._width}"
            raise self.error(f"{cause}; {advice}", places[row])

    def _label(self, places: Integers, column: int, cells: pa.Array) -> pa.Array:
        encoded = pc.utf8_trim_whitespace(cells).dictionary_encode()
        texts = encoded.dictionary.to_pylist()
        for code, text in enumerate(texts):
            if UNDECODABLE in text:
                place = places[pc.index(encoded.indices, code).as_py()]
                name = self.columns.names[column] or "instance"
                raise self.error(f"{name} is not readable; save as UTF-8", place)
            if self._encoding == LEGACY_ENCODING and not text.isascii():
                self.warn("encoding", "not UTF-8, so its instance names are read as Windows-1252")
        names = [unprotect(unicodedata.normalize("NFC", text)) for text in texts]
        return pa.DictionaryArray.from_arrays(encoded.indices, pa.array(names, pa.string()))


def _top_rows(file: TextIO, origin: Origin) -> Iterator[TopRow]:
    """Each of the first lines, with each separator that it could have."""
    lines: list[str] = []
    while len(lines) < TITLE_ROWS and (len(lines) < 2 or sum(map(len, lines)) < _MAX_HEADER // 10):
        lines.append(line := _plain(file.readline(_MAX_HEADER)))
        if "\0" in line:
            raise origin.error(_NOT_TEXT, len(lines))
        if len(line) == _MAX_HEADER or max(map(line.count, _SEPARATORS)) > MAX_COLUMNS:
            limits = f"{_MAX_HEADER:,} characters or {MAX_COLUMNS:,} columns"
            raise origin.error(f"over the limit of {limits}", len(lines))
    for above, line in enumerate(lines):
        for separator in _SEPARATORS:
            if separator == "," or separator in line:
                reader = _csv_reader(lines[above:], delimiter=separator)
                with suppress(csv.Error):  # one huge cell: this is not the separator
                    cells = next(reader)
                    yield TopRow(origin.where(above + 1), cells, above + reader.line_num, separator)


def _plain(text: str) -> str:
    if text.isascii():
        return text
    return re.sub("(?m)^\ufeff+", "", text.replace("\xa0", " ").replace("\u202f", " "))
