"""The local solver against the reference costs, on pegase2869's loads, and against a release."""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from dualproxy import read_case
from dualproxy.ac.check import Checks, check
from dualproxy.ac.local_solver import TOLERANCE, LocalSolver
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from dualproxy.grid.sampler import Sampler
from measuring import conclude, reference, show, usage_of

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--released", type=Path, help="the src folder of commit a24e620, compiled")
options = parser.parse_args()
AGAINST_RELEASE = ("ieee300", "case1888_rte", "case2000_goc", "pegase2869", "case9241_pegase")


def solve(label: str, network: Network, instances: Instances, known: list[float]) -> Checks:
    """Adds a row to the table. Its time includes posing the problem, and all failed attempts."""
    began = time.process_time()
    found = LocalSolver(network).optimise(instances)
    seconds = time.process_time() - began
    checks = check(network, instances, found, TOLERANCE)
    differences = np.abs(checks.cost / known - 1) if known else np.array([np.nan])
    rows.append(
        {
            "instances": label,
            "count": len(instances),
            "checked": int(checks.feasible.sum()),
            "largest_violation": f"{np.fmax.reduce(checks.violation):.0e}",
            "largest_relative_difference": f"{np.fmax.reduce(differences):.0e}" if known else "",
            "cpu_seconds_each": seconds / len(instances),
        }
    )
    return checks


def agree(checks: Checks, known: list[float]) -> bool:
    return bool((np.isnan(known) | (np.abs(checks.cost / known - 1) <= 1e-6)).all())


def dispatched(source: Path, case: str) -> tuple[float, float]:
    """The CPU seconds of the whole command with the package in `source`, and the cost it finds."""
    os.environ["PYTHONPATH"] = str(source.resolve())
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "points.parquet"
        used = usage_of("-m", "dualproxy", "dispatch", case, "-o", output)
        return used.cpu_seconds, pq.read_table(output)["cost"].to_numpy()[0]


rows: list[dict[str, object]] = []
claims = {}
for case, cost in reference("ac-gaps.csv", "case").items():
    network = read_case(case)
    checks = solve(case, network, Instances.nominal(network), [cost])
    claims[f"{case} is within 1e-6 of its reference cost"] = agree(checks, [cost])

network, outages = read_case("ieee118"), reference("ieee118-branch-outages.csv", "branch")
loads, costs = Instances.nominal(network)[[0] * len(outages)], list(outages.values())
out = np.array([network.branch_row == int(branch) for branch in outages])
instances = Instances(loads.instance, loads.pd, loads.qd, {"branch_out": out})
checks = solve("ieee118, each branch out", network, instances, costs)
claims["each outage of ieee118 is within 1e-6 of its reference cost"] = agree(checks, costs)

network = read_case("pegase2869")
instances = Instances.of(Sampler("pegase2869", upper=1.05).sample(network, range(0, 400, 20)))
checks = solve("pegase2869, test loads", network, instances, [])
claims["each of the 20 loads of pegase2869 has a checked point"] = bool(checks.feasible.all())

show(rows)

if options.released:
    rows, ratios = [], {}
    for case in AGAINST_RELEASE:
        before, known = dispatched(options.released, case)
        now, cost = dispatched(Path(__file__).parents[1] / "src", case)
        ratios[case] = before / now
        times = {"released_cpu_seconds": before, "cpu_seconds": now, "times_faster": ratios[case]}
        rows.append({"case": case, **times})
        claims[f"{case} costs no more than with the release"] = cost <= known * (1 + 1e-6)
    show(rows)
    claims["case9241_pegase is three times as fast"] = ratios["case9241_pegase"] >= 3
conclude(claims)
