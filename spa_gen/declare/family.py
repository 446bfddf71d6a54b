"""Turning a short definition into a family that checks its arguments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from inspect import Parameter, signature
from numbers import Real
from typing import Annotated, Any

import numpy as np
from sympy import Expr, Symbol

from spa_gen.declare import limits
from spa_gen.declare.formula import to_formula
from spa_gen.declare.model import Leaf, Model, Rule, own_symbols, rule
from spa_gen.declare.text import Data, Written, model_text
from spa_gen.errors import SpecError, suggestion

# An argument's annotation says what it takes: a kind of thing, or a condition on a formula.
Finite = Annotated[Any, "finite"]
Positive = Annotated[Any, "positive"]
NonNegative = Annotated[Any, "at least 0"]
Probability = Annotated[Any, "in [0, 1]"]
Formula = Annotated[Any, "formula"]
Formulas = Annotated[Any, "formulas"]
Values = Annotated[Any, "values"]
Interval = Annotated[Any, "interval"]
Intervals = Annotated[Any, "intervals"]
Variable = Annotated[Any, "variable"]
Single = Annotated[Any, "single"]
Claim = Annotated[Any, "claim"]
Claims = Annotated[Any, "claims"]
Flag = Annotated[Any, "flag"]

FAMILIES: dict[str, Family] = {}


class _Placeholders:
    def __getattr__(self, name: str) -> Symbol:
        return Symbol(name, positive=True)


A = _Placeholders()
"""`A.shape` stands for a leaf's argument in its formulas."""


def leaf(name: str, given: dict[str, Expr], **facts: Any) -> Leaf:
    return Leaf(
        name=name, arguments={getattr(A, key): value for key, value in given.items()}, **facts
    )


