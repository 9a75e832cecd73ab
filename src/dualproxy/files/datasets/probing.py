"""What the names and the first bytes of files show, without any library."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from dualproxy.errors import InputError
from dualproxy.files.compressed import open_expanded

SPLITS = ("train", "val", "valid", "validation", "test", "infeasible")

_START_BYTES = 1 << 16
_PACKED = ("", ".gz", ".bz2")
_EXAMPLE = re.compile(
    rb'(\xef\xbb\xbf)?\s*\{.*"(grid|solution)"\s*:\s*\{\s*"(nodes|edges|context)"', re.DOTALL
)


def first_bytes(path: Path) -> bytes:
    """Unpacked. There are none if it is no file or is damaged; whoever reads it next says why."""
    if not os.path.isfile(path):
        return b""
    try:
        with open_expanded(path) as file:
            return file.read(_START_BYTES)
    except (InputError, OSError):
        return b""


def plain_or_packed(path: Path) -> Path | None:
    candidates = (path.with_name(path.name + suffix) for suffix in _PACKED)
    return next(filter(os.path.isfile, candidates), None)


def is_example_name(name: str) -> bool:
    return not name.startswith(".") and name.endswith(tuple(f".json{end}" for end in _PACKED))


def is_tar(start: bytes) -> bool:
    return start[257:262] == b"ustar"


def is_opfdata(start: bytes) -> bool:
    """In an archive, the first example follows a few headers."""
    beginnings = range(512, len(start), 512) if is_tar(start) else [0]
    return any(_EXAMPLE.match(start, position) for position in beginnings)


def is_pglearn_parquet(path: Path) -> bool:
    return has_parquet_column(path, "input/pd")


def has_parquet_column(path: Path, name: str) -> bool:
    """The columns' names stand at the start of the footer, whose length ends the file."""
    try:
        with path.open("rb") as file:
            file.seek(-8, os.SEEK_END)
            length, mark = int.from_bytes(file.read(4), "little"), file.read(4)
            if mark != b"PAR1":
                return False
            file.seek(-8 - length, os.SEEK_END)
            return bytes([len(name)]) + name.encode() in file.read(min(length, _START_BYTES))
    except OSError:
        return False


def in_order(paths: Iterable[Path]) -> list[Path]:
    """Training, validation, test and infeasible splits, in that order, and 2 before 10."""

    def rank(part: str) -> tuple[int, list[str]]:
        pieces = [
            piece.zfill(20) if piece.isdigit() else piece for piece in re.split(r"(\d+)", part)
        ]
        split = re.split(r"[-_.]", part)[0]
        return SPLITS.index(split) if split in SPLITS else len(SPLITS), pieces

    return sorted(paths, key=lambda path: [rank(part) for part in path.parts])
