"""MATLAB's binary .mat files."""

import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

from dualproxy.errors import InputError
from dualproxy.files.cases.damage import reading
from dualproxy.files.cases.matrices import MAX_CASE_BYTES
from dualproxy.files.cases.structs import MODELLED, Struct, case_among
from dualproxy.files.hdf5_sizes import check_chunks
from dualproxy.files.limits import VALUE_BYTES

_READ = (*MODELLED, "bus_name")
_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a variable that is packed with zlib


def read_mat_file(source: str, path: Path) -> Struct:
    """The case in an unpacked file. `source` names it in messages."""
    with path.open("rb") as file:
        is_hdf5 = file.read(_HEADER_BYTES).startswith(b"MATLAB 7.3")
    try:
        variables = _read_hdf5(source, path) if is_hdf5 else _read_version_5(source, path)
    except InputError:
        raise
    except Exception as error:  # the libraries raise errors of every type on a damaged file
        raise InputError(f"{source}: the .mat file is damaged or cut ({error})") from error
    return case_among(source, variables, is_mat_file=True)


def _require_within_limit(source: str, size: int) -> None:
    if size > MAX_CASE_BYTES:
        raise InputError(f"{source}: unpacked, it is over the limit of {MAX_CASE_BYTES:,} bytes")


def _read_version_5(source: str, path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with path.open("rb") as file:
        _require_within_limit(source, _unpacked_size(file))
        file.seek(0)
        return loadmat(file)


def _unpacked_size(file: BinaryIO) -> int:
    """Counts no further than just past the limit."""
    byte_order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
    total = 0
    while len(tag := file.read(8)) == 8 and total <= MAX_CASE_BYTES:
        kind, size = struct.unpack(f"{byte_order}II", tag)
        packed = file.read(min(size, MAX_CASE_BYTES))
        if kind != _COMPRESSED:
            total += size
            continue
        unpacker = zlib.decompressobj()
        while packed and not unpacker.eof and total <= MAX_CASE_BYTES:
            total += len(unpacker.decompress(packed, 1 << 20))
            packed = unpacker.unconsumed_tail
    return total


def _read_hdf5(source: str, path: Path) -> dict[str, Any]:
    """Version 7.3 keeps a struct as a group, text as 16-bit codes, and matrices transposed."""
    import h5py

    total = 0

    def read(node: Any, is_needed: bool) -> Any:
        nonlocal total
        if isinstance(node, h5py.Group):
            return {name: read(node[name], name in _READ) for name in node if name[0] != "#"}
        if node.attrs.get("MATLAB_empty"):
            return None
        total += node.size * max(VALUE_BYTES, node.dtype.itemsize)
        _require_within_limit(source, total)
        with reading(source):
            check_chunks(node)
        kind = node.attrs.get("MATLAB_class")
        if kind == b"cell":
            return [read(node.file[cell], is_needed) for cell in node[()].flat]
        if kind == b"char":
            return "".join(map(chr, node[()].flat)) if is_needed else "text"
        return node[()].T

    with h5py.File(path, "r") as file:
        return read(file, True)
