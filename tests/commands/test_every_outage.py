"""`--outages n-1`."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import dualproxy
from dualproxy import InputError
from dualproxy.files.tables import sources
from dualproxy.grid.instances import Instances
from pandapower_nets import add_bus, four_buses
from studies import study_of

CASE = Path(__file__).parents[1] / "data/cases/three_buses.m"
NETWORK = dualproxy.read_case(CASE)
OUTAGES = ["intact", "branch 1", "branch 2", "branch 3", "gen 1", "gen 2"]
LOADS = {"instance": ["a: b", "c"], "pd_3": [50, 60], "qd_3": [5, 6]}
COSTS = {"instance": ["c"], "gen": [1], "c1": [3.0]}


@pytest.mark.parametrize("span", [(0, 12), (4, 9), (7, 8)])
def test_each_load_is_an_instance_for_each_outage(span, monkeypatch):
    monkeypatch.setattr(sources, "_BATCH_VALUES", 4 * NETWORK.buses)
    study, rows = study_of(NETWORK, LOADS, outages="n-1", generators=COSTS), slice(*span)
    found = Instances.concatenate(list(study.instances(*span)))
    names = [f"{load}: {outage}" for load in LOADS["instance"] for outage in OUTAGES]
    assert found.instance.tolist() == names[rows]
    assert found.pd[:, 2].tolist() == ([50] * 6 + [60] * 6)[rows]
    is_out = np.hstack([found.changes["branch_out"], found.changes["gen_out"]])
    assert np.array_equal(is_out, np.tile(np.eye(6, 5, -1), (2, 1))[rows])
    assert (found.changes["cost_slope"][:, 0, 0] == 300).tolist() == ([False] * 6 + [True] * 6)[
        rows
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has no row for")
def test_dispatches_keep_their_outages_from_command_to_command(tmp_path):
    options = {"outages": "n-1", "generators": COSTS}
    found = dualproxy.dispatch(CASE, LOADS, jobs=1, **options)
    solved = found.to_pandas()[found.status == "optimal"][::-1]
    assert len(solved) > 6
    with_loads = dualproxy.certify(CASE, solved, LOADS, jobs=1, **options)
    for result in (with_loads, dualproxy.certify(CASE, solved, jobs=1, **options)):
        assert set(result.status) == {"feasible"}
        assert result.bound == pytest.approx(solved.cost.values, rel=1e-3)
    proof = tmp_path / "proof.parquet"
    bounds = dualproxy.solve(CASE, outages="n-1", certificates=proof, jobs=1)
    assert bounds.instance.tolist() == OUTAGES
    assert dualproxy.verify(CASE, proof, outages="n-1").valid.all()
    bank = dualproxy.fit(CASE, solves=2, jobs=1)
    assert dualproxy.bound(bank, outages="n-1").instance.tolist() == OUTAGES
    assert set(dualproxy.explain(CASE, outages="n-1", jobs=1).instance) == set(OUTAGES)


def test_a_dispatch_must_say_which_outage_it_is_for():
    dispatch = {"instance": ["noon"], "pg": [[50.0, 50.0]], "vm": [[1.0, 1.0, 1.0]]}
    with pytest.raises(InputError, match="must end in its outage"):
        study_of(NETWORK, None, dispatch, outages="n-1")


def test_a_net_loses_whole_elements():
    net = four_buses()
    pp.create_transformer3w(net, 3, add_bus(net, 20), add_bus(net, 10), "63/25/38 MVA 110/20/10 kV")
    (found,) = study_of(net, outages="n-1").instances()
    assert found.instance[-3:].tolist() == ["net.line 3", "net.trafo3w 0", "net.ext_grid 0"]
    assert found.changes["branch_out"].sum(axis=1).tolist() == [0, 1, 1, 1, 1, 3, 0]
