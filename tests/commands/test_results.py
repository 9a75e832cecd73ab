import inspect
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dualproxy

NETWORK = dualproxy.read_case("ieee14")
LOADS = NETWORK.pd * np.array([[1.0], [0.9], [5.0]]), NETWORK.qd * np.ones((3, 1))


@pytest.fixture(scope="module")
def results(bank14, tmp_path_factory):
    proof = tmp_path_factory.mktemp("results") / "proof.parquet"
    found = dualproxy.dispatch(NETWORK, LOADS, prices=True)
    return {
        "dispatch": found,
        "certify": dualproxy.certify(NETWORK, found, proxy=bank14, certificates=proof),
        "solve": dualproxy.solve(NETWORK, LOADS),
        "bound": dualproxy.bound(bank14, LOADS),
        "verify": dualproxy.verify(NETWORK, proof),
    }


LENGTHS = {"dispatch": 12, "certify": 8, "solve": 5, "bound": 7, "verify": 5}


@pytest.mark.parametrize("command", LENGTHS)
def test_a_result_unpacks_as_released_and_is_also_a_table(results, command, tmp_path):
    result = results[command]
    assert len(result) == LENGTHS[command]
    public = getattr(dualproxy, type(result).__name__)
    assert inspect.signature(getattr(dualproxy, command)).return_annotation == public.__name__
    assert repr(result).startswith(f"<{public.__name__}: 3 rows; ")
    assert len(repr(result)) < 220

    result.save(tmp_path / "table.parquet")
    frame = result.to_pandas()
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "table.parquet"), frame)
    for copy in (pickle.loads(pickle.dumps(result)), result._replace(instance=result.instance)):
        pd.testing.assert_frame_equal(copy.to_pandas(), frame)
    with pytest.raises(dualproxy.InputError, match="must end in"):
        result.save(tmp_path / "table.xlsx")


def test_the_package_lists_its_names_and_its_objects_print_briefly(bank14):
    assert set(dualproxy.__all__) <= set(dir(dualproxy))
    assert all(getattr(dualproxy, name) for name in dualproxy.__all__)
    assert repr(NETWORK) == "<Network: 14 buses, 5 generators, 20 branches; 259.0 MW of load>"
    assert (
        repr(dualproxy.load_proxy(bank14)) == "<Proxy: bank, soc relaxation, 24 solves, 14 buses>"
    )


def test_prices_come_last_and_do_not_keep_the_table_from_being_certified(cli, results, bank14):
    found = results["dispatch"]
    assert found.lmp[0, 0] == pytest.approx(NETWORK.cost_slope[0, 0] / NETWORK.base_mva)
    assert np.isnan(found.lmp[2]).all()
    code, out, _ = cli("dispatch", "ieee14", "--prices", "-o", "d.csv")
    assert (code, out) == (0, "Solved 1 of 1 instance.\n")
    assert list(pd.read_csv("d.csv"))[-14:] == [f"lmp_{bus}" for bus in NETWORK.bus_id]
    code, out, error = cli("certify", "ieee14", "d.csv", "--proxy", bank14)
    assert (code, out.split("\n")[1].split()[1]) == (0, "feasible")
    assert "warning" not in error
    assert "Certifying the dispatches of d.csv on " in error


def test_verify_says_whose_loads_the_bounds_are_for(cli):
    Path("loads.csv").write_text("instance,bus,pd,qd\nlow,3,60,19\n")
    cli("solve", "ieee14", "loads.csv", "--certificates", "other.parquet")
    cli("solve", "ieee14", "--certificates", "own.parquet")
    assert (
        "1 of 1 are not the case's own; give --loads" in cli("verify", "ieee14", "other.parquet")[2]
    )
    assert "for the case's own loads" in cli("verify", "ieee14", "own.parquet")[2]
    checked = cli("verify", "ieee14", "other.parquet", "--loads", "loads.csv")
    assert "for the loads that were given" in checked[2]


def test_a_released_proxy_from_before_power_factors_serves_its_case(data):
    folder = data / "format2-dispatchable"
    result = dualproxy.certify(folder / "case.m", proxy=folder / "bank.safetensors")
    assert result.status.tolist() == ["feasible"]
    assert result.bound[0] < result.cost[0]
