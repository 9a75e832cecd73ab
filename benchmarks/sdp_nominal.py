"""Gaps of `sdp` and `sdp-tight` at nominal load, and their times against an SOC solve's."""

import argparse
import time

import dualproxy
from measuring import conclude, reference, show
from sdp_measuring import Row, add_resume_option, gap, measured, solved_and_verified

TIGHT_GAPS = {"ieee118": 0.001, "ieee300": 0.05, "pegase1354": 0.03, "pegase2869": 0.05}
AC_COSTS, SDP_GAPS = (reference("ac-gaps.csv", "case", column) for column in ("ac_cost", "sdp_gap"))

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--systems", nargs="+", choices=AC_COSTS, default=list(AC_COSTS))
relaxations = ["sdp", "sdp-tight"]
parser.add_argument("--relaxations", nargs="+", choices=relaxations, default=relaxations)
add_resume_option(parser)
options = parser.parse_args()


def measure(system: str, relaxation: str) -> Row:
    network = dualproxy.read_case(system)
    began = time.process_time()
    dualproxy.solve(network, solver="clarabel128")
    soc_seconds = time.process_time() - began
    row = solved_and_verified(network, relaxation)
    return {
        "system": system,
        "relaxation": relaxation,
        "gap": gap(row.pop("bound"), AC_COSTS[system]),
        **row,
        "times_clarabel128": row["solve_seconds"] / soc_seconds,
    }


# So that no measurement includes an import.
solved_and_verified(dualproxy.read_case("case5_pjm"), "sdp")
dualproxy.solve("case5_pjm")
jobs = [(system, relaxation) for system in options.systems for relaxation in options.relaxations]
rows = measured(jobs, measure, options.resume)
print("\nGaps to the AC cost in percent. `sdp-tight` includes the solve that chooses its rows.\n")
show(rows)

claims = {
    "every solve is optimal": all(row["status"] == "optimal" for row in rows),
    "every certificate is accepted in under a minute": all(
        row["verified"] and row["verify_seconds"] < 60 for row in rows
    ),
    # The reference costs have eight digits.
    "no bound is above the AC cost": all(row["gap"] > -5e-6 for row in rows),
}
for row in rows:
    system = row["system"]
    if row["relaxation"] == "sdp":
        most = SDP_GAPS[system] + 0.002
        claims[f"sdp on {system} is within {most:.3f}%"] = row["gap"] <= most
        if system.startswith("pegase"):
            claims[f"sdp on {system} takes at most 15 SOC solves"] = row["times_clarabel128"] <= 15
    elif system in TIGHT_GAPS:
        most = TIGHT_GAPS[system]
        claims[f"sdp-tight on {system} is within {most}%"] = row["gap"] <= most
conclude(claims)
