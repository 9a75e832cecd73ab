"""Closes the gaps of 51 PGLib cases, and verifies each certificate.

The published gaps and seconds in hard_cases.csv are those of Oustry and others, from the results
in github.com/aoustry/SDP-MILP4OPF. They were found in floating point, on another machine.
"""

import argparse
import csv
import tempfile
import time
from pathlib import Path

import dualproxy
from measuring import conclude, show
from sdp_measuring import Row, add_resume_option, highest_ac_cost, measured

# How many of all the cases must reach each gap, in percent.
WANTED = {0.01: 41, 0.1: 45, 1: 49}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", nargs="*", help="by default, all of them")
parser.add_argument("--minutes", type=float, default=5, help="for each case")
add_resume_option(parser)
options = parser.parse_args()

lines = Path(__file__).with_suffix(".csv").read_text().splitlines()
published = {row["case"]: row for row in csv.DictReader(lines)}


def measure(case: str, minutes: str) -> Row:
    """Seconds are by the clock, with every core in use."""
    with tempfile.TemporaryDirectory() as folder:
        certificates = Path(folder) / "certificates.parquet"
        began = time.perf_counter()
        result = dualproxy.certify(
            case, max_gap=0.01, minutes=float(minutes), certificates=certificates
        )
        certified = time.perf_counter()
        verdicts = dualproxy.verify(case, certificates)
        return {
            "case": case,
            "cost": float(result.cost[0]),
            "gap": float(result.gap[0]),
            "step": str(result.step[0]),
            "seconds": certified - began,
            "verify_seconds": time.perf_counter() - certified,
            "megabytes": certificates.stat().st_size / 1e6,
            "verified": bool(verdicts.valid[0] and verdicts.bound[0] == result.bound[0]),
        }


jobs = ((case, f"{options.minutes:g}") for case in options.cases or published)
rows = measured(jobs, measure, options.resume)
for row in rows:
    row |= {
        key: float(published[row["case"]][key]) for key in ("published_gap", "published_seconds")
    }
reached = [
    {
        "gap_at_most": f"{most:g}%",
        "cases": sum(row["gap"] <= most for row in rows),
        "published": sum(row["published_gap"] <= most for row in rows),
    }
    for most in WANTED
]

print("\nGaps are in percent of the cost of the best dispatch found.\n")
show(rows)
show(reached)
claims = {
    "every certificate is accepted": all(row["verified"] for row in rows),
    "none takes longer to verify than to find": all(
        row["verify_seconds"] <= row["seconds"] for row in rows
    ),
    "no dispatch costs more than PGLib's": all(
        row["cost"] <= highest_ac_cost(row["case"]) for row in rows
    ),
}
if not options.cases:
    for counts, least in zip(reached, WANTED.values(), strict=True):
        claims[f"at least {least} cases reach {counts['gap_at_most']}"] = counts["cases"] >= least
conclude(claims)
