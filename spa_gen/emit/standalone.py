"""The source of a standalone module, for NumPy, JAX or PyTorch."""

import re
from collections.abc import Iterable
from typing import Any

from sympy import Expr, Float, Function, S, Symbol, oo

from spa_gen.conditions import CONDITIONS
from spa_gen.declare.formula import is_finite, substitute
from spa_gen.declare.model import TIME, VARIABLE
from spa_gen.derive.formulas import Formulas
from spa_gen.derive.numeric import real_at
from spa_gen.derive.rest import TURN
from spa_gen.derive.standalone import Standalone
from spa_gen.derive.worksheet import Worksheet, symbols_in
from spa_gen.emit.kernels import elementary_saddlepoint
from spa_gen.emit.layout import Group, call, docstring_lines, function, lines
from spa_gen.emit.module import MARK
from spa_gen.emit.printer import Printer
from spa_gen.emit.products import needed_steps
from spa_gen.emit.statements import sheet_body
from spa_gen.emit.summary import summary_lines
from spa_gen.emit.templates import render
from spa_gen.errors import SpecError
from spa_gen.names import python_name, unused_name

_IN_LIBRARY = {"exp", "expm1", "log", "sin", "cos", "abs"}
_FACTS = ("low", "high", "log_atom", "origin", "step", "count", "index")
"""Names that no parameter may take as a field: the template's own, and a tuple's."""
_TESTS = {
    "finite": "{xp}.abs({0}) < {xp}.inf",
    "positive": "{0} > 0",
    "positive or oo": "{0} > 0",
    "at least 0": "{0} >= 0",
    "in [0, 1]": "{0} * (1 - {0}) >= 0",
    "in (0, 1]": "({0} > 0) & ({0} <= 1)",
    "in (0, 1)": "({0} > 0) & ({0} < 1)",
    "in (1, 2)": "({0} > 1) & ({0} < 2)",
    "a whole number from 0": "({0} >= 0) & ({0} % 1 == 0)",
    "a whole number or infinite": "{0} == {xp}.floor({0})",
    "not 0": "{0} != 0",
    "0 or 1": "{0} * (1 - {0}) == 0",
    "1": "{xp}.abs({0} - 1) <= 1e-12",
}


class _ArrayPrinter(Printer):
    """Calls the array library's functions, and the module's own helpers for the rest."""

    def __init__(self, names: Iterable[str], fields: dict[Symbol, str] | None = None) -> None:
        super().__init__(names)
        self.runtime, self.fields = self.local("xp"), fields or {}

    def function_name(self, call: Expr) -> str:
        name = type(call).__name__.lower()
        return f"{self.runtime}.{name}" if name in _IN_LIBRARY else f"_{name}"

    def _print_Symbol(self, symbol: Symbol) -> str:
        return (
            f"values.{self.fields[symbol]}"
            if symbol in self.fields
            else super()._print_Symbol(symbol)
        )

    def _print_Mean(self, mean: Symbol) -> str:
        return self._print_Symbol(mean)

    def bare(self, symbol: Symbol) -> str:
        return self.fields.get(symbol) or self(symbol)

    def __call__(self, formula: Any) -> str:
        self.varying = set()  # Every library has **.
        return super().__call__(_folded(S(formula)))


class filled(Function):
    """A constant, in the shape of the second argument."""


def standalone_source(formulas: Formulas, target: str) -> str:
    return _Writer(Standalone(formulas)).source(target)


