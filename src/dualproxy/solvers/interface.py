"""What solvers take and return."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from dualproxy.display import counted
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.interface import Relaxation
from dualproxy.relaxations.soc.variables import Dual, Primal

Status = Literal["optimal", "infeasible", "failed"]

# Each solver's tolerance.
SOLVERS = {"clarabel": 1e-6, "clarabel128": 1e-12, "julia-clarabel128": 1e-12, "julia-mosek": 1e-6}
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Solution:
    """One solve, with values as the solver gave them.

    `optimal` has both points. `infeasible` has a ray as its dual and no primal. `failed` has the
    last iterate, if there is one. Objectives are in $/h, and NaN where there is no primal.
    """

    status: Status
    termination: str  # the solver's own word, such as AlmostSolved or MaxTime
    objective: float
    dual_objective: float
    seconds: float
    iterations: int
    primal: Primal[Floats] | None
    dual: Dual[Floats] | None


class Solver(Protocol):
    """A solver set up for one relaxation."""

    name: str
    version: str
    tolerance: float
    settings: dict[str, Any]

    def solve(self, pd: Floats, qd: Floats) -> Solution:
        """Solve for one load vector, in MW and MVAr. A failure is a status, not an exception."""
        ...


class Outcome(NamedTuple):
    """One solve of any relaxation, cut down to what a bound needs."""

    status: Status
    objective: float  # $/h; NaN unless optimal
    dual: Floats | None  # the last iterate's, whatever the status; a ray if infeasible
    seconds: float


class SolverOptions(NamedTuple):
    name: str = "clarabel128"  # of the SOC solver
    time_limit: float | None = None  # seconds for one solve
    tolerance: float | None = None  # of the SOC solver, in place of its own
    # Lets load be shed, so that an infeasible load gives a useful dual too. The status and the
    # objective are then not the instance's, but the bound is.
    shedding_penalty: float | None = None
    # Chooses an SDP's blocks and rows for each instance by itself: more solves, but tightest. The
    # dual then has a layout of its own.
    adapts: bool = False
    conic_first: bool = False  # even where the low-rank SDP solver is usually the quicker one


class Solved(NamedTuple):
    relaxation: Relaxation  # on the instance's own grid
    outcome: Outcome
    bound: float  # proven, in $/h: +inf for a ray that holds, and -inf if nothing is
    caveat: str | None = None  # what the user should be warned of

    @classmethod
    def proven(cls, relaxation: Relaxation, outcome: Outcome, load: Loads) -> "Solved":
        """Trusts no status: `infeasible` stays only if its ray holds."""
        if (dual := outcome.dual) is None:
            return cls(relaxation, outcome._replace(status="failed"), -math.inf)
        if outcome.status == "infeasible":
            if relaxation.without_costs.prove(dual[None], load)[0] > 0:
                return cls(relaxation, outcome, math.inf)
            outcome = outcome._replace(status="failed")
        return cls(relaxation, outcome, float(relaxation.prove(dual[None], load)[0]))

    def certificate(self) -> Mapping[str, Floats] | None:
        if self.outcome.dual is None:
            return None
        model = self.relaxation.without_costs if self.bound == math.inf else self.relaxation
        return model.certificate(self.outcome.dual)


class DualBeforeOutage(NamedTuple):
    """A good dual of one grid, to be mended for that grid with more branches out."""

    dual: Floats
    opened: Integers  # the positions of those branches
    promised: float  # $/h: about what it proves with them in service
    bound: float  # $/h: the best that is proven without them


class Forecast(NamedTuple):
    """Roughly what the work on one instance takes, on one core."""

    seconds: float = 0
    memory: float = 0  # bytes

    def announce(self, work: str) -> None:
        """Tells the user, if it is long enough to wonder about."""
        if self.seconds >= 30:
            minutes = counted(math.ceil(self.seconds / 60), "minute")
            gigabytes = math.ceil(self.memory / 1e8) / 10
            _log.info(f"{work} may take about {minutes} and {gigabytes:g} GB.")


class LoadSolver(Protocol):
    """Solves one relaxation of one grid, at any load."""

    @property
    def forecast(self) -> Forecast: ...

    def improvements(self, load: Loads) -> Iterator[Solved]:
        """For a single load, at least one result. None proves less than the one before it."""
        ...
