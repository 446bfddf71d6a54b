"""Looking for rare, large outcomes that no scenario has come near.

Scrambles that all miss one agree, so their spread does not show it. A probe is one scenario far out
along a way in which the total can grow or fall.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.scenarios.points import Shifts

_STEP, _FURTHEST = 0.5, 8.5
_SURE_HITS = 5
"""What so many scenarios are expected to reach is missed less than once in a hundred."""


class Changes(NamedTuple):
    """From each probe to the next: by mean, direction and distance."""

    sudden: Array
    """Those that no trend leads up to, each times the chance of passing the nearer probe."""
    jumps: Array
    """Those that stand out from both neighbours, each times a scenario's weight there."""
    scenarios_needed: Array
    """To be sure that some pass the further probe."""

    def unseen(self, count: float) -> Array:
        """What none of so many scenarios may reach."""
        return self.sudden * ~(count >= self.scenarios_needed)

    def greatest_jump(self, count: int) -> Array:
        """One scenario's part in it, as all scrambles may put the same number of them past it."""
        return np.max(self.jumps * (count >= self.scenarios_needed), axis=(1, 2), initial=0) / count


class Probes:
    """`directions` has one on each line, and `score` is the depth of the tail that is wanted."""

    def __init__(self, directions: Array, score: float) -> None:
        lengths = np.linalg.norm(directions, axis=1)
        units = directions[lengths > 0.01] / lengths[lengths > 0.01, None]
        self._units = np.unique(units.round(2), axis=0)
        self._distances = np.arange(1, max(_FURTHEST, abs(score) + 4), _STEP)
        places = self._units.T[..., None] * self._distances
        self.scores = places.reshape(len(places), len(self._units) * self._distances.size)

    def changes(self, values: Array, shifts: Shifts) -> Changes:
        """`values` has a line for each mean, with its value at each probe."""
        shape = len(self._units), self._distances.size
        changes = abs(np.diff(np.reshape(values, (len(values), *shape)), axis=-1))
        changes = np.where(np.isfinite(changes), changes, 0.0)
        weights = shifts.weights_at(self.scores).reshape(shape)[:, 1:]
        padded = np.pad(changes, ((0, 0), (0, 0), (1, 1)), "reflect")
        before, after = padded[..., :-2], padded[..., 2:]
        chances = ndtr(-self._distances)
        return Changes(
            # A change that only goes on from the one before shows in the scrambles' spread.
            sudden=np.maximum(changes - 2 * before, 0) * chances[:-1],
            jumps=(changes - before - after) * weights,
            scenarios_needed=_SURE_HITS * weights / chances[1:],
        )

    def shifts_for(self, unseen: Array, allowed: float) -> Array:
        """Those that leave no more than is `allowed` of one mean unseen."""
        amounts = unseen.sum(axis=1)
        order = np.argsort(amounts)
        wanted = order[np.cumsum(amounts[order]) > allowed]
        distances = self._distances[1:][unseen[wanted].argmax(axis=1)]
        return self._units[wanted] * distances[:, None]
