"""Whatever `runopp` drops or changes of a net is said once, with its size."""

import copy

import pandapower as pp
import pandas
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from dualproxy import InputError, InputWarning, read_case
from pandapower_nets import LINE, add_bus, add_transformer, four_buses, limits

pytestmark = [
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("error::dualproxy.InputWarning"),
]

NET = four_buses()


@pytest.fixture
def net():
    return copy.deepcopy(NET)


def read_saying(net, message):
    with pytest.warns(InputWarning, match=message) as said:
        network = read_case(net)
    assert sum(warning.category is InputWarning for warning in said) == 1
    return network


def flexible_load(net):
    return pp.create_load(net, 3, 5, controllable=True, **limits(0, 20, 0))


def add_gen(net, bus=2, **options):
    return pp.create_gen(net, bus, 10, **{"controllable": True} | limits(0, 30, 15) | options)


def add_capability_curve(net):
    curve = {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    add_gen(net, reactive_capability_curve=True, **curve)
    net["q_capability_curve_table"] = pandas.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0, 30], "q_min_mvar": [-15, -7.5]}
    ).assign(q_max_mvar=[15, 7.5])
    create_q_capability_characteristics_object(net)


def test_what_is_cut_off(net):
    net.line.loc[[1, 2], "in_service"] = False
    pp.create_sgen(net, 2, 3)
    message = r"40 of 65 MW of load is cut off .* net\.load 1; net\.sgen 0$"
    assert read_saying(net, message).pd.sum() == 25


def test_a_load_in_service_at_a_bus_that_is_not(net):
    net.bus.loc[2, "in_service"] = False
    net.line.loc[[1, 2], "in_service"] = False
    assert read_saying(net, "40 of 65 MW of load is cut off").pd.sum() == 25


def test_what_is_out_of_service_needs_no_word(net):
    net.load.loc[1, "in_service"] = False
    pp.create_poly_cost(net, add_gen(net, in_service=False), "gen", 7)
    assert read_case(net).pd.sum() == 25


def test_the_signs_of_a_loads_cost(net):
    pp.create_poly_cost(net, flexible_load(net), "load", -70, cp0_eur=100, cp2_eur_per_mw2=-1)
    network = read_saying(net, r"not the one written: .* net\.load 2 \(cp2 1, cp0 -100\)")
    assert (network.cost_quadratic[1], network.cost_intercept[1, 0]) == (1, -100)


def test_a_convex_cost_that_runopp_makes_concave_is_refused_as_that(net):
    pp.create_poly_cost(net, flexible_load(net), "load", -100, cp2_eur_per_mw2=2)
    with pytest.raises(InputError, match=r"net\.load 2: runopp changes the signs .* write -2"):
        read_case(net)


def test_a_loads_curve_is_mirrored_and_the_advice_gives_the_one_that_was_meant(net):
    pp.create_pwl_cost(net, flexible_load(net), "load", [[0, 5, -90], [5, 20, -40]])
    with pytest.raises(InputError, match=r"net\.load 2: .*as \[-b, -a, slope\]"):
        read_case(net)
    net.pwl_cost.at[0, "points"] = [[-20, -5, -40], [-5, 0, -90]]
    network = read_saying(net, r"not the one written: .* net\.load 2 \(slopes -90 to -40\)")
    at_0, at_5, at_20 = (
        max(network.cost_slope[1] * -taken + network.cost_intercept[1]) for taken in (0, 5, 20)
    )
    assert (at_5 - at_0, at_20 - at_5) == (5 * -90, 15 * -40)


def test_a_constant_beside_curves(net):
    net.poly_cost["cp0_eur"] = 12.0
    pp.create_pwl_cost(net, add_gen(net), "gen", [[0, 30, 20]])
    network = read_saying(net, r"cp0_eur of net\.ext_grid 0, 12 in all, is left out")
    assert not network.cost_intercept.any()


