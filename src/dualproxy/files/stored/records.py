"""Instances, and their solutions and certificates, as rows of Parquet files."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.stored.fingerprints import is_fingerprint_of
from dualproxy.files.stored.parquet import (
    VECTOR,
    StoredParquet,
    dataset_writer,
    matrix,
    rows_per_group,
    vectors,
    write_rows,
)
from dualproxy.grid.instances import CHANGES, OUTAGES, Changes, Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network

ColumnTypes = Mapping[str, pa.DataType]
# Takes a batch, a row of it, and that row's other columns. Those left out are null.
Append = Callable[[Instances, int, Mapping[str, Any]], None]

CHANGE = "change."
_UNITS = {"pd": "MW", "qd": "MVAr", "cost": "$/h", "primal": "p.u.", "dual": "$/h per p.u."}


def write_loads(
    path: str | Path, network: Network, batches: Iterable[Loads], provenance: Mapping[str, Any]
) -> None:
    instances = map(Instances.of, batches)
    first = next(instances)
    schema = _schema(first, {})
    with dataset_writer(path, schema, "loads", {**_describe(network), **provenance}) as writer:
        for batch in itertools.chain([first], instances):
            arrays = [batch.pd, batch.qd, *batch.changes.values()]
            columns = [vectors(values.reshape(len(batch), -1)) for values in arrays]
            write_rows(writer, pa.table([batch.instance, *columns], schema=schema))


@contextmanager
def row_writer(
    path: str | Path,
    kind: str,
    network: Network,
    columns: ColumnTypes,
    provenance: Mapping[str, Any],
) -> Iterator[Append]:
    """Each row has its instance, loads and changes, and then `columns`."""
    rows: list[dict[str, Any]] = []
    writer, waiting_values = None, 0
    with ExitStack() as stack:

        def flush() -> None:
            nonlocal waiting_values
            if writer and rows:
                writer.write_table(pa.Table.from_pylist(rows, writer.schema))
            rows.clear()
            waiting_values = 0

        def append(batch: Instances, row: int, values: Mapping[str, Any]) -> None:
            nonlocal writer, waiting_values
            if writer is None:  # the first batch shows which changes there are
                header = {**_describe(network), **provenance}
                schema = _schema(batch, columns)
                writer = stack.enter_context(dataset_writer(path, schema, kind, header))
            changes = {CHANGE + name: new.ravel() for name, new in batch.changes_at(row).items()}
            loads = {"instance": batch.instance[row], "pd": batch.pd[row], "qd": batch.qd[row]}
            rows.append(loads | changes | dict(values))
            waiting_values += sum(map(np.size, rows[-1].values()))
            if rows_per_group(waiting_values) == 1:
                flush()

        yield append
        flush()


def _schema(batch: Instances, columns: ColumnTypes) -> pa.Schema:
    changes = {
        CHANGE + name: pa.list_(pa.bool_()) if name in OUTAGES else VECTOR for name in batch.changes
    }
    return pa.schema({"instance": pa.int64(), "pd": VECTOR, "qd": VECTOR, **changes, **columns})


def _describe(network: Network) -> dict[str, Any]:
    return {
        "network": network.fingerprint,
        "base_mva": network.base_mva,
        "bus_id": network.bus_id.tolist(),
        "units": _UNITS,
    }


def open_for(path: str | Path, network: Network) -> StoredParquet:
    dataset = StoredParquet(path)
    if not is_fingerprint_of(dataset.provenance.get("network"), network):
        raise InputError(f"{path}: made for another network")
    return dataset


def load_batches(
    path: str | Path, network: Network, start: int = 0, stop: int | None = None
) -> Iterator[Instances]:
    dataset = open_for(path, network)
    changed = _change_columns(dataset)
    for piece in dataset.pieces(["instance", "pd", "qd", *changed], start, stop):
        changes = shaped_changes({name: matrix(piece[name]) for name in changed}, network)
        loads = matrix(piece["pd"]), matrix(piece["qd"])
        yield Instances(piece["instance"].to_numpy(), *loads, changes)


def read_load_dataset(path: str | Path, network: Network, stop: int | None = None) -> Instances:
    return Instances.concatenate(list(load_batches(path, network, stop=stop)))


def stored_rows(
    dataset: StoredParquet, scalars: Sequence[str], vector_names: Sequence[str]
) -> Iterator[dict[str, Any]]:
    """Each row's `scalars`, loads, changes and named vectors. A vector that is null is None."""
    lists = ["pd", "qd", *_change_columns(dataset), *vector_names]
    for piece in dataset.pieces([*scalars, *lists]):
        for index, row in enumerate(piece.select(scalars).to_pylist()):
            yield row | {name: _vector(piece[name][index]) for name in lists}


def shaped_changes(columns: Mapping[str, Any], network: Network) -> Changes:
    """The changes among the columns of a row, or of a batch of rows."""
    changes = {}
    for column, values in columns.items():
        if (name := column.removeprefix(CHANGE)) == column:
            continue
        if name not in CHANGES or values is None:
            raise InputError(f"{column} is no change that an instance can make")
        elements = {"branch_out": network.from_bus, "gen_out": network.gen_bus}.get(name)
        count, *lines = (getattr(network, name) if elements is None else elements).shape
        width = values.shape[-1]
        if width % count if lines else width != count:
            raise InputError(f"{column} has {width} values for {count} elements")
        shaped = values.reshape(*values.shape[:-1], count, -1) if lines else values
        changes[name] = shaped.astype(bool) if name in OUTAGES else shaped
    return changes


def _change_columns(dataset: StoredParquet) -> list[str]:
    return [name for name in dataset.columns if name.startswith(CHANGE)]


def _vector(cell: pa.ListScalar) -> NDArray[np.float64] | None:
    return np.array(cell.values, dtype=np.float64) if cell.is_valid else None
