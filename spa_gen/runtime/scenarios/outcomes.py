"""Weighted draws of a total, spread over all depths of its tails.

A few give its outline, from which searches start. Many give its prices and expectations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from spa_gen.progress import task
from spa_gen.runtime.numerics.arrays import Array, concatenated
from spa_gen.runtime.numerics.effort import allowance, counted_apart
from spa_gen.runtime.scenarios.engine import error_of
from spa_gen.runtime.scenarios.points import SCRAMBLES, Shifts, Stream
from spa_gen.runtime.scenarios.scheme import Scheme, directions_to

_MAIN_SHIFTS, _OTHER_SHIFTS = (0.0, -3.5, -1.5, 1.5, 3.0, 4.5, 6.0), (2.5, 4.5)
_OUTLINE, _FIRST, _MOST, _AT_ONCE = 128, 256, 1 << 18, 512
"""Draws in each scramble. The third is a memory limit."""
_MOST_FOR_REPLICAS, _FURTHEST = 1 << 16, 37.0


def _shifts_for(scheme: Scheme) -> Shifts:
    mains = [abs(size) * directions_to(scheme, size)[0] for size in _MAIN_SHIFTS]
    means = np.r_[mains, *(size * scheme.directions[1:] for size in _OTHER_SHIFTS)]
    shares = np.r_[[1.0, 1, 1, 2, 1, 1, 1], np.full(len(means) - 7, 4 / max(len(means) - 7, 1))]
    shares[0] = 16 - shares[1:].sum()
    return Shifts(means, shares / 16)


class Outline(NamedTuple):
    """Ascending totals, and roughly their normal scores."""

    totals: Array
    scores: Array

    @classmethod
    def of(cls, scheme: Scheme) -> Outline:
        shifts = _shifts_for(scheme)
        scores, weights = shifts.placed(Stream(1 + shifts.means.shape[1]).between(0, _OUTLINE))
        with counted_apart():
            return cls.of_draws(scheme.rough_totals(scores), weights)

    @classmethod
    def of_draws(cls, totals: Array, weights: Array) -> Outline:
        order = np.argsort(totals)
        weights = weights[order] / weights.sum()
        below, above = (
            np.cumsum(weights) - weights / 2,
            np.cumsum(weights[::-1])[::-1] - weights / 2,
        )
        return cls(totals[order], np.where(below < 0.5, ndtri(below), -ndtri(above)))

    def score_of(self, x: Array) -> Array:
        return np.clip(_extended(x, self.totals, self.scores), -_FURTHEST, _FURTHEST)

    def at(self, score: Array) -> Array:
        return _extended(score, self.scores, self.totals)

    def length_at(self, score: float) -> float:
        """Over which the smaller tail changes by a factor e. Among atoms it looks further."""
        for reach in (0.3, 2, 9):
            low, high = self.at(score - reach), self.at(score + reach)
            if high - low > 1e-12 * abs(high):
                return (high - low) / reach / 2 / (abs(score) + 0.8)
        return 0.5 / (abs(score) + 0.8)


def _extended(at: Array, knots: Array, values: Array) -> Array:
    """Past the ends, along the line through the last twentieth of the knots."""
    found: Array = np.interp(at, knots, values)
    inner = knots.size // 20
    for end, other, is_past in ((0, inner, at < knots[0]), (-1, -inner, at > knots[-1])):
        slope = np.nan_to_num((values[end] - values[other]) / (knots[end] - knots[other]), posinf=0)
        found = np.where(is_past, values[end] + slope * (at - knots[end]), found)
    return found[()]


def statistics_of(
    scheme: Scheme,
    statistic: Callable[[Array, Array], Array],
    allowed: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """`statistic(totals, weights)` takes ascending draws, whose weights add up to 1."""
    with counted_apart(), task("", "scenarios") as progress:
        for draws in _more_and_more(scheme, _MOST):
            estimates, progress.done = [], SCRAMBLES * draws[0][0].size
            for totals, weights in draws:
                order = np.argsort(totals)
                estimates.append(statistic(totals[order], weights[order] / weights.sum()))
            value, error = np.mean(estimates, axis=0), error_of(np.array(estimates))
            if not np.any(error > allowed(value)):
                break
    return value, error


def replicas_of(scheme: Scheme) -> list[Outline]:
    """A fine outline from each scramble. They differ by as much as they are off."""
    with counted_apart():
        *_, draws = _more_and_more(scheme, _MOST_FOR_REPLICAS)
    return [Outline.of_draws(*each) for each in draws]


def _more_and_more(scheme: Scheme, most: int) -> Iterator[list[tuple[Array, Array]]]:
    """Each scramble's draws and weights: twice as many each time, while the effort allows."""
    shifts, count, wanted = _shifts_for(scheme), 0, _FIRST
    stream, blocks = Stream(1 + shifts.means.shape[1]), []
    while wanted <= most and SCRAMBLES * count * scheme.draw_cost <= allowance() / 2:
        for start in range(count, wanted, size := min(wanted - count, _AT_ONCE)):
            scores, weights = shifts.placed(stream.between(start, start + size))
            totals = scheme.totals(scores, start)
            blocks.append((totals.reshape(SCRAMBLES, -1).T, weights.reshape(SCRAMBLES, -1).T))
        yield list(zip(*(each.T for each in concatenated(blocks)), strict=True))
        count, wanted = wanted, 2 * wanted
