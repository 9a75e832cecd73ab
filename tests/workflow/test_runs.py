"""Whole runs of the tiny config. They share one unbroken run to compare with."""

import os
import re
import shutil
import signal
import subprocess
import time

import pytest

from slurm_cluster import one_node_slurm, slurm_is_unavailable
from workflows import (
    ENVIRONMENT,
    ROOT,
    TINY,
    certification_config,
    command,
    datasets,
    dualproxy_run,
    planned_rules,
    snakemake,
    table,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("runs")]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    code, printed, complaints = dualproxy_run(folder, TINY, "all", "--cores", "2")
    assert code == 0, complaints
    (folder / "console").write_text(complaints + printed)
    return folder


def test_a_run_builds_every_table_and_figure(unbroken):
    run = unbroken / "results/tiny"
    assert {path.name for path in (run / "tables").iterdir()} == {
        f"{name}.{ending}"
        for name in ("systems", "violations", "gaps", "timing")
        for ending in ("csv", "md", "tex")
    }
    assert len(list(run.glob("figures/*.png"))) == 3
    assert not list(run.rglob(".*.checkpoint"))
    gaps = {row["method"]: row for row in table(unbroken, "gaps")}
    assert list(gaps) == TINY["methods"]
    assert (gaps["bank"]["uses_solver_output"], gaps["bank"]["solves"]) == ("yes", "10")
    assert gaps["nu-polar"]["paper_mean"] == ""
    for row in gaps.values():
        assert int(row["instances"]) + int(row["infeasible"]) == 100
        assert 0 <= float(row["min"]) < float(row["mean"]) < float(row["max"]) < 100
    timed = [row["method"] for row in table(unbroken, "timing")]
    assert timed == ["clarabel", "clarabel128", *TINY["methods"]]


def test_a_run_shows_one_line_for_each_job_and_then_the_gaps(unbroken):
    progress, ending = (unbroken / "console").read_text().split("\n\n", 1)
    _, *lines = progress.splitlines()  # Snakemake itself names the profile first
    jobs = [re.fullmatch(r"[\d:]+ \[ ?\d+/\d+\] (\w+).* \(\d+ s\)", line)[1] for line in lines]
    assert len(jobs) == 1 + len(list(unbroken.glob("results/tiny/logs/**/*.log")))
    assert jobs[-3:] == ["time_system", "timing_table", "all"]
    assert re.search(r"^\| +\| bank +\| +10 \|", ending, re.MULTILINE)
    assert "The files are in results/tiny/" in ending
    log = unbroken / re.search(r"Snakemake's log: (.*)", ending)[1]
    assert "rule solve_shard:" in log.read_text()


def test_only_what_changed_is_built_again(unbroken):
    _, printed, _ = dualproxy_run(unbroken, TINY, "all")
    assert printed.startswith("Everything is up to date.\n\nGap in percent")
    retrained = planned_rules(unbroken, TINY | {"training": {"steps": 7}}, "all")
    assert "train_dcp" in retrained
    assert not retrained & {"solve_shard", "sample_loads", "climb_start", "fill_bank"}

    gaps = unbroken / "results/tiny/tables/gaps.csv"
    before = gaps.read_text()
    gaps.unlink()
    assert "1 of 1 steps" in snakemake(unbroken, TINY, "gap_table", "--cores", "1")
    assert gaps.read_text() == before


def test_the_report_holds_the_tables_and_figures(unbroken):
    _, _, messages = dualproxy_run(unbroken, TINY, "--report", "report.html")
    assert "Report created" in messages
    report = (unbroken / "report.html").read_text()
    assert all(name in report for name in ("gaps.csv", "gaps.md", "gaps.tex", "gap_by_load.png"))


def kill_when(folder, target, log, words):
    process = subprocess.Popen(
        command(folder, TINY, target, "--cores", "1"),
        cwd=folder,
        env=ENVIRONMENT,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        while not any(
            words in path.read_text() for path in folder.glob(f"results/tiny/logs/{log}")
        ):
            assert process.poll() is None
            time.sleep(0.005)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_a_killed_run_on_one_core_ends_as_an_unbroken_one_on_two(unbroken, tmp_path):
    run = tmp_path / "results/tiny"
    kill_when(tmp_path, "datasets", "solve_shard/ieee14/clarabel128/*.log", "instance")
    assert not list(run.glob("datasets/ieee14/clarabel128/*.parquet"))
    kill_when(tmp_path, "gap_table", "train_dcp/ieee14/*.log", "step 100:")
    assert not (run / "proxies/ieee14/nu-polar.safetensors").exists()

    snakemake(tmp_path, TINY, "gap_table", "--cores", "1")
    assert "resuming from step" in (run / "logs/train_dcp/ieee14/nu-polar.log").read_text()
    assert table(tmp_path, "gaps") == table(unbroken, "gaps")
    assert len(datasets(unbroken)) == 6
    assert datasets(tmp_path) == datasets(unbroken)
    assert not list(run.rglob("*.partial"))


@pytest.mark.skipif(bool(slurm_is_unavailable()), reason=slurm_is_unavailable())
def test_slurm_gives_the_tables_of_a_local_run(unbroken, tmp_path):
    with one_node_slurm(ENVIRONMENT) as environment:
        console = snakemake(
            tmp_path,
            certification_config(tmp_path) | TINY,
            *("gap_table", "violation_table", "certification"),
            *("--profile", ROOT / "workflow/profiles/slurm"),
            *(
                "--slurm-init-seconds-before-status-checks",
                "1",
                "--seconds-between-status-checks",
                "1",
            ),
            *("--logger", "dualproxy"),
            environment=environment,
        )
        listing = [
            shutil.which("squeue"),
            "--states=all",
            "--noheader",
            "--Format=Comment:80,State,tres-per-job",
        ]
        jobs = subprocess.check_output(listing, env=environment, text=True).splitlines()
    assert console.count("finds no such GPU, so the CPU is used") == 1
    assert all("COMPLETED" in job for job in jobs)
    assert sum("solve_shard" in job for job in jobs) == 2
    assert sum("certify_shard" in job for job in jobs) == 2
    certified = (tmp_path / "results/tiny/certification/table.csv").read_text().splitlines()
    assert [row.split(",")[1] for row in certified[1:]] == ["feasible", "violated", "infeasible"]
    assert ["train_dcp" in job for job in jobs if "gpu" in job] == [True]
    for name in ("gaps", "violations"):
        assert table(tmp_path, name) == table(unbroken, name)
