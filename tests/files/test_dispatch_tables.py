"""Dispatches as files, frames and arrays."""

from dataclasses import replace

import numpy as np
import pandas
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import torch
from pypower.api import case14, ppoption, runpf

import dualproxy
from dualproxy import InputError, InputWarning, Loads
from dualproxy.files.datasets.opening import open_dataset
from dualproxy.files.output.writing import dispatch_columns, load_columns, write_results
from dualproxy.files.stored.parquet import VECTOR
from dualproxy.files.stored.records import row_writer
from dualproxy.files.tables import sources
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from public_datasets import write_pglearn
from studies import study_of

pytestmark = pytest.mark.filterwarnings("error")
# The case has generator 3 out of service.
NETWORK = replace(dualproxy.read_case("ieee14"), gen_row=[1, 2, 4, 5, 6])
NAMES = np.array(list("abcde"), object)
_FLOW = runpf(case14(), ppoption(VERBOSE=0, OUT_ALL=0))[0]
_SCALES = np.linspace(0.99, 1.01, 5)[:, None] + 1e-3 / 3
ARRAYS = {
    name: _SCALES * _FLOW[table][:, column]
    for name, table, column in (
        ("pg", "gen", 1),
        ("qg", "gen", 2),
        ("vm", "bus", 7),
        ("va", "bus", 8),
    )
}
LOADS = Loads(NAMES, _SCALES * NETWORK.pd, _SCALES * NETWORK.qd)
FRAME = pandas.DataFrame({"instance": NAMES, **dispatch_columns(NETWORK, Dispatches(**ARRAYS))})
WITH_LOADS = FRAME.assign(**load_columns(NETWORK, LOADS))


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(sources, "_BATCH_VALUES", 2 * 14)


def read(dispatch, loads=None, network=NETWORK, **options):
    study = study_of(network, loads, dispatch, **options)
    instances, dispatches = zip(*study.batches(), strict=True)
    instances = Instances.concatenate(instances)
    assert instances.instance.tolist() == study.names.tolist()
    return instances, Dispatches.concatenate(dispatches)


def assert_arrays(dispatches, expected=ARRAYS):
    assert dispatches.arrays.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(dispatches.arrays[name], values, rtol=1e-15)


def test_every_form_gives_the_same_points(tmp_path):
    arrays = {"instance": NAMES.astype(str), **ARRAYS, "pd": LOADS.pd, "qd": LOADS.qd}
    lists = {name: list(values) for name, values in arrays.items()}
    WITH_LOADS.to_excel(tmp_path / "d.xlsx", index=False)
    WITH_LOADS.to_parquet(tmp_path / "scalars.parquet")
    pq.write_table(pa.table(lists), tmp_path / "lists.parquet", row_group_size=3)
    np.savez_compressed(tmp_path / "d.npz", base_mva=100, **arrays)
    WITH_LOADS.assign(status="optimal", cost=1, lmp_3=2).to_csv(
        tmp_path / "d.csv", sep=";", decimal=","
    )
    tensors = {name: torch.tensor(values, requires_grad=True) for name, values in ARRAYS.items()}
    labelled = pandas.DataFrame(ARRAYS["pg"], NAMES, NETWORK.gen_row).iloc[::-1, ::-1]
    in_memory = [
        WITH_LOADS.iloc[:, ::-1],
        pandas.DataFrame(lists),
        arrays | tensors,
        arrays | {"pg": labelled},
    ]
    for form in [*tmp_path.iterdir(), *in_memory]:
        instances, dispatches = read(form)
        assert_arrays(dispatches)
        assert instances.instance.tolist() == list(NAMES)
        np.testing.assert_allclose([instances.pd, instances.qd], [LOADS.pd, LOADS.qd], rtol=1e-15)
    instances, dispatches = read(Dispatches(**ARRAYS, dc_p=np.zeros((5, 0))))
    assert (instances.pd == NETWORK.pd).all()
    assert_arrays(dispatches)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_what_we_write_is_read_back_with_its_failures_and_dc_lines(tmp_path, ending):
    one = {f"dc_{name}": [0] for name in ("from_bus", "pmin", "pmax", "loss_fixed", "loss_share")}
    network = replace(NETWORK, **one, dc_to_bus=[3], dc_qmin=[[0, 0]], dc_qmax=[[1, 1]], dc_row=[2])
    arrays = ARRAYS | {"dc_p": _SCALES, "dc_qf": 2 * _SCALES, "dc_qt": 3 * _SCALES}
    arrays = {
        name: np.where(NAMES[:, None] == "b", np.nan, value) for name, value in arrays.items()
    }
    columns = dispatch_columns(network, Dispatches(**arrays))
    assert {"pg_4", "va_14", "dc_qt_2"} < columns.keys()
    write_results(tmp_path / f"d.{ending}", [{"instance": NAMES, **columns}])
    assert_arrays(read(tmp_path / f"d.{ending}", network=network)[1], arrays)
    with pytest.raises(InputError, match="no column `dc_p_<row>`"):
        read(FRAME, network=network)


