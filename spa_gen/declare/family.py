"""Turning a short definition into a family that checks its arguments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import update_wrapper
from inspect import Parameter, signature
from numbers import Real
from typing import Any, Generic, ParamSpec

from sympy import Expr, Symbol

from spa_gen.declare.formula import to_formula
from spa_gen.declare.model import Density, Leaf, Mean, Model, Rule, own_symbols, rule
from spa_gen.declare.number_functions import NUMBER_FUNCTIONS
from spa_gen.declare.text import Written, model_text
from spa_gen.errors import SpecError, suggestion

KINDS = (
    "counts",
    "in time",
    "altered counts",
    "light tails",
    "no usable closed form",
    "your own",
    "built from others",
    "treaty terms",
    "ruin",
    "dependence",
    "pairs",
)
FAMILIES: dict[str, Family[...]] = {}
LIBRARIES: dict[str, Callable[[str], Callable[..., Model]]] = {}
"""Each looks up the families that are written after its own name and a dot."""


class _Placeholders:
    def __getattr__(self, name: str) -> Symbol:
        return Symbol(name, positive=True)


A = _Placeholders()
"""`A.shape` stands for the argument `shape` in the formulas of a `leaf` or a `density`."""


def _by_placeholder(given: dict[str, Expr]) -> dict[Symbol, Expr]:
    return {getattr(A, name): value for name, value in given.items()}


def leaf(name: str, given: dict[str, Expr], **facts: Any) -> Leaf:
    """A variable with a CGF in closed form. `Leaf` lists the facts."""
    return Leaf(name=name, arguments=_by_placeholder(given), **facts)


def density(name: str, given: dict[str, Expr], **facts: Any) -> Density:
    """A variable with only a density in closed form. `Density` lists the facts."""
    return Density(name=name, arguments=_by_placeholder(given), **facts)


_Arguments = ParamSpec("_Arguments")
_USAGE = """\
A family gives a model, and `build` gets values from it. A number may be a formula of parameters:

