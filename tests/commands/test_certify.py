from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import dualproxy
from dualproxy.bounding import own_bank
from dualproxy.grid.sampler import Sampler

NETWORK = dualproxy.read_case("ieee14")
COLUMNS = ["instance", "status", "violation", "worst", "cost", "bound", "gap"]
LOADS = "instance,bus,pd,qd\nlow,3,60,19\nnominal,3,94.2,19\ntoo much,3,900,19\n"


@pytest.fixture(scope="module")
def optimal():
    return dualproxy.dispatch(NETWORK, Sampler("certify", upper=1.0).sample(NETWORK, range(5)))


def arrays(points, *names):
    return {name: getattr(points, name).copy() for name in ("pd", "qd", "pg", "vm", *names)}


def test_a_case_alone_shows_how_close_ipopt_is(cli):
    code, out, error = cli("certify", "ieee14")
    header, row = out.splitlines()
    assert (code, header.split(), row.split()[1]) == (0, [*COLUMNS, "cause"], "feasible")
    assert -1e-5 < float(row.split()[-1]) < 1e-3
    assert "a solve of each instance (sdp-tight relaxation)" in error


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_what_dispatch_writes_is_certified_as_it_is(cli, ending):
    Path("loads.csv").write_text(LOADS)
    assert cli("dispatch", "ieee14", "loads.csv", "-o", f"d.{ending}")[0] == 0
    found = (pd.read_csv if ending == "csv" else pd.read_parquet)(f"d.{ending}")
    assert found["status"].tolist() == ["optimal", "optimal", "failed"]
    assert found["cost"][1] == pytest.approx(2178.0804, rel=1e-6)

    files = "-o", "out.csv", "--certificates", "c.parquet", "--report", "page.html"
    assert cli("certify", "ieee14", f"d.{ending}", *files)[0] == 0
    result = pd.read_csv("out.csv")
    assert list(result) == [*COLUMNS, "excused", "cause"]
    assert result["status"].tolist() == ["feasible", "feasible", "infeasible"]
    assert result["gap"].isna().tolist() == [False, False, True]
    assert cli("verify", "ieee14", "c.parquet", "--loads", "loads.csv")[0] == 0
    assert "nominal" in Path("page.html").read_text()


def test_a_violation_is_named_and_gets_no_gap(optimal, bank14):
    whole = arrays(optimal, "qg", "va")
    whole["pg"][1, 1] += 2
    whole["pg"][2] = whole["qg"][2] = whole["vm"][2] = whole["va"][2] = np.nan
    result = dualproxy.certify(NETWORK, whole, proxy=bank14)
    assert result.status.tolist() == ["feasible", "violated", "unsolved", "feasible", "feasible"]
    assert (result.worst[1], result.violation[1]) == (
        "bus 2 active power balance",
        pytest.approx(0.02),
    )
    assert np.isnan(result.gap).tolist() == [False, True, True, False, False]
    assert result.gap[0] == pytest.approx(100 * (1 - result.bound[0] / optimal.cost[0]))
    assert dualproxy.certify(NETWORK, whole, proxy=bank14, tolerance=0.03).status[1] == "feasible"


@pytest.mark.parametrize("names", [(), ("qg", "va")], ids=["set-points", "whole"])
def test_float32_tensors_are_not_violated_by_their_rounding(optimal, bank14, names):
    tensors = {
        name: torch.tensor(values, dtype=torch.float32, requires_grad=True)
        for name, values in arrays(optimal, *names).items()
    }
    result = dualproxy.certify(NETWORK, tensors, proxy=dualproxy.load_proxy(bank14))
    assert (result.status == "feasible").all()
    np.testing.assert_allclose(result.cost, optimal.cost, rtol=1e-5)


def test_repair_moves_only_what_is_violated_and_writes_it_out(optimal, bank14, tmp_path):
    set_points, path = arrays(optimal), tmp_path / "repaired.csv"
    set_points["vm"][1] += 0.02
    set_points["vm"][2] = 0.2
    before = dualproxy.certify(NETWORK, set_points, proxy=bank14)
    assert before.status[1:3].tolist() == ["violated", "violated"]
    assert before.worst[2] == "the power flow does not converge"

    after = dualproxy.certify(NETWORK, set_points, proxy=bank14, repair=True, save_dispatch=path)
    assert (after.status == "feasible").all()
    assert after.repaired.tolist() == [False, True, True, False, False]
    assert (after.cost[~after.repaired] == before.cost[~after.repaired]).all()
    assert 0 < after.gap[1] < 1
    again = dualproxy.certify(NETWORK, path, proxy=bank14)
    assert (again.status == "feasible").all()
    np.testing.assert_allclose(again.cost, after.cost, rtol=1e-12)


def test_a_dispatch_is_checked_and_bounded_on_its_own_grid(optimal):
    outages = pd.DataFrame({"instance": [0], "element": ["branch"], "id": [3]})
    result = dualproxy.certify(NETWORK, optimal, outages=outages, relaxation="soc")
    assert result.status.tolist() == ["violated"] + ["feasible"] * 4
    assert result.bound[0] > optimal.cost[0]
    found = dualproxy.certify(NETWORK, outages=outages)
    assert (found.status[0], found.gap[0]) == ("feasible", pytest.approx(0, abs=1e-2))


def test_many_instances_get_a_bank_and_say_so(cli, monkeypatch):
    monkeypatch.setattr(own_bank, "default_solves", lambda *_: 1)
    Path("loads.csv").write_text(LOADS.replace("900", "80"))
    code, out, _ = cli("certify", "ieee14", "--loads", "loads.csv", "-o", "out.csv")
    assert code == 0
    assert "a bank fitted on 1 of these instances" in out
    assert (pd.read_csv("out.csv")["gap"] < 0.2).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("certify ieee118 --proxy BANK", "made for another network than ieee118"),
        ("certify ieee14 --proxy BANK --relaxation sdp", "has its own relaxation"),
        ("certify ieee14 --tolerance -1", "tolerance"),
        ("certify ieee14 --report page.txt", "must end in .html"),
        ("certify ieee14 missing.csv -o out.csv", "missing.csv: no such file"),
        ("dispatch ieee14 --time-limit 0", "time limit"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_nothing_behind(cli, bank14, arguments, message):
    code, out, error = cli(*(bank14 if word == "BANK" else word for word in arguments.split()))
    assert (code, out, error.count("\n")) == (1, "", 1)
    assert message in error
    assert not list(Path().iterdir())
