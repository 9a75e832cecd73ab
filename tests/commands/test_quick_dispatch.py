"""`dispatch --proxy`, and the quick way in `certify`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dualproxy
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.bounding import own_bank
from dualproxy.dispatching import batches, quadratic, quick
from dualproxy.grid.sampler import Sampler

GRID = dualproxy.read_case("ieee14")
LOADS = Sampler("test", upper=1.05).sample(GRID, range(24))


@pytest.fixture
def ipopt_calls(monkeypatch):
    """How many instances each call of Ipopt had."""
    calls, optimise = [], LocalSolver.optimise_with_prices

    def counted(solver, instances, *options):
        calls.append(len(instances))
        return optimise(solver, instances, *options)

    monkeypatch.setattr(LocalSolver, "optimise_with_prices", counted)
    return calls


def test_a_fitted_proxy_needs_no_ipopt_and_proves_each_gap(bank14, ipopt_calls):
    found = dualproxy.dispatch(GRID, LOADS, proxy=bank14)
    assert ipopt_calls == []
    assert (set(found.status), set(found.step)) == ({"feasible"}, {"proxy"})
    optima = dualproxy.dispatch(GRID, LOADS)
    assert found.cost == pytest.approx(optima.cost, rel=1e-4)
    checked = dualproxy.certify(GRID, found, proxy=bank14, tolerance=1e-8)
    assert set(checked.status) == {"feasible"}
    np.testing.assert_array_equal([found.bound, found.gap], [checked.bound, checked.gap])
    assert len(found) == len(optima)
    assert optima.gap is None


def test_a_row_depends_on_neither_its_neighbours_nor_the_cores(bank14):
    proxy = dualproxy.load_proxy(bank14)
    together = dualproxy.dispatch(GRID, LOADS, proxy=proxy, jobs=1)
    backwards = dualproxy.dispatch(GRID, LOADS[::-1], proxy=bank14, jobs=2)
    alone = dualproxy.dispatch(GRID, LOADS[[7]], proxy=bank14)
    for name in ("cost", "pg", "qg", "vm", "va", "bound"):
        np.testing.assert_array_equal(getattr(together, name), getattr(backwards, name)[::-1])
        np.testing.assert_array_equal(getattr(together, name)[7], getattr(alone, name)[0])


def test_the_table_is_a_dispatch_and_loads_with_the_new_columns_last(cli, bank14):
    Path("loads.csv").write_text("instance,bus,pd,qd\nnoon,3,94.2,19\ntoo much,3,900,19\n")
    code, out, error = cli("dispatch", "ieee14", "loads.csv", "--proxy", bank14, "-o", "out.csv")
    table = pd.read_csv("out.csv")
    assert (code, error, list(table)[-3:]) == (0, "", ["bound", "gap", "step"])
    assert table["status"].tolist() == ["feasible", "infeasible"]
    assert "Solved 1 of 2 instances; 1 proved infeasible." in out
    assert "needed: proxy (2)." in out
    for again in (
        ("certify", "ieee14", "out.csv", "--proxy", bank14),
        ("bound", bank14, "out.csv"),
    ):
        code, _, error = cli(*again, "-o", "again.csv")
        assert (code, error) == (0, "")
        assert pd.read_csv("again.csv")["bound"].tolist() == table["bound"].tolist()
    printed = cli("dispatch", "ieee14", "--proxy", bank14)[1]
    assert printed.split()[:6] == ["instance", "status", "cost", "bound", "gap", "step"]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_released_proxy_solves_its_starts_once(data, version, ipopt_calls):
    proxy = dualproxy.load_proxy(data / f"format{version}/bank.safetensors")
    grid = proxy.relaxation.network
    loads = Sampler("test", lower=0.99, upper=1.01, sigma=0.002).sample(grid, range(6))
    for _ in range(2):
        assert set(dualproxy.dispatch(grid, loads, proxy=proxy).step) == {"proxy"}
    assert ipopt_calls == [1]


@pytest.mark.parametrize("fault", ["no point", "a wrong point", "too large a grid"])
def test_ipopt_stands_behind_the_quick_way(bank14, monkeypatch, fault):
    if fault == "no point":
        monkeypatch.setattr(quadratic.QuadraticProgram, "solve", lambda *_: None)
    elif fault == "too large a grid":
        monkeypatch.setattr(batches, "_MOST_CONTROLS", 5)
    else:
        cheapest = quick.QuickDispatcher.cheapest
        spoilt = lambda *given: replace(found := cheapest(*given), pg=found.pg - 1e-5)  # noqa: E731
        monkeypatch.setattr(quick.QuickDispatcher, "cheapest", spoilt)
    found = dualproxy.dispatch(GRID, LOADS[:2], proxy=bank14)
    assert (set(found.status), set(found.step)) == ({"optimal"}, {"ipopt"})
    np.testing.assert_array_equal(found.pg, dualproxy.dispatch(GRID, LOADS[:2]).pg)


def test_an_error_within_a_descent_reaches_the_caller(bank14, monkeypatch):
    monkeypatch.setattr(quadratic.QuadraticProgram, "solve", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        dualproxy.dispatch(GRID, LOADS[:2], proxy=bank14)


@pytest.mark.slow
def test_max_gap_takes_ipopt_and_then_closing_only_where_needed(bank14, ipopt_calls):
    first = dualproxy.dispatch(GRID, LOADS[:6], proxy=bank14)
    limit = np.sort(first.gap)[3] + 1e-9
    found = dualproxy.dispatch(GRID, LOADS[:6], proxy=bank14, max_gap=limit, minutes=1, jobs=1)
    assert found.gap.max() <= limit
    is_left = first.gap <= limit
    np.testing.assert_array_equal(found.step == "proxy", is_left)
    np.testing.assert_array_equal(found.pg[is_left], first.pg[is_left])
    assert set(found.status[~is_left]) == {"optimal"}
    assert any(step.startswith("sdp") for step in found.step)

    ipopt_calls.clear()
    result = dualproxy.certify(GRID, None, LOADS[:6], proxy=bank14, max_gap=5)
    assert (ipopt_calls, result.cost.tolist()) == ([], first.cost.tolist())
    assert "the proxy's starts" in result.dispatch_origin


def test_every_outage_is_dispatched_wherever_ipopt_finds_a_point(bank14):
    rows = [("branch", row) for row in GRID.branch_row] + [("gen", row) for row in GRID.gen_row]
    outages = pd.DataFrame(rows, columns=["element", "id"]).reset_index(names="instance")
    found = dualproxy.dispatch(GRID, outages=outages, proxy=bank14)
    possible = outages[found.status != "infeasible"]
    optima = dualproxy.dispatch(GRID, outages=possible)
    assert found.cost[possible.index] == pytest.approx(optima.cost, rel=5e-4, nan_ok=True)
    assert (found.status == "feasible").sum() >= (optima.status == "optimal").sum() - 1 > 15


def test_the_references_of_the_case_count_and_not_those_of_the_proxy(bank14):
    proxy = dualproxy.load_proxy(bank14)
    free = dualproxy.dispatch(GRID, proxy=proxy)
    angles = np.radians([0, free.va[0, 1] + 0.3])
    held = replace(GRID, reference_bus_id=[1, 2], reference_angle=angles)
    found = dualproxy.dispatch(held, proxy=proxy)
    assert found.va[0, :2] == pytest.approx(np.degrees(angles))
    assert found.status[0] == "feasible"
    assert found.cost == pytest.approx(dualproxy.dispatch(held).cost, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_gap": 1}, "without a proxy takes no max_gap"),
        ({"proxy": True, "prices": True}, "cannot be had with a proxy"),
        ({"proxy": True, "minutes": 1}, "give that too"),
        ({"proxy": True, "time_limit": 0}, "positive"),
    ],
)
def test_options_that_make_no_sense_are_refused(bank14, options, message):
    with pytest.raises(dualproxy.InputError, match=message):
        dualproxy.dispatch(GRID, **options | ({"proxy": bank14} if "proxy" in options else {}))


def test_a_bank_that_certify_fits_for_itself_spares_ipopt_too(ipopt_calls, monkeypatch):
    monkeypatch.setattr(own_bank, "default_solves", lambda *_: 4)
    result = dualproxy.certify(GRID, None, LOADS, relaxation="soc", max_gap=5, jobs=1)
    assert set(result.status) == {"feasible"}
    assert "starts" in result.dispatch_origin
    assert sum(ipopt_calls) == 4  # its starts
