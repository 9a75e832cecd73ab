"""What the margins are made of, which keep a float64 bound below its certificate's exact value.

A current's size J is the sum over its branches of their `admittance_bound` times both ends' vmax,
with the shunt's share at a bus. A row's size is J * vmax for a power, J^2 + c / vmin^2 or
J^2 + rating^2 for a current, and (1 + |tan|) times both vmax for an angle. Let d be the largest
degree of a bus, t the most terms in an entry of S, and m the most entries in a row of its factor.

    for          roundings taken   needed, to first order
    a row        128 + 6d + 2t     77 + 4d in a squared current, and 1.5t in the sums that make S
    the factor   4m + 32           4m + 12, Cholesky's backward error in real and imaginary parts
    a source     64                as for the SOC relaxation
    a secant     64                33 in its constant, its prices and its term
    n terms      n + 16            n, and each term's own

An injection's cap c, and what a load beyond its range costs, are rounded up.
"""

import numpy as np

from dualproxy.grid.arrays import Floats

UNIT_ROUNDOFF = 2.0**-53
# Far below any real quantity, and far above all that underflow can lose.
TINY = 1e-30
# A limit beyond this gives no limit on a current, so that its square cannot overflow.
HUGE = 1e30


def roundings(count: float) -> float:
    """The most by which this many roundings can change a number, relative to it."""
    return 1.01 * count * UNIT_ROUNDOFF


def sum_rounded_down(terms: Floats) -> Floats:
    """Each row's sum, where each term may itself be off by 16 roundings, or by underflow."""
    return terms.sum(axis=1) - (roundings(terms.shape[1] + 16) * np.abs(terms).sum(axis=1) + TINY)
