"""The size of a claim that is taken at random from many rows, as one curve.

Known atoms are listed exactly. The rest of the tail is found at some amounts, and at more wherever
a cubic through those misses. The cubic is then cut into straight pieces.
"""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.largest.claims import Claims, Either, Listed, One
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Query, settled
from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.numerics.effort import counted_apart
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.programmes.curve import Curve

DEPTH = 1e-25
"""The expected number of claims beyond the curve's end."""
_TOLERANCE, _MOST_ROUNDS, _PAIRS_AT_ONCE = 3e-5, 40, 1 << 16
_MOST_PAIRS, _MOST_POINTS, _FEWEST_POINTS, _MOST_ATOMS = 1 << 21, 4000, 300, 1 << 14


class Source(NamedTuple):
    """One claim for each row, and the number of them that is expected."""

    one: One
    rates: Array


def sources_in(claim: Claims, rates: Array) -> Iterator[Source]:
    """A mixture gives its parts. Rows with one claim become one row, and those with none go."""
    if isinstance(claim, Either):
        for each, weight in zip(claim.sets, claim.weights, strict=True):
            yield from sources_in(each, rates * weight)
    elif isinstance(claim, One) and rates.any():
        used = np.flatnonzero(rates)
        own = (claim.take(used), rates[used]) if claim.rows else (claim, rates.sum(keepdims=True))
        yield Source(*own)


