"""Each margin against rounding, where no other margin can stand in for it."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from dualproxy.exact.sdp import ExactSdp
from dualproxy.exact.sdp_form import HermitianForm
from dualproxy.exact.sources import dc_lines_value
from dualproxy.exact.vectors import exact
from dualproxy.grid.costs import costs_of, free_of_cost
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.interface import DualLayout
from dualproxy.relaxations.sdp import relaxation as relaxation_module
from dualproxy.relaxations.sdp.factor import factorise
from dualproxy.relaxations.sdp.relaxation import from_layout
from dualproxy.relaxations.sdp.rounding import sum_rounded_down
from dualproxy.relaxations.sdp.secants import secant_gains
from dualproxy.relaxations.sdp.sources import source_terms
from exact_values import generators_value
from networks import random_network
from sdp_relaxations import sdp_relaxation

SEEDS = range(20)


def assert_proven(relaxation, point, loads=None):
    loads = loads or Loads.nominal(relaxation.network)
    vectors = {"pd": loads.pd[0], "qd": loads.qd[0], **relaxation.certificate(point)}
    bound = float(relaxation.prove(point[None], loads)[0])
    assert -np.inf < bound <= ExactSdp(relaxation.network).bound(vectors, with_costs=True)


def prices_only(relaxation, prices):
    return np.pad(prices, (0, relaxation.dual_length - len(prices)))


def without_branches(network):
    """With no shunts either, and with impedances so high that they need no margin."""
    unlimited, nothing = np.full(network.branches, np.inf), np.zeros(network.buses)
    limits = {"rate": unlimited, "angle_min": -unlimited, "angle_max": unlimited}
    others = {"x": network.x * 1e20, "charging": network.x * 0, "gs": nothing, "bs": nothing}
    return replace(network, open_branches=np.arange(network.branches), **limits, **others)


@pytest.mark.parametrize("seed", SEEDS)
def test_huge_terms_of_rows_that_cancel(seed):
    network = random_network(seed, linear=True)
    short = {"r": network.r / 1e9, "x": network.x / 1e9, "rate": np.ones(network.branches)}
    relaxation = sdp_relaxation(replace(network, **short), tight=False)
    prices = np.random.default_rng(seed).normal(size=(2, network.buses))
    thermal = [prices[:, network.from_bus], prices[:, network.to_bus]]
    assert_proven(relaxation, prices_only(relaxation, np.concatenate([prices, *thermal], None)))


@pytest.mark.parametrize("seed", range(8))
def test_huge_shunts_at_the_ends_of_branches_that_cancel(seed):
    network, random = random_network(seed, linear=True), np.random.default_rng(seed)
    shunt = random.uniform(1e8, 1e9, (network.branches, 2))
    network = replace(network, end_gs=0.3 * shunt, end_bs=0.7 * shunt)
    relaxation = sdp_relaxation(network, tight=False)
    prices = np.outer([0.7, 0.3], random.normal(size=network.buses))
    assert_proven(relaxation, prices_only(relaxation, prices.ravel()))


def test_a_huge_multiplier_of_a_row_too_small_for_the_verifier():
    network = random_network(0, linear=True)
    nothing = np.zeros(network.branches)
    relaxation = sdp_relaxation(
        replace(network, x=nothing + 1e200, charging=nothing, rate=nothing), False
    )
    point = np.zeros(relaxation.dual_length)
    point[relaxation.rows.groups.thermal] = 1e100
    assert_proven(relaxation, point)


@pytest.mark.parametrize("seed", SEEDS)
def test_huge_loads(seed):
    network = random_network(seed, linear=True)
    relaxation, random = sdp_relaxation(network, tight=False), np.random.default_rng(seed)
    point = prices_only(relaxation, random.normal(size=2 * network.buses))
    assert_proven(relaxation, point, Loads.single(*random.normal(0, 1e15, (2, network.buses))))


def test_a_term_that_underflows():
    assert float(sum_rounded_down(np.array([[-1e-200 * 1e-200]]))[0]) <= -(Fraction(1e-200) ** 2)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_generator_that_just_breaks_even(seed):
    """Its cost and its revenue are huge, and their difference is next to nothing."""
    network, random = (
        without_branches(random_network(seed, linear=True)),
        np.random.default_rng(seed),
    )
    price, output = random.uniform(1, 2, 2) * 1e6
    each, nothing = np.ones(network.generators), np.zeros(network.generators)
    costs = {"cost_slope": price * each[:, None], "cost_intercept": nothing[:, None]}
    limits = {"pmin": output * each, "pmax": output * each, "qmin": nothing, "qmax": nothing}
    relaxation = sdp_relaxation(replace(network, **costs, **limits), tight=False)
    point = prices_only(relaxation, np.full(network.buses, price * (1 + 1e-12)))
    assert_proven(relaxation, point, Loads.single(*np.zeros((2, network.buses))))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("part", ["generation", "reactive power", "transfers"])
def test_the_terms_of_generators_and_dc_lines(seed, part):
    network = random_network(seed, dc_lines=2 * (part == "transfers"))
    prices = np.random.default_rng(seed).normal(0, 3000, (2, network.buses))
    prices[int(part != "reactive power")] = 0
    if part != "generation":
        network = replace(free_of_cost(network), pmin=np.zeros(4), pmax=np.zeros(4))
    costs = sdp_relaxation(network, tight=False).costs
    prices = prices.clip(costs.price_floor, costs.price_ceiling)
    terms, margins = source_terms(network, costs, prices.reshape(1, -1))
    active, reactive = map(exact, prices)
    truth = generators_value(network, active, reactive, with_costs=True)
    truth += dc_lines_value(network, active, reactive)
    assert sum(exact(terms[0])) - sum(exact(margins[0])) <= truth


@pytest.mark.parametrize("seed", SEEDS)
def test_what_rounding_leaves_of_a_factor(seed):
    network, random = random_network(seed), np.random.default_rng(seed)
    pattern, buses = sdp_relaxation(network, tight=False).pattern, np.arange(network.buses)
    coefficients = random.normal(size=(pattern.size, 1))
    coefficients[buses] += 10
    nothing = np.zeros((network.buses, 1))
    factor = factorise(pattern, network.vmax, coefficients, nothing, nothing)

    # `S - diag(remainder) - L L^H`, which is 0 but for rounding.
    form = HermitianForm(exact(network.vmax), Fraction(0))
    rows, columns = np.append(buses, pattern.row), np.append(buses, pattern.column)
    real, imaginary = np.split(coefficients[:, 0], [len(rows)])
    parts = zip(rows, columns, exact(real), exact(np.append(nothing, imaginary)), strict=True)
    for row, column, re, im in parts:
        form.add_power(row, [(column, Fraction(1), Fraction(0))], re, im)
    real, imaginary = (
        np.append(np.sqrt(factor.pivot), factor.real),
        np.append(nothing, factor.imaginary),
    )
    form.subtract_product(rows, columns, exact(real), exact(imaginary))
    left = zip(form.diagonal, exact(factor.remainder[:, 0]), exact(network.vmax), strict=True)
    hidden = form.off_diagonal_reach() + sum(abs(true - told) * v**2 for true, told, v in left)
    assert 0 < hidden <= float(factor.margin[0]) < 1e-11


def test_a_bound_takes_off_the_margin_of_its_factor(monkeypatch):
    relaxation = sdp_relaxation(random_network(0, linear=True), tight=False)
    arguments = np.zeros((1, relaxation.dual_length)), Loads.nominal(relaxation.network)
    before = relaxation.prove(*arguments)
    monkeypatch.setattr(
        relaxation_module, "factorise", lambda *given: factorise(*given)._replace(margin=np.ones(1))
    )
    assert relaxation.prove(*arguments) == pytest.approx(before - 1)


def limited_at_first_bus(network, load=0.0):
    arrays = {"elimination_order": np.arange(network.buses), "injection_bus": np.array([0])}
    loads = np.array([[load], [0]])
    arrays |= {"injection_low": loads.clip(None, 0), "injection_high": loads.clip(0, None)}
    return from_layout(network, DualLayout({"relaxation": "sdp-tight"}, arrays))


def fixed_outputs(seed, outputs):
    network, nothing = random_network(seed, linear=True), np.zeros(4)
    return replace(network, gen_bus=nothing, pmin=outputs, pmax=outputs, qmin=nothing, qmax=nothing)


@pytest.mark.parametrize("seed", SEEDS)
def test_generators_whose_limits_cancel(seed):
    outputs = np.random.default_rng(seed).normal(size=4)
    outputs[3] = 1e-9 - outputs[:3].sum()
    limits = limited_at_first_bus(fixed_outputs(seed, outputs)).limits
    assert float(limits.cap[0]) >= sum(exact(outputs)) ** 2


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("size", [1, -1, 1e-170])
def test_the_limit_at_a_load(seed, size):
    load = size * np.random.default_rng(seed).uniform(1, 100)
    relaxation = limited_at_first_bus(fixed_outputs(seed, np.zeros(4)), load)
    needed = (Fraction(load) / Fraction(relaxation.network.base_mva)) ** 2
    assert float(relaxation.limits.cap[0]) >= needed


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("size", [1, 1e-320])
def test_the_shortfall(seed, size):
    relaxation, random = (
        limited_at_first_bus(fixed_outputs(seed, np.zeros(4))),
        np.random.default_rng(seed),
    )
    loads = Loads.single(*random.normal(size=(2, relaxation.network.buses)))
    points = np.full((1, relaxation.dual_length), size * random.uniform(1, 2))
    excess = relaxation.limits.excess(loads.pd, loads.qd, np.array([0]))
    shortfall = float(relaxation.shortfall(points, loads)[0])
    assert shortfall >= Fraction(points[0, 0]) * Fraction(excess[0, 0])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("huge", ["load", "cost"])
def test_a_secant_whose_terms_cancel(seed, huge):
    """The secant is nearly its cap, or the generator's cost is nearly what it was."""
    random = np.random.default_rng(seed)
    output, pd, slope = random.uniform(1, 2, 3) * ([1, 1e9, 0] if huge == "load" else [1, 1, 1e9])
    network = without_branches(fixed_outputs(seed, np.array([output, 0, 0, 0])))
    costs = {"cost_slope": np.full((4, 1), slope), "cost_intercept": np.zeros((4, 1))}
    network = replace(network, pmax=network.pmax + np.eye(4)[0], **costs)
    loads = Loads.single(np.eye(network.buses)[0] * pd, 0 * network.qd)
    limits = limited_at_first_bus(network).with_secants(loads).limits
    prices, multiplier = np.zeros((1, 2 * network.buses)), random.uniform(1, 2, (1, 1))
    gains = secant_gains(limits, costs_of(network), prices, multiplier, loads)[:, 0, 0]

    load, mu = Fraction(loads.pd[0, 0]) / Fraction(network.base_mva), Fraction(multiplier[0, 0])
    ends, cap = exact([network.pmin[0], network.pmax[0]]), Fraction(limits.cap[0])
    for gain, vm in zip(gains, exact([network.vmin[0], network.vmax[0]]), strict=True):
        least = min(Fraction(slope) * (g - ends[0]) - mu * (g - load) ** 2 / vm**2 for g in ends)
        assert float(gain) <= least + mu * cap / vm**2
