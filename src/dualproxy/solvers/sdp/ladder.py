"""The SDP solvers of one grid in the order that they are tried, with the SOC relaxation last."""

import math
from collections.abc import Iterator

from dualproxy import clock
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.solvers.interface import Forecast, Outcome, Solved, SolverOptions
from dualproxy.solvers.sdp.answer import Answer, SdpSolver
from dualproxy.solvers.sdp.conic import ConicSolver
from dualproxy.solvers.sdp.every_row import (
    WithFewerRows,
    has_too_many_rows,
    suits_every_row,
    with_every_row,
)
from dualproxy.solvers.sdp.low_rank.solver import LowRankSolver
from dualproxy.solvers.sdp.rounds import Rounds
from dualproxy.solvers.soc import SocSolver

# A bound that is nearly optimal is not worth another solve of more than so many seconds.
_WORTH_TRYING = 60


class Ladder:
    """The solver that is likely to be quickest comes first."""

    def __init__(
        self, relaxation: SdpRelaxation, options: SolverOptions, limits_injections: bool
    ) -> None:
        self._relaxation, self._options = relaxation, options
        self._rungs = _rungs(relaxation, options, limits_injections)

    @property
    def forecast(self) -> Forecast:
        return self._rungs[0].forecast

    def improvements(self, load: Loads) -> Iterator[Solved]:
        """The best so far, after each solve. A rung is climbed only if those before it failed."""
        began, deadline = clock.now(), clock.deadline_in(self._options.time_limit)
        best = Answer(self._relaxation)
        for rung in self._rungs:
            if rung is not self._rungs[0]:
                if best.is_near_optimal and rung.forecast.seconds > _WORTH_TRYING:
                    return
                rung.forecast.announce(f"One solver of {self._relaxation.name} failed. The next")
            for answer in rung.answers(load, self._deadline_of(rung, deadline)):
                best = _best_of(best, answer)
                yield _timed(best.solved(), began)
            if best.status != "failed":
                return
        yield _timed(self._backed(best.solved(), load), began)

    def every_answer(self, load: Loads, deadline: float) -> Iterator[Answer]:
        """Those of all rungs, for a caller that goes on to work with one of their relaxations."""
        for rung in self._rungs:
            if isinstance(rung, Rounds):
                yield from rung.with_middle_round(load, deadline)
            else:
                yield from rung.answers(load, self._deadline_of(rung, deadline))

    def _deadline_of(self, rung: SdpSolver, deadline: float) -> float:
        """Ipopt's dual is useless until it converges, so it leaves the next rung half the time."""
        if isinstance(rung, LowRankSolver) and rung is not self._rungs[-1]:
            return deadline - clock.left_until(deadline) / 2 if deadline < math.inf else deadline
        return deadline

    def _backed(self, failed: Solved, load: Loads) -> Solved:
        """The better of a failed solve's last iterate and the SOC relaxation's dual."""
        soc = relax(self._relaxation.network, "pair")
        (solved,) = SocSolver(soc, self._options._replace(time_limit=None)).improvements(load)
        if solved.outcome.dual is None:
            return failed
        embedded = Outcome(
            "infeasible" if solved.outcome.status == "infeasible" else "failed",
            math.nan,
            self._relaxation.from_soc(soc, solved.outcome.dual),
            0.0,
        )
        backed = Solved.proven(self._relaxation, embedded, load)
        if backed.bound <= failed.bound:
            return failed
        caveat = "the SDP solve failed, so its bound comes from the SOC relaxation"
        return backed._replace(caveat=caveat) if backed.bound < math.inf else backed


def suited_relaxation(
    plain: SdpRelaxation, loads: Loads, time_limit: float | None, limits_injections: bool
) -> SdpRelaxation:
    """The one that all duals of a bank share, for loads like these. See `Rounds.suited_to`."""
    if limits_injections and suits_every_row(plain.network):
        return with_every_row(plain, loads)
    return Rounds(plain, limits_injections).suited_to(loads, time_limit)


def _rungs(
    relaxation: SdpRelaxation, options: SolverOptions, limits_injections: bool
) -> list[SdpSolver]:
    if not options.adapts:
        if has_too_many_rows(relaxation):
            return [LowRankSolver(relaxation), WithFewerRows(relaxation, options.shedding_penalty)]
        return [ConicSolver(relaxation, options.shedding_penalty), LowRankSolver(relaxation)]
    conic = Rounds(relaxation, limits_injections)
    low_rank = LowRankSolver(relaxation, adds_rows=limits_injections)
    # With fewer injection rows, Ipopt takes longer and stalls more often.
    is_quicker = limits_injections and low_rank.forecast.seconds < conic.forecast.seconds
    if options.conic_first or not is_quicker:
        return [conic, low_rank]
    # Rows in small blocks take too long for a second attempt.
    return [low_rank, conic if conic.has_whole_cliques else Rounds(relaxation, False)]


def _best_of(earlier: Answer, later: Answer) -> Answer:
    """The one that proves more. It counts as optimal if either does."""
    best = later if later.bound > earlier.bound or earlier.dual is None else earlier
    optima = [answer.objective for answer in (earlier, later) if answer.status == "optimal"]
    if best.status == "infeasible" or not optima:
        return best
    return best._replace(status="optimal", objective=max(*optima, best.bound))


def _timed(solved: Solved, began: float) -> Solved:
    return solved._replace(outcome=solved.outcome._replace(seconds=clock.now() - began))
