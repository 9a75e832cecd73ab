"""How much estimated work and memory each SDP relaxation may spend on a grid."""

from typing import NamedTuple


class Budget(NamedTuple):
    """Seconds are those of `Effort`, and never a clock's, so that results repeat."""

    whole_cliques: float  # the most seconds for which a solve takes them
    rounds: float  # seconds for all rounds with small blocks together
    memory: float  # bytes for one of those rounds


def budget_for(buses: int, limits_injections: bool) -> Budget:
    seconds = max(600, 0.075 * buses) if limits_injections else max(75, 0.03 * buses)
    return Budget(whole_cliques=50, rounds=seconds, memory=max(2e9, 2e5 * buses))
