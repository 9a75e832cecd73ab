"""How tight the SDP relaxations are, and what a bank and a stored file rely on."""

import csv
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dualproxy
from dualproxy.errors import InputError
from dualproxy.grid.instances import changed_network
from dualproxy.grid.loads import Loads
from dualproxy.grid.sampler import Sampler
from dualproxy.relaxations.interface import DualLayout
from dualproxy.relaxations.sdp.pattern import chordal_pattern, graph_of
from dualproxy.relaxations.sdp.relaxation import from_layout
from dualproxy.solvers.sdp import conic, interior
from dualproxy.solvers.sdp.conic import ConicSolver
from sdp_relaxations import conic_answer, sdp_relaxation


@cache
def solved(case, tight):
    network = dualproxy.read_case(case)
    relaxation = sdp_relaxation(network, tight)
    return relaxation, conic_answer(relaxation, network.pd, network.qd)


def bounds(relaxation, points, loads=None):
    points = np.atleast_2d(points)
    return relaxation.prove(points, (loads or Loads.nominal(relaxation.network))[[0] * len(points)])


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize("case", ["case5_pjm", "ieee14", "ieee118", "case118_ieee__sad"])
@pytest.mark.slow
def test_gaps_are_those_of_the_reference_or_smaller(case, tight, data):
    with (data / "ac-gaps.csv").open() as table:
        reference = next(row for row in csv.DictReader(table) if row["case"] == case)
    relaxation, outcome = solved(case, tight)
    gap = 100 * (1 - bounds(relaxation, outcome.dual)[0] / float(reference["ac_cost"]))
    expected = float((tight and reference["sdp_tight_gap"]) or reference["sdp_gap"])
    assert outcome.status == "optimal"
    assert -5e-6 < gap < expected + 0.001


@pytest.mark.slow
def test_rows_that_a_solution_breaks_are_bought_with_a_larger_pattern():
    plain, tight = (solved("case118_ieee__sad", tight)[0].pattern for tight in (False, True))
    assert len(tight.row) > len(plain.row)


def test_a_mixture_is_as_good_as_its_parts_and_points_scale():
    network = dualproxy.read_case("case30_ieee")
    sample = Sampler("mixtures", upper=1.0).sample(network, range(4))
    relaxation = sdp_relaxation(network, True, sample)
    posed = ConicSolver(relaxation)
    points = np.array([posed.solve(sample[[row]]).dual for row in range(4)])
    weights = np.random.default_rng(0).dirichlet(np.ones(4), 20)
    mixed = bounds(relaxation, weights @ points, sample)
    assert (mixed >= weights @ bounds(relaxation, points, sample) - 1e-4).all()
    free = relaxation.without_costs
    assert bounds(free, 1e3 * points) == pytest.approx(1e3 * bounds(free, points))


def test_a_carried_point_stays_close_after_most_outages(data):
    relaxation, outcome = solved("ieee118", True)
    network, gaps = relaxation.network, []
    outages = np.genfromtxt(data / "ieee118-branch-outages.csv", delimiter=",", skip_header=1)
    for branch, cost in outages[np.isfinite(outages[:, 1])][::6]:
        changed = relaxation.on(
            changed_network(network, {"branch_out": network.branch_row == branch})
        )
        gaps.append(100 * (1 - bounds(changed, changed.carried(outcome.dual[None]))[0] / cost))
    assert min(gaps) > -5e-6
    assert np.median(gaps) < 0.1


def test_a_point_has_the_same_factor_in_any_batch():
    relaxation, outcome = solved("ieee118", True)
    points = outcome.dual * np.random.default_rng(0).normal(1, 1e-3, (19, len(outcome.dual)))
    together = relaxation._factor(points, relaxation._multipliers(points))
    for row in (0, 7, 18):
        alone = relaxation.certificate(points[row])
        assert np.array_equal(alone["factor_re"][relaxation.network.buses :], together.real[:, row])


def test_the_shortfall_is_zero_unless_a_load_is_beyond_its_row():
    relaxation, outcome = solved("ieee118", True)
    network, limited = relaxation.network, relaxation.injections.bus
    empty = np.setdiff1d(limited[network.pd[limited] == 0], network.gen_bus)[0]
    pd, qd = (np.outer([1, 0.5, 0, 1, 1], load) for load in (network.pd, network.qd))
    pd[3, empty], qd[4, empty] = 10, -10
    loads = Loads(np.arange(5), pd, qd)
    shortfall = relaxation.shortfall(np.tile(outcome.dual, (5, 1)), loads)
    assert (shortfall > 0).tolist() == [False, False, False, True, True]


def test_a_solve_allows_for_a_load_beyond_the_rows():
    relaxation, _ = solved("ieee14", True)
    network = relaxation.network
    heavier = replace(network, pd=network.pd + 2)
    outcome = conic_answer(relaxation, heavier.pd, heavier.qd)
    own = conic_answer(sdp_relaxation(heavier, False), heavier.pd, heavier.qd)
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(own.objective, rel=1e-4)


