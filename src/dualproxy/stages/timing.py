"""A batch of bounds against single solves, on one thread each, with nothing else running."""

import json
import math
import os
import platform
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from dualproxy.files.opening import read_case
from dualproxy.files.stored.parquet import write_dataset
from dualproxy.files.stored.records import read_load_dataset
from dualproxy.grid.instances import Instances
from dualproxy.proxies.loading import load_proxy
from dualproxy.proxies.methods import NEURAL_METHODS
from dualproxy.proxies.storage import read_stored
from dualproxy.relaxations.soc.relaxation import SocRelaxation, relax
from dualproxy.solvers.factory import create_solver
from dualproxy.solvers.instances import InstanceSolver, SolverOptions
from dualproxy.solvers.julia_runtime import use_julia_environment

BATCH = 512
# A solver is given up on when so many instances are not solved.
_MOST_UNSOLVED = 20
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def time_system(
    *,
    proxies: list[str],
    test: str,
    julia: list[str],
    solvers: list[str],
    settings: dict[str, Any],
    device: str,
    time_limit: float,
    times: str,
) -> None:
    for environment in julia:
        use_julia_environment(environment)
    relaxation = read_stored(proxies[0]).relaxation
    loads = read_load_dataset(test, relaxation.network, BATCH)
    rows = [
        _solver_row(SolverOptions(name, time_limit), relaxation, loads, settings["solves"])
        for name in solvers
    ]
    rows += _proxy_rows_on_one_thread(list(proxies), test, device, settings["repeats"])
    provenance = {"network": relaxation.network.fingerprint, "buses": relaxation.network.buses}
    write_dataset(times, pa.Table.from_pylist(rows), "timing", provenance)


def _solver_row(
    options: SolverOptions, relaxation: SocRelaxation, loads: Instances, solves: int
) -> dict[str, Any]:
    """Timed on the first instances that it solves to an optimum."""
    small = read_case("ieee14")
    create_solver(options.name, relax(small)).solve(small.pd, small.qd)  # warms it up
    solver, seconds = InstanceSolver(relaxation, options), []
    for row in range(len(loads)):
        outcome = solver.solve(loads, row).outcome
        if outcome.status == "optimal":
            seconds.append(outcome.seconds)
        if len(seconds) == solves or row + 1 - len(seconds) == _MOST_UNSOLVED:
            break
    of_proxies = dict.fromkeys(("solves", "setup_seconds", "blend"))
    return _row(options.name, processor_name(), 1, seconds, seconds) | of_proxies


def _proxy_rows_on_one_thread(*arguments: object) -> list[dict[str, Any]]:
    """As the solvers have. NumPy fixes its threads on import, so this takes a new process."""
    environment = dict.fromkeys(_THREADS, "1") | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-m", __name__, json.dumps(arguments, default=str)]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def _print_proxy_rows(paths: list[str], test: str, device: str, repeats: int) -> None:
    print(json.dumps([_proxy_row(path, test, device, repeats) for path in paths]))


def _proxy_row(path: str, test: str, device: str, repeats: int) -> dict[str, Any]:
    proxy, hardware = load_proxy(path, device), processor_name()
    loads = read_load_dataset(test, proxy.relaxation.network, BATCH)
    if proxy.method in NEURAL_METHODS:
        import torch

        from dualproxy.proxies.neural.devices import resolve_device

        if (resolved := resolve_device(device)).type == "cuda":
            hardware = f"{torch.cuda.get_device_name(resolved)} and {hardware}"
    batch = warm_times(partial(proxy.bound, loads[np.arange(BATCH) % len(loads)]), repeats)
    single = warm_times(partial(proxy.bound, loads[:1]), repeats)
    return _row(proxy.method, hardware, BATCH, batch, single) | {
        "solves": proxy.provenance["solves"],
        "setup_seconds": proxy.provenance["seconds"],
        "blend": proxy.provenance.get("blend"),
    }


def warm_times(work: Callable[[], object], repeats: int) -> list[float]:
    """Seconds for each of `repeats` calls, after one that is not counted."""
    seconds = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return seconds[1:]


def processor_name() -> str:
    details = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.+)", details.read_text()) if details.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def _row(
    method: str, device: str, batch: int, seconds: list[float], single_seconds: list[float]
) -> dict[str, Any]:
    return {
        "method": method,
        "device": device,
        "threads": 1,
        "batch": batch,
        "repeats": len(seconds),
        "seconds": _typical(seconds),
        "single_seconds": _typical(single_seconds),
    }


def _typical(seconds: list[float]) -> float:
    return statistics.geometric_mean(max(value, 1e-9) for value in seconds) if seconds else math.nan


if __name__ == "__main__":
    _print_proxy_rows(*json.loads(sys.argv[1]))
