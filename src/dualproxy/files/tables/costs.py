"""Costs of dispatches: a table `instance,cost`, a Series, a mapping or an array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.containers.memory import float_array, has_index
from dualproxy.files.containers.origin import Origin
from dualproxy.files.tables.headers import Header, heading_of
from dualproxy.files.tables.matching import NameIndex, first_alike, not_among, pairing
from dualproxy.files.tables.names import Naming, index_names, name_array, require_naming
from dualproxy.files.tables.opening import is_table, open_table
from dualproxy.grid.arrays import Floats


def read_costs(given: Any, names: NDArray[Any], decimal: str | None = None) -> Floats:
    """The cost of each of these instances. Costs with labels must have exactly these."""
    origin, costs = Origin("costs", "position"), np.full(len(names), np.nan)

    def enter(labels: NDArray[Any], positions: Any, values: Floats, places: Any) -> None:
        for row in np.flatnonzero(~np.isfinite(values)):
            raise origin.error("cost is empty or not finite", places[row])
        for row in np.flatnonzero(positions < 0):
            raise origin.error(not_among(labels[row], names), places[row])
        for row in [
            *np.flatnonzero(~np.isnan(costs[positions])),
            *(first_alike(positions) or ())[1:],
        ]:
            raise origin.error(f"instance {labels[row]} is repeated", places[row])
        costs[positions] = values

    if has_index(given) and given.shape[1:] in ((), (1,)):
        labels = index_names(given.index)
        in_order = np.array_equal(labels.astype(str), names.astype(str))
        positions = np.arange(len(names)) if in_order else pairing(labels, names, origin)
        enter(labels, positions, _vector(given), range(len(labels)))
    elif isinstance(given, Mapping) and all(heading_of(str(key)).role != "cost" for key in given):
        labels, values = name_array(given), _vector(list(given.values()))
        enter(labels, NameIndex(names, origin).positions(labels), values, range(len(labels)))
    elif is_table(given):
        table, header = open_table(given, "costs", _cost_columns, decimal)
        origin, index, (naming, column) = table, NameIndex(names, table), _cost_columns(header)
        table.number_reader.is_money = True
        for chunk in table.chunks(naming.columns, [column]):
            codes, distinct = naming.read(table, chunk)
            labels = name_array(distinct)
            enter(labels[codes], index.positions(labels)[codes], chunk.numbers[0], chunk.places)
    elif len(values := _vector(given)) == len(names):
        enter(names, np.arange(len(names)), values, range(len(names)))
    else:
        raise InputError(f"{len(values)} costs for {len(names)} instances")
    for name in names[np.isnan(costs)]:
        raise origin.error(f"no cost for instance {name}")
    return costs


def _cost_columns(header: Header) -> tuple[Naming, int]:
    cost = header.require("cost")
    return require_naming(header, [cost]), cost


def _vector(given: Any) -> Floats:
    values = float_array("costs", given)
    if values.ndim > 1 and values.shape[1:] != (1,):
        raise InputError(f"costs must have the shape (instances,), not {values.shape}")
    return values.ravel()
