"""The same grid in each format, and what is said of files that are no case."""

import gzip
import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from pypower.api import case9, case30pwl, ppoption, runopf
from scipy.io import loadmat, savemat

import dualproxy
from dualproxy import InputError, InputWarning, read_case
from dualproxy.files.cases import formats, mat_file
from dualproxy.files.cases.matpower import read_script

DATA = Path(__file__).parents[1] / "data"
ODDITIES = read_case(DATA / "oddities.m")
EXPORT = DATA / "cases/pandapower_export.mat"


@pytest.fixture
def mpc():
    return dict(read_script("", (DATA / "oddities.m").read_text()).fields)


@pytest.fixture
def path(tmp_path):
    """The workflow gives every case this suffix, whatever its format."""
    return tmp_path / "case.m"


def save_mat(path, variables, **options):
    savemat(path, variables, appendmat=False, **options)
    return path


def save_mat_7_3(path, mpc):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in mpc.items():
            is_text = isinstance(value, str)
            stored = np.array([[*map(ord, value)]], np.uint16) if is_text else np.atleast_2d(value)
            node = file.create_dataset(f"mpc/{name}", data=stored.T, compression="gzip")
            node.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
        file["#refs#/a"] = file["mpc/version"]
        labels = file.create_dataset(
            "mpc/labels", data=[[file["#refs#/a"].ref]], dtype=h5py.ref_dtype
        )
        labels.attrs["MATLAB_class"] = np.bytes_("cell")
        empty = file.create_dataset("mpc/A", data=np.zeros(2, np.uint64))
        empty.attrs["MATLAB_empty"] = 1
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


MAT_FILES = {
    "mpc": lambda path, mpc: save_mat(path, {"mpc": mpc, "other": 1}),
    "another name": lambda path, mpc: save_mat(path, {"grid": mpc}, do_compression=True),
    "variables": save_mat,
    "version 7.3": save_mat_7_3,
}


@pytest.mark.parametrize("form", ["mpc", "another name", "version 7.3"])
def test_a_mat_file_is_the_same_network(path, mpc, form):
    MAT_FILES[form](path, mpc | {"author": "someone"})
    assert read_case(path).fingerprint == ODDITIES.fingerprint
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert read_case(path).fingerprint == ODDITIES.fingerprint


def test_a_mat_files_loose_variables_are_of_version_1():
    with pytest.warns(InputWarning, match="version 1.* save it as the struct mpc"):
        network = read_case(DATA / "cases/loose_variables.mat")
    assert 5290 < dualproxy.solve(network).bound[0] <= 5296.69


@pytest.mark.parametrize("form", MAT_FILES)
def test_a_mat_files_unknown_table_is_refused(path, mpc, form):
    with pytest.raises(InputError, match="wind: not known"):
        read_case(MAT_FILES[form](path, mpc | {"wind": np.ones((2, 2))}))


@pytest.mark.parametrize("form", MAT_FILES)
def test_a_cut_mat_file_is_refused(path, mpc, form):
    content = MAT_FILES[form](path, mpc).read_bytes()
    for end in range(30, len(content) // 2, len(content) // 20):
        path.write_bytes(content[:end])
        with pytest.raises(InputError, match=r"case\.m"):
            read_case(path)


@pytest.mark.parametrize("form", ["another name", "version 7.3"])
def test_a_mat_files_limit_is_on_its_unpacked_size(path, mpc, form, monkeypatch):
    monkeypatch.setattr(mat_file, "MAX_CASE_BYTES", 100_000)
    MAT_FILES[form](path, mpc | {"areas": np.zeros((200, 100))})
    assert path.stat().st_size < 100_000
    with pytest.raises(InputError, match="unpacked, it is over the limit"):
        read_case(path)


def test_gzip_is_unpacked_up_to_the_limit(path, monkeypatch):
    path.write_bytes(
        gzip.compress((DATA / "oddities.m").read_text().encode("utf-16") + b" \0" * 10**5)
    )
    assert read_case(path).fingerprint == ODDITIES.fingerprint
    monkeypatch.setattr(formats, "MAX_CASE_BYTES", 100_000)
    with pytest.raises(InputError, match=r"case\.m: unpacked, it is over the limit"):
        read_case(path)


@pytest.mark.parametrize("make", [case9, case30pwl])
def test_a_pypower_dictionary_is_bounded_and_left_alone(make):
    case = make()
    assert dualproxy.solve(case).bound[0] > 0
    np.testing.assert_equal(case, make())


def test_a_solved_pypower_case_is_the_same_network():
    solved = runopf(case9(), ppoption(VERBOSE=0, OUT_ALL=0))
    assert read_case(solved).fingerprint == read_case(case9()).fingerprint
    assert 0.999 * solved["f"] < dualproxy.solve(case9()).bound[0] <= solved["f"]


def test_a_single_angle_limit_of_0_is_none_in_pypower(path, mpc):
    with pytest.warns(InputWarning, match="row 4 of branch: an angle limit of 0"):
        assert read_case(mpc).angle_min[3] == -np.inf
    assert read_case(loadmat(save_mat(path, {"mpc": mpc}))).angle_min[3] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bus": [[1, 2], [3]]}, "bus must hold numbers"),
        ({"gen": np.zeros((2, 2, 21))}, "gen must be a matrix"),
        ({"branch": np.ones((2, 5))}, "row 1 of branch: 5 values of 11"),
        ({"baseMVA": [1, 2]}, "baseMVA must be one number"),
        ({"baseMVA": 0}, "baseMVA must be positive"),
        ({"userfcn": {"formulation": print}}, "userfcn: an extension"),
        ({3: 4}, "keys must be names"),
    ],
)
def test_a_wrong_dictionary_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        read_case(case9() | change)


