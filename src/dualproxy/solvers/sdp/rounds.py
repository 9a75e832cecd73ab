"""Suits an SDP relaxation to a grid and its loads, by solves with ever more blocks and rows."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dualproxy import clock
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.conic import ConicForm
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.solvers.interface import Forecast
from dualproxy.solvers.sdp.answer import Answer
from dualproxy.solvers.sdp.budget import Budget, budget_for
from dualproxy.solvers.sdp.cliques import GROWTH, with_broken_rows, with_free_rows
from dualproxy.solvers.sdp.conic import ConicSolver, attempt
from dualproxy.solvers.sdp.effort import Effort
from dualproxy.solvers.sdp.growth import first_plans
from dualproxy.solvers.sdp.interior import TUNINGS
from dualproxy.solvers.sdp.small_blocks import SmallBlockRounds

# With whole cliques, a sample's trial solves are at these quantiles of its total load.
_QUANTILES = (0.5, 0.9, 0.1)
# Small blocks seldom grow to take more than this many times the memory of the first.
_GROWN = 4
# The first injection rows gain most. A middle round takes them for this share of the last's work.
_SOME_ROWS = 0.3


class Rounds:
    """The solves of one grid: with whole cliques where that is cheap, or else small blocks."""

    def __init__(
        self, plain: SdpRelaxation, limits_injections: bool, budget: Budget | None = None
    ) -> None:
        """`plain` has whole cliques and no injection rows. The default budget suits its size."""
        self._plain, self._limits_injections = plain, limits_injections
        self._budget = budget or budget_for(plain.network.buses, limits_injections)
        self._whole = Effort.of(plain.blocks)
        self.has_whole_cliques = self._whole.seconds <= self._budget.whole_cliques

    @cached_property
    def forecast(self) -> Forecast:
        """For one load, if all goes as it mostly does and the budget is used up."""
        if not self.has_whole_cliques:
            first = Effort.of(first_plans(self._plain.network)[0].blocks(self._plain.network))
            return Forecast(self._budget.rounds, min(self._budget.memory, _GROWN * first.memory))
        growth = GROWTH if self._limits_injections else 0
        return Forecast((1 + growth) * self._whole.seconds, max(1, growth) * self._whole.memory)

    def answers(self, load: Loads, deadline: float = math.inf) -> Iterator[Answer]:
        if self.has_whole_cliques:
            return self._with_whole_cliques(load, deadline)
        return self._with_small_blocks(load, load, deadline)

    def with_middle_round(self, load: Loads, deadline: float) -> Iterator[Answer]:
        """`answers`, and with whole cliques one whose rows are between the first's and last's."""
        efforts, first = [], None
        for answer in self.answers(load, deadline):
            efforts.append(Effort.of(answer.relaxation.blocks))
            first = first or answer
            yield answer
        if self.has_whole_cliques and first and first.products is not None:
            plain, solved = self._plain, first.relaxation
            middle = with_broken_rows(plain, solved, first.products, load, _SOME_ROWS)
            if Effort.of(middle.blocks) not in efforts:
                yield next(ConicSolver(middle.with_secants(load)).tries(load, deadline))

    def suited_to(self, loads: Loads, time_limit: float | None = None) -> SdpRelaxation:
        """One relaxation for all loads like these, from trial solves.

        `time_limit` is in seconds: for each trial with whole cliques, or else for all together.
        """
        if self.has_whole_cliques and not self._limits_injections:
            return self._plain
        self.forecast.announce(f"Choosing the blocks and rows of {self._plain.name}")
        by_total = np.argsort(loads.pd.sum(axis=1))
        trials = list(dict.fromkeys(by_total[int(share * len(loads))] for share in _QUANTILES))
        if not self.has_whole_cliques:
            answers = self._with_small_blocks(
                loads[trials[:1]], loads, clock.deadline_in(time_limit)
            )
            return max(answers, key=lambda answer: answer.bound).relaxation
        relaxation = with_free_rows(self._plain, self._plain.pattern, loads)
        for turn, trial in enumerate(trials, start=1):
            form, deadline = ConicForm(relaxation), clock.deadline_in(time_limit)
            products = attempt(form, loads[[trial]], TUNINGS[0], deadline).products
            if products is not None:
                share = turn / len(trials)
                relaxation = with_broken_rows(self._plain, relaxation, products, loads, share)
        return relaxation

    @cached_property
    def _plain_solver(self) -> ConicSolver:
        return ConicSolver(self._plain)

    def _with_whole_cliques(self, load: Loads, deadline: float) -> Iterator[Answer]:
        if not self._limits_injections:
            yield from self._plain_solver.tries(load, deadline)
            return
        first = with_free_rows(self._plain, self._plain.pattern, load).with_secants(load)
        tries = ConicSolver(first).tries(load, deadline)
        yield (answer := next(tries))
        if answer.products is not None:
            tighter = with_broken_rows(self._plain, first, answer.products, load)
            if tighter is not first:
                tries = ConicSolver(tighter.with_secants(load)).tries(load, deadline)
        # Only the last round is worth further tries.
        yield from tries

    def _with_small_blocks(self, load: Loads, sample: Loads, deadline: float) -> Iterator[Answer]:
        limited_for = sample if self._limits_injections else None
        return iter(SmallBlockRounds(self._plain, load, limited_for, self._budget, deadline))
