"""Headers that say whose number a column has, or in what unit or currency it is."""

from dataclasses import replace

import numpy as np
import pandas
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dualproxy
from dualproxy import InputError, InputWarning, read_loads
from studies import costs_for, study_of

pytestmark = pytest.mark.filterwarnings("error")
NETWORK = dualproxy.read_case("ieee14")  # its generators are at the buses 1, 2, 3, 6 and 8
TIMES = [f"2024-03-01 0{hour}:00:00" for hour in range(3)]
VM = {"vm": np.ones((1, 14))}


@pytest.fixture
def tables(data):
    return data / "tables"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


def dispatches_of(given, network=NETWORK, **options):
    (batch,) = study_of(network, dispatch=given, **options).batches()
    return batch.dispatches


def frame(**columns):
    return pandas.DataFrame(columns, [0])


@pytest.mark.parametrize("name", ["by_bus.csv", "by_generator.csv"])
def test_columns_that_name_a_bus_or_a_generator(tables, name):
    result = dualproxy.certify(tables / "unsorted_generators.m", tables / name, relaxation="soc")
    assert result.status.tolist() == ["feasible"]
    assert result.cost == pytest.approx([2958.62], abs=0.01)


@pytest.mark.parametrize(
    ("pg", "vm"),
    [
        ("Pg_bus{bus}", "vm_gen{gen}"),
        ("Bus {bus} Pg (MW)", "gen{gen}_vm"),
        ("pgen_node_{bus}", "Generator {gen} Vm (p.u.)"),
        ("gen_{gen}_p_mw", "vm_gen_bus{bus}"),
    ],
)
def test_spellings_of_whose_number_it_is(pg, vm):
    columns = {}
    for gen, bus in enumerate([1, 2, 3, 6, 8], 1):
        columns |= {
            pg.format(gen=gen, bus=bus): 20 * gen,
            vm.format(gen=gen, bus=bus): 1 + gen / 64,
        }
    found = dispatches_of(frame(**columns))
    assert found.pg.tolist() == [[20, 40, 60, 80, 100]]
    assert found.vm[0, NETWORK.gen_bus].tolist() == [1 + gen / 64 for gen in range(1, 6)]


def test_frames_in_a_mapping_keep_whose_numbers_they_have():
    pg = pandas.DataFrame([[10, 20, 30, 0, 0, 60, 0, 80]], columns=range(1, 9)).add_prefix("Bus ")
    vm = frame(gen5=1.05, gen4=1.04, gen3=1.03, gen2=1.02, gen1=1.01)
    found = dispatches_of({"pg": pg, "vm": vm})
    assert found.pg.tolist() == [[10, 20, 30, 60, 80]]
    assert found.vm[0, NETWORK.gen_bus].tolist() == [1.01, 1.02, 1.03, 1.04, 1.05]


def test_what_a_bus_cannot_say_of_its_generators_is_refused():
    shared, pg = replace(NETWORK, gen_bus=[0, 1, 1, 5, 7]), np.full((1, 5), 50)
    with pytest.raises(InputError, match=r"`pg bus 2`: bus 2 has the generators 2, 3; .*`pg_2`"):
        dispatches_of({"pg": frame(bus1=200, bus2=40), **VM}, shared)
    with pytest.raises(InputError, match="bus 4 has no generator in service, so its pg must be 0"):
        dispatches_of({"pg": frame(bus1=200, bus4=40), **VM})
    with pytest.raises(InputError, match="two columns called pg_4: `pg bus 6`, `pg gen 4`"):
        dispatches_of({"pg": frame(bus6=200, gen4=40), **VM})
    with pytest.raises(InputError, match="the generators of bus 2 differ in vm"):
        dispatches_of({"pg": pg, "vm": frame(gen1=1, gen2=1, gen3=1.01, gen4=1, gen5=1)}, shared)
    vm = frame(gen1=1, gen2=1.02, gen3=np.nan, gen4=1, gen5=1)
    assert dispatches_of({"pg": pg, "vm": vm}, shared).vm[0, 1] == 1.02


def test_an_array_of_pg_as_wide_as_the_buses_is_doubted():
    with pytest.warns(InputWarning, match="pg has a column for each bus, but is read by generator"):
        dispatches_of({"pg": np.pad([[200, 60]], ((0, 0), (0, 12))), **VM})


def test_a_generators_power_is_no_load(file):
    assert read_loads(file("instance,pd_3,qd_3,gen_2_p\na,90,1,40\n"), NETWORK).pd[0, 1] == 21.7
    with pytest.raises(InputError, match="`pd_gen2` is not the load of one bus"):
        read_loads(file("instance,pd_3,pd_gen2\na,90,40\n"), NETWORK)


def test_numbers_that_count_loads_are_warned_of(tables, file):
    case = tables / "by_load.m"
    for given in (tables / "by_load.csv", file("instance,bus,pd\na,0,30\na,1,80\na,2,55\n")):
        with pytest.warns(InputWarning) as caught:
            read_loads(given, case)
        assert "0 to 2 are read as buses, but look like a count" in str(caught[0].message)
    with pytest.warns(InputWarning, match="power factor"):
        meant = dualproxy.certify(case, loads=file(";0;2;3\n0;30.0;80.0;55.0\n"), relaxation="soc")
    assert meant.cost == pytest.approx([2949.61], abs=0.01)


def test_a_row_with_a_nan_fails_alone(tables, data):
    with pytest.warns(InputWarning, match="line 3: pg of generator 2 is empty or not finite"):
        result = dualproxy.certify(
            data / "cases/four_buses.m", tables / "nan_row.csv", relaxation="soc"
        )
    assert result.status.tolist() == ["feasible", "violated"]


