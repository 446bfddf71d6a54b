"""A model as the code that builds its runtime parts, with the kernels that they need."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sympy import Expr, Function, Integral, S, Symbol, oo

from spa_gen.declare import model as tree
from spa_gen.declare.formula import substitute
from spa_gen.declare.model import PAIR, TIME, VARIABLE, Model
from spa_gen.declare.own_formulas import singular_bases
from spa_gen.declare.text import formula_text
from spa_gen.derive.leaves import BASE, RISE, leaf_kernels, stable_form
from spa_gen.derive.process import expected_count
from spa_gen.emit.layout import Code, Group, Text, call, function, lines, tuple_of
from spa_gen.emit.printer import Printer
from spa_gen.names import python_name

_LOSS = Symbol("_y", real=True)


class PartsWriter:
    """`definitions` gathers each kernel and table once, under a private name."""

    def __init__(self, printer: Printer) -> None:
        self.print, self.rt = printer, printer.runtime
        self.definitions: dict[str, str] = {}
        printer.integrals = lambda integral: self._over_time("integral", integral)

    def _defined(self, stem: str, source: str) -> str:
        """The name of a definition, whose source has `{}` for it."""
        name, number = f"_{stem}", 1
        while self.definitions.setdefault(name, named := source.replace("{}", name, 1)) != named:
            number += 1
            name = f"_{stem}_{number}"
        return name

    def typed(self, symbols: Any, kind: str = "Array") -> list[str]:
        return [f"{self.print(symbol)}: {self.rt}.{kind}" for symbol in symbols]

    def kernel(
        self, stem: str, variables: tuple[Symbol, ...], arguments: Any, formula: Expr | None
    ) -> str | None:
        if formula is None:
            return None
        signature = [*self.typed(variables, "Number"), *self.typed(arguments)]
        return self._defined(
            stem, function("{}", signature, f"{self.rt}.Number", self.print.body([formula]))
        )

    def _sampler(self, stem: str, arguments: Any, code: str, amount: str = "") -> str | None:
        if not code:
            return None
        signature = [
            f"rng: {self.rt}.Generator",
            amount or f"copies: {self.rt}.Array",
            *self.typed(arguments),
        ]
        body = lines(code.replace("rt.", f"{self.rt}."), 1, "return ")
        return self._defined(stem, function("{}", signature, f"{self.rt}.Array", body))

    def _over_time(self, operation: str, integral: Integral) -> str:
        used = sorted(integral.function.free_symbols - {TIME}, key=str)
        rate = self.kernel("rate", (TIME,), used, integral.function)
        return f"{self.rt}.{operation}({', '.join([str(rate), *map(self.print, [*integral.limits[0][1:], *used])])})"

    def _values(self, formulas: Any) -> Group:
        return tuple_of(self.print(expected_count(value, stable=True)) for value in formulas)

    def part(self, model: Model) -> Code:
        parts, name = [self.part(part) for part in model.parts], f"{self.rt}.{type(model).__name__}"
        match model:
            case tree.Leaf():
                return self._leaf(model)
            case tree.Density():
                return self._density(model)
            case tree.Layer():
                return call(
                    name,
                    *parts,
                    deductible=self.print(model.deductible),
                    limit=self.print(model.limit),
                )
            case tree.Placed():
                return call(name, *parts, *map(str, model.into))
            case tree.PairLeaf():
                bases = singular_bases(model.cgf)
                kernel = self.kernel("joint_cgf", PAIR, model.arguments, stable_form(model.cgf))
                margin = self.kernel(
                    "joint_margin",
                    PAIR,
                    model.arguments,
                    Function("least")(*bases) if bases else None,
                )
                return call(
                    f"{self.rt}.PairFormula",
                    str(kernel),
                    self._values(model.arguments.values()),
                    tuple_of(parts),
                    margin=margin,
                )
            case tree.Point():
                return call(name, self.print(model.value))
            case tree.Table():
                return call(name, self._masses(model), observed="True" if model.observed else None)
            case tree.Affine():
                return call(
                    name, *parts, scale=self.print(model.scale), shift=self.print(model.shift)
                )
            case tree.Sum():
                return call(name, tuple_of(parts))
            case tree.Mixture():
                return call(name, tuple_of(parts), weights=self._values(model.weights))
        return call(name, *parts)

    def _leaf(self, leaf: tree.Leaf) -> Code:
        kernels, names = leaf_kernels(leaf), list(leaf.arguments)

        def filled(*formulas: Any) -> Group:
            return self._values(substitute(formula, leaf.arguments) for formula in formulas)

        margin = Function("least")(*kernels.margins) if kernels.margins else None
        return call(
            f"{self.rt}.{'Lattice' if leaf.lattice else 'Continuous'}",
            str(self.kernel(f"{leaf.name}_cgf", (VARIABLE,), names, kernels.stable)),
            self._values(leaf.arguments.values()),
            domain=None if leaf.domain == (-oo, oo) else filled(*leaf.domain),
            support=filled(*leaf.support),
            sampler=self._sampler(f"{leaf.name}_draws", names, leaf.sampler),
            margin=self.kernel(f"{leaf.name}_margin", (VARIABLE,), names, margin),
            increment=self.kernel(f"{leaf.name}_increment", (BASE, RISE), names, kernels.increment),
            step=None if kernels.step == 1 else str(kernels.step),
            opaque="True" if leaf.opaque and not leaf.lattice else None,
            atom=kernels.atom and filled(*kernels.atom),
            excess=self.kernel(f"{leaf.name}_excess", (VARIABLE,), names, kernels.excess),
        )

    def _density(self, model: tree.Density) -> Code:
        names = list(model.arguments)
        tail = model.upper_tail and self._values(
            substitute(S(each), model.arguments) for each in model.upper_tail
        )
        density = call(
            f"{self.rt}.Density",
            str(
                self.kernel(
                    f"{model.name}_log_density",
                    (_LOSS,),
                    names,
                    substitute(model.log_density, {VARIABLE: _LOSS}),
                )
            ),
            self._values(model.arguments.values()),
            support=self._values(substitute(S(end), model.arguments) for end in model.support),
            upper_tail=tail,
            log_moment=self.kernel(
                f"{model.name}_log_moment", (tree.ORDER,), names, model.log_moment
            ),
            sampler=self._sampler(f"{model.name}_draws", names, model.sampler, "size: int"),
        )
        return call(
            f"{self.rt}.Affine",
            density,
            scale=self.print(model.scale),
            shift=self.print(model.shift),
        )

    def _masses(self, table: tree.Table) -> str:
        def listed(values: np.ndarray) -> Code:
            numbers = [repr(value).removesuffix(".0") for value in values.tolist()]
            rows = (", ".join(numbers[start : start + 3]) for start in range(0, len(numbers), 3))
            return Group("[", list(rows), "]")

        columns = [listed(column) for column in (table.values, table.weights) if column is not None]
        return self._defined(
            "MASSES", "\n".join(lines(call(f"{self.rt}.Masses", *columns), 0, "{} = "))
        )

    def rules(self, model: Model) -> Iterator[Code]:
        def written(value: str, condition: str, subject: str, formula: Expr) -> Code:
            names = (
                Text(python_name(symbol.name))
                for symbol in model.parameters
                if symbol in formula.free_symbols
            )
            return call(f"{self.rt}.Rule", value, Text(condition), Text(subject), tuple_of(names))

        for rule in model.all_rules():
            yield written(self.print(rule.value), rule.condition, rule.subject, rule.value)
        for leaf in model.walk():
            for value in leaf.arguments.values() if isinstance(leaf, tree.Leaf) else ():
                if isinstance(value, Integral):
                    subject = f"PoissonProcess's rate ({formula_text(value.function).replace(TIME.name, 'time')}), at every time,"
                    yield written(
                        self._over_time("lowest_rate", value), "at least 0", subject, value
                    )
