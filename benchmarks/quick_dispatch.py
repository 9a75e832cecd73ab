"""`dispatch --proxy` and `certify --repair` against Ipopt, in CPU time on one core."""

import argparse
import itertools
import os
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

import dualproxy
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.files.stored.records import write_loads
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.sampler import Sampler, default_upper_factor
from measuring import conclude, show, usage_of
from noisy_outages import draws, noisy_loads
from sdp_measuring import Row, measured
from started_ipopt import StartedIpopt


class System(NamedTuple):
    instances: int
    fit: dict[str, Any]
    speed_up: float  # the least, and the most that the mean cost may be above Ipopt's, in percent
    above: float
    trained_on: int = 0  # if any, --max-gap and --repair are measured too


OUTAGES = "case2000_goc"
SYSTEMS = {
    "ieee118": System(600, {"relaxation": "sdp", "solves": 24}, 20, 0.01, 300),
    "ieee300": System(300, {"solves": 16}, 8, 0.1),
    "pegase1354": System(120, {"relaxation": "sdp-tight", "solves": 4}, 15, 0.05, 30),
    "pegase2869": System(90, {"solves": 4}, 15, 0.05),
    OUTAGES: System(24, {"solves": 4}, 4, 0.05),
}
MAX_GAP, ROUNDS, TRIALS, COPIES = 0.2, 6, 3, (40, 120)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="keeps the proxies and each result, to go on from")
parser.add_argument("--systems", nargs="+", default=list(SYSTEMS), choices=SYSTEMS)
parser.add_argument("--seed", type=int, default=5, help="of the instances; tune with another")
options = parser.parse_args()
grid_of = cache(dualproxy.read_case)


def timed(work: Callable[..., Any], *arguments: Any, **named: Any) -> tuple[Any, float]:
    began = time.process_time()
    return work(*arguments, **named), time.process_time() - began


def proxy_of(system: str) -> Path:
    return options.folder / f"{system}.safetensors"


def sample(system: str, purpose: str, count: int) -> Instances:
    if system == OUTAGES:
        seed = options.seed + 1000 * (purpose != "test")
        drawn = Instances.concatenate(list(itertools.islice(draws(grid_of(system), seed), count)))
        return Instances(np.arange(count), drawn.pd, drawn.qd, drawn.changes)
    sampler = Sampler(f"{system} {purpose}", options.seed, upper=default_upper_factor(system))
    return Instances.of(sampler.sample(grid_of(system), range(count)))


def dispatch(system: str, instances: Instances, **more: Any) -> dualproxy.OperatingPoints:
    """An instance that Ipopt has not solved in about ten times its usual time has no dispatch."""
    grid = grid_of(system)
    return dualproxy.dispatch(grid, instances, jobs=1, time_limit=1 + grid.buses / 200, **more)


def fitted(system: str) -> Row:
    grid, loads = grid_of(system), None
    if system == OUTAGES:
        loads = noisy_loads(grid, 200, np.random.default_rng(0))
    fit = SYSTEMS[system].fit | {"jobs": 1, "output": proxy_of(system)}
    proxy, seconds = timed(dualproxy.fit, system, loads, **fit)
    return {"fit_s": seconds, "of_which_starts": proxy.provenance["seconds_for_starts"]}


def predicted(system: str, instances: Instances) -> Dispatches:
    """By a ridge regression of Ipopt's set-points on the active loads."""
    known = dispatch(system, sample(system, "training", SYSTEMS[system].trained_on))
    solved = known.status == "optimal"
    loads, targets = known.pd[solved], np.hstack([known.pg, known.vm])[solved]
    inputs, mean = loads - loads.mean(axis=0), targets.mean(axis=0)
    gram = inputs @ inputs.T
    weights = inputs.T @ np.linalg.solve(
        gram + 1e-3 * np.diag(gram).mean() * np.eye(len(gram)), targets - mean
    )
    outputs = mean + (instances.pd - loads.mean(axis=0)) @ weights
    return Dispatches(*np.hsplit(outputs, [known.pg.shape[1]]))


def distances(system: str, given: Dispatches, pg: np.ndarray, vm: np.ndarray) -> np.ndarray:
    grid = grid_of(system)
    moves = [(pg - given.pg) / grid.base_mva, (vm - given.vm)[:, np.unique(grid.gen_bus)]]
    return np.linalg.norm(np.hstack(moves), axis=1)


