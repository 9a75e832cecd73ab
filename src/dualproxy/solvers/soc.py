"""Solves the SOC relaxation with any of its solvers, and proves what the solve is worth."""

import math
from collections.abc import Iterator

from dualproxy.grid.loads import Loads
from dualproxy.grid.shedding import with_shedding
from dualproxy.relaxations.soc.independent import CONCAVE_VARIANT, independent_part
from dualproxy.relaxations.soc.relaxation import SocRelaxation
from dualproxy.solvers.embedded import EmbeddedSolver
from dualproxy.solvers.factory import create_solver
from dualproxy.solvers.interface import Forecast, Outcome, Solved, Solver, SolverOptions


class SocSolver:
    forecast = Forecast()  # too little to plan for

    def __init__(self, relaxation: SocRelaxation, options: SolverOptions) -> None:
        name, time_limit, tolerance, penalty, *_ = options
        self._relaxation = relaxation
        self._solver: Solver
        if penalty is None:
            self._solver = create_solver(name, relaxation, time_limit, tolerance)
        else:  # only the dual is used, and the completion makes any dual valid
            shedding = relaxation.on(with_shedding(relaxation.network, penalty))
            self._solver = EmbeddedSolver(name, shedding, tolerance or 1e-7, time_limit)

    def improvements(self, load: Loads) -> Iterator[Solved]:
        solution = self._solver.solve(load.pd[0], load.qd[0])
        outcome = Outcome(
            solution.status,
            solution.objective if solution.status == "optimal" else math.nan,
            None if solution.dual is None else independent_part(solution.dual, CONCAVE_VARIANT),
            solution.seconds,
        )
        yield Solved.proven(self._relaxation, outcome, load)
