"""What a series misses if the transform revives above its last term.

Claims that cluster near multiples of one spacing give the total a comb of peaks. The transform then
dies away, and rises again where the peaks are in phase, and no filter shows that. With a density,
an envelope bounds it. Atoms alone have no envelope that falls, so their spectrum is scanned.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from spa_gen.runtime.inversion.series.plan import Plan, capped
from spa_gen.runtime.inversion.series.spectrum import Revivals
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part, derivatives_at
from spa_gen.runtime.parts.books import sectors_of
from spa_gen.runtime.parts.combinators import Compound
from spa_gen.runtime.parts.points.claim import Peaks, Pooled
from spa_gen.runtime.parts.points.pool import Resolution
from spa_gen.runtime.parts.points.recap import claims_in, spacings_of
from spa_gen.runtime.parts.split import ATOMS, ENVELOPE

WATCHED = ((0.75, 1.0), (0.3, 0.6))
"""The shares of the terms that show the error of a plain sum, and of a filtered one."""

_SEEN = 8 * np.pi
"""The top height times a spacing, from which the series holds four revivals and so shows them."""
_FEWEST_IN_A_COMB = 0.3
"""With fewer claims expected, the peaks are too few to cancel each other."""
_UNDAMPED = 0.01
"""An envelope that is still this high shows a density too narrow for the series to resolve."""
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


def under_envelope(
    sketch: Part,
    plan: Plan,
    top: Array,
    step: Array,
    listed: Array,
    are_all_out: Array,
    seen: Array,
    unlisted: Callable[[Array], Array],
) -> Revivals:
    """The height of the first revival that the series cannot show, and the envelope there.

    There is a line for the plain sum, and one for a filter, which loses its upper half. The
    envelope is relative to the transform at the tilt, and leaves out any atoms that are `listed`.
    Up to the size that the series has `seen`, it counts as none. Unless the atoms `are_all_out` of
    the series, a second line bounds what is lost by smoothing over their lattice. That is from the
    log of the `unlisted` atoms' transform at a tilt.
    """
    zero = np.zeros(top.size)
    spacings = [
        np.where(each * top < _SEEN, each, 0.0)[None] for each in (step, *spacings_of(sketch))
    ]
    shown = [zero[None]]
    for places, counts in (each.peaks for each in claims_in(sketch)):
        tilted = counts * np.exp(np.maximum(plan.c, 0) * np.minimum(places, plan.high))
        combs = np.where(tilted > _FEWEST_IN_A_COMB, places, 0.0)
        spacings.append(np.where(combs * top < _SEEN, combs, 0.0))
        shown.append(combs - spacings[-1])
    may_beat = _may_beat(sketch, plan, top, np.concatenate(shown), seen)
    spacings.append(np.where(may_beat, 1.5 * np.pi / top, 0.0)[None])
    spacing = np.concatenate(spacings).max(axis=0)
    heights = np.where(spacing > 0, np.maximum(1.5 * np.pi / spacing, [top, top / 2]), top)
    if not spacing.any():
        return Revivals.none(top.size)
    part = plan.capped(sketch)
    # An envelope is NaN past a count's pole. Large claims have faded in it, so that lies far out.
    without_points = capped(sketch, zero, zero)
    is_smoothed = (spacings[0][0] > 0) & ~are_all_out

    def sizes_at(c: Array) -> Array:
        """Of the envelope, and of a lattice that is smoothed over."""
        envelopes = np.real(part.split(c + 1j * heights, ENVELOPE).total)
        atoms: Array = -np.inf
        if listed.any():
            atoms = np.real(part.split(c[None], ATOMS).atomic) + zero
        peaks = np.exp(envelopes - c * plan.x) * -np.expm1(
            np.where(listed, atoms, -np.inf) - envelopes
        )
        steps = np.zeros(peaks.shape)
        if is_smoothed.any():
            steps += np.where(is_smoothed, np.exp(unlisted(c) - c * plan.x), 0.0)
        sizes = np.stack([np.maximum(peaks, 0), steps], axis=1)
        return np.where(without_points.is_finite_at(c[None]), sizes + 0 * peaks[:, None], np.nan)

    # A revival is a narrow bump, so any tilt bounds what it adds at x. A far comb adds little.
    own, unit = sizes_at(plan.c), np.exp(plan.c * plan.x - part.cgf(plan.c[None]))
    # A listed lattice's end leaves a step, which is seen at every height, whatever the comb.
    is_shown = (own[:, 0] * unit <= seen) & ~(are_all_out & (spacings[0][0] > 0))
    own[:, 0] = np.where((spacing > 0) & ~is_shown, own[:, 0], 0.0)
    steeper = [np.maximum(plan.c, 0) + each / plan.scale for each in (8, 18, 45)]
    tilts = np.array(
        [plan.c, zero, plan.right / 2, plan.right, *steeper][: None if own.any() else 1]
    )
    sizes = np.where(own == 0, 0.0, [own, *map(sizes_at, tilts[1:])]) * unit
    # Smoothing over a lattice costs up to an atom's mass, as a revival at 1 / step would.
    return Revivals(np.stack([heights, 1 / step + 0 * heights], axis=1), sizes, tilts - plan.c)


def _may_beat(sketch: Part, plan: Plan, top: Array, combs: Array, seen: Array) -> Array:
    """Whether a stronger revival than any in the series may come at any height above it.

    One comb's revivals fall steadily, so the first few speak for the rest. Combs of different
    spacings beat against each other, until the density's own width damps them all.
    """
    differ = ((combs > 0) & (combs < combs.max(axis=0))).any(axis=0)
    if not differ.any():
        return differ
    part, c = plan.capped(sketch), plan.c[None]
    level = part.cgf(c)
    envelope = np.exp(np.real(part.split(c + 1j * top, ENVELOPE).total) - level)
    atoms = np.exp(np.real(part.split(c, ATOMS).atomic) - level)
    return differ & ((envelope - atoms)[0] > np.maximum(_UNDAMPED, 2 * seen.min(axis=0)))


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


class ModulusBound(NamedTuple):
    """Poisson claims whose modulus up the imaginary axis is at least a tilted book's.

    Each of the book's terms has its own claims, its factor if any, and its CGF at the tilt.
    """

    terms: list[tuple[Pooled, Part | None, Array]]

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
        falls = ((claims.cgf(z).real, factor, level) for claims, factor, level in self.terms)
        terms = (g.cgf(level + fall) - g.cgf(level) if g else fall for fall, g, level in falls)
        return sum(terms, np.zeros(np.shape(z)))

    def smallest(self) -> ModulusBound:
        """A few of the smallest claims still give a bound, whose peaks are far wider."""

        def of_term(claims: Pooled) -> Pooled:
            order = np.argsort(abs(claims.places[:, 0]))
            weights = (claims.weights * (claims.places != 0))[order]
            kept = order[: np.searchsorted(np.cumsum(weights), _FEWEST_TO_DIE) + 1]
            return _pooled(claims.places[kept], claims.weights[kept])

        return ModulusBound([(of_term(claims), *others) for claims, *others in self.terms])  # type: ignore[misc]

    def dies_by(self, highest: float, longest_scan: float, negligible: float) -> float:
        """A height past which a scan to `longest_scan`, and of round spacings, finds nothing."""
        variance = sum((each.weights * each.places**2).sum() for each, _, _ in self.terms)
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


def _pooled(places: Array, rates: Array) -> Pooled:
    """With no copies, it spends no time on its digits near 0."""
    return Pooled(places, rates, 0 * places, Peaks(places[:1], places[:1]), copies=0.0)


def _bounding_claims(members: Part, resolution: Resolution, c: float) -> Pooled:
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
    places, rates = (np.concatenate(each, axis=None)[:, None] for each in zip(*found, strict=True))
    return _pooled(places, np.nan_to_num(rates))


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
