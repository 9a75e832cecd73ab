import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dualproxy
from dualproxy.files import journal as journals
from dualproxy.files.journal import journal_for
from dualproxy.grid.loads import Loads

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
def test_a_second_run_leaves_the_journal_of_a_running_one_alone(tmp_path):
    with journal_for(tmp_path / "out.csv", {}, ()) as first:
        first.kept("step", INPUTS[0], lambda: 1)
        with journal_for(tmp_path / "out.csv", {}, ()) as second:
            assert second.kept("step", INPUTS[0], lambda: 2) == 2
        assert (tmp_path / ".out.csv.journal").exists()


# Waits for ever at its last instance, so that the kill always finds it unfinished.
STALLING = """
import sys, time
from dualproxy.certifying import pieces
from dualproxy.cli import main
from dualproxy.files import journal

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

    fresh, kept = [], journals.Journal.kept

    def counting(journal, step, inputs, work):
        return kept(journal, step, inputs, lambda: (fresh.append(step), work())[1])

    monkeypatch.setattr(journals.Journal, "kept", counting)
    code, out, _ = cli(*arguments)
    assert (code, fresh.count(arguments[0])) == (0, 1)
    assert "Going on from" in out
    table = pd.read_csv("out.csv")
    assert table["instance"].tolist() == ["a", "b", "c", "last"]
    assert np.all(np.diff(table["bound" if "bound" in table else "cost"]) > 50)
    if "proof.parquet" in arguments:
        assert dualproxy.verify("ieee14", "proof.parquet", "loads.csv").valid.all()
    assert not [path for path in Path().iterdir() if path.name.startswith(".")]


@pytest.mark.slow
def test_ipopt_in_other_processes_finds_the_same(monkeypatch):
    from dualproxy.certifying import dispatcher
    from dualproxy.commands import dispatch

    network = dualproxy.read_case("ieee14")
    loads = network.pd * np.array([[1.0], [0.9], [5.0]]), network.qd * np.ones((3, 1))
    here = dualproxy.dispatch(network, loads)
    monkeypatch.setattr(dispatcher, "_START_SECONDS", 0)
    monkeypatch.setattr(dispatch, "usable_cores", lambda: 2)
    there = dualproxy.dispatch(network, loads)
    assert there.status.tolist() == ["optimal", "optimal", "failed"]
    np.testing.assert_allclose(there.cost, here.cost, rtol=1e-7)
