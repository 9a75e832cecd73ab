"""Tables with a row for each instance, and a column for each element or each whole quantity."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.files.containers.table import Table
from dualproxy.files.limits import longest_array
from dualproxy.files.tables.doubts import AREA_ADVICE, warn_of_unserved
from dualproxy.files.tables.elements import (
    LOAD_QUANTITIES,
    OUT_OF_SERVICE,
    QUANTITIES,
    UNKNOWN,
    Elements,
    elements_of,
    holders_of,
)
from dualproxy.files.tables.headers import NAMING, Header, Heading
from dualproxy.files.tables.names import Naming, counted_rows, find_naming, row_names
from dualproxy.files.tables.sources import instances_per_batch
from dualproxy.files.wording import listed
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.network import Network


class WideColumns(NamedTuple):
    header: Header
    naming: Naming | None
    of: dict[str, list[int]]  # each quantity: a column for each element, or one of arrays
    unexplained: list[int]  # the other columns, apart from names and notes


def wide_columns(header: Header, quantities: dict[int, str]) -> WideColumns:
    """`quantities` gives the meaning of each column that is to be read."""
    found: dict[str, dict[tuple[str, int | None], int]] = {}
    for column, quantity in quantities.items():
        heading, others = header.headings[column], found.setdefault(quantity, {})
        if not heading.has_unit_of(quantity):
            raise header.wrong_unit(column, quantity)
        key = heading.owner or QUANTITIES[quantity], heading.number
        first = next(iter(others.values()), None)
        if key in others or (first is not None and {first, column} & header.arrays):
            name = quantity if heading.number is None else f"{quantity}_{heading.number}"
            raise header.repeated(name, [others.get(key, first or 0), column])
        others[key] = column
    naming = find_naming(header, quantities)
    explained = {*quantities, *(naming.columns if naming else ()), *header.row_labels}
    unexplained = [
        column
        for column, heading in enumerate(header.headings)
        if column not in explained and not _is_note(heading)
    ]
    columns = {quantity: list(others.values()) for quantity, others in found.items()}
    return WideColumns(header, naming, columns, unexplained)


def _is_note(heading: Heading) -> bool:
    is_of_dispatch = (heading.quantity or heading.role) in {*QUANTITIES, "cost"} - {"pd", "qd"}
    return is_of_dispatch or heading.key in NAMING or heading.is_note


class WideBlock(NamedTuple):
    """Some instances, with a column for each element of the network."""

    places: Integers
    names: NDArray[Any]
    values: dict[str, Floats]  # NaN where nothing is given
    given: dict[str, Flags]  # the elements that the table has a column for


class WideTable:
    """Rows without names are numbered from 0. Its loads are those of `loaded`, or of buses."""

    def __init__(
        self, table: Table, columns: WideColumns, network: Network, loaded: Elements | None = None
    ) -> None:
        self.table, self.columns, self.network = table, columns, network
        table.longest_array = longest_array(network)
        self._elements = {name: holders_of(network, name) for name in columns.of}
        self._elements |= dict.fromkeys(LOAD_QUANTITIES, loaded) if loaded else {}
        self._located = {
            quantity: self._locate(quantity, np.array(wanted))
            for quantity, wanted in columns.of.items()
            if wanted[0] not in columns.header.arrays
        }
        if columns.naming:
            self.names = row_names(table, columns.naming)
        else:
            self.names = counted_rows(table, next(iter(columns.of.values()))[0])

    def blocks(self, quantities: Sequence[str], start: int, stop: int) -> Iterator[WideBlock]:
        """With those of the quantities that the table has. If it has none, it is not read."""
        size = instances_per_batch(self.network.buses)
        wanted = {name: found for name, found in self.columns.of.items() if name in quantities}
        if not wanted:
            for first in range(start, stop, size):
                rows = np.arange(first, min(first + size, stop))
                yield WideBlock(rows, self.names[rows], {}, {})
            return
        numbers = [column for found in wanted.values() for column in found]
        for chunk in self.table.chunks([], numbers, start, stop):
            cells = iter(chunk.numbers)
            matrices = {
                name: np.array([next(cells) for _ in found]).T
                if name in self._located
                else next(cells)
                for name, found in wanted.items()
            }
            for first in range(0, len(chunk.places), size):
                places = chunk.places[first : first + size]
                block = WideBlock(places, self.names[start : start + len(places)], {}, {})
                for quantity, matrix in matrices.items():
                    placed = self._placed(quantity, matrix[first : first + size], places)
                    block.values[quantity], block.given[quantity] = placed
                start += len(places)
                yield block

    def first_not_finite(
        self, quantity: str, values: Floats, is_needed: Flags
    ) -> tuple[int, str] | None:
        """Its row, and words for it."""
        is_finite = np.isfinite(values)
        if is_finite.all() or not (is_lacking := is_needed & ~is_finite).any():
            return None
        elements = self._elements[quantity]
        row, at = divmod(int(is_lacking.argmax()), len(elements))
        return row, f"{quantity} of {elements.noun} {elements.numbers[at]} is empty or not finite"

    def _locate(self, quantity: str, columns: Integers) -> Integers:
        """The position in the network of each column's element."""
        header, network, kind = self.columns.header, self.network, QUANTITIES[quantity]
        numbers = np.array([header.headings[at].number for at in columns])
        owners = np.array([header.headings[at].owner or kind for at in columns])
        positions = np.empty(len(columns), np.int64)
        for owner in np.unique(owners):
            elements = self._elements[quantity] if owner == kind else elements_of(network, owner)
            here = np.flatnonzero(owners == owner)
            found = elements.locate(numbers[here])
            # A generator after the last one in service may well be out of service.
            for at in here[(found == UNKNOWN) & ((owner == "buses") | (numbers[here] < 1))]:
                may_be_area = quantity in LOAD_QUANTITIES and elements.noun == "bus"
                advice = f"; {AREA_ADVICE}" if may_be_area and numbers[at] else ""
                cause = f"{elements.lacking(numbers[at])}{advice}"
                raise self.table.error(f"column {header.quoted([columns[at]])}: {cause}")
            if owner == "generators" != kind:
                found = np.where(found < 0, found, network.gen_bus[found.clip(0)])
            elif owner != kind:
                found = np.array(
                    [self._generator_at(*at) for at in zip(found, columns[here], strict=True)]
                )
            positions[here] = found
        if (
            kind == "generators"
            and (counts := np.bincount(positions[positions >= 0])).max(initial=0) > 1
        ):
            name = f"{quantity}_{network.gen_row[counts.argmax()]}"
            raise header.repeated(name, columns[positions == counts.argmax()].tolist())
        return positions

    def _generator_at(self, bus: int, column: int) -> int:
        found = np.flatnonzero(self.network.gen_bus == bus)
        if len(found) > 1:
            header, rows = self.columns.header, self.network.gen_row[found].tolist()
            raise self.table.error(
                f"column {header.quoted([column])}: bus {self.network.bus_id[bus]} has the "
                f"generators {listed(rows)}; give each a column, such as "
                f"`{header.headings[column].quantity}_{rows[0]}`"
            )
        return found[0] if len(found) else OUT_OF_SERVICE

    def _placed(self, quantity: str, matrix: Floats, places: Integers) -> tuple[Floats, Flags]:
        elements = self._elements[quantity]
        everywhere, numbers = np.ones(len(elements), bool), elements.numbers
        if quantity in self._located:
            positions = self._located[quantity]
        elif matrix.shape[1] == 0:  # no row here has a list
            return np.full((len(matrix), len(elements)), np.nan), everywhere
        else:
            positions = elements.locate(
                numbers := self._numbers_of_array(quantity, matrix.shape[1])
            )
        if np.array_equal(positions, np.arange(len(elements))):
            return np.ascontiguousarray(matrix), everywhere
        unserved = np.flatnonzero(positions < 0)
        for row, at in np.argwhere(np.nan_to_num(matrix[:, unserved]) != 0)[:1]:
            self._check_unserved(quantity, unserved[at], numbers, matrix[row], places[row])
        matrix, positions = matrix[:, positions >= 0], positions[positions >= 0]
        values = np.full((len(matrix), len(elements)), np.nan)
        values[:, positions] = matrix
        given = np.bincount(positions, minlength=len(elements)) > 0
        if given.sum() < len(positions):  # a voltage for each generator, of which some may be out
            np.fmax.at(values.T, positions, matrix.T)
            for row, column in np.argwhere(values[:, positions] > matrix + 1e-6)[:1]:
                bus = elements.numbers[positions[column]]
                fused = " or fused buses" * (bus in self.network.fused_into)
                cause = f"the generators{fused} of bus {bus} differ"
                raise self.table.error(f"{cause} in {quantity}", places[row])
        return values, given

    def _numbers_of_array(self, quantity: str, width: int) -> Integers:
        """The elements that the columns of an array stand for."""
        network, elements = self.network, self._elements[quantity]
        count = network.buses if elements.noun == "bus" else len(elements)
        is_by_group = quantity in LOAD_QUANTITIES and elements.noun != "bus"
        if is_by_group and width != count:
            shape = f"(instances, {count}), for each {elements.noun}"
            raise self.table.error(f"{quantity} must have the shape {shape}, not {width} columns")
        if is_by_group and (np.diff(elements.numbers) < 0).any():
            cause = (
                f"its columns are taken in the case's order: {listed(elements.numbers.tolist())}"
            )
            self.table.warn("order", f"{quantity} has no numbers of {elements.noun}s, so {cause}")
        if width == count:
            return elements.numbers[:count]
        if elements.noun != "bus" and width >= elements.numbers.max(initial=0):
            if width == network.buses > elements.numbers.max(initial=0):
                cause = f"has a column for each bus, but is read by {elements.noun}"
                self.table.warn("by bus", f"{quantity} {cause}; is that what was meant?")
            return np.arange(width) + 1
        all_buses = np.sort(np.concatenate([network.bus_id, network.isolated_bus_id]))
        if (
            elements.noun == "bus"
            and width == len(all_buses)
            and (np.diff(network.bus_id) > 0).all()
        ):
            cause = "is taken to hold the switched-off buses too, all in the order of their numbers"
            self.table.warn("all buses", f"{quantity} {cause}")
            return all_buses
        for buses in (network.gen_bus, np.unique(network.gen_bus)):
            if quantity == "vm" and width == len(buses):
                return network.bus_id[buses]
        raise self.table.error(
            f"{quantity} must have the shape (instances, {count}), for the "
            f"{QUANTITIES[quantity]} in service, not ({len(self.names)}, {width})"
        )

    def _check_unserved(
        self, quantity: str, at: int, numbers: Integers, row: Floats, place: int
    ) -> None:
        """The quantity's column `at` has a value, but the network has no element for it."""
        heading = None
        if quantity in self._located:
            heading = self.columns.header.headings[self.columns.of[quantity][at]]
        number = numbers[at] if heading is None else heading.number or 0
        if quantity in LOAD_QUANTITIES:
            warn_of_unserved(self.table, number, f"{quantity} {row[at]:g}", place)
        elif quantity not in ("vm", "va"):
            cause = self._elements[quantity].lacking(number)
            if heading and heading.owner == "buses":
                cause = f"bus {number} has no generator in service"
            raise self.table.error(f"{cause}, so its {quantity} must be 0", place)
