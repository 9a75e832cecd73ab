"""What `certify` returns."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy import display
from dualproxy.files.output.results import Result
from dualproxy.grid.arrays import Flags, Floats


class _Fields(NamedTuple):
    instance: NDArray[Any]
    status: NDArray[np.str_]
    violation: Floats
    worst: NDArray[Any]
    cost: Floats
    bound: Floats
    gap: Floats
    repaired: Flags | None = None


class Certification(Result, _Fields):
    """What `certify` returns, with an entry for each instance. Unpacking ends with `repaired`.

    Attributes:
        instance: each instance's name.
        status: `feasible` or `violated`, of the dispatch; `infeasible`, which is proved of the
            instance; or `unsolved`, if no dispatch was given or found.
        violation: the dispatch's largest, per unit or in radians.
        worst: the element and limit that have it.
        cost: the dispatch's, in $/h.
        bound: the proven lower bound on the optimal cost, in $/h; +inf if infeasible.
        gap: a feasible dispatch is at most this many percent of its cost from optimal.
        repaired: with `repair`: whether the row is of a dispatch that was moved.
        excused: for a dispatch that was given: how much more violation its values have as they
            stand, which their rounding explains; per unit.
        slack_moved: for set-points: how far the power flow moved the slack generators, in MW.
        step: with `max_gap`: the kind of work that gave the bound: `proxy`, a relaxation's name,
            `tightening` or `branching`.
        best_cost: with `max_gap` and dispatches of your own: the cost of a cheaper feasible
            dispatch, in $/h; NaN if none was found.
        upper: with `prove_feasible`: an exactly feasible point lies beside the dispatch, and
            costs at most this, in $/h; NaN if that was not proved.
        distance: no value of that point is further from the dispatch's, per unit or in radians.
        unproved: why a feasible dispatch has no `upper`.
        cause: the main reason why an instance is infeasible. `explain` says more.
        element: if the case has names of its own, that of the element in `worst`, or else in
            `cause`.
        dispatch_origin: whose dispatches were certified.
        bound_origin: where the bounds came from.
    """

    excused: Floats | None = None
    slack_moved: Floats | None = None
    step: NDArray[Any] | None = None
    best_cost: Floats | None = None
    upper: Floats | None = None
    distance: Floats | None = None
    unproved: NDArray[Any] | None = None
    cause: NDArray[Any] | None = None
    element: NDArray[Any] | None = None
    dispatch_origin: str = ""
    bound_origin: str = ""
    _later_columns = (
        "excused",
        "slack_moved",
        "step",
        "best_cost",
        "upper",
        "distance",
        "unproved",
        "cause",
        "element",
    )

    def _facts(self) -> list[str]:
        gaps = self.gap[self.status == "feasible"]
        largest = [f"largest gap {display.percent(gaps.max())}"] if len(gaps) else []
        return [*super()._facts(), *largest, f"of {self.dispatch_origin}"]