def test_set_points_need_voltages_only_at_generators():
    vm = np.where(np.isin(np.arange(14), NETWORK.gen_bus), ARRAYS["vm"], np.nan)
    expected = {"pg": ARRAYS["pg"], "vm": vm}
    frame = FRAME.filter(regex=r"pg|vm_[12368]$")
    for given in (frame, expected, expected | {"vm": vm[:, NETWORK.gen_bus]}):
        assert_arrays(read(given)[1], expected)
    with pytest.warns(InputWarning, match="va is not used"):
        assert_arrays(read(expected | {"va": ARRAYS["va"]})[1], expected)


def test_generators_that_are_out_may_be_listed_with_nothing():
    padded = {name: np.insert(ARRAYS[name], [2, 5], 0, axis=1) for name in ("pg", "qg")}
    assert_arrays(read(ARRAYS | padded)[1])
    assert_arrays(read(FRAME.assign(pg_3=0, qg_7=np.nan))[1])
    outage = {"instance": ["a"], "element": ["gen"], "id": [2]}
    assert read(FRAME.assign(pg_2=[None, 1, 1, 1, 1]), outages=outage)[1].pg[0, 1] == 0


@pytest.mark.parametrize("rows", [[4, 0, 3, 1, 2], [0, 1, 2, 3, 4]])
def test_loads_and_outages_are_matched_by_name(rows):
    outages = {"instance": ["d"], "element": ["branch"], "id": [1]}
    flags = {"gen_out": np.eye(5, dtype=bool)}
    for loads in (LOADS, Instances(NAMES, LOADS.pd, LOADS.qd, flags)):
        instances, _ = read(WITH_LOADS.iloc[rows], loads, outages=outages)
        assert (instances.pd == LOADS.pd[rows]).all()
        assert instances.instance[instances.changes["branch_out"][:, 0]].tolist() == ["d"]
    assert (instances.changes["gen_out"] == flags["gen_out"][rows]).all()
    with pytest.warns(InputWarning, match="no row for 2 instances of the loads"):
        instances, _ = read(FRAME.iloc[rows[2:]], LOADS, outages=outages)
    assert (instances.qd == LOADS.qd[rows[2:]]).all()
    assert instances.instance[instances.changes["branch_out"][:, 0]].tolist() == ["d"]


def test_the_loads_are_read_to_their_end(tmp_path):
    (tmp_path / "loads.csv").write_text("instance;pd_3;qd_3\na;94,125;19\n")
    with pytest.warns(InputWarning, match="could mark thousands"):
        read(FRAME[:1], tmp_path / "loads.csv")


def test_a_side_without_names_takes_those_of_the_other():
    assert read(ARRAYS, LOADS)[0].instance.tolist() == list(NAMES)
    with pytest.warns(InputWarning, match="matched by position"):
        assert read(FRAME, (LOADS.pd, LOADS.qd))[0].instance.tolist() == list(NAMES)


