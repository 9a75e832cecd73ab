"""Finds, resolves and starts Julia. Nothing here runs until a Julia solver is asked for."""

import hashlib
import importlib.util
import json
import os
import sys
import threading
import tomllib
from pathlib import Path

from dualproxy.errors import SolverError
from dualproxy.files.bundled import bundled
from dualproxy.solvers.julia_process import JuliaEnded, JuliaProcess, RequestFailed

_PACKAGE_UUID = "9c0d7d7f-11d8-49ef-9c02-94ba44b80ee1"
_MOSEK_PACKAGES = {
    "Mosek": {"uuid": "6405355b-0ac2-5fba-af84-adbd65488c0e", "version": "10, 11"},
    "MosekTools": {"uuid": "1ec41992-ff65-5c91-ac43-2df89e9693a4", "version": "0.15"},
}
_EMBEDDED = {"julia-clarabel128": "clarabel128", "julia-mosek": "clarabel"}
_started: dict[str, JuliaProcess] = {}
_starting = threading.Lock()


def unavailable(solver: str, cause: object, fix: str) -> SolverError:
    reason = " ".join(str(cause).split())[:300]
    return SolverError(
        f"{solver} cannot run: {reason}. Fix: {fix}. "
        f"Or choose the embedded solver {_EMBEDDED[solver]}, which needs no Julia."
    )


def licence_error(cause: object) -> SolverError:
    fix = "put a valid licence at ~/mosek/mosek.lic, or name it in MOSEKLM_LICENSE_FILE"
    return unavailable("julia-mosek", cause, fix)


def require_installed(solver: str) -> None:
    """The checks that need no Julia."""
    if importlib.util.find_spec("juliacall") is None:
        fix = "install the `julia` extra (`./run install-julia` in a clone)"
        raise unavailable(solver, "the Python package juliacall is not installed", fix)
    if solver == "julia-mosek" and not _has_licence():
        raise licence_error("there is no Mosek licence")


def _has_licence() -> bool:
    return (
        bool(os.environ.get("MOSEKLM_LICENSE_FILE")) or (Path.home() / "mosek/mosek.lic").exists()
    )


def _project(with_mosek: bool) -> Path:
    """One for each installation, since it points at that installation's files. Mosek has its
    own: its download can fail, and would take Clarabel.jl with it."""
    package = bundled("julia")
    identity = f"{sys.prefix}\n{package}\n{(package / 'Project.toml').read_text()}"
    name = f"dualproxy-{hashlib.sha256(identity.encode()).hexdigest()[:8]}{'-mosek' * with_mosek}"
    depot = os.environ.get("JULIA_DEPOT_PATH", "").split(os.pathsep)[0] or "~/.julia"
    return Path(depot, "environments", name).expanduser().absolute()


def _julia_versions() -> str:
    return tomllib.loads((bundled("julia") / "Project.toml").read_text())["compat"]["julia"]


def resolve(solvers: list[str]) -> dict[str, str]:
    """Install Julia and the packages if need be. Gives the variables that select them offline."""
    for solver in solvers:
        require_installed(solver)
    with_mosek = "julia-mosek" in solvers
    ours = {"DualProxyOPF": {"uuid": _PACKAGE_UUID, "path": str(bundled("julia")), "dev": True}}
    packages = ours | _MOSEK_PACKAGES if with_mosek else ours
    # juliapkg prints on its standard output, and runs Julia with its own streams.
    worker = JuliaProcess(os.environ | {"PYTHON_JULIAPKG_PROJECT": str(_project(with_mosek))})
    try:
        executable, project = worker.ask("resolve", _julia_versions(), packages)
    except (RequestFailed, JuliaEnded) as error:
        cause = f"Julia's set-up failed ({error})"
        fix = "install Julia 1.10 or 1.11, and run this once on a machine with internet access"
        raise unavailable("julia-mosek" if with_mosek else solvers[0], cause, fix) from error
    finally:
        worker.stop()
    return {"PYTHON_JULIACALL_EXE": executable, "PYTHON_JULIACALL_PROJECT": project}


def use_julia_environment(path: str) -> None:
    """Take the Julia that the set-up rule recorded. Then nothing is resolved or downloaded."""
    os.environ.update(json.loads(Path(path).read_text()))


def julia_for(solver: str) -> JuliaProcess:
    """A Julia with this solver's packages loaded. It is started once, and again if it has ended."""
    require_installed(solver)
    with _starting:
        if solver not in _started or not _started[solver].is_running:
            _started[solver] = _start(solver)
        return _started[solver]


def _start(solver: str) -> JuliaProcess:
    is_chosen = "PYTHON_JULIACALL_PROJECT" in os.environ
    variables = dict(os.environ) if is_chosen else os.environ | resolve([solver])
    julia = JuliaProcess(variables)
    try:
        julia.ask("start", solver == "julia-mosek")
    except (RequestFailed, JuliaEnded) as error:
        julia.stop()
        # juliapkg takes a project that it once resolved to be sound, and would not repair it.
        fix = (
            f"remove {variables['PYTHON_JULIACALL_PROJECT']} if dualproxy made it, and run again "
            "with internet access (in the workflow, with `--forcerun julia_setup`)"
        )
        raise unavailable(solver, f"Julia did not start ({error})", fix) from error
    return julia
