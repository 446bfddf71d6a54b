"""What is shown of a derivation, and in what order. Text, LaTeX and HTML all print this."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import sympy
from sympy import Expr, S, Symbol, oo

from spa_gen.declare import model as tree
from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.model import VARIABLE
from spa_gen.derive.formulas import Formulas
from spa_gen.derive.plain import exponential
from spa_gen.derive.tidy import tidy

_LARGEST_SHOWN = 2500


class Note(NamedTuple):
    """A fixed line of maths, in both notations."""

    text: str
    latex: str


class Equation(NamedTuple):
    left: Note
    right: Expr


class Section(NamedTuple):
    title: str
    rows: list[Any]
    """Notes, equations, and sentences with their maths between dollar signs."""


def sections(formulas: Formulas) -> list[Section]:
    appendix = _Appendix(formulas)
    parts = {
        "Cumulant generating function": appendix.cgf(),
        "Gradient and Hessian": appendix.derivatives(),
        "Domain": appendix.domain(),
        "Saddlepoint": appendix.saddlepoint(),
        "Saddlepoint approximations": appendix.approximations(),
        "Cumulants": appendix.cumulants(),
    }
    return [Section(title, list(rows)) for title, rows in parts.items()]


class _Appendix:
    def __init__(self, formulas: Formulas) -> None:
        self.formulas, self.model, self.plain = formulas, formulas.model, formulas.plain
        self.pair = self.model.is_pair
        letters = {
            "s": formulas.variables[-1],
            "t": formulas.variables[0],
            "x": formulas.points[0],
            "y": formulas.points[-1],
        }
        self.letters = {key: formulas.symbols[symbol].name for key, symbol in letters.items()}
        self.at = "<t>, <s>" if self.pair else "<s>"
        self.large = node_count(formulas.cgf) > _LARGEST_SHOWN / 8

    def note(self, text: str, latex: str = "") -> Note:
        """`<s>` and the like stand for the variables' letters."""
        latex = latex or text
        for key, name in self.letters.items():
            text, latex = text.replace(f"<{key}>", name), latex.replace(f"<{key}>", f"{{{name}}}")
        return Note(text, latex)

    def equation(self, right: Expr, text: str, latex: str = "") -> Equation:
        return Equation(self.note(text, latex), self.formulas.shown(right))

    def cgf(self) -> Iterator[Any]:
        if isinstance(self.model, tree.Compound):
            count, claim = self.model.parts
            yield "The count has the CGF $K_N$ and a claim has $K_X$, so the total has $K = K_N(K_X)$."
            yield self.equation(self.plain.cgf(count), "K_N(<s>)")
            yield self.equation(self.plain.cgf(claim, self.formulas.variables), f"K_X({self.at})")
        yield self.equation(self.formulas.cgf, f"K({self.at})")
        for part in self.plain.named:
            yield from self._definition(part)
        if self.formulas.cgf.has(Symbol("p_0", positive=True)):
            yield "Here $p_0$ is the chance that the untruncated count is zero."

    def _definition(self, part: tree.Model) -> Iterator[Any]:
        name, density = (self.plain.function(part, letter).name for letter in "Mf")
        left = f"{sympy.latex(Symbol(name))}(<s>)"
        if isinstance(part, tree.Table):
            size = part.values.size
            yield self.note(
                f"{name}(<s>) = sum of w_i exp(<s> v_i) over the {size} values v_i with weights w_i",
                rf"{left} = \sum_{{i=1}}^{{{size}}} w_i e^{{<s> v_i}} \quad \text{{for the values }} v_i \text{{ with weights }} w_i",
            )
            return
        y = Symbol(
            self.formulas.free_name(
                "yv", {symbol.name for symbol in self.formulas.symbols.values()}
            )
        )
        wave = sympy.exp(VARIABLE * y)
        if isinstance(part, tree.Density):
            ends = (
                part.shift + part.scale * substitute(S(end), part.arguments) if end != oo else oo
                for end in part.support
            )
            ends = (Symbol(f"{y}_max") if end.has(sympy.Piecewise) else end for end in ends)
            yield self.equation(
                sympy.Integral(wave * sympy.Function(density)(y), (y, *ends)), f"{name}(<s>)", left
            )
            yield self.equation(
                substitute(part.shown, {VARIABLE: y}),
                f"{density}({y})",
                f"{sympy.latex(Symbol(density))}({sympy.latex(y)})",
            )
        elif isinstance(part, tree.Layer):
            survival = self.plain.function(part, "R")
            area = sympy.Integral(wave * survival(y + part.deductible), (y, 0, part.limit))
            yield self.equation(1 + VARIABLE * area, f"{name}(<s>)", left)
            yield f"Here ${sympy.latex(Symbol(survival.name))}$ is the survival function of the loss before the layer, which has the CGF"
            yield self.equation(
                self.plain.cgf(part.parts[0]), "K_loss(<s>)", r"K_{\mathrm{loss}}(<s>)"
            )

    def derivatives(self) -> Iterator[Any]:
        if self.large:
            yield "These are too long to print in full. They follow from $K$ by the chain rule."
        elif not self.pair:
            yield self.equation(self.formulas.gradient[0], "K'(<s>)")
            yield self.equation(self.formulas.hessian[0][0], "K''(<s>)")
        else:
            yield self.note(
                "grad K = [K_<t>, K_<s>],  K'' = [[K_<t><t>, K_<t><s>], [K_<t><s>, K_<s><s>]]",
                r"\nabla K = \begin{pmatrix} K_<t> \\ K_<s> \end{pmatrix}, \qquad K'' = "
                r"\begin{pmatrix} K_{<t><t>} & K_{<t><s>} \\ K_{<t><s>} & K_{<s><s>} \end{pmatrix}",
            )
            keys = ("<t>", "<s>")
            for key, slope in zip(keys, self.formulas.gradient, strict=True):
                yield self.equation(slope, f"K_{key}")
            for i, j in combinations_with_replacement(range(2), 2):
                yield self.equation(
                    self.formulas.hessian[i][j],
                    f"K_{keys[i]}{keys[j]}",
                    f"K_{{{keys[i]}{keys[j]}}}",
                )

    def domain(self) -> Iterator[Any]:
        conditions = self.plain.conditions(self.model, self.formulas.variables)
        if any(
            isinstance(part, tree.Density)
            and (
                part.upper_tail is None
                or substitute(S(part.upper_tail[0]), part.arguments).free_symbols
            )
            for part in self.model.walk()
        ):
            yield "How far $K$ reaches past 0 depends on the tail of the density."
        elif not conditions:
            yield "$K$ is finite everywhere."
        for low, quantity, high in conditions:
            if isinstance(high, sympy.log) and low == -oo and not quantity.is_Atom:
                quantity, high = exponential(quantity), high.args[0]
            for bound, relation in ((low, ">"), (high, "<")):
                if bound not in (oo, -oo):
                    closed = bound == 0 and quantity in self.formulas.variables
                    yield Bound(
                        self.formulas.shown(quantity),
                        relation + "=" * closed,
                        self.formulas.shown(bound),
                    )

    def saddlepoint(self) -> Iterator[Any]:
        if self.pair:
            yield self.note(
                "K_<t>(<t>^, <s>^) = <x>,  K_<s>(<t>^, <s>^) = <y>",
                r"K_<t>(\hat<t>, \hat<s>) = <x>, \qquad K_<s>(\hat<t>, \hat<s>) = <y>",
            )
            yield self.note("K_<t>(<t>0^, 0) = <x>", r"K_<t>(\hat<t>_0, 0) = <x>")
        else:
            yield self.note("K'(<s>^) = <x>", r"K'(\hat<s>) = <x>")
        if self.formulas.saddlepoint is None:
            yield "No closed form was found, so this is solved numerically."
            return
        for key, solution in zip(
            ("<t>", "<s>")[not self.pair :], self.formulas.saddlepoint, strict=True
        ):
            yield self.equation(solution, f"{key}^", rf"\hat{key}")
            if self.formulas.shown(solution).has(sympy.LambertW):
                yield "Here $W$ is the principal branch of the Lambert function."

    def approximations(self) -> Iterator[Any]:
        yield r"With $\Phi$ and $\varphi$ the normal distribution function and density:"
        for text, latex in _PAIR_APPROXIMATIONS if self.pair else _APPROXIMATIONS:
            yield self.note(text, latex)
        yield r"On a lattice $f$ is a mass, and $u$ and the point of the tail take a continuity correction."

    def cumulants(self) -> Iterator[Any]:
        for axis, whose in enumerate(["(X)", "(Y)"] if self.pair else [""]):
            model = self.plain.marginal(self.model, axis) if self.pair else self.model
            for order, value in enumerate(self.plain.cumulants(model), 1):
                if node_count(value) > _LARGEST_SHOWN:
                    yield "The higher ones are too long to print in full."
                    break
                yield self.equation(value, f"kappa_{order}{whose}", rf"\kappa_{order}{whose}")
        if self.pair and not self.large and not self.plain.named:
            covariance = substitute(
                self.formulas.hessian[0][1], dict.fromkeys(self.formulas.variables, S.Zero)
            )
            yield self.equation(tidy(covariance), "Cov(X, Y)", r"\operatorname{Cov}(X, Y)")
        if self.plain.named:
            yield "Here $m_k$ is the $k$-th moment that belongs to the transform $M$, and may be infinite."


