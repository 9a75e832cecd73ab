"""`certify --max-gap`. tests/closing has the method's own tests."""

import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dualproxy

pytestmark = pytest.mark.slow
IEEE14 = dualproxy.read_case("ieee14")


def test_a_gap_is_closed_by_a_chain_that_verify_accepts(tmp_path):
    path = tmp_path / "proof.parquet"
    before = dualproxy.certify("case5_pjm")
    after = dualproxy.certify("case5_pjm", max_gap=0.001, minutes=2, certificates=path)
    assert after.gap[0] <= 0.001 < before.gap[0]
    assert after.bound[0] <= after.cost[0]
    assert after.bound_origin.endswith("at first, and then from the work that `step` names")
    assert after.step[0] in ("tightening", "branching")
    verdicts = dualproxy.verify("case5_pjm", path)
    assert (verdicts.valid[0], verdicts.bound[0]) == (True, after.bound[0])


def test_each_instance_gets_only_the_work_that_it_needs(cli, bank14):
    """Of an optimum, a costly dispatch, a violated one, and none."""
    loads = np.tile(IEEE14.pd, (4, 1)), np.tile(IEEE14.qd, (4, 1))
    optimum = dualproxy.dispatch(IEEE14, loads)
    costly = dualproxy.dispatch(replace(IEEE14, pmin=IEEE14.pmin + np.array([0, 0.3, 0, 0, 0])))
    table = optimum.to_pandas().drop(columns=["status", "cost"])
    point = [name for name in table if name[:3] in ("pg_", "qg_", "vm_", "va_")]
    table.loc[1, point] = costly.to_pandas().loc[0, point]
    table.loc[2, "pg_1"] -= 1
    table.loc[3, point] = np.nan
    table.to_csv("mine.csv", index=False)

    loose = dualproxy.certify(IEEE14, "mine.csv", proxy=bank14, max_gap=50)
    assert loose.step.tolist() == ["proxy", "proxy", "proxy", "sdp-tight"]
    files = "-o", "out.csv", "--certificates", "proof.parquet", "--save-best", "best.csv"
    code, out, _ = cli(
        "certify", "ieee14", "mine.csv", "--proxy", bank14, "--max-gap", 0.01, *files
    )
    result = pd.read_csv("out.csv")
    assert code == 0
    assert result["status"].tolist() == ["feasible", "feasible", "violated", "unsolved"]
    assert result["step"].tolist() == ["sdp-tight", "sdp-tight", "proxy", "sdp-tight"]
    assert result["gap"][0] <= 0.01 < 10 < result["gap"][1]
    np.testing.assert_allclose(result["best_cost"], [np.nan, 2178.08, np.nan, 2178.08], rtol=1e-6)
    assert "For 1 of them the dispatch is at least partly to blame" in out
    assert dualproxy.verify(IEEE14, "proof.parquet").valid.all()
    best = dualproxy.certify(IEEE14, "best.csv", proxy=bank14)
    assert best.status.tolist() == ["feasible", "feasible", "violated", "feasible"]
    assert best.cost[1] == pytest.approx(result["best_cost"][1])


def test_ctrl_c_gives_the_best_that_is_proven(tmp_path):
    arguments = (
        "case24_ieee_rts__sad --max-gap 0 --minutes 2 -o out.csv --certificates proof.parquet"
    )
    with subprocess.Popen(
        [sys.executable, "-m", "dualproxy", "certify", *arguments.split()],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
    ) as run:
        next(said for said in run.stdout if "a gap of" in said)
        run.send_signal(signal.SIGINT)
        assert "Finishing with what has been proven" in run.stdout.read()
    assert run.returncode == 0
    assert 0 < pd.read_csv(tmp_path / "out.csv")["gap"][0] < 10
    assert dualproxy.verify("case24_ieee_rts__sad", tmp_path / "proof.parquet").valid.all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_gap": -1}, "at least 0"),
        ({"max_gap": float("nan")}, "at least 0"),
        ({"minutes": 1}, "give that too"),
        ({"max_gap": 1, "minutes": 0}, "must be positive"),
        ({"save_best": "best.csv"}, "takes no save_best"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(dualproxy.InputError, match=message):
        dualproxy.certify(IEEE14, **options)
