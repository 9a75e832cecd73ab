"""Public datasets by path."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from dualproxy.errors import InputError
from dualproxy.files.datasets.dataset import Dataset
from dualproxy.files.datasets.gridfm import GridFM
from dualproxy.files.datasets.opfdata import OPFData
from dualproxy.files.datasets.pglearn import PGLearn
from dualproxy.files.datasets.probing import (
    SPLITS,
    first_bytes,
    is_example_name,
    is_opfdata,
    is_pglearn_parquet,
    plain_or_packed,
)

_DEEPEST = 8  # PyTorch Geometric unpacks OPFData seven folders down
_GRIDFM_BUSES = "bus_data.parquet"


class _Found(NamedTuple):
    reader: Callable[[Path, list[Path]], Dataset]
    files: list[Path]


def open_dataset(path: str | os.PathLike[str], start: bytes | None = None) -> Dataset | None:
    """The PGLearn, OPFData or gridfm-datakit dataset at `path`, or None if it is no such thing.

    Only a few names and bytes are read here. `start` is the file's `first_bytes`, if known.
    """
    path = Path(path)
    if os.path.isfile(path):
        start = first_bytes(path) if start is None else start
        if path.name.startswith("input.h5") or (start[:4] == b"PAR1" and is_pglearn_parquet(path)):
            return PGLearn(path, [path])
        return OPFData(path, [path]) if is_opfdata(start) else None
    found = _found_under(path, _DEEPEST) if os.path.isdir(path) else []
    if len(found) > 1 and any(part.reader is not OPFData for part in found):
        first, second = (Path(os.path.commonpath(part.files)) for part in found[:2])
        raise InputError(f"{path}: holds several datasets, at {first} and {second}; give one")
    return found[0].reader(path, [file for part in found for file in part.files]) if found else None


def _found_under(folder: Path, depth: int) -> list[_Found]:
    if (folder / _GRIDFM_BUSES).exists():
        return [_Found(GridFM, [folder / _GRIDFM_BUSES])]
    try:
        entries = [entry for entry in os.scandir(folder) if not entry.name.startswith(".")]
    except OSError:
        return []
    folders = sorted(Path(entry) for entry in entries if entry.is_dir())
    names = sorted(entry.name for entry in entries if entry.is_file())

    inputs = (plain_or_packed(split / "input.h5") for split in [folder, *folders])
    if splits := [file for file in inputs if file]:
        return [_Found(PGLearn, splits)]
    shards = [file for split in SPLITS for file in (folder / split).glob("[!.]*.parquet")]
    if shards and is_pglearn_parquet(shards[0]):
        return [_Found(PGLearn, shards)]
    if tables := [folder / name for name in names if name.endswith(".parquet")]:
        tables = [table for table in tables if table.name.startswith(SPLITS)] or tables
        # Other Parquet files are a table of the user's, and nothing below them is looked at.
        return [_Found(PGLearn, tables)] if is_pglearn_parquet(tables[0]) else []

    examples = [name for name in names if is_example_name(name)]
    examples = [name for name in examples if name.startswith("example_")] or examples
    archives = [name for name in names if name.endswith((".tar", ".tar.gz", ".tgz", ".tar.bz2"))]
    found = [
        _Found(OPFData, [folder / name for name in group])
        for group in (examples, archives)
        if group and is_opfdata(first_bytes(folder / group[0]))
    ]
    for below in folders if depth else ():
        found += _found_under(below, depth - 1)
    return found
