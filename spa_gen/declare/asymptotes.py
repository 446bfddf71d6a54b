"""How a formula behaves as its variable goes to an infinite end.

SymPy's `limit` can run for ever. This follows only leading terms, so its work is bounded by the
formula's size, and it says when that is not enough. Where a sign decides the outcome, parameters
count as positive.
"""

from typing import NamedTuple

import sympy
from sympy import Add, Dummy, Expr, Mul, Pow, Rational, S, Symbol, exp, log, oo

from spa_gen.declare.formula import is_finite, node_count, substitute
from spa_gen.declare.model import VARIABLE

_DISTANCE = Symbol("_u", positive=True)
_LOGARITHMIC = Rational(1, 10**12)
"""The power that stands for a logarithm's growth."""
_MOST_NODES = 400
_MOST_DERIVATIVES = 3


class _Unknown(Exception):
    pass


class Growth(NamedTuple):
    """`size * exp(rate * u) * u**power`, at a great distance u. Size 0 means less than that."""

    size: Expr
    rate: Expr = S.Zero
    power: Expr = S.Zero

    def versus(self, other: "Growth") -> int:
        """1 if this outgrows the other, -1 if it is outgrown, and 0 if they keep pace."""
        return _sign(self.rate - other.rate) or _sign(self.power - other.power)

    def times(self, other: "Growth") -> "Growth":
        return Growth(self.size * other.size, self.rate + other.rate, self.power + other.power)


_CONSTANT, _LINEAR = Growth(S.One), Growth(S.One, power=S.One)


def limit_at(formula: Expr, end: Expr) -> Expr | None:
    """The limit at `oo` or `-oo`. It is `oo` if unbounded in either direction, None if unknown."""
    growth = growth_at(formula, end)
    try:
        return None if growth is None else _limit(growth)
    except _Unknown:
        return None


def growth_at(formula: Expr, end: Expr) -> Growth | None:
    if node_count(formula) > _MOST_NODES:
        return None
    try:
        growth = _leading(substitute(formula, {VARIABLE: sympy.sign(end) * _DISTANCE}), 0)
    except _Unknown:
        return None
    return None if _as_positive(growth.size).is_extended_real is False else growth


def assumed_decays(formula: Expr) -> list[Expr]:
    """The exponents of the powers that die away far out only if parameters are positive."""
    powers = sorted(formula.atoms(Pow), key=sympy.default_sort_key)
    growths = (growth_at(power, -oo) for power in powers if not power.exp.is_number)
    exponents = (growth.power for growth in growths if growth and growth.power.free_symbols)
    return [-exponent for exponent in exponents if _as_positive(exponent).is_negative]


def _as_positive(value: Expr) -> Expr:
    return value.xreplace({symbol: Dummy(positive=True) for symbol in value.free_symbols})


def _sign(value: Expr) -> int:
    positive = _as_positive(value)
    if positive == 0:
        return 0
    if not (positive.is_extended_positive or positive.is_extended_negative):
        raise _Unknown
    return 1 if positive.is_extended_positive else -1


def _limit(growth: Growth) -> Expr:
    order = growth.versus(_CONSTANT)
    if order > 0 and growth.size == 0 or not is_finite(growth.size):
        raise _Unknown
    return {-1: S.Zero, 0: growth.size, 1: oo}[order]


def _leading(formula: Expr, derivatives: int) -> Growth:
    """`derivatives` counts the uses of l'Hopital's rule that led here."""
    if not formula.has(_DISTANCE):
        return Growth(formula)
    if formula == _DISTANCE:
        return _LINEAR
    if isinstance(formula, Add):
        return _of_sum(formula, derivatives)
    if isinstance(formula, Mul):
        first, rest = formula.as_two_terms()
        return _leading(first, derivatives).times(_leading(rest, derivatives))
    if isinstance(formula, exp):
        return _of_exp(formula.args[0], derivatives)
    if isinstance(formula, log):
        return _of_log(formula, derivatives)
    if not isinstance(formula, Pow):
        raise _Unknown
    base, exponent = formula.args
    if exponent.has(_DISTANCE):
        return _of_exp(exponent * log(base), derivatives)
    size, rate, power = _leading(base, derivatives)
    if size == 0:
        raise _Unknown
    return Growth(substitute(formula, {base: size}), rate * exponent, power * exponent)


def _of_sum(total: Add, derivatives: int) -> Growth:
    terms = [_leading(term, derivatives) for term in total.args]
    # A constant is the term most likely to outgrow two others that cannot be compared.
    top, *others = sorted(terms, key=lambda term: term[1:] != _CONSTANT[1:])
    for term in others:
        order = term.versus(top)
        if order >= 0:
            top = term if order else top._replace(size=top.size + term.size)
    if sympy.expand_mul(top.size) != 0:
        return top
    return _vanishing(total, top._replace(size=S.Zero), derivatives)


def _vanishing(formula: Expr, bound: Growth, derivatives: int) -> Growth:
    """For a formula whose leading terms cancel: if it tends to 0, its derivative tells how."""
    if derivatives >= _MOST_DERIVATIVES or bound.versus(_CONSTANT) > 0:
        return bound
    try:
        size, rate, power = _leading(formula.diff(_DISTANCE), derivatives + 1)
    except _Unknown:
        return bound
    if not (is_finite(rate) and is_finite(power)) or size == 0:
        return bound
    if rate != 0:
        return Growth(size / rate, rate, power)
    return Growth(size / (power + 1), rate, power + 1)


def _of_exp(exponent: Expr, derivatives: int) -> Growth:
    linear = [term for term in Add.make_args(exponent) if not (term / _DISTANCE).has(_DISTANCE)]
    rate = Add(*(term / _DISTANCE for term in linear))
    rest = _leading(exponent - Add(*linear), derivatives)
    if (value := _limit(rest)) != oo:
        return Growth(exp(value), rate)
    pace, extreme = rest.versus(_LINEAR), _sign(rest.size) * oo
    if pace == 0 or rest.power == _LOGARITHMIC:
        raise _Unknown
    return Growth(S.One, extreme) if pace > 0 else Growth(S.One, rate, extreme)


def _of_log(formula: log, derivatives: int) -> Growth:
    size, rate, power = _leading(formula.args[0], derivatives)
    if size == 0 or not is_finite(power) and rate == 0:
        raise _Unknown
    if not is_finite(rate):
        return Growth(sympy.sign(rate), power=oo)
    if rate != 0:
        return Growth(rate, power=S.One)
    if power != 0:
        return Growth(power, power=_LOGARITHMIC)
    return Growth(log(size)) if size != 1 else _vanishing(formula, Growth(S.Zero), derivatives)
