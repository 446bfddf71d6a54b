"""Formulas of parameters: checked, bounded in size, and never parsed by SymPy."""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache, partial, reduce
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy
from sympy import Abs, Add, Expr, Float, Mul, Pow, Rational, Symbol, cos, exp, log, oo, sin

from spa_gen.declare import limits
from spa_gen.declare.number_functions import NUMBER_FUNCTIONS, gamma_function, maximum, minimum
from spa_gen.errors import SpecError
from spa_gen.names import plain_name
from spa_gen.times import TIME_TYPES, TIMES

_ALLOWED = (Add, Mul, Pow, exp, log, sin, cos, Abs, *NUMBER_FUNCTIONS)
_HYPERBOLIC = (sympy.sinh, sympy.cosh, sympy.tanh)
_UNDEFINED = (sympy.nan, sympy.zoo, sympy.AccumBounds)
_OUT_OF_RANGE = "out of range: the limits are 1e-324 and 1e308"
_MOST_DIGITS_AT_WORK = 50 * limits.MOST_DIGITS
_HIGHEST_EXACT_ROOT = 12
RESERVED = ("exp", "log", "sqrt", "sin", "cos", "oo", "pi")
FIRST_FAMILIES = (
    *("Bernoulli", "Binomial", "Burr", "Compound", "Constant", "Discrete", "Empirical"),
    *("Exponential", "FromCGF", "FromDensity", "FromPGF", "Gamma", "GeneralizedPareto"),
    *("Geometric", "InverseGamma", "InverseGaussian", "Joint", "Layer", "LogLogistic"),
    *("Logarithmic", "Lognormal", "Lomax", "MixedPoisson", "Mixture", "NegativeBinomial"),
    *("Normal", "Pareto", "Poisson", "PoissonProcess", "Shared", "Tweedie", "Uniform"),
    *("Weibull", "ZeroModified", "ZeroTruncated"),
)
"""Those that the first specs could not use as names. Any later one is special only in a call."""


def parameter(name: str) -> Symbol:
    """The one symbol that stands for a parameter, however it was spelt."""
    name = plain_name(name)
    if not name.isidentifier() or name.startswith("_") or len(name) > limits.LONGEST_NAME:
        raise SpecError(
            f"{name[:80]!r} cannot name a parameter. Use up to {limits.LONGEST_NAME} letters, "
            "digits and underscores, starting with a letter."
        )
    return Symbol(name, real=True)


def number(text: str) -> Rational:
    """A decimal, exactly."""
    try:
        value = Decimal(text)
    except ArithmeticError:
        raise SpecError(f"The number {text[:30]} is out of range.") from None
    if len(text) > 400 or value and not 0 < abs(float(value)) < math.inf:
        raise SpecError(f"The number {text[:30]} is {_OUT_OF_RANGE}.")
    return Rational(*value.as_integer_ratio()) if value else sympy.S.Zero


def to_formula(value: Any) -> Expr:
    """A number or a SymPy expression, on the canonical symbols."""
    if isinstance(value, Expr):
        return _canonical(checked(value))
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, TIME_TYPES):
        raise SpecError(f"Expected a number or a formula, not {TIMES}")
    if not isinstance(value, Real | Decimal) or isinstance(value, bool) or value != value:
        raise SpecError(f"Expected a number or a formula, not {value!r:.60}.")
    if isinstance(value, Integral | Fraction):
        return checked(Rational(int(value.numerator), int(value.denominator)))
    if math.isinf(value):
        return oo if float(value) > 0 else -oo
    return number(str(value))


def _canonical(formula: Expr) -> Expr:
    if isinstance(formula, Symbol):  # A model's mean is a symbol too, and has one spelling.
        return formula if hasattr(formula, "model") else parameter(formula.name)
    if isinstance(formula, Float):
        return number(repr(float(formula)))
    if formula.is_Rational or formula in (oo, -oo, sympy.pi, sympy.E):
        return formula
    if isinstance(formula, _HYPERBOLIC):
        return _canonical(formula.rewrite(exp))
    if isinstance(formula, sympy.Min | sympy.Max):
        extreme = minimum if isinstance(formula, sympy.Min) else maximum
        return reduce(partial(applied, extreme), map(_canonical, formula.args))
    if isinstance(formula, sympy.gamma):
        return applied(gamma_function, _canonical(formula.args[0]))
    if not isinstance(formula, _ALLOWED):
        raise SpecError(
            "A formula may use + - * / ** exp log sqrt sin cos sinh cosh min max gamma_function "
            f"normal_cdf normal_ppf, but not {type(formula).__name__}."
        )
    return applied(formula.func, *map(_canonical, formula.args))


@lru_cache(maxsize=1 << 14)
def node_count(formula: Expr) -> int:
    return 1 + sum(map(node_count, formula.args))


