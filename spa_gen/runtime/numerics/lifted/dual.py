"""Dual numbers: a value with its exact derivative in each of some parameters.

Given as a model's parameters, they pass through its whole tree. The values may be real or complex,
arrays or symbolic.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from spa_gen.runtime.numerics import elementary
from spa_gen.runtime.numerics.arrays import LOG_2PI, Array, pick
from spa_gen.runtime.numerics.kernels import Wrapper
from spa_gen.runtime.numerics.series import Series

_RULES: dict[str, Callable[..., tuple[Array, ...]]] = {
    "add": lambda a, b: (a + b, 1.0, 1.0),
    "subtract": lambda a, b: (a - b, 1.0, -1.0),
    "negative": lambda a: (-a, -1.0),
    "multiply": lambda a, b: (a * b, b, a),
    "divide": lambda a, b: (ratio := np.divide(a, b), inverse := np.divide(1, b), -ratio * inverse),
    "exp": lambda a: (value := elementary.exp(a), value),
    "expm1": lambda a: (elementary.expm1(a), elementary.exp(a)),
    "log": lambda a: (elementary.log(a), np.divide(1, a)),
    "log1p": lambda a: (elementary.log1p(a), np.divide(1, 1 + a)),
    "sqrt": lambda a: (root := np.sqrt(a), 0.5 / root),
    "sin": lambda a: (np.sin(a), np.cos(a)),
    "cos": lambda a: (np.cos(a), -np.sin(a)),
    "ndtr": lambda a: (special.ndtr(a), np.exp(-(a * a + LOG_2PI) / 2)),
    "ndtri": lambda a: (score := special.ndtri(a), np.exp((score * score + LOG_2PI) / 2)),
}
"""Each ufunc's value, and its derivative in each operand."""

_STEERING = frozenset(
    [
        "absolute",
        "copysign",
        "equal",
        "fmax",
        "fmin",
        "greater",
        "greater_equal",
        "isfinite",
        "isinf",
        "isnan",
        "less",
        "less_equal",
        "maximum",
        "minimum",
        "not_equal",
    ]
)
"""A tree uses these only to choose among formulas, so they give plain values."""


class NotDifferentiable(Exception):
    """A model does something that dual numbers cannot follow, such as a quadrature."""


class Dual(NDArrayOperatorsMixin, Wrapper):
    """`terms` are the value and then its derivatives. An absent one is a plain 0.0."""

    def __init__(self, terms: Iterable[Array]) -> None:
        self.terms = list(terms)

    def map(self, linear: Callable[[Array], Array]) -> Dual:
        return Dual(map(linear, self.terms))

    def take(self, rows: Any) -> Dual:
        return self.map(lambda term: pick(term, rows))

    def through(self, function: Callable[[Series], Series]) -> Dual:
        """A function with no parameters of its own, which takes a series."""
        value, slope = function(Series.variable(self.terms[0], 1)).terms
        return _chained(value, [(slope, self)])

    @property
    def real(self) -> Dual:
        return self.map(lambda term: term.real)

    @property
    def imag(self) -> Dual:
        return self.map(lambda term: term.imag)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise NotDifferentiable

    def __array_ufunc__(self, ufunc: np.ufunc, _: Any, /, *operands: Any, **__: Any) -> Any:
        values = [_value(each) for each in operands]
        if ufunc.__name__ in _STEERING:
            return ufunc(*values)
        if ufunc is np.power:
            base, exponent = operands
            if isinstance(exponent, Dual):
                return np.exp(exponent * np.log(base))
            return _chained(values[0] ** exponent, [(exponent * values[0] ** (exponent - 1), base)])
        if ufunc.__name__ not in _RULES:
            raise NotDifferentiable
        value, *slopes = _RULES[ufunc.__name__](*values)
        return _chained(value, zip(slopes, operands, strict=True))

    def __array_function__(self, function: Any, _: Any, operands: Any, __: Any) -> Any:
        if function in (np.iscomplexobj, np.ndim, np.shape):
            return function(self.terms[0])
        if function is np.real:
            return self.real
        if function is not np.where:
            raise NotDifferentiable
        condition, *branches = operands
        padding = [0.0] * (len(self.terms) - 1)
        first, second = (
            each.terms if isinstance(each, Dual) else [each, *padding] for each in branches
        )
        return Dual(
            0.0 if _is_absent(a) and _is_absent(b) else np.where(condition, a, b)
            for a, b in zip(first, second, strict=True)
        )


def _value(operand: Any) -> Array:
    return operand.terms[0] if isinstance(operand, Dual) else operand


def _is_absent(term: Array) -> bool:
    return type(term) is float and term == 0


def _chained(value: Array, links: Iterable[tuple[Array, Any]]) -> Dual:
    """The chain rule, from the derivative in each operand."""
    slopes: list[Array] = []
    for factor, operand in links:
        for index, term in enumerate(operand.terms[1:] if isinstance(operand, Dual) else ()):
            slopes += [0.0] * (index == len(slopes))
            if not _is_absent(term):
                term = term if type(factor) is float and factor == 1 else factor * term
                slopes[index] = term if _is_absent(slopes[index]) else slopes[index] + term
    return Dual([value, *slopes])


def choosing(ufunc: np.ufunc) -> Callable[..., Any]:
    """`maximum` or `minimum` for a user's formula, where the choice has a derivative too."""

    def choose(first: Any, second: Any) -> Any:
        if not (isinstance(first, Dual) or isinstance(second, Dual)):
            return ufunc(first, second)
        value = ufunc(first, second)
        is_first, is_second = (_value(each) == value for each in (first, second))
        shares = (np.where(is_first & is_second, np.nan, own) for own in (is_first, is_second))
        return _chained(value, zip(shares, (first, second), strict=True))

    return choose


maximum, minimum = choosing(np.maximum), choosing(np.minimum)


def absolute(value: Any) -> Any:
    return maximum(value, -value) if isinstance(value, Dual) else np.absolute(value)
