"""The compiled loop by itself. test_power_flow.py holds the completed points to PYPOWER's."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ac_helpers import flags, nominal

from dualproxy._native import PowerFlow
from dualproxy.ac import newton
from dualproxy.ac.grids import Grids
from dualproxy.ac.newton import Newton
from dualproxy.ac.wiring import Wiring
from dualproxy.files.opening import read_case
from dualproxy.grid.admittances import bus_admittances


def outflows(network, vm, va):
    voltage = vm * np.exp(1j * va)
    return voltage * (bus_admittances(network) @ voltage.T).T.conj()


def solved(solver, instances, injection):
    """From equal voltages, which the first bus holds."""
    network = solver.wiring.network
    vm, va = np.ones(injection.shape), np.zeros(injection.shape)
    held = flags(2 * network.buses, [0, network.buses])
    return *solver.solve(Grids(solver.wiring, instances), injection, vm, va, held), vm, va


def grid_of(branches):
    """Each branch is its two buses and its reactance."""
    buses = range(1, 1 + max(max(start, end) for start, end, _ in branches))
    return read_case(
        {
            "version": "2",
            "baseMVA": 100.0,
            "bus": [[i, 3 if i == 1 else 1, 0, 0, 0, 0, 1, 1, 0, 138, 1, 1.1, 0.9] for i in buses],
            "gen": [[1, 0, 0, 900, -900, 1, 100, 1, 200, 0]],
            "branch": [[*ends, 0, x, 0, 0, 0, 0, 0, 0, 1, -360, 360] for *ends, x in branches],
            "gencost": [[2, 0, 0, 3, 0.1, 10, 0]],
        }
    )


def test_a_step_is_exactly_newtons(monkeypatch):
    """It leaves an error of the square of the one before, on a grid whose factors fill in."""
    settings = newton._Settings(factorisations=1, short_step=0)
    monkeypatch.setattr(newton, "_Settings", lambda: settings)
    network, random = read_case("case89_pegase"), np.random.default_rng(0)
    solver, shape = Newton(Wiring(network)), (1, network.buses)
    true = np.hstack([random.normal(0, 1e-3, shape), random.normal(1, 1e-3, shape)])
    injection = outflows(network, *np.hsplit(true, 2)[::-1])
    held = flags(true.size, [0, *(network.buses + network.gen_bus)])

    point = true + np.where(held, 0, random.normal(0, 1e-7, true.shape))
    va, vm = np.hsplit(point, 2)
    solver.solve(Grids(solver.wiring, nominal(network)), injection, vm, va, held)
    assert np.abs(point - true).max() < 1e-10
    assert (point[held] == true[held]).all()


def test_a_pivot_of_zero_does_not_stop_it():
    """Bus 5 lies between a line and a capacitor that cancel, and is eliminated first."""
    mesh = [(start, end, 0.1) for end in range(2, 5) for start in range(1, end)]
    network = grid_of([*mesh, (2, 5, 0.2), (5, 3, -0.2)])
    injection = np.array([[0, -0.5 - 0.1j, -0.2 - 0.1j, -0.3, -0.05]])
    converged, out_of_buses, vm, va = solved(Newton(Wiring(network)), nominal(network), injection)
    assert converged[0]
    assert outflows(network, vm, va) == pytest.approx(out_of_buses, abs=1e-12)
    assert out_of_buses[0, 1:] == pytest.approx(injection[0, 1:], abs=2e-10)


def test_it_converges_up_to_the_point_of_collapse_and_not_beyond():
    network = grid_of([(1, 2, 0.5)])  # which can carry 1 per unit
    injection = -np.outer([0.5, 0.999999, 1.000001, np.nan, np.inf], [1.0, 1.0]).astype(complex)
    converged, _, vm, _ = solved(Newton(Wiring(network)), nominal(network, 5), injection)
    assert converged.tolist() == [True, True, False, False, False]
    assert (vm[:2, 1] > np.sqrt(0.5)).all()


def test_a_result_depends_on_no_other_row_or_thread():
    network, random = read_case("ieee14"), np.random.default_rng(0)
    solver = Newton(Wiring(network))
    instances = nominal(network, 6, branch_out=flags(20, [], [3], [13], [5], [], [9]))
    injection = -(network.pd + 1j * network.qd) / 100 * random.uniform(0.3, 0.6, (6, 14))
    injection[4] *= 100
    together = solved(solver, instances, injection)
    assert together[0].tolist() == [True, True, False, True, False, True]  # 13 cuts a bus off
    with ThreadPoolExecutor(3) as pool:
        alone = pool.map(lambda row: solved(solver, instances[[row]], injection[[row]]), range(6))
    for whole, rows in zip(together, zip(*alone, strict=True), strict=True):
        np.testing.assert_array_equal(whole, np.concatenate(rows))


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="two different buses"):
        PowerFlow(2, [[0, 2]], newton._Settings())
    network = grid_of([(1, 2, 0.5)])
    solver = Newton(Wiring(network))
    with pytest.raises(ValueError, match="voltages at 2 buses"):
        solved(solver, nominal(network), np.zeros((1, 3), dtype=complex))
    with pytest.raises(ValueError, match="1 or 3 rows"):
        solved(solver, nominal(network, 2, x=[[0.5], [0.4]]), np.zeros((3, 2), dtype=complex))
