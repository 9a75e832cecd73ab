"""Loads, limits and outages by the elements of a pandapower net, and the way back into it."""

import copy
import pickle
import warnings

import numpy as np
import pandapower as pp
import pandas
import pytest

import dualproxy
from dualproxy import InputError, InputWarning, read_case, read_loads
from pandapower_nets import LINE, add_bus, four_buses, limits
from studies import study_of

pytestmark = pytest.mark.filterwarnings("error::dualproxy.InputWarning")
HOURS = pandas.date_range("2024-06-01 11:00", periods=3, freq="h")
PROFILES = {
    ("load", "p_mw"): {1: [40, 55, 20], 9: [10, 4, 6], 0: [25, 30, 10]},
    ("load", "q_mvar"): {0: [6, 7, 2], 1: [9, 12, 3], 9: [1, 2, 0]},
    ("sgen", "p_mw"): {4: [12, 0, 5]},
    ("sgen", "max_p_mw"): {1000: [20, 35, 0]},
    ("load", "min_p_mw"): {3: [1, 4, 2]},
    ("gen", "p_mw"): {0: [5, 8, 3]},
    ("storage", "p_mw"): {},
}
FRAMES = {key: pandas.DataFrame(columns, HOURS) for key, columns in PROFILES.items()}


def town():
    """With fixed, scaled and controllable elements of both signs, and a fused bus."""
    net = four_buses()
    net.sn_mva = 100
    pp.create_switch(net, 2, add_bus(net, 110, 12), "b")
    pp.create_load(net, 12, 10, 1, scaling=0.5, index=9, controllable=False)
    pp.create_load(net, 1, 3, index=3, controllable=True, **limits(2, 6, 0))
    pp.create_sgen(net, 2, 12, 1, scaling=0.8, index=4, controllable=False)
    pp.create_sgen(net, 3, 0, scaling=0.3, index=1000, controllable=True, **limits(0, 25, 5))
    pp.create_gen(net, 1, 5, 1.01, controllable=False, **limits(0, 50, 60))
    pp.create_poly_cost(net, 1000, "sgen", 20, cp2_eur_per_mw2=0.5)
    return net


NET = town()
NETWORK = read_case(NET)


def net_at(hour):
    net = copy.deepcopy(NET)
    for (table, column), values in PROFILES.items():
        for index, profile in values.items():
            net[table].at[index, column] = profile[hour]
    return net


def long_table():
    rows = {}
    for (table, column), frame in FRAMES.items():
        for (hour, index), value in frame.stack().items():
            rows.setdefault((hour, f"net.{table}", index), {})[column] = value
    names = ["instance", "element", "id"]
    return pandas.DataFrame.from_dict(rows, "index").rename_axis(names).reset_index()


@pytest.fixture(scope="module")
def found():
    return dualproxy.dispatch(NET, FRAMES, prices=True, jobs=1)


@pytest.mark.parametrize("form", ["frames", "frame", "grouped", "csv"])
def test_a_profile_means_what_it_would_in_the_nets_own_cell(form, tmp_path):
    table = long_table()
    table.to_csv(tmp_path / "long.csv", index=False)
    grouped = table.sort_values("instance").to_dict("list")
    forms = {"frames": FRAMES, "frame": table, "grouped": grouped, "csv": tmp_path / "long.csv"}
    loads = read_loads(forms[form], NETWORK)
    assert loads.instance.tolist() == list(map(str, HOURS))
    for hour, own in enumerate(map(read_case, map(net_at, range(3)))):
        for name, values in {"pd": loads.pd, "qd": loads.qd, **loads.changes}.items():
            assert values[hour] == pytest.approx(getattr(own, name), abs=1e-12), name


