"""gridfm-graphkit's two files, written as it writes them: shuffled, in float32 and in radians."""

import numpy as np
import pandas as pd
import pytest

import dualproxy
from dualproxy import InputError, InputWarning
from dualproxy.files.datasets import gridfm_predictions
from dualproxy.files.opening import open_case, open_instances
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from public_datasets import write_gridfm

pytestmark = pytest.mark.filterwarnings("ignore:.*has no row for 1 instances")

GRID = dualproxy.read_case("case5_pjm")  # its first two generators share a bus
SCALES = np.array([[0.9], [0.8], [0.7], [0.6]])
IS_OUT = np.arange(GRID.generators) == np.array([[-1], [0], [-1], [2]])
INSTANCES = Instances(np.arange(4), GRID.pd * SCALES, GRID.qd * SCALES, {"gen_out": IS_OUT})
PREDICTED = [3, 0, 1]


@pytest.fixture(scope="module")
def optima():
    return dualproxy.dispatch(GRID, INSTANCES)


@pytest.fixture(scope="module")
def dataset(optima, tmp_path_factory):
    points = Dispatches(optima.pg, optima.vm, optima.qg, optima.va)
    return write_gridfm(tmp_path_factory.mktemp("dataset"), GRID, INSTANCES, points)


@pytest.fixture
def tables(optima):
    buses, generators = [], []
    for k in PREDICTED:
        on = ~IS_OUT[k]
        values = {"Pd": INSTANCES.pd[k], "Qd": INSTANCES.qd[k], "Vm_pred": optima.vm[k]}
        values["Va_pred"] = np.radians(optima.va[k])
        values["Qg_pred"] = np.bincount(GRID.gen_bus, optima.qg[k], GRID.buses)
        buses.append(pd.DataFrame(values, dtype="float32").assign(scenario=k, bus=range(5)))
        outputs = pd.DataFrame({"p_mw_pred": optima.pg[k, on]}, dtype="float32")
        generators.append(outputs.assign(scenario=k, idx=range(on.sum()), bus=GRID.gen_bus[on]))
    return [pd.concat(parts, ignore_index=True) for parts in (buses, generators)]


def write(folder, tables):
    paths = folder / "pjm_predictions.parquet", folder / "pjm_gen_predictions.parquet"
    for path, table in zip(paths, tables, strict=True):
        table.to_parquet(path, index=False)
    return paths


def read(dataset, path):
    ((_, points),) = open_instances(path, open_case(dataset)).batches(with_dispatches=True)
    return points


@pytest.mark.parametrize("given", [0, 1])
def test_predicted_optima_are_feasible_at_their_costs(dataset, optima, tables, tmp_path, given):
    with pytest.warns(InputWarning, match="no row for 1 instances .* scenario_2"):
        found = dualproxy.certify(dataset, write(tmp_path, tables)[given], relaxation="soc")
    assert list(found.instance) == ["scenario_0", "scenario_1", "scenario_3"]
    assert list(found.status) == ["feasible"] * 3
    assert found.cost == pytest.approx(optima.cost[[0, 1, 3]], rel=1e-6)


def test_the_predictions_are_judged_and_not_the_datasets_solutions(dataset, tables, tmp_path):
    tables[1].loc[0, "p_mw_pred"] -= 5
    found = dualproxy.certify(dataset, write(tmp_path, tables)[0], relaxation="soc")
    assert list(found.status) == ["feasible", "feasible", "violated"]
    assert found.violation[2] == pytest.approx(0.05, rel=1e-2)


@pytest.mark.parametrize("total", [-150, 0, 157, 200])
def test_a_buss_reactive_power_is_shared_within_limits(dataset, tables, tmp_path, total):
    tables[0].loc[tables[0].bus == 0, "Qg_pred"] = total
    both, one, _ = read(dataset, write(tmp_path, tables)[0]).qg[:, :2]
    assert both.sum() == pytest.approx(total)
    assert (abs(both) <= [30, 127.5]).all() == (abs(total) <= 157.5)
    assert one.tolist() == [0, total]


def test_reactive_power_with_no_generator_is_named(dataset, tables, tmp_path):
    tables[0].loc[2, "Qg_pred"] = -7  # its bus's generator is out in this scenario
    with pytest.warns(InputWarning, match="no generator, up to 7 MVAr") as caught:
        read(dataset, write(tmp_path, tables)[0])
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        (0, lambda t: t.assign(Pd=t.Pd * 1.01), "scenario_0 has other loads"),
        (0, lambda t: t[t.bus < 4], "other buses"),
        (0, lambda t: t.assign(scenario=t.scenario + 1), "scenario_4 is not in the dataset"),
        (0, lambda t: t.drop(columns="Va_pred"), "column Va_pred is missing"),
        (0, lambda t: pd.concat([t, t]), "each bus once"),
        (1, lambda t: t[t.scenario != 1], "scenario_1 is in only one"),
        (1, lambda t: t[t.idx < 4], "scenario_0 has other generators"),
        (1, lambda t: t.assign(bus=t.bus + 1), "other generators"),
    ],
)
def test_predictions_of_something_else_are_refused(dataset, tables, tmp_path, table, change, cause):
    tables[table] = change(tables[table])
    with pytest.raises(InputError, match=cause):
        read(dataset, write(tmp_path, tables)[0])


def test_they_need_their_dataset_both_files_and_a_sane_size(dataset, tables, tmp_path, monkeypatch):
    buses, generators = write(tmp_path, tables)
    with pytest.raises(InputError, match="give the gridfm-datakit dataset"):
        dualproxy.certify(GRID, buses)
    monkeypatch.setattr(gridfm_predictions, "MAX_PREDICTED_ROWS", 14)
    with pytest.raises(InputError, match="from 1 to 14 rows"):
        read(dataset, buses)
    generators.unlink()
    with pytest.raises(InputError, match=r"pjm_gen_predictions\.parquet must stand beside it"):
        read(dataset, buses)
