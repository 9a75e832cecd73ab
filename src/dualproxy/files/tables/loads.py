"""Loads from a table of either shape, from arrays, or from one of our datasets."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.containers.memory import has_index, is_tensor
from dualproxy.files.tables.datasets import stored_instances
from dualproxy.files.tables.doubts import AREA_ADVICE, completed_loads
from dualproxy.files.tables.elements import LOAD_QUANTITIES
from dualproxy.files.tables.headers import Header
from dualproxy.files.tables.long_loads import LongColumns, LongLoads, long_columns
from dualproxy.files.tables.opening import is_table, open_table
from dualproxy.files.tables.sources import InstanceSource
from dualproxy.files.tables.wide import WideBlock, WideColumns, WideTable, wide_columns
from dualproxy.files.wording import listed
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network


def open_loads(given: Any, network: Network, decimal: str | None) -> InstanceSource:
    """`given` is a table, a `Loads`, or a pair (pd, qd) of arrays, frames or Series."""
    names, changes = None, given.changes if isinstance(given, Instances) else {}
    if isinstance(given, Loads):
        instance: Any = given.instance
        names = np.asarray(instance.cpu() if is_tensor(instance) else instance)
        has_labels = has_index(given.pd) or has_index(given.qd)
        given = {"pd": given.pd, "qd": given.qd, "instance": names if has_labels else None}
    elif isinstance(given, tuple | list) and len(given) == 2:
        given = dict(zip(LOAD_QUANTITIES, given, strict=True))
    elif not is_table(given):
        raise InputError(
            "loads must be a path, a frame, a Loads, or a pair (pd, qd) of arrays, "
            f"not {type(given).__name__}"
        )
    table, header = open_table(given, "loads", _load_columns, decimal)
    if files := table.own_datasets:
        return stored_instances(files, network, dispatches=False)
    columns = _load_columns(header)
    if isinstance(columns, LongColumns):
        long = LongLoads(table, columns, network)
        return InstanceSource(long.names, long.read, long.has_names)
    wide = WideTable(table, columns if names is None else columns._replace(naming=None), network)
    if names is not None:
        if names.shape != wide.names.shape:
            raise table.error(f"{names.size} instance names for {len(wide.names)} instances")
        wide.names = names
    _warn_of_guesses(wide)

    def read(start: int, stop: int) -> Iterator[Instances]:
        for block in wide.blocks(LOAD_QUANTITIES, start, stop):
            rows = slice(start, start := start + len(block.names))
            own = {name: values[rows] for name, values in changes.items()}
            yield replace(loads_of(wide, block), changes=own)

    return InstanceSource(wide.names, read, names is not None or columns.naming is not None)


def loads_of(wide: WideTable, block: WideBlock) -> Instances:
    for quantity in filter(block.values.__contains__, LOAD_QUANTITIES):
        if found := wide.first_not_finite(quantity, block.values[quantity], block.given[quantity]):
            row, cause = found
            raise wide.table.error(cause, block.places[row])
    pd, qd = block.values["pd"], block.values.get("qd")
    return completed_loads(wide.table, wide.network, block.names, block.places, pd, qd)


def _load_columns(header: Header) -> LongColumns | WideColumns:
    quantities = {at: name for at, name in header.quantities().items() if name in LOAD_QUANTITIES}
    if header.find("bus") is not None and not header.arrays & quantities.keys():
        return long_columns(header)
    columns = wide_columns(header, quantities)
    if misfits := [at for at in columns.unexplained if header.headings[at].looks_like_loads]:
        cause = f"column {header.quoted(misfits)} is not the load of one bus; {AREA_ADVICE}"
        raise InputError(f"{header.label}: {cause}")
    if "pd" not in columns.of:
        has_pd = header.find("pd") is not None
        raise header.missing("`bus`" if has_pd else "`bus` and `pd`, or `pd_<bus>` for each bus")
    # Without either, these numbers could be a row of values.
    if columns.naming is None and columns.unexplained and _bare_numbers(columns):
        raise header.missing("`instance`")
    return columns


def _bare_numbers(columns: WideColumns) -> list[int | None]:
    headings = (columns.header.headings[at] for at in columns.of["pd"])
    return [heading.number for heading in headings if not heading.word]


def _warn_of_guesses(wide: WideTable) -> None:
    table, (header, _, columns, unexplained) = wide.table, wide.columns
    if unexplained:
        table.warn("unread", f"not read: column {header.quoted(unexplained)}")
    bare, loaded = _bare_numbers(wide.columns), np.count_nonzero(wide.network.pd)
    if bare and 2 * len(columns["pd"]) < loaded:
        table.warn(
            "areas",
            f"the columns {listed(bare)} are read as buses, but the case has {loaded} with load, "
            f"and the others keep theirs. If they are buses, call them pd_<bus>; {AREA_ADVICE}",
        )
    numbered = {at: header.headings[at].word for at in columns["pd"] if at not in header.arrays}
    if by_load := [at for at, word in numbered.items() if "load" in word and "bus" not in word]:
        cause = (
            f"the numbers in {header.quoted(by_load)} are read as buses, not as a count of loads"
        )
        table.warn("load numbers", f"{cause}; if that is right, call them pd_<bus>")
