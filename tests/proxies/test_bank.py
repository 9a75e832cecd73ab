import numpy as np
import pytest

import dualproxy
from dualproxy.grid.sampler import Sampler
from dualproxy.solvers.embedded import EmbeddedSolver
from networks import random_network

pytestmark = pytest.mark.slow

NETWORK = dualproxy.read_case("ieee14")


@pytest.fixture(scope="module")
def high_loads():
    loads = Sampler("high", lower=1.05, upper=1.25).sample(NETWORK, range(120))
    return loads, dualproxy.solve(NETWORK, loads)


def test_bounds_are_tight_and_infeasibility_is_proved_where_it_holds(bank14, high_loads):
    loads, truth = high_loads
    result, feasible = dualproxy.bound(bank14, loads), truth.status == "optimal"
    gaps = 1 - result.bound[feasible] / truth.objective[feasible]
    assert 0 <= gaps.min() <= gaps.max() < 0.02
    assert (~feasible).sum() > 20
    assert (result.status[~feasible] == "infeasible").mean() > 0.9


def test_blending_and_more_solves_only_tighten(high_loads):
    loads, truth = high_loads
    plain, blended = (dualproxy.fit(NETWORK, solves=16, blend=blend) for blend in (0, 6))
    assert (plain.first(8).bound(loads) <= plain.bound(loads)).all()
    assert (plain.bound(loads) <= blended.bound(loads)).all()
    assert (plain.bound(loads) < blended.bound(loads)).any()
    assert not (blended.bound(loads) > truth.objective).any()


@pytest.mark.filterwarnings("ignore:.*times the nominal load")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["bank", "nu-polar"])
def test_no_bound_is_above_the_optimum_on_random_networks(method, seed):
    network = random_network(seed)
    settings = {"solves": 8, "blend": 2} if method == "bank" else {"steps": 10, "start_loads": 1}
    proxy = dualproxy.fit(network, method=method, **settings)
    loads = Sampler("wide", lower=0, upper=6, sigma=0.5).sample(network, range(20))
    truth, bounds = dualproxy.solve(network, loads, cones="pair"), proxy.bound(loads)
    feasible = truth.status == "optimal"
    assert feasible.any()
    assert (bounds[feasible] <= truth.objective[feasible]).all()

    scales = np.array([[0], [1e-300], [1e9], [-1e9], [1e40], [1e305], [-1e305]])
    assert not np.isnan(
        dualproxy.bound(proxy, (scales * network.pd, scales * network.qd)).bound
    ).any()


def test_a_history_is_learnt_from_in_place_of_the_sampler():
    history = Sampler("night", lower=0.3, upper=0.4).sample(NETWORK, range(6))
    own = dualproxy.fit(NETWORK, history)
    assert own.provenance["solves"] == 6
    optima = dualproxy.solve(NETWORK, history).objective
    np.testing.assert_allclose(own.bound(history), optima, rtol=1e-5)


def test_a_history_of_infeasible_loads_still_gives_a_bank():
    bank = dualproxy.fit(NETWORK, (5 * NETWORK.pd, 5 * NETWORK.qd))
    result = dualproxy.bound(bank, ([NETWORK.pd, 5 * NETWORK.pd], [NETWORK.qd, 5 * NETWORK.qd]))
    assert result.status.tolist() == ["bounded", "infeasible"]


def test_an_interrupted_fit_goes_on_to_the_same_bank(tmp_path, monkeypatch, high_loads):
    unbroken = dualproxy.fit(NETWORK, solves=12)
    solve, calls = EmbeddedSolver.solve, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(EmbeddedSolver, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        dualproxy.fit(NETWORK, solves=12, output=tmp_path / "bank")
    assert dualproxy.load_proxy(tmp_path / "bank").provenance["solves"] == 7
    resumed = dualproxy.fit(NETWORK, solves=12, output=tmp_path / "bank")
    assert len(calls) == 13
    assert (resumed.bound(high_loads[0]) == unbroken.bound(high_loads[0])).all()
    assert [path.name for path in tmp_path.iterdir()] == ["bank"]
