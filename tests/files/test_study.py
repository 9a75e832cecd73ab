"""A study opens each input once, and reads any stretch of it."""

import gzip
from collections import Counter
from pathlib import Path

import numpy as np
import pandas
import pyarrow as pa
import pytest

import dualproxy
from dualproxy import InputError, InputWarning
from dualproxy.files import opening, study
from dualproxy.files.containers import csv_files, table
from dualproxy.files.stored.records import write_loads
from dualproxy.files.tables import sources
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from public_datasets import write_pglearn
from studies import study_of

pytestmark = pytest.mark.filterwarnings("error")
NETWORK = dualproxy.read_case("ieee14")
NAMES = np.arange(20) + 100
PD, QD = (np.linspace(0.9, 1.1, 20)[:, None] * load for load in (NETWORK.pd, NETWORK.qd))
PG = PD.sum(axis=1, keepdims=True) * [0.5, 0.5, 0, 0, 0]
LONG = pandas.DataFrame(
    {
        "instance": NAMES.repeat(14),
        "bus": np.tile(NETWORK.bus_id, 20),
        "pd": PD.ravel(),
        "qd": QD.ravel(),
    }
)
DISPATCH = pandas.DataFrame(
    {
        "instance": NAMES,
        **{f"pg_{gen}": values for gen, values in enumerate(PG.T, 1)},
        **{f"vm_gen{gen}": 1.0 for gen in range(1, 6)},
    }
)
OUTAGES = pandas.DataFrame({"instance": NAMES, "element": "branch", "id": NAMES - 99})


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(sources, "_BATCH_VALUES", 3 * 14)
    monkeypatch.setattr(table, "_CHUNK_ROWS", 4)
    monkeypatch.setattr(csv_files, "_BLOCK", 100)
    monkeypatch.setattr(csv_files, "_BLOCK_PER_COLUMN", 0)


@pytest.fixture(params=["csv", "utf-16.gz", "parquet", "folder", "frame"])
def save(request, tmp_path):
    def save(frame, name):
        path = tmp_path / name
        if request.param == "csv":
            frame.to_csv(path, index=False, lineterminator="\r\n")
        elif request.param == "utf-16.gz":
            path.write_bytes(gzip.compress(frame.to_csv(index=False).encode("utf-16")))
        elif request.param == "parquet":
            frame.to_parquet(path, index=False, row_group_size=6)
        elif request.param == "folder":
            path.mkdir()
            for at, part in enumerate((frame[:9], frame[9:9], frame[9:])):
                part.to_parquet(path / f"{at}.parquet", index=False, row_group_size=6)
        return frame if request.param == "frame" else path

    return save


@pytest.fixture
def parsed(monkeypatch):
    """For each pass over a table: its name, whether labels were read, and the rows parsed."""
    passes = []
    for kind in table.Table.__subclasses__():

        def counted(self, labels, numbers, start, chunks=kind._chunks):
            passes.append(counts := [Path(self.label).name, bool(labels), 0])
            for above, chunk in chunks(self, labels, numbers, start):
                counts[2] += len(chunk.places)
                yield above, chunk

        monkeypatch.setattr(kind, "_chunks", counted)
    return passes


def assert_stretches(opened, order, has_dispatches=True):
    for start, stop in ((7, 15), (0, None), (0, 1), (19, 99)):
        instances, dispatches = zip(*opened.batches(start, stop), strict=True)
        rows = order[start:stop]
        for batches in (instances, list(opened.instances(start, stop))):
            found = Instances.concatenate(batches)
            assert found.instance.tolist() == opened.names[start:stop].tolist()
            np.testing.assert_allclose([found.pd, found.qd], [PD[rows], QD[rows]], rtol=1e-6)
            assert (found.changes["branch_out"] == np.eye(20)[rows]).all()
        if has_dispatches:
            np.testing.assert_allclose(Dispatches.concatenate(dispatches).pg, PG[rows], rtol=1e-6)
    assert list(opened.batches(5, 5)) == list(opened.batches(20)) == []


@pytest.mark.parametrize("shuffled", [False, True])
def test_any_stretch_is_that_of_the_whole(save, shuffled, monkeypatch):
    monkeypatch.setattr(csv_files, "_BLOCK", 500)
    order = np.random.default_rng(0).permutation(20) if shuffled else np.arange(20)
    loads = save(LONG.sort_values("bus", kind="stable") if shuffled else LONG, "loads")
    dispatch = save(DISPATCH.iloc[order], "dispatch")
    assert_stretches(study_of(NETWORK, loads, dispatch, outages=OUTAGES), order)


def test_stretches_of_datasets_and_of_instances(tmp_path):
    own, order = Instances(NAMES, PD, QD, {"branch_out": np.eye(20, dtype=bool)}), np.arange(20)
    (tmp_path / "ours").mkdir()
    for at, part in enumerate((own[:9], own[9:])):
        write_loads(tmp_path / f"ours/{at}.parquet", NETWORK, [part[:4], part[4:]], {})
    for loads in (own, tmp_path / "ours"):
        assert_stretches(study_of(NETWORK, loads), order, has_dispatches=False)
    points = Dispatches(PG, np.ones((20, 14)), PG, np.zeros((20, 14)))
    splits = {"train": (own[:9], points[:9]), "test": (own[9:], points[9:])}
    write_pglearn(tmp_path / "theirs", NETWORK, splits)
    case = opening.open_case(tmp_path / "theirs")
    assert_stretches(study.open_study(case, dispatch=case.dataset), order)


