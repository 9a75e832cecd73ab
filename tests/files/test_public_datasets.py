import gzip
import json
import subprocess
import sys
import tarfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from dualproxy import InputError, InputWarning, read_case
from dualproxy.files.datasets import dataset as base
from dualproxy.files.datasets.opening import open_dataset
from dualproxy.grid.admittances import bus_admittances
from dualproxy.grid.costs import generation_cost
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import (
    BRANCH_DATA,
    BUS_DATA,
    GENERATOR_DATA,
    Instances,
    changed_network,
)
from networks import random_network
from public_datasets import write_gridfm, write_opfdata, write_pglearn

pytestmark = pytest.mark.filterwarnings("error")

DATA = Path(__file__).parents[1] / "data"


def grid_of(seed):
    """With parallel and opposed branches, shifters, a line, and generators that share a bus."""
    network = random_network(seed, linear=True)
    is_line = np.arange(network.branches) % 3 == 1
    return replace(
        network,
        cost_slope=network.cost_slope[:, :1],
        cost_intercept=network.cost_intercept[:, :1],
        tap=np.where(is_line, 1, network.tap),
        shift=np.where(is_line, 0, network.shift),
        reference_bus_id=network.bus_id[[1]],
    )


GRID = grid_of(3)


def balanced(network, count, changes=None, va=None):
    """Random operating points, and the loads that they serve exactly."""
    random, changes = np.random.default_rng(0), changes or {}
    vm, va = (
        random.uniform(0.97, 1.03, (count, network.buses)),
        random.normal(size=(count, network.buses)) if va is None else va,
    )
    pg, qg = random.uniform(1, 9, (2, count, network.generators)) * ~changes.get(
        "gen_out", np.False_
    )
    points = Dispatches(pg, vm, qg, va)
    unloaded = Instances(np.arange(count), 0 * vm, 0 * vm, changes)
    loads = -np.array([mismatch(network, unloaded, points, row) for row in range(count)])
    return replace(unloaded, pd=loads.real, qd=loads.imag), points


def mismatch(network, instances, points, row):
    grid = changed_network(network, instances.changes_at(row))
    voltage = points.vm[row] * np.exp(1j * np.radians(points.va[row]))
    power = voltage * np.conj(bus_admittances(grid) @ voltage) * grid.base_mva
    np.subtract.at(power, grid.gen_bus, points.pg[row] + 1j * points.qg[row])
    return power + instances.pd[row] + 1j * instances.qd[row]


def single_outages(network):
    """Each element out once, and the intact grid never."""
    is_out = np.eye(network.branches + network.generators, dtype=bool)
    changes = {
        "branch_out": is_out[:, : network.branches],
        "gen_out": is_out[:, network.branches :],
    }
    return balanced(network, len(is_out), changes)


def whole(batches):
    instances, points = zip(*batches, strict=True)
    assert len({tuple(batch.changes) for batch in instances}) == 1
    return Instances.concatenate(instances), Dispatches.concatenate(points)


def problem(network, instances, points, row):
    """Numbers that say what an instance is, however its elements are ordered and directed."""
    grid = changed_network(network, instances.changes_at(row))
    difference = np.radians(points.va[row, grid.from_bus] - points.va[row, grid.to_bus])
    output = points.pg[row] / grid.base_mva, points.qg[row] / grid.base_mva
    parts = [
        generation_cost(grid, output[0]),
        np.concatenate([output[0] - grid.pmin, grid.pmax - output[0]]),
        np.concatenate([output[1] - grid.qmin, grid.qmax - output[1]]),
        np.concatenate([points.vm[row] - grid.vmin, grid.vmax - points.vm[row]]),
        np.concatenate([difference - grid.angle_min, grid.angle_max - difference]),
        grid.rate,
        instances.pd[row],
        abs(bus_admittances(grid).toarray()).ravel(),
    ]
    return np.concatenate([np.sort(part[np.isfinite(part) & (part != 0)]) for part in parts])


