"""The best of an instance's SDP solves, backed by the SOC relaxation where they fail."""

import math
from collections.abc import Iterator

from dualproxy import clock
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.solvers.interface import Forecast, Outcome, Solved, SolverOptions
from dualproxy.solvers.sdp.rounds import Rounds
from dualproxy.solvers.sdp.solver import SdpSolver
from dualproxy.solvers.soc import SocSolver


class BackedSolver:
    def __init__(
        self, relaxation: SdpRelaxation, options: SolverOptions, limits_injections: bool
    ) -> None:
        self._relaxation, self._options = relaxation, options
        self._solver = (
            Rounds(relaxation, limits_injections)
            if options.adapts
            else SdpSolver(relaxation, options.time_limit, options.shedding_penalty)
        )

    @property
    def forecast(self) -> Forecast:
        return self._solver.forecast

    def improvements(self, load: Loads) -> Iterator[Solved]:
        began = clock.now()
        for best in self._unbacked(load):
            yield _timed(best, began)
        if best.outcome.status == "failed":
            yield _timed(self._backed(best, load), began)

    def _unbacked(self, load: Loads) -> Iterator[Solved]:
        if isinstance(self._solver, SdpSolver):
            outcome = self._solver.solve(load.pd[0], load.qd[0])
            yield Solved.proven(self._relaxation, outcome, load)
            return
        best, optimum = None, -math.inf
        for answer in self._solver.at(load, clock.deadline_in(self._options.time_limit)):
            best = answer if best is None or answer.bound > best.bound else best
            optimum = max(optimum, answer.objective) if answer.status == "optimal" else optimum
            outcome = Outcome(best.status, best.objective, best.dual, 0.0)
            # A solve that stalled may still prove more than an earlier one's optimum.
            if best.status != "infeasible" and optimum > -math.inf:
                outcome = outcome._replace(status="optimal", objective=max(optimum, best.bound))
            yield Solved(best.relaxation, outcome, best.bound)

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


def _timed(solved: Solved, began: float) -> Solved:
    return solved._replace(outcome=solved.outcome._replace(seconds=clock.now() - began))
