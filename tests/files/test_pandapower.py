"""A pandapower net means what it means to `runopp`."""

import json
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from pandapower import networks
from pandapower.converter.matpower import to_mpc

import dualproxy
from dualproxy import InputError, InputWarning, read_case
from dualproxy.files.cases.points import imbalance
from dualproxy.files.opening import open_case
from pandapower_nets import EMPTY, LINE, add_bus, add_transformer, four_buses, limits, ring

pytestmark = [
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("error::dualproxy.InputWarning"),
]


def iron_losses(net):
    add_transformer(net, 30, low := add_bus(net, 20))
    pp.create_load(net, low, 4, 1)
    net.line["g_us_per_km"] = 0.3


def phase_shifter(net):
    add_transformer(net, 10, 30, shift=-4)


def three_windings(net):
    middle, low = add_bus(net, 20), add_bus(net, 10)
    pp.create_transformer3w(net, 30, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [middle, low], [2, 1])


def switches(net):
    fused, behind = add_bus(net, 110), add_bus(net, 110)
    pp.create_switch(net, 30, fused, "b")
    pp.create_switch(net, 20, behind, "b", z_ohm=2)
    pp.create_loads(net, [fused, behind], [2, 1])
    pp.create_switch(net, 20, pp.create_line(net, 10, 20, 9, LINE), "l", closed=False)


def bypassed_line(net):
    pp.create_switch(net, 30, fused := add_bus(net, 110), "b")
    pp.create_line(net, 30, fused, 9, LINE, max_loading_percent=100)


def out_of_service(net):
    pp.create_line(net, 10, 20, 9, LINE, in_service=False)
    pp.create_load(net, add_bus(net, 110), 5)
    pp.create_gen(net, 30, 5, controllable=True, in_service=False, **limits(0, 9, 9))
    pp.create_sgen(net, 30, 1, controllable=True, **limits(0, 2, 1))


def controllable_elements(net):
    pp.create_poly_cost(
        net, pp.create_sgen(net, 30, 1, controllable=True, **limits(0, 2, 1)), "sgen", 1
    )
    load = pp.create_load(net, 20, 3, controllable=True, **limits(0, 8, 0) | {"max_q_mvar": 2})
    pp.create_poly_cost(net, load, "load", -90)
    storage = pp.create_storage(net, 30, 1, 9, controllable=True, **limits(-2, 2, 1))
    pp.create_poly_cost(net, storage, "storage", -5)
    pp.create_sgen(net, 30, 3, scaling=0.5)


def cost_curves(net):
    net.poly_cost = net.poly_cost[:1]
    pp.create_pwl_cost(net, 0, "gen", [[0, 5, 20], [5, 100, 35]])
    pp.create_poly_cost(
        net, pp.create_sgen(net, 30, 1, controllable=True, **limits(0, 2, 1)), "sgen", 1
    )


def two_external_grids(net):
    pp.create_poly_cost(net, pp.create_ext_grid(net, 30, 1.03, **limits(0, 9, 90)), "ext_grid", 20)


def equivalents(net):
    pp.create_ward(net, 20, 1, 0.5, 1, 0.2)
    pp.create_xward(net, 30, 1, 0.5, 1, 0.2, r_ohm=10, x_ohm=200, vm_pu=1.0)
    pp.create_impedance(net, 10, 20, 0.1, 0.9, 50, gf_pu=0.002, bf_pu=0.01, gt_pu=0, bt_pu=0.03)
    pp.create_shunt(net, 30, -2, 0.1)


def dc_line(net):
    reactive = {
        f"{side}_q_{end}_mvar": q for side, q in (("min", -1), ("max", 2)) for end in ("from", "to")
    }
    net.sn_mva = 1
    pp.create_dcline(net, 10, 30, 2, 3, 0.1, 1.05, 1.0, max_p_mw=5, **reactive)


FEATURES = [
    iron_losses,
    phase_shifter,
    three_windings,
    switches,
    bypassed_line,
    out_of_service,
    controllable_elements,
    cost_curves,
    two_external_grids,
    equivalents,
    dc_line,
]


# What is said of a feature, since runopp does not take it as written.
SAID = {
    out_of_service: "5 of 65 MW of load is cut off",
    two_external_grids: r"va_degree of net\.ext_grid 1 is not held",
    equivalents: r"vm_pu of net\.xward 0 is not held|net\.impedance 0 is also its rating.* 50 MVA",
}


