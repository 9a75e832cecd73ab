import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import dualproxy
from dualproxy.files.containers import csv_files
from dualproxy.files.tables import sources
from studies import costs_for, study_of

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*lacks bus")

NETWORK = dualproxy.read_case("ieee14")
CLEAN = "instance,bus,pd,qd\nday,2,20.5,-1.25\nday,3,90,19\nnight,2,10.25,6\nnight,14,1.5e1,0\n"


@pytest.fixture(params=["split", "parsed"])
def read(request, tmp_path, monkeypatch):
    if request.param == "parsed":
        monkeypatch.setattr(csv_files.CsvTable, "_split", lambda *_: None)

    def read(text, encoding="utf-8"):
        (tmp_path / "loads.csv").write_bytes(text.encode(encoding))
        return dualproxy.read_loads(tmp_path / "loads.csv", NETWORK)

    return read


def assert_clean(loads):
    pd, qd = np.tile(NETWORK.pd, (2, 1)), np.tile(NETWORK.qd, (2, 1))
    cells = [0, 0, 1, 1], [1, 2, 1, 13]
    pd[cells], qd[cells] = [20.5, 90, 10.25, 15], [-1.25, 19, 6, 0]
    assert loads.instance.tolist() == ["day", "night"]
    assert (loads.pd == pd).all()
    assert (loads.qd == qd).all()


def by_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


