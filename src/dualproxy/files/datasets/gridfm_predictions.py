"""gridfm-graphkit's predictions, as the solutions of the dataset that they were made for."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError, InputWarning
from dualproxy.files.cases.angles import unfolded
from dualproxy.files.cases.damage import reading
from dualproxy.files.cases.matrices import sum_at_buses
from dualproxy.files.datasets.dataset import (
    Dataset,
    InstancesAndSolutions,
    paged_batches,
    paged_parquet,
)
from dualproxy.files.datasets.gridfm import GridFM, scenario_names
from dualproxy.files.datasets.gridfm_tables import CELL_BYTES, ROWS_AT_ONCE, Block
from dualproxy.files.datasets.probing import has_parquet_column
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

MAX_PREDICTED_ROWS = 25_000_000  # the scenarios are shuffled, so a file is held at once

_BUSES, _GENERATORS = "_predictions.parquet", "_gen_predictions.parquet"
_SAME_POWER = 1e-4  # MW or MVAr, and relatively: the model scales them in float32
_ANY_ROOM = 1e9  # MVAr, for a generator with no limit


class _Table(NamedTuple):
    columns: Block  # sorted by scenario, and then by element
    rows: dict[str, slice]  # of each scenario, by its name

    def of(self, names: NDArray[Any], column: str) -> Floats:
        values = self.columns[column]
        return np.concatenate([values[self.rows[name]] for name in names], dtype=np.float64)

    def sizes(self, names: NDArray[Any]) -> list[int]:
        rows = (self.rows.get(name, slice(0, 0)) for name in names)
        return [own.stop - own.start for own in rows]


def open_predictions(path: Path, dataset: Dataset | None) -> Dataset | None:
    """From either of the two files, or None if it is neither. `dataset` is the case, if any."""
    if not path.is_file():  # a pipe can be read only once
        return None
    is_of_generators = has_parquet_column(path, "p_mw_pred")
    if not (is_of_generators or has_parquet_column(path, "Vm_pred")):
        return None
    if not isinstance(dataset, GridFM):
        raise InputError(
            f"{path}: predictions of gridfm-graphkit; give the gridfm-datakit dataset that they "
            "were made for as the case"
        )
    ending = _GENERATORS if is_of_generators else _BUSES
    if not path.name.endswith(ending):
        raise InputError(f"{path}: the name must end in {ending}, for the other file to be found")
    grid = path.name.removesuffix(ending)
    buses, generators = (path.with_name(grid + end) for end in (_BUSES, _GENERATORS))
    for file in (buses, generators):
        if not file.is_file():
            raise InputError(
                f"{path}: {file.name} must stand beside it; gridfm-graphkit writes both only "
                "for an optimal power flow"
            )
    return _Predicted(path, dataset, buses, generators)


class _Predicted(Dataset):
    """The scenarios that have a prediction, in the dataset's order."""

    def __init__(self, path: Path, dataset: GridFM, buses: Path, generators: Path) -> None:
        super().__init__(path)
        self._dataset, self._bus_file, self._gen_file = dataset, buses, generators
        self._has_warned = False

    def _read_network(self) -> Network:
        return self._dataset.network

    def _read(self, with_dispatches: bool) -> Iterator[InstancesAndSolutions]:
        buses, _ = self._tables
        stray = 0.0
        for whole, _ in self._dataset.batches():
            instances = whole[np.flatnonzero([name in buses.rows for name in whole.instance])]
            if len(instances):
                self._check(instances)
                stray = max(stray, self._stray_power(instances))
                yield instances, self._dispatches(instances) if with_dispatches else None
        if stray > _SAME_POWER and not self._has_warned:
            self._has_warned = True
            cause = f"Qg_pred is left out at buses with no generator, up to {stray:.3g} MVAr"
            warnings.warn(f"{self._bus_file}: {cause}", InputWarning, stacklevel=2)

    @cached_property
    def _tables(self) -> tuple[_Table, _Table]:
        buses = _read_table(self._bus_file, "bus", ["Pd", "Qd", "Vm_pred", "Va_pred", "Qg_pred"])
        generators = _read_table(self._gen_file, "idx", ["bus", "p_mw_pred"])
        for name in sorted(buses.rows.keys() - set(self._dataset.names)):
            raise InputError(f"{name} is not in the dataset {self._dataset.path}")
        for name in sorted(buses.rows.keys() ^ generators.rows.keys()):
            raise InputError(f"{name} is in only one of the two files")
        return buses, generators

    def _is_on(self, instances: Instances) -> Flags:
        shape = len(instances), self.network.generators
        return ~np.broadcast_to(instances.changes.get("gen_out", np.False_), shape)

    def _check(self, instances: Instances) -> None:
        """The files name nothing but positions, so all that they repeat of the dataset must fit."""
        network, names, is_on = self.network, instances.instance, self._is_on(instances)
        buses, generators = self._tables

        def require(holds: Any, owners: NDArray[Any], what: str) -> None:
            for name in owners[~np.asarray(holds)]:
                raise InputError(f"{name} has other {what} than in {self._dataset.path}")

        require(np.equal(buses.sizes(names), network.buses), names, "buses")
        require(generators.sizes(names) == is_on.sum(axis=1), names, "generators in service")
        rows, positions = np.nonzero(is_on)
        is_there = generators.of(names, "bus") == network.gen_bus[positions]
        require(is_there, names[rows], "generators in service")
        for column, loads in (("Pd", instances.pd), ("Qd", instances.qd)):
            given = buses.of(names, column).reshape(loads.shape)
            require(np.isclose(given, loads, _SAME_POWER, _SAME_POWER).all(axis=1), names, "loads")

    def _stray_power(self, instances: Instances) -> float:
        """The most MVAr that is predicted at a bus with no generator in service."""
        counts = sum_at_buses(
            self._is_on(instances).astype(float), self.network.gen_bus, self.network.buses
        )
        predicted = self._tables[0].of(instances.instance, "Qg_pred")
        return float(np.nan_to_num(abs(predicted[counts.ravel() == 0])).max(initial=0))

    def _dispatches(self, instances: Instances) -> Dispatches:
        network, names, is_on = self.network, instances.instance, self._is_on(instances)
        buses, generators = self._tables
        vm, va, at_buses = (
            buses.of(names, column).reshape(len(names), network.buses)
            for column in ("Vm_pred", "Va_pred", "Qg_pred")
        )
        pg = np.zeros(is_on.shape)
        pg[is_on] = generators.of(names, "p_mw_pred")
        low, high = (
            np.where(is_on, instances.changes.get(name, getattr(network, name)), 0)
            * network.base_mva
            for name in ("qmin", "qmax")
        )
        qg = _shared_out(network, at_buses, low, high, is_on)
        return Dispatches(pg, vm, qg, unfolded(network, instances, np.degrees(va)))


