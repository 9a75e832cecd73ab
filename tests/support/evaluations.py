"""Made-up evaluation files, from which the table and figure stages can be run."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

import dualproxy
from dualproxy.files.opening import PAPER_CASES
from dualproxy.files.stored.parquet import write_dataset
from dualproxy.proxies.methods import NEURAL_METHODS, PLAIN_METHODS, WARM_METHODS
from dualproxy.relaxations.soc.residuals import VIOLATION_GROUPS
from dualproxy.stages.gap_table import gap_table
from dualproxy.stages.systems_table import systems_table
from dualproxy.stages.timing_table import timing_table
from dualproxy.stages.violation_table import violation_table

METHODS = (*PLAIN_METHODS, *WARM_METHODS, "bank")
INSTANCES = 1200
OPTIMUM = 1000.0


class Evaluations(NamedTuple):
    systems: list[str]
    indexes: list[str]
    bounds: list[str]
    repairs: list[str]
    times: list[str]


def mean_gap(method):
    """In percent. Each of METHODS is better than the one before."""
    return 12.341 / 3 ** METHODS.index(method)


def made_up(folder, systems, methods=METHODS, blend=12):
    """A system that has one of the paper's names has its network too."""
    files = Evaluations(list(systems), [], [], [], [])
    for place, system in enumerate(systems):
        facts = _network_facts(system)
        contents = (
            _index(facts),
            _bounds(methods, blend),
            _repairs(),
            _times(facts, methods, blend),
        )
        for kind, (columns, provenance) in zip(files._fields[1:], contents, strict=True):
            path = str(folder / f"{kind}-{place}.parquet")
            write_dataset(path, pa.table(columns), kind, provenance)
            getattr(files, kind).append(path)
    return files


def write_all_tables(folder, files):
    """Writes <name>.{csv,md,tex} into the folder, and gives the names."""
    stages = {
        "systems": (systems_table, ["indexes"]),
        "violations": (violation_table, ["indexes", "repairs"]),
        "gaps": (gap_table, ["indexes", "bounds", "repairs"]),
        "timing": (timing_table, ["times"]),
    }
    for name, (stage, inputs) in stages.items():
        endings = {"csv": "csv", "markdown": "md", "latex": "tex"}
        outputs = {kind: str(Path(folder, f"{name}.{ending}")) for kind, ending in endings.items()}
        stage(systems=files.systems, **{kind: getattr(files, kind) for kind in inputs}, **outputs)
    return list(stages)


@cache
def _network_facts(system):
    network = dualproxy.read_case(system if system in PAPER_CASES else "ieee14")
    return {
        "network": network.fingerprint if system in PAPER_CASES else "a user's own",
        "buses": network.buses,
        "branches": network.branches,
        "base_mva": network.base_mva,
        "nominal_pd": float(network.pd.sum()),
    }


def _index(facts):
    """The last instance is infeasible."""
    feasible = np.arange(INSTANCES + 1) < INSTANCES
    status = np.where(feasible, "optimal", "infeasible")
    columns = {
        "split": ["test"] * len(feasible),
        "kept": feasible,
        "total_pd": facts["nominal_pd"] * np.random.default_rng(0).uniform(0.8, 1.2, len(feasible)),
        "truth_status": status,
        "truth_objective": np.where(feasible, OPTIMUM, np.nan),
        "baseline_status": status,
    }
    solvers = {"truth": {"name": "clarabel128"}, "baseline": {"name": "clarabel"}}
    return columns, facts | solvers | {"cones": "branch"}


def _below_optimum(mean):
    """Bounds whose gaps have this geometric mean, and at most twice that."""
    spread = np.random.default_rng(1).permutation(np.linspace(-1, 1, INSTANCES))
    return OPTIMUM * (1 - mean * 2**spread / 100)


def _solves(method):
    return 0 if method in PLAIN_METHODS else 16


def _bounds(methods, blend):
    columns, described = {"instance": np.arange(INSTANCES + 1)}, {}
    for method in methods:
        described[method] = {"solves": _solves(method)}
        if method in NEURAL_METHODS:
            columns[method] = [*_below_optimum(mean_gap(method)), 0]
            described[method]["history"] = [
                {"step": step, "validation_bound": OPTIMUM - mean_gap(method) * (10 + 5e3 / step)}
                for step in range(100, 1100, 100)
            ]
        else:
            described[method] |= {"blend": blend, "smaller_sizes": [4, 8]}
            for name, factor in (("bank", 1), ("bank-8", 3), ("bank-4", 20)):
                columns[name] = [*_below_optimum(factor * mean_gap(method)), np.inf]
    return columns, {"methods": described}


def _repairs():
    columns = {"instance": np.arange(INSTANCES), "dual_objective": np.full(INSTANCES, OPTIMUM)}
    for place, group in enumerate(VIOLATION_GROUPS):
        columns[group] = np.full(INSTANCES, 1.7e-9 * 130.0**place)
    for place, variant in enumerate(WARM_METHODS):
        columns[variant] = _below_optimum(2.01e-5 * (place + 1))
    return columns, {}


def _times(facts, methods, blend):
    names = ["clarabel", "clarabel128", *methods]
    seconds = [facts["buses"] * 1e-3, facts["buses"] * 2e-3]
    seconds += [facts["buses"] * (2e-6 if method == "bank" else 3e-5) for method in methods]
    columns = {
        "method": names,
        "device": ["A 64-Core Processor"] * len(names),
        "threads": [1] * len(names),
        "batch": [1, 1, *[512] * len(methods)],
        "repeats": [5] * len(names),
        "seconds": seconds,
        "single_seconds": [each / 10 for each in seconds],
        "solves": [None, None, *map(_solves, methods)],
        "setup_seconds": [None, None, *[facts["buses"] * 0.7] * len(methods)],
        "blend": [blend if name == "bank" else None for name in names],
    }
    return columns, facts
