"""A point given by its distance from another, so that no digit of that distance is lost.

Just below 1, the float x has few digits of 1 - x, and a formula with a pole there has as few. Here
each step of the formula keeps its value at the end point itself, and its change from there. Where
two terms cancel, their changes give the result.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.numerics.lifted.base import Lifted


@dataclass(eq=False)
class Offset(Lifted):
    """`value` is `base + change`, each worked out with its own digits."""

    value: Array
    base: Array
    change: Array

    @classmethod
    def constant(cls, value: Array) -> Offset:
        return cls(value, value, 0.0)

    @classmethod
    def at(cls, base: Array, change: Array) -> Offset:
        return cls(base + change, base, change)

    def _image(self, function: np.ufunc, base: Array, change: Array, is_close: Array) -> Offset:
        return Offset(np.where(is_close, base + change, function(self.value)), base, change)

    def add(self, other: Offset) -> Offset:
        base, change = _snapped(self.base + other.base, self.base), self.change + other.change
        is_close = abs(self.change) + abs(other.change) < abs(self.value) / 2
        return Offset(np.where(is_close, base + change, self.value + other.value), base, change)

    def multiply(self, other: Offset) -> Offset:
        change = self.change * other.value + self.base * other.change
        return Offset(self.value * other.value, self.base * other.base, change)

    def power(self, exponent: Array) -> Offset:
        value, base = np.power(self.value, 1.0 * exponent), np.power(self.base, 1.0 * exponent)
        ratio = np.divide(self.change, self.base)
        change = np.where(
            abs(ratio) < 0.5, base * np.expm1(exponent * np.log1p(ratio)), value - base
        )
        return Offset(value, base, change)

    def exp(self) -> Offset:
        value, base = np.exp(self.value), np.exp(self.base)
        change = np.where(abs(self.change) < 1, base * np.expm1(self.change), value - base)
        return Offset(value, base, change)

    def expm1(self) -> Offset:
        return Offset(np.expm1(self.value), np.expm1(self.base), self.exp().change)

    def log(self) -> Offset:
        ratio, base = np.divide(self.change, self.base), _snapped(np.log(self.base), 1.0)
        change = np.where(abs(ratio) < 0.5, np.log1p(ratio), np.log(self.value) - base)
        return self._image(np.log, base, change, abs(ratio) < 0.5)

    def log1p(self) -> Offset:
        shifted = (self + 1.0).log()
        value = np.where(abs(self.value) < 0.5, np.log1p(self.value), shifted.value)
        return Offset(value, np.log1p(self.base), shifted.change)

    def sin(self) -> Offset:
        change = 2 * np.cos(self.base + self.change / 2) * np.sin(self.change / 2)
        return self._image(
            np.sin, _snapped(np.sin(self.base), self.base), change, abs(self.change) < 1
        )

    def cos(self) -> Offset:
        change = -2 * np.sin(self.base + self.change / 2) * np.sin(self.change / 2)
        return self._image(
            np.cos, _snapped(np.cos(self.base), self.base), change, abs(self.change) < 1
        )

    def sign(self) -> Offset:
        return Offset.constant(np.sign(self.value))

    def absolute(self) -> Offset:
        return self * self.sign()

    def fmin(self, other: Offset) -> Offset:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Offset(*(np.where(self.value <= other.value, *pair) for pair in pairs))


def _snapped(base: Array, size: Array) -> Array:
    """What is left of terms that cancel but for their roundings, as in 1 - b * (1 / b), is 0."""
    return np.where(abs(base) < 4 * EPS * abs(size), 0.0, base)
