"""The transform of a piecewise polynomial density.

Each cell's share has a closed form however fast exp(z y) turns across it, so the density
needs no analytic continuation, and heavy tails, limits and kinks are all treated alike. This is
Filon's idea for oscillating integrals. A cell's `reach` is its greatest distance from 0.
"""

from math import factorial

import numpy as np
from scipy.special import logsumexp, softmax

from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.elementary import Number, exp, expm1, log, log1p
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.points.cells import DEGREE, NODES, TO_LEGENDRE, WEIGHTS, Cells, LeftOut

NOISE = 3e-16
"""The transform's relative error: taken as a little over one rounding."""
_TAYLOR_TERMS = 20
"""For |z y| up to 1, the first term left out is 1 / 20!, or 4e-19."""
_SPEEDS, _CELL_TERMS = (2.5, 16.0), 28
"""Where one rule for a cell gives way to the next, by |z| times its half-width.

Up to 2.5 a Taylor series serves, as 2.5**28 / 28! is 5e-19. Up to 16 the Gauss nodes resolve the
wave. Beyond, the Bessel recurrence is stable enough, as its argument is near or above its order.
"""
_NEGLIGIBLE = -42.0
"""The log of a cell's share, 6e-19, below which it is skipped."""
_OUT_OF_PLAY = 30.0
"""The mass left out must stay below exp(-30), or 1e-13, of the tilted total."""
_MIDDLE = NODES.size // 2


