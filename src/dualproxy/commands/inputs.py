"""Loads, costs and dispatches as the public functions take them."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dualproxy.files.opening import read_case
from dualproxy.files.tables.changes import change_tables, changer, mentioned_names
from dualproxy.files.tables.costs import read_costs
from dualproxy.files.tables.datasets import DatasetDispatches, as_dataset, dataset_loads
from dualproxy.files.tables.dispatches import DispatchTable
from dualproxy.files.tables.joining import DispatchSource, with_loads, with_own_loads
from dualproxy.files.tables.loads import LoadSource, nominal_loads, open_loads, whole_loads
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network

# `Any` stands for pandas and torch objects, whose libraries are never imported.
TableLike = str | Path | Any
LoadsLike = Loads | tuple[ArrayLike, ArrayLike] | TableLike
DispatchLike = Dispatches | Mapping[str, ArrayLike] | TableLike


def read_loads(path: LoadsLike, network: Any, *, decimal: str | None = None) -> Loads:
    """All of some loads as arrays, in MW and MVAr.

    Args:
        path: a load table, a dataset, or loads in any other form that `bound` takes.
        network: their grid, in any form that `read_case` takes.
        decimal: the decimal mark of numbers that are text, "." or ","; by default it is detected.
    """
    network = read_case(network)
    return whole_loads(_load_source(path, network, decimal), network)


def load_stream(
    loads: LoadsLike | None,
    network: Network,
    check_first: bool = False,
    *,
    decimal: str | None = None,
    outages: TableLike | None = None,
    generators: TableLike | None = None,
) -> tuple[NDArray[Any], Iterator[Instances]]:
    """Every instance's name, and the instances in batches.

    Without `loads`, each instance that `outages` and `generators` name has the nominal load.
    With `check_first`, a mistake at the end of a table does not cost the solves before it.
    """
    tables = change_tables(network, outages, generators, decimal)
    if loads is None:
        source = nominal_loads(network, mentioned_names(tables))
    else:
        source = _load_source(loads, network, decimal)
    if check_first:
        for _ in map(changer(tables, source.names), source.batches()):
            pass
    return source.names, map(changer(tables, source.names), source.batches())


def costs_for(
    costs: ArrayLike | TableLike, names: NDArray[Any], *, decimal: str | None = None
) -> Floats:
    """The cost of each of these instances, in $/h."""
    return read_costs(costs, np.asarray(names), decimal)


def dispatch_stream(
    dispatch: DispatchLike,
    network: Network,
    loads: LoadsLike | None = None,
    *,
    decimal: str | None = None,
    outages: TableLike | None = None,
    generators: TableLike | None = None,
) -> tuple[NDArray[Any], Iterator[tuple[Instances, Dispatches]]]:
    """Every dispatch's name, and the instances with their dispatches in batches.

    The loads are `loads`, or the dispatch's own, or else the nominal ones.
    """
    tables = change_tables(network, outages, generators, decimal)
    source: DispatchSource
    if dataset := as_dataset(dispatch):
        source = DatasetDispatches(dataset, network)
    else:
        source = DispatchTable(dispatch, network, decimal)
    if loads is None:
        return with_own_loads(source, tables)
    return with_loads(source, _load_source(loads, network, decimal), tables)


def _load_source(loads: LoadsLike, network: Network, decimal: str | None) -> LoadSource:
    if dataset := as_dataset(loads):
        return dataset_loads(dataset, network)
    return open_loads(loads, network, decimal)
