"""The SDP relaxation behind the common interface.

A dual is the multipliers of the linear rows (see `rows.py`), then for each bus the shift of the
diagonal that makes the Lagrangian semidefinite, and then the pivot that its Cholesky factor is
expected to have there.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dualproxy.errors import InputError
from dualproxy.grid.admittances import power_per_rate
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.costs import Costs, costs_of, finite_or_zero, free_of_cost
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import DualLayout, LoadRows, Name, NetworkPrices
from dualproxy.relaxations.sdp.blocks import Blocks, whole_cliques
from dualproxy.relaxations.sdp.factor import Factor, factorise
from dualproxy.relaxations.sdp.injections import InjectionLimits, Injections
from dualproxy.relaxations.sdp.layout import layout_of, ordered_pattern, read_layout
from dualproxy.relaxations.sdp.pattern import Pattern
from dualproxy.relaxations.sdp.rounding import TINY, sum_rounded_down
from dualproxy.relaxations.sdp.rows import LinearRows, linear_rows
from dualproxy.relaxations.sdp.secants import secant_gains
from dualproxy.relaxations.sdp.sources import source_terms
from dualproxy.relaxations.sdp.supply import Supply, supply_of
from dualproxy.relaxations.soc.model import SocModel

# Duals are proved in batches of about this many numbers, which stay in cache.
_BATCH_VALUES = 1 << 18
# A solver's dual is semidefinite only to its tolerance. These shifts are tried, relative to the
# dual's typical price.
_SHIFTS = np.array([0, *np.geomspace(1e-10, 1e-1, 28)])
_LOCAL_SHIFTS = np.geomspace(1e-2, 3, 24)
# After an outage, a pivot is trusted down to one of these shares of the dominant one.
_SHARES = (0.1, 0.4)


@dataclass(frozen=True, eq=False)
class SdpRelaxation:
    name: Name
    network: Network
    pattern: Pattern
    injections: Injections
    small_blocks: Blocks | None = None  # for a solver, in place of the pattern's whole cliques
    has_secants: bool = False  # in place of the injection rows' caps; see `with_secants`

    @cached_property
    def blocks(self) -> Blocks:
        return self.small_blocks or whole_cliques(self.pattern)

    @cached_property
    def costs(self) -> Costs:
        return costs_of(self.network)

    @cached_property
    def supply(self) -> Supply:
        return supply_of(self.network, self.costs)

    @cached_property
    def limits(self) -> InjectionLimits:
        return InjectionLimits.of(self.network, self.injections)

    @cached_property
    def rows(self) -> LinearRows:
        return linear_rows(self.network, self.pattern, self.limits)

    @property
    def injection_rows(self) -> slice:
        return slice(len(self.rows) - len(self.injections.bus), len(self.rows))

    @cached_property
    def least_load(self) -> Loads:
        """Of those that the injection rows allow for, the one that is nearest to none."""
        bus, low, high = self.injections
        load = np.zeros((2, self.network.buses))
        load[:, bus] = np.clip(0, low, high)
        return Loads.single(*load)

    @property
    def layout(self) -> DualLayout:
        return layout_of(self.name, self.pattern, self.injections, self.small_blocks)

    @property
    def dual_length(self) -> int:
        return len(self.rows) + 2 * self.network.buses

    @cached_property
    def without_costs(self) -> "SdpRelaxation":
        return self.on(free_of_cost(self.network))

    def on(self, network: Network) -> "SdpRelaxation":
        for name in ("bus_id", "from_bus", "to_bus"):
            if not np.array_equal(getattr(network, name), getattr(self.network, name)):
                raise InputError("the grid has other buses or branches than the relaxation's")
        return replace(self, network=network)

    def limiting(
        self, bus: Integers, loads: Loads, order: Integers | None = None
    ) -> "SdpRelaxation":
        """With injection rows for these loads at just these buses, in this or another order."""
        pattern = ordered_pattern(self.network, bus, self.pattern.order if order is None else order)
        injections = Injections.at(bus, loads)
        return replace(self, pattern=pattern, injections=injections, has_secants=False)

    def with_secants(self, load: Loads) -> "SdpRelaxation":
        """With injection rows that are tighter for this single load.

        A dual still proves a bound at any load, but that is no longer a plane.
        """
        bus = self.injections.bus
        own = np.array([load.pd[0, bus], load.qd[0, bus]], np.float64)
        return replace(self, injections=Injections(bus, own, own), has_secants=True)

    def carried(self, duals: Floats) -> Floats:
        """With a branch out, the factor has other pivots."""
        if not len(self.network.open_branches):
            return duals
        return self._best_of([duals, *(self._refactorised(duals, share) for share in _SHARES)])

    def settled(
        self,
        multipliers: Floats,
        shift: Floats,
        added: Floats | None = None,
        raises: Floats = _SHIFTS,
    ) -> Floats:
        """The best dual found for these multipliers of the linear rows, and about this shift.

        `added` is what a caller's own rows and objective put in the Lagrangian, over `W`. The dual
        is then for `certificate` with the same, and the caller must prove the rest. `raises` are
        the additions to the shift that are tried, relative to the typical price.
        """
        network, price = self.network, np.abs(multipliers[: self.network.buses]).mean()
        best = self._best_shifted(multipliers, shift + price * raises[:, None], added)
        raised = best[len(self.rows) : -network.buses] - shift
        everywhere = np.median(raised)
        is_near = raised - everywhere > price * _LOCAL_SHIFTS[0]
        if self.small_blocks is None or not is_near.any():
            return best
        # On a large grid, a solver's error gathers at a few very short branches. A shift around
        # them costs far less than one everywhere, or than the pivots that had to be raised.
        touched = is_near[network.from_bus] | is_near[network.to_bus]
        is_near[network.from_bus[touched]] = is_near[network.to_bus[touched]] = True
        shifts = shift + everywhere + price * np.outer(_LOCAL_SHIFTS, is_near)
        local = self._best_shifted(multipliers, shifts, added)
        return self._best_of([best[None], local[None]], added)[0]

    def from_soc(self, soc_relaxation: SocModel, soc_dual: Floats) -> Floats:
        """The dual that proves what a dual of the SOC relaxation, in nu-rect form, does."""
        soc, buses, shared = soc_relaxation, self.network.buses, self.rows.groups.angle.stop
        dual = np.zeros((1, self.dual_length))
        dual[0, :shared] = soc_dual[:shared]
        multipliers = self._multipliers(dual)[0]
        coefficients = multipliers @ self.rows.matrix

        # Each cone is a semidefinite block of two buses. The voltage limits make up the rest.
        _, nu, mu, _ = (multipliers[group] for group in self.rows.groups)
        price = multipliers[soc.flow_bus + buses * np.array([[0], [1], [0], [1]])]
        ohm, (lower, upper) = nu.reshape(4, -1) - price, mu.reshape(2, -1)
        re = (soc.gamma_re * ohm).sum(axis=0) - soc.tan_min * lower + soc.tan_max * upper
        im = ((soc.gamma_im * ohm).sum(axis=0) + lower - upper) * soc.orientation
        tilt = soc_dual[shared:]
        total = np.hypot(tilt, np.hypot(np.bincount(soc.cone, re), np.bincount(soc.cone, im)))
        diagonal = np.bincount(soc.cone_from, total + tilt, buses)
        diagonal += np.bincount(soc.cone_to, total - tilt, buses)
        return self.settled(multipliers, diagonal / 2 - coefficients[:buses])

    def from_fewer_rows(self, other: "SdpRelaxation", dual: Floats) -> Floats:
        """The dual that proves what one of `other` does, which has some of these injection rows."""
        multipliers, shared = np.zeros(len(self.rows)), self.injection_rows.start
        own = np.searchsorted(self.injections.bus, other.injections.bus)
        multipliers[:shared], multipliers[shared + own] = dual[:shared], dual[other.injection_rows]
        return self.settled(multipliers, dual[len(other.rows) : -self.network.buses])

    def prove(self, duals: Floats, loads: Loads) -> Floats:
        return self._values(duals, loads, None)

    def load_rows(self, duals: Floats) -> LoadRows | None:
        if self.has_secants:
            raise ValueError("with secants, a dual's bound is no plane")
        return self.limits.by_bus(duals[:, self.injection_rows])

    def shortfall(self, duals: Floats, loads: Loads) -> Floats:
        """For each dual and load, at least what `load_rows` take from the dual's plane."""
        exceeded = self.limits.exceeded_by(loads)
        if not len(exceeded):
            return np.zeros(len(loads))
        multipliers = duals[:, self.injection_rows.start + exceeded]
        with np.errstate(over="ignore", invalid="ignore"):
            excess = self.limits.excess(loads.pd, loads.qd, exceeded)
            lost = np.where((multipliers > 0) & (excess > 0), multipliers * excess + TINY, 0)
            return lost.sum(axis=1) * (1 + self.limits.sum_margin)

    def network_prices(self, dual: Floats) -> NetworkPrices:
        """A rating limits the current too, and the shift of the diagonal holds the voltages."""
        network, rows, ends = self.network, self.rows, 2 * self.network.branches
        multipliers = self._multipliers(dual[None])[0]
        pf, qf, pt, qt = np.split(multipliers[rows.groups.thermal], 4)
        of_currents = multipliers[rows.groups.current][:ends]
        rating = np.append(np.hypot(pf, qf), np.hypot(pt, qt))
        rating += 2 * np.tile(finite_or_zero(network.rate), 2) * of_currents
        shift = dual[len(rows) : -network.buses]
        return NetworkPrices(rating, shift - of_currents @ rows.caps[:ends])

    def certificate(self, dual: Floats, added: Floats | None = None) -> Mapping[str, Floats]:
        with np.errstate(all="ignore"):
            multipliers = self._multipliers(dual[None])
            factor = self._factor(dual[None], multipliers, added=added)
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

    def _multipliers(self, duals: Floats) -> Floats:
        """Those of the linear rows, each moved to where it is valid."""
        groups, costs = self.rows.groups, self.costs
        multipliers = np.where(self.rows.exists, duals[:, : len(self.rows)], np.float64(0))
        prices, signed = multipliers[:, groups.balance], multipliers[:, groups.angle.start :]
        prices.clip(costs.price_floor.ravel(), costs.price_ceiling.ravel(), out=prices)
        signed.clip(0, None, out=signed)
        return multipliers

    def _factor(
        self, duals: Floats, multipliers: Floats, share: float = 0.0, added: Floats | None = None
    ) -> Factor:
        shift, expected = np.split(np.array(duals[:, len(self.rows) :].T, float, order="C"), 2)
        coefficients = self.rows.combined(np.ascontiguousarray(multipliers.T))
        if added is not None:
            coefficients += added[:, None]
        return factorise(self.pattern, self.network.vmax, coefficients, shift, expected, share)

    def _values(self, duals: Floats, loads: Loads, added: Floats | None) -> Floats:
        size = max(8, _BATCH_VALUES // self.dual_length)
        batches = [slice(first, first + size) for first in range(0, len(duals), size)]
        with np.errstate(all="ignore"):
            parts = [self._batch_values(duals[batch], loads[batch], added) for batch in batches]
        value = np.concatenate([np.empty(0), *parts])
        return np.where(np.isfinite(value), value, -np.inf)

    def _batch_values(self, duals: Floats, loads: Loads, added: Floats | None) -> Floats:
        network, rows = self.network, self.rows
        multipliers = self._multipliers(duals)
        prices = multipliers[:, rows.groups.balance]
        sources, source_margins = source_terms(network, self.costs, prices)
        pf, qf, pt, qt = np.hsplit(multipliers[:, rows.groups.thermal], 4)
        rate = finite_or_zero(network.rate)
        factor = self._factor(duals, multipliers, added=added)
        at_from, at_to = power_per_rate(network)
        of_currents = multipliers[:, rows.groups.current]
        over_w, has_ceiling = of_currents @ rows.caps, rows.ceilings > 0
        # Each bus's part is concave in `w`. Where `w` may be 0, no row divides by it.
        w = np.array([network.vmin**2, network.vmax**2])[:, None]
        at_limits = factor.remainder.T * w - over_w / np.maximum(w, TINY)
        if self.has_secants:
            injected = multipliers[:, self.injection_rows]
            at_limits += secant_gains(self.limits, self.costs, prices, injected, loads)
        terms = [
            prices * (np.hstack([loads.pd, loads.qd], dtype=np.float64) / network.base_mva),
            sources,
            -rate * (at_from * np.hypot(pf, qf) + at_to * np.hypot(pt, qt)),
            -of_currents[:, has_ceiling] * rows.ceilings[has_ceiling],
            at_limits.min(axis=0),
            -self.shortfall(duals, loads)[:, None],
        ]
        margin = np.abs(multipliers) @ rows.margin + factor.margin + source_margins.sum(axis=1)
        return sum_rounded_down(np.hstack([*terms, -margin[:, None]]))

    def _refactorised(
        self, duals: Floats, share: float = 0.0, added: Floats | None = None
    ) -> Floats:
        """The duals with the pivots that they have here, and with the shifts that these need."""
        buses, duals = self.network.buses, np.array(duals, dtype=np.float64)
        duals[:, -buses:] = 0
        with np.errstate(all="ignore"):
            factor = self._factor(duals, self._multipliers(duals), share, added)
        duals[:, -2 * buses : -buses] = np.nan_to_num(-factor.remainder.T)
        duals[:, -buses:] = np.nan_to_num(factor.pivot.T)
        return duals

    def _best_shifted(self, multipliers: Floats, shifts: Floats, added: Floats | None) -> Floats:
        trials = np.hstack([np.tile(multipliers, (len(shifts), 1)), shifts, np.zeros_like(shifts)])
        return self._best_of(list(self._refactorised(trials, added=added)[:, None]), added)[0]

    def _best_of(self, variants: list[Floats], added: Floats | None = None) -> Floats:
        """For each row, the variant that proves most. They differ only in their factors."""
        stacked = np.array(variants)
        duals = stacked.reshape(-1, self.dual_length)
        bounds = self._values(duals, self.least_load[np.zeros(len(duals), int)], added)
        best = bounds.reshape(stacked.shape[:2]).argmax(axis=0)
        return stacked[best, np.arange(len(best))]


def plain_sdp(network: Network, name: Name = "sdp") -> SdpRelaxation:
    """With whole cliques and no injection rows. The solvers choose what suits the grid."""
    nowhere = np.zeros(0, dtype=np.int64)
    injections = Injections.at(nowhere, Loads.nominal(network))
    return SdpRelaxation(name, network, ordered_pattern(network, nowhere), injections)


def from_layout(network: Network, layout: DualLayout) -> SdpRelaxation:
    """The relaxation that gives stored duals their meaning. Raises InputError if there is none."""
    return SdpRelaxation(layout.options["relaxation"], network, *read_layout(network, layout))
