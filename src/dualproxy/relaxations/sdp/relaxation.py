"""The SDP relaxation behind the common interface.

A point is the multipliers of the linear rows (see `rows.py`), then for each bus the shift of the
diagonal that makes the Lagrangian semidefinite, and then the pivot that its Cholesky factor is
expected to have there.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dualproxy.errors import InputError
from dualproxy.grid.admittances import power_per_rate
from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import Costs, costs_of, free_of_cost
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import Layout, LoadRows, Name
from dualproxy.relaxations.sdp.factor import Factor, factorise
from dualproxy.relaxations.sdp.injections import InjectionLimits, Injections
from dualproxy.relaxations.sdp.layout import layout_of, ordered_pattern, read_layout
from dualproxy.relaxations.sdp.pattern import Pattern
from dualproxy.relaxations.sdp.rounding import TINY, sum_rounded_down
from dualproxy.relaxations.sdp.rows import Rows, linear_rows
from dualproxy.relaxations.sdp.selection import tightened
from dualproxy.relaxations.sdp.sources import source_terms
from dualproxy.relaxations.soc.model import SocModel

# Points are proved in blocks of about this many numbers, which stay in cache.
_BLOCK_VALUES = 1 << 18
# A solver's dual is semidefinite only to its tolerance. These shifts are tried, relative to the
# dual's typical price.
_SHIFTS = np.array([0, *np.geomspace(1e-10, 1e-1, 28)])
# After an outage, a pivot is trusted down to one of these shares of the dominant one.
_SHARES = (0.1, 0.4)


@dataclass(frozen=True, eq=False)
class SdpRelaxation:
    name: Name
    network: Network
    pattern: Pattern
    injections: Injections

    @cached_property
    def costs(self) -> Costs:
        return costs_of(self.network)

    @cached_property
    def limits(self) -> InjectionLimits:
        return InjectionLimits.of(self.network, self.injections)

    @cached_property
    def rows(self) -> Rows:
        return linear_rows(self.network, self.pattern, self.limits)

    @property
    def injection_rows(self) -> slice:
        return slice(len(self.rows) - len(self.injections.bus), len(self.rows))

    @property
    def layout(self) -> Layout:
        return layout_of(self.name, self.pattern, self.injections)

    @property
    def point_length(self) -> int:
        return len(self.rows) + 2 * self.network.buses

    @cached_property
    def without_costs(self) -> "SdpRelaxation":
        return self.on(free_of_cost(self.network))

    def on(self, network: Network) -> "SdpRelaxation":
        for name in ("bus_id", "from_bus", "to_bus"):
            if not np.array_equal(getattr(network, name), getattr(self.network, name)):
                raise InputError("the grid has other buses or branches than the relaxation's")
        return replace(self, network=network)

    def carried(self, points: Floats) -> Floats:
        """With a branch out, the factor has other pivots."""
        if not len(self.network.open_branches):
            return points
        return self._best_of([points, *(self._refactorised(points, share) for share in _SHARES)])

    def settled(self, multipliers: Floats, shift: Floats) -> Floats:
        """The best point found for these multipliers of the linear rows, and about this shift."""
        buses = self.network.buses
        trials = np.tile(np.concatenate([multipliers, shift, np.zeros(buses)]), (len(_SHIFTS), 1))
        trials[:, -2 * buses : -buses] += _SHIFTS[:, None] * np.abs(multipliers[:buses]).mean()
        return self._best_of(list(self._refactorised(trials)[:, None]))[0]

    def from_soc(self, soc_relaxation: SocModel, soc_point: Floats) -> Floats:
        """The point that proves what a point of the SOC relaxation, in nu-rect form, does."""
        soc, buses, shared = soc_relaxation, self.network.buses, self.rows.groups.angle.stop
        point = np.zeros((1, self.point_length))
        point[0, :shared] = soc_point[:shared]
        multipliers = self._multipliers(point)[0]
        coefficients = multipliers @ self.rows.matrix

        # Each cone is a semidefinite block of two buses. The voltage limits make up the rest.
        _, nu, mu, _ = (multipliers[group] for group in self.rows.groups)
        price = multipliers[soc.flow_bus + buses * np.array([[0], [1], [0], [1]])]
        ohm, (lower, upper) = nu.reshape(4, -1) - price, mu.reshape(2, -1)
        re = (soc.gamma_re * ohm).sum(axis=0) - soc.tan_min * lower + soc.tan_max * upper
        im = ((soc.gamma_im * ohm).sum(axis=0) + lower - upper) * soc.orientation
        tilt = soc_point[shared:]
        total = np.hypot(tilt, np.hypot(np.bincount(soc.cone, re), np.bincount(soc.cone, im)))
        diagonal = np.bincount(soc.cone_from, total + tilt, buses)
        diagonal += np.bincount(soc.cone_to, total - tilt, buses)
        return self.settled(multipliers, diagonal / 2 - coefficients[:buses])

    def prove(self, points: Floats, loads: Loads) -> Floats:
        size = max(8, _BLOCK_VALUES // self.point_length)
        blocks = [slice(first, first + size) for first in range(0, len(points), size)]
        with np.errstate(all="ignore"):
            parts = [self._prove(points[block], loads[block]) for block in blocks]
        bound = np.concatenate([np.empty(0), *parts])
        return np.where(np.isfinite(bound), bound, -np.inf)

    def load_rows(self, points: Floats) -> LoadRows | None:
        return self.limits.by_bus(points[:, self.injection_rows])

    def shortfall(self, points: Floats, loads: Loads) -> Floats:
        """For each point and load, at least what `load_rows` take from the point's plane."""
        exceeded = self.limits.exceeded_by(loads)
        if not len(exceeded):
            return np.zeros(len(loads))
        multipliers = points[:, self.injection_rows.start + exceeded]
        with np.errstate(over="ignore", invalid="ignore"):
            excess = self.limits.excess(loads.pd, loads.qd, exceeded)
            lost = np.where((multipliers > 0) & (excess > 0), multipliers * excess + TINY, 0)
            return lost.sum(axis=1) * (1 + self.limits.sum_margin)

    def certificate(self, point: Floats) -> Mapping[str, Floats]:
        with np.errstate(all="ignore"):
            multipliers = self._multipliers(point[None])
            factor = self._factor(point[None], multipliers)
        balance, thermal, angle, current = (multipliers[0, group] for group in self.rows.groups)
        from_end, to_end, injected = np.split(current, self.network.branches * np.array([1, 2]))
        buses, used = np.arange(self.network.buses), injected > 0
        vectors = {
            **dict(zip(("lambda_p", "lambda_q"), np.split(balance, 2), strict=True)),
            **dict(zip(("nu_pf", "nu_qf", "nu_pt", "nu_qt"), np.split(thermal, 4), strict=True)),
            **dict(zip(("mu_angle_min", "mu_angle_max"), np.split(angle, 2), strict=True)),
            "mu_current_f": from_end,
            "mu_current_t": to_end,
            "mu_injection": injected[used],
            "injection_bus": self.injections.bus[used],
            "factor_row": np.concatenate([buses, self.pattern.row]),
            "factor_column": np.concatenate([buses, self.pattern.column]),
            "factor_re": np.concatenate([np.sqrt(factor.pivot), factor.real])[:, 0],
            "factor_im": np.concatenate([0 * buses, factor.imaginary[:, 0]]),
        }
        # After an overflow nothing is claimed, and any finite numbers prove that.
        return {name: np.nan_to_num(values.astype(np.float64)) for name, values in vectors.items()}

    def _multipliers(self, points: Floats) -> Floats:
        """Those of the linear rows, each moved to where it is valid."""
        groups, costs = self.rows.groups, self.costs
        multipliers = np.where(self.rows.exists, points[:, : len(self.rows)], np.float64(0))
        prices, signed = multipliers[:, groups.balance], multipliers[:, groups.angle.start :]
        prices.clip(costs.price_floor.ravel(), costs.price_ceiling.ravel(), out=prices)
        signed.clip(0, None, out=signed)
        return multipliers

    def _factor(self, points: Floats, multipliers: Floats, share: float = 0.0) -> Factor:
        shift, expected = np.split(np.array(points[:, len(self.rows) :].T, float, order="C"), 2)
        coefficients = self.rows.combined(np.ascontiguousarray(multipliers.T))
        return factorise(self.pattern, self.network.vmax, coefficients, shift, expected, share)

    def _prove(self, points: Floats, loads: Loads) -> Floats:
        network, rows = self.network, self.rows
        multipliers = self._multipliers(points)
        prices = multipliers[:, rows.groups.balance]
        sources, source_margins = source_terms(network, self.costs, prices)
        pf, qf, pt, qt = np.hsplit(multipliers[:, rows.groups.thermal], 4)
        rate = np.where(np.isfinite(network.rate), network.rate, 0)
        factor = self._factor(points, multipliers)
        at_from, at_to = power_per_rate(network)
        of_currents = multipliers[:, rows.groups.current]
        over_w, has_ceiling = of_currents @ rows.caps, rows.ceilings > 0
        # Each bus's part is concave in `w`. Where `w` may be 0, no row divides by it.
        at_limits = [
            factor.remainder.T * w - over_w / np.maximum(w, TINY)
            for w in (network.vmin**2, network.vmax**2)
        ]
        terms = [
            prices * (np.hstack([loads.pd, loads.qd], dtype=np.float64) / network.base_mva),
            sources,
            -rate * (at_from * np.hypot(pf, qf) + at_to * np.hypot(pt, qt)),
            -of_currents[:, has_ceiling] * rows.ceilings[has_ceiling],
            np.minimum(*at_limits),
            -self.shortfall(points, loads)[:, None],
        ]
        margin = np.abs(multipliers) @ rows.margin + factor.margin + source_margins.sum(axis=1)
        return sum_rounded_down(np.hstack([*terms, -margin[:, None]]))

    def _refactorised(self, points: Floats, share: float = 0.0) -> Floats:
        """The points with the pivots that they have here, and with the shifts that these need."""
        buses, points = self.network.buses, np.array(points, dtype=np.float64)
        points[:, -buses:] = 0
        with np.errstate(all="ignore"):
            factor = self._factor(points, self._multipliers(points), share)
        points[:, -2 * buses : -buses] = np.nan_to_num(-factor.remainder.T)
        points[:, -buses:] = np.nan_to_num(factor.pivot.T)
        return points

    def _best_of(self, variants: list[Floats]) -> Floats:
        """For each row, the variant that proves most. They differ only in their factors."""
        stacked = np.array(variants)
        points = stacked.reshape(-1, self.point_length)
        nothing = np.zeros((len(points), self.network.buses))
        bounds = self.prove(points, Loads(np.arange(len(points)), nothing, nothing))
        best = bounds.reshape(stacked.shape[:2]).argmax(axis=0)
        return stacked[best, np.arange(len(best))]


def sdp_relaxation(
    network: Network, tight: bool, loads: Loads | None = None, time_limit: float | None = None
) -> SdpRelaxation:
    """The relaxation `sdp`, or with `tight` the relaxation `sdp-tight`.

    `loads` is a sample of those that it will meet, by default the nominal ones. `sdp-tight`
    chooses its rows by up to three solves at these, each of at most `time_limit` seconds. So make
    it once, and hand on its layout. It is valid at every load.
    """
    sample = Loads.nominal(network) if loads is None or not len(loads) else loads
    nowhere = np.zeros(0, dtype=np.int64)
    name: Name = "sdp-tight" if tight else "sdp"
    pattern = ordered_pattern(network, nowhere)
    plain = SdpRelaxation(name, network, pattern, Injections.at(nowhere, sample))
    return tightened(plain, sample, time_limit) if tight else plain


def from_layout(network: Network, layout: Layout) -> SdpRelaxation:
    """The relaxation that gives stored points their meaning. Raises InputError if there is none."""
    name, pattern, injections = read_layout(network, layout)
    return SdpRelaxation(name, network, pattern, injections)
