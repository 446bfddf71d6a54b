"""The total of a part's rows, as one variable.

A book of policies is one part with a row for each policy. The rows are independent, so the total's
CGF is the sum of theirs. It is added up a block of rows at a time, to keep memory flat.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from math import prod
from typing import Any, TypeVar

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.effort import allow_for_rows, spend
from spa_gen.runtime.numerics.elementary import Number, value_of
from spa_gen.runtime.numerics.measured import Measured, from_cumulants, is_measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.central_atom import Atom
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.layout import Layout
from spa_gen.runtime.parts.row_sums import RowSums
from spa_gen.runtime.parts.split import NOTHING, Split, View
from spa_gen.runtime.parts.structure import Structure

_Value = TypeVar("_Value")
ROWS_AT_ONCE = 1 << 13
"""An array of this many floats takes 64 kB, and so stays in cache."""
_ROWS_SHOWN = 32
"""A work limit on the rows that count as children, and so on a book that is expanded in terms."""


@dataclass(frozen=True, eq=False)
class Total(Part):
    """The sum over the rows of `members`. It has no rows of its own."""

    members: Part = field()

    rows = 0

    @cached
    def children(self) -> tuple[Part, ...]:
        """Every row of a small book, and a sample that shows the structure of a large one."""
        count = self.members.rows
        shown = np.linspace(0, count - 1, min(count, _ROWS_SHOWN)).astype(int)
        return tuple(self.members.take(row) for row in shown)

    @cached
    def structure(self) -> Structure:
        return self._structure(replace(self.members.structure, book_rows=self.members.rows))

    @property
    def adds_up_rows(self) -> bool:
        """Whether `taylor` is one quick pass over the rows."""
        return not self.members.structure.is_tabulated

    @property
    def marginals(self) -> Part:
        return self.members

    @cached
    def sums(self) -> RowSums:
        return RowSums(self.members, Layout(np.array([self.members.rows])))

    def _facts(self) -> Facts:
        return pick(self.sums.facts, 0)

    @cached
    def central_atom(self) -> Atom:
        return pick(self.sums.central_atom, 0)

    def taylor(self, s: Array, order: int, unit: Array = 1.0) -> list[Array]:
        return (
            self.sums.taylor(0, s, order, unit)
            if self.adds_up_rows
            else super().taylor(s, order, unit)
        )

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        found = (part.measured_cumulants(order, unit) for part in groups(self.members))
        return [
            sum((Measured(each.value.sum(), each.error.sum()) for each in column), Measured(0.0))
            for column in zip(*found, strict=True)
        ]

    def cgf(self, z: Number) -> Number:
        if is_measured(z):  # A whole that this book is a part of is after its own cumulants.
            return from_cumulants(z, self.measured_cumulants)
        return sum(row_sum(part, type(part).cgf, z) for part in groups(self.members))

    def _split(self, z: Number, view: View) -> Split:
        return reduce(Split.plus, (_split_sum(part, z, view) for part in groups(self.members)))

    def draw(self, rng: Generator, copies: Array) -> Array:
        totals = np.zeros(copies.size)
        for part in groups(self.members):
            for chunk in row_chunks(copies.size, part.rows):
                each = copies.ravel()[chunk, None] * np.ones(part.rows)
                totals[chunk] += part.draw(rng, each).sum(axis=1)
        return totals.reshape(copies.shape)


def groups(members: Part) -> Iterator[Part]:
    """The rows, few enough at a time to keep working memory bounded."""
    allow_for_rows(members.rows)
    return (members.take(rows) for rows in row_chunks(members.rows, 1, ROWS_AT_ONCE))


def termwise(function: Callable[[Array], Array], value: Number) -> Number:
    if value is NOTHING:
        return value
    return value.map(function) if isinstance(value, Series) else function(value)


def row_sum(part: Part, transform: Callable[[Part, Number], Number], z: Number) -> Number:
    """`transform(part, z)` added up over the rows, at each z."""

    def summed(column: Number) -> tuple[Number]:
        value = _spread(transform(part, column), column, part.rows)
        return (termwise(lambda term: term.sum(axis=1), value),)

    return _at_each_point(summed, z, part.rows)[0]


def _split_sum(part: Part, z: Number, view: View) -> Split:
    def take(value: Split, rows: Any) -> Split:
        return Split(*(termwise(lambda term: term[:, rows], piece) for piece in value))

    def summed(column: Number) -> Split:
        each = Split(*(_spread(piece, column, part.rows) for piece in part.split(column, view)))
        return take(_folded(each, part.rows, take, Split.plus), 0)

    return Split(*_at_each_point(summed, z, part.rows))


def _spread(value: Number, column: Number, rows: int) -> Number:
    """The value with a point on each line and a row in each column."""
    if isinstance(column, Series) and value is not NOTHING:
        value = column.like(value)
    return termwise(lambda term: np.broadcast_to(term, (len(value_of(column)), rows)), value)


def _at_each_point(
    function: Callable[[Number], tuple[Number, ...]], z: Number, rows: int
) -> list[Number]:
    """Calls the function on columns of points, and gives its results the shape of z."""
    shape = np.broadcast_shapes(*map(np.shape, z.terms if isinstance(z, Series) else [z]))
    spend(200 + 0.1 * prod(shape) * rows)
    column = termwise(lambda term: np.broadcast_to(term, shape).reshape(-1, 1), z)
    results = [
        function(termwise(lambda term, chunk=chunk: term[chunk], column))  # type: ignore[misc]
        for chunk in row_chunks(max(len(value_of(column)), 1), rows)
    ]

    def joined(pieces: tuple[Number, ...]) -> Number:
        if isinstance(pieces[0], Series):
            return Series(map(joined, zip(*(piece.terms for piece in pieces), strict=True)))
        return NOTHING if pieces[0] is NOTHING else np.concatenate(pieces).reshape(shape)

    return [joined(pieces) for pieces in zip(*results, strict=True)]


def _folded(
    value: _Value,
    rows: int,
    take: Callable[[_Value, slice], _Value],
    add: Callable[[_Value, _Value], _Value],
) -> _Value:
    """Adds one half of the rows to the other until one row is left."""
    odd_ones = []
    while rows > 1:
        if rows % 2:
            odd_ones.append(take(value, slice(rows - 1, rows)))
        rows //= 2
        value = add(take(value, slice(rows)), take(value, slice(rows, 2 * rows)))
    return reduce(add, odd_ones, value)
