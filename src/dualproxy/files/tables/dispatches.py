"""Dispatches from a table or from arrays: whole operating points, or only set-points."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.containers.origin import Unheard
from dualproxy.files.tables.datasets import stored_instances
from dualproxy.files.tables.doubts import warn_of_units, whole_loads
from dualproxy.files.tables.elements import LOAD_QUANTITIES, QUANTITIES, elements_of
from dualproxy.files.tables.headers import Header
from dualproxy.files.tables.holders import Buses
from dualproxy.files.tables.joining import Dispatched, DispatchSource
from dualproxy.files.tables.loads import loads_of
from dualproxy.files.tables.opening import is_table, open_table
from dualproxy.files.tables.sources import Dealer, at_nominal
from dualproxy.files.tables.wide import WideBlock, WideColumns, WideTable, wide_columns
from dualproxy.files.wording import listed
from dualproxy.grid.arrays import Flags
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

_LOADS_HINT = "If this is a table of loads, give it as --loads, or from Python as loads="


def open_dispatches(
    given: Any, network: Network, decimal: str | None, has_other_loads: bool
) -> DispatchSource:
    given = given.arrays if isinstance(given, Dispatches) else given
    if not is_table(given):
        raise InputError(
            "a dispatch must be a path, a frame, or a mapping with the arrays pg and vm, "
            f"not {type(given).__name__}"
        )
    reader = _DispatchReader(given, network, decimal, has_other_loads)
    wide, naming = reader.wide, reader.wide.columns.naming
    has_names = naming is not None and not naming.is_row_label
    return DispatchSource(wide.table, wide.names, reader.read, naming is not None, has_names)


def _dispatch_columns(header: Header) -> WideColumns:
    quantities = {
        column: quantity
        for column, quantity in header.quantities().items()
        # Here `p_3` or `3` could be a generator's, so a load must be called by its name.
        if quantity not in LOAD_QUANTITIES or quantity in header.headings[column].word
    }
    columns = wide_columns(header, quantities)
    for quantity, column_name in (("pg", "`pg_<g>`"), ("vm", "`vm_<bus>`")):
        if quantity not in columns.of:
            error = header.missing(f"{column_name}, and no array `{quantity}`")
            is_loads = "pg" not in columns.of and _has_loads(header)
            raise InputError(f"{error}. {_LOADS_HINT}") if is_loads else error
    if "qd" in columns.of and "pd" not in columns.of:
        raise header.missing("`pd_<bus>`, to go with its qd")
    return columns


def _has_loads(header: Header) -> bool:
    return any("pd" in (heading.role, heading.quantity) for heading in header.headings)


class _DispatchReader:
    def __init__(
        self, given: Any, network: Network, decimal: str | None, has_other_loads: bool
    ) -> None:
        self._network, self._has_other_loads = network, has_other_loads
        self._table, self._header = open_table(given, "dispatch", _dispatch_columns, decimal)
        files = self._table.own_datasets
        self._stored = stored_instances(files, network, dispatches=True) if files else None
        self.wide = WideTable(self._table, _dispatch_columns(self._header), network)
        self._buses, self._needed = Buses(network), self._needed_elements()
        self._warn_of_unread_columns()

    def read(self, start: int, stop: int, with_dispatches: bool) -> Iterator[Dispatched]:
        stored = self._stored and Dealer(self._stored.read(start, stop), Instances.concatenate)
        quantities = [
            *(() if stored else LOAD_QUANTITIES),
            *(self._needed if with_dispatches else ()),
        ]
        for block in self.wide.blocks(quantities, start, stop):
            if stored:
                own = replace(stored.take(len(block.names)), instance=block.names)
            elif self._has_other_loads:
                own = self._loads_to_compare(block)
            elif "pd" in block.values:
                own = loads_of(self.wide, self._buses, block)
            else:
                own = at_nominal(self._network, block.names)
            yield Dispatched(own, partial(self._dispatches, block))

    def _loads_to_compare(self, block: WideBlock) -> Instances:
        """NaN where the table has none."""
        none = np.broadcast_to(np.nan, (len(block.names), self._network.buses))
        if "pd" not in block.values:
            return Instances(block.names, none, none)
        unheard = Unheard(self._table.label)  # these loads replace nothing
        pd, qd = whole_loads(unheard, self._network, block.values["pd"], block.values.get("qd"))
        return Instances(block.names, pd, none if qd is None else qd)

    def _dispatches(self, block: WideBlock, instances: Instances) -> Dispatches:
        """`instances` say which generators are out, and what load the dispatch should serve."""
        is_present = ~np.isnan(block.values["pg"]).all(axis=1, keepdims=True)
        is_out = instances.changes.get("gen_out", np.False_)
        arrays = {}
        for quantity, is_needed in self._needed.items():
            if (is_lacking := is_needed & ~block.given[quantity]).any():
                numbers = elements_of(self._network, QUANTITIES[quantity]).numbers[is_lacking]
                raise self._header.missing(listed([f"`{quantity}_{at}`" for at in numbers]))
            values = block.values[quantity]
            if QUANTITIES[quantity] == "generators" and is_out.any():
                values = np.where(is_out & np.isnan(values), 0, values)
            if found := self.wide.first_not_finite(quantity, values, is_needed & is_present):
                row, cause = found
                self._table.warn("not finite", f"{cause}; any such row fails", block.places[row])
            arrays[quantity] = np.where(is_present, values, np.nan)
        dispatches = Dispatches(**arrays)
        warn_of_units(self._table, self._network, instances, dispatches, block.places)
        return dispatches

    def _needed_elements(self) -> dict[str, Flags]:
        """For each quantity that is used, the elements that must have a value."""
        network, given = self._network, self.wide.columns.of.keys()
        is_whole = {"qg", "va"} <= given
        if not is_whole and (alone := given & {"qg", "va"}):
            cause = f"{alone.pop()} is not used: without both qg and va, the rows are set-points"
            self._table.warn("set-points", cause)
        quantities = ["pg", "vm", "qg", "va"] if is_whole else ["pg", "vm"]
        if network.dc_lines:
            quantities += ["dc_p", "dc_qf", "dc_qt"] if is_whole else ["dc_p"]
        needed = {}
        for quantity in quantities:
            if quantity not in given:
                raise self._header.missing(f"`{quantity}_<row>` for the case's DC lines")
            needed[quantity] = np.ones(len(elements_of(network, QUANTITIES[quantity])), bool)
        if not is_whole:
            needed["vm"][:] = False
            needed["vm"][network.gen_bus] = needed["vm"][network.dc_ends] = True
        return needed

    def _warn_of_unread_columns(self) -> None:
        """Only of those that may have been meant as loads, changes, labels or names."""
        header, columns = self._header, self.wide.columns
        doubtful = [
            column
            for column in columns.unexplained
            if (heading := header.headings[column]).looks_like_loads
            or (heading.role or heading.quantity) in (*LOAD_QUANTITIES, "bus", "gen")
            or (self._stored is None and header.cells[column].startswith("change."))
            or (column == 0 and columns.naming is None and not header.arrays)
        ]
        if doubtful:
            self._table.warn("unread", f"not read: column {header.quoted(doubtful)}")
