"""An operating point as one vector, per unit and in radians, and the limits that are linear."""

from fractions import Fraction
from typing import NamedTuple

from dualproxy.grid.network import Network

Coefficients = dict[int, Fraction]  # the coefficient of each variable, by its position


class LinearLimits(NamedTuple):
    """The sum of the terms must lie between two limits, either of which may be infinite."""

    name: str
    terms: Coefficients
    low: float
    high: float


class PointVariables:
    """The quantities follow each other in the order of `positions`."""

    def __init__(self, network: Network) -> None:
        buses = [f"bus {number}" for number in network.bus_id]
        generators = [f"generator {row}" for row in network.gen_row]
        lines = [f"DC line {row}" for row in network.dc_row]
        no_limit, dc_qmin, dc_qmax = float("inf"), network.dc_qmin.T, network.dc_qmax.T

        self.positions: dict[str, range] = {}
        self.ranges: list[LinearLimits] = []  # one for each variable
        for quantity, elements, meaning, lows, highs in (
            ("va", buses, "angle", [-no_limit] * len(buses), [no_limit] * len(buses)),
            ("vm", buses, "voltage", network.vmin, network.vmax),
            ("pg", generators, "active power", network.pmin, network.pmax),
            ("qg", generators, "reactive power", network.qmin, network.qmax),
            ("dc_p", lines, "flow", network.dc_pmin, network.dc_pmax),
            ("dc_qf", lines, "reactive power (from end)", dc_qmin[0], dc_qmax[0]),
            ("dc_qt", lines, "reactive power (to end)", dc_qmin[1], dc_qmax[1]),
        ):
            self.positions[quantity] = places = range(len(self), len(self) + len(elements))
            self.ranges += [
                LinearLimits(f"{element} {meaning}", {place: Fraction(1)}, float(low), float(high))
                for place, element, low, high in zip(places, elements, lows, highs, strict=True)
            ]

    def __len__(self) -> int:
        return len(self.ranges)

    def __getitem__(self, quantity: str) -> range:
        return self.positions[quantity]

    def across(self, start: int, end: int) -> Coefficients:
        """The angle of one bus less that of another."""
        return {self["va"][start]: Fraction(1), self["va"][end]: Fraction(-1)}

    def clipped(self, point: list[Fraction]) -> list[Fraction]:
        """Each variable at its limit, if it is beyond it."""
        return [
            Fraction(low) if value < low else Fraction(high) if value > high else value
            for value, (_, _, low, high) in zip(point, self.ranges, strict=True)
        ]


def total(terms: Coefficients, point: list[Fraction]) -> Fraction:
    return sum((factor * point[place] for place, factor in terms.items()), Fraction(0))


def reach_of(terms: Coefficients, radii: list[Fraction]) -> Fraction:
    """The most that the total changes while each variable stays within its radius."""
    return sum((abs(factor) * radii[place] for place, factor in terms.items()), Fraction(0))
