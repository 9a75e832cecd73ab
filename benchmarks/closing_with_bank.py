"""Closes the gaps that the ac run's ieee300 bank leaves on that run's test instances."""

import argparse
import time
from collections import Counter
from pathlib import Path

import numpy as np

import dualproxy
from dualproxy.files.stored.records import read_load_dataset
from measuring import conclude, show

SYSTEM, MAX_GAP, MINUTES = "ieee300", 0.1, 2

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", type=Path, nargs="?", default="results/ac")
run = parser.parse_args().run

network = dualproxy.read_case(SYSTEM)
bank = dualproxy.load_proxy(run / f"proxies/{SYSTEM}/sdp-bank.safetensors")
test = read_load_dataset(run / f"datasets/{SYSTEM}/loads/test.parquet", network)


def measure(label: str, **closing: float) -> dict[str, object]:
    """Seconds are by the clock, with every core in use, and include Ipopt's solves."""
    began = time.perf_counter()
    result = dualproxy.certify(network, loads=test, proxy=bank, **closing)
    seconds = time.perf_counter() - began
    solved = result.status == "feasible"
    statuses = Counter(result.status.tolist())
    if closing:
        steps = Counter(zip(result.status.tolist(), result.step.tolist(), strict=True))
        show([{"status": s, "step": step, "instances": n} for (s, step), n in steps.items()])
    return {
        "run": label,
        **{status: statuses[status] for status in ("feasible", "infeasible", "unsolved")},
        "above_the_gap": int(np.sum(~(result.gap[solved] <= MAX_GAP))),
        "largest_gap": float(result.gap[solved].max()),
        "seconds": seconds,
    }


alone = measure("the bank alone")
closed = measure(f"--max-gap {MAX_GAP} --minutes {MINUTES}", max_gap=MAX_GAP, minutes=MINUTES)
show([alone, closed])
is_met = closed["above_the_gap"] <= 0.01 * closed["feasible"]
conclude({f"at most 1% of the solved instances stay above {MAX_GAP}%": is_met})
