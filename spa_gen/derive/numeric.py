"""Formulas at sample values, which is how a derived form is checked."""

import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import mpmath
import numpy as np
from sympy import Expr, Symbol

from spa_gen.conditions import CONDITIONS
from spa_gen.declare.model import Rule

_MP = mpmath.mp.clone()
_MP.dps = 50
_HUGE_EXPONENT = 1e6
"""A tower of exponentials would take mpmath for ever."""
_TRIES = 60

Numbers = dict[Symbol, Any]


def _exp(x: Any) -> Any:
    return _MP.exp(x) if abs(x) < _HUGE_EXPONENT else _MP.nan


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: _MP.fsum(terms),
    "Mul": lambda *factors: _MP.fprod(factors),
    "Pow": lambda base, power: base**power if abs(power) < _HUGE_EXPONENT else _MP.nan,
    "Abs": abs,
    "exp": _exp,
    "LambertW": lambda x, branch=0: _MP.lambertw(x, int(branch)),
    "wrightomega": lambda z: _MP.lambertw(_exp(z)),
    "anchored": lambda excess, far: far,
    "log_add": lambda a, b: _MP.log(_exp(a) + _exp(b)),
    "log_bernoulli": lambda s, p: _MP.log1p(p * _MP.expm1(s)),
    "log_expm1": lambda z, turn: _MP.log(_MP.expm1(z)),
    "logistic": lambda s: 1 / (1 + _exp(-s)),
}
_FUNCTIONS |= {
    name: getattr(_MP, name)
    for name in ("log", "log1p", "expm1", "cos", "sin", "sinh", "acos", "asinh", "sign")
}


def value_at(formula: Expr, numbers: Mapping[Symbol, Any]) -> Any:
    """To 50 digits. It may be complex, and is NaN where the formula has no value."""
    try:
        return _evaluated(formula, numbers)
    except (ArithmeticError, ValueError, TypeError):
        return _MP.nan


def _evaluated(formula: Expr, numbers: Mapping[Symbol, Any]) -> Any:
    if formula in numbers:
        return _MP.convert(numbers[formula])
    if function := _FUNCTIONS.get(type(formula).__name__):
        return function(*(_evaluated(each, numbers) for each in formula.args))
    if formula.is_Rational:
        return _MP.mpf(formula.p) / formula.q
    own = {symbol: float(numbers[symbol]) for symbol in formula.free_symbols}
    value = complex(formula.evalf(20, subs=own))
    return _MP.convert(value if value.imag else value.real)


def real_at(formula: Expr, numbers: Mapping[Symbol, Any]) -> Any:
    """NaN unless it is real, but for roundings."""
    value = value_at(formula, numbers)
    return value.real if abs(value.imag) <= 1e-30 * abs(value) else _MP.nan


def broken_rules(rules: Sequence[Rule], numbers: Numbers) -> Iterator[Rule]:
    """Of those that use only these symbols."""
    for rule in rules:
        if rule.value.free_symbols <= numbers.keys():
            value = np.float64(real_at(rule.value, numbers))
            if np.isnan(value) or not CONDITIONS[rule.condition](value):
                yield rule


def mended(numbers: Numbers, rules: Sequence[Rule], seed: int = 0) -> Numbers:
    """These values, changed until they meet as many of the rules as a short search can."""
    rng, numbers = random.Random(seed), dict(numbers)
    for _ in range(_TRIES):
        if (broken := next(broken_rules(rules, numbers), None)) is None:
            break
        symbol = rng.choice(sorted(broken.value.free_symbols, key=str))
        numbers[symbol] = rng.choice([rng.uniform(0.1, 0.9), rng.uniform(1.2, 1.8), 1.0, 3.0])
    return numbers


def ordinary_values(symbols: Sequence[Symbol], rules: Sequence[Rule], seed: int = 0) -> Numbers:
    """Positive and unrelated. Later seeds spread them more widely."""
    rng = random.Random(seed)
    low, high = (0.1, 4.0) if seed else (0.2, 0.45)
    return mended({symbol: rng.uniform(low, high) for symbol in symbols}, rules, seed)
