"""Ipopt on a few columns of voltages, and the rungs of the ladder behind it."""

import logging
import math
from dataclasses import replace

import numpy as np
import pytest

import dualproxy
from dualproxy.exact.sdp import ExactSdp
from dualproxy.grid.instances import changed_network
from dualproxy.grid.loads import Loads
from dualproxy.grid.sampler import Sampler
from dualproxy.relaxations.sdp.relaxation import plain_sdp
from dualproxy.solvers import memory
from dualproxy.solvers.interface import Forecast
from dualproxy.solvers.sdp.answer import Answer
from dualproxy.solvers.sdp.conic import ConicSolver
from dualproxy.solvers.sdp.low_rank import climb, program
from dualproxy.solvers.sdp.low_rank.solver import LowRankSolver
from dualproxy.solvers.sdp.rounds import Rounds
from local_optima import local_optima, ring
from operating_points import operating_point

IEEE14 = dualproxy.read_case("ieee14")
AC_COST = 2178.0804


@pytest.fixture
def ipopt_first(monkeypatch):
    """As on a larger grid."""
    monkeypatch.setattr(LowRankSolver, "forecast", Forecast())


def without_clarabel(monkeypatch):
    monkeypatch.setattr("dualproxy.solvers.sdp.conic.last_iterate", lambda *_: None)


def solved(network, tight=True):
    *_, last = LowRankSolver(plain_sdp(network), adds_rows=tight).answers(Loads.nominal(network))
    return last


def exact_value(answer):
    network = answer.relaxation.network
    vectors = {"pd": network.pd, "qd": network.qd, **answer.relaxation.certificate(answer.dual)}
    return ExactSdp(network).bound(vectors, with_costs=True)


@pytest.mark.slow
def test_it_proves_what_clarabel_does_and_no_more_than_a_true_cost():
    """With DC lines, every kind of cost and limit, fixed power factors and open branches."""
    stalled = []
    for seed in range(16):
        options = {"open_branches": [seed % 3] * (seed % 5 == 0), "empty_bus": seed % 4 < 2}
        network, point, cost = operating_point(seed, extended=seed >= 6, **options)
        load, relaxation = Loads.nominal(network), plain_sdp(network)
        if seed % 7 != 3:
            relaxation = relaxation.limiting(np.arange(network.buses), load).with_secants(load)
        *_, answer = climb.Climb(relaxation, load, point)
        assert answer.bound <= exact_value(answer) <= cost, seed
        if answer.status == "optimal":
            conic = ConicSolver(relaxation).solve(load)
            assert answer.bound == pytest.approx(conic.bound, rel=2e-4), seed
        else:
            stalled.append(seed)
    # These grids have many limits that leave next to no interior.
    assert len(stalled) <= 2


@pytest.mark.parametrize("seed", [0, 9, 11])
def test_no_bound_passes_the_best_of_many_starts(seed):
    network = ring(seed, extended=seed > 0)
    costs, _ = local_optima(network)
    answer = solved(network)
    assert len(costs) > 1
    assert answer.status == "optimal"
    assert answer.bound <= exact_value(answer) <= costs[0] * (1 + 1e-7)


def test_each_island_has_voltages_of_its_own():
    ends = np.sort(IEEE14.bus_id[[IEEE14.from_bus, IEEE14.to_bus]], axis=0)
    network = changed_network(IEEE14, {"branch_out": (ends.T == [7, 8]).all(axis=1)})
    answer, cost = solved(network), dualproxy.dispatch(network).cost[0]
    assert answer.status == "optimal"
    assert cost * (1 - 1e-4) < answer.bound <= exact_value(answer) <= cost


@pytest.mark.slow
def test_secants_close_most_of_a_gap_that_caps_leave(tmp_path):
    network, cost = dualproxy.read_case("case118_ieee__sad"), 105155.06
    result = dualproxy.solve(network, relaxation="sdp-tight", certificates=tmp_path / "c")
    assert result.status[0] == "optimal"
    assert 0 < 100 * (1 - result.bound[0] / cost) < 0.6
    assert dualproxy.verify(network, tmp_path / "c").valid.all()


@pytest.mark.parametrize("name", ["sdp", "sdp-tight"])
def test_a_solve_needs_no_conic_solver(name, monkeypatch, tmp_path):
    without_clarabel(monkeypatch)
    result = dualproxy.solve(IEEE14, relaxation=name, certificates=tmp_path / "c")
    assert result.status[0] == "optimal"
    assert AC_COST * (1 - 3e-5) < result.bound[0] <= result.objective[0] < AC_COST + 1e-3
    assert dualproxy.verify(IEEE14, tmp_path / "c").valid.all()