def repairs(system: str, instances: Instances, given: Dispatches) -> Row:
    """How much further they move than Ipopt's own, which takes too long to repair them all."""
    grid, path, few = grid_of(system), options.folder / "repaired.parquet", slice(len(given) // 3)
    result = dualproxy.certify(
        grid, given[few], instances[few], proxy=proxy_of(system), repair=True, save_dispatch=path
    )
    table, theirs = pd.read_parquet(path), LocalSolver(grid).repair(instances[few], given[few])
    ours = distances(
        system, given[few], *(table.filter(regex=f"^{name}_").to_numpy() for name in ("pg", "vm"))
    )
    nearest, moved = distances(system, given[few], theirs.pg, theirs.vm), result.repaired
    return {
        "further_pct": 100 * float(ours[moved].mean() / nearest[moved].mean() - 1),
        "mean_of_further_pct": 100 * float((ours / nearest)[moved].mean() - 1),
    }


def measure(system: str) -> Row:
    """The ways take turns, so that all meet the same machine. Each call opens the proxy anew."""
    settings, grid, path = SYSTEMS[system], grid_of(system), proxy_of(system)
    instances = sample(system, "test", settings.instances)
    (fit,) = measured([(system,)], fitted, options.folder / "fits.json")
    started = StartedIpopt(dualproxy.load_proxy(path), sample(system, "trials", TRIALS))
    first, of_all = timed(dispatch, system, instances, proxy=path)
    has_point = ~np.isnan(first.cost)
    instances, without, count = instances[has_point], instances[~has_point], int(has_point.sum())

    ways = {"quick": lambda: dispatch(system, instances, proxy=path)}
    if settings.trained_on:
        given = predicted(system, instances)
        ways["max_gap"] = lambda: dispatch(system, instances, proxy=path, max_gap=MAX_GAP)
        ways["repair"] = lambda: dualproxy.certify(
            grid, given, instances, proxy=path, repair=True, jobs=1
        )
    seconds, results, costs = dict.fromkeys(["ipopt", "started", *ways], 0.0), {}, np.empty(count)
    for rows in np.array_split(np.arange(count), ROUNDS):
        optima, spent = timed(dispatch, system, instances[rows])
        costs[rows], seconds["ipopt"] = optima.cost, seconds["ipopt"] + spent
        seconds["started"] += timed(started.costs, instances[rows])[1]
        for name, way in ways.items():
            results[name], spent = timed(way)
            seconds[name] += spent / ROUNDS

    quick, baseline = results["quick"], min(seconds["ipopt"], seconds["started"])
    row = {"system": system, "instances": count, **fit}
    row |= {f"{name}_ms": 1e3 * spent / count for name, spent in seconds.items()}
    row |= {f"{name}_speed_up": baseline / seconds[name] for name in ways}
    row |= {
        "above_ipopt_pct": float(np.nanmean(100 * (quick.cost / costs - 1))),
        "most_above_pct": float(np.nanmax(100 * (quick.cost / costs - 1))),
        "needed_ipopt": int((quick.step == "ipopt").sum()),
        "repaid_after": round(fit["fit_s"] * count / (seconds["ipopt"] - seconds["quick"])),
        "without_dispatch": len(without),
    }
    if len(without):
        optima, spent = timed(dispatch, system, without)
        row |= {
            "only_ipopt_solves": int((optima.status == "optimal").sum()),
            "their_ipopt_s": spent,
        }
        row["their_quick_s"] = of_all - seconds["quick"]
    if settings.trained_on:
        row["largest_gap_pct"] = float(results["max_gap"].gap.max())
        row["unrepaired"] = int((results["repair"].status != "feasible").sum())
        row |= repairs(system, instances, given)
    if system == OUTAGES:
        row |= {f"MiB_{copies * count}": memory(system, instances, copies) for copies in COPIES}
    return row


def memory(system: str, instances: Instances, copies: int) -> float:
    """Of the command, on so many copies of the instances."""
    many = instances[np.tile(np.arange(len(instances)), copies)]
    loads, output = options.folder / "loads.parquet", options.folder / "dispatches.parquet"
    write_loads(
        loads,
        grid_of(system),
        [Instances(np.arange(len(many)), many.pd, many.qd, many.changes)],
        {},
    )
    arguments = "dispatch", system, loads, "--proxy", proxy_of(system), "--jobs", 1, "-o", output
    return usage_of("-m", "dualproxy", *arguments).mebibytes


def claims_of(row: Row) -> dict[str, bool]:
    system, wanted = row["system"], SYSTEMS[row["system"]]
    claims = {
        f"is {wanted.speed_up} times as fast": row["quick_speed_up"] >= wanted.speed_up,
        f"costs at most {wanted.above}% more": row["above_ipopt_pct"] <= wanted.above,
        "has a point wherever Ipopt does": not row.get("only_ipopt_solves"),
    }
    if wanted.trained_on:
        claims |= {
            "keeps two thirds of that under --max-gap": row["max_gap_speed_up"]
            >= 2 / 3 * wanted.speed_up,
            f"has no gap above {MAX_GAP}%": row["largest_gap_pct"] <= MAX_GAP,
            "is repaired 10 times as fast": row["repair_speed_up"] >= 10 and not row["unrepaired"],
            "is moved at most 20% further": row["further_pct"] <= 20,
        }
    if system == OUTAGES:
        fewer, more = (row[f"MiB_{copies * row['instances']}"] for copies in COPIES)
        claims["takes at most 3 GB, however many"] = more <= min(2861, 1.2 * fewer)
    return {f"{system} {claim}": holds for claim, holds in claims.items()}


options.folder.mkdir(parents=True, exist_ok=True)
kept = options.folder / f"rows-{options.seed}.json"
rows = measured([(system,) for system in options.systems], measure, kept)
names = dict.fromkeys(name for row in rows for name in row if name != "system")
show([{"figure": name} | {row["system"]: row.get(name) for row in rows} for name in names])
conclude({claim: holds for row in rows for claim, holds in claims_of(row).items()})
