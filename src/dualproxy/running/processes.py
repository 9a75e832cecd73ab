"""Ipopt on all cores. Its linear solver has one lock in a process, so threads gain nothing."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from dualproxy import clock
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.errors import SolverError
from dualproxy.grid.network import Network
from dualproxy.running.interrupts import interrupts_held
from dualproxy.solvers.memory import free_memory

Found = TypeVar("Found")
Arguments = ParamSpec("Arguments")

# A process takes about this long to start, so a shorter run stays in this one.
_START_SECONDS = 2.0
# On a grid this large, a single solve is worth it.
_LARGE_BUSES = 1000
# What a process needs, with room to spare.
_BYTES, _BYTES_A_BUS = 3e8, 1e5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_of_this_worker: LocalSolver


class Processes:
    """A local solver that threads can use at once.

    Args:
        network: the intact grid.
        workers: the most solves at a time. There are fewer if memory is short.
        time_limit: seconds for each instance; None for no limit.
        is_beside_other_work: even a single worker is then a process, to leave this one free.
    """

    def __init__(
        self,
        network: Network,
        workers: int,
        time_limit: float | None = None,
        is_beside_other_work: bool = False,
    ) -> None:
        self._own, self._settings = LocalSolver(network, time_limit), (network, time_limit)
        self.workers = 0
        if workers > 1 or is_beside_other_work:
            fitting = int(free_memory() // (_BYTES + _BYTES_A_BUS * network.buses))
            self.workers = min(workers, fitting)
        self._turn = threading.Lock()
        self._seconds = _START_SECONDS if network.buses >= _LARGE_BUSES else 0.0
        self._pool: Any = None

    @property
    def are_in_use(self) -> bool:
        return self.workers > 0 and self._seconds >= _START_SECONDS

    def run(
        self,
        method: Callable[Concatenate[LocalSolver, Arguments], Found],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Found:
        """A method of `LocalSolver`."""
        with self._turn:
            if not self.are_in_use:
                began = clock.now()
                found = method(self._own, *arguments, **options)
                self._seconds += clock.now() - began
                return found
            from loky import BrokenProcessPool

            future = self._submitted(method, *arguments, **options)
        try:
            return future.result()
        except BrokenProcessPool:
            raise SolverError(
                "a process of Ipopt's was killed, perhaps for lack of memory"
            ) from None

    def aside(
        self,
        function: Callable[Concatenate[Network, Arguments], Found],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Found:
        """Other work on the network that would hold Python's lock, in the same processes."""
        return self.run(_on_network, function, arguments, options)

    def _submitted(self, *call: Any, **options: Any) -> Future[Any]:
        if self._pool is None:
            from multiprocessing import resource_tracker

            # Unlike the standard library's, these processes do not run the user's script again.
            from loky import ProcessPoolExecutor

            resource_tracker.ensure_running()  # its start would let interrupts through again
            start = {"initializer": _start_worker, "initargs": (*self._settings, os.getpid())}
            self._pool = ProcessPoolExecutor(self.workers, env=_ONE_THREAD, **start)
        # Processes start here. They inherit the hold, and so only this one hears Ctrl-C.
        with interrupts_held():
            return self._pool.submit(_in_worker, *call, **options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            with self._turn:  # a process that is starting would lose its queues, and say so
                self._pool.shutdown(kill_workers=True)


def _start_worker(network: Network, time_limit: float | None, parent: int) -> None:
    global _of_this_worker
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _of_this_worker = LocalSolver(network, time_limit)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _on_network(
    solver: LocalSolver, function: Callable[..., Found], arguments: Any, options: Any
) -> Found:
    return function(solver.network, *arguments, **options)


def _in_worker(method: Callable[..., Found], *arguments: Any, **options: Any) -> Found:
    return method(_of_this_worker, *arguments, **options)
