"""OPFData's examples, as JSON files or in archives.

An example with an outage only lacks the element's row, so the intact grid is gathered from all.
"""

import tarfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path, PurePath
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.damage import PlacedError, reading
from dualproxy.files.cases.matrices import MAX_CASE_BYTES
from dualproxy.files.compressed import is_compressed, open_expanded
from dualproxy.files.datasets.alignment import SAME_VALUE
from dualproxy.files.datasets.dataset import (
    Dataset,
    InstancesAndSolutions,
    Survey,
    as_names,
    batch_size,
    check_count,
)
from dualproxy.files.datasets.matching import (
    BRANCH_COLUMNS,
    UNMATCHED,
    ElementData,
    branches_of,
    facing_as,
    generators_of,
    match,
)
from dualproxy.files.datasets.opfdata_example import Example, parse_example
from dualproxy.files.datasets.probing import first_bytes, in_order, is_example_name, is_tar
from dualproxy.files.limits import MAX_TABLE_BYTES
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import BRANCH_DATA, BUS_DATA, GENERATOR_DATA, Instances
from dualproxy.grid.network import Network


class _Intact:
    """All the generators, or all the branches, that any example so far has."""

    def __init__(self, first: ElementData) -> None:
        self.elements = first
        self.fewest = len(first.ends)
        self.has_changed_data = False
        self._is_pieced_together = False

    @property
    def has_outages(self) -> bool:
        return self.fewest < len(self.elements.ends)

    def add(self, found: ElementData) -> None:
        known = self.elements
        positions = match(known, found)
        is_new, old = positions == UNMATCHED, positions[positions != UNMATCHED]
        self.fewest = min(self.fewest, len(found.ends))
        data = facing_as(known.ends[old], ElementData(found.ends[~is_new], found.data[~is_new]))
        self.has_changed_data |= not np.array_equal(data, known.data[old])
        if len(old) == len(known.ends) and (is_new.any() or self._is_pieced_together):
            self.elements, self._is_pieced_together = found, False  # it shows the true order
        elif is_new.any():
            after = np.maximum.accumulate(positions)[is_new] + 1
            parts = zip(known, found, strict=True)
            self.elements = ElementData(*(np.insert(a, after, b[is_new], axis=0) for a, b in parts))
            self._is_pieced_together = True

    def place(self, found: ElementData) -> tuple[Integers, Floats]:
        """The positions of an example's elements, and the data of all with theirs filled in."""
        positions, data = match(self.elements, found), self.elements.data.copy()
        if (positions == UNMATCHED).any():
            raise InputError("the files changed while they were read")
        data[positions] = facing_as(self.elements.ends[positions], found)
        return positions, data


class _Scan(NamedTuple):
    names: list[str]
    first: Network
    generators: _Intact
    branches: _Intact
    has_changed_data: bool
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
        arrays: dict[str, Any] = {
            "gen_bus": generators.ends[:, 0],
            "gen_row": np.arange(len(generators.ends)) + 1,
            "from_bus": branches.ends[:, 0],
            "to_bus": branches.ends[:, 1],
            "branch_row": np.arange(len(branches.ends)) + 1,
            "end_bs": _end_bs(branches.data),
        }
        return replace(self._scan.first, **arrays, **_named(generators.data, branches.data))

    def _take_survey(self) -> Survey:
        scan = self._scan
        if scan.has_changed_data:
            return super()._take_survey()
        kinds = {"gen_out": scan.generators, "branch_out": scan.branches}
        return Survey(as_names(scan.names), {name for name in kinds if kinds[name].has_outages})

    def _read(self, with_dispatches: bool) -> Iterator[InstancesAndSolutions]:
        return self._batches(self._texts(), with_dispatches)

    def _read_near(
        self, start: int, with_dispatches: bool
    ) -> tuple[int, Iterator[InstancesAndSolutions]]:
        return start, self._batches(islice(self._texts(), start, None), with_dispatches)

    def _batches(
        self, texts: Iterator[_Text], with_dispatches: bool
    ) -> Iterator[InstancesAndSolutions]:
        size = batch_size(self.network)
        while rows := [self._row(text) for text in islice(texts, size)]:
            arrays: dict[str, Any] = {key: np.array([row[key] for row in rows]) for key in rows[0]}
            solution = {name: arrays.pop(name) for name in ("pg", "qg", "vm", "va")}
            names, pd, qd = (arrays.pop(key) for key in ("name", "pd", "qd"))
            changes = _named(arrays.pop("generators"), arrays.pop("branches")) | arrays
            yield (
                Instances(as_names(names.tolist()), pd, qd, changes),
                Dispatches(**solution) if with_dispatches and self._scan.has_solutions else None,
            )

    def _row(self, text: _Text) -> dict[str, Any]:
        """The example in the layout of the intact grid."""
        network, (own, solution) = self.network, text.parsed()
        row: dict[str, Any] = {name: getattr(own, name) for name in ("pd", "qd", *BUS_DATA)}
        row["name"] = text.name
        generators, row["generators"] = self._scan.generators.place(generators_of(own))
        branches, row["branches"] = self._scan.branches.place(branches_of(own))
        if not np.allclose(_end_bs(row["branches"]), network.end_bs, SAME_VALUE, atol=0):
            raise InputError(f"{text.name}: b_fr - b_to of a branch differs from other examples'")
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
        first, names, is_changed, has_solutions = start[1].network, [], False, False
        generators, branches = _Intact(generators_of(first)), _Intact(branches_of(first))
        for name, (network, solution) in chain([start], examples):
            if (network.base_mva, network.buses) != (first.base_mva, first.buses):
                raise InputError(f"{name} is of another grid than {start[0]}; give one at a time")
            names.append(name)
            check_count(len(names))
            generators.add(generators_of(network))
            branches.add(branches_of(network))
            is_changed |= any((getattr(network, k) != getattr(first, k)).any() for k in BUS_DATA)
            has_solutions |= solution is not None
        is_changed |= generators.has_changed_data or branches.has_changed_data
        return _Scan(names, first, generators, branches, is_changed, has_solutions)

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


class _LimitedReads:
    """tarfile reads a member's long name or extended header at once, whatever size it states."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def read(self, size: int) -> bytes:
        if not 0 <= size <= MAX_CASE_BYTES:
            raise InputError(f"a header is over the limit of {MAX_CASE_BYTES:,} bytes")
        return self._file.read(size)


def _members(path: Path) -> Iterator[tuple[PurePath, bytes]]:
    """An archive's examples, in the order in which they are stored. Nothing is written to disk."""
    try:
        with (
            reading(path),
            open_expanded(path, MAX_TABLE_BYTES if is_compressed(path) else None) as file,
            tarfile.open(fileobj=_LimitedReads(file), mode="r:") as archive,
        ):
            while member := archive.next():
                archive.members.clear()  # type: ignore[attr-defined]  # or all would be kept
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


def _end_bs(branches: Floats) -> Floats:
    return branches[:, [BRANCH_COLUMNS.index("b_from"), BRANCH_COLUMNS.index("b_to")]]
