"""`dualproxy solve`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from dualproxy.commands.certificates import certificate_file
from dualproxy.commands.inputs import LoadsLike, TableLike, load_stream
from dualproxy.commands.options import open_case, refuse_soc_options
from dualproxy.errors import InputError
from dualproxy.files.opening import CaseLike
from dualproxy.grid.arrays import Floats
from dualproxy.grid.instances import Instances
from dualproxy.parallel import in_order, usable_cores
from dualproxy.relaxations.interface import Name
from dualproxy.relaxations.soc.model import Cones
from dualproxy.solvers.instances import InstanceSolver, Solved, SolverOptions


class Solves(NamedTuple):
    instance: NDArray[Any]
    status: NDArray[np.str_]  # optimal, infeasible or failed
    objective: Floats  # $/h; NaN unless optimal
    bound: Floats  # proven, in $/h; +inf if infeasible, and -inf if a failed solve left no dual
    seconds: Floats


def solve(
    case: CaseLike,
    loads: LoadsLike | None = None,
    *,
    relaxation: Name = "soc",
    solver: str | None = None,
    cones: Cones | None = None,
    time_limit: float | None = None,
    certificates: str | Path | None = None,
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
) -> Solves:
    """Solve a relaxation of each instance, and prove a lower bound on its AC cost in $/h.

    Args:
        case: the grid; see `read_case`.
        loads: a table, frame or pair `(pd, qd)` in MW and MVAr. By default the case's own.
        relaxation: `soc`, `sdp` or `sdp-tight`, from quickest to tightest.
        solver: for `soc`: `clarabel128` (the default), `clarabel`, `julia-clarabel128` or
            `julia-mosek`.
        cones: for `soc`: one cone for each `branch` (the default) or each bus `pair`.
        time_limit: seconds for one instance, after which it counts as failed.
        certificates: a Parquet file to write the duals to, for `verify`.
        outages: a table `instance,element,id` of branches and generators that are out.
        generators: a table `instance,gen` with other limits (MW, MVAr) or cost coefficients.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
    """
    refuse_soc_options(relaxation, solver=solver, cones=cones)
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit}")
    network, dataset = open_case(case)
    names, batches = load_stream(
        dataset if loads is None else loads,
        network,
        check_first=True,
        decimal=decimal,
        outages=outages,
        generators=generators,
    )
    options = SolverOptions(solver or "clarabel128", time_limit)
    engine = InstanceSolver.named(network, relaxation, cones or "branch", options)
    # Julia's solvers cannot share a process's threads.
    threads = 1 if relaxation == "soc" else usable_cores()

    rows = []
    solves = tqdm(solve_each(engine, batches, threads), "solve", len(names), disable=None, delay=2)
    with certificate_file(certificates, engine.relaxation) as export:
        for batch, row, solved in solves:
            outcome = solved.outcome
            rows.append((outcome.status, outcome.objective, solved.bound, outcome.seconds))
            if export:
                export(batch, row, solved.bound, solved.certificate())
    return Solves(names, *map(np.array, zip(*rows, strict=True)))


def solve_each(
    solver: InstanceSolver, batches: Iterable[Instances], threads: int
) -> Iterator[tuple[Instances, int, Solved]]:
    """Each instance in order, as its batch and row, with its solve."""
    places = ((batch, row) for batch in batches for row in range(len(batch)))
    return in_order(lambda place: (*place, solver.solve(*place)), places, threads)
