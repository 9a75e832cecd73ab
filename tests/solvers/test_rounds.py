"""Small blocks that grow within a budget, on grids that could afford whole cliques."""

import logging
import math
import signal
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest

import dualproxy
from dualproxy.errors import InputError
from dualproxy.exact.sdp import ExactSdp
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.sampler import Sampler
from dualproxy.relaxations.interface import DualLayout
from dualproxy.relaxations.sdp import conic
from dualproxy.relaxations.sdp.blocks import Blocks, small_blocks
from dualproxy.relaxations.sdp.pattern import graph_of, minimum_fill_order
from dualproxy.relaxations.sdp.relaxation import from_layout, plain_sdp
from dualproxy.solvers import memory
from dualproxy.solvers.instances import InstanceSolver, SolverOptions
from dualproxy.solvers.interface import Forecast
from dualproxy.solvers.kinds import KINDS
from dualproxy.solvers.sdp import growth, interior, rounds
from dualproxy.solvers.sdp import small_blocks as small
from dualproxy.solvers.sdp.budget import Budget, budget_for
from dualproxy.solvers.sdp.conic import attempt
from dualproxy.solvers.sdp.effort import Effort
from dualproxy.solvers.sdp.low_rank.solver import LowRankSolver
from dualproxy.solvers.sdp.rounds import Rounds
from operating_points import operating_point
from sdp_relaxations import conic_answer

pytestmark = pytest.mark.slow

SMALL = Budget(whole_cliques=-1, rounds=100, memory=1e9)
NETWORK = dualproxy.read_case("case57_ieee__sad")
NOMINAL = Loads.nominal(NETWORK)


@pytest.fixture(autouse=True)
def as_on_a_large_grid(monkeypatch):
    """Blocks of five would be whole cliques here."""
    monkeypatch.setattr(growth, "_FIRST_SHAPES", [(3, 1)])
    monkeypatch.setattr(rounds, "budget_for", lambda *_: SMALL)
    monkeypatch.setattr(LowRankSolver, "forecast", Forecast(1e6))
    monkeypatch.setattr(LowRankSolver, "answers", lambda *_: iter([]))


def answers(tight, budget=SMALL, network=NETWORK):
    return list(Rounds(plain_sdp(network), tight, budget).answers(Loads.nominal(network)))


@cache
def grown(tight):
    return answers(tight)


def spent(answer):
    return answer.iterations * answer.effort.iteration_seconds


def exact_value(relaxation, dual):
    network = relaxation.network
    vectors = {"pd": network.pd, "qd": network.qd, **relaxation.certificate(dual)}
    return ExactSdp(network).bound(vectors, with_costs=True)


def improvements(name="sdp", **options):
    solver = KINDS[name].solver(plain_sdp(NETWORK, name), SolverOptions(adapts=True, **options))
    return solver.improvements(NOMINAL)


def solved(name="sdp", **options):
    engine = InstanceSolver.named(NETWORK, name, "pair", SolverOptions(**options))
    return engine.solve(Instances.of(NOMINAL), 0)


@pytest.mark.parametrize(("size", "partners"), [(3, 1), (4, 2), (6, 1)])
def test_small_blocks_keep_their_size_and_hold_every_branch_and_star(size, partners):
    network = dualproxy.read_case("ieee118")
    grid = graph_of(network.buses, network.from_bus, network.to_bus, [])
    star = {48, *grid[48]}
    blocks = [set(block) for block in small_blocks(network, np.full(118, size), [48], partners)]
    assert max(len(block) for block in blocks if block != star) == size < len(star)
    assert star in blocks
    for ends in zip(network.from_bus, network.to_bus, strict=True):
        assert any(set(ends) <= block for block in blocks)
    assert not any(first <= second or second <= first for first, second in combinations(blocks, 2))


def test_a_ring_is_filled_with_triangles():
    network = dualproxy.read_case("case5_pjm")
    ring = replace(network, from_bus=np.array([0, 1, 2, 3, 4, 4]), to_bus=[1, 2, 3, 4, 0, 0])
    assert small_blocks(ring, np.full(5, 3)).sizes.tolist() == [3, 3, 3]


@pytest.mark.parametrize("seed", range(3))
def test_the_order_takes_the_bus_that_adds_the_fewest_links(seed):
    start, end = np.random.default_rng(seed).integers(0, 40, (2, 90))
    graph = graph_of(40, start, end, [])
    order, left = minimum_fill_order(graph).tolist(), dict(enumerate(graph))

    def rank(bus):
        return sum(b not in left[a] for a, b in combinations(left[bus], 2)), len(left[bus]), bus

    for bus in order:
        assert bus == min(left, key=rank)
        for other in (around := left.pop(bus)):
            left[other] = (left[other] | around) - {bus, other}
    assert not left


