"""How far a cost can be from the optimum."""

from typing import Any

import numpy as np


def proven_gap(cost: Any, bounds: Any) -> Any:
    """In percent of the cost, and rounded up so that it stays proven."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gap = np.where(cost == bounds, 0.0, 100 * (cost - bounds) / np.abs(cost))
    return np.where(gap > 0, gap * (1 + 2.0**-50), gap)
