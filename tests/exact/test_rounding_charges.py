"""What the exact checks pay for numbers that are rounded, on grids where nothing else covers it."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from dualproxy.exact import sdp, soc
from dualproxy.exact.branches import coefficient_error, flow_coefficients
from dualproxy.exact.sdp_form import HermitianForm
from dualproxy.exact.upper import system
from dualproxy.exact.vectors import ZERO, total_size
from dualproxy.grid.instances import BRANCH_DATA
from dualproxy.relaxations.soc.relaxation import relax
from two_buses import LINE


def soc_value(network, **duals):
    """Without loads or costs, of a dual that is 0 but for these vectors."""
    lengths = relax(network).lengths | {"pd": 2, "qd": 2}
    zeros = {name: np.zeros(length) for name, length in lengths.items()}
    return soc.ExactSoc(network, "branch").bound(zeros | duals, with_costs=False)


def test_the_error_of_a_sine_grows_with_the_admittance():
    """At this angle near 45°, the series stops just before a term that it only just may drop."""
    order = 92
    angle = float(Fraction(99, 100) * math.factorial(order) / 2**512) ** (1 / order)
    assert abs(angle - math.pi / 4) < 0.05
    cos = sum((-1) ** n * Fraction(angle) ** (2 * n) / math.factorial(2 * n) for n in range(order))
    rows = flow_coefficients(replace(LINE, x=[2.0**-400], tap=[1], shift=[angle]), 0)
    largest = max(abs(c) for row in rows.values() for c in row[1:])
    assert abs(rows["pf"][2] - cos * 2**400) <= coefficient_error(largest)


@pytest.mark.parametrize(
    ("module", "build"),
    [
        (soc, lambda network: soc.ExactSoc(network, "branch")),
        (sdp, sdp.ExactSdp),
        (system, lambda network: system.Equations(network, [ZERO] * 2, [ZERO] * 2)),
    ],
)
def test_the_error_is_that_of_the_largest_coefficient_of_either_sign(module, build, monkeypatch):
    asked = []
    monkeypatch.setattr(module, "coefficient_error", lambda size: asked.append(size) or ZERO)
    build(replace(LINE, end_gs=[[-1000, 0]]))
    assert asked == [1000]


def test_an_inexact_coefficient_is_charged_at_the_highest_voltage():
    value = soc_value(replace(LINE, vmax=[1000, 1]), omega_f=[1])
    assert value < 0
    assert 2 * value**2 >= 1000**4


def test_a_price_is_charged_for_the_inexact_coefficients_of_each_of_its_branches():
    """Each of these resistances takes most from the second bus at opposite voltages."""
    count, low = 150, 2**-10
    many = {name: np.repeat(getattr(LINE, name), count) for name in BRANCH_DATA}
    many |= {"from_bus": [0] * count, "to_bus": [1] * count, "r": [1.5] * count, "x": [0] * count}
    network = replace(LINE, **many, vmin=[0, 0], vmax=[low, 1])
    assert soc_value(network, lambda_p=[0, -1]) <= -count * Fraction(2, 3) * (1 + Fraction(low))


def test_sizes_do_not_cancel():
    assert total_size([Fraction(-1, 2), Fraction(1, 3)]) == Fraction(5, 6)


def test_the_least_at_a_bus_is_rounded_down():
    vectors = {name: np.zeros(length) for name, length in sdp.field_lengths(LINE, 0, 1).items()}
    vectors |= {"pd": [0, 0], "qd": [0, 0], "factor_re": [2.0**-200]}
    assert sdp.ExactSdp(LINE).bound(vectors, with_costs=False) <= -Fraction(1, 2**400)


def test_the_least_at_a_bus_with_a_limit_on_current_is_rounded_down():
    one, third = Fraction(1), Fraction(1, 3)
    least = sdp.ExactSdp(LINE)._least_at_bus(
        1, ZERO, sdp._OverW(third), (one, one), (ZERO, ZERO), with_costs=False
    )
    assert -third - Fraction(1, 2**200) < least < -third


def test_a_form_rounds_its_voltage_limits_up_and_pays_for_rounding_its_currents():
    third, one = Fraction(1, 3), Fraction(1)
    across, own = HermitianForm([third] * 2, ZERO), HermitianForm([one], ZERO)
    across.add_power(0, [(1, one, ZERO)], one, ZERO)
    assert across.off_diagonal_reach() >= third**2
    own.add_power(0, [(0, third, ZERO)], one, ZERO)
    assert 0 < abs(own.diagonal[0] - third) <= own.inexact


def test_a_form_takes_no_weight_that_it_would_have_to_round():
    with pytest.raises(ValueError, match="not the value of a float"):
        HermitianForm([Fraction(1)], ZERO).add_squared([(0, ZERO, ZERO)], Fraction(1, 3))


@pytest.mark.parametrize("weight", [3, -3])
@pytest.mark.parametrize("number", [0, 4, -4, 4j, -4j])
def test_no_error_of_a_current_moves_a_form_by_more_than_it_allows(number, weight):
    """The current is `number * V[0] + 0 * V[1]`, and a third bus has a far lower voltage."""
    error, limits = Fraction(1, 100), [Fraction(2), Fraction(2), Fraction(1, 10)]
    current = [(0, Fraction(number.real), Fraction(number.imag)), (1, ZERO, ZERO)]
    of_power, of_square = HermitianForm(limits, error), HermitianForm(limits, error)
    of_power.add_power(0, current, Fraction(weight), ZERO)
    of_square.add_squared(current, Fraction(weight))

    corners = float(error) * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
    turns = np.exp(0.25j * np.pi * np.arange(8))
    given = 2 * number
    meant = given + 2 * np.array([a + b * turn for a, b, turn in product(corners, corners, turns)])
    assert np.abs(weight * (2 * np.conj(meant - given)).real).max() <= of_power.inexact
    assert np.abs(weight * (np.abs(meant) ** 2 - abs(given) ** 2)).max() <= of_square.inexact