def assert_same_problems(network, batches, written_network, written):
    found = whole(batches)
    assert len(found[0]) == len(written[0])
    for row in range(len(found[0])):
        assert abs(mismatch(network, *found, row)).max() < 1e-9
        expected = problem(written_network, *written, row)
        np.testing.assert_allclose(problem(network, *found, row), expected, rtol=1e-10)
    return found[0]


def pglearn(form):
    def write(folder, network, instances, points):
        return write_pglearn(folder, network, {"test": (instances, points)}, form, np.float64)

    return write


WRITERS = {
    "h5": pglearn("h5"),
    "h5.gz": pglearn("h5.gz"),
    "parquet": pglearn("parquet"),
    "json": write_opfdata,
    "archive": lambda folder, *data: write_opfdata(folder / "case_0.tar.gz", *data),
    "gridfm": lambda *arguments: write_gridfm(*arguments, partition=1),
    "gridfm, plain": lambda *arguments: write_gridfm(*arguments, partition=None),
}
any_format = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
each_dataset = pytest.mark.parametrize("write", [WRITERS[k] for k in ("h5", "json", "gridfm")])


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(base, "VALUES_IN_A_BATCH", 700)


@any_format
@pytest.mark.parametrize("seed", [1, 3])
def test_outages_are_read_against_the_intact_grid(tmp_path, write, seed):
    network = grid_of(seed)
    written = single_outages(network)
    dataset = open_dataset(write(tmp_path, network, *written))
    own = dataset.network
    assert (own.branches, own.generators) == (network.branches, network.generators)
    assert (own.base_mva, own.reference_bus_id.tolist()) == (network.base_mva, [2])
    assert len(list(dataset.batches(True))) > 1
    instances = assert_same_problems(own, dataset.batches(True), network, written)
    assert list(instances.changes) == ["branch_out", "gen_out"]
    assert instances.instance.tolist() == dataset.names.tolist()
    assert all(points is None for _, points in dataset.batches(False))
    assert read_case(dataset.path).fingerprint == own.fingerprint


@each_dataset
def test_only_the_changes_that_some_instance_needs_are_given(tmp_path, write):
    assert (
        whole(open_dataset(write(tmp_path / "a", GRID, *balanced(GRID, 9))).batches(True))[
            0
        ].changes
        == {}
    )
    last_only = np.zeros((9, GRID.generators), dtype=bool)
    last_only[-1, 1] = True
    dataset = open_dataset(write(tmp_path / "b", GRID, *balanced(GRID, 9, {"gen_out": last_only})))
    np.testing.assert_equal(dict(whole(dataset.batches(True))[0].changes), {"gen_out": last_only})


def test_opfdatas_parallel_lines_are_told_apart_once_both_are_seen(tmp_path):
    parallel = [0, GRID.branches - 3]
    branch_out = np.array([np.arange(GRID.branches) == k for k in [*parallel, -1]])
    written = balanced(GRID, 3, {"branch_out": branch_out})
    dataset = open_dataset(write_opfdata(tmp_path, GRID, *written))
    instances = assert_same_problems(dataset.network, dataset.batches(True), GRID, written)
    assert list(instances.changes) == ["branch_out"]


def perturbed(network, names):
    instances, _ = single_outages(network)
    random = np.random.default_rng(1)
    changes = {
        name: (values := getattr(network, name))
        * random.uniform(0.99, 1.01, (len(instances), *values.shape))
        for name in names
    }
    return balanced(network, len(instances), changes | dict(instances.changes))


@pytest.mark.parametrize("write", [write_opfdata, write_gridfm])
def test_data_that_differs_by_instance_becomes_changes(tmp_path, write):
    names = ["pmax", "cost_slope", "r", "x", "rate", "bs", "vmax"]
    written = perturbed(GRID, names)
    dataset = open_dataset(write(tmp_path, GRID, *written))
    instances = assert_same_problems(dataset.network, dataset.batches(True), GRID, written)
    assert list(instances.changes) == ["branch_out", "gen_out", *names]


