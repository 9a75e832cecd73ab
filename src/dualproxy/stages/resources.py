"""Memory and run time to ask a scheduler for. They allow widely for docs/results.md's figures."""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

from dualproxy.files.opening import case_path, read_case
from dualproxy.proxies.settings import solves_by_size
from dualproxy.stages.config import CertificationSettings, System

_BYTES_A_BUS = 350  # of a MATPOWER file, near enough
_BUSES_IF_UNKNOWN = 10_000
_PYTORCH_MEGABYTES = 2500  # 700 on a CPU; the rest allows for a GPU's libraries
# How much slower than clarabel128 to expect a solver to be, from the paper's timings.
_SLOWDOWN = {"julia-clarabel128": 12, "julia-mosek": 7}
_SDP_SLOWDOWN, _SDP_MEMORY = 60, 20
# On large grids the SDP keeps to a budget.
_LONGEST_SDP_MINUTES, _LARGEST_SDP_MEGABYTES = 30, 12_000


class Needs(NamedTuple):
    megabytes: float
    minutes: float

    def on_attempt(self, attempt: int) -> dict[str, int]:
        """Each retry doubles the request."""
        factor = 2 ** (attempt - 1)
        return {
            "mem_mb": math.ceil(factor * self.megabytes),
            "runtime": math.ceil(factor * self.minutes),
        }


def needs(kind: str, system: System | None = None, solver: str = "clarabel128") -> Needs:
    if system is None:
        return Needs(800, 20)
    buses = _BUSES_IF_UNKNOWN if system.is_url else _buses(case_path(system.case))
    solve_minutes = _solve_minutes(buses) * _SLOWDOWN.get(solver, 1)
    dual_megabytes = 8e-6 * 13 * buses
    loads_megabytes = 16e-6 * buses * system.loads.instances
    solver_megabytes = 0.1 * buses + 3000 * (solver in _SLOWDOWN)
    warm, plain, bank = system.training, system.plain, system.bank
    # One rule trains both kinds of method. A plain step also solves twice for each feature.
    stored_duals = max(
        warm.head_width + system.start.loads + warm.batch_size,
        2 * plain.head_width + plain.batch_size,
    )
    trained_duals = max(
        warm.steps * warm.batch_size, plain.steps * (plain.batch_size + 2 * plain.head_width)
    )
    megabytes, minutes = {
        "stream": (0.05 * buses, 2e-7 * buses * system.loads.instances),
        "solve": (solver_megabytes, solve_minutes * system.solves.shard_size),
        "start": (solver_megabytes + 2 * loads_megabytes, 1.5 * solve_minutes * system.start.loads),
        "train": (
            _PYTORCH_MEGABYTES + 2 * loads_megabytes + 6 * stored_duals * dual_megabytes,
            1e-6 * (buses + 200) * trained_duals / 16,
        ),
        "bank": (
            solver_megabytes + 2 * loads_megabytes + 6 * bank.solves * dual_megabytes,
            1.5 * solve_minutes * bank.solves,
        ),
        "sdp": (
            _SDP_MEMORY * solver_megabytes + 2 * loads_megabytes,
            _SDP_SLOWDOWN * solve_minutes * max(3, system.sdp_bank.shard_size),
        ),
        "ac": (3 * solver_megabytes, 5 * solve_minutes * system.ac.shard_size),
        "evaluate": (
            _PYTORCH_MEGABYTES
            + solver_megabytes
            + 6 * (stored_duals + bank.solves) * dual_megabytes,
            2 * solve_minutes * system.timing.solves + 1e-7 * buses * system.loads.instances,
        ),
    }[kind]
    return Needs(500 + megabytes, 15 + minutes)


def certification_needs(
    settings: CertificationSettings, buses: int, solves: float, threads: int = 1
) -> Needs:
    """Of a job on a grid of this size, which may take an SDP solve and Ipopt so many times."""
    minutes = min(_SDP_SLOWDOWN * _solve_minutes(buses), _LONGEST_SDP_MINUTES)
    megabytes = min(_SDP_MEMORY * 0.1 * buses, _LARGEST_SDP_MEGABYTES)
    base = _PYTORCH_MEGABYTES if settings.proxy else 1000
    closing = settings.shard_size * (settings.minutes or 0)
    return Needs(base + threads * megabytes, 15 + (solves * minutes + closing) / threads)


def _solve_minutes(buses: int) -> float:
    return 2e-5 * buses**1.2


def sdp_solves(system: System) -> int:
    """Known before any job runs, since it fixes how many shards there are."""
    if system.sdp_bank.solves:
        return system.sdp_bank.solves
    if system.is_url:
        return solves_by_size(is_quick=False, buses=_BUSES_IF_UNKNOWN)
    network = _network(case_path(system.case))
    outages = network.branches + network.generators if system.loads.outages == "n-1" else 1
    return solves_by_size(is_quick=False, buses=network.buses, outage_sets=outages)


_network = cache(read_case)


@cache
def _buses(case: Path) -> int:
    """A MATPOWER file's are judged by its size, since a dry run should not read every case."""
    if case.suffix != ".m":
        return _network(case).buses
    return case.stat().st_size // _BYTES_A_BUS + 1
