"""Formulas as NumPy code."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from sympy import Expr, Float, Piecewise, Rational, S, Symbol
from sympy.printing.numpy import SciPyPrinter

from spa_gen.declare.formula import substitute
from spa_gen.declare.text import ordered_terms
from spa_gen.names import next_name, python_name, unused_name


class Printer(SciPyPrinter):
    """Prints functions as the runtime's, which take real arrays, complex arrays and series.

    Private symbols such as `_s` lose their underscore, and step aside for any parameter.
    """

    def __init__(self, parameters: Iterable[str], means: Sequence[Symbol] = ()) -> None:
        super().__init__()
        self.taken, self.means = set(parameters), dict[Symbol, str]()
        for mean in means:
            self.means[mean] = next_name("mean", self.taken)
            self.taken.add(self.means[mean])
        self.runtime = self.local("rt")
        self.varying: set[Symbol] = set()
        self.integrals: Callable[[Expr], str] = str

    def local(self, name: str) -> str:
        return unused_name(name, self.taken)

    def bare(self, symbol: Symbol) -> str:
        """Its name, for use within another name."""
        return self(symbol)

    def type_name(self, kind: str) -> str:
        return f"{self.runtime}.{kind}"

    def function_name(self, call: Expr) -> str:
        return f"{self.runtime}.{type(call).__name__.replace('Abs', 'absolute')}"

    def __call__(self, formula: Any) -> str:
        formula = S(formula)
        long = {
            r: Float(r, 20)
            for r in formula.atoms(Rational)
            if max(abs(r.p), r.q) > 10**6 or r.q > 99
        }
        text = self._print(substitute(formula, long))
        return re.sub(r"(?<=[\w)])(\*|/)(?=[\w(])", r" \1 ", text)

    def _print(self, formula: Any, **options: Any) -> str:
        if isinstance(formula, Piecewise):
            (value, condition), *others = formula.args
            otherwise = self._print(Piecewise(*others))
            return (
                f"{self.runtime}.where({self._print(condition)}, {self._print(value)}, {otherwise})"
            )
        if getattr(formula, "is_Relational", False):
            return f"{self._print(formula.lhs)} {formula.rel_op} {self._print(formula.rhs)}"
        if getattr(formula, "is_Function", False):
            return f"{self.function_name(formula)}({', '.join(map(self._print, formula.args))})"
        return super()._print(formula, **options)

    def _as_ordered_terms(self, total: Expr, order: Any = None) -> list[Expr]:
        return ordered_terms(total)

    def _print_Symbol(self, symbol: Symbol) -> str:
        return (
            self.local(symbol.name[1:]) if symbol.name.startswith("_") else python_name(symbol.name)
        )

    def _print_Mean(self, mean: Symbol) -> str:
        return self.means[mean]

    def _print_Float(self, value: Float) -> str:
        return (
            repr(float(value))
            if abs(value) < 1.79e308
            else f"{'-' * bool(value < 0)}{self.runtime}.inf"
        )

    def _print_Mul(self, product: Expr) -> str:
        """x / 2, where SymPy's code printers write (1 / 2) * x."""
        number = product.as_coeff_Mul()[0]
        if number.is_Rational and number.q > 1:
            product = product / Symbol(str(number.q)) * number.q
        return super()._print_Mul(product)

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        base, exponent = power.args
        if exponent == S.Half:
            return f"{self.runtime}.sqrt({self._print(base)})"
        if exponent == -S.Half:
            return f"1/{self.runtime}.sqrt({self._print(base)})"
        if exponent == -1:
            return f"1/{self.parenthesize(base, 60)}"
        if any(symbol in self.varying for symbol in exponent.free_symbols):
            return f"{self.runtime}.power({self._print(base)}, {self._print(exponent)})"
        return f"{self.parenthesize(base, 60)}**{self.parenthesize(exponent, 60)}"

    def _print_Integral(self, integral: Expr) -> str:
        return self.integrals(integral)

    def _print_Infinity(self, _: Expr) -> str:
        return f"{self.runtime}.inf"

    def _print_NegativeInfinity(self, _: Expr) -> str:
        return f"-{self.runtime}.inf"

    def _print_Pi(self, _: Expr) -> str:
        return f"{self.runtime}.pi"

    def _print_Exp1(self, _: Expr) -> str:
        return f"{self.runtime}.exp(1.0)"

    _print_ComplexInfinity = _print_Infinity
