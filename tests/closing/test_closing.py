import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import dualproxy
from dualproxy.closing import gap, pace, search, steps
from dualproxy.closing.gap import close_gap
from dualproxy.closing.incumbent import Incumbent
from dualproxy.closing.progress import Progress
from dualproxy.closing.proof import CaseDual, ChainProof, Cut, Side
from dualproxy.closing.steps import ClosingSteps
from dualproxy.exact.chain.steps import StepKind
from dualproxy.exact.inequalities import Inequality
from dualproxy.exact.models import exact_model
from dualproxy.exact.sdp import field_lengths
from dualproxy.grid.loads import Loads
from dualproxy.solvers.interface import Forecast
from dualproxy.solvers.sdp import rounds
from dualproxy.solvers.sdp.low_rank.solver import LowRankSolver
from local_optima import local_optima, ring
from operating_points import operating_point


@pytest.fixture
def no_ipopt(monkeypatch):
    """Or a cheaper dispatch would lower the goal, and so keep every bound below the optimum."""
    monkeypatch.setattr(Incumbent, "look_near", lambda *_: None)


@pytest.fixture(params=["conic", "low-rank"])
def each_solver(request, monkeypatch):
    """Makes a search take it, and fails unless one did."""
    is_low_rank, taken = request.param == "low-rank", []
    kind = steps.LowRankSubproblems if is_low_rank else steps.ConicSubproblems
    limit, seconds = kind.limit, steps._seconds
    monkeypatch.setattr(
        steps, "_seconds", lambda a: seconds(a) * (1 if bool(a.foothold) == is_low_rank else 1e9)
    )
    monkeypatch.setattr(kind, "limit", lambda *a: taken.append(limit(*a)) or taken[-1])
    yield
    assert any(result.limit for result in taken)


def reports(network, cost, max_gap=0.01, seconds=600, threads=1, **options):
    options |= {"max_gap": max_gap, "seconds": seconds, "threads": threads}
    return close_gap(network, network.pd, network.qd, cost, **options)


def after(solves, network, cost):
    work = ClosingSteps(network, Loads.nominal(network), cost, 0.01, math.inf, Progress(-math.inf))
    with ThreadPoolExecutor(1) as pool:
        list(islice(work.run(search.Workers(pool, 1)), solves))
    return work.progress


def is_verified(network, progress):
    name, vectors = progress.proof()
    vectors, is_bounded = {**vectors, "pd": network.pd, "qd": network.qd}, progress.bound < math.inf
    value = exact_model(network, name, {}).bound(vectors, with_costs=is_bounded)
    return value >= progress.bound if is_bounded else value > 0


def height(inequality, voltage):
    first, second = voltage[[inequality.first, inequality.second]]
    product = first * second.conj()
    point = abs(first) ** 2, abs(second) ** 2, product.real, product.imag, 1
    return np.dot(inequality.numbers, point)


def assert_holds_at(proof, cost, voltage):
    """The point meets the premises of its own case's dual, and costs no less than that proves."""
    case = None
    for divided, *sides in proof.splits:
        if divided is case:
            case = max(sides, key=lambda side: height(side.inequality, voltage))
    assert all(height(fact.inequality, voltage) > -1e-7 for fact in proof.duals[case].premises)
    assert proof.duals[case].bound <= cost + 1e-7 * abs(cost)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "each_solver"), [(7, "conic"), (9, "conic"), (9, "low-rank")], indirect=["each_solver"]
)
def test_a_poor_dispatch_lifts_no_bound_above_any_local_optimum(
    seed, no_ipopt, each_solver, monkeypatch
):
    monkeypatch.setattr(search, "_STALLED", 1)
    monkeypatch.setattr(search, "_WAVE", 4)
    network = ring(seed, extended=True)
    costs, voltages = local_optima(network)
    assert costs[-1] > 1.1 * costs[0]

    progress = after(60, network, costs[-1])
    assert progress.step == "branching"
    assert len(progress.cases.splits) > 20
    assert progress.bound <= costs[0] * (1 + 1e-7)
    assert is_verified(network, progress)
    for cost, voltage in zip(costs, voltages, strict=True):
        assert_holds_at(progress.cases, cost, voltage)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_no_bound_passes_a_true_point_on_grids_with_every_kind_of_element(
    seed, no_ipopt, each_solver
):
    point = operating_point(seed, open_branches=[0] * (seed == 4), extended=seed % 4 > 1)
    progress = after(15, point.network, point.cost + abs(point.cost))
    assert is_verified(point.network, progress)
    voltage = (point.dispatch.vm * np.exp(1j * np.radians(point.dispatch.va)))[0]
    assert_holds_at(progress.cases, point.cost, voltage)


@pytest.mark.slow
def test_a_poor_dispatch_is_beaten_and_the_better_ones_gap_is_closed():
    network = ring(0)
    costs, _ = local_optima(network)
    *earlier, last = reports(network, costs[-1], threads=2)
    assert last.best_cost == pytest.approx(costs[0])
    assert 0.9999 * last.best_cost <= last.bound <= last.best_cost
    assert dualproxy.certify(network, last.best_point.arrays).status == ["feasible"]
    assert [report.bound for report in earlier] == sorted(report.bound for report in earlier)
    assert all(is_verified(network, report) for report in [*earlier[::3], last] if report.step)


