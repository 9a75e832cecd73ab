import numpy as np
import pyarrow as pa
import pytest

import dualproxy
from dualproxy.files.stored.parquet import write_dataset
from dualproxy.stages.ac_gap_table import ac_gap_table
from workflows import TINY, planned_rules, snakemake, table

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("ac")]
CONFIG = TINY | {
    "methods": ["bank", "sdp-bank"],
    "loads": {"instances": 600, "upper": 1.0, "outages": "n-1"},
    "bank": {"solves": 48},
    "sdp_bank": {"relaxation": "sdp", "solves": 48, "shard_size": 24},
    "ac": {"instances": 20, "shard_size": 12},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ac")
    snakemake(folder, CONFIG, "all", "--cores", "2")
    return folder


def test_a_run_with_outages_gives_every_gap_to_the_ac_cost(folder):
    run, rows = folder / "results/tiny", table(folder, "ac_gaps")
    assert [row["method"] for row in rows] == ["SOC optimum", "bank", "sdp-bank"]
    assert all(int(row["instances"]) + int(row["ac_failed"]) == 20 for row in rows)
    optimum, bank, sdp_bank = (float(row["mean"]) for row in rows)
    assert 0 < sdp_bank < optimum <= bank
    assert [row["method"] for row in table(folder, "gaps")] == ["bank"]
    assert len(list(run.glob("sdp/ieee14/part-*"))) == 2
    assert (run / "figures/ac_gap_by_load.png").exists()

    proxy = dualproxy.load_proxy(run / "proxies/ieee14/sdp-bank.safetensors")
    assert proxy.provenance["solves"] == 48
    # The dataset's dispatches are feasible only with the outages that it stores too.
    result = dualproxy.certify("ieee14", run / "datasets/ieee14/ipopt/test-0.parquet", proxy=proxy)
    assert "feasible" in result.status
    assert "violated" not in result.status


def test_the_run_also_times_quick_dispatches(folder):
    (row,), (*_, of_sdp_bank) = table(folder, "dispatch"), table(folder, "ac_gaps")
    assert (row["instances"], row["failed"]) == (of_sdp_bank["instances"], "0")
    assert float(row["needed_ipopt"]) < 25
    assert -1e-4 < float(row["above_ipopt"]) < 0.05
    assert (
        float(of_sdp_bank["max"]) - 1e-4 <= float(row["max_gap"]) < float(of_sdp_bank["max"]) + 0.1
    )
    assert float(row["speed_up"]) == pytest.approx(float(row["ipopt_ms"]) / float(row["quick_ms"]))
    assert dualproxy.load_proxy(folder / "results/tiny/proxies/ieee14/sdp-bank.safetensors").starts


def test_a_bound_above_a_checked_cost_stops_the_run(folder, tmp_path):
    datasets = folder / "results/tiny/datasets/ieee14"
    too_high = pa.table({"instance": np.arange(0, 600, 20), "wrong": np.full(30, 1e4)})
    write_dataset(tmp_path / "bounds", too_high, "bounds", {"methods": {"wrong": {}}})
    files = {name: str(tmp_path / name) for name in ("figure", "csv", "markdown", "latex")}
    with pytest.raises(dualproxy.DualproxyError, match="above the cost of a feasible AC"):
        ac_gap_table(
            systems=["ieee14"],
            indexes=[str(datasets / "index.parquet")],
            dispatches=[str(datasets / "ipopt/test-0.parquet")],
            shard_counts=[1],
            bounds=[str(tmp_path / "bounds")],
            **files,
        )
    assert [path.name for path in tmp_path.iterdir()] == ["bounds"]


def test_the_sdp_bank_can_be_the_only_method(tmp_path):
    rules = planned_rules(tmp_path, TINY | {"methods": ["sdp-bank"]}, "all")
    assert "ac_gap_table" in rules
    assert not rules & {"gap_table", "evaluate_proxies", "time_system"}
