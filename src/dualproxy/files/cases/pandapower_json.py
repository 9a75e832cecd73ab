"""The files of pandapower's `to_json`.

pandapower's own loader imports and calls whatever a file names. This one builds only tables and
numbers, which are all that an OPF needs.
"""

import io
import json
import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from dualproxy.errors import InputError, InputWarning
from dualproxy.files.cases.pandapower_changes import sgens_outside_limits
from dualproxy.files.cases.pandapower_net import import_pandapower

_SETTINGS = ("sn_mva", "f_hz", "version", "format_version")
# `runopp` reads none of these, and they hold objects.
_NOT_READ = ("controller", "protection", "output_writer", "group", "measurement")
# Flags that make `runopp` call a characteristic.
_NEED_OBJECTS = (
    *((name, "reactive_capability_curve") for name in ("gen", "sgen")),
    *((name, "tap_dependent_impedance") for name in ("trafo", "trafo3w")),
)
_FIRST_TO_CLIP_SGENS = (3, 4)


def is_saved_net(document: Mapping[str, Any]) -> bool:
    return document.get("_class") == "pandapowerNet" or {"ext_grid", "trafo"} <= document.keys()


def net_of(source: str, document: Mapping[str, Any]) -> Any:
    """In the format of the installed pandapower. `source` names the file in warnings."""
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
        net[name] = _positive_number(name, net[name])
    with warnings.catch_warnings(action="ignore"):
        pandapower.convert_format(net)
    if _release(saved["version"]) >= _FIRST_TO_CLIP_SGENS > _release(pandapower.__version__):
        _clip_sgens(source, net)
    _refuse_need_of_objects(net)
    return net


def _positive_number(name: str, value: Any) -> float:
    with suppress(TypeError, ValueError):
        if 0 < float(value) < math.inf:
            return float(value)
    raise InputError(f"net.{name} must be a positive number, not {json.dumps(value)[:40]}")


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


def _refuse_need_of_objects(net: Any) -> None:
    for name, column in _NEED_OBJECTS:
        if column in net[name] and len(rows := net[name].index[net[name][column].isin([True])]):
            raise InputError(
                f"{column} of net.{name} {rows[0]} needs objects, which are never built from a "
                "file; load it with pandapower.from_json, and give the net itself"
            )


def _clip_sgens(source: str, net: Any) -> None:
    """As `runopp` does in the version that saved the file."""
    net["sgen"], outside = sgens_outside_limits(net.sgen)
    if outside:
        message = f"{source}: {outside}; it is clipped, as by the pandapower that saved the file"
        warnings.warn(message, InputWarning, stacklevel=2)
