"""A grid without branches goes through every command."""

import pandapower as pp
import pytest

import dualproxy
from dualproxy.grid.costs import typical_price
from dualproxy.proxies.neural.flat import flat_dual
from dualproxy.relaxations.soc.independent import CONCAVE_VARIANT
from dualproxy.relaxations.soc.relaxation import relax

CASE = """function mpc = one_bus
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 30 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 9 -9 1 100 1 99 0; 1 0 0 0 0 1 100 1 10 0];
mpc.branch = [];
mpc.gencost = [2 0 0 2 50 0; 2 0 0 2 20 0];
"""
LOADS = [[30.0], [200.0]], [[0.0], [0.0]]
COST = pytest.approx(10 * 20 + 20 * 50)


@pytest.fixture
def case(tmp_path):
    (path := tmp_path / "one_bus.m").write_text(CASE)
    return path


@pytest.mark.parametrize("relaxation", ["soc", "sdp-tight"])
def test_it_is_certified_and_verified(case, tmp_path, relaxation):
    path = tmp_path / "certificates.parquet"
    result = dualproxy.certify(case, loads=LOADS, relaxation=relaxation, certificates=path)
    assert result.status.tolist() == ["feasible", "infeasible"]
    assert result.cost[0] == COST
    assert 1199.99 < result.bound[0] <= 1200
    assert dualproxy.verify(case, path).valid.tolist() == [True, True]


def test_it_is_solved_dispatched_and_explained(case):
    assert dualproxy.solve(case).bound[0] == COST
    assert dualproxy.dispatch(case).cost[0] == COST
    assert dualproxy.explain(case, LOADS).shed[-1] == pytest.approx(200 - 109, abs=1e-3)


@pytest.mark.slow
def test_its_proxy_dispatches_it_under_every_outage(case):
    proxy = dualproxy.fit(case, LOADS, solves=2, jobs=1)
    found = dualproxy.dispatch(case, LOADS, proxy=proxy, outages="n-1", jobs=1)
    assert found.status[[0, 2, 3]].tolist() == ["feasible", "feasible", "infeasible"]
    assert (found.cost[0], found.cost[2]) == (COST, pytest.approx(30 * 50))


def test_a_neural_proxy_starts_from_its_one_price(case):
    network = dualproxy.read_case(case)
    dual = flat_dual(relax(network, "pair"), CONCAVE_VARIANT)
    assert dual.tolist() == [typical_price(network), 0]


def test_its_set_points_are_judged(case):
    result = dualproxy.certify(case, {"pg": [[20, 10], [20, 10]], "vm": [[1.0], [1.2]]})
    assert result.status.tolist() == ["feasible", "violated"]


def test_it_is_drawn_and_proven_feasible(case, tmp_path):
    result = dualproxy.certify(case, prove_feasible=True, report=(page := tmp_path / "page.html"))
    assert result.upper[0] == COST
    assert "<svg" in page.read_text()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_pandapower_net_of_one_bus_is_read():
    net = pp.create_empty_network()
    pp.create_load(net, bus := pp.create_bus(net, 20), 30)
    pp.create_poly_cost(net, pp.create_ext_grid(net, bus), "ext_grid", 40)
    assert dualproxy.dispatch(net).cost[0] == COST


def test_several_buses_without_a_table_of_branches_look_cut_short(case):
    case.write_text(CASE.replace("1.1 0.9]", "1.1 0.9; 2 1 5 0 0 0 1 1 0 110 1 1.1 0.9]"))
    with pytest.raises(dualproxy.InputError, match=r"mpc\.branch is missing or empty"):
        dualproxy.read_case(case)
