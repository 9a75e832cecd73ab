"""Part of a study in a file of its own, so that a job need not read the inputs of all others."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa

from dualproxy.files.stored.parquet import (
    StoredParquet,
    dataset_writer,
    matrix,
    vectors,
    write_rows,
)
from dualproxy.files.stored.records import CHANGE, shaped_changes
from dualproxy.grid.dispatches import QUANTITIES, Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

Pair = tuple[Instances, Dispatches | None]


def write_shard(path: str | Path, batches: Iterable[Pair]) -> None:
    with ExitStack() as stack:
        writer = None
        for instances, dispatches in batches:
            arrays = {"pd": instances.pd, "qd": instances.qd}
            arrays |= {CHANGE + name: values for name, values in instances.changes.items()}
            arrays |= dispatches.arrays if dispatches else {}
            columns = {name: vectors(a.reshape(len(instances), -1)) for name, a in arrays.items()}
            table = pa.table({"instance": instances.instance, **columns})
            writer = writer or stack.enter_context(dataset_writer(path, table.schema, "shard", {}))
            write_rows(writer, table)


def shard_batches(
    path: str | Path, network: Network, start: int = 0, stop: int | None = None
) -> Iterator[Pair]:
    shard = StoredParquet(path)
    for piece in shard.pieces(shard.columns, start, stop):
        arrays = {name: np.array(matrix(piece[name])) for name in shard.columns[1:]}
        changes = shaped_changes(arrays, network)
        instances = Instances(piece["instance"].to_numpy(), arrays["pd"], arrays["qd"], changes)
        given = {name: arrays[name] for name in QUANTITIES if name in arrays}
        yield instances, Dispatches(**given) if given else None
