"""The SDP relaxations through `solve`, `fit`, `bound` and `verify`."""

import os
import pty
import signal
import subprocess
import sys
import termios

import numpy as np
import pytest

import dualproxy
from dualproxy.grid.sampler import Sampler
from dualproxy.relaxations.sdp.relaxation import plain_sdp
from dualproxy.solvers.sdp.answer import Answer
from dualproxy.solvers.sdp.low_rank.solver import LowRankSolver

NETWORK = dualproxy.read_case("ieee14")
AC_COST = 2178.0804


@pytest.mark.parametrize("relaxation", ["sdp", "sdp-tight"])
def test_a_solve_closes_the_gap_and_proves_infeasibility(relaxation, tmp_path):
    loads = np.outer([1, 3], NETWORK.pd), np.outer([1, 3], NETWORK.qd)
    result = dualproxy.solve(
        NETWORK, loads, relaxation=relaxation, certificates=tmp_path / "c.parquet"
    )
    assert result.status.tolist() == ["optimal", "infeasible"]
    assert AC_COST * (1 - 1e-5) < result.bound[0] < AC_COST + 1e-4
    assert dualproxy.verify(NETWORK, tmp_path / "c.parquet", loads).valid.all()


def test_a_solve_that_fails_outright_falls_back_to_the_soc_bound(monkeypatch, tmp_path):
    monkeypatch.setattr("dualproxy.solvers.sdp.conic.last_iterate", lambda *_: None)
    monkeypatch.setattr(LowRankSolver, "answers", lambda *_: iter([Answer(plain_sdp(NETWORK))]))
    with pytest.warns(UserWarning, match="its bound comes from the SOC relaxation"):
        result = dualproxy.solve(NETWORK, relaxation="sdp", certificates=tmp_path / "c.parquet")
    assert result.status[0] == "failed"
    assert dualproxy.solve(NETWORK).bound[0] * (1 - 1e-6) < result.bound[0] < AC_COST
    assert dualproxy.verify(NETWORK, tmp_path / "c.parquet").valid.all()


@pytest.mark.slow
def test_a_bank_beats_the_soc_optimum_and_grows_with_a_tolerance(tmp_path):
    path, proof = tmp_path / "bank", tmp_path / "c.parquet"
    fitted = dualproxy.fit(NETWORK, method="sdp-bank", solves=4, output=path)
    loads = Sampler("test", upper=1.0).sample(NETWORK, range(6))
    costs = dualproxy.dispatch(NETWORK, loads).cost
    before = dualproxy.bound(path, loads, costs=costs)
    assert (before.bound == dualproxy.bound(fitted, loads).bound).all()
    assert (before.bound > dualproxy.solve(NETWORK, loads).objective).all()

    options = {"costs": costs, "tolerance": 1e-3}
    after = dualproxy.bound(path, loads, **options, save_bank=path, certificates=proof)
    assert after.solved.any()
    assert 0 <= after.gap.min() <= after.gap.max() <= 1e-3
    assert dualproxy.verify(NETWORK, proof, loads).valid.all()
    assert not dualproxy.bound(path, loads, **options).solved.any()


@pytest.mark.slow
def test_an_interrupted_fit_leaves_a_usable_bank(tmp_path):
    path = tmp_path / "bank.safetensors"
    arguments = ["fit", "ieee14", "--relaxation", "sdp", "--solves", "9999", "-o", path]
    # Only a terminal gets the progress bar, which shows the time left once some solves are done.
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-m", "dualproxy", *arguments]
    with open(screen, errors="replace") as shown, subprocess.Popen(command, stderr=terminal) as fit:
        os.close(terminal)
        assert any("<" in line and "<?" not in line for line in shown)
        fit.send_signal(signal.SIGINT)
        assert any("is a usable bank" in line for line in shown)
    assert fit.returncode == 128 + signal.SIGINT
    assert 2100 < dualproxy.bound(path).bound[0] < AC_COST + 1e-4


@pytest.mark.slow
def test_a_fit_stops_by_itself_after_its_minutes():
    assert 1 <= dualproxy.fit(NETWORK, minutes=1e-9).provenance["solves"] < 256


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (dualproxy.solve, {"relaxation": "qc"}, "unknown relaxation 'qc'"),
        (dualproxy.solve, {"relaxation": "sdp", "solver": "clarabel"}, "sdp takes no solver"),
        (dualproxy.fit, {"relaxation": "sdp", "method": "nu-polar"}, "does not work with"),
        (dualproxy.fit, {"relaxation": "soc", "method": "sdp-bank"}, "does not work with"),
    ],
)
def test_options_that_do_not_go_together_are_refused(function, options, message):
    with pytest.raises(dualproxy.InputError, match=message):
        function(NETWORK, **options)
