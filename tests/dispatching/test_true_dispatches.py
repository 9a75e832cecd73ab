"""Every point that the commands return meets AC equations of this file's own, on random grids."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import dualproxy
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.grid.instances import Instances, changed_network
from operating_points import branch_flows, operating_point

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::RuntimeWarning:dualproxy"),
    pytest.mark.filterwarnings("ignore::dualproxy.InputWarning"),
]
SEEDS, COUNT = [seed for seed in range(18) if seed % 3 < 2], 8


def largest_violation(grid, points, row):
    base, vm, va = grid.base_mva, points.vm[row], np.radians(points.va[row])
    pg, qg = points.pg[row] / base, points.qg[row] / base
    flows = branch_flows(grid, vm * np.exp(1j * va))
    spare = -(points.pd[row] + 1j * points.qd[row]) / base - (grid.gs - 1j * grid.bs) * vm**2
    feeds = [(grid.gen_bus, pg + 1j * qg), (grid.from_bus, -flows[0]), (grid.to_bus, -flows[1])]
    rated = np.abs(flows) / np.where(grid.limits_current, vm[[grid.from_bus, grid.to_bus]], 1)
    ranges = [
        (grid.vmin, vm, grid.vmax),
        (grid.pmin, pg, grid.pmax),
        (grid.qmin, qg, grid.qmax),
        (0, rated, grid.rate),
        (grid.angle_min, va[grid.from_bus] - va[grid.to_bus], grid.angle_max),
        (0, qg[grid.tied_gen] - grid.tied_ratio * pg[grid.tied_gen], 0),
    ]
    if grid.dc_lines:
        p, qf, qt = (values[row] / base for values in (points.dc_p, points.dc_qf, points.dc_qt))
        arriving = p - grid.dc_loss_fixed - grid.dc_loss_share * p
        feeds += [(grid.dc_from_bus, -p + 1j * qf), (grid.dc_to_bus, arriving + 1j * qt)]
        ranges += [(grid.dc_pmin, p, grid.dc_pmax), (grid.dc_qmin, np.c_[qf, qt], grid.dc_qmax)]
    for bus, power in feeds:
        np.add.at(spare, bus, power)
    ranges += [(0, spare.real, 0), (0, spare.imag, 0)]
    return max(np.maximum(low - value, value - high).max(initial=0) for low, value, high in ranges)


def study(seed):
    """A grid with all that is modelled and with room to move, and instances that differ in all."""
    grid, random = operating_point(seed, extended=True).network, np.random.default_rng(seed)
    wider = {"v": 0.02, "p": 0.15, "q": 0.1, "angle_": 0.02, "dc_p": 0.05, "dc_q": 0.05}
    limits = {f"{name}min": getattr(grid, f"{name}min") - by for name, by in wider.items()}
    limits |= {f"{name}max": getattr(grid, f"{name}max") + by for name, by in wider.items()}
    limits |= {"vmin": limits["vmin"].clip(0.5), "rate": grid.rate + 0.1}
    # Without a limit on its output, a generator with a linear cost would be unbounded.
    grid = replace(
        grid, **limits | {"pmin": limits["pmin"].clip(-2), "pmax": limits["pmax"].clip(max=2)}
    )
    loads = (load * random.uniform(0.97, 1.03, (COUNT, grid.buses)) for load in (grid.pd, grid.qd))
    changes = {
        "branch_out": np.zeros((COUNT, grid.branches), bool),
        "gen_out": np.zeros((COUNT, grid.generators), bool),
        "pmax": np.tile(grid.pmax, (COUNT, 1)),
        "cost_slope": np.tile(grid.cost_slope, (COUNT, 1, 1)),
    }
    weakest = np.abs(branch_flows(grid, np.ones(grid.buses))[0]).argmin()
    changes["branch_out"][0, weakest] = changes["gen_out"][1, random.integers(grid.generators)] = (
        True
    )
    changes["pmax"][2] -= 0.1
    changes["cost_slope"][3, ::2] *= 1.5
    return grid, Instances(np.arange(COUNT), *loads, changes)


def violations(grid, instances, points, rows):
    grids = (changed_network(grid, instances.changes_at(row)) for row in rows)
    return [largest_violation(own, points, row) for own, row in zip(grids, rows, strict=True)]


def test_quick_dispatches_are_feasible_and_nearly_as_cheap_as_ipopts():
    quick = solved = 0
    for seed in SEEDS:
        grid, instances = study(seed)
        found = dualproxy.dispatch(
            grid, instances, proxy=dualproxy.fit(grid, instances[4:], solves=2)
        )
        optima = dualproxy.dispatch(grid, instances[found.status != "infeasible"])
        cost, rows = found.cost[found.status != "infeasible"], np.flatnonzero(~np.isnan(found.cost))
        assert max(violations(grid, instances, found, rows)) <= 1e-8
        assert np.isnan(found.vm[np.isnan(found.cost)]).all()
        has_optimum = optima.status == "optimal"
        assert (cost <= optima.cost + 2e-3 * np.abs(optima.cost))[has_optimum].all(), seed
        assert (found.gap[rows] >= -1e-5).all()
        quick, solved = quick + (found.status == "feasible").sum(), solved + has_optimum.sum()
    assert quick > 0.9 * solved > 0.6 * COUNT * len(SEEDS)


def test_the_steps_that_large_grids_take_end_at_feasible_points_too(monkeypatch):
    monkeypatch.setattr("dualproxy.dispatching.quick._MOST_CURVED_CONTROLS", 0)
    for seed in SEEDS[:4]:
        grid, instances = study(seed)
        proxy = dualproxy.fit(grid, instances[4:], solves=2)
        found = dualproxy.dispatch(grid, instances, proxy=proxy)
        assert (
            max(violations(grid, instances, found, np.flatnonzero(found.status == "feasible")))
            <= 1e-8
        )


def test_repairs_are_feasible_and_nearly_as_near_as_ipopts(tmp_path, monkeypatch):
    by_ipopt, ours, theirs, repair = [], [], [], LocalSolver.repair

    def counted(solver, instances, given):
        by_ipopt.append(len(instances))
        return repair(solver, instances, given)

    monkeypatch.setattr(LocalSolver, "repair", counted)
    for seed in SEEDS[:6]:
        (grid, instances), random = study(seed), np.random.default_rng(seed)
        optima = LocalSolver(grid).optimise(instances := instances[2:])
        instances, optima = instances[~optima.is_missing], optima[~optima.is_missing]
        noisy = {"pg": optima.pg + random.normal(0, 3, optima.pg.shape), "vm": optima.vm + 0.002}
        given = replace(optima, **noisy, qg=None, va=None, dc_qf=None, dc_qt=None)
        options = {"relaxation": "soc", "save_dispatch": tmp_path / "points.parquet", "jobs": 1}
        result = dualproxy.certify(grid, given, instances, repair=True, **options)
        assert (result.status == "feasible").all()
        points = saved_points(tmp_path / "points.parquet", instances)
        assert max(violations(grid, instances, points, np.flatnonzero(result.repaired))) <= 1e-8
        for distances, moved in (
            (ours, points),
            (theirs, repair(LocalSolver(grid), instances, given)),
        ):
            distances += list(np.linalg.norm(moved.pg - given.pg, axis=1)[result.repaired])
    assert sum(by_ipopt) < 0.1 * len(ours)
    assert np.mean(ours) < 1.2 * np.mean(theirs)


def saved_points(path, instances):
    table = pd.read_parquet(path)
    names = ("pg", "qg", "vm", "va", "dc_p", "dc_qf", "dc_qt")
    arrays = {name: table.filter(regex=rf"^{name}_\d").to_numpy() for name in names}
    return SimpleNamespace(pd=instances.pd, qd=instances.qd, **arrays)
