"""The full dual behind a proven bound."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.grid.arrays import Floats
from dualproxy.relaxations.soc.completion import Completion
from dualproxy.relaxations.soc.model import SocModel
from dualproxy.relaxations.soc.variables import Dual, Variant

_completion = lru_cache(maxsize=4)(Completion)


def full_dual(relaxation: SocModel, variant: Variant, dual: NDArray[Any]) -> Dual[Floats]:
    """The completion of a dual or a batch, in float64. An overflow has no bound anyway."""
    with np.errstate(over="ignore", invalid="ignore"):
        return _completion(relaxation, variant).complete(np.asarray(dual, np.float64))
