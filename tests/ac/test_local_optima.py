"""The local solver's costs and prices against PYPOWER's, and against small changes of the grid."""

from dataclasses import replace

import numpy as np
import pytest
from ac_helpers import nominal, set_points_of
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import case9, case30, opf, ppoption

from dualproxy.ac.check import check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.errors import InputError
from dualproxy.files.opening import read_case

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:dualproxy")

CURRENT = 2  # PYPOWER's OPF_FLOW_LIM


def pypower_optimum(case, **options):
    tight = {f"PDIPM_{name}TOL": 1e-9 for name in ("FEAS", "GRAD", "COMP", "COST")}
    result = opf(case, ppoption(VERBOSE=0, OUT_ALL=0, **tight, **options))
    assert result["success"]
    return result


def solved(network):
    """The cost and the prices at nominal load."""
    dispatches, prices = LocalSolver(network).optimise_with_prices(nominal(network))
    return check(network, nominal(network), dispatches).cost[0], prices


def assert_same_optimum(network, result):
    cost, prices = solved(network)
    bus, gen, branch = (result[name].T for name in ("bus", "gen", "branch"))
    in_dollars_per_mwh = {
        "active": bus[idx_bus.LAM_P],
        "reactive": bus[idx_bus.LAM_Q],
        "thermal": np.concatenate([branch[idx_brch.MU_SF], branch[idx_brch.MU_ST]]),
        "pg": gen[idx_gen.MU_PMAX] - gen[idx_gen.MU_PMIN],
        "qg": gen[idx_gen.MU_QMAX] - gen[idx_gen.MU_QMIN],
        "vm": (bus[idx_bus.MU_VMAX] - bus[idx_bus.MU_VMIN]) / network.base_mva,
    }
    assert cost == pytest.approx(result["f"], rel=1e-7)
    for name, expected in in_dollars_per_mwh.items():
        found = getattr(prices, name)[0] / network.base_mva
        assert found == pytest.approx(expected, abs=1e-3), name


def congested_case9():
    case = case9()
    case["bus"], case["gen"] = case["bus"].astype(float), case["gen"].astype(float)
    case["branch"][6, [idx_brch.BR_R, idx_brch.RATE_A]] = 0.01, 100
    return case


@pytest.mark.parametrize("case", [congested_case9, case30])
def test_prices_are_pypowers(case):
    result = pypower_optimum(case())
    assert result["branch"][:, [idx_brch.MU_SF, idx_brch.MU_ST]].max() > 1
    assert_same_optimum(read_case(case()), result)


def test_limits_on_current():
    network = read_case(congested_case9())
    on_current = replace(network, limits_current=np.ones(network.branches))
    assert solved(on_current)[0] < solved(network)[0] - 10
    assert_same_optimum(on_current, pypower_optimum(congested_case9(), OPF_FLOW_LIM=CURRENT))


def test_end_shunts_draw_what_the_same_shunts_at_their_buses_would():
    case = congested_case9()
    network, shunts = read_case(case), np.zeros((2, 9, 2))
    shunts[:, 1] = [[0.03, 0.01], [-0.2, 0.1]]  # from bus 4 to bus 5
    case["bus"][3:5, [idx_bus.GS, idx_bus.BS]] = 100 * shunts[:, 1].T
    assert_same_optimum(replace(network, end_gs=shunts[0], end_bs=shunts[1]), pypower_optimum(case))


@pytest.mark.parametrize("degrees", [(0, 0), (20, 23)])
def test_two_reference_buses_keep_their_angles(degrees):
    case = congested_case9()
    network = read_case(case)
    case["bus"][1, idx_bus.BUS_TYPE], case["bus"][:2, idx_bus.VA] = idx_bus.REF, degrees
    held = replace(network, reference_bus_id=[1, 2], reference_angle=np.radians(degrees))
    assert solved(held)[0] > solved(network)[0] + 10
    assert_same_optimum(held, pypower_optimum(case))


def test_a_dispatchable_load_keeps_its_power_factor():
    case = congested_case9()
    load = np.zeros(case["gen"].shape[1])
    load[:10] = [9, -80, -60, 0, -60, 1, 100, 1, 0, -80]
    case["gen"] = np.vstack([case["gen"], load])
    case["gencost"] = np.vstack([case["gencost"], [2, 0, 0, 3, 0.2, 45, 0]])
    network = replace(read_case(case), tied_gen=[3], tied_ratio=[0.75])
    assert solved(network)[0] > solved(replace(network, tied_gen=[], tied_ratio=[]))[0] + 1
    assert_same_optimum(network, pypower_optimum(case))

    instances = nominal(network, gen_out=[[False, False, False, True]])
    without = check(network, instances, LocalSolver(network).optimise(instances)).cost[0]
    assert without == pytest.approx(solved(read_case(congested_case9()))[0], rel=1e-7)


def test_the_prices_of_angles_and_dc_lines_are_what_widening_them_saves():
    case = case9()
    case["branch"][7, idx_brch.ANGMAX] = 4
    dc_line = {"dc_from_bus": [1], "dc_to_bus": [8], "dc_pmin": [0], "dc_pmax": [0.1]}
    dc_line |= {"dc_loss_fixed": [0], "dc_loss_share": [0.01]}
    network = replace(read_case(case), **dc_line, dc_qmin=[[0, 0]], dc_qmax=[[0, 0]])
    cost, prices = solved(network)
    step = 1e-5
    for name, limits in (("angle", "angle_{}"), ("dc_p", "dc_p{}")):
        wider = {
            limits.format(side): getattr(network, limits.format(side)) + sign * step
            for side, sign in (("min", -1), ("max", 1))
        }
        saved = (cost - solved(replace(network, **wider))[0]) / step
        assert saved > 1
        assert np.abs(getattr(prices, name)).sum() == pytest.approx(saved, rel=1e-3)


def test_an_instance_without_an_optimum_has_no_prices():
    network = read_case("ieee14")
    instances = nominal(network, 2)
    instances.pd[0] *= 9
    for values in LocalSolver(network).optimise_with_prices(instances).prices:
        assert np.isnan(values[0]).all()
        assert np.isfinite(values[1]).all()


def two_optima():
    """Power can go round the ring with or without a whole turn of the angles."""
    buses = np.arange(1, 9)
    return read_case(
        {
            "version": "2",
            "baseMVA": 100.0,
            "bus": [[i, 2 + (i == 1), 10, 0, 0, 0, 1, 1, 0, 138, 1, 1.05, 0.95] for i in buses],
            "gen": [[i, 0, 0, 900, -900, 1, 100, 1, 200, 0] for i in buses],
            "branch": [[i, i % 8 + 1, 0.02, 0.5, 0, 0, 0, 0, 0, 0, 1, -360, 360] for i in buses],
            "gencost": [[2, 0, 0, 3, 0.1, 10, 0]] * 8,
        }
    )


def test_a_start_decides_which_local_optimum_is_found():
    network = two_optima()
    solver, instances = LocalSolver(network), nominal(network, 3)
    starts = solver.optimise(instances)
    starts.va[1], starts.pg[2] = 45.0 * np.arange(8), np.nan
    costs = check(network, instances, solver.optimise(instances, starts)).cost
    assert costs[[0, 2]] == pytest.approx(880, rel=1e-6)
    assert costs[1] > 1000

    from_set_points = solver.optimise(instances, set_points_of(network, starts))
    assert check(network, instances, from_set_points).cost == pytest.approx(880, rel=1e-6)
    with pytest.raises(InputError, match="shape"):
        solver.optimise(instances, starts[:1])
