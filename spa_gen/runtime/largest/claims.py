"""A model read as a set of claims, and the chance that none of them exceeds x.

For one claim that chance is its cdf, F(x). For a count of claims it is the count's generating
function at F(x). It multiplies over the terms of a sum, and averages over a mixture. A claim of 0
or less is no loss, so x is never negative here.

Each answer is a `Split` of logs: a chance, a smaller one, and the gap between them with its own
digits. A first axis of three holds the value, and what it becomes when every claim's tail is moved
to one end of its error or the other.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import ONE, ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.numerics.arrays import Array, pick, times
from spa_gen.runtime.numerics.elementary import log_sum
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import (
    mixed_cgf,
    unscaled,
)
from spa_gen.runtime.parts.extent import coincide
from spa_gen.runtime.parts.of_loss import Payment
from spa_gen.runtime.parts.rows import Node
from spa_gen.runtime.parts.sampling import owners_in_batches
from spa_gen.runtime.parts.split import Split, deficit_of
from spa_gen.runtime.parts.table import Masses

_MOVES = np.array([[0.0], [1.0], [-1.0]])
_LEAST_LOG = -600.0
"""A cdf this small is as good as 0 to a generating function, and its slope does not underflow."""


class Gap(Enum):
    """What the `Split` holds as its total, its atomic piece and its rest."""

    TAIL = auto()
    """1, the cdf and the sf."""
    MASS = auto()
    """The cdf at x, the cdf just before x, and the mass at x."""
    DENSITY = auto()
    """The cdf twice, and the density."""


class Outline(NamedTuple):
    """What is known of the largest claim without inversion. The defaults are those of no claim."""

    low: Array = 0.0
    high: Array = 0.0
    tail_index: Array = np.inf
    size: Array = 0.0
    """A rough size of the greatest claims, from which searches start."""
    most_claims: Array = 0.0
    mean_claims: Array = 0.0

    def only_where(self, present: Array) -> Outline:
        return Outline(*(np.where(present, a, b) for a, b in zip(self, Outline(), strict=True)))


JOINING = Outline(np.maximum, np.maximum, np.minimum, np.maximum, np.add, np.add)
"""How each field combines over independent sets of claims."""


class Claims(Node):
    """A random set of claims. Arrays have one element for each row."""

    def outline(self) -> Outline:
        raise NotImplementedError

    def chances(self, gap: Gap, x: Array, goal: Goal) -> Split:
        raise NotImplementedError

    def draw(self, rng: Generator, size: int) -> Array:
        """Draws of the largest."""
        raise NotImplementedError

    def breaks(self, x: Array) -> tuple[Array, Array]:
        """The last point up to x at which the cdf may jump or have a kink, and the next one."""
        last, following = zip(*(child.breaks(x) for child in self.children), strict=True)
        return reduce(np.maximum, last), reduce(np.minimum, following)


@dataclass(frozen=True, eq=False)
class One(Claims):
    claim: Part

    def outline(self) -> Outline:
        facts = self.claim.facts
        low, high = facts.support[:2]
        size = high if np.all(high < np.inf) else np.where(high < np.inf, high, self._size())
        outline = Outline(np.maximum(low, 0), high, facts.tail_index[1], size, 1.0, 1.0)
        return outline.only_where(high > 0)

    def _size(self) -> Array:
        """A layer's own moments are costly, and those of its loss serve as well."""
        inner, scale, shift = unscaled(self.claim)
        centre, spread = (inner.loss if isinstance(inner, Payment) else inner).bulk
        return abs(scale) * (abs(centre) + 2 * spread) + abs(shift)

    def chances(self, gap: Gap, x: Array, goal: Goal) -> Split:
        if not self.rows and (distinct := np.unique(x, return_inverse=True))[0].size < x.size:
            return pick(self.chances(gap, distinct[0], goal), distinct[1])
        low, high = self.claim.facts.support[:2]
        at_high = coincide(x, high)
        within = ((x >= low) | coincide(x, low)) & ((x <= high) | at_high)
        log_cdf, log_sf = self._tails(x, within & ~at_high, goal)
        if gap is Gap.TAIL:
            return Split(np.zeros_like(log_cdf), log_cdf, log_sf)
        found = ZERO.like(x)
        if (rows := np.flatnonzero(within)).size:
            inverter = inverter_of(self.claim.take(rows))
            ask = inverter.mass_at if gap is Gap.MASS else inverter.density_at
            found.put(rows, ask(x[rows], pick(goal, rows)))
        rest = _moved(found, -_MOVES)
        if gap is Gap.DENSITY:
            return Split(log_cdf, log_cdf, rest)
        return Split(log_cdf, log_cdf + _log_complement(np.fmin(rest - log_cdf, 0)), rest)

    def _tails(self, x: Array, inside: Array, goal: Goal) -> tuple[Array, Array]:
        """The logs of the cdf and the sf. Each comes from whichever keeps its digits."""
        above = ZERO.unless(~inside & (x < self.claim.facts.support.low), ONE).like(x)
        above = above.unless(coincide(x, self.claim.facts.support.high), ZERO)
        if (rows := np.flatnonzero(inside)).size:
            inverter = inverter_of(self.claim.take(rows))
            above.put(rows, inverter.value(Kind.ABOVE, x[rows], pick(goal, rows)))
        log_sf = np.minimum(_moved(above, _MOVES), 0)
        log_cdf = _log_complement(log_sf)
        if (rows := np.flatnonzero(inside & (log_sf[0] > -0.1))).size:
            below = inverter_of(self.claim.take(rows)).value(Kind.BELOW, x[rows], pick(goal, rows))
            log_cdf[:, rows] = np.minimum(_moved(below, -_MOVES), 0)
            log_sf[:, rows] = _log_complement(log_cdf[:, rows])
        return log_cdf, log_sf

    def draw(self, rng: Generator, size: int) -> Array:
        return np.maximum(self.claim.draw(rng, np.ones(size)), 0)

    def breaks(self, x: Array) -> tuple[Array, Array]:
        last, following = self.claim.facts.atoms.beside(x)
        for end in self.claim.facts.density[:2]:
            last = np.where((end <= x) & (end > last), end, last)
            following = np.where((end > x) & (end < following), end, following)
        return last, following


