"""The equations of an instance, without the power that its shunts and branches take."""

from fractions import Fraction
from typing import NamedTuple

from dualproxy.exact.upper.variables import Coefficients, LinearLimits, PointVariables
from dualproxy.exact.vectors import ZERO, Rejected, exact
from dualproxy.grid.network import Network


class Linear(NamedTuple):
    """The constant plus the sum of the terms."""

    name: str
    terms: Coefficients
    constant: Fraction


def linear_parts(
    network: Network, variables: PointVariables, pd: list[Fraction], qd: list[Fraction]
) -> list[Linear]:
    """Each bus's active balance, each one's reactive balance, power factors and fixed angles.

    Certificates count the equations in this order.
    """
    parts = [
        *_balances(network, variables, pd, qd),
        *_power_factors(network, variables),
        *_fixed_angles(network, variables),
    ]
    return [
        part._replace(terms={place: factor for place, factor in part.terms.items() if factor})
        for part in parts
    ]


def angle_ranges(network: Network, variables: PointVariables) -> list[LinearLimits]:
    """Of the branches whose two limits differ. The others have an equation."""
    return [limits for limits, _ in _angle_limits(network, variables) if limits.low < limits.high]


def _balances(
    network: Network, variables: PointVariables, pd: list[Fraction], qd: list[Fraction]
) -> list[Linear]:
    """A bus's load less what its sources give."""
    active: list[Coefficients] = [{} for _ in pd]
    reactive: list[Coefficients] = [{} for _ in qd]
    for terms, buses, quantity in (
        (active, network.gen_bus, "pg"),
        (reactive, network.gen_bus, "qg"),
        (reactive, network.dc_from_bus, "dc_qf"),
        (reactive, network.dc_to_bus, "dc_qt"),
    ):
        for bus, place in zip(buses, variables[quantity], strict=True):
            terms[bus][place] = Fraction(-1)

    base = Fraction(float(network.base_mva))
    taken_p, taken_q = [load / base for load in pd], [load / base for load in qd]
    for line, (start, end) in enumerate(network.dc_ends):
        place, share = variables["dc_p"][line], Fraction(network.dc_loss_share[line])
        active[start][place] = Fraction(1)
        active[end][place] = active[end].get(place, ZERO) + share - 1  # the ends may be one bus
        taken_p[end] += Fraction(network.dc_loss_fixed[line])
    return [
        Linear(f"bus {number} {kind} power balance", terms[bus], taken[bus])
        for kind, terms, taken in (("active", active, taken_p), ("reactive", reactive, taken_q))
        for bus, number in enumerate(network.bus_id)
    ]


def _power_factors(network: Network, variables: PointVariables) -> list[Linear]:
    return [
        Linear(
            f"generator {network.gen_row[g]} power factor",
            {variables["qg"][g]: Fraction(1), variables["pg"][g]: -ratio},
            ZERO,
        )
        for g, ratio in zip(network.tied_gen, exact(network.tied_ratio), strict=True)
    ]


def _fixed_angles(network: Network, variables: PointVariables) -> list[Linear]:
    """Between the reference buses of an island, and across branches whose two limits are equal."""
    fixed = _reference_differences(network) + [
        (limits.name, *ends, Fraction(limits.low))
        for limits, ends in _angle_limits(network, variables)
        if limits.low == limits.high
    ]
    # Parallel branches may say the same, and an equation that stood twice would defeat the proof.
    distinct: dict[tuple[int, int, Fraction], Linear] = {}
    for name, start, end, angle in fixed:
        if (end, start, -angle) not in distinct:
            equation = Linear(name, variables.across(start, end), -angle)
            distinct.setdefault((start, end, angle), equation)
    return list(distinct.values())


def _angle_limits(
    network: Network, variables: PointVariables
) -> list[tuple[LinearLimits, tuple[int, int]]]:
    ends = zip(network.from_bus.tolist(), network.to_bus.tolist(), strict=True)
    limits = zip(network.angle_min.tolist(), network.angle_max.tolist(), strict=True)
    return [
        (LinearLimits(f"branch {row} angle difference", variables.across(*buses), low, high), buses)
        for row, buses, (low, high) in zip(network.branch_row, ends, limits, strict=True)
    ]


def _reference_differences(network: Network) -> list[tuple[str, int, int, Fraction]]:
    """A name, a reference bus, the first one of its island, and the angle between them."""
    if network.reference_angle.size < 2:
        return []
    islands, bus_ids = _islands(network), network.bus_id.tolist()
    firsts: dict[int, tuple[int, Fraction]] = {}
    differences = []
    for number, angle in zip(network.reference_bus_id, exact(network.reference_angle), strict=True):
        if number in bus_ids:
            bus = bus_ids.index(number)
            first, its_angle = firsts.setdefault(islands[bus], (bus, angle))
            if first != bus:
                differences.append((f"bus {number} reference angle", bus, first, angle - its_angle))
            elif angle != its_angle:
                raise Rejected(f"bus {number} has two different reference angles")
    return differences


def _islands(network: Network) -> dict[int, int]:
    """For each bus, the first bus that closed branches join it to."""
    neighbours: list[list[int]] = [[] for _ in range(network.buses)]
    for e in set(range(network.branches)) - set(network.open_branches.tolist()):
        start, end = int(network.from_bus[e]), int(network.to_bus[e])
        neighbours[start].append(end)
        neighbours[end].append(start)
    islands: dict[int, int] = {}
    for first in range(network.buses):
        waiting = [first]
        while waiting:
            if (bus := waiting.pop()) not in islands:
                islands[bus] = first
                waiting += neighbours[bus]
    return islands
