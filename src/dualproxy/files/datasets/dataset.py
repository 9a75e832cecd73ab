"""What every dataset offers, whatever its files."""

import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError, InputWarning
from dualproxy.files.cases.damage import reading
from dualproxy.files.datasets.alignment import AnotherGrid, align
from dualproxy.files.limits import MAX_INSTANCES
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import (
    BRANCH_DATA,
    CHANGES,
    GENERATOR_DATA,
    OUTAGES,
    Instances,
    changed_network,
)
from dualproxy.grid.network import Network

VALUES_IN_A_BATCH = 2_000_000

InstancesAndSolutions = tuple[Instances, Dispatches | None]


class Survey(NamedTuple):
    names: NDArray[Any]
    changed: set[str]  # the arrays in which some instance differs from the network


class Dataset(ABC):
    """Files are read when they are needed, and a batch at a time."""

    has_loads = True  # a solver's bare result has none, and gives those of its case

    def __init__(self, path: Path | str) -> None:
        """`path` is what messages call it."""
        self.path = path

    @cached_property
    def network(self) -> Network:
        """The dataset's own grid, intact."""
        with reading(self.path):
            return self._read_network()

    @property
    def names(self) -> NDArray[Any]:
        """Every instance's name, in the order of the batches."""
        return self._survey.names

    def batches(
        self, with_dispatches: bool = False, start: int = 0, stop: int | None = None
    ) -> Iterator[InstancesAndSolutions]:
        """The instances from position `start` up to `stop`, and if asked for, any solutions."""
        changed = [name for name in CHANGES if name in self._survey.changed]
        stop = len(self.names) if stop is None else stop
        with reading(self.path):
            first, batches = self._read_near(start, with_dispatches)
            for instances, dispatches in batches:
                rows = slice(max(start - first, 0), max(stop - first, 0))
                first += len(instances)
                changes = {name: instances.changes[name] for name in changed}
                if len(chosen := replace(instances, changes=changes)[rows]):
                    chosen = _without_data_of_outages(self.network, chosen)
                    yield chosen, dispatches and dispatches[rows]
                if stop <= first < len(self.names):
                    break

    def batches_on(
        self,
        network: Network,
        with_dispatches: bool = False,
        start: int = 0,
        stop: int | None = None,
    ) -> Iterator[InstancesAndSolutions]:
        """The same instances in the layout of `network`, with every difference as a change."""
        if network.fingerprint == self.network.fingerprint:
            return self.batches(with_dispatches, start, stop)
        try:
            alignment = align(self.network, network, self._survey.changed)
        except AnotherGrid as error:
            raise InputError(f"{self.path}: not the grid of the case or proxy: {error}") from None
        if alignment.lasting_differences:
            warnings.warn(
                f"{self.path}: its grid differs from that of the case or proxy in "
                f"{', '.join(alignment.lasting_differences)}; its own grid is used",
                InputWarning,
                stacklevel=2,
            )
        return (
            (alignment.instances(instances), dispatches and alignment.dispatches(dispatches))
            for instances, dispatches in self.batches(with_dispatches, start, stop)
        )

    @abstractmethod
    def _read_network(self) -> Network: ...

    @abstractmethod
    def _read(self, with_dispatches: bool) -> Iterator[InstancesAndSolutions]:
        """Batches whose changes hold all that the format can vary, changed or not."""

    def _read_near(
        self, start: int, with_dispatches: bool
    ) -> tuple[int, Iterator[InstancesAndSolutions]]:
        """`_read` from a position up to `start`, which comes first. A format may skip to it."""
        return 0, self._read(with_dispatches)

    @cached_property
    def _survey(self) -> Survey:
        with reading(self.path):
            survey = self._take_survey()
        if not len(survey.names):
            raise InputError(f"{self.path}: the dataset has no instances")
        if len(set(survey.names)) < len(survey.names):
            ((name, _),) = Counter(survey.names).most_common(1)
            raise InputError(f"{self.path}: {name} comes twice; give one dataset at a time")
        return survey

    def _take_survey(self) -> Survey:
        """One pass that also checks every instance, before any is bounded."""
        network, names, changed = self.network, [], set[str]()
        for instances, _ in self._read(with_dispatches=False):
            instances = _without_data_of_outages(network, instances)
            changes = {
                name: values
                for name, values in instances.changes.items()
                if (values != (False if name in OUTAGES else getattr(network, name))).any()
            }
            _check_instances(network, replace(instances, changes=changes))
            names += instances.instance.tolist()
            check_count(len(names))
            changed |= changes.keys()
        return Survey(as_names(names), changed)


def check_count(instances: int) -> None:
    if instances > MAX_INSTANCES:
        raise InputError(f"over the limit of {MAX_INSTANCES:,} instances")


def as_names(names: Iterable[str]) -> NDArray[Any]:
    return np.array(list(names), dtype=object)


def batch_size(network: Network) -> int:
    values = 8 * network.buses + 10 * network.generators + 10 * network.branches
    return max(1, VALUES_IN_A_BATCH // values)


def paged_parquet(path: Path) -> Any:
    """The file is read page by page, however large its row groups are."""
    import pyarrow.parquet as pq

    return pq.ParquetFile(path, buffer_size=1 << 16, pre_buffer=False)


def paged_batches(path: Path, columns: list[str], rows: int, row_bytes: int) -> Iterator[Any]:
    """So many rows at a time, of columns that have a reason to take `row_bytes` in a row."""
    from dualproxy.files.parquet_sizes import check_row_groups  # which imports pyarrow

    with paged_parquet(path) as file:
        check_row_groups(path, file.metadata, columns, row_bytes)
        yield from file.iter_batches(rows, columns=columns, use_threads=False)


def _without_data_of_outages(network: Network, instances: Instances) -> Instances:
    """What a file says of an element that is out is no change."""
    changes = dict(instances.changes)
    for outage, names in (("gen_out", GENERATOR_DATA), ("branch_out", BRANCH_DATA)):
        if outage in changes and (is_out := changes[outage]).any():
            for name in changes.keys() & names:
                flags = is_out if changes[name].ndim == 2 else is_out[..., None]
                changes[name] = np.where(flags, getattr(network, name), changes[name])
    return replace(instances, changes=changes)


def _check_instances(network: Network, instances: Instances) -> None:
    for name in instances.instance[~np.isfinite(instances.pd + instances.qd).all(axis=1)]:
        raise InputError(f"{name}: a load is not finite")
    if instances.changes.keys() <= set(OUTAGES):
        return
    for row, name in enumerate(instances.instance):
        try:
            changed_network(network, instances.changes_at(row))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
