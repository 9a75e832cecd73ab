"""Causes, limits and drawings in the terms of the user's own case."""

import copy
import logging
from dataclasses import replace

import pandapower as pp
import pytest

import dualproxy
from dualproxy.grid import limits as named
from dualproxy.grid.labels import Labels
from dualproxy.grid.own_names import in_own_terms, own_elements
from pandapower_nets import EMPTY, LINE, add_bus, add_transformer, four_buses, limits

IEEE14 = dualproxy.read_case("ieee14")


def feeder():
    """Its first line cannot carry the load."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 3, 20, min_vm_pu=0.95, max_vm_pu=1.05, name=["A", "B", "<C>"])
    pp.create_lines(net, [0, 1], [1, 2], 4, "NA2XS2Y 1x95 RM/25 12/20 kV")
    net.line["max_loading_percent"] = 30.0
    pp.create_ext_grid(net, 0, **limits(-20, 20, 20))
    pp.create_loads(net, [1, 2], [1, 2], [0.2, 0.4])
    pp.create_poly_cost(net, 0, "ext_grid", 80)
    return net


@pytest.fixture(scope="module")
def network():
    net = four_buses()
    net.line.index, net.line["name"] = [5, 6, 7, 8], ["North\n", None, "", "bus 1"]
    pp.create_switch(net, 3, pp.create_line(net, 1, 3, 9, LINE), "l", closed=False)
    add_transformer(net, 2, add_bus(net, 20, 10))
    pp.create_transformer3w(net, 3, add_bus(net, 20), add_bus(net, 10), "63/25/38 MVA 110/20/10 kV")
    pp.create_gen(net, 1, 5, 1.01, controllable=False, **limits(0, 50, 60))
    pp.create_gen(net, 2, 5, controllable=True, in_service=False, **limits(0, 50, 60))
    pp.create_sgen(net, 3, 0, index=1000, name="Wind", controllable=True, **limits(0, 25, 5))
    pp.create_storage(net, 3, 0, 9, index=2, controllable=True, **limits(-1, 2, 1))
    pp.create_switch(net, 2, pp.create_bus(net, 110, index=13, min_vm_pu=0.95, max_vm_pu=1.05), "b")
    return dualproxy.read_case(net)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("branch 1 current limit (to end)", "net.line 5 (North) current limit (to end)"),
        ("branch 4 current limit (to end)", "net.line 8 (bus 1) current limit (to end)"),
        ("branch 6 current limit (from end)", "net.trafo 0 current limit (hv end)"),
        ("branch 8 current limit (from end)", "net.trafo3w 0 current limit (mv winding)"),
        ("generator 4 active power upper limit", "net.sgen 1000 (Wind) active power upper limit"),
        ("generator 5 active power upper limit", "net.storage 2 active power lower limit"),
        ("generator 2 active power upper limit", "net.gen 0 p_mw, as the output's upper limit"),
        ("bus 0 voltage upper limit", "net.ext_grid 0 vm_pu, as the voltage's upper limit"),
        ("bus 1 voltage lower limit", "net.gen 0 vm_pu, as the voltage's lower limit"),
        ("bus 2 voltage lower limit", "net.bus 2 voltage lower limit"),
        ("bus 0 active power balance", "net.bus 0 active power balance"),
        ("bus 14 voltage lower limit", "net.trafo3w 0 star point voltage lower limit"),
        ("Bus 15 is cut off, with 3 MW", "net.line 9 open end is cut off, with 3 MW"),
        ("buses 1, 2 and 3 are cut off", "net.bus 1, net.bus 2 and net.bus 3 are cut off"),
        ("bus 1 and 7 others are cut off", "net.bus 1 and 7 others are cut off"),
    ],
)
def test_a_nets_elements_have_its_indices_and_names(network, ours, theirs):
    assert in_own_terms(network, ours) == theirs


def test_every_kind_of_limit_is_put_into_a_nets_terms(network):
    kinds = [*named.VOLTAGE, *named.ACTIVE_POWER, *named.REACTIVE_POWER, *named.ANGLE_DIFFERENCE]
    kinds += [*named.THERMAL, *named.CURRENT, named.REFERENCE_ANGLE, named.OUT_OF_SERVICE]
    texts = [text for kind in kinds for text in kind.at(network, [0, 2])]
    assert all(name.startswith("net.") for name in own_elements(network, texts))


def test_the_names_of_buses_are_shown_with_what_stands_at_them():
    network = replace(IEEE14, labels=Labels({1: "Glen Lyn", 14: "End"}))
    worst = ["bus 14 voltage lower limit", "generator 1 pg is not finite", "", ""]
    cause = ["branch 3 thermal limit (to end)", "", "branch 1 thermal limit (to end)", "too little"]
    names = ["bus 14 (End)", "generator 1 (at Glen Lyn)", "branch 1 (Glen Lyn to bus 2)", ""]
    assert own_elements(network, worst, cause).tolist() == names
    assert in_own_terms(network, "Bus 14 is cut off") == "Bus 14 (End) is cut off"
    assert own_elements(IEEE14, worst) is None


def test_explain_names_the_line_and_the_external_grids_voltage(caplog):
    with caplog.at_level(logging.INFO, "dualproxy"):
        found = dualproxy.explain(feeder())
    assert (found.limit[0][:22], found.element[0]) == ("branch 1 current limit", "net.line 0")
    assert list(found.columns())[-2:] == ["cause", "element"]
    assert "net.line 0 current limit" in caplog.text
    assert "at net.bus 2 (<C>)" in caplog.text
    cheap = dualproxy.explain(feeder(), {"bus": [2], "pd": [1], "qd": [0]})
    assert (cheap.limit[0], cheap.element[0]) == (
        "bus 0 voltage upper limit",
        "net.ext_grid 0 vm_pu",
    )


def test_certify_and_its_report_name_the_nets_elements(tmp_path):
    found = dualproxy.certify(feeder(), report=tmp_path / "page.html")
    assert (found.cause[0][:8], found.element[0]) == ("branch 1", "net.line 0")
    page = (tmp_path / "page.html").read_text()
    assert "branch 1" not in page
    assert "<td>net.line 0 current limit" in page
    assert "<title>net.line 1</title>" in page
    assert "<title>net.bus 2 (&lt;C&gt;)</title>" in page


@pytest.mark.slow
def test_a_proxy_keeps_the_nets_names(tmp_path):
    net = four_buses()
    dualproxy.fit(net, solves=1, output=tmp_path / "bank")
    loads = {"element": ["net.load"], "id": [1], "p_mw": [40], "q_mvar": [9]}
    found = dualproxy.bound(tmp_path / "bank", loads)
    assert found.bound == pytest.approx(dualproxy.bound(tmp_path / "bank").bound)
