"""A transform as the sum of its atoms and the rest, each in logs with its own digits.

An atom's transform never decays, so no contour can pass over one. Atoms and density are therefore
inverted apart. Subtracting the one from the whole would lose the other's digits wherever the
atoms dominate, so every part builds both from those of its children.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.elementary import Number, expm1, if_any, log, log_add, real_of, where
from spa_gen.runtime.numerics.kernels import every, some

NOTHING = -np.inf
"""The log of a piece that is absent in every row. It is recognised by identity."""
_LOST_IN_ROUNDING = 42.0
"""An atom this far below the total, in logs, changes no digit of the rest."""


class Split(NamedTuple):
    """exp(total) = exp(atomic) + exp(rest)."""

    total: Number
    atomic: Number
    rest: Number

    @classmethod
    def of_atoms(cls, cgf: Number) -> Split:
        return cls(cgf, cgf, NOTHING)

    @classmethod
    def of_density(cls, cgf: Number) -> Split:
        return cls(cgf, NOTHING, cgf)

    @classmethod
    def from_gain(cls, total: Number, atomic: Number, gain: Number, deficit: Number = 0.0) -> Split:
        """From total - atomic, given as `gain * exp(deficit)` so that it cannot underflow."""
        grows, matters = (size := real_of(gain)) > 0, ~(size > _LOST_IN_ROUNDING)
        rest = where(grows, total, atomic) + deficit
        if some(matters):
            sign = where(grows, -1.0, 1.0)
            (share,) = if_any(matters, lambda: [sign * expm1(sign * gain)])
            rest = rest + log(where(matters, share, 1.0))
        absent = real_of(atomic) == -np.inf
        return cls(total, atomic, where(absent, total, rest) if some(absent) else rest)

    @classmethod
    def either(
        cls, condition: Array, chosen: Callable[[], Split], other: Callable[[], Split]
    ) -> Split:
        """As `where`, with no work on a branch that no row takes."""
        if every(condition):
            return chosen()
        if not some(condition):
            return other()
        pairs = zip(if_any(condition, chosen), if_any(~condition, other), strict=True)
        return cls(*(a if a is NOTHING else where(condition, a, b) for a, b in pairs))

    def plus(self, other: Split) -> Split:
        """The sum of two independent variables, which is on an atom only if both are."""
        rest = log_add(_product(self.atomic, other.rest), _product(self.rest, other.total))
        return Split(self.total + other.total, _product(self.atomic, other.atomic), rest)

    def weighted(self, log_weight: Number) -> Split:
        return Split(*(_product(piece, log_weight) for piece in self))


def deficit_of(log_size: Number) -> Array:
    """How far a log lies below -200. So small a size enters linearly, and can be scaled up."""
    return np.fmax(np.fmin(real_of(log_size) + 200, 0.0), -1e300)


def _product(first: Number, second: Number) -> Number:
    return NOTHING if first is NOTHING or second is NOTHING else first + second


@dataclass(frozen=True)
class View:
    """How a tree of parts is evaluated.

    With `winding` set, the result is an envelope: a bound on the transform's modulus that does not
    oscillate. With peaked claims a transform dies away up the contour, and then revives where the
    claims' phase comes full circle. An envelope drops every phase beyond the angle `winding`, so it
    follows the tops of the revivals. It is NaN past a count's radius of convergence.

    On a lattice, `highest` is how far up the imaginary axis the point can go.
    In a pair, `axis` is the part whose atoms are split off, and `atomic_axis` is a part
    that is held to its atoms.
    """

    winding: float | None = None
    axis: int = 0
    atomic_axis: int | None = None
    highest: Array = None
    atoms_only: bool = False
    """Whether only the atoms' transform is wanted. A part may then leave the rest out."""
    cancelling: float = 0.02
    """A difference that is a smaller share than this of its terms is worked out another way."""

    def scaled(self, scale: Array) -> View:
        """The view for a part whose point is `scale` times this one's."""
        return self if self.highest is None else replace(self, highest=self.highest * abs(scale))

    def flatten(self, z: Number, reach: Array = 1.0) -> Number:
        if self.winding is None or not np.iscomplexobj(z):
            return z
        return np.where(abs(z.imag) * reach > self.winding, z.real, z) if self.winding else z.real

    def flatten_claim(self, claim: Split, reach: Array) -> Split:
        """A claim's transform as a count with this `reach` sees it."""
        if self.winding is None or not np.iscomplexobj(claim.total):
            return claim
        wound = ~(abs(claim.total.imag) * reach < self.winding)
        return Split.either(wound, lambda: replace(self, winding=0.0).settle(claim), lambda: claim)

    def settle(self, value: Split) -> Split:
        if self.winding is None:
            return value
        atomic, rest = self.flatten(value.atomic), self.flatten(value.rest)
        return Split(log_add(atomic, rest), atomic, rest)


EXACT = View()
ATOMS = View(atoms_only=True)
ROUGH = View(cancelling=1e-3)
"""It may lose three digits, and is quicker for that."""
ENVELOPE = View(winding=0.0, cancelling=1e-6)
"""The loose envelope. It never rises up a vertical line, and needs real arithmetic alone."""
TIGHT_ENVELOPE = View(winding=0.85 * np.pi, cancelling=1e-6)
"""It is exact until the phase nears half a turn, and so dies sooner. A revival needs a full turn,
so heights that double always meet the envelope's top before they pass one."""
QUARTER_TURN = View(winding=np.pi / 2, cancelling=1e-3)
"""It parts from the transform early, and so warns of a revival in good time."""
