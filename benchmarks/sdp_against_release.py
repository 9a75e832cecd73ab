"""`sdp-tight`, with its proof, on the paper's five systems, in turns with a released version."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import median

from measuring import conclude, reference, show
from sdp_measuring import Row, add_resume_option, gap, measured

ROOT = Path(__file__).parents[1]
TURNS = {"ieee14": 9, "ieee118": 5, "ieee300": 3, "pegase1354": 1, "pegase2869": 1}
AC_COSTS = reference("ac-gaps.csv", "case")

# The first solves keep imports out of the time.
SOLVE = """
import json, sys, time, dualproxy
network = dualproxy.read_case(sys.argv[1])
dualproxy.solve("case57_ieee", relaxation="sdp-tight")
dualproxy.dispatch("case5_pjm")
began = time.process_time()
bound = float(dualproxy.solve(network, relaxation="sdp-tight").bound[0])
solved = time.process_time()
dualproxy.dispatch(network)
print(json.dumps([bound, solved - began, time.process_time() - solved]))
"""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("released", type=Path, help="the src folder of a release, compiled")
parser.add_argument("--systems", nargs="+", choices=TURNS, default=list(TURNS))
add_resume_option(parser)
options = parser.parse_args()


def bound_and_cpu_seconds(source: Path, system: str) -> list[float]:
    """The seconds are those of the solve, and then of Ipopt's dispatch."""
    environment = os.environ | {"PYTHONPATH": str(source.resolve()), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", SOLVE, system]
    return json.loads(subprocess.check_output(command, env=environment))


def measure(system: str) -> Row:
    turns = [
        [bound_and_cpu_seconds(side, system) for side in (options.released, ROOT / "src")]
        for _ in range(TURNS[system])
    ]
    (before, *_), (now, *_) = turns[0]
    return {
        "system": system,
        "released_gap": gap(before, AC_COSTS[system]),
        "gap": gap(now, AC_COSTS[system]),
        "seconds": median(ours[1] for _, ours in turns),
        "speed_up": median(released[1] / ours[1] for released, ours in turns),
        "times_Ipopt's": median(ours[1] / ours[2] for _, ours in turns),
    }


rows = measured([(system,) for system in options.systems], measure, options.resume)
show(rows)
claims = {}
for row in rows:
    most, least = (0.003, 5) if row["system"].startswith("pegase") else (0.0005, 1)
    claims[f"{row['system']} is within {most}%"] = row["gap"] <= most
    claims[f"{row['system']} has a speed-up of {least}"] = row["speed_up"] >= least
conclude(claims)
