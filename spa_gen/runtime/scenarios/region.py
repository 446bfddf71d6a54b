"""One total under its scheme, and the scenarios that serve one depth of one of its tails."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.effort import counted_apart
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.moments import cumulant
from spa_gen.runtime.scenarios.engine import Run
from spa_gen.runtime.scenarios.outcomes import Outline
from spa_gen.runtime.scenarios.points import Shifts
from spa_gen.runtime.scenarios.scheme import Given, Scheme, directions_to, probes_for


class Region(Run):
    """Round the point x, whose normal score is roughly known."""

    def __init__(self, scheme: Scheme, x: float, score: float, rtol: float) -> None:
        self.side = 1 if score > 0 else -1
        stages, self.bias, self.smear = scheme.plan(rtol, score, x)
        shifts = abs(score) * (abs(score) > 0.5) * directions_to(scheme, score)[:, 1:]
        first = Shifts.evenly(shifts[np.linalg.norm(shifts, axis=1) > 0.3])
        super().__init__(stages, first, probes_for(scheme, score))
        if shifts.size and abs(score) > 0.5:
            with counted_apart():
                self.adapt(lambda given: given.tail(x, self.side))

    def between(self, given: Given, low: float, high: float) -> Array:
        """The chance of more than `low`, and up to `high`."""
        return self.side * (given.tail(low, self.side) - given.tail(high, self.side))


class Total:
    """A part with one row. What it keeps is the same whatever was asked, and so are its values."""

    def __init__(self, part: Part, scheme_of: Callable[[Any], Scheme]) -> None:
        self.part, self.scheme = part, scheme_of(part)

    @cached
    def outline(self) -> Outline:
        return Outline.of(self.scheme)

    @property
    def has_exact_mean(self) -> bool:
        return getattr(self.part, "has_exact_mean", False)

    @cached
    def mean(self) -> Answer:
        """NaN if it is finite and would itself take scenarios."""
        if self.has_exact_mean or min(self.part.facts.tail_index) <= 1:
            return cumulant(self.part, 1)
        return Answer(np.nan, np.nan)

    def allowed(self, value: float, rtol: float) -> float:
        """An amount near 0, in a support that spans 0, is judged against a tenth of the spread."""
        return rtol * max(
            abs(value), self.outline.length_at(0) / 10 * (self.part.facts.support.low < 0)
        )

    def just_below(self, x: Array) -> Array:
        """The tail from here includes any atom at x, even one in which larger amounts cancel."""
        return x - 1e-12 * abs(x) - 1e-9 * self.outline.length_at(0)

    def doubt_of_area(self, side: int) -> float:
        """With no variance, the scrambles' spread says nothing. A scheme may cap an upper tail."""
        is_wild = self.part.facts.tail_index[side > 0] <= 2
        return 1.0 * (is_wild and not (side > 0 and getattr(self.scheme, "caps_upper_tail", False)))

    def region(self, score: float, rtol: float, x: float | None = None) -> Region:
        return Region(self.scheme, self.outline.at(score) if x is None else x, score, rtol)

    def tails(self, x: Array, score: float, rtol: float, least: Array) -> tuple[Array, Array]:
        """On the side of the score. If that was a poor guess, the first result corrects it."""
        for _ in range(3):
            region = self.region(score, rtol, np.median(x))
            value, error = _tails(region, x, rtol, least, not self.part.facts.atoms.empty)
            found = -region.side * ndtri(np.clip(np.median(value), 1e-300, 0.5))
            if not abs(found) > abs(score) + 0.5:
                break
            score = found if np.median(value) > 0 else 1.5 * score
        unseen = 1e-3 * ndtr(-abs(score)) + 1e-300
        return value, np.where(value > 0, error, unseen)


def _tails(region: Region, x: Array, rtol: float, least: Array, has_atoms: bool) -> Any:
    def allowed(tails: Array) -> Array:
        return np.maximum(max(rtol - region.bias, rtol / 4) * tails, least)

    value, error = region.mean(lambda given: [given.tail(at, region.side) for at in x], allowed)
    if (smear := region.smear) and has_atoms:
        error += region.mean(
            lambda given: [region.between(given, at - smear, at + smear) for at in x],
            lambda chances: np.maximum(chances, rtol * value),
        )[0]
    return value, error + region.bias * value