@pytest.mark.parametrize("wrong", [None, 14, b"ieee14", ["ieee14"], np.ones(3), {}, "x" * 9999])
def test_a_wrong_type_is_an_input_error(wrong):
    with pytest.raises(InputError):
        read_case(wrong)


@pytest.fixture
def export():
    return loadmat(EXPORT, simplify_cells=True)["mpc"]


def test_pandapowers_export_is_bounded(export):
    with pytest.warns(InputWarning, match="runopp's default limits the current"):
        networks = [read_case(case) for case in (EXPORT, export, {"mpc": export})]
    assert len({network.fingerprint for network in networks}) == 1
    assert networks[0].pmax.tolist() == pytest.approx([np.inf, 40])
    assert dualproxy.solve(networks[0]).bound[0] == pytest.approx(1018.767, abs=0.002)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"branch_g": np.array([0, 1e-3])}, "branch_g has 2 values for 3 branches"),
        ({"branch_x_asym": np.array([0, 1e-3, 0])}, "row 2 of branch: .* differs by direction"),
        ({"svc": np.ones((1, 11))}, "svc: a FACTS device"),
        ({"bus_dc": np.ones((1, 11))}, "bus_dc: an HVDC grid"),
        ({"dcline": np.ones((1, 2))}, "only the losses of dcline"),
        ({"gencost": []}, "mode='opf'"),
    ],
)
def test_what_pandapower_adds_is_refused_by_name(export, change, message):
    with pytest.raises(InputError, match=message):
        read_case(export | change)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("bus", 14, 0.3, "row 2 of bus: loads that depend on the voltage"),
        ("branch", 21, 0.1, "row 2 of branch: .* differs by direction"),
        ("branch", 4, 0.1 - 0.01j, "branch has complex numbers"),
    ],
)
def test_pandapowers_extra_columns_are_refused(export, table, column, value, message):
    export[table] = export[table].astype(type(value))
    export[table][1, column] = value
    with pytest.raises(InputError, match=message):
        read_case(export)


def powermodels(per_unit=True):
    """Two buses in service, on 50 MVA."""
    mw, degree = (1 / 50, np.pi / 180) if per_unit else (1, 1)
    bus = {"bus_type": 1, "vmin": 0.9, "vmax": 1.1, "vm": 1, "area": 1, "source_id": ["bus", 1]}
    gen = {"gen_bus": 2, "gen_status": 1, "pmin": 0, "pmax": 80 * mw, "qmin": None, "qmax": 5 * mw}
    ends = {"f_bus": 2, "t_bus": 10, "br_status": 1}
    branch = ends | {"br_r": 0.01, "br_x": 0.1, "b_fr": 0.02, "b_to": 0.02, "g_fr": 0, "g_to": 0}
    branch |= {"tap": 0.98, "shift": 3 * degree, "angmin": -20 * degree, "angmax": 30 * degree}
    dcline = {"loss0": 2, "pminf": -40, "pmaxf": 30, "pmint": -90, "pmaxt": 20}
    dcline |= {"qminf": -1, "qmaxf": 2, "qmint": -3, "qmaxt": 4}
    return {
        "name": "two buses",
        "baseMVA": 50,
        "per_unit": per_unit,
        "bus": {"10": bus | {"bus_i": 10}, "2": bus | {"bus_i": 2, "bus_type": 3}},
        "load": {
            str(number): {"load_bus": 10, "status": status, "pd": 20 * mw, "qd": 5 * mw}
            for number, status in enumerate([1, 0, 1], 1)
        },
        "shunt": {"1": {"shunt_bus": 2, "status": 1, "gs": 1 * mw, "bs": 5 * mw}},
        "gen": {
            "11": gen | {"model": 1, "ncost": 3, "cost": [0, 0, 10 * mw, 100, 20 * mw, 300]},
            "3": gen | {"model": 2, "ncost": 3, "cost": [0.1 / mw**2, 20 / mw, 7]},
            "4": gen | {"gen_status": 0},
        },
        "branch": {"1": branch | {"rate_a": 60 * mw}, "5": branch},
        "dcline": {"1": ends | {"loss1": 0.1} | {key: value * mw for key, value in dcline.items()}},
        "storage": {},
        "switch": {"1": {"status": 1, "state": 0}},
    }


