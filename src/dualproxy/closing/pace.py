"""What to aim for when the goal is out of reach.

Ranges shrink faster under a lower cap on the cost, but no bound above that cap can be proven from
them. So a search aims at its goal for most of its time, and only then settles for less.
"""

import math
from bisect import bisect

from dualproxy import clock

# The share of its time after which a search may settle, and that over which its pace is taken.
_PATIENCE, _RECENT = 0.6, 0.3
# It aims this many times as far as it would get at that pace.
_AMBITION = 2.5
# And at least at this share of what is left of the gap.
_LEAST_STRIDE = 0.1


class GoalPacer:
    def __init__(self, deadline: float) -> None:
        self._began, self._seconds = (now := clock.now()), deadline - now
        self._shares: list[float] = []  # of the time, when each bound was known
        self._bounds: list[float] = []

    def nearer_goals(self, bound: float, goal: float) -> list[float]:
        """Rising bounds below the goal, to aim for in turn. There are none while it is in reach."""
        share = (clock.now() - self._began) / max(self._seconds, 1e-9)
        self._shares.append(share)
        self._bounds.append(bound)
        if share < _PATIENCE or bound >= goal:
            return []
        earlier = self._bounds[max(bisect(self._shares, share - _RECENT) - 1, 0)]
        # Late in a search that had the goal in reach, a pause is no reason to give it up.
        expected = (bound - earlier) / _RECENT * max(1 - share, _RECENT)
        stride = max(_AMBITION * expected / (goal - bound), _LEAST_STRIDE)
        return [bound + (goal - bound) * stride * turn for turn in range(1, math.ceil(1 / stride))]
