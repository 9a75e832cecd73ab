"""What every solver must do. One that is not installed is skipped, with the reason."""

import csv
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dualproxy
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.solvers.factory import create_solver
from dualproxy.solvers.interface import SOLVERS
from dualproxy.solvers.julia_runtime import require_installed

DATA = Path(__file__).parents[1] / "data"


def rows_of(name):
    return list(csv.DictReader((DATA / name).read_text().splitlines()))


@pytest.fixture(params=SOLVERS)
def solver(request):
    try:
        if request.param.startswith("julia-"):
            require_installed(request.param)
    except dualproxy.SolverError as error:
        pytest.skip(str(error))
    return request.param


def solve(solver, case, loads, folder):
    """Julia gets a process of its own, since it must start before PyTorch is imported."""
    if not solver.startswith("julia-"):
        return dualproxy.solve(case, loads, solver=solver)._asdict()
    buses = dualproxy.read_case(case).bus_id
    table = {
        "instance": np.repeat(loads.instance, len(buses)),
        "bus": np.tile(buses, len(loads)),
        "pd": loads.pd.ravel(),
        "qd": loads.qd.ravel(),
    }
    pq.write_table(pa.table(table), folder / "loads.parquet")
    command = ["solve", case, "loads.parquet", "--solver", solver, "-o", "out.parquet"]
    subprocess.run([sys.executable, "-m", "dualproxy", *command], cwd=folder, check=True)
    return pq.read_table(folder / "out.parquet").to_pydict()


def check(solver, result, expected):
    is_exact = SOLVERS[solver] <= 1e-12
    for status, objective, bound, row in zip(
        result["status"], result["objective"], result["bound"], expected, strict=True
    ):
        # float64 may fail near the edge of feasibility, but what it proves must hold.
        assert status == row["status"] or (not is_exact and "double_precision_status" in row)
        if row["status"] == "optimal":
            optimum = float(row["objective"])
            assert bound <= optimum * (1 + 1e-10)
            if is_exact:
                assert objective == pytest.approx(optimum, rel=1e-9)
                assert bound == pytest.approx(optimum, rel=1e-8)
            elif "double_precision_status" not in row:
                assert bound == pytest.approx(optimum, rel=1e-3)
        assert (bound == np.inf) == (status == "infeasible")


@pytest.mark.slow
@pytest.mark.parametrize("case", dict.fromkeys(row["case"] for row in rows_of("optima.csv")))
def test_reference_optima(solver, case, tmp_path):
    network = dualproxy.read_case(case)
    expected = [row for row in rows_of("optima.csv") if row["case"] == case]
    assert (network.buses, network.branches) == (
        int(expected[0]["buses"]),
        int(expected[0]["branches"]),
    )
    scale = np.array([[float(row["load_scale"])] for row in expected])
    loads = dualproxy.Loads(np.arange(len(scale)), scale * network.pd, scale * network.qd)
    check(solver, solve(solver, case, loads, tmp_path), expected)


@pytest.mark.slow
def test_a_grid_that_stalls_at_first_is_solved():
    result = dualproxy.solve("case588_sdet__api")
    assert result.status[0] == "optimal"
    assert result.bound[0] == pytest.approx(result.objective[0], rel=1e-9)


@pytest.mark.parametrize(
    ("fault", "refinement"),
    [({}, [0]), ({"termination": "NumericalError"}, [0, 1]), ({"objective": 0.0}, [0, 1])],
    ids=["solved", "failed", "refused by the guard"],
)
def test_float64_falls_back_on_the_careful_settings(fault, refinement):
    network = dualproxy.read_case("ieee14")
    solver = create_solver("clarabel", relax(network))
    problem, tries = solver.unguarded._problem, []

    def faulty_at_first(offset, extended, settings):
        tries.append(settings["iterative_refinement_enable"])
        return problem.solve(offset, extended, settings) | (fault if len(tries) == 1 else {})

    solver.unguarded._problem = SimpleNamespace(solve=faulty_at_first)
    assert solver.solve(network.pd, network.qd).status == "optimal"
    assert tries == refinement


@pytest.mark.slow
def test_loads_at_the_edge_of_feasibility(solver, tmp_path):
    loads = dualproxy.read_loads(DATA / "ieee300-edge-loads.csv", dualproxy.read_case("ieee300"))
    check(solver, solve(solver, "ieee300", loads, tmp_path), rows_of("ieee300-edge-optima.csv"))