@pytest.mark.slow
@pytest.mark.parametrize("hour", range(3))
def test_runpp_gives_our_voltages_and_runopp_our_cost(found, hour):
    solved, own = found.into(NET, HOURS[hour]), net_at(hour)
    pp.runopp(own, numba=False, OPF_VIOLATION=1e-9)
    assert solved.res_cost == found.cost[hour] == pytest.approx(own.res_cost, rel=1e-6)
    assert solved.res_bus.lam_p.values == pytest.approx(own.res_bus.lam_p.values, rel=1e-3)
    for table, column in (("load", "min_p_mw"), ("sgen", "max_p_mw"), ("gen", "p_mw")):
        assert solved[table][column].values == pytest.approx(own[table][column].values, nan_ok=True)
    assert solved.load.p_mw[[0, 1, 9]].tolist() == own.load.p_mw[[0, 1, 9]].tolist()
    flow = assert_runpp_agrees(solved).res_bus.loc[NETWORK.bus_id]
    assert flow.vm_pu.values == pytest.approx(found.vm[hour], abs=1e-6)
    assert flow.va_degree.values == pytest.approx(found.va[hour], abs=1e-6)


def assert_runpp_agrees(solved):
    pp.runpp(flow := copy.deepcopy(solved), numba=False, tolerance_mva=1e-10)
    for name in (name for name in flow if name.startswith("res_") and len(flow[name])):
        is_on = flow[name.removeprefix("res_")].get("in_service", flow[name].index >= 0)
        theirs = flow[name][is_on].astype(float)
        ours = solved[name].loc[theirs.index, theirs.columns].astype(float)
        pandas.testing.assert_frame_equal(ours, theirs, atol=1e-4, rtol=0, obj=name)
    return flow


@pytest.mark.slow
def test_inner_buses_dc_lines_outages_and_loads_by_bus_go_into_the_net():
    warnings.simplefilter("ignore", InputWarning)
    net = town()
    for index, kv in ((20, 20), (21, 10)):
        add_bus(net, kv, index)
    pp.create_transformer3w(net, 3, 20, 21, "63/25/38 MVA 110/20/10 kV")
    pp.create_xward(net, 20, 1, 0.2, 0.1, 0.1, 0.5, 4, 1.0)
    pp.create_storage(net, 21, 0, 9, controllable=True, **limits(1, 2, 1))
    pp.create_switch(net, 3, pp.create_line(net, 1, 3, 9, LINE), "l", closed=False)
    reactive = {
        f"{side}_q_{end}_mvar": q for side, q in (("min", -5), ("max", 5)) for end in ("from", "to")
    }
    pp.create_dcline(net, 2, 21, 1, 0, 0, 1, 1, max_p_mw=4, **reactive)
    before = copy.deepcopy(net)
    loads, outages = {"bus": [1, 3], "pd": [22, 4]}, {"element": ["net.line"], "id": [1]}
    found = dualproxy.dispatch(net, loads, outages=outages)
    solved = found.into(net)
    assert pp.nets_equal(net, before)
    assert solved.line.in_service.tolist() == [True, False, True, True, True]
    assert solved.load.p_mw[0] == 22
    assert solved.load.iloc[-1][["bus", "p_mw"]].tolist() == [3, 4]
    assert_runpp_agrees(solved)
    assert dualproxy.certify(solved, solved).cost == pytest.approx(found.cost)


def test_a_dispatch_is_certified_with_its_profiles_and_no_warning(found):
    again = pickle.loads(pickle.dumps(found))
    assert dualproxy.certify(NET, again, FRAMES, jobs=1).gap.max() < 0.01


@pytest.mark.slow
def test_a_proxys_dispatch_goes_into_the_net_too(found):
    quick = dualproxy.dispatch(NET, FRAMES, proxy=dualproxy.fit(NET, FRAMES, jobs=1), jobs=1)
    assert (quick.bound <= found.cost).all()
    solved = quick.into(NET, "2024-06-01T13:00")
    assert solved.res_sgen.p_mw.tolist() == pytest.approx([0.8 * 5, 0], abs=1e-3)
    assert_runpp_agrees(solved)


def test_into_refuses_what_is_not_that_dispatch(found):
    for arguments, cause in (
        ((NET,), "there are 3, so name one"),
        ((NET, "noon"), "no instance noon"),
        ((net_at(1), HOURS[0]), "another grid"),
        (("net.json", HOURS[0]), "a pandapower net is needed"),
    ):
        with pytest.raises(InputError, match=cause):
            found.into(*arguments)
    with pytest.raises(InputError, match="has no dispatch"):
        found._replace(pg=np.nan * found.pg).into(NET, HOURS[0])


