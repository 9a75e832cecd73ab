import os
import pickle
import resource
import signal
import subprocess
import sys
from pathlib import Path
from threading import Thread

import numpy as np
import pandas as pd
import pytest

import dualproxy
from dualproxy import installed
from dualproxy.certifying.max_gap import Closer
from dualproxy.grid.loads import Loads
from dualproxy.running import journal as journals
from dualproxy.running.journal import journal_for

INPUTS = [[np.array([float(number)])] for number in range(3)]


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(journals, "_PATIENCE_SECONDS", 0)


def stopped_run(output, work, job=None, records=()):
    """What `work` gives for each input, in a run that never finishes."""
    done = []

    def run():
        with journal_for(output, job or {}, records) as journal:
            done.extend(journal.kept("step", inputs, work) for inputs in INPUTS)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run()
    return done


@pytest.mark.usefixtures("eager")
def test_a_journal_keeps_only_sound_work_of_the_same_job(tmp_path):
    output, path = tmp_path / "out.csv", tmp_path / ".out.csv.journal"
    assert stopped_run(output, lambda: 1) == [1, 1, 1]
    path.write_bytes(path.read_bytes()[:-2])
    assert stopped_run(output, lambda: 2) == [1, 1, 2]
    assert stopped_run(output, lambda: 3) == [1, 1, 2]
    assert stopped_run(output, lambda: 4, job={"tolerance": 1}) == [4, 4, 4]
    path.write_bytes(path.read_bytes().replace(pickle.dumps(2), pickle.dumps(7)))
    assert stopped_run(output, lambda: 5) == [1, 1, 5]
    with journal_for(output, {}, ()):
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("eager")
def test_a_journal_builds_nothing_but_its_own_records(tmp_path):
    stopped_run(tmp_path / "out.csv", lambda: Loads.single(np.ones(1), np.ones(1)))
    assert stopped_run(tmp_path / "out.csv", list, records=[Loads])[0].pd == [[1]]
    assert stopped_run(tmp_path / "out.csv", list) == [[], [], []]


@pytest.mark.usefixtures("eager")
def test_work_that_ends_while_another_thread_writes_is_kept(tmp_path, monkeypatch):
    output, guarded, latecomers = tmp_path / "out.csv", journals.only_progress_at_stake, []

    def joined_by_another_thread(path):
        if not latecomers:
            latecomers.append(Thread(target=journal.kept, args=("step", INPUTS[1], lambda: 1)))
            latecomers[0].start()
            latecomers[0].join(0.2)
        return guarded(path)

    with journal_for(output, {}, ()) as journal:
        monkeypatch.setattr(journals, "only_progress_at_stake", joined_by_another_thread)
        journal.kept("step", INPUTS[0], lambda: 1)
        latecomers[0].join()
        journal.outlive_the_run()
    assert stopped_run(output, lambda: 2) == [1, 1, 2]


@pytest.mark.usefixtures("eager")
def test_a_second_run_leaves_the_journal_of_a_running_one_alone(tmp_path):
    with journal_for(tmp_path / "out.csv", {}, ()) as first:
        first.kept("step", INPUTS[0], lambda: 1)
        with journal_for(tmp_path / "out.csv", {}, ()) as second:
            assert second.kept("step", INPUTS[0], lambda: 2) == 2
        assert (tmp_path / ".out.csv.journal").exists()


@pytest.mark.usefixtures("eager")
def test_the_work_of_other_code_is_done_again(tmp_path, monkeypatch):
    stopped_run(tmp_path / "out.csv", lambda: 1)
    monkeypatch.setattr(journals, "package_digest", lambda: "of the next commit")
    assert stopped_run(tmp_path / "out.csv", lambda: 2) == [2, 2, 2]


def test_the_digest_follows_every_edit_of_the_package(tmp_path, monkeypatch):
    monkeypatch.setattr(installed, "__file__", str(tmp_path / "installed.py"))
    (tmp_path / "deep").mkdir()
    digests = set()
    for name, text in (("deep/a.py", "1"), ("deep/a.py", "2"), ("_native.abi3.so", "3")):
        (tmp_path / name).write_text(text)
        digests.add(installed.package_digest.__wrapped__())
    assert len(digests) == 3


