"""An `sdp-tight` bank of the intact grid on instances with a branch out, against Ipopt.

The two take turns on one thread, and times are CPU seconds. Only the instances that Ipopt solves
count, so its long searches on the others are not held against it.
"""

import argparse
import os
import time
from functools import cache
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import dualproxy
from dualproxy.ac.local_solver import COST_ALLOWANCE
from dualproxy.report.metrics import summary
from measuring import conclude, show
from noisy_outages import WarmIpopt, draws, noisy_loads
from sdp_measuring import Row, gap, measured

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="keeps the bank and each result, to go on from")
parser.add_argument("--case", default="pegase1354")
parser.add_argument("--instances", type=int, default=100)
parser.add_argument("--seed", type=int, default=2, help="of those; tune with another")
parser.add_argument("--ipopt-seconds", type=float, default=20, help="before it gives one up")
options = parser.parse_args()
options.folder.mkdir(parents=True, exist_ok=True)
NETWORK = dualproxy.read_case(options.case)

stored = options.folder / f"{options.case}.safetensors"
if not stored.exists():
    history = noisy_loads(NETWORK, 1000, np.random.default_rng(0))
    dualproxy.fit(NETWORK, history, relaxation="sdp-tight", output=stored.with_suffix(".fitting"))
    stored.with_suffix(".fitting").replace(stored)
BANK = dualproxy.load_proxy(stored)


@cache
def warmed_up() -> WarmIpopt:
    BANK.bound(next(draws(NETWORK, options.seed + 1)))
    return WarmIpopt(NETWORK, options.ipopt_seconds)


def measure(_: str) -> Row:
    optimum = warmed_up().solve(instance)
    began = time.process_time()
    bound = float(BANK.bound(instance)[0])
    seconds = time.process_time() - began
    return {"cost": optimum.cost, "bound": bound, "Ipopt": optimum.cpu_seconds, "bank": seconds}


solved, unsolved = [], []
kept = options.folder / f"{options.case}-{options.seed}.json"
for number, instance in enumerate(draws(NETWORK, options.seed)):  # noqa: B007
    (row,) = measured([(str(number),)], measure, kept)
    (solved if np.isfinite(row["cost"]) else unsolved).append(row)
    if len(solved) == options.instances:
        break

gaps = summary(np.array([gap(row["bound"], row["cost"]) for row in solved]))
bank, ipopt = (float(np.mean([row[name] for row in solved])) for name in ("bank", "Ipopt"))
figures = {
    "instances": len(solved),
    "Ipopt_failed": len(unsolved),
    "of_those_proved_infeasible": sum(row["bound"] == np.inf for row in unsolved),
    "geometric_mean": gaps["mean"],
    "max": gaps["max"],
    "min": gaps["min"],
    "bank_seconds": bank,
    "Ipopt_seconds": ipopt,
}
show([figures])
conclude(
    {
        "no bound is above an AC cost": gaps["min"] >= -100 * COST_ALLOWANCE,
        "the geometric mean gap is at most 0.1%": gaps["mean"] <= 0.1,
        "no gap is above 3%": gaps["max"] <= 3,
        f"the bank takes under half of Ipopt's time ({bank / ipopt:.2f})": bank < ipopt / 2,
    }
)
