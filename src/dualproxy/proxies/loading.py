"""Opens a stored proxy of any method."""

from pathlib import Path

from dualproxy.errors import InputError
from dualproxy.installed import FOR_NEURAL_METHODS, require_packages
from dualproxy.proxies.bank.bank import BANK_METHODS, Bank
from dualproxy.proxies.interface import Proxy
from dualproxy.proxies.methods import NEURAL_METHODS
from dualproxy.proxies.storage import read_stored


def load_proxy(path: str | Path, device: str = "cpu") -> Proxy:
    """Open a proxy that `fit` saved.

    Args:
        path: its safetensors file.
        device: where a neural proxy's network runs: `cpu`, `cuda`, `cuda:1` or `auto`.
    """
    stored = read_stored(path)
    if stored.method in BANK_METHODS:
        return Bank.from_stored(stored)
    if stored.method not in NEURAL_METHODS:
        raise InputError(f"{path}: holds a {stored.method}, not a proxy")
    require_packages(f"{path}: the method {stored.method}", FOR_NEURAL_METHODS)
    from dualproxy.proxies.neural.dcp import DCP

    return DCP.from_stored(stored, device)
