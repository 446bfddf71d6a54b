"""What a series misses if the transform revives above its last term.

Claims that cluster near multiples of one spacing give the total a comb of peaks. The transform then
dies away, and rises again where the peaks are in phase, and no filter shows that. With a density,
an envelope bounds it. Atoms alone have no envelope that falls, so `scan.py` looks for theirs.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spa_gen.runtime.inversion.series.plan import Plan, capped
from spa_gen.runtime.inversion.series.spectrum import Revivals
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part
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
        is_known = without_points.is_finite_at(c[None]) & np.isfinite(peaks[:, None])
        return np.where(is_known, sizes, np.nan)

    # A revival is a narrow bump, so any tilt bounds what it adds at x. A far comb adds little.
    own, unit = sizes_at(plan.c), np.exp(plan.c * plan.x - part.cgf(plan.c[None]))
    # A listed lattice's end leaves a step, which is seen at every height, whatever the comb.
    is_shown = (own[:, 0] * unit <= seen) & ~(are_all_out & (spacings[0][0] > 0))
    own[:, 0] = np.where((spacing > 0) & ~is_shown, own[:, 0], 0.0)
    steeper = [np.maximum(plan.c, 0) + each / plan.scale for each in (8, 18, 30, 45)]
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
