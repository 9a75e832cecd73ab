"""Banks of `sdp-tight` on a grid that is large enough for the low-rank solver to fill them."""

import math
from dataclasses import replace

import numpy as np
import pytest

import dualproxy
from dualproxy.grid.loads import Loads
from dualproxy.grid.sampler import Sampler
from dualproxy.relaxations.sdp.relaxation import plain_sdp
from dualproxy.solvers.sdp import every_row, rounds
from dualproxy.solvers.sdp.budget import Budget
from dualproxy.solvers.sdp.every_row import WithFewerRows, with_every_row

GRID = dualproxy.read_case("case30_as__api")
LOADS = Sampler("every row", lower=0.9, upper=0.97).sample(GRID, range(6))


@pytest.fixture(autouse=True)
def as_on_a_larger_grid(monkeypatch):
    monkeypatch.setattr(every_row, "_LEAST_BUSES", 0)


@pytest.mark.slow
def test_ipopt_alone_fills_a_bank_whose_certificates_hold(monkeypatch, tmp_path):
    monkeypatch.setattr("dualproxy.solvers.sdp.conic.last_iterate", lambda *_: pytest.fail("conic"))
    stored, proofs = tmp_path / "bank.safetensors", tmp_path / "proofs.parquet"
    bank = dualproxy.fit(GRID, LOADS, relaxation="sdp-tight", solves=6, output=stored)
    assert len(bank.relaxation.injections.bus) == GRID.buses
    costs = dualproxy.dispatch(GRID, LOADS).cost
    gaps = dualproxy.bound(stored, LOADS, costs=costs, certificates=proofs).gap
    assert 0 <= gaps.min() <= gaps.max() < 0.1
    assert dualproxy.verify(GRID, proofs, LOADS).valid.all()


@pytest.mark.slow
def test_a_load_without_a_dispatch_gives_the_bank_a_ray(tmp_path):
    heavy = replace(LOADS[:1], pd=1.15 * LOADS.pd[:1], qd=1.15 * LOADS.qd[:1])
    both, proofs = Loads.concatenate([LOADS[1:2], heavy]), tmp_path / "proofs.parquet"
    bank = dualproxy.fit(GRID, both, relaxation="sdp-tight", solves=2)
    bounds = dualproxy.bound(bank, both, certificates=proofs).bound
    assert bounds[0] < bounds[1] == math.inf
    assert dualproxy.verify(GRID, proofs, both).valid.all()


@pytest.mark.parametrize("has_whole_cliques", [True, False])
def test_a_dual_with_fewer_rows_keeps_its_bound(monkeypatch, has_whole_cliques):
    if not has_whole_cliques:
        monkeypatch.setattr(rounds, "budget_for", lambda *_: Budget(-1, 1, 1e9))
    whole, load = with_every_row(plain_sdp(GRID, "sdp-tight"), LOADS), LOADS[:1]
    solver = WithFewerRows(whole, None)
    *_, own = solver._solver.answers(load)
    *_, adopted = solver.answers(load)
    assert len(own.relaxation.injections.bus) < GRID.buses
    assert np.any(adopted.dual[whole.injection_rows]) == has_whole_cliques
    assert adopted.bound == whole.prove(adopted.dual[None], load)[0]
    assert adopted.bound == pytest.approx(own.bound, rel=1e-6)
