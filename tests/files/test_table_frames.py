"""pandas objects, tensors and arrays as loads and costs."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
import torch

import dualproxy
from dualproxy import InputError, InputWarning, Loads, read_loads
from dualproxy.grid.instances import Instances
from studies import costs_for, study_of

pytestmark = pytest.mark.filterwarnings("error")
NETWORK = dualproxy.read_case("ieee14")
NAMES = np.array(["a", "b", "c"], object)
PD, QD = (np.array([[0.9], [1], [1.03]]) * nominal for nominal in (NETWORK.pd, NETWORK.qd))
P, Q = (pandas.DataFrame(values, NAMES, NETWORK.bus_id) for values in (PD, QD))


def assert_read(given, names, rows=slice(None)):
    loads = read_loads(given, NETWORK)
    assert loads.instance.tolist() == list(names)
    assert (loads.pd == PD[rows]).all()
    assert (loads.qd == QD[rows]).all()


def test_frames_are_aligned_by_label():
    assert_read((P.iloc[:, ::-1], Q.iloc[::-1]), NAMES)
    assert_read((P.add_prefix("Bus ").iloc[:, ::-1], Q), NAMES)
    assert_read(Loads(NAMES, P.iloc[::-1, ::-1], Q), NAMES)
    assert_read((P.loc["b"].iloc[::-1], Q.loc["b"]), [0], [1])
    assert_read((P.iloc[::-1].stack(), Q.stack()), NAMES[::-1], slice(None, None, -1))


def test_frames_without_labels_are_read_by_position():
    assert_read((pandas.DataFrame(PD), pandas.DataFrame(QD)), range(3))
    assert_read((pandas.Series(PD[0]), pandas.Series(QD[0])), [0], [0])
    with pytest.warns(InputWarning, match="labels of pd hold no numbers"):
        assert_read((P.set_axis(list("abcdefghijklmn"), axis=1), QD), NAMES)
    with pytest.warns(InputWarning, match="row labels are repeated"):
        assert_read((P.set_axis([0, 0, 1]), Q.set_axis([0, 0, 1])), range(3))


@pytest.mark.parametrize("kind", [torch.float64, torch.float32, torch.bfloat16])
def test_tensors(kind):
    pd, qd = (torch.tensor(values, dtype=kind, requires_grad=True) for values in (PD, QD))
    loads = read_loads((pd, list(qd)), NETWORK)
    assert (loads.pd.tolist(), loads.qd.tolist()) == (pd.tolist(), qd.tolist())
    assert costs_for(pd[:, 2:3], NAMES).tolist() == pd[:, 2].tolist()


def test_arrays_get_the_warnings_of_files():
    with pytest.warns(InputWarning, match=r"instance 0 has 0\.009 times .* per unit"):
        read_loads((PD / 100, QD / 100), NETWORK)
    with pytest.warns(InputWarning, match="look shifted.*too high"):
        read_loads((np.roll(PD, 1, axis=1), np.roll(QD, 1, axis=1)), NETWORK)
    with pytest.warns(InputWarning, match="power factor"):
        np.testing.assert_allclose(read_loads((PD, None), NETWORK).qd, QD)


def test_an_array_may_hold_the_buses_that_are_switched_off():
    network = replace(NETWORK, bus_id=[1, *range(3, 16)], isolated_bus_id=[2])
    with pytest.warns(InputWarning, match="in the order of their numbers"):
        loads = read_loads([np.insert(values, 1, 0, axis=1) for values in (PD, QD)], network)
    assert (loads.pd == PD).all()


def test_instances_keep_their_changes():
    changes = {"gen_out": np.eye(3, 5, dtype=bool)}
    (batch,) = study_of(NETWORK, Instances(NAMES, PD, QD, changes)).instances()
    assert (batch.changes["gen_out"] == changes["gen_out"]).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (PD, r"pair \(pd, qd\) of arrays, not ndarray"),
        (NETWORK, "not Network"),
        ((PD.T, QD.T), r"pd must have the shape \(instances, 14\).*not \(14, 3\)"),
        ((PD[None], QD[None]), r"pd must have the shape .*not \(1, 3, 14\)"),
        ((PD, QD[:2]), "same number of rows, not 3 and 2"),
        ((PD[:0], QD[:0]), "no rows"),
        ((PD + 1j, QD), "real numbers"),
        (("a", "b"), "real numbers"),
        ((PD, np.where(QD > 19.5, np.nan, QD)), "position 2: qd of bus 3 is empty or not finite"),
        ((np.ma.masked_greater(PD, 95), QD), "position 2: pd of bus 3 is empty"),
        (Loads(NAMES[:2], PD, QD), "2 instance names for 3"),
        ((P, Q.rename(index={"c": "d"})), "same row labels"),
        ((P.rename(columns={14: 15}), Q), "no bus 15"),
        (pandas.DataFrame({"instance": [0], "bus": [3], "pd": [True]}), "pd must hold numbers"),
    ],
)
def test_a_wrong_type_or_shape_says_what_is_expected(given, message):
    with pytest.raises(InputError, match=message):
        read_loads(given, NETWORK)


def test_costs_are_aligned_by_label():
    costs = pandas.Series([3.0, 1.0, 2.0], ["c", "a", "b"])
    table = costs.rename("cost").rename_axis("instance").reset_index()
    for given in (costs, costs.to_frame(), dict(costs), table, pandas.Series([1, 2, 3])):
        assert costs_for(given, NAMES).tolist() == [1, 2, 3]
    for given, message in (
        (costs[:2], "no cost for instance b"),
        (costs.rename({"c": "d"}), "no instance d"),
        (costs.rename({"c": "a"}), "a is repeated"),
        ([1, 2], "2 costs for 3"),
        (np.ones((3, 2)), "shape"),
        ([1, np.nan, 3], "position 1: cost is empty"),
    ):
        with pytest.raises(InputError, match=message):
            costs_for(given, NAMES)


def test_costs_of_numbered_instances_are_never_misaligned_silently():
    numbered = np.arange(3)
    with pytest.warns(InputWarning, match="by label, not by position"):
        assert costs_for(pandas.Series([3, 1, 2], [2, 0, 1]), numbered).tolist() == [1, 2, 3]
    with pytest.warns(InputWarning, match="matched by position"):
        assert costs_for(pandas.Series([3, 1, 2], list("cab")), numbered).tolist() == [3, 1, 2]
