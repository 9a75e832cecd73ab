import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dualproxy
from dualproxy.explaining import explanation
from dualproxy.solvers.instances import InstanceSolver
from two_buses import LINE

CASES = Path(__file__).parents[1] / "data/cases"
CAPACITY, ISLAND = CASES / "infeasible_capacity.m", CASES / "infeasible_island.m"
FOUR = dualproxy.read_case(CASES / "four_buses.m")


def with_entry(network, field, place, value):
    values = getattr(network, field).copy()
    values[place] = value
    return replace(network, **{field: values})


def test_the_branches_bind_before_the_generators_run_out(cli):
    code, said, _ = cli("explain", CAPACITY, "-o", "out.csv")
    table = pd.read_csv("out.csv")
    assert code == 0
    assert list(table)[:5] == ["instance", "status", "limit", "price", "shed"]
    first = table.iloc[0]
    assert (first["status"], first["limit"]) == ("infeasible", "branch 2 thermal limit (from end)")
    assert 161.05 < first["shed"] <= first["shed_found"] < 161.06
    assert first["where"] == "bus 3: 161.06 MW"
    assert table["gain"].sum() == pytest.approx(first["shed_found"])
    assert "385 MW of load and 340 MW of capacity" in said
    assert "at least 161.05 MW" in said
    assert "With all of them lifted, nothing is shed." in said


@pytest.mark.slow
def test_a_price_and_a_gain_are_what_widening_and_lifting_save():
    network = dualproxy.read_case(CAPACITY)
    before = dualproxy.explain(network)
    wider, lifted = (
        dualproxy.explain(with_entry(network, "rate", 1, rate)) for rate in (1.1001, np.inf)
    )
    saved = before.shed_found[0] - np.array([wider.shed_found[0], lifted.shed_found[0]])
    assert before.unit[0] == "MW per MVA"
    np.testing.assert_allclose(saved, [0.01 * before.price[0], before.gain[0]], rtol=1e-3)


def test_an_island_gets_a_plain_sentence(cli):
    code, table, said = cli("explain", ISLAND)
    assert code == 0
    assert "Bus 4 is cut off, with 55 MW of load." in said
    assert "bus 4 active power balance" in table
    result = dualproxy.explain(ISLAND)
    assert 54.999 < result.shed[0] <= 55 == result.shed_found[0]
    assert repr(result) == "<Explanations: 1 row; instances: 1 infeasible>"


@pytest.mark.parametrize(
    ("network", "cause", "limit"),
    [
        (
            with_entry(dualproxy.read_case(ISLAND), "gs", 3, 0.1),
            "bus 4 is cut off, with 55 MW of load and a shunt or line charging",
            "bus 4 active power balance",
        ),
        (
            replace(LINE, pmin=[2]),
            "too much minimum generation, with 50 MW of load and 200 MW that must run",
            "generator 1 active power lower limit",
        ),
    ],
)
def test_some_instances_cannot_be_cured_by_shedding(network, cause, limit):
    result = dualproxy.explain(network)
    assert (result.status[0], result.shed[0]) == ("infeasible", math.inf)
    assert (result.cause[0], result.limit[0]) == (cause, limit)
    assert np.isnan(result.shed_found[0])


def test_without_a_proof_an_instance_is_only_unsolved(cli, monkeypatch):
    solve, prove = InstanceSolver.solve, explanation.proven_shed
    monkeypatch.setattr(InstanceSolver, "solve", lambda *a: solve(*a)._replace(bound=0))
    monkeypatch.setattr(explanation, "proven_shed", lambda *a: prove(*a)._replace(bound=-1))
    _, said, _ = cli("explain", CAPACITY, "-o", "out.csv")
    first = pd.read_csv("out.csv").iloc[0]
    assert (first["status"], first["shed"]) == ("unsolved", 0)
    assert first["shed_found"] == pytest.approx(161.055, abs=1e-3)
    assert "neither solved nor proved infeasible" in said
    assert "proven" not in said