def test_values_of_low_precision_are_handed_over_exactly(tmp_path):
    singles = FRAME.set_index("instance").astype(np.float32)
    singles.to_parquet(tmp_path / "d.parquet")
    singles.astype(float).to_csv(tmp_path / "exact.csv")
    tensors = {name: torch.tensor(values).float() for name, values in ARRAYS.items()}
    for given in (*tmp_path.iterdir(), singles, tensors):
        for name, values in read(given)[1].arrays.items():
            assert (values.dtype, values.tolist()) == (np.float64, tensors[name].tolist())


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_not_finite_stays_in_its_row(value):
    with pytest.warns(InputWarning, match="position 3: qg of generator 2 is empty") as caught:
        _, dispatches = read(FRAME.assign(qg_2=[1, 1, 1, value, 1]))
    assert len(caught) == 1
    assert np.argwhere(~np.isfinite(dispatches.qg)).tolist() == [[3, 1]]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"pg": ARRAYS["pg"] / 100, "qg": None, "va": None}, "is pg in per unit"),
        ({"va": np.radians(ARRAYS["va"])}, "is va in radians"),
        ({"vm": 138 * ARRAYS["vm"]}, "must be in per unit"),
        ({"load": LOADS.pd}, "not read: column `load`"),
    ],
)
def test_doubts_are_warned_of_once(changed, message):
    with pytest.warns(InputWarning, match=message) as caught:
        read(ARRAYS | changed)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("dispatch", "loads", "message"),
    [
        (ARRAYS["pg"], None, "mapping with the arrays pg and vm, not ndarray"),
        ({"pg": ARRAYS["pg"]}, None, "no column `vm_<bus>`"),
        (FRAME.drop(columns="pg_4"), None, "no column `pg_4`; found `instance`"),
        (FRAME.drop(columns="va_7"), None, "no column `va_7`"),
        (FRAME.assign(pg_3=1), None, "no generator 3 in service, so its pg must be 0"),
        (FRAME.assign(pg_0=0), None, "count from 1"),
        (FRAME.assign(vm_15=1), None, "no bus 15"),
        (FRAME.rename(columns={"va_1": "va_1 (rad)"}), None, "must be in degrees"),
        (ARRAYS | {"pg": ARRAYS["pg"][:, :4]}, None, r"shape \(instances, 5\).*not \(5, 4\)"),
        (ARRAYS | {"pg": np.ones((5, 6))}, None, "no generator 3 in service"),
        (ARRAYS | {"instance": NAMES[:4]}, None, "instance and pg must have the same number"),
        (ARRAYS, LOADS[:4], "5 dispatches for 4 instances"),
        (FRAME, LOADS[:4], "the loads have no instance e"),
        (FRAME.assign(instance=range(5)), LOADS, "the loads have no instance 0"),
        (WITH_LOADS.assign(qd_3=1), LOADS, "instance a has qd 1 at bus 3, but the loads give"),
        (WITH_LOADS.assign(pd_3=np.nan), None, "pd of bus 3 is empty"),
    ],
)
def test_mistakes_are_named(dispatch, loads, message):
    with pytest.raises(InputError, match=message):
        read(dispatch, loads)


def test_pickles_are_never_loaded(tmp_path):
    np.savez(tmp_path / "d.npz", instance=NAMES, **ARRAYS)
    with pytest.raises(InputError, match="holds Python objects"):
        read(tmp_path / "d.npz")


