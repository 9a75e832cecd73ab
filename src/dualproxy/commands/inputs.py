"""Loads, costs and dispatches as the public functions take them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.files.opening import open_case
from dualproxy.files.study import DispatchLike, LoadsLike, TableLike, open_study, read_loads
from dualproxy.files.tables.costs import read_costs
from dualproxy.grid.arrays import Floats
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

__all__ = ["DispatchLike", "LoadsLike", "TableLike", "read_loads"]


def load_stream(
    loads: Any, network: Network, check_first: bool = False, **options: Any
) -> tuple[NDArray[Any], Iterator[Instances]]:
    study = open_study(open_case(network), loads, **options)
    if check_first:
        study.check()
    return study.names, study.instances()


def costs_for(costs: Any, names: NDArray[Any], *, decimal: str | None = None) -> Floats:
    return read_costs(costs, np.asarray(names), decimal)


def dispatch_stream(
    dispatch: Any, network: Network, loads: Any = None, **options: Any
) -> tuple[NDArray[Any], Iterator[Any]]:
    study = open_study(open_case(network), loads, dispatch, **options)
    return study.names, study.batches()
