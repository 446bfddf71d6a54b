"""The claims of rows that share linear factors.

No claim of G copies of a unit exceeds x with the unit's own chance, to the power G. Averaged over
G, the log of that is the factor's CGF at the log of the unit's chance.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from spa_gen.runtime.inversion.estimate import Goal
from spa_gen.runtime.largest.claims import Claims, Gap, Outline, Repeated
from spa_gen.runtime.largest.pools import Pools
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator
from spa_gen.runtime.parts.split import Split
from spa_gen.runtime.parts.subordinated import copied


@dataclass(frozen=True, eq=False)
class AllRows(Claims):
    """The claims of `size` independent rows, as one set."""

    members: Claims = field()
    size: int = field()

    rows = 0

    @cached
    def _pool(self) -> Pools:
        return Pools(self.members, np.zeros(int(self.size), int), 1)

    def outline(self) -> Outline:
        return pick(self._pool.outline, 0)

    def chances(self, gap: Gap, x: Array, goal: Goal) -> Split:
        return self._pool.logs(gap, np.zeros(x.size, int), x, goal)

    def draw(self, rng: Generator, size: int) -> Array:
        return self._pool.draw(np.zeros(size, int), rng)

    def breaks(self, x: Array) -> tuple[Array, Array]:
        return self._pool.breaks(np.zeros(x.size, int), x)


class Copied(Repeated):
    """`count` is a factor, whose values need not be whole. `each` set may be empty."""

    def outline(self) -> Outline:
        each, factor = self.each.outline(), self.count.facts
        return each._replace(
            tail_index=each.tail_index * np.minimum(factor.tail_index[1], 1),
            mean_claims=np.inf,  # A fraction of a set cannot be drawn claim by claim.
        ).only_where(factor.support.high > 0)

    def chances(self, gap: Gap, x: Array, goal: Goal) -> Split:
        if gap is Gap.MASS:
            return copied(self.count, self.each.chances(gap, x, goal))
        return super().chances(gap, x, goal)

    def _log_slope(self, z: Array) -> Array:
        level, slope = self.count.cgf(Series.variable(z, 1)).terms
        return level + np.log(slope) - z
