"""Tables by bus on a pandapower net, whose buses may be fused or hold more than loads."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import dualproxy
from dualproxy import InputError, InputWarning, read_case, read_loads
from dualproxy.files.opening import open_case
from dualproxy.files.study import open_study
from dualproxy.grid.network import Network
from pandapower_nets import four_buses

pytestmark = [
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("error::dualproxy.InputWarning"),
]


def add_fused_bus(net, bus):
    pp.create_switch(
        net, bus, fused := pp.create_bus(net, 110, min_vm_pu=0.95, max_vm_pu=1.05), "b"
    )
    return fused


@pytest.fixture(scope="module")
def with_sgen():
    pp.create_sgen(net := four_buses(), 2, 30)
    return read_case(net)


@pytest.fixture(scope="module")
def fused():
    """Bus 4, with 10 MW, is fused into bus 2."""
    net = four_buses()
    pp.create_load(net, add_fused_bus(net, 2), 10, 2)
    return read_case(net)


@pytest.fixture(scope="module")
def crowded():
    """Buses 4 and 5 are fused into bus 2, and hold one element of each other kind."""
    net = four_buses()
    first, second = add_fused_bus(net, 2), add_fused_bus(net, 2)
    pp.create_load(net, first, 10, 2, scaling=0.5)
    pp.create_storage(net, second, 3, 9, q_mvar=1)
    pp.create_sgen(net, second, 8, 1, scaling=0.25, index=1000)
    pp.create_motor(net, 1, 0.9, 0.8, efficiency_percent=90, loading_percent=50)
    pp.create_ward(net, 3, 2, 1, 0, 0)
    return read_case(net)


def long(*rows):
    return {"instance": ["a"] * len(rows)} | dict(
        zip(("bus", "pd", "qd"), zip(*rows, strict=True), strict=False)
    )


def wide(*rows):
    pairs = ((bus, zip(("pd", "qd"), values, strict=False)) for bus, *values in rows)
    return {"instance": ["a"]} | {f"{name}_{bus}": [v] for bus, pair in pairs for name, v in pair}


both_shapes = pytest.mark.parametrize("table", [long, wide])


@both_shapes
def test_the_sgen_that_pd_replaces_is_named_and_the_advice_keeps_it(with_sgen, table):
    with pytest.warns(InputWarning, match=r"replaces net\.sgen 0 \(-30 MW\); .* add it to pd"):
        assert read_loads(table((1, 25, 6), (2, 40, 9)), with_sgen).pd[0, 2] == 40
    for kept in (table((1, 25, 6), (2, 40 - 30, 9)), table((1, 25, 6))):
        assert read_loads(kept, with_sgen).pd[0].tolist() == [0, 25, 10, 0]


def test_the_nets_cost_what_runopp_finds(with_sgen, fused):
    assert dualproxy.dispatch(with_sgen).cost[0] == pytest.approx(1765.23, abs=0.01)
    loads = long((1, 25, 6), (2, 40, 9), (4, 10, 2))
    assert dualproxy.dispatch(fused, loads).cost[0] == pytest.approx(3821.40, abs=0.01)


@both_shapes
def test_the_loads_of_fused_buses_add_up(fused, table):
    for rows, expected in (([(2, 30, 5), (4, 7, 1)], (37, 6)), ([(4, 7, 1)], (47, 10))):
        loads = read_loads(table(*rows), fused)
        assert (loads.pd[0, 2], loads.qd[0, 2]) == expected


@both_shapes
def test_each_fused_bus_keeps_its_own_power_factor(fused, table):
    with pytest.warns(InputWarning, match="keeps its power factor"):
        assert read_loads(table((2, 80), (4, 5)), fused).qd[0, 2] == pytest.approx(18 + 1)


@both_shapes
def test_a_bus_that_is_listed_alone_stands_for_those_fused_into_it(fused, table):
    with pytest.warns(InputWarning, match="pd of bus 2 also replaces the 10 MW at bus 4"):
        assert read_loads(table((2, 40, 9)), fused).pd[0, 2] == 40


def test_arrays_keep_the_layout_of_the_network(fused):
    assert read_loads((fused.pd, fused.qd), fused).pd.tolist() == [[0, 25, 50, 0]]
    with pytest.raises(InputError, match=r"shape \(instances, 4\)"):
        read_loads((np.ones(5), np.ones(5)), fused)


def test_the_elements_add_up_to_the_demand_that_pandapower_finds(crowded):
    at = np.where(crowded.demand_bus_id > 3, 2, crowded.demand_bus_id)
    np.testing.assert_allclose(np.bincount(at, crowded.demand_pd), crowded.pd)
    np.testing.assert_allclose(np.bincount(at, crowded.demand_qd), crowded.qd)


def test_only_the_elements_at_the_listed_buses_are_replaced(crowded):
    assert read_loads(long((2, 20, 0), (4, 7, 0)), crowded).pd[0, 2] == pytest.approx(28)
    with pytest.warns(InputWarning, match=r"sgen 1000 \(-2 MW\) and net\.storage 0 \(\+3 MW\);"):
        assert read_loads(long((5, 6, 0)), crowded).pd[0, 2] == pytest.approx(51)


def test_the_parts_are_stored_with_a_network_but_leave_its_fingerprint(fused):
    stored = Network.from_arrays(fused.to_arrays())
    assert read_loads(long((4, 7, 1)), stored).pd[0, 2] == 47
    parts = {name: [] for name in fused.to_arrays() if name.startswith(("fused_", "demand_"))}
    assert replace(fused, **parts).fingerprint == fused.fingerprint


def test_a_dispatch_may_give_the_voltages_and_loads_of_fused_buses(fused):
    point = {"pg_1": [70.0], "qg_1": [0.0]} | wide((2, 30, 5), (4, 7, 1))
    point |= {f"{name}_{bus}": [1.0] for name in ("vm", "va") for bus in range(5)}
    for loads in (None, long((2, 30, 5), (4, 7, 1))):
        ((instances, dispatches),) = open_study(open_case(fused), loads, point).batches()
        assert (instances.pd[0, 2], dispatches.vm.tolist()) == (37, [[1] * 4])
    with pytest.raises(InputError, match="fused buses of bus 2 differ in vm"):
        open_study(open_case(fused), None, point | {"vm_4": [1.02]}).check()


def test_a_fused_bus_that_is_cut_off_is_not_served():
    net = four_buses()
    add_fused_bus(net, 3)
    net.line.loc[[2, 3], "in_service"] = False
    with pytest.warns(InputWarning, match="such as 4 with pd 7; they are not served"):
        assert read_loads(long((1, 25, 6), (4, 7, 1)), net).pd.sum() == 65