class FilonTransform:
    """The CGF of the cells' density, scaled to have mass 1."""

    def __init__(self, cells: Cells, left_out: LeftOut) -> None:
        reach = np.maximum(abs(cells.start), abs(cells.end))
        order = np.argsort(reach, kind="stable")
        self.cells, self.reach = pick(cells, order), reach[order]
        log_masses = logsumexp(self.cells.log_weights, axis=0)
        self.log_mass, self.left_out = logsumexp(log_masses), left_out
        self.log_masses = log_masses - self.log_mass
        self.values = np.exp(self.cells.log_weights - log_masses) / WEIGHTS[:, None]
        self.coefficients = np.einsum("np,nk->kp", self.values, TO_LEGENDRE[:, :DEGREE])

    @cached
    def _running_moments(self) -> Array:
        """Over all cells up to each one: the integrals of (y / its reach)**k / k!."""
        powers = np.arange(_TAYLOR_TERMS)[:, None]
        terms = np.exp(self.cells.log_weights - self.log_mass)
        ratio, own = self.cells.points / self.reach, []
        for power in range(_TAYLOR_TERMS):
            own.append(terms.sum(axis=0) / factorial(power))
            terms = terms * ratio
        moments, shift = np.array(own), 1
        # A running sum, rescaled at each step so that nothing overflows.
        while shift < self.reach.size:
            rescaling = (self.reach[:-shift] / self.reach[shift:]) ** powers
            moments[:, shift:] += moments[:, :-shift] * rescaling
            shift *= 2
        return moments

    def cgf(self, z: Number) -> Number:
        """At complex points."""
        if isinstance(z, Series):
            return self._complex_series(z)
        flat = np.ravel(z)
        chunks = (self._complex(flat[rows]) for rows in row_chunks(flat.size, 1, 512))
        return np.concatenate([[], *chunks]).reshape(np.shape(z))

    def _complex_series(self, z: Series) -> Series:
        """Derivatives from a circle round each point, by Cauchy's formula.

        With n points on it, the error is about the n-th power of the radius over the transform's
        own scale: 0.1**16, or for a first derivative 0.001**4.
        """
        at, order = np.asarray(z.terms[0]), len(z.terms) - 1
        tilts, which = np.unique(at.real, return_inverse=True)
        # Where the rows' scales differ there are too many tilts to measure each one's bulk.
        measured = tilts if tilts.size <= 16 else tilts[-1:]
        points = self.cells.points.reshape(-1, 1)
        shares = softmax(self.cells.log_weights.reshape(-1, 1) + measured * points, axis=0)
        size = np.sqrt((shares * np.where(shares > 0, points, 0.0) ** 2).sum(axis=0))
        radius = (0.07 / size + 0 * tilts)[which].reshape(at.shape)
        if (self.left_out.places > 0).any():  # The circle must not cross into a heavy tail's side.
            radius = np.where(at.real < 0, np.minimum(radius, -0.2 * at.real), radius)
        count, radius = (4, radius / 100) if order == 1 else (16, radius)
        turns = np.exp(2j * np.pi * np.arange(count) / count).reshape(-1, *[1] * at.ndim)
        level = self.cgf(at)
        spectrum = np.fft.fft(expm1(self.cgf(at + radius * turns) - level), axis=0) / count
        moments = Series([1.0, *(spectrum[k] / radius**k for k in range(1, order + 1))])
        return z.compose([level, *log(moments).terms[1:]])

    def _complex(self, z: Array) -> Array:
        cells, size = self.cells, abs(z)
        tilts, which = np.unique(z.real, return_inverse=True)
        exponents = np.maximum(tilts[:, None] * cells.start, tilts[:, None] * cells.end)
        heights = self.log_masses + exponents
        top = heights.max(axis=1)
        # A tilt may bring the mass that was left out into play.
        places, log_masses = self.left_out
        lifted = (log_masses - self.log_mass + tilts[:, None] * places).max(axis=1, initial=-np.inf)
        unknown = np.where(lifted > top - _OUT_OF_PLAY, np.nan, 0.0)[which]
        # Cells across which exp(z y) hardly changes go together, by its Taylor series.
        small = np.searchsorted(self.reach, 1 / size, "right")
        last = np.maximum(small - 1, 0)
        w, moments = z * self.reach[last], self._running_moments[:, last]
        gain = np.zeros(z.size, complex)
        for power in range(_TAYLOR_TERMS - 1, 0, -1):
            gain = (gain + moments[power]) * w
        gain, inner = np.where(small > 0, gain, 0), np.where(small > 0, moments[0], 0)
        outer = np.r_[np.cumsum(np.exp(self.log_masses[::-1]))[::-1], 0][small]
        # Near 0 each cell counts against the excess over 1, which may be far below the total.
        floor = np.minimum(top[which], np.log(abs(gain) + outer)) + _NEGLIGIBLE
        is_far = np.arange(self.reach.size) >= small[:, None]
        rows, columns = np.nonzero(is_far & (heights[which] > floor[:, None]))
        # A total within exp(5) of 1 is left unscaled, so that its excess over 1 keeps its digits.
        top = np.where(abs(top) < 5, 0.0, top)[which]
        spend(400 + 0.4 * rows.size)
        shares = self._shares(z[rows], columns, top[rows])
        total = np.bincount(rows, shares.real, z.size) + 1j * np.bincount(rows, shares.imag, z.size)
        excess = np.where(top == 0, gain + (total - outer), 1.0)
        whole = top + log(total + np.where(small > 0, (inner + gain) * np.exp(-top), 0))
        return np.where(abs(excess) < 0.5, log1p(excess), whole) + unknown

    def _shares(self, z: Array, cell: Array, top: Array) -> Array:
        """The integral of exp(z y - top) over each given cell."""
        w, shares = z * self.cells.half[cell], np.empty(z.size, complex)
        offset, speed = self.log_masses[cell] - top, np.digitize(abs(w), _SPEEDS)
        for rows, mean in ((speed == 0, self._by_taylor), (speed == 1, self._by_gauss)):
            own = cell[rows]
            middle = self.cells.start[own] + self.cells.half[own]
            shares[rows] = mean(w[rows], own) * exp(z[rows] * middle + offset[rows])
        if (rows := speed == 2).any():
            ends = (
                exp(z[rows] * end[cell[rows]] + offset[rows])
                for end in (self.cells.start, self.cells.end)
            )
            shares[rows] = self._by_bessel(w[rows], cell[rows], *ends)
        return shares

    def _by_taylor(self, w: Array, cell: Array) -> Array:
        """The mean of exp(w u), with u from -1 to 1 across the cell."""
        total = np.zeros(w.size, complex)
        for moments in self._own_moments[::-1]:
            total *= w
            total += moments.take(cell)
        return total

    @cached
    def _own_moments(self) -> Array:
        powers = np.array([NODES**power / factorial(power) for power in range(_CELL_TERMS)])
        return np.einsum("kn,np->kp", powers * WEIGHTS, self.values)

    def _by_gauss(self, w: Array, cell: Array) -> Array:
        pairs = exp(w * NODES[_MIDDLE:, None])  # The nodes are symmetric, so half will do.
        weighted = (self.values * WEIGHTS[:, None])[:, cell]
        return (weighted[_MIDDLE:] * pairs + weighted[_MIDDLE - 1 :: -1] / pairs).sum(axis=0)

    def _by_bessel(self, w: Array, cell: Array, left: Array, right: Array) -> Array:
        """The integrals of Legendre polynomials times exp(w u) are spherical Bessel functions."""
        inverse, coefficients = 1 / w, self.coefficients.take(cell, axis=1)
        before = (right - left) * inverse
        current = (right + left - before) * inverse
        total = coefficients[0] * before + coefficients[1] * current
        for n in range(2, DEGREE):
            before, current = current, before - (2 * n - 1) * inverse * current
            total += coefficients[n] * current
        return total
