"""The Python half of the Julia solvers. None of this is evidence that the Julia half works."""

import importlib.util
from dataclasses import replace

import numpy as np
import pytest

import dualproxy
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.solvers.julia import plain_case
from networks import random_network

DC_LINE = {
    **{"dc_from_bus": [0], "dc_to_bus": [1], "dc_pmin": [0], "dc_pmax": [1]},
    **{"dc_loss_fixed": [0], "dc_loss_share": [0], "dc_qmin": [[0, 0]], "dc_qmax": [[0, 0]]},
}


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
