"""The parameters behind a distribution, and the same distribution at other values of one.

Each distribution keeps the recipe that made it, so changing a parameter is following that again.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from spa_gen import pickles
from spa_gen.errors import MethodError, ParameterError, suggestion
from spa_gen.names import python_name
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.caching import cached

_SAMPLED = 64


@dataclass(frozen=True, eq=False)
class Parameter:
    """One of those of `source`, a distribution that a module's `distribution()` made."""

    name: str
    source: Any
    owners: Array
    """For each of the source's rows, the one row of the subject that it enters; or None."""
    examples: Array
    """One of the source's rows that enters each row of the subject. It broadcasts to those."""
    is_summed: bool = False
    line: str = ""
    """In a portfolio: the name of its line, and a dot."""

    @property
    def label(self) -> str:
        return self.line + self.name

    @property
    def model(self) -> Any:
        return self.source._recipe.arguments()[0]

    @property
    def value(self) -> Array:
        """A scalar, or a flat array over the source's rows."""
        return self.source._recipe.arguments()[1][self.name]

    @property
    def shape(self) -> tuple[int, ...]:
        """That in which it was given."""
        given = self.source._recipe.arguments()[4]
        return given.get(self.name, self.source._shape if np.ndim(self.value) else ())

    @property
    def is_of_factor(self) -> bool:
        return self.factor_key is not None

    @property
    def has_each_row(self) -> bool:
        """Whether a total has a derivative for each of its rows' values."""
        return self.is_summed and not self.is_of_factor and prod(self.shape) > 1

    @property
    def elements(self) -> Array:
        """For each of the source's rows, the flat index of its value as that was given."""
        indices = np.arange(prod(self.shape)).reshape(self.shape)
        return np.broadcast_to(indices, self.source._shape).ravel()

    def source_at(self, value: Array) -> Any:
        return source_at(self.source, {self.name: value})

    def subject_at(self, subject: Any, value: Array) -> Any:
        """Lines that share a factor must agree on it, so they move together."""
        sharers = (each for each in _behind(subject) if each.factor_key == self.factor_key)
        others = (
            [each.source for each in sharers if each.source is not self.source]
            if self.factor_key
            else []
        )
        changes = {each: source_at(each, {self.name: np.ravel(value)[0]}) for each in others}
        return remade(subject, changes | {self.source: self.source_at(value)})

    @property
    def factor_key(self) -> tuple[str, str] | None:
        factors = (each.name for each in self.model.factors if self.name in each.parameters)
        return next(((factor, self.name) for factor in factors), None)

    @cached
    def sample(self) -> Parameter:
        """The same parameter in a few of the rows."""
        if (count := prod(self.source._shape)) <= _SAMPLED:
            return self
        rows = np.linspace(0, count - 1, _SAMPLED).astype(int)
        flat = {name: pick(each, rows) for name, each in self.source._recipe.arguments()[1].items()}
        return replace(self, source=pickles.distribution(self.model, flat, rows.shape, []))

    def allows(self, value: Array) -> Array:
        """Whether it may take this value, in each row that has its own."""
        is_allowed: Array = np.ones(np.shape(value), bool)
        while is_allowed.any():
            try:
                trial: Array = np.where(is_allowed, value, self.value)
                self.source_at(trial[()])
                break
            except ParameterError as error:
                broken = getattr(error, "broken", True)
                broken = broken if np.ndim(value) else np.any(broken)
                is_allowed &= np.logical_not(broken) & np.any(is_allowed & broken)
        return is_allowed


def parameters_of(subject: Any, names: Any = None) -> list[Parameter]:
    """Those with these names, or all."""
    found = list(_behind(subject))
    known = [each.label for each in found]
    if names is None:
        names = known
    chosen = []
    is_one = isinstance(names, str) or not isinstance(names, Iterable)
    for spelling in dict.fromkeys([names] if is_one else names):
        line, dot, name = str(spelling).rpartition(".")
        name = line + dot + python_name(name)
        if name not in known:
            advice = suggestion(name, known) or "This distribution has none."
            raise ParameterError(f"Unknown parameter '{spelling}'. {advice}")
        if known.count(name) > 1:
            raise MethodError(
                f"Several terms have a parameter '{name}'. Make them the lines of a Portfolio, "
                "whose sensitivities are named by line, or leave it out with wrt=."
            )
        chosen.append(found[known.index(name)])
    return chosen


def is_source(subject: Any) -> bool:
    return subject._recipe.make is pickles.distribution


def _operands(arguments: Any) -> Iterator[Any]:
    for each in arguments:
        if type(each) is list:
            yield from _operands(each)
        elif hasattr(each, "_recipe"):
            yield each


def _behind(subject: Any) -> Iterator[Parameter]:
    arguments = subject._recipe.arguments()
    if is_source(subject):
        rows = np.arange(prod(subject._shape))
        examples = rows.reshape(subject._shape)
        yield from (Parameter(name, subject, rows, examples) for name in arguments[1])
        return
    for index, operand in enumerate(_operands(arguments)):
        for each in _behind(operand):
            if subject._recipe.make is pickles.portfolio:
                each = replace(each, line=f"{arguments[0][index]}.{each.line}")
            if subject._recipe.make is pickles.total:
                owners = None if each.owners is None else arguments[2][each.owners]
                examples = np.zeros(subject._shape, int)
                examples.flat[arguments[2]] = np.broadcast_to(each.examples, operand._shape)
                yield replace(each, owners=owners, examples=examples, is_summed=True)
            else:
                yield each if operand._shape == subject._shape else replace(each, owners=None)


def source_at(source: Any, values: Mapping[str, Array]) -> Any:
    model, flat, shape, _, given = source._recipe.arguments()
    return pickles.distribution(model, {**flat, **values}, shape, [], given)


def remade(subject: Any, changes: Mapping[Any, Any]) -> Any:
    """With new sources for old. What stems from none of those stays, with all it has solved."""
    if type(subject) is list:
        return [remade(each, changes) for each in subject]
    if not hasattr(subject, "_recipe") or subject in changes:
        return changes[subject] if hasattr(subject, "_recipe") else subject
    if all(subject._recipe.origins.isdisjoint(old._recipe.origins) for old in changes):
        return subject
    return subject._recipe.make(*remade(list(subject._recipe.arguments()), changes))


def afresh(subject: Any) -> Any:
    """An independent copy, which has solved nothing."""
    if type(subject) is list:
        return [afresh(each) for each in subject]
    if not hasattr(subject, "_recipe"):
        return subject
    return subject._recipe.make(*afresh(list(subject._recipe.arguments())))
