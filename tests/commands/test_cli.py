import csv
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import dualproxy

LOADS = "instance,bus,pd,qd\n007,3,94.2,19\n=1+1,3,60,19\ntoo much,3,900,19\n"


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.fixture(autouse=True)
def files(cli):
    Path("loads.csv").write_text(LOADS)
    Path("costs.csv").write_text("instance,cost\n007,2178.1\n=1+1,1000\ntoo much,5000\n")


def test_solve_prints_or_writes_its_table(cli):
    code, out, _ = cli("solve", "ieee14")
    header, row = map(str.split, out.splitlines())
    assert (code, header) == (0, ["instance", "status", "objective", "bound", "seconds"])
    assert float(row[3]) <= float(row[2]) == pytest.approx(2175.70457618, rel=1e-10)

    assert cli("solve", "ieee14", "loads.csv", "-o", "out.parquet")[0] == 0
    table = pq.read_table("out.parquet").to_pydict()
    assert table["instance"] == ["007", "=1+1", "too much"]
    assert table["status"] == ["optimal", "optimal", "infeasible"]
    assert (table["objective"][2], table["bound"][2]) == (None, float("inf"))


def test_bound_certifies_gaps_and_flags_impossible_costs(cli, bank14):
    code, _, error = cli("bound", bank14, "loads.csv", "--costs", "costs.csv", "-o", "out.csv")
    fine, too_cheap, too_much = rows("out.csv")
    assert code == 0
    assert list(fine)[:5] == ["instance", "status", "bound", "cost", "gap"]
    assert float(fine["gap"]) == pytest.approx(100 * (1 - float(fine["bound"]) / 2178.1))
    assert 0.11 <= float(fine["gap"]) < 0.2
    assert [row["cost_below_bound"] for row in (fine, too_cheap)] == ["False", "True"]
    assert (fine["instance"], too_cheap["instance"]) == ("007", "'=1+1")
    assert too_much["status"] == "infeasible"
    assert "2 of 3 costs are below their bound" in error


@pytest.mark.slow
def test_a_tolerance_solves_only_what_is_not_certified_and_grows_the_bank(cli):
    cli("fit", "ieee14", "--solves", 2, "-o", "bank.safetensors")
    Path("costs.csv").write_text("instance,cost\n007,2178.1\n=1+1,1000\ntoo much,0\n")
    command = [
        "bound",
        "bank.safetensors",
        "loads.csv",
        "--costs",
        "costs.csv",
        "--tolerance",
        0.111,
    ]
    cli(*command, "--save-bank", "bank.safetensors", "--certificates", "c.parquet", "-o", "1.csv")
    assert [row["solved"] for row in rows("1.csv")] == ["True", "False", "False"]
    assert float(rows("1.csv")[0]["gap"]) <= 0.111
    assert cli("verify", "ieee14", "c.parquet", "--loads", "loads.csv")[0] == 0

    cli(*command, "-o", "2.csv")
    assert [row["solved"] for row in rows("2.csv")] == ["False"] * 3
    assert dualproxy.load_proxy("bank.safetensors").provenance["solves"] == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve ieee14 bad.csv -o out.csv", "bad.csv, line 5: the case has no bus 99"),
        ("bound BANK bad.csv -o out.csv --certificates out.parquet", "bad.csv, line 5"),
        ("bound BANK bad.csv", "bad.csv, line 5"),
        ("bound BANK loads.csv --case ieee118 -o out.csv", "made for another network"),
        ("bound BANK loads.csv --tolerance 1", "needs costs"),
        ("bound BANK loads.csv -o loads.csv", "would be overwritten"),
        ("bound loads.csv loads.csv", "loads.csv: damaged, truncated or not a proxy"),
        ("bound ieee14 loads.csv", "is a case, not a proxy; run `dualproxy fit ieee14"),
        ("solve ieee14 -o out.xlsx", "must end in .csv or .parquet"),
        ("solve ieee14 --solver mosek", "unknown solver"),
        ("solve ieee14 missing.csv", "missing.csv: no such file"),
        ("fit ieee14 --solves 0 -o out.safetensors", "solves"),
        ("fit ieee14 --method nu-polar --solves 3 -o out.safetensors", "takes no solves"),
        ("verify ieee14 loads.csv", "loads.csv: damaged"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_nothing_behind(cli, bank14, arguments, message):
    Path("bad.csv").write_text(LOADS + "last,99,1,1\n")
    Path("out.csv").write_text("kept")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, out, error = cli(*(bank14 if word == "BANK" else word for word in arguments.split()))
    assert (code, out, error.count("\n")) == (1, "", 1)
    assert message in error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def imported_by(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "dualproxy", *arguments.split()]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    names = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert "dualproxy.cli" in names
    return names


def test_help_does_not_wait_for_numpy():
    assert "numpy" not in imported_by("--help")


@pytest.mark.slow
def test_only_a_neural_proxy_needs_pytorch():
    for arguments in (
        "fit ieee14 --solves 6 --blend 1 -o bank.safetensors",
        "bound bank.safetensors loads.csv --costs costs.csv --tolerance 0 --certificates b.parquet",
        "solve ieee14 --certificates s.parquet",
        "verify ieee14 b.parquet",
    ):
        assert "torch" not in imported_by(arguments), arguments


def test_the_version_is_the_packages(cli, capsys):
    with pytest.raises(SystemExit):
        cli("--version")
    assert capsys.readouterr().out == f"dualproxy {version('dualproxy')}\n"


def test_a_case_in_place_of_a_proxy_says_to_fit_first():
    network = dualproxy.read_case("ieee14")
    with pytest.raises(dualproxy.InputError, match=r"not a case; .*dualproxy\.fit"):
        dualproxy.bound(network, (network.pd, network.qd))


def test_arrays_in_and_out(bank14):
    network = dualproxy.read_case("ieee14")
    result = dualproxy.bound(bank14, (network.pd, network.qd), costs=[2178.1])
    assert result.status.tolist() == ["bounded"]
    assert result.bound[0] <= dualproxy.solve(network).objective[0]
    for wrong in (
        (network.pd[:5], network.qd[:5]),
        (network.pd * float("nan"), network.qd),
        network.pd,
    ):
        with pytest.raises(dualproxy.InputError):
            dualproxy.bound(bank14, wrong)
