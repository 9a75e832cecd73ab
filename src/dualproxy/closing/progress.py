"""What `close_gap` reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dualproxy.closing.proof import ChainProof
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches


@dataclass(frozen=True)
class Progress:
    """What is known of an instance so far. Later work does not change it.

    Attributes:
        bound: the proven bound on its cost, in $/h; +inf if it is infeasible.
        step: what gave the bound: `sdp-tight`, `tightening` or `branching`. It is empty while the
            bound is the one that was given.
        best_cost: that of `best_point`, in $/h, or None.
        best_point: the cheapest feasible dispatch that was found, or None. It can cost more than
            the caller's.
        cases: what `proof` is made from.
    """

    bound: float
    step: str = ""
    best_cost: float | None = None
    best_point: Dispatches | None = field(default=None, repr=False)
    cases: ChainProof | None = field(default=None, repr=False)

    def proof(self) -> tuple[str, Mapping[str, Floats]] | None:
        """The relaxation's name and the certificate's vectors. None while `step` is empty."""
        return self.cases.certificate() if self.cases else None
