import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dualproxy
from dualproxy.grid.rationals import round_down
from dualproxy.relaxations.soc.variables import VARIANTS, Dual

pytestmark = pytest.mark.filterwarnings("ignore:.*times the nominal load")
CASE = Path(__file__).parents[1] / "data/oddities.m"
NETWORK = dualproxy.read_case(CASE)
SCALES = np.array([[1.0], [0.7], [3.0], [1e6], [-1e30]])
LOADS = SCALES * NETWORK.pd, SCALES * NETWORK.qd


@pytest.mark.parametrize(
    ("method", "cones"),
    [
        *zip(VARIANTS, ["branch", "pair", "pair", "branch"], strict=True),
        ("bank", "branch"),
        ("bank", "pair"),
    ],
)
@pytest.mark.slow
def test_certificates_of_every_method_are_accepted(method, cones, tmp_path):
    settings = {"solves": 6, "blend": 2} if method == "bank" else {"steps": 5, "start_loads": 1}
    proxy = dualproxy.fit(CASE, method=method, cones=cones, **settings)
    bounds = dualproxy.bound(proxy, LOADS, certificates=tmp_path / "c.parquet").bound
    verdicts = dualproxy.verify(CASE, tmp_path / "c.parquet", LOADS)
    assert verdicts.valid.all()
    assert (verdicts.bound == bounds).all()
    assert (bounds == dualproxy.bound(proxy, LOADS).bound).all()
    optimum = dualproxy.solve(CASE, cones=cones).objective[0]
    assert 0.9 * optimum < bounds[0] <= verdicts.exact[0] <= optimum


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = tmp_path_factory.mktemp("solved") / "c.parquet"
    result = dualproxy.solve(CASE, (LOADS[0][[0, 2]], LOADS[1][[0, 2]]), certificates=path)
    assert result.status.tolist() == ["optimal", "infeasible"]
    assert dualproxy.verify(CASE, path).valid.all()
    return pq.read_table(path)


def tampered(table, folder, row, **changes):
    rows = table.to_pylist()
    rows[row] |= {name: change(rows[row][name]) for name, change in changes.items()}
    pq.write_table(pa.Table.from_pylist(rows, table.schema), folder / "t.parquet")
    return folder / "t.parquet"


@pytest.mark.parametrize("step", [-1.0, 1.0])
@pytest.mark.parametrize("field", Dual._fields)
def test_a_changed_dual_is_rejected(solved, tmp_path, field, step):
    path = tampered(solved, tmp_path, 0, **{field: lambda values: np.add(values, step)})
    assert dualproxy.verify(CASE, path).valid.tolist() == [False, True]


@pytest.mark.parametrize(
    ("row", "changes"),
    [
        (0, {"bound": lambda bound: bound * (1 + 1e-9)}),
        (0, {"bound": lambda _: np.nan}),
        (0, {"status": lambda _: "infeasible"}),
        (0, {"status": lambda _: "infeasible", "bound": lambda _: np.inf}),
        (0, {"pd": lambda pd: np.multiply(pd, 0.999)}),
        (0, {"omega_f": lambda _: None}),
        (0, {"bound": lambda _: -np.inf} | dict.fromkeys(Dual._fields, lambda _: None)),
        (0, {"bound": lambda _: None}),
        (1, dict.fromkeys(Dual._fields, lambda values: np.multiply(values, 0))),
        (1, {"status": lambda _: "bounded"}),
        (0, {"lambda_p": lambda values: values[:-1]}),
        (0, {"nu_pf": lambda values: np.multiply(values, np.nan)}),
        (1, {"pd": lambda _: NETWORK.pd, "qd": lambda _: NETWORK.qd}),
    ],
)
def test_a_changed_claim_is_rejected(solved, tmp_path, cli, row, changes):
    path = tampered(solved, tmp_path, row, **changes)
    assert dualproxy.verify(CASE, path).valid.tolist() == [row != 0, row != 1]
    code, _, error = cli("verify", CASE, path)
    assert code == 1
    assert "1 of 2 are rejected" in error


def test_certificates_for_other_loads_or_another_case_are_rejected(solved, tmp_path):
    path = tampered(solved, tmp_path, 0)
    assert dualproxy.verify(CASE, path, LOADS).valid.tolist() == [True] + [False] * 4
    with pytest.raises(dualproxy.InputError, match="another network"):
        dualproxy.verify("ieee14", path)


def test_a_failed_solve_with_no_dual_is_not_called_valid(solved, tmp_path):
    nothing = dict.fromkeys(Dual._fields, lambda _: None)
    path = tampered(solved, tmp_path, 0, bound=lambda _: -np.inf, **nothing)
    assert "proves nothing" in dualproxy.verify(CASE, path).reason[0]


def test_the_exact_value_is_rounded_down():
    assert round_down(1 - Fraction(1, 2**80)) == math.nextafter(1, 0)
    assert round_down(Fraction(10**400)) == np.finfo(float).max
