"""What the runner gives every command: checked outputs, and no more workers than are of use."""

import inspect
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

import dualproxy
from dualproxy import machine
from dualproxy.running import cores, processes, runner

LOADS = "instance,bus,pd,qd\na,3,60,19\nb,3,70,19\nc,3,900,19\n"
CALLS = {
    "solve": lambda loads, **options: dualproxy.solve("ieee14", loads, **options),
    "dispatch": lambda loads, **options: dualproxy.dispatch("ieee14", loads, **options),
    "explain": lambda loads, **options: dualproxy.explain("ieee14", loads, **options),
    "certify": lambda loads, **options: dualproxy.certify("ieee14", loads=loads, **options),
    "fit": lambda loads, **options: dualproxy.fit("ieee14", loads, **options),
}


@pytest.fixture(autouse=True)
def loads(cli):
    Path("loads.csv").write_text(LOADS)


@pytest.fixture
def many_cores(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 64)


@pytest.mark.parametrize("command", [*CALLS, "bound", "verify"])
@pytest.mark.parametrize("output", ["loads.csv", "link.csv", "new/../loads.csv"])
def test_no_function_overwrites_its_input(command, output, bank14):
    os.link("loads.csv", "link.csv")
    call = CALLS.get(command) or {
        "bound": lambda loads, **options: dualproxy.bound(bank14, loads, **options),
        "verify": lambda loads, **options: dualproxy.verify("ieee14", "c", loads, **options),
    }.get(command)
    with pytest.raises(dualproxy.InputError, match="would be overwritten"):
        call("loads.csv", output=output)
    assert Path("loads.csv").read_text() == LOADS


def test_two_outputs_cannot_be_one_file():
    with pytest.raises(dualproxy.InputError, match="another output"):
        dualproxy.solve("ieee14", output="both.parquet", certificates=Path("both.parquet"))


def test_a_program_that_gives_an_odd_name_is_warned_and_goes_on():
    with pytest.warns(dualproxy.InputWarning, match=r"must end in \.parquet"):
        dualproxy.solve("ieee14", certificates="proof")
    assert dualproxy.verify("ieee14", "proof").valid.all()


@pytest.mark.usefixtures("many_cores")
@pytest.mark.parametrize("command", ["solve", "dispatch", "explain", "certify"])
@pytest.mark.parametrize(("jobs", "threads"), [(1, 1), (2, 2), (None, 3)])
def test_there_are_no_more_workers_than_jobs_or_instances(cli, monkeypatch, command, jobs, threads):
    seen = []

    def recording(label, study, pace, work):
        seen.append((pace.threads, {pool["num_threads"] for pool in threadpool_info()}))
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "piece_by_piece", recording)
    flag = ["--loads"] if command == "certify" else []
    cli(command, "ieee14", *flag, "loads.csv", *(["--jobs", jobs] if jobs else []))
    assert seen == [(threads, {1})]


@pytest.mark.parametrize("command", CALLS)
@pytest.mark.parametrize("jobs", [0, -1, 1.5])
def test_jobs_must_be_a_count(command, jobs):
    with pytest.raises(dualproxy.InputError, match="jobs must be a whole number"):
        CALLS[command]("loads.csv", jobs=jobs)


@pytest.mark.parametrize(
    ("line", "files", "expected"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "50000"}, 1),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, 64),
    ],
)
def test_a_quota_of_cpu_time_counts_as_cores(line, files, expected, tmp_path, monkeypatch):
    for name, text in {"own": line, "cpu,cpuacct/cpu.cfs_period_us": "100000", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.usable_cores() == expected


@pytest.mark.parametrize(("free", "workers"), [(1e8, 0), (1e9, 3), (1e12, 8)])
def test_processes_are_as_many_as_memory_allows(free, workers, monkeypatch):
    monkeypatch.setattr(processes, "free_memory", lambda: free)
    assert processes.Processes(dualproxy.read_case("ieee14"), 8).workers == workers


@pytest.mark.slow
@pytest.mark.usefixtures("many_cores")
def test_ipopt_in_other_processes_finds_the_same(monkeypatch):
    here = dualproxy.dispatch("ieee14", "loads.csv", jobs=1)
    monkeypatch.setattr(processes, "_START_SECONDS", 0)
    there = dualproxy.dispatch("ieee14", "loads.csv", jobs=2)
    assert there.status.tolist() == ["optimal", "optimal", "failed"]
    np.testing.assert_allclose(there.cost, here.cost, rtol=1e-7)


WITH_PROCESSES = """
import sys
from dualproxy.cli import main
from dualproxy.running import cores, processes
processes._START_SECONDS, cores.usable_cores = 0, lambda: 2
sys.exit(main())
"""


@pytest.mark.slow
def test_ctrl_c_while_the_workers_start_is_quiet():
    command = [sys.executable, "-c", WITH_PROCESSES, "dispatch", "ieee14", "loads.csv"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as run:
        family = psutil.Process(run.pid)
        while not any("popen_loky" in " ".join(child.cmdline()) for child in family.children()):
            assert run.poll() is None
            time.sleep(0.01)
        time.sleep(0.1)  # until Python has its handler, but is still importing
        os.killpg(run.pid, signal.SIGINT)
        assert run.stderr.read() == ""
    assert run.returncode == 128 + signal.SIGINT


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["-o", "out.csv"]])
def test_a_closed_pipe_is_met_with_silence(options):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "dualproxy", "dispatch", "ieee14", *options]
    run = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert (run.stderr, run.returncode) == ("", 0 if options else 128 + signal.SIGPIPE)
    assert Path("out.csv").exists() == bool(options)


def test_a_run_on_one_core_starts_no_thread(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda thread: pytest.fail(thread.name))
    assert dualproxy.certify("ieee14", loads="loads.csv", jobs=1).status[0] == "feasible"


@pytest.mark.parametrize("command", [*CALLS, "bound", "verify"])
def test_help_shows_no_private_path(command):
    assert "dualproxy." not in str(inspect.signature(getattr(dualproxy, command)))


def test_a_result_in_place_of_certificates_says_how_to_get_them():
    with pytest.raises(dualproxy.InputError, match="must be a file, not a Solves"):
        dualproxy.verify("ieee14", dualproxy.solve("ieee14"))


def test_a_proxy_bounds_a_pair_of_arrays(bank14):
    network, bank = dualproxy.read_case("ieee14"), dualproxy.load_proxy(bank14)
    assert bank.bound((network.pd, network.qd)) == dualproxy.bound(bank).bound
    with pytest.raises(dualproxy.InputError):
        bank.bound((network.pd[:3], network.qd[:3]))
