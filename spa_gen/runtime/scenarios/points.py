"""Where scenarios fall: scrambled Sobol points, as normal scores that are shifted towards a tail.

Each point takes one of several shifts, and a weight undoes them. Some points always stay unshifted,
which bounds every weight.
"""

from __future__ import annotations

from importlib import import_module
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from spa_gen.runtime.numerics.arrays import Array

SCRAMBLES = 16
"""Each is an independent estimate, and their spread gives the error."""
_UNSHIFTED = 1 / 16
_BITS = 30


class Stream:
    """The same points every time, in so many dimensions."""

    def __init__(self, dimensions: int) -> None:
        sobol = import_module("scipy.stats.qmc").Sobol  # It takes a second to load.
        self._scrambles = [sobol(dimensions, bits=_BITS, seed=seed) for seed in range(SCRAMBLES)]

    def between(self, start: int, end: int) -> Array:
        """Uniforms with a line for each dimension, and those of each scramble side by side."""
        for each in self._scrambles:
            if each.num_generated > start:
                each.reset()
            if each.num_generated < start:
                each.fast_forward(start - each.num_generated)
        points = np.concatenate([each.random(end - start) for each in self._scrambles])
        return np.ascontiguousarray(points.T) + 2.0 ** -(_BITS + 1)


class Shifts(NamedTuple):
    """A shift on each line, of which the first is 0, and the share of the points that take each."""

    means: Array
    shares: Array

    @classmethod
    def evenly(cls, means: Array) -> Shifts:
        means = np.r_[np.zeros((1, means.shape[1])), means]
        return cls(means, _dyadic(np.ones(len(means))))

    def placed(self, uniforms: Array) -> tuple[Array, Array]:
        """Scores and weights. The first uniform chooses the shift."""
        which = np.searchsorted(np.cumsum(self.shares)[:-1], uniforms[0], "right")
        scores = self._turned(ndtri(uniforms[1:])) + self.means.T[:, which]
        return scores, self.weights_at(scores)

    def weights_at(self, scores: Array) -> Array:
        return np.exp(-logsumexp(self._log_densities(scores), axis=0))

    def joined(self, means: Array) -> Shifts:
        """With further shifts, which take few of the points."""
        share = min(1 / 32, 1 / 4 / len(means))
        shares = np.r_[self.shares * (1 - share * len(means)), np.full(len(means), share)]
        return Shifts(np.r_[self.means, means], _dyadic(shares))

    def _turned(self, scores: Array) -> Array:
        """The first coordinate is the most evenly spread, so it goes along the mean shift.

        One that lies along the first few axes is left there, as the values may jump across those.
        """
        main = self.shares @ self.means
        if not (length := np.linalg.norm(main)) > 0.5 or np.linalg.norm(main[3:]) < 0.25 * length:
            return scores
        mirror = main / length
        mirror[0] += np.copysign(1, mirror[0])
        return scores - np.outer(mirror, mirror @ scores) * (2 / (mirror @ mirror))

    def _log_densities(self, scores: Array) -> Array:
        levels = np.log(self.shares) - (self.means**2).sum(axis=1) / 2
        return self.means @ scores + levels[:, None]

    def fitted(self, scores: Array, importance: Array) -> Shifts:
        """One step of expectation and maximisation, towards the scores that matter.

        A mean moves only by what stands out from its own noise. None is dropped, as a way into the
        tail that these few scenarios missed may still hold more than the tolerance.
        """
        if not (whole := importance.sum()) > 0:
            return self
        logs = self._log_densities(scores)
        parts = np.exp(logs - logsumexp(logs, axis=0)) * (importance / whole)
        sizes = parts.sum(axis=1, keepdims=True) + 1e-300
        moves = parts @ scores.T / sizes - self.means
        noise = 1.5 * np.sqrt((parts**2).sum(axis=1, keepdims=True)) / sizes
        means = self.means + np.sign(moves) * np.maximum(abs(moves) - noise, 0)
        if not means[0].any():
            return Shifts(means, _dyadic(sizes[:, 0] + _UNSHIFTED * np.eye(len(means))[0]))
        return Shifts(np.r_[0 * means[:1], means], _dyadic(np.r_[_UNSHIFTED, sizes[:, 0]]))


def _dyadic(sizes: Array) -> Array:
    """Shares in whole parts of a power of 2, which Sobol points fill exactly."""
    parts = max(32, 1 << (2 * sizes.size).bit_length())
    ends = np.rint(np.cumsum(sizes) / sizes.sum() * (parts - sizes.size))
    return (np.diff(ends, prepend=0) + 1) / parts
