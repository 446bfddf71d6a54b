"""Means over scenarios, with as many as their errors need and the effort allows.

A scenario's value may come in stages: a cheap one for all scenarios, and corrections to it that are
dearer but vary less, and so need fewer.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spa_gen.progress import task
from spa_gen.runtime.backends.threads import map_blocks
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.effort import allowance, counted_apart
from spa_gen.runtime.scenarios.points import SCRAMBLES, Shifts, Stream
from spa_gen.runtime.scenarios.probes import Probes

_STANDARD_ERRORS = 4.0
"""Of 16 scrambles, whose estimates are skewed. Three covered only 98 cases in 100 in trials."""
_LONE = 0.01
"""Of a mean: from here a single scenario's part in it counts as error, in full."""
_BLOCKS_AT_ONCE, _KEPT_ROUNDS, _MOST_WIDENINGS = 4, 4, 4
_UNSEEN = 0.3
"""Of the allowed error: what may lie where no scenario goes."""


class Stage(NamedTuple):
    """`given(scores, uniforms)` is the total given some scenarios, each with one spare uniform."""

    given: Callable[[Array, Array], Any]
    cost: float
    """Of one scenario, in the units of `effort.py`."""
    first: int = 64
    """Scenarios in each scramble, at first."""
    most_at_once: int = 1024
    most_kept: int = 0
    """Up to so many in each scramble, what is given is kept for later means."""
    most: float = np.inf
    """More than so many would not lower the error."""
    has_shares: bool = True


def error_of(estimates: Array) -> Array:
    """From those of the scrambles, down the first axis."""
    return _STANDARD_ERRORS * estimates.std(axis=0, ddof=1) / np.sqrt(SCRAMBLES)