@pytest.mark.slow
def test_a_line_may_hold_four_columns_for_each_bus_of_the_largest_case(tmp_path):
    buses = 30_000
    at_buses = {
        name: np.resize(getattr(NETWORK, name), buses)
        for name in ("pd", "qd", "gs", "bs", "vmin", "vmax")
    }
    network = replace(NETWORK, bus_id=np.arange(buses) + 1, **at_buses)
    header = [f"{name}_{bus}" for name in ("vm", "va", "pd", "qd") for bus in network.bus_id]
    values = np.concatenate(
        [np.full(buses, 1 + 1e-3 / 3), np.zeros(buses), network.pd / 3, network.qd / 3]
    )
    header += [f"{name}_{row}" for name in ("pg", "qg") for row in network.gen_row]
    row = ",".join(map(str, [*values.tolist(), *[30_000] * 10]))
    (tmp_path / "d.csv").write_text(f"instance,{','.join(header)}\na,{row}\n")
    instances, dispatches = read(tmp_path / "d.csv", network=network)
    assert (instances.qd == network.qd / 3).all()
    assert dispatches.va.shape == (1, buses)


def test_the_workflows_dispatches_bring_their_outages(tmp_path):
    own = Instances(np.arange(5), LOADS.pd, LOADS.qd, {"branch_out": np.eye(5, 20, dtype=bool)})
    for kind in ("dispatches", "solutions"):
        with row_writer(
            tmp_path / kind, kind, NETWORK, dict.fromkeys(ARRAYS, VECTOR), {}
        ) as append:
            for row in range(5):
                append(own, row, {name: values[row] for name, values in ARRAYS.items()})
    for loads in (None, (LOADS.pd, LOADS.qd)):
        instances, dispatches = read(tmp_path / "dispatches", loads)
        assert_arrays(dispatches)
        assert (instances.changes["branch_out"] == own.changes["branch_out"]).all()
    with pytest.warns(InputWarning, match="not read: column `change.branch_out`"):
        read(pandas.read_parquet(tmp_path / "dispatches"))
    with pytest.raises(InputError, match="dataset of solutions, and holds no AC dispatches"):
        read(tmp_path / "solutions")
    with pytest.raises(InputError, match="another network"):
        read(tmp_path / "dispatches", network=replace(NETWORK, r=2 * NETWORK.r))


def test_a_public_dataset_serves_as_loads_and_as_dispatches(tmp_path):
    network, branch_out = dualproxy.read_case("ieee14"), np.eye(5, 20, dtype=bool)
    own = Instances(np.arange(5), LOADS.pd, LOADS.qd, {"branch_out": branch_out})
    write_pglearn(tmp_path, network, {"test": (own, Dispatches(**ARRAYS))})
    dataset = open_dataset(tmp_path)
    network, outages = (
        dataset.network,
        {"instance": dataset.names[:1], "element": ["branch"], "id": [9]},
    )
    branch_out[0, 8] = True

    (loads,) = study_of(network, tmp_path, outages=outages).instances()
    for dispatch, given in ((tmp_path, None), (dataset, dataset), (ARRAYS, tmp_path)):
        instances, dispatches = read(dispatch, given, network, outages=outages)
        np.testing.assert_allclose(dispatches.pg, ARRAYS["pg"], rtol=1e-6)
        assert instances.instance.tolist() == dataset.names.tolist()
        assert (instances.pd == loads.pd).all()
        assert (instances.changes["branch_out"] == branch_out).all()
    assert (loads.changes["branch_out"] == branch_out).all()
    with pytest.raises(InputError, match="but the loads give"):
        read(dataset, Loads(dataset.names, 2 * LOADS.pd, LOADS.qd), network)


@pytest.mark.parametrize(
    ("text", "is_hinted"),
    [
        ("instance,bus,pd,qd\na,2,20,10\n", True),
        ("instance,pd_2,qd_2\na,20,10\n", True),
        ("instance,pd_2,pg_1\na,20,10\n", False),
        ("instance,cost\na,20\n", False),
    ],
)
def test_loads_in_the_place_of_a_dispatch_get_a_hint(tmp_path, text, is_hinted):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(dualproxy.InputError, match="no column") as raised:
        dualproxy.certify(NETWORK, path)
    assert ("give it as --loads" in str(raised.value)) == is_hinted
