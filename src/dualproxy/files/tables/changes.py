"""Tables that change the grids of instances, and the one of generators' data."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.files.containers.table import Chunk
from dualproxy.files.tables.elements import OUT_OF_SERVICE, UNKNOWN, elements_of
from dualproxy.files.tables.headers import Header
from dualproxy.files.tables.matching import NameIndex, first_alike, not_among
from dualproxy.files.tables.names import (
    Naming,
    Numbering,
    joined_names,
    optional_naming,
    repetition,
)
from dualproxy.files.tables.opening import open_table
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

MAX_ROWS = 20_000_000  # these tables are held in memory
_LIMITS = ("pmin", "pmax", "qmin", "qmax")
_COEFFICIENTS = {"c0": "cost_intercept", "c1": "cost_slope", "c2": "cost_quadratic"}


class ChangeColumns(NamedTuple):
    naming: Naming
    labels: list[int]
    numbers: dict[str, int]


class Entries(NamedTuple):
    places: Integers
    instance: Integers
    position: Integers  # of the element in the network; negative if the row changes nothing
    values: Floats

    def take(self, rows: Any) -> "Entries":
        return Entries(*(field[rows] for field in self))


class ChangeTable(ABC):
    """`names` are the instances that it mentions, as they first appear.

    A table that has no column for them mentions none, and holds for every instance.
    """

    def __init__(self, given: Any, name: str, network: Network, decimal: str | None) -> None:
        self._network = network
        self.table, self._header = open_table(given, name, self._find_columns, decimal)
        self._columns = naming, labels, numbers = self._find_columns(self._header)
        if naming.is_row_label:
            self.table.warn(
                "labels", "no column `instance`, so the rows' labels name the instances"
            )
        none = np.zeros(0, np.int64)
        parts = [Entries(none, none, none, np.zeros((0, max(1, len(numbers) - 1))))]
        number, count = Numbering(self.table, naming), 0
        for chunk in self.table.chunks([*naming.columns, *labels], list(numbers.values())):
            if (count := count + len(chunk.places)) > MAX_ROWS:
                raise self.table.error(f"over the limit of {MAX_ROWS:,} rows")
            instance, (rows, positions, values) = number(chunk), self._read(chunk)
            parts.append(Entries(chunk.places[rows], instance[rows], positions, values))
        if not count:
            self.table.warn("empty", "the table has no rows, so it changes nothing")
        self.names = number.names()[: None if naming.columns else 0]
        self._entries = Entries(*map(np.concatenate, zip(*parts, strict=True)))

    def match(self, names: NDArray[Any], order: Integers | None) -> None:
        """Call once. The batches will hold these instances, or those at the positions `order`."""
        entries, self._order = self._entries, order
        if self._columns.naming.columns:
            instance = NameIndex(names, self.table).positions(self.names)[entries.instance]
            for row in np.flatnonzero(instance < 0):
                name = self.names[entries.instance[row]]
                raise self.table.error(not_among(name, names), entries.places[row])
            entries = entries._replace(instance=instance)
        else:
            self._order = np.broadcast_to(0, len(names if order is None else order))
        entries = entries.take(entries.position >= 0)
        self._survey(entries, names)
        self._entries = entries.take(np.argsort(entries.instance, kind="stable"))

    def applied(self, batch: Instances, start: int) -> Instances:
        """The batch that begins at this position, with the table's changes on top of its own."""
        entries, stop = self._entries, start + len(batch)
        if self._order is None:
            here = entries.take(slice(*np.searchsorted(entries.instance, [start, stop])))
            here = here._replace(instance=here.instance - start)
        else:
            wanted = self._order[start:stop]
            first, end = np.searchsorted(entries.instance, [wanted, wanted + 1])
            row = np.repeat(np.arange(len(batch)), end - first)
            skipped = end - np.cumsum(end - first)
            here = entries.take(np.arange(len(row)) + skipped[row])._replace(instance=row)
        return replace(batch, changes={**batch.changes, **self._changes(here, batch)})

    def _locate(self, kind: str, numbers: Floats, places: Integers) -> Integers:
        elements = elements_of(self._network, kind)
        self._require(places, np.isfinite(numbers), f"the {elements.noun} has no number")
        positions = elements.locate(numbers)
        for row in np.flatnonzero(positions == UNKNOWN):
            raise self.table.error(elements.lacking(numbers[row]), places[row])
        return positions

    def _require(self, places: Integers, holds: Flags, cause: str) -> None:
        for place in places[~holds]:
            raise self.table.error(cause, place)

    @abstractmethod
    def _find_columns(self, header: Header) -> ChangeColumns: ...

    @abstractmethod
    def _read(self, chunk: Chunk) -> tuple[Integers, Integers, Floats]:
        """Each change's row in the chunk, its element and its values."""

    @abstractmethod
    def _survey(self, entries: Entries, names: NDArray[Any]) -> None:
        """A look at the whole table, once its rows have their instances."""

    @abstractmethod
    def _changes(self, entries: Entries, batch: Instances) -> dict[str, NDArray[Any]]: ...


