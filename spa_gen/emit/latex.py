"""The derivation in LaTeX, broken and abbreviated to fit the page."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple

from sympy import Add, Expr, Integral, Mul, Pow, Symbol, exp, fraction
from sympy.printing.latex import LatexPrinter

from spa_gen.declare.formula import substitute
from spa_gen.declare.text import Data, Written, decimal_text, is_sum, ordered_terms
from spa_gen.derive.formulas import Formulas
from spa_gen.emit.appendix import Bound, Equation, Note, sections
from spa_gen.emit.latex_text import escaped, symbol_latex
from spa_gen.emit.templates import render

_LINE = 66.0
"""How many ordinary characters fit after an equation's left side."""
_RELATIONS = {"<": "<", ">": ">", "<=": r"\le", ">=": r"\ge"}


class _Printer(LatexPrinter):
    def _print_Symbol(self, symbol: Symbol, style: str = "plain") -> str:
        return symbol_latex(symbol.name)

    def _print_Float(self, value: Expr) -> str:
        return _decimal(f"{float(value):.10g}")

    def _print_Rational(self, value: Expr) -> str:
        decimal = decimal_text(value) if value.q > 4 or abs(value.p) >= 10**9 else None
        return _decimal(decimal) if decimal else super()._print_Rational(value)

    def _print_Mul(self, product: Expr) -> str:
        factor, rest = product.as_coeff_Mul()
        if factor.is_Rational and factor.q > 4 and decimal_text(factor):
            return rf"{self._print(factor)} \, {self.parenthesize(rest, 50, strict=True)}"
        return super()._print_Mul(product)

    def _print_ExpBase(self, power: Expr, exp: str | None = None) -> str:
        if width(power.args[0]) > 14 or fraction(power.args[0])[1] != 1:
            return self._do_exponent(rf"\exp\left({self._print(power.args[0])}\right)", exp)
        return super()._print_ExpBase(power, exp)

    def _print_Add(self, total: Expr, order: Any = None) -> str:
        return " ".join(signed_terms(total)).removeprefix("+ ")


def _decimal(text: str) -> str:
    digits, _, power = text.partition("e")
    return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits


def tex(formula: Expr) -> str:
    return _Printer().doprint(formula)


def signed_terms(total: Expr) -> list[str]:
    def enclosed(term: Expr) -> str:
        return rf"\left({tex(term)}\right)" if isinstance(term, Add) else tex(term)

    return [
        f"- {enclosed(-term)}" if term.could_extract_minus_sign() else f"+ {enclosed(term)}"
        for term in ordered_terms(total)
    ]


@lru_cache(maxsize=1 << 14)
def width(formula: Expr) -> float:
    """Roughly how many characters wide the formula is set."""
    if formula.is_Atom:
        return (
            1.3
            if isinstance(formula, Symbol)
            and symbol_latex(formula.name)[:3] not in (r"\ma", r"\te")
            else min(len(str(formula)), 60)
        )
    if isinstance(formula, Add):
        return sum(width(term) + 2.2 for term in formula.args) - 2.2
    if isinstance(formula, Mul):
        sides = (
            sum(width(f) + (2.2 if isinstance(f, Add) else 0.2) for f in Mul.make_args(side))
            for side in fraction(formula)
        )
        return max(sides)
    if isinstance(formula, Pow):
        return width(formula.base) + 2 * (not formula.base.is_Atom) + 0.75 * width(formula.exp)
    return sum(map(width, formula.args)) + (
        1 if isinstance(formula, exp) and width(formula.args[0]) < 14 else 5
    )


class Row(NamedTuple):
    """A sentence, or else a line of maths in two aligned halves."""

    left: str = ""
    right: str = ""
    sentence: str = ""