@pytest.mark.usefixtures("eager")
def test_a_cache_that_cannot_be_entered_costs_a_warning(tmp_path, monkeypatch):
    (tmp_path / "cache").symlink_to("cache")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with pytest.warns(UserWarning, match="would not survive a stop") as caught:
        assert stopped_run(None, lambda: 1) == [1, 1, 1]
    assert len(caught) == 1


@pytest.mark.usefixtures("eager")
def test_a_full_disk_costs_only_the_journal(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.warns(UserWarning, match="File too large"):  # noqa: PT031
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
            with journal_for(tmp_path / "out.csv", {}, ()) as journal:
                done = [journal.kept("step", inputs, lambda: bytes(2000)) for inputs in INPUTS]
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done == [bytes(2000)] * 3
    assert not list(tmp_path.iterdir())


def fresh_work(monkeypatch):
    """A list that gets the name of each step that is done, and not read from a journal."""
    fresh, kept = [], journals.Journal.kept

    def counting(journal, step, inputs, work, **options):
        return kept(journal, step, inputs, lambda: (fresh.append(step), work())[1], **options)

    monkeypatch.setattr(journals.Journal, "kept", counting)
    return fresh


@pytest.mark.slow
@pytest.mark.usefixtures("eager")
def test_gaps_that_were_closed_before_ctrl_c_stay_closed(tmp_path, monkeypatch, bank14):
    network, closings = dualproxy.read_case("ieee14"), []
    loads = network.pd * np.linspace(0.9, 1, 16)[:, None], np.tile(network.qd, (16, 1))
    options = {"proxy": bank14, "max_gap": 0.05, "jobs": 1, "output": tmp_path / "out.csv"}
    last_progress = Closer._last_progress

    def interrupted_at_the_fourth(*arguments):
        closings.append(1)
        if len(closings) == 4:
            signal.raise_signal(signal.SIGINT)
        return last_progress(*arguments)

    monkeypatch.setattr(Closer, "_last_progress", interrupted_at_the_fourth)
    first = dualproxy.certify(network, None, loads, **options)
    assert first.gap[:3].max() <= 0.05 < first.gap[4:].min()
    fresh = fresh_work(monkeypatch)
    second = dualproxy.certify(network, None, loads, **options)
    assert (second.gap <= 0.05).all()
    assert (len(closings), fresh.count("dispatches")) == (4 + 13, 0)
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]


# Waits for ever at its last instance, so that the kill always finds it unfinished.
STALLING = """
import sys, time
from dualproxy.running import pieces
from dualproxy.cli import main
from dualproxy.running import journal

journal._PATIENCE_SECONDS = 0
in_order = pieces.in_order

def stalling(work, items, *options):
    def held(piece):
        if piece.instances.instance[0] == "last":
            time.sleep(600)
        return work(piece)
    for done, result in enumerate(in_order(held, items, *options), 1):
        print(done, flush=True)
        yield result

pieces.in_order = stalling
main(sys.argv[1:])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "certify ieee14 --loads loads.csv --certificates proof.parquet --save-dispatch points.csv",
        "solve ieee14 loads.csv --certificates proof.parquet",
        "dispatch ieee14 loads.csv",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_killed_run_goes_on_from_where_it_was(cli, monkeypatch, command):
    rows = [f"{name},3,{pd},19\n" for name, pd in (("a", 60), ("b", 70), ("c", 80), ("last", 90))]
    Path("loads.csv").write_text("instance,bus,pd,qd\n" + "".join(rows))
    arguments = [*command.split(), "-o", "out.csv"]
    with subprocess.Popen(
        [sys.executable, "-c", STALLING, *arguments], stdout=subprocess.PIPE, text=True
    ) as killed:
        assert "3\n" in killed.stdout
        os.kill(killed.pid, signal.SIGKILL)
    assert not Path("out.csv").exists()

    fresh = fresh_work(monkeypatch)
    code, out, _ = cli(*arguments)
    assert (code, fresh.count(arguments[0])) == (0, 1)
    assert "Going on from" in out
    table = pd.read_csv("out.csv")
    assert table["instance"].tolist() == ["a", "b", "c", "last"]
    assert np.all(np.diff(table["bound" if "bound" in table else "cost"]) > 50)
    if "proof.parquet" in arguments:
        assert dualproxy.verify("ieee14", "proof.parquet", "loads.csv").valid.all()
    assert not [path for path in Path().iterdir() if path.name.startswith(".")]