@dataclass(frozen=True, eq=False)
class Listed(One):
    """One claim from a table, whose chances are running sums. The same table serves every row."""

    masses: Masses

    def _passed(self, x: Array) -> tuple[Array, Array]:
        """The values between two infinite ends, and the index of the last that x has reached."""
        places = np.r_[-np.inf, self.masses.values, np.inf]
        index = np.searchsorted(self.masses.values, x, "right")
        return places, index + coincide(x, places[index + 1])

    def chances(self, gap: Gap, x: Array, goal: Goal) -> Split:
        (places, index), weights = self._passed(x), np.r_[0, self.masses.weights, 0]
        below, above = np.cumsum(weights)[:-1], np.cumsum(weights[::-1])[-2::-1]
        log_cdf = np.where(above < 0.5, np.log1p(-above), np.log(below))
        on_atom = coincide(x, places[index]) & (gap is Gap.MASS)
        if gap is Gap.TAIL:
            logs = 0.0 * x, log_cdf[index], np.log(above[index])
        else:
            logs = log_cdf[index], log_cdf[index - on_atom], np.log(weights[index] * on_atom)
        return Split(*(np.tile(each, _MOVES.shape) for each in logs))

    def breaks(self, x: Array) -> tuple[Array, Array]:
        places, index = self._passed(x)
        return places[index], places[index + 1]


