"""A model as the code that builds its runtime parts, with the kernels that they need."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from sympy import Expr, Integral, S, Symbol, oo

from spa_gen.declare import model as tree
from spa_gen.declare.formula import substitute
from spa_gen.declare.model import ORDER, PAIR, TIME, VARIABLE, Model
from spa_gen.declare.own_formulas import singular_bases
from spa_gen.declare.stable_functions import least, rounding_removed
from spa_gen.declare.text import formula_text
from spa_gen.derive.leaves import BASE, RISE, leaf_kernels, stable_form
from spa_gen.derive.process import expected_count
from spa_gen.emit.layout import Code, Group, Text, call, function, lines, tuple_of
from spa_gen.emit.printer import Printer
from spa_gen.emit.statements import formula_body, used_in
from spa_gen.names import python_name

_LOSS = Symbol("_y", real=True)
_NUMBERS_IN_A_LINE = 3
_PURPOSES = {
    "cgf": "The CGF, at real and complex points. Exact values invert it.",
    "draws": "Random draws, for `rvs` and simulation.",
    "increment": "log G(q + c) - log G(q) for the PGF G. It takes out the atom of no claims.",
    "excess": "The CGF less its atom's share, with no cancellation.",
    "margin": "Positive up to the CGF's first singularity on either side.",
    "log_density": "The log density, for quadrature: in layers, books and heavy tails.",
    "from_top": "The log density, by the distance from the upper end.",
    "log_moment": "The log of the moment of order k.",
    "rate": "The rate of claims at a time.",
}
"""What each kind of kernel is for, by the end of its name."""


class PartsWriter:
    """`definitions` gathers each kernel and table once, under a private name."""

    def __init__(self, printer: Printer) -> None:
        self.print, self.rt = printer, printer.runtime
        self.definitions: dict[str, str] = {}
        printer.integrals = lambda integral: self._over_time("integral", integral)

    def _defined(self, stem: str, source_as: Callable[[str], str]) -> str:
        """The name of a definition. `source_as` writes it under a given name."""
        name, number = f"_{stem}", 1
        while self.definitions.setdefault(name, source := source_as(name)) != source:
            number += 1
            name = f"_{stem}_{number}"
        return name

    def _function(self, stem: str, arguments: list[tuple[str, str]], body: list[str]) -> str:
        """The runtime passes every one of these, so an underscore marks any that is not used."""
        read = {
            self.print(each)
            for each in used_in(body, (Symbol(n) for n, _ in arguments), self.print)
        }
        signature = [f"{'_' * (name not in read)}{name}: {kind}" for name, kind in arguments]
        about = next(text for role, text in _PURPOSES.items() if stem.endswith(role))
        returns = self.print.type_name("Array" if stem.endswith("draws") else "Number")
        return self._defined(stem, lambda name: function(name, signature, returns, body, about))

    def _typed(self, symbols: Any, kind: str = "Array") -> list[tuple[str, str]]:
        return [(self.print(symbol), self.print.type_name(kind)) for symbol in symbols]

    def kernel(
        self, stem: str, variables: tuple[Symbol, ...], arguments: Any, formula: Expr | None
    ) -> str | None:
        if formula is None:
            return None
        body = formula_body(self.print, [*variables, *arguments], [formula])
        return self._function(stem, self._typed(variables, "Number") + self._typed(arguments), body)

    def _sampler(self, stem: str, arguments: Any, code: str, is_total: bool = True) -> str | None:
        if not code:
            return None
        amount = ("copies", self.print.type_name("Array")) if is_total else ("size", "int")
        own = [("rng", self.print.type_name("Generator")), amount, *self._typed(arguments)]
        return self._function(stem, own, lines(code.replace("rt.", f"{self.rt}."), 1, "return "))

    def _over_time(self, operation: str, integral: Integral) -> str:
        used = sorted(integral.function.free_symbols - {TIME}, key=str)
        _, start, end = integral.limits[0]
        rate = self.kernel("rate", (TIME,), used, integral.function)
        arguments = ", ".join(map(self.print, [start, end, *used]))
        return f"{self.rt}.{operation}({rate}, {arguments})"

    def _values(self, formulas: Any) -> Group:
        return tuple_of(self.print(expected_count(value, stable=True)) for value in formulas)

    def _filled(self, owner: tree.Leaf | tree.Density, formulas: Iterable[Any]) -> Group:
        """Formulas in a part's own arguments, at their values."""
        return self._values(substitute(S(formula), owner.arguments) for formula in formulas)

    def _numbers(self, model: Model, *fields: str) -> dict[str, str]:
        return {field: self.print(getattr(model, field)) for field in fields}

    def part(self, model: Model) -> Code:
        parts = [self.part(part) for part in model.parts]
        name = f"{self.rt}.{type(model).__name__}"
        match model:
            case tree.Leaf():
                return self._leaf(model)
            case tree.Density():
                placing = self._numbers(model, "scale", "shift")
                placed = call(f"{self.rt}.Affine", self._density(model), **placing)
                if model.fixed is None:
                    return placed
                return call(f"{self.rt}.fixed_where", *map(self.print, model.fixed), placed)
            case tree.PairLeaf():
                return self._pair_leaf(model, parts)
            case tree.Covered():
                terms = {
                    key: self._values(value) if isinstance(value, tuple) else self.print(value)
                    for key, value in model.terms.items()
                }
                return call(f"{self.rt}.{model.kind}", *parts, **terms)
            case tree.Truncated():
                return call(name, *parts, **self._numbers(model, "low", "high"))
            case tree.FromSciPy():
                kind = "Discrete" if model.is_discrete else "Continuous"
                return call(f"{self.rt}.SciPy{kind}", Text(model.name), self._values(model.shapes))
            case tree.Compound():
                return call(f"{self.rt}.Compound", *parts)
            case tree.Affine():
                return call(name, *parts, **self._numbers(model, "scale", "shift"))
            case tree.Placed():
                return call(name, *parts, *map(str, model.into))
            case tree.Point():
                return call(name, self.print(model.value))
            case tree.Table():
                return call(name, self._masses(model), observed="True" if model.observed else None)
            case tree.Sum():
                return call(name, tuple_of(parts))
            case tree.Mixture():
                weights = self._values(map(rounding_removed, model.weights))
                return call(name, tuple_of(parts), weights=weights)
        return call(name, *parts)

    def _leaf(self, leaf: tree.Leaf) -> Code:
        kernels = leaf_kernels(leaf)

        def kernel(role: str, formula: Expr | None, *variables: Symbol) -> str | None:
            return self.kernel(f"{leaf.name}_{role}", variables, leaf.arguments, formula)

        return call(
            f"{self.rt}.{'Lattice' if leaf.lattice else 'Continuous'}",
            str(kernel("cgf", kernels.stable, VARIABLE)),
            self._values(leaf.arguments.values()),
            domain=None if leaf.domain == (-oo, oo) else self._filled(leaf, leaf.domain),
            support=self._filled(leaf, leaf.support),
            sampler=self._sampler(f"{leaf.name}_draws", leaf.arguments, leaf.sampler),
            margin=kernel("margin", _margin(kernels.margins), VARIABLE),
            increment=kernel("increment", kernels.increment, BASE, RISE),
            opaque="True" if leaf.opaque and not leaf.lattice else None,
            atom=kernels.atom and self._filled(leaf, kernels.atom),
            excess=kernel("excess", kernels.excess, VARIABLE),
            log_density=self._of_loss(leaf, "log_density"),
        )

    def _pair_leaf(self, pair: tree.PairLeaf, marginals: list[Code]) -> Code:
        margin = _margin(singular_bases(pair.cgf))
        return call(
            f"{self.rt}.PairFormula",
            str(self.kernel("joint_cgf", PAIR, pair.arguments, stable_form(pair.cgf))),
            self._values(pair.arguments.values()),
            tuple_of(marginals),
            margin=self.kernel("joint_margin", PAIR, pair.arguments, margin),
        )

    def _density(self, model: tree.Density) -> Code:
        name, arguments = model.name, model.arguments
        return call(
            f"{self.rt}.Density",
            str(self._of_loss(model, "log_density")),
            self._values(arguments.values()),
            support=self._filled(model, model.support),
            upper_tail=model.upper_tail and self._filled(model, model.upper_tail),
            log_moment=self.kernel(f"{name}_log_moment", (ORDER,), arguments, model.log_moment),
            sampler=self._sampler(f"{name}_draws", arguments, model.sampler, is_total=False),
            from_top=self._of_loss(model, "from_top"),
        )

    def _of_loss(self, owner: tree.Leaf | tree.Density, field: str) -> str | None:
        """The kernel for one of a part's formulas whose variable is a loss."""
        if (formula := getattr(owner, field)) is None:
            return None
        formula = substitute(formula, {VARIABLE: _LOSS})
        return self.kernel(f"{owner.name}_{field}", (_LOSS,), owner.arguments, formula)

    def _masses(self, table: tree.Table) -> str:
        columns = (_listed(each) for each in (table.values, table.weights) if each is not None)
        masses = call(f"{self.rt}.Masses", *columns)
        return self._defined("MASSES", lambda name: "\n".join(lines(masses, 0, f"{name} = ")))

    def rules(self, model: Model, symbols: tuple[Symbol, ...]) -> Iterator[Code]:
        """Each names those of the `symbols` that it rests on."""

        def written(value: str, condition: str, subject: str, formula: Expr) -> Code:
            means = formula.atoms(tree.Mean)
            mentioned = formula.free_symbols.union(*(each.model.parameters for each in means))
            used = (symbol for symbol in symbols if symbol in mentioned)
            names = tuple_of(Text(python_name(symbol.name)) for symbol in used)
            return call(f"{self.rt}.Rule", value, Text(condition), Text(subject), names)

        for rule in model.all_rules():
            yield written(self.print(rule.value), rule.condition, rule.subject, rule.value)
        leaves = (part for part in model.walk() if isinstance(part, tree.Leaf))
        for value in (value for leaf in leaves for value in leaf.arguments.values()):
            if isinstance(value, Integral):
                rate = formula_text(substitute(value.function, {TIME: Symbol("time")}))
                subject = f"PoissonProcess's rate ({rate}), at every time,"
                yield written(self._over_time("lowest_rate", value), "at least 0", subject, value)


def _margin(bases: Sequence[Expr]) -> Expr | None:
    return least(*bases) if bases else None


def _listed(values: np.ndarray) -> Code:
    numbers = [repr(value).removesuffix(".0") for value in values.tolist()]
    starts = range(0, len(numbers), _NUMBERS_IN_A_LINE)
    return Group("[", [", ".join(numbers[i : i + _NUMBERS_IN_A_LINE]) for i in starts], "]")
