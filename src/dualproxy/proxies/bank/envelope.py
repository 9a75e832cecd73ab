"""A bank on one grid: the highest of its planes, or infinity beyond one of its rays."""

from collections.abc import Iterator, Sequence

import numpy as np

from dualproxy.grid.arrays import Floats
from dualproxy.grid.loads import Loads
from dualproxy.proxies.bank.findings import PLANE, RAY, Finding, duals_of
from dualproxy.proxies.bank.planes import Planes
from dualproxy.proxies.interface import Proofs
from dualproxy.relaxations.interface import Relaxation

# Rays are blended only for loads within this relative change of one.
_NEAR_THE_EDGE = 0.005
_RAY_BLEND = 12
_BLOCK = 2048
# Blending keeps a dual for each load, and those should stay in cache.
_BLENDED_VALUES = 1 << 19


class Envelope:
    def __init__(self, relaxation: Relaxation, findings: Sequence[Finding], blend: int) -> None:
        length = relaxation.dual_length
        duals, rays = (duals_of(findings, kind, length) for kind in (PLANE, RAY))
        # With no feasible solve there is still the zero dual: every generator at its cheapest.
        self._planes = Planes(relaxation, duals if len(duals) else np.zeros((1, length)))
        self._rays = Planes(relaxation.without_costs, rays) if len(rays) else None
        self._relaxation, self._blend = relaxation, blend

    def blocks(self, loads: Loads) -> Iterator[Proofs]:
        size = max(8, _BLENDED_VALUES // self._relaxation.dual_length) if self._blend else _BLOCK
        for first in range(0, len(loads), size):
            yield self.proofs(loads[first : first + size])

    def proofs(self, loads: Loads) -> Proofs:
        best, rays = self._planes.best(loads, self._blend), self._proving_rays(loads)
        best.bound[list(rays)] = np.inf
        return Proofs(
            self._relaxation, best.bound, lambda row: rays.get(row, best.duals[best.chosen[row]])
        )

    def _proving_rays(self, loads: Loads) -> dict[int, Floats]:
        """For each row that is proved infeasible, its ray."""
        if self._rays is None:
            return {}
        highest = self._rays.estimates(loads).max(axis=1)
        rays: dict[int, Floats] = {}
        # Most are beyond a single ray, which is far cheaper than a blend.
        for blend, least in ((0, 0), (_RAY_BLEND, -_NEAR_THE_EDGE)):
            rows = np.setdiff1d(np.flatnonzero(highest > least), list(rays)).astype(int)
            if len(rows):
                best = self._rays.best(loads[rows], blend, passes=3)
                holds = best.bound > 0
                rays |= zip(rows[holds].tolist(), best.duals[best.chosen[holds]], strict=True)
        return rays
