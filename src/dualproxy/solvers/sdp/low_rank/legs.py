"""Ipopt's runs on one program. Each goes on from the last, to a lower barrier and tilt."""

from typing import Any, NamedTuple

import numpy as np

from dualproxy.ac.formulas import Posed
from dualproxy.ac.ipopt import IpoptRunner
from dualproxy.grid.arrays import Flags
from dualproxy.solvers.sdp.answer import TOLERANCE
from dualproxy.solvers.sdp.low_rank.program import Point, Program

_SETTINGS: dict[str, Any] = {
    "tol": 1e-2,
    "dual_inf_tol": 1e-2,
    "acceptable_iter": 0,
    "bound_relax_factor": 1e-8,
    "mu_strategy": "monotone",
    "nlp_scaling_method": "none",
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "mumps_pivtol": 1e-10,
    "min_refinement_steps": 0,
}
# From a start that is infeasible or off centre, the multipliers and Ipopt's regularisation drive
# each other up. So once a point is centred, nothing pushes it, unless the rows have changed.
_NO_PUSH = 1e-9
_PUSHES = "slack_bound_push", "slack_bound_frac", "mult_bound_push"
_WARM = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": _NO_PUSH,
    "warm_start_bound_frac": _NO_PUSH,
}
# Iterations slow down as the new columns grow, so the first ones are a poor guide to the pace.
_PATIENCE = 2
# A row is posed once this share of its limit has been used.
_WATCHED_FROM = 0.6


class Leg(NamedTuple):
    barrier: float  # at its end
    tilt: float
    iterations: int  # at most
    push: float = _NO_PUSH  # of the start's slacks and multipliers, away from 0


class Reached(NamedTuple):
    point: Point
    barrier: float | None = None  # at which it is centred, if it is
    watched: Flags = np.zeros(0, bool)  # the rows that have been posed on the way
    residual: float = 0.0  # the most by which it breaks one of those
    iterations: int = 0  # of the last leg


class Foothold(NamedTuple):
    """A centred point near the optimum, from which a similar program is solved quickly."""

    program: Program
    reached: Reached


class Legs:
    def __init__(self, program: Program, deadline: float) -> None:
        self.program, self._deadline = program, deadline
        self._posed: dict[bytes, Posed] = {}

    def run(self, start: Reached, leg: Leg) -> Reached:
        """`start` may be of a program with fewer columns."""
        program, point = self.program, self.program.widened(start.point)
        watched = np.pad(start.watched, (0, program.rows.size - len(start.watched)))
        watched |= ~(program.loadings(point) < _WATCHED_FROM)
        if watched.tobytes() not in self._posed:
            self._posed = {watched.tobytes(): program.posed(watched)}
        runner = IpoptRunner(self._posed[watched.tobytes()], _settings(start, leg), _PATIENCE)

        lower, upper = program.bounds(point.x)
        least, most = (limits[watched] for limits in program.row_bounds())
        limits = {"lbx": lower, "ubx": upper, "lbg": least, "ubg": most}
        multipliers = {"lam_x0": point.of_bounds, "lam_g0": point.of_rows[watched]}
        found, statistics = runner.run(
            self._deadline, x0=point.x, p=np.array([leg.tilt]), **limits, **multipliers
        )
        x, rows, of_bounds = (found[name].full().ravel() for name in ("x", "g", "lam_x"))
        of_rows = program.rows.vector()
        of_rows[watched] = found["lam_g"].full().ravel()
        residual = float(np.maximum(least - rows, rows - most).max())
        end = Point(x, of_bounds, of_rows)
        return Reached(end, leg.barrier, watched, residual, statistics["iter_count"])

    def is_feasible(self, reached: Reached) -> bool:
        """With the rows that were not posed, too."""
        unposed = self.program.loadings(reached.point)[~reached.watched]
        return reached.residual <= TOLERANCE and not (unposed > 1 + TOLERANCE).any()


def _settings(start: Reached, leg: Leg) -> dict[str, Any]:
    end = {"max_iter": leg.iterations, "mu_target": leg.barrier, "compl_inf_tol": leg.barrier}
    end["constr_viol_tol"] = min(TOLERANCE, 100 * leg.barrier)
    if start.barrier is None:
        return _SETTINGS | end | {"mu_init": leg.barrier}
    pushes = {f"warm_start_{push}": leg.push for push in _PUSHES}
    return _SETTINGS | end | _WARM | pushes | {"mu_init": start.barrier}
