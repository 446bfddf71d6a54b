"""The last touches to a formula before people read it."""

from collections.abc import Sequence
from typing import Any

from sympy import Add, Expr, Float, Integer, Mul, Pow, Rational, expand

from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.text import decimal_text, typed_divisor
from spa_gen.emit.notation import Sign

_LONGEST_SUM = 16
_HIGHEST_POWER = 8


def with_decimals(formula: Expr, divisors: Sequence[Rational] = ()) -> Expr:
    """2.37 for 237/100, and twelve digits for a longer number. Simple fractions stay.

    A factor that comes from one of the model's decimal `divisors` is written as that division.
    """
    if divisors:
        formula = formula.replace(lambda node: node.is_Mul, lambda node: _divided(node, divisors))
    numbers = {n: Float(n, 17) for n in formula.atoms(Rational) if not _is_simple(n)}
    formula = substitute(formula, numbers)
    return substitute(formula, {n: _rounded(n) for n in formula.atoms(Float)})


def divisors_in(value: Any) -> list[Rational]:
    """The decimals that a declaration's formulas are divided by."""
    if isinstance(value, Expr):
        numbers = (each.as_coeff_Mul()[0] for each in value.atoms(Mul))
        found = (typed_divisor(each) for each in numbers if each.is_Rational)
        return sorted(filter(None, found))
    items = value if isinstance(value, tuple) else getattr(value, "written", ())
    return [divisor for item in items for divisor in divisors_in(item)]


def _divided(product: Expr, divisors: Sequence[Rational]) -> Expr:
    number, rest = product.as_coeff_Mul()
    if not number.is_Rational or decimal_text(number):
        return product
    for divisor in divisors:
        for power in range(1, _HIGHEST_POWER + 1):
            if decimal_text(left := number * divisor**power):
                return left * rest / Sign(decimal_text(divisor), positive=True) ** power
    return product


def _is_simple(number: Rational) -> bool:
    if number.is_Integer:
        return abs(number) < 10**12
    if decimal_text(number):
        return number.q in (2, 4, 8) and abs(number.p) < 30
    return abs(number.p) < 1000 and number.q < 100


def _rounded(number: Float) -> Expr:
    short, long = (Float(str(number.evalf(digits)), 17) for digits in (14, 16))
    rounded = short if short == long else Float(str(number.evalf(12)), 17)
    return Integer(rounded) if abs(rounded) < 10**12 and (rounded % 1).is_zero else rounded


class FamiliarSums:
    """Writes a sum as the CGFs do: 1 - (1 - p) e^s, and not (p - 1) e^s + 1 or its negative."""

    def __init__(self, cgfs: list[Expr]) -> None:
        sums = {total for cgf in cgfs for total in cgf.atoms(Add) if _is_short(total)}
        # Of a sum and its negative, the later one is kept: that with a positive constant.
        ordered = sorted(sums, key=lambda total: (total.as_coeff_Add()[0], str(total)))
        self.forms = {sign * expand(total): (sign, total) for total in ordered for sign in (1, -1)}

    def __call__(self, formula: Expr) -> Expr:
        if not formula.has(Add):
            return formula
        if isinstance(formula, Mul | Pow):
            return Mul(
                *(each for factor in Mul.make_args(formula) for each in self._factors(factor))
            )
        sign, form = self._form(formula)
        return form if sign == 1 else formula.func(*map(self, formula.args))

    def _form(self, formula: Expr) -> tuple[int, Expr]:
        """(1, f) or (-1, f) if the formula reads better as f or as -f, and else (0, itself)."""
        if not _is_short(formula):
            return 0, formula
        negative = all(term.could_extract_minus_sign() for term in formula.args)
        return self.forms.get(expand(formula), (-1, -formula) if negative else (0, formula))

    def _factors(self, factor: Expr) -> tuple[Expr, ...]:
        base, exponent = factor.args if isinstance(factor, Pow) else (factor, Integer(1))
        sign, form = self._form(base)
        if sign == -1 and exponent.is_Integer:
            return Integer(-1) ** exponent, form**exponent
        inner = self(base), self(exponent)
        return (factor if inner == (base, exponent) else Pow(*inner),)


def _is_short(formula: Expr) -> bool:
    """Whether it is a sum that costs little to expand."""
    if not isinstance(formula, Add) or node_count(formula) > _LONGEST_SUM:
        return False
    return not any(isinstance(power.base, Add) for power in formula.atoms(Pow))
