"""A transform as the sum of its atoms and the rest, each in logs with its own digits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import Array
from spa_gen.runtime.elementary import Number, either, expm1, log, log_add, real_of, where

NOTHING = -np.inf
"""The log of a piece that is absent in every row. It is recognised by identity."""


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
        rest = either(
            real_of(gain) > 0, lambda: total + log(-expm1(-gain)), lambda: atomic + log(expm1(gain))
        )
        absent = np.asarray(real_of(atomic) == -np.inf)
        return cls(
            total, atomic, where(absent, total, rest + deficit) if absent.any() else rest + deficit
        )

    def plus(self, other: Split) -> Split:
        """The sum of two independent variables, which is on an atom only if both are."""
        rest = log_add(_product(self.atomic, other.rest), _product(self.rest, other.total))
        return Split(self.total + other.total, _product(self.atomic, other.atomic), rest)

    def weighted(self, log_weight: Number) -> Split:
        return Split(*(_product(piece, log_weight) for piece in self))


def _product(first: Number, second: Number) -> Number:
    return NOTHING if first is NOTHING or second is NOTHING else first + second


@dataclass(frozen=True)
class View:
    """How a tree of parts is evaluated.

    With `winding` set, the result is an envelope. Every phase beyond that angle is dropped, so
    the value follows the tops of any revivals and is NaN past a count's radius of convergence.

    In a pair, `axis` is the part whose atoms are split off, and `atomic_axis` is a part
    that is held to its atoms.
    """

    winding: float | None = None
    axis: int = 0
    atomic_axis: int | None = None

    def flatten(self, z: Number, reach: Array = 1.0) -> Number:
        if self.winding is None or not np.iscomplexobj(z):
            return z
        return np.where(abs(z.imag) * reach > self.winding, z.real, z) if self.winding else z.real

    def settle(self, value: Split) -> Split:
        if self.winding is None:
            return value
        atomic, rest = self.flatten(value.atomic), self.flatten(value.rest)
        return Split(log_add(atomic, rest), atomic, rest)


EXACT = View()
ENVELOPE = View(winding=0.0)
TIGHT_ENVELOPE = View(winding=np.pi / 2)
