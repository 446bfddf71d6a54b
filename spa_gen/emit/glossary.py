"""Labels for a model's parts, and names for their functions, cumulants and moments."""

from itertools import count
from typing import NamedTuple

from sympy import Expr, S, Symbol

from spa_gen.declare import model as tree
from spa_gen.declare.formula import substitute
from spa_gen.declare.model import PAIR, VARIABLE, Model
from spa_gen.derive.formulas import Formulas
from spa_gen.emit.latex_text import parameter_names, symbol_latex, upright
from spa_gen.emit.notation import Call, Sign


class Quantity(NamedTuple):
    """A derivative of a part's K or M; at 0, a cumulant or moment. The whole has the label ''."""

    letter: str
    label: str
    orders: tuple[int, ...]
    at_zero: bool = False


def variables_of(part: Model) -> tuple[Symbol, ...]:
    return PAIR if part.is_pair else (VARIABLE,)


def own_labels(formulas: Formulas) -> dict[str, str]:
    """The LaTeX for the names of factors and of defined distributions."""
    models = (formulas.notation.model, *(mean.model for mean in formulas.notation.model.means))
    names = [part.label for model in models for part in model.walk() if part.label]
    shown = parameter_names([each.name for each in formulas.parameters], formulas.notation.symbols)[
        0
    ]
    labels = {name: shown[name] for name in (factor.name for factor in formulas.factors)}
    for name in dict.fromkeys(names):
        symbol = formulas.notation.symbols.get(name)
        labels[name] = symbol_latex(symbol) if symbol else upright(name)
    return labels


class Glossary:
    """A part gets its label when it is first referred to."""

    def __init__(self, formulas: Formulas) -> None:
        self.formulas, self.model = formulas, formulas.model
        self.parts: dict[str, Model] = {"": self.model}
        self.own_labels = own_labels(formulas)
        if isinstance(self.model, tree.Compound):
            for letter, part in zip(
                "NZ" if self.model.is_pair else "NX", self.model.parts, strict=True
            ):
                self.parts[self._own_label(part) or letter] = part
        self._first_named = len(self.parts)
        self._functions: dict[Quantity, type[Call]] = {}
        self._meanings: dict[object, Quantity] = {}

    def label(self, part: Model) -> str:
        """The user's own name for it, or else a numbered N for a count, X for a claim, or T."""
        for label, each in self.parts.items():
            if each is part:
                return label
        counts = (each.parts[0] for each in self.model.walk() if isinstance(each, tree.Compound))
        is_count = any(each is part for whole in counts for each in whole.walk())
        is_total = any(isinstance(each, tree.Compound) for each in part.walk())
        letter = "N" if is_count or isinstance(part, tree.ZeroTruncated) else "XT"[is_total]
        numbered = (f"{letter}_{{{index}}}" for index in count(1))
        label = self._own_label(part) or next(each for each in numbered if each not in self.parts)
        self.parts[label] = part
        return label

    def _own_label(self, part: Model) -> str:
        draws = getattr(self.formulas.declared, "draws", {})
        name = next((factor.name for factor, draw in draws.items() if draw is part), part.label)
        label = self.own_labels.get(name, "")
        return "" if label in self.parts else label

    def quantity(self, letter: str, part: Model) -> Quantity:
        return Quantity(letter, self.label(part), (0,) * len(variables_of(part)))

    def function(self, quantity: Quantity) -> type[Call]:
        def derivative(call: Call, argindex: int = 1) -> Expr:
            orders = tuple(n + (i == argindex) for i, n in enumerate(quantity.orders, 1))
            return self.function(quantity._replace(orders=orders))(*call.args)

        if quantity not in self._functions:
            named = type(self._function_name(quantity), (Call,), {"fdiff": derivative})
            self._functions[quantity], self._meanings[named] = named, quantity
        return self._functions[quantity]

    def _function_name(self, quantity: Quantity) -> str:
        letter, label, orders, _ = quantity
        primes, along = "'" * orders[0], ""
        if len(orders) == 2:
            names = (self.formulas.symbols[variable].name for variable in PAIR)
            primes, along = "", "".join(name * n for name, n in zip(names, orders, strict=True))
        subscript = ",".join(filter(None, (label, along)))
        return f"{letter}_{{{subscript}}}{primes}" if subscript else letter + primes

    def symbol(self, quantity: Quantity) -> Expr:
        """How a formula refers to the quantity."""
        if not quantity.at_zero:
            return self.function(quantity)(*variables_of(self.parts[quantity.label]))
        if not any(quantity.orders):
            return S.One if quantity.letter == "M" else S.Zero
        sign = Sign(_name_at_zero(quantity))
        self._meanings[sign] = quantity
        return sign

    def used_in(self, formula: Expr) -> list[Quantity]:
        keys = [*formula.atoms(Sign), *(call.func for call in formula.atoms(Call))]
        return sorted(self._meanings[key] for key in keys if key in self._meanings)

    def at_zero(self, formula: Expr) -> Expr:
        return substitute(formula, dict.fromkeys(PAIR, S.Zero)).replace(
            lambda node: node.func in self._meanings,
            lambda call: self.symbol(self._meanings[call.func]._replace(at_zero=True)),
        )


def _name_at_zero(quantity: Quantity) -> str:
    letter, label, orders, _ = quantity
    index = "".join(map(str, orders))
    if letter == "M" and len(orders) == 1:
        return rf"\operatorname{{E}}[{label or 'S'}{f'^{{{index}}}' * (orders[0] > 1)}]"
    if letter == "M":
        return f"m_{{{index}}}({label or 'X, Y'})"
    if label or len(orders) == 1:
        return rf"\kappa_{{{index}}}{f'({label})' * bool(label)}"
    if all(orders):
        return r"\operatorname{Cov}(X, Y)"
    return rf"\kappa_{{{sum(orders)}}}({'X' if orders[0] else 'Y'})"