class _Typesetter:
    def __init__(self, taken: set[str]) -> None:
        letter = next(
            c for c in "ABCDGHJLQRVZ" if not any(name.startswith(c) for name in taken) or c == "Z"
        )
        self.names = (Symbol(f"{letter}_{index}") for index in count(1))
        self.named: dict[Expr, Symbol] = {}
        self.pending: list[tuple[Symbol, Expr]] = []

    def fitted(self, formula: Expr, room: float) -> Expr:
        """The formula with its widest pieces named, until it is narrow enough."""
        while width(formula) > room and (pieces := list(_pieces(formula))):
            fitting = [piece for piece in pieces if width(piece) <= _LINE or isinstance(piece, Add)]
            piece = max(fitting or pieces, key=width)
            if piece not in self.named:
                self.named[piece] = next(self.names)
                self.pending.append((self.named[piece], piece))
            formula = substitute(formula, {piece: self.named[piece]})
        return formula

    def equation(self, left: str, formula: Expr, relation: str = "=") -> Iterator[Row]:
        if width(formula) <= _LINE:
            yield Row(left, f"{relation} {tex(formula)}")
            return
        terms = [self.fitted(term, _LINE - 4) for term in ordered_terms(formula)]
        line, used = relation, 0.0
        for index, term in enumerate(terms):
            if used and used + width(term) > _LINE:
                yield Row(left, line)
                left, line, used = "", r"\quad {}", 0.0
            negative = term.could_extract_minus_sign()
            line += f" {'-' if negative else '+' * bool(index)} {tex(-term if negative else term)}"
            used += width(term) + 2.2
        yield Row(left, line)

    def rows(self, row: Any) -> Iterator[Row]:
        if isinstance(row, str):
            yield Row(sentence=row)
        elif isinstance(row, Note):
            left, relation, right = row.latex.partition(
                r" \approx " if "approx" in row.latex else " = "
            )
            yield Row(left, f"{relation.strip()} {right}")
        elif isinstance(row, Equation):
            yield from self.equation(row.left.latex, row.right)
        elif isinstance(row, Bound):
            yield Row(
                tex(self.fitted(row.quantity, _LINE / 2)),
                f"{_RELATIONS[row.relation]} {tex(self.fitted(row.limit, _LINE / 2))}",
            )
        while self.pending:
            name, piece = self.pending.pop(0)
            yield from self.equation(tex(name), piece)


def _pieces(formula: Expr) -> Iterator[Expr]:
    for piece in () if isinstance(formula, Integral) else formula.args:
        if isinstance(piece, Expr) and width(piece) > 5 and not piece.is_Atom:
            if not (isinstance(piece, Pow) and piece.exp.is_negative):
                yield piece
            if not isinstance(piece, Add):
                yield from _pieces(piece)


def model_latex(value: Any) -> str:
    """The model as declared, with places for the line to break."""
    value = getattr(value, "written", value)
    comma = r",\allowbreak\ "
    if isinstance(value, Written):
        items = [(key, item, model_latex(item)) for key, item in value.arguments]
        if value.name in ("+", "*"):
            return (" + " if value.name == "+" else r" \cdot ").join(
                f"({text})" if value.name == "*" and is_sum(item) else text
                for _, item, text in items
            )
        listed = comma.join(
            rf"\mathrm{{{key}}} = {text}" if key else text for key, _, text in items
        )
        return rf"\operatorname{{{value.name}}}(\allowbreak {listed})"
    if isinstance(value, Data):
        return "[" + comma.join(rf"\text{{{text}}}" for text in value.shown()) + "]"
    if isinstance(value, tuple):
        return f"[{comma.join(map(model_latex, value))}]"
    if not isinstance(value, Expr):
        return rf"\mathrm{{{value}}}"
    return (
        tex(value)
        if width(value) < _LINE or isinstance(value, Add)
        else r"\text{a formula, given below}"
    )


def typeset(formulas: Formulas) -> list[tuple[str, list[list[Row]]]]:
    """Each section's title, and its rows in runs: one sentence, or lines that align."""
    setter, result = _Typesetter({symbol.name for symbol in formulas.model.parameters}), []
    for title, rows in sections(formulas):
        runs: list[list[Row]] = []
        for row in (line for each in rows for line in setter.rows(each)):
            if row.sentence or not runs or runs[-1][0].sentence:
                runs.append([])
            runs[-1].append(row)
        result.append((title, runs))
    return result


def derivation_latex(formulas: Formulas, template: str = "formulas.tex.j2") -> str:
    spec = formulas.spec
    return render(
        template,
        title=escaped(spec.name.replace("_", " ").capitalize()),
        description=escaped(spec.description[:2000]),
        model=model_latex(formulas.model),
        total="(X, Y)" if formulas.model.is_pair else "S",
        sections=typeset(formulas),
    )
