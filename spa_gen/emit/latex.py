"""The derivation in LaTeX, broken and abbreviated to fit the page."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, groupby
from typing import Any, NamedTuple

from sympy import Add, Expr, Integral, Pow, Symbol

from spa_gen.declare.formula import substitute
from spa_gen.declare.text import Data, Written, is_sum
from spa_gen.derive.formulas import Formulas
from spa_gen.emit.appendix import sections
from spa_gen.emit.declarations import mean_labels
from spa_gen.emit.latex_formula import FormulaPrinter, width
from spa_gen.emit.latex_text import escaped, for_pdflatex, parameter_names, sentence_as_maths
from spa_gen.emit.notation import Declared, Fixed, Relation, Row, Sign
from spa_gen.emit.readable import divisors_in, with_decimals
from spa_gen.emit.templates import render

_LINE = 68.0
"""How many ordinary letters fit after an equation's left side."""
_RELATIONS = {"<=": r"\le", "!=": r"\ne", "~": r"\approx", ":": "="}
_COMMA = r",\allowbreak\ "


@dataclass(frozen=True)
class Line:
    """A line of maths in two aligned halves. `tight` is one that might not fit."""

    left: str
    right: str
    tight: bool = False
    is_numbered: bool = True
    """An equation's number stands on its last line, and a parameter's value has none."""
    kind = "line"


@dataclass(frozen=True)
class Declaration:
    label: str
    latex: str
    written: Written
    kind = "declaration"


@dataclass(frozen=True)
class Alias:
    """A letter that stands for a parameter whose own name cannot be set as maths."""

    latex: str
    name: str
    kind = "alias"


@dataclass(frozen=True)
class Sentence:
    text: str
    kind = "sentence"


Typeset = Line | Declaration | Alias | Sentence


class Run(NamedTuple):
    """Neighbouring rows of one kind."""

    kind: str
    rows: list[Any]


def _plain(name: str) -> str:
    return name.replace("_", r"\_")


def _is_long_sum(formula: Expr) -> bool:
    """Such a sum is named whole, and its definition is broken between its terms."""
    return isinstance(formula, Add) and len(formula.args) > 3