FORMS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": by_line(
        lambda line: '"' + line.replace(",", '","').replace(".", ",") + '"'
    ),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "header": CLEAN.replace("instance,bus,pd,qd", " Instance,BUS ,Pd (MW),Qd [MVAr]"),
    "title": "Loads, by instance and bus\n,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "other columns": by_line(lambda line: "note," + ",".join(line.split(",")[::-1]) + ","),
    "any order": "".join(np.array(CLEAN.splitlines(keepends=True))[[0, 2, 4, 1, 3]]),
    "aligned by spaces": by_line(lambda line: "  " + line.replace(",", "   ") + " "),
    "spaces before quotes": by_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "empty cells to spare": CLEAN.replace("19\n", "19,,\n").replace("6\n", "6, \n"),
    "line ends in a note": by_line(lambda line: line + ',"a\n\nb, ""c"""'),
    "a title of known words": "Load by bus and time\nExported 2024\n" + CLEAN,
    "other spellings beside ours": by_line(
        lambda line: line + (",p,time,pd_mwh" if "bus" in line else ",1,2,3")
    ),
    "MATPOWER's names": CLEAN.replace("instance,bus,pd,qd", "scenario,BUS_I,PD,QD"),
    "pandapower's names": CLEAN.replace("instance,bus,pd,qd", "time,bus,p_mw,q_mvar"),
    "only units": CLEAN.replace("instance,bus,pd,qd", "Snapshot,Bus No.,Load (MW),MVAr"),
    "an unnamed index": CLEAN.replace("instance", ""),
    "a last quote left open": CLEAN.replace(",0\n", ',"0'),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert_clean(read("Zürich\n" + CLEAN, encoding))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("day,3,", "day,15,", "line 3: the case has no bus 15"),
        ("day,3,", "day,2.5,", "line 3: the case has no bus 2.5"),
        ("night,14", "day,2", "line 5: bus 2 of instance day is repeated"),
        ("90,", ",", "line 3: pd is empty"),
        ("90,", "nan,", "line 3: pd is empty or not finite"),
        ("90,", "1e999,", "line 3: pd is empty or not finite"),
        ("90,", "ninety,", "line 3: pd `ninety` is not a number"),
        ("90,", '"1,234",', "line 3: pd `1,234` is ambiguous"),
        ("90,", "90,5,", "line 3: 5 values"),
        ("day,3", ",3", "line 3: instance is empty"),
        (",0\n", "", "line 5: 3 values"),
        ("bus", "place", "line 1: no column `bus`; found `instance`, `place`, `pd`, `qd`"),
        ("instance,", "place,", "no column `instance`"),
        (",pd", ",power", "no column `pd`"),
        ("90,", '"90,', "line 3: a quote is opened and never closed"),
        ("90,", "9\0,", "line 3: not text"),
        ("day,3,90,19", '"d\n\nay",3,90,19\n\n,,\nday,99,1,1', "line 8: the case has no bus 99"),
        ("qd", "qd (p.u.)", "must be in MVAr"),
        ("pd", "pd (kW)", "must be in MW"),
        ("qd", "qd,PD", "two columns called pd"),
        (CLEAN[19:], "", "no rows"),
        (CLEAN, "", "empty"),
        ("90,", "9" * 200_000, "line 3: over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(read, old, new, message):
    with pytest.raises(dualproxy.InputError, match=rf"loads\.csv.*{message}"):
        read(CLEAN.replace(old, new))


def test_a_name_is_never_split_by_how_it_is_encoded(read, tmp_path):
    names = "Z\u00fcrich", "Zu\u0308rich"
    text = "instance,bus,pd,qd\n{},2,20,1\n{},3,90,1\n".format(*names)
    assert read(text).instance.tolist() == [names[0]]
    (tmp_path / "loads.csv").write_bytes(text.encode() + b"Z\xfcrich,4,40,1\n")
    with pytest.raises(dualproxy.InputError, match="line 4: instance is not readable"):
        dualproxy.read_loads(tmp_path / "loads.csv", NETWORK)


def test_thousands_are_read_only_where_they_cannot_be_decimals(read):
    assert read("instance;bus;pd;qd\n0;3;1.234,5;1,250\n").pd[0, 2] == 1234.5
    with pytest.raises(dualproxy.InputError, match=r"`1\.234` is ambiguous"):
        read("instance;bus;pd;qd\n0;3;1.234;1,5\n")


def test_doubtful_loads_are_read_with_a_warning(read):
    with pytest.warns(dualproxy.InputWarning, match=r"line 2: instance 0 has 0\.01 times"):
        assert read("instance,bus,pd,qd\n0,3,0.942,0.19\n").pd[0, 2] == 0.942
    with pytest.warns(dualproxy.InputWarning, match="cut short"):
        assert len(read(CLEAN + "noon,2,20,1\n")) == 3


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_instances_come_whole_across_chunks_and_batches(tmp_path, monkeypatch, shuffled, ending):
    monkeypatch.setattr(sources, "_BATCH_VALUES", 3 * 14)
    monkeypatch.setattr("dualproxy.files.containers.table._CHUNK_ROWS", 17)
    monkeypatch.setattr(csv_files, "_BLOCK_PER_COLUMN", 170)
    monkeypatch.setattr(csv_files, "_BLOCK", 0)
    random = np.random.default_rng(0)
    pd, qd = random.uniform(5, 30, (2, 20, 14))
    columns = [np.repeat(np.arange(20), 14), np.tile(NETWORK.bus_id, 20), pd.ravel(), qd.ravel()]
    table = pa.table(columns, ["instance", "bus", "pd", "qd"])
    table = table.take(random.permutation(280)) if shuffled else table
    path = tmp_path / f"loads.{ending}"
    (pq.write_table if ending == "parquet" else pa.csv.write_csv)(table, path)

    batches = list(study_of(NETWORK, path).instances())
    loads = dualproxy.Loads.concatenate(batches)
    assert max(map(len, batches)) == 3
    assert sorted(loads.instance) == list(range(20))
    assert (loads.pd == pd[loads.instance]).all()
    assert (loads.qd == qd[loads.instance]).all()


def test_a_null_in_parquet_is_named(tmp_path):
    table = {"Instance": ["a", "b"], "bus": [2, 2], "pd": [20, None], "qd": [1, 1]}
    pq.write_table(pa.table(table), tmp_path / "loads.parquet")
    with pytest.raises(dualproxy.InputError, match=r"loads\.parquet, row 2: pd is empty"):
        dualproxy.read_loads(tmp_path / "loads.parquet", NETWORK)


def test_costs_are_matched_by_name(tmp_path):
    path, names = tmp_path / "costs.csv", np.array([7, 8])
    path.write_text("Costs\nInstance;Cost ($/h)\n8;2.200,5\n\n7;2100\n")
    assert costs_for(path, names).tolist() == [2100, 2200.5]
    for rows, message in (
        ("7,1", "no cost for instance 8"),
        ("7,1\n7,2", "line 3: .* repeated"),
        ("9,1", "line 2: .* no instance 9"),
    ):
        path.write_text(f"instance,cost\n{rows}\n")
        with pytest.raises(dualproxy.InputError, match=message):
            costs_for(path, names)


def test_a_quoted_cell_may_cross_a_block(read, monkeypatch):
    monkeypatch.setattr(csv_files, "_BLOCK", 12)
    monkeypatch.setattr(csv_files, "_BLOCK_PER_COLUMN", 0)
    assert_clean(read(FORMS["line ends in a note"]))
    with pytest.raises(dualproxy.InputError, match="line 13: the case has no bus 15"):
        read(FORMS["line ends in a note"].replace("night,14", "night,15"))


def test_row_numbers_are_not_taken_for_instances(read):
    with pytest.warns(dualproxy.InputWarning, match="all rows are of one instance"):
        assert read(",bus,pd,qd\n0,2,20,1\n1,3,90,1\n").pd[:, 1:3].tolist() == [[20, 90]]


def test_a_mark_that_a_later_row_shows_needs_no_warning(read, monkeypatch):
    monkeypatch.setattr(csv_files, "_BLOCK", 1)
    monkeypatch.setattr(csv_files, "_BLOCK_PER_COLUMN", 0)
    assert read("instance;bus;pd;qd\n0;3;94,125;1\n1;3;94,5;1\n").pd[:, 2].tolist() == [
        94.125,
        94.5,
    ]
    assert read("instance,bus,pd,qd\n0,3,94.125,1\n").pd[0, 2] == 94.125


def test_a_column_that_may_be_qd_is_named(read):
    with pytest.warns(dualproxy.InputWarning, match="no column `qd` .*`Blindleistung`"):
        read("instance,bus,pd,Blindleistung\n0,3,90,1\n")
