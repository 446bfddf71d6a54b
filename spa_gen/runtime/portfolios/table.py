"""One line's amounts by its level under a copula, from its exact tails.

Tails are inverted at some amounts, and at more wherever a cubic through those misses. Errors are
measured in normal scores. The cubic is then cut into straight pieces, which are quick to read.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri_exp

from spa_gen.runtime.inversion.terms.expander import chernoff_reach
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.reporting import counting_warnings
from spa_gen.runtime.numerics.runs import unrolled

_FIRST_POINTS, _MOST_POINTS, _MOST_ROUNDS, _MOST_JUMPS, _LONGEST_LATTICE = 65, 6000, 40, 64, 20_000
_EDGE = 1.5
"""In scores: towards the ends of its range a table may be rougher, and past them it runs on."""


class Reach(NamedTuple):
    """The range of normal scores that a table covers, and its tolerance in them."""

    first: float
    last: float
    tolerance: float

    def allowed(self, scores: Array) -> Array:
        outside = np.maximum(scores - self.last, self.first - scores) + _EDGE
        return self.tolerance * np.exp(3 * np.clip(outside, 0, _EDGE))


class Table(NamedTuple):
    levels: Array
    amounts: Array
    error: float = 0.0
    """In scores."""
    smear: float = 0.0
    """The width within which an atom that was not known has been found."""

    def at(self, levels: Array, scrambles: Array = None) -> Array:
        return np.interp(levels, self.levels, self.amounts)

    def times(self, scale: float) -> Table:
        """A negative scale needs levels that are symmetric about 0."""
        way = -1 if scale < 0 else 1
        levels, amounts = way * self.levels[::way], scale * self.amounts[::way]
        return Table(levels, amounts, self.error, abs(scale) * self.smear)


def table_of(line: Any, reach: Reach, level_of: Callable[[Array], Array]) -> Table:
    facts = line._part.facts
    if facts.support.low == facts.support.high:
        return Table(np.zeros(1), np.array([facts.support.low]))
    with counting_warnings():
        first = _end(line, -1, ndtr(reach.first))
        last = max(_end(line, 1, ndtr(-reach.last)), first)
        if facts.density.empty and last - first < _LONGEST_LATTICE * facts.atoms.step:
            return _of_lattice(line, first, last, reach, level_of)
        return _Curve(line, first, last, reach).table(level_of)


def _end(line: Any, side: int, tail: float) -> float:
    """At that tail, or a little past it. Chernoff's bound is far quicker than a quantile."""
    part, facts = line._part, line._part.facts
    if part.structure.has_transform and facts.domain[side > 0] and not facts.density.empty:
        bound = side * chernoff_reach(part, side, -np.log(tail), doublings=4)
        if facts.support.low < bound < facts.support.high:
            return bound
    return (line.isf if side > 0 else line.ppf)(tail, rtol=1e-2)


def _scores(line: Any, x: Array, reach: Reach) -> tuple[Array, Array]:
    """Of the cdf, and their errors."""
    logs, errors = line.logsf(x, rtol=min(reach.tolerance, 1e-2), full_output=True)
    scores = np.clip(-ndtri_exp(logs), -38, 38)
    moved = abs(np.clip(-ndtri_exp(np.minimum(logs - errors, 0)), -38, 38) - scores)
    return scores, np.where(abs(scores) < 38, moved, 0.0)


def _of_lattice(line: Any, first: float, last: float, reach: Reach, level_of: Any) -> Table:
    step, support = line._part.facts.atoms.step, line._part.facts.support
    x = first + step * np.arange(-2, np.rint((last - first) / step) + 3)
    x = x[(x > support.low - step / 2) & (x < support.high + step / 2)]
    scores, errors = _scores(line, x[:-1] + step / 2, reach)
    levels = level_of(np.clip(np.maximum.accumulate(scores), -30, 30))
    error = np.max(errors / reach.allowed(scores), initial=0) * reach.tolerance
    return Table(np.repeat(levels, 2), np.repeat(x, 2)[1:-1], error)


