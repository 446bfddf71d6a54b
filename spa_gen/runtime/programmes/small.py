"""Totals of the claims that are too small to reach a tower, by FFT.

Those claims are bounded, so a grid holds them well. Each is spread over its two nearest nodes,
which keeps its mean. A lattice is its own grid, and loses nothing.
"""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.special import log1p

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.runs import Runs
from spa_gen.runtime.parts.extent import step_of_each
from spa_gen.runtime.programmes.curve import NIL, Curve

_CELLS_OF_A_CLAIM, _MOST_CELLS, _LONGEST_LATTICE = 2048, 1 << 16, 1 << 18
_SPREADS, _LARGEST_CLAIMS = 9, 14
"""A total's grid reaches so many standard deviations past its mean, and so many claims more."""


class SmallClaims:
    """`claim` is never negative. Many claims would magnify the error of its mean."""

    def __init__(self, claim: Curve, exact_mean: float) -> None:
        self.claim, self.top, self.exact_mean = claim, claim.amounts[-1], exact_mean
        low, high, masses = claim.amounts[:-1], claim.amounts[1:], -np.diff(claim.tails)
        self.square = masses @ (low**2 + low * high + high**2) / 3
        is_atom = (low == high) & (masses > 0)
        self.zero = masses[is_atom & (low == 0)].sum()
        self.atomic = min(masses[is_atom].sum(), 1.0)
        places, self.step = low[is_atom & (low > 0)], np.nan
        if self.atomic > 1 - 1e-12 and places.size:
            self.step = step_of_each(Runs.of(np.array([places.size])), places)[0]

    def total(self, count: float, is_poisson: bool) -> Curve:
        """Of so many claims, or of a Poisson number with that mean."""
        if not (count and self.top):
            return NIL
        if count == 1 and not is_poisson:
            return self.claim
        return kept(self, (count, is_poisson), lambda: self._total(count, is_poisson))

    def cell(self, count: float) -> float:
        """The grid's step for so many claims. It is 0 for a lattice, which is exact."""
        width = 2 * _SPREADS * np.sqrt(count * self.square) + _LARGEST_CLAIMS * self.top
        if width < _LONGEST_LATTICE * self.step:
            return 0.0
        return max(self.top / _CELLS_OF_A_CLAIM, width / _MOST_CELLS)

    def smear(self, count: float) -> float:
        """How far from its place an atom of the total may be, if one above 0 may matter."""
        has_atoms = self.atomic > self.zero and count * (1 - self.atomic) < 14
        return has_atoms * self.cell(count) * (1 + np.sqrt(count))

    def _total(self, count: float, is_poisson: bool) -> Curve:
        step, mean = self.cell(count) or self.step, count * self.claim.mean
        variance = count * max(self.square - self.claim.mean**2 * (not is_poisson), 0)
        first = np.floor(max(mean - _SPREADS * np.sqrt(variance) - self.top, 0) / step)
        last = mean + _SPREADS * np.sqrt(variance) + _LARGEST_CLAIMS * self.top
        size = fft.next_fast_len(int(last / step - first) + 2, real=True)
        nodes = step * np.arange(np.ceil(self.top / step) + 2)
        above = -np.diff(self.claim.stop_loss(nodes)) / step
        # The transform less 1, from the tails, as a great count would magnify its roundings.
        less_one = fft.rfft(above, size) * np.expm1(-2j * np.pi * fft.rfftfreq(size))
        logs = count * (less_one if is_poisson else log1p(less_one))
        masses = np.roll(fft.irfft(np.nan_to_num(np.exp(logs)), size), -int(first % size))
        tails = np.minimum.accumulate(np.clip(np.cumsum(masses[:0:-1])[::-1], 0, 1))
        places = step * (first + np.arange(size))
        if not self.cell(count):
            return _trimmed(np.repeat(places, 2), np.r_[1, np.repeat(tails, 2), 0])
        zero = np.exp(count * (self.zero - 1)) if is_poisson else self.zero**count
        amounts = np.r_[places[[0, 0]], places + step / 2]
        if zero < 1e-13 and variance > 0:  # The grid's own variance is taken out again.
            added = count * (above @ (nodes[:-1] + nodes[1:]) * step - self.square) + step**2 / 12
            deviations = (amounts - mean) / np.sqrt(1 + added / variance)
            amounts = np.maximum(count * self.exact_mean + deviations, 0)
        return _trimmed(amounts, np.r_[1, max(1 - zero, tails[0]), tails, 0])


def _trimmed(amounts: Array, tails: Array) -> Curve:
    """Without the far end, where the transform's roundings are all that is left."""
    count = max(int(np.count_nonzero(tails > 1e-16)), 1)
    return Curve(amounts[: count + 1], np.r_[tails[:count], 0])