def solved(*features, **options):
    net = ring()
    for add in features:
        add(net)
    pp.runopp(net, numba=False, OPF_VIOLATION=1e-8, **options)
    return net


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_runopps_result_is_the_optimum_of_the_net_as_it_is_read(feature):
    net = solved(feature)
    with pytest.warns(InputWarning, match=SAID[feature]) if feature in SAID else nullcontext():
        result, own = dualproxy.certify(net, net), dualproxy.dispatch(net)
    assert result.status.tolist() == ["feasible"]
    assert result.cost[0] == pytest.approx(net.res_cost, rel=1e-6)
    assert result.bound[0] <= net.res_cost * (1 + 1e-5)  # it passes the line's limit by a hair
    assert own.cost[0] == pytest.approx(net.res_cost, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "angles"),
    [("case9", True), ("create_cigre_network_mv", True), ("simple_mv_open_ring_net", False)],
)
def test_pandapowers_own_networks_are_certified(name, angles):
    net = getattr(networks, name)()
    pp.runopp(net, numba=False, calculate_voltage_angles=angles)
    said = pytest.warns(InputWarning, match="each MW of generation costs 1|holds the open end of")
    with said if net.poly_cost.empty else nullcontext():
        result = dualproxy.certify(net, net)
    assert result.status.tolist() == ["feasible"]
    assert 0.99 * net.res_cost < result.bound[0] <= net.res_cost


@pytest.mark.slow
def test_a_net_and_its_file_are_one_grid_and_the_net_is_left_alone(tmp_path):
    net = solved(iron_losses, three_windings, switches, dc_line)
    before, names = pp.to_json(net), set(net)
    (path := tmp_path / "net.json").write_text(before)
    cases = open_case(net), open_case(path)
    assert (pp.to_json(net), set(net)) == (before, names)
    assert cases[0].network.fingerprint == cases[1].network.fingerprint
    ((_, point),) = cases[1].solution.batches(True)
    assert abs(imbalance(cases[1].network, point)).max() < 1e-4  # MVA


def test_elements_keep_their_numbers():
    net = ring()
    switches(net)
    out_of_service(net)
    with pytest.warns(InputWarning, match="5 of 68 MW of load is cut off"):
        case = open_case(net)
    network = case.network
    assert network.bus_id[:4].tolist() == [10, 30, 20, 32]
    assert (network.pd[1], network.isolated_bus_id.tolist()) == (62, [33])
    assert network.gen_row.tolist() == [1, 2, 4]
    assert network.branch_row.tolist() == [1, 2, 3, 4, 6]
    assert network.limits_current.tolist() == [1, 1, 1, 0, 0]
    assert case.solution is None


def test_results_without_a_shift_that_moves_flows_are_said_to_be_so():
    net = solved(phase_shifter, calculate_voltage_angles=False)
    with pytest.warns(InputWarning, match="solved without its phase shifts"):
        assert dualproxy.certify(net, net, relaxation="soc").status.tolist() == ["violated"]


@pytest.mark.slow
def test_limits_on_the_external_grid_cure_what_a_tighter_tolerance_does_not():
    def verdict(net, **options):
        pp.runopp(net, numba=False, **options)
        return dualproxy.certify(net, net, relaxation="soc").status[0]

    net = four_buses()
    sgen = pp.create_sgen(net, 3, 0, controllable=True, **limits(0, 20, 20))
    pp.create_poly_cost(net, sgen, "sgen", 0)
    assert verdict(net) == "feasible"
    net.ext_grid = net.ext_grid.drop(columns=list(limits(0, 0, 0)))
    assert verdict(net, OPF_VIOLATION=1e-9) == "violated"


def test_results_that_lack_an_element_are_refused():
    net = solved()
    pp.create_gen(net, 30, 1, controllable=True, **limits(0, 9, 9))
    with pytest.raises(InputError, match="no pg for generator 3"):
        dualproxy.certify(net, net)


def test_a_file_from_a_version_that_clips_fixed_sgens_is_clipped(tmp_path):
    net = ring()
    pp.create_sgen(net, 30, 5, min_p_mw=20)
    net.version = "3.5.6"
    pp.to_json(net, path := str(tmp_path / "net.json"))
    with pytest.warns(InputWarning, match="outside its limits by 15; it is clipped"):
        assert read_case(path).pd.sum() == 40
    with pytest.warns(InputWarning, match=r"p_mw of the fixed net\.sgen 0 is outside its limits"):
        read_case(net)


