import csv
import subprocess
import sys
from dataclasses import replace

import casadi
import numpy as np
import pytest
from ac_helpers import flags, nominal, set_points_of

from dualproxy.ac import ipopt, watching
from dualproxy.ac.check import check
from dualproxy.ac.local_solver import TOLERANCE, LocalSolver
from dualproxy.ac.model import Model
from dualproxy.ac.vectors import rows_of
from dualproxy.errors import InputError
from dualproxy.files.opening import read_case
from dualproxy.grid.instances import changed_network
from operating_points import operating_point

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:dualproxy")


def costs(network, instances, solver=None):
    """NaN where it failed. Every other point is checked."""
    found = (solver or LocalSolver(network)).optimise(instances)
    checks = check(network, instances, found, TOLERANCE)
    assert (checks.feasible == ~np.isnan(checks.cost)).all()
    return checks.cost


def ac_costs(path, key):
    with path.open() as file:
        return {row[key]: float(row["ac_cost"] or "nan") for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def ieee14():
    return read_case("ieee14")


@pytest.mark.parametrize(
    "case", ["ieee14", "ieee300", "case5_pjm", "case118_ieee__api", "case118_ieee__sad"]
)
def test_it_matches_the_reference_costs_silently(case, data, capfd):
    network, expected = read_case(case), ac_costs(data / "ac-gaps.csv", "case")[case]
    assert costs(network, nominal(network, 2)) == pytest.approx([expected] * 2, rel=1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_it_matches_the_reference_costs_of_branch_outages(data):
    network = read_case("ieee118")
    reference = list(ac_costs(data / "ieee118-branch-outages.csv", "branch").items())[6::16]
    out = flags(network.branches, *([int(branch) - 1] for branch, _ in reference))
    found = costs(network, nominal(network, len(out), branch_out=out))
    assert found == pytest.approx([cost for _, cost in reference], rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("seed", [seed for seed in range(18) if seed % 3 != 2])
def test_it_does_no_worse_than_a_known_point_of_a_random_grid(seed):
    network, _, cost = operating_point(seed, open_branches=[1] if seed % 4 == 0 else [])
    assert costs(network, nominal(network))[0] <= cost + 1e-6 * abs(cost)


def test_the_derivatives_are_those_of_the_rows():
    network, random = operating_point(1).network, np.random.default_rng(0)
    on_current = np.arange(network.branches) % 2
    network = replace(network, limits_current=on_current, tied_gen=[1], tied_ratio=[0.3])
    rows = rows_of(network)
    model = Model(network, rows.vector(1, thermal=rows["thermal"] % 3, angle=rows["angle"] % 2) > 0)
    x, p, f, g = model.posed.problem.values()
    sizes = (model.variables.size, model.parameters.size, model.row_count)
    point, parameters, multipliers = (random.normal(size=size) for size in sizes)
    hessian = casadi.triu(casadi.hessian(0.7 * f + casadi.dot(multipliers, g), x)[0])
    automatic = casadi.Function(
        "all", [x, p], [casadi.gradient(f, x), casadi.jacobian(g, x), hessian]
    )
    ours = (
        model.posed.derivatives["grad_f"](point, parameters)[1],
        model.posed.derivatives["jac_g"](point, parameters)[1],
        model.posed.derivatives["hess_lag"](point, parameters, 0.7, multipliers),
    )
    for found, expected in zip(ours, automatic(point, parameters), strict=True):
        assert found.full() == pytest.approx(expected.full())


def test_one_solver_serves_instances_that_differ_in_everything():
    network, random = read_case("case24_ieee_rts"), np.random.default_rng(0)
    changes = {
        name: getattr(network, name) * random.uniform(0.9, 1.1, (4, *getattr(network, name).shape))
        for name in ("cost_slope", "cost_quadratic", "qmax", "x", "r", "bs")
    }
    # The last instance breaks limits that the first ones leave unwatched.
    changes["rate"] = np.tile(network.rate, (4, 1))
    changes["rate"][3, 1] = 0.15
    changes["angle_max"] = np.tile(network.angle_max, (4, 1))
    changes["angle_max"][3, 2] = 0.02
    outages = {"gen_out": flags(33, [], [2], [8], []), "branch_out": flags(38, [], [], [20], [])}
    instances = nominal(network, 4, **changes, **outages)
    changed = [changed_network(network, instances.changes_at(row)) for row in range(4)]
    alone = [costs(grid, nominal(network))[0] for grid in changed]
    assert costs(network, instances) == pytest.approx(alone, rel=1e-7)


def test_a_result_does_not_depend_on_the_instances_before_it():
    network = read_case("case24_ieee_rts")
    rate = np.tile(network.rate, (3, 1))
    rate[1, 1] = 0.15  # a limit that is not usually watched
    instances = nominal(network, 3, rate=rate)
    instances.pd[2] *= 0.9
    forwards = LocalSolver(network).optimise(instances)
    backwards = LocalSolver(network).optimise(instances[::-1])[::-1]
    assert np.isfinite(forwards.pg).all()
    for name, values in forwards.arrays.items():
        assert (values == backwards.arrays[name]).all()


def test_all_limits_are_watched_when_the_rounds_run_out(monkeypatch):
    network = read_case("case24_ieee_rts__sad")  # whose first round breaks a limit
    expected = costs(network, nominal(network))
    monkeypatch.setattr(watching, "_ROUNDS", 1)
    for settings in ("careful", "relaxed"):
        monkeypatch.setitem(ipopt.SETTINGS, settings, {"max_iter": 1})
    assert costs(network, nominal(network)) == pytest.approx(expected, rel=1e-7)


def test_islands_with_and_without_generators_and_load(ieee14):
    """Bus 8 hangs on branch 14, bus 7 on 8, 14 and 15, and bus 14 on 17 and 20."""
    out = flags(20, [13], [13], [7, 14], [7, 14], [16, 19], [16, 19])
    instances = nominal(ieee14, 6, branch_out=out, gen_out=flags(5, [], [4], [], [4], [], []))
    instances = replace(instances, pd=instances.pd * 0.7, qd=instances.qd * 0.7)
    instances.pd[5, 13] = instances.qd[5, 13] = 0
    found = costs(ieee14, instances)
    assert np.isnan(found).tolist() == [False, False, False, False, True, False]
    assert found[[0, 2]] == pytest.approx(found[[1, 3]], rel=1e-7)


def test_failure_is_a_row_of_nan(ieee14):
    instances = nominal(ieee14, 4)
    instances.pd[0], instances.qd[1], instances.pd[2, 3] = 9 * ieee14.pd, 9 * ieee14.qd, np.nan
    found = LocalSolver(ieee14).optimise(instances)
    for values in found.arrays.values():
        assert np.isnan(values[:3]).all()
        assert np.isfinite(values[3]).all()


def test_a_time_limit_ends_the_attempts(ieee14):
    assert np.isnan(costs(ieee14, nominal(ieee14), LocalSolver(ieee14, time_limit=1e-4))[0])
    with pytest.raises(InputError, match="time limit"):
        LocalSolver(ieee14, time_limit=0)


@pytest.mark.parametrize(
    ("first", "later", "is_solved"), [(60, 60, True), (1e-6, 1e-2, True), (1, 1000, False)]
)
def test_an_attempt_ends_when_it_falls_far_behind_its_pace(monkeypatch, first, later, is_solved):
    """Its first ten iterations and its later ones seem to take so many seconds each."""
    start, times = ipopt._Clock.start, []

    def restart(clock, deadline):
        times[:] = np.cumsum([first] * 11 + [later] * 1000)
        start(clock, deadline)

    monkeypatch.setattr(ipopt._Clock, "start", restart)
    monkeypatch.setattr(ipopt.time, "thread_time", lambda: times.pop(0))
    network = read_case("ieee300")
    assert np.isfinite(costs(network, nominal(network))[0]) == is_solved


@pytest.mark.parametrize(
    "sloppy",
    [
        {"mu_strategy": "monotone", "mu_target": 1e-3},  # feasible, but not optimal
        {"bound_relax_factor": 1e-6, "constr_viol_tol": 1e-4},  # cheaper than the optimum
        {"max_iter": 3},
    ],
)
def test_a_bad_point_is_refused_whatever_its_status_and_tried_again(ieee14, monkeypatch, sloppy):
    expected = costs(ieee14, nominal(ieee14))
    for settings in ("fast", "careful"):
        monkeypatch.setitem(ipopt.SETTINGS, settings, sloppy)
        assert costs(ieee14, nominal(ieee14)) == pytest.approx(expected, rel=1e-7)
    monkeypatch.setitem(ipopt.SETTINGS, "relaxed", sloppy)
    assert np.isnan(costs(ieee14, nominal(ieee14))[0])


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_a_repair_is_feasible_and_no_farther_than_a_known_point(seed, whole):
    network, known, _ = operating_point(seed)
    random, instances = np.random.default_rng(seed), nominal(network)
    pg, vm = random.normal(known.pg, 3), random.normal(known.vm, 0.02)
    given = replace(known, pg=pg, vm=vm)
    repaired = LocalSolver(network).repair(
        instances, given if whole else set_points_of(network, given)
    )

    def distance(dispatch):
        ours, theirs = (set_points_of(network, one).arrays for one in (dispatch, given))
        units = {"pg": network.base_mva, "dc_p": network.base_mva, "vm": 1}
        return sum(np.nansum(((ours[name] - theirs[name]) / units[name]) ** 2) for name in ours)

    assert check(network, instances, repaired, TOLERANCE).feasible[0]
    assert distance(repaired) <= distance(known)


def test_repair_keeps_what_is_feasible_and_copes_with_wild_values(ieee14):
    solver, instances = LocalSolver(ieee14), nominal(ieee14, 5)
    optimal = solver.optimise(instances[:1])
    given = optimal[[0] * 5]
    given.pg[1], given.pg[2, 1], given.vm[3, 0], given.va[4] = np.nan, np.inf, np.nan, 0
    repaired = solver.repair(instances, given)
    assert check(ieee14, instances, repaired).feasible.tolist() == [True, False, True, True, True]
    assert np.isnan(repaired.pg[1]).all()
    assert repaired.pg[0] == pytest.approx(optimal.pg[0], rel=1e-15)
    assert repaired.pg[4] == pytest.approx(optimal.pg[0], abs=0.01)


def test_casadi_is_imported_only_for_a_solve():
    code = "import sys, dualproxy.ac.local_solver; sys.exit('casadi' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