@pytest.mark.parametrize("write", [write_opfdata, write_gridfm])
def test_an_instance_that_breaks_an_invariant_is_named(tmp_path, write):
    network = replace(GRID, cost_quadratic=[0, 0, 7, 0])
    quadratic = np.tile(network.cost_quadratic, (6, 1))
    path = write(tmp_path, network, *balanced(network, 6, {"cost_quadratic": quadratic}))
    if write is write_opfdata:
        edit_json(path / "group_0/example_5.json", "grid.nodes.generator.2.8", -1)
    else:
        edit_table(
            path, "gen", "cp2_eur_per_mw2", lambda c2, scenario: np.where(scenario == 5, -c2, c2)
        )
    with pytest.raises(InputError, match=r"_5(.json)?: generator 3: its cost is non-convex"):
        next(open_dataset(path).batches(False))


def shuffled(network):
    """The same grid, with other bus numbers, other orders, and its first branches turned round."""
    random = np.random.default_rng(2)
    buses, generators, branches = map(
        random.permutation, (network.buses, network.generators, network.branches)
    )
    arrays = {name: getattr(network, name)[buses] for name in ("bus_id", "pd", "qd", *BUS_DATA)}
    arrays |= {name: getattr(network, name)[generators] for name in ("gen_bus", *GENERATOR_DATA)}
    arrays |= {
        name: getattr(network, name)[branches]
        for name in ("from_bus", "to_bus", "end_gs", "end_bs", *BRANCH_DATA)
    }
    arrays |= {name: np.argsort(buses)[arrays[name]] for name in ("gen_bus", "from_bus", "to_bus")}
    a = {name: arrays[name][:4].copy() for name in ("from_bus", "to_bus", *BRANCH_DATA)}
    for name, values in {
        "from_bus": a["to_bus"],
        "to_bus": a["from_bus"],
        "r": a["r"] * a["tap"] ** 2,
        "x": a["x"] * a["tap"] ** 2,
        "charging": a["charging"] / a["tap"] ** 2,
        **{k: arrays[k][:4, ::-1] / a["tap"][:, None] ** 2 for k in ("end_gs", "end_bs")},
        "tap": 1 / a["tap"],
        "shift": -a["shift"],
        "angle_min": -a["angle_max"],
        "angle_max": -a["angle_min"],
    }.items():
        arrays[name][:4] = values
    return replace(network, **arrays)


@each_dataset
def test_the_same_grid_in_another_order_needs_no_more_changes(tmp_path, write):
    written, target = single_outages(GRID), shuffled(GRID)
    dataset = open_dataset(write(tmp_path, GRID, *written))
    instances = assert_same_problems(target, dataset.batches_on(target, True), GRID, written)
    assert list(instances.changes) == ["branch_out", "gen_out"]


@pytest.mark.parametrize("write", [write_opfdata, write_gridfm])
def test_changes_follow_a_branch_that_is_turned_round(tmp_path, write):
    network = replace(GRID, tap=np.linspace(0.96, 0.99, GRID.branches))
    written, target = perturbed(network, ["tap", "angle_min", "cost_slope"]), shuffled(network)
    dataset = open_dataset(write(tmp_path, network, *written))
    assert_same_problems(target, dataset.batches_on(target, True), network, written)


@each_dataset
def test_the_datasets_own_grid_is_bounded_where_the_case_differs(tmp_path, write):
    written = balanced(GRID, 3)
    target = replace(
        GRID,
        gs=GRID.gs + 0.01,
        shift=GRID.shift + 0.01,
        cost_slope=GRID.cost_slope + np.array([0, 100]),
        cost_intercept=GRID.cost_intercept - np.array([0, 1]),
    )
    dataset = open_dataset(write(tmp_path, GRID, *written))
    with pytest.warns(InputWarning, match="in cost_slope, cost_intercept, shift, gs; its own grid"):
        assert_same_problems(target, dataset.batches_on(target, True), GRID, written)