def test_lines_in_parallel_and_dc_lines_are_lifted_until_nothing_is_shed():
    per_branch = (
        "from_bus",
        "to_bus",
        "r",
        "x",
        "charging",
        "tap",
        "shift",
        "angle_min",
        "angle_max",
    )
    twice = {name: np.repeat(getattr(LINE, name), 2) for name in per_branch}
    parallel = dualproxy.explain(replace(LINE, **twice, rate=[0.2, 0.2]))
    assert sorted(name[:8] for name in parallel.limit) == ["branch 1", "branch 2"]

    dc_line = {"dc_from_bus": [0], "dc_to_bus": [1], "dc_pmin": [0], "dc_pmax": [0.3]}
    dc_line |= {
        "dc_loss_fixed": [0],
        "dc_loss_share": [0],
        "dc_qmin": [[-1, -1]],
        "dc_qmax": [[1, 1]],
    }
    fed = dualproxy.explain(replace(LINE, **dc_line, rate=[0.1]))
    assert fed.shed[0] == pytest.approx(10, abs=1e-3)
    assert fed.gain[list(fed.limit).index("DC line 1 flow upper limit")] == pytest.approx(
        10, abs=1e-3
    )


@pytest.mark.parametrize("case", ["case3_lmbd__sad", "case5_pjm__sad"])
def test_the_prices_of_a_feasible_instance_are_the_slopes_of_its_cost(case):
    network = dualproxy.read_case(case)
    result, cost = dualproxy.explain(network), dualproxy.dispatch(network).cost[0]
    assert (set(result.status), set(result.shed)) == ({"feasible"}, {0})
    fields = {
        "thermal": "rate",
        "voltage": "vm",
        "active": "p",
        "reactive": "q",
        "angle": "angle_m",
    }
    sizes = {"MW": 0.01, "MVAr": 0.01, "MVA": 0.01, "pu": 1, "degree": math.pi / 180}
    for name, price, unit in zip(result.limit, result.price, result.unit, strict=True):
        _, number, word = name.split()[:3]
        side, place = -1 if "lower" in name else 1, int(number) - 1
        field = fields[word].removesuffix("m")
        field += "" if word == "thermal" else "min" if side < 0 else "max"
        value = getattr(network, field)[place] + side * 1e-6
        saved = cost - dualproxy.dispatch(with_entry(network, field, place, value)).cost[0]
        assert saved / 1e-6 * sizes[unit.split()[-1]] == pytest.approx(price, rel=0.02)
    assert len(set(result.unit)) >= 3


def test_each_instance_has_its_own_outages_and_rows(cli):
    loads = [(name, 3, 80 * factor, 25) for name, factor in (("calm", 1), ("cut", 1), ("hot", 3))]
    pd.DataFrame(loads, columns=["instance", "bus", "pd", "qd"]).to_csv("loads.csv", index=False)
    Path("out of service.csv").write_text("instance,element,id\ncut,branch,2\ncut,branch,4\n")
    inputs = CASES / "four_buses.m", "loads.csv", "--outages", "out of service.csv"
    _, said, _ = cli("explain", *inputs, "-o", "out.parquet")
    firsts = pd.read_parquet("out.parquet").groupby("instance", sort=False).first()
    assert firsts["status"].to_dict() == {
        "calm": "feasible",
        "cut": "infeasible",
        "hot": "infeasible",
    }
    assert firsts["cause"]["cut"] == "bus 3 is cut off, with 80 MW of load"
    assert said.endswith("Of 3 instances: 1 feasible, 2 proved infeasible.\n")

    _, _, said = cli("dispatch", *inputs)
    assert "Solved 1 of 3 instances." in said
    assert "four_buses.m loads.csv --outages 'out of service.csv'`" in said


def test_an_unknown_relaxation_is_refused():
    with pytest.raises(dualproxy.InputError, match="unknown relaxation"):
        dualproxy.explain(FOUR, relaxation="qc")


def test_certify_names_plain_causes(cli):
    assert "bus 4 is cut off, with 55 MW of load" in cli("certify", ISLAND)[2]
    result = dualproxy.certify(CAPACITY)
    assert list(result.columns())[-1] == "cause"
    assert result.cause[0] == "too little generation, with 385 MW of load and 340 MW of capacity"


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rate": [0.4]}, "branch 1 thermal limit"),
        ({"vmin": [1, 0.999]}, "bus 2 voltage lower limit"),
        ({"angle_max": [0.03], "vmin": [1, 0.9]}, "branch 1 angle difference upper limit"),
    ],
)
def test_certify_names_the_limit_that_the_ray_leans_on(changes, cause, relaxation):
    network = replace(LINE, **{"pmax": [np.inf], "qmin": [-np.inf], "qmax": [np.inf]}, **changes)
    assert dualproxy.certify(network, relaxation=relaxation).cause[0].startswith(cause)


