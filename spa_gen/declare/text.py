"""A model written out in the expression language."""

from decimal import Decimal, localcontext
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, Float, Rational
from sympy.printing.str import StrPrinter

_VALUES_SHOWN = 12


class Data:
    """A long list of numbers, kept out of SymPy."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Data) and np.array_equal(self.values, other.values)

    def shown(self) -> list[str]:
        if self.values.size > _VALUES_SHOWN:
            return [f"{self.values.size} values"]
        return [repr(float(value)).removesuffix(".0") for value in self.values]


class Written(NamedTuple):
    """A family's name, or `+` or `*`, with its arguments and their keywords as given."""

    name: str
    arguments: tuple[tuple[str | None, Any], ...]


def decimal_text(value: Rational) -> str | None:
    """The number as a decimal, if it is one."""
    with localcontext(prec=25):
        decimal = Decimal(value.p) / Decimal(value.q)
        exact = decimal.as_integer_ratio() == (value.p, value.q)
        return f"{decimal.normalize():g}" if exact else None


def typed_divisor(number: Rational) -> Rational | None:
    """The decimal that was divided by, if this factor looks like one over such: 0.7 for 10/7."""
    if abs(number.p) < 5 or number.q == 1 or decimal_text(number):
        return None
    return 1 / abs(number) if decimal_text(1 / number) else None


def ordered_terms(total: Expr) -> list[Expr]:
    """A positive term leads, as in 1 - p."""
    terms = total.as_ordered_terms()
    lead = next((term for term in terms if not term.could_extract_minus_sign()), terms[0])
    return [lead, *(term for term in terms if term is not lead)]


class _Printer(StrPrinter):
    def _as_ordered_terms(self, total: Expr, order: Any = None) -> list[Expr]:
        return ordered_terms(total)

    def _print_Mul(self, product: Expr) -> str:
        """0.7*m and m/0.7, where SymPy writes 7*m/10 and 10*m/7."""
        number, rest = product.as_coeff_Mul()
        if number.is_Rational and not rest.is_number:
            if divisor := typed_divisor(number):
                return f"{self._print(rest if number > 0 else -rest)}/{decimal_text(divisor)}"
            if number.q % 5 == 0 and abs(number.p) > 1 and decimal_text(number):
                return super()._print_Mul(Float(number) * rest)
        return super()._print_Mul(product)

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_Float(self, value: Expr) -> str:
        return repr(float(value))


def formula_text(formula: Expr) -> str:
    if formula.is_Rational and formula.q > 1:
        return decimal_text(formula) or str(formula)
    return _Printer().doprint(formula)


def model_text(value: Any) -> str:
    value = getattr(value, "written", value)
    if isinstance(value, Written):
        return _written_text(value)
    if isinstance(value, Data):
        return f"[{', '.join(value.shown())}]"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(model_text, value))}]"
    return formula_text(value) if isinstance(value, Expr) else str(value)


def _written_text(written: Written) -> str:
    texts = []
    for key, item in written.arguments:
        text = model_text(item)
        if written.name == "*" and is_sum(item):
            text = f"({text})"
        texts.append(f"{key}={text}" if key else text)
    if written.name == "+":
        return " + ".join(texts).replace(" + -", " - ")
    return "*".join(texts) if written.name == "*" else f"{written.name}({', '.join(texts)})"


def is_sum(value: Any) -> bool:
    return value.is_Add if isinstance(value, Expr) else value.written.name == "+"
