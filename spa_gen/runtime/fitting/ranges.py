"""Coordinates in which every parameter is free to take any real value.

An optimiser works best with no constraints. So each parameter's allowed range is found by testing
the model's rules, and is mapped onto the real line: by a logit, a log or an inverse sinh.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from spa_gen.errors import ParameterError
from spa_gen.runtime.modules.parameters import Rule
from spa_gen.runtime.numerics.arrays import Array

Rules = Callable[..., Iterable[Rule]]


class Range(NamedTuple):
    """An open interval, mapped onto the real line. `scale` and `centre` serve if it has no ends."""

    low: float
    high: float
    scale: float = 1.0
    centre: float = 0.0
    is_linear: bool = False

    def value(self, u: Array) -> tuple[Array, Array]:
        """The parameter, and its derivative in u."""
        low, high, scale, centre, is_linear = self
        if is_linear:
            return u, np.float64(1)
        if np.isfinite(high - low):
            return low + (high - low) * expit(u), (high - low) * expit(u) * expit(-u)
        if np.isfinite(low):
            return low + (rise := np.exp(u)), rise
        if np.isfinite(high):
            return high - np.exp(-u), np.exp(-u)
        return centre + scale * np.sinh(u), scale * np.cosh(u)

    def coordinate(self, value: float) -> float:
        """A value on an end has none, so it is moved a little way in. How far hardly matters."""
        low, high, scale, centre, is_linear = self
        if is_linear:
            return value
        if np.isfinite(high - low):
            return logit(np.clip((value - low) / (high - low), 1e-3, 1 - 1e-3))
        if np.isfinite(low):
            return np.log(value - low if value > low else 0.01)
        if np.isfinite(high):
            return -np.log(high - value if value < high else 0.01)
        return np.arcsinh((value - centre) / scale)


def range_of(name: str, values: Mapping[str, Array], free: Iterable[str], rules: Rules) -> Range:
    """From the model's rules. An end that moves with another free parameter is left open."""
    start, others = float(values[name]), set(free) - {name}

    def broken(value: float) -> list[Rule]:
        trial = {**values, name: np.float64(value)}
        return [rule for rule in rules(*trial.values()) if not rule.holds]

    def end(side: int) -> float:
        # Steps out from 1e-9 to 1e9 times the start, and then bisects past a float's 53 bits.
        # Rounding to 14 digits recovers an end such as 0 or 1 exactly.
        inside = start
        for distance in (abs(start) or 1.0) * 4.0 ** np.arange(-15, 16):
            if broken(outside := start + side * distance):
                break
            inside = outside
        else:
            return side * np.inf
        for _ in range(60):
            middle = (inside + outside) / 2
            inside, outside = (inside, middle) if broken(middle) else (middle, outside)
        if abs(inside) <= 1e-14 * (abs(start) or 1.0):
            return 0.0
        own = any(others.isdisjoint(rule.parameters) for rule in broken(outside))
        return float(f"{inside:.14g}") if own else side * np.inf

    nudge = 1e-6 * (abs(start) or 1.0)
    if broken(start - nudge) and (pinning := broken(start + nudge)):
        raise ParameterError(
            f"'{name}' cannot be fitted, as {pinning[0].subject} must be {pinning[0].condition}. "
            "Give it a fixed value."
        )
    return Range(end(-1), end(1), abs(start) or 1.0, start)
