"""From an AC optimum to the relaxation's, one column of voltages at a time.

Ipopt may end at a point that is not optimal. That only costs tightness, since its multipliers are
proven as any others are.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dualproxy import clock
from dualproxy.ac.ipopt import IpoptRunner
from dualproxy.grid.arrays import Flags
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.solvers.sdp.answer import TOLERANCE, Answer, cost_scale
from dualproxy.solvers.sdp.low_rank.program import Point, Program

_SETTINGS: dict[str, Any] = {
    "tol": 1e-5,
    "dual_inf_tol": 1e-3,
    "compl_inf_tol": 1e-6,
    "constr_viol_tol": TOLERANCE,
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
# each other up. So the AC optimum is first moved to this barrier, and nothing pushes it after that.
_CENTRING: dict[str, Any] = {"mu_init": 1e-3, "mu_target": 1e-3, "max_iter": 100}
_PUSHES = "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"
_WARM = {"warm_start_init_point": "yes"} | {f"warm_start_{push}": 1e-9 for push in _PUSHES}
# Iterations slow down as the new columns grow, so the first ones are a poor guide to the pace.
_PATIENCE = 2


class _Stage(NamedTuple):
    barrier: float
    tilt: float
    watched_from: float  # the share of a limit whose use gets its row posed
    iterations: int


# Each adds a column. The later ones start near their optimum.
_STAGES = _Stage(1e-3, 1e-3, 0.6, 200), *[_Stage(1e-5, 1e-4, 0.9, 80)] * 2
# A further stage is not worth an error below this, or below this share of the AC optimum's gap.
_ENOUGH, _SHARE_OF_GAP = 2e-5, 0.02


def climbed(
    relaxation: SdpRelaxation, load: Loads, optimum: Dispatches, deadline: float = math.inf
) -> Answer:
    """The stage that proves most, from a locally optimal dispatch for this single load."""
    program = Program(relaxation, load, extra_columns=0)
    point = program.start_at(optimum)
    ac_cost = least_cost = program.cost(point)
    watched = ~(program.loadings(point) < _STAGES[0].watched_from)
    point, _ = _run(program, point, watched, _CENTRING, 0, deadline)

    best, leaked, error = Answer(relaxation), 0.0, math.inf
    for extra_columns, stage in enumerate(_STAGES, start=1):
        if clock.now() > deadline:
            break
        program = Program(relaxation, load, extra_columns)
        point = program.widened(point)
        watched = np.pad(watched, (0, program.rows.size - len(watched)))
        watched |= ~(program.loadings(point) < stage.watched_from)
        settings = _WARM | {"mu_init": stage.barrier, "max_iter": stage.iterations}
        point, residual = _run(program, point, watched, settings, stage.tilt, deadline)

        answer = _proven(program, point, load)
        if answer.bound > best.bound:
            best, leaked = answer, program.leaked(point)
        breaks_a_row = (program.loadings(point)[~watched] > 1 + TOLERANCE).any()
        if residual <= TOLERANCE and not breaks_a_row:
            least_cost = min(least_cost, program.cost(point))
        scale = cost_scale(relaxation, least_cost)
        error = (least_cost - (best.bound - leaked)) / scale
        if error <= np.clip(_SHARE_OF_GAP * (ac_cost - least_cost) / scale, _ENOUGH, TOLERANCE):
            break
        if not residual <= TOLERANCE:
            break
    return best.judged(max(least_cost, best.bound), error)


def _run(
    program: Program,
    start: Point,
    watched: Flags,
    settings: dict[str, Any],
    tilt: float,
    deadline: float,
) -> tuple[Point, float]:
    """Where Ipopt ends, and the most by which that breaks a row."""
    runner = IpoptRunner(program.posed(watched, tilt), _SETTINGS | settings, _PATIENCE)
    lower, upper = program.bounds(start.x)
    least, most = (limits[watched] for limits in program.row_bounds())
    multipliers = {"lam_x0": start.of_bounds, "lam_g0": start.of_rows[watched]}
    found, _ = runner.run(
        deadline, x0=start.x, lbx=lower, ubx=upper, lbg=least, ubg=most, **multipliers
    )
    x, rows, of_bounds = (found[name].full().ravel() for name in ("x", "g", "lam_x"))
    of_rows = program.rows.vector()
    of_rows[watched] = found["lam_g"].full().ravel()
    return Point(x, of_bounds, of_rows), float(np.maximum(least - rows, rows - most).max())


def _proven(program: Program, point: Point, load: Loads) -> Answer:
    relaxation = program.relaxation
    with np.errstate(all="ignore"):
        multipliers, shift = program.multipliers(point)
    if not np.isfinite(np.append(multipliers, shift)).all():
        return Answer(relaxation)
    dual = relaxation.settled(multipliers, shift)
    bound = float(relaxation.prove(dual[None], load)[0])
    return Answer(relaxation, dual=dual, bound=bound, products=program.products(point))
