"""Looking for revivals of a total that has only atoms, along its spectrum or a bound on that."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from spa_gen.runtime.inversion.series.revivals import WATCHED
from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks
from spa_gen.runtime.numerics.fourier import cosines_of
from spa_gen.runtime.parts.base import Part, derivatives_at
from spa_gen.runtime.parts.books import sectors_of
from spa_gen.runtime.parts.combinators import Compound
from spa_gen.runtime.parts.points.claim import climbs_evenly
from spa_gen.runtime.parts.points.pool import Resolution

FIRST_SCAN, LONGEST_SCAN = 1 << 12, 1 << 17
"""How many heights are scanned for revivals of atoms: at first, and at most."""
_STRONG = 0.3
"""A first scan that finds so large a modulus needs no second."""
_ROWS_SCANNED = 1 << 16
"""A work limit. Rows that are left out could only lower the modulus."""
_FEWEST_TO_DIE, _MOST_HEIGHTS = 40, 1 << 15
"""Claims whose modulus is negligible at all but special heights, and a work limit on their scan."""
_MOST_VALUES = 6
"""A work limit on the likeliest values of a row, whose pairs bound its modulus."""
ROUND_NUMBERS = np.outer(10.0 ** np.arange(-8, 16), [1, 2, 2.5, 5]).ravel()


def peaks_in_turn(
    scans: list[tuple[Any, float, int]], top: float, width: float, highest: float
) -> tuple[Array, Array]:
    """As `_scanned`. Each scan is of a part at a tilt, and takes over where the last one ends.

    Revivals recur at ever greater heights. So the last octave counts again for those not reached.
    """
    found, reached = [(np.empty(0), np.empty((2, 0)))], 0.0
    for part, c, longest in scans:
        for most in sorted({min(longest, FIRST_SCAN), min(longest, LONGEST_SCAN)}):
            heights, sizes = _scanned(part, c, top, width, highest, most)
            if (sizes > _STRONG).any(axis=1).all() or not highest > 3 * width * most:
                break
        found.append((heights[heights >= reached], sizes[:, heights >= reached]))
        if not highest > (reached := 3 * width * most):
            break
    heights, sizes = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    is_last = (heights > reached / 2) & (heights < reached) & (reached < highest)
    return heights, sizes * (1 + 2 * is_last)


def _scanned(
    part: Part | ModulusBound, c: float, top: float, width: float, highest: float, longest: int
) -> tuple[Array, Array]:
    """Heights above `top` where the modulus is well over what the series has seen, and its size.

    The sizes have a line for each way of summing. `width` is that of a peak.
    Past the `longest` scan, only round spacings are looked at.
    """
    if highest <= top:
        return np.empty(0), np.empty((2, 0))
    count = 1 << min(int(max(highest / (3 * width), 4)).bit_length(), longest.bit_length() - 1)
    heights = 3 * width * np.arange(count)
    beyond = np.r_[top * np.linspace(0.3, 1.0, 8), _round_heights(heights[-1], highest)]
    levels = np.concatenate(
        [part.cgf(c + 1j * each[:, None]).real[:, 0] for each in (heights, beyond)]
    )
    heights, sizes = np.r_[heights, beyond], np.exp(levels - levels[0])
    windows = ((heights > 0.99 * a * top) & (heights < 1.01 * b * top) for a, b in WATCHED)
    seen, ends = (
        np.c_[[sizes[each].max() for each in windows]],
        top * np.c_[[b for _, b in WATCHED]],
    )
    # A sample may fall short of a peak's top by a factor of 3.
    peaks = (heights > ends) & (heights < 1.2 * highest) & (sizes > 3 * seen)
    return heights[peaks.any(axis=0)], (3 * sizes * peaks)[:, peaks.any(axis=0)]


class _Claims(NamedTuple):
    """Poisson counts of claims of fixed sizes."""

    sizes: Array
    rates: Array

    def log_modulus(self, z: Array) -> Array:
        """At a column of points on the imaginary axis. A bound needs few digits."""
        turns = self.sizes / (2 * np.pi)
        if climbs_evenly(z):
            return cosines_of(turns * z[1, 0].imag, self.rates, len(z))[:, None] - self.rates.sum()
        falls = np.empty(z.shape)
        for lines in row_chunks(len(z), turns.size):
            phases = z[lines].imag * turns
            sines = np.sin(np.pi * (phases - np.rint(phases)).astype(np.float32))
            falls[lines, 0] = np.einsum("zp,p->z", sines**2, self.rates)
        return -2 * falls

    def smallest(self) -> _Claims:
        order = np.argsort(abs(self.sizes))
        rates = (self.rates * (self.sizes != 0))[order]
        return pick(self, order[: np.searchsorted(np.cumsum(rates), _FEWEST_TO_DIE) + 1])


class ModulusBound(NamedTuple):
    """Poisson claims whose modulus up the imaginary axis is at least a tilted book's.

    Each of the book's terms has its own claims, its factor if any, and its CGF at the tilt.
    """

    terms: list[tuple[_Claims, Part | None, Array]]

    @classmethod
    def of(cls, book: Part, points: Part, resolution: Resolution, c: float) -> ModulusBound:
        terms = []
        for index, (total, factor, _) in enumerate(sectors_of(book)):
            if factor and not points.children[index].children[1:]:
                continue  # The factor only shifts the rows, and a modulus is at most 1.
            level = points.children[index].children[1].cgf(np.array([c])) if factor else 0.0
            terms.append((_bounding_claims(total.members, resolution, c), factor, level))
        return cls(terms)

    def cgf(self, z: Array) -> Array:
        falls = ((claims.log_modulus(z), factor, level) for claims, factor, level in self.terms)
        terms = (g.cgf(level + fall) - g.cgf(level) if g else fall for fall, g, level in falls)
        return sum(terms, np.zeros(np.shape(z)))

    def smallest(self) -> ModulusBound:
        """A few of the smallest claims still give a bound, whose peaks are far wider."""
        return ModulusBound([(claims.smallest(), *others) for claims, *others in self.terms])  # type: ignore[misc]

    def dies_by(self, highest: float, longest_scan: float, negligible: float) -> float:
        """A height past which a scan to `longest_scan`, and of round spacings, finds nothing."""
        variance = sum((each.rates * each.sizes**2).sum() for each, _, _ in self.terms)
        step, end = 1.5 / np.sqrt(variance), min(highest, longest_scan)
        if not 4 * step < end < step * _MOST_HEIGHTS:
            return highest
        heights = step * np.arange(1 << int(end / step).bit_length())
        rounds = _round_heights(heights[-1], highest)
        levels = np.concatenate([self.cgf(1j * each[:, None])[:, 0] for each in (heights, rounds)])
        is_alive = ~(levels < np.log(negligible))
        return np.r_[heights, rounds][is_alive].max() + step if not is_alive[-1] else highest


def _round_heights(low: float, high: float) -> Array:
    heights = 2 * np.pi / ROUND_NUMBERS[::-1]
    return heights[(heights > low) & (heights < high)]


def _bounding_claims(members: Part, resolution: Resolution, c: float) -> _Claims:
    """A count of mean m and variance v loses no less than a Poisson one of mean min(v, m^2 / v)."""
    rows = members.take(slice(_ROWS_SCANNED // max(members.structure.longest_table, 1) + 1))
    found = [(np.zeros(1), np.zeros(1))]
    for batch in resolution.batches_of(rows)[0]:
        if type(batch.rows) is not Compound:
            found += _differences(batch.rows, resolution, c)
        elif law := batch.rows.claim.law:
            for places, weights, _ in law.atoms:
                usable = (places > resolution.low) & (places < resolution.high)
                tilted = np.where(usable, weights * np.exp(c * places), 0.0) + np.zeros(
                    batch.rows.rows
                )
                found.append(
                    (places + 0 * tilted, tilted * _rate(batch.rows, c, tilted, usable, weights))
                )
    places, rates = (np.concatenate(each, axis=None) for each in zip(*found, strict=True))
    return _Claims(places, np.nan_to_num(rates))


def _differences(rows: Part, resolution: Resolution, c: float) -> list[tuple[Array, Array]]:
    """For rows that each take one of a few values: claims of the sizes by which those differ.

    The squared modulus is the mean of cos(t (X - X')), for two copies of a row.
    """
    if not (law := rows.law) or law.stretches:
        return []
    places, weights = (
        np.concatenate([each[field] + np.zeros(rows.rows) for each in law.atoms])
        for field in (0, 1)
    )
    tilted = softmax(np.log(weights) + c * places, axis=0)
    tilted *= (places > resolution.low) & (places < resolution.high)
    order = np.argsort(-tilted, axis=0)[:_MOST_VALUES]
    places, tilted = (np.take_along_axis(each, order, 0) for each in (places, tilted))
    first, second = np.triu_indices(len(places), 1)
    return [(abs(places[first] - places[second]), tilted[first] * tilted[second])]


def _rate(rows: Part, c: float, tilted: Array, usable: Array, weights: Array) -> Array:
    count = rows.children[0]
    level = np.log1p((tilted - usable * weights).sum(axis=0))
    _, mean, variance = derivatives_at(count, level)
    return np.minimum(variance, mean**2 / variance) * np.exp(-level)
