"""The AC equations in polar form and the branches' flows, with their slopes, all over a box."""

import math
from fractions import Fraction
from typing import NamedTuple

from dualproxy.exact.branches import coefficient_error, flow_coefficients
from dualproxy.exact.upper.intervals import ONE, Interval, cosine_and_sine
from dualproxy.exact.upper.linear import angle_ranges, linear_parts
from dualproxy.exact.upper.variables import PointVariables, reach_of, total
from dualproxy.exact.vectors import ZERO, Rejected, exact
from dualproxy.grid.network import Network

# In radians. Far beyond it, the series of a sine loses its precision and takes too long.
_WIDEST_ANGLE = 20 * math.pi
_NOTHING = Interval(0)

Slopes = dict[int, Interval]  # by the position of each variable that a function depends on


class Function(NamedTuple):
    """Its value and its partial derivatives, everywhere in a box."""

    value: Interval
    slopes: Slopes


class RatedEnd(NamedTuple):
    """Its apparent power must be at most `rate * per_rate`."""

    name: str
    active: Function
    reactive: Function
    rate: float
    per_rate: Function  # its voltage if the limit is on current, and otherwise 1


class Enclosure(NamedTuple):
    equations: list[Function]  # each must be 0
    rated_ends: list[RatedEnd]


class Equations:
    """All constraints of one instance, whose loads `pd` and `qd` are in MW and MVAr."""

    def __init__(self, network: Network, pd: list[Fraction], qd: list[Fraction]) -> None:
        self.network, self.variables = network, PointVariables(network)
        self.linear = linear_parts(network, self.variables, pd, qd)
        self.ranges = self.variables.ranges + angle_ranges(network, self.variables)
        # For each balance, the coefficient of its bus's squared voltage.
        self._shunts = exact(network.gs) + exact(-network.bs)
        self._branches: dict[int, dict[str, list[Interval]]] = {}
        for e in sorted(set(range(network.branches)) - set(network.open_branches.tolist())):
            rows = flow_coefficients(network, e)
            error = coefficient_error(max(abs(c) for row in rows.values() for c in row))
            self._branches[e] = {
                flow: [Interval.around(c, error) for c in row] for flow, row in rows.items()
            }

    def over(self, centre: list[Fraction], radii: list[Fraction] | None = None) -> Enclosure:
        """For all points within `radii` of the centre; by default, for the centre alone."""
        network, radii = self.network, radii or [ZERO] * len(centre)
        box = list(map(Interval.around, centre, radii))
        values, slopes = [], []
        for _, terms, constant in self.linear:
            values.append(Interval.around(constant + total(terms, centre), reach_of(terms, radii)))
            slopes.append({place: Interval.around(factor) for place, factor in terms.items()})

        def add(equation: int, power: Function) -> None:
            values[equation] += power.value
            sums = slopes[equation]
            for place, slope in power.slopes.items():
                sums[place] = sums[place] + slope if place in sums else slope

        for equation, shunt in enumerate(self._shunts):
            if shunt:
                place = self.variables["vm"][equation % network.buses]
                current = Interval.around(shunt) * box[place]
                add(equation, Function(current * box[place], {place: current + current}))

        rated_ends = []
        for e in self._branches:
            flows, rate = self._flows(e, box), float(network.rate[e])
            for end, bus in (("from", int(network.from_bus[e])), ("to", int(network.to_bus[e]))):
                active, reactive = flows[f"p{end[0]}"], flows[f"q{end[0]}"]
                add(bus, active)
                add(network.buses + bus, reactive)
                if math.isfinite(rate):
                    kind, per_rate = "thermal", Function(Interval(ONE), {})
                    if network.limits_current[e]:
                        place = self.variables["vm"][bus]
                        kind, per_rate = "current", Function(box[place], {place: Interval(ONE)})
                    name = f"branch {network.branch_row[e]} {kind} limit ({end} end)"
                    rated_ends.append(RatedEnd(name, active, reactive, rate, per_rate))
        return Enclosure(list(map(Function, values, slopes)), rated_ends)

    def _flows(self, e: int, box: list[Interval]) -> dict[str, Function]:
        """Each is `own * near**2 + near * far * (of_cosine * cos + of_sine * sin)`."""
        network, va, vm = self.network, self.variables["va"], self.variables["vm"]
        start, end = int(network.from_bus[e]), int(network.to_bus[e])
        across = box[va[start]] - box[va[end]]
        if Fraction(across.magnitude, ONE) > _WIDEST_ANGLE:
            raise Rejected(f"branch {network.branch_row[e]} has an angle of more than ten turns")
        cos, sin = cosine_and_sine(across)
        product = box[vm[start]] * box[vm[end]]

        flows = {}
        for flow, (own, of_cosine, of_sine) in self._branches[e].items():
            near, far = (vm[start], vm[end]) if flow[1] == "f" else (vm[end], vm[start])
            mutual = of_cosine * cos + of_sine * sin
            from_near = own * box[near]
            current = from_near + mutual * box[far]
            by_angle = product * (of_sine * cos - of_cosine * sin)
            slopes = {near: current + from_near, far: mutual * box[near]}
            slopes |= {va[start]: by_angle, va[end]: _NOTHING - by_angle}
            flows[flow] = Function(current * box[near], slopes)
        return flows