class Bound(NamedTuple):
    quantity: Expr
    relation: str
    limit: Expr


_APPROXIMATIONS = (
    (
        "w = sign(<s>^) sqrt(2 (<s>^ <x> - K(<s>^)))",
        r"w = \operatorname{sgn}(\hat<s>) \sqrt{2 \left(\hat<s> <x> - K(\hat<s>)\right)}",
    ),
    ("u = <s>^ sqrt(K''(<s>^))", r"u = \hat<s> \sqrt{K''(\hat<s>)}"),
    (
        "density f(<x>) ~ exp(K(<s>^) - <s>^ <x>) / sqrt(2 pi K''(<s>^))",
        r"f(<x>) \approx \frac{e^{K(\hat<s>) - \hat<s> <x>}}{\sqrt{2 \pi K''(\hat<s>)}}",
    ),
    (
        "P(S > <x>) ~ 1 - Phi(w) + phi(w) (1/u - 1/w)",
        r"P(S > <x>) \approx 1 - \Phi(w) + \varphi(w) \left(\frac{1}{u} - \frac{1}{w}\right)",
    ),
)
_PAIR_APPROXIMATIONS = (
    (
        "density f(<x>, <y>) ~ exp(K(<t>^, <s>^) - <t>^ <x> - <s>^ <y>) / (2 pi sqrt(det K''))",
        r"f(<x>, <y>) \approx \frac{e^{K(\hat<t>, \hat<s>) - \hat<t> <x> - \hat<s> <y>}}{2 \pi \sqrt{\det K''(\hat<t>, \hat<s>)}}",
    ),
    (
        "w = sign(<s>^) sqrt(2 (K(<t>0^, 0) - <t>0^ <x> - K(<t>^, <s>^) + <t>^ <x> + <s>^ <y>))",
        r"w = \operatorname{sgn}(\hat<s>) \sqrt{2 \left(K(\hat<t>_0, 0) - \hat<t>_0 <x> - K(\hat<t>, \hat<s>) + \hat<t> <x> + \hat<s> <y>\right)}",
    ),
    (
        "u = <s>^ sqrt(det K''(<t>^, <s>^) / K_<t><t>(<t>0^, 0))",
        r"u = \hat<s> \sqrt{\det K''(\hat<t>, \hat<s>) / K_{<t><t>}(\hat<t>_0, 0)}",
    ),
    (
        "P(Y > <y> | X = <x>) ~ 1 - Phi(w) + phi(w) (1/u - 1/w)",
        r"P(Y > <y> \mid X = <x>) \approx 1 - \Phi(w) + \varphi(w) \left(\frac{1}{u} - \frac{1}{w}\right)",
    ),
)
