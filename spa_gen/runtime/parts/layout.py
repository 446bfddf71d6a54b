"""Which rows belong to which total.

The rows are lined up total by total, so each total owns one run of places in that line. Totals
along axes need no list of rows: the row at any place is found by arithmetic.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.runs import Runs


@dataclass(frozen=True)
class Transposed:
    """The flat indices of an array of this shape, read with its axes in another order."""

    shape: tuple[int, ...]
    axes: tuple[int, ...]

    def __getitem__(self, places: Array) -> Array:
        indices = np.unravel_index(places, [self.shape[axis] for axis in self.axes])
        return np.ravel_multi_index([indices[at] for at in np.argsort(self.axes)], self.shape)


class Layout(NamedTuple):
    """Each total's number of rows, and the row at each place. With no `order`, they are in line."""

    sizes: Array
    order: Any = None

    @classmethod
    def of_owners(cls, owners: Array, count: int) -> Layout:
        in_line = np.all(owners[1:] >= owners[:-1])
        order = None if in_line else np.argsort(owners, kind="stable")
        return cls(np.bincount(owners, minlength=count), order)

    @property
    def owners(self) -> Array:
        """The index of each row's total."""
        owners = np.empty(self.sizes.sum(), int)
        owners[self.rows_between(0, owners.size)] = np.arange(self.sizes.size).repeat(self.sizes)
        return owners

    def rows_between(self, start: int, stop: int) -> Any:
        """The rows at a run of places. They are a slice if they can be, so nothing is copied."""
        if self.order is None or start == stop:
            return slice(start, stop)
        return self.order[np.arange(start, stop)]

    def rows_in(self, runs: Runs) -> Any:
        """The rows at several runs of places, one run after another."""
        if runs.are_end_to_end:
            return self.rows_between(runs.starts[0], runs.starts[-1] + runs.sizes[-1])
        packed = Runs.of(runs.sizes)
        places = np.arange(runs.sizes.sum()) + runs.spread(runs.starts - packed.starts)
        return places if self.order is None else self.order[places]