>>> import spa_gen as sg
>>> model = sg.Compound(sg.Poisson("rate*years"), sg.Gamma(shape=2, scale=500))
>>> print(sg.build(model).distribution(rate=3, years=2).mean())
6000.0"""


class Family(Generic[_Arguments]):
    """A way to declare a distribution. Call it with numbers, formulas or other distributions."""

    def __init__(
        self,
        define: Callable[_Arguments, Model],
        kind: str,
        one_of: tuple[str, ...],
        scipy: str,
        actuar: str,
    ) -> None:
        update_wrapper(self, define)
        self.define: Callable[..., Model] = define
        self.kind = kind
        self.one_of = [group.split() for group in one_of]
        self._optional = {name for group in self.one_of for name in group}
        self.scipy, self.actuar = scipy, actuar
        self.name, self.slots = define.__name__, signature(define).parameters
        self.summary = " ".join((define.__doc__ or "").split())
        in_scipy = f"In SciPy it is {scipy}.\n\n" * bool(scipy)
        self.__doc__ = f"{self.summary}\n\n{in_scipy}{_USAGE}"

    def __reduce__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return " or ".join(self.spellings())

    def spellings(self, values: tuple[Any, ...] = ()) -> list[str]:
        """Each way to call it, with the given values filled in."""
        result = []
        for chosen in self.one_of or [[]]:
            names = [name for name in self.slots if name in chosen or name not in self._optional]
            given = dict(zip(names, values, strict=False))
            texts = (_spelt(self.slots[name], given.get(name)) for name in names)
            result.append(f"{self.name}({', '.join(texts)})")
        return result

    def __call__(self, /, *positional: _Arguments.args, **named: _Arguments.kwargs) -> Model:
        given = self._bound(positional, named)
        values: dict[str, Any] = {}
        rules: list[Rule] = []
        for name, slot in self.slots.items():
            if name in given or slot.default is not None:
                read, *conditions = slot.annotation.__metadata__
                role = f"{self.name}'s {name}"
                values[name] = read(given.get(name, slot.default), role)
                for condition in conditions:
                    rules += rule(values[name], condition, role)
        self._require_apart(values)
        model = self.define(**values)
        arguments = tuple(
            (name if _must_be_named(slot) else None, values[name])
            for name, slot in self.slots.items()
            if name in given
        )
        return replace(
            model,
            written=Written(self.name, arguments),
            rules=(*rules, *model.rules),
            symbols=own_symbols(list(given.values())) + model.symbols,
        )

    def _require_apart(self, values: dict[str, Any]) -> None:
        """These are worked out once, and so cannot move with a formula's own variable."""
        variables = set(own_symbols([values.get("variable"), values.get("time")]))
        formulas = (value for value in values.values() if variables and isinstance(value, Expr))
        for call in (each for value in formulas for each in value.atoms(Mean, *NUMBER_FUNCTIONS)):
            if variables & set(
                call.model.parameters if isinstance(call, Mean) else call.free_symbols
            ):
                raise SpecError(f"{call!s:.60} cannot use the variable of {self.name}.")

    def _bound(self, positional: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
        """The given values by name. An optional one that is None counts as left out."""
        given = self._by_position(positional)
        for name, value in named.items():
            if name not in self.slots:
                advice = suggestion(name, [each for each in self.slots if each not in named])
                advice = advice or f"Write {self!r}."
                raise SpecError(f"{self.name} has no argument '{name}'. {advice}")
            if name in given:
                raise SpecError(f"{self.name}'s {name} is given twice.")
            if value is not None or self.slots[name].default is not None:
                given[name] = value
        required = [name for name, slot in self.slots.items() if slot.default is Parameter.empty]
        if missing := [name for name in required if name not in given]:
            raise SpecError(f"{self.name} is missing its {' and '.join(missing)}. Write {self!r}.")
        if self.one_of and self._optional & given.keys() not in map(set, self.one_of):
            choices = " and ".join(" with ".join(group) for group in self.one_of)
            raise SpecError(f"{self.name} needs exactly one of {choices}. Write {self!r}.")
        return given

    def _by_position(self, values: tuple[Any, ...]) -> dict[str, Any]:
        unnamed = [name for name, slot in self.slots.items() if not _must_be_named(slot)]
        if len(values) > len(self.slots):
            raise SpecError(f"{self.name} has too many arguments. Write {self!r}.")
        if len(values) > len(unnamed):
            spellings = " or ".join(self.spellings(values))
            raise SpecError(
                f"{self.name} needs its arguments named, as conventions differ. Write {spellings}."
            )
        return dict(zip(unnamed, values, strict=False))


def _must_be_named(slot: Parameter) -> bool:
    return slot.kind is Parameter.KEYWORD_ONLY


def _spelt(slot: Parameter, value: Any) -> str:
    if value is None and slot.default is not Parameter.empty:
        value = slot.default
    if isinstance(value, Real) and not isinstance(value, bool):
        value = to_formula(value)
    text = "" if value is None else model_text(value)
    text = text if len(text) <= 60 else "..."
    return f"{slot.name}={text}" if _must_be_named(slot) else text or slot.name


def family(
    kind: str, one_of: tuple[str, ...] = (), scipy: str = "", actuar: str = ""
) -> Callable[[Callable[_Arguments, Model]], Family[_Arguments]]:
    """Registers a definition, which needs exactly one of the arguments `one_of`.

    An entry there may name several arguments that go together, as in "mean sd".

    `scipy` and `actuar` are its spelling there, for the manual's table. A remark may follow
    a semicolon.
    """

    def register(define: Callable[_Arguments, Model]) -> Family[_Arguments]:
        FAMILIES[define.__name__] = defined = Family(define, kind, one_of, scipy, actuar)
        return defined

    return register
