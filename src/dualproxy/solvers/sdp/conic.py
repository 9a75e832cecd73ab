"""Solves one SDP relaxation with Clarabel, with the blocks and rows that it is given."""

import math
from collections.abc import Iterator
from functools import cached_property

from dualproxy import clock
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.conic import ConicForm
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.solvers.interface import Forecast
from dualproxy.solvers.sdp.answer import Answer, cost_scale
from dualproxy.solvers.sdp.effort import Effort
from dualproxy.solvers.sdp.interior import SMALL_BLOCK_TUNINGS, TUNINGS, Tuning, last_iterate


class ConicSolver:
    """It can be pickled, and threads can share it: Clarabel releases the GIL while it solves."""

    def __init__(self, relaxation: SdpRelaxation, shedding_penalty: float | None = None) -> None:
        """With a `shedding_penalty`, a load that has no optimum is solved again with shedding.

        That gives a steep plane, or a ray near the edge of feasibility. The objective then includes
        the cost of shedding, and the dual is still one of the relaxation itself.
        """
        self.relaxation, self._penalty = relaxation, shedding_penalty

    @property
    def forecast(self) -> Forecast:
        effort = Effort.of(self.relaxation.blocks)
        return Forecast(effort.seconds, effort.memory)

    def answers(self, load: Loads, deadline: float = math.inf) -> Iterator[Answer]:
        yield self.solve(load, deadline)

    def solve(self, load: Loads, deadline: float = math.inf) -> Answer:
        """If all tries stall, the status is `failed`, and the dual is the one that proves most."""
        *_, best = self.tries(load, deadline)
        return best

    def tries(self, load: Loads, deadline: float) -> Iterator[Answer]:
        """The best so far, after each run. One that stalls is made again with other settings."""
        quick, *careful = SMALL_BLOCK_TUNINGS if self.relaxation.small_blocks else TUNINGS
        yield (best := attempt(self._form, load, quick, deadline))
        # Shedding makes Clarabel less accurate, so it is kept for the loads that need it.
        if self._penalty and best.status != "optimal":
            yield (best := _better(best, attempt(self._shedding_form, load, quick, deadline)))
        for tuning in careful:
            if best.status == "failed":
                yield (best := _better(best, attempt(self._form, load, tuning, deadline)))

    @cached_property
    def _form(self) -> ConicForm:
        return ConicForm(self.relaxation)

    @cached_property
    def _shedding_form(self) -> ConicForm:
        return ConicForm(self.relaxation, self._penalty)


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
    scale = cost_scale(relaxation, iterate.objective)
    error = max((iterate.objective - proven) / scale, converged / scale, iterate.residual)
    answer = answer._replace(products=form.variables.products @ iterate.x)
    # The primal point is not quite feasible, so it may cost less than the proven bound.
    objective = iterate.objective if form.sheds else max(iterate.objective, answer.bound)
    return answer.judged(objective, error)


def _better(earlier: Answer, later: Answer) -> Answer:
    return later if later.status != "failed" or later.bound > earlier.bound else earlier
