"""One run of Clarabel's interior-point method on a cone program. It releases the GIL."""

import math
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from tqdm import tqdm

from dualproxy.grid.arrays import Floats
from dualproxy.relaxations.sdp.program import ConeProgram
from dualproxy.solvers.memory import MEMORY, NEGLIGIBLE
from dualproxy.solvers.sdp.effort import TYPICAL_ITERATIONS, Effort


class Tuning(NamedTuple):
    cost_unit: float  # in typical prices
    regularisation: float
    refine: bool
    tolerance: float = 1e-7
    # About twice what a solve takes. One that is still going has stalled.
    iterations: int = 80
    gap: float = 0  # a relative gap that is enough, where that is more than the tolerance


# The first is the quickest, and nearly always enough. The others are for when it stalls.
TUNINGS = (Tuning(10, 1e-7, False), Tuning(1, 1e-6, True), Tuning(1000, 1e-8, True))
# Large grids take more iterations. Below this gap, a last step that breaks down can spoil the
# whole dual, and small blocks give up far more anyway.
SMALL_BLOCK_TUNINGS = tuple(
    tuning._replace(tolerance=1e-6, gap=1e-5, iterations=150) for tuning in TUNINGS
)
# A solve that takes fewer seconds shows no progress, which would make it wait for the GIL.
_WATCHED = 2
# So much more memory is reserved than the cones need, until the factor's size is known.
_ROOM_FOR_FILL = 1.4


class TooMuchEffort(Exception):
    """A solve was not started, since it would take more than its caller allows."""


class Iterate(NamedTuple):
    """Where Clarabel stopped. Nothing here is proven."""

    is_ray: bool
    objective: float
    dual_objective: float
    residual: float  # of the primal rows, relative
    x: Floats
    of_cones: Floats  # the multipliers of the program's rows
    iterations: int
    effort: Effort


def last_iterate(
    program: ConeProgram,
    tuning: Tuning,
    time_limit: float = math.inf,
    label: str = "sdp",
    most: Effort | None = None,
) -> Iterate | None:
    """Within about `time_limit` seconds. None if it broke down.

    It waits while other threads' solves hold the memory that it needs, and raises TooLittleMemory
    if there is not enough for it alone. It raises TooMuchEffort if, once it is set up, it turns
    out to take more than `most`. `label` is that of its progress bar.
    """
    unit = tuning.cost_unit * program.price
    try:
        answer, effort = _solved(
            lambda: _clarabel(program, unit, tuning, time_limit), program, label, most
        )
    except BaseException as error:
        # Clarabel panics where LAPACK fails on a block, and a panic's class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return None
    x, of_cones = np.array(answer.x), np.array(answer.z)
    if not (np.isfinite(x).all() and np.isfinite(of_cones).all()):
        return None
    return Iterate(
        is_ray="PrimalInfeasible" in str(answer.status),
        objective=answer.obj_val * unit + program.constant,
        dual_objective=answer.obj_val_dual * unit + program.constant,
        residual=answer.r_prim,
        x=x,
        of_cones=of_cones * unit,
        iterations=answer.iterations,
        effort=effort,
    )


def _solved(
    set_up: Callable[[], Any], program: ConeProgram, label: str, most: Effort | None
) -> tuple[Any, Effort]:
    reserved = _ROOM_FOR_FILL * Effort.of_cones(program.cones).memory
    while True:
        with MEMORY.of(reserved):
            solver = set_up()
            effort = Effort.of_cones(program.cones, solver.get_info().linsolver.nnzL)
            if most and not effort.is_within(most):
                raise TooMuchEffort
            if effort.memory <= max(reserved, NEGLIGIBLE):
                return _watched(
                    solver, label
                ) if effort.seconds > _WATCHED else solver.solve(), effort
            # Threads that waited for more while they held some could wait for ever.
            del solver
        reserved = effort.memory


def _clarabel(program: ConeProgram, unit: float, tuning: Tuning, time_limit: float) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.max_iter, settings.time_limit = tuning.iterations, time_limit
    settings.tol_gap_abs = settings.tol_feas = tuning.tolerance
    settings.tol_gap_rel = max(tuning.gap, tuning.tolerance)
    settings.chordal_decomposition_enable = False
    settings.static_regularization_constant = tuning.regularisation
    # On a large grid, rounding turns the sign of a few pivots. They do no harm, but Clarabel's
    # repair, which puts a tiny number in their place, wrecks the factor.
    settings.dynamic_regularization_enable = False
    settings.iterative_refinement_enable = tuning.refine

    kinds = {
        "zero": clarabel.ZeroConeT,
        "non-negative": clarabel.NonnegativeConeT,
        "second-order": clarabel.SecondOrderConeT,
        "semidefinite": clarabel.PSDTriangleConeT,
    }
    cones = [kinds[kind](size) for kind, size in program.cones]
    costs = sparse.diags_array(program.quadratic / unit, format="csc"), program.linear / unit
    return clarabel.DefaultSolver(*costs, -program.matrix, program.offset, cones, settings)


def _watched(solver: Any, label: str) -> Any:
    """Solves with a progress bar, and ends at the next iteration after Ctrl-C."""
    interrupts: list[BaseException] = []

    # Clarabel drops what its callback raises. A signal is handled as soon as Python runs again,
    # which in a function is before its `try`, and in a generator is within it.
    def must_stop() -> Generator[bool, Any, None]:
        try:
            while True:
                info = yield False
                bar.total = max(bar.total, info.iterations + 1)
                bar.update(info.iterations - bar.n)
        except (KeyboardInterrupt, SystemExit) as interrupt:
            interrupts.append(interrupt)
        yield True

    with tqdm(desc=label, total=TYPICAL_ITERATIONS, disable=None, delay=2, leave=False) as bar:
        callback = must_stop()
        next(callback)
        solver.set_termination_callback(callback.send)
        answer = solver.solve()
    if interrupts:
        raise interrupts[0]
    return answer
