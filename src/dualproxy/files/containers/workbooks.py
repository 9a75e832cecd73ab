"""Excel workbooks. openpyxl parses them."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa
from openpyxl.worksheet.formula import ArrayFormula, DataTableFormula

from dualproxy.errors import InputError
from dualproxy.files.containers.table import (
    TITLE_ROWS,
    Chunk,
    Chunks,
    FindHeader,
    Table,
    TopRow,
    rows_per_chunk,
)
from dualproxy.grid.arrays import Floats, Integers

_MOST_ROWS = 1 << 20  # of an Excel sheet
_OBJECT_SIZE = 10  # a cell as a Python object, in numbers
# Times that are filled down a column drift by some milliseconds.
_DRIFT = timedelta(milliseconds=10)

_Cells = tuple[Any, ...]


class SheetTable(Table):
    """The first visible sheet that has the header that is looked for."""

    def __init__(self, path: Path, find_header: FindHeader, decimal: str | None) -> None:
        self._path = path
        with self._open(computed=True) as book:
            searched = {
                sheet.title: find_header(self._top_rows(sheet))
                for sheet in book.worksheets
                if sheet.sheet_state == "visible"
            }
        sheets = {title: found for title, found in searched.items() if found}
        if not sheets:
            raise InputError(f"{path}: the workbook is empty")
        usable = [title for title, found in sheets.items() if not found.problem]
        self._sheet = usable[0] if usable else max(sheets, key=lambda title: sheets[title].score)
        found = sheets[self._sheet]
        if found.problem:
            raise found.problem
        super().__init__(f"{path}, sheet {self._sheet}", "row", found.columns, decimal)
        self._header_row = found.end
        if len(usable) > 1:
            self.warn("sheets", f"only sheet {usable[0]} is read, and not {', '.join(usable[1:])}")

    def _chunks(self, labels: Sequence[int], numbers: Sequence[int], start: int) -> Chunks:
        size, above = rows_per_chunk(_OBJECT_SIZE * len(self.columns.names)), 0
        with closing(self._rows()) as numbered_rows:
            while chunk := list(itertools.islice(numbered_rows, size)):
                places = np.array([place for place, _ in chunk])
                columns = list(zip(*(row for _, row in chunk), strict=True))
                texts = [pa.array(map(_text, columns[column]), pa.string()) for column in labels]
                values = [self._column(places, column, columns[column]) for column in numbers]
                yield above, Chunk(places, texts, values)
                above += len(places)

    @contextmanager
    def _open(self, computed: bool) -> Iterator[Any]:
        """With `computed`, a formula's cell has the value that was saved with it."""
        with self._path.open("rb") as file:
            with self._naming_damage(), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions, which are not used
                book = openpyxl.load_workbook(
                    file, read_only=True, data_only=computed, keep_links=False
                )
            with closing(book):
                yield book

    @contextmanager
    def _naming_damage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # openpyxl has no error class of its own for a bad file
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"{self._path}: a damaged workbook ({cause})") from error

    def _cells(self, sheet: Any, width: int | None = None) -> Iterator[_Cells]:
        sheet.reset_dimensions()  # some writers state too few rows
        with self._naming_damage():
            yield from sheet.iter_rows(max_col=width, values_only=True)

    def _top_rows(self, sheet: Any) -> Iterator[TopRow]:
        for place, row in enumerate(itertools.islice(self._cells(sheet), TITLE_ROWS), 1):
            label = f"{self._path}, sheet {sheet.title}, row {place}"
            yield TopRow(label, [_text(cell) for cell in row], place)

    def _rows(self) -> Any:
        """Numbered rows with values. A formula that was never computed stays, as its text."""
        width = len(self.columns.names)
        with ExitStack() as books:

            def sheet_rows(computed: bool) -> Iterator[tuple[int, _Cells]]:
                book = books.enter_context(self._open(computed))
                yield from enumerate(self._cells(book[self._sheet], width), 1)

            computed_rows = sheet_rows(computed=True)
            for place, row in itertools.islice(sheet_rows(False), self._header_row, None):
                if place > _MOST_ROWS:
                    raise self.error(f"over the limit of {_MOST_ROWS:,} rows")
                if any(map(_is_formula, row)):
                    values = next(values for at, values in computed_rows if at == place)
                    row = tuple(
                        cell if value is None else value
                        for cell, value in zip(row, values, strict=True)
                    )
                if any(map(_text, row)):
                    yield place, row

    def _column(self, places: Integers, column: int, cells: _Cells) -> Floats:
        is_number = np.array([type(cell) in (int, float) for cell in cells])
        values = np.full(len(cells), np.nan)
        values[is_number] = list(itertools.compress(cells, is_number))
        others = list(itertools.compress(cells, ~is_number))
        for place, cell in zip(places[~is_number], others, strict=True):
            if _is_formula(cell):
                raise self.error(
                    f"{self.columns.names[column]} is a formula with no saved value; "
                    "open the workbook in a spreadsheet, and save it",
                    place,
                )
        if others:
            texts = pa.array(map(_text, others), pa.string())
            values[~is_number] = self.number_reader.from_text(places[~is_number], [column], texts)[
                0
            ]
        return values


def _is_formula(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.startswith("=")
    return isinstance(cell, ArrayFormula | DataTableFormula)


def _text(cell: Any) -> str:
    if isinstance(cell, datetime) and (cell + _DRIFT).microsecond <= 2 * _DRIFT.microseconds:
        cell = (cell + _DRIFT).replace(microsecond=0)
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell).replace("\xa0", " ").strip()
