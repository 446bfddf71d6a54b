"""The rows of a book that cannot be pooled, added up a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, zip_longest
from operator import add
from typing import Any

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.elementary import Number, value_of, where
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.points.caps import as_claims
from spa_gen.runtime.parts.points.chunks import ROWS_AT_ONCE, Recall, over_chunks
from spa_gen.runtime.parts.points.claim import points_in
from spa_gen.runtime.parts.split import Split, View

_VALUES_AT_ONCE = 1 << 17


@dataclass(frozen=True, eq=False)
class Streamed(Part):
    """The total of the rows of `members`, each first made into points by `fineness` if given.

    It takes points with a last axis of length 1.
    """

    members: Part = field()
    fineness: Any = None
    recall: Recall = field(default_factory=Recall)
    ahead: list[tuple[Number, Number]] = field(default_factory=list)

    rows = 0

    def _as_points(self, chunk: Part) -> Part:
        if self.fineness is None:
            return chunk
        return self.fineness.for_members(chunk.rows).applied(as_claims(chunk))

    def each_chunk(self, work: Callable[[Part, Part], Any], values: int) -> Iterator[Any]:
        """`work(points, rows)`, in chunks that suit so many values for each row."""
        size = min(max(_VALUES_AT_ONCE // values, 1), ROWS_AT_ONCE)
        spend(0.1 * values * self.members.rows)
        if self.fineness is None:
            return over_chunks(lambda chunk: work(chunk, chunk), self.members, size)
        self.fineness.work.append(2 * values * self.members.rows)

        def of_chunk(points: Part, rows: Part) -> list[Any]:
            chunks = row_chunks(rows.rows, 1, size)
            if len(chunks) == 1:
                return [work(points, rows)]
            return [work(points.take(each), rows.take(each)) for each in chunks]

        return chain.from_iterable(self.over_points(of_chunk))

    def over_points(self, work: Callable[[Part, Part], Any]) -> Iterator[Any]:
        def made(rows: Part) -> tuple[tuple[Part, Part], int]:
            points = self._as_points(rows)
            size = sum(each.places.size for each in points_in(points))
            return (points, rows), 2 * size + 20 * rows.rows  # With what is cached beside them.

        return self.recall.over_chunks(made, work, self.members, self._rows_at_once())

    def _rows_at_once(self) -> int:
        """Each row's column is as long as the longest, so fewer go at once than in a pool."""
        return self.fineness.rows_at_once(self.members) // 4 + 1

    def work_ahead(self, *asked: Number) -> None:
        """One pass for the CGFs that will be asked next, as each may have to make points anew."""
        self.ahead[:] = zip(asked, self._summed(_cgf_of, *asked), strict=True)

    def cgf(self, z: Number) -> Number:
        known = [found for asked, found in self.ahead if _are_equal(asked, z)]
        return (known or self._summed(_cgf_of, z))[0]

    def is_finite_at(self, point: Array) -> Array:
        return np.True_

    def _split(self, z: Number, view: View) -> Split:
        (level,) = self._summed(lambda part, z: part.split(z, view)[view.atoms_only], z)
        return Split.of_atoms(level)

    def _summed(self, transform: Callable[[Any, Number], Number], *asked: Number) -> list[Number]:
        def of_chunk(part: Part, rows: Part) -> list[Number]:
            errors = sum(each.error * each.copies for each in points_in(part))
            is_rough = (errors > 1e-7) & (self.fineness is not None)  # A sketch may be.
            return [
                _over_rows(where(is_rough, np.nan, transform(part, z)), z, rows.rows) for z in asked
            ]

        totals: list[Number] = [0.0] * len(asked)
        for found in self.each_chunk(of_chunk, sum(np.size(value_of(z)) for z in asked)):
            totals = list(map(add, totals, found))
        return totals


def _are_equal(first: Number, second: Number) -> bool:
    terms = (each.terms if isinstance(each, Series) else [each] for each in (first, second))
    return all(np.array_equal(*pair) for pair in zip_longest(*terms))


def _cgf_of(part: Part, z: Number) -> Number:
    is_within = np.True_ if np.iscomplexobj(value_of(z)) else part.is_finite_at(value_of(z))
    return where(is_within, part.cgf(z), np.nan)


def _over_rows(value: Number, z: Number, rows: int) -> Number:
    if isinstance(z, Series):
        return z.like(value).map(lambda term: _over_rows(term, z.terms[0], rows))
    return np.broadcast_to(value, (*np.shape(z)[:-1], rows)).sum(axis=-1, keepdims=True)
