"""`dualproxy run`: the workflow, from wherever the package is installed."""

import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from dualproxy.errors import DualproxyError
from dualproxy.files.atomic import atomic_path
from dualproxy.files.bundled import bundled
from dualproxy.installed import FOR_THE_WORKFLOW, require_packages

_SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", str(bundled("Snakefile"))]


def run(arguments: Sequence[str] = ()) -> int:
    """Run the workflow in the current folder, and give Snakemake's exit code.

    It prints one line for each job, and then the gap tables. The light install cannot run it.

    Args:
        arguments: Snakemake's own, such as `["gap_table", "--configfile", "workstation"]`.
            `--verbose` gives Snakemake's own output.
    """
    require_packages("the workflow", FOR_THE_WORKFLOW)
    arguments = [part for argument in arguments for part in _split_option(argument)]
    for index, option in enumerate(arguments[:-1]):
        if option in ("--configfile", "--configfiles"):
            arguments[index + 1] = _readable_config(
                _own_or_shipped(arguments[index + 1], "config", ".yaml")
            )
        elif option == "--profile":
            arguments[index + 1] = _own_or_shipped(arguments[index + 1], "workflow/profiles")
    if not any(
        argument.startswith(("--cores", "-c", "--jobs", "-j", "--profile"))
        for argument in arguments
    ):
        arguments = ["--cores=all", *arguments]
    if not any(argument.startswith("--logger") for argument in arguments):
        arguments = ["--logger=dualproxy", *arguments]
    if not bundled("Snakefile").is_file():
        raise DualproxyError(
            "this installation lacks the workflow; build its wheel with pip or uv, "
            "and not with `maturin build`"
        )
    # Jobs must find this Python, even if its environment is not activated.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return subprocess.call([*_SNAKEMAKE, *arguments], env=os.environ | {"PATH": path})


def _split_option(argument: str) -> list[str]:
    return (
        argument.split("=", 1) if argument.startswith(("--configfile", "--profile")) else [argument]
    )


def _own_or_shipped(name: str, folder: str, ending: str = "") -> str:
    """`workstation` and `config/workstation.yaml` both name the shipped file, unless they exist."""
    for shipped in (
        bundled(folder) / f"{name}{ending}",
        bundled(folder) / name.removeprefix(f"{folder}/"),
    ):
        if not Path(name).exists() and shipped.exists():
            return str(shipped)
    return name


def _readable_config(path: str) -> str:
    """Snakemake reads only clean UTF-8, so it is given a clean copy of any other file."""
    from dualproxy.stages.config_file import read_config_file  # needs PyYAML

    content = read_config_file(path)
    raw = Path(path).read_bytes()
    if raw.isascii() and b"\t" not in raw and b"\0" not in raw:
        return path
    text = json.dumps(content, default=str)
    copy = Path(".snakemake/configs", hashlib.sha256(raw).hexdigest()[:16], Path(path).name)
    with atomic_path(copy) as scratch:
        scratch.write_text(text)
    return str(copy)
