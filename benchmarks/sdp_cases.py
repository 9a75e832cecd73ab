"""Solves `sdp` on every PGLib v21.07 case of up to 600 buses, beside PGLib's own gaps."""

import argparse

import numpy as np

import dualproxy
from dualproxy.files.opening import pglib_cases
from measuring import conclude, show
from sdp_measuring import (
    PUBLISHED,
    Row,
    add_resume_option,
    buses_of,
    gap,
    highest_ac_cost,
    measured,
    solved_and_verified,
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--buses", type=int, default=600, help="the largest case to solve")
parser.add_argument("--relaxation", choices=["sdp", "sdp-tight"], default="sdp")
add_resume_option(parser)
options = parser.parse_args()


def measure(case: str, relaxation: str) -> Row:
    network = dualproxy.read_case(case)
    soc_bound = float(dualproxy.solve(network, cones="pair").bound[0])
    return {"case": case, "soc_bound": soc_bound, **solved_and_verified(network, relaxation)}


def gaps_of(row: Row) -> Row:
    cost, qc_gap, soc_gap = map(float, PUBLISHED[row["case"]])
    return {
        "case": row["case"],
        options.relaxation: gap(row["bound"], cost),
        "soc": gap(row["soc_bound"], cost),
        "PGLib's SOC": soc_gap,
        "PGLib's QC": qc_gap,
    }


def distribution(group: str, method: str, gaps: list[float]) -> Row:
    quantiles = np.quantile(gaps, [0.25, 0.5, 0.75, 1]).tolist()
    return {
        "group": group,
        "relaxation": method,
        "cases": len(gaps),
        **dict(zip(("lower_quartile", "median", "upper_quartile", "max"), quantiles, strict=True)),
        **{f"within_{limit}%": sum(value <= limit for value in gaps) for limit in (0.01, 0.1, 1)},
    }


cases = [case for case in pglib_cases() if buses_of(case) <= options.buses]
rows = measured(((case, options.relaxation) for case in cases), measure, options.resume)
compared = [row for row in rows if row["case"] in PUBLISHED]
gaps = [gaps_of(row) for row in compared]
groups: dict[str, list[Row]] = {"typical": [], "api": [], "sad": [], "all": gaps}
for row in gaps:
    groups[row["case"].partition("__")[2] or "typical"].append(row)

print("\nGaps to PGLib's AC cost in percent. Its five digits leave each within 0.005.\n")
show(gaps)
show(
    [
        distribution(group, method, [row[method] for row in members])
        for group, members in groups.items()
        for method in list(gaps[0])[1:]
    ]
)
print("With no published AC cost:", *(case for case in cases if case not in PUBLISHED))
conclude(
    {
        "every case solves": all(row["status"] == "optimal" for row in rows),
        "every certificate is accepted": all(row["verified"] for row in rows),
        "no bound is above the AC cost": all(
            row["bound"] < highest_ac_cost(row["case"]) for row in compared
        ),
        "no bound is below the SOC bound": all(row["bound"] >= row["soc_bound"] for row in rows),
    }
)
