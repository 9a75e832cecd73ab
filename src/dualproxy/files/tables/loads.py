"""Loads from a table of either shape, from arrays, or from one of our datasets."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.containers.memory import has_index, is_tensor
from dualproxy.files.tables.datasets import stored_instances
from dualproxy.files.tables.doubts import AREA_ADVICE
from dualproxy.files.tables.elements import LOAD_QUANTITIES
from dualproxy.files.tables.headers import Header
from dualproxy.files.tables.holders import Holders
from dualproxy.files.tables.load_groups import holders_by
from dualproxy.files.tables.long_loads import LongColumns, LongLoads, long_columns, profile_columns
from dualproxy.files.tables.opening import is_table, open_table
from dualproxy.files.tables.profile_frames import are_profile_frames, open_profile_frames
from dualproxy.files.tables.profiles import Profiles
from dualproxy.files.tables.sources import InstanceSource
from dualproxy.files.tables.wide import WideBlock, WideColumns, WideTable, wide_columns
from dualproxy.files.wording import listed
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network


def open_loads(given: Any, network: Network, decimal: str | None, by: str) -> InstanceSource:
    """`given` is a table, a `Loads`, a pair (pd, qd) of arrays, frames or Series, or profiles.

    `by` says what its numbers count.
    """
    holders = holders_by(network, by)
    names, changes = None, given.changes if isinstance(given, Instances) else {}
    demand = given.demand if isinstance(given, Instances) else None
    if are_profile_frames(given):
        require_by_bus(by, "profiles that name their elements")
        return open_profile_frames(given, network)
    if isinstance(given, Loads):
        require_by_bus(by, "a Loads")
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
    table, header = open_table(given, "loads", partial(_load_columns, holders), decimal)
    if files := table.own_datasets:
        require_by_bus(by, "a dataset")
        return stored_instances(files, network, dispatches=False)
    columns = _load_columns(holders, header)
    if isinstance(columns, LongColumns):
        if columns.labels:
            require_by_bus(by, "profiles that name their elements")
            holders = Profiles(network, table.label)
        long = LongLoads(table, columns, holders)
        return InstanceSource(long.names, long.read, long.has_names)
    unnamed = columns if names is None else columns._replace(naming=None)
    wide = WideTable(table, unnamed, network, holders.elements)
    if names is not None:
        if names.shape != wide.names.shape:
            raise table.error(f"{names.size} instance names for {len(wide.names)} instances")
        wide.names = names
    if columns.unexplained:
        table.warn("unread", f"not read: column {header.quoted(columns.unexplained)}")
    if by == "bus":
        _warn_of_guesses(wide)

    def read(start: int, stop: int) -> Iterator[Instances]:
        for block in wide.blocks(LOAD_QUANTITIES, start, stop):
            rows = slice(start, start := start + len(block.names))
            own = {name: values[rows] for name, values in changes.items()}
            loads = replace(loads_of(wide, holders, block), changes=own)
            yield loads if demand is None else replace(loads, demand=demand[rows])

    return InstanceSource(wide.names, read, names is not None or columns.naming is not None)


def require_by_bus(by: str, what: str) -> None:
    if by != "bus":
        raise InputError(f"loads by {by} need a table whose numbers count {by}s, not {what}")


def loads_of(wide: WideTable, holders: Holders, block: WideBlock) -> Instances:
    for quantity in filter(block.values.__contains__, LOAD_QUANTITIES):
        if found := wide.first_not_finite(quantity, block.values[quantity], block.given[quantity]):
            row, cause = found
            raise wide.table.error(cause, block.places[row])
    return holders.instances(wide.table, block.names, block.places, block.values)


def _load_columns(holders: Holders, header: Header) -> LongColumns | WideColumns:
    if _names_elements(holders.network, header):
        return profile_columns(header)
    header, noun = holders.header(header), holders.elements.noun
    quantities = {at: name for at, name in header.quantities().items() if name in LOAD_QUANTITIES}
    if header.find("bus") is not None and not header.arrays & quantities.keys():
        return long_columns(header)
    columns = wide_columns(header, quantities)
    if misfits := [at for at in columns.unexplained if header.headings[at].looks_like_loads]:
        cause = f"column {header.quoted(misfits)} is not the load of one {noun}; {AREA_ADVICE}"
        raise InputError(f"{header.label}: {cause}")
    if "pd" not in columns.of:
        has_pd = header.find("pd") is not None
        others = "" if has_pd else f" and `pd`, or `pd_<{noun}>` for each {noun}"
        error = header.missing(f"`{noun}`{others}")
        has_areas = any(heading.key in ("area", "zone") for heading in header.headings)
        raise InputError(f"{error}; {AREA_ADVICE}") if has_areas else error
    # Without either, these numbers could be a row of values.
    if columns.naming is None and columns.unexplained and _bare_numbers(columns):
        raise header.missing("`instance`")
    return columns


def _names_elements(network: Network, header: Header) -> bool:
    """A table by bus may have the columns `type` and `id` too, as notes."""
    roles = {heading.role for heading in header.headings}
    if not {"element", "id"} <= roles or header.quantities():
        return False
    is_plain = any(heading.key == "element" for heading in header.headings)
    return "bus" not in roles or (is_plain and network.labels.net is not None)


def _bare_numbers(columns: WideColumns) -> list[int | None]:
    headings = (columns.header.headings[at] for at in columns.of["pd"])
    return [heading.number for heading in headings if not heading.word]


def _warn_of_guesses(wide: WideTable) -> None:
    table, (header, _, columns, _) = wide.table, wide.columns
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
        advice = "if that is right, call them pd_<bus>, and if not, give --loads-by load"
        table.warn("load numbers", f"{cause}; {advice}")
