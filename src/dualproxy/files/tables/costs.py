"""Costs of dispatches: a table `instance,cost`, a Series, a mapping or an array."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.containers.memory import float_array, has_index
from dualproxy.files.containers.origin import Origin
from dualproxy.files.containers.table import Table
from dualproxy.files.tables.headers import Header, heading_of
from dualproxy.files.tables.matching import NameIndex, first_alike, not_among, pairing
from dualproxy.files.tables.names import Naming, index_names, name_array, require_naming
from dualproxy.files.tables.opening import is_table, open_table
from dualproxy.grid.arrays import Floats, Integers


def read_costs(given: Any, names: NDArray[Any], decimal: str | None = None) -> Floats:
    """The cost of each of these instances. Costs with labels must have exactly these."""
    origin = Origin("costs", "position")
    if has_index(given) and given.shape[1:] == (1,):
        given = given.iloc[:, 0]
    if has_index(given) and given.ndim == 1:
        labels, values = index_names(given.index), _finite(origin, given)
        if np.array_equal(labels.astype(str), names.astype(str)):
            return values
        positions = pairing(labels, names, origin)
    elif isinstance(given, Mapping) and all(heading_of(str(key)).role != "cost" for key in given):
        labels, values = name_array(given), _finite(origin, list(given.values()))
        positions = NameIndex(names, origin).positions(labels)
    elif is_table(given):
        table, header = open_table(given, "costs", _cost_columns, decimal)
        return _arranged(table, _table_rows(table, header, names), names)
    else:
        values = _finite(origin, given)
        if len(values) != len(names):
            raise InputError(f"{len(values)} costs for {len(names)} instances")
        return values
    return _arranged(origin, [_Costs(np.arange(len(values)), labels, positions, values)], names)


class _Costs(NamedTuple):
    places: Integers
    labels: NDArray[Any]
    positions: Integers  # among the instances; negative for a label that is none of them
    values: Floats


def _cost_columns(header: Header) -> tuple[Naming, int]:
    cost = header.require("cost")
    return require_naming(header, [cost]), cost


def _table_rows(table: Table, header: Header, names: NDArray[Any]) -> Iterator[_Costs]:
    (naming, column), index = _cost_columns(header), NameIndex(names, table)
    table.number_reader.is_money = True
    for chunk in table.chunks(naming.columns, [column]):
        table.require_finite(chunk, ["cost"])
        codes, distinct = naming.read(table, chunk)
        labels = name_array(distinct)
        yield _Costs(chunk.places, labels[codes], index.positions(labels)[codes], chunk.numbers[0])


def _arranged(origin: Origin, parts: Iterable[_Costs], names: NDArray[Any]) -> Floats:
    costs = np.full(len(names), np.nan)
    for places, labels, positions, values in parts:
        for row in np.flatnonzero(positions < 0):
            raise origin.error(not_among(labels[row], names), places[row])
        is_repeat = ~np.isnan(costs[positions])
        if pair := first_alike(positions):
            is_repeat[pair[1]] = True
        for row in np.flatnonzero(is_repeat):
            raise origin.error(f"instance {labels[row]} is repeated", places[row])
        costs[positions] = values
    for name in names[np.isnan(costs)]:
        raise origin.error(f"no cost for instance {name}")
    return costs


def _finite(origin: Origin, given: Any) -> Floats:
    values = float_array("costs", given)
    if values.ndim > 1 and values.shape[1:] != (1,):
        raise InputError(f"costs must have the shape (instances,), not {values.shape}")
    for position in np.flatnonzero(~np.isfinite(values)).tolist():
        raise origin.error("cost is empty or not finite", position)
    return values.ravel()
