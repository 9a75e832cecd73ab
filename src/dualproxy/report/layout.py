"""A table for people to read, before it is written as Markdown or LaTeX."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

Row = dict[str, Any]

MAX_COLUMNS = 12
MAX_ROWS = 36  # with a title and notes, these fill a page


class ReportColumn(NamedTuple):
    key: str  # of the rows
    label: str
    digits: Callable[[Any], str] | None = None  # from display.py; None for text
    group: str = ""  # a heading over neighbours that share it
    best: Callable[[list[Any]], Any] | None = None  # `min` or `max`: marks each system's best
    once: bool = False  # the same in all of a system's rows, and so shown in the first


class Cell(NamedTuple):
    text: str
    is_best: bool = False


Block = list[list[Cell]]  # the rows of one system


class Page(NamedTuple):
    title: str
    columns: list[ReportColumn]
    blocks: list[Block]
    notes: Sequence[str]

    def groups(self) -> list[tuple[str, int]]:
        """Each heading, empty ones too, with the number of columns that it spans."""
        runs = groupby(column.group for column in self.columns)
        return [(heading, len(list(members))) for heading, members in runs]

    def texts(self, place: int) -> list[str]:
        """All that stands in one column."""
        return [row[place].text for block in self.blocks for row in block]


class ReportTable(NamedTuple):
    """`rows` are in the order of their `system`. A column without a value is left out."""

    title: str
    columns: Sequence[ReportColumn]
    rows: Sequence[Row]
    notes: Sequence[str] = ()

    def pages(self) -> list[Page]:
        """None if there are no rows, and several if there are many. No system is split."""
        columns = [
            column
            for column in self.columns
            if any(row.get(column.key) is not None for row in self.rows)
        ]
        if len(columns) > MAX_COLUMNS:
            raise ValueError(f"{self.title}: {len(columns)} columns fit no page")
        pages: list[Page] = []
        for _, rows in groupby(self.rows, lambda row: row["system"]):
            block = _block(columns, list(rows))
            if not pages or sum(map(len, pages[-1].blocks)) + len(block) > MAX_ROWS:
                title = f"{self.title} (continued)" if pages else self.title
                pages.append(Page(title, columns, [], self.notes))
            pages[-1].blocks.append(block)
        return pages


SYSTEM = ReportColumn("system", "System", once=True)


def _block(columns: list[ReportColumn], rows: list[Row]) -> Block:
    by_column = [_cells(column, [row.get(column.key) for row in rows]) for column in columns]
    return [list(row) for row in zip(*by_column, strict=True)]


def _cells(column: ReportColumn, values: list[Any]) -> list[Cell]:
    if column.once:
        values = [values[0], *[None] * (len(values) - 1)]
    write = column.digits or str
    texts = ["" if value is None else write(value) for value in values]
    rivals = [value for value in values if value is not None]
    # Values that read the same are marked alike.
    best = write(column.best(rivals)) if column.best and len(rivals) > 1 else None
    return [Cell(text, text == best) for text in texts]
