"""Julia's process, with a mock in its place. None of this is evidence that Julia's half works."""

import json
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import dualproxy
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.solvers import julia_runtime
from dualproxy.solvers.factory import create_solver

NAME = "julia-clarabel128"
RELAXATION = relax(dualproxy.read_case("ieee14"))
PD, QD, ONES = RELAXATION.network.pd, RELAXATION.network.qd, np.ones(14)
EXPECTED = create_solver("clarabel128", RELAXATION).solve(PD, QD)
ERROR, CRASH, LONG_OUTPUT = ONES, 2 * ONES, 3 * ONES  # loads that the mock knows

# Like the real one, it prints on its standard output, and runs Julia with its own streams.
MOCK_JULIAPKG = """
import json, os, subprocess, sys
from pathlib import Path

FOLDER, wanted = Path(__file__).parent, {}

def require_julia(versions):
    wanted["julia"] = versions

def add(name, uuid, **details):
    wanted[name] = uuid

def executable():
    print("[juliapkg] Resolving", flush=True)
    subprocess.run([sys.executable, FOLDER / "juliacall.py"], check=True)
    (FOLDER / "wanted").write_text(json.dumps(wanted))
    if (FOLDER / "offline").exists():
        raise subprocess.CalledProcessError(1, "a long script")
    return "julia"

def project():
    return os.environ["PYTHON_JULIAPKG_PROJECT"]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """With a juliacall that answers as the embedded solver did."""
    vectors = EXPECTED.primal._asdict() | EXPECTED.dual._asdict()
    answer = vars(EXPECTED) | {"primal": None, "dual": None, "vectors": vectors}
    (tmp_path / "answer").write_bytes(pickle.dumps(answer))
    shutil.copy(Path(__file__).parents[1] / "support/mock_juliacall.py", tmp_path / "juliacall.py")
    (tmp_path / "juliapkg.py").write_text(MOCK_JULIAPKG)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHON_JULIACALL_EXE", "julia")
    monkeypatch.setenv("PYTHON_JULIACALL_PROJECT", str(tmp_path))
    monkeypatch.setattr(julia_runtime, "_started", started := {})
    yield tmp_path
    for julia in started.values():
        julia.stop()


def test_julia_answers_one_request_after_another():
    solver = create_solver(NAME, RELAXATION)
    for _ in range(3):
        solution = solver.solve(PD, QD)
        assert (solution.status, solution.objective) == ("optimal", EXPECTED.objective)
        np.testing.assert_array_equal(solution.dual.lambda_p, EXPECTED.dual.lambda_p)


def test_julia_starts_on_one_thread_whatever_the_environment_says(monkeypatch):
    for name in ("JULIA_NUM_THREADS", "JULIA_NUM_GC_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "8")
    assert create_solver(NAME, RELAXATION).version == "threads: 1, 1 for garbage, 1 for BLAS"


def test_julia_starts_from_a_python_that_runs_within_julia(monkeypatch):
    monkeypatch.setenv("PYTHON_JULIACALL_INIT", "no")
    assert create_solver(NAME, RELAXATION).solve(PD, QD).status == "optimal"


def test_an_error_in_julia_fails_one_instance():
    solver = create_solver(NAME, RELAXATION)
    solution = solver.solve(ERROR, QD)
    assert (solution.status, solution.termination) == ("failed", "a singular matrix")
    assert solver.solve(PD, QD).status == "optimal"


def test_a_crash_is_named_while_julias_child_lives_on(folder):
    with pytest.raises(dualproxy.SolverError, match="ended with status 9"):
        create_solver(NAME, RELAXATION).solve(CRASH, QD)
    child = (folder / "child").read_text()
    state = subprocess.run(["ps", "-o", "stat=", "-p", child], capture_output=True, text=True)
    assert state.stdout.strip()[:1] not in ("", "Z")
    os.kill(int(child), signal.SIGKILL)
    assert create_solver(NAME, RELAXATION).solve(PD, QD).status == "optimal"


def test_an_idle_julia_outlives_ctrl_c(monkeypatch):
    monkeypatch.setenv("PYTHON_JULIACALL_HANDLE_SIGNALS", "yes")
    solver = create_solver(NAME, RELAXATION)
    julia_runtime.julia_for(NAME)._process.send_signal(signal.SIGINT)
    assert solver.solve(PD, QD).status == "optimal"


def test_each_thread_gets_its_own_answer():
    solver = create_solver(NAME, RELAXATION).unguarded
    with ThreadPoolExecutor(4) as pool:
        echoes = pool.map(lambda mark: solver.solve(PD, mark * ONES).seconds, range(40))
    assert list(echoes) == list(range(40))


def test_julia_finishes_in_order_and_all_that_it_prints_reaches_our_errors(folder, capfd):
    create_solver(NAME, RELAXATION).unguarded.solve(LONG_OUTPUT, QD)
    julia_runtime.julia_for(NAME).stop()
    assert (folder / "finalised").exists()
    out, errors = capfd.readouterr()
    assert out == ""
    assert errors == "Julia prints on its standard output\n" + "~" * 2**19


@pytest.mark.parametrize("resolves", [False, True])
def test_our_own_streams_stay_as_they_were(monkeypatch, resolves):
    """Under a service manager, they are sockets."""
    for name in ("PYTHON_JULIACALL_EXE", "PYTHON_JULIACALL_PROJECT") * resolves:
        monkeypatch.delenv(name)
    ours, theirs = socket.socketpair()
    before = [os.dup(stream) for stream in range(3)]
    with ours, theirs:
        try:
            for stream in range(3):
                os.dup2(ours.fileno(), stream)
            julia_runtime.julia_for(NAME).stop()
        finally:
            for stream, original in enumerate(before):
                os.dup2(original, stream)
                os.close(original)
        assert os.get_blocking(ours.fileno())
        assert ours.send(b"still open")


def test_the_julia_that_we_advise_is_the_one_installed(folder, capfd):
    (folder / "offline").touch()
    advice = r"see its output above.*install Julia 1\.10 or 1\.11"
    with pytest.raises(dualproxy.SolverError, match=advice):
        julia_runtime.resolve([NAME])
    wanted = json.loads((folder / "wanted").read_text())
    assert (wanted["julia"], list(wanted)) == ("~1.10.3, ~1.11", ["julia", "DualProxyOPF"])
    assert tuple(capfd.readouterr()) == ("", "[juliapkg] Resolving\n")
    assert "juliapkg" not in sys.modules
