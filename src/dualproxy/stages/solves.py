"""One shard of one split, solved by one solver."""

from collections.abc import Sequence

import pyarrow as pa

from dualproxy.files.opening import read_case
from dualproxy.files.stored.parquet import VECTOR, StoredParquet
from dualproxy.files.stored.records import load_batches, row_writer
from dualproxy.grid.instances import changed_network
from dualproxy.relaxations.soc.model import Cones
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.relaxations.soc.variables import Dual, Primal
from dualproxy.solvers.factory import create_solver
from dualproxy.solvers.julia_runtime import use_julia_environment

_SCALARS = {
    "status": pa.string(),
    "termination": pa.string(),
    "objective": pa.float64(),
    "dual_objective": pa.float64(),
    "seconds": pa.float64(),
    "iterations": pa.int64(),
}
_COLUMNS = _SCALARS | dict.fromkeys(Primal._fields + Dual._fields, VECTOR)


def solve_shard(
    *,
    case: str,
    loads: str,
    cones: Cones,
    solver: str,
    rows: tuple[int, int],
    time_limit: float,
    solutions: str,
    julia: Sequence[str] = (),
) -> None:
    for environment in julia:
        use_julia_environment(environment)
    network = read_case(case)
    intact = create_solver(solver, relax(network, cones), time_limit)
    origin = StoredParquet(loads).provenance
    provenance = {key: origin[key] for key in ("case_sha256", "sampler", "split")}
    provenance["solver"] = {"name": solver, "version": intact.version, "settings": intact.settings}
    provenance |= intact.relaxation.layout.options

    with row_writer(solutions, "solutions", network, _COLUMNS, provenance) as append:
        for batch in load_batches(loads, network, *rows):
            for row, instance in enumerate(batch.instance):
                grid = changed_network(network, batch.changes_at(row))
                engine = intact
                if grid is not network:
                    engine = create_solver(solver, relax(grid, cones), time_limit)
                solution = engine.solve(batch.pd[row], batch.qd[row])
                values = {name: getattr(solution, name) for name in _SCALARS}
                for point in (solution.primal, solution.dual):
                    values |= point._asdict() if point else {}
                append(batch, row, values)
                print(f"instance {instance}: {solution.termination}, {solution.seconds:.3f} s")
