"""A public dataset, a solved case, or files of the workflow, in the place of a table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.containers.origin import Origin
from dualproxy.files.datasets.dataset import Dataset
from dualproxy.files.datasets.solved import SolvedCase
from dualproxy.files.stored.parquet import read_columns
from dualproxy.files.stored.records import load_batches, open_for
from dualproxy.files.tables.joining import Dispatched, DispatchSource
from dualproxy.files.tables.sources import InstanceSource
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network


def dataset_instances(dataset: Dataset, network: Network) -> InstanceSource:
    def read(start: int, stop: int) -> Iterator[Instances]:
        return (instances for instances, _ in dataset.batches_on(network, False, start, stop))

    if not dataset.has_loads:
        raise InputError(f"{dataset.path}: a result holds no loads; give it as the dispatch")
    return InstanceSource(dataset.names, read, not isinstance(dataset, SolvedCase))


def dataset_dispatches(dataset: Dataset, network: Network, has_other_loads: bool) -> DispatchSource:
    origin, has_names = Origin(str(dataset.path)), not isinstance(dataset, SolvedCase)

    def or_none(solutions: Dispatches | None, instances: Instances) -> Dispatches:
        if solutions is not None:
            return solutions
        origin.warn("unsolved", f"holds no solution of {instances.instance[0]}")
        pg = np.full((len(instances), network.generators), np.nan)
        vm = np.full((len(instances), network.buses), np.nan)
        return Dispatches(pg, vm, pg, vm)

    def read(start: int, stop: int, with_dispatches: bool) -> Iterator[Dispatched]:
        for own, solutions in dataset.batches_on(network, with_dispatches, start, stop):
            if has_other_loads and not dataset.has_loads:
                own = replace(own, pd=own.pd * np.nan, qd=own.qd * np.nan)
            yield Dispatched(own, partial(or_none, solutions))

    return DispatchSource(origin, dataset.names, read, has_names, has_names)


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
