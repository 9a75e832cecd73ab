"""The packages that the light install leaves out, and what is said where one is missed."""

import hashlib
import re
import shlex
from collections.abc import Sequence
from functools import cache
from importlib.metadata import requires
from importlib.util import find_spec
from pathlib import Path

from dualproxy.errors import DualproxyError

FOR_NEURAL_METHODS = ("torch",)
FOR_THE_WORKFLOW = ("matplotlib", "pyyaml", "snakemake", "torch")
_MODULES = {"pyyaml": "yaml"}


def require_packages(purpose: str, packages: Sequence[str]) -> None:
    """Raises an error with the command that installs those that are missing."""
    missing = [name for name in packages if find_spec(_MODULES.get(name, name)) is None]
    if not missing:
        return
    with_versions = {re.split(r"[^\w-]", line)[0]: line for line in requires("dualproxy") or ()}
    command = shlex.join(["pip", "install", *(with_versions[name] for name in missing)])
    raise DualproxyError(f"{purpose} needs more than the light install; run `{command}`")


@cache
def package_digest() -> str:
    """Of all our code, compiled or not. Work that other code did is never taken up."""
    package, sha = Path(__file__).parent, hashlib.sha256()
    for pattern in ("*.py", "*.jl", "_native*.so"):
        for path in sorted(package.rglob(pattern)):
            sha.update(path.read_bytes())
    return sha.hexdigest()[:16]
