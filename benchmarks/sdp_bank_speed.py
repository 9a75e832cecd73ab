"""A pegase1354 SDP bank against an SOC bank of the same size, and against Ipopt, on one thread.

All take turns, so that they meet the same state of the machine. A bank is timed by its own method,
and the SDP bank also through `dualproxy.bound`, which first checks the arrays that it is given.
"""

import argparse
import os
import time
from functools import partial
from pathlib import Path
from statistics import median

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import dualproxy
from dualproxy.ac.check import check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.files.stored.records import read_load_dataset
from dualproxy.proxies.bank.bank import Bank
from dualproxy.proxies.bank.findings import PLANE, RAY
from dualproxy.report.metrics import gap_percent, summary
from dualproxy.stages.timing import BATCH, warm_times
from measuring import conclude, show

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", type=Path, nargs="?", default="results/ac")
run = parser.parse_args().run
SYSTEM, TURNS = "pegase1354", 30


def stored(method: str) -> Bank:
    return dualproxy.load_proxy(run / f"proxies/{SYSTEM}/{method}.safetensors")


def of_kind(bank: Bank, kind: int) -> list:
    return [finding for finding in bank.findings if finding.kind == kind]


# The SDP bank is timed whole. Its rival has no more planes and no more rays, and does not blend.
sdp, soc = stored("sdp-bank"), stored("bank")
first = [one for kind in (PLANE, RAY) for one in of_kind(soc, kind)[: len(of_kind(sdp, kind))]]
banks = {"bank": Bank(soc.relaxation, first, {"blend": 0}), "sdp-bank": sdp}
network = sdp.relaxation.network
test = read_load_dataset(run / f"datasets/{SYSTEM}/loads/test.parquet", network, BATCH)
batch = test[np.arange(BATCH) % len(test)]
PUBLIC = "sdp-bank, through dualproxy.bound"
calls = {method: partial(bank.bound, batch) for method, bank in banks.items()}
calls[PUBLIC] = partial(dualproxy.bound, sdp, (batch.pd, batch.qd))

# Ipopt is timed warm: its model is built, and it starts from its last optimum.
solver, seconds, costs, turns = LocalSolver(network), [], [], []
found = solver.optimise(test[-1:])
for row in range(TURNS):
    began = time.perf_counter()
    found = solver.optimise(test[[row]], starts=found)
    seconds.append(time.perf_counter() - began)
    costs.append(check(network, test[[row]], found).cost[0])
    turns.append([median(warm_times(call, 9)) for call in calls.values()])
solved = np.isfinite(costs)
solve = median(np.array(seconds)[solved])
each = dict(zip(calls, np.median(turns, axis=0) / BATCH, strict=True))

rows = [{"an_instance": "Ipopt", "microseconds": 1e6 * solve, "times_faster": 1.0, "gap": None}]
for method, bank in (banks | {PUBLIC: sdp}).items():
    gaps = gap_percent(np.array(costs), bank.bound(test[:TURNS]))[solved]
    label = f"{method}, {len(of_kind(bank, PLANE))} planes, {len(of_kind(bank, RAY))} rays"
    timing = {"microseconds": 1e6 * each[method], "times_faster": solve / each[method]}
    rows.append({"an_instance": label, **timing, "gap": summary(gaps)["mean"]})
show(rows)
ratio = each["sdp-bank"] / each["bank"]
conclude(
    {
        f"the SDP bank is as fast as the SOC bank ({ratio:.2f} of its time)": ratio <= 1.1,
        "its own method is 100,000 times faster than Ipopt": solve / each["sdp-bank"] >= 1e5,
    }
)