def test_a_constant_of_reactive_power(net):
    net.poly_cost["cq0_eur"] = 3.0
    assert not read_saying(net, "cq0_eur .* 3 in all, is left out").cost_intercept.any()


def test_the_cost_of_a_fixed_sgen(net):
    pp.create_poly_cost(net, pp.create_sgen(net, 2, 3), "sgen", 9)
    assert read_saying(net, r"cost of net\.sgen 0 is left out").cost_slope.tolist() == [[50]]


def test_no_costs(net, caplog):
    net.poly_cost = net.poly_cost[:0]
    assert read_saying(net, "each MW of generation costs 1").cost_slope.tolist() == [[1]]
    assert not caplog.records  # pandapower's log would say it again


def test_loads_that_depend_on_the_voltage(net):
    net.load.loc[1, "const_z_p_percent"] = 30
    assert read_saying(net, r"net\.load 1 .* 40 MW do not depend on the voltage").pd[2] == 40


def test_the_scaling_of_a_fixed_gen(net):
    add_gen(net, controllable=False, scaling=0.5)
    assert read_saying(net, r"net\.gen 0 .* gives 10 MW, and not 5").pmin[1] == 10


def test_a_capability_curve(net):
    add_capability_curve(net)
    assert read_saying(net, r"net\.gen 0 \(-12.5 to 12.5 MVAr\)").qmax[1] == 12.5


def test_a_file_that_needs_objects_asks_for_the_net(net, tmp_path):
    add_capability_curve(net)
    pp.to_json(net, path := str(tmp_path / "net.json"))
    with pytest.raises(InputError, match=r"curve of net\.gen 0 needs objects.*give the net itself"):
        read_case(path)


def test_the_voltage_limits_of_a_fused_bus(net):
    pp.create_switch(net, 2, pp.create_bus(net, 110, min_vm_pu=0.99, max_vm_pu=1.05), "b")
    message = "bus 2 has 0.95 to 1.05 pu, where the net asks for at least 0.99"
    assert read_saying(net, message).vmin[2] == 0.95


def test_an_empty_voltage_limit_of_a_gen_erases_that_of_its_bus(net):
    add_gen(net)
    net.gen["max_vm_pu"] = float("nan")
    assert read_saying(net, "bus 2 has 0.95 to 2 pu, .* at most 1.05").vmax[2] == 2


def test_a_set_point_outside_the_limits_of_its_bus(net):
    net.ext_grid["vm_pu"] = 1.08
    assert read_saying(net, "bus 0 has 1.08 to 1.08 pu, .* at most 1.05").vmax[0] == 1.08


def test_the_limits_at_an_open_end(net):
    net.bus["min_vm_pu"] = 0.8
    pp.create_switch(net, 3, pp.create_line(net, 1, 3, 9, LINE), "l", closed=False)
    assert read_saying(net, r"open end of net\.line 4 within 0.9 to 1.1").vmin[-1] == 0.9


def test_a_tap_without_a_type(net):
    add_transformer(net, 3, add_bus(net, 20))
    net.trafo = net.trafo.assign(tap_side="hv", tap_neutral=0.0, tap_pos=3.0, tap_step_percent=2.0)
    assert read_saying(net, r"net\.trafo 0 \(\+3 steps\) is read as neutral").tap[-1] == 1
    net.trafo["tap_changer_type"] = "Ratio"
    assert read_case(net).tap[-1] == pytest.approx(1.06)


def test_a_dc_line_without_a_direction(net):
    reactive = {f"{side}_q_{end}_mvar": 0 for side in ("min", "max") for end in ("from", "to")}
    pp.create_dcline(net, 1, 3, 0, 0, 0, 1.0, 1.0, max_p_mw=5, **reactive)
    network = read_saying(net, r"net\.dcline 0 .* 5 MW flow only towards from_bus")
    assert (network.dc_pmin[0], network.dc_pmax[0]) == (-5, 0)
