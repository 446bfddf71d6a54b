"""The numbers behind a plot: where to look, the density, the atoms and the tail.

The tail is taken on a grid. A cell that holds more than its density accounts for holds an atom,
and the quantile halfway through the cell's probability finds it. The thresholds here decide only
what is shown, and were found by trial.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array

_RTOL = 1e-4
"""Finer than a picture can show."""
_BODY_CELLS, _TAIL_CELLS = 160, 60
"""Enough for a curve to look smooth."""
_CUT_OFF, _DEEPEST = 5e-4, 1e-6
"""The probability left off each end of the density's picture, and off the end of the tail's."""
_WIDEST = 7
"""How many interquartile ranges the body may reach past a quartile."""
_MOST_SPIKES = 24
"""Atoms drawn beside a density or a histogram. More would hide it."""


class Curve(NamedTuple):
    x: Array
    y: Array

    def where(self, chosen: Array) -> Curve:
        return Curve(self.x[chosen], self.y[chosen])


class Reach(NamedTuple):
    """The ends of the body, a typical point above the median, and one far in the tail."""

    low: float
    high: float
    typical: float
    far: float

    @property
    def heavy(self) -> bool:
        """Whether the tail runs so far past the body that it needs a log scale for x."""
        return self.low >= 0 and self.far - self.low > 12 * (self.high - self.low)


class Profile(NamedTuple):
    """`binned` says that the density is a histogram, as the atoms are too many to draw."""

    reach: Reach
    density: Curve
    binned: bool
    atoms: Curve
    tail: Curve


def profile_of(dist: Any) -> Profile:
    reach = _reach(dist)
    edges = _edges(reach)
    heights = dist.pdf(_middles(edges), rtol=_RTOL)
    discrete, crowded = not np.any(heights > 0), False
    if discrete:
        gap = _gap_after(dist, reach.typical)
        crowded = gap * _BODY_CELLS < reach.high - reach.low
        edges = _edges(reach, gap if crowded else 0.0)
        heights = np.zeros(edges.size - 1)
    tail = Curve(edges, dist.sf(edges, rtol=_RTOL))
    widths, masses = np.diff(edges), -np.diff(tail.y)
    background = _of_neighbours(masses / widths) if crowded else heights
    cells = np.flatnonzero(masses > 2 * background * widths + _RTOL * tail.y[1:])
    if crowded or not discrete:
        cells = cells[np.argsort(-masses[cells])[:_MOST_SPIKES]]
    places = dist.isf(tail.y[cells] - masses[cells] / 2, rtol=_RTOL)
    atoms = Curve(places, dist.pmf(places, rtol=_RTOL))
    found = atoms.y > masses[cells] / 3  # Otherwise the cell holds a peak, or many small atoms.
    masses[cells[found]] -= atoms.y[found]
    inside = (edges[1:] > reach.low) & (edges[:-1] < reach.high)
    binned = bool(discrete and masses[inside].sum() > 0.02 * tail.y[1])
    heights = np.maximum(masses, 0) / widths if binned else heights
    density = Curve(_middles(edges), heights).where(inside & (binned or not discrete))
    atoms = atoms.where(found)
    return Profile(reach, density, binned, atoms, _with_drops(dist, tail, atoms))


def _reach(dist: Any) -> Reach:
    median = dist.median(rtol=_RTOL)
    low = lower = upper = high = far = median
    # Each side is scaled to its own probability, as an atom at the median may hold nearly all.
    above = dist.sf(median, rtol=_RTOL)
    below = dist.cdf(median, rtol=_RTOL) - dist.pmf(median, rtol=_RTOL)
    least = dist.support()[0]
    if median > least and below > 1e-9:  # Less than that may be a rounding of the difference.
        low, lower = dist.ppf([2 * _CUT_OFF * below, below / 2], rtol=_RTOL)
    if above > 1e-290:
        levels = [above / 2, 2 * _CUT_OFF * above, min(_DEEPEST, _CUT_OFF * above)]
        upper, high, far = dist.isf(levels, rtol=_RTOL)
    spread = _WIDEST * (upper - lower)
    low = least if low - least < (upper - low) / 3 else max(low, lower - spread)
    high = min(high, upper + spread)
    if high <= low:
        margin = max(1.0, 1e-3 * abs(low))
        low, high = low - margin, low + margin
    return Reach(float(low), float(high), float(upper), float(max(far, high)))


def _edges(reach: Reach, gap: float = 0.0) -> Array:
    """The cells' edges. Each cell of the body holds equally many points that are `gap` apart."""
    low, high, typical, far = reach
    width = (high - low) / _BODY_CELLS
    if gap > 1e-3 * width:
        width = np.ceil(width / gap) * gap
        low = typical - np.ceil((typical - low) / width) * width
    body = low + width * np.arange(np.ceil((high - low) / width - 1e-9) + 1)
    spaced = np.geomspace if reach.heavy else np.linspace
    beyond: Array = spaced(body[-1], far, _TAIL_CELLS + 1)[1:] if far > body[-1] + width else []
    # Outer cells catch an atom at either end.
    return np.array([low - width, *body, *beyond, max(far, body[-1]) + width])


def _middles(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def _of_neighbours(values: Array) -> Array:
    padded = np.pad(values, 1)
    return np.maximum(padded[:-2], padded[2:])


def _gap_after(dist: Any, atom: float) -> float:
    """The distance to the next atom, or infinity after the last."""
    above = dist.sf(atom, rtol=_RTOL)
    if not above > 0:
        return np.inf
    level = above - min(above, dist.pmf(atom, rtol=_RTOL)) / 10
    return float(dist.isf(level, rtol=_RTOL) - atom)


def _with_drops(dist: Any, tail: Curve, atoms: Curve) -> Curve:
    """The tail, with both ends of its drop at each atom."""
    beyond = dist.sf(atoms.x, rtol=_RTOL)
    x = np.concatenate([tail.x[1:], atoms.x, atoms.x])
    y = np.concatenate([tail.y[1:], beyond + atoms.y, beyond])
    return Curve(x, y).where(np.lexsort((-y, x)))
