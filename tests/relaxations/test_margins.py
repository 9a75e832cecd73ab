"""For each margin of kernel_tables.py, points that would prove too much without it.

Each example is a grid in which one kind of sum cancels, and nothing else is large.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from dualproxy import _native
from dualproxy.exact.soc import ExactSoc
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.proxies.bank import compiled, planes
from dualproxy.relaxations.soc.certificate import full_dual
from dualproxy.relaxations.soc.kernel import proven_bounds
from dualproxy.relaxations.soc.kernel_tables import Margins, kernel_tables
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.relaxations.soc.variables import VARIANTS

RECT, POLAR = VARIANTS["nu-rect"], VARIANTS["nu-polar"]
COUNT = 24
SIZES = np.random.default_rng(0).uniform(1e3, 1e4, COUNT)
NEARLY_ONE = 1 + 1e-9 * np.random.default_rng(1).normal(size=COUNT)
# Places in a point of the grid below.
PRICE_P, PRICE_Q, ANGLE, TILT = (0, 1), (2, 3), (8, 9), 10

# Two buses that are all but unconnected, and a generator that can do nothing.
IDLE = Network(
    base_mva=100.0,
    bus_id=[1, 2],
    isolated_bus_id=[],
    **dict.fromkeys(("pd", "qd", "gs", "bs"), (0, 0)),
    vmin=[0.9, 0.9],
    vmax=[1.1, 1.1],
    **dict.fromkeys(("gen_bus", "pmin", "pmax", "qmin", "qmax", "cost_quadratic"), (0,)),
    cost_slope=[[0]],
    cost_intercept=[[0]],
    **dict.fromkeys(("from_bus", "r", "charging", "shift"), (0,)),
    to_bus=[1],
    x=[1e12],
    tap=[1],
    rate=[np.inf],
    angle_min=[-np.inf],
    angle_max=[np.inf],
)
DC_LINE = {
    "dc_from_bus": [0],
    "dc_to_bus": [1],
    "dc_pmin": [-3.3],
    "dc_pmax": [3.3],
    "dc_loss_fixed": [0],
    "dc_loss_share": [0.03],
    "dc_qmin": [[0, 0]],
    "dc_qmax": [[0, 0]],
}

# For each margin: the changes to the grid, the duals that are not zero, and the active loads.
EXAMPLES = {
    "flows": ({"x": [0.013]}, dict.fromkeys(PRICE_Q, SIZES), (0, 0)),
    "angles": (
        {"angle_min": [0.5], "angle_max": [0.5 + 1e-9]},
        dict.fromkeys(ANGLE, SIZES),
        (0, 0),
    ),
    "tilts": ({"vmin": [0.001, 0.9], "vmax": [0.01, 1.1]}, {TILT: SIZES}, (0, 0)),
    "shunts": (
        {"gs": [0.3, 0], "bs": [0.7, 0]},
        {PRICE_P[0]: 0.7 * SIZES, PRICE_Q[0]: 0.3 * SIZES * NEARLY_ONE},
        (0, 0),
    ),
    "generators": (
        {"pmin": [3.3], "pmax": [3.3], "cost_slope": [[1234.567]], "cost_quadratic": [1e-9]},
        {PRICE_P[0]: 1234.567 * NEARLY_ONE},
        (0, 0),
    ),
    "dc_lines": (DC_LINE, {PRICE_P[0]: 0.97 * SIZES * NEARLY_ONE, PRICE_P[1]: SIZES}, (0, 0)),
    "summation": ({}, {PRICE_P[0]: SIZES, PRICE_P[1]: SIZES * NEARLY_ONE}, (33.3, -33.3)),
    "underflow": (
        {"vmin": [1e-170] * 2, "vmax": [1e-170] * 2},
        {PRICE_P[0]: 1e-200 * SIZES},
        (-1e-200, 0),
    ),
}


def example(changes, duals, pd):
    relaxation = relax(replace(IDLE, **changes))
    points = np.zeros((COUNT, relaxation.dual_length))
    for place, values in duals.items():
        points[:, place] = values
    pd = np.tile(np.array(pd, float), (COUNT, 1))
    return relaxation, points, Loads(np.arange(COUNT), pd, 0 * pd)


def exact_values(relaxation, variant, points, loads):
    model = ExactSoc(relaxation.network, relaxation.cones)
    return [
        model.bound({"pd": pd, "qd": qd, **full_dual(relaxation, variant, point)._asdict()}, True)
        for point, pd, qd in zip(points, loads.pd, loads.qd, strict=True)
    ]


def are_proven(bounds, exact):
    return all(Fraction(bound) <= value for bound, value in zip(bounds, exact, strict=True))


def check_needed(relaxation, points, loads, variant, lessened):
    exact = exact_values(relaxation, variant, points, loads)
    assert are_proven(proven_bounds(relaxation, variant, points, loads), exact)
    for vectorised in (True, False):
        for margins, holds in ((Margins(), True), (lessened, False)):
            kernel = _native.FusedCompletion(kernel_tables(relaxation, margins), vectorised)
            bounds = kernel.certify(variant, points, (loads.pd, loads.qd), 1)
            assert are_proven(bounds, exact) == holds


@pytest.mark.parametrize("margin", Margins._fields)
def test_the_completion_needs_each_margin(margin):
    check_needed(*example(*EXAMPLES[margin]), RECT, Margins(**{margin: 0}))


@pytest.mark.parametrize("end", [0, 1])
def test_a_branchs_margin_must_count_the_shunts_at_its_ends(end):
    here = np.eye(2)[[end]]
    grid = {"end_gs": 0.3 * here, "end_bs": 0.7 * here}
    duals = {PRICE_P[end]: 0.7 * SIZES, PRICE_Q[end]: 0.3 * SIZES * NEARLY_ONE}
    series_alone = Margins(flows=1 / IDLE.x[0])
    check_needed(*example(grid, duals, (0, 0)), RECT, series_alone)


def test_a_generators_margin_covers_a_fixed_power_factor():
    grid = {"pmin": [3.3], "pmax": [3.3], "qmax": [np.inf], "tied_gen": [0], "tied_ratio": [0.7]}
    grid |= {"cost_slope": [[1234.567]], "cost_quadratic": [1e-9]}
    duals = {PRICE_Q[0]: 1234.567 / 0.7 * NEARLY_ONE}
    check_needed(*example(grid, duals, (0, 0)), RECT, Margins(generators=0))


def test_a_polar_tilt_must_magnify_its_cones_margin():
    grid = {"x": [0.7], "angle_min": [-0.5], "angle_max": [0.2]}
    # The angle duals cancel the prices in the row of wr.
    prices = -0.7 * (np.tan(0.5) + np.tan(0.2)) * SIZES * NEARLY_ONE
    duals = {PRICE_Q[0]: 0.1 * prices, PRICE_Q[1]: 0.9 * prices}
    duals |= dict.fromkeys(ANGLE, SIZES) | {TILT: 1e6}
    unmagnified = Margins(flows=1 / (1 + 1e6), angles=1 / (1 + 1e6))
    check_needed(*example(grid, duals, (0, 0)), POLAR, unmagnified)


@pytest.mark.parametrize("margin", ["rounding", "narrowing"])
def test_a_plane_needs_each_margin(margin, monkeypatch):
    relaxation, points, loads = example(*EXAMPLES["summation"])
    loads = Loads(loads.instance, loads.pd * SIZES[:, None], loads.qd)
    if margin == "narrowing":
        monkeypatch.setattr(planes, "_SKETCHED_BUSES", 0)

    def is_proven(prices):
        best = planes.Planes(relaxation, prices).best(loads)
        return are_proven(best.bound, exact_values(relaxation, RECT, prices[best.chosen], loads))

    assert is_proven(points)
    monkeypatch.setattr(compiled, "_MARGINS", compiled.PlaneMargins(**{margin: 0}))
    assert not is_proven(points)


def test_a_plane_needs_its_margin_for_underflow(monkeypatch):
    relaxation, points, loads = example(*EXAMPLES["underflow"])

    def bounds():
        plane = planes.Planes(relaxation, points[:1])
        # A relaxation may prove a constant of exactly 0, which then has no margin to spare.
        plane.constants[:] = 0
        return plane.best(loads).bound

    exact = [Fraction(points[0, 0]) * Fraction(loads.pd[0, 0]) / 100] * COUNT
    assert are_proven(bounds(), exact)
    monkeypatch.setattr(compiled, "_MARGINS", compiled.PlaneMargins(underflow=0))
    assert not are_proven(bounds(), exact)
