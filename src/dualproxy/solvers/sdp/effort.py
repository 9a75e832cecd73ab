"""What a solve will take, from the sizes of its cones alone, so that it is the same everywhere."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from dualproxy.relaxations.sdp.blocks import Blocks
from dualproxy.relaxations.sdp.cones import block_cone
from dualproxy.relaxations.sdp.program import Cone

TYPICAL_ITERATIONS = 50
# Fitted to Clarabel on PGLib's grids. An entry is one of the matrix of a Newton system.
_SECONDS_A_BLOCK, _SECONDS_AN_ENTRY = 4e-5, 1.5e-7
_BYTES_A_BLOCK, _BYTES_AN_ENTRY = 1.5e4, 130


class Effort(NamedTuple):
    iteration_seconds: float  # on one core of about 2 GHz
    memory: float  # bytes

    @property
    def seconds(self) -> float:
        return TYPICAL_ITERATIONS * self.iteration_seconds

    @classmethod
    def of_cones(cls, cones: Iterable[Cone]) -> "Effort":
        counts = Counter(cone for cone in cones if cone.kind == "semidefinite")
        # A block's rows are dense among themselves, and in about half as many variables.
        entries = sum(count * cone.height**2 for cone, count in counts.items())
        return cls(
            _SECONDS_A_BLOCK * counts.total() + _SECONDS_AN_ENTRY * entries,
            _BYTES_A_BLOCK * counts.total() + _BYTES_AN_ENTRY * entries,
        )

    @classmethod
    def of(cls, blocks: Blocks) -> "Effort":
        return cls.of_cones(map(block_cone, blocks.sizes.tolist()))
