"""PSS/E RAW files. Each is six_buses.raw with a change, and six_buses.m is its twin."""

import gzip
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dualproxy
from dualproxy import InputError
from dualproxy.files.cases.formats import may_be_case
from dualproxy.files.opening import open_case
from dualproxy.grid.admittances import bus_admittances

pytestmark = pytest.mark.filterwarnings("ignore::dualproxy.InputWarning")

CASES = Path(__file__).parents[1] / "data/cases"
RAW, TWIN, COSTS = (CASES / f"six_buses{end}" for end in (".raw", ".m", "_costs.csv"))
TEXT = RAW.read_text()
LIMITS = ("vmin", "vmax", "pmin", "pmax", "qmin", "qmax", "rate")
LOAD, LINE = "5, '1 ', 1, 2, 1, 45, 15, 0, 0, 0, 0", "0.02, 60, 66, 72, 0, 0, 0, 0, 1"
CODES, IMPEDANCE, FIRST, SECOND = (
    "2, 2, 1, 0.0012, -0.006",
    "0.004, 0.11",
    "224.25, 230",
    "115, 115",
)


def changed(*pairs, text=TEXT):
    for old, new in pairs:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


def added(section, records):
    return f"0 / END OF {section} DATA", f"{records}\n0 / END OF {section} DATA"


@pytest.fixture
def write(tmp_path):
    def written(text):
        (path := tmp_path / "case.raw").write_text(text)
        return path

    return written


@pytest.fixture
def read(write):
    return lambda *pairs, text=TEXT: open_case(write(changed(*pairs, text=text))).network


def admittances(network):
    return bus_admittances(network).toarray()


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [str(warning.message) for warning in caught]


def in_version(version):
    """The same grid, with each field where that version has it."""
    header, *lines = TEXT.splitlines()
    rows = [line.split(", ") for line in lines]
    if version == 32:
        return "\n".join([header.replace("33", "32"), *lines[:-2], "Q"])
    for row in rows[16:19]:  # generators
        if version == 35:
            row[18:18], row[8:8] = ["0"], ["0"]
    for row in rows[20:24]:  # lines
        row[9:9], row[6:6] = ["999"] * 9, ["'a name'"]
    for row in (rows[27], *rows[31:34]):  # windings
        row[8:8], row[6:6] = ["0"] * (version == 35), ["999"] * 9
    if version == 35:  # the switched shunt
        rows[49][10:10], rows[49][7:7], rows[49][1:1] = ["1"], ["0"], ["'1'"]
    rows[24:25] = [["0 / END OF BRANCH DATA"], ["1, 2, '1', 0.0001", *["0"] * 13], ["0"]]
    rows[2:2] = [["GENERAL, THRSHZ=0.0001"], ['RATING, 1, "RATE1", "A"'], ["0"], ["@! I,'NAME'"]]
    return "\n".join(["@!IC,SBASE,REV", header.replace("33", str(version)), *map(", ".join, rows)])


@pytest.mark.parametrize("text", [TEXT, *map(in_version, (32, 34, 35))], ids=[33, 32, 34, 35])
def test_each_version_is_the_grid_of_the_twin(read, text):
    network, twin = read(text=text), dualproxy.read_case(TWIN)
    assert admittances(network) == pytest.approx(admittances(twin), abs=1e-9)
    for name in ("bus_id", "pd", "qd", "gen_bus", "from_bus", "to_bus", *LIMITS):
        assert getattr(network, name) == pytest.approx(getattr(twin, name)), name
    assert network.labels.bus_names[4] == "B4"
    assert [network.labels.areas[bus] for bus in (3, 4, 7)] == [1, 2, 1]


def test_the_cost_is_that_of_the_twin():
    found = dualproxy.certify(RAW, generators=COSTS)
    assert found.cost[0] == pytest.approx(4311.807, abs=5e-4)
    assert 4311 < found.bound[0] <= 4311.807


