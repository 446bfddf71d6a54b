"""Numbers that carry a bound on their own error through arithmetic: a running error analysis.

As the terms of a `Series`, they show how many digits a moment has lost to cancellation. A plain
number that meets one is taken to be good to a rounding or two.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from math import factorial
from typing import Any

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.numerics.series import Series


class Measured:
    __slots__ = ("error", "value")
    __array_ufunc__ = None

    def __init__(self, value: Array, error: Array = 0.0) -> None:
        self.value, self.error = value, error

    @classmethod
    def of(cls, value: Any) -> Measured:
        return value if isinstance(value, Measured) else cls(value)

    @classmethod
    def joined(cls, join: Callable[[list[Array]], Array], items: list[Measured]) -> Measured:
        """`join` of the values, and of the errors."""
        errors = [each.error + np.zeros(np.shape(each.value)) for each in items]
        return cls(join([each.value for each in items]), join(errors))

    def __array_function__(self, function: Any, _: Any, arguments: Any, __: Any) -> Measured:
        if function is not np.where:
            return NotImplemented
        condition, *branches = arguments
        chosen, other = map(Measured.of, branches)
        return Measured(
            np.where(condition, chosen.value, other.value),
            np.where(condition, chosen.error, other.error),
        )

    def __add__(self, other: Any) -> Measured:
        if isinstance(other, Series):
            return NotImplemented
        other = Measured.of(other)
        value = self.value + other.value
        return Measured(value, self.error + other.error + EPS / 2 * abs(value))

    def __neg__(self) -> Measured:
        return Measured(-self.value, self.error)

    def __sub__(self, other: Any) -> Measured:
        return self + -other

    def __rsub__(self, other: Any) -> Measured:
        return -self + other

    def __mul__(self, other: Any) -> Measured:
        if isinstance(other, Series):
            return NotImplemented
        other = Measured.of(other)
        value = self.value * other.value
        error = self.error * (abs(other.value) + other.error) + other.error * abs(self.value)
        return Measured(value, error + EPS * abs(value))

    def __truediv__(self, other: Any) -> Measured:
        other = Measured.of(other)
        value = np.divide(self.value, other.value)
        error = (self.error + other.error * abs(value)) / abs(other.value)
        return Measured(value, error + EPS * abs(value))

    def __pow__(self, exponent: float) -> Measured:
        value = self.value**exponent
        moved = abs((self.value + self.error) ** exponent - value)
        return Measured(value, 2 * moved + EPS * abs(value))

    __radd__ = __add__
    __rmul__ = __mul__


def plain(term: Any) -> Array:
    return term.value if isinstance(term, Measured) else term


def is_measured(z: Any) -> bool:
    return isinstance(z, Series) and any(isinstance(term, Measured) for term in z.terms[1:])


def composed(z: Series, outer: list[Any]) -> Series:
    """As `z.compose`. The errors of the coefficients are kept only if z keeps its own."""
    return z.compose([plain(outer[0]), *(outer[1:] if is_measured(z) else map(plain, outer[1:]))])


def from_cumulants(z: Series, cumulants_of: Callable[[int, float], list[Measured]]) -> Series:
    """A CGF at a series that starts from 0. `cumulants_of` takes an order and a unit."""
    unit = np.max(abs(plain(z.terms[1]))) or 1.0
    cumulants = enumerate(cumulants_of(len(z.terms) - 1, unit), 1)
    return composed(z * (1 / unit), [0.0, *(each / float(factorial(n)) for n, each in cumulants)])


def joined_by_order(
    join: Callable[[list[Array]], Array], cumulants: Iterable[list[Measured]]
) -> list[Measured]:
    """From the cumulants of some rows at a time, those of them all."""
    return [Measured.joined(join, list(each)) for each in zip(*cumulants, strict=True)]
