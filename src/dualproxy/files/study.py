"""All that a command is asked about: a grid, its instances, and perhaps their dispatches."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

from dualproxy.files.opening import Case, open_instances
from dualproxy.files.tables.changes import change_tables, changer, mentioned_names
from dualproxy.files.tables.costs import read_costs
from dualproxy.files.tables.datasets import DatasetDispatches, dataset_loads
from dualproxy.files.tables.dispatches import DispatchTable
from dualproxy.files.tables.joining import DispatchSource, with_loads, with_own_loads
from dualproxy.files.tables.loads import LoadSource, nominal_loads, open_loads
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads

# `Any` stands for pandas and torch objects, whose libraries are never imported.
TableLike = str | Path | Any
LoadsLike = Loads | tuple[ArrayLike, ArrayLike] | TableLike
DispatchLike = Dispatches | Mapping[str, ArrayLike] | TableLike


class Batch(NamedTuple):
    instances: Instances
    dispatches: Dispatches | None


@dataclass(frozen=True, eq=False)
class Study:
    """Its inputs are opened once, and can be read as often as needed."""

    case: Case
    names: NDArray[Any]  # of the instances, in the order of the batches
    dispatch_origin: str | None  # whose dispatches they are; None if there are none
    decimal: str | None
    _read: Callable[[], Iterator[Batch]]

    def __len__(self) -> int:
        return len(self.names)

    def batches(self, start: int = 0, stop: int | None = None) -> Iterator[Batch]:
        """The instances from position `start` up to `stop`."""
        stop, first = len(self) if stop is None else stop, 0
        for instances, dispatches in self._read():
            rows = slice(max(start - first, 0), max(stop - first, 0))
            first += len(instances)
            if len(chosen := instances[rows]):
                yield Batch(chosen, dispatches and dispatches[rows])

    def instances(self, start: int = 0, stop: int | None = None) -> Iterator[Instances]:
        """`batches`, without their dispatches."""
        return (batch.instances for batch in self.batches(start, stop))

    def check(self) -> None:
        """Read it all, so that a mistake at its end does not cost the solves before it."""
        for _ in self.batches():
            pass

    def costs(self, given: ArrayLike | TableLike) -> Floats:
        """Each instance's cost in $/h, from a table `instance,cost`, a Series or an array."""
        return read_costs(given, self.names, self.decimal)


def open_study(
    case: Case,
    loads: LoadsLike | None = None,
    dispatch: DispatchLike | None = None,
    *,
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
) -> Study:
    """The loads are `loads`, a dataset's that is the case, the dispatch's own, or the nominal.

    With none but the last, there is an instance for each name in `outages` and `generators`.
    """
    network = case.network
    tables = change_tables(network, outages, generators, decimal)
    if loads is None and dispatch is not case.dataset:
        loads = case.dataset

    def load_source(given: LoadsLike) -> LoadSource:
        if dataset := open_instances(given, case):
            return dataset_loads(dataset, network)
        return open_loads(given, network, decimal)

    if dispatch is None:
        source = nominal_loads(network, mentioned_names(tables)) if loads is None else None
        source = source or load_source(loads)

        def alone() -> Iterator[Batch]:
            change = changer(tables, source.names)
            return (Batch(change(batch), None) for batch in source.batches())

        return Study(case, source.names, None, decimal, alone)

    dataset = open_instances(dispatch, case)
    dispatches: DispatchSource = (
        DatasetDispatches(dataset, network)
        if dataset
        else DispatchTable(dispatch, network, decimal)
    )
    own = None if loads is None else load_source(loads)

    def pairs() -> tuple[NDArray[Any], Iterator[tuple[Instances, Dispatches]]]:
        if own is None:
            return with_own_loads(dispatches, tables)
        return with_loads(dispatches, own, tables)

    origin = dispatches.origin.label
    return Study(case, pairs()[0], origin, decimal, lambda: (Batch(*p) for p in pairs()[1]))
