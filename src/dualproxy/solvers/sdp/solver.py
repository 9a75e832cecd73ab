"""Solves one SDP relaxation as it is posed, and judges each answer by what it proves."""

import math
from typing import NamedTuple

from dualproxy import clock
from dualproxy.grid.arrays import Floats
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.conic import ConicForm
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.solvers.interface import Forecast, Outcome, Status
from dualproxy.solvers.sdp.effort import Effort
from dualproxy.solvers.sdp.interior import SMALL_BLOCK_TUNINGS, TUNINGS, Tuning, last_iterate

# A solve is optimal if its proven bound is this close to the cost of its primal point, relative to
# that cost, and if that point's relative residual is no larger.
TOLERANCE = 1e-4


class Answer(NamedTuple):
    """What one run of the solver is worth."""

    relaxation: SdpRelaxation
    status: Status = "failed"
    objective: float = math.nan  # $/h; NaN unless optimal
    dual: Floats | None = None
    bound: float = -math.inf  # proven, in $/h; +inf for a ray
    products: Floats | None = None  # the solver's W, on the relaxation's pattern; None for a ray
    iterations: int = 0
    effort: Effort | None = None
    is_near_optimal: bool = False  # within ten times the tolerance


class SdpSolver:
    """It can be pickled, and threads can share it: Clarabel releases the GIL while it solves."""

    def __init__(
        self,
        relaxation: SdpRelaxation,
        time_limit: float | None = None,
        shedding_penalty: float | None = None,
    ) -> None:
        """`time_limit` is in seconds for each load.

        With a `shedding_penalty`, a load that has no optimum is solved again, where shedding a
        share s of a bus's nominal active load costs `penalty * s**2` times the whole nominal load
        at the typical price. That gives a steep plane, or a ray near the edge of feasibility. The
        objective then includes that cost, and the dual is still one of the relaxation itself.
        """
        self.relaxation, self.time_limit = relaxation, time_limit
        self._form = ConicForm(relaxation)
        self._shedding = ConicForm(relaxation, shedding_penalty) if shedding_penalty else None

    @property
    def forecast(self) -> Forecast:
        effort = Effort.of(self.relaxation.blocks)
        return Forecast(effort.seconds, effort.memory)

    def solve(self, pd: Floats, qd: Floats) -> Outcome:
        """Solve for one load vector, in MW and MVAr. A failure is a status, not an exception.

        A solve that stalls is tried again with other settings. If all stall, the status is
        `failed`, and the dual is the one that proves most.
        """
        began, load = clock.now(), Loads.single(pd, qd)
        deadline = clock.deadline_in(self.time_limit)
        quick, *careful = SMALL_BLOCK_TUNINGS if self.relaxation.small_blocks else TUNINGS
        best = attempt(self._form, load, quick, deadline)
        # Shedding makes Clarabel less accurate, so it is kept for the loads that need it.
        if self._shedding and best.status != "optimal":
            best = _better(best, attempt(self._shedding, load, quick, deadline))
        for tuning in careful:
            if best.status == "failed":
                best = _better(best, attempt(self._form, load, tuning, deadline))
        return Outcome(best.status, best.objective, best.dual, clock.now() - began)


def attempt(
    form: ConicForm,
    load: Loads,
    tuning: Tuning,
    deadline: float = math.inf,
    label: str = "sdp",
    most: Effort | None = None,
) -> Answer:
    """One run at a single load, which ends at about `deadline`, and is not started after it.

    `label` and `most` are as for `last_iterate`.
    """
    relaxation, left = form.relaxation, deadline - clock.now()
    program = form.program(load.pd[0], load.qd[0])
    iterate = last_iterate(program, tuning, left, label, most) if left > 0 else None
    if iterate is None:
        return Answer(relaxation)
    dual = relaxation.settled(*form.multipliers(iterate.of_cones))
    answer = Answer(relaxation, dual=dual, iterations=iterate.iterations, effort=iterate.effort)
    if relaxation.without_costs.prove(dual[None], load)[0] > 0:
        return answer._replace(status="infeasible", bound=math.inf)
    answer = answer._replace(bound=float(relaxation.prove(dual[None], load)[0]))
    if iterate.is_ray:
        return answer

    proven = answer.bound - form.concessions(dual)
    # The proof asks less than small blocks do, so it may show more than the solver's own dual.
    converged = min(abs(iterate.objective - value) for value in (proven, iterate.dual_objective))
    # A cost near 0 is judged against that of a hundredth of a unit of power.
    scale = max(abs(iterate.objective), form.price / 100)
    error = max((iterate.objective - proven) / scale, converged / scale, iterate.residual)
    products = form.variables.products @ iterate.x
    answer = answer._replace(products=products, is_near_optimal=error <= 10 * TOLERANCE)
    if not error <= TOLERANCE:
        return answer
    # The primal point is not quite feasible, so it may cost less than the proven bound.
    objective = iterate.objective if form.sheds else max(iterate.objective, answer.bound)
    return answer._replace(status="optimal", objective=objective)


def _better(earlier: Answer, later: Answer) -> Answer:
    return later if later.status != "failed" or later.bound > earlier.bound else earlier