class Run:
    """Several means on one set of scenarios, which share one allowance of effort."""

    def __init__(self, stages: Sequence[Stage], shifts: Shifts, probes: Probes) -> None:
        self.stages, self.shifts, self._left = stages, shifts, allowance()
        self._stream = Stream(2 + shifts.means.shape[1])
        self._kept: dict[tuple[int, int], Any] = {}
        self._shortfalls, self._probes, self._probed = 0, probes, None
        self._widenings_left = _MOST_WIDENINGS

    def adapt(self, importance: Callable[[Any], Array]) -> None:
        """Moves the shifts towards the scenarios that matter, until enough of them do."""
        stage = self.stages[0]
        uniforms = self._stream.between(0, stage.first)
        for _ in range(5):
            scores, weights = self.shifts.placed(np.delete(uniforms, 1, axis=0))
            sizes = np.nan_to_num(weights * importance(stage.given(scores, uniforms[1])))
            sizes = sizes / (sizes.max() or 1)
            self.shifts = self.shifts.fitted(scores, sizes)
            if not sizes.sum() ** 2 < 0.15 * sizes.size * (sizes**2).sum():
                break

    @property
    def is_spent(self) -> bool:
        """Once a mean has fallen short, a few more may follow if they cost little."""
        is_cheap = self._kept or self._left > allowance() / 2
        return self._shortfalls > (_KEPT_ROUNDS if is_cheap else 0)

    def renew(self) -> None:
        """For further means, which the search before them must not have starved."""
        self._left, self._shortfalls = max(self._left, allowance() / 3), 0

    def turn_to_shares(self) -> None:
        """They need a number for each row in each scenario, so few scenarios can be kept."""
        stages = (each for each in self.stages if each.has_shares)
        self.stages = [each._replace(most_kept=min(each.most_kept, each.first)) for each in stages]
        self._kept, self._probed = {}, None
        self.renew()

    def mean(
        self, function: Callable[[Any], Any], allowed: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Of each line of `function(given)`, with its error. `allowed` takes the means so far."""
        counts = [stage.first for stage in self.stages]
        with counted_apart(), task("", "scenarios") as progress:
            sums = [self._sums(function, index, 0, count) for index, count in enumerate(counts)]
            changes = self._probes.changes(self._at_probes(function), self.shifts)
            while True:
                parts = [each / count for (each, _), count in zip(sums, counts, strict=True)]
                estimates = np.sum(parts, axis=0)
                limit = allowed(value := estimates.mean(axis=0))
                # Where one scenario stands out, others like it may not have been seen.
                lone = np.array([most for _, most in sums]) / np.c_[counts] / SCRAMBLES
                lone = lone * np.fmin(lone / (_LONE * abs(value)), 1)
                # The further scenarios that the spread calls for will reach more of the probes.
                count = SCRAMBLES * counts[0]
                growth = np.nanmax(error_of(parts[0]) / limit, initial=1)
                beyond = changes.unseen(count * min(growth, 16) ** 2)
                if self._widened(beyond, _UNSEEN * limit + np.zeros(value.size)):
                    return self.mean(function, allowed)
                unseen = changes.unseen(count).sum(axis=(1, 2))
                lone[0] = np.maximum(lone[0], 2 * changes.greatest_jump(count)) + unseen / 2
                error = np.maximum(error_of(estimates), 2 * np.max(lone, axis=0))
                if np.all(~(error > limit)) or not np.isfinite(error).all():
                    return value, error
                worst = np.argmax(np.nan_to_num(error / limit))
                costs = np.multiply(counts, [SCRAMBLES * stage.cost for stage in self.stages])
                own = [
                    max(error_of(p)[worst], 2 * m[worst]) for p, m in zip(parts, lone, strict=True)
                ]
                index = int(np.argmax(np.square(own) / costs))
                is_dear = costs[index] > 2 * self._left and (index, counts[index]) not in self._kept
                if is_dear or counts[index] >= self.stages[index].most:
                    self._shortfalls += 1
                    return value, error
                more, most = self._sums(function, index, counts[index], 2 * counts[index])
                sums[index] = sums[index][0] + more, np.maximum(sums[index][1], most)
                counts[index], progress.done = 2 * counts[index], 2 * SCRAMBLES * counts[0]

    def _at_probes(self, function: Callable[[Any], Any]) -> Array:
        if not (scores := self._probes.scores).size:
            return np.empty((1, 0))
        if self._probed is None:
            self._probed = self.stages[0].given(scores, np.full(scores.shape[1], 0.5))
        return np.asarray(function(self._probed))

    def _widened(self, unseen: Array, allowed: Array) -> bool:
        """Adds shifts towards what is unseen, if that is too much. It says whether it did."""
        excess = np.nan_to_num(unseen.sum(axis=(1, 2)) / allowed)
        if not (excess.max() > 1 and self._widenings_left):
            return False
        worst = excess.argmax()
        self.shifts = self.shifts.joined(self._probes.shifts_for(unseen[worst], allowed[worst] / 2))
        self._kept, self._widenings_left = {}, self._widenings_left - 1
        return True

    def _sums(self, function: Any, index: int, start: int, end: int) -> tuple[Array, Array]:
        """For each scramble, and the largest term. A later stage's are less the stage before."""
        size, found = min(end - start, self.stages[index].most_at_once), []
        for first in range(start, end, size * _BLOCKS_AT_ONCE):
            starts = range(first, min(end, first + size * _BLOCKS_AT_ONCE), size)
            new = [at for at in starts if (index, at) not in self._kept]
            blocks = [
                (at, self._stream.between(at, at + size) if at in new else None) for at in starts
            ]
            self._left -= SCRAMBLES * size * self.stages[index].cost * (len(new) + 0.02)
            found += map_blocks(partial(self._of_block, function, index), blocks)
            found = [(sum(each for each, _ in found), np.max([m for _, m in found], axis=0))]
        return found[0]

    def _of_block(self, function: Any, index: int, block: tuple[int, Array]) -> tuple[Array, Array]:
        start, uniforms = block
        if (kept := self._kept.get((index, start))) is None:
            scores, weights = self.shifts.placed(np.delete(uniforms, 1, axis=0))
            stages = self.stages[max(index - 1, 0) : index + 1]
            kept = weights, [stage.given(scores, uniforms[1]) for stage in stages]
            if start < self.stages[index].most_kept:
                self._kept[index, start] = kept
        weights, (*rougher, given) = kept
        terms = np.subtract(function(given), function(*rougher) if rougher else 0.0) * weights
        return terms.reshape(len(terms), SCRAMBLES, -1).sum(axis=2).T, abs(terms).max(axis=1)