def test_a_solved_file_is_a_dispatch(tmp_path):
    (packed := tmp_path / "solved.gz").write_bytes(gzip.compress(TEXT.encode("utf-16")))
    found = dualproxy.certify(RAW, packed, relaxation="soc")
    assert found.status[0] == "feasible"
    assert found.cost[0] == pytest.approx(152.577472 + 70 + 25)


def test_as_a_dispatch_it_leaves_the_case_its_costs():
    grid, twin = open_case(RAW).network, dualproxy.read_case(TWIN)
    costs = {name: getattr(twin, name) for name in ("cost_slope", "cost_intercept", "labels")}
    found = dualproxy.certify(replace(grid, **costs), RAW, relaxation="soc")
    assert found.cost[0] == pytest.approx(170 + 14 * 152.577472 + 26 * 70 + 35 * 25)


@pytest.mark.parametrize(
    ("generators", "whose"),
    [
        (None, "generation"),
        ({"gen": [1, 2, 3], "pmax": [250, 150, 50]}, "generation"),
        ({"gen": [1], "c1": [14]}, "2 of its generators"),
        ({"instance": list("aaabb"), "gen": [1, 2, 3, 1, 2], "c1": [9] * 5}, "1 of its generators"),
        (COSTS, None),
    ],
)
def test_a_run_says_once_where_each_mw_costs_1(generators, whose):
    messages = said(dualproxy.solve, RAW, generators=generators, relaxation="soc")
    expected = f"{RAW}: it has no costs, so each MW of {whose} costs 1; give c1 in --generators"
    assert [text for text in messages if "costs 1" in text] == [expected] * bool(whose)


@pytest.mark.slow
def test_a_proxy_says_so_too(tmp_path):
    path = tmp_path / "bank.safetensors"
    for messages in (
        said(dualproxy.read_case, RAW),
        said(dualproxy.fit, RAW, solves=2, output=path),
        said(dualproxy.bound, path),
    ):
        assert sum("costs 1" in text for text in messages) == 1


@pytest.mark.parametrize(
    "pairs",
    [
        [(CODES, "1, 2, 1, 0.0012, -0.006"), (FIRST, "0.975, 0"), (SECOND, "1, 0")],
        [(CODES, "3, 2, 1, 0.0012, -0.006"), (FIRST, "1, 224.25"), (SECOND, ",")],
        [(CODES, "2, 1, 1, 0.0012, -0.006"), (IMPEDANCE, f"{0.004 / 1.5}, {0.11 / 1.5}")],
        [(CODES, "2, 3, 1, 0.0012, -0.006"), (IMPEDANCE, f"6D5, {np.hypot(0.004, 0.11)}")],
        [(CODES, f"2, 2, 2, 120000, {np.hypot(0.0012, 0.006) / 1.5}")],
        [(CODES, "3, 2, 1, 0.0012, -0.006"), (FIRST, ", 224.25"), (SECOND, "1")],
        [(FIRST, "224.25, 220")],  # the impedance does not depend on NOMV
        [("4, 5, '1 ', 0.03, 0.11", "4 -5 '1 ' 0.03\t0.11")],
        [("'B3'", "'3''s, /\"'"), ("0.5, 12", "0.5, 12 / 'a, comment")],
        [added("LOAD", "5, '2', 0, 2, 1, 99, 9, 9"), added("FIXED SHUNT", "5, '2', 0, 9, 9")],
        [added("TWO-TERMINAL DC", "'DC', 0, 1\n1, 2\n3, 2"), added("FACTS DEVICE", "'F', 1, 0, 0")],
        [("0 / END OF BUS DATA, BEGIN LOAD DATA", "0"), ("\nQ\n", "\n")],
    ],
)
def test_other_ways_to_write_the_same_grid(read, pairs):
    network, usual = read(*pairs), read()
    assert admittances(network) == pytest.approx(admittances(usual), abs=1e-9)
    assert [*network.pd, *network.rate] == [*usual.pd, *usual.rate]


