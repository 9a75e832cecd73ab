"""How much memory this process may still take, and turns for solves that do not fit together."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from dualproxy.errors import SolverError
from dualproxy.machine import control_groups

# By the version of cgroups: its limit, its use, and the cache that it can drop.
_GROUP_FILES = {
    2: ("memory.max", "memory.current", "inactive_file"),
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
# Less than this many bytes is taken without asking.
NEGLIGIBLE = 5e7


class TooLittleMemory(SolverError):
    """A solve was not started, since it would not fit."""


def free_memory() -> float:
    """In bytes: the least that the machine, a container, a scheduler and `ulimit -v` leave."""
    left = [psutil.virtual_memory().available, *_left_in_groups()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            left.append(limit - process.memory_info().vms)
    return float(max(0, min(left)))


def require_memory(needed: float, free: float) -> None:
    if needed > free:
        raise TooLittleMemory(
            f"an SDP solve of this grid needs about {needed / 1e9:.2g} GB of memory, and only "
            f"{free / 1e9:.2g} GB is free; give it more, or choose the relaxation soc"
        )


class Reservations:
    """Threads wait for each other here, so that together they stay within what was free."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._held: list[float] = []
        self._free = 0.0  # when nothing was held

    @contextmanager
    def of(self, needed: float) -> Iterator[None]:
        """Holds this many bytes. Raises TooLittleMemory if they are not free even alone."""
        if needed < NEGLIGIBLE:
            yield
            return
        with self._changed:
            self._changed.wait_for(lambda: not self._held or sum(self._held) + needed <= self._free)
            if not self._held:
                self._free = free_memory()
                require_memory(needed, self._free)
            self._held.append(needed)
        try:
            yield
        finally:
            with self._changed:
                self._held.remove(needed)
                self._changed.notify_all()


MEMORY = Reservations()


def _left_in_groups() -> Iterator[int]:
    """What this process's control group leaves, and each group above it."""
    for version, group in control_groups("memory"):
        limit, used, cache = _GROUP_FILES[version]
        # A group may be hidden from a container, or have the limit `max`.
        with suppress(OSError, ValueError):
            counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
            taken = int((group / used).read_text()) - int(counts.get(cache, 0))
            yield int((group / limit).read_text()) - taken
