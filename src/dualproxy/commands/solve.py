"""`dualproxy solve`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.bounding.certificates import Bounded, Proof, certificate_file
from dualproxy.commands.options import refuse_soc_options
from dualproxy.errors import InputError
from dualproxy.files.opening import CaseLike, open_case
from dualproxy.files.output.results import Result, gathered, span
from dualproxy.files.study import Batch, LoadsBy, LoadsLike, TableLike, open_study
from dualproxy.grid.arrays import Floats
from dualproxy.relaxations.interface import Name
from dualproxy.relaxations.soc.model import Cones
from dualproxy.running.outputs import Outputs
from dualproxy.running.pieces import pace_of_solves
from dualproxy.running.runner import Runner
from dualproxy.solvers.instances import InstanceSolver, SolverOptions


class _Fields(NamedTuple):
    instance: NDArray[Any]
    status: NDArray[np.str_]
    objective: Floats
    bound: Floats
    seconds: Floats


class Solves(Result, _Fields):
    """What `solve` returns, with an entry for each instance.

    Attributes:
        instance: each instance's name.
        status: `optimal`, `infeasible` or `failed`.
        objective: the relaxation's optimum in $/h, as the solver found it; NaN unless optimal.
        bound: the proven lower bound on the AC cost, in $/h; +inf if infeasible, and -inf if a
            failed solve left no dual.
        seconds: how long the solve took.
    """

    def _facts(self) -> list[str]:
        return [*super()._facts(), *span("bound", self.bound)]


@gathered
def solve(
    case: CaseLike,
    loads: LoadsLike | None = None,
    *,
    relaxation: Name = "soc",
    solver: str | None = None,
    cones: Cones | None = None,
    time_limit: float | None = None,
    certificates: str | Path | None = None,
    loads_by: LoadsBy = "bus",
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
    jobs: int | None = None,
    output: str | Path | None = None,
) -> Iterator[Solves]:
    """Solve a relaxation of each instance, and prove a lower bound on its AC cost in $/h.

    If a run is killed, the same call goes on from where it stopped.

    Args:
        case: the grid; see `read_case`.
        loads: a table, frame or pair `(pd, qd)` in MW and MVAr. By default the case's own.
        relaxation: `soc`, `sdp` or `sdp-tight`, from quickest to tightest.
        solver: for `soc`: `clarabel128` (the default), `clarabel`, `julia-clarabel128` or
            `julia-mosek`.
        cones: for `soc`: one cone for each `branch` (the default) or each bus `pair`.
        time_limit: seconds for one instance, after which it gives the best bound so far. It is
            `failed` if no solve has converged by then.
        certificates: a Parquet file to write the duals to, for `verify`.
        loads_by: what the numbers in `loads` count: `bus`, `load`, `area` or `zone`.
        outages: a table `instance,element,id` of what is out, or `"n-1"` for each in turn.
        generators: a table `instance,gen` with other limits (MW, MVAr) or cost coefficients.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
        jobs: the most cores to use. By default all that this process may.
        output: a CSV or Parquet file for the table, or "-" to print it.
    """
    refuse_soc_options(relaxation, solver=solver, cones=cones)
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit}")
    outputs = Outputs(output, certificates=certificates)
    runner = Runner("solve", outputs, (case, loads, outages, generators), jobs)
    opened = open_case(case)
    study = open_study(
        opened, loads, loads_by=loads_by, outages=outages, generators=generators, decimal=decimal
    )
    study.check()
    options = SolverOptions(solver or "clarabel128", time_limit)
    engine = InstanceSolver.named(opened.network, relaxation, cones or "branch", options)

    def solve_piece(piece: Batch) -> tuple[Solves, list[Proof]]:
        solves = [engine.solve(piece.instances, row) for row in range(len(piece.instances))]
        rows = [(s.outcome.status, s.outcome.objective, s.bound, s.outcome.seconds) for s in solves]
        proofs = [solved.certificate() or {} for solved in solves if certificates]
        return Solves(piece.instances.instance, *map(np.array, zip(*rows, strict=True))), proofs

    # Each thread would start a Julia of its own, and take a licence of Mosek's.
    threads = 1 if options.name.startswith("julia") else engine.most_threads(runner.cores)
    pace = pace_of_solves(opened.network, len(study), threads)
    settings = [relaxation, cones, options, bool(certificates)]
    with runner.over(study, [Solves], settings=settings) as run:
        write = run.writer(output)
        export = run.until_the_end(certificate_file(certificates, engine.relaxation))
        for piece, (result, proofs) in run.pieces(pace, solve_piece):
            write(result.columns())
            export(piece.instances, Bounded(result.bound, proofs))
            yield result