@pytest.mark.parametrize("per_unit", [True, False])
def test_powermodels_json_is_read_in_its_units(path, per_unit):
    path.write_text(json.dumps(powermodels(per_unit)))
    network = read_case(path)
    expected = {
        "bus_id": [2, 10],
        "reference_bus_id": [2],
        "pd": [0, 40],
        "qd": [0, 10],
        "gs": [0.02, 0],
        "bs": [0.1, 0],
        "gen_row": [3, 11],
        "pmax": [1.6, 1.6],
        "qmin": [-np.inf, -np.inf],
        "cost_quadratic": [250, 0],
        "cost_slope": [[1000, 1000], [500, 1000]],
        "cost_intercept": [[7, 7], [0, -100]],
        "branch_row": [1, 5],
        "charging": [0.04, 0.04],
        "shift": np.radians([3, 3]),
        "angle_min": np.radians([-20, -20]),
        "rate": [1.2, np.inf],
        # At -20 MW the line takes its limit of 20 MW from the to bus.
        "dc_pmin": [-0.4],
        "dc_pmax": [0.6],
        "dc_loss_fixed": [0.04],
        "dc_qmin": [[-0.04, -0.08]],
        "dc_qmax": [[0.02, 0.06]],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(network, name), values, atol=1e-12, err_msg=name)
    assert read_case(powermodels(per_unit)).fingerprint == network.fingerprint


def test_powermodels_has_end_shunts_no_power_factors_and_its_references_at_0():
    data = powermodels()
    data["branch"]["5"] |= {"b_to": 0.06, "g_fr": 0.01}
    data["gen"]["3"] |= {"pmin": -1, "pmax": 0, "qmin": -1, "qmax": 0}
    data["bus"]["10"] |= {"bus_type": 3, "va": 0.1}
    network = read_case(data)
    assert network.end_gs.tolist() == [[0, 0], [0.01, 0]]
    assert network.charging[1] / 2 + network.end_bs[1] == pytest.approx([0.02, 0.06])
    assert (network.tied_gen.tolist(), network.reference_angle.tolist()) == ([], [0, 0])


@pytest.mark.parametrize(
    ("where", "change", "message"),
    [
        ((), {"multinetwork": True}, "multinetwork is several cases"),
        ((), {"per_unit": None}, "per_unit must be true or false"),
        ((), {"storage": {"1": {"status": 1}}}, "storage: storage is not modelled"),
        ((), {"busdc": {"1": {}}}, "busdc: an HVDC grid"),
        ((), {"gen": [1]}, "gen must map"),
        ((), {"gen": {}}, "no row of the gen table is in service"),
        (("switch", "1"), {"state": 1}, "switch: a switch is not modelled"),
        (("branch", "5"), {"c_rating_a": 1}, 'branch "5": c_rating_a: a limit on current'),
        (("branch", "5"), {"br_x": [0.1, 0.1, 0.1]}, 'branch "5": br_x must be a number'),
        (("branch", "5"), {"t_bus": 2}, 'branch "5": both ends are the same bus'),
        (("load", "3"), {"dispatchable": True}, 'load "3": dispatchable: not known'),
        (("load", "3"), {"load_bus": 7}, 'load "3": its bus is not one'),
        (("gen", "3"), {"cost": [-1, 0, 0]}, 'gen "3": its cost is non-convex'),
        (("dcline", "1"), {"model": 2, "cost": [1, 0]}, 'dcline "1": costs of DC lines'),
    ],
)
def test_what_powermodels_adds_is_refused_by_name(where, change, message):
    data = powermodels()
    (data[where[0]][where[1]] if where else data).update(change)
    with pytest.raises(InputError, match=message):
        read_case(data)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((DATA / "cases/change_table.m").read_bytes(), "change table.* apply_changes"),
        (b"0,   100.00, 33, 0, 0, 60.00 / a title\n\n\n1,'A', 138.0,3\n", "ends in its bus data"),
        (b" 0  100.00 / a title\n", "PSS/E"),
        (b"instance,bus,pd,qd\n0,1,2,3\n", "a CSV table"),
        (b"function [baseMVA, bus, gen, branch] = old\n", "format version 1"),
        (b'def case9():\n    ppc = {"version": "2"}\n', "PYPOWER case in Python"),
        (
            b'{"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}',
            "not of pandapower 2 or later",
        ),
        (b'{"bus": ', "JSON is damaged or cut"),
        (b'{"type": "FeatureCollection"}', "holds type; one case is needed"),
        (b"<!DOCTYPE html>", "a web page"),
        (b"hello", "this is no case; a case is a MATPOWER"),
        (pickle.dumps({}), "pickle"),
        ((DATA / "format1/bank.safetensors").read_bytes(), "a proxy"),
        ((DATA / "format1/loads.parquet").read_bytes(), "a Parquet table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_case_is_called_what_it_is(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=rf"case\.m: .*{message}"):
        read_case(path)
