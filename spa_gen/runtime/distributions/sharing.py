"""Distributions whose rows share factors."""

from __future__ import annotations

from math import prod
from typing import Any, NamedTuple, NoReturn

import numpy as np

from spa_gen import pickles
from spa_gen.errors import MethodError, ParameterError
from spa_gen.runtime.combining.expression import Expression, WithFactors
from spa_gen.runtime.distributions.frozen import Recipe
from spa_gen.runtime.distributions.grouping import Grouping
from spa_gen.runtime.distributions.single import Book, Distribution, LargestClaim
from spa_gen.runtime.factors.contributions import averaged_contributions
from spa_gen.runtime.factors.inverter import part_of
from spa_gen.runtime.factors.sharing import Sharing
from spa_gen.runtime.methods.draws import generator_from
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.layout import Layout
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.totals.grouped import Groups


class Setting(NamedTuple):
    """A parameter of a factor, with its value in each row."""

    factor: str
    name: str
    values: Array


class _Sharers(Distribution):
    _sharing: Sharing
    _settings: list[Setting]

    def _expression(self, rows: Any) -> Expression:
        if self._sharing.is_largest:
            return super()._expression(rows)
        return WithFactors(self._part.take(rows), self._sharing_at(rows))

    def _sharing_at(self, rows: Any) -> Sharing:
        return self._sharing.take(rows)

    def _scenarios(self, size: Any) -> tuple[Array, Array]:
        """Each draw's row and scenario. The rows of one scenario share their factors."""
        full = self._full_shape(size)
        padded = (1,) * (len(full) - len(self._shape)) + self._shape
        apart = tuple(n if own == 1 else 1 for n, own in zip(full, padded, strict=True))
        rows, scenarios = (np.arange(prod(shape)).reshape(shape) for shape in (padded, apart))
        return np.broadcast_to(rows, full), np.broadcast_to(scenarios, full)

    def _summed_by(self, grouping: Grouping) -> Book:
        if self._sharing.is_largest:
            LargestClaim.sum(self)  # type: ignore[arg-type]
        return _summed(self, grouping)


class SharingRows(_Sharers):
    """Each row alone, as its own marginal distribution."""

    def __init__(
        self,
        sharing: Sharing,
        part: Part,
        settings: list[Setting],
        shape: tuple[int, ...],
        recipe: Recipe,
    ) -> None:
        self._sharing, self._settings, self._goes_by_rows = sharing, settings, sharing.is_largest
        super().__init__(part, shape, recipe)

    @np.errstate(all="ignore")
    def _draw(self, size: Any, rng: Any, random_state: Any) -> Array:
        (rows, scenarios), rng = self._scenarios(size), generator_from(rng, random_state)
        values = self._sharing.draw_factors(rng, rows.ravel(), scenarios.ravel())
        return self._sharing.draw_given(rng, rows.ravel(), values).reshape(rows.shape)[()]

    def largest(self) -> Distribution:
        recipe = self._recipe.then("largest()", pickles.call, self, "largest")
        sharing = self._sharing.largest()
        with np.errstate(all="ignore"):
            return SharingRows(sharing, part_of(sharing), self._settings, self._shape, recipe)


class _SharingGroups(Groups):
    are_independent = False

    def __init__(self, sharing: Sharing, layout: Layout) -> None:
        super().__init__(sharing, layout)  # type: ignore[arg-type]

    def total_of(self, rows: Any, size: int) -> Part:
        return part_of(rows.summed(size)) if size else Point(0.0)


class SharingBook(_Sharers, Book):
    """Totals of groups of rows. All of them share the factors."""

    _contributions_of = staticmethod(averaged_contributions)

    def __init__(
        self, sharing: Sharing, grouping: Grouping, rows: _Sharers, recipe: Recipe
    ) -> None:
        self._sharing, self._settings, self._grouping = sharing, rows._settings, grouping
        _require_alike(self._settings, grouping.layout.owners)
        Book.__init__(self, _SharingGroups(sharing, grouping.layout), grouping.shape, rows, recipe)

    def _sharing_at(self, rows: Any) -> Sharing:
        own = self._groups.rows[rows]
        return (
            self._sharing if own.size == self._sharing.rows else self._sharing.take(own)
        ).summed(own.size)

    @np.errstate(all="ignore")
    def _draw(self, size: Any, rng: Any, random_state: Any) -> Array:
        (totals, scenarios), rng = self._scenarios(size), generator_from(rng, random_state)
        groups, draws = self._groups.rows, np.zeros(totals.size)
        firsts = np.array([rows[0] if rows.size else 0 for rows in groups], int)
        if not self._groups.layout.sizes.any():
            return draws.reshape(totals.shape)[()]
        values = self._sharing.draw_factors(rng, firsts[totals.ravel()], scenarios.ravel())
        order = np.argsort(totals, axis=None, kind="stable").reshape(len(groups), -1)
        for rows, own in zip(groups, order, strict=True):
            book = self._sharing.take(rows).summed(rows.size)
            draws[own] = book.draw_given(rng, own, [pick(each, own) for each in values])
        return draws.reshape(totals.shape)[()]

    def largest(self) -> Distribution:
        recipe = self._recipe.then("largest()", pickles.call, self, "largest")
        return _LargestOfBook(self._sharing.largest(), self._grouping, self, recipe)


class _LargestOfBook(SharingBook):
    def contributions(self, *_: Any, **__: Any) -> NoReturn:
        raise MethodError("The largest claim is no total, and so has no contributions.")


def _summed(rows: _Sharers, grouping: Grouping) -> Book:
    recipe = rows._recipe.then_sum(rows, grouping)
    if isinstance(rows, SharingBook):
        if not rows._shape:
            return rows
        grouping = Grouping.of_owners(grouping.shape, grouping.layout.owners[rows._owners])
    return SharingBook(rows._sharing, grouping, rows, recipe)


def _require_alike(settings: list[Setting], owners: Array) -> None:
    for factor, name, values in (each for each in settings if np.size(each.values) > 1):
        firsts = np.zeros(owners.max() + 1, int)
        firsts[owners[::-1]] = np.arange(owners.size)[::-1]
        if (differs := values != values[firsts[owners]]).any():
            row = int(np.argmax(differs))
            first = firsts[owners[row]]
            raise ParameterError(
                f"The rows of one total share one draw of the factor '{factor}', so its parameter "
                f"'{name}' must be the same in all of them. It is {values[first]:.15g} in row "
                f"{first} and {values[row]:.15g} in row {row} (counting from 0)."
            )
