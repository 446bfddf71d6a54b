"""Formulas of parameters: checked, bounded in size, and never parsed by SymPy."""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import sympy
from sympy import Abs, Add, Expr, Float, Mul, Pow, Rational, Symbol, cos, exp, log, oo, sin

from spa_gen.declare import limits
from spa_gen.errors import SpecError
from spa_gen.names import plain_name

_ALLOWED = (Add, Mul, Pow, exp, log, sin, cos, Abs)
RESERVED = ("exp", "log", "sqrt", "sin", "cos", "oo", "pi")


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
    if len(text) > 400 or value and not -324 <= value.adjusted() <= 308:
        raise SpecError(f"The number {text[:30]} is out of range: the limits are 1e-324 and 1e308.")
    return checked(Rational(*value.as_integer_ratio())) if value else sympy.S.Zero


def to_formula(value: Any) -> Expr:
    """A number or a SymPy expression, on the canonical symbols."""
    if isinstance(value, Expr):
        return _canonical(checked(value))
    if isinstance(value, Integral | Fraction) and not isinstance(value, bool):
        return checked(Rational(int(value.numerator), int(value.denominator)))
    if isinstance(value, Real | Decimal) and not isinstance(value, bool) and not math.isnan(value):
        return (
            oo * int(math.copysign(1, value)) if math.isinf(value) else number(repr(float(value)))
        )
    raise SpecError(f"Expected a number or a formula, not {value!r:.60}.")


def _canonical(formula: Expr) -> Expr:
    if isinstance(formula, Symbol):
        return parameter(formula.name)
    if isinstance(formula, Float):
        return number(repr(float(formula)))
    if formula.is_Rational or formula in (oo, -oo, sympy.pi, sympy.E):
        return formula
    if not isinstance(formula, _ALLOWED):
        raise SpecError(
            f"A formula may use + - * / ** exp log sqrt sin cos, but not {type(formula).__name__}."
        )
    return applied(formula.func, *map(_canonical, formula.args))


@lru_cache(maxsize=1 << 14)
def node_count(formula: Expr) -> int:
    return 1 + sum(map(node_count, formula.args))


def _digits(formula: Expr) -> float:
    return max((math.log10(max(abs(r.p), r.q)) for r in formula.atoms(Rational)), default=0)


def checked(formula: Expr) -> Expr:
    if node_count(formula) > limits.MOST_FORMULA_NODES:
        raise SpecError(
            f"A formula may have at most {limits.MOST_FORMULA_NODES:,} terms and operations."
        )
    if _digits(formula) > limits.MOST_DIGITS:
        raise SpecError(f"A number may have at most {limits.MOST_DIGITS:,} digits.")
    if formula.has(sympy.nan, sympy.zoo, sympy.I, sympy.AccumBounds):
        raise SpecError(
            "A formula has no real value: look for a division by 0, or the root or log of a negative number."
        )
    if formula.is_number and formula not in (oo, -oo):
        value = formula.evalf()
        if not value.is_real:
            raise SpecError(
                "A formula has no real value: look for the root or log of a negative number."
            )
        if abs(value) > 1.79e308 or 0 < abs(value) < Float("4e-324"):
            raise SpecError("A number is out of range: the limits are 1e-324 and 1e308.")
    return formula


def power(base: Expr, exponent: Expr) -> Expr:
    """base**exponent, without SymPy's exact work on huge powers or awkward roots."""
    numeric = Mul(*(factor for factor in Mul.make_args(base) if factor.is_number))
    if (
        exponent.is_Rational
        and numeric != 1
        and abs(exponent.p) * _digits(numeric) > limits.MOST_DIGITS
    ):
        exponent = Float(exponent, 30)
    return Pow(base, exponent)


def applied(function: Any, *arguments: Expr) -> Expr:
    """function(*arguments), refused first if it would be too large."""
    if function in (Pow, exp):
        exponent = arguments[-1]
        bases = [arguments[0]] if function is Pow else []
        bases += [term.args[0] for term in exponent.atoms(log)]
        size = max((abs(r) for r in exponent.atoms(Rational)), default=0)
        if size * max(map(_digits, bases), default=0) > 50 * limits.MOST_DIGITS:
            raise SpecError("A power is too large to work out.")
        if function is exp and bases:  # SymPy would turn exp(a * log(b)) into an exact power.
            arguments = (
                exponent.xreplace(
                    {r: Float(r, 30) for r in exponent.atoms(Rational) if r.q > 1000}
                ),
            )
    return checked(power(*arguments) if function is Pow else function(*arguments))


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
