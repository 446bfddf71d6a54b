"""Distortions g, which load the tail of a distribution to give a price: the integral of g(sf)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri_exp

from spa_gen.errors import MethodError, suggestion
from spa_gen.runtime.inversion.expectations.functions import elementwise
from spa_gen.runtime.numerics.arrays import Array

_TRIAL_CHANCES = np.r_[0, np.geomspace(1e-12, 0.01, 11), np.linspace(0.02, 1, 50)]
_ROUNDING = 1e-12

_LOG_CHANCES = np.log(0.7371) - np.log(10) * np.arange(2, 300)
"""Off the round numbers, where a distortion may have a kink."""
_OFFSETS = np.sqrt([0, 0.03, 0.17, 0.51, 0.73, 1])[:, None]
"""Uneven, as the steps of a rounded formula may look straight at even ones."""


class Distortion(NamedTuple):
    """`upper(log sf, a)` is g(sf), and `lower(log cdf, a)` is 1 - g(sf), each with its digits."""

    upper: Callable[[Array, Array], Array]
    lower: Callable[[Array, Array], Array]
    condition: str = "finite"
    """On the parameter a."""
    doubts: tuple[Callable[[Array], Array], ...] = (np.zeros_like, np.zeros_like)
    """The relative errors of `lower` and of `upper`, from the log of the tail."""


def _raised(log_chance: Array, a: Array) -> Array:
    return np.exp(a * log_chance)


def _dual(log_chance: Array, a: Array) -> Array:
    return -np.expm1(a * np.log1p(-np.exp(log_chance)))


NONE = Distortion(_raised, _raised)
"""With the parameter 1."""
_NAMED = {
    "wang": Distortion(
        lambda log_sf, a: ndtr(ndtri_exp(log_sf) + a),
        lambda log_cdf, a: ndtr(ndtri_exp(log_cdf) - a),
    ),
    "hazard": Distortion(_raised, _dual, "positive"),
    "dual": Distortion(_dual, _raised, "positive"),
}
NAMES = tuple(_NAMED)


def distortion_of(given: Any, has_parameter: bool) -> Distortion:
    if callable(given):
        if has_parameter:
            raise MethodError("parameter= is for a named distortion. A callable g takes only s.")
        return _from_callable(elementwise(given, "distortion"))
    if not isinstance(given, str) or given not in _NAMED:
        advice = suggestion(str(given), NAMES)
        raise MethodError(f"Unknown distortion {given!r:.40}. {advice} A callable g also serves.")
    if not has_parameter:
        raise MethodError(f"The {given} distortion needs its parameter=.")
    return _NAMED[given]


def _from_callable(g: Callable[[Array], Array]) -> Distortion:
    trial = g(_TRIAL_CHANCES)
    ends = abs(trial[0]) + abs(trial[-1] - 1)
    if not (ends <= _ROUNDING and np.all(np.diff(trial) >= -_ROUNDING)):
        raise MethodError("A distortion must rise from g(0) = 0 to g(1) = 1, and never fall.")
    upper, lower = _Continued.of(g), _Continued.of(lambda cdf: trial[-1] - g(1 - cdf))
    return Distortion(upper.at, lower.at, doubts=(lower.doubt, upper.doubt))


class _Continued(NamedTuple):
    """A formula cancels or underflows at tiny chances, and from there g goes on as a power."""

    g: Callable[[Array], Array]
    least: float = -np.inf
    """The log of the last chance at which it is smooth."""
    log_g: float = 0.0
    power: float = 1.0
    bend: float = 0.0
    """The change in the power there."""

    @classmethod
    def of(cls, g: Callable[[Array], Array]) -> _Continued:
        logs, *_, ends = beside = np.log(g(np.exp(_LOG_CHANCES + 2e-4 * _OFFSETS)))
        is_smooth = abs(beside - logs - _OFFSETS * (ends - logs)).max(axis=0) < 1e-8
        last = np.argmin(np.r_[is_smooth, False]) - 1
        if last < 2 or logs[min(last + 2, is_smooth.size - 1)] == -np.inf and last < 200:
            return cls(g)  # It is meant to be 0 from there on.
        before, power = np.diff(logs[last - 2 : last + 1]) / np.diff(_LOG_CHANCES[:3])
        bend = max(abs(power - before) - 1e-13, 0) / 4
        return cls(g, _LOG_CHANCES[last], logs[last], power, bend)

    def at(self, log_chance: Array, _: Array) -> Array:
        onwards = np.exp(self.log_g + self.power * (log_chance - self.least))
        value = np.where(log_chance < self.least, onwards, self.g(np.exp(log_chance)))
        return np.where(log_chance == -np.inf, 0.0, value)

    def doubt(self, log_chance: Array) -> Array:
        return self.bend * np.fmin(np.fmax(self.least - log_chance, 0), 1e3) ** 2