@pytest.mark.parametrize("tight", [False, True])
def test_growth_leads_from_above_the_soc_bound_to_that_of_whole_cliques(tight):
    first, *_, last = grown(tight)
    whole = answers(tight, budget_for(57, tight))[-1]
    soc = dualproxy.solve(NETWORK, cones="pair").bound[0]
    assert whole.relaxation.small_blocks is None
    assert first.relaxation.blocks.sizes.max() == 3
    assert soc < first.bound < whole.bound * (1 - 2e-4)
    assert last.bound == pytest.approx(whole.bound, rel=5e-5)
    assert {answer.status for answer in grown(tight)} == {"optimal"}
    rows = [len(answer.relaxation.injections.bus) for answer in (first, last)]
    assert 0 < rows[0] < rows[1] if tight else rows == [0, 0]


def test_rounds_stop_within_their_budget_and_repeat():
    first, second, *_ = grown(False)
    enough = spent(first) + 1.1 * second.effort.seconds
    assert [answer.bound for answer in answers(False, SMALL._replace(rounds=enough))][:2] == [
        first.bound,
        second.bound,
    ]
    for budget in (SMALL._replace(rounds=0), SMALL._replace(memory=first.effort.memory)):
        assert [answer.bound for answer in answers(False, budget)] == [first.bound]


def test_a_tight_budget_starts_with_smaller_blocks(monkeypatch):
    monkeypatch.setattr(growth, "_FIRST_SHAPES", [(5, 2), (3, 1)])
    for seconds, size in ((100, 5), (0, 3)):
        first = next(
            Rounds(plain_sdp(NETWORK), False, SMALL._replace(rounds=seconds)).answers(NOMINAL)
        )
        assert first.relaxation.blocks.sizes.max() == size


def test_a_factor_that_turns_out_too_large_is_not_solved():
    first = grown(False)[0]
    form = conic.ConicForm(first.relaxation)
    assert Effort.of(first.relaxation.blocks).memory < first.effort.memory
    most = first.effort._replace(memory=first.effort.memory - 1)
    with pytest.raises(interior.TooMuchEffort):
        attempt(form, NOMINAL, interior.TUNINGS[0], most=most)


@pytest.mark.parametrize("seed", range(12))
def test_every_round_stays_below_a_true_cost(seed):
    open_branches = [seed % 3] * (seed % 5 == 0)
    network, _, cost = operating_point(
        seed, open_branches=open_branches, empty_bus=seed % 4 < 2, extended=seed % 3 == 0
    )
    for answer in answers(seed % 2 == 0, network=network):
        # For so small a cost, Clarabel takes the gap that is enough as an absolute one.
        assert answer.is_near_optimal
        assert answer.bound <= exact_value(answer.relaxation, answer.dual) <= cost


@pytest.mark.parametrize("seed", range(12))
def test_any_blocks_stay_below_a_true_cost(seed):
    """They need not hold every branch, nor lie within the proof's pattern."""
    network, _, cost = operating_point(seed)
    random = np.random.default_rng(seed)
    blocks = [random.permutation(network.buses)[:size] for size in random.integers(2, 5, 8)]
    relaxation = replace(plain_sdp(network), small_blocks=Blocks.of(blocks))
    dual = conic_answer(relaxation, network.pd, network.qd).dual
    bound = relaxation.prove(dual[None], Loads.nominal(network))[0]
    assert -math.inf < bound <= exact_value(relaxation, dual) <= cost


def test_each_better_bound_is_handed_on_with_its_proof():
    seen = list(improvements("sdp-tight"))
    bounds = [each.bound for each in seen]
    assert len(set(bounds)) > 1
    assert bounds == sorted(bounds)
    assert all(each.bound <= exact_value(each.relaxation, each.outcome.dual) for each in seen)


def test_a_round_that_breaks_down_is_tried_again_and_loses_nothing(monkeypatch):
    tunings = []

    def breaks_after_one(program, tuning, *others):
        tunings.append(tuning)
        return interior.last_iterate(program, tuning, *others) if len(tunings) == 1 else None

    first = grown(False)[0]
    monkeypatch.setattr("dualproxy.solvers.sdp.conic.last_iterate", breaks_after_one)
    result = solved()
    assert (result.outcome.status, result.bound) == ("optimal", first.bound)
    assert [tuning[:3] for tuning in tunings[1:]] == [tuning[:3] for tuning in interior.TUNINGS]


def test_the_time_limit_keeps_the_best_bound_so_far(monkeypatch):
    first, clock = grown(False)[0], [0.0]
    monkeypatch.setattr("dualproxy.clock.now", lambda: clock[0])
    for each in improvements(time_limit=1e3):
        clock[0] = 1e4
        assert each.bound == first.bound
    assert clock[0]


def test_a_solve_with_no_time_ends_at_the_soc_bound_and_warns_once():
    engine = InstanceSolver.named(NETWORK, "sdp", "pair", SolverOptions(time_limit=1e-9))
    with pytest.warns(UserWarning, match="comes from the SOC relaxation") as caught:
        bounds = [engine.solve(Instances.of(NOMINAL), 0).bound for _ in range(2)]
    assert len(caught) == 1
    assert dualproxy.solve(NETWORK, cones="pair").bound[0] <= min(bounds) < grown(False)[0].bound


