"""A proxy, backed by the solver where the proxy's bound is too weak."""

import numpy as np

from dualproxy.bounding.certificates import Bounded
from dualproxy.bounding.gaps import proven_gap
from dualproxy.bounding.sources import proxy_bounds
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.instances import Instances
from dualproxy.proxies.bank.findings import Finding, finding_of
from dualproxy.proxies.interface import Proxy
from dualproxy.solvers.instances import InstanceSolver, SolverOptions


class BackedProxy:
    """Solves the instances whose gap is above `max_gap` percent, and can keep their `findings`."""

    def __init__(self, proxy: Proxy, max_gap: float, keeps_findings: bool) -> None:
        self._proxy, self._max_gap, self._keeps_findings = proxy, max_gap, keeps_findings
        self._solver = InstanceSolver(proxy.relaxation, SolverOptions())
        self.findings: list[Finding] = []

    def prove(self, batch: Instances, costs: Floats, with_proofs: bool) -> tuple[Bounded, Flags]:
        """The bounds for these costs in $/h, and which instances were solved."""
        first = proxy_bounds(self._proxy, batch, with_proofs)
        bounds, proofs = first.bound.copy(), list(first.proofs)
        is_weak = proven_gap(costs, bounds) > self._max_gap
        for row in np.flatnonzero(is_weak).tolist():
            solved = self._solver.solve(batch, row)
            if self._keeps_findings:
                self.findings.append(finding_of(solved, batch, row))
            if solved.bound > bounds[row]:
                bounds[row] = solved.bound
                if with_proofs:
                    proofs[row] = solved.certificate() or {}
        return Bounded(bounds, proofs), is_weak
