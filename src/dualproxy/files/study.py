"""All that a command is asked about: a grid, its instances, and perhaps their dispatches."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.cases.unit_costs import warn_of_unit_costs
from dualproxy.files.datasets.dataset import Dataset
from dualproxy.files.opening import Case, CaseLike, open_case, open_instances
from dualproxy.files.tables.changes import ChangeTable, GeneratorTable, mentioned_names
from dualproxy.files.tables.costs import read_costs
from dualproxy.files.tables.datasets import dataset_dispatches, dataset_instances
from dualproxy.files.tables.dispatches import open_dispatches
from dualproxy.files.tables.every_outage import EveryOutage, is_every_outage
from dualproxy.files.tables.joining import Dispatched, Join
from dualproxy.files.tables.load_groups import LoadsBy
from dualproxy.files.tables.loads import open_loads, require_by_bus
from dualproxy.files.tables.outages import OutageTable
from dualproxy.files.tables.sources import InstanceSource, nominal_source
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads


class Frame(Protocol):
    """A frame of pandas or polars, an Arrow table, or the like."""

    @property
    def columns(self) -> object: ...


class Array(Protocol):
    """A NumPy array, a torch tensor, a Series, or the like."""

    def __array__(self) -> object: ...


Numbers = Array | Frame | Sequence[float] | Sequence[Sequence[float]] | Sequence[Array]
TableLike = str | os.PathLike[str] | Frame | Mapping[str, object]
LoadsLike = (
    TableLike | Mapping[tuple[str, str], Frame] | Loads | tuple[Numbers, Numbers | None] | Dataset
)
DispatchLike = TableLike | Dispatches | Dataset
CostsLike = TableLike | Array | Sequence[float] | Mapping[int, float] | Mapping[datetime, float]


class Batch(NamedTuple):
    instances: Instances
    dispatches: Dispatches | None


class Study:
    """Its inputs are opened once, and can be read as often as needed.

    Attributes:
        names: of the instances, in the order of the batches.
        dispatch_origin: ends the phrase "the dispatches of"; None if there are none.
    """

    def __init__(
        self,
        case: Case,
        names: NDArray[Any],
        read: Callable[[int, int, bool], Iterator[Dispatched]],
        changes: Sequence[ChangeTable | EveryOutage],
        dispatch_origin: str | None,
        decimal: str | None,
    ) -> None:
        self.case, self.names, self.dispatch_origin = case, names, dispatch_origin
        self.decimal, self._read, self._changes = decimal, read, changes
        self._is_checked = self._has_warned_of_costs = False

    def __len__(self) -> int:
        return len(self.names)

    def batches(self, start: int = 0, stop: int | None = None) -> Iterator[Batch]:
        """The instances from position `start` up to `stop`."""
        return self._batches(start, stop, with_dispatches=self.dispatch_origin is not None)

    def instances(self, start: int = 0, stop: int | None = None) -> Iterator[Instances]:
        """`batches`, without reading their dispatches."""
        return (batch.instances for batch in self._batches(start, stop, with_dispatches=False))

    def check(self) -> None:
        """Read it all, so that a mistake at its end does not cost the solves before it."""
        for _ in () if self._is_checked else self.batches():
            pass

    def costs(self, given: CostsLike) -> Floats:
        """Each instance's cost in $/h, from a table `instance,cost`, a Series or an array."""
        return read_costs(given, self.names, self.decimal)

    def _batches(self, start: int, stop: int | None, with_dispatches: bool) -> Iterator[Batch]:
        start, stop, _ = slice(start, stop).indices(len(self))
        is_all = stop - start == len(self) and (with_dispatches or self.dispatch_origin is None)
        for instances, dispatches in (
            self._read(start, stop, with_dispatches) if start < stop else ()
        ):
            for table in self._changes:
                instances = table.applied(instances, start)
            if not self._has_warned_of_costs:
                name, network = self.case.name, self.case.network
                self._has_warned_of_costs = warn_of_unit_costs(name, network, instances)
            start += len(instances)
            yield Batch(instances, dispatches(instances) if with_dispatches else None)
        self._is_checked |= is_all


def open_study(
    case: Case,
    loads: LoadsLike | None = None,
    dispatch: DispatchLike | None = None,
    *,
    loads_by: LoadsBy = "bus",
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
) -> Study:
    """The loads are `loads`, a dataset's that is the case, the dispatch's own, or the nominal.

    With none but the last, there is an instance for each name in `outages` and `generators`.
    With the outages `n-1`, each load is an instance once intact, and once for each outage.
    """
    network, order, origin = case.network, None, None
    every = EveryOutage(network) if is_every_outage(outages) else None
    changes: list[ChangeTable] = []
    if outages is not None and not every:
        changes.append(OutageTable(outages, "outages", network, decimal))
    if generators is not None:
        changes.append(GeneratorTable(generators, "generators", network, decimal))
    if loads is None:
        require_by_bus(loads_by, "the case's or the dispatch's own loads")
    solved = None if dispatch is None else open_instances(dispatch, case)
    if loads is None and solved is not case.dataset:
        loads = case.dataset
    once = None if loads is None else _open_loads(loads, case, decimal, loads_by)
    if dispatch is None:
        once = once or nominal_source(network, mentioned_names(changes))
    given = every.repeated(once) if every and once else once
    if dispatch is None:
        assert given is not None
        alone = given
        names = load_names = alone.names

        def read(start: int, stop: int, with_dispatches: bool, /) -> Iterator[Dispatched]:
            return (Dispatched(batch, lambda _: None) for batch in alone.read(start, stop))
    else:
        if solved is None:
            source = open_dispatches(dispatch, network, decimal, given is not None)
        else:
            source = dataset_dispatches(solved, network, given is not None)
        is_named = solved is not None or isinstance(dispatch, str | os.PathLike)
        origin = source.origin.label if is_named else f"the given {type(dispatch).__name__}"
        names = load_names = source.names
        read = source.read
        if given is not None:
            join = Join(source, given, network)
            names, load_names, order, read = join.names, join.load_names, join.order, join.read
    if every:
        load_names, order = every.match(load_names, order, once)
    for table in changes:
        table.match(load_names, order)
    return Study(case, names, read, [*changes, every] if every else changes, origin, decimal)


def read_loads(
    path: LoadsLike, network: CaseLike, *, loads_by: LoadsBy = "bus", decimal: str | None = None
) -> Loads:
    """All of some loads as arrays, in MW and MVAr.

    Args:
        path: a load table, a dataset, or loads in any other form that `bound` takes.
        network: their grid, in any form that `read_case` takes.
        loads_by: what the table's numbers count: `bus`, `load`, `area` or `zone`.
        decimal: the decimal mark of numbers that are text, "." or ","; by default it is detected.
    """
    case = open_case(network)
    names, read, _ = _open_loads(path, case, decimal, loads_by)
    # A few rows of a table can stand for very many nominal loads.
    size = 2 * 8 * len(names) * case.network.buses
    if size > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"):
        raise InputError(
            f"{len(names):,} instances take {size:,} bytes, more than this computer's "
            "memory; give the table itself to `bound` or `fit`, which read it in pieces"
        )
    whole = Instances.concatenate(list(read(0, len(names))))
    return whole if whole.changes or whole.demand is not None else whole.loads


def _open_loads(given: LoadsLike, case: Case, decimal: str | None, by: str) -> InstanceSource:
    if dataset := open_instances(given, case):
        require_by_bus(by, "a dataset or a case")
        return dataset_instances(dataset, case.network)
    return open_loads(given, case.network, decimal, by)
