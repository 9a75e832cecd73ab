"""That an exactly feasible operating point lies beside a dispatch, and the most that it costs.

A certificate gives a small box. Every limit holds all over it, and the equations have a solution
somewhere in it. See docs/proof.md.
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import islice

from dualproxy.exact.sources import generator_cost
from dualproxy.exact.upper.existence import SparseColumn, require_solution
from dualproxy.exact.upper.intervals import Interval
from dualproxy.exact.upper.system import Equations, RatedEnd
from dualproxy.exact.upper.variables import LinearLimits, reach_of, total
from dualproxy.exact.vectors import ZERO, Rejected, checked
from dualproxy.grid.network import Network

__all__ = ["FIELDS", "proven_upper"]

FIELDS = (
    *("upper_dispatch", "upper_move", "upper_radius"),
    *("upper_factor_length", "upper_factor_row", "upper_factor_value"),
)


def proven_upper(
    network: Network, vectors: Mapping[str, Iterable[float]]
) -> tuple[Fraction, Fraction]:
    """Bounds on the cost of an exactly feasible point, and on its distance from the dispatch.

    The cost is in $/h. The distance is the largest difference in any variable, per unit or in
    radians. Raises `Rejected` if the certificate does not prove that there is such a point.

    Args:
        network: the instance's own grid.
        vectors: `FIELDS`, and the loads `pd` and `qd` in MW and MVAr.
    """
    given = {name: list(map(float, vectors.get(name, ()))) for name in ("pd", "qd", *FIELDS)}
    system = Equations(
        network, *(checked(name, given[name], network.buses) for name in ("pd", "qd"))
    )
    size = len(system.variables)
    dispatch, move = (checked(name, given[name], size) for name in ("upper_dispatch", "upper_move"))
    radii = checked("upper_radius", given["upper_radius"], size, signed=False)
    factor = _factor(given, len(system.linear))
    centre = centre_of(system, dispatch, move)

    for limits in system.ranges:
        _require_range(limits, centre, radii)
    equations, rated_ends = system.over(centre, radii)
    for end in rated_ends:
        _require_rating(end)
    names = [equation.name for equation in system.linear]
    require_solution(names, system.over(centre).equations, equations, radii, factor)

    outputs = enumerate(system.variables["pg"])
    cost = sum((_highest_cost(network, g, centre[at], radii[at]) for g, at in outputs), ZERO)
    distances = zip(centre, dispatch, radii, strict=True)
    return cost, max(abs(value - start) + radius for value, start, radius in distances)


def centre_of(system: Equations, dispatch: list[Fraction], move: list[Fraction]) -> list[Fraction]:
    """The sum is not rounded, so it has about twice a float's precision."""
    return system.variables.clipped([a + b for a, b in zip(dispatch, move, strict=True)])


def _factor(given: Mapping[str, list[float]], equations: int) -> list[SparseColumn]:
    rows = _whole_numbers(given, "upper_factor_row", equations - 1)
    values = checked("upper_factor_value", given["upper_factor_value"], len(rows))
    lengths = _whole_numbers(given, "upper_factor_length", equations)
    if sum(lengths) != len(rows):
        raise Rejected("upper_factor_length does not add up to the number of entries")
    entries = zip(rows, (Interval.around(value).middle for value in values), strict=True)
    return [dict(islice(entries, length)) for length in lengths]


def _whole_numbers(given: Mapping[str, list[float]], name: str, most: int) -> list[int]:
    if not all(0 <= value <= most and value == int(value) for value in given[name]):
        raise Rejected(f"{name} has an entry that is no whole number from 0 to {most}")
    return [int(value) for value in given[name]]


def _require_range(limits: LinearLimits, centre: list[Fraction], radii: list[Fraction]) -> None:
    value, reach = total(limits.terms, centre), reach_of(limits.terms, radii)
    if value - reach < limits.low:
        raise Rejected(f"{limits.name} may be below its lower limit")
    if value + reach > limits.high:
        raise Rejected(f"{limits.name} may be above its upper limit")


def _require_rating(end: RatedEnd) -> None:
    most = Interval.around(Fraction(end.rate)) * end.per_rate.value
    active, reactive = end.active.value, end.reactive.value
    # Strictly, or at a voltage of 0 any current would pass.
    if not (most * most - active * active - reactive * reactive).is_positive:
        raise Rejected(f"{end.name} may be exceeded")


def _highest_cost(network: Network, g: int, output: Fraction, radius: Fraction) -> Fraction:
    """A cost is convex, so it is highest at an end of the range."""
    quadratic, lines = generator_cost(network, g)
    return max(
        quadratic * p**2 + slope * p + intercept
        for p in (output - radius, output + radius)
        for slope, intercept in lines
    )
