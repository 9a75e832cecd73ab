"""The same loads in every format, and files as they come."""

import gzip
import re
import warnings
import zipfile
from dataclasses import replace
from datetime import datetime

import numpy as np
import openpyxl
import pandas
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dualproxy
from dualproxy import InputError, InputWarning, read_loads
from dualproxy.files.containers import csv_files, opening
from dualproxy.files.stored.records import write_loads
from dualproxy.files.tables import names
from studies import costs_for

pytestmark = pytest.mark.filterwarnings("error")
NETWORK = dualproxy.read_case("ieee14")
TIMES = [f"2024-03-01 0{hour}:00:00" for hour in range(3)]
SCALES = np.array([[0.9], [1], [1.03]])


@pytest.fixture
def tables(data):
    return data / "tables"


@pytest.fixture
def file(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def warnings_of(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_loads(*arguments, **options)
    return [str(warning.message) for warning in caught]


def assert_scaled(loads):
    assert loads.instance.tolist() == TIMES
    np.testing.assert_allclose(loads.pd, SCALES * NETWORK.pd, rtol=1e-14)
    np.testing.assert_allclose(loads.qd, SCALES * NETWORK.qd, rtol=1e-14)


@pytest.mark.parametrize(
    "name", ["header_timestamp.csv", "loads.xlsx", "folder.parquet", "timestamps.parquet"]
)
def test_ordinary_files(tables, name):
    loads = read_loads(tables / name, "ieee14")
    assert_scaled(loads)
    costs = costs_for(tables / "timestamps_costs.csv", loads.instance)
    assert costs.tolist() == [1950.5, 2178.1, 2250.25]


@pytest.mark.parametrize("name", ["active_only.csv", "wide.csv"])
def test_active_power_keeps_the_power_factor(tables, name):
    with pytest.warns(InputWarning, match="each bus keeps its power factor") as caught:
        assert_scaled(read_loads(tables / name, NETWORK))
    assert len(caught) == 1


def test_every_format_gives_the_same_bounds(tables, tmp_path, file, bank14):
    clean = tables / "header_timestamp.csv"
    long = pandas.read_csv(clean, parse_dates=["timestamp"])
    nested = long.pivot(index="timestamp", columns="bus")
    wide = nested.set_axis([f"{quantity}_{bus}" for quantity, bus in nested.columns], axis=1)
    wide.to_excel(tmp_path / "wide.xlsx")
    wide.rename_axis("Zeit").to_parquet(tmp_path / "wide.parquet")
    lists = {name: list(nested[name].to_numpy()) for name in ("pd", "qd")}
    pq.write_table(pa.table({"instance": TIMES, **lists}), tmp_path / "lists.parquet")
    np.savez(tmp_path / "arrays.npz", instance=TIMES, **lists)
    forms = [
        *(tables / name for name in ("loads.xlsx", "timestamps.parquet", "folder.parquet")),
        *(tmp_path / name for name in ("wide.xlsx", "wide.parquet", "lists.parquet", "arrays.npz")),
        file(wide.rename_axis(None).to_csv()),
        file(gzip.compress(clean.read_text().encode("utf-16")), "long.csv.gz"),
        long,
        long.set_index(["timestamp", "bus"]),
        pa.table(long),
        wide,
        nested,
    ]
    proxy = dualproxy.load_proxy(bank14)
    expected = dualproxy.bound(proxy, clean).bound
    assert expected == pytest.approx([1945.53, 2175.66, 2245.05], rel=1e-4)
    for form in forms:
        result = dualproxy.bound(proxy, form)
        assert (result.instance.tolist(), result.bound.tolist()) == (TIMES, expected.tolist())


@pytest.mark.parametrize(
    ("name", "case", "patterns"),
    [
        ("semicolon_thousands.csv", "ieee300", ["line 2: `1,019` is read as 1.019.*--decimal"]),
        ("bus_left_out.csv", "ieee14", ["line 16: instance b lacks bus 3, which instance a has"]),
        ("zero_based_buses.csv", "ieee14", [r"buses that have none \(1, 8\).*shifted.*too low"]),
        ("name_case_split.csv", "ieee14", ["`MORNING` and `morning` differ only in case", "lacks"]),
    ],
)
def test_a_doubt_is_one_warning(tables, name, case, patterns):
    messages = warnings_of(tables / name, case)
    assert len(messages) == len(patterns)
    assert all(map(re.search, patterns, messages))


def test_the_decimal_mark_can_be_stated(tables):
    network, path = dualproxy.read_case("ieee300"), tables / "semicolon_thousands.csv"
    for mark, load in ((".", 1019), (",", 1.019)):
        assert read_loads(path, network, decimal=mark).pd[0, network.bus_id == 138] == load
    with pytest.raises(InputError, match="decimal mark must be"):
        read_loads(path, network, decimal="comma")


@pytest.mark.parametrize(
    "header",
    [
        "instance,pd_3,qd_3",
        "snapshots,Bus 3 (MW),Bus 3 (MVAr)",
        ",p_mw_3,q_mvar_3",
        "Time (UTC),bus_3_p,bus_3_q",
        "Loads,,\nUnnamed: 0,Pd3,Qd3",
    ],
)
def test_spellings_of_wide_headers(file, header):
    loads = read_loads(file(f"{header}\nnoon,90,11\n"), NETWORK)
    assert (loads.instance[0], loads.pd[0, 2], loads.qd[0, 2]) == ("noon", 90, 11)
    assert loads.pd[0, 1] == NETWORK.pd[1]


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        ("Year,Month,Day,Period", "2020,1,2,13", "2020-01-02 period 13"),
        ("time,date", "01:00,2024-03-01", "2024-03-01 01:00"),
        ("year,timestamp,scenario", "2024,2024-03-01T01:00,dry", "dry 2024-03-01T01:00"),
    ],
)
def test_several_columns_name_an_instance(file, header, row, name):
    text = f"{header},bus,pd,qd\n{row},2,20,1\n{row},3,90,1\n"
    assert read_loads(file(text), NETWORK).instance.tolist() == [name]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Year,Month,Day,Period,1,2,3\n2020,1,1,1,50,80,90\n", "1, 2, 3 are read as buses.*areas"),
        ("instance,pd_3,qd_3,London\na,90,1,5\n", "not read: column `London`"),
        ("instance,pd_3,,qd_3\na,90,5,1\n", "not read: column number 3"),
        ("instance,pd_3,qd_3\na,90,1\nTotal,90,1\n", "a row of totals"),
        ("instance,bus,pd,qd,pd_4\na,3,90,1,5\n", "not read: column `pd_4`"),
        ("instance,Load 3,qd_3\na,90,1\n", "`Load 3` are read as buses"),
        ("instance,pd_2,pd_3,qd_3\na,20,90,1\n", "no qd for bus 2"),
        ("instance,pd_3,qd_3,qd_2\na,90,1,1\n", "no pd for bus 2"),
        ("pd_3,qd_3\n90,1\n,\n91,1\n", "line 4: empty rows above it are not counted"),
        ("time,pd_3,qd_3\n2024-03-01,90,1\n2024-03-01T00:00,91,1\n", "differ only in spelling"),
    ],
)
def test_no_column_is_guessed_or_dropped_silently(file, text, message):
    assert re.search(message, "\n".join(warnings_of(file(text), NETWORK)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("instance,pd_3,Area 1\na,90,1\n", "`Area 1` is not the load of one bus"),
        ("instance,3,3.1\na,90,1\n", "`3.1` is not the load of one bus"),
        ("instance,3,101\na,90,1\n", "column `101`: the case has no bus 101; for totals of areas"),
        ("instance,3,pd_3\na,90,1\n", "two columns called pd_3"),
        ("instance,pd_3 (kW)\na,90\n", "must be in MW"),
        ("instance,pd_2,pd_3\na,20,90\nb,20,\n", "line 3: pd of bus 3 is empty"),
        ("instance,pd_3\na,90\nb,90\na,90\n", "line 4: instance a is repeated.*at line 2"),
        ("time,pd_3\n2024-10-27 02:00,90\n2024-10-27 02:00,91\n", "clocks went back"),
        ("snapshots,London\n0,90\n", "no column `bus` and `pd`, or .*found `snapshots`, `London`"),
        ("instance,bus,qd\nday,3,19\n", "line 1: no column `pd`"),
        ("0,3,9,1\n1,3,9,1\n", "no column `instance`"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"is an \.xls"),
        (b"PK\3\4", "damaged or truncated workbook"),
        (gzip.compress(b"instance,pd_3\na,90\n", mtime=0)[:-9], "damaged or cut"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals_say_why(file, content, message):
    with pytest.raises(InputError, match=message):
        read_loads(file(content), NETWORK)


@pytest.mark.parametrize(
    ("content", "message"),
    [("function mpc = c\nmpc.baseMVA = 100;\n", "is a MATPOWER case"), ('{"pd": [1]}', "is JSON")],
)
def test_a_case_is_named_where_only_a_table_will_do(file, content, message):
    with pytest.raises(InputError, match=message):
        costs_for(file(content), TIMES)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_the_hour_that_comes_twice_is_matched_across_zones(tmp_path, file, unit):
    moments = pa.array([datetime(2024, 10, 27, hour, 30) for hour in (0, 1)])
    column = moments.cast(pa.timestamp(unit, "Europe/Berlin"))
    pq.write_table(pa.table({"time": column, "pd_3": [90, 91], "qd_3": [1, 1]}), tmp_path / "l.pq")
    found = read_loads(tmp_path / "l.pq", NETWORK).instance
    assert found.tolist() == ["2024-10-27 02:30:00+02:00", "2024-10-27 02:30:00+01:00"]
    costs = file("instance,cost\n2024-10-27T01:30Z,2\n2024-10-26 20:30:00.000-0400,1\n")
    assert costs_for(costs, found).tolist() == [1, 2]
    with pytest.raises(InputError, match="several instances could be meant"):
        costs_for(file("instance,cost\n2024-10-27 02:30,1\n"), found)
    with pytest.warns(InputWarning, match="only one of them has a time zone"):
        assert costs_for(file("instance,cost\n2024-10-27 02:30,1\n"), found[:1]) == [1]


def test_times_in_text_keep_their_spelling_and_still_match(file):
    found = read_loads(file("time,pd_3,qd_3\n2024-03-01T01:00,90,1\n2024-03-01,91,1\n"), NETWORK)
    assert found.instance.tolist() == ["2024-03-01T01:00", "2024-03-01"]
    costs = pandas.Series([1.0, 2.0], pandas.to_datetime(TIMES[:2]))
    assert costs_for(costs, found.instance).tolist() == [2, 1]
    assert costs_for({"1.3.2024": 1, "01-Mar-2024 1:00": 2}, found.instance).tolist() == [2, 1]
    with pytest.raises(InputError, match="no instance 01/03/2024; their first is called 2024-"):
        costs_for({"01/03/2024": 1}, found.instance)


def test_a_workbook_has_a_sheet_for_each_table(tmp_path):
    drifted = datetime(2024, 3, 1, 0, 59, 59, 996_000)
    loads = [["Loads"], [], [None, "time", "pd_3", "qd_3"], [None, drifted, "90,5", 1.25]]
    path = workbook(tmp_path / "book.xlsx", Costs=[["time", "cost"], [TIMES[1], 7]], Loads=loads)
    found = read_loads(path, NETWORK)
    assert (found.instance[0], found.pd[0, 2], found.qd[0, 2]) == (TIMES[1], 90.5, 1.25)
    assert costs_for(path, found.instance) == [7]
    with pytest.warns(InputWarning, match="only sheet A is read, and not B"):
        read_loads(workbook(path, A=loads, B=loads), NETWORK)


def test_a_formula_needs_its_saved_value(tmp_path):
    path = workbook(tmp_path / "book.xlsx", A=[["instance", "pd_3", "qd_3"], ["a", "=45*2", 1]])
    with pytest.raises(InputError, match="sheet A, row 2: pd_3 is a formula with no saved value"):
        read_loads(path, NETWORK)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>90</v>", old.read(name)))
    assert read_loads(tmp_path / "saved.xlsx", NETWORK).pd[0, 2] == 90


def test_partitions_are_columns_in_natural_order(tmp_path):
    def write(day, load):
        (tmp_path / f"instance={day}").mkdir(exist_ok=True)
        table = pa.table({"bus": [3], "pd": pa.array([load], pa.float32()), "qd": [1]})
        pq.write_table(table, tmp_path / f"instance={day}" / "part.parquet")

    for day in (10, 2):
        write(day, 80 + day)
    (tmp_path / "_SUCCESS").touch()
    loads = read_loads(tmp_path, NETWORK)
    assert (loads.instance.tolist(), loads.pd[:, 2].tolist()) == ([2, 10], [82, 90])
    write(10, None)
    with pytest.raises(InputError, match=r"instance=10.part\.parquet, row 1: pd is empty"):
        read_loads(tmp_path, NETWORK)


def test_an_index_that_parquet_only_describes_names_the_rows(tmp_path):
    frame = pandas.DataFrame({"pd_3": [90, 91], "qd_3": 1}, pandas.RangeIndex(5, 7))
    frame.to_parquet(tmp_path / "loads.parquet")
    assert read_loads(tmp_path / "loads.parquet", NETWORK).instance.tolist() == [5, 6]


@pytest.mark.parametrize(
    "text", ["instance,bus,pd,qd\na,15,5,1\na,3,90,1\n", "pd_15,pd_3,qd_3\n5,90,1\n"]
)
def test_load_at_a_bus_that_is_switched_off_is_not_served(file, text):
    with pytest.warns(InputWarning, match="line 2: .*switches off, such as 15 with pd \\d"):
        loads = read_loads(file(text), replace(NETWORK, isolated_bus_id=[15]))
    assert loads.pd.sum() == pytest.approx(NETWORK.pd.sum() - 4.2)


def test_our_own_datasets_are_tied_to_their_network(tmp_path):
    write_loads(tmp_path / "0.parquet", NETWORK, [dualproxy.Loads.nominal(NETWORK)], {})
    assert (read_loads(tmp_path, NETWORK).pd == NETWORK.pd).all()
    with pytest.raises(InputError, match="another network"):
        read_loads(tmp_path, replace(NETWORK, r=2 * NETWORK.r))


def test_limits_apply_to_the_unpacked_size(tmp_path, file, monkeypatch):
    monkeypatch.setattr(opening, "_ZIP_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", bytes(100_000))
    with pytest.raises(InputError, match="unpacked, it is over the limit"):
        read_loads(tmp_path / "b.xlsx", NETWORK)

    monkeypatch.setattr(csv_files, "MAX_TABLE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacked, it is over the limit"):
        read_loads(file(gzip.compress(b"instance,pd_3\n" + b"a,90\n" * 10_000)), NETWORK)

    # One long text, repeated: 100 GB if it were ever spelt out.
    text = pa.DictionaryArray.from_arrays(np.zeros(100_000, np.int32), ["9" * 1_000_000])
    table = pa.table({"instance": np.arange(100_000), "pd_3": text})
    pq.write_table(
        table,
        tmp_path / "t.parquet",
        store_schema=False,
        write_batch_size=100_000,
        dictionary_pagesize_limit=1 << 22,
    )
    with pytest.raises(InputError, match="long texts"):
        read_loads(tmp_path / "t.parquet", NETWORK)

    monkeypatch.setattr(names, "_MAX_CHARACTERS", 5)
    with pytest.raises(InputError, match="characters of names"):
        read_loads(file("instance,pd_3\nmorning,90\n"), NETWORK)
