"""A complex kernel written out on real and imaginary parts, which NumPy runs far faster."""

from sympy import Add, Expr, Function, Mul, Pow, S, Symbol, exp

from spa_gen.declare.model import VARIABLE
from spa_gen.declare.stable_functions import expm1, log1p
from spa_gen.emit.layout import lines, tuple_of
from spa_gen.emit.printer import Printer

REAL, IMAGINARY = Symbol("_re"), Symbol("_im")
Parts = tuple[Expr, Expr]


def split_body(formulas: list[Expr], printer: Printer) -> list[str]:
    """Statements that return the real and imaginary parts of each formula in turn."""
    splitter = _Splitter(printer)
    results = [printer(part) for formula in formulas for part in splitter.parts(formula)]
    return splitter.statements + lines(tuple_of(results), 1, "return ")


class _Splitter:
    def __init__(self, printer: Printer) -> None:
        self.printer, self.names = printer, printer.temporaries()
        self.statements: list[str] = []
        self.known: dict[Expr, Expr] = {}
        self.done: dict[Expr, Parts] = {VARIABLE: (REAL, IMAGINARY)}

    def named(self, value: Expr) -> Expr:
        if value.is_Atom:
            return value
        if value in self.known:
            return self.known[value]
        name = self.known[value] = next(self.names)
        self.statements += lines(self.printer(value), 1, f"{self.printer(name)} = ")
        return name

    def parts(self, formula: Expr) -> Parts:
        if formula not in self.done:
            re, im = self._worked_out(formula) if formula.has(VARIABLE) else (formula, S.Zero)
            self.done[formula] = self.named(re), self.named(im)
        return self.done[formula]

    def _called(self, function: str, z: Parts) -> Parts:
        arguments = ", ".join(self.printer(self.named(part)) for part in z)
        re, im = next(self.names), next(self.names)
        self.statements += lines(
            f"{self.printer.runtime}.{function}_parts({arguments})",
            1,
            f"{self.printer(re)}, {self.printer(im)} = ",
        )
        return re, im

    def _worked_out(self, formula: Expr) -> Parts:
        if isinstance(formula, Add):
            res, ims = zip(*map(self.parts, formula.args), strict=True)
            return Add(*res), Add(*ims)
        if isinstance(formula, Mul):
            constant, varying = formula.as_independent(VARIABLE)
            first, rest = (constant, varying) if constant != 1 else formula.as_two_terms()
            (a, b), (c, d) = self.parts(first), self.parts(rest)
            return a * c - b * d, a * d + b * c
        if isinstance(formula, exp | expm1 | log1p):
            return self._called(type(formula).__name__, self.parts(formula.args[0]))
        if isinstance(formula, Pow) and formula.exp in (2, -1):
            a, b = self.parts(formula.base)
            if formula.exp == 2:
                return a * a - b * b, 2 * a * b
            inverse = self.named(1 / (a * a + b * b))
            return a * inverse, -b * inverse
        # What has no split form is left to NumPy's complex arithmetic.
        value = self.named(formula.func(*map(self._joined, formula.args)))
        return Symbol(f"{value.name}.real"), Symbol(f"{value.name}.imag")

    def _joined(self, formula: Expr) -> Expr:
        if not formula.has(VARIABLE):
            return formula
        return self.named(Function("joined")(*self.parts(formula)))
