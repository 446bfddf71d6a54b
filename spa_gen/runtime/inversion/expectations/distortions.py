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


class Distortion(NamedTuple):
    """`upper(log sf, a)` is g(sf), and `lower(log cdf, a)` is 1 - g(sf), each with its digits."""

    upper: Callable[[Array, Array], Array]
    lower: Callable[[Array, Array], Array]
    condition: str = "finite"
    """On the parameter a."""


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
    return Distortion(
        lambda log_sf, _: np.where(log_sf == -np.inf, 0.0, g(np.exp(log_sf))),
        lambda log_cdf, _: np.where(log_cdf == -np.inf, 0.0, 1 - g(-np.expm1(log_cdf))),
    )
