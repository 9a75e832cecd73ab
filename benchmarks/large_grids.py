"""Runs `dualproxy certify CASE` and `verify` on PGLib's typical cases of 2,000 buses and more.

Each is a command of its own. large_grids.csv has the gaps of the release 8f6551f, in percent.
"""

import argparse
import contextlib
import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from measuring import conclude, show
from sdp_measuring import (
    PUBLISHED,
    Row,
    add_resume_option,
    buses_of,
    gap,
    highest_ac_cost,
    measured,
)

LINES = Path(__file__).with_suffix(".csv").read_text().splitlines()
RELEASED = {row["case"]: float(row["released_gap"]) for row in csv.DictReader(LINES)}
LARGEST_GAPS = {"case1888_rte": 1.5, "case10000_goc": 0.4}
CASES = sorted(RELEASED | LARGEST_GAPS, key=buses_of)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES, metavar="CASE")
add_resume_option(parser)
options = parser.parse_args()


def run(*arguments: object) -> tuple[bool, float, float]:
    """Whether the command succeeded, its minutes, and the most GB that it and its children held."""
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "dualproxy", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.2)
    return process.returncode == 0, (time.perf_counter() - began) / 60, peak / 1e9


def measure(case: str) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        table, proofs = Path(folder, "table.csv"), Path(folder, "certificates.parquet")
        has_ended, minutes, gigabytes = run("certify", case, "-o", table, "--certificates", proofs)
        (row,) = csv.DictReader(table.read_text().splitlines()) if has_ended else [{}]
        is_verified, verify_minutes, _ = run("verify", case, proofs)
    bound = float(row.get("bound") or "-inf")
    return {
        "case": case,
        "status": row.get("status", "error"),
        "bound": bound,
        "gap": float(row.get("gap") or "inf"),
        "gap_to_PGLib's_cost": gap(bound, float(PUBLISHED[case][0])),
        "PGLib's_SOC_gap": float(PUBLISHED[case][2]),
        "minutes": minutes,
        "GB": gigabytes,
        "verified": is_verified,
        "verify_minutes": verify_minutes,
    }


rows = measured([(case,) for case in options.cases], measure, options.resume)
print("\nGaps are in percent. The first is the command's own, to the cost that Ipopt found.\n")
show(rows)

claims = {
    "every dispatch is feasible": all(row["status"] == "feasible" for row in rows),
    "every certificate is accepted within 5 minutes": all(
        row["verified"] and row["verify_minutes"] <= 5 for row in rows
    ),
    "no bound is above PGLib's cost": all(
        row["bound"] < highest_ac_cost(row["case"]) for row in rows
    ),
    # PGLib prints two decimals.
    "no gap is above PGLib's SOC gap": all(
        row["gap"] <= row["PGLib's_SOC_gap"] + 0.005 for row in rows
    ),
    "none is looser than the release by more than 0.005 points": all(
        row["gap"] <= RELEASED.get(row["case"], np.inf) + 0.005 for row in rows
    ),
}
for row in rows:
    case = row["case"]
    minutes, gigabytes = (15, 4) if buses_of(case) <= 13_659 else (60, 12)
    claim = f"it takes at most {minutes} minutes and {gigabytes} GB where that is its limit"
    claims[claim] = claims.get(claim, True) and row["minutes"] <= minutes and row["GB"] <= gigabytes
    if case in LARGEST_GAPS:
        claims[f"{case} is within {LARGEST_GAPS[case]}%"] = row["gap"] <= LARGEST_GAPS[case]
if len(gaps := np.array([row["gap"] for row in rows if row["case"] in RELEASED])) == len(RELEASED):
    within, median = (gaps <= 0.1).sum(), np.median(gaps)
    claims[f"{within} cases are within 0.1%, which is at least 27"] = within >= 27
    claims[f"the median gap, {median:.4f}%, is at most 0.02%"] = median <= 0.02
conclude(claims)
