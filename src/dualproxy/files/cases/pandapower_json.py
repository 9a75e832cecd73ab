"""The files of pandapower's `to_json`.

pandapower's own loader imports and calls whatever a file names. This one builds only tables and
numbers, which are all that an OPF needs.
"""

import io
import json
import warnings
from collections.abc import Mapping
from typing import Any

from dualproxy.errors import InputError
from dualproxy.files.cases.pandapower_net import import_pandapower

_SETTINGS = ("sn_mva", "f_hz", "version", "format_version")
# `runopp` reads none of these, and they hold objects.
_NOT_READ = ("controller", "protection", "output_writer", "group", "measurement")
_FIRST_TO_CLIP_SGENS = (3, 4)


def is_saved_net(document: Mapping[str, Any]) -> bool:
    return document.get("_class") == "pandapowerNet" or {"ext_grid", "trafo"} <= document.keys()


def net_of(document: Mapping[str, Any]) -> Any:
    """In the format of the installed pandapower."""
    pandapower = import_pandapower()
    saved = document.get("_object", document)
    saved = json.loads(saved) if isinstance(saved, str) else saved
    if _release(saved.get("version")) < (2, 0):
        raise InputError("not of pandapower 2 or later; load it with pandapower, and save it again")
    net = pandapower.create_empty_network()
    net["format_version"] = saved["version"]
    for name, value in saved.items():
        is_wrapped = isinstance(value, Mapping) and "_object" in value
        if name in _SETTINGS:
            net[name] = value["_object"] if is_wrapped else value
        elif name in _NOT_READ or name.endswith("geodata"):
            continue
        elif is_wrapped and value.get("_class") == "DataFrame" and not value.get("is_multiindex"):
            net[name] = _frame(value)
        elif hasattr(net.get(name), "columns"):
            raise InputError(f"net.{name} is not saved as a plain DataFrame")
    for name in ("sn_mva", "f_hz"):
        if name not in saved:
            raise InputError(f"net.{name} is missing")
        net[name] = float(net[name])
    with warnings.catch_warnings(action="ignore"):
        pandapower.convert_format(net)
    if _release(saved["version"]) >= _FIRST_TO_CLIP_SGENS > _release(pandapower.__version__):
        _clip_sgens(net.sgen)
    return net


def _release(version: Any) -> tuple[int, ...]:
    return tuple(int(part) for part in str(version or 0).split(".")[:2])


def _frame(saved: Mapping[str, Any]) -> Any:
    """An object in a cell stays a dictionary."""
    import pandas

    frame = pandas.read_json(
        io.StringIO(saved["_object"]),
        orient=saved.get("orient", "split"),
        dtype=saved.get("dtype", True),
        precise_float=True,
        convert_axes=False,
    )
    if frame.empty or saved.get("orient") == "columns":
        frame.index = frame.index.astype("int64")
    return frame.assign(geo=None) if "geo" in frame else frame


def _clip_sgens(sgen: Any) -> None:
    """As `runopp` does in the version that saved the file."""
    for name in ("p_mw", "q_mvar"):
        sgen[name] = sgen[name].clip(sgen.get(f"min_{name}"), sgen.get(f"max_{name}"))
