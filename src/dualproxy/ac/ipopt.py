"""Ipopt from the casadi wheel, and our own measure of how far it got."""

import ctypes
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import casadi
import numpy as np

from dualproxy import clock
from dualproxy.ac.formulas import Posed
from dualproxy.ac.model import Model
from dualproxy.ac.problem import Objective, Problem
from dualproxy.grid.arrays import Floats

_COMMON: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or it would read ipopt.opt from the working folder
    # By default Ipopt widens every limit by 1e-8, and its cost falls below the optimum.
    "bound_relax_factor": 0.0,
    "max_iter": 500,
    "tol": 1e-8,
    "constr_viol_tol": 1e-9,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-9,
    "acceptable_compl_inf_tol": 1e-8,
    "acceptable_iter": 2,
}
_FAST: dict[str, Any] = {
    "max_iter": 150,
    "mu_strategy": "adaptive",
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 50,
    "min_refinement_steps": 0,
}
# Only until the flows have taken shape.
_ROUGH: dict[str, Any] = {
    "max_iter": 60,
    "tol": 1e9,
    "dual_inf_tol": 1e9,
    "constr_viol_tol": 0.1,
    "compl_inf_tol": 0.03,
}
SETTINGS: dict[str, dict[str, Any]] = {
    "rough": _FAST | _ROUGH,
    "fast": _FAST,
    "careful": {"mumps_pivot_order": 0},
    # For limits that leave no interior, such as a rating of 0.
    "relaxed": {"bound_relax_factor": 1e-10, "mu_strategy": "adaptive"},
}

# A point has converged if these hold relative to the size of the objective and of its gradient.
_STATIONARITY, _COMPLEMENTARITY, _GAIN_FROM_VIOLATIONS = 1e-5, 1e-6, 1e-8
# On an infeasible grid, pivoting can fill the factors in until an iteration takes tens of times
# as long. So a solve has the time of all its iterations at the pace of the first few, or at least
# so many CPU seconds.
_PACED_ITERATIONS, _LEAST_SECONDS = 10, 10.0


class IpoptResult(NamedTuple):
    point: Floats
    row_multipliers: Floats  # of all rows, watched or not
    bound_multipliers: Floats
    is_converged: bool
    seems_infeasible: bool  # Ipopt's opinion, which proves nothing


class IpoptRunner:
    """Ipopt on any program. It stops at a deadline, and passes Ctrl-C on."""

    def __init__(self, posed: Posed, settings: dict[str, Any], patience: int = 1) -> None:
        """A solve has `patience` times the time of all its iterations at the pace of the first."""
        _use_one_thread()
        chosen = _COMMON | settings
        self._clock = _Clock(patience * chosen["max_iter"])
        options: dict[str, Any] = {
            **posed.derivatives,
            "ipopt": chosen,
            "iteration_callback": self._clock,
            "print_time": False,
            "show_eval_warnings": False,
            "inputs_check": False,  # it prints a warning if equations outnumber variables
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }
        self._solver = casadi.nlpsol("opf", "ipopt", posed.problem, options)

    def run(self, deadline: float, **arguments: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
        """Takes and gives casadi's vectors by name, and then gives its statistics."""
        self._clock.start(deadline)
        found, statistics = self._solver(**arguments), self._solver.stats()
        if statistics["return_status"] == "NonIpopt_Exception_Thrown":  # casadi's word for Ctrl-C
            raise KeyboardInterrupt
        return found, statistics


class Ipopt:
    """One model with one of the `SETTINGS`."""

    def __init__(self, model: Model, settings: str) -> None:
        self.model, self._settings = model, settings
        self._runner = IpoptRunner(model.posed, SETTINGS[settings])

    def solve(
        self, problem: Problem, objective: Objective, start: Floats, deadline: float
    ) -> IpoptResult:
        """It stops with the first iteration that ends after `deadline`, by `clock.now`."""
        watched = self.model.watched
        parameters = problem.parameters(objective)
        row_bounds = problem.row_bounds(free_idle_islands=self._settings != "careful")
        bounds = {"lbx": problem.lower, "ubx": problem.upper}
        bounds |= {"lbg": row_bounds[0][watched], "ubg": row_bounds[1][watched]}
        found, statistics = self._runner.run(deadline, x0=start, p=parameters, **bounds)

        row_multipliers = np.zeros(len(watched))
        row_multipliers[watched] = _flat(found["lam_g"])
        return IpoptResult(
            _flat(found["x"]),
            row_multipliers,
            _flat(found["lam_x"]),
            self._is_converged(found, parameters, bounds),
            statistics["return_status"] == "Infeasible_Problem_Detected",
        )

    def _is_converged(self, found: Any, parameters: Floats, bounds: dict[str, Floats]) -> bool:
        """The first-order conditions of optimality, whatever Ipopt's status."""
        objective, gradient = self.model.posed.derivatives["grad_f"](found["x"], parameters)
        rows, jacobian = self.model.posed.derivatives["jac_g"](found["x"], parameters)
        residual = _flat(gradient + casadi.mtimes(jacobian.T, found["lam_g"]) + found["lam_x"])
        is_free = bounds["lbx"] < bounds["ubx"]

        values = np.concatenate([_flat(found["x"])[is_free], _flat(rows)])
        multipliers = np.concatenate([_flat(found["lam_x"])[is_free], _flat(found["lam_g"])])
        lower = np.concatenate([bounds["lbx"][is_free], bounds["lbg"]])
        upper = np.concatenate([bounds["ubx"][is_free], bounds["ubg"]])
        limit = np.where(multipliers > 0, upper, lower)
        # What a row's distance from its limit costs the objective; below 0 where it is broken.
        worth = multipliers * np.where(np.isfinite(limit), limit - values, 0)

        size, steepness = max(abs(float(objective)), 1), max(np.abs(_flat(gradient)).max(), 1)
        return bool(
            np.abs(residual[is_free]).max(initial=0) <= _STATIONARITY * steepness
            and worth[worth > 0].sum() <= _COMPLEMENTARITY * size
            and -worth[worth < 0].sum() <= _GAIN_FROM_VIOLATIONS * size
        )


class _Clock(casadi.Callback):
    """Stops Ipopt at a deadline that, unlike its own limit, can change from solve to solve.

    It also stops a solve that has fallen far behind its own pace.
    """

    def __init__(self, iterations: int) -> None:
        super().__init__()
        self._iterations = iterations
        self.start(np.inf)
        self.construct("clock", {})

    def start(self, deadline: float) -> None:
        self._deadline, self._last_cpu_time = deadline, np.inf
        self._cpu_times: list[float] = []

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, _index: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, _iterate: Any) -> list[int]:
        now, times = time.thread_time(), self._cpu_times
        times.append(now)
        if len(times) == 1 + _PACED_ITERATIONS:
            pace = median(np.diff(times))
            self._last_cpu_time = times[0] + max(self._iterations * pace, _LEAST_SECONDS)
        return [int(clock.now() > self._deadline or now > self._last_cpu_time)]


@cache
def _use_one_thread() -> None:
    """casadi brings an OpenBLAS of its own, whose threads only slow a sparse solve down."""
    for library in Path(casadi.__file__).parent.glob("libcasadi-tp-openblas.so.0"):
        with suppress(OSError, AttributeError):
            ctypes.CDLL(str(library)).openblas_set_num_threads(1)


def _flat(matrix: Any) -> Floats:
    return matrix.full().ravel()
