"""How much estimated work and memory each SDP relaxation may spend on a grid."""

from typing import NamedTuple

_WHOLE_CLIQUES = 50


class Budget(NamedTuple):
    """Seconds are those of `Effort`, and never a clock's, so that results repeat."""

    whole_cliques: float  # the most seconds for which a solve takes them
    rounds: float  # seconds for all rounds with small blocks together
    memory: float  # bytes for one of those rounds


def budget_for(buses: int, limits_injections: bool) -> Budget:
    if limits_injections:
        return Budget(_WHOLE_CLIQUES, max(600, 0.075 * buses), max(3e9, 3e5 * buses))
    return Budget(_WHOLE_CLIQUES, max(75, 0.03 * buses), max(2e9, 1.7e5 * buses))
