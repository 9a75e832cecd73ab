"""One table from whatever a user has, with its header found below any title."""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from dualproxy.errors import InputError
from dualproxy.files.containers.memory import MemoryTable, frame_columns, is_frame
from dualproxy.files.containers.opening import open_file
from dualproxy.files.containers.origin import Origin
from dualproxy.files.containers.table import ColumnNames, FoundHeader, Table, TopRow
from dualproxy.files.tables.headers import NAMING, Header, are_units
from dualproxy.files.tables.mappings import mapping_columns

_SCORED = 100  # cells of a row
_NUMBER = re.compile(r"\s*[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?\s*")

# Raises InputError unless the header is that of the kind of table that is being read.
Recogniser = Callable[[Header], object]


def is_table(given: object) -> bool:
    return isinstance(given, str | os.PathLike | Mapping) or is_frame(given)


def open_table(
    given: Any, name: str, recognise: Recogniser, decimal: str | None
) -> tuple[Table, Header]:
    """`name` stands for a table in memory in messages."""
    if isinstance(given, str | os.PathLike):
        name = str(Path(given))
        given = open_file(Path(given), partial(_find_header, recognise), decimal)
    if isinstance(given, Mapping):
        given = MemoryTable(name, mapping_columns(Origin(name), given), decimal)
    elif is_frame(given):
        given = MemoryTable(name, frame_columns(given), decimal)
    elif not isinstance(given, Table):
        expected = "a path, a frame or a mapping of columns"
        raise InputError(f"{name} must be {expected}, not {type(given).__name__}")
    return given, Header(given.columns)


def _find_header(recognise: Recogniser, top_rows: Iterable[TopRow]) -> FoundHeader | None:
    """The first of the likeliest. If none is recognised, its problem says what is lacking."""
    rows = [row for row in top_rows if any(map(str.strip, row.cells))]
    widest_above: dict[str, int] = {}
    found = []
    for at, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell.strip()]
        above = widest_above.get(row.separator, 0)
        widest_above[row.separator] = max(above, len(filled))
        # A row of numbers is a header of bus numbers only at the very top of its table.
        if not (above >= max(2, len(filled) - 1) and _are_mostly_numbers(filled)):
            below = (r for r in rows[at:] if r.separator == row.separator and r.end > row.end)
            found.append(_judge(row, next(below, None), recognise))
    return max(found, key=lambda header: (header.problem is None, header.score), default=None)


def _judge(row: TopRow, below: TopRow | None, recognise: Recogniser) -> FoundHeader:
    names = [cell.strip() for cell in row.cells]
    while not names[-1]:
        names.pop()
    unnamed = len(list(itertools.takewhile(lambda name: not name, names)))
    columns, end, problem = ColumnNames(row.label, names, range(unnamed)), row.end, None
    if below and not any(map(_NUMBER.fullmatch, below.cells)) and are_units(names, below.cells):
        columns, end = columns._replace(units=below.cells), below.end
    header = Header(columns)
    try:
        recognise(header)
        if _are_mostly_numbers(names) and _NUMBER.fullmatch(names[0]):
            raise header.missing("`instance`")
    except InputError as error:
        problem = error
    return FoundHeader(columns, end, row.separator, _score(header, row.separator == " "), problem)


def _are_mostly_numbers(cells: list[str]) -> bool:
    scored = cells[:_SCORED]
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in scored) >= len(scored)


def _score(header: Header, is_prose: bool) -> float:
    """Known names count for a header. Between spaces, other words count against it."""
    scored = header.headings[:_SCORED]
    words = [heading for heading in scored if heading.word]
    known = sum(bool(word.key in NAMING or word.role or word.quantity) for word in words)
    has_bare_numbers = any(heading.quantity and not heading.word for heading in scored)
    return known + 0.5 * has_bare_numbers - is_prose * (len(words) - known)
