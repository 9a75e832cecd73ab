"""Each check and each charge of the exact verifier."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from dualproxy.exact import sdp
from dualproxy.exact.sdp import ExactSdp
from dualproxy.exact.sdp_form import HermitianForm
from dualproxy.exact.vectors import Rejected
from networks import random_network
from sdp_relaxations import sdp_relaxation

PLAIN = random_network(0, linear=True)
BRANCHES = np.ones(PLAIN.branches)
NETWORK = replace(PLAIN, rate=2 * BRANCHES, angle_min=-BRANCHES, angle_max=BRANCHES)
FIRST_BRANCH, FIRST_BUS = np.eye(PLAIN.branches)[0], np.eye(PLAIN.buses)[0]
AT_FIRST_BUS = {"injection_bus": [0], "mu_injection": [1]}


def value(network=NETWORK, **changes):
    """Of the certificate that is zero but for these vectors, without costs."""
    vectors = dict.fromkeys(ExactSdp.FIELDS, 0 * BRANCHES)
    vectors |= {name: [] for name in ExactSdp.FIELDS if "factor" in name or "injection" in name}
    vectors |= dict.fromkeys(("pd", "qd", "lambda_p", "lambda_q"), 0 * FIRST_BUS)
    vectors |= {name: np.array(values, float) for name, values in changes.items()}
    return ExactSdp(network).bound(vectors, with_costs=False)


def factor(*entries):
    names = ("factor_row", "factor_column", "factor_re", "factor_im")
    return dict(zip(names, zip(*entries, strict=True), strict=True))


def test_a_certificate_has_just_the_verifiers_fields():
    relaxation = sdp_relaxation(NETWORK, tight=False)
    assert set(relaxation.certificate(np.ones(relaxation.dual_length))) == set(ExactSdp.FIELDS)
    assert value() == 0


@pytest.mark.parametrize("name", [*ExactSdp.FIELDS, "pd", "qd"])
def test_a_vector_of_another_length_is_rejected(name):
    with pytest.raises(Rejected, match="finite numbers"):
        value(**{name: np.zeros(99)})


def test_a_number_that_is_not_finite_is_rejected():
    with pytest.raises(Rejected, match="factor_im is not 1 finite"):
        value(**factor((0, 0, 1, np.nan)))


@pytest.mark.parametrize("name", [name for name in ExactSdp.FIELDS if name.startswith("mu")])
def test_a_negative_multiplier_of_an_inequality_is_rejected(name):
    negative = {name: [-1] if name == "mu_injection" else -FIRST_BRANCH}
    with pytest.raises(Rejected, match=f"{name} has a negative"):
        value(**AT_FIRST_BUS | negative)


@pytest.mark.parametrize("bus", [-1, 0.5, PLAIN.buses])
def test_an_index_that_is_no_bus_is_rejected(bus):
    for vectors in (factor((bus, 0, 1, 0)), {"injection_bus": [bus], "mu_injection": [1]}):
        with pytest.raises(Rejected, match="not the position of a bus"):
            value(**vectors)


@pytest.mark.parametrize(
    ("changes", "vectors", "reason"),
    [
        ({"rate": np.inf * BRANCHES}, {"nu_pf": FIRST_BRANCH}, "rating that does not exist"),
        ({"rate": np.inf * BRANCHES}, {"nu_qt": FIRST_BRANCH}, "rating that does not exist"),
        ({"rate": np.inf * BRANCHES}, {"mu_current_t": FIRST_BRANCH}, "rating that does not exist"),
        ({"angle_min": -2.5 * BRANCHES}, {"mu_angle_max": FIRST_BRANCH}, "no row"),
        ({"angle_min": -2 * BRANCHES}, {"mu_angle_min": FIRST_BRANCH}, "no row"),
        ({"vmin": 0 * FIRST_BUS}, {"mu_current_f": FIRST_BRANCH}, "voltage may be 0"),
        ({"vmin": 0 * FIRST_BUS}, AT_FIRST_BUS, "voltage may be 0"),
        ({"pmax": PLAIN.pmax + np.inf}, AT_FIRST_BUS, "no limit on its power"),
        ({"qmin": PLAIN.qmin - np.inf}, AT_FIRST_BUS, "no limit on its power"),
        ({"pmax": PLAIN.pmax + np.inf}, {"lambda_p": FIRST_BUS}, "earn without limit"),
    ],
)
def test_a_dual_for_a_row_that_does_not_exist_is_rejected(changes, vectors, reason):
    assert value(**vectors) < 0
    with pytest.raises(Rejected, match=reason):
        value(replace(NETWORK, **changes), **vectors)


def test_a_dual_for_the_current_at_a_dc_line_is_rejected():
    network = random_network(0, linear=True, dc_lines=1)
    for bus in network.dc_ends[0]:
        with pytest.raises(Rejected, match="DC line"):
            value(network, injection_bus=[bus], mu_injection=[1])


def test_all_of_a_factor_that_fits_nothing_is_charged():
    first, second = map(Fraction, NETWORK.vmax[:2])
    for re, im in ((3, 0), (-3, 0), (0, 3)):
        assert value(**factor((0, 7, 1, 0), (1, 7, re, im))) == -((first + 3 * second) ** 2)
    assert value(**factor((0, 7, 1, 0), (0, 7, 2, 0))) == -9 * first**2
    assert value(**factor((0, 7, 1, 0), (1, 8, 1, 0))) == -(first**2) - second**2


def test_a_limit_on_injected_current_is_that_of_the_certificates_own_load():
    limits = {"pmin": [-1, 0, 0, 0], "pmax": [1, 2, 0, 0], "qmin": [0] * 4, "qmax": [0] * 4}
    network = replace(NETWORK, base_mva=100.0, vmin=FIRST_BUS / 2, **limits)
    # At these sizes the lowest voltage is the worst, and there the limit is four times the power's.
    first, *others = (
        value(network, pd=pd * FIRST_BUS, qd=qd * FIRST_BUS, **AT_FIRST_BUS)
        for pd, qd in ((0, 0), (500, 0), (-500, 0), (0, 200))
    )
    assert [first - other for other in others] == [4 * (36 - 9), 4 * (64 - 9), 4 * 4]


@pytest.mark.parametrize("prices", [(0, 0), (9, 0), (-9, 3), (2, -7), (-1, 20)])
@pytest.mark.parametrize("rows", [1, 2])
def test_a_secant_gives_just_the_least_of_a_buss_own_terms(prices, rows):
    """They are concave, so that is at a corner. A wrong slope or a skipped `w` would claim more."""
    limits = {"pmin": [-1, 0, 0, 0], "pmax": [1, 2, 0, 0], "qmin": [-2, 0, 0, 0], "qmax": [0] * 4}
    network = replace(NETWORK, base_mva=100.0, vmin=FIRST_BUS / 2, **limits)
    unlimited = np.inf * BRANCHES
    opened = {"rate": unlimited, "angle_min": -unlimited, "angle_max": unlimited}
    shunts = {"gs": 0 * FIRST_BUS, "bs": 0 * FIRST_BUS}
    network = replace(network, open_branches=range(PLAIN.branches), **opened, **shunts)
    # A factor that fits nothing makes the highest voltage the worst at some of these prices.
    vectors = {"injection_bus": [0] * rows, "mu_injection": [2 / rows] * rows}
    vectors |= {"pd": 50 * FIRST_BUS, "qd": -25 * FIRST_BUS, **factor((0, 0, 8, 0))}
    vectors |= {"lambda_p": prices[0] * FIRST_BUS, "lambda_q": prices[1] * FIRST_BUS}
    corners = product((-1.5, 2.5), (-1.75, 0.25), (0.25, network.vmax[0] ** 2))
    least = min(-np.dot(prices, (p, q)) - 2 * (p**2 + q**2) / w - 64 * w for p, q, w in corners)
    assert value(network, **vectors) == pytest.approx(least, rel=1e-12)


def test_a_current_that_carries_no_power_is_not_limited_where_the_voltage_may_be_0():
    idle = dict.fromkeys(("pmin", "pmax", "qmin", "qmax"), np.zeros(4))
    network = replace(NETWORK, vmin=0 * FIRST_BUS, rate=0 * BRANCHES, **idle)
    for vectors in (AT_FIRST_BUS, {"mu_current_f": FIRST_BRANCH}):
        with pytest.raises(Rejected, match="voltage may be 0"):
            value(network, **vectors)


def test_a_thermal_dual_is_charged_no_less_than_its_irrational_norm():
    dual = {"nu_pf": FIRST_BRANCH, "nu_qf": FIRST_BRANCH}
    norm = value(replace(NETWORK, rate=BRANCHES), **dual) - value(**dual)
    assert 2 < norm**2 < 2 + Fraction(1, 2**250)


def test_the_error_of_irrational_coefficients_is_charged(monkeypatch):
    nearly_exact = value(lambda_p=FIRST_BUS)
    monkeypatch.setattr(sdp, "coefficient_error", lambda _: Fraction(1, 100))
    assert value(lambda_p=FIRST_BUS) < nearly_exact - Fraction(1, 100)


@pytest.mark.parametrize(
    "add",
    [
        lambda form, current: form.add_power(0, current, Fraction(2), Fraction(-3)),
        lambda form, current: form.add_squared(current, Fraction(5)),
    ],
)
def test_a_form_allows_for_the_error_of_its_currents(add):
    error, voltage = Fraction(1, 100), Fraction(3, 2)
    meant, given = HermitianForm([voltage], Fraction(0)), HermitianForm([voltage], error)
    add(meant, [(0, 4 + error, 4 + error)])
    add(given, [(0, Fraction(4), Fraction(4))])
    assert 0 < abs(meant.diagonal[0] - given.diagonal[0]) * voltage**2 <= given.inexact
