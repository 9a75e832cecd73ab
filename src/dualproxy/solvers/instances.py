"""Solves any relaxation for any instance, and proves what the solve is worth."""

import math
import threading
import warnings
from collections.abc import Callable

from dualproxy.grid.instances import Instances, changed_network
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import Relaxation
from dualproxy.relaxations.soc.model import Cones
from dualproxy.solvers.interface import LoadSolver, Solved, SolverOptions
from dualproxy.solvers.kinds import kind_named, kind_of


class InstanceSolver:
    """Threads may share it: each keeps a solver for the grid that it last met."""

    def __init__(self, relaxation: Relaxation, options: SolverOptions) -> None:
        self.relaxation, self._options = relaxation, options
        self._last = threading.local()
        self._warned_of: dict[str, object] = {}

    @classmethod
    def named(
        cls, network: Network, relaxation: str, cones: Cones, options: SolverOptions
    ) -> "InstanceSolver":
        """For solves that no bank will hold, and that need no common layout."""
        return cls(kind_named(relaxation).plain(network, cones), options._replace(adapts=True))

    def solve(
        self, instances: Instances, row: int, on_better: Callable[[Solved], None] | None = None
    ) -> Solved:
        """`on_better` gets each result that proves more than those before it, on this thread."""
        network = changed_network(self.relaxation.network, instances.changes_at(row))
        load, bound = Loads.single(instances.pd[row], instances.qd[row]), -math.inf
        for solved in self._solver_on(network).improvements(load):
            if on_better and solved.bound > bound:
                on_better(solved)
            bound = solved.bound
        if solved.caveat:
            self._warn_once(solved.caveat, instances.instance[row])
        return solved

    def _solver_on(self, network: Network) -> LoadSolver:
        intact, last = self.relaxation, self._last
        if getattr(last, "fingerprint", None) != network.fingerprint:
            relaxation = intact if network is intact.network else intact.on(network)
            last.solver = kind_of(intact).solver(relaxation, self._options)
            last.fingerprint = network.fingerprint
        return last.solver

    def _warn_once(self, caveat: str, instance: object) -> None:
        # Of threads that come at once, `setdefault` lets just one through.
        if self._warned_of.setdefault(caveat, mine := object()) is mine:
            message = f"instance {instance}: {caveat}; any further such instance is not named"
            warnings.warn(message, stacklevel=1)