class Sizes:
    """`least_below` is the fewest claims below an amount that need all their digits."""

    def __init__(self, sources: list[Source], least_below: float) -> None:
        self.sources, self.least_below = sources, least_below
        self.rate = sum(each.rates.sum() for each in sources)
        facts = [each.one.claim.facts for each in sources]
        self.low = min(np.min(each.support.low) for each in facts)
        self.high = max(np.max(each.support.high) for each in facts)
        self._index = min(np.min(each.tail_index[1]) for each in facts)
        self._rows = sum(each.rates.size for each in sources)
        self.has_density = not all(np.all(each.density.empty) for each in facts)
        self.smear, self._misses = 0.0, np.zeros((2, 0))
        with counted_apart():
            sizes = np.concatenate([np.ravel(each.one.outline().size) for each in sources])
            self._unit = 1e-3 * np.median(sizes[sizes > 0]) if np.any(sizes > 0) else 1.0
            ends = self._ends()
            places, masses = np.concatenate([_atoms(each, *ends) for each in sources], axis=1)
            self.atoms, which = np.unique(places, return_inverse=True)
            self._above = np.r_[np.cumsum(np.bincount(which, masses)[::-1])[::-1], 0]
            is_listed = not self.has_density and self._above[0] > self.rate * (1 - 1e-12)
            is_listed = is_listed and self.atoms[-1] >= ends[1]
            self.curve = self._joined(
                *((self.atoms, 0 * self.atoms) if is_listed else self._rest(*ends))
            )

    def error_above(self, rate: float) -> float:
        """The worst relative error, at amounts that at least so many claims exceed."""
        return np.max(self._misses[1], where=self._misses[0] >= rate, initial=0)

    def limited_mean(self, x: float) -> float:
        """Of one claim, exactly."""
        total = 0.0
        with counted_apart():
            for one, rates in self.sources:
                points = np.full(rates.size, x)
                total += (
                    rates @ settled(one.claim, Exact(1e-9), Query("limited_mean"), points).value
                )
        return total / self.rate

    def _exceeding(self, x: Array) -> Array:
        """The expected number of claims above each amount."""
        found = np.zeros(x.size)
        for one, rates in self.sources:
            if isinstance(one, Listed):
                above = np.r_[np.cumsum(one.masses.weights[::-1])[::-1], 0]
                found += rates[0] * above[np.searchsorted(one.masses.values, x, "right")]
                continue
            for chunk in row_chunks(x.size, rates.size, _PAIRS_AT_ONCE):
                points, rows = np.nonzero(x[chunk, None] < one.claim.facts.support.high + 0 * rates)
                if rows.size:
                    tails = settled(
                        one.claim.take(rows), Exact(1e-7), Query("sf"), x[chunk][points]
                    )
                    found[chunk] += np.bincount(points, rates[rows] * tails.value, x[chunk].size)
        return found

    def _ends(self) -> tuple[float, float]:
        ladder, low, high = self._unit * 2.0 ** (np.arange(1, 61) ** 1.65), self.low, self.high
        ladder = ladder[ladder < 1e290]
        if low == -np.inf:
            is_past = self._exceeding(-ladder) >= self.rate * (1 - 1e-15)
            low = -ladder[np.argmax(is_past) if is_past.any() else -1]
        for some in np.array_split(ladder, 10) if high == np.inf else ():
            if (is_past := self._exceeding(some) < DEPTH).any():
                return low, some[np.argmax(is_past)]
        return low, min(high, ladder[-1])

    def _of_atoms(self, x: Array, side: Any = "right") -> Array:
        return self._above[np.searchsorted(self.atoms, x, side)]

    def _rest(self, low: float, high: float) -> tuple[Array, Array]:
        """Amounts, and the expected number of claims above each that are no listed atoms."""
        cubic = import_module("scipy.interpolate").PchipInterpolator

        def amounts(places: Array) -> Array:
            return np.clip(self._unit * np.sinh(places), low, high)

        def rest(x: Array) -> Array:
            return np.maximum(self._exceeding(x) - self._of_atoms(x), 0)

        knots = np.linspace(np.arcsinh(low / self._unit), np.arcsinh(high / self._unit), 33)
        values = np.r_[self.rate - self._above[0], rest(np.r_[amounts(knots[1:-1]), high])]
        is_open = np.ones(32, bool)
        most = np.clip(_MOST_PAIRS // self._rows, _FEWEST_POINTS, _MOST_POINTS)
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            left = np.flatnonzero(is_open)
            places = (knots[left] + knots[left + 1]) / 2
            found, of_atoms = rest(amounts(places)), self._of_atoms(amounts(places))
            whole = np.maximum(values[left] + of_atoms, DEPTH)
            size = np.minimum(whole, np.maximum(self.rate - whole, self.least_below))
            # With the middle added, a cubic's error falls to an eighth or less.
            misses = abs(found - cubic(knots, values)(places)) / size / 4
            misses = np.maximum(misses, (values[left] - values[left + 1]) / size > 0.9)
            widths = amounts(knots[left + 1]) - amounts(knots[left])
            is_narrow = knots[left + 1] - knots[left] < 1e-7
            # A light tail may be rougher where no total depends on it.
            slack = np.clip(1e-6 / whole, 1, 1e8) ** (1 / 3 * (self._index > 3))
            is_missed = (misses > _TOLERANCE * slack) & (whole > DEPTH)
            is_jump = is_missed & is_narrow & (values[left] - values[left + 1] > _TOLERANCE * whole)
            self.smear = np.max(widths, where=is_jump, initial=self.smear)
            knots, values = np.insert(knots, left + 1, places), np.insert(values, left + 1, found)
            is_open[left] = is_missed & ~is_narrow
            is_last = not rounds_left or knots.size + 2 * is_open.sum() > most
            is_settled = ~is_narrow & (is_last | ~is_missed)
            self._misses = np.c_[self._misses, np.array([whole, misses])[:, is_settled]]
            is_open = np.insert(is_open, left + 1, is_open[left])
            if is_last or not is_open.any():
                break
        parent, index = unrolled(np.full(knots.size - 1, 16))
        dense = np.r_[knots[parent] + np.diff(knots)[parent] * index / 16, knots[-1]]
        return np.r_[low, amounts(dense[1:-1]), high], cubic(knots, values)(dense)

    def _joined(self, x: Array, rest: Array) -> Curve:
        """What lies past the end becomes an atom at its mean, as a power tail would have it."""
        places = np.union1d(x, self.atoms)
        rest = np.interp(places, x, rest)
        tails = np.c_[rest + self._of_atoms(places, "left"), rest + self._of_atoms(places)].ravel()
        is_kept = np.c_[np.isin(places, self.atoms), np.ones(places.size, bool)].ravel()
        amounts, tails = np.repeat(places, 2)[is_kept], tails[is_kept] / self.rate
        last = amounts[-1] * (1 + 1 / (self._index - 1) if self._index > 1 else 1)
        tails = np.r_[1, np.minimum.accumulate(np.clip(tails[1:], 0, 1))]
        return Curve(np.r_[amounts, last, last], np.r_[tails, max(tails[-1], 0), 0])


def _atoms(source: Source, low: float, high: float) -> Array:
    """The places of those that are known, and the expected number of claims at each."""
    one, rates = source
    if isinstance(one, Listed):
        return np.array([one.masses.values, rates[0] * one.masses.weights])
    atoms = Extent(*(each + np.zeros(rates.size) for each in one.claim.facts.atoms))
    first = np.where(atoms.low > -np.inf, atoms.low, atoms.locate(low)[0])
    # Off a lattice, only the two ends are known.
    steps = np.where(atoms.step > 0, atoms.step, atoms.high - atoms.low)
    counts = 1 + np.floor(np.nan_to_num((np.minimum(atoms.high, high) - first) / steps) + 1e-9)
    most = min(_MOST_ATOMS, 2 + _MOST_PAIRS // rates.size)
    rows, index = unrolled(np.where(atoms.empty, 0, np.clip(counts, 0, most)).astype(int))
    places = np.where(index, first[rows] + index * steps[rows], first[rows])
    if not rows.size:
        return np.empty((2, 0))
    masses = settled(one.claim.take(rows), Exact(1e-8), Query("pmf"), places).value * rates[rows]
    return np.array([places, masses])[:, masses > 0]
