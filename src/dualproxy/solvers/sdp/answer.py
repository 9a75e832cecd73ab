"""What one run of any SDP solver is worth, judged by what its dual proves."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, Protocol

from dualproxy.grid.arrays import Floats
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.solvers.interface import Forecast, Outcome, Solved, Status
from dualproxy.solvers.sdp.effort import Effort

if TYPE_CHECKING:
    from dualproxy.solvers.sdp.low_rank.legs import Foothold

# A solve is optimal if its proven bound is this close to the cost of its primal point, relative to
# that cost, and if that point's relative residual is no larger.
TOLERANCE = 1e-4


class Answer(NamedTuple):
    relaxation: SdpRelaxation
    status: Status = "failed"
    objective: float = math.nan  # $/h; NaN unless optimal
    dual: Floats | None = None
    bound: float = -math.inf  # proven, in $/h; +inf for a ray
    products: Floats | None = None  # the solver's W, on the relaxation's pattern; None for a ray
    iterations: int = 0
    effort: Effort | None = None  # of a conic solve
    foothold: "Foothold | None" = None  # of a low-rank solve
    is_near_optimal: bool = False  # within ten times the tolerance

    def solved(self) -> Solved:
        outcome = Outcome(self.status, self.objective, self.dual, 0.0)
        return Solved(self.relaxation, outcome, self.bound)

    def judged(self, objective: float, error: float) -> "Answer":
        """With the status that this error gives a primal point of this cost."""
        if not error <= TOLERANCE:
            return self._replace(is_near_optimal=error <= 10 * TOLERANCE)
        return self._replace(status="optimal", objective=objective, is_near_optimal=True)


class SdpSolver(Protocol):
    """A failure is a status, and no exception."""

    @property
    def forecast(self) -> Forecast: ...

    def answers(self, load: Loads, deadline: float = math.inf) -> Iterator[Answer]:
        """For a single load, at least one. A later one is mostly better, but not always.

        They end at about `deadline`, on the clock of `clock.now`.
        """
        ...


def cost_scale(relaxation: SdpRelaxation, cost: float) -> float:
    """What an error is relative to. A cost near 0 counts as that of a hundredth of a unit."""
    return max(abs(cost), relaxation.supply.price / 100)
