"""A branch's flows and angle limits as rows in w = |V|^2 and wr + j wi = Vf conj(Vt).

Each coefficient is within `coefficient_error` of the real number that it stands for.
"""

import math
from fractions import Fraction
from functools import cache

from dualproxy.exact.irrationals import PRECISION, cosine_and_sine, on_grid
from dualproxy.exact.vectors import ZERO, exact
from dualproxy.grid.network import Network

FLOWS = ("pf", "qf", "pt", "qt")
Row = tuple[Fraction, Fraction, Fraction]  # of w at the flow's own end, of wr and of wi


def flow_coefficients(network: Network, e: int) -> dict[str, Row]:
    if e in network.open_branches:
        return dict.fromkeys(FLOWS, (ZERO, ZERO, ZERO))
    r, x, charging, tap = exact([network.r[e], network.x[e], network.charging[e], network.tap[e]])
    z_squared, tap_squared = r**2 + x**2, tap**2
    g, b = r / z_squared, -x / z_squared
    cos, sin = (value / tap for value in _cosine_and_sine(float(network.shift[e])))
    g_from, g_to = (g + shunt for shunt in exact(network.end_gs[e]))
    b_from, b_to = (b + charging / 2 + shunt for shunt in exact(network.end_bs[e]))
    g_cos, g_sin, b_cos, b_sin = g * cos, g * sin, b * cos, b * sin
    rows = {
        "pf": (g_from / tap_squared, b_sin - g_cos, -b_cos - g_sin),
        "qf": (-b_from / tap_squared, b_cos + g_sin, b_sin - g_cos),
        "pt": (g_to, -g_cos - b_sin, b_cos - g_sin),
        "qt": (-b_to, b_cos - g_sin, g_cos + b_sin),
    }
    return {flow: (on_grid(w), on_grid(wr), on_grid(wi)) for flow, (w, wr, wi) in rows.items()}


def largest_power(network: Network, e: int, bus: int) -> Fraction:
    """The most apparent power that a finite rating allows at the branch's end at `bus`."""
    rate = Fraction(network.rate[e])
    return rate * Fraction(network.vmax[bus]) if network.limits_current[e] else rate


def coefficient_error(largest: Fraction) -> Fraction:
    """How far a coefficient or tangent may be off, where no flow's is larger than `largest`."""
    return PRECISION * (4 + largest * PRECISION * 8)


def tangents(network: Network, e: int) -> dict[str, Fraction]:
    """Of those angle limits, `min` and `max`, that give a valid row between wi and wr."""
    limits = {"min": float(network.angle_min[e]), "max": float(network.angle_max[e])}
    if any(map(math.isinf, limits.values())):
        return {}
    # A row is a half plane. The float math.pi is just below pi, so these comparisons are safe.
    if Fraction(limits["max"]) - Fraction(limits["min"]) > math.pi:
        return {}
    return {side: _tangent(limit) for side, limit in limits.items() if abs(limit) < math.pi / 2}


@cache
def _tangent(angle: float) -> Fraction:
    cos, sin = _cosine_and_sine(angle)
    return on_grid(sin / cos)


@cache
def _cosine_and_sine(angle: float) -> tuple[Fraction, Fraction]:
    return cosine_and_sine(Fraction(angle))
