"""OPFData's examples, as JSON files or in archives.

An example with an outage only lacks the element's row, so the intact grid is gathered from all.
"""

import tarfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, compress, islice
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.damage import PlacedError, reading
from dualproxy.files.cases.matrices import MAX_CASE_BYTES
from dualproxy.files.compressed import open_expanded
from dualproxy.files.datasets.dataset import Batch, Dataset, Survey, as_names, batch_size
from dualproxy.files.datasets.matching import (
    UNMATCHED,
    Elements,
    branches_of,
    facing_as,
    generators_of,
    match,
)
from dualproxy.files.datasets.opfdata_example import Example, parse_example
from dualproxy.files.datasets.probing import first_bytes, in_order, is_example_name, is_tar
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import BRANCH_DATA, BUS_DATA, GENERATOR_DATA, Instances
from dualproxy.grid.network import Network


class _Intact:
    """All the generators, or all the branches, that any example so far has."""

    def __init__(self, first: Elements) -> None:
        self.elements = first
        self.fewest = len(first.ends)
        self.is_changed = np.zeros(first.data.shape[1], dtype=bool)  # for each column
        self._is_pieced_together = False

    @property
    def has_outages(self) -> bool:
        return self.fewest < len(self.elements.ends)

    def add(self, found: Elements) -> None:
        known = self.elements
        positions = match(known, found)
        is_new, old = positions == UNMATCHED, positions[positions != UNMATCHED]
        self.fewest = min(self.fewest, len(found.ends))
        data = facing_as(known.ends[old], Elements(found.ends[~is_new], found.data[~is_new]))
        self.is_changed |= (data != known.data[old]).any(axis=0)
        if len(old) == len(known.ends) and (is_new.any() or self._is_pieced_together):
            self.elements, self._is_pieced_together = found, False  # it shows the true order
        elif is_new.any():
            after = np.maximum.accumulate(positions)[is_new] + 1
            parts = zip(known, found, strict=True)
            self.elements = Elements(*(np.insert(a, after, b[is_new], axis=0) for a, b in parts))
            self._is_pieced_together = True

    def place(self, found: Elements) -> tuple[Integers, Floats]:
        """The positions of an example's elements, and the data of all with theirs filled in."""
        positions, data = match(self.elements, found), self.elements.data.copy()
        if (positions == UNMATCHED).any():
            raise InputError("the files changed while they were read")
        data[positions] = facing_as(self.elements.ends[positions], found)
        return positions, data


class _Scan(NamedTuple):
    survey: Survey
    first: Network
    generators: _Intact
    branches: _Intact
    has_solutions: bool


class _Text(NamedTuple):
    """An example that is not parsed yet."""

    name: str
    place: str
    content: bytes | Path

    def parsed(self) -> Example:
        with reading(self.place):
            text = _content(self.content) if isinstance(self.content, Path) else self.content
            return parse_example(self.place, text)


