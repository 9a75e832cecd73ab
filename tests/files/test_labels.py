"""Names, areas and zones of buses, from a case's file into its network."""

from pathlib import Path

import numpy as np
import pytest
from pypower.api import case9
from scipy.io import savemat

from dualproxy import InputError, InputWarning, read_case
from dualproxy.grid.network import Network

THREE_BUSES = (Path(__file__).parents[1] / "data/cases/three_buses.m").read_text()
NAMES = """mpc.note = 'x'; mpc.bus_name = {  % 'a comment'
    'St John''s   HV';
%{
    'left out';
%}
    '';
    "Süd; 50% {2}";
}; mpc.note_2 = 'y';
"""


def named_case(folder, names=NAMES):
    (path := folder / "named.m").write_text(THREE_BUSES + names)
    return path


def test_bus_names_are_read_and_change_no_fingerprint(tmp_path):
    network = read_case(named_case(tmp_path))
    assert network.labels.bus_names == {1: "St John's HV", 3: "Süd; 50% {2}"}
    assert network.fingerprint == read_case(named_case(tmp_path, "")).fingerprint


def test_names_that_do_not_fit_the_buses_are_not_shown(tmp_path):
    with pytest.warns(InputWarning, match="2 names for 3 buses"):
        network = read_case(named_case(tmp_path, "mpc.bus_name = {'a'; 'b'};"))
    assert network.labels.bus_names == {}


def test_a_mat_file_has_names_too(tmp_path):
    names = np.array([["North"], [""], *[["x\x1b\ny"]] * 7], object)
    savemat(tmp_path / "case.mat", {"mpc": case9() | {"bus_name": names}})
    found = read_case(tmp_path / "case.mat").labels.bus_names
    assert found == {1: "North", **dict.fromkeys(range(3, 10), "x y")}


def test_labels_are_stored_with_the_network():
    network = read_case("case73_ieee_rts")
    assert [network.labels.areas[bus] for bus in (101, 224, 325)] == [1, 2, 3]
    arrays = network.to_arrays()
    assert Network.from_arrays(arrays).labels == network.labels
    with pytest.raises(InputError, match="labels are damaged"):
        Network.from_arrays(arrays | {"labels": arrays["labels"][:-9]})
