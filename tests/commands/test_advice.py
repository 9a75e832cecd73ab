"""What `certify` says besides its table."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import dualproxy

NETWORK = dualproxy.read_case("ieee14")


@pytest.fixture(scope="module")
def optimum():
    return dualproxy.dispatch(NETWORK)


def test_a_solved_case_alone_gets_the_command_that_certifies_its_own_solution(cli, data):
    case = data / "cases/solved_costly.m"
    _, _, error = cli("certify", case, "--relaxation", "soc")
    assert "Certifying the dispatches that Ipopt finds on " in error
    assert f"run `dualproxy certify {case} {case}`" in error
    _, _, error = cli("certify", case, case, "--relaxation", "soc")
    assert f"Certifying the dispatches of {case} on " in error
    assert "warning" not in error


def test_a_name_is_said_to_be_of_its_release_of_pglib(cli, bank14):
    assert "PGLib-OPF v21.07" in cli("certify", "ieee14", "--proxy", bank14)[2]


def test_the_move_of_the_slack_is_shown(cli, optimum, bank14):
    table = optimum.to_pandas().filter(regex="^(instance|pg_|vm_)")
    table.assign(pg_1=99_999.0).to_csv("set-points.csv", index=False)
    _, out, error = cli("certify", "ieee14", "set-points.csv", "--proxy", bank14)
    header, row = map(str.split, out.splitlines())
    assert (header[-2], row[1]) == ("slack_moved", "feasible")
    assert float(row[-1]) == pytest.approx(99_999 - optimum.pg[0, 0])
    assert "moved the slack from its set-point by up to 99800 MW" in error


def test_few_decimals_are_named_as_a_cause(cli, optimum, bank14):
    optimum.to_pandas().round(4).to_csv("rounded.csv", index=False)
    _, out, error = cli("certify", "ieee14", "rounded.csv", "--proxy", bank14)
    assert out.splitlines()[1].split()[1] == "violated"
    assert "have few decimals, which may be why" in error


def test_what_rounding_excused_is_shown(cli, optimum, bank14):
    optimum.to_pandas().drop(columns="status").astype("float32").to_parquet("single.parquet")
    arguments = "single.parquet", "--proxy", bank14, "--tolerance", "1e-7"
    _, out, error = cli("certify", "ieee14", *arguments)
    assert float(out.split()[-1]) > 1e-7
    assert "Rounding excused 1 of the feasible dispatches" in error


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
def test_a_grid_without_costs_has_a_proven_gap_of_zero(relaxation, tmp_path):
    free = replace(NETWORK, cost_slope=0 * NETWORK.cost_slope)
    result = dualproxy.certify(free, relaxation=relaxation, certificates=tmp_path / "c.parquet")
    assert (result.status[0], result.bound[0], result.gap[0]) == ("feasible", 0, 0)
    assert dualproxy.verify(free, tmp_path / "c.parquet").valid.all()


def test_a_grid_that_earns_money_keeps_its_negative_bound():
    earning = replace(NETWORK, cost_slope=-NETWORK.cost_slope)
    result = dualproxy.certify(earning, relaxation="soc")
    assert result.bound[0] <= result.cost[0] < 0


@pytest.mark.slow
def test_an_soc_proxy_is_named_only_where_gaps_are_large(optimum, bank14):
    network = dualproxy.read_case("case5_pjm")
    with pytest.warns(dualproxy.InputWarning, match="dualproxy fit case5_pjm --relaxation sdp"):
        weak = dualproxy.certify("case5_pjm", proxy=dualproxy.fit(network, solves=2))
    assert np.all(weak.gap > 10)
    with warnings.catch_warnings(action="error"):
        dualproxy.certify(NETWORK, optimum, proxy=bank14)
