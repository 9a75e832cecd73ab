"""The stages called directly, for what a tiny run does not reach."""

import csv
import hashlib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dualproxy
from dualproxy.files.opening import case_path
from dualproxy.files.stored.parquet import StoredParquet, read_columns, write_dataset
from dualproxy.grid.splits import SPLITS, split_indices
from dualproxy.report.metrics import GAP_FLOOR, GroundTruth, summary
from dualproxy.solvers.embedded import EmbeddedSolver
from dualproxy.stages.cases import copy_case
from dualproxy.stages.config import parse_config
from dualproxy.stages.index import index_dataset
from dualproxy.stages.loads import sample_loads
from dualproxy.stages.run_lock import claim_run
from dualproxy.stages.solves import solve_shard
from dualproxy.stages.systems_table import systems_table
from workflows import TINY, snakemake, table

pytestmark = pytest.mark.slow

CASE = str(case_path("ieee14"))
SAMPLER = {"system": "ieee14", "seed": 0, "lower": 0.8, "upper": 1.3, "sigma": 0.05}
ODD_NAME = "=R&D_50% $(touch x) {a}|<b>"


def build(keep=None):
    """The paper's protocol on 100 instances, in the current folder."""
    shards = {"clarabel128": [], "clarabel": []}
    for split in SPLITS:
        sample_loads(case=CASE, sampler=SAMPLER, instances=100, split=split, loads=split)
        for solver, paths in shards.items():
            for first in range(0, len(split_indices(100, split)), 50):
                paths.append(f"{solver}-{split}-{first}")
                where = {"case": CASE, "loads": split, "rows": (first, first + 50)}
                solve_shard(
                    **where, cones="branch", solver=solver, time_limit=60, solutions=paths[-1]
                )
    truth, baseline = shards.values()
    index_dataset(
        case=CASE, loads=SPLITS, truth=truth, baseline=baseline, keep=keep, index_file="index"
    )
    return read_columns(["index"], ["split", "kept", "truth_status", "baseline_status"])


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_papers_protocol_keeps_what_both_solvers_solved():
    index = build(keep=40)
    assert [(index["split"] == split).sum() for split in SPLITS] == [90, 5, 5]
    assert [index["kept"][index["split"] == split].sum() for split in SPLITS] == [36, 2, 2]
    assert {*index["truth_status"][index["kept"]], *index["baseline_status"][index["kept"]]} == {
        "optimal"
    }

    rows = pq.read_table("clarabel128-train-0").to_pylist()
    infeasible = next(row for row in rows if row["status"] == "infeasible")
    assert infeasible["pg"] is None
    assert len(infeasible["lambda_p"]) == 14
    provenance = StoredParquet("clarabel128-train-0").provenance
    assert provenance["case_sha256"] == hashlib.sha256(Path(CASE).read_bytes()).hexdigest()
    assert provenance["solver"]["settings"]["tol_feas"] == 1e-12
    with pytest.raises(dualproxy.InputError, match="another network"):
        dualproxy.solve("ieee118", "test")


def test_a_failed_instance_is_counted_and_its_shard_goes_on(monkeypatch):
    solve, calls = EmbeddedSolver.solve, []

    def once_out_of_time(solver, pd, qd):
        calls.append(1)
        monkeypatch.setitem(solver.settings, "time_limit", 1e-9 if len(calls) == 3 else 60)
        return solve(solver, pd, qd)

    monkeypatch.setattr(EmbeddedSolver, "solve", once_out_of_time)
    build()
    assert pq.read_table("clarabel128-train-0")["termination"][2].as_py() == "MaxTime"
    systems_table(
        systems=[ODD_NAME], indexes=["index"], csv="t.csv", markdown="t.md", latex="t.tex"
    )
    (row,) = csv.DictReader(Path("t.csv").read_text().splitlines())
    assert (row["solved"], row["clarabel128_failed"], row["paper_branches"]) == ("100", "1", "20")

    assert row["system"] == "'" + ODD_NAME
    assert r"=R\&D\_50% \$(touch x) {a}\|\<b\>" in Path("t.md").read_text()
    assert r"=R\&D\_50\% \$(touch x) \{a\}\textbar{}\textless{}b" in Path("t.tex").read_text()


def test_a_bound_above_the_optimum_never_reaches_a_table():
    index = build()
    truth = GroundTruth("index")
    instance = np.flatnonzero(index["kept"])[:1]
    optimum = truth.columns["truth_objective"][instance]
    bounds = {
        "instance": instance,
        "low": optimum * 0.99,
        "high": optimum * (1 + 1e-9),
        "ray": [np.inf],
    }
    write_dataset("bounds", pa.table(bounds), "bounds", {})
    assert truth.gaps("bounds", "low") == pytest.approx([1])
    for column in ("high", "ray"):
        with pytest.raises(dualproxy.DualproxyError, match="above the ground truth"):
            truth.gaps("bounds", column)


def test_the_geometric_mean_counts_a_gap_of_zero_as_the_floor():
    figures = summary(np.array([0, 1.0]))
    assert (figures["mean"], figures["min"]) == pytest.approx((GAP_FLOOR**0.5, 0))


def test_a_case_from_a_url_must_match_its_hash():
    content = Path(CASE).read_bytes()
    source = {"source": Path(CASE).as_uri(), "is_url": True, "case": "copy.m"}
    with pytest.raises(dualproxy.InputError, match="its SHA-256 is"):
        copy_case(**source, sha256="0" * 64)
    assert not Path("copy.m").exists()
    copy_case(**source, sha256=hashlib.sha256(content).hexdigest())
    assert Path("copy.m").read_bytes() == content


def test_a_second_run_in_the_same_folder_is_refused():
    claim_run("run")
    with pytest.raises(dualproxy.InputError, match="another run"):
        claim_run("run")


def test_a_users_own_case_joins_by_one_entry_under_any_name(tmp_path, data):
    (tmp_path / "my grid's.m").write_bytes((data / "oddities.m").read_bytes())
    config = TINY | {"systems": {ODD_NAME: "my grid's.m"}, "methods": ["bank"], "cones": "pair"}
    snakemake(tmp_path, config, "gap_table", "figures", "--cores", "1")
    (row,) = table(tmp_path, "gaps")
    assert (row["system"], row["instances"], row["paper_mean"]) == ("'" + ODD_NAME, "100", "")
    assert 0 <= float(row["min"]) <= float(row["max"]) < 1
    assert not list(tmp_path.rglob("x"))
    assert parse_config(config).systems[ODD_NAME].folder.startswith("_R_D_50_touch_x_a_b_-")
