"""A file as a table. Its content, not its name, says what it is."""

import math
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.compressed import is_compressed, open_expanded
from dualproxy.files.containers.csv_files import CsvTable
from dualproxy.files.containers.parquet_files import ParquetTable, is_parquet
from dualproxy.files.containers.table import FindHeader, Table
from dualproxy.files.limits import MAX_TABLE_BYTES, VALUE_BYTES
from dualproxy.files.text import require_file

Arrays = dict[str, NDArray[Any]]

# Parts of a workbook, and all of an .npz file, are unpacked into memory.
_ZIP_BYTES = 256 << 20
_ZIP_RATIO = 20
_NO_TABLES = {
    rb"\xd0\xcf\x11\xe0": "an .xls or a password-protected workbook",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY": "a single NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"ARROW1": "a Feather file",
    rb"%PDF": "a PDF document",
    rb"MATLAB \d": "a MATLAB file",
    rb"\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "packed with xz, zstd or 7-Zip",
    rb'(?s:.{4})\0{4}\{"': "a proxy or another safetensors file",
    rb"(?s:.{257})ustar": "a tar archive",
}
# A title may look like these too, so they only explain why no header was found.
_OTHER_TEXTS = {
    rb"(?s:.*)\bmpc\.(bus|baseMVA)\s*=": "a MATPOWER case",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON",
    rb"\s*<[?!a-zA-Z]": "a web page or XML",
    rb"version https://git-lfs": "a Git LFS pointer to a file that was not downloaded",
}


def open_file(path: Path, find_header: FindHeader, decimal: str | None) -> Table | Arrays:
    """An .npz file gives its arrays, which need not be the columns of one table."""
    if path.is_dir():
        return ParquetTable(path, decimal)
    require_file(path, MAX_TABLE_BYTES)
    with open_expanded(path) as stream:
        start = stream.read(1 << 14)
    if is_compressed(path):
        if start.startswith((b"PAR1", b"PK\3\4")):
            raise InputError(f"{path}: of packed files, only text tables are read; unpack it")
    elif is_parquet(path):
        return ParquetTable(path, decimal)
    elif start.startswith(b"PK\3\4"):
        return _open_zip(path, find_header, decimal)
    _refuse_if_among(_NO_TABLES, path, start)
    try:
        return CsvTable(path, find_header, decimal)
    except InputError:
        _refuse_if_among(_OTHER_TEXTS, path, start)
        raise


def _refuse_if_among(kinds: dict[bytes, str], path: Path, start: bytes) -> None:
    for pattern, kind in kinds.items():
        if re.match(pattern, start):
            raise _not_a_table(path, kind)


def _not_a_table(path: Path, kind: str) -> InputError:
    return InputError(f"{path}: is {kind}; a table is needed here, as CSV, .xlsx, Parquet or .npz")


def _open_zip(path: Path, find_header: FindHeader, decimal: str | None) -> Table | Arrays:
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = [member.file_size for member in archive.infolist()]
            members = archive.namelist()
    except zipfile.BadZipFile as error:
        raise InputError(f"{path}: a damaged or truncated workbook or .npz file") from error
    if sum(sizes) > (limit := max(_ZIP_BYTES, _ZIP_RATIO * path.stat().st_size)):
        raise InputError(
            f"{path}: unpacked, it is over the limit of {limit:,} bytes; use CSV or Parquet"
        )
    if "xl/workbook.xml" in members:
        from dualproxy.files.containers.workbooks import SheetTable  # slow to import

        return SheetTable(path, find_header, decimal)
    if not all(member.endswith(".npy") for member in members):
        raise _not_a_table(
            path, "an .ods spreadsheet" if "mimetype" in members else "a zip archive"
        )
    try:
        with np.load(path, allow_pickle=False) as stored:
            # Twice, so that float32 fits. An array is made as large as its header says.
            if sum(_stated_bytes(stored.zip, member) for member in members) <= 2 * limit:
                return dict(stored)
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        cause = "damaged, or it holds Python objects; save only arrays of numbers or of text"
        raise InputError(f"{path}: {cause} ({error})") from error
    raise InputError(
        f"{path}: its arrays are over the limit of {2 * limit // VALUE_BYTES:,} numbers; "
        "use CSV or Parquet"
    )


def _stated_bytes(archive: zipfile.ZipFile, member: str) -> int:
    with archive.open(member) as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    return abs(math.prod(shape)) * max(VALUE_BYTES, dtype.itemsize)
