"""A bank's duals, mended for outages that it has not seen."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dualproxy
from dualproxy.bounding.own_bank import bank_plan
from dualproxy.exact.sdp import ExactSdp
from dualproxy.files.opening import open_case
from dualproxy.files.study import open_study
from dualproxy.grid.admittances import bus_admittances
from dualproxy.grid.instances import changed_network
from dualproxy.grid.loads import Loads
from dualproxy.grid.outages import NO_OUTAGE, outages_in, with_single_outages
from dualproxy.proxies.bank.fitting import default_solves, without_rare_outages
from dualproxy.relaxations.sdp.patch import Patch
from dualproxy.relaxations.sdp.vicinity import small_grid
from dualproxy.solvers.interface import DualBeforeOutage
from dualproxy.solvers.sdp import mending
from dualproxy.solvers.sdp.interior import TUNINGS, last_iterate
from operating_points import operating_point
from sdp_relaxations import conic_answer, sdp_relaxation

IEEE118 = dualproxy.read_case("ieee118")
DATA = Path(__file__).parents[1] / "data"
REFERENCE = pd.read_csv(DATA / "ieee118-branch-outages.csv")


def exact_value(relaxation, dual, loads, with_costs=True):
    vectors = {"pd": loads.pd[0], "qd": loads.qd[0], **relaxation.certificate(dual)}
    return ExactSdp(relaxation.network).bound(vectors, with_costs)


def each_out(network, elements):
    nominal = Loads.nominal(network)[[0] * len(elements)]
    loads = Loads(np.arange(len(elements)), nominal.pd, nominal.qd)
    return with_single_outages(network, loads, np.array(elements))


def patched(relaxation, dual, is_inside):
    patch = Patch(relaxation, dual, is_inside)
    program = patch.program(Loads.nominal(relaxation.network))
    return patch.dual(last_iterate(program, TUNINGS[0]).of_cones)


@cache
def bank118():
    return dualproxy.fit(IEEE118, (IEEE118.pd, IEEE118.qd), relaxation="sdp-tight")


@pytest.mark.parametrize("seed", range(16))
def test_mended_bounds_lie_below_a_true_point_and_hold_exactly(seed):
    opened = np.array([0, 2][: 1 + seed % 2])
    network, _, cost = operating_point(
        seed, open_branches=opened, empty_bus=seed % 4 == 0, extended=seed >= 8
    )
    intact, loads = sdp_relaxation(replace(network, open_branches=[]), True), Loads.nominal(network)
    dual = conic_answer(intact, network.pd, network.qd, shedding_penalty=1).dual
    relaxation = intact.on(network)
    is_end = np.isin(np.arange(network.buses), [network.from_bus[opened], network.to_bus[opened]])
    (*_, whole) = mending.mended(relaxation, DualBeforeOutage(dual, opened, cost, -np.inf), loads)
    for mended in (patched(relaxation, dual, is_end), whole.outcome.dual):
        bound = relaxation.prove(mended[None], loads)[0]
        assert -np.inf < bound <= exact_value(relaxation, mended, loads) <= cost


@pytest.mark.parametrize("seed", range(8))
def test_a_patch_of_an_optimal_dual_loses_nothing(seed):
    network = operating_point(seed, extended=seed % 2 == 0).network
    relaxation, loads = sdp_relaxation(network, True), Loads.nominal(network)
    dual = conic_answer(relaxation, network.pd, network.qd).dual
    is_inside = np.random.default_rng(seed).permutation(network.buses) < 1 + seed % 3
    duals = np.array([dual, patched(relaxation, dual, is_inside)])
    before, after = relaxation.prove(duals, loads[[0, 0]])
    assert after == pytest.approx(before, rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_small_grid_has_the_currents_of_the_whole_one(seed):
    network, random = operating_point(seed, extended=True).network, np.random.default_rng(seed)
    is_inside = random.permutation(network.buses) < 1 + seed % 4
    grid, voltage = small_grid(network, is_inside), [1, 1j] @ random.normal(size=(2, network.buses))
    own = np.append(voltage[grid.buses], grid.weights @ voltage[grid.replaced])
    currents = (bus_admittances(grid.network) @ own)[np.flatnonzero(is_inside[grid.buses])]
    assert currents == pytest.approx((bus_admittances(network) @ voltage)[is_inside])


@pytest.mark.slow
def test_mending_tightens_a_bank_on_any_thread_and_is_verified(monkeypatch, tmp_path):
    reference = REFERENCE.dropna(subset="ac_cost").iloc[::18]
    instances, costs = each_out(IEEE118, reference["branch"] - 1), reference["ac_cost"].to_numpy()
    bank, path = bank118(), tmp_path / "certificates.parquet"
    bounds = dualproxy.bound(bank, instances, certificates=path).bound
    assert dualproxy.verify(IEEE118, path, instances).valid.all()
    with ThreadPoolExecutor(2) as threads:
        halves = threads.map(bank.bound, [instances[:2], instances[2:4]])
    assert np.concatenate(list(halves)).tolist() == bounds[:4].tolist()

    monkeypatch.setattr(mending, "_ROUNDS", ())
    unmended = bank.bound(instances)
    assert (unmended <= bounds).all()
    assert (bounds <= costs).all()
    assert (costs - bounds).sum() < (costs - unmended).sum() / 2


@pytest.mark.slow
def test_a_load_that_an_outage_cuts_off_is_proved_infeasible(tmp_path):
    (to_bus_117,) = np.flatnonzero(IEEE118.bus_id[IEEE118.to_bus] == 117)
    instances = each_out(IEEE118, [to_bus_117])
    relaxation = bank118().relaxation.on(changed_network(IEEE118, instances.changes_at(0)))
    damaged = DualBeforeOutage(bank118().findings[0].dual, np.array([to_bus_117]), 1e5, 0)
    (solved,) = mending.mended(relaxation, damaged, instances.loads)
    assert solved.bound == np.inf
    assert exact_value(relaxation.without_costs, solved.outcome.dual, instances, False) > 0


def test_only_common_outages_get_solves_of_their_own():
    generator = IEEE118.branches + 4
    pool = each_out(IEEE118, [*range(100), *[7, generator] * 40, NO_OUTAGE])
    kept = without_rare_outages("sdp", IEEE118.buses, pool)
    outages = [outages_in(IEEE118, kept.changes_at(row)) for row in range(len(pool))]
    assert set(outages) == {(), (7,), (generator,)}
    assert outages.count((7,)) == 41
    assert not without_rare_outages("sdp", IEEE118.buses, pool[:100]).changes
    assert without_rare_outages("sdp", IEEE118.buses, pool, solves=1000) is pool
    assert without_rare_outages("soc", IEEE118.buses, pool) is pool


def test_many_common_outages_do_not_swell_a_large_grids_bank():
    pool = without_rare_outages("sdp", 2000, each_out(IEEE118, [*range(100)] * 32))
    assert 8 < default_solves("sdp", 2000, pool) <= 17 * 8


def test_certify_and_fit_solve_the_intact_grid_where_every_outage_is_rare():
    instances = each_out(IEEE118, [*range(150)] * 2)
    plan = bank_plan(open_study(open_case(IEEE118), instances), "sdp")
    assert plan.solves < len(instances) / 2
    assert not plan.pool.changes
    bank = dualproxy.fit(IEEE118, instances, relaxation="sdp", solves=1)
    assert [finding.outages for finding in bank.findings] == [()]


@pytest.mark.slow
def test_an_outage_is_mended_beside_a_generators(monkeypatch):
    (branch, *_) = REFERENCE.dropna(subset="ac_cost").sort_values("ac_cost")["branch"][::-1]
    instances = each_out(IEEE118, [branch - 1])
    instances.changes["gen_out"][0, 0] = True
    bound = bank118().bound(instances)[0]
    monkeypatch.setattr(mending, "_ROUNDS", ())
    assert bank118().bound(instances)[0] < bound <= dualproxy.dispatch(IEEE118, instances).cost[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_outage_of_an_odd_grid_is_bounded_and_verified(tmp_path):
    network, path = dualproxy.read_case(DATA / "oddities.m"), tmp_path / "certificates.parquet"
    bank = dualproxy.fit(network, relaxation="sdp-tight", solves=2)
    instances = each_out(network, range(network.branches + network.generators))
    assert (dualproxy.bound(bank, instances, certificates=path).bound > -np.inf).all()
    assert dualproxy.verify(network, path, instances).valid.all()
