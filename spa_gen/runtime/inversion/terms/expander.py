"""A model written out as a mixture of simple terms, by conditioning on its counts and choices.

Once every count and choice is fixed, a total is a constant plus so many copies of each claim. That
is a term, and its weight is the probability of those counts and choices. Terms are built from the
leaves upwards, by convolution, and equal ones are merged to keep the list short.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Affine, Mixture, Sum, count_and_claim
from spa_gen.runtime.parts.extent import NOWHERE
from spa_gen.runtime.parts.subordinated import Subordinated
from spa_gen.runtime.parts.total import Total

MOST_TERMS = 2_000_000
_MOST_PAIRS = 30_000_000
"""Work limits: on the terms in one list, and on the pairs of terms in all the convolutions."""
_OVERHEAD = 2000
"""What a convolution costs however short it is, counted in pairs. A rough figure."""


class TooManyTerms(Exception):
    pass


class Terms(NamedTuple):
    """Each term is a shift plus `copies[j]` copies of the j-th kept leaf."""

    shift: Array
    copies: Array
    log_weight: Array


class Expander:
    """Expands a part with one row, leaving out terms lighter than exp(-depth) or beyond `cap`.

    `keep` says which leaves stay whole. The rest give their atoms, through `log_masses`.
    """

    def __init__(
        self,
        keep: Callable[[Part], bool],
        log_masses: Callable[[Part, Array], Array],
        depth: float,
        cap: float = np.inf,
        most: int = MOST_TERMS,
    ) -> None:
        self.keep, self.log_masses = keep, log_masses
        self.depth, self.cap, self.most = depth, cap, most
        self.leaves: list[Part] = []
        self.pairs = 0

    def whole(self, part: Part) -> Terms:
        return self._merged([self.expanded(part, 1.0)])

    def expanded(self, part: Part, scale: float) -> Terms:
        """`scale` times the part."""
        match part:
            case Total() if len(part.children) < part.members.rows:
                raise TooManyTerms
            case Total() | Sum():
                return self.sum_of(part.children, scale)
            case Affine():
                return self.shifted(part.part, scale * part.scale, scale * part.shift)
            case Mixture():
                return self.choice_of(part.parts, part.weights, scale)
            case Subordinated() if part.as_compound:
                return self.expanded(part.as_compound, scale)
        if random_sum := count_and_claim(part):
            return self.repeated(*random_sum, scale)
        return self.leaf(part, scale)

    def leaf(self, part: Part, scale: float) -> Terms:
        if self.keep(part):
            self.leaves.append(Affine(part, scale))
            return Terms(np.zeros(1), np.eye(len(self.leaves))[:, -1:], np.zeros(1))
        values, log_weights = self._own_atoms(part)
        return self._atoms(scale * values, log_weights)

    def shifted(self, part: Part, scale: float, shift: float) -> Terms:
        terms = self.expanded(part, scale) if scale else self._atoms([0.0], [0.0])
        return terms._replace(shift=terms.shift + shift)

    def sum_of(self, parts: tuple[Part, ...], scale: float) -> Terms:
        total = self._atoms([0.0], [0.0])
        for part in parts:
            total = self._convolved(total, self.expanded(part, scale))
        return total

    def choice_of(self, parts: tuple[Part, ...], weights: tuple[float, ...], scale: float) -> Terms:
        pairs = zip(parts, weights, strict=True)
        choices = [_weighted(self.expanded(part, scale), np.log(w)) for part, w in pairs if w > 0]
        return self._merged(choices)

    def repeated(self, count: Part, each: Part, scale: float) -> Terms:
        counts = Expander(lambda _: False, self.log_masses, self.depth).whole(count)
        numbers, claim = np.rint(counts.shift), self.expanded(each, scale)
        if claim.shift.size == 1:
            log_weight = counts.log_weight + numbers * claim.log_weight
            return self._merged([Terms(numbers * claim.shift, numbers * claim.copies, log_weight)])
        at_least = np.logaddexp.accumulate(counts.log_weight[::-1])[::-1]
        power, reached, layers = self._atoms([0.0], [0.0]), 0, []
        for number, log_weight, log_tail in zip(numbers, counts.log_weight, at_least, strict=True):
            while reached < number and power.shift.size:
                power, reached = self._convolved(power, claim, log_tail), reached + 1
            layers.append(_weighted(power, log_weight))
            # Merging now and then bounds the memory. How often does not matter.
            if sum(layer.shift.size for layer in layers[-8:]) > self.most or len(layers) > 64:
                layers = [self._merged(layers)]
        return self._merged(layers)

    def _own_atoms(self, part: Part) -> tuple[Array, Array]:
        atoms = part.facts.atoms
        if listed := part.listed_atoms():
            return listed[0], np.log(listed[1])
        if atoms is NOWHERE or atoms.empty:
            return np.empty(0), np.empty(0)
        low = max(atoms.low, -chernoff_reach(part, -1, self.depth))
        high = min(atoms.high, chernoff_reach(part, 1, self.depth))
        if not high - low <= atoms.step * self.most / 10:  # Each mass costs an inversion.
            raise TooManyTerms
        values = np.array([atoms.low], float)
        if atoms.step:
            first, last = (np.rint((end - atoms.origin) / atoms.step) for end in (low, high))
            values = atoms.origin + atoms.step * np.arange(first, last + 1)
        return values, self.log_masses(part, values)

    def _atoms(self, values: Array, log_weights: Array) -> Terms:
        no_copies = np.zeros((0, len(values)))
        return Terms(np.asarray(values, float), no_copies, np.asarray(log_weights, float))

    def _convolved(self, first: Terms, second: Terms, log_factor: float = 0.0) -> Terms:
        pairs = first.shift.size * second.shift.size
        self.pairs += pairs + _OVERHEAD
        # The limit on pairs shrinks with that on terms, but leaves room for 1000 short passes.
        if pairs > 4 * self.most or self.pairs > _MOST_PAIRS * self.most / MOST_TERMS + 2e6:
            raise TooManyTerms
        spend(0.15 * (pairs + _OVERHEAD))
        first, second = self._widened(first), self._widened(second)
        outer = (a[..., :, None] + b[..., None, :] for a, b in zip(first, second, strict=True))
        terms = Terms(*(sums.reshape(*sums.shape[:-2], pairs) for sums in outer))
        return self._merged([terms], log_factor)

    def _widened(self, terms: Terms) -> Terms:
        """With zero copies of each leaf that was met after these terms were made."""
        missing = np.zeros((len(self.leaves) - len(terms.copies), terms.shift.size))
        return terms._replace(copies=np.concatenate([terms.copies, missing]))

    def _merged(self, layers: list[Terms], log_factor: float = 0.0) -> Terms:
        """Sorted, with equal terms added up and negligible ones left out."""
        layers = [self._widened(layer) for layer in layers or [self._atoms([], [])]]
        terms = Terms(*(np.concatenate(field, axis=-1) for field in zip(*layers, strict=True)))
        wanted = (terms.log_weight + log_factor > -self.depth) & (terms.shift <= self.cap)
        terms = pick(terms, wanted)
        terms = pick(terms, np.lexsort([terms.shift, *terms.copies]))
        if not terms.shift.size:
            return terms
        # Shifts within 32 roundings are equal. With both signs, those are of the largest shift.
        cancelling = 0 if terms.shift.min() >= 0 else abs(terms.shift).max()
        size = np.maximum(abs(terms.shift[1:]), cancelling)
        apart = (abs(np.diff(terms.shift)) > 32 * EPS * size) | np.diff(terms.copies).any(axis=0)
        starts = np.flatnonzero(np.r_[True, apart])
        if starts.size > self.most:
            raise TooManyTerms
        middles = (starts + np.r_[starts[1:], terms.shift.size] - 1) // 2
        log_weight = np.logaddexp.reduceat(terms.log_weight, starts)
        return pick(terms, middles)._replace(log_weight=log_weight)


def chernoff_reach(part: Part, side: int, depth: float, doublings: int = 12) -> float:
    """A distance on one side past which a part with one row has less mass than exp(-depth).

    Tilts go up to so many `doublings` of one over the spread. High ones are dear by quadrature.
    """
    # Every tilt gives a true bound, so a coarse, wide grid of them will do.
    gaps = (part.bulk[1] or 1.0) * 2.0 ** np.arange(-doublings, 12)
    tilts = 1 / (1 / abs(part.facts.domain[side > 0]) + gaps)
    return np.fmin.reduce((part.cgf(side * tilts) + depth) / tilts, initial=np.inf)


def _weighted(terms: Terms, log_weight: float) -> Terms:
    return terms._replace(log_weight=terms.log_weight + log_weight)
