"""A model declared again, with numbers in place of some parameters."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

from sympy import Expr, Symbol

from spa_gen.declare.families import FAMILIES
from spa_gen.declare.family import LIBRARIES
from spa_gen.declare.formula import applied, parameter
from spa_gen.declare.model import Mean, Model, bound_names

_OPERATORS = {"+": operator.add, "*": operator.mul}


def fixed(value: Any, numbers: Mapping[Symbol, Expr]) -> Any:
    """A model, a formula or a list of those. Each family checks its new arguments."""
    if isinstance(value, tuple):
        return tuple(fixed(item, numbers) for item in value)
    if isinstance(value, Model):
        return _declared(value, numbers) if numbers.keys() & set(value.parameters) else value
    if isinstance(value, Mean):
        return Mean(fixed(value.model, numbers))
    if not isinstance(value, Expr) or value.is_number:
        return value
    if isinstance(value, Symbol):
        return numbers.get(value, value)
    return applied(value.func, *fixed(value.args, numbers))


def _declared(model: Model, numbers: Mapping[Symbol, Expr]) -> Model:
    (name, arguments), bound = model.written, bound_names(model)
    free = {symbol: number for symbol, number in numbers.items() if symbol not in bound}
    positional = [fixed(item, free) for key, item in arguments if key is None]
    named = {key: fixed(item, free) for key, item in arguments if key is not None}
    if name == "WithFactors":  # A weight of 0 leaves its factor unused.
        used = positional[0].parameters
        if not (named := {key: draw for key, draw in named.items() if parameter(key) in used}):
            return positional[0]
    if name in _OPERATORS:
        result = reduce(_OPERATORS[name], positional)
    else:
        library, _, family = name.rpartition(".")
        result = (LIBRARIES[library](family) if library else FAMILIES[name])(*positional, **named)
    return replace(result, symbols=model.symbols, label=model.label)
