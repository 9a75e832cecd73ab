"""The powers and currents of one branch or one bus, where `W = V V^H` has a low rank.

A bus's row of `V` is `vm * exp(j va) * (1, mix) / |(1, mix)|`, with a complex `mix` for each extra
column. With `mix = 0` these are the AC equations. A squared current is `|power|**2 / w`, plus an
*idle* part that is out of step with the bus's voltage. Posed so, no row is the small difference
of huge terms.

A bus's variables are `va`, `vm`, and the real and then the imaginary parts of `mix`. A branch's are
those of both its buses. An end's data start with the real and imaginary parts of its own and its
mutual admittance.
"""

from typing import NamedTuple

import casadi

from dualproxy.ac.formulas import Expression


class _Complex(NamedTuple):
    """A number, or a column of them."""

    re: Expression
    im: Expression

    @classmethod
    def of(cls, parts: Expression) -> "_Complex":
        half = parts.numel() // 2
        return cls(*casadi.vertsplit(casadi.vec(parts), [0, half, 2 * half]))

    @property
    def conjugate(self) -> "_Complex":
        return _Complex(self.re, -self.im)

    @property
    def squared_norm(self) -> Expression:
        return casadi.sumsqr(self.re) + casadi.sumsqr(self.im)

    def times(self, other: "_Complex") -> "_Complex":
        (a, b), (c, d) = self, other
        return _Complex(a * c - b * d, a * d + b * c)

    def inner(self, other: "_Complex") -> "_Complex":
        return _Complex(*map(casadi.sum1, self.times(other.conjugate)))


class _Bus:
    def __init__(self, x: Expression) -> None:
        self.va, self.w, self.mix = x[0], x[1] ** 2, _Complex.of(x[2:])
        self.first = x[1] / casadi.sqrt(1 + self.mix.squared_norm)  # the size of V's first entry


class _End(NamedTuple):
    near: _Bus
    far: _Bus
    turn: _Complex  # from the near bus's angle to the far one's
    product: _Complex  # the entry of W

    @classmethod
    def both(cls, x: Expression) -> tuple["_End", "_End"]:
        near, far = map(_Bus, casadi.vertsplit(x, x.numel() // 2))
        turn = _Complex(casadi.cos(far.va - near.va), casadi.sin(far.va - near.va))
        shared, size = near.mix.inner(far.mix), near.first * far.first
        product = _Complex(size * (1 + shared.re), size * shared.im).times(turn.conjugate)
        return cls(near, far, turn, product), cls(far, near, turn.conjugate, product.conjugate)

    def power(self, data: Expression) -> _Complex:
        across = self.product.times(_Complex(data[2], -data[3]))
        return _Complex(across.re + data[0] * self.near.w, across.im - data[1] * self.near.w)

    def stray(self, data: Expression) -> _Complex:
        """The current's extra columns, less the multiple of the near voltage that has its first."""
        near, far = self.near, self.far
        unmixed = _Complex(far.mix.re - near.mix.re, far.mix.im - near.mix.im)
        return unmixed.times(self.turn.times(_Complex(far.first * data[2], far.first * data[3])))


def _idle(mix: _Complex, stray: _Complex) -> Expression:
    """The squared part of the current `(0, stray)` that is orthogonal to `(1, mix)`."""
    return stray.squared_norm - stray.inner(mix).squared_norm / (1 + mix.squared_norm)


def branch(x: Expression, data: Expression) -> Expression:
    """For each end: its power, its squared current plus a multiple of `w`, and its stray current.

    An end's last data are that multiple, the scale of that sum, and the stray current's scale.
    """
    rows = []
    for end, own in zip(_End.both(x), casadi.vertsplit(data, data.numel() // 2), strict=True):
        power, stray, w = end.power(own), end.stray(own), end.near.w
        chord = power.squared_norm / w + _idle(end.near.mix, stray) + own[4] * w
        rows += [*power, own[5] * chord, own[6] * stray.re, own[6] * stray.im]
    return casadi.vertcat(*rows)


def squared_power(x: Expression, data: Expression) -> Expression:
    """At the first bus's end. The last datum is a scale."""
    return data[4] * _End.both(x)[0].power(data).squared_norm


def weighted_product(x: Expression, data: Expression) -> Expression:
    """The data are the weights of `Re W` and `Im W`."""
    return casadi.dot(data, casadi.vertcat(*_End.both(x)[0].product))


def weighted_pair(x: Expression, data: Expression) -> Expression:
    """The data are the weights of both buses' `w`, and of `Re W` and `Im W`."""
    end = _End.both(x)[0]
    return casadi.dot(data, casadi.vertcat(end.near.w, end.far.w, *end.product))


def parabola(x: Expression, data: Expression) -> Expression:
    """The data are the weights of the one variable's square, and of the variable."""
    return (data[0] * x + data[1]) * x


def shunt_power(vm: Expression, data: Expression) -> Expression:
    """The data are the conductance and the susceptance."""
    return casadi.vertcat(data[0], -data[1]) * vm**2


def bus_chord(x: Expression, data: Expression) -> Expression:
    """The squared current plus a multiple of `w`, less multiples of the two powers, all scaled.

    The variables are those powers, `vm`, `mix`, and the stray current times the scale's root.
    """
    power, w, columns = x[:2], x[2] ** 2, _Complex.of(x[3:])
    scale, falling, rising = data[0], data[1], data[2:]
    in_step = casadi.sumsqr(power) / w + falling * w - casadi.dot(rising, power)
    return scale * in_step + _idle(*map(_Complex.of, columns))
