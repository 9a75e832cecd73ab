"""Proves a feasible point beside Ipopt's dispatch on PGLib's typical cases, and verifies it."""

import argparse
import tempfile
import time
from pathlib import Path

import dualproxy
from dualproxy.files.opening import pglib_cases
from measuring import conclude, show
from sdp_measuring import Row, add_resume_option, buses_of, measured

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", nargs="*", help="by default, all typical cases up to --buses")
parser.add_argument("--buses", type=int, default=3000, help="the largest case to prove")
add_resume_option(parser)
options = parser.parse_args()


def measure(case: str) -> Row:
    """Seconds are by the clock, and include the lower bound: `soc`, since that is the quickest."""
    with tempfile.TemporaryDirectory() as folder:
        certificates = Path(folder) / "certificates.parquet"
        began = time.perf_counter()
        result = dualproxy.certify(
            case, relaxation="soc", prove_feasible=True, certificates=certificates
        )
        certified = time.perf_counter()
        verdicts = dualproxy.verify(case, certificates)
        return {
            "case": case,
            "verified": bool(verdicts.valid[0] and verdicts.upper[0] == result.upper[0]),
            "upper_over_cost": float(result.upper[0] / result.cost[0] - 1),
            "distance": float(result.distance[0]),
            "is_above_bound": bool(result.upper[0] >= result.bound[0]),
            "certify_seconds": certified - began,
            "verify_seconds": time.perf_counter() - certified,
            "megabytes": certificates.stat().st_size / 1e6,
            "unproved": str(result.unproved[0]),
        }


typical = [case for case in pglib_cases() if "__" not in case and buses_of(case) <= options.buses]
cases = options.cases or sorted(typical, key=buses_of)
rows = measured(((case,) for case in cases), measure, options.resume)
proved = [row for row in rows if row["verified"]]
close = [row for row in proved if abs(row["upper_over_cost"]) <= 1e-5]

print("\n`upper over cost` is `upper` divided by the dispatch's cost, less 1.\n")
show(rows)
print(f"{len(close)} of {len(rows)} are proved, verified and within 1e-5 of the dispatch's cost.")
conclude(
    {
        "at least 90% of the cases are": len(close) >= 0.9 * len(rows),
        "no upper bound is below the lower bound": all(row["is_above_bound"] for row in proved),
        "each is verified in under 2 minutes": all(row["verify_seconds"] < 120 for row in proved),
    }
)