@dataclass(frozen=True, eq=False)
class Repeated(Claims):
    count: Part
    each: Claims

    def outline(self) -> Outline:
        each, count = self.each.outline(), self.count.facts
        return each._replace(
            low=np.where(count.atoms.low > 0, each.low, 0.0),
            tail_index=each.tail_index * np.minimum(count.tail_index[1], 1),
            most_claims=times(count.atoms.high, each.most_claims),
            mean_claims=self.count.bulk[0] * each.mean_claims,
        ).only_where(count.atoms.high > 0)

    def chances(self, gap: Gap, x: Array, goal: Goal) -> Split:
        each = self.each.chances(gap, x, goal)
        log_cdf = self._log_pgf(each.atomic)
        if gap is Gap.MASS:
            rest = np.where(each.rest == -np.inf, -np.inf, self.count.split(each).rest)
            return Split(self._log_pgf(each.total), log_cdf, rest)
        if gap is Gap.DENSITY:
            return Split(log_cdf, log_cdf, each.rest + self._log_slope(each.atomic))
        # A tiny tail enters linearly, unless the count has no mean.
        deficit = deficit_of(each.rest) * (self.count.facts.tail_index[1] > 1)
        raised = log_cdf
        if (tiny := (deficit < 0) & (each.rest > -np.inf)).any():
            raised = np.where(tiny, self.count.cgf(-np.exp(each.rest - deficit) * tiny), log_cdf)
        return Split(each.total, log_cdf, _log_complement(np.minimum(raised, 0)) + deficit)

    def _log_pgf(self, z: Array) -> Array:
        value = self.count.cgf(np.where(z == -np.inf, 0.0, z))
        return np.where(z == -np.inf, self.count.log_zero, np.minimum(value, 0))

    def _log_slope(self, z: Array) -> Array:
        """Of the generating function, at exp(z)."""
        fewest = self.count.facts.atoms.low
        at = np.where(fewest > 1, z, np.maximum(z, _LEAST_LOG))
        level, slope = self.count.cgf(Series.variable(np.where(at == -np.inf, 0.0, at), 1)).terms
        return np.where(at == -np.inf, -np.inf, level + np.log(np.maximum(slope, 0)) - at)

    def draw(self, rng: Generator, size: int) -> Array:
        largest = np.zeros(size)
        for owners in owners_in_batches(np.rint(self.count.draw(rng, np.ones(size)))):
            np.maximum.at(largest, owners, self.each.take(owners).draw(rng, owners.size))
        return largest

    def breaks(self, x: Array) -> tuple[Array, Array]:
        return self.each.breaks(x)


@dataclass(frozen=True, eq=False)
class Together(Claims):
    """Independent sets, all of which occur."""

    sets: tuple[Claims, ...]

    def outline(self) -> Outline:
        return Outline(*map(reduce, JOINING, zip(*(s.outline() for s in self.sets), strict=True)))

    def chances(self, gap: Gap, x: Array, goal: Goal) -> Split:
        return reduce(Split.plus, (each.chances(gap, x, goal) for each in self.sets))

    def draw(self, rng: Generator, size: int) -> Array:
        return reduce(np.maximum, (each.draw(rng, size) for each in self.sets))


@dataclass(frozen=True, eq=False)
class Either(Claims):
    """One of the sets, chosen with the given weights."""

    sets: tuple[Claims, ...]
    weights: tuple[Array, ...]

    def outline(self) -> Outline:
        pairs = list(zip((each.outline() for each in self.sets), self.weights, strict=True))
        fields = zip(*(each.only_where(weight > 0) for each, weight in pairs), strict=True)
        joined = Outline(*map(reduce, JOINING._replace(most_claims=np.maximum), fields))
        return joined._replace(
            low=reduce(np.minimum, (np.where(w > 0, each.low, np.inf) for each, w in pairs)),
            mean_claims=sum(weight * each.mean_claims for each, weight in pairs),
        )

    def chances(self, gap: Gap, x: Array, goal: Goal) -> Split:
        *cdfs, rests = zip(*(each.chances(gap, x, goal) for each in self.sets), strict=True)
        total, atomic = (mixed_cgf(logs, self.weights) for logs in cdfs)
        pairs = zip(rests, self.weights, strict=True)
        rest = log_sum([np.where(w > 0, each + np.log(w), -np.inf) for each, w in pairs])
        return Split(total, atomic, rest)

    def draw(self, rng: Generator, size: int) -> Array:
        largest, level = np.zeros(size), rng.random(size)
        for each, weight in zip(self.sets, self.weights, strict=True):
            if (rows := np.flatnonzero((level >= 0) & (level < weight))).size:
                largest[rows] = each.take(rows).draw(rng, rows.size)
            level -= weight
        return largest


def _moved(estimate: Estimate, moves: Array) -> Array:
    doubt = times(moves, estimate.error + estimate.slack)
    return estimate.scale + np.log(np.maximum(estimate.value + doubt, 0))


def _log_complement(log_p: Array) -> Array:
    return np.where(log_p < -0.7, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))