@pytest.mark.parametrize("penalty", [None, 5e2, 1e6])
def test_too_much_load_gives_a_ray(penalty):
    relaxation, _ = solved("ieee14", False)
    loads = Loads.single(1.6 * relaxation.network.pd, 1.6 * relaxation.network.qd)
    outcome = conic_answer(relaxation, loads.pd[0], loads.qd[0], shedding_penalty=penalty)
    assert outcome.status == "infeasible"
    assert bounds(relaxation.without_costs, outcome.dual, loads) > 0


def test_cheap_shedding_gives_a_steep_plane_just_beyond_the_edge():
    relaxation, nominal = solved("ieee14", False)
    network = relaxation.network
    pd, qd = 1.25 * network.pd, 1.25 * network.qd
    assert conic_answer(relaxation, pd, qd).status == "infeasible"
    outcome = conic_answer(relaxation, pd, qd, shedding_penalty=0.5)
    assert outcome.status == "optimal"
    assert outcome.dual[:14].mean() > nominal.dual[:14].mean()
    assert bounds(relaxation, outcome.dual) < nominal.objective


def test_a_solve_that_is_cut_short_fails_with_a_valid_point(monkeypatch):
    relaxation, whole = solved("ieee14", False)
    network = relaxation.network
    timed_out = ConicSolver(relaxation).solve(Loads.nominal(network), deadline=0)
    monkeypatch.setattr(
        conic, "TUNINGS", [each._replace(iterations=5) for each in interior.TUNINGS]
    )
    stalled = conic_answer(relaxation, network.pd, network.qd)
    assert timed_out.status == stalled.status == "failed"
    assert -np.inf < bounds(relaxation, stalled.dual) < whole.objective


def test_a_panic_in_clarabel_is_a_failed_solve(monkeypatch):
    def panic(*_):
        raise type("PanicException", (BaseException,), {})

    relaxation, _ = solved("ieee14", False)
    monkeypatch.setattr("clarabel.DefaultSolver", panic)
    outcome = conic_answer(relaxation, relaxation.network.pd, relaxation.network.qd)
    assert (outcome.status, outcome.dual) == ("failed", None)


def test_a_solver_survives_pickling():
    relaxation, outcome = solved("ieee14", True)
    posed = pickle.loads(pickle.dumps(ConicSolver(relaxation)))
    again = posed.solve(Loads.nominal(relaxation.network))
    assert np.array_equal(again.dual, outcome.dual)


@pytest.mark.parametrize("tight", [False, True])
def test_a_layout_gives_points_their_meaning_again(tight):
    relaxation, outcome = solved("case118_ieee__sad", tight)
    again = from_layout(relaxation.network, relaxation.layout)
    assert again.layout.options == {"relaxation": "sdp-tight" if tight else "sdp"}
    assert bounds(again, outcome.dual) == bounds(relaxation, outcome.dual)


def test_any_order_and_any_rows_give_the_same_or_a_tighter_bound():
    relaxation, outcome = solved("ieee14", False)
    network, buses = relaxation.network, np.arange(14)
    arrays = {"elimination_order": np.random.default_rng(0).permutation(14), "injection_bus": buses}
    arrays |= {"injection_low": np.zeros((2, 14)), "injection_high": np.ones((2, 14))}
    other = from_layout(network, DualLayout({"relaxation": "sdp-tight"}, arrays))
    point = conic_answer(other, network.pd, network.qd).dual
    assert bounds(other, point) == pytest.approx(outcome.objective, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("elimination_order", lambda order: None),
        ("elimination_order", lambda order: order[1:]),
        ("elimination_order", lambda order: order // 2),
        ("elimination_order", lambda order: order.astype(str)),
        ("injection_bus", lambda bus: bus - 14),
        ("injection_bus", lambda bus: bus + 0.5),
        ("injection_bus", lambda bus: bus * 0),
        ("injection_low", lambda low: low + 1),
        ("injection_low", lambda low: low[0]),
        ("injection_high", lambda high: high + np.nan),
        ("injection_high", lambda high: high + np.inf),
    ],
)
def test_a_damaged_layout_is_refused(name, change):
    relaxation, _ = solved("ieee14", True)
    options, arrays = relaxation.layout
    with pytest.raises(InputError, match=name):
        from_layout(relaxation.network, DualLayout(options, arrays | {name: change(arrays[name])}))


def test_a_grid_with_other_branches_is_refused():
    relaxation, _ = solved("ieee14", False)
    network = relaxation.network
    with pytest.raises(InputError, match="other buses or branches"):
        relaxation.on(replace(network, from_bus=network.to_bus, to_bus=network.from_bus))


def test_a_ring_is_filled_and_a_lone_bus_has_no_entries():
    ring = graph_of(5, np.array([0, 1, 2, 3]), np.array([1, 2, 3, 0]), np.zeros(0, int))
    assert chordal_pattern(ring, np.arange(5)).below == [[1, 3], [2, 3], [3], [], []]
