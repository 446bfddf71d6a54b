"""A pair's transform, cut down to one piece of X and one share of Y.

Atoms and densities need different inversion rules, in each variable. So the outcomes are sorted by
whether X is on an atom, and by whether Y is. Each such set of outcomes is called a strip.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import Number, expm1, log, real_of, value_of, where
from spa_gen.runtime.pairs.parts import DIFFERENCE, X, Y, is_dependent, marginal
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.extent import NOWHERE
from spa_gen.runtime.parts.split import EXACT, NOTHING, View

Share = Literal["atomic", "diagonal", "rest"]
"""Y's atoms; those that it gains once X is known, as Y - X is on an atom; and its density."""

_ZERO = np.zeros(1)
_LOST_IN_ROUNDING = 28.0
"""Y's density comes from a subtraction. Below exp(-28), or 7e-13, of what was subtracted, it is
taken to be only roundings."""


@dataclass(frozen=True, eq=False)
class Strip:
    """For a pair with one row: the atoms of X if `atomic`, else its density, at x or up to x.

    The strip's transform is the pair's, over those outcomes, less the shares in `others`.
    """

    pair: Part
    x: float
    atomic: bool
    at_most: bool
    share: Share
    others: tuple[Share, ...] = ()

    @cached
    def first(self) -> Part:
        return marginal(self.pair, X)

    @cached
    def step(self) -> float:
        return self.first.facts.atoms.step if self.atomic else 0.0

    @cached
    def dependent(self) -> bool:
        return not self.atomic and is_dependent(self.pair)

    def transform(self, t: Number, s: Number, view: View = EXACT) -> Number:
        return self._of_share(self.share, t, s, view.winding) + 0 * value_of(t)

    def _of_share(self, share: Share, t: Number, s: Number, winding: float | None) -> Number:
        def rest(axis: int, atomic_axis: int | None = None) -> Number:
            return self.pair.split((t, s), View(winding, axis, atomic_axis)).rest

        if self.atomic:
            return getattr(self.pair.split((t, s), View(winding, Y, X)), share)
        if share != "rest":
            return rest(X, Y if share == "atomic" else DIFFERENCE)
        smooth = _less(rest(Y), rest(Y, X)) if "atomic" in self.others else rest(X)
        return _less(smooth, rest(X, DIFFERENCE)) if "diagonal" in self.others else smooth

    @property
    def log_mass(self) -> float:
        return np.real(self.transform(_ZERO, _ZERO))[0]


def strips_of(pair: Part, x: float, atomic: bool, at_most: bool) -> Iterator[Strip]:
    """The shares that Y has at some x."""
    others: tuple[Share, ...] = ()
    diagonal = not atomic and not at_most and is_dependent(pair)
    shares: tuple[Share, ...] = ("atomic", "diagonal") if diagonal else ("atomic",)
    heaviest = -np.inf
    for share in shares:
        strip = Strip(pair, x, atomic, at_most, share)
        if strip.log_mass > -np.inf:
            others, heaviest = (*others, share), max(heaviest, strip.log_mass)
            yield strip
    strip = Strip(pair, x, atomic, at_most, "rest", others)
    least = -np.inf if atomic else heaviest - _LOST_IN_ROUNDING
    if marginal(pair, Y).facts.density is not NOWHERE and strip.log_mass > least:
        yield strip


def _less(whole: Number, part: Number) -> Number:
    """log(exp(whole) - exp(part))."""
    if part is NOTHING or whole is NOTHING:
        return whole
    return where(real_of(part) == -np.inf, whole, whole + log(-expm1(part - whole)))
