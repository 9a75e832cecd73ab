"""What a solve takes. It is judged by sizes and never by a clock, so that results repeat."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from dualproxy.relaxations.sdp.blocks import Blocks
from dualproxy.relaxations.sdp.cones import block_cone
from dualproxy.relaxations.sdp.program import Cone

TYPICAL_ITERATIONS = 50
# Fitted to Clarabel on PGLib's grids. Entries are those of a Newton system, and of its factor.
_SECONDS_A_BLOCK, _SECONDS_A_FACTOR_ENTRY = 4e-5, 1.2e-7
_BYTES_A_BLOCK, _BYTES_AN_ENTRY, _BYTES_A_FACTOR_ENTRY = 2.5e4, 100, 20
# The factor of whole cliques has about this many entries for each of the system's.
_LEAST_FILL = 1.3


class Effort(NamedTuple):
    iteration_seconds: float  # on one core of about 2 GHz
    memory: float  # bytes

    @property
    def seconds(self) -> float:
        return TYPICAL_ITERATIONS * self.iteration_seconds

    def is_within(self, most: "Effort") -> bool:
        return self.iteration_seconds <= most.iteration_seconds and self.memory <= most.memory

    @classmethod
    def of_cones(cls, cones: Iterable[Cone], factor_entries: int | None = None) -> "Effort":
        """Without the size of the factor, which only the solver knows, it may be too low."""
        counts = Counter(cone for cone in cones if cone.kind == "semidefinite")
        # A block's rows are dense among themselves, and in about half as many variables.
        entries = sum(count * cone.height**2 for cone, count in counts.items())
        blocks, filled = counts.total(), factor_entries or _LEAST_FILL * entries
        return cls(
            _SECONDS_A_BLOCK * blocks + _SECONDS_A_FACTOR_ENTRY * filled,
            _BYTES_A_BLOCK * blocks + _BYTES_AN_ENTRY * entries + _BYTES_A_FACTOR_ENTRY * filled,
        )

    @classmethod
    def of(cls, blocks: Blocks) -> "Effort":
        return cls.of_cones(map(block_cone, blocks.sizes.tolist()))
