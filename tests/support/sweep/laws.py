"""Models worked out with SciPy alone, sharing no code with the product.

Each law gives draws, weighted points on a grid, its first four moments, and its landmarks: some
places where it has an atom or a kink.
"""

from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations_with_replacement, product
from math import comb
from typing import NamedTuple

import mpmath as mp
import numpy as np
from scipy import stats

from tests.support.laplace import Unsettled

_DAMPING = 24.0
"""Over a whole FFT, so that what wraps round is exp(-24) of itself."""


class Grid(NamedTuple):
    """Values up to `top` matter. A grid's step is at least `least_step`."""

    top: float
    cells: int
    least_step: float = 0.0
    marks: tuple = ()
    """Places where a single claim's cells must end."""

    @property
    def step(self):
        return max(self.top / self.cells, self.least_step)


class Points(NamedTuple):
    """The weights' first line is the whole, and their second the atoms alone."""

    places: np.ndarray
    weights: np.ndarray

    def on(self, grid):
        """Each point is shared between two nodes so as to keep its mean."""
        if np.any(self.weights[0, self.places < 0] > 1e-14):
            raise Unsettled
        size = int(round(grid.top / grid.step)) + 1
        position = np.clip(self.places / grid.step, 0, size)
        node, share = position.astype(int), position % 1
        masses = [
            np.bincount(node, each * (1 - share), size + 2)
            + np.bincount(node + 1, each * share, size + 2)
            for each in self.weights
        ]
        return np.array(masses)[:, :size]

    @classmethod
    def of_masses(cls, masses, step):
        """What the masses leave of 1 lies beyond them."""
        beyond = [[1 - masses[0].sum()], [0]]
        return cls(np.r_[step * np.arange(masses.shape[1]), np.inf], np.c_[masses, beyond])


def exact(value):
    return Fraction(repr(float(value)))


def _through_fft(grid, laws, combine):
    masses = [law.points(grid).on(grid) for law in laws]
    size = masses[0].shape[1]
    damping = np.exp(-_DAMPING * np.arange(size) / (2 * size - 2))
    spectrum = combine(*(np.fft.rfft(each * damping, 2 * size - 2) for each in masses))
    return Points.of_masses(np.fft.irfft(spectrum)[:, :size] / damping, grid.step)


def cumulants_from(raw):
    found = []
    for n in range(1, len(raw)):
        found.append(raw[n] - sum(comb(n - 1, k) * found[k] * raw[n - 1 - k] for k in range(n - 1)))
    return found


def raw_from(cumulants):
    raw = [mp.mpf(1)]
    for n in range(1, len(cumulants) + 1):
        raw.append(sum(comb(n - 1, k) * cumulants[k] * raw[n - 1 - k] for k in range(n)))
    return raw


def moved(raw, scale, shift):
    scale, shift = mp.mpf(scale), mp.mpf(shift)
    return [
        sum(comb(n, k) * scale**k * raw[k] * shift ** (n - k) for k in range(n + 1))
        for n in range(5)
    ]


def _of_random_sum(count, claim):
    """Raw moments, from the cumulants of both."""
    (a, b, c, d), (p, q, r, s) = count, claim
    third = a * r + 3 * b * p * q + c * p**3
    fourth = a * s + b * (4 * p * r + 3 * q**2) + 6 * c * p**2 * q + d * p**4
    return raw_from([a * p, a * q + b * p**2, third, fourth])


