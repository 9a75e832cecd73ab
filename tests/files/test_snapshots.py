"""Tables with no column `instance`."""

import numpy as np
import pandas
import pytest

from dualproxy import InputError, InputWarning, read_case, read_loads
from studies import study_of

IEEE14 = read_case("ieee14")
HOURS = {"instance": ["a", "b", "c"], "pd_3": [90, 80, 70], "qd_3": [1, 2, 3]}


def written(folder, text):
    (path := folder / "table.csv").write_text(text)
    return path


@pytest.mark.filterwarnings("error")
def test_loads_without_instance_are_one_instance(tmp_path):
    loads = read_loads(written(tmp_path, "bus,pd,qd\n3,90,5\n2,20,4\n"), IEEE14)
    assert loads.instance.tolist() == [0]
    assert loads.pd[0, :4].tolist() == [0, 20, 90, 47.8]
    assert loads.qd[0, 1:3].tolist() == [4, 5]


def test_labels_of_single_rows_are_no_instances():
    frame = pandas.DataFrame({"name": ["mill", "town"], "bus": [3, 2], "pd": [90, 20], "qd": 1})
    with pytest.warns(InputWarning, match="all rows are of one instance"):
        assert read_loads(frame, IEEE14).pd[:, 1:3].tolist() == [[20, 90]]


def test_instances_under_an_unknown_heading_are_not_merged(tmp_path):
    with pytest.raises(InputError, match="no column `instance`"):
        read_loads(written(tmp_path, "run,bus,pd,qd\na,3,90,5\nb,3,80,5\n"), IEEE14)
    with pytest.raises(InputError, match="no column `instance`"):
        study_of(IEEE14, outages=written(tmp_path, "event,element,id\na,branch,1\nb,branch,2\n"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("loads", "count"), [(None, 1), (HOURS, 3)])
def test_changes_without_instance_hold_for_every_instance(tmp_path, loads, count):
    outages = written(tmp_path, "element,id\nbranch,3\ngen,2\nbranch,5\n")
    study = study_of(IEEE14, loads, outages=outages, generators={"gen": [1], "pmax": [200]})
    (found,) = study.instances()
    assert [np.flatnonzero(row).tolist() for row in found.changes["branch_out"]] == [[2, 4]] * count
    assert found.changes["gen_out"][:, 1].tolist() == [True] * count
    assert found.changes["pmax"][:, 0].tolist() == [2.0] * count
    (last,) = study.instances(count - 1)
    assert last.changes["branch_out"].sum() == 2


def test_one_table_may_name_the_instances_for_which_the_other_holds():
    outages = {"instance": ["x", "y"], "element": ["branch", "gen"], "id": [1, 2]}
    (found,) = study_of(IEEE14, outages=outages, generators={"gen": [1], "c1": [7]}).instances()
    assert found.instance.tolist() == ["x", "y"]
    assert found.changes["cost_slope"][:, 0, 0].tolist() == [700, 700]