def test_one_example_with_an_outage_is_an_outage_of_the_intact_grid(tmp_path):
    instances, points = single_outages(GRID)
    write_opfdata(tmp_path, GRID, instances, points)
    for row in (0, GRID.branches):
        dataset = open_dataset(tmp_path / f"group_0/example_{row}.json")
        assert dataset.names.tolist() == [f"group_0/example_{row}"]
        with pytest.warns(InputWarning, match="in service"):
            batches = dataset.batches_on(GRID, True)
        assert_same_problems(GRID, batches, GRID, (instances[[row]], points[[row]]))


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (read_case("ieee14"), f"has {GRID.buses} buses, not 14"),
        (replace(GRID, base_mva=7.0), "baseMVA is .*, not 7"),
        (replace(GRID, gen_bus=[1, 1, 1, 1]), r"generator 1 \(bus 1\) has no counterpart"),
        (
            replace(GRID, from_bus=[0] * GRID.branches, to_bus=[1] * GRID.branches),
            r"branch \d+ \(buses \d-\d\) has no counterpart, nor have \d+ others",
        ),
    ],
)
def test_another_grid_is_refused(tmp_path, target, message):
    dataset = open_dataset(WRITERS["h5"](tmp_path, GRID, *balanced(GRID, 1)))
    with pytest.raises(InputError, match=f"not the grid of the case or proxy: .*{message}"):
        dataset.batches_on(target, False)


@pytest.mark.parametrize("form", ["h5.gz", "parquet"])
def test_pglearns_splits_come_in_order_and_failed_solves_have_no_dispatch(tmp_path, form):
    instances, points = balanced(GRID, 2)
    failed = replace(points, pg=points.pg * [[1], [np.nan]])
    splits = {
        "infeasible": (instances, failed),
        "test": (instances, None),
        "train": (instances, points),
    }
    pq.write_table(pa.table({"bound": [1.0]}), tmp_path / "bounds.parquet")
    dataset = open_dataset(write_pglearn(tmp_path, GRID, splits, form))
    names = [f"{split}/{row}" for split in ("train", "test", "infeasible") for row in (0, 1)]
    assert dataset.names.tolist() == names
    found = whole(dataset.batches(True))[1]
    assert np.isnan(found.pg).all(axis=1).tolist() == [False, False, True, True, False, True]
    np.testing.assert_equal(found.vm[0], points.vm[0].astype(np.float32))
    alone = open_dataset(next(tmp_path.glob("test*")))
    assert alone.names.tolist() == names[2:4]
    assert next(alone.batches(True))[1] is None


def test_pglearns_shards_are_counted_through_a_split(tmp_path):
    write_pglearn(tmp_path / "made", GRID, {"train": balanced(GRID, 2)}, "parquet")
    content = next((tmp_path / "made").iterdir()).read_bytes()
    for layout in ("a/case/train-0000{}-of-00002.parquet", "b/case/train/000{}.parquet"):
        for shard in (tmp_path / layout.format(number) for number in (0, 1)):
            shard.parent.mkdir(parents=True, exist_ok=True)
            shard.write_bytes(content)
        assert open_dataset(tmp_path / layout[0]).names.tolist() == [f"train/{k}" for k in range(4)]
        assert open_dataset(shard).names[0] != "train/0"


def test_pglearns_objective_has_no_quadratic_term(tmp_path):
    network = replace(GRID, cost_quadratic=[1, 2, 3, 4])
    write_pglearn(tmp_path, network, {"test": balanced(network, 1)})
    with pytest.warns(InputWarning, match="quadratic costs of 4 of 4 generators are left out"):
        of_folder, of_file = read_case(tmp_path), read_case(tmp_path / "case.json.gz")
    assert not of_folder.cost_quadratic.any()
    assert of_file.fingerprint == of_folder.fingerprint


