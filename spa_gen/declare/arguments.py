"""What a family's argument takes. Its annotation holds the reader that checks and converts it."""

from collections.abc import Callable, Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Annotated, Any

import numpy as np
from sympy import Expr, Rational, Symbol

from spa_gen.declare import limits
from spa_gen.declare.expressions import evaluate
from spa_gen.declare.family import FAMILIES
from spa_gen.declare.formula import to_formula
from spa_gen.declare.model import Model, as_model
from spa_gen.declare.text import Data
from spa_gen.errors import SpecError
from spa_gen.times import TIMES, holds_times

Reader = Callable[[Any, str], Any]
"""From the value as given, and its role for messages."""


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | Set | Mapping)


def _formula(value: Any, role: str) -> Expr:
    if isinstance(value, str):
        value = evaluate(value, FAMILIES)
    if isinstance(as_model(value), Model):
        raise SpecError(
            f"{role} must be a number or a formula, not a distribution. "
            "For a random argument, name it as a factor with WithFactors."
        )
    if isinstance(value, Data) or _is_list(value):
        raise SpecError(
            f"{role} must be one number or formula. "
            "For many values, use a parameter and give it an array."
        )
    return to_formula(value)


def _name(value: Any, role: str) -> Symbol:
    if _is_list(value) or not isinstance(name := _formula(value, role), Symbol):
        raise SpecError(f"{role} must be one name, such as s.")
    return name


def _flag(value: Any, role: str) -> bool:
    if not isinstance(value, bool | np.bool):
        raise SpecError(f"{role} must be True or False.")
    return bool(value)


def _claim(value: Any, role: str) -> Model:
    if not isinstance(value := as_model(value), Model):
        if hasattr(value, "limited_mean"):
            raise SpecError(
                f"{role} must be a model, and not the result of distribution() or sum(). "
                "For terms on such a total, call its layer, ceded or net."
            )
        raise SpecError(
            f"{role} must be a distribution, not {value!s:.60}. "
            "For a fixed amount write Constant(...)."
        )
    return value


def single(value: Any, role: str) -> Model:
    if (value := _claim(value, role)).is_pair:
        raise SpecError(f"{role} must be a single variable, not a pair.")
    return value


def _entries(value: Any, role: str, most: int) -> Any:
    entries = value.values if isinstance(value, Data) else value
    if not _is_list(entries) or not len(entries):
        raise SpecError(f"{role} must be a list in square brackets, and not an empty one.")
    if len(entries) > most:
        raise SpecError(f"{role} may have at most {most:,} entries.")
    return entries


def _list_of(read: Reader) -> Reader:
    def read_each(value: Any, role: str) -> tuple[Any, ...]:
        entries = _entries(value, role, limits.MOST_PARTS)
        return tuple(read(entry, f"Each of {role}") for entry in entries)

    return read_each


def _one_or_list(value: Any, role: str) -> Expr | tuple[Expr, ...]:
    is_list = isinstance(value, Data) or _is_list(value)
    return (_list_of(_formula) if is_list else _formula)(value, role)


def _interval(value: Any, role: str) -> tuple[Expr, Expr]:
    ends = _list_of(_formula)(value, role)
    if len(ends) != 2 or (ends[0] - ends[1]).is_extended_positive:
        raise SpecError(f"{role} must be [low, high].")
    return ends


def _one_or_two(read: Reader, depth: int = 0) -> Reader:
    """One value, or one for each part of a pair. A value is itself `depth` lists deep."""

    def read_either(value: Any, role: str) -> Any:
        first = next(iter(value), None) if depth and _is_list(value) else value
        if not _is_list(first):
            return read(value, role)
        if len(value) != 2:
            raise SpecError(f"For a pair, {role} must be a list of two.")
        return _list_of(read)(value, role)

    return read_either


def _values(value: Any, role: str) -> Data | tuple[Expr, ...]:
    """Plain numbers stay in an array, however many there are."""
    if isinstance(value, Symbol):
        raise SpecError(
            f"{role} must be a list, or a name from the spec's [data], but '{value}' is neither."
        )
    entries = _entries(value, role, limits.MOST_VALUES)
    if holds_times(np.asarray(entries, None if hasattr(entries, "dtype") else object)):
        raise SpecError(f"{role} must be numbers, not {TIMES}")
    if isinstance(entries, np.ma.MaskedArray):
        entries = np.ma.filled(entries.astype(float), np.nan)
    dtype = getattr(entries, "dtype", None)
    if dtype == np.float32:  # As for a scalar, the decimal that it prints as is what was meant.
        entries = np.asarray(entries).astype(str)
    elif getattr(dtype, "kind", "O") not in "iuf":
        if not all(map(_is_number, entries)):
            return _list_of(_formula)(entries, role)
        entries = [_as_float(entry) for entry in entries]
    numbers = np.array(entries, float)
    if numbers.ndim != 1:
        raise SpecError(f"{role} must be a flat list.")
    if (bad := np.flatnonzero(~np.isfinite(numbers))).size:
        raise SpecError(
            f"{role} must be finite, but entry {bad[0]} (counting from 0) is {numbers[bad[0]]}."
        )
    return Data(numbers)


def _is_number(value: Any) -> bool:
    if isinstance(value, Expr):
        return value.is_Rational or value.is_number and bool(value.is_extended_real)
    return isinstance(value, Real | Decimal)


def _as_float(number: Any) -> float:
    try:
        return number.p / number.q if isinstance(number, Rational) else float(number)
    except OverflowError:
        return np.inf


Formula = Annotated[Any, _formula]
Formulas = Annotated[Any, _list_of(_formula)]
OneOrList = Annotated[Any, _one_or_list]
Values = Annotated[Any, _values]
Name = Annotated[Any, _name]
Interval = Annotated[Any, _interval]
Claim = Annotated[Any, _claim]
Claims = Annotated[Any, _list_of(_claim)]
Single = Annotated[Any, single]

NameOrTwo = Annotated[Any, _one_or_two(_name)]
IntervalOrTwo = Annotated[Any, _one_or_two(_interval, depth=1)]
FlagOrTwo = Annotated[Any, _one_or_two(_flag)]

# A key of `CONDITIONS` after the reader is a rule for the value.
Finite = Annotated[Formula, "finite"]
Positive = Annotated[Formula, "positive"]
NonNegative = Annotated[Formula, "at least 0"]
Probability = Annotated[Formula, "in [0, 1]"]
