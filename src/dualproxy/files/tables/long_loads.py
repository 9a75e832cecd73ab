"""Tables such as `instance,bus,pd,qd`, as batches of whole instances in any order of rows."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualproxy.files.containers.table import Chunk, Table
from dualproxy.files.tables.doubts import warn_of_unserved
from dualproxy.files.tables.elements import LOAD_QUANTITIES, OUT_OF_SERVICE, UNKNOWN
from dualproxy.files.tables.headers import Header
from dualproxy.files.tables.holders import Holders
from dualproxy.files.tables.names import NO_NAMING, Naming, Numbering, optional_naming, repetition
from dualproxy.files.tables.profiles import COLUMNS
from dualproxy.files.tables.sources import Dealer, instances_per_batch
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.instances import Instances

# The table's rows travel as one matrix, in which each of these is a row. Further values follow.
_PLACE, _HOLDER, _VALUES = range(3)


class LongColumns(NamedTuple):
    header: Header
    naming: Naming
    labels: list[int]  # the holder's kind, if there are several
    numbers: list[int]  # the holder's number, and then its values
    quantities: list[str]  # what those are


def long_columns(header: Header) -> LongColumns:
    bus, _ = header.require("bus"), header.require("pd")
    return _with_values(header, [], bus, LOAD_QUANTITIES)


def profile_columns(header: Header) -> LongColumns:
    columns = _with_values(header, [header.require("element")], header.require("id"), COLUMNS)
    if not columns.quantities:
        raise header.missing("`p_mw`, `q_mvar`, `min_p_mw` or `max_p_mw`")
    return columns


def _with_values(
    header: Header, labels: list[int], holder: int, quantities: Iterable[str]
) -> LongColumns:
    found = {name: at for name in quantities if (at := header.find(name)) is not None}
    numbers = [holder, *found.values()]
    naming = optional_naming(header, [*labels, *numbers])
    return LongColumns(header, naming, labels, numbers, list(found))


class LongLoads:
    """Instances come in the order in which they first appear."""

    def __init__(self, table: Table, columns: LongColumns, holders: Holders) -> None:
        self._table, self._columns, self._holders = table, columns, holders
        self._elements = holders.elements
        self._batch_size = instances_per_batch(max(holders.network.buses, len(self._elements)))
        # With this many rows, a batch has a repeated or an unknown holder. No more are read.
        self._too_many = 1 + self._batch_size * (
            len(self._elements) + len(self._elements.out_of_service)
        )
        # So many values can be given one without another: a bus's are all there or all lacking.
        self._optional = len(columns.quantities) if columns.labels else 1
        self._count_rows()
        if columns.naming.is_row_label and len(self.names) > 1 and self._counts.max() == 1:
            cause = "no column `instance`, and no two rows have one label"
            table.warn("one instance", f"{cause}, so all rows are of one instance")
            self._columns = columns._replace(naming=NO_NAMING)
            self._count_rows()
        self.has_names = bool(self._columns.naming.columns)
        self._warn_of_unread_columns()

    def read(self, start: int, stop: int) -> Iterator[Instances]:
        first_has = None
        for instance, rows in (self._in_order if self._is_grouped else self._regrouped)(
            start, stop
        ):
            names, places, values = self._spread(instance, rows)
            is_given = np.hstack([~np.isnan(matrix) for matrix in values[: self._optional]])
            first_has = is_given[0] if first_has is None else first_has
            self._warn_of_left_out(names, places, is_given, self.names[start], first_has)
            named = dict(zip(self._columns.quantities, values, strict=True))
            yield self._holders.instances(self._table, names, places, named)

    def _count_rows(self) -> None:
        """Finds the instances, their numbers of rows, and whether those stand together."""
        _, naming, _, values, _ = self._columns
        number = Numbering(self._table, naming)
        rows, last, is_grouped = np.zeros(0, np.int64), 0, True
        for chunk in self._table.chunks(naming.columns or values[:1], []):
            numbers = number(chunk)
            is_grouped &= bool(last <= numbers[0] and (numbers[:-1] <= numbers[1:]).all())
            last = numbers[-1]
            if len(rows) < len(number):
                rows = np.pad(rows, (0, len(number)))
            counts = np.bincount(numbers - (first := numbers.min()))
            rows[first : first + len(counts)] += counts
        if not len(number):
            raise self._table.error("the table has no rows")
        self.names, self._counts, self._is_grouped = number.names(), rows[: len(number)], is_grouped

    def _matrix(self, chunk: Chunk) -> Floats:
        holders = self._holders.numbers(self._table, chunk, self._columns.quantities)
        return np.array([chunk.places, holders, *chunk.numbers[1:]], np.float64)

    def _in_order(self, start: int, stop: int) -> Iterator[tuple[Integers, Floats]]:
        """The counts say whose each row is, so the names are not read again."""
        span = int(self._counts[:start].sum()), int(self._counts[:stop].sum())
        chunks = self._table.chunks(self._columns.labels, self._columns.numbers, *span)
        dealer = Dealer((self._matrix(chunk).T for chunk in chunks), np.concatenate)
        for first in range(start, stop, self._batch_size):
            counts = self._counts[first : min(first + self._batch_size, stop)]
            counts = np.diff(counts.cumsum().clip(max=self._too_many), prepend=0)
            yield np.repeat(first + np.arange(len(counts)), counts), dealer.take(counts.sum()).T
        dealer.finish()

    def _regrouped(self, start: int, stop: int) -> Iterator[tuple[Integers, Floats]]:
        """Rows are dealt into one scratch file for each batch."""
        _, naming, labels, numbers, _ = self._columns
        number, fields = Numbering(self._table, naming), 2 + len(numbers)
        firsts = range(start, stop, self._batch_size)
        with tempfile.TemporaryDirectory(prefix="dualproxy-") as folder:
            for chunk in self._table.chunks([*naming.columns, *labels], numbers):
                rows = np.vstack([instance := number(chunk), self._matrix(chunk)]).T
                rows = rows[np.argsort(instance, kind="stable")]
                parts = np.split(rows, np.searchsorted(rows[:, 0], [*firsts, stop]))[1:-1]
                for first, part in zip(firsts, parts, strict=True):
                    if len(part):
                        with Path(folder, str(first)).open("ab") as file:
                            file.write(part.tobytes())
            for first in firsts:
                stored = np.fromfile(Path(folder, str(first)), count=fields * self._too_many)
                yield stored[::fields].astype(np.int64), stored.reshape(-1, fields).T[1:]

    def _spread(self, instance: Integers, rows: Floats) -> tuple[np.ndarray, Integers, Floats]:
        """A batch's names, where each begins, and each quantity with NaN where it is left out."""
        names = self.names[instance.min() : instance.max() + 1]
        instance, count = instance - instance.min(), len(self._elements)
        width = count + len(self._elements.out_of_service)
        cells = instance * width + self._positions(rows)
        matrices = np.full((len(rows) - _VALUES, len(names) * width), np.nan)
        for matrix, values in zip(matrices, rows[_VALUES:], strict=True):
            matrix[cells] = values
        if np.count_nonzero(~np.isnan(matrices[: self._optional]).all(axis=0)) < len(cells):
            cell = np.bincount(cells).argmax()
            twice, name = rows[:, cells == cell], names[cell // width]
            whose = f"of instance {name}" if self.has_names else "(there is no column `instance`)"
            what = f"{self._elements.name(twice[_HOLDER, 0])} {whose}"
            raise repetition(self._table, what, name, twice[_PLACE, :2].astype(np.int64))
        places = np.empty(len(names))
        places[instance[::-1]] = rows[_PLACE, ::-1]
        values = np.ascontiguousarray(matrices.reshape(-1, len(names), width)[:, :, :count])
        return names, places.astype(np.int64), values

    def _positions(self, rows: Floats) -> Integers:
        """Of the rows' holders. Buses that are switched off come after the network's."""
        position = self._elements.locate(rows[_HOLDER])
        if position.min() >= 0:
            return position
        for row in rows.T[position == UNKNOWN]:
            raise self._table.error(self._elements.lacking(row[_HOLDER]), int(row[_PLACE]))
        is_off = position == OUT_OF_SERVICE
        for row in rows.T[is_off & rows[_VALUES:].any(axis=0)][:1]:
            warn_of_unserved(self._table, row[_HOLDER], f"pd {row[_VALUES]:g}", int(row[_PLACE]))
        switched_off = np.sort(self._elements.out_of_service)
        position[is_off] = len(self._elements) + np.searchsorted(
            switched_off, rows[_HOLDER, is_off]
        )
        return position

    def _warn_of_left_out(
        self, names: np.ndarray, places: Integers, is_given: Flags, first: object, first_has: Flags
    ) -> None:
        """Unless every instance lists the buses of the first, one lacks a bus that another has."""
        if not (differs := is_given != first_has).any():
            return
        row, cell = divmod(int(differs.argmax()), len(first_has))
        quantity, position = divmod(cell, len(self._elements))
        lacks, has = (names[row], first)[:: 1 if first_has[cell] else -1]
        what, noun = self._elements.name(self._elements.numbers[position]), self._elements.noun
        rule = f"{'an' if noun == 'area' else 'a'} {noun} that is left out keeps its nominal load"
        if self._columns.labels:
            what = f"{COLUMNS[self._columns.quantities[quantity]]} of {what}"
            rule = "what is left out keeps the net's value"
        cause = f"instance {lacks} lacks {what}, which instance {has} has; {rule}"
        others, last = self._counts[:-1], self._counts[-1]
        if len(others) > 1 and last < others.min() == others.max():
            plural = "buses" if noun == "bus" else f"{noun}s"
            cause += f". The last instance lists {last} {plural}, but all others {others[0]}"
            cause += "; is the file cut short?"
        self._table.warn("left out", cause, places[row])

    def _warn_of_unread_columns(self) -> None:
        header, naming, labels, numbers, _ = self._columns
        others = header.others([*naming.columns, *labels, *numbers])
        if labels:
            if others:
                self._table.warn("unread", f"not read: column {header.quoted(others)}")
            return
        if len(numbers) == 2 and others:
            cause = f"no column `qd` (the others are {header.quoted(others)})"
            self._table.warn("power factor", f"{cause}, so each bus keeps its power factor")
        numbered = [at for at in others if header.headings[at].number is not None]
        if like_loads := [at for at in numbered if header.headings[at].looks_like_loads]:
            self._table.warn("unread", f"not read: column {header.quoted(like_loads)}")
