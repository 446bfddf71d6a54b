"""Taylor coefficients of a formula that is 0/0 at the origin, in bounded time.

SymPy's `series` gives the same, but takes minutes on the CGF of a uniform with symbolic ends.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

from sympy import Add, Expr, Mul, Poly, Pow, S, Symbol, exp, factorial, log

from spa_gen.declare.formula import is_finite
from spa_gen.declare.model import VARIABLE

_SPARE_TERMS = 4
"""Leading terms that may cancel."""


class NoSeries(Exception):
    """The formula has a pole or a branch point at the origin."""


class _Series(NamedTuple):
    """`s**order * terms`, of whose terms the first `known` are right."""

    order: int
    terms: Poly
    known: int

    @classmethod
    def of(cls, order: int, terms: Poly, known: int) -> _Series:
        """With a first term that is not 0."""
        terms = terms.slice(0, known)
        if terms.is_zero:
            raise NoSeries
        (zeros,), terms = terms.terms_gcd()
        return cls(order + zeros, terms, known - zeros)

    def from_order(self, order: int) -> Poly:
        return self.terms * Poly(VARIABLE ** (self.order - order), VARIABLE)

    def plus(self, other: _Series) -> _Series:
        order = min(self.order, other.order)
        known = min(self.order + self.known, other.order + other.known) - order
        return _Series.of(order, self.from_order(order) + other.from_order(order), known)

    def times(self, other: _Series) -> _Series:
        known = min(self.known, other.known)
        return _Series.of(self.order + other.order, self.terms * other.terms, known)


def taylor_coefficients(formula: Expr, count: int) -> list[Expr]:
    """Those of s, s**2 and so on."""
    series = _expanded(formula, count + 1 + _SPARE_TERMS)
    if series.order < 0 or series.order + series.known <= count:
        raise NoSeries
    terms = series.from_order(0)
    return [terms.nth(power).factor() for power in range(1, count + 1)]


def _expanded(formula: Expr, known: int) -> _Series:
    if not formula.has(VARIABLE):
        return _Series(0, Poly(formula, VARIABLE), known)
    if formula == VARIABLE:
        return _Series(1, Poly(1, VARIABLE), known)
    if isinstance(formula, Add | Mul):
        parts = (_expanded(part, known) for part in formula.args)
        return reduce(_Series.plus if isinstance(formula, Add) else _Series.times, parts)
    at = Symbol("_at")
    if not isinstance(formula, Pow):
        return _composed(formula.func(at), at, _expanded(formula.args[0], known))
    if formula.exp.has(VARIABLE):
        return _composed(exp(at), at, _expanded(formula.exp * log(formula.base), known))
    base = _expanded(formula.base, known)
    order = S(base.order) * formula.exp
    if not order.is_Integer:
        raise NoSeries
    return _composed(at**formula.exp, at, base._replace(order=0))._replace(order=int(order))


def _composed(function: Expr, at: Symbol, inner: _Series) -> _Series:
    if inner.order < 0:
        raise NoSeries
    terms = inner.from_order(0)
    start, known = terms.nth(0), inner.known
    change = Poly((terms - start).as_expr(), VARIABLE)
    total = Poly(0, VARIABLE)
    for power in reversed(range(known)):
        coefficient = function.diff(at, power).subs(at, start) / factorial(power)
        if not is_finite(coefficient):
            raise NoSeries
        total = (total * change).slice(0, known) + Poly(coefficient, VARIABLE)
    return _Series.of(0, total, known)
