"""The compiled slopes and curvature of a power flow, against differences of power flows."""

import numpy as np
import pytest

from dualproxy.ac.grids import Grids
from dualproxy.ac.vectors import to_point
from dualproxy.dispatching.batches import load_of
from dualproxy.dispatching.controls import Controls
from dualproxy.grid.instances import Instances
from operating_points import operating_point

STEP = 1e-5


@pytest.fixture(params=[0, 1, 3, 4, 7])
def settled(request):
    """Controls of both kinds, and the quantities as a function of their changes."""
    network, dispatch, _ = operating_point(request.param, extended=True)
    instance, point = Instances.nominal(network), to_point(network, dispatch)
    controls = Controls(Grids.of(network, instance), np.arange(network.buses) % 2 == 0)
    voltages, values = controls.voltages_at(point), controls.values_at(point[None])[0]
    fixed = controls.fixed_inputs(load_of(network, instance, 0))
    return (
        controls,
        voltages,
        lambda by, load=0: controls.flow.settle(voltages, fixed + load, values + by),
    )


def differences(function, count):
    return np.array([(function(h) - function(-h)) / (2 * STEP) for h in STEP * np.eye(count)]).T


def test_a_true_point_settles_where_it_is(settled):
    controls, voltages, quantities = settled
    assert quantities(0)[controls.layout.voltages] == pytest.approx(voltages, abs=1e-8)
    assert controls.excess(quantities(0)).max() < 1e-8


def test_slopes_by_rows_and_by_columns(settled):
    controls, voltages, quantities = settled
    expected = differences(quantities, len(controls.lower))
    every = np.arange(len(expected))
    for rows in (every, *np.array_split(every[::-1].copy(), len(every) // 3)):
        assert controls.flow.slopes(voltages, rows) == pytest.approx(
            expected[rows], rel=1e-4, abs=1e-4
        )


def test_the_response_to_loads_and_controls(settled):
    controls, voltages, quantities = settled
    random = np.random.default_rng(0)
    by, load = random.normal(size=len(controls.lower)), np.zeros(controls.layout.inputs.size)
    load[: len(voltages)] = random.normal(size=len(voltages))
    expected = differences(lambda h: quantities(h * by, h * load), 1)[:, 0]
    assert controls.flow.response(voltages, load, by) == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_curvature(settled):
    controls, voltages, quantities = settled
    prices = np.random.default_rng(0).normal(size=len(controls.low))
    every, chosen = np.arange(len(prices)), np.arange(len(controls.lower))[::-1].copy()

    def gradient(by):
        return prices @ controls.flow.slopes(quantities(by)[controls.layout.voltages], every)

    expected = differences(gradient, len(chosen))[chosen][:, chosen]
    found = controls.flow.curvature(voltages, prices, chosen)
    assert found == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


def test_arrays_that_do_not_fit_are_refused(settled):
    controls, voltages, _ = settled
    with pytest.raises(ValueError, match="positions below"):
        controls.flow.slopes(voltages, np.array([len(controls.low)]))
    with pytest.raises(ValueError, match="values"):
        controls.flow.slopes(voltages[1:], np.array([0]))
