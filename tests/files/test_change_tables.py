"""Tables of outages and of generators' data."""

import io
from dataclasses import replace

import numpy as np
import pandas
import pytest

import dualproxy
from dualproxy import InputError, InputWarning, Loads
from dualproxy.files.tables import sources
from dualproxy.grid.costs import generation_cost
from dualproxy.grid.instances import Instances, changed_network
from studies import study_of

pytestmark = pytest.mark.filterwarnings("error")
# The case has generator 3 and branch 2 out of service.
NETWORK = replace(
    dualproxy.read_case("ieee14"), gen_row=[1, 2, 4, 5, 6], branch_row=[1, *range(3, 22)]
)
LOADS = Loads(np.array(["a", "b", "c"]), *(np.tile(x, (3, 1)) for x in (NETWORK.pd, NETWORK.qd)))


@pytest.fixture(params=["file", "frame"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_BATCH_VALUES", 2 * 14)

    def read(loads=LOADS, network=NETWORK, **texts):
        for name, text in texts.items():
            (tmp_path / name).write_text(text)
            is_file = request.param == "file"
            texts[name] = tmp_path / name if is_file else pandas.read_csv(io.StringIO(text))
        study = study_of(network, loads, **texts)
        study.check()
        instances = Instances.concatenate(list(study.instances()))
        assert instances.instance.tolist() == study.names.tolist()
        return instances

    return read


def test_outages_are_placed_by_their_rows_in_the_case(read):
    rows = "c,branch,21\na,Gen,4\nc,branch,3\nb,gen,3\nb,branch,2\nc,branch,3\n"
    changes = read(outages="instance,element,id\n" + rows).changes
    assert np.argwhere(changes["branch_out"]).tolist() == [[2, 1], [2, 19]]
    assert np.argwhere(changes["gen_out"]).tolist() == [[0, 2]]
    with pytest.warns(InputWarning, match="no rows"):
        assert not read(outages="instance,element,id\n").changes


def test_without_loads_each_named_instance_has_the_nominal_load(read):
    outages = "instance,element,id\nintact,,\n7,branch,1\n"
    instances = read(None, outages=outages, generators="instance,gen,pmax\n8,1,300\n7,1,200\n")
    assert instances.instance.tolist() == ["intact", "7", "8"]
    assert (instances.pd == NETWORK.pd).all()
    assert instances.changes["branch_out"].sum(axis=1).tolist() == [0, 1, 0]
    assert instances.changes["pmax"][:, 0].tolist() == [NETWORK.pmax[0], 2, 3]
    assert read(None).instance.tolist() == [0]


def test_generator_data_is_in_matpowers_units(read):
    text = "instance,gen,Pmax (MW),qmin,c0,c1,c2\nc,4,50,-inf,7,20,0.5\nc,1,,,,9,\n"
    instances = read(generators=text)
    assert changed_network(NETWORK, instances.changes_at(0)) is NETWORK
    changed = changed_network(NETWORK, instances.changes_at(2))
    assert (changed.pmax[2], changed.qmin[2], changed.pmax[0]) == (0.5, -np.inf, NETWORK.pmax[0])
    costs = generation_cost(changed, np.full(5, 0.1))
    assert costs[[0, 2]] == pytest.approx([9 * 10, 7 + 20 * 10 + 0.5 * 10**2])


def test_tables_apply_on_top_of_other_changes(read):
    own = {"gen_out": np.eye(3, 5, dtype=bool), "pmax": np.ones((3, 5))}
    given = Instances(LOADS.instance, LOADS.pd, LOADS.qd, own)
    outages, generators = "instance,element,id\na,gen,6\n", "instance,gen,pmax\nb,1,50\n"
    changes = read(given, outages=outages, generators=generators).changes
    assert changes["gen_out"][0].tolist() == [True, False, False, False, True]
    assert changes["pmax"][1].tolist() == [0.5, 1, 1, 1, 1]
    assert (own["pmax"] == 1).all()


def test_a_piecewise_linear_cost_is_replaced_whole_or_not_at_all(read):
    slope, intercept = np.tile([1000, 2000], (5, 1)), np.tile([0, -500], (5, 1))
    network = replace(NETWORK, cost_slope=slope, cost_intercept=intercept)
    with pytest.raises(InputError, match="piecewise linear; give all"):
        read(network=network, generators="instance,gen,c1\na,1,5\n")
    instances = read(network=network, generators="instance,gen,c0,c1,c2\na,1,3,5,1\na,2,,,\n")
    changed = changed_network(network, instances.changes_at(0))
    assert generation_cost(changed, np.ones(5))[:2].tolist() == [3 + 500 + 100**2, 1500]


def test_row_labels_name_instances_only_with_a_warning(read):
    with pytest.warns(InputWarning, match="the rows' labels name the instances"):
        assert read(outages=",element,id\nb,gen,1\n").changes["gen_out"][1, 0]


def test_what_is_not_applied_is_warned_of(read):
    with pytest.warns(InputWarning, match="generator 3 is out of service in the case"):
        read(generators="instance,gen,pmax\na,3,50\n")
    with pytest.warns(InputWarning, match="not read: column `status`, `c3`"):
        read(generators="instance,gen,pmax,status,c3\na,1,50,0,1\n")


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("outages", "a,gen,1\nd,gen,1", "the loads have no instance d"),
        ("outages", "a,gen,1\na,branch,22", "the case has no branch 22"),
        ("outages", "a,gen,1\na,branch,0", "the case .* count from 1"),
        ("outages", "a,gen,1\na,gen,1.5", "the case has no generator 1.5"),
        ("outages", "a,gen,1\na,gen,", "the generator has no number"),
        ("outages", "a,gen,1\na,bus,1", "element must be `branch` or `gen`, not `bus`"),
        ("outages", "a,gen,1\na,,1", "element must be"),
        ("generators", "a,1,0,9,\nc,1,10,9,", "no output lies between pmin 10 and pmax 9"),
        ("generators", "a,1,0,9,\nc,2,60,,", "no output lies between pmin 60 and pmax 59"),
        ("generators", "a,1,0,9,\nc,2,,,-1", "c2 is negative"),
        ("generators", "a,1,0,9,\nc,2,,,inf", "c2 is not finite"),
        ("generators", "a,1,0,9,\na,1,,,1", "generator 1 of instance a is repeated"),
        ("generators", "a,1,0,9,\na,7,,,1", "the case has no generator 7"),
    ],
)
def test_mistakes_name_their_row(read, table, text, message):
    header = "instance,element,id" if table == "outages" else "instance,gen,pmin,pmax,c2"
    with pytest.raises(InputError, match=f"{table}, (line 3|position 1): {message}"):
        read(**{table: f"{header}\n{text}\n"})
