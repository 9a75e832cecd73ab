"""Tells a case's format by its content, and says what a file is if it is no case."""

import codecs
import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dualproxy.errors import InputError
from dualproxy.files.cases import pandapower_json, pandapower_net, powermodels
from dualproxy.files.cases.damage import reading
from dualproxy.files.cases.mat_file import read_mat_file
from dualproxy.files.cases.matpower import read_script
from dualproxy.files.cases.matrices import MAX_CASE_BYTES, CaseMatrices
from dualproxy.files.cases.pandapower_export import is_export, matrices_of_export
from dualproxy.files.cases.pglearn import is_pglearn, pglearn_case
from dualproxy.files.cases.points import BareResult
from dualproxy.files.cases.psse import matrices_of_raw
from dualproxy.files.cases.psse_records import is_raw
from dualproxy.files.cases.structs import Struct, by_pypowers_rules, case_among, matrices_of
from dualproxy.files.compressed import expanded_path
from dualproxy.files.text import read_text, require_file

Content = CaseMatrices | BareResult

NEEDED = (
    "a case is a MATPOWER .m or .mat file, a PSS/E RAW file, the JSON of PowerModels or "
    "pandapower, a dataset, or a PGLib name"
)

_MAT_FILE = re.compile(rb"MATLAB \d\.\d MAT-file")
_START_OF_A_CASE = re.compile(rb'\A\{\s*"|\bmpc\.\w+\s*=|\bfunction\s+mpc\b')
_PGLIBS_HEADER = re.compile(r"function\s+mpc\s*=\s*pglib_opf_")
_SETS_A_FIELD = re.compile(r"^[^%#\n]*?\bmpc\.\w+\s*=", re.MULTILINE)
# Each pattern is tried on the start of a file that is no case, in this order.
_BINARY_FILES = {
    rb"PAR1": f"a Parquet table, such as loads or results; {NEEDED}",
    rb'(?s).{4}\0{4}\{\s*"': "a proxy, which `bound` and `certify --proxy` take; "
    "here the case that it was fitted on is needed",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": f"a workbook or a zip archive; {NEEDED}",
    rb"\x89HDF": f"an HDF5 file; {NEEDED}",
    rb"\x80[\x02-\x05]": f"a Python pickle, which is never opened; {NEEDED}",
    rb"(?s).{257}ustar": f"a tar archive without OPFData's examples; {NEEDED}",
}
_TEXT_FILES = {
    r"\bchgtab\b": "a MATPOWER change table, and not a case; give the case that it changes, "
    "or apply it with apply_changes and write the result with savecase",
    r"(?m)^\s*function\s*\[\s*baseMVA": "a MATPOWER case of format version 1; "
    "load it in MATPOWER and write it out with savecase",
    r"""\bppc\s*(\[["']|=\s*\{)""": "a PYPOWER case in Python, which is never run; "
    "import it, and give the dictionary to dualproxy.read_case",
    r"BUS DATA FOLLOWS": "in the IEEE common data format, which has no costs; convert it with "
    "MATPOWER's cdf2mpc, add mpc.gencost, and write it out with savecase",
    r"\Aversion https://git-lfs": "a Git LFS pointer; fetch the file itself with `git lfs pull`",
    r"\A\s*<": f"a web page or XML; {NEEDED}",
    r"(?m)\A\s*%|^\s*function\b": f"MATLAB code that sets no field of mpc; {NEEDED}",
}


def may_be_case(start: bytes) -> bool:
    """Whether a file that begins so is read as a case or a result, and not as a table."""
    text = start.replace(b"\0", b"").lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16 + b" \t\r\n")
    return bool(
        _MAT_FILE.match(start) or _START_OF_A_CASE.search(text) or is_raw(text.decode("latin-1"))
    )


def is_case_dictionary(dictionary: Mapping[Any, Any]) -> bool:
    """As against a mapping of loads or of dispatches."""
    names = dictionary.keys()
    return {"bus", "gen"} <= names or bool(names & {"mpc", "__header__", "termination_status"})


def read_file(path: Path, start: bytes) -> Content:
    """A file of any format, packed or not, whose first bytes are `start`."""
    require_file(path, MAX_CASE_BYTES)
    if _MAT_FILE.match(start):
        with expanded_path(path, MAX_CASE_BYTES) as unpacked:
            return _read_struct(read_mat_file(str(path), unpacked))
    for pattern, kind in _BINARY_FILES.items():
        if re.match(pattern, start):
            raise InputError(f"{path}: this is {kind}")

    text = _unpacked_text(path)
    if re.match(r"\s*\{", text):
        return _read_json(str(path), text)
    if "mpc." in text and _SETS_A_FIELD.search(text):
        case = _read_struct(read_script(str(path), text))
        # PGLib defines its own OPF, in which no generator has a power factor.
        is_pglibs = _PGLIBS_HEADER.search(text, endpos=100_000)
        return replace(case, gen=case.gen.with_columns(IS_TIED=0)) if is_pglibs else case
    if is_raw(text):
        return matrices_of_raw(str(path), text)
    raise InputError(f"{path}: this is {_kind_of_text(text)}")


def read_dictionary(dictionary: Mapping[str, Any], source: str | None = None) -> Content:
    """A case or a result of PYPOWER, pandapower or PowerModels. `source` names it in messages."""
    if pandapower_net.is_net(dictionary):
        return pandapower_net.matrices_of_net(source or "the pandapower net", dictionary)
    if powermodels.is_result(dictionary):
        return powermodels.result_of(source or "the PowerModels result", dictionary)
    source = source or "the case"
    if powermodels.is_powermodels(dictionary):
        return powermodels.matrices_of_data(source, dictionary)
    is_mat_file = "__header__" in dictionary  # as SciPy's `loadmat` gives it
    return _read_struct(case_among(source, dictionary, is_mat_file), is_pypowers=not is_mat_file)


def _unpacked_text(path: Path) -> str:
    with expanded_path(path, MAX_CASE_BYTES) as unpacked:
        try:
            return read_text(unpacked, MAX_CASE_BYTES)
        except InputError as error:
            raise InputError(f"{str(error).replace(str(unpacked), str(path))}; {NEEDED}") from None


def _kind_of_text(text: str) -> str:
    lines = [line for line in text[:100_000].split("\n") if line.strip()]
    beginning = "\n".join(line[:500] for line in lines)
    for pattern, kind in _TEXT_FILES.items():
        if re.search(pattern, beginning):
            return kind
    for separator in ",;\t":
        if len(counts := {line.count(separator) for line in lines[:3]}) == 1 and counts != {0}:
            return f"a CSV table, such as loads or costs; {NEEDED}"
    return f"no case; {NEEDED}"


def _read_json(source: str, text: str) -> Content:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: the JSON is damaged or cut ({error})") from None
    if "grid" in data and "solution" in data:
        raise InputError(f"{source}: an example of OPFData is read only in UTF-8, as published")
    with reading(source):
        if pandapower_json.is_saved_net(data):
            data = pandapower_json.net_of(source, data)
        elif is_pglearn(data):
            return pglearn_case(source, data).matrices
    return read_dictionary(data, source)


def _read_struct(struct: Struct, is_pypowers: bool = False) -> CaseMatrices:
    if is_export(struct):
        return matrices_of_export(struct)
    return by_pypowers_rules(matrices_of(struct)) if is_pypowers else matrices_of(struct)
