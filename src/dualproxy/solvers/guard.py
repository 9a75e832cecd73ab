"""Checks what a solver returns against our own network, whatever the solver."""

import math
import warnings
from dataclasses import replace

import numpy as np

from dualproxy.errors import SolverError
from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import typical_price
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.soc import residuals
from dualproxy.relaxations.soc.independent import CONCAVE_VARIANT, independent_part
from dualproxy.relaxations.soc.relaxation import SocRelaxation
from dualproxy.solvers.interface import Solution, Solver


class GuardedSolver:
    """A solver whose answers are checked. One that fails keeps no values and counts as failed."""

    def __init__(self, solver: Solver, relaxation: SocRelaxation) -> None:
        self.unguarded, self.relaxation = solver, relaxation
        self.name, self.version = solver.name, solver.version
        self.tolerance, self.settings = solver.tolerance, solver.settings

    def solve(self, pd: Floats, qd: Floats) -> Solution:
        solution = self.unguarded.solve(pd, qd)
        try:
            check_solution(self.relaxation, solution, pd, qd, self.tolerance)
        except SolverError as error:
            warnings.warn(f"{self.name}'s answer is refused: {error}", stacklevel=2)
            return replace(
                solution,
                status="failed",
                termination=f"{solution.termination}, but refused: {error}",
                objective=math.nan,
                dual_objective=math.nan,
                primal=None,
                dual=None,
            )
        return solution


def check_solution(
    relaxation: SocRelaxation, solution: Solution, pd: Floats, qd: Floats, tolerance: float
) -> None:
    """Raise SolverError unless the solution is what its status claims."""
    lengths = relaxation.lengths
    for point in (solution.primal, solution.dual):
        for name, values in point._asdict().items() if point else ():
            if values.shape != (lengths[name],) or not np.isfinite(values).all():
                raise SolverError(f"{name} is not {lengths[name]} finite values")
    if solution.status == "infeasible" and not _ray_holds(relaxation, solution, pd, qd):
        raise SolverError("its certificate does not prove infeasibility")
    if solution.status == "optimal":
        _check_optimum(relaxation, solution, pd, qd, tolerance)


def _ray_holds(relaxation: SocRelaxation, solution: Solution, pd: Floats, qd: Floats) -> bool:
    if solution.dual is None:
        return False
    ray = independent_part(solution.dual, CONCAVE_VARIANT)
    return bool(relaxation.without_costs.prove(ray[None], Loads.single(pd, qd))[0] > 0)


def _check_optimum(
    relaxation: SocRelaxation, solution: Solution, pd: Floats, qd: Floats, tolerance: float
) -> None:
    x, y = solution.primal, solution.dual
    if x is None or y is None:
        raise SolverError("it claims an optimum without primal and dual values")
    # Solvers apply their tolerance to norms of a rescaled problem, so single rows are further
    # off. A wrong sign or index is off by about 1.
    allowed = min(1e4 * tolerance, 1e-2)
    price = typical_price(relaxation.network)
    for model, unit, violations in (
        ("the relaxation", 1.0, residuals.primal_violations(relaxation, x, pd, qd)),
        ("its dual", price, residuals.dual_violations(relaxation, y)),
    ):
        for group, (amount, size) in violations.items():
            if (worst := np.max(amount / (unit + size), initial=0)) > allowed:
                raise SolverError(f"{model} is violated in {group}, by {worst:.1e} relative")

    cost = residuals.primal_objective(relaxation, x)
    for name, value in (
        ("reported objective", solution.objective),
        ("reported dual objective", solution.dual_objective),
        ("objective of its dual", residuals.dual_objective(relaxation, y, x.pg, pd, qd)),
    ):
        if not abs(value - cost) <= allowed * (abs(cost) + price):
            raise SolverError(f"the {name} is {value:.12g}, but its dispatch costs {cost:.12g}")
