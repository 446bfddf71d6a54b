"""What is shown of a derivation, and in what order. Text, LaTeX and HTML all print this."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import sympy
from sympy import Expr, Piecewise, S, Symbol, oo

from spa_gen.declare import model as tree
from spa_gen.declare.counting import has_density
from spa_gen.declare.formula import exponential, node_count, substitute, to_formula
from spa_gen.declare.model import VARIABLE, Model
from spa_gen.derive.elementary import elementary_transform
from spa_gen.derive.formulas import Formulas
from spa_gen.derive.plain import Condition, Plain
from spa_gen.derive.reduction import TILTED_COUNT, TRANSFORM, reduction
from spa_gen.derive.singular import vanishing_divisors
from spa_gen.emit import textbook, transforms
from spa_gen.emit.declarations import declarations, mean_labels
from spa_gen.emit.glossary import Quantity
from spa_gen.emit.latex_text import symbol_latex
from spa_gen.emit.notation import AMOUNT, Fixed, Relation, Row, Sign
from spa_gen.emit.readable import FamiliarSums, divisors_in, with_decimals
from spa_gen.emit.steps import Steps
from spa_gen.names import python_name

_LONGEST_APPROXIMATION = 70
"""In nodes. A longer one says no more than the general formula does."""
_INFINITY = Sign(r"\infty")


class Section(NamedTuple):
    title: str
    rows: list[Row]


def sections(formulas: Formulas) -> list[Section]:
    return Appendix(formulas).sections()


class _Domain(Plain):
    """The domain's conditions, with a name for a long CGF and for a tail that is not known."""

    def __init__(self, steps: Steps) -> None:
        super().__init__(steps.model)
        self.steps = steps

    def cgf(self, model: Model, at: tuple[Expr, ...] = (VARIABLE,)) -> Expr:
        return self.steps.brief_cgf(model, at)

    def conditions(self, model: Model, at: tuple[Expr, ...] = (VARIABLE,)) -> list[Condition]:
        if isinstance(model, tree.Compound) and not self.conditions(model.parts[0]):
            return self.conditions(model.parts[1], at)  # The claim then needs no name.
        if _has_unknown_tail(model):
            return [(-oo, self.steps.function(self.steps.quantity("M", model))(*at), _INFINITY)]
        return super().conditions(model, at)


def _has_unknown_tail(part: Model) -> bool:
    if not isinstance(part, tree.Density):
        return isinstance(part, tree.FromSciPy | tree.WithFactors)
    if part.upper_tail is None:
        return any(S(end) in (oo, -oo) for end in part.support)
    return substitute(S(part.upper_tail[0]), part.arguments).has(Piecewise)