class OPFData(Dataset):
    def __init__(self, path: Path, files: list[Path]) -> None:
        """`files` are JSON files or archives of them."""
        super().__init__(path)
        self._root, self._files = path if path.is_dir() else path.parent, in_order(files)

    def _read_network(self) -> Network:
        generators, branches = self._scan.generators.elements, self._scan.branches.elements
        fixed = branches.data[:, len(BRANCH_DATA) :]
        arrays: dict[str, Any] = {
            "gen_bus": generators.ends[:, 0],
            "gen_row": np.arange(len(generators.ends)) + 1,
            "from_bus": branches.ends[:, 0],
            "to_bus": branches.ends[:, 1],
            "branch_row": np.arange(len(branches.ends)) + 1,
            "end_bs": fixed[:, 2:4],
        }
        return replace(self._scan.first, **arrays, **_named(generators.data, branches.data))

    def _take_survey(self) -> Survey:
        return self._scan.survey

    def _read(self, with_dispatches: bool) -> Iterator[Batch]:
        return self._batches(self._texts(), with_dispatches)

    def _read_near(self, start: int, with_dispatches: bool) -> tuple[int, Iterator[Batch]]:
        return start, self._batches(islice(self._texts(), start, None), with_dispatches)

    def _batches(self, texts: Iterator[_Text], with_dispatches: bool) -> Iterator[Batch]:
        size = batch_size(self.network)
        while rows := {text.name: self._row(text.parsed()) for text in islice(texts, size)}:
            keys = next(iter(rows.values()))
            arrays: dict[str, Any] = {key: np.array([rows[k][key] for k in rows]) for key in keys}
            solution = {name: arrays.pop(name) for name in ("pg", "qg", "vm", "va")}
            pd, qd = arrays.pop("pd"), arrays.pop("qd")
            changes = _named(arrays.pop("generators"), arrays.pop("branches")) | arrays
            yield (
                Instances(as_names(rows), pd, qd, changes),
                Dispatches(**solution) if with_dispatches and self._scan.has_solutions else None,
            )

    def _row(self, example: Example) -> dict[str, Any]:
        """The example in the layout of the intact grid."""
        network, (own, solution) = self.network, example
        row = {name: getattr(own, name) for name in ("pd", "qd", *BUS_DATA)}
        generators, row["generators"] = self._scan.generators.place(generators_of(own))
        branches, row["branches"] = self._scan.branches.place(branches_of(own))
        row["gen_out"] = np.bincount(generators, minlength=network.generators) == 0
        row["branch_out"] = np.bincount(branches, minlength=network.branches) == 0
        for name in ("vm", "va"):
            row[name] = solution.arrays[name][0] if solution else np.full(network.buses, np.nan)
        for name in ("pg", "qg"):
            row[name] = np.full(network.generators, 0.0 if solution else np.nan)
            row[name][generators] = solution.arrays[name][0] if solution else np.nan
        return row

    @cached_property
    def _scan(self) -> _Scan:
        examples = ((text.name, text.parsed()) for text in self._texts())
        if (start := next(examples, None)) is None:
            raise InputError("the dataset has no instances")
        first, names, changed, has_solutions = start[1].network, [], set[str](), False
        generators, branches = _Intact(generators_of(first)), _Intact(branches_of(first))
        for name, (network, solution) in chain([start], examples):
            if (network.base_mva, network.buses) != (first.base_mva, first.buses):
                raise InputError(f"{name} is of another grid than {start[0]}; give one at a time")
            names.append(name)
            generators.add(generators_of(network))
            branches.add(branches_of(network))
            if branches.is_changed[len(BRANCH_DATA) :].any():
                raise InputError(f"{name}: b_fr - b_to of a branch differs from other examples'")
            changed |= {k for k in BUS_DATA if (getattr(network, k) != getattr(first, k)).any()}
            has_solutions |= solution is not None
        for outage, data, intact in (
            ("gen_out", GENERATOR_DATA, generators),
            ("branch_out", BRANCH_DATA, branches),
        ):
            changed |= set(compress((outage, *data), (intact.has_outages, *intact.is_changed)))
        return _Scan(Survey(as_names(names), changed), first, generators, branches, has_solutions)

    def _texts(self) -> Iterator[_Text]:
        """An archive's example is passed over if the very same stands unpacked in the folder."""
        unpacked = defaultdict(list)
        for path in self._files:
            unpacked[path.name].append(path)
        for path in self._files:
            if is_example_name(path.name) or not is_tar(first_bytes(path)):
                yield _Text(_name(path.absolute(), path.relative_to(self._root)), str(path), path)
                continue
            for within, content in _members(path):
                if not any(_content(copy) == content for copy in unpacked.get(within.name, ())):
                    yield _Text(_name(within, within), f"{path}, {within}", content)


def _content(path: Path) -> bytes:
    with open_expanded(path, MAX_CASE_BYTES) as file:
        return file.read()


def _members(path: Path) -> Iterator[tuple[PurePath, bytes]]:
    """An archive's examples, in the order in which they are stored. Nothing is written to disk."""
    try:
        with (
            reading(path),
            open_expanded(path) as file,
            tarfile.open(fileobj=file, mode="r:") as archive,
        ):
            while member := archive.next():
                within = PurePath(member.name)
                if member.size > MAX_CASE_BYTES:
                    raise InputError(f"{within} is over the limit of {MAX_CASE_BYTES:,} bytes")
                if member.isfile() and is_example_name(within.name):
                    content = archive.extractfile(member)
                    yield within, content.read() if content else b""
            file.read(1 << 20)  # a packed file's checksum stands at its end
    except tarfile.TarError as error:
        raise PlacedError(f"{path}: the archive is damaged or cut ({error})") from None


def _name(path: PurePath, within: PurePath) -> str:
    """An example of a group has one name, in a folder, in an archive or alone."""
    folder = PurePath(path.parent.name) if path.parent.name.startswith("group_") else within.parent
    return (folder / path.name.partition(".json")[0]).as_posix()


def _named(generators: Floats, branches: Floats) -> dict[str, Any]:
    """From columns on the last axis to the network's arrays."""
    arrays = {name: generators[..., k] for k, name in enumerate(GENERATOR_DATA)}
    arrays |= {name: arrays[name][..., None] for name in ("cost_slope", "cost_intercept")}
    return arrays | {name: branches[..., k] for k, name in enumerate(BRANCH_DATA)}