def edit_json(path, where, value):
    document = part = json.loads(path.read_text())
    *keys, last = (int(key) if key.isdigit() else key for key in where.split("."))
    for key in keys:
        part = part[key]
    part[last] = value
    path.write_text(json.dumps(document))


def edit_table(folder, name, column, change):
    for path in folder.glob(f"case/raw/{name}_data.parquet/*/*.parquet"):
        table = pq.ParquetFile(path).read()
        values = change(table[column].to_numpy(), table["scenario"].to_numpy())
        pq.write_table(table.drop_columns(column).append_column(column, pa.array(values)), path)


def read_all(path):
    return whole(open_dataset(path).batches(True))


@pytest.mark.parametrize(
    ("form", "where", "value", "message"),
    [
        ("h5", "data.bft.1", 1.0, "branch 2: its admittances are not those"),
        ("h5", "data.bus_gens.0", [], "bus_gens must list each"),
        ("h5", "data.vmin.0", 2, "bus 1: Vmin"),
        ("h5", "data.smax", None, "damaged"),
        (
            "json",
            "grid.edges.ac_line.features.0.2",
            0.5,
            "example_1: b_fr - b_to of a branch differs",
        ),
        ("json", "grid.nodes.storage", [[1]], "storage is not known"),
        ("json", "grid.nodes.shunt", [[1, 2, 3]], "each shunt must have the 2 values"),
        ("json", "grid.edges.load_link.receivers.0", -1, "a load is at a bus that is not"),
        ("json", "grid.nodes.load.0.0", None, "bus 1: `NaN` is not a number"),
        ("json", "grid.context", [[[1]]], "example_1 is of another grid"),
        ("json", "solution.nodes", {}, "'bus' is missing"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_place(tmp_path, form, where, value, message):
    WRITERS[form](tmp_path, GRID, *balanced(GRID, 2))
    edit_json(tmp_path / ("case.json" if form == "h5" else "group_0/example_1.json"), where, value)
    with pytest.raises(InputError, match=f"^{tmp_path}[^:]*: [^:]*{message}"):
        read_all(tmp_path)


@pytest.mark.parametrize(
    ("file", "key", "values", "message"),
    [
        ("input", "c1", np.ones((2, 4)), "input/c1 is not known"),
        ("input", "pd", np.ones((2, 1)), "input/pd has rows of the shape"),
        ("input", "qd", np.full((2, GRID.buses), np.nan), "test/0: a load is not finite"),
        ("input", "gen_status", np.full((2, 4), 2), "must be 0 or 1"),
        ("ACOPF/primal", "pg", np.ones((3, 4)), "has 3 rows, and input/pd has 2"),
        ("ACOPF/meta", "seed", np.array([1, 0]), "solutions are those of other instances"),
    ],
)
def test_pglearns_arrays_must_fit_together(tmp_path, file, key, values, message):
    WRITERS["h5"](tmp_path, GRID, *balanced(GRID, 2))
    with h5py.File(tmp_path / f"test/{file}.h5", "r+") as arrays:
        arrays.pop(key, None)
        arrays[key] = values
    with pytest.raises(InputError, match=message):
        read_all(tmp_path)


def test_pglearn_is_refused_without_its_own_case(tmp_path):
    (WRITERS["h5"](tmp_path, GRID, *balanced(GRID, 1)) / "case.json").unlink()
    with pytest.raises(InputError, match=r"no case\.json"):
        read_case(tmp_path)


@any_format
def test_a_cut_file_is_refused(tmp_path, write):
    path = write(tmp_path, GRID, *balanced(GRID, 3))
    for file in [file for file in tmp_path.rglob("*") if file.is_file()]:
        content = file.read_bytes()
        file.write_bytes(content[: len(content) // 2])
        with pytest.raises(InputError, match=str(tmp_path)):
            read_all(path) if open_dataset(path) else read_case(path)
        file.write_bytes(content)


def test_gridfms_shunts_may_be_in_mw(tmp_path):
    written = balanced(GRID, 2)
    write_gridfm(tmp_path, GRID, *written)
    for column in ("GS", "BS"):
        edit_table(tmp_path, "bus", column, lambda shunt, _: shunt * GRID.base_mva)
    np.testing.assert_allclose(read_case(tmp_path).bs, GRID.bs)
    edit_table(tmp_path, "bus", "BS", lambda shunt, _: shunt * 2)
    with pytest.warns(InputWarning, match="does not confirm the unit of GS and BS"):
        read_case(tmp_path)


def test_gridfms_base_is_assumed_only_with_a_warning(tmp_path):
    instances, points = balanced(GRID, 2)
    write_gridfm(tmp_path, GRID, instances, replace(points, vm=points.vm * np.nan))
    with pytest.warns(InputWarning, match="baseMVA, which is taken as 100"):
        assert np.isnan(read_all(tmp_path)[1].pg).all()


@pytest.mark.parametrize(
    ("table", "column", "change", "message"),
    [
        ("branch", "shift", lambda shift, _: shift + 1, "not the grid that was solved"),
        ("gen", "bus", lambda bus, scenario: bus * (scenario == 0), "scenario_1 connects"),
        ("gen", "scenario", lambda scenario, _: scenario * 2, "differ in scenarios"),
        ("gen", "idx", lambda idx, scenario: idx + scenario, "one row for each element"),
        ("gen", "in_service", lambda on, _: on * 2, "in_service must be 0 or 1"),
    ],
)
def test_gridfms_tables_must_fit_together(tmp_path, table, column, change, message):
    edit_table(write_gridfm(tmp_path, GRID, *balanced(GRID, 2)), table, column, change)
    with pytest.raises(InputError, match=message):
        read_all(tmp_path)


def test_gridfms_rows_may_be_in_any_order_and_what_is_always_off_is_left_out(tmp_path):
    written = balanced(GRID, 2, {"gen_out": np.tile([False, True, False, False], (2, 1))})
    (path,) = write_gridfm(tmp_path, GRID, *written).rglob("bus_data.parquet/*/*")
    table = pq.ParquetFile(path).read()
    order = pc.sort_indices(table, [("scenario", "ascending"), ("Vm", "ascending")])
    pq.write_table(table.take(order), path)
    dataset = open_dataset(tmp_path)
    assert dataset.network.gen_row.tolist() == [1, 3, 4]
    assert assert_same_problems(dataset.network, dataset.batches(True), GRID, written).changes == {}


def test_opfdatas_names_are_the_same_in_a_folder_and_an_archive(tmp_path):
    written, names = balanced(GRID, 11), [f"group_0/example_{row}" for row in range(11)]
    assert (
        open_dataset(write_opfdata(tmp_path / "a.tar.gz", GRID, *written)).names.tolist() == names
    )
    write_opfdata(tmp_path / "unpacked/release", GRID, *written)
    assert open_dataset(tmp_path).names.tolist() == names
    write_opfdata(tmp_path / "unpacked/another", GRID, *written)
    with pytest.raises(InputError, match="comes twice"):
        read_all(tmp_path)


def test_every_example_of_a_partly_unpacked_folder_is_read_once(tmp_path):
    instances, points = balanced(GRID, 6)
    unpacked = write_opfdata(tmp_path / "raw", GRID, instances, points) / "group_0"
    for number, rows in enumerate([range(3), range(3, 6)]):
        with tarfile.open(tmp_path / f"case_{number}.tar.gz", "w:gz") as archive:
            for row in rows:
                archive.add(unpacked / f"example_{row}.json", f"group_0/example_{row}.json")
    for row in range(2, 6):
        (unpacked / f"example_{row}.json").unlink()
    found, _ = read_all(tmp_path)
    rows = [int(name.removeprefix("group_0/example_")) for name in found.instance]
    assert sorted(rows) == list(range(6))
    np.testing.assert_allclose(found.pd, instances.pd[rows])


@any_format
@pytest.mark.parametrize(("start", "stop"), [(0, 2), (3, 8), (7, None)])
def test_a_range_of_instances_is_that_part_of_all(tmp_path, write, start, stop):
    dataset, target = open_dataset(write(tmp_path, GRID, *single_outages(GRID))), shuffled(GRID)
    instances, points = whole(dataset.batches_on(target, True, start, stop))
    all_instances, all_points = whole(dataset.batches_on(target, True))
    np.testing.assert_equal(vars(instances), vars(all_instances[start:stop]))
    np.testing.assert_equal(points.arrays, all_points[start:stop].arrays)


@pytest.mark.parametrize("form", ["h5", "json"])
def test_unequal_shunts_at_a_branchs_ends_are_read(tmp_path, form):
    shunts = np.random.default_rng(0).uniform(0, 0.05, (GRID.branches, 2))
    network = replace(GRID, end_bs=shunts[:, :1] * [1, -1], end_gs=shunts * (form == "h5"))
    written = single_outages(network)
    dataset = open_dataset(WRITERS[form](tmp_path, network, *written))
    assert_same_problems(dataset.network, dataset.batches(True), network, written)
    target = shuffled(network)
    assert_same_problems(target, dataset.batches_on(target, True), network, written)
    with pytest.raises(InputError, match="differs in the shunts at the ends of its branches"):
        dataset.batches_on(GRID)


def test_angles_that_gridfm_folds_are_unfolded(tmp_path):
    count = 14
    start, ones = np.arange(count - 1), np.ones(count - 1)
    chain = replace(
        read_case("ieee14"),
        from_bus=start,
        to_bus=start + 1,
        **{name: value * ones for name, value in (("r", 0.01), ("x", 0.1), ("tap", 1))},
        **dict.fromkeys(("charging", "shift"), 0 * ones),
        rate=np.inf * ones,
        angle_min=-0.5 * ones,
        angle_max=0.5 * ones,
    )
    va = np.outer([-25, 28, 1], np.arange(count))
    instances, points = balanced(chain, 3, va=va)
    write_gridfm(tmp_path, chain, instances, replace(points, va=(va + 180) % 360 - 180))
    np.testing.assert_equal(read_all(tmp_path)[1].va, va)


def test_a_folder_of_several_datasets_is_refused(tmp_path):
    for name in ("a", "b"):
        write_gridfm(tmp_path / name, GRID, *balanced(GRID, 1))
    with pytest.raises(InputError, match="holds several datasets"):
        open_dataset(tmp_path)


def test_a_pglib_name_hides_a_dataset_only_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_gridfm(tmp_path / "case14_ieee", GRID, *balanced(GRID, 1))
    with pytest.warns(InputWarning, match=r"write \./case14_ieee"):
        assert read_case("case14_ieee").buses == 14
    assert read_case("./case14_ieee").buses == GRID.buses


def test_other_paths_are_no_datasets_and_cost_no_heavy_import(tmp_path):
    (tmp_path / "cut.gz").write_bytes(gzip.compress(b"{}" * 999)[:20])
    (tmp_path / "empty.json").touch()
    paths = [tmp_path, *tmp_path.iterdir(), tmp_path / "missing", DATA, *DATA.rglob("*.*")]
    code = (
        "import sys; from dualproxy.files.datasets.opening import open_dataset;"
        "assert not any(map(open_dataset, sys.argv[1:]));"
        "assert not {'h5py', 'pyarrow', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, *paths], check=True)
