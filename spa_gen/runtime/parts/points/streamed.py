"""The rows of a book that cannot be pooled, added up a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from scipy import fft

from spa_gen.runtime.numerics.arrays import EPS, Array, row_chunks
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.elementary import Number, real_of, value_of, where
from spa_gen.runtime.numerics.fourier import spectrum_of
from spa_gen.runtime.numerics.kernels import every
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.points.caps import as_claims
from spa_gen.runtime.parts.points.chunks import ROWS_AT_ONCE, Recall, over_chunks
from spa_gen.runtime.parts.points.claim import Points, climbs_evenly, points_in
from spa_gen.runtime.parts.split import Split, View

_VALUES_AT_ONCE = 1 << 17
_MOST_ODDS = 0.7
_TERMS = (16, 64)
"""Lengths of series to try. They serve Bernoulli rows with tilted odds up to 0.1 and 0.6."""


@dataclass(frozen=True, eq=False)
class Streamed(Part):
    """The total of the rows of `members`, each first made into points by `fineness` if given.

    It takes points with a last axis of length 1.
    """

    members: Part = field()
    fineness: Any = None
    recall: Recall = field(default_factory=Recall)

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

    def cgf(self, z: Number) -> Number:
        return self._summed(lambda part: where(_within(part, z), part.cgf(z), np.nan), z)

    def is_finite_at(self, point: Array) -> Array:
        return np.True_

    def _split(self, z: Number, view: View) -> Split:
        return Split.of_atoms(self._summed(lambda part: part.split(z, view)[view.atoms_only], z))

    def _summed(self, transform: Callable[[Part], Number], z: Number) -> Number:
        def of_chunk(part: Part, rows: Part) -> Number:
            errors = sum(each.error * each.copies for each in points_in(part))
            is_rough = (errors > 1e-7) & (self.fineness is not None)  # A sketch may be.
            return _over_rows(where(is_rough, np.nan, transform(part)), z, rows.rows)

        return sum(self.each_chunk(of_chunk, np.size(value_of(z))))


def _within(part: Part, z: Number) -> Array:
    return np.True_ if np.iscomplexobj(value_of(z)) else part.is_finite_at(value_of(z))


def _over_rows(value: Number, z: Number, rows: int) -> Number:
    if isinstance(z, Series):
        return z.like(value).map(lambda term: _over_rows(term, z.terms[0], rows))
    return np.broadcast_to(value, (*np.shape(z)[:-1], rows)).sum(axis=-1, keepdims=True)


class Multiples(Streamed):
    """Rows that are each a count of claims of one size, such as loans.

    A count's CGF is a power series in its claim's transform. Each term of that series is a Poisson
    rate, of either sign, at a multiple of the size. So up a line these rows are pooled after all.
    """

    def _rows_at_once(self) -> int:
        return ROWS_AT_ONCE

    def cgf(self, z: Number) -> Number:
        def of_rows(points: Any) -> Number:
            at = z * _size_of(points.claim)
            return where(real_of(at) <= points.count.facts.domain[1], points.count.cgf(at), np.nan)

        return self._pooled(z, False) if _is_line(z) else self._summed(of_rows, z)

    def _split(self, z: Number, view: View) -> Split:
        if view.atoms_only and _is_line(z):
            return Split.of_atoms(self._pooled(z, True))
        return super()._split(z, view)

    def _pooled(self, z: Array, atoms_only: bool) -> Array:
        def of_chunk(points: Part, _: Part) -> Array:
            series = LogSeries.of(points, z[0, 0].real, atoms_only)
            turns = series.places * (z[1, 0].imag / (2 * np.pi))
            pooled = spectrum_of(turns[:, None], series.rates[:, None], len(z))
            if series.others is None:
                return pooled + series.constant
            self.fineness.work.append(len(z) * series.others.rows)
            others = Streamed(series.others)
            rest = others.split(z, View(atoms_only=True)).atomic if atoms_only else others.cgf(z)
            return pooled + series.constant + rest

        return sum(self.over_points(of_chunk))


def _size_of(claim: Points) -> Array:
    return (claim.places * claim.weights).sum(axis=0)


def _is_line(z: Number) -> bool:
    return not isinstance(z, Series) and np.ndim(z) == 2 and climbs_evenly(z)


@dataclass(frozen=True)
class LogSeries:
    """The rows' CGFs at c + i h add up to constant + the sum of rates * exp(i h places).

    `others` are the rows whose series converge too slowly, with the indices `left`.
    """

    row: Array
    places: Array
    rates: Array
    constant: float
    left: Array
    others: Part | None

    @classmethod
    def of(cls, part: Any, c: float, atoms_only: bool) -> LogSeries:
        count, claim = part.count, part.claim
        size = _size_of(claim)
        # A capped claim is no atom, so among the atoms it never occurs.
        absent = atoms_only & ((claim.blurs * claim.weights).sum(axis=0) > 0)
        tilts = np.where(absent, -700.0, c * size)
        left, constant, found = np.arange(part.rows), 0.0, []
        if every(count.facts.atoms.high <= 1):
            left, constant, found = _of_zero_or_one(count, tilts, size)
        for length in _TERMS if left.size and not found else ():
            circle = tilts[left] + 2j * np.pi / length * np.arange(length // 2 + 1)[:, None]
            levels = count.take(left).cgf(circle)
            terms = fft.irfft(levels.conj(), length, axis=0)
            rounding = 2 * EPS * abs(levels[[0, -1]].real).max(axis=0)
            good = (abs(terms[-2:]).max(axis=0) <= 8 * rounding) & (rounding < np.inf)
            # A count on a coarser lattice has zeros among its terms, and one with a shift, a jump.
            good &= abs(terms[length // 2 :]).max(axis=0) <= 1e-5 * abs(terms[1]) + rounding
            good &= np.broadcast_to(count.take(left).facts.atoms.low == 0, good.shape)
            power, column = np.nonzero((abs(terms[1:]) > rounding) & good)
            rates = terms[power + 1, column]
            found.append((left[column], (power + 1) * size[left[column]], rates))
            constant += levels[0, good].real.sum() - rates.sum()
            if not (left := left[~good]).size:
                break
        row, places, rates = map(np.concatenate, zip(*found, strict=True))
        return cls(row, places, rates, constant, left, part.take(left) if left.size else None)


def _of_zero_or_one(count: Part, tilts: Array, size: Array) -> tuple[Any, ...]:
    """For counts of 0 or 1 the series is that of log(1 + odds * w), and needs no FFT."""
    odds = np.expm1(-count.log_zero) * np.exp(tilts)
    is_good = odds <= _MOST_ODDS
    good = np.flatnonzero(is_good & (odds > 0))
    logs = np.log(odds[good])
    lengths = np.ceil(np.log(8 * EPS) / logs).astype(int)
    column, power = unrolled(lengths)
    rates = np.exp((power + 1) * logs[column]) / ((power + 1) * (1 - 2 * (power & 1)))
    levels = count.log_zero + np.log1p(odds)
    found = good[column], (power + 1) * size[good[column]], rates
    return np.flatnonzero(~is_good), levels[is_good].sum() - rates.sum(), [found]