class _Curve:
    """Scores against `inward` amounts, a scale on which a power or a log is nearly straight."""

    def __init__(self, line: Any, first: float, last: float, reach: Reach) -> None:
        self.line, self.reach, facts = line, reach, line._part.facts
        self.low, self.high = facts.support[:2]
        if np.isfinite(self.low):
            self.origin = self.low
            self.unit = first - self.low or min(line._part.bulk[1], last - self.low) / 20 or 1.0
        else:
            quartiles = line.ppf([0.25, 0.75], rtol=1e-2)
            self.origin, self.unit = quartiles.mean(), np.ptp(quartiles) or last - first or 1.0
        last = last if last > first else min(first + self.unit, self.high)
        x = self.outward(np.linspace(self.inward(first), self.inward(last), _FIRST_POINTS))
        self.jumps = self._atoms_between(first, last)
        self.before_jumps = self.jumps - 1e-12 * abs(self.jumps) - 1e-290
        self.x = np.unique(np.r_[first, x[1:-1], last, self.jumps, self.before_jumps])
        self.scores, errors = _scores(line, self.x, reach)
        self.worst, self.smear = np.max(errors / reach.allowed(self.scores)), 0.0
        self._refine()

    def inward(self, x: Array) -> Array:
        return np.arcsinh((x - self.origin) / self.unit)

    def outward(self, places: Array) -> Array:
        return np.clip(self.origin + self.unit * np.sinh(places), self.low, self.high)

    def _atoms_between(self, first: float, last: float) -> Array:
        """Those that are known, if they are few and matter."""
        atoms = self.line._part.facts.atoms
        if atoms.empty:
            return np.empty(0)
        places = np.array([atoms.low, atoms.high])
        if 0 < (last - first) / atoms.step < _MOST_JUMPS:
            places = atoms.locate(first)[0] + atoms.step * np.arange(_MOST_JUMPS + 2)
        return places[(places > first) & (places <= last)]

    def _scores_at(self, places: Array) -> Array:
        """By a cubic between each two known atoms."""
        found, knots = np.empty(places.size), self.inward(self.x)
        scores = np.maximum.accumulate(self.scores)
        edges = np.r_[0, np.searchsorted(self.x, self.jumps), knots.size]
        owners = np.searchsorted(knots[edges[1:-1]], places, "right")
        for index in np.unique(owners):
            (start, end), is_own = edges[index : index + 2], owners == index
            own, first = np.unique(knots[start:end], return_index=True)
            values = scores[start:end][first]
            found[is_own] = (
                PchipInterpolator(own, values)(places[is_own]) if own.size > 1 else values
            )
        return found

    def _refine(self) -> None:
        """A range stays open while its middle is missed, unless it is too narrow to matter."""
        is_open, reach = ~np.isin(self.x[1:], self.jumps), self.reach
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            knots, left = self.inward(self.x), np.flatnonzero(is_open)
            places = (knots[left] + knots[left + 1]) / 2
            guesses, x = self._scores_at(places), self.outward(places)
            scores, errors = _scores(self.line, x, reach)
            # With the middle added, a cubic's error falls to an eighth or less.
            misses = abs(scores - guesses) / 3 / reach.allowed(scores)
            misses = np.fmax(misses, (self.scores[left + 1] - self.scores[left]) / 1.5)
            widths = self.x[left + 1] - self.x[left]
            is_narrow = widths < reach.tolerance * (abs(x - self.origin) + self.unit) / 50
            is_missed = misses > 1 + 2 * errors / reach.allowed(scores)
            self.smear = np.max(widths, where=is_missed & is_narrow, initial=self.smear)
            self.worst = np.max(errors / reach.allowed(scores), initial=self.worst)
            self.x, self.scores = (
                np.insert(self.x, left + 1, x),
                np.insert(self.scores, left + 1, scores),
            )
            is_open[left] = is_missed & ~is_narrow
            is_open = np.insert(is_open, left + 1, is_open[left])
            if not is_open.any():
                return
            if not rounds_left or self.x.size + is_open.sum() > _MOST_POINTS:
                self.worst = max(self.worst, misses[~is_narrow].max())
                return

    def table(self, level_of: Callable[[Array], Array]) -> Table:
        knots, scores = self.inward(self.x), np.maximum.accumulate(np.clip(self.scores, -30, 30))
        middles = (knots[:-1] + knots[1:]) / 2
        levels, at_middles = level_of(scores), np.clip(self._scores_at(middles), -30, 30)
        straight = np.interp(self.outward(middles), self.x, levels)
        bends = abs(straight - level_of(at_middles)) * np.diff(scores) / np.diff(levels)
        pieces = np.ceil(np.sqrt(np.nan_to_num(8 * bends / self.reach.allowed(at_middles))))
        pieces = np.where(np.isin(self.x[1:], self.jumps), 1, np.clip(pieces, 1, 512)).astype(int)
        parent, index = unrolled(pieces)
        places = knots[parent] + np.diff(knots)[parent] * index / pieces[parent]
        is_knot = index == 0
        x = np.r_[np.where(is_knot, self.x[parent], self.outward(places)), self.x[-1]]
        for before_jump, jump in zip(self.before_jumps, self.jumps, strict=True):
            x[x == before_jump] = jump  # So that the whole of an atom is at one amount.
        dense = np.r_[np.where(is_knot, scores[parent], self._scores_at(places)), scores[-1]]
        before, after = (self._run_on(knots[::way], scores[::way], way) for way in (1, -1))
        dense = np.maximum.accumulate(np.r_[before[0][::-1], dense, after[0]])
        x = np.r_[before[1][::-1], x, after[1]]
        error = self.reach.tolerance * max(self.worst + 0.5, 1)
        return Table(level_of(np.clip(dense, -32, 32)), x, error, self.smear)

    def _run_on(self, knots: Array, scores: Array, way: int) -> tuple[Array, Array]:
        """Scores and amounts past the end that comes first in these, along its last half score."""
        inner = min(np.searchsorted(way * scores, way * scores[0] + 0.5), scores.size - 1)
        slope = np.nan_to_num((knots[inner] - knots[0]) / (scores[inner] - scores[0]), posinf=0)
        moves = -way * np.linspace(0, 2 * _EDGE, 25)[1:]
        return scores[0] + moves, self.outward(knots[0] + slope * moves)