def test_clarabel_takes_over_where_ipopt_stalls_and_says_so(ipopt_first, monkeypatch, caplog):
    monkeypatch.setattr(climb, "_STEEP", climb._STEEP._replace(iterations=1))
    monkeypatch.setattr(Rounds, "forecast", Forecast(60))
    stalled = solved(IEEE14)
    assert stalled.status == "failed"
    assert -math.inf < stalled.bound <= exact_value(stalled)
    with caplog.at_level(logging.INFO, "dualproxy"):
        result = dualproxy.solve(IEEE14, relaxation="sdp-tight")
    assert result.status[0] == "optimal"
    assert AC_COST * (1 - 1e-6) < result.bound[0] < AC_COST + 1e-4
    assert "One solver of sdp-tight failed" in caplog.text


def test_ipopt_leaves_clarabel_half_of_a_time_limit(ipopt_first, monkeypatch):
    now = [0.0]

    def never_converges(_solver, _load, deadline):
        now[0] = deadline
        yield Answer(plain_sdp(IEEE14))

    monkeypatch.setattr("dualproxy.clock.now", lambda: now[0])
    monkeypatch.setattr(LowRankSolver, "answers", never_converges)
    assert dualproxy.solve(IEEE14, relaxation="sdp-tight", time_limit=600).status[0] == "optimal"
    assert now == [300]


def test_clarabel_gives_the_ray_of_an_infeasible_load(ipopt_first):
    network = replace(IEEE14, pd=1.3 * IEEE14.pd, qd=1.3 * IEEE14.qd)
    assert solved(network).dual is None
    assert dualproxy.solve(network, relaxation="sdp-tight").status[0] == "infeasible"


def test_the_least_shed_goes_to_clarabel_first(ipopt_first, monkeypatch):
    monkeypatch.setattr(LowRankSolver, "answers", lambda *_: pytest.fail("Ipopt came first"))
    loads = 1.3 * IEEE14.pd, 1.3 * IEEE14.qd
    assert dualproxy.explain(IEEE14, loads, relaxation="sdp-tight").shed[0] > 0


def test_with_no_time_it_claims_nothing():
    network, point, _ = operating_point(0)
    load, relaxation = Loads.nominal(network), plain_sdp(network)
    assert next(LowRankSolver(relaxation).answers(load, deadline=0)).dual is None
    assert next(iter(climb.Climb(relaxation, load, point, deadline=0))).dual is None


def test_without_the_memory_it_leaves_the_grid_to_clarabel(monkeypatch):
    monkeypatch.setattr(LowRankSolver, "forecast", Forecast(0, 2 * memory.free_memory()))
    assert solved(IEEE14).dual is None
    assert dualproxy.solve(IEEE14, relaxation="sdp-tight").status[0] == "optimal"


@pytest.mark.slow
def test_it_adds_a_column_where_two_prove_too_little():
    network = dualproxy.read_case("case162_ieee_dtc")
    first, *_, last = LowRankSolver(plain_sdp(network), True).answers(Loads.nominal(network))
    assert (first.status, last.status) == ("failed", "optimal")
    assert first.bound < 108075.65 * (1 - 0.00075) < last.bound <= exact_value(last)


def test_it_stops_when_its_budget_is_spent(monkeypatch):
    monkeypatch.setattr(program, "_ITERATION_SECONDS", climb._SECONDS / IEEE14.buses / 16)
    answer = solved(IEEE14)
    assert answer.status == "failed"
    assert answer.bound < AC_COST


@pytest.mark.parametrize(("seconds", "status"), [(1, "optimal"), (600, "failed")])
def test_a_nearly_optimal_bound_is_worth_only_a_short_second_solve(
    ipopt_first, monkeypatch, seconds, status
):
    nearly = solved(IEEE14)._replace(status="failed", is_near_optimal=True)
    monkeypatch.setattr(LowRankSolver, "answers", lambda *_: iter([nearly]))
    monkeypatch.setattr(Rounds, "forecast", Forecast(seconds))
    assert dualproxy.solve(IEEE14, relaxation="sdp-tight").status[0] == status


def test_its_duals_fill_a_bank(monkeypatch, tmp_path):
    without_clarabel(monkeypatch)
    loads = Sampler("low rank", upper=1.0).sample(IEEE14, range(6))
    bank = dualproxy.fit(IEEE14, loads, relaxation="sdp-tight", solves=3)
    costs = dualproxy.dispatch(IEEE14, loads).cost
    gaps = dualproxy.bound(bank, loads, costs=costs, certificates=tmp_path / "c").gap
    assert 0 <= gaps.min() <= gaps.max() < 0.05
    assert dualproxy.verify(IEEE14, tmp_path / "c", loads).valid.all()
