"""`explain` on the first 30 loads of ieee300 that have no known dispatch.

The loads are the paper's sampler's, in order. One counts unless Ipopt finds a dispatch for it, so
a load that is neither solved nor proved infeasible counts too.
"""

import argparse
import itertools
import sys
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import dualproxy
from dualproxy import display
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.grid.instances import Instances
from dualproxy.grid.limits import element_numbers
from dualproxy.grid.network import Network
from dualproxy.grid.sampler import PAPER_UPPER_FACTOR, Sampler
from measuring import conclude, show

CASE, SHARE_WANTED = "ieee300", 0.8
# What stands in for a limit that is lifted, by the words of its name.
LIFTED = {
    "thermal limit": ("rate", np.inf),
    "voltage lower limit": ("vmin", 0.5),
    "voltage upper limit": ("vmax", 1.5),
    "active power lower limit": ("pmin", -np.inf),
    "active power upper limit": ("pmax", np.inf),
    "reactive power lower limit": ("qmin", -np.inf),
    "reactive power upper limit": ("qmax", np.inf),
    "angle difference lower limit": ("angle_min", -np.inf),
    "angle difference upper limit": ("angle_max", np.inf),
}


def lifting(network: Network, names: list[str]) -> dict[str, np.ndarray]:
    """An instance's changes, from the names alone."""
    changes: dict[str, np.ndarray] = {}
    for name in filter(None, names):
        element, number, words = name.split(" (")[0].split(" ", 2)
        field, value = LIFTED[words]
        values = changes.setdefault(field, getattr(network, field)[None].copy())
        values[0, element_numbers(network, element) == int(number)] = value
    return changes


def rows_of(network: Network, seed: int) -> Iterator[dict[str, object]]:
    sampler = Sampler(CASE, seed, upper=PAPER_UPPER_FACTOR[CASE])
    patient, began = LocalSolver(network), time.perf_counter()
    patient.optimise(Instances.nominal(network))
    # This only spares `explain` the loads that are plainly feasible, and decides nothing.
    quick = LocalSolver(network, time_limit=time.perf_counter() - began)
    for index in itertools.count():
        load = Instances.of(sampler.sample(network, [index]))
        if not quick.optimise(load).is_missing[0]:
            continue
        began = time.process_time()
        found = dualproxy.explain(network, load.loads)
        seconds = time.process_time() - began
        if found.status[0] == "feasible":
            continue
        lifted = replace(load, changes=lifting(network, list(found.limit)))
        proven, ipopts = float(found.shed[0]), float(found.shed_found[0])
        yield {
            "load": index,
            "status": str(found.status[0]),
            "proven_MW": proven,
            "Ipopt_MW": ipopts,
            "close": ipopts - proven <= max(0.1 * ipopts, 0.1),
            "limits": len(found.limit),
            "solvable_if_lifted": not patient.optimise(lifted).is_missing[0],
            "cpu_seconds": seconds,
            "first_limit": found.limit[0],
        }


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=2)
parser.add_argument("--loads", type=int, default=30)
options = parser.parse_args()

rows = []
for row in itertools.islice(rows_of(dualproxy.read_case(CASE), options.seed), options.loads):
    print(*row.values(), file=sys.stderr, flush=True)
    rows.append(row)
rounding = {"proven_MW": display.lower_bound, "Ipopt_MW": display.upper_bound}
show([row | {name: write(row[name]) for name, write in rounding.items()} for row in rows])
close, cured = (sum(bool(row[key]) for row in rows) for key in ("close", "solvable_if_lifted"))
wanted = SHARE_WANTED * len(rows)
conclude(
    {
        f"the proven shed is within 10% or 0.1 MW of Ipopt's on {close} of {len(rows)}": close
        >= wanted,
        f"lifting the named limits makes {cured} of {len(rows)} solvable": cured >= wanted,
        "no proven shed is above Ipopt's": not any(
            row["proven_MW"] > row["Ipopt_MW"] for row in rows
        ),
        "at most ten limits are named": all(row["limits"] <= 10 for row in rows),
    }
)