def test_the_impedance_lies_between_the_two_ratios(read):
    found = admittances(read((SECOND, "120.75, 115"), (FIRST + ", 0", FIRST + ", 30")))
    series, first, second = 1.5 / (0.004 + 0.11j), 0.975 * np.exp(1j * np.radians(30)), 1.05
    usual = admittances(read())
    assert found[2, 3] == pytest.approx(-series / (first.conjugate() * second))
    assert found[3, 3] - usual[3, 3] == pytest.approx(series / second**2 - series)
    assert found[2, 2] == pytest.approx(usual[2, 2])


def test_shunts_of_lines_and_of_three_windings_are_at_their_buses(read):
    network = read(
        (LINE, "0.02, 60, 66, 72, 0.01, 0.02, 0.03, 0.04, 1"),
        ("1, 1, 1, 0, 0, 2, 'T3'", "1, 1, 1, 0.005, -0.05, 2, 'T3'"),
    )
    expected = np.diag([0, 0.005 - 0.05j, 0, 0.01 + 0.02j, 0.03 + 0.04j, 0, 0])
    assert admittances(network) - admittances(read()) == pytest.approx(expected)


@pytest.mark.parametrize(("status", "rows"), [(0, []), (2, [6, 8]), (3, [6, 7]), (4, [7, 8])])
def test_windings_that_are_out_of_service(read, status, rows):
    network = read(("'T3', 1", f"'T3', {status}"))
    assert network.branch_row[5:].tolist() == rows
    assert (7 in network.bus_id) == bool(rows)


def test_the_header_says_which_ratings_limit_the_current(read):
    assert read(("33, 0, 0, 60", "33, 0, 1, 60")).limits_current.tolist() == [1] * 4 + [0] * 4
    assert read(("33, 0, 0, 60", "33, 1, 0, 60")).limits_current.tolist() == [0] * 4 + [1] * 4


def test_a_generator_has_the_formats_default_limits(read):
    network = read(added("GENERATOR", "2, '2', 5"))
    limits = [getattr(network, name)[-1] for name in ("pmin", "pmax", "qmin", "qmax")]
    assert limits == [-99.99, 99.99, -99.99, 99.99]


@pytest.mark.parametrize(
    ("pair", "cause"),
    [
        ((LOAD, "5, '1', 1, 2, 1, 45, 15, 0, 3, 0, 0"), "line 14: a load of constant current"),
        ((LOAD, "5, '1', 1, 2, 1, 45, 15, 0, 0, 3, 0"), "constant admittance"),
        (("253, 207, 1.1, 0.9, 33, 0", "253, 207, 1.1, 0.9, 33, 1"), "impedance correction"),
        (added("GENERATOR", "2, '2'" + "," * 25 + "2, 0.9"), "WMOD"),
        (added("TWO-TERMINAL DC", "'DC', 1, 1\n1, 2\n3, 2"), "two-terminal DC line in service"),
        (added("VSC DC LINE", "'V'\n1, 1\n3, 2"), "VSC DC line in service"),
        (added("MULTI-TERMINAL DC", "'M', 2, 2, 1"), "multi-terminal DC data"),
        (added("FACTS DEVICE", "'F', 1, 0"), "FACTS device in service"),
        (added("GNE", "'G', 'M', 1, 3"), "GNE device data"),
        (added("INDUCTION MACHINE", "3, '1'"), "induction machine in service"),
        (("\nQ\n", "\n1, 'A'\nQ\n"), "a record after the last section"),
        (("100.00, 33", "100.00, 31"), "states version 31, and only"),
        (("0, 100.00", "1, 100.00"), "holds changes to a case"),
        (("100.00, 33", "100.00, 34"), "line 22: a branch has its name before its ratings"),
        (("0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA\n", ""), "its load data here, and not"),
        ((TEXT[TEXT.index("5, 1, 0, 1, 1.05") :], ""), "ends in its switched shunt data"),
        ((SECOND + "\n", "0\n"), "lacks a line"),
        (("1.04000000", "1,04000000"), "line 4: bus data with 14 fields"),
        (("45, 15", "45, nan"), "QL needs a number, not 'nan'"),
        (("0.03, 0.11", "0.03, "), "X needs a number"),
        (("'B3'", "'B3"), "quote is never closed"),
        (("13.8, 2", "13.8, 7"), "bus type"),
        (("5, 'B5'", "4, 'B5'"), "repeated"),
        (("4, 5, '1 '", "4, 5.5, '1 '"), "J must be the number of a bus"),
        (("4, 5, '1 '", "4, 7, '1 '"), "bus J is not in the bus data"),
        (("'T2', 1", "'T2', 2"), "status has no meaning"),
        ((CODES, "4, 2, 1, 0, 0"), "CW must be"),
        ((CODES, "2, 2, 2, 9e9, 0.01"), "no-load loss"),
        ((CODES + ", 2, 'T2', 1, 1, 1, 0, 1, 0, 1, 0, 1, ' '\n0.004", "2, 3\n9e9"), "load loss"),
        ((SECOND, "0, 115"), "WINDV2 must be positive"),
        (("0.11, 150", "0.11, 0"), "SBASE1-2 must be positive"),
        (("'B4', 115.0", "'B4', 0"), "its bus has no BASKV"),
        (("0.006, 0.19", "0.008, 0.23"), "line 31, branch 7: a winding with no impedance"),
        (("50, 5, 1", "50, 55, 1"), "line 20, generator 3: no output lies"),
    ],
)
def test_what_is_refused(read, pair, cause):
    with pytest.raises(InputError, match=cause):
        read(pair)


