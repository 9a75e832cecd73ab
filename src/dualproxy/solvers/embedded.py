"""The Clarabel crate, in float64 and in double-double arithmetic."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from dualproxy import _native, clock
from dualproxy.errors import SolverError
from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import typical_price
from dualproxy.relaxations.soc.conic import SocConicForm
from dualproxy.relaxations.soc.relaxation import SocRelaxation
from dualproxy.solvers.guard import check_solution
from dualproxy.solvers.interface import Solution, Status

_STATUS: dict[str, Status] = {"Solved": "optimal", "PrimalInfeasible": "infeasible"}
# The fastest float64 settings that we found. Without refinement, the stock regularisation (1e-8)
# takes far more iterations on ieee300, and at 1e-10 some pegase solves stall. The step length,
# presolve, more equilibration and the faer factorisation gain nothing.
_FAST_SETTINGS = {"iterative_refinement_enable": 0, "static_regularization_constant": 1e-9}
# Clarabel's own, for where those fail.
_CAREFUL_SETTINGS = {"iterative_refinement_enable": 1, "static_regularization_constant": 1e-8}
_EXTENDED_SETTINGS = {
    "max_iter": 500,
    # The stock regularisation is sized for float64, and stalls ieee300 whatever the scalar.
    "static_regularization_constant": 1e-20,
    "dynamic_regularization_eps": 1e-28,
    "dynamic_regularization_delta": 1e-14,
    # With 106 bits, refinement costs time and saves no iteration.
    "iterative_refinement_enable": 0,
    "tol_ktratio": 1e-12,
    "tol_infeas_abs": 1e-12,
    "tol_infeas_rel": 1e-12,
}
# A few heavily loaded grids stall at that regularisation. They are solved again with more.
_EXTENDED_RETRIES = [{"static_regularization_constant": constant} for constant in (1e-16, 1e-14)]
_STALLED = ("AlmostSolved", "AlmostPrimalInfeasible", "InsufficientProgress", "NumericalError")


class EmbeddedSolver:
    version = "Clarabel.rs 0.11.1"

    def __init__(
        self, name: str, relaxation: SocRelaxation, tolerance: float, time_limit: float | None
    ) -> None:
        self.name, self.tolerance = name, tolerance
        self._relaxation = relaxation
        self._extended = name == "clarabel128"
        self.settings: dict[str, Any] = dict.fromkeys(
            ("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance
        )
        if time_limit is not None:
            self.settings["time_limit"] = time_limit
        # Smaller costs save iterations in 128 bits, but make the pegase solves fail in float64.
        # A power of two scales without rounding.
        self._cost_unit = 1.0
        if self._extended:
            self.settings |= _EXTENDED_SETTINGS | {"retries": _EXTENDED_RETRIES}
            self._cost_unit = 2.0 ** round(math.log2(4 * typical_price(relaxation.network)))
        else:
            self.settings |= _FAST_SETTINGS | {"retries": [_CAREFUL_SETTINGS]}

        self._form = form = SocConicForm(relaxation)
        self._problem = _native.ConicProblem(
            SimpleNamespace(
                quadratic=(form.quadratic / self._cost_unit).tolist(),
                linear=(form.linear / self._cost_unit).tolist(),
                column_start=form.matrix.indptr.tolist(),
                row=form.matrix.indices.tolist(),
                value=(-form.matrix.data).tolist(),
                equalities=form.equalities,
                inequalities=form.inequalities,
                cone_sizes=form.cone_sizes,
            )
        )

    def solve(self, pd: Floats, qd: Floats) -> Solution:
        """The solution's seconds, like the time limit, are for all tries together."""
        offset = self._form.offset(pd, qd).tolist()
        settings = dict(self.settings)
        retries = settings.pop("retries")
        solution = self._try(offset, settings, spent=0.0)
        for changes in retries:
            if self._is_worth_retrying(solution, pd, qd):
                solution = self._try(offset, settings | changes, solution.seconds)
        return solution

    def _is_worth_retrying(self, solution: Solution, pd: Floats, qd: Floats) -> bool:
        if self._extended:
            return solution.termination in _STALLED
        if solution.status == "failed":
            return solution.termination != "MaxTime"
        try:
            check_solution(self._relaxation, solution, pd, qd, self.tolerance)
        except SolverError:
            return True
        return False

    def _try(self, offset: list[float], settings: dict[str, float], spent: float) -> Solution:
        """One run of Clarabel, after others that have taken `spent` seconds."""
        if "time_limit" in settings:
            settings = settings | {"time_limit": settings["time_limit"] - spent}
        began = clock.now()
        answer = self._problem.solve(offset, self._extended, settings)
        seconds = spent + clock.now() - began

        termination = answer["termination"]
        x, z = np.array(answer["x"]), np.array(answer["z"])
        is_point = "Infeasible" not in termination and len(x) > 0 and np.isfinite(x).all()
        is_dual = "DualInfeasible" not in termination and len(z) > 0 and np.isfinite(z).all()
        objective, dual_objective = (
            answer[key] * self._cost_unit + self._form.constant if is_point else math.nan
            for key in ("objective", "dual_objective")
        )
        return Solution(
            status=_STATUS.get(termination, "failed"),
            termination=termination,
            objective=objective,
            dual_objective=dual_objective,
            seconds=seconds,
            iterations=answer["iterations"],
            primal=self._form.primal(x) if is_point else None,
            dual=self._form.dual(z * self._cost_unit) if is_dual else None,
        )
