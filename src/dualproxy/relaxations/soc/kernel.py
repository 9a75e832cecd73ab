"""The completion as one compiled pass: the CPU's fast path, and the source of proven bounds."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy import _native
from dualproxy.grid.arrays import Floats
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.soc.kernel_tables import kernel_tables
from dualproxy.relaxations.soc.model import SocModel
from dualproxy.relaxations.soc.variables import Variant


def proven_bounds(
    relaxation: SocModel, variant: Variant, duals: NDArray[Any], loads: Loads, threads: int = 1
) -> Floats:
    """For each dual and load, a number that is provably at most the optimum, in $/h."""
    kernel = _kernel(relaxation)
    return kernel.certify(variant, np.ascontiguousarray(duals), load_arrays(loads), threads)


def values_and_gradients(
    relaxation: SocModel, variant: Variant, duals: NDArray[Any], loads: Loads, threads: int = 1
) -> tuple[Floats, NDArray[Any]]:
    """The dual objective, with no margin, and its gradient in the duals' own precision."""
    kernel = _kernel(relaxation)
    return kernel.differentiate(variant, np.ascontiguousarray(duals), load_arrays(loads), threads)


def load_arrays(loads: Loads) -> tuple[Floats, Floats]:
    return np.ascontiguousarray(loads.pd, np.float64), np.ascontiguousarray(loads.qd, np.float64)


@lru_cache(maxsize=8)
def _kernel(relaxation: SocModel) -> _native.FusedCompletion:
    return _native.FusedCompletion(kernel_tables(relaxation))
