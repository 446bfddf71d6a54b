"""What is known of a part without inverting anything: its domain, atoms, density and moments."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.kernels import some
from spa_gen.runtime.numerics.runs import Runs
from spa_gen.runtime.parts.extent import NOWHERE, Extent

_INF = np.float64(np.inf)


class Facts(NamedTuple):
    """Plain facts about a part, for each row."""

    domain: tuple[Array, Array] = (-_INF, _INF)
    """The real points between which the CGF is finite."""
    atoms: Extent = NOWHERE
    density: Extent = NOWHERE
    """The range of the continuous part. Its lattice holds the points where it may have kinks."""
    tail_index: tuple[Array, Array] = (_INF, _INF)
    """Moments of the lower and upper tail are finite below these orders."""

    @property
    def support(self) -> Extent:
        low = np.minimum(self.atoms.low, self.density.low)
        return Extent(low, np.maximum(self.atoms.high, self.density.high))

    def unless(self, condition: Array, other: Facts) -> Facts:
        """These facts, but the other's in the rows where the condition holds."""
        if not some(condition):
            return self

        def choose(mine: tuple[Array, Array], theirs: tuple[Array, Array]) -> tuple[Array, Array]:
            return np.where(condition, theirs[0], mine[0]), np.where(condition, theirs[1], mine[1])

        return Facts(
            choose(self.domain, other.domain),
            self.atoms.unless(condition, other.atoms),
            self.density.unless(condition, other.density),
            choose(self.tail_index, other.tail_index),
        )


ALWAYS_ZERO = Facts(atoms=Extent.point(0.0))


def _joined(first: Facts, second: Facts, atoms: Extent, density: Extent) -> Facts:
    domain = (
        np.maximum(first.domain[0], second.domain[0]),
        np.minimum(first.domain[1], second.domain[1]),
    )
    lower, upper = map(np.minimum, first.tail_index, second.tail_index)
    return Facts(domain, atoms, density, (lower, upper))


def sum_facts(first: Facts, second: Facts) -> Facts:
    density = first.density.plus(second.density).union(first.density.plus(second.atoms))
    density = density.union(first.atoms.plus(second.density))
    return _joined(first, second, first.atoms.plus(second.atoms), density)


def total_facts(rows: Facts, runs: Runs) -> Facts:
    """As `sum_facts`, over each run of rows."""
    domain = runs.reduced(np.maximum, rows.domain[0]), runs.reduced(np.minimum, rows.domain[1])
    lower, upper = (runs.reduced(np.minimum, index) for index in rows.tail_index)
    return Facts(domain, rows.atoms.totals(runs), _total_density(rows, runs), (lower, upper))


def _total_density(rows: Facts, runs: Runs) -> Extent:
    """A total is in its density when at least one row is, wherever the others are."""
    density, absent = rows.density, rows.density.empty
    if absent.all():
        return NOWHERE.totals(runs)
    count = runs.sums(~absent)
    each = density.union(rows.atoms).unless(~absent & runs.spread(count == 1), density)
    total = each.totals(runs)

    def moved_in(side: int) -> Array:
        gap = np.where(density[side] == each[side], 0.0, abs(density[side] - each[side]))
        least = np.where(np.isinf(total[side]), 0.0, runs.reduced(np.minimum, gap))
        return total[side] + (-least if side else least)

    return total._replace(low=moved_in(0), high=moved_in(1)).emptied(count == 0)


def choice_facts(first: Facts, second: Facts) -> Facts:
    atoms, density = first.atoms.union(second.atoms), first.density.union(second.density)
    return _joined(first, second, atoms, density)
