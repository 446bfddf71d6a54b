"""Bounds on a formula over a whole disc of the complex plane: ball arithmetic.

Samples cannot rule out a narrow peak between them, but a bound over a disc can. It is infinite if
the formula may have a singularity there. See Johansson, Numerical integration in
arbitrary-precision ball arithmetic (2018).
"""

from __future__ import annotations

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, unless_nan
from spa_gen.runtime.numerics.lifted.base import Lifted
from spa_gen.runtime.numerics.lifted.offset import Offset


class Disc(Lifted):
    """Every value is within `radius` of the real `centre`, with a modulus from `least` to `most`.

    The two moduli are often far tighter than the radius implies, as for a large exponential.
    """

    def __init__(
        self, centre: Offset, radius: Array, least: Array = 0.0, most: Array = np.inf
    ) -> None:
        self.centre, self.size = centre, abs(centre.value)
        self.radius = np.fmin(unless_nan(radius, np.inf), self.size + most)
        self.least = np.fmax(least, self.size - self.radius)
        self.most = np.fmin(unless_nan(most, np.inf), self.size + self.radius)

    @classmethod
    def constant(cls, value: Array) -> Disc:
        return cls(Offset.constant(value), 0.0)

    def add(self, other: Disc) -> Disc:
        least = np.fmax(np.fmax(self.least - other.most, other.least - self.most), 0)
        radius, most = self.radius + other.radius, self.most + other.most
        return Disc(self.centre + other.centre, radius, least, most)

    def multiply(self, other: Disc) -> Disc:
        radius = self.size * other.radius + self.radius * (other.size + other.radius)
        least, most = unless_nan(self.least * other.least), self.most * other.most
        return Disc(self.centre * other.centre, radius, least, most)

    def power(self, exponent: Array) -> Disc:
        centre, ratio = self.centre**exponent, self.radius / self.size
        is_whole = np.mod(exponent, 1) == 0
        polynomial = (self.size + self.radius) ** (1.0 * exponent) * -np.expm1(
            -exponent * np.log1p(ratio)
        )
        series = abs(centre.value) * np.expm1(-abs(exponent) * np.log1p(-ratio))
        is_polynomial = is_whole & (exponent >= 0)
        ends = self.least ** (1.0 * exponent), self.most ** (1.0 * exponent)
        is_analytic = is_polynomial | (self.least > 0)
        return Disc(
            centre,
            np.where(is_polynomial, polynomial, series),
            np.where(is_analytic, np.minimum(*ends), 0.0),
            np.where(is_analytic, np.maximum(*ends), np.inf),
        )

    def exp(self) -> Disc:
        least, most = (np.exp(self.centre.value + side * self.radius) for side in (-1, 1))
        return Disc(self.centre.exp(), most * -np.expm1(-self.radius), unless_nan(least), most)

    def log(self) -> Disc:
        return Disc(self.centre.log(), -np.log1p(-self.radius / self.size))

    def sin(self) -> Disc:
        return self._wave(self.centre.sin(), self.centre.cos())

    def cos(self) -> Disc:
        return self._wave(self.centre.cos(), self.centre.sin())

    def _wave(self, centre: Offset, slope: Offset) -> Disc:
        bend = 2 * np.sinh(self.radius / 2) ** 2
        return Disc(centre, abs(slope.value) * np.sinh(self.radius) + abs(centre.value) * bend)

    def absolute(self) -> Disc:
        return Disc(self.centre.absolute(), np.where(self.radius < self.size, self.radius, np.inf))