def test_too_little_memory_is_an_error_at_first_and_a_warning_later(monkeypatch):
    first = grown(False)[0]
    monkeypatch.setattr(memory, "NEGLIGIBLE", 0)
    monkeypatch.setattr(memory, "free_memory", lambda: 1e3)
    with pytest.raises(dualproxy.SolverError, match=r"needs about .* GB of memory, and only"):
        solved()
    amounts = iter([1e9])
    monkeypatch.setattr(memory, "free_memory", lambda: next(amounts, 1e3))
    with pytest.warns(UserWarning, match="could have been tighter"):
        assert solved().bound == first.bound


def test_a_long_solve_is_announced_once(monkeypatch, caplog):
    monkeypatch.setattr(small, "_MOST_ROUNDS", 1)
    with caplog.at_level(logging.INFO, "dualproxy"):
        dualproxy.solve(NETWORK, ([NETWORK.pd] * 2, [NETWORK.qd] * 2), relaxation="sdp")
    assert caplog.text.count("may take about 2 minutes and 0.1 GB") == 1


def test_ctrl_c_ends_a_solve_at_its_next_iteration(monkeypatch):
    updates = []
    monkeypatch.setattr(interior, "_WATCHED", 0)
    monkeypatch.setattr(
        interior.tqdm, "update", lambda *_: updates.append(1) or signal.raise_signal(signal.SIGUSR1)
    )
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solved()
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert len(updates) == 1


def test_too_much_load_is_proved_infeasible_in_one_round():
    (answer,) = answers(True, network=replace(NETWORK, pd=3 * NETWORK.pd))
    assert (answer.status, answer.bound) == ("infeasible", math.inf)


@pytest.mark.parametrize("name", ["sdp", "sdp-tight"])
def test_a_bank_keeps_its_blocks_and_its_certificates_hold(name, tmp_path):
    loads = Sampler("small blocks", upper=1.0).sample(NETWORK, range(6))
    bank = dualproxy.fit(NETWORK, loads, relaxation=name, solves=3, output=tmp_path / "bank")
    stored = dualproxy.load_proxy(tmp_path / "bank")
    assert stored.label == f"{name} bank"
    assert list(stored.relaxation.small_blocks) == list(bank.relaxation.small_blocks)
    bounds = dualproxy.bound(stored, loads, certificates=tmp_path / "proofs").bound
    assert np.isfinite(bounds).any()
    assert dualproxy.verify(NETWORK, tmp_path / "proofs", loads).valid.all()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("block_size", lambda size: None),
        ("block_size", lambda size: size[1:]),
        ("block_size", lambda size: size + 0.0),
        ("block_size", lambda size: np.ones(size.sum(), int)),
        ("block_bus", lambda bus: bus - 1),
        ("block_bus", lambda bus: bus + 1),
        ("block_bus", lambda bus: bus // 8),
    ],
)
def test_damaged_blocks_are_refused(name, change):
    options, arrays = grown(False)[0].relaxation.layout
    with pytest.raises(InputError, match=name):
        from_layout(NETWORK, DualLayout(options, arrays | {name: change(arrays[name])}))


def test_an_error_at_one_bus_is_mended_near_it():
    answer = grown(False)[0]
    local, rows = answer.relaxation, len(answer.relaxation.rows)
    everywhere_only, gains = replace(local, small_blocks=None), []
    for bus in local.pattern.order[:12]:
        multipliers, shift = answer.dual[:rows], answer.dual[rows : rows + 57].copy()
        shift[bus] -= multipliers[:57].mean()
        duals = np.array([each.settled(multipliers, shift) for each in (everywhere_only, local)])
        before, after = local.prove(duals, NOMINAL[[0, 0]])
        assert before <= after <= exact_value(local, duals[1])
        gains.append(after - before)
    assert max(gains) > 1


def test_an_error_in_the_price_at_a_very_short_branch_costs_little(monkeypatch):
    def shortened(values, to):
        return np.append(to, values[1:])

    network = dualproxy.read_case("case14_ieee")
    # Reactive power is free at both ends of the first branch, which may absorb any amount of it.
    network = replace(
        network,
        r=shortened(network.r, 0),
        x=shortened(network.x, 1e-4),
        rate=shortened(network.rate, np.inf),
        qmin=network.qmin - 10,
        qmax=network.qmax + 10,
    )

    def lost_share():
        answer = answers(False, SMALL._replace(rounds=0), network)[0]
        relaxation, rows = answer.relaxation, len(answer.relaxation.rows)
        multipliers, shift = answer.dual[:rows].copy(), answer.dual[rows : rows + 14]
        multipliers[14:16] -= 1e-4 * multipliers[0]
        dual = relaxation.settled(multipliers, shift)
        return 1 - relaxation.prove(dual[None], Loads.nominal(network))[0] / answer.bound

    with_room = lost_share()
    monkeypatch.setattr(conic, "_REWARD", 0)
    assert with_room < 1e-3 < 1e-2 < lost_share()