@pytest.mark.slow
def test_a_file_of_pandapower_2_keeps_its_phase_shift():
    path = Path(__file__).parents[1] / "data/cases/pandapower_2_14.json.gz"
    assert np.degrees(read_case(path).shift[-1]) == pytest.approx(-4)
    result = dualproxy.certify(path, path)
    assert result.status.tolist() == ["feasible"]
    assert 904.72 < result.bound[0] <= result.cost[0] < 904.73


def test_a_table_that_cannot_be_read_is_not_left_out(tmp_path):
    document = json.loads(pp.to_json(ring()))
    document["_object"]["load"]["_class"] = "GeoDataFrame"
    (path := tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"net\.load is not saved as a plain DataFrame"):
        read_case(path)


@pytest.mark.parametrize("value", [None, "n/a", np.nan])
def test_a_frequency_that_is_no_number_is_named(tmp_path, value):
    document = json.loads(pp.to_json(EMPTY))
    document["_object"]["f_hz"] = value
    (path := tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"net\.f_hz must be a positive number"):
        read_case(path)


def test_the_cost_of_an_idle_generator_is_pointed_out():
    net = ring()
    pp.create_gen(net, 30, 5, controllable=True, in_service=False, **limits(0, 9, 9))
    pp.create_gen(net, 30, 5, controllable=True, **limits(0, 9, 9))
    pp.create_poly_cost(net, 1, "gen", 77)
    with pytest.warns(InputWarning, match=r"not dispatched .* that of net\.gen 1 to net\.gen 2"):
        read_case(net)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_svc(net, 30, 1, -10, 1, 90), r"net\.svc is not modelled"),
        (lambda net: pp.create_asymmetric_load(net, 30, 1), r"net\.asymmetric_load is not"),
        (
            lambda net: pp.create_impedance(net, 10, 20, 0.1, 1, 50, xtf_pu=2),
            "impedance 0: .*direction",
        ),
        (
            lambda net: net.poly_cost.__setitem__("cq1_eur_per_mvar", 1.0),
            "ext_grid 0: costs of reactive",
        ),
        (
            lambda net: net.ext_grid.__setitem__("controllable", None),
            r"net\.ext_grid\.controllable is empty at index 0",
        ),
        (lambda net: pp.create_load(net, 10, np.nan), r"net\.load\.p_mw is empty at index 1"),
        (lambda net: add_bus(net, 110, 10**10), r"net\.bus has the index .* limit of 100,000,000"),
        (
            lambda net: net.gen.drop(columns="max_p_mw", inplace=True),
            r"net\.gen needs min_p_mw, max_p_mw.* lacks max_p_mw\)",
        ),
        (
            lambda net: (dc_line(net), pp.create_poly_cost(net, 0, "dcline", 1)),
            "dcline 0: costs of DC",
        ),
        (lambda net: (dc_line(net), net.update(sn_mva=9)), "dcline 0: runopp takes loss_mw as"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(change, message):
    change(net := ring())
    with pytest.raises(InputError, match=message):
        read_case(net)


def test_a_file_builds_none_of_the_objects_that_it_names(tmp_path):
    document, mark = json.loads(pp.to_json(ring())), tmp_path / "made"
    maker = {"_module": "os", "_class": "mkdir", "_object": str(mark)}
    document["_object"]["extra"] = maker
    buses = json.loads(document["_object"]["bus"]["_object"])
    buses["data"][0][0] = maker
    document["_object"]["bus"]["_object"] = json.dumps(buses)
    (path := tmp_path / "net.json").write_text(json.dumps(document))
    assert read_case(path).buses == 3
    assert not mark.exists()


def test_without_pandapower_the_error_says_what_to_install(tmp_path, monkeypatch):
    pp.to_json(ring(), path := str(tmp_path / "net.json"))
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match=r"net\.json: .*dualproxy\[pandapower\]"):
        read_case(path)


def test_an_export_has_the_nets_shunts_and_a_warning(tmp_path):
    iron_losses(net := ring())
    to_mpc(net, path := str(tmp_path / "net.mat"), init="flat", mode="opf")
    with pytest.warns(InputWarning, match="can lose phase shifts.*give the net itself"):
        np.testing.assert_equal(read_case(path).end_gs, read_case(net).end_gs)