@pytest.mark.slow
def test_a_chain_proves_infeasible_what_the_relaxation_does_not():
    network = dualproxy.read_case("case3_lmbd__api")
    network = replace(network, pd=1.002 * network.pd)
    *earlier, last = reports(network, None)
    assert any(math.isfinite(report.bound) for report in earlier)
    assert (last.bound, last.best_point, last.proof()[0]) == (math.inf, None, "chain")
    assert is_verified(network, last)


@pytest.mark.slow
def test_it_tightens_a_relaxation_with_small_blocks_too(monkeypatch):
    budget_for = rounds.budget_for
    monkeypatch.setattr(rounds, "budget_for", lambda *a: budget_for(*a)._replace(whole_cliques=0))
    monkeypatch.setattr(LowRankSolver, "forecast", Forecast(1e6))
    monkeypatch.setattr(LowRankSolver, "answers", lambda *_: iter([]))
    network = dualproxy.read_case("case5_pjm__api")
    *_, last = reports(network, 76377.42, max_gap=0.001)
    assert (last.step, last.bound > 76376.6) == ("tightening", True)
    assert is_verified(network, last)


@pytest.mark.slow
def test_either_solver_closes_a_gap_by_tightening(each_solver):
    network = dualproxy.read_case("case5_pjm__api")
    *_, last = reports(network, 76377.42, threads=2)
    assert last.step in ("tightening", "branching")
    assert 76369.7 < last.bound < 76377.42
    assert is_verified(network, last)


def test_without_a_dispatch_it_finds_one_and_closes_its_gap():
    network = dualproxy.read_case("case3_lmbd__api")
    *_, last = reports(network, None)
    assert last.best_cost == pytest.approx(11235.68)
    assert 0.9999 * last.best_cost <= last.bound <= last.best_cost
    assert is_verified(network, last)


def test_it_does_no_more_than_the_gap_asks_for():
    network, cost = dualproxy.read_case("case3_lmbd__api"), 11235.69
    assert list(reports(network, cost, bound=11235)) == [Progress(11235)]
    assert Progress(11235).proof() is None
    *_, last = reports(network, cost, max_gap=2)
    assert (last.step, last.best_point) == ("sdp-tight", None)
    assert last.proof()[0] == last.step
    assert is_verified(network, last)


def test_with_no_time_it_claims_nothing():
    assert list(reports(ring(0), 3000, seconds=0)) == [Progress(-math.inf)]


def test_a_long_step_does_not_hold_up_the_reports(monkeypatch):
    monkeypatch.setattr(gap, "_HEARTBEAT", 0.001)
    monkeypatch.setattr(ClosingSteps, "run", lambda *_: (time.sleep(0.5) for _ in "a"))
    assert len(list(reports(ring(0), 3000))) > 2


def test_a_search_that_is_short_of_time_proves_a_nearer_goal_and_goes_on(monkeypatch):
    network, nearer = dualproxy.read_case("case3_lmbd__api"), [11200.0]
    monkeypatch.setattr(pace.GoalPacer, "nearer_goals", lambda *_: nearer)
    seen = list(reports(network, 11235.69))
    assert all(is_verified(network, report) for report in seen if report.step)
    assert nearer[0] in [report.bound for report in seen]
    assert seen[-1].bound > 11234


@pytest.mark.parametrize(("rise", "goals"), [(0, 9), (9, 3), (30, 0)])
def test_nearer_goals_come_late_and_only_if_the_pace_is_too_slow(rise, goals, monkeypatch):
    clock = iter([0, 35, 70])
    monkeypatch.setattr(pace.clock, "now", lambda: next(clock))
    keeper = pace.GoalPacer(deadline=100)
    assert keeper.nearer_goals(0, 90) == []
    nearer = keeper.nearer_goals(rise, 90)
    assert len(nearer) == goals
    assert all(rise < goal < 90 for goal in nearer)


def test_a_certificate_leaves_out_the_steps_that_its_bound_does_not_need():
    vectors = {name: np.zeros(size) for name, size in field_lengths(ring(0), 0, 0).items()}
    proof, case, within = ChainProof({None: CaseDual(vectors, {}, 1)}), None, []
    for number in range(4):
        beyond = Side(Inequality(0, 1, 0, 0, 0, 1, number), number)
        within.append(case := proof.split(case, beyond))
        premises = {beyond: 1, within[0]: 1} if number == 2 else {beyond: 1}
        proof.duals[beyond] = CaseDual(vectors, premises, 3)
    assert proof.certificate()[0] == "sdp-tight"

    proof.duals[case] = CaseDual(
        vectors, {Cut(Inequality(0, 1, 0, 0, 0, 0, 9), (within[2],)): 1}, 2
    )
    name, kept = proof.certificate()
    assert (name, proof.bound, kept["inequality_constant"].tolist()) == ("chain", 2, [0, 2, 9])
    assert kept["step_kind"].tolist() == [
        *[StepKind.SPLIT, StepKind.DUAL] * 2,
        StepKind.CUT,
        StepKind.DUAL,
    ]