def one_row(element, index, **values):
    return {"element": [element], "id": [index], **{k: [v] for k, v in values.items()}}


@pytest.mark.parametrize(
    ("loads", "cause"),
    [
        (one_row("net.sgen", 1000, p_mw=7), r"net.sgen 1000, up to 7 in all.*give max_p_mw"),
        (one_row("net.sgen", 4, max_p_mw=7), "only what is controllable has limits"),
        (one_row("net.load", 0, p_mw=7), "no q_mvar for net.load 0; each keeps the net's"),
        (one_row("net.load", 0, p_mw=25000, q_mvar=1), "not in kW"),
        (one_row("sgen", 4, p_mw=7, instance="a", scaling=2), "not read: column `scaling`"),
    ],
)
def test_what_is_not_read_is_said(loads, cause):
    with pytest.warns(InputWarning, match=cause):
        read_loads(loads, NETWORK)


@pytest.mark.parametrize(
    ("loads", "cause"),
    [
        (one_row("net.sgen", 5, p_mw=1), "has no net.sgen 5"),
        (one_row("net.line", 0, p_mw=1), "element must be one of net.load"),
        (one_row("net.load", 0.2, p_mw=1), "a whole number"),
        (one_row("net.load", 0, p_mw=np.nan), "has no value"),
        (one_row("net.sgen", 4, p_mw=np.inf), "p_mw of net.sgen 4 is not finite"),
        (one_row("net.load", 0, p_kw=1), "must be in MW"),
        (one_row("net.load", 3, max_p_mw=1), "net.load 3 lies between min_p_mw 2 and max_p_mw 1"),
        ({"element": ["sgen"] * 2, "id": [4, 4], "p_mw": [1, 2]}, "net.sgen 4 .* is repeated"),
        ({("load", "p_mw"): pandas.DataFrame({2: [1.0]})}, "has no net.load 2"),
        ({("load", "p_mw"): pandas.DataFrame({0: [np.nan]})}, "p_mw of net.load 0 is empty"),
        ({("load", "scaling"): pandas.DataFrame({0: [1.0]})}, "is none of p_mw"),
        (FRAMES | {("gen", "p_mw"): FRAMES["gen", "p_mw"][:2]}, "the same row labels"),
    ],
)
def test_mistakes_are_named(loads, cause):
    with pytest.raises(InputError, match=cause):
        read_loads(loads, NETWORK)


def test_only_a_net_has_such_elements():
    with pytest.raises(InputError, match="but the case is none"):
        read_loads(FRAMES, "ieee14")
    with pytest.raises(InputError, match="but the case is none"):
        study_of("ieee14", outages=one_row("net.line", 1))


def test_outages_go_by_the_nets_indices():
    net = town()
    net.line.index = [7, 3, 0, 1]
    net.line.loc[0, "in_service"] = False
    outages = {"element": ["net.line", "net.sgen", "net.line", "branch"], "id": [3, 1000, 0, 1]}
    (found,) = study_of(net, outages=outages).instances()
    assert found.changes["branch_out"].tolist() == [[True, True, False]]
    assert found.changes["gen_out"].tolist() == [[False, False, True, False]]


@pytest.mark.parametrize(
    ("element", "index", "cause"),
    [
        ("net.line", 4, "has no net.line 4"),
        ("net.sgen", 4, "not controllable; to take it out"),
        ("net.switch", 0, "no closed switch with an impedance"),
        ("line", 0, "or one of net.line"),
    ],
)
def test_what_cannot_be_taken_out_is_refused(element, index, cause):
    with pytest.raises(InputError, match=cause):
        study_of(NETWORK, outages=one_row(element, index))


def test_a_held_voltage_does_not_outlast_its_generator():
    (found,) = study_of(NETWORK, outages=one_row("net.gen", 0)).instances()
    (bus,) = NETWORK.gen_bus[found.changes["gen_out"][0]]
    assert NETWORK.vmin[bus] == NETWORK.vmax[bus]
    assert found.changes["vmin"][0, bus] < NETWORK.vmin[bus] < found.changes["vmax"][0, bus]
