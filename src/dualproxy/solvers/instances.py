"""Solves any relaxation for any instance, and proves what the solve is worth."""

import threading
import warnings
from collections import deque

from dualproxy.grid.instances import Instances, changed_network
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import Relaxation
from dualproxy.relaxations.soc.model import Cones
from dualproxy.solvers.interface import LoadSolver, Solved, SolverOptions
from dualproxy.solvers.kinds import kind_named, kind_of
from dualproxy.solvers.memory import free_memory


class InstanceSolver:
    """Threads may share it: each keeps a solver for the grid that it last met."""

    def __init__(self, relaxation: Relaxation, options: SolverOptions) -> None:
        self.relaxation, self._options = relaxation, options
        self._last = threading.local()
        self._told: dict[str, object] = {}

    @classmethod
    def named(
        cls, network: Network, relaxation: str, cones: Cones, options: SolverOptions
    ) -> "InstanceSolver":
        """For solves that no bank will hold, and that need no common layout."""
        return cls(kind_named(relaxation).plain(network, cones), options._replace(adapts=True))

    def most_threads(self, cores: int) -> int:
        """How many of these cores have the memory to solve side by side; at least one."""
        memory = self._solver_on(self.relaxation.network).forecast.memory
        return max(1, min(cores, int(free_memory() // memory))) if memory else cores

    def solve(self, instances: Instances, row: int) -> Solved:
        network = changed_network(self.relaxation.network, instances.changes_at(row))
        load = Loads.single(instances.pd[row], instances.qd[row])
        solver = self._solver_on(network)
        if self._is_first("forecast"):
            solver.forecast.announce(f"Solving {self.relaxation.name} for one instance")
        (solved,) = deque(solver.improvements(load), maxlen=1)
        if solved.caveat and self._is_first(solved.caveat):
            name, more = instances.instance[row], "any further such instance is not named"
            # On a worker thread, the stack has no line of the user's to point to.
            warnings.warn(f"instance {name}: {solved.caveat}; {more}", stacklevel=1)
        return solved

    def _solver_on(self, network: Network) -> LoadSolver:
        intact, last = self.relaxation, self._last
        if getattr(last, "fingerprint", None) != network.fingerprint:
            relaxation = intact if network is intact.network else intact.on(network)
            last.solver = kind_of(intact).solver(relaxation, self._options)
            last.fingerprint = network.fingerprint
        return last.solver

    def _is_first(self, message: str) -> bool:
        # Of threads that come at once, `setdefault` lets just one through.
        return self._told.setdefault(message, mine := object()) is mine
