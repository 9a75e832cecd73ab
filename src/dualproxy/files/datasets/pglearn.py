"""PGLearn's datasets."""

import json
import os
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.cases.converter import network_of
from dualproxy.files.cases.damage import reading
from dualproxy.files.cases.matrices import MAX_CASE_BYTES, sum_at_buses
from dualproxy.files.cases.pglearn import PGLearnCase, pglearn_case
from dualproxy.files.compressed import open_expanded
from dualproxy.files.datasets.dataset import Dataset, InstancesAndSolutions, as_names, batch_size
from dualproxy.files.datasets.pglearn_splits import (
    CASE_COLUMN,
    Chunk,
    Hdf5Split,
    ParquetSplit,
    case_in_parquet,
)
from dualproxy.files.datasets.probing import SPLITS, in_order, plain_or_packed
from dualproxy.files.limits import longest_array
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

_INPUT_KEYS = ["input/pd", "input/qd", "input/branch_status", "input/gen_status"]
_SOLUTION_KEYS = [f"primal/{name}" for name in ("pg", "qg", "vm", "va")]
_SOLUTION_KEYS += ["meta/primal_status", "meta/seed"]


class PGLearn(Dataset):
    def __init__(self, path: Path, files: list[Path]) -> None:
        """`files` are each split's input.h5, or else the Parquet files."""
        super().__init__(path)
        # Links are not resolved: in Hugging Face's cache they lead out of the dataset.
        self._files = in_order(Path(os.path.abspath(file)) for file in files)
        self._is_folder = path.is_dir()
        self._is_hdf5 = self._files[0].name.startswith("input.h5")

    def _read_network(self) -> Network:
        return network_of(self._case.matrices)

    def _read(self, with_dispatches: bool) -> Iterator[InstancesAndSolutions]:
        splits, formulation = self._splits(), self._case.ac_formulation
        with_dispatches = with_dispatches and any(s.has_solutions(formulation) for s in splits)
        solution_keys = ["input/seed", *(f"{formulation}/{key}" for key in _SOLUTION_KEYS)]
        keys = _INPUT_KEYS + solution_keys if with_dispatches else _INPUT_KEYS
        width = max(longest_array(self.network), len(self._case.load_bus))
        for split in splits:
            start = 0
            for chunk in split.chunks(keys, batch_size(self.network), width):
                chunk = {key.removeprefix(f"{formulation}/"): chunk[key] for key in chunk}
                with reading(f"{self.path}, split {split.name}"):
                    rows = range(start, start + len(chunk["input/pd"]))
                    instances = self._instances(chunk, as_names(f"{split.name}/{k}" for k in rows))
                    dispatches = self._dispatches(chunk, split.name) if with_dispatches else None
                yield instances, dispatches
                start = rows.stop

    def _splits(self) -> list[Hdf5Split | ParquetSplit]:
        if self._is_hdf5:
            return [Hdf5Split(file.parent.name, file.parent) for file in self._files]

        def name_of(file: Path) -> str:
            """A shard keeps its own name where its rows cannot be counted through the split."""
            if file.parent.name in SPLITS:
                return file.parent.name if self._is_folder else f"{file.parent.name}/{file.stem}"
            shard = re.fullmatch(r"(.+)-\d+-of-(\d+)", file.stem)
            return shard[1] if shard and (self._is_folder or int(shard[2]) == 1) else file.stem

        return [ParquetSplit(name, list(files)) for name, files in groupby(self._files, name_of)]

    @cached_property
    def _case(self) -> PGLearnCase:
        texts = set() if self._is_hdf5 else set(map(case_in_parquet, self._files)) - {None}
        cases = [pglearn_case(str(self.path), json.loads(text)) for text in texts if text]
        if len({network_of(case.matrices).fingerprint for case in cases}) > 1:
            raise InputError("its files are of different grids; give one dataset at a time")
        if cases:
            return cases[0]
        for folder in self._files[0].parents[:2]:
            if path := plain_or_packed(folder / "case.json"):
                with reading(path), open_expanded(path, MAX_CASE_BYTES) as file:
                    return pglearn_case(str(path), json.load(file))
        nor = "" if self._is_hdf5 else f", nor a column {CASE_COLUMN}"
        raise InputError(
            f"there is no case.json beside the splits{nor}; "
            "it is needed, since PGLearn's grids differ from PGLib's"
        )

    def _instances(self, chunk: Chunk, names: NDArray[Any]) -> Instances:
        network, load_bus = self.network, self._case.load_bus
        pd, qd = (
            sum_at_buses(
                _columns(chunk, key, len(load_bus)) * network.base_mva, load_bus, network.buses
            )
            for key in ("input/pd", "input/qd")
        )
        changes = {}
        for element, count in (("branch", network.branches), ("gen", network.generators)):
            key = f"input/{element}_status"
            usual = np.tile(self._case.statuses[element], (len(names), 1))
            status = _columns({key: usual} | chunk, key, count)
            if not ((status == 0) | (status == 1)).all():
                raise InputError(f"{key} must be 0 or 1")
            changes[f"{element}_out"] = status == 0
        return Instances(names, pd, qd, changes)

    def _dispatches(self, chunk: Chunk, split: str) -> Dispatches:
        network, is_solved = self.network, _is_solved(chunk, split)

        def solution(name: str, count: int) -> Any:
            values = (
                _columns(chunk, f"primal/{name}", count) if is_solved.any() else np.zeros(count)
            )
            return np.where(is_solved[:, None], values, np.nan)

        return Dispatches(
            pg=solution("pg", network.generators) * network.base_mva,
            qg=solution("qg", network.generators) * network.base_mva,
            vm=solution("vm", network.buses),
            va=np.degrees(solution("va", network.buses)),
        )


def _columns(chunk: Chunk, key: str, count: int) -> NDArray[np.float64]:
    if chunk[key].shape[1:] != (count,):
        raise InputError(
            f"{key} has rows of the shape {chunk[key].shape[1:]}; the grid needs {count}"
        )
    return chunk[key].astype(np.float64)


def _is_solved(chunk: Chunk, split: str) -> NDArray[np.bool_]:
    """An instance is in the split `infeasible` if any formulation failed, so the status decides."""
    seeds = [chunk[key] for key in ("input/seed", "meta/seed") if key in chunk]
    if len(seeds) == 2 and not np.array_equal(seeds[0], seeds[1]):
        raise InputError("the seeds show that the solutions are those of other instances")
    if "primal/pg" in chunk and "meta/primal_status" in chunk:
        return chunk["meta/primal_status"].astype(bytes) == b"FEASIBLE_POINT"
    return np.full(len(chunk["input/pd"]), "primal/pg" in chunk and split != "infeasible")