def test_a_proxy_gives_causes_without_a_solve(monkeypatch, tmp_path):
    loads = np.outer(np.linspace(1, 2.6, 200), FOUR.pd == 80) * 80, np.tile(FOUR.qd, (200, 1))
    bank = dualproxy.fit(FOUR, loads=loads, solves=16)
    point = dualproxy.dispatch(FOUR)
    given = {name: np.tile(getattr(point, name), (200, 1)) for name in ("pg", "vm")}
    monkeypatch.delattr(InstanceSolver, "solve")
    monkeypatch.delattr("dualproxy.ac.ipopt.Ipopt.solve")
    result = dualproxy.certify(FOUR, given, loads, proxy=bank, report=tmp_path / "page.html")
    is_infeasible = result.status == "infeasible"
    assert 20 < is_infeasible.sum() < 180
    assert set(result.cause[~is_infeasible]) == {""}
    assert {cause.split(" (")[0] for cause in result.cause[is_infeasible]} == {
        "branch 2 thermal limit"
    }
    page = (tmp_path / "page.html").read_text()
    assert "branch 2 thermal limit" in page
    assert "The grid</h2>" not in page


def marks_of(path, *arguments, **options):
    dualproxy.certify(*arguments, report=path, **options)
    page = path.read_text()
    assert "<script" not in page
    assert "nan" not in page[page.index('<svg class="grid') :].split("</svg>")[0]
    found = re.findall(r'class="mark (\w+)"><title>(.*?)</title>', page, re.DOTALL)
    return {(kind, line.split(":")[0]) for kind, title in found for line in title.splitlines()}


def test_the_report_of_one_instance_marks_the_grid(tmp_path):
    path = tmp_path / "page.html"
    assert marks_of(path, ISLAND) == {("shed", "bus 4")}
    assert {("shed", "bus 3"), ("binding", "branch 2 thermal limit (from end)")} < marks_of(
        path, CAPACITY
    )
    with_shunt = with_entry(dualproxy.read_case(ISLAND), "gs", 3, 0.1)
    assert marks_of(path, with_shunt) == {("cause", "bus 4")}
    assert marks_of(path, FOUR) == {("binding", name) for name in dualproxy.explain(FOUR).limit}

    narrow = with_entry(FOUR, "rate", 0, 0.3)
    broken = {("violated", f"branch 1 thermal limit ({end} end)") for end in ("from", "to")}
    assert marks_of(path, narrow, dualproxy.dispatch(FOUR)) == broken


@pytest.mark.parametrize("case", ["must_run.m", "balanced_island.m"])
def test_a_rating_is_blamed_where_the_sums_only_look_wrong(case):
    network = dualproxy.read_case(CASES / case)
    explained = dualproxy.explain(network)
    rating = "branch 1 thermal limit (from end)"
    assert dualproxy.certify(network).cause[0] == explained.limit[0] == rating
    assert explained.cause[0] == ""
    assert dualproxy.certify(with_entry(network, "rate", 0, np.inf)).status[0] == "feasible"


@pytest.mark.slow
def test_the_report_ranks_limits_as_explain_does_and_certify_says_how_it_chose(cli):
    Path("factory.csv").write_text("instance,bus,pd,qd\nfactory,14,70,25\n")
    explained = dualproxy.explain("ieee14", "factory.csv")
    _, _, said = cli("certify", "ieee14", "--loads", "factory.csv", "--report", "page.html")
    page = Path("page.html").read_text()
    listed = re.findall(r"<td>[B-Z]</td><td>(.*?)</td>", page)
    first_round = list(explained.limit[explained.round == 1])
    assert listed[: len(first_round)] == first_round
    assert f"{explained.gain[0]:.4g} MW if lifted" in page
    for text in (said, page):
        assert "bus 14 voltage lower limit" in text
        assert "the proof of infeasibility leans most. Lifting another may save more" in text
    assert "leans most" not in cli("certify", ISLAND)[2]
