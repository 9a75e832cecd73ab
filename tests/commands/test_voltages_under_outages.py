"""A net's voltage limits while an element that sets them is out, against `in_service=False`."""

import copy
import itertools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import dualproxy
from dualproxy.grid.instances import Instances, changed_network
from dualproxy.grid.labels import Labels
from dualproxy.grid.network import Network
from dualproxy.grid.outages import changes_for
from dualproxy.grid.own_names import in_own_terms
from pandapower_nets import four_buses, limits
from studies import study_of

pytestmark = pytest.mark.filterwarnings("ignore:.*runopp")
GEN_OUT = {"instance": ["out"], "element": ["net.gen"], "id": [3]}


def held_high():
    """Only gen 3 can keep its bus at the voltage that it holds."""
    net = four_buses()
    pp.create_gen(net, 2, 10, 1.03, index=3, controllable=False, **limits(0, 50, 100))
    return net


def add_gen(net, bus, low=np.nan, high=np.nan, **options):
    options = {"controllable": True, "min_vm_pu": low, "max_vm_pu": high} | options
    return pp.create_gen(net, bus, 5, **options, **limits(0, 50, 50))


def out_of_service(net, elements):
    net = copy.deepcopy(net)
    for table, index in elements:
        net[table].at[index, "in_service"] = False
    return net


def grid_without(network, elements):
    table = {"element": [f"net.{name}" for name, _ in elements], "id": [i for _, i in elements]}
    (found,) = study_of(network, outages=table).instances()
    return changed_network(network, found.changes_at(0))


@pytest.fixture(scope="module")
def layered():
    net = four_buses()
    add_gen(net, 0, 0.97, 1.04)
    add_gen(net, 1, 0.96, 1.04, slack=True)
    add_gen(net, 1, 0.98, 1.03)
    add_gen(net, 1, 0.97, 1.02, vm_pu=1.01, controllable=False)
    add_gen(net, 2)
    add_gen(net, 3, 0.9, 1.1)
    return net, Network.from_arrays(dualproxy.read_case(net).to_arrays())


@pytest.mark.parametrize(
    "elements",
    [
        [("ext_grid", 0)],
        [("ext_grid", 0), ("gen", 0)],
        [("gen", 0), ("gen", 2), ("gen", 5)],
        [("gen", 3), ("gen", 4)],
        [("gen", 3), ("gen", 2)],
        [("gen", 3), ("gen", 2), ("gen", 1)],
    ],
)
def test_the_limits_are_those_of_the_net_without_the_elements(layered, elements):
    net, stored = layered
    found, wanted = (
        grid_without(stored, elements),
        dualproxy.read_case(out_of_service(net, elements)),
    )
    np.testing.assert_array_equal([found.vmin, found.vmax], [wanted.vmin, wanted.vmax])
    for bus, side in itertools.product((0, 1), ("lower", "upper")):
        text = f"bus {bus} voltage {side} limit"
        assert in_own_terms(found, text) == in_own_terms(wanted, text)


def test_each_way_to_name_an_outage_frees_the_voltage_and_no_other_outage_does():
    network = dualproxy.read_case(held_high())
    (by_row,) = study_of(network, outages={"element": ["gen"], "id": [2]}).instances()
    (every,) = study_of(network, outages="n-1").instances()
    for changes in (by_row.changes_at(0), every.changes_at(-1), changes_for(network, (5,))):
        assert (changes["vmin"][2], changes["vmax"][2]) == (0.95, 1.05)
    assert (every.changes["vmin"][:-1, 2] == 1.03).all()
    (found,) = study_of(network, outages={"element": ["net.line"], "id": [2]}).instances()
    assert list(found.changes) == ["branch_out"]


def fused():
    net = four_buses()
    bus = pp.create_bus(net, 110, min_vm_pu=0.99, max_vm_pu=1.04)
    pp.create_switch(net, 2, bus, "b")
    add_gen(net, bus, 0.99, 1.04, vm_pu=1.03, controllable=False)
    return net


def mixed_up():
    """pandapower gives the lower limit of gen 2 to the bus of gen 1, until gen 0 is out."""
    net = four_buses()
    for bus, low, high in ((1, 0.9, 1.05), (2, 0.96, 1.05), (3, 0.99, 1.1)):
        add_gen(net, bus, low, high)
    return net


@pytest.mark.parametrize("make", [fused, mixed_up])
def test_limits_that_cannot_be_known_are_no_narrower(make):
    net, elements = make(), [("gen", 0)]
    network = dualproxy.read_case(net)
    with pytest.warns(dualproxy.InputWarning, match="not known which voltage limits") as caught:
        found = grid_without(network, elements)
    wanted = dualproxy.read_case(out_of_service(net, elements))
    assert len(caught) == 1
    assert (found.vmin <= wanted.vmin).all()
    assert (found.vmax >= wanted.vmax).all()
    assert found.vmin[0] == found.vmax[0] == 1.02


@pytest.mark.slow
def test_a_released_proxy_without_labels_does_not_keep_the_voltage():
    net = held_high()
    network = replace(dualproxy.read_case(net), labels=Labels())
    proxy = dualproxy.fit(network, Instances.nominal(network), solves=1, jobs=1)
    with pytest.warns(dualproxy.InputWarning, match="limits pandapower gives bus 2 .* --case"):
        found = dualproxy.bound(proxy, outages={"element": ["gen"], "id": [2]})
    assert 0 < found.bound[0] <= dualproxy.dispatch(out_of_service(net, [("gen", 3)])).cost[0]


@pytest.mark.slow
def test_every_command_takes_the_outage_as_the_net_would(tmp_path):
    net, proof = held_high(), tmp_path / "proof.parquet"
    (optimum,) = dualproxy.dispatch(out_of_service(net, [("gen", 3)])).cost
    dualproxy.fit(
        net, {"pd_1": [25], "qd_1": [6]}, outages="n-1", solves=7, jobs=1, output=tmp_path / "bank"
    )
    found = dualproxy.dispatch(net, outages=GEN_OUT, proxy=tmp_path / "bank")
    assert (found.step[0], found.cost[0]) == ("proxy", pytest.approx(optimum, rel=1e-5))
    (bound,) = dualproxy.bound(tmp_path / "bank", outages=GEN_OUT, certificates=proof).bound
    assert 0.99 * optimum < bound <= optimum
    assert dualproxy.verify(net, proof, outages=GEN_OUT).valid.all()
    again = found.into(net, "out")
    assert not again.gen.in_service[3]
    pp.runpp(again)
    assert again.res_bus.vm_pu.values == pytest.approx(found.vm[0], abs=1e-6)


@pytest.mark.slow
def test_an_element_that_is_out_is_not_blamed(caplog):
    net = held_high()
    net.bus.loc[2, "min_vm_pu"] = 1.025
    with caplog.at_level("INFO", "dualproxy"):
        found = dualproxy.certify(net, outages=GEN_OUT)
        explained = dualproxy.explain(net, outages=GEN_OUT, jobs=1)
    assert found.status.tolist() == ["infeasible"]
    assert "net.bus 2" in explained.element
    assert "net.bus 2 voltage lower limit" in caplog.text
    assert "net.gen 3" not in " ".join([caplog.text, *found.element, *explained.element])
    point = dualproxy.dispatch(held_high(), outages=GEN_OUT)
    assert dualproxy.certify(net, point, outages=GEN_OUT).element.tolist() == ["net.bus 2"]
