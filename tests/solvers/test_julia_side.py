"""The Python half of the Julia solvers. None of this is evidence that the Julia half works."""

import importlib.util
import pickle
import sys
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

import dualproxy
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.solvers import julia_runtime
from dualproxy.solvers.factory import create_solver
from dualproxy.solvers.julia import plain_case
from networks import random_network

DC_LINE = {
    **{"dc_from_bus": [0], "dc_to_bus": [1], "dc_pmin": [0], "dc_pmax": [1]},
    **{"dc_loss_fixed": [0], "dc_loss_share": [0], "dc_qmin": [[0, 0]], "dc_qmax": [[0, 0]]},
}
# It fails as the real one does on RHEL 8, and chooses its threads as the real one does.
MOCK_JULIACALL = """
import os, pickle, sys
from pathlib import Path
from types import SimpleNamespace

if "numpy" in sys.modules or "torch" in sys.modules:
    sys.exit("version GLIBCXX_3.4.26 not found")
threads = os.getenv("PYTHON_JULIACALL_THREADS", os.getenv("JULIA_NUM_THREADS", "1"))
print("Julia prints on its standard output", flush=True)

def solve(grid, backend, pd, qd):
    if pd[0] == 1:
        raise RuntimeError("a singular matrix")
    if pd[0] == 2:
        os._exit(9)
    return SimpleNamespace(**pickle.loads(Path(__file__).with_name("answer").read_bytes()))

package = SimpleNamespace(
    clarabel128=dict, read_grid=os.stat, version=lambda _: f"on {threads} thread", solve=solve
)
Main = SimpleNamespace(seval=str, DualProxyOPF=package)
"""


@pytest.mark.parametrize("seed", range(3))
def test_the_case_that_julia_reads_is_the_same_problem(seed, tmp_path):
    network = random_network(seed, linear=True)
    (tmp_path / "case.m").write_text(plain_case(relax(network)))
    written, original = relax(dualproxy.read_case(tmp_path / "case.m")), relax(network)
    for name in ("gamma_w", "gamma_re", "gamma_im", "rate", "flow_bus"):
        np.testing.assert_allclose(getattr(written, name), getattr(original, name), rtol=1e-13)
    for name in ("gs", "bs", "vmin", "vmax", "gen_bus", "pmin", "pmax", "qmin", "qmax"):
        np.testing.assert_allclose(getattr(written.network, name), getattr(network, name), 1e-13)
    for name in ("cost_slope", "cost_intercept"):
        np.testing.assert_allclose(getattr(written.network, name), getattr(network, name)[:, :1])
    # Only the angle limits that give a row are written.
    lower = np.where(original.has_angle_min, network.angle_min, -np.inf)
    upper = np.where(original.has_angle_max, network.angle_max, np.inf)
    np.testing.assert_allclose(
        [written.network.angle_min, written.network.angle_max], [lower, upper]
    )


def test_what_julia_does_not_model_is_refused():
    linear = random_network(0, linear=True)
    endless = np.full(linear.branches, np.inf)
    no_limits = {"rate": endless, "angle_min": -endless, "angle_max": endless}
    for relaxation, cause in (
        (relax(linear, "pair"), "bus pair"),
        (relax(random_network(0)), "quadratic"),
        (
            relax(replace(random_network(0), cost_quadratic=np.zeros(4), pmin=np.zeros(4))),
            "piecewise",
        ),
        (relax(replace(linear, open_branches=[0], **no_limits)), "outages"),
        (relax(replace(linear, **DC_LINE)), "DC lines"),
        (relax(replace(linear, end_gs=np.ones((linear.branches, 2)))), "conductances"),
        (relax(replace(linear, end_bs=np.eye(linear.branches, 2))), "unequal shunts"),
        (relax(replace(linear, limits_current=np.ones(linear.branches))), "limits on current"),
        (relax(replace(linear, tied_gen=[0], tied_ratio=[0])), "power factors"),
        (relax(replace(linear, qmax=np.full(4, np.inf))), "infinite"),
    ):
        with pytest.raises(dualproxy.SolverError, match=cause):
            plain_case(relaxation)


@pytest.mark.parametrize(
    ("solver", "juliacall", "words"),
    [
        (
            "julia-clarabel128",
            None,
            ["juliacall is not installed", "install-julia", "solver clarabel128"],
        ),
        ("julia-mosek", object(), ["no Mosek licence", "MOSEKLM_LICENSE_FILE", "solver clarabel,"]),
    ],
)
def test_a_missing_part_names_the_cause_the_fix_and_the_alternative(
    cli, monkeypatch, tmp_path, solver, juliacall, words
):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: juliacall if name == "juliacall" else find(name, *rest),
    )
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("MOSEKLM_LICENSE_FILE", raising=False)
    code, out, error = cli("solve", "ieee14", "--solver", solver)
    assert (code, out) == (1, "")
    assert all(word in error for word in words)


@pytest.fixture
def mock_julia(tmp_path, monkeypatch):
    """A juliacall that answers as the embedded solver did. Gives the relaxation and that answer."""
    relaxation = relax(dualproxy.read_case("ieee14"))
    network = relaxation.network
    solution = create_solver("clarabel128", relaxation).solve(network.pd, network.qd)
    vectors = solution.primal._asdict() | solution.dual._asdict()
    answer = vars(solution) | {"primal": None, "dual": None, "vectors": vectors}
    (tmp_path / "answer").write_bytes(pickle.dumps(answer))
    (tmp_path / "juliacall.py").write_text(MOCK_JULIACALL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHON_JULIACALL_PROJECT", str(tmp_path))
    monkeypatch.setattr(julia_runtime, "_started", {})
    return relaxation, solution


def test_julia_starts_before_numpy_and_on_one_thread(mock_julia, monkeypatch):
    relaxation, expected = mock_julia
    monkeypatch.setenv("JULIA_NUM_THREADS", "8")
    solver = create_solver("julia-clarabel128", relaxation)
    assert solver.version == "on 1 thread"
    solution = solver.solve(relaxation.network.pd, relaxation.network.qd)
    assert (solution.status, solution.objective) == ("optimal", expected.objective)
    np.testing.assert_array_equal(solution.dual.lambda_p, expected.dual.lambda_p)


def test_an_error_in_julia_fails_one_instance_and_a_crash_is_named(mock_julia):
    relaxation, _ = mock_julia
    solver, ones = create_solver("julia-clarabel128", relaxation), np.ones(14)
    solution = solver.solve(ones, ones)
    assert (solution.status, solution.termination) == ("failed", "a singular matrix")
    with pytest.raises(dualproxy.SolverError, match="ended with status 9"):
        solver.solve(2 * ones, ones)
    assert create_solver("julia-clarabel128", relaxation).solve(ones, ones).status == "failed"


def test_the_julia_that_we_advise_is_the_one_installed(monkeypatch):
    juliapkg = Mock(**{"executable.side_effect": RuntimeError("no network")})
    monkeypatch.setitem(sys.modules, "juliapkg", juliapkg)
    monkeypatch.setattr(julia_runtime, "require_installed", lambda solver: None)
    monkeypatch.setenv("PYTHON_JULIAPKG_PROJECT", "")
    with pytest.raises(dualproxy.SolverError, match=r"install Julia 1\.10 or 1\.11"):
        julia_runtime.resolve(["julia-clarabel128"])
    juliapkg.require_julia.assert_called_once_with("~1.10.3, ~1.11")
