"""What memory is free, and how threads share it."""

import threading

import pytest

import dualproxy
from dualproxy import machine
from dualproxy.solvers import instances, memory
from dualproxy.solvers.instances import InstanceSolver, SolverOptions
from dualproxy.solvers.memory import Reservations, TooLittleMemory, free_memory

VERSIONS = {
    "0::/job/step": ("", "memory.max", "memory.current", "inactive_file", "max"),
    "4:memory:/job/step": (
        *("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
        *("total_inactive_file", 2**63),
    ),
}


@pytest.mark.parametrize("line", VERSIONS)
def test_the_limit_of_a_group_above_counts_and_its_cache_is_free(line, tmp_path, monkeypatch):
    folder, limit, used, cache, unlimited = VERSIONS[line]
    for group, most in (("job", 5000), ("job/step", unlimited)):
        (path := tmp_path / folder / group).mkdir(parents=True)
        (path / limit).write_text(f"{most}\n")
        (path / used).write_text("3000\n")
        (path / "memory.stat").write_text(f"anon 2500\n{cache} 500\n")
    (tmp_path / "own").write_text(f"7:cpu,cpuacct:/other\n{line}\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    assert free_memory() == 2500


def test_a_solve_waits_until_another_gives_its_memory_back(monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 3e9)
    reservations, has_started = Reservations(), threading.Event()

    def second():
        with reservations.of(2e9):
            has_started.set()

    with reservations.of(2e9):
        with reservations.of(1e9):
            (thread := threading.Thread(target=second)).start()
        assert not has_started.wait(0.1)
    assert has_started.wait(60)
    thread.join()
    with pytest.raises(TooLittleMemory, match="about 4 GB of memory, and only 3 GB is free"):
        reservations.of(4e9).__enter__()


@pytest.mark.parametrize(("solves", "threads"), [(0.5, 1), (3.5, 3), (100, 8)])
def test_threads_are_as_many_as_memory_allows(solves, threads, monkeypatch):
    network = dualproxy.read_case("ieee14")
    solver = InstanceSolver.named(network, "sdp", "pair", SolverOptions())
    each = solver._solver_on(network).forecast.memory
    monkeypatch.setattr(instances, "free_memory", lambda: solves * each)
    assert solver.most_threads(8) == threads
    assert InstanceSolver.named(network, "soc", "pair", SolverOptions()).most_threads(8) == 8
