"""Cases, datasets and solvers' results: by name, by path, or as Python objects."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dualproxy.errors import InputError, InputWarning
from dualproxy.files.cases import formats
from dualproxy.files.cases.converter import network_of
from dualproxy.files.cases.pglib import (
    PAPER_CASES,
    PGLIB,
    PGLIB_FOLDER,
    full_name,
    pglib_cases,
    published_case,
    why_unknown,
)
from dualproxy.files.cases.points import BareResult
from dualproxy.files.cases.unit_costs import warn_of_unit_costs
from dualproxy.files.datasets.dataset import Dataset
from dualproxy.files.datasets.gridfm_predictions import open_predictions
from dualproxy.files.datasets.opening import open_dataset
from dualproxy.files.datasets.probing import first_bytes
from dualproxy.files.datasets.solved import SolvedCase
from dualproxy.grid.network import Network

__all__ = [
    "PAPER_CASES",
    "PGLIB_FOLDER",
    "Case",
    "CaseLike",
    "case_path",
    "open_case",
    "open_instances",
    "pglib_cases",
    "published_case",
    "read_case",
]

CaseLike = str | Path | Mapping[str, Any] | Network


@dataclass(frozen=True, eq=False)
class Case:
    """What a user gave as CASE, opened."""

    name: str  # as a run should call it
    network: Network
    dataset: Dataset | None = None  # brings instances and solutions of its own
    stored: SolvedCase | None = None  # its loads, and its solution or starting values
    given: Any = None

    @property
    def argument(self) -> str | None:
        """The name or path as the user typed it."""
        return str(self.given) if isinstance(self.given, str | os.PathLike) else None

    @property
    def solution(self) -> Dataset | None:
        """Of a solved case: one instance, with its dispatch."""
        return self.stored if self.stored and self.stored.is_solved else None


def open_case(case: CaseLike | Case) -> Case:
    """`read_case`, with all else that the case holds."""
    if isinstance(case, Case):
        return case
    if isinstance(case, Network):
        return Case("the case", case)
    name = None
    if isinstance(case, Mapping):
        content = formats.read_dictionary(case)
    elif isinstance(case, str | os.PathLike):
        path = case_path(case if isinstance(case, str) else Path(case))
        if path != Path(case):
            name = f"{full_name(str(case))} of {PGLIB}"
            _warn_of_hidden_dataset(str(case))
        start = first_bytes(path)
        if dataset := open_dataset(path, start):
            return Case(str(case), dataset.network, dataset, given=case)
        if path.is_dir():
            raise InputError(f"{path}: a folder, and no dataset that is known; {formats.NEEDED}")
        content = formats.read_file(path, start)
    else:
        hint = "; use its .network" if hasattr(case, "network") else ""
        raise InputError(
            "a case must be a name, a path, a dictionary, a pandapower net or a Network, "
            f"not of the type {type(case).__name__}{hint}"
        )
    if isinstance(content, BareResult):
        raise InputError(
            f"{content.source}: a result without its grid; give the case, and this as the dispatch"
        )
    network = network_of(content)
    name = name or content.source
    return Case(name, network, stored=SolvedCase(name, content, network), given=case)


def read_case(case: CaseLike) -> Network:
    """The grid of a case, with its nominal loads.

    Args:
        case: a name such as `ieee14` or PGLib's `case57_ieee__sad`; the path of a MATPOWER `.m`
            or `.mat` file, of a PSS/E RAW file, of the JSON of PowerModels or pandapower, or of a
            public dataset; a pandapower net; a dictionary of PYPOWER or PowerModels; or a
            `Network`.
    """
    opened = open_case(case)
    warn_of_unit_costs(opened.name, opened.network)
    return opened.network


def open_instances(given: Any, case: Case) -> Dataset | None:
    """The dataset or solved case that is given as LOADS or DISPATCH; None if it is neither."""
    if isinstance(given, Dataset):
        return given
    if _is_same(given, case.given):
        return case.dataset or case.stored
    if isinstance(given, Mapping) and formats.is_case_dictionary(given):
        content = formats.read_dictionary(given)
    elif isinstance(given, str | os.PathLike):
        start = first_bytes(Path(given))
        dataset = open_dataset(given, start) or open_predictions(Path(given), case.dataset)
        if dataset or not formats.may_be_case(start):
            return dataset
        content = formats.read_file(Path(given), start)
    else:
        return None
    network = case.network if isinstance(content, BareResult) else network_of(content)
    is_unnamed = content.source == "the case"
    return SolvedCase("the solved case" if is_unnamed else content.source, content, network)


def case_path(case: str | Path) -> Path:
    """The file of a system of the paper, of a PGLib v21.07 case, or of a path."""
    if isinstance(case, Path):
        return case
    if found := published_case(case):
        return found
    if os.path.exists(case):  # unlike Path.exists, false for a name that is too long
        return Path(case)
    raise InputError(f"{' '.join(case[:200].split())}: {why_unknown(case)}")


def _is_same(given: Any, case: Any) -> bool:
    if not (isinstance(given, str | os.PathLike) and isinstance(case, str | os.PathLike)):
        return given is case
    if isinstance(case, str) and published_case(case):  # a file of that name is not the case
        return given == case and not os.path.exists(given)
    return os.path.exists(given) and os.path.samefile(given, case)


def _warn_of_hidden_dataset(name: str) -> None:
    if os.path.isdir(name) and open_dataset(name):
        message = f"{name} is read as PGLib's case; for the dataset of that name, write ./{name}"
        warnings.warn(message, InputWarning, stacklevel=2)