class _Writer:
    def __init__(self, derived: Standalone) -> None:
        self.derived, self.formulas = derived, derived.formulas
        self.parameters = self.formulas.spec.model.parameters
        self.names = [python_name(symbol.name) for symbol in self.parameters]
        self.outer = _ArrayPrinter(self.names)
        self.fields: dict[Symbol, str] = {}
        for symbol in (*self.parameters, *derived.derived):
            name = python_name(symbol.name.strip("_")) if type(symbol) is Symbol else "mean"
            self.fields[symbol] = unused_name(name, {*_FACTS, *self.fields.values()})
        self.print = _ArrayPrinter(["values"], self.fields)

    def source(self, target: str) -> str:
        derived, formulas, outer = self.derived, self.formulas, self.outer
        kernels = {
            "derivatives": self._derivatives(),
            "rest": self._body(derived.rest.sheet, [derived.rest.split.rest]),
            "is_inside": self._is_inside(),
            "saddlepoint": self._saddlepoint(),
        }
        code = "\n".join(kernels.values())
        used = {s: name for s, name in self.fields.items() if re.search(rf"values\.{name}\b", code)}
        facts = self._facts()
        prepared = self._prepared([*used, *facts.values()])
        s, x, y, nodes = (outer.local(name) for name in ("s", "x", "y", "nodes"))
        points = dict.fromkeys(("cgf", "gradient", "hessian"), s) | {"loglik": y}
        points |= dict.fromkeys(("saddlepoint", "saddlepoint_pdf", "saddlepoint_sf"), x)
        default_nodes = 96 if derived.bends and not derived.has_own_formula else 256
        return render(
            "standalone.py.j2",
            mark=MARK,
            target=target,
            alias=outer.runtime,
            ambiguous_names=bool({"l", "O", "I"} & {*self.names}),
            description=docstring_lines(formulas.spec.description.strip() or "A distribution."),
            model=docstring_lines(repr(formulas.spec.model), "    "),
            formulas=[
                line for text in summary_lines(formulas) for line in docstring_lines(text, "    ")
            ],
            heads={
                name: self._head(
                    name, point, [f"{nodes}: int = {default_nodes}"] * (name == "loglik")
                )
                for name, point in points.items()
            },
            calls=lambda name, *before: self._call(name, points[name], *before),
            nodes=nodes,
            fields=[*used.values(), *facts],
            prepared=prepared,
            kernels=kernels,
            helpers=set(re.findall(r"\b_(\w+)\(", code + prepared)),
            is_lattice=derived.lattice is not None,
            bends=derived.bends,
            is_bounded_below=is_finite(derived.support[0]),
            mixes_claims="_finite(" in code and code.count("_unwound(") > 1,
            has_own_formula=derived.has_own_formula,
        )

    def _head(self, name: str, point: str, more: list[str]) -> str:
        defaults = self.formulas.spec.defaults
        keywords = [
            f"{each}: Array" + (f" = {defaults[each]!r}" if each in defaults else "")
            for each in self.names
        ] + more
        return function(
            name, [f"{point}: Array", "/", *["*"] * bool(keywords), *keywords], "Array", []
        )

    def _call(self, name: str, point: str, *before: str) -> str:
        worker = "_kernel" if name in ("cgf", "gradient", "hessian") else f"_{name}"
        prepared = Group("*_prepared(", [point, *self.names])
        return "\n".join(lines(call(worker, *before, prepared), 1, "return "))

    def _body(self, sheet: Worksheet, results: list[Expr]) -> str:
        sheet = sheet.copy()
        steps = [each if each in sheet.steps else sheet.add(sheet.held(each)) for each in results]
        _fold_numbers(sheet, steps)
        arguments = (VARIABLE, TURN, *self.formulas.points)
        return "\n".join(sheet_body(self.print, arguments, sheet, steps, as_tuple=len(steps) > 1))

    def _derivatives(self) -> str:
        sheet, results = self.derived.fused.sheet.copy(), self.derived.fused.results
        for result in results:
            steps = (sheet.steps[each].value for each in needed_steps(sheet, [result]))
            if not any(VARIABLE in symbols_in(value) for value in steps):
                sheet.steps[result].value = filled(sheet.steps[result].value, VARIABLE)
        return self._body(sheet, list(results))

    def _is_inside(self) -> str:
        tests = []
        for low, quantity, high in self.derived.conditions:
            tests += [f"{self.print(quantity)} >= {self.print(low)}"] * (low != -oo)
            tests += [f"{self.print(quantity)} <= {self.print(high)}"] * (high != oo)
        return "\n".join(_all_of(tests or ["s == s"], "return "))

    def _saddlepoint(self) -> str:
        roots = elementary_saddlepoint(self.formulas)
        return self._body(Worksheet(), list(roots)) if roots else ""

    def _facts(self) -> dict[str, Expr]:
        derived, (sheet, split, _) = self.derived, self.derived.rest
        atom = -oo if split.atom is None else split.atom
        for step in reversed(needed_steps(sheet, [atom])):
            atom = substitute(atom, {step: sheet.steps[step].value})
        facts = dict(
            zip(_FACTS, (*derived.support, substitute(atom, {TURN: S.Infinity})), strict=False)
        )
        if derived.lattice:
            facts |= {"origin": derived.lattice.origin, "step": derived.lattice.step}
        return facts

    def _prepared(self, results: list[Expr]) -> str:
        outer, derived, x = self.outer, self.derived, self.outer.local("x")
        names, xp = [x, *self.names], outer.runtime
        body = lines(Group("[", list(names), "]"), 1)
        body += lines(call("_arrays", *names), 1, f"{body.pop().strip()} = ")
        local = {}
        for symbol, formula in derived.derived.items():
            local[symbol] = Symbol(
                unused_name(self.fields[symbol], {*outer.taken, x, xp, "is_valid"})
            )
            body += lines(outer(formula), 1, f"{local[symbol]} = ")
        tests = self._tests(local)
        if tests:
            is_valid = outer.local("is_valid")
            body += _all_of(tests, f"{is_valid} = ")
            body.append(f"    {x} = {x} * {xp}.where({is_valid}, 1.0, {xp}.nan)")
        values = [outer(substitute(each, local)) for each in results]
        body += lines(call("_arrays", x, *values), 1, f"{outer.local('arrays')} = ")
        body.append(f"    return {outer.local('arrays')}[0], _Values(*{outer.local('arrays')}[1:])")
        about = "The point as an array, NaN where a parameter is out of range, and the values."
        return function(
            "_prepared", [f"{each}: Array" for each in names], "tuple[Array, _Values]", body, about
        )

    def _tests(self, local: dict[Symbol, Symbol]) -> list[str]:
        outer, tests = self.outer, list[str]()
        same = {formula: local[symbol] for symbol, formula in self.derived.derived.items()} | local
        for value, condition, _ in self.derived.rules:
            if value.free_symbols:
                text = outer(substitute(value, same))
                text = text if text.isidentifier() else f"({text})"
                tests.append(_TESTS[condition].format(text, xp=outer.runtime))
            elif not CONDITIONS[condition](float(value)):
                raise SpecError(f"A count, or a random mean, may not take the value {value}.")
        for rate in self.derived.rates:
            inputs = [TIME, *sorted(rate.function.free_symbols - {TIME}, key=str)]
            names = ", ".join(outer(local.get(each, each)) for each in inputs)
            arguments = ", ".join(
                outer(substitute(each, local)) for each in (*rate.limits[0][1:], *inputs[1:])
            )
            formula = outer(substitute(rate.function, local))
            tests.append(f"_is_never_negative(lambda {names}: {formula}, {arguments})")
        if self.names:
            tests.append(_TESTS["finite"].format(" + ".join(self.names), xp=outer.runtime))
        return list(dict.fromkeys(tests))


def _all_of(tests: list[str], before: str) -> list[str]:
    joined = " & ".join(f"({each})" for each in tests) if len(tests) > 1 else tests[0]
    return lines(joined, 1, before)


def _folded(formula: Expr) -> Expr:
    """With each call on plain numbers worked out, as PyTorch's functions take only tensors."""

    def is_call(node: Expr) -> bool:
        return (isinstance(node, Function) or node.is_Pow) and not node.free_symbols

    return formula.replace(is_call, lambda node: Float(real_at(node, {}), 20))


def _fold_numbers(sheet: Worksheet, results: list[Symbol]) -> None:
    numbers: dict[Symbol, Expr] = {}
    for symbol in needed_steps(sheet, list(results)):
        step = sheet.steps[symbol]
        if not numbers.keys().isdisjoint(symbols_in(step.value)):
            step.value = substitute(step.value, numbers)
        if not step.value.free_symbols:
            numbers[symbol] = Float(real_at(step.value, {}), 20)
