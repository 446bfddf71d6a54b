"""Numbers with an exponent of their own, which neither overflow nor underflow.

Near the top of a bounded variable the tilt is huge. A user's log((exp(s) - 1) / s) then overflows
on its way to a modest value. On these numbers it does not.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from spa_gen.runtime.numerics import elementary
from spa_gen.runtime.numerics.elementary import Number, real_of, where
from spa_gen.runtime.numerics.lifted.base import Lifted

_LARGE = 30.0
"""An exponent, from which a 1 beside the number may be added plainly."""


def has_exponentials(kernel: Callable[..., Number]) -> bool:
    """Whether a generated formula could gain from wide numbers."""
    return not {"exp", "expm1", "power"}.isdisjoint(kernel.__code__.co_names)


@dataclass(eq=False)
class Wide(Lifted):
    """mantissa * exp(exponent). Both may be complex, or series, or symbolic."""

    mantissa: Number
    exponent: Number = None

    @classmethod
    def constant(cls, value: Number) -> Wide:
        return cls(value)

    @property
    def number(self) -> Number:
        """One that would underflow keeps its sign."""
        if self.exponent is None:
            return self.mantissa
        floored = where(real_of(self.exponent) < -650, -650.0, self.exponent)
        return self.mantissa * elementary.exp(floored)

    def plainly(self, function: Callable[..., Number], *arguments: Any) -> Wide:
        """A function whose arguments are all of modest size."""

        def lowered(value: Any) -> Any:
            return tuple(map(lowered, value)) if type(value) is tuple else Wide.of(value).number

        return Wide(function(*lowered(arguments)))

    def add(self, other: Wide) -> Wide:
        if self.exponent is None and other.exponent is None:
            return Wide(self.mantissa + other.mantissa)
        own, theirs = (0.0 if each.exponent is None else each.exponent for each in (self, other))
        larger = where(real_of(own - theirs) > 0, own, theirs)
        first, second = (elementary.exp(each - larger) for each in (own, theirs))
        return Wide(self.mantissa * first + other.mantissa * second, larger)

    def multiply(self, other: Wide) -> Wide:
        exponents = [each.exponent for each in (self, other) if each.exponent is not None]
        return Wide(self.mantissa * other.mantissa, sum(exponents) if exponents else None)

    def __pow__(self, other: Any) -> Wide:
        return self.power(Wide.of(other).number)

    def power(self, exponent: Number) -> Wide:
        mantissa = (
            1 / self.mantissa
            if type(exponent) is int and exponent == -1
            else elementary.power(self.mantissa, exponent)
        )
        return Wide(mantissa, None if self.exponent is None else self.exponent * exponent)

    def exp(self) -> Wide:
        return Wide(1.0, self.number)

    def expm1(self) -> Wide:
        is_large = real_of(z := self.number) > _LARGE
        mantissa = where(is_large, -elementary.expm1(-z), elementary.expm1(z))
        return Wide(mantissa, where(is_large, z, 0.0))

    def log(self) -> Wide:
        return Wide(
            elementary.log(self.mantissa) + (0.0 if self.exponent is None else self.exponent)
        )

    def log1p(self) -> Wide:
        near = elementary.log1p(self.number)
        if self.exponent is None:
            return Wide(near)
        return Wide(where(real_of(self.exponent) > _LARGE, (self + 1.0).log().mantissa, near))

    def sin(self) -> Wide:
        return self.plainly(elementary.sin, self)

    def cos(self) -> Wide:
        return self.plainly(elementary.cos, self)

    def ndtr(self) -> Wide:
        return self.plainly(special.ndtr, self)

    def ndtri(self) -> Wide:
        return self.plainly(special.ndtri, self)

    def absolute(self) -> Wide:
        return Wide(abs(self.mantissa), self.exponent)

    def sign(self) -> Wide:
        return Wide(np.sign(self.mantissa))

    def fmin(self, other: Wide) -> Wide:
        return self.plainly(elementary.least, self, other)
