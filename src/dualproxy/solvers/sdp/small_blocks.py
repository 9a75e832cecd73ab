"""Rounds with small blocks, which grow for as long as that pays and the budget lasts."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace

from dualproxy import clock
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.conic import ConicForm
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.solvers.memory import TooLittleMemory
from dualproxy.solvers.sdp.answer import Answer
from dualproxy.solvers.sdp.budget import Budget
from dualproxy.solvers.sdp.conic import attempt
from dualproxy.solvers.sdp.effort import TYPICAL_ITERATIONS, Effort
from dualproxy.solvers.sdp.growth import Plan, first_plans, grown_plans, with_rows_within
from dualproxy.solvers.sdp.interior import SMALL_BLOCK_TUNINGS, TooMuchEffort

# The last round is the first that changes the bound by less than this share of it.
_LEAST_GAIN = 5e-5
_MOST_ROUNDS = 8
# The first round gets this share of the budget. Injection rows come only with the later ones.
_FIRST_SHARE, _FIRST_SHARE_WITH_ROWS = 0.6, 0.25
# A round has stalled if it takes this many times the iterations of the one before.
_PATIENCE = 1.6


class SmallBlockRounds:
    """For one load. Iterating over it solves."""

    def __init__(
        self,
        plain: SdpRelaxation,
        load: Loads,
        limited_for: Loads | None,
        budget: Budget,
        deadline: float,
    ) -> None:
        """`limited_for` has the loads that injection rows allow for, if there are to be any."""
        self._plain, self._load, self._limited_for = plain, load, limited_for
        self._budget, self._deadline = budget, deadline
        self._seconds_left, self._count = budget.rounds, 0
        self._tunings = list(SMALL_BLOCK_TUNINGS)
        # What the last round took, from which the next is judged before it is posed.
        self._iterations, self._surprise = TYPICAL_ITERATIONS, 1.0

    def __iter__(self) -> Iterator[Answer]:
        *tighter, least = first_plans(self._plain.network)
        share = _FIRST_SHARE if self._limited_for is None else _FIRST_SHARE_WITH_ROWS
        found = self._first_affordable(tighter, share)
        found = found or (least, self._solve(self._form(least), None))
        best = -math.inf
        while found:
            plan, answer = found
            yield answer
            is_late = clock.now() > self._deadline or self._count == _MOST_ROUNDS
            if is_late or answer.status == "infeasible":
                return
            try:
                found = self._first_affordable(self._plans_after(plan, answer, best))
            except TooLittleMemory as error:
                warnings.warn(f"a bound could have been tighter, but {error}", stacklevel=1)
                return
            best = max(best, answer.bound)

    def _plans_after(self, plan: Plan, answer: Answer, best_before: float) -> Iterable[Plan]:
        # A solve that stalled still shows where to grow, if it got beyond the earlier ones.
        is_useful = answer.is_near_optimal or answer.bound > best_before > -math.inf
        if answer.products is None or not is_useful:
            self._tunings.pop(0)
            return [plan] if self._tunings else []
        if math.isclose(answer.bound, best_before, rel_tol=_LEAST_GAIN):
            return []
        return grown_plans(plan, answer.relaxation, answer.products, self._limited_for is not None)

    def _first_affordable(
        self, plans: Iterable[Plan], share: float = 1
    ) -> tuple[Plan, Answer] | None:
        most = Effort(share * self._seconds_left / self._iterations, self._budget.memory)
        for plan in plans:
            guess = Effort.of(plan.blocks(self._plain.network))
            likely = guess._replace(iteration_seconds=guess.iteration_seconds * self._surprise)
            if likely.is_within(most):
                try:
                    return plan, self._solve(self._form(plan), most)
                except TooMuchEffort:
                    continue
        return None

    def _form(self, plan: Plan) -> ConicForm:
        blocks = plan.blocks(self._plain.network)
        if self._limited_for is None:
            return ConicForm(replace(self._plain, small_blocks=blocks))
        return ConicForm(with_rows_within(self._plain, blocks, self._limited_for))

    def _solve(self, form: ConicForm, most: Effort | None) -> Answer:
        label = f"{self._plain.name}, round {self._count + 1}"
        tuning = self._tunings[0]
        if self._count:
            tuning = tuning._replace(iterations=round(_PATIENCE * self._iterations))
        answer = attempt(form, self._load, tuning, self._deadline, label, most)
        self._count += 1
        if answer.effort:
            self._seconds_left -= answer.iterations * answer.effort.iteration_seconds
            self._iterations = max(answer.iterations, TYPICAL_ITERATIONS)
            guess = Effort.of(form.relaxation.blocks).iteration_seconds
            self._surprise = answer.effort.iteration_seconds / guess if guess else 1.0
        return answer
