"""What every container gives: the names of its columns, and its rows in chunks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from dualproxy.errors import InputError
from dualproxy.files.containers.numbers import NumberReader
from dualproxy.files.containers.origin import Origin
from dualproxy.grid.arrays import Floats, Integers

MAX_COLUMNS = 1_000_000
TITLE_ROWS = 100  # among which a header is looked for
_CHUNK_ROWS = 100_000
_CHUNK_VALUES = 1_000_000
_FEWEST_ROWS = 32  # of very wide tables, where each column of each chunk has a fixed cost


class ColumnNames(NamedTuple):
    label: str  # where their names stand, for messages
    names: Sequence[str]
    row_labels: Sequence[int] = ()  # the columns of pandas' index
    arrays: Collection[int] = ()  # those with a list in each cell
    units: Sequence[str] = ()  # from a row under the names


class TopRow(NamedTuple):
    """One of the first rows of a text file or a sheet, any of which may be the header."""

    label: str
    cells: list[str]
    end: int  # its last line or row
    separator: str = ""


class FoundHeader(NamedTuple):
    columns: ColumnNames
    end: int
    separator: str
    score: float
    problem: InputError | None  # why it is not the header that was looked for


FindHeader = Callable[[Iterable[TopRow]], FoundHeader | None]


class Chunk(NamedTuple):
    places: Integers  # lines of a text file, or rows of any other table
    labels: list[pa.Array]
    numbers: list[Floats]  # NaN where empty; a matrix for a column of arrays


# Each chunk with the number of rows above it.
Chunks = Generator[tuple[int, Chunk], None, None]


class Table(Origin, ABC):
    """Rows under a header, which can be read any number of times."""

    def __init__(
        self, label: str, unit: str, columns: ColumnNames, decimal: str | None, separator: str = ""
    ) -> None:
        super().__init__(label, unit)
        self.columns = columns
        self.own_datasets: list[Path] = []  # its files, if the workflow wrote any of them
        self.longest_array = 0  # the most numbers that a cell has a reason to hold
        self.number_reader = NumberReader(self, columns.names, decimal, separator)

    def chunks(
        self, labels: Sequence[int], numbers: Sequence[int], start: int = 0, stop: int | None = None
    ) -> Iterator[Chunk]:
        """Rows `start` to `stop` of some columns as they are stored, and of some as numbers."""
        with closing(self._chunks(labels, numbers, start)) as chunks:
            for above, chunk in chunks:
                count = len(chunk.places)
                rows = slice(max(start - above, 0), count if stop is None else stop - above)
                if rows.start == 0 < count <= rows.stop:
                    yield chunk
                elif len(places := chunk.places[rows]):
                    yield Chunk(places, *([cells[rows] for cells in part] for part in chunk[1:]))
                if stop is not None and above + count >= stop:
                    break
            else:
                if stop is not None:
                    raise self.error("has fewer rows than when it was opened")
        if numbers:
            self.number_reader.finish()

    @abstractmethod
    def _chunks(self, labels: Sequence[int], numbers: Sequence[int], start: int) -> Chunks:
        """Rows above `start` may be skipped, unless they could decide the decimal mark."""


def rows_per_chunk(values_per_row: int) -> int:
    return min(_CHUNK_ROWS, max(_FEWEST_ROWS, _CHUNK_VALUES // max(1, values_per_row)))
