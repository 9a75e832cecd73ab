"""How many cores this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """Those that it may run on, or fewer if a container or a scheduler rations their time."""
    has_affinity = hasattr(os, "sched_getaffinity")
    return min([len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1, *_quotas()])


def control_groups(controller: str) -> Iterator[tuple[int, Path]]:
    """The folder of this process's control group and of each above it, with cgroups' version."""
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else []:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            for folder in (own, *own.parents):
                yield 1 if controllers else 2, _GROUPS / controllers / folder


def _quotas() -> Iterator[int]:
    files = {1: ("cpu.cfs_quota_us", "cpu.cfs_period_us"), 2: ("cpu.max",)}
    for version, group in control_groups("cpu"):
        # A group may be hidden from a container. One without a quota has `max` or -1.
        with suppress(OSError, ValueError):
            words = " ".join((group / name).read_text() for name in files[version]).split()
            quota, period = map(int, words)
            if quota > 0:
                yield math.ceil(quota / period)
