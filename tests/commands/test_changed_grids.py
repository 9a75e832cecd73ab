"""Instances with outages and other generator data, through every kind of bound."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dualproxy
from dualproxy.grid.instances import Instances
from dualproxy.grid.outages import meshed_branches
from dualproxy.grid.sampler import Sampler
from operating_points import operating_point

pytestmark = pytest.mark.slow

DATA = Path(__file__).parents[1] / "data"
IEEE14 = dualproxy.read_case("ieee14")


def outage_table(**elements):
    """For each instance's name, its outages as (element, id)."""
    rows = [(name, *outage) for name, outages in elements.items() for outage in outages]
    return pd.DataFrame(rows, columns=["instance", "element", "id"])


def changed_point(seed):
    """An intact grid, an instance of it, and the cost of a true operating point of the instance.

    The intact grid has two more branches, dearer generators, and one more that must run.
    """
    grid, _, cost = operating_point(seed, open_branches=[0, 2])
    is_open = np.isin(np.arange(grid.branches), grid.open_branches)
    extra = {"gen_bus": 0, "pmin": 0.01, "pmax": 0.02, "qmin": 0, "qmax": 0, "cost_quadratic": 0}
    joined = {name: np.append(getattr(grid, name), value) for name, value in extra.items()}
    slope, intercept = (
        np.vstack([lines, np.full(lines.shape[1], 1e4)])
        for lines in (grid.cost_slope, grid.cost_intercept)
    )
    intact = replace(
        grid, **joined, open_branches=[], cost_slope=1.3 * slope, cost_intercept=1.3 * intercept
    )
    changes = {"branch_out": is_open, "gen_out": np.arange(intact.generators) == grid.generators}
    changes |= {"cost_slope": slope, "cost_intercept": intercept}
    batch = {name: values[None] for name, values in changes.items()}
    return intact, Instances(np.array([0]), grid.pd[None], grid.qd[None], batch), cost


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("seed", "settings"),
    [
        *((seed, {"solves": 4, "blend": seed % 2}) for seed in range(6)),
        *((seed, {"solves": 3, "relaxation": "sdp"}) for seed in range(6, 9)),
        *((seed, {"solves": 3, "relaxation": "sdp-tight"}) for seed in range(9, 12)),
        (12, {"method": "lambda-polar", "steps": 2, "start_loads": 1}),
    ],
)
def test_no_bound_is_above_a_true_point_of_the_changed_grid(seed, settings, tmp_path):
    intact, instance, cost = changed_point(seed)
    path = tmp_path / "c.parquet"
    proxy = dualproxy.fit(intact, **settings)
    bound = dualproxy.bound(proxy, instance, certificates=path).bound[0]
    assert -np.inf < bound <= cost
    assert bound == dualproxy.bound(proxy, instance).bound[0]
    assert dualproxy.verify(intact, path, instance).valid.all()

    relaxation = settings.get("relaxation", "soc")
    solved = dualproxy.solve(intact, instance, relaxation=relaxation, certificates=path)
    assert -np.inf < solved.bound[0] <= cost
    assert dualproxy.verify(intact, path, instance).valid.all()


def test_outages_that_lower_the_cost_are_bounded_below_it():
    network = dualproxy.read_case("ieee118")
    bank = dualproxy.fit(network, (network.pd, network.qd), relaxation="sdp")
    reference = pd.read_csv(DATA / "ieee118-branch-outages.csv")
    cheaper = reference[reference["ac_cost"] < dualproxy.bound(bank).bound[0]]
    assert len(cheaper) >= 3
    outages = outage_table(**{f"out {row}": [("branch", row)] for row in cheaper["branch"]})
    bounds = dualproxy.bound(bank, outages=outages).bound
    assert (bounds <= cheaper["ac_cost"]).all()
    assert (bounds > 0.9 * cheaper["ac_cost"]).all()


