"""The bound that a dual of the SDP relaxation proves, by weak duality alone.

The multipliers leave a Hermitian form `V^H S V` in the Lagrangian. The certificate's factor `L`
takes `|L^H V|^2` out of it, which is never negative, and the rest is charged at the worst voltages
within their limits. See docs/proof.md.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from dualproxy.exact.branches import (
    FLOWS,
    coefficient_error,
    flow_coefficients,
    largest_power,
    tangents,
)
from dualproxy.exact.inequalities import Inequality
from dualproxy.exact.irrationals import on_grid
from dualproxy.exact.sdp_form import Current, HermitianForm
from dualproxy.exact.sources import dc_lines_value, generator_value
from dualproxy.exact.vectors import ZERO, Rejected, checked, dot, exact
from dualproxy.grid.network import Network

Vectors = Mapping[str, list[Fraction]]

_OF_BUSES = ("lambda_p", "lambda_q")
_OF_BRANCHES = (
    *(f"nu_{flow}" for flow in FLOWS),
    *("mu_angle_min", "mu_angle_max", "mu_current_f", "mu_current_t"),
)
_OF_INJECTIONS = ("injection_bus", "mu_injection")
_OF_FACTOR = ("factor_row", "factor_column", "factor_re", "factor_im")


def field_lengths(network: Network, injections: int, factor_entries: int) -> dict[str, int]:
    groups = _OF_BUSES, _OF_BRANCHES, _OF_INJECTIONS, _OF_FACTOR
    lengths = network.buses, network.branches, injections, factor_entries
    return {name: length for names, length in zip(groups, lengths, strict=True) for name in names}


@dataclass
class _OverW:
    """A bus that generates `p + j q` has `-(constant + by_p * p + by_q * q) / w` in the Lagrangian.

    Within the generators' limits, the numerator is never negative.
    """

    constant: Fraction = ZERO
    by_p: Fraction = ZERO
    by_q: Fraction = ZERO

    def add(
        self, mu: Fraction, constant: Fraction, by_p: Fraction = ZERO, by_q: Fraction = ZERO
    ) -> None:
        self.constant += mu * constant
        self.by_p += mu * by_p
        self.by_q += mu * by_q


class ExactSdp:
    FIELDS = (*_OF_BUSES, *_OF_BRANCHES, *_OF_INJECTIONS, *_OF_FACTOR)

    def __init__(self, network: Network) -> None:
        self._network = network
        self._vmax = exact(network.vmax)
        limits = zip(exact(network.vmin), self._vmax, strict=True)
        self._w_limits = [(low**2, high**2) for low, high in limits]
        self._ends = list(zip(network.from_bus.tolist(), network.to_bus.tolist(), strict=True))
        self._generators: list[list[int]] = [[] for _ in range(network.buses)]
        for g, bus in enumerate(network.gen_bus):
            self._generators[bus].append(g)
        self._tangents = [tangents(network, e) for e in range(network.branches)]
        flows = [flow_coefficients(network, e) for e in range(network.branches)]
        self._error = coefficient_error(
            max((abs(c) for rows in flows for row in rows.values() for c in row), default=ZERO)
        )
        # A flow is `V * conj(current)`, so its coefficients are the conjugate admittances.
        self._at_ends: list[dict[str, Current]] = [{} for _ in flows]
        self._injected: list[Current] = [
            [(bus, Fraction(network.gs[bus]), Fraction(network.bs[bus]))]
            for bus in range(network.buses)
        ]
        for currents, rows, (i, j) in zip(self._at_ends, flows, self._ends, strict=True):
            for end, near, far in (("f", i, j), ("t", j, i)):
                p, q = rows[f"p{end}"], rows[f"q{end}"]
                currents[end] = [(near, p[0], -q[0]), (far, p[1], -q[1])]
                self._injected[near] += currents[end]

    def bound(
        self,
        vectors: Mapping[str, Iterable[float]],
        with_costs: bool,
        assumed: Sequence[tuple[Inequality, float]] = (),
    ) -> Fraction:
        """From pd, qd and `FIELDS`. Without costs, a positive value proves infeasibility.

        It holds at the points that meet the `assumed` inequalities, which come with multipliers.
        """
        network, y = self._network, self._checked(vectors)
        active, reactive = y["lambda_p"], y["lambda_q"]
        value = (dot(active, y["pd"]) + dot(reactive, y["qd"])) / Fraction(network.base_mva)
        value += dc_lines_value(network, active, reactive)

        form = HermitianForm(self._vmax, self._error)
        over_w: dict[int, _OverW] = defaultdict(_OverW)
        for bus, current in enumerate(self._injected):
            form.add_power(bus, current, active[bus], reactive[bus])
        for e in range(network.branches):
            value -= self._add_ratings(form, over_w, y, e)
            self._add_angle_limits(form, y, e)
        for bus, mu in zip(self._buses(y, "injection_bus"), y["mu_injection"], strict=True):
            form.add_squared(self._injected[bus], mu)
            secant = self._secant(y, bus)
            if mu:
                over_w[bus].add(mu, *secant)
        limits = list(self._w_limits)
        for inequality, multiplier in assumed:
            value -= _subtract_inequality(form, inequality, multiplier)
            limits[inequality.first] = inequality.narrowed(*limits[inequality.first])
        form.subtract_product(self._buses(y, "factor_row"), *(y[name] for name in _OF_FACTOR[1:]))

        for bus, times_w in enumerate(form.diagonal):
            prices = active[bus], reactive[bus]
            value += self._least_at_bus(
                bus, times_w, over_w.get(bus), limits[bus], prices, with_costs
            )
        return value - form.off_diagonal_reach() - form.inexact

    def _checked(self, vectors: Mapping[str, Iterable[float]]) -> Vectors:
        network = self._network
        given = {name: list(vectors.get(name, ())) for name in ("pd", "qd", *self.FIELDS)}
        lengths = dict.fromkeys(("pd", "qd"), network.buses)
        lengths |= field_lengths(network, len(given["injection_bus"]), len(given["factor_row"]))
        return {
            name: checked(name, given[name], length, signed=not name.startswith("mu"))
            for name, length in lengths.items()
        }

    def _buses(self, y: Vectors, name: str) -> list[int]:
        if not all(bus.denominator == 1 and 0 <= bus < self._network.buses for bus in y[name]):
            raise Rejected(f"{name} has an entry that is not the position of a bus")
        return [int(bus) for bus in y[name]]

    def _add_ratings(
        self, form: HermitianForm, over_w: dict[int, _OverW], y: Vectors, e: int
    ) -> Fraction:
        """Adds a branch's limits on power and on current. Gives the constant to subtract."""
        network, constant = self._network, ZERO
        for end, bus in zip("ft", self._ends[e], strict=True):
            p, q, mu = y[f"nu_p{end}"][e], y[f"nu_q{end}"][e], y[f"mu_current_{end}"][e]
            if not (p or q or mu):
                continue
            if math.isinf(network.rate[e]):
                raise Rejected(f"branch {e + 1} has a dual for a rating that does not exist")
            form.add_power(bus, self._at_ends[e][end], -p, -q)
            constant += largest_power(network, e, bus) * _root_rounded_up(p**2 + q**2)
            form.add_squared(self._at_ends[e][end], mu)
            if network.limits_current[e]:
                constant += mu * Fraction(network.rate[e]) ** 2
            elif mu:
                over_w[bus].add(mu, Fraction(network.rate[e]) ** 2)
        return constant

    def _add_angle_limits(self, form: HermitianForm, y: Vectors, e: int) -> None:
        start, end = self._ends[e]
        for side, sign in (("min", 1), ("max", -1)):
            if mu := sign * y[f"mu_angle_{side}"][e]:
                if side not in self._tangents[e]:
                    raise Rejected(f"branch {e + 1} has a dual for an angle limit that is no row")
                # `tangent * wr - wi` is the active power of this made-up current.
                form.add_power(start, [(end, self._tangents[e][side], Fraction(-1))], mu, ZERO)

    def _secant(self, y: Vectors, bus: int) -> tuple[Fraction, Fraction, Fraction]:
        """The constant and the slopes in a bus's generation of a bound on its squared power.

        Between `low` and `high`, `g**2` is at most `(low + high) * g - low * high`.
        """
        network, constant, slopes = self._network, ZERO, []
        here, name = self._generators[bus], network.bus_id[bus]
        if bus in network.dc_ends:
            raise Rejected(f"bus {name} has a dual for its current, but a DC line ends there")
        for load, limits in (
            (y["pd"][bus], (network.pmin[here], network.pmax[here])),
            (y["qd"][bus], (network.qmin[here], network.qmax[here])),
        ):
            if any(math.isinf(limit) for side in limits for limit in side):
                raise Rejected(f"bus {name} has a dual for its current, but no limit on its power")
            taken = load / Fraction(network.base_mva)
            low, high = (sum(exact(side), ZERO) for side in limits)
            constant += taken**2 - low * high
            slopes.append(low + high - 2 * taken)
        return constant, slopes[0], slopes[1]

    def _least_at_bus(
        self,
        bus: int,
        times_w: Fraction,
        over_w: _OverW | None,
        limits: tuple[Fraction, Fraction],
        prices: tuple[Fraction, Fraction],
        with_costs: bool,
    ) -> Fraction:
        """The least of all that depends on a bus's `w` and its generators.

        At any generation that is concave in `w`, and so least at one of its limits.
        """
        network, (active, reactive) = self._network, prices

        def generation(for_p: Fraction, for_q: Fraction) -> Fraction:
            here = self._generators[bus]
            return sum((generator_value(network, g, for_p, for_q, with_costs) for g in here), ZERO)

        if over_w is None:
            return on_grid(min(times_w * w for w in limits)) + generation(active, reactive)
        if not limits[0]:
            name = network.bus_id[bus]
            raise Rejected(f"bus {name} has a dual for a current, but its voltage may be 0")
        return min(
            on_grid(times_w * w - over_w.constant / w)
            + generation(active + over_w.by_p / w, reactive + over_w.by_q / w)
            for w in limits
        )


def _subtract_inequality(form: HermitianForm, inequality: Inequality, mu: float) -> Fraction:
    """Gives the constant to subtract."""
    if mu < 0:
        raise Rejected("a premise has a negative multiplier")
    first, second, weight = inequality.first, inequality.second, Fraction(mu)
    w_first, w_second, re, im, constant = exact(inequality.numbers)
    # The rest of it is the active power of these made-up currents.
    form.add_power(first, [(first, w_first, ZERO), (second, re, im)], -weight, ZERO)
    form.add_power(second, [(second, w_second, ZERO)], -weight, ZERO)
    return weight * constant


def _root_rounded_up(square: Fraction) -> Fraction:
    """At least the square root, and above it by less than one part in 2**256."""
    scale = square.denominator << 256
    return Fraction(math.isqrt(int(square * scale**2)) + bool(square), scale)
