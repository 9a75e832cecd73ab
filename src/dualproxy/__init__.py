"""Check AC power dispatches, and prove how near the global optimum they are.

The names here are the public ones.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dualproxy.errors import DualproxyError, InputError, InputWarning, SolverError

if TYPE_CHECKING:
    from dualproxy.certifying.certification import Certification
    from dualproxy.certifying.operating_points import OperatingPoints
    from dualproxy.commands.bound import Bounds, bound
    from dualproxy.commands.certify import certify
    from dualproxy.commands.dispatch import dispatch
    from dualproxy.commands.explain import Explanations, explain
    from dualproxy.commands.fit import fit
    from dualproxy.commands.run import run
    from dualproxy.commands.solve import Solves, solve
    from dualproxy.commands.verify import Verdicts, verify
    from dualproxy.files.opening import read_case
    from dualproxy.files.study import read_loads
    from dualproxy.grid.loads import Loads
    from dualproxy.grid.network import Network
    from dualproxy.proxies.interface import Proxy
    from dualproxy.proxies.loading import load_proxy

    __version__: str

__all__ = [
    "Bounds",
    "Certification",
    "DualproxyError",
    "Explanations",
    "InputError",
    "InputWarning",
    "Loads",
    "Network",
    "OperatingPoints",
    "Proxy",
    "SolverError",
    "Solves",
    "Verdicts",
    "bound",
    "certify",
    "dispatch",
    "explain",
    "fit",
    "load_proxy",
    "read_case",
    "read_loads",
    "run",
    "solve",
    "verify",
]

_COMMANDS = ("bound", "certify", "dispatch", "explain", "fit", "run", "solve", "verify")
# Imported on first use, so that `--help` does not wait for NumPy.
_HOMES = {
    "Bounds": "commands.bound",
    "Certification": "certifying.certification",
    "Explanations": "commands.explain",
    "Loads": "grid.loads",
    "Network": "grid.network",
    "OperatingPoints": "certifying.operating_points",
    "Proxy": "proxies.interface",
    "Solves": "commands.solve",
    "Verdicts": "commands.verify",
    "load_proxy": "proxies.loading",
    "read_case": "files.opening",
    "read_loads": "files.study",
    **{name: f"commands.{name}" for name in _COMMANDS},
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# Hidden from type checkers, which would otherwise accept any name at all.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("dualproxy")
        if name not in _HOMES:
            raise AttributeError(f"module 'dualproxy' has no attribute {name!r}")
        return getattr(importlib.import_module(f"dualproxy.{_HOMES[name]}"), name)
