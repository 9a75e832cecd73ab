"""The bound that a dual of the SOC relaxation proves, by weak duality alone.

Signs and cones must hold exactly. The dual's equalities cannot, in floats, so whatever is left in a
row is charged at the worst value of that row's primal variable. See docs/proof.md.
"""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

from dualproxy.exact.branches import (
    FLOWS,
    Row,
    coefficient_error,
    flow_coefficients,
    largest_power,
    tangents,
)
from dualproxy.exact.irrationals import INVERSE_ROOT_TWO
from dualproxy.exact.sources import active_limits, dc_lines_value, fixed_ratio, generator_value
from dualproxy.exact.vectors import ZERO, Rejected, checked, dot, exact, total_size
from dualproxy.grid.network import Network

Vectors = Mapping[str, list[Fraction]]

_OF_BUSES = ("lambda_p", "lambda_q", "mu_w_min", "mu_w_max")
_OF_GENERATORS = ("mu_pg_min", "mu_pg_max", "mu_qg_min", "mu_qg_max")
_OF_CONES = ("omega_f", "omega_t", "omega_re", "omega_im")
_OF_BRANCHES = (
    *(f"{dual}_{flow}" for dual in ("lambda", "nu") for flow in FLOWS),
    *("nu_sf", "nu_st", "mu_angle_min", "mu_angle_max"),
)
_NEVER_NEGATIVE = ("mu", "nu_s", "omega_f", "omega_t")


class _Branch(NamedTuple):
    ends: tuple[int, int]
    cone: int
    direction: int  # -1 if it runs against its cone
    flows: dict[str, Row]
    tangents: dict[str, Fraction]


class _Rows(NamedTuple):
    """Minus the Lagrangian's coefficients of each bus's w, and of each cone's wr and wi."""

    w: list[Fraction]
    wr: list[Fraction]
    wi: list[Fraction]