@pytest.mark.parametrize("name", ["bank", "nu-polar", "lambda-rect"])
def test_a_released_proxy_bounds_outages_once_it_knows_the_rows(name):
    proxy, case = DATA / f"format1/{name}.safetensors", DATA / "oddities.m"
    outages = outage_table(
        one=[("branch", 2)], two=[("branch", 1), ("gen", 2)], split=[("branch", 7)]
    )
    with pytest.raises(dualproxy.InputError, match="give its case with --case"):
        dualproxy.bound(proxy, outages=outages)
    bounds = dualproxy.bound(proxy, outages=outages, case=case).bound
    assert np.isfinite(bounds[:2]).all()
    assert (bounds <= dualproxy.solve(case, outages=outages, cones="pair").bound + 1e-6).all()


def test_a_bank_fitted_with_outages_is_tight_on_them(bank14, tmp_path):
    instances = Sampler("n-1", upper=1.0, outages="n-1").sample(IEEE14, range(40))
    truth = dualproxy.solve(IEEE14, instances, cones="pair")
    feasible = truth.status == "optimal"
    dualproxy.fit(IEEE14, outages="n-1", solves=140, output=tmp_path / "bank")
    fitted, unfitted = (
        dualproxy.bound(path, instances).bound for path in (tmp_path / "bank", bank14)
    )
    gaps, unfitted_gaps = (
        1 - bounds[feasible] / truth.objective[feasible] for bounds in (fitted, unfitted)
    )
    assert 0 <= gaps.min() <= np.median(gaps) < 5e-4 < unfitted_gaps.mean()
    assert np.isposinf(fitted[~feasible]).any()


def test_other_costs_are_bounded_by_a_mixture(bank14):
    """The cheap generator's cost sets all prices, so its duals must be scaled to follow it."""
    generators = pd.DataFrame({"instance": ["less", "more"], "gen": 1, "c1": [6.0, 10.0]})
    optima = dualproxy.solve(IEEE14, generators=generators, cones="pair").objective
    gaps = 1 - dualproxy.bound(bank14, generators=generators).bound / optima
    assert 0 <= gaps.min() <= gaps.max() < 1e-3


def test_too_little_generation_is_proved_infeasible(bank14, tmp_path):
    outages, path = outage_table(dark=[("gen", 1)]), tmp_path / "c.parquet"
    assert dualproxy.bound(bank14, outages=outages, certificates=path).status[0] == "infeasible"
    assert dualproxy.verify(IEEE14, path, outages=outages).valid.all()


def test_verify_holds_a_certificate_to_the_callers_grid(tmp_path):
    outages, path = outage_table(a=[("branch", 3)]), tmp_path / "c.parquet"
    dualproxy.solve(IEEE14, outages=outages, certificates=path)
    with pytest.warns(dualproxy.InputWarning, match="1 are for grids with outages"):
        assert dualproxy.verify(IEEE14, path).valid.all()
    nominal = dualproxy.Loads(np.array(["a"]), IEEE14.pd[None], IEEE14.qd[None])
    for other in ({"outages": outage_table(a=[("branch", 4)])}, {"loads": nominal}):
        assert "other outages" in dualproxy.verify(IEEE14, path, **other).reason[0]

    table = pq.read_table(path)
    for flags, reason in (([False] * 20, "claim is more"), ([True], "its grid is not valid")):
        rows = [row | {"change.branch_out": flags} for row in table.to_pylist()]
        pq.write_table(pa.Table.from_pylist(rows, table.schema), path)
        assert reason in dualproxy.verify(IEEE14, path).reason[0]


def test_sampled_outages_leave_the_loads_and_the_grids_connection_alone():
    plain, sampled = (
        Sampler("s", outages=kind).sample(IEEE14, range(400)) for kind in ("none", "n-1")
    )
    branch_out, gen_out = sampled.changes["branch_out"], sampled.changes["gen_out"]
    assert (sampled.pd == plain.pd).all()
    assert (branch_out.sum(axis=1) + gen_out.sum(axis=1) == 1).all()
    assert 160 < gen_out.sum() < 240
    # Only the transformer to bus 8 is a bridge.
    assert np.flatnonzero(~branch_out.any(axis=0)).tolist() == [13]
    assert len(meshed_branches(dualproxy.read_case("ieee118"))) == 177