def _read_table(path: Path, key: str, columns: list[str]) -> _Table:
    """`key` counts each scenario's rows from 0."""
    names = ["scenario", key, *columns]
    with reading(path):
        with paged_parquet(path) as file:
            for name in sorted(set(names) - set(file.schema_arrow.names)):
                raise InputError(f"the column {name} is missing")
            if not 0 < file.metadata.num_rows <= MAX_PREDICTED_ROWS:
                raise InputError(f"the table must have from 1 to {MAX_PREDICTED_ROWS:,} rows")
        batches = list(paged_batches(path, names, ROWS_AT_ONCE, CELL_BYTES * len(names)))
        table = {
            name: np.concatenate([batch[name].to_numpy(zero_copy_only=False) for batch in batches])
            for name in names
        }
        if (table["scenario"] % 1 != 0).any():
            raise InputError("a scenario is no whole number")
        order = np.lexsort((table[key], table["scenario"]))
        table = {name: values[order] for name, values in table.items()}
        numbers, starts, sizes = np.unique(table["scenario"], return_index=True, return_counts=True)
        for number in table["scenario"][table[key] != np.arange(len(order)) - starts.repeat(sizes)]:
            raise InputError(f"scenario {number:.0f} must have each {key} once, counted from 0")
    rows = map(slice, starts.tolist(), (starts + sizes).tolist())
    return _Table(table, dict(zip(scenario_names(numbers), rows, strict=True)))


def _shared_out(
    network: Network, totals: Floats, low: Floats, high: Floats, is_on: Flags
) -> Floats:
    """Each bus's MVAr among its generators, and within their limits if any sharing is."""

    def of_its_bus(values: Floats) -> Floats:
        return sum_at_buses(values, network.gen_bus, network.buses)[:, network.gen_bus]

    total, start = totals[:, network.gen_bus], np.clip(0, low, high)
    rest = total - of_its_bus(start)
    room = np.where(rest > 0, high - start, start - low).clip(max=_ANY_ROOM)
    weight = np.where(of_its_bus(room) > 0, room, is_on)
    share = weight / np.maximum(of_its_bus(weight), np.finfo(float).tiny)
    # A single generator keeps the stored value, whose digits show how it was rounded.
    return np.where(
        is_on, np.where(of_its_bus(is_on.astype(float)) == 1, total, start + rest * share), 0
    )
