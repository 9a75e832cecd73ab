"""The one clock of all deadlines and durations. Every process of a run reads the same time."""

import math
import time


def now() -> float:
    """In seconds, from an arbitrary start."""
    return time.monotonic()


def deadline_in(seconds: float | None) -> float:
    """When that many seconds will have passed. None is no limit."""
    return math.inf if seconds is None else now() + seconds


def left_until(deadline: float) -> float:
    """In seconds, and 0 once it has passed."""
    return max(deadline - now(), 0.0)
