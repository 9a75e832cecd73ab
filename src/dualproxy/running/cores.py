"""`--jobs`, for our own workers and for the libraries' threads."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
import pyarrow as pa
from threadpoolctl import ThreadpoolController

from dualproxy.errors import InputError
from dualproxy.machine import usable_cores


def cores_for(jobs: int | None) -> int:
    """At most `jobs` of those that this process may use."""
    if jobs is not None and not (isinstance(jobs, int | np.integer) and jobs >= 1):
        raise InputError(f"jobs must be a whole number, at least 1, not {jobs!r}")
    return int(min(usable_cores(), jobs or sys.maxsize))


@contextmanager
def libraries_within(cores: int) -> Iterator[None]:
    """Linear algebra gets one thread: our workers fill the cores, and its last digits would
    otherwise depend on their number."""
    readers = pa.cpu_count()
    pa.set_cpu_count(min(readers, cores))
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1):
            yield
    finally:
        pa.set_cpu_count(readers)


@lru_cache(maxsize=1)
def _thread_pools(_modules: int) -> ThreadpoolController:
    """The search for them takes milliseconds, and only an import can bring a new one."""
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which Clarabel calls)

    return ThreadpoolController()
