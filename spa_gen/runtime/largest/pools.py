"""Rows of claims, gathered into pools that each have one largest claim.

A policy alone is a pool of one row, and a book is a pool of many. Every point is paired with each
row of its pool. The pairs are evaluated a block at a time, and their chances are multiplied.
"""

from collections.abc import Iterator

import numpy as np

from spa_gen.runtime.backends.choice import call_of_size
from spa_gen.runtime.backends.threads import even_blocks, map_blocks
from spa_gen.runtime.inversion.estimate import Estimate, Goal
from spa_gen.runtime.largest.claims import JOINING, Claims, Gap, Outline
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick, put
from spa_gen.runtime.numerics.effort import allow_for_rows, spend
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.split import Split

PAIRS_AT_ONCE = 1 << 15
_LOG_MOST_CLAIMS = 30.0
"""An absolute error in a claim's tail counts once for each claim, of which there may be 1e13."""


class Pools:
    """`owners` gives the pool of each row of `claims`. Methods take a pool for each point."""

    def __init__(self, claims: Claims, owners: Array, count: int) -> None:
        self.claims, self._rows = claims, np.argsort(owners, kind="stable")
        self.sizes = np.bincount(owners, minlength=count)
        self._most_rows = int(self.sizes.max(initial=0))
        self._starts = np.cumsum(self.sizes) - self.sizes
        self.of_rows = Outline(*(filled(field, owners) for field in claims.outline()))
        self.outline = Outline(*(np.full(count, field) for field in Outline()))
        for join, whole, field in zip(JOINING, self.outline, self.of_rows, strict=True):
            join.at(whole, owners, field)
        parts = [node for node in claims.walk() if isinstance(node, Part)]
        self.tolerance = max(tolerance_of(part) for part in parts)
        counts = (node.count for node in claims.walk() if hasattr(node, "count"))
        self._noise = max((count.structure.noise for count in counts), default=0.0) + 8 * EPS

    def pairs(self, pools: Array) -> Iterator[tuple[Array, Array]]:
        """In blocks: an index into `pools`, and a row of that pool."""
        ends = np.cumsum(self.sizes[pools])
        return (self._paired(pools, ends, block) for block in _blocks(ends))

    def _paired(self, pools: Array, ends: Array, block: slice) -> tuple[Array, Array]:
        index = np.arange(block.start, block.stop)
        points = np.searchsorted(ends, index, "right")
        own = pools[points]
        return points, self._rows[self._starts[own] + self.sizes[own] + index - ends[points]]

    def of_pairs(self, gap: Gap, rows: Array, x: Array, goal: Goal) -> Split:
        """The chances of each row at its own point. A tenth of the tolerance goes to its claims."""
        own = goal._replace(rtol=goal.rtol / 10, floor=goal.floor - _LOG_MOST_CLAIMS)
        allow_for_rows(self._most_rows)
        spend(300 + rows.size)
        return self.claims.take(rows).chances(gap, x, own)

    def chances(self, gap: Gap, pools: Array, x: Array, goal: Goal) -> tuple[Estimate, Estimate]:
        """The cdf, and the gap. No pool may be empty."""
        _, log_cdf, log_gap = self.logs(gap, pools, x, goal)
        return self._estimate(log_cdf), self._estimate(log_gap)

    def logs(self, gap: Gap, pools: Array, x: Array, goal: Goal) -> Split:
        ends = np.cumsum(self.sizes[pools])

        def of_block(block: slice) -> tuple[Array, Split]:
            points, rows = self._paired(pools, ends, block)
            return _products(gap, points, self.of_pairs(gap, rows, x[points], pick(goal, points)))

        with call_of_size(int(ends[-1])):
            points, splits = zip(*map_blocks(of_block, _blocks(ends)), strict=True)
        whole = Split(*(np.concatenate(logs, axis=1) for logs in zip(*splits, strict=True)))
        return _products(gap, np.concatenate(points), whole)[1]

    def _estimate(self, logs: Array) -> Estimate:
        scale = np.where(logs[0] > -np.inf, logs[0], logs.max(axis=0))
        value, *ends = np.where(logs == -np.inf, 0.0, np.exp(logs - scale))
        error = np.maximum(*(abs(end - value) for end in ends)) + self._noise * value
        return Estimate(scale, value, error, Estimate.of_log(scale).slack)

    def breaks(self, pools: Array, x: Array) -> tuple[Array, Array]:
        """The last point up to x at which the cdf may jump or have a kink, and the next one."""
        last, following = np.full(x.size, -np.inf), np.full(x.size, np.inf)
        for points, rows in self.pairs(pools):
            found = self.claims.take(rows).breaks(x[points])
            np.maximum.at(last, points, found[0])
            np.minimum.at(following, points, found[1])
        return last, following

    def draw(self, pools: Array, rng: Generator) -> Array:
        largest = np.zeros(pools.size)
        for points, rows in self.pairs(pools):
            np.maximum.at(largest, points, self.claims.take(rows).draw(rng, rows.size))
        return largest


def _blocks(ends: Array) -> list[slice]:
    return even_blocks(int(ends.max(initial=0)), PAIRS_AT_ONCE)


def _products(gap: Gap, points: Array, chances: Split) -> tuple[Array, Split]:
    """One product for each run of equal points. Neighbours join in pairs until one is left."""
    if gap is Gap.TAIL and np.all((chances.rest > -600) | (chances.rest == -np.inf)):
        starts = np.flatnonzero(np.diff(points, prepend=-1))  # Then the cdfs keep every digit.
        log_cdf = np.add.reduceat(chances.atomic, starts, axis=1)
        return points[starts], Split(np.zeros(log_cdf.shape), log_cdf, np.log(-np.expm1(log_cdf)))
    place = np.arange(points.size) - np.searchsorted(points, points)
    while (odd := np.flatnonzero(place % 2)).size:
        joined = pick(chances, odd - 1).plus(pick(chances, odd))
        put(chances, (..., odd - 1), joined)
        points, place, chances = pick((points, place // 2, chances), place % 2 == 0)
    return points, chances
