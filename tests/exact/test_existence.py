"""The proof that equations have a solution in a box, on linear ones that are solved by hand."""

from fractions import Fraction

import numpy as np
import pytest

from dualproxy.exact.upper.existence import _margins, require_solution
from dualproxy.exact.upper.intervals import ONE, Interval
from dualproxy.exact.upper.system import Function
from dualproxy.exact.vectors import Rejected


def solves(equations, radius=1, factor=()):
    """Each equation is its constant and then its slopes. The box lies round 0."""
    functions = [
        Function(
            Interval.around(Fraction(constant)),
            {place: Interval.around(Fraction(slope)) for place, slope in enumerate(slopes)},
        )
        for constant, *slopes in equations
    ]
    radii = [Fraction(radius)] * (max(map(len, equations)) - 1)
    require_solution(["it"] * len(functions), functions, functions, radii, list(factor))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("sign", [1, -1])
def test_each_of_two_equations_that_are_nearly_the_same_pays_for_that(order, sign):
    """The second variable must be 100 times the first equation's constant."""
    solves([(0.001, 1, 0), (0, sign, 0.01)][::order])
    with pytest.raises(Rejected, match="not shown to have a solution"):
        solves([(0.5, 1, 0), (0, sign, 0.01)][::order])


def test_a_solution_may_lie_at_the_edge_of_what_is_paid_for_and_no_further():
    radius, step = 2**10, Fraction(1, ONE)  # a slope times a radius is off by up to two steps
    solves([(radius - 2 * step, 1)], radius)
    with pytest.raises(Rejected, match="not shown to have a solution"):
        solves([(radius - step, 1)], radius)


def test_a_factor_that_leaves_no_margin_is_rejected():
    with pytest.raises(Rejected, match="not shown to be independent"):
        solves([(0, 1)], factor=[{0: ONE}])


def test_a_factor_in_an_equation_without_slopes_is_charged_to_the_others():
    with pytest.raises(Rejected, match="not shown to be independent"):
        solves([(0, 1), (0,)], factor=[{0: ONE // 2, 1: ONE // 2}])


def test_the_margins_leave_a_semidefinite_matrix():
    """Whole numbers this small make each rounding count."""
    for matrix, factor in np.random.default_rng(0).integers(-6, 7, (200, 2, 2, 2)):
        columns = ([dict(enumerate(column)) for column in m.T.tolist()] for m in (matrix, factor))
        left = matrix @ matrix.T - factor @ factor.T - np.diag(_margins(*columns, 2))
        assert min(left[0, 0], left[1, 1], left[0, 0] * left[1, 1] - left[0, 1] ** 2) >= 0
