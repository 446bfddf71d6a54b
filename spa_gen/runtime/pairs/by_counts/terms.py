"""A pair as a mixture over its counts.

With the counts fixed, the claims fall into three independent totals: A, of those in X alone; B, of
those in Y alone; and Z, of those in both. So each term of the mixture is the pair (A + Z, B + Z).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import Goal
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.inversion.terms.expander import Expander, TooManyTerms
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.pairs.by_counts.totals import Totals
from spa_gen.runtime.pairs.functionals import MASS, functional_of
from spa_gen.runtime.pairs.parts import Placed, has_formula, placement_of
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import unscaled

MOST_TERMS = 100_000
"""A work limit."""
COUNT_ERROR = 1e-11
"""The relative error of a term's weight. It is far below a pair's default tolerance of 1e-7."""
_DEPTH_RATIO = 2**0.5
"""Depths are rounded up to powers of this, so that nearby requests share one list of terms."""


class PairTerms(NamedTuple):
    """Every term that weighs more than exp(-depth)."""

    log_weight: Array
    first: Totals
    second: Totals
    shared: Totals
    depth: float


def terms_of(pair: Part, depth: float) -> PairTerms:
    """For a pair with one row, to this depth or a little more. Raises `TooManyTerms`."""
    depth = _DEPTH_RATIO ** np.ceil(np.log(depth) / np.log(_DEPTH_RATIO) - 1e-9)
    failures: list[float] = kept(pair, "unreachable depths", list)
    if depth >= min(failures, default=np.inf):
        raise TooManyTerms
    try:
        return kept(pair, ("pair terms", depth), lambda: _expanded(pair, depth))
    except TooManyTerms:
        failures.append(depth)
        raise


def _expanded(pair: Part, depth: float) -> PairTerms:
    if has_formula(pair):
        raise TooManyTerms

    def log_masses(count: Part, values: Array) -> Array:
        goal = Goal(COUNT_ERROR, -depth - 30)  # Masses well below the cut need no digits.
        masses = functional_of(inverter_of(count), MASS, values, goal)
        if not goal.met(masses).all():
            raise TooManyTerms
        return masses.log

    expander = Expander(lambda part: isinstance(part, Placed), log_masses, depth, most=MOST_TERMS)
    terms = expander.whole(pair)
    leaves = [unscaled(leaf)[0] for leaf in expander.leaves]

    def totals(*factors: int) -> Totals:
        own = [i for i, leaf in enumerate(leaves) if placement_of(leaf) == factors]
        return Totals([leaves[i].children[0] for i in own], terms.copies[own], depth)

    return PairTerms(terms.log_weight, totals(1, 0), totals(0, 1), totals(1, 1), depth)
