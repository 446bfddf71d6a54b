"""Reducing each run of an array to one value, with no loop over the runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array


class Runs(NamedTuple):
    """Stretches of an array, none of them empty. To be reduced, they must lie end to end.

    A scalar stands for an array of that value.
    """

    starts: Array
    sizes: Array

    @classmethod
    def of(cls, sizes: Array) -> Runs:
        return cls(sizes.cumsum() - sizes, sizes)

    @property
    def are_end_to_end(self) -> bool:
        return np.array_equal(self.starts[1:], (self.starts + self.sizes)[:-1])

    def cut(self, longest: int) -> tuple[Runs, Runs]:
        """The runs in pieces of at most this length, and the run of pieces that each one makes."""
        of_pieces = Runs.of(-(-self.sizes // longest))
        before = (np.arange(of_pieces.sizes.sum()) - of_pieces.spread(of_pieces.starts)) * longest
        starts, sizes = map(of_pieces.spread, self)
        return Runs(starts + before, np.minimum(sizes - before, longest)), of_pieces

    def batches(self, length: int) -> list[slice]:
        """Slices of the runs, each of about this many elements. Its last run may overhang."""
        firsts = np.flatnonzero(np.diff((self.sizes.cumsum() - self.sizes) // length, prepend=-1))
        return list(map(slice, firsts, [*firsts[1:], self.sizes.size]))

    def reduced(self, ufunc: np.ufunc, values: Array) -> Array:
        """For a ufunc such as `minimum`, to which repeats make no difference."""
        if np.ndim(values):
            return ufunc.reduceat(values, self.starts)
        return np.full(self.sizes.size, values)

    def sums(self, values: Array) -> Array:
        if np.size(values) > 1:
            return np.add.reduceat(values, self.starts, dtype=float)
        if values == 0 or np.isinf(values):
            return np.full(self.sizes.size, values, float)
        # Not a product: equal terms must round alike, whether they came as a scalar or an array.
        return np.add.reduceat(np.broadcast_to(values, self.sizes.sum()), self.starts, dtype=float)

    def spread(self, values: Array) -> Array:
        """Each run's value, for each of its elements."""
        return values.repeat(self.sizes)


def unrolled(sizes: Array) -> tuple[Array, Array]:
    """For each item of runs of these sizes, laid end to end: its run, and its place in that run."""
    run = np.repeat(np.arange(sizes.size), sizes)
    return run, np.arange(run.size) - Runs.of(sizes).starts[run]