class GeneratorTable(ChangeTable):
    """`instance,gen` and any limits and cost coefficients, in MATPOWER's units."""

    def _find_columns(self, header: Header) -> ChangeColumns:
        numbers = {"gen": header.require("gen")}
        for name in (*_LIMITS, *_COEFFICIENTS):
            if (column := header.find(name)) is not None:
                numbers[name] = column
        if len(numbers) == 1:
            raise header.missing("`pmin`, `pmax`, `qmin`, `qmax`, `c0`, `c1` or `c2`")
        return ChangeColumns(optional_naming(header, numbers.values()), [], numbers)

    def _read(self, chunk: Chunk) -> tuple[Integers, Integers, Floats]:
        numbers, *values = chunk.numbers
        positions = self._locate("generators", numbers, chunk.places)
        for row in np.flatnonzero(positions == OUT_OF_SERVICE)[:1]:
            cause = f"generator {numbers[row]:.0f} is out of service in the case, and stays so"
            self.table.warn("out of service", cause, chunk.places[row])
        for name, column in self._named(values).items():
            if name in _COEFFICIENTS:
                self._require(chunk.places, ~np.isinf(column), f"{name} is not finite")
            if name == "c2":
                self._require(chunk.places, ~(column < 0), "c2 is negative: the cost is non-convex")
        return np.arange(len(positions)), positions, np.column_stack(values)

    def _named(self, columns: Sequence[Floats] | Floats) -> dict[str, Floats]:
        return dict(zip(list(self._columns.numbers)[1:], columns, strict=True))

    def _survey(self, entries: Entries, names: NDArray[Any]) -> None:
        naming, _, numbers = self._columns
        if unread := self._header.others([*naming.columns, *numbers.values()]):
            self.table.warn("unread", f"not read: column {self._header.quoted(unread)}")
        if pair := first_alike(entries.instance * self._network.generators + entries.position):
            places, (instance, _), (position, _), _ = entries.take(list(pair))
            whose = f" of instance {names[instance]}" * bool(naming.columns)
            what = f"generator {self._network.gen_row[position]}{whose}"
            raise repetition(self.table, what, names[instance], places)

    def _changes(self, entries: Entries, batch: Instances) -> dict[str, NDArray[Any]]:
        given, base = self._named(entries.values.T), self._network.base_mva
        cells, changes = (entries.instance, entries.position), dict[str, Floats]()

        def current(name: str) -> Floats:
            usual = getattr(self._network, name)
            whole = np.broadcast_to(usual, (len(batch), *usual.shape))
            return changes.get(name, batch.changes.get(name, whole))

        count = sum(~np.isnan(given[name]) for name in _COEFFICIENTS if name in given)
        slopes = current("cost_slope")[cells]
        self._require(
            entries.places,
            (slopes[:, 0] == slopes[:, -1]) | (count == 0) | (count == len(_COEFFICIENTS)),
            "this generator's cost is piecewise linear; give all of c0, c1 and c2 to replace it",
        )
        for column, values in given.items():
            scaled = {"c0": values, "c1": values * base, "c2": values * base * base}
            values, name = scaled.get(column, values / base), _COEFFICIENTS.get(column, column)
            changes[name], is_given = np.array(current(name)), ~np.isnan(values)
            # A cost has a last axis of lines, and a polynomial is the same line throughout.
            values = values[is_given, None] if changes[name].ndim > 2 else values[is_given]
            changes[name][entries.instance[is_given], entries.position[is_given]] = values
        for least, most in (("pmin", "pmax"), ("qmin", "qmax")):
            low, high = current(least)[cells], current(most)[cells]
            for row in np.flatnonzero((low > high) | np.isposinf(low) | np.isneginf(high)):
                limits = f"{least} {low[row] * base:.10g} and {most} {high[row] * base:.10g}"
                raise self.table.error(f"no output lies between {limits}", entries.places[row])
        return dict(sorted(changes.items()))


def mentioned_names(tables: Sequence[ChangeTable]) -> NDArray[Any]:
    """The instances that any of the tables names; if there are none, the one instance 0."""
    parts: list[NDArray[Any]] = []
    for table in tables:
        names = table.names
        for earlier in parts:
            names = names[NameIndex(earlier, table.table).positions(names) < 0]
        parts += [names] if len(names) else []
    return joined_names(parts) if parts else np.array([0])
