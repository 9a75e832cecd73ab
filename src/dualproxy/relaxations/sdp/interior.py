"""One run of Clarabel's interior-point method on the conic form. It releases the GIL."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Floats
from dualproxy.relaxations.sdp.conic import ConicForm


class Tuning(NamedTuple):
    cost_unit: float  # in typical prices
    regularisation: float
    refine: bool


# The first is the quickest, and nearly always enough. The others are for when it stalls.
TUNINGS = (Tuning(10, 1e-7, False), Tuning(1, 1e-6, True), Tuning(1000, 1e-8, True))
_TOLERANCE = 1e-7
# About twice what a solve takes. One that is still going has stalled.
_ITERATIONS = 80


class Iterate(NamedTuple):
    """Where Clarabel stopped. Nothing here is proven."""

    is_ray: bool
    objective: float  # $/h
    residual: float  # of the primal rows, relative
    products: Floats
    duals: Floats


def last_iterate(
    form: ConicForm, pd: Floats, qd: Floats, tuning: Tuning, time_limit: float | None
) -> Iterate | None:
    """For a load in MW and MVAr, within about `time_limit` seconds. None if it broke down."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.max_iter = _ITERATIONS
    settings.time_limit = math.inf if time_limit is None else time_limit
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    settings.chordal_decomposition_enable = False
    settings.static_regularization_constant = tuning.regularisation
    # On a large grid, rounding turns the sign of a few pivots. They do no harm, but Clarabel's
    # repair, which puts a tiny number in their place, wrecks the factor.
    settings.dynamic_regularization_enable = False
    settings.iterative_refinement_enable = tuning.refine

    cones = [clarabel.ZeroConeT(form.equalities), clarabel.NonnegativeConeT(form.inequalities)]
    cones += [clarabel.SecondOrderConeT(3)] * form.thermal_cones
    cones += [
        clarabel.SecondOrderConeT(4) if size == 2 else clarabel.PSDTriangleConeT(2 * size - 1)
        for size in form.blocks.sizes
    ]
    unit = tuning.cost_unit * form.price
    costs = sparse.diags_array(form.quadratic / unit, format="csc"), form.linear / unit
    try:
        solver = clarabel.DefaultSolver(*costs, -form.matrix, form.offset(pd, qd), cones, settings)
        answer = solver.solve()
    except BaseException as error:
        # Clarabel panics where LAPACK fails on a block, and a panic's class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return None
    x, duals = np.array(answer.x), np.array(answer.z)
    if not (np.isfinite(x).all() and np.isfinite(duals).all()):
        return None
    return Iterate(
        is_ray="PrimalInfeasible" in str(answer.status),
        objective=answer.obj_val * unit + form.constant,
        residual=answer.r_prim,
        products=form.products(x),
        duals=duals * unit,
    )