class Appendix:
    def __init__(self, formulas: Formulas) -> None:
        self.formulas, self.model, self.steps = formulas, formulas.model, Steps(formulas)
        self.pair = self.model.is_pair
        taken = {symbol.name for symbol in formulas.symbols.values()}
        taken |= set(formulas.notation.symbols.values())
        self.count = Symbol(formulas.free_name("zv", taken), positive=True)
        self.divisors = divisors_in((formulas.notation.model, *formulas.notation.formulas.values()))
        self.amount = Symbol(formulas.free_name("yvz", taken), real=True)
        own = (
            formulas.variables[-1],
            formulas.variables[0],
            formulas.points[0],
            formulas.points[-1],
        )
        self.letters = {
            key: formulas.symbols[each].name for key, each in zip("stxy", own, strict=True)
        }
        self.letters |= {key: rf"\hat{{{key}}}" if key in taken else key for key in "wu"}

    @cached_property
    def conditions(self) -> list[Condition]:
        return _Domain(self.steps).conditions(self.model, self.formulas.variables)

    @property
    def is_heavy(self) -> bool:
        return any(high == 0 for _, _, high in self.conditions)

    @property
    def has_saddlepoint(self) -> bool:
        return not (self.is_heavy or isinstance(self.model, tree.Point))

    def sections(self) -> list[Section]:
        # These come first, as they decide which parts need a name.
        derivatives, cumulants = list(self.derivatives()), list(self.cumulants())
        ruin, domain, cgf = list(self.ruin()), list(self.domain()), list(self.cgf())
        familiar = FamiliarSums([row.right for row in cgf if isinstance(row, Relation)])
        approximations = self.approximations() if self.has_saddlepoint else []
        rows = {
            "Cumulant generating function": cgf,
            "Gradient and Hessian": _rewritten(derivatives, familiar),
            "Domain": domain,
            "Adjustment coefficient": ruin,
            "Saddlepoint": list(self.saddlepoint()) if self.has_saddlepoint else [],
            "Saddlepoint approximations": _rewritten(list(approximations), familiar),
            "Cumulants": _rewritten(cumulants, familiar),
        }
        stated: list[Expr] = []
        for each in rows.values():
            each += self.provisos(each, stated)
        rows = {"Model": [*declarations(self.steps)], "Parameters": [*self.parameters()]} | rows
        finished = (Section(title, list(map(self.finished, each))) for title, each in rows.items())
        return [section for section in finished if section.rows]

    def provisos(self, rows: list[Row], stated: list[Expr]) -> list[Row]:
        """Where valid parameters make these divide by 0, unless that is `stated` already."""
        shown = (row.right for row in rows if isinstance(row, Relation))
        divisors = vanishing_divisors(
            shown, self.model.parameters, self.formulas.declared.all_rules()
        )
        if not (new := [each for each in divisors if each not in stated and -each not in stated]):
            return []
        stated += new
        return [
            "Where needed, take the limit. As written, these need",
            *(Relation(each, S.Zero, "!=") for each in new),
        ]

    def finished(self, row: Row) -> Row:
        if isinstance(row, Fixed):
            return textbook.lettered(row, self.letters)
        if not isinstance(row, Relation):
            return row
        signs: dict[Symbol, Expr] = {
            AMOUNT: self.amount,
            TILTED_COUNT: self.count,
            TRANSFORM: Sign("M"),
        } | {
            mean: Sign(rf"\operatorname{{E}}[{label}]")
            for mean, label in mean_labels(self.model).items()
        }
        sides = (substitute(substitute(side, self.formulas.means), signs) for side in row[:2])
        left, right = (self.formulas.shown(with_decimals(side, self.divisors)) for side in sides)
        return Relation(left, right, row.sign)

    def parameters(self) -> Iterator[Row]:
        if named := self.formulas.notation.formulas:
            yield "These names are short for formulas:"
            yield from map(Relation, named, named.values())
        defaults, parameters = self.formulas.spec.defaults, self.formulas.spec.model.parameters
        values = {each: defaults.get(python_name(each.name)) for each in parameters}
        if known := {each: value for each, value in values.items() if value is not None}:
            yield "The formulas hold for any values in range. Here they are"
            yield from (Relation(each, to_formula(value), ":") for each, value in known.items())
            if len(known) < len(values):
                yield "The other parameters have no default."

    def cgf(self) -> Iterator[Row]:
        steps, relations = self.steps, list[Relation]()
        if isinstance(self.model, tree.Compound):
            count, claim = (f"K_{{{steps.label(part)}}}" for part in self.model.parts)
            yield f"With the count's CGF ${count}$ and a claim's ${claim}$, $K = {count}({claim})$:"
        else:
            yield "The CGF $K$ is the logarithm of the moment generating function."
        if any(isinstance(part, tree.Subordinated) for part in self.model.walk()):
            yield (
                "Given a factor $G$ in which it is linear, the CGF is $A + G B$. "
                "Averaged over $G$, that is $A + K_G(B)$. "
                "In a total of rows, $A$ and each $B$ first add up over the rows."
            )
        integrated = (
            each for each in self.formulas.plain.named if elementary_transform(each) is None
        )
        losses = [steps.label(part.parts[0]) for part in integrated if part.parts]
        known = 0
        while known < len(steps.parts):  # A definition can name further parts.
            known = len(steps.parts)
            relations = steps.defined(steps.undifferentiated())
        yield from relations
        if any(row.left.func.__name__.startswith("M") for row in relations):
            yield "Each $M$ is a moment generating function, and the exponential of its $K$."
        for part in self.formulas.plain.named:
            yield from transforms.explained(part, steps.label, steps.label(part) in losses)

    def derivatives(self) -> Iterator[Row]:
        orders = [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)] if self.pair else [(1,), (2,)]
        relations = self.steps.defined([Quantity("K", "", each) for each in orders])
        chained = len(relations) > len(orders)
        if self.pair:
            yield "A variable in a subscript marks a partial derivative."
            yield textbook.GRADIENT_AND_HESSIAN
        yield "By the chain rule," if chained else "Differentiating $K$ gives"
        yield from _with_where(relations, len(orders))

    def domain(self) -> Iterator[Row]:
        yield "$K$ is finite where" if self.conditions else "$K$ is finite everywhere."
        heavy = {quantity for _, quantity, high in self.conditions if high == 0}
        bounds = []
        for low, quantity, high in self.conditions:
            if low != -oo:
                bounds.append(Relation(quantity, low, ">"))
            if quantity in heavy:
                bounds.append(Relation(quantity, S.Zero, "<="))
            elif high != oo:
                forms = [(quantity, high), (exponential(quantity), exponential(high))]
                bounds.append(
                    Relation(*min(forms, key=lambda form: sum(map(node_count, form))), "<")
                )
        yield from dict.fromkeys(bounds)
        if any(high == _INFINITY for _, _, high in self.conditions):
            whose = "factors" if isinstance(self.model, tree.WithFactors) else "density"
            yield f"How far that reaches depends on the tail of the {whose}."
        if self.is_heavy:
            yield "So the upper tail is heavy. It has no saddlepoint, and needs the exact method."

    def ruin(self) -> Iterator[Row]:
        if not isinstance(model := self.model, tree.Ruin):
            return
        claim, rate = model.parts[1].parts[0], Sign("R")
        if self.is_heavy:
            yield "The claims have a heavy tail, so there is no adjustment coefficient."
            return
        premium = (1 + model.loading) * self.steps.brief_mean(claim)
        yield "The chance of ruin from the capital $u$ is at most $e^{-Ru}$, where $R > 0$ solves"
        yield Relation(exponential(self.steps.brief_cgf(claim, (rate,))), 1 + premium * rate)
        if self.formulas.adjustment_coefficient is not None:
            yield "In closed form,"
            yield Relation(rate, self.formulas.adjustment_coefficient)

    def saddlepoint(self) -> Iterator[Row]:
        yield "The saddlepoint solves"
        yield from textbook.PAIR_EQUATIONS if self.pair else textbook.EQUATIONS
        if self.pair and (reduced := reduction(self.formulas)):
            yield f"With ${self.count}$ for the tilted mean count, the first two become"
            yield from map(Relation, self.tilts, reduced.tilts)
            yield f"A claim's transform there is $M$. That leaves one equation, in ${self.count}$:"
            yield Relation(TRANSFORM, reduced.transform)
            yield Relation(TILTED_COUNT, reduced.count)
        if (found := self.formulas.saddlepoint) is None:
            yield "No closed form was found, so this is solved numerically."
            return
        yield "In closed form,"
        yield from map(Relation, self.tilts, found.roots)
        shown = self.formulas.shown(found.roots)
        if shown.has(sympy.LambertW):
            yield r"where $\operatorname{W}$ is the principal branch of the Lambert function."
        if shown.has(sympy.acos):
            yield r"Past 1, $\arccos$ and $\cos$ become their hyperbolic kin."
        if found.positive:
            yield "This holds if"
            yield from (Relation(each, S.Zero, ">") for each in found.positive)

    @property
    def tilts(self) -> list[Sign]:
        names = (self.formulas.symbols[variable].name for variable in self.formulas.variables)
        return [Sign(rf"\hat{{{name}}}") for name in names]

    def own_approximation(self) -> Iterator[Row]:
        """Those of w, u and the density that are short in x."""
        found = self.formulas.approximation if self.formulas.saddlepoint else None
        if found is None or found.w.has(VARIABLE):
            return
        rows = (self.approximated(name, getattr(found, name)) for name in ("w", "u", "density"))
        if short := [row for row in rows if node_count(row.right) <= _LONGEST_APPROXIMATION]:
            yield "For this model,"
            yield from short

    def approximated(self, name: str, formula: Expr) -> Relation:
        if name != "density":
            return Relation(Sign(self.letters[name]), formula)
        x = symbol_latex(self.letters["x"])
        return Relation(Sign(f"f({x})" if has_density(self.model) else f"P(S = {x})"), formula, "~")

    def approximations(self) -> Iterator[Row]:
        normal = r"$\Phi$ and $\varphi$ the normal distribution function and density,"
        if self.pair or has_density(self.model):
            yield f"With {normal}"
            yield from textbook.PAIR_APPROXIMATIONS if self.pair else textbook.APPROXIMATIONS
        else:
            yield "$S$ has no density. If its values are evenly spaced, in units of that step,"
            yield textbook.LATTICE_MASS
            yield f"The tail takes a continuity correction. With {normal}"
            yield from textbook.LATTICE_TAIL
        yield from self.own_approximation()
        if self.pair and not all(map(has_density, _placed(self.model))):
            yield "On a lattice the density is a mass, and the tail takes a continuity correction."
        if isinstance(self.model, tree.WithFactors):
            yield "They are applied given the factors, and then averaged over them."

    def cumulants(self) -> Iterator[Row]:
        orders: list[tuple[int, ...]] = [(n,) for n in range(1, 5)]
        if self.pair:
            orders = [*((*n, 0) for n in orders), *((0, *n) for n in orders), (1, 1)]
        relations = self.steps.defined([Quantity("K", "", each, True) for each in orders])
        yield "These are the derivatives of $K$ at 0: first the mean, and then the variance."
        yield from _with_where(relations, len(orders))
        names = " ".join(row.left.name for row in relations)
        if re.search(r"(kappa|m)_\{\d\d\}", names):
            yield r"Two indices mark a joint cumulant $\kappa$, or a joint moment $m$, of a pair."
        for label, part in self.steps.parts.items():
            if f"[{label or 'S'}]" in names:
                yield from transforms.moments_remark(part, label)


def _placed(pair: Model) -> Iterator[Model]:
    """The single variables that a pair is made of."""
    for part in pair.walk():
        yield from part.parts if isinstance(part, tree.Placed | tree.PairLeaf) else ()


def _with_where(relations: list[Relation], wanted: int) -> list[Row]:
    """The wanted relations, and then those that they rest on."""
    return [*relations[:wanted], *["where"] * (len(relations) > wanted), *relations[wanted:]]


def _rewritten(rows: list[Row], familiar: FamiliarSums) -> list[Row]:
    return [
        row._replace(right=familiar(row.right)) if isinstance(row, Relation) else row
        for row in rows
    ]
