"""One `dualproxy certify FOLDER` on a dataset in OPFData's form, with a branch out in each example.

The dataset has Ipopt's optima, and like OPFData leaves out the draws that have none.
"""

import argparse
import csv
import shutil
import sys
from pathlib import Path

import numpy as np

import dualproxy
from dualproxy.report.metrics import summary
from measuring import conclude, show, usage_of
from noisy_outages import WarmIpopt, draws
from sdp_measuring import Row, measured

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from public_datasets import write_opfdata

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="keeps the dataset and each result, to go on from")
parser.add_argument("--case", default="case2000_goc")
parser.add_argument("--instances", type=int, nargs="+", default=[100, 1000], help="a run for each")
parser.add_argument("--seed", type=int, default=2, help="of those; tune with another")
parser.add_argument("--ipopt-seconds", type=float, default=60, help="before it gives a draw up")
options = parser.parse_args()
FOLDER = options.folder / f"{options.case}-{options.seed}"


def examples(count: int) -> list[Path]:
    """Each draw has a folder, which is empty if it has no optimum."""
    network, ipopt, found = dualproxy.read_case(options.case), None, []
    for number, instance in enumerate(draws(network, options.seed)):
        if not (place := FOLDER / "draws" / str(number)).exists():
            ipopt = ipopt or WarmIpopt(network, options.ipopt_seconds)
            optimum, partial = ipopt.solve(instance), place.with_suffix(".partial")
            partial.mkdir(parents=True, exist_ok=True)
            if np.isfinite(optimum.cost):
                write_opfdata(partial, network, instance, optimum.dispatch)
            partial.replace(place)
        found += place.rglob("*.json")
        if len(found) == count:
            break
    return found


def measure(count: str) -> Row:
    run = FOLDER / count
    # A run that was stopped would go on from its journal, and so seem quicker than it is.
    shutil.rmtree(run, ignore_errors=True)
    (group := run / "dataset/group_0").mkdir(parents=True)
    for number, example in enumerate(examples(int(count))):
        (group / f"example_{number}.json").hardlink_to(example)
    usage = usage_of("-m", "dualproxy", "certify", group.parent, "-o", run / "table.csv")
    rows = list(csv.DictReader((run / "table.csv").read_text().splitlines()))
    feasible = [float(row["gap"]) for row in rows if row["status"] == "feasible"]
    gaps = summary(np.array(feasible))
    return {
        "instances": int(count),
        "feasible": len(feasible),
        "geometric_mean": gaps["mean"],
        "max": gaps["max"],
        "minutes": usage.seconds / 60,
        "CPU_minutes": usage.cpu_seconds / 60,
        "MiB": usage.mebibytes,
    }


FOLDER.mkdir(parents=True, exist_ok=True)
rows = measured([(str(count),) for count in sorted(options.instances)], measure, FOLDER / "rows")
show(rows)
fewest, most = rows[0], rows[-1]
claims = {
    "every example is feasible": all(row["feasible"] == row["instances"] for row in rows),
    "the geometric mean gap is at most 0.15%": most["geometric_mean"] <= 0.15,
    f"{most['instances']} instances take at most an hour": most["minutes"] <= 60,
}
if len(rows) > 1:
    claims[f"they take at most 20% more memory than {fewest['instances']}"] = (
        most["MiB"] <= 1.2 * fewest["MiB"]
    )
conclude(claims)
