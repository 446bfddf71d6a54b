"""The rows of a book that are each a count of claims of one size, such as loans.

A count's CGF is a power series in its claim's transform. Each term of that series is a Poisson
rate, of either sign, at a multiple of the size. So up a line these rows are pooled after all.
Where a loan's series would be long beside the line, its transform is multiplied in as it stands.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import expit

from spa_gen.runtime.numerics.arrays import EPS, Array, row_chunks
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.elementary import Number, log, real_of, where
from spa_gen.runtime.numerics.fourier import each_wave, spectrum_of
from spa_gen.runtime.numerics.kernels import every
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.points.chunks import ROWS_AT_ONCE
from spa_gen.runtime.parts.points.claim import Points, climbs_evenly
from spa_gen.runtime.parts.points.streamed import Streamed
from spa_gen.runtime.parts.split import ATOMS, Split, View

_TERMS = (16, 64)
"""Lengths of series to try, for counts that may exceed 1."""
_MOST_LOAN_TERMS, _NODES_FOR_A_TERM = 100, 15
"""A term of a loan's series costs as much as its transform at so many nodes."""
_SURE_LOAN_TERMS = 6
"""A loan with so short a series is too unlikely to keep its digits beside the 1 of a product."""
_HALVINGS = 5
"""Of the rows, by products, before logs are taken. No product of 32 factors underflows."""


class Multiples(Streamed):
    def _rows_at_once(self) -> int:
        return ROWS_AT_ONCE

    def work_ahead(self, *asked: Number) -> None:
        """Their points cost next to nothing."""

    def cgf(self, z: Number) -> Number:
        def of_rows(points: Any, z: Number) -> Number:
            at = z * _size_of(points.claim)
            return where(real_of(at) <= points.count.facts.domain[1], points.count.cgf(at), np.nan)

        return self._pooled(z, False) if _is_line(z) else self._summed(of_rows, z)[0]

    def _split(self, z: Number, view: View) -> Split:
        if view.atoms_only and _is_line(z):
            return Split.of_atoms(self._pooled(z, True))
        return super()._split(z, view)

    def _pooled(self, z: Array, atoms_only: bool) -> Array:
        def of_chunk(points: Part, _: Part) -> Array:
            series = LogSeries.of(points, z, atoms_only)
            turns = series.places * (z[1, 0].imag / (2 * np.pi))
            pooled = spectrum_of(turns[:, None], series.rates[:, None], len(z)) + series.constant
            if not series.left.size:
                return pooled
            self.fineness.work.append(len(z) * series.left.size // (8 if series.loans else 1))
            if series.loans:
                return pooled + series.loans.cgf(z)
            others = Streamed(points.take(series.left))
            return pooled + (others.split(z, ATOMS).atomic if atoms_only else others.cgf(z))

        return sum(self.over_points(of_chunk))


def _size_of(claim: Points) -> Array:
    return (claim.places * claim.weights).sum(axis=0)


def _is_line(z: Number) -> bool:
    return not isinstance(z, Series) and np.ndim(z) == 2 and climbs_evenly(z)


class Loans(NamedTuple):
    """Rows that are 0 or their size, at the tilt of a line. `level` is their total's CGF there."""

    sizes: Array
    log_odds: Array
    level: float

    def _outcomes(self, z: Array) -> Iterator[tuple[Array, Array]]:
        """For a few rows at a time: the tilted transform of a loss, and the chance of none."""
        spend(100 + 0.01 * len(z) * self.sizes.size)
        turns = self.sizes * (z[1, 0].imag / (2 * np.pi))
        loss, none = expit(self.log_odds), expit(-self.log_odds)
        for rows in row_chunks(self.sizes.size, len(z), max(1 << 15, 8 * len(z))):
            yield each_wave(turns[rows], loss[rows], len(z)), none[rows]

    def cgf(self, z: Array) -> Array:
        """Of their total, but for multiples of 2 pi i."""
        logs = np.zeros(len(z), complex)
        for factors, none in self._outcomes(z):
            factors += none
            for _ in range(_HALVINGS):
                half = factors.shape[1] // 2
                kept = factors.shape[1] - half
                factors[:, :half] *= factors[:, kept:]
                factors = factors[:, :kept]
            logs += log(factors).sum(axis=1)
        # Like rows' chances are rounded alike, so the first node sets that right.
        return (logs + (self.level - logs[0]))[:, None]

    def slopes(self, z: Array, weights: Array) -> Array:
        """Re(the sum of weights * K'(z)), for each line of weights and each row."""
        sums = [
            np.einsum("ln,nr->lr", weights, loss / (loss + none)).real
            for loss, none in self._outcomes(z)
        ]
        return self.sizes * np.concatenate(sums, axis=1)


@dataclass(frozen=True)
class LogSeries:
    """The rows' CGFs at c + i h add up to constant + the sum of rates * exp(i h places).

    That leaves out the rows `left`, whose series converge too slowly. They may all be `loans`.
    """

    row: Array
    places: Array
    rates: Array
    constant: float
    left: Array
    loans: Loans | None = None

    @classmethod
    def of(cls, part: Any, z: Array, atoms_only: bool, multiplies: bool = True) -> LogSeries:
        """For the nodes z. Unless the caller `multiplies` loans, as few as possible are left."""
        count, claim = part.count, part.claim
        size = _size_of(claim)
        # A capped claim is no atom, so among the atoms it never occurs.
        absent = atoms_only & ((claim.blurs * claim.weights).sum(axis=0) > 0)
        tilts = np.where(absent, -700.0, z[0, 0].real * size)
        if every(count.facts.atoms.high <= 1):
            most = np.clip(len(z) / _NODES_FOR_A_TERM, _SURE_LOAN_TERMS, _MOST_LOAN_TERMS)
            return cls._of_loans(count, tilts, size, most if multiplies else _MOST_LOAN_TERMS)
        left, constant, found = np.arange(part.rows), 0.0, []
        for length in _TERMS:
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
        return cls(row, places, rates, constant, left)

    @classmethod
    def _of_loans(cls, count: Part, tilts: Array, size: Array, most_terms: float) -> LogSeries:
        """For counts of 0 or 1 the series is that of log(1 + odds * w), and needs no FFT."""
        log_odds = np.log(np.expm1(-count.log_zero)) + tilts
        is_short = log_odds * most_terms <= np.log(8 * EPS)
        short, left = np.flatnonzero(is_short & (log_odds > -np.inf)), np.flatnonzero(~is_short)
        column, power = unrolled(np.ceil(np.log(8 * EPS) / log_odds[short]).astype(int))
        row, signed_order = short[column], (power + 1) * (1 - 2 * (power & 1))
        rates = np.exp((power + 1) * log_odds[row]) / signed_order
        levels = count.cgf(tilts)
        loans = Loans(size[left], log_odds[left], levels[left].sum()) if left.size else None
        constant = levels[is_short].sum() - rates.sum()
        return cls(row, (power + 1) * size[row], rates, constant, left, loans)
