"""People's own results as the dispatch, and the constraints that only some cases have."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pypower.api import case9, ppoption, runopf
from scipy.io import loadmat

import dualproxy
from dualproxy import InputError, InputWarning
from dualproxy.files.cases import formats
from dualproxy.files.opening import open_case, open_instances

CASES = Path(__file__).parents[1] / "data/cases"
FOUR_BUSES, COSTLY = CASES / "four_buses.m", CASES / "solved_costly.m"
OPTIMUM = 2958.62


def document(name):
    return json.loads((CASES / f"powermodels_{name}.json").read_text())


def assert_feasible(result, cost):
    assert result.status.tolist() == ["feasible"]
    assert result.cost[0] == pytest.approx(cost, abs=0.01)
    assert result.bound[0] <= result.cost[0]


@pytest.mark.parametrize(
    ("case", "dispatch", "cost", "gap"),
    [
        ("solved_costly.m", "solved_costly.m", 4131.19, 28.4),
        ("four_buses.m", "solved_costly.m", 4131.19, 28.4),
        ("four_buses.m", "solved_optimal.mat", OPTIMUM, 0),
        ("powermodels_case.json", "powermodels_result.json", OPTIMUM, 0),
        ("four_buses.m", "powermodels_result.json", OPTIMUM, 0),
        ("powermodels_case.json", "powermodels_updated.json", 4131.19, 28.4),
    ],
)
def test_a_solved_case_is_a_dispatch(case, dispatch, cost, gap):
    result = dualproxy.certify(CASES / case, CASES / dispatch)
    assert_feasible(result, cost)
    assert result.gap[0] == pytest.approx(gap, abs=0.05)
    assert dispatch in result.dispatch_origin


def test_pypowers_result_is_a_dispatch_at_its_own_loads():
    case = case9()
    case["bus"][:, 2] *= 0.9
    result = runopf(case, ppoption(VERBOSE=0, OUT_ALL=0, OPF_VIOLATION=1e-8))
    assert_feasible(dualproxy.certify(case9(), result), result["f"])


def test_a_solved_case_in_another_order_is_aligned():
    solved = loadmat(CASES / "solved_optimal.mat", simplify_cells=True)["results"]
    solved |= {name: solved[name][::-1] for name in ("bus", "gen", "gencost", "branch")}
    assert_feasible(dualproxy.certify(FOUR_BUSES, solved), OPTIMUM)


@pytest.mark.parametrize(
    ("case", "is_solved"),
    [
        (COSTLY, True),
        (CASES / "solved_optimal.mat", True),
        (CASES / "powermodels_updated.json", True),
        (CASES / "powermodels_case.json", False),
        (FOUR_BUSES, False),
        ("ieee118", False),
    ],
)
def test_starting_values_are_no_solution(case, is_solved):
    assert (open_case(case).solution is not None) == is_solved


def test_guessed_angles_are_no_solution_but_can_be_checked():
    guessed = document("updated")
    guessed["bus"]["3"]["va"] = -0.2
    assert open_case(guessed).solution is None
    assert dualproxy.certify(guessed, guessed).status.tolist() == ["violated"]


def test_an_unsolved_case_gives_loads_but_no_dispatch():
    assert dualproxy.read_loads(FOUR_BUSES, COSTLY).pd.tolist() == [[0, 30, 80, 55]]
    with pytest.raises(InputError, match=r"four_buses\.m: holds no solution"):
        dualproxy.certify(COSTLY, FOUR_BUSES)


def test_a_file_that_is_given_twice_is_read_once(tmp_path, monkeypatch):
    case = open_case(shutil.copy(COSTLY, tmp_path))
    monkeypatch.delattr(formats, "read_file")
    assert open_instances(tmp_path / "." / COSTLY.name, case) is case.solution


def test_the_solution_of_another_grid_is_refused_or_said_to_be_so(tmp_path):
    with pytest.raises(InputError, match=r"not the grid of the case.* 4 buses, not 14"):
        dualproxy.certify("ieee14", COSTLY)
    with pytest.raises(InputError, match="not a result of this case: it lacks bus 5"):
        dualproxy.certify("ieee14", CASES / "powermodels_result.json")
    (path := tmp_path / "cheaper.m").write_text(COSTLY.read_text().replace("\t31\t", "\t21\t"))
    with pytest.warns(InputWarning, match="in cost_slope; its own grid is used"):
        assert_feasible(dualproxy.certify(FOUR_BUSES, path), 4131.19 - 850)


def test_a_result_in_megawatts_or_rectangular_voltages_is_the_same_point():
    solution = document("result")["solution"]
    for bus in solution["bus"].values():
        voltage = bus.pop("vm") * np.exp(1j * bus.pop("va"))
        bus |= {"vr": voltage.real, "vi": voltage.imag}
    for gen in solution["gen"].values():
        gen |= {key: 100 * gen[key] for key in gen}
    assert_feasible(dualproxy.certify(FOUR_BUSES, solution | {"per_unit": False}), OPTIMUM)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda result: result.update(solution={}), "holds no solution"),
        (lambda result: result["solution"]["bus"].update({"2": {"w": 1}}), "no vm for bus 2"),
        (lambda result: result["solution"]["gen"]["1"].update(qg=None), "no qg for generator 1"),
        (lambda result: result["solution"]["gen"].update({"3": {}}), "it has gen 3"),
    ],
)
def test_a_result_that_is_no_operating_point_is_refused(change, message):
    change(result := document("result"))
    with pytest.raises(InputError, match=message):
        dualproxy.certify(FOUR_BUSES, result)


def test_a_result_is_checked_at_the_loads_that_are_given():
    loads = np.array([[0.0, 30, 90, 55]]), np.array([[0.0, 10, 25, 18]])
    result = dualproxy.certify(FOUR_BUSES, CASES / "powermodels_result.json", loads)
    assert result.violation[0] == pytest.approx(0.1, abs=1e-5)


def test_a_result_is_no_case():
    with pytest.raises(InputError, match="a result without its grid"):
        dualproxy.read_case(CASES / "powermodels_result.json")


def test_a_dc_lines_flows_are_part_of_a_solution(tmp_path):
    """It carries 10 MW from bus 1 to bus 3, where the loads make up for it."""
    text = COSTLY.read_text().replace("1\t3\t0\t0\t", "1\t3\t-10\t1\t").replace("80\t25", "89\t27")
    line = "mpc.dcline = [1 3 1 10 9 1 2 1 1 0 {} -5 5 -5 5 0.5 0.05];"
    for name, most in (("case.m", 20), ("other.m", 30)):
        (tmp_path / name).write_text(text + line.format(most))
    (tmp_path / "loaded.m").write_text(text.replace("89\t27", "88\t27") + line.format(20))
    assert_feasible(dualproxy.certify(tmp_path / "loaded.m", tmp_path / "case.m"), 4131.19)
    with pytest.raises(InputError, match="differs in its DC lines"):
        dualproxy.certify(tmp_path / "other.m", tmp_path / "case.m")


def test_both_reference_buses_keep_their_angles():
    case = CASES / "two_references.m"
    assert_feasible(dualproxy.certify(case), 4103.53)
    assert dualproxy.certify(case, CASES / "solved_optimal.mat").status.tolist() == ["violated"]


@pytest.mark.parametrize("dispatch", [None, CASES / "dispatchable_load.csv"])
def test_a_dispatchable_load_keeps_its_power_factor(dispatch):
    result = dualproxy.certify(CASES / "dispatchable_load.m", dispatch)
    assert_feasible(result, -91.86)
    assert abs(result.gap[0]) < 0.1


def test_an_export_with_iron_losses_has_pandapowers_cost():
    with pytest.warns(InputWarning, match="an export is not always the grid"):
        assert_feasible(dualproxy.certify(CASES / "iron_losses.mat"), 2419.16)
