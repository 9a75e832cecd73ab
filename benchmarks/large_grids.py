"""Runs `dualproxy certify` and `verify` on PGLib's typical cases, each as a command of its own."""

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

TIGHT_GAPS = {
    "case2000_goc": 0.04,
    "case4661_sdet": 0.45,
    "case6470_rte": 0.5,
    "case9241_pegase": 0.03,
    "case10000_goc": 1,
    "case13659_pegase": 0.05,
}
TYPICAL = sorted((case for case in PUBLISHED if "__" not in case), key=buses_of)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cases", nargs="+", choices=TYPICAL, default=TYPICAL, metavar="CASE")
relaxations = ["sdp", "sdp-tight"]
parser.add_argument("--relaxations", nargs="+", choices=relaxations, default=relaxations)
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


def measure(case: str, relaxation: str) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        table, proofs = Path(folder, "table.csv"), Path(folder, "certificates.parquet")
        has_ended, minutes, gigabytes = run(
            "certify", case, "--relaxation", relaxation, "-o", table, "--certificates", proofs
        )
        (row,) = csv.DictReader(table.read_text().splitlines()) if has_ended else [{}]
        is_verified, verify_minutes, _ = run("verify", case, proofs)
    bound = float(row.get("bound") or "-inf")
    return {
        "case": case,
        "relaxation": relaxation,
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


jobs = [
    (case, relaxation)
    for relaxation in options.relaxations
    for case in options.cases
    if relaxation == "sdp" or case in TIGHT_GAPS
]
rows = measured(jobs, measure, options.resume)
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
}
shares = []
for row in rows:
    case, buses = row["case"], buses_of(row["case"])
    if row["relaxation"] == "sdp-tight":
        claim = f"sdp-tight proves {TIGHT_GAPS[case]}% on {case} within 30 minutes"
        claims[claim] = row["gap"] <= TIGHT_GAPS[case] and row["minutes"] <= 30
        continue
    minutes, gigabytes = (15, 4) if buses <= 13_659 else (60, 12)
    claim = f"sdp takes at most {minutes} minutes and {gigabytes} GB where that is its limit"
    claims[claim] = claims.get(claim, True) and row["minutes"] <= minutes and row["GB"] <= gigabytes
    if buses > 2000:
        shares.append(row["gap"] / row["PGLib's_SOC_gap"])
if shares:
    median = np.median(shares)
    claims[f"above 2,000 buses, the median share of the SOC gap, {median:.2f}, is at most half"] = (
        median <= 0.5
    )
conclude(claims)
