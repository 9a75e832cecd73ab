"""Both SDP relaxations on the paper's five systems, in turns with a released version."""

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
TURNS = {"ieee14": 5, "ieee118": 5, "ieee300": 3, "pegase1354": 1, "pegase2869": 1}
# Two runs of the same solve differ by up to this factor.
NOISE = 1.1
AC_COSTS = reference("ac-gaps.csv", "case")

# The first solve keeps imports out of the time.
SOLVE = """
import json, sys, time, dualproxy
network, relaxation = dualproxy.read_case(sys.argv[1]), sys.argv[2]
dualproxy.solve("case5_pjm", relaxation=relaxation)
began = time.process_time()
bound = float(dualproxy.solve(network, relaxation=relaxation).bound[0])
print(json.dumps([bound, time.process_time() - began]))
"""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("released", type=Path, help="the src folder of a release, compiled")
parser.add_argument("--systems", nargs="+", choices=TURNS, default=list(TURNS))
add_resume_option(parser)
options = parser.parse_args()


def bound_and_cpu_seconds(source: Path, system: str, relaxation: str) -> list[float]:
    environment = os.environ | {"PYTHONPATH": str(source.resolve()), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", SOLVE, system, relaxation]
    return json.loads(subprocess.check_output(command, env=environment))


def measure(system: str, relaxation: str) -> Row:
    turns = [
        [
            bound_and_cpu_seconds(side, system, relaxation)
            for side in (options.released, ROOT / "src")
        ]
        for _ in range(TURNS[system])
    ]
    (before, _), (now, _) = turns[0]
    return {
        "system": system,
        "relaxation": relaxation,
        "released_gap": gap(before, AC_COSTS[system]),
        "gap": gap(now, AC_COSTS[system]),
        "seconds": median(ours[1] for _, ours in turns),
        "times_the_release's": median(ours[1] / released[1] for released, ours in turns),
    }


jobs = [(system, name) for system in options.systems for name in ("sdp", "sdp-tight")]
rows = measured(jobs, measure, options.resume)
show(rows)
conclude(
    {
        "none is looser by more than 0.002 points": all(
            row["gap"] <= row["released_gap"] + 0.002 for row in rows
        ),
        "none is slower beyond noise": all(row["times_the_release's"] <= NOISE for row in rows),
    }
)
