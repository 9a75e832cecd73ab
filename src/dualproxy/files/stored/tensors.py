"""Versioned, checksummed safetensors files."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from dualproxy.errors import InputError
from dualproxy.files.atomic import atomic_path
from dualproxy.files.text import require_file
from dualproxy.grid.arrays import digest

FORMAT_VERSION = 4
Arrays = dict[str, NDArray[Any]]


def write_tensors(path: str | Path, header: Mapping[str, Any], arrays: Arrays) -> None:
    arrays = {name: np.array(array, order="C", copy=None) for name, array in arrays.items()}
    stamp = {"format_version": FORMAT_VERSION, "written_by": version("dualproxy")}
    text = json.dumps(stamp | dict(header))
    metadata = {"dualproxy": text, "dualproxy_sha256": _checksum(text, arrays)}
    with atomic_path(path) as scratch:
        scratch.write_bytes(save(arrays, metadata))


def read_tensors(path: str | Path) -> tuple[dict[str, Any], Arrays]:
    require_file(Path(path))
    try:
        with safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (SafetensorError, TypeError) as error:
        raise InputError(
            f"{path}: damaged, truncated or not a proxy ({error}); `dualproxy fit` makes one"
        ) from error
    if "dualproxy" not in metadata:
        raise InputError(f"{path}: not a dualproxy proxy; `dualproxy fit` makes one")
    if _checksum(metadata["dualproxy"], arrays) != metadata.get("dualproxy_sha256"):
        raise InputError(f"{path}: damaged: its content does not match its checksum")
    header = json.loads(metadata["dualproxy"])
    if (found := header["format_version"]) > FORMAT_VERSION:
        raise InputError(f"{path}: format version {found} needs a newer dualproxy")
    return header, arrays


def _checksum(header: str, arrays: Arrays) -> str:
    return digest({**arrays, "": np.frombuffer(header.encode(), np.uint8)})
