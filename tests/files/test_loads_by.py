"""Loads by load, area and zone."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas
import pytest
from pypower.api import case9

import dualproxy
from dualproxy import InputError, InputWarning, read_case, read_loads
from dualproxy.cli import main
from pandapower_nets import four_buses

RTS = read_case("case73_ieee_rts")
AREA = RTS.bus_id // 100
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*keeps its power factor")


@pytest.fixture
def written(tmp_path):
    def write(text):
        (path := tmp_path / "loads.csv").write_text(text)
        return path

    return write


def test_a_load_table_of_rts_gmlc_is_shared_by_nominal_load(written):
    text = "Year,Month,Day,Period,1,2,3\n2020,1,1,1,1425,2850,570\n2020,1,1,2,2850,2850,2850\n"
    with pytest.warns(InputWarning, match="keeps its power factor"):
        loads = read_loads(written(text), RTS, loads_by="area")
    assert loads.instance.tolist() == ["2020-01-01 period 1", "2020-01-01 period 2"]
    factors = np.array([[0.5, 1, 0.2], [1, 1, 1]])[:, AREA - 1]
    assert loads.pd == pytest.approx(RTS.pd * factors)
    assert loads.qd == pytest.approx(RTS.qd * factors)


@pytest.mark.parametrize(
    "table",
    [
        "area,pd,qd\n3,2850,580\n1,1425,116\n2,2850,580\n",
        "time,Area No,Load (MW),MVAr\nx,1,1425,116\nx,2,2850,580\nx,3,2850,580\n",
        "pd_area1,Area 2,pd_3,qd_area_1,Area 2 (MVAr),qd_3\n1425,2850,2850,116,580,580\n",
        {"area": [1, 2, 3], "pd": [1425, 2850, 2850], "qd": [116, 580, 580]},
        ([[1425, 2850, 2850]], [[116, 580, 580]]),
    ],
)
def test_every_shape_of_table_gives_the_same_totals(written, table):
    loads = read_loads(written(table) if isinstance(table, str) else table, RTS, loads_by="area")
    assert loads.pd[0] == pytest.approx(RTS.pd * np.where(AREA == 1, 0.5, 1))
    assert loads.qd[0] == pytest.approx(RTS.qd * np.where(AREA == 1, 0.2, 1))


def test_zones_are_not_areas():
    case = case9()
    case["bus"][:, 10] = [5, 5, 5, 5, 5, 5, 8, 8, 8]
    with pytest.warns(InputWarning, match="no pd for zone 5; the nominal 90 MW stay"):
        loads = read_loads({"zone": [8], "pd": [450]}, case, loads_by="zone")
    assert loads.pd[0, [4, 6, 8]] == pytest.approx([90, 200, 250])


def test_a_matpower_case_counts_its_loads_through_its_buses(written):
    with pytest.warns(InputWarning, match="counted from 1 .* bus 5, 7, 9"):
        loads = read_loads(written("load,pd\n2,50\n1,40\n3,60\n"), case9(), loads_by="load")
    assert loads.pd[0].tolist() == [0, 0, 0, 0, 40, 0, 50, 0, 60]


@pytest.mark.parametrize(
    ("by", "text", "cause"),
    [
        ("area", "instance,1,2,4\na,1,2,3\n", "no area 4, only 1, 2, 3"),
        ("area", "instance,bus,pd\na,1,2\n", "no column `area`"),
        ("area", "instance,Bus 1\na,2\n", "is of a bus, but the loads are by area"),
        ("area", "instance,1,zone 2\na,2,3\n", "not the load of one area"),
        ("area", "area,pd\n1,2000\n1,3000\n", "area 1 .* is repeated"),
        ("area", "instance,1,2,3\na,2000,,2000\n", "pd of area 2 is empty"),
        ("load", "instance,0,1\na,100,100\n", "no load 0"),
        ("bus", "instance,area,pd\na,1,2\n", "--loads-by area"),
        ("region", "instance,1\na,2\n", "must be bus, load, area or zone"),
    ],
)
def test_mistakes_are_named(written, by, text, cause):
    with pytest.raises(InputError, match=cause):
        read_loads(written(text), RTS, loads_by=by)


def test_what_cannot_be_by_area_is_refused():
    with pytest.raises(InputError, match="no nominal load by which to share"):
        read_loads(([[9, 9, 9]], None), replace(RTS, pd=RTS.pd * (AREA < 3)), loads_by="area")
    with pytest.raises(InputError, match=r"shape \(instances, 3\), for each area"):
        read_loads((RTS.pd, None), RTS, loads_by="area")
    with pytest.raises(InputError, match="no numbered areas"):
        read_loads(([[9]], None), four_buses(), loads_by="area")
    for command in (dualproxy.solve, dualproxy.fit):
        with pytest.raises(InputError, match="need a table whose numbers count areas"):
            command(RTS, loads_by="area")


def test_a_nets_loads_change_and_its_sgens_stay():
    net = four_buses()
    net.bus["zone"] = [1, 1, 1, 2]
    pp.create_sgen(net, 2, 30)
    pp.create_load(net, 2, 10, 0, scaling=0.5, index=7)
    pp.create_load(net, 3, 10, 0, in_service=False, index=5)
    by_zone = read_loads({"zone": [1], "pd": [140]}, net, loads_by="zone")
    assert by_zone.pd[0] == pytest.approx([0, 50, 80 + 10 - 30, 0])
    frame = pandas.DataFrame({7: [8], 0: [20], 1: [35], 5: [3]})
    with pytest.warns(InputWarning, match="not read: up to 3 MW of load 5"):
        by_load = read_loads(frame, net, loads_by="load")
    assert by_load.pd[0] == pytest.approx([0, 20, 35 + 4 - 30, 0])


def test_a_frame_that_pandas_saved_by_load_has_runopps_cost(written, tmp_path):
    pp.to_json(four_buses(), case := str(tmp_path / "net.json"))
    loads, out = str(written(";0;1\n0;25.0;40.0\n1;20.0;35.0\n")), str(tmp_path / "out.csv")
    assert main(["certify", case, "--loads", loads, "--loads-by", "load", "-o", out]) == 0
    assert pandas.read_csv(out).cost[0] == pytest.approx(3301.77, abs=0.005)


def test_every_command_takes_loads_by_area(tmp_path):
    loads, proof = ({"instance": ["a"], "area 1": [200.0]}), tmp_path / "proof.parquet"
    by_area = {"loads": loads, "loads_by": "area"}
    dualproxy.fit("ieee14", solves=2, output=tmp_path / "bank", **by_area)
    found = dualproxy.dispatch("ieee14", **by_area)
    assert found.pd.sum() == pytest.approx(200)
    for bounded in (
        dualproxy.bound(tmp_path / "bank", **by_area),
        dualproxy.solve("ieee14", certificates=proof, **by_area),
    ):
        assert bounded.bound == pytest.approx(found.cost, rel=0.005)
    assert dualproxy.verify("ieee14", proof, **by_area).valid.all()
    assert dualproxy.explain("ieee14", **by_area).instance[0] == "a"
