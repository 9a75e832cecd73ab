"""Ipopt on all cores. Its linear solver has one lock in a process, so threads gain nothing."""

import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from dualproxy import clock
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.errors import SolverError
from dualproxy.grid.network import Network

Found = TypeVar("Found")
Arguments = ParamSpec("Arguments")

# A process takes about this long to start, so a shorter run stays in this one.
_START_SECONDS = 2.0
# On a grid this large, a single solve is worth it.
_LARGE_BUSES = 1000

_of_this_worker: LocalSolver


class Dispatcher:
    """A local solver that up to `threads` threads can use at once.

    Args:
        network: the intact grid.
        threads: how many share it.
        time_limit: seconds for each instance; None for no limit.
    """

    def __init__(self, network: Network, threads: int, time_limit: float | None = None) -> None:
        self._own, self._threads = LocalSolver(network, time_limit), threads
        self._settings = network, time_limit, os.getpid()
        self._turn = threading.Lock()
        self._seconds = _START_SECONDS if network.buses >= _LARGE_BUSES else 0.0
        self._pool: Any = None

    @property
    def uses_processes(self) -> bool:
        return self._threads > 1 and self._seconds >= _START_SECONDS

    def run(
        self,
        method: Callable[Concatenate[LocalSolver, Arguments], Found],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Found:
        """A method of `LocalSolver`."""
        with self._turn:
            if not self.uses_processes:
                began = clock.now()
                found = method(self._own, *arguments, **options)
                self._seconds += clock.now() - began
                return found
            # Unlike the standard library's, these processes do not run the user's script again.
            from loky import BrokenProcessPool, ProcessPoolExecutor

            self._pool = self._pool or ProcessPoolExecutor(
                self._threads, initializer=_start_worker, initargs=self._settings
            )
        try:
            return self._pool.submit(_in_worker, method, *arguments, **options).result()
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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)


def _start_worker(network: Network, time_limit: float | None, parent: int) -> None:
    global _of_this_worker
    _of_this_worker = LocalSolver(network, time_limit)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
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
