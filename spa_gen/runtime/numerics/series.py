"""Truncated power series. Run on one, any kernel gives its derivatives to any order."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from math import factorial
from typing import Any

from spa_gen.runtime.numerics.arrays import Array


class Series:
    """Taylor coefficients, lowest order first. Each is an array or a number."""

    __slots__ = ("terms",)
    __array_ufunc__ = None

    def __init__(self, terms: Iterable[Array]) -> None:
        self.terms = list(terms)

    @classmethod
    def variable(cls, at: Array, order: int, unit: Array = 1.0) -> Series:
        """`at + unit * h`. A unit of the problem's own scale keeps high orders in range."""
        return cls([at, unit, *[0.0] * (order - 1)][: order + 1])

    def derivatives(self) -> list[Array]:
        return [term * float(factorial(order)) for order, term in enumerate(self.terms)]

    def like(self, value: Any) -> Series:
        """A value as a series of this length."""
        if isinstance(value, Series):
            return value
        return Series([value, *[0.0] * (len(self.terms) - 1)])

    def map(self, linear: Callable[[Array], Array]) -> Series:
        return Series(map(linear, self.terms))

    def compose(self, outer: list[Array]) -> Series:
        """f(self), from the Taylor coefficients of f at this series' constant term."""
        offset = Series([0.0, *self.terms[1:]])
        result = self.like(outer[-1])
        for coefficient in outer[-2::-1]:
            result = result * offset + coefficient
        return Series([outer[0], *result.terms[1:]])

    def exp(self, first: Array, value: Array) -> Series:
        """The exponential, whose constant term is `value` but is reported as `first`."""
        slopes = [order * term for order, term in enumerate(self.terms)]
        result = [value]
        for order in range(1, len(slopes)):
            result.append(_convolve(slopes, result, order, 1) * (1 / order))
        return Series([first, *result[1:]])

    def log(self, first: Array) -> Series:
        """The logarithm of the series with the constant term 1, but with `first` as its own."""
        ratios = [1.0, *self.terms[1:]]
        slopes: list[Array] = [0.0]
        for order in range(1, len(ratios)):
            slopes.append(order * ratios[order] - _convolve(ratios, slopes, order, 1, order))
        return Series([first, *(slopes[order] * (1 / order) for order in range(1, len(slopes)))])

    def __add__(self, other: Any) -> Series:
        if isinstance(other, Series):
            return Series(a + b for a, b in zip(self.terms, other.terms, strict=False))
        return Series([self.terms[0] + other, *self.terms[1:]])

    def __neg__(self) -> Series:
        return Series(-term for term in self.terms)

    def __sub__(self, other: Any) -> Series:
        return self + -other

    def __rsub__(self, other: Any) -> Series:
        return -self + other

    def __mul__(self, other: Any) -> Series:
        if not isinstance(other, Series):
            return Series(term * other for term in self.terms)
        length = min(len(self.terms), len(other.terms))
        return Series(_convolve(self.terms, other.terms, order, 0) for order in range(length))

    def __truediv__(self, other: Any) -> Series:
        if not isinstance(other, Series):
            return Series(term / other for term in self.terms)
        result: list[Array] = []
        for order, term in enumerate(self.terms[: len(other.terms)]):
            result.append((term - _convolve(other.terms, result, order, 1)) / other.terms[0])
        return Series(result)

    def __rtruediv__(self, other: Any) -> Series:
        return self.like(other) / self

    def __pow__(self, exponent: Any) -> Series:
        if isinstance(exponent, int) and exponent > 0:  # Products allow a zero constant term.
            if exponent == 1:
                return self
            half = self ** (exponent // 2)
            return half * half * self if exponent % 2 else half * half
        value = self.terms[0] ** exponent
        return ((self / self.terms[0]).log(0.0) * exponent).exp(value, value)

    __radd__ = __add__
    __rmul__ = __mul__


def _convolve(
    left: list[Array], right: list[Array], order: int, start: int, stop: int = 0
) -> Array:
    total: Array = 0.0
    for index in range(start, stop or order + 1):
        a, b = left[index], right[order - index]
        if not (type(a) is float and a == 0 or type(b) is float and b == 0):
            total = a * b if type(total) is float and total == 0 else total + a * b
    return total