@dataclass(frozen=True, repr=False)
class Family:
    """A way to declare a distribution. Call it with numbers, formulas or other distributions."""

    define: Callable[..., Model]
    kind: str
    one_of: tuple[str, ...]
    scipy: str
    actuar: str

    @property
    def name(self) -> str:
        return self.define.__name__

    @property
    def summary(self) -> str:
        return " ".join((self.define.__doc__ or "").split())

    @property
    def __signature__(self) -> Any:
        return signature(self.define)

    def spellings(self, values: tuple[Any, ...] = ()) -> list[str]:
        """Each way to call it, with the given values filled in."""
        result = []
        for chosen in self.one_of or [None]:
            slots = [
                p
                for p in self.__signature__.parameters.values()
                if p.name not in self.one_of or p.name == chosen
            ]
            texts = []
            for index, slot in enumerate(slots):
                default = (
                    "" if slot.default in (None, Parameter.empty) else model_text(slot.default)
                )
                value = model_text(values[index]) if index < len(values) else default
                texts.append(
                    f"{slot.name}={value}"
                    if slot.kind is Parameter.KEYWORD_ONLY or default
                    else value or slot.name
                )
            result.append(f"{self.name}({', '.join(texts)})")
        return result

    def __repr__(self) -> str:
        return " or ".join(self.spellings())

    def __call__(self, /, *positional: Any, **named: Any) -> Model:
        slots, given = self.__signature__.parameters, self._bound(positional, named)
        values, rules = {}, []
        for name, slot in slots.items():
            if name in given or slot.default is not None:
                role = f"{self.name}'s {name}"
                values[name], more = _coerced(
                    given.get(name, slot.default), slot.annotation.__metadata__[0], role
                )
                rules += more
        model = self.define(**values)
        keyed = {
            name
            for name, slot in slots.items()
            if slot.kind is Parameter.KEYWORD_ONLY or slot.default is not Parameter.empty
        }
        written = Written(
            self.name,
            tuple(
                (name if name in keyed else None, values[name]) for name in slots if name in given
            ),
        )
        symbols = own_symbols(list(given.values())) + model.symbols
        return replace(model, written=written, rules=(*rules, *model.rules), symbols=symbols)

    def _bound(self, positional: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
        slots = self.__signature__.parameters
        unnamed = [name for name, slot in slots.items() if slot.kind is not Parameter.KEYWORD_ONLY]
        if len(positional) > len(slots):
            raise SpecError(f"{self.name} has too many arguments. Write {self!r}.")
        if len(positional) > len(unnamed):
            shown = tuple(
                to_formula(value) if isinstance(value, Real) else value for value in positional
            )
            raise SpecError(
                f"{self.name} needs its arguments named, as textbooks disagree on them. Write {' or '.join(self.spellings(shown))}."
            )
        given = dict(zip(unnamed, positional, strict=False))
        for name, value in named.items():
            if name not in slots:
                raise SpecError(f"{self.name} has no argument '{name}'. {suggestion(name, slots)}")
            if name in given:
                raise SpecError(f"{self.name}'s {name} is given twice.")
            given[name] = value
        if missing := [
            name
            for name, slot in slots.items()
            if slot.default is Parameter.empty and name not in given
        ]:
            raise SpecError(f"{self.name} is missing its {' and '.join(missing)}. Write {self!r}.")
        if self.one_of and sum(name in given for name in self.one_of) != 1:
            raise SpecError(
                f"{self.name} needs exactly one of {' and '.join(self.one_of)}. Write {self!r}."
            )
        return given


def family(
    kind: str, one_of: tuple[str, ...] = (), scipy: str = "", actuar: str = ""
) -> Callable[[Callable[..., Model]], Family]:
    """Registers a definition. `scipy` and `actuar` are its spelling there, for the docs."""

    def register(define: Callable[..., Model]) -> Family:
        FAMILIES[define.__name__] = Family(define, kind, one_of, scipy, actuar)
        return FAMILIES[define.__name__]

    return register


def _coerced(value: Any, takes: str, role: str) -> tuple[Any, tuple[Rule, ...]]:
    if isinstance(value, Symbol) and takes == "values":
        raise SpecError(
            f"{role} must be a list, or a name from the spec's [data], but '{value}' is neither."
        )
    if takes in ("single", "claim"):
        if not isinstance(value, Model):
            raise SpecError(
                f"{role} must be a distribution, not {value!s:.60}. For a fixed amount write Constant(...)."
            )
        if takes == "single" and value.is_pair:
            raise SpecError(f"{role} must be a single variable, not a pair.")
        return value, ()
    if takes == "flag":
        if isinstance(value, list | tuple):
            return tuple(_coerced(item, takes, role)[0] for item in value), ()
        if value not in (True, False):
            raise SpecError(f"{role} must be True or False.")
        return bool(value), ()
    if (
        takes in ("formulas", "values", "interval", "intervals", "claims")
        or takes == "variable"
        and isinstance(value, list | tuple)
    ):
        return _coerced_list(value, takes, role), ()
    if isinstance(value, str):
        from spa_gen.declare.language import evaluate_text  # The language is built on families.

        value = evaluate_text(value)
    if isinstance(value, Model):
        raise SpecError(
            f"{role} must be a number or a formula, not a distribution. For a random Poisson mean use MixedPoisson."
        )
    if isinstance(value, list | tuple | Data) or np.ndim(value):
        raise SpecError(
            f"{role} must be one number or formula. For many values, use a parameter and give it an array."
        )
    formula = to_formula(value)
    if takes == "variable" and not isinstance(formula, Symbol):
        raise SpecError(f"{role} must be a name, such as s.")
    return formula, () if takes in ("formula", "variable") else rule(formula, takes, role)


def _coerced_list(value: Any, takes: str, role: str) -> Any:
    if isinstance(value, Data):
        value = value.values
    if (
        isinstance(value, str | Model | Expr | set | dict)
        or not hasattr(value, "__len__")
        or not len(value)
    ):
        raise SpecError(f"{role} must be a list in square brackets, and not an empty one.")
    if len(value) > limits.MOST_VALUES:
        raise SpecError(f"{role} may have at most {limits.MOST_VALUES:,} entries.")
    if takes == "values" and (
        hasattr(value, "dtype") and value.dtype.kind in "iuf" or all(map(_is_number, value))
    ):
        numbers = np.array(value, float)
        if numbers.ndim != 1:
            raise SpecError(f"{role} must be a flat list.")
        if (bad := np.flatnonzero(~np.isfinite(numbers))).size:
            raise SpecError(
                f"{role} must be finite, but entry {bad[0]} (counting from 0) is {numbers[bad[0]]}."
            )
        return Data(numbers)
    if len(value) > limits.MOST_PARTS:
        raise SpecError(
            f"{role} may have at most {limits.MOST_PARTS} entries, unless all are plain numbers."
        )
    if takes == "intervals" and all(isinstance(item, list | tuple) for item in value):
        return tuple(_coerced_list(item, "interval", f"each of {role}") for item in value)
    item_takes = {"claims": "claim", "variable": "variable"}.get(takes, "formula")
    items = tuple(_coerced(item, item_takes, f"each of {role}")[0] for item in value)
    if takes in ("interval", "intervals") and (
        len(items) != 2 or (items[0] - items[1]).is_extended_positive
    ):
        raise SpecError(f"{role} must be [low, high].")
    return items


def _is_number(value: Any) -> bool:
    return value.is_number if isinstance(value, Expr) else isinstance(value, Real)