def test_a_stretch_parses_little_else(save, parsed):
    opened = study_of(NETWORK, save(LONG, "loads"), save(DISPATCH, "dispatch"))
    parsed.clear()
    list(opened.batches(12, 13))
    rows = {name: count for name, _, count in parsed}
    assert rows["dispatch"] <= 6
    assert rows["loads"] <= 14 + 12


def test_each_input_is_opened_once(tmp_path, monkeypatch, parsed):
    paths = {"loads": LONG, "dispatch": DISPATCH, "outages": OUTAGES}
    for name, frame in paths.items():
        frame.to_csv(path := tmp_path / name, index=False)
        paths[name] = path
    calls = Counter()

    def count(owner, name):
        original = getattr(owner, name)

        def counted(given, *others):
            calls[name, Path(getattr(given, "name", given)).name] += 1
            return original(given, *others)

        monkeypatch.setattr(owner, name, counted)

    count(study, "open_instances")
    count(csv_files, "_top_rows")
    opened = study_of(NETWORK, **paths)
    list(opened.batches())
    list(opened.batches(3, 9))
    assert set(calls.values()) == {1}
    assert len(calls) == 2 + 3
    assert sorted(name for name, has_labels, _ in parsed if has_labels) == sorted(paths)

    parsed.clear()
    opened.check()
    assert parsed == []
    list(opened.instances())
    assert [name for name, *_ in parsed] == ["loads"]


def test_check_reads_what_no_pass_has():
    opened = study_of(NETWORK, LONG, DISPATCH.assign(pg_6=[0] * 19 + [1]))
    list(opened.instances())
    list(opened.batches(0, 19))
    for _ in range(2):
        with pytest.raises(InputError, match=r"position 19: .*no generator 6"):
            opened.check()


@pytest.mark.parametrize("form", ["csv", "parquet", "frame"])
def test_rows_that_are_skipped_still_show_the_decimal_mark(tmp_path, form):
    cells = ["90"] * 30 + ["90,5"] + ["90"] * 30 + ["90.125"]
    given = frame = pandas.DataFrame({"pd_3": cells, "qd_3": 1})
    if form == "csv":
        frame.to_csv(given := tmp_path / "loads", sep=";", index=False)
    elif form == "parquet":
        frame.to_parquet(given := tmp_path / "loads", row_group_size=4)
    with pytest.raises(InputError, match=r"`90\.125` is ambiguous"):
        list(study_of(NETWORK, given).instances(61))


def test_a_stretch_warns_of_a_doubtful_mark(tmp_path):
    (tmp_path / "loads").write_text("pd_3;qd_3\n" + "90,125;1\n" * 50)
    with pytest.warns(InputWarning, match="could mark thousands"):
        list(study_of(NETWORK, tmp_path / "loads").instances(0, 1))


def test_a_file_that_has_shrunk_is_refused(tmp_path):
    LONG.to_csv(tmp_path / "loads", index=False)
    opened = study_of(NETWORK, tmp_path / "loads")
    LONG[:-1].to_csv(tmp_path / "loads", index=False)
    with pytest.raises(InputError, match="fewer rows than when it was opened"):
        opened.check()


def test_the_origin_of_dispatches_is_named(tmp_path):
    DISPATCH.to_csv(path := tmp_path / "d.csv")
    origins = [study_of(NETWORK, None, given).dispatch_origin for given in (None, path, DISPATCH)]
    assert origins == [None, str(path), "the given DataFrame"]


def test_frames_without_an_index_are_read_by_their_labels():
    columns = [f"bus {bus}" for bus in NETWORK.bus_id[::-1]]
    pair = tuple(pa.table(list(values.T[::-1]), columns) for values in (PD, QD))
    assert (dualproxy.read_loads(pair, NETWORK).pd == PD).all()


def test_containers_know_nothing_of_what_tables_mean():
    for path in Path(table.__file__).parent.glob("*.py"):
        assert "dualproxy.files.tables" not in path.read_text()


def test_a_solved_case_takes_the_name_of_the_one_instance_of_the_loads(data):
    solved = data / "cases/solved_costly.m"
    (alone,) = study_of(solved, None, solved).batches()
    loads = dualproxy.Loads(np.array(["noon"]), alone.instances.pd, alone.instances.qd)
    (joined,) = study_of(solved, loads, solved).batches()
    assert joined.instances.instance.tolist() == ["noon"]
    assert (joined.dispatches.pg == alone.dispatches.pg).all()
    with pytest.raises(InputError, match="but the loads give"):
        study_of(solved, (2 * loads.pd, loads.qd), solved).check()


def test_loads_replace_the_nominal_ones_of_a_result_that_has_none(data):
    case, result = (data / f"cases/powermodels_{name}.json" for name in ("case", "result"))
    network = dualproxy.read_case(case)
    (batch,) = study_of(case, (2 * network.pd, network.qd), result).batches()
    assert (batch.instances.pd == 2 * network.pd).all()
    with pytest.raises(InputError, match="a result holds no loads"):
        study_of(case, result)