class _Typesetter:
    def __init__(self, formulas: Formulas) -> None:
        names, notation = [symbol.name for symbol in formulas.parameters], formulas.notation
        latex, self.aliases = parameter_names(names, notation.symbols)
        labels = mean_labels(formulas.model).items()
        means = {mean.name: rf"\operatorname{{E}}[{label}]" for mean, label in labels}
        self.print = FormulaPrinter(latex | means)
        self.divisors = divisors_in((notation.model, *notation.formulas.values()))
        taken = [*names, *notation.symbols.values()]
        letter = next((c for c in "ABCDGHJLQ" if not any(n.startswith(c) for n in taken)), r"\Xi")
        self.abbreviations = (Sign(f"{letter}_{{{index}}}") for index in count(1))
        self.named: dict[Expr, Sign] = {}
        self.pending: list[tuple[Sign, Expr]] = []

    def width(self, formula: Expr) -> float:
        return width(self.print(formula))

    def pieces(self, formula: Expr) -> Iterator[Expr]:
        """What could be given a name."""
        if _is_long_sum(formula):
            yield formula
        elif not isinstance(formula, Integral):
            for piece in formula.args:
                if isinstance(piece, Expr) and not piece.is_Atom and self.width(piece) > 6:
                    if not (isinstance(piece, Pow) and piece.exp.is_negative):
                        yield piece
                    yield from self.pieces(piece)

    def fitted(self, formula: Expr, room: float) -> Expr:
        """The formula with its widest pieces named, until it is narrow enough."""
        while self.width(formula) > room and (pieces := list(self.pieces(formula))):
            breakable = [p for p in pieces if self.width(p) <= _LINE or _is_long_sum(p)]
            piece = max(breakable or pieces, key=self.width)
            if piece not in self.named:
                self.named[piece] = next(self.abbreviations)
                self.pending.append((self.named[piece], piece))
            formula = substitute(formula, {piece: self.named[piece]})
        return formula

    def lines(self, left: Expr, right: Expr, sign: str = "=") -> Iterator[Line]:
        """Broken between terms."""
        head, line = self.print(self.fitted(left, _LINE / 4)), _RELATIONS.get(sign, sign)
        for index, term in enumerate(self.print.terms(right)):
            latex = self.print.signed(self.fitted(term, _LINE - 4), first=not index)
            if index and width(f"{line} {latex}") > _LINE:
                yield Line(head, line, width(line) > _LINE, is_numbered=False)
                head, line = "", r"\quad {}"
            line += f" {latex}"
        yield Line(head, line, width(line) > _LINE, is_numbered=sign != ":")

    def declared(self, value: Any) -> str:
        """A model or an argument as it was declared, with places for the line to break."""
        value = getattr(value, "written", value)
        if isinstance(value, Written):
            return self._written(value)
        if isinstance(value, Data):
            return "[" + _COMMA.join(rf"\text{{{text}}}" for text in value.shown()) + "]"
        if isinstance(value, tuple):
            return f"[{_COMMA.join(map(self.declared, value))}]"
        if not isinstance(value, Expr):
            return rf"\mathrm{{{value}}}"
        return self.print(
            self.fitted(with_decimals(value, self.divisors), _LINE * 0.7), inline=True
        )

    def _written(self, written: Written) -> str:
        items = []
        for key, item in written.arguments:
            latex = self.declared(item)
            latex = f"({latex})" if written.name == "*" and is_sum(item) else latex
            if key and written.name == "WithFactors":
                items.append(f"{self.print(Symbol(key))} = {latex}")
            else:
                items.append(rf"\mathrm{{{_plain(key)}}} = {latex}" if key else latex)
        if written.name == "+":
            return " + ".join(items).replace("+ -", "- ")
        if written.name == "*":
            return r" \cdot ".join(items)
        return rf"\operatorname{{{_plain(written.name)}}}(\penalty500 {_COMMA.join(items)})"

    def section(self, rows: list[Row]) -> Iterator[Typeset]:
        for row in rows:
            match row:
                case Declared(label, written):
                    yield Declaration(label, self.declared(written), written)
                case Relation(left, right, sign):
                    yield from self.lines(left, right, sign)
                case Fixed(_, latex):
                    left, _, right = latex.partition(" &")
                    yield Line(left, right)
                case str():
                    yield Sentence(row)
            while self.pending:
                yield from self.lines(*self.pending.pop(0))
        while self.aliases:
            yield Alias(*self.aliases.pop(0))


def typeset(formulas: Formulas) -> list[tuple[str, list[Run]]]:
    """Each section's title, and its rows in runs."""
    setter, result = _Typesetter(formulas), []
    for title, rows in sections(formulas):
        runs = groupby(setter.section(rows), lambda row: row.kind)
        result.append((title, [Run(kind, list(run)) for kind, run in runs]))
    return result


def title_of(name: str) -> str:
    """A heading from a spec's name."""
    words = "a random sum" if name == "model" else name.replace("_", " ")
    return words[:1].upper() + words[1:]


def equation_latex(formulas: Formulas, rows: list[Row]) -> str:
    """Bare maths, for any display. Several lines stand in one `aligned`."""
    lines = [each for each in _Typesetter(formulas).section(rows) if isinstance(each, Line)]
    if len(lines) == 1:
        return for_pdflatex(f"{lines[0].left} {lines[0].right}")
    body = " \\\\\n".join(f"  {line.left} &{line.right}" for line in lines)
    return for_pdflatex(f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}")


def document_latex(formulas: Formulas) -> str:
    return for_pdflatex(derivation_latex(formulas, "formulas.tex.j2"))


def derivation_latex(formulas: Formulas, template: str) -> str:
    return render(
        template,
        title=title_of(formulas.spec.name),
        description=formulas.spec.description.strip(),
        sections=typeset(formulas),
        escaped=escaped,
        as_maths=sentence_as_maths,
    )
