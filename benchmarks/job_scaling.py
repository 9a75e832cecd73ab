"""Peak memory and time of the solve, dataset and table jobs, at ten times the instances."""

import argparse
import tempfile
from contextlib import chdir

import dualproxy
from dualproxy.files.opening import case_path
from dualproxy.stages.jobs import STAGE_MODULES
from measuring import Usage, conclude, show, usage_of

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--case", default="ieee118")
parser.add_argument("--instances", type=int, default=2000, help="a twentieth of them are solved")
options = parser.parse_args()


def job(rule: str, **arguments: object) -> Usage:
    return usage_of("-c", f"from {STAGE_MODULES[rule]} import {rule}; {rule}(**{arguments!r})")


def jobs(instances: int) -> dict[str, Usage]:
    """One shard holds all test instances, so that its size grows too."""
    case, used = str(case_path(options.case)), {}
    for split in ("test", "validation", "train"):
        sampling = {"sampler": {"system": "scaling"}, "instances": instances, "split": split}
        used["sample_loads"] = job("sample_loads", case=case, **sampling, loads=split)
    shard = {"cones": "branch", "solver": "clarabel128", "rows": (0, instances), "time_limit": 60}
    loads = ["train", "validation", "test"]
    # The same shard serves as the ground truth's and the baseline's.
    table = {"systems": ["s"], "indexes": ["index"], "csv": "c", "markdown": "m", "latex": "l"}
    for rule, arguments in {
        "solve_shard": {"case": case, "loads": "test", **shard, "solutions": "shard"},
        "index_dataset": {
            "case": case,
            "loads": loads,
            "truth": ["shard"],
            "baseline": ["shard"],
            "keep": None,
            "index_file": "index",
        },
        "evaluate_baseline": {
            "case": case,
            "shards": ["shard"],
            "cones": "branch",
            "repairs": "repairs",
        },
        "evaluate_proxies": {"proxies": ["bank"], "test": "test", "bounds": "bounds"},
        "systems_table": table,
        "violation_table": table | {"repairs": ["repairs"]},
        "gap_table": table | {"repairs": ["repairs"], "bounds": ["bounds"]},
    }.items():
        used[rule] = job(rule, **arguments)
    return used


with tempfile.TemporaryDirectory() as folder, chdir(folder):
    dualproxy.fit(options.case, cones="branch", solves=8, output="bank")
    small, large = jobs(options.instances), jobs(10 * options.instances)
rows = [
    {
        "job": rule,
        "MiB": small[rule].mebibytes,
        "memory_ratio": large[rule].mebibytes / small[rule].mebibytes,
        "CPU_seconds": small[rule].cpu_seconds,
        "time_ratio": large[rule].cpu_seconds / small[rule].cpu_seconds,
    }
    for rule in small
]
show(rows)
conclude(
    {
        "memory grows by less than half": all(row["memory_ratio"] < 1.5 for row in rows),
        "time grows no faster than the instances": all(row["time_ratio"] <= 10 for row in rows),
    }
)
