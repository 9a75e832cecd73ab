"""A public dataset, or files of the workflow, in the place of a table."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.containers.origin import Origin
from dualproxy.files.datasets.opening import PublicDataset
from dualproxy.files.stored.parquet import read_columns
from dualproxy.files.stored.records import load_batches, open_for
from dualproxy.files.tables.joining import Dispatched, DispatchSource
from dualproxy.files.tables.sources import InstanceSource
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network


def dataset_instances(dataset: PublicDataset, network: Network) -> InstanceSource:
    read = dataset_dispatches(dataset, network).read
    return InstanceSource(dataset.names, lambda *rows: (own for own, _ in read(*rows, False)))


def dataset_dispatches(dataset: PublicDataset, network: Network) -> DispatchSource:
    """An instance without a solution has no dispatch."""
    origin = Origin(str(dataset.path))

    def solutions_of(solutions: Dispatches | None, rows: slice, instances: Instances) -> Dispatches:
        if solutions is not None:
            return solutions[rows]
        origin.warn("unsolved", f"holds no solution of {instances.instance[0]}")
        pg = np.full((len(instances), network.generators), np.nan)
        vm = np.full((len(instances), network.buses), np.nan)
        return Dispatches(pg, vm, pg, vm)

    def read(start: int, stop: int, with_dispatches: bool) -> Iterator[Dispatched]:
        for instances, solutions in dataset.batches_on(network, with_dispatches):
            if start < len(instances):
                rows = slice(max(start, 0), stop)
                yield Dispatched(instances[rows], partial(solutions_of, solutions, rows))
            start, stop = start - len(instances), stop - len(instances)
            if stop <= 0:
                return

    return DispatchSource(origin, dataset.names, read)


def stored_instances(files: list[Path], network: Network, dispatches: bool) -> InstanceSource:
    """Of the workflow's files, only those of the kind `dispatches` hold any in MW."""
    counts = []
    for path in files:
        dataset = open_for(path, network)
        if dispatches and (kind := dataset.provenance["kind"]) != "dispatches":
            raise InputError(f"{path}: is a dataset of {kind}, and holds no AC dispatches")
        counts.append(dataset.rows)

    def read(start: int, stop: int) -> Iterator[Instances]:
        for path, count in zip(files, counts, strict=True):
            for loads in (
                load_batches(path, network, start, stop) if start < count and stop > 0 else ()
            ):
                if not (np.isfinite(loads.pd).all() and np.isfinite(loads.qd).all()):
                    raise InputError(f"{path}: damaged: a load is not finite")
                yield loads
            start, stop = start - count, stop - count

    return InstanceSource(read_columns(files, ["instance"])["instance"], read)