@dataclass
class Leaf:
    frozen: object
    draws_each = 1

    @property
    def is_count(self):
        return hasattr(self.frozen.dist, "pmf")

    def draws(self, rng, size):
        return self.frozen.rvs(size, random_state=rng).astype(float)

    def landmarks(self):
        middle = self.frozen.ppf([0.2, 0.5, 0.99]) if self.is_count else []
        return [exact(each) for each in (*self.frozen.support(), *middle) if np.isfinite(each)]

    def moments(self, cells):
        """NaN where one is infinite."""
        mean, variance, skewness, kurtosis = (
            mp.mpf(float(each)) if np.isfinite(each) else mp.nan
            for each in self.frozen.stats("mvsk")
        )
        return raw_from([mean, variance, skewness * variance**1.5, kurtosis * variance**2])

    def points(self, grid):
        frozen = self.frozen
        if self.is_count:
            values = np.arange(min(grid.top, frozen.mean() + 60 * frozen.std() + 400) + 2)
            weights = np.r_[frozen.pmf(values), frozen.sf(values[-1])]
            return Points(np.r_[values, np.inf], np.tile(weights, (2, 1)))
        low, high = frozen.support()
        start, middle, end = frozen.ppf([1e-15, 0.5, 1 - 1e-12])
        start = low if low > -np.inf else start
        graded = np.geomspace(1e-12, 1, grid.cells // 2)
        cuts = [np.linspace(start, each, grid.cells) for each in (grid.top, min(end, 30 * middle))]
        cuts += [start + (min(grid.top, high) - start) * graded, high - (high - middle) * graded]
        cuts += [np.linspace(0, grid.top, 2 * grid.cells + 1), grid.marks]
        cuts = np.unique(np.minimum(np.nan_to_num(np.concatenate(cuts), nan=start), grid.top))
        above = frozen.sf(cuts)
        weights = np.r_[1 - above[0], -np.diff(above), above[-1]]
        places = np.r_[cuts[0], (cuts[1:] + cuts[:-1]) / 2, np.inf]
        return Points(places, np.array([weights, 0 * weights]))


@dataclass
class Table:
    values: list
    weights: list
    draws_each = 1

    def draws(self, rng, size):
        return rng.choice(np.array(self.values, float), size, p=self.weights)

    def landmarks(self):
        return [exact(value) for value in self.values]

    def moments(self, cells):
        weights = [mp.mpf(weight) / mp.fsum(self.weights) for weight in self.weights]
        return [mp.fdot(weights, [mp.mpf(value) ** n for value in self.values]) for n in range(5)]

    def points(self, grid):
        return Points(np.array(self.values, float), np.tile(self.weights, (2, 1)).astype(float))


@dataclass
class Affine:
    part: object
    scale: float
    shift: float

    @property
    def draws_each(self):
        return self.part.draws_each

    def draws(self, rng, size):
        return self.scale * self.part.draws(rng, size) + self.shift

    def landmarks(self):
        return [exact(self.scale) * each + exact(self.shift) for each in self.part.landmarks()]

    def moments(self, cells):
        return moved(self.part.moments(cells), self.scale, self.shift)

    def points(self, grid):
        if self.scale <= 0:
            raise Unsettled
        top = (grid.top - min(self.shift, 0)) / self.scale
        places, weights = self.part.points(grid._replace(top=top))
        return Points(self.scale * places + self.shift, weights)


@dataclass
class Sum:
    parts: list

    @property
    def draws_each(self):
        return sum(part.draws_each for part in self.parts)

    def draws(self, rng, size):
        return sum(part.draws(rng, size) for part in self.parts)

    def landmarks(self):
        return some(map(sum, product(*(some(part.landmarks(), 4) for part in self.parts))))

    def moments(self, cells):
        each = [cumulants_from(part.moments(cells)) for part in self.parts]
        return raw_from([sum(column) for column in zip(*each, strict=True)])

    def points(self, grid):
        return _through_fft(grid, self.parts, lambda *spectra: np.prod(spectra, axis=0))


@dataclass
class Mixture:
    parts: list
    weights: list

    @property
    def draws_each(self):
        return max(part.draws_each for part in self.parts)

    def draws(self, rng, size):
        counts = zip(self.parts, rng.multinomial(size, self.weights), strict=True)
        return rng.permutation(np.concatenate([part.draws(rng, count) for part, count in counts]))

    def landmarks(self):
        return some(each for part in self.parts for each in part.landmarks())

    def moments(self, cells):
        weights = [mp.mpf(weight) / mp.fsum(self.weights) for weight in self.weights]
        columns = zip(*(part.moments(cells) for part in self.parts), strict=True)
        return [mp.fdot(weights, column) for column in columns]

    def points(self, grid):
        places, weights = zip(*(part.points(grid) for part in self.parts), strict=True)
        weights = [share * each for share, each in zip(self.weights, weights, strict=True)]
        return Points(np.concatenate(places), np.concatenate(weights, axis=1))


def masses_of(count, cells=4096):
    """P(N = n) from n = 0, until they are negligible."""
    for top in (32, 128, 512, 2048):
        grid = Grid(top, max(cells, 8 * top), 1.0)
        masses = count.points(grid).on(grid)[0]
        if abs(1 - masses.sum()) < 1e-10:
            return masses
    raise Unsettled


@dataclass
class Compound:
    count: object
    claim: object

    @property
    def draws_each(self):
        return 1 + self.count.draws(np.random.default_rng(0), 200).mean() * self.claim.draws_each

    def draws(self, rng, size):
        counts = np.rint(self.count.draws(rng, size)).astype(int)
        if counts.sum() > 2e7:
            raise Unsettled
        claims = self.claim.draws(rng, counts.sum())
        return np.bincount(np.repeat(np.arange(size), counts), claims, size)

    def landmarks(self):
        own = some(self.claim.landmarks(), 4)
        few = [sum(each) for n in range(4) for each in combinations_with_replacement(own, n)]
        return some([*few, *(n * each for n in self.count.landmarks() for each in own)])

    def moments(self, cells):
        return _of_random_sum(
            *(cumulants_from(each.moments(cells)) for each in vars(self).values())
        )

    def points(self, grid):
        masses = masses_of(self.count, grid.cells)
        masses = masses[: np.flatnonzero(masses > 1e-15)[-1] + 1]
        return _through_fft(grid, [self.claim], lambda claim: np.polyval(masses[::-1], claim))


@dataclass
class MixedPoisson:
    mean: object
    draws_each = 1

    def draws(self, rng, size):
        return rng.poisson(self.mean.draws(rng, size)).astype(float)

    def landmarks(self):
        return [Fraction(n) for n in range(3)]

    def moments(self, cells):
        return _of_random_sum(cumulants_from(self.mean.moments(cells)), [1, 1, 1, 1])

    def points(self, grid):
        if grid.top > 200:
            raise Unsettled
        means, (weights, _) = self.mean.points(Grid(2 * grid.top + 60, grid.cells // 4))
        finite, counts = np.isfinite(means), np.arange(grid.top + 2)[:, None]
        masses = stats.poisson.pmf(counts, means[finite]) @ weights[finite]
        return Points.of_masses(np.tile(masses, (2, 1)), 1.0)


@dataclass
class ZeroTruncated:
    count: object
    draws_each = 1

    def draws(self, rng, size):
        masses = np.maximum(masses_of(self), 0)
        return rng.choice(masses.size, size, p=masses / masses.sum()).astype(float)

    def landmarks(self):
        return [Fraction(1), *filter(None, self.count.landmarks())]

    def moments(self, cells):
        positive = self._positive(cells)
        return [mp.mpf(1), *(each / positive for each in self.count.moments(cells)[1:])]

    def _positive(self, cells):
        if isinstance(self.count, Leaf):
            return self.count.frozen.sf(0)
        return masses_of(self.count, cells)[1:].sum()

    def points(self, grid):
        places, weights = self.count.points(grid)
        masses = Points(places, weights * (places > 0.5)).on(Grid(np.ceil(grid.top), 1 << 30, 1.0))
        return Points.of_masses(masses / self._positive(grid.cells), 1.0)


def some(landmarks, most=12):
    """The lowest and the highest, with others spread between them."""
    ordered = sorted(set(landmarks))
    chosen = np.unique(np.linspace(0, len(ordered) - 1, min(most, len(ordered))).astype(int))
    return [ordered[index] for index in chosen]
