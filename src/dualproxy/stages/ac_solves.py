"""One shard of the test instances, solved to a local AC optimum."""

import pyarrow as pa

from dualproxy import clock
from dualproxy.ac.check import check
from dualproxy.ac.local_solver import TOLERANCE, LocalSolver
from dualproxy.files.opening import read_case
from dualproxy.files.stored.parquet import VECTOR, StoredParquet
from dualproxy.files.stored.records import load_batches, row_writer
from dualproxy.grid.costs import typical_price
from dualproxy.grid.dispatches import QUANTITIES

_COLUMNS = {"status": pa.string(), "cost": pa.float64(), "seconds": pa.float64()}
_COLUMNS |= dict.fromkeys(QUANTITIES, VECTOR)
_UNITS = {"power": "MW and MVAr", "vm": "p.u.", "va": "degrees", "cost": "$/h"}


def solve_ac_shard(
    *, case: str, loads: str, rows: tuple[int, int], time_limit: float, dispatches: str
) -> None:
    network = read_case(case)
    solver, origin = LocalSolver(network, time_limit), StoredParquet(loads).provenance
    provenance = {key: origin[key] for key in ("case_sha256", "sampler", "split")}
    provenance |= {"solver": {"name": "ipopt", "checked_to": TOLERANCE}, "units": _UNITS}
    provenance["typical_price"] = typical_price(network)

    with row_writer(dispatches, "dispatches", network, _COLUMNS, provenance) as append:
        for batch in load_batches(loads, network, *rows):
            for row, name in enumerate(batch.instance):
                instance, began = batch[[row]], clock.now()
                found = solver.optimise(instance)
                seconds, checks = clock.now() - began, check(network, instance, found)
                values = {"status": "failed", "cost": checks.cost[0], "seconds": seconds}
                if checks.feasible[0]:
                    values["status"] = "optimal"
                    values |= {quantity: array[0] for quantity, array in found.arrays.items()}
                append(batch, row, values)
                print(f"instance {name}: {values['status']}, {seconds:.3f} s", flush=True)