@pytest.mark.parametrize(
    ("pair", "cause"),
    [
        ((LOAD + ", 1, 1, 0", LOAD + ", 1, 1, 0, 5, 0, 1"), "distributed generation"),
        ((", 0\n0\n3, 4", ", 1\n0\n3, 4"), "closed system switching device"),
        (("\nQ", "\n1, 'A substation'\nQ"), "substation data"),
        (("253, 207, 1.1, 0.9, 33, 0", "253, 207, 1.1, 0.9, 33, 1"), "impedance correction"),
    ],
)
@pytest.mark.parametrize("version", [34, 35])
def test_what_is_refused_in_later_versions(read, version, pair, cause):
    with pytest.raises(InputError, match=cause):
        read(pair, text=in_version(version))


@pytest.mark.parametrize(
    ("pair", "change"),
    [
        ((", 1.07, 0.93, 1.1, 0.9", ""), "line 9: a bus that states no voltage limits"),
        (
            ("13.8, 2", "13.8, 1"),
            "of type 1, is dispatched like any other; such generators have 50",
        ),
        (("60, 0, 0.25, 0, 0", "60, 0, 0.25, 0, 0.1"), "step-up transformer"),
        (("0.03, 0.11", "0, 0.0001"), "keeps its reactance"),
        (("180, 0, 0, 253", "180, 1, 4, 253"), "held at its stored ratio"),
        (("1, 1, 1, 0, 0, 2, 'T3'", "1, 1, 1, 0, -0.05, 2, 'T3'"), "put at its first bus"),
        (("1, 0, 0, 10,", "1, 1, -40, 10,"), "interchange is not held; the largest is 40 MW"),
        (added("BRANCH", "5, 4, '1', 0, 0.1"), "the buses and the ID of an earlier one"),
    ],
)
def test_each_change_is_said_once(read, pair, change):
    star, shunt = said(read)
    assert "star point" in star
    assert "BINIT, 10 MVAr" in shunt
    messages = said(read, pair)
    assert len(messages) == 3
    assert sum(change in text for text in messages) == 1


def test_a_table_headed_by_bus_numbers_is_no_raw_file():
    assert not may_be_case(b"1,2,33,34\n5.0,6.0,7.0,8.0\n")
    assert may_be_case(b"@!IC, SBASE  \r\n0, 100, 35\r\n")


def test_without_powerio_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(InputError, match=r"pip install 'dualproxy\[psse\]'"):
        dualproxy.read_case(RAW)