class ExactSoc:
    FIELDS = (*_OF_BUSES, *_OF_GENERATORS, *_OF_CONES, *_OF_BRANCHES)

    def __init__(self, network: Network, cones: str) -> None:
        self._network = network
        self._vmax = exact(network.vmax)
        self._w_max = [limit**2 for limit in self._vmax]
        self._cone_ends: list[tuple[int, int]] = []
        self._branches = []
        cone_of: dict[object, int] = {}
        all_ends = zip(network.from_bus.tolist(), network.to_bus.tolist(), strict=True)
        for e, ends in enumerate(all_ends):
            cone = cone_of.setdefault(frozenset(ends) if cones == "pair" else e, len(cone_of))
            if cone == len(self._cone_ends):
                self._cone_ends.append(ends)
            direction = 1 if ends == self._cone_ends[cone] else -1
            coefficients = flow_coefficients(network, e), tangents(network, e)
            self._branches.append(_Branch(ends, cone, direction, *coefficients))
        sizes = (abs(c) for branch in self._branches for row in branch.flows.values() for c in row)
        self._coefficient_error = coefficient_error(max(sizes, default=ZERO))
        # A bus's price is left in the rows of any number of flows, so each pays for its own error.
        self._reach_error = 3 * self._coefficient_error * max(self._w_max)

    def bound(self, vectors: Mapping[str, Iterable[float]], with_costs: bool) -> Fraction:
        """From pd, qd and every dual. Without costs, a positive value proves infeasibility."""
        network, y = self._network, self._checked(vectors)
        active, reactive = y["lambda_p"], y["lambda_q"]
        shunts = zip(exact(network.gs), exact(network.bs), active, reactive, strict=True)
        rows = _Rows(
            [bs * q - gs * p for gs, bs, p, q in shunts], y["omega_re"][:], y["omega_im"][:]
        )

        value = (dot(active, y["pd"]) + dot(reactive, y["qd"])) / Fraction(network.base_mva)
        value += sum(self._generator(y, g, with_costs) for g in range(network.generators))
        value += dc_lines_value(network, active, reactive)
        for e, branch in enumerate(self._branches):
            value += self._flows(y, e, branch, rows) + self._thermal_limits(y, e, branch)
            self._angle_limits(y, e, branch, rows)
        value += sum(self._cone(y, c, rows) for c in range(len(self._cone_ends)))
        value += sum(self._bus(y, i, rows) for i in range(network.buses))
        return value - self._inexact_coefficients(y)

    def _checked(self, vectors: Mapping[str, Iterable[float]]) -> Vectors:
        network = self._network
        lengths = {
            ("pd", "qd", *_OF_BUSES): network.buses,
            _OF_GENERATORS: network.generators,
            _OF_BRANCHES: network.branches,
            _OF_CONES: len(self._cone_ends),
        }
        return {
            name: checked(name, vectors[name], length, signed=not name.startswith(_NEVER_NEGATIVE))
            for names, length in lengths.items()
            for name in names
        }

    def _generator(self, y: Vectors, g: int, with_costs: bool) -> Fraction:
        network, value = self._network, ZERO
        price = {power: y[f"lambda_{power}"][network.gen_bus[g]] for power in "pq"}
        limits = {"p": active_limits(network, g)}
        # At a fixed power factor the duals of `qg` are those of `qg - ratio * pg`, which is 0.
        if fixed_ratio(network, g) is None:
            limits["q"] = network.qmin[g], network.qmax[g]
        for power, (low, high) in limits.items():
            for limit, mu in ((low, y[f"mu_{power}g_min"][g]), (high, -y[f"mu_{power}g_max"][g])):
                if mu and math.isinf(limit):
                    row = network.gen_row[g]
                    raise Rejected(f"generator {row} has a dual for a limit that does not exist")
                price[power] += mu
                value += mu * Fraction(limit) if mu else 0
        return value + generator_value(network, g, price["p"], price["q"], with_costs)

    def _flows(self, y: Vectors, e: int, branch: _Branch, rows: _Rows) -> Fraction:
        """Adds Ohm's law to the rows, and charges what is left in the flows' own rows."""
        vmax, (i, j) = self._vmax, branch.ends
        ohms, lefts, reaches, across = [], [], [], vmax[i] * vmax[j]
        for flow, row in branch.flows.items():
            power, bus = flow[0], i if flow[1] == "f" else j
            ohms.append(ohm := y[f"lambda_{flow}"][e])
            rows.w[bus] += row[0] * ohm
            if left := y[f"nu_{flow}"][e] - ohm - y[f"lambda_{power}"][bus]:
                lefts.append(abs(left))
                reaches.append(dot([*map(abs, row)], [self._w_max[bus], across, across]))
        _, by_wr, by_wi = zip(*branch.flows.values(), strict=True)
        rows.wr[branch.cone] += dot(by_wr, ohms)
        rows.wi[branch.cone] += dot(by_wi, ohms) * branch.direction
        return -dot(lefts, reaches) - total_size(lefts) * self._reach_error

    def _thermal_limits(self, y: Vectors, e: int, branch: _Branch) -> Fraction:
        network, row, value = self._network, self._network.branch_row[e], ZERO
        for end, bus in zip("ft", branch.ends, strict=True):
            head, p, q = (y[f"nu_{part}{end}"][e] for part in "spq")
            if head**2 < dot([p, q], [p, q]):
                raise Rejected(f"the thermal dual of branch {row} is outside its cone")
            if head and math.isinf(network.rate[e]):
                raise Rejected(f"branch {row} has a dual for a thermal limit that does not exist")
            value -= head * largest_power(network, e, bus) if head else 0
        return value

    def _angle_limits(self, y: Vectors, e: int, branch: _Branch, rows: _Rows) -> None:
        for side, sign in (("min", 1), ("max", -1)):
            if mu := sign * y[f"mu_angle_{side}"][e]:
                if side not in branch.tangents:
                    row = self._network.branch_row[e]
                    raise Rejected(f"branch {row} has a dual for an angle limit that is no row")
                rows.wr[branch.cone] -= mu * branch.tangents[side]
                rows.wi[branch.cone] += mu * branch.direction

    def _cone(self, y: Vectors, c: int, rows: _Rows) -> Fraction:
        """Adds the cone to its buses' rows, and charges what is left in the rows of wr and wi."""
        i, j = self._cone_ends[c]
        f, t, re, im = (y[name][c] for name in _OF_CONES)
        if 2 * f * t < dot([re, im], [re, im]):
            raise Rejected(f"omega of cone {c + 1} is outside its cone")
        rows.w[i] += f * INVERSE_ROOT_TWO
        rows.w[j] += t * INVERSE_ROOT_TWO
        return -(abs(rows.wr[c]) + abs(rows.wi[c])) * self._vmax[i] * self._vmax[j]

    def _bus(self, y: Vectors, i: int, rows: _Rows) -> Fraction:
        low, high = Fraction(self._network.vmin[i]) ** 2, self._w_max[i]
        mu_low, mu_high = y["mu_w_min"][i], y["mu_w_max"][i]
        left = rows.w[i] + mu_low - mu_high
        return low * mu_low - high * mu_high - max(left * low, left * high)

    def _inexact_coefficients(self, y: Vectors) -> Fraction:
        """In the other rows a dual meets at most nine, each times at most vmax squared."""
        sizes = total_size(value for name in self.FIELDS for value in y[name])
        return 9 * self._coefficient_error * max(self._w_max) * sizes
