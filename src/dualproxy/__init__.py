"""Proven lower bounds on the cost of AC optimal power flow. The names here are the public ones."""

import importlib
from typing import TYPE_CHECKING, Any

from dualproxy.errors import DualproxyError, InputError, InputWarning, SolverError

if TYPE_CHECKING:
    from dualproxy.commands.bound import bound
    from dualproxy.commands.certify import certify
    from dualproxy.commands.dispatch import dispatch
    from dualproxy.commands.fit import fit
    from dualproxy.commands.inputs import read_loads
    from dualproxy.commands.run import run
    from dualproxy.commands.solve import solve
    from dualproxy.commands.verify import verify
    from dualproxy.files.opening import read_case
    from dualproxy.grid.loads import Loads
    from dualproxy.proxies.loading import load_proxy

__all__ = [
    "DualproxyError",
    "InputError",
    "InputWarning",
    "Loads",
    "SolverError",
    "bound",
    "certify",
    "dispatch",
    "fit",
    "load_proxy",
    "read_case",
    "read_loads",
    "run",
    "solve",
    "verify",
]

_COMMANDS = ("bound", "certify", "dispatch", "fit", "run", "solve", "verify")
# Imported on first use, so that `--help` does not wait for NumPy.
_HOMES = {
    "Loads": "grid.loads",
    "load_proxy": "proxies.loading",
    "read_case": "files.opening",
    "read_loads": "commands.inputs",
    **{name: f"commands.{name}" for name in _COMMANDS},
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("dualproxy")
    if name not in _HOMES:
        raise AttributeError(f"module 'dualproxy' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dualproxy.{_HOMES[name]}"), name)