def test_opflearn_is_named(tables):
    for role in ("loads", "dispatch"):
        with pytest.raises(InputError, match=r"line 1: this is OPFLearn's layout.*baseMVA"):
            study_of(NETWORK, **{role: tables / "opflearn.csv"})


def test_periods_are_named_by_their_times(tables):
    assert read_loads(tables / "period_instances.parquet", NETWORK).instance.tolist() == TIMES


@pytest.mark.parametrize(
    ("index", "name"),
    [
        (pandas.period_range("2024-03-01 00:15", periods=1, freq="15min"), "2024-03-01 00:15:00"),
        (pandas.period_range("2024-03-01", periods=1, freq="D"), "2024-03-01"),
        (pandas.period_range("2024-03", periods=1, freq="M"), "2024-03"),
        (pandas.to_timedelta(["90min"]), "1:30:00"),
    ],
)
def test_a_time_has_one_name_in_a_frame_and_in_parquet(tmp_path, index, name):
    loads = pandas.DataFrame({"pd_3": 90, "qd_3": 1}, index)
    loads.to_parquet(tmp_path / "loads.parquet")
    for given in (loads, tmp_path / "loads.parquet"):
        assert read_loads(given, NETWORK).instance.tolist() == [name]


def test_a_period_is_never_named_by_its_count(tmp_path):
    loads = pandas.DataFrame({"pd_3": 90, "qd_3": 1}, pandas.PeriodIndex(["2024Q1"], freq="Q"))
    assert read_loads(loads, NETWORK).instance.tolist() == ["2024Q1"]
    pq.write_table(pa.table(loads), tmp_path / "loads.parquet")
    with pytest.raises(InputError, match="to_timestamp"):
        read_loads(tmp_path / "loads.parquet", NETWORK)


def test_costs_in_euros(tables):
    study = study_of(NETWORK, tables / "timestamps.parquet")
    assert study.costs(tables / "costs_euro.csv").tolist() == [1950.5, 2178.1, 2250.25]


@pytest.mark.parametrize(
    "header", ["cost [£/h]", "cost_eur", "Cost (ZAR/h)", "cost (R$/hr)", "cost_usd_per_h"]
)
def test_any_currency_is_read(file, header):
    assert costs_for(file(f"instance;{header}\na;1.950,5 €\n"), ["a"]) == [1950.5]


@pytest.mark.parametrize("unit", ["k€/h", "MUSD", "kEUR/h", "$/MWh", "ct/h", "1000 $", "MWH/h"])
def test_a_multiple_of_a_currency_or_a_price_is_no_cost(file, unit):
    for text in (f"instance,cost ({unit})\na,2\n", f"instance,cost\n,{unit}\na,2\n"):
        with pytest.raises(InputError):
            costs_for(file(text), ["a"])


@pytest.mark.parametrize(
    "text",
    [
        "instance,bus,pd,qd\n,,MW,MVAr\na,3,90,11\n",
        "Loads\ninstance;bus;pd (MW);qd\n\n[-];no.;[MW];(Mvar)\na;3;90;11\n",
        "instance,Bus 3,Bus 3\ntext,MW,MVAr\na,90,11\n",
        "instance,bus,pd,qd\n,-,[-],-\na,3,90,11\n",
        "instance,Load,Load,bus\n-,MVAr,MW,-\na,11,90,3\n",
    ],
)
def test_a_row_of_units_is_read(file, tmp_path, text):
    cells = [line.split(";" if ";" in text else ",") for line in text.splitlines()]
    pandas.DataFrame(cells).to_excel(tmp_path / "book.xlsx", header=False, index=False)
    for given in (file(text), tmp_path / "book.xlsx"):
        loads = read_loads(given, NETWORK)
        assert (loads.instance.tolist(), loads.pd[0, 2], loads.qd[0, 2]) == (["a"], 90, 11)


@pytest.mark.parametrize("text", ["instance,pd_3\na,-\nb,90\n", "pd_3,qd_3\n-,-\n90,11\n"])
def test_an_instance_with_dashes_is_no_row_of_units(file, text):
    with pytest.raises(InputError, match="line 2: pd_3 `-` is not a number"):
        read_loads(file(text), NETWORK)


def test_rows_of_units_in_the_other_tables(file, tables):
    text = "instance,pg_1,pg_2,vm_1,vm_2\n,MW,MW,p.u.,per unit\na,5,160,1.05,1.06\n"
    assert dispatches_of(file(text), tables / "unsorted_generators.m").pg.tolist() == [[5, 160]]
    assert costs_for(file("instance,cost\n,€/h\na,2\n"), ["a"]) == [2]
    generators = file("instance,gen,pmax,c1\n,,MW,€/MWh\na,1,50,20\n")
    (batch,) = study_of(NETWORK, generators=generators).instances()
    assert batch.changes["pmax"][0, 0] == 0.5


@pytest.mark.parametrize("units", ["kW,kVAr", "p.u.,p.u.", "MW,kvar", "kilowatts,MVAr", "%,%"])
@pytest.mark.parametrize("header", ["bus,pd,qd", "note,pd_3,qd_3", "bus,pd (MW),qd (MVAr)"])
def test_another_unit_in_that_row_is_refused(file, header, units):
    with pytest.raises(InputError, match=r"line 1: column .* must be in M.*, but has `.*` under"):
        read_loads(file(f"instance,{header}\n,,{units}\na,3,90,11\n"), NETWORK)