@lru_cache(maxsize=1 << 14)
def _depth(formula: Expr) -> int:
    return 1 + max(map(_depth, formula.args), default=0)


def _digits(formula: Expr) -> float:
    numbers = [formula] if formula.is_Rational else formula.atoms(Rational)
    return max((math.log10(max(abs(r.p), r.q)) for r in numbers), default=0)


def is_finite(value: Expr) -> bool:
    return not value.has(*_UNDEFINED, oo, -oo)


def checked(formula: Expr) -> Expr:
    """The formula, if it is within the limits on size, and real."""
    if _digits(formula) > limits.MOST_DIGITS:
        raise SpecError(f"A number may have at most {limits.MOST_DIGITS:,} digits.")
    if formula.is_Rational and _digits(formula) < 300 or formula in (oo, -oo):
        return formula
    if node_count(formula) > limits.MOST_FORMULA_NODES:
        raise SpecError(
            f"A formula may have at most {limits.MOST_FORMULA_NODES:,} terms and operations."
        )
    if _depth(formula) > limits.MOST_FORMULA_LEVELS:
        raise SpecError(f"A formula may be nested at most {limits.MOST_FORMULA_LEVELS} deep.")
    values = [formula.evalf()] if formula.is_number else formula.atoms(Float)
    if not is_finite(formula) or formula.has(sympy.I) or not all(v.is_real for v in values):
        raise SpecError(
            "A formula has no real value: look for a division by 0, arithmetic on oo, "
            "the root or log of a negative number, or normal_ppf outside (0, 1)."
        )
    if any(abs(value) > 1.79e308 or 0 < abs(value) < Float("4e-324") for value in values):
        raise SpecError(f"A number is {_OUT_OF_RANGE}.")
    return formula


def power(base: Expr, exponent: Expr) -> Expr:
    """base**exponent, without SymPy's exact work on huge powers or awkward roots."""
    numeric = Mul(*(factor for factor in Mul.make_args(base) if factor.is_number))
    if exponent.is_Rational and (digits := _digits(numeric)):
        too_long = abs(exponent.p) > limits.MOST_DIGITS / digits
        if too_long or exponent.q > _HIGHEST_EXACT_ROOT:
            exponent = Float(exponent, 30)
    return Pow(base, exponent)


def exponential(exponent: Expr) -> Expr:
    """exp(exponent), with each multiple of a log as a power."""
    factors, rest = [], []
    for term in Add.make_args(exponent):
        logs = [factor for factor in Mul.make_args(term) if isinstance(factor, log)]
        if len(logs) == 1:
            factors.append(power(logs[0].args[0], term / logs[0]))
        else:
            rest.append(term)
    return Mul(*factors) * exp(Add(*rest))


def applied(function: Any, *arguments: Expr) -> Expr:
    """function(*arguments), refused first if it would be too large."""
    if sum(map(_digits, arguments)) > _MOST_DIGITS_AT_WORK:
        raise SpecError("A formula has too many long numbers to work out.")
    if function is Pow:
        base, exponent = arguments
        if not exponent.is_Rational:
            _require_modest(exponent, base)
        return checked(power(base, exponent))
    if function is exp and arguments[0].has(log):
        # SymPy would turn exp(a * log(b)) into an exact power.
        _require_modest(exponent := arguments[0])
        long = {r: Float(r, 30) for r in exponent.atoms(Rational) if r.q > 1000}
        return checked(exp(exponent.xreplace(long)))
    return checked(function(*arguments))


def _require_modest(exponent: Expr, *bases: Expr) -> None:
    """A number in an exponent may be split off later, and its power worked out exactly."""
    logs = exponent.atoms(log)
    bases += tuple(term.args[0] for term in logs)
    # A number inside a logarithm comes out as a base, unless it is an exponent there.
    inner = [each.exp for term in logs for each in term.atoms(Pow, exp)]
    outer = exponent.xreplace({term: sympy.Dummy() for term in logs})
    size = max((abs(r) for each in (outer, *inner) for r in each.atoms(Rational)), default=0)
    if size * max(map(_digits, bases), default=0) > _MOST_DIGITS_AT_WORK:
        raise SpecError("A power is too large to work out.")


def substitute(formula: Any, values: Mapping[Any, Any]) -> Any:
    """A simultaneous replacement that takes the care of `power`."""
    done = dict(values)

    def visit(node: Any) -> Any:
        if node not in done:
            arguments = tuple(map(visit, node.args))
            rebuild = power if isinstance(node, Pow) else node.func
            done[node] = node if arguments == node.args else rebuild(*arguments)
        return done[node]

    return visit(sympy.S(formula) if isinstance(formula, int | tuple) else formula)
