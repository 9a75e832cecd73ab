"""The full dual behind a proven bound."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from dualproxy.grid.network import Floats
from dualproxy.relaxation.model import Relaxation
from dualproxy.relaxation.variables import Dual, Variant

if TYPE_CHECKING:
    from dualproxy.relaxation.completion import Completion

# PyTorch is imported inside these functions, so that a bank bounds loads without it.


def full_dual(relaxation: Relaxation, variant: Variant, point: NDArray[Any]) -> Dual[Floats]:
    """One point's completion, in float64."""
    import torch

    dual = _completion(relaxation, variant).complete(torch.tensor(point, dtype=torch.float64))
    return Dual(*(values.numpy() for values in dual))


@lru_cache(maxsize=4)
def _completion(relaxation: Relaxation, variant: Variant) -> "Completion":
    from dualproxy.relaxation.completion import Completion

    return Completion(relaxation, variant)
