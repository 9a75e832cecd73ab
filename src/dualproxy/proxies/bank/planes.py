"""Duals as planes. Loads enter only the dual's objective, so a dual bounds every load."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dualproxy import _native
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.proxies.bank.compiled import Compiled, compiled
from dualproxy.proxies.bank.sketch import EFFORT, Sketch, sketch_of
from dualproxy.relaxations.interface import Relaxation

# A smaller grid, or a smaller bank, is quick enough with a product of every plane and every load.
_SKETCHED_BUSES = 1000
_SKETCHED_PLANES = 8


class Best(NamedTuple):
    """For each load, a proven bound and the dual that gives it: `duals[chosen]`."""

    bound: Floats
    duals: Floats
    chosen: Integers


class Planes:
    """A set of duals, with the slope and proven constant of each."""

    def __init__(self, relaxation: Relaxation, duals: Floats) -> None:
        self.relaxation, self.duals = relaxation, duals
        costs, buses = relaxation.costs, relaxation.network.buses
        self.slopes = duals[:, : 2 * buses].clip(
            costs.price_floor.ravel(), costs.price_ceiling.ravel()
        )
        nothing = np.zeros((len(duals), buses))
        no_loads = Loads(np.arange(len(duals)), nothing, nothing)
        self.constants = relaxation.prove(duals, no_loads)

    def __len__(self) -> int:
        return len(self.duals)

    def estimates(self, loads: Loads) -> Floats:
        """Every plane's value at every load, with no margin for rounding."""
        active, reactive = np.hsplit(self.slopes, 2)
        with np.errstate(over="ignore", invalid="ignore"):
            values = loads.pd @ active.T
            values += loads.qd @ reactive.T
            values /= self.relaxation.network.base_mva
            values += self.constants
        return values

    def best(self, loads: Loads, blend: int = 0, passes: int = 1) -> Best:
        """The highest plane at each load, blended with up to `blend` runners-up where that helps.

        The objective is concave in the dual, so a blend, completed again, can beat every plane.
        Without blending, on a large grid, the plane may be only nearly the highest.
        """
        blend = min(blend, len(self) - 1)
        arrays = np.ascontiguousarray(loads.pd, float), np.ascontiguousarray(loads.qd, float)
        if blend == 0 and self._sketched:
            bound, found = _native.search_planes(*self._sketched, EFFORT, arrays)
            chosen = found.astype(np.int64)
        else:
            estimates = self.estimates(loads)
            chosen = estimates.argmax(axis=1)
            bound = _native.plane_values(self._whole, chosen.astype(np.uintp), arrays)
        if blend == 0:
            return Best(bound, self.duals, chosen)

        duals = self.duals[chosen]
        ranked = np.argsort(-estimates, axis=1)[:, : blend + 1].T
        for turn in range(1, passes * len(ranked)):
            trial = self.duals[ranked[turn % len(ranked)]]
            trial -= duals
            trial *= 1.5 / (turn + 2)
            trial += duals
            value = self.relaxation.prove(trial, loads)
            better = value > bound
            duals[better], bound[better] = trial[better], value[better]
        return Best(bound, duals, np.arange(len(loads)))

    @cached_property
    def _whole(self) -> Compiled:
        return self._compiled(narrow=False)

    @cached_property
    def _sketched(self) -> tuple[Compiled, Sketch] | None:
        """The planes in float32, in which twice as many stay in cache, and their sketch."""
        network = self.relaxation.network
        if network.buses < _SKETCHED_BUSES or len(self) < _SKETCHED_PLANES:
            return None
        sizes, normal = np.abs(self.slopes), np.finfo(np.float32)
        # Outside its normal range, float32 has no relative accuracy.
        if not ((sizes == 0) | ((sizes >= normal.tiny) & (sizes <= normal.max))).all():
            return None
        sketch = sketch_of(self.slopes / network.base_mva, np.concatenate([network.pd, network.qd]))
        return self._compiled(narrow=True), sketch

    def _compiled(self, *, narrow: bool) -> Compiled:
        network, rows = self.relaxation.network, self.relaxation.load_rows(self.duals)
        return compiled(network, self.slopes, self.constants, rows, narrow=narrow)


def unit_ray(relaxation: Relaxation, ray: Floats, pd: Floats, qd: Floats) -> Floats:
    """A ray scaled so that its plane measures the relative change in load that crosses it."""
    buses, base_mva = relaxation.network.buses, relaxation.network.base_mva
    size = np.linalg.norm(ray[:buses] * pd + ray[buses : 2 * buses] * qd) / base_mva
    return ray / (size or np.abs(ray).max())
