"""Rows of MATPOWER's cost tables as convex costs, per unit."""

import math
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dualproxy.files.cases.matrices import PIECEWISE_LINEAR, POLYNOMIAL, Matrix
from dualproxy.grid.rationals import round_down

MAX_COST_POINTS = 100
# How far a curve may lie above its convex envelope, as a share of its largest cost.
ROUNDING = 1e-4
_WORTH_A_WARNING = 1e-6

Point = tuple[Fraction, Fraction]


class Line(NamedTuple):
    slope: float
    intercept: float


class CostCurve(NamedTuple):
    quadratic: float
    lines: list[Line]
    lowered_by: float = 0.0  # as a share of the largest cost


class _BadCost(Exception):
    pass


def cost_arrays(gencost: Matrix, gen: Matrix, base: float) -> dict[str, Any]:
    """The network's cost arrays, from one cost row for each row of `gen`."""
    costs = []
    rows = zip(gencost.numbers, _rows(gencost), gen["PMIN"], gen["PMAX"], strict=True)
    for number, row, pmin, pmax in rows:
        try:
            model, values = _parameters(row)
            is_curve = model == PIECEWISE_LINEAR
            costs.append(
                _curve(values, pmin, pmax, base) if is_curve else _polynomial(values, base)
            )
        except _BadCost as error:
            raise gencost.error(number, str(error)) from None
    gencost.warn(
        [cost.lowered_by > _WORTH_A_WARNING for cost in costs],
        f"the cost curve is not convex, by at most {ROUNDING:.2%}; its convex envelope is used",
    )
    width = max(len(cost.lines) for cost in costs)
    lines = np.array([cost.lines + cost.lines[-1:] * (width - len(cost.lines)) for cost in costs])
    return {
        "cost_quadratic": [cost.quadratic for cost in costs],
        "cost_slope": lines[..., 0],
        "cost_intercept": lines[..., 1],
    }


def require_no_cost(costs: Matrix, cause: str) -> None:
    for number, row in zip(costs.numbers, _rows(costs), strict=True):
        try:
            model, values = _parameters(row)
        except _BadCost as error:
            raise costs.error(number, str(error)) from None
        if any(values[1::2] if model == PIECEWISE_LINEAR else values):
            raise costs.error(number, cause)


def _rows(costs: Matrix) -> list[list[float]]:
    return np.column_stack([costs.unchecked(name) for name in ("MODEL", "NCOST", "COST")]).tolist()


def _parameters(row: list[float]) -> tuple[float, list[float]]:
    """The model, and its coefficients or its points' coordinates. A short row ends in NaN."""
    model, count, *rest = row
    if model not in (PIECEWISE_LINEAR, POLYNOMIAL):
        raise _BadCost(f"the cost model must be 1 or 2, not {model:g}")
    if not (count >= 0 and count.is_integer()):
        raise _BadCost(f"NCOST must be a whole number, not {count:g}")
    needed = int(count) * (2 if model == PIECEWISE_LINEAR else 1)
    values = rest[:needed]
    if len(values) < needed or not all(map(math.isfinite, values)):
        raise _BadCost(f"the cost needs {needed} finite numbers after NCOST")
    return model, values


def _polynomial(coefficients: list[float], base: float) -> CostCurve:
    *higher, quadratic, linear, constant = [0.0, 0.0, 0.0, *coefficients]
    if any(higher):
        raise _BadCost("a polynomial cost of degree above 2 is not modelled")
    return CostCurve(quadratic * base * base, [Line(linear * base, constant)])


def _curve(values: list[float], pmin: float, pmax: float, base: float) -> CostCurve:
    points = list(zip(values[::2], values[1::2], strict=True))
    rises = all(left < right for left, right in pairwise(values[::2]))
    if not (rises and 2 <= len(points) <= MAX_COST_POINTS):
        raise _BadCost(f"a cost curve needs 2 to {MAX_COST_POINTS} points of rising output")
    lines: list[Line] = []
    falls = []
    for (x, y), (next_x, next_y) in pairwise(points):
        slope = (next_y - y) / (next_x - x)
        if not math.isfinite(slope * base):
            raise _BadCost("its cost is not finite")
        rise = slope * base - lines[-1].slope if lines else math.inf
        # Collinear points can give slopes that differ in their last digits.
        if lines and abs(rise) <= 1e-13 * abs(lines[-1].slope):
            continue
        if rise < 0:
            falls.append((rise, x))
        lines.append(Line(slope * base, y - slope * x))
    if not falls:
        return CostCurve(0.0, lines)

    envelope = _lower_envelope(points, pmin, pmax, base)
    excess = max(
        y - max((line.slope * x / base + line.intercept for line in envelope), default=-math.inf)
        for x, y in points
    )
    lowered_by = excess / max(abs(y) for _, y in points)
    if lowered_by > ROUNDING:
        raise _BadCost(f"a non-convex cost: its slope falls at {min(falls)[1]:g} MW")
    return CostCurve(0.0, envelope, lowered_by)


def _lower_envelope(
    points: list[tuple[float, float]], pmin: float, pmax: float, base: float
) -> list[Line]:
    """Lines that stay below the curve from pmin to pmax, exactly; none if no line can.

    The curve goes on beyond its end points, with the slopes of its outer pieces.
    """
    corners = [(Fraction(x) / Fraction(base), Fraction(y)) for x, y in points]
    first_slope, last_slope = _slope(*corners[:2]), _slope(*corners[-2:])
    if -math.inf < pmin < points[0][0]:
        corners.insert(0, _along(corners[0], first_slope, Fraction(pmin / base)))
    if points[-1][0] < pmax < math.inf:
        corners.append(_along(corners[-1], last_slope, Fraction(pmax / base)))

    # Where the output has no limit, a line that is steeper than the curve would cross it.
    least = -round_down(-first_slope) if pmin == -math.inf else -math.inf
    most = round_down(last_slope) if pmax == math.inf else math.inf
    if least > most:
        return []
    edges = pairwise(_lower_hull(corners))
    slopes = {min(max(float(_slope(*edge)), least), most) for edge in edges}
    return [
        Line(slope, round_down(min(y - Fraction(slope) * x for x, y in corners)))
        for slope in sorted(slopes)
    ]


def _lower_hull(corners: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for corner in sorted(set(corners)):
        while len(hull) > 1 and _slope(*hull[-2:]) >= _slope(hull[-1], corner):
            hull.pop()
        hull.append(corner)
    return hull


def _slope(left: Point, right: Point) -> Fraction:
    return (right[1] - left[1]) / (right[0] - left[0])


def _along(start: Point, slope: Fraction, x: Fraction) -> Point:
    return x, start[1] + slope * (x - start[0])
