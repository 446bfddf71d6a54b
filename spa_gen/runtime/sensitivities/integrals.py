"""A price or an expectation changes by the integral of a weight times d sf.

The weight is taken as constant between the points of a grid of quantiles, which makes the integral
a sum of stop losses. Two grids can agree and both miss a kink, a step or a far tail. So each rule
is also tried on an integral that is known, and what it misses there counts as error.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from spa_gen.runtime.inversion.expectations.distortions import distortion_of
from spa_gen.runtime.inversion.expectations.functions import elementwise
from spa_gen.runtime.inversion.series.responses import Form
from spa_gen.runtime.numerics.arrays import LOG_2PI, Array
from spa_gen.runtime.sensitivities.calls import asked

_SCORES = np.linspace(-5, 6.5, 369)
"""Of the grid's quantiles."""
_MARGIN, _MOST_DOUBT = 6, 0.5
"""Across a kink, the rule may be off by this many times what its check misses."""
_LOG_STEP = 1e-5
"""Of the tail, for a distortion's slope."""


class NoForm(Exception):
    """The call, at this point, is no weighted sum of tails, stop losses or cumulants."""


def of_price(subject: Any, price: float, distortion: Any, parameter: Any = None) -> Form:
    chosen = distortion_of(distortion, parameter is not None)
    x, a = _grid(subject), np.float64(1.0 if parameter is None else parameter)

    def distorted(log_tails: Array) -> Array:
        return chosen.upper(log_tails, a)

    def weights(own: slice) -> Array:
        middle = asked(subject, "logsf", (x[own][:-1] + x[own][1:]) / 2).value
        return _slopes(distorted, np.r_[middle[0], middle, middle[-1]])

    # A far outcome moves the more, the further out it is.
    leverage = 1 + abs(x[[0, -1]] - price) / (abs(price) + subject._part.bulk[1])
    doubt = _doubt_from(_missed_by_grid(distorted, leverage))
    return _integral(x, weights)._replace(doubt=doubt)


def _doubt_from(missed: float) -> float:
    if not _MARGIN * missed < _MOST_DOUBT:
        raise NoForm
    return _MARGIN * missed


def _slopes(distorted: Callable[[Array], Array], log_tails: Array) -> Array:
    log_tails = np.clip(log_tails, -600, -_LOG_STEP)
    rises = distorted(log_tails + _LOG_STEP) - distorted(log_tails - _LOG_STEP)
    return rises / (2 * _LOG_STEP * np.exp(log_tails))


def _missed_by_grid(distorted: Callable[[Array], Array], leverage: Array) -> float:
    """How much of a distortion's rise its slopes miss: within each cell, and past the two ends."""
    log_tails = log_ndtr(-_SCORES)
    heights, slopes = distorted(log_tails), _slopes(distorted, log_tails)
    rates = slopes * np.exp(-(_SCORES**2 + LOG_2PI) / 2)
    by_simpson = (rates[:-2] + 4 * rates[1:-1] + rates[2:]) * (_SCORES[1] - _SCORES[0]) / 3
    within = abs(heights[:-2] - heights[2:] - by_simpson).sum() / 2
    beyond = np.array([1 - heights[0], heights[-1]]) - slopes[[0, -1]] * ndtr(
        -abs(_SCORES[[0, -1]])
    )
    return within + abs(beyond) @ leverage / 3  # That needs less of a margin.


def of_expectation(subject: Any, func: Any, mean: float) -> Form:
    """For a function with this mean, which the grid must give too."""
    x = _grid(subject)
    heights = x if func is None else elementwise(func, "func")(x)

    def weights(own: slice) -> Array:
        slopes = np.diff(heights[own]) / np.diff(x[own])
        return np.r_[slopes[0], slopes, slopes[-1]]

    form, (losses, errors, _) = _integral(x, weights), asked(subject, "stop_loss", x)
    found = heights[0] + form.weights[0] @ np.r_[subject.mean() - x[0], losses]
    noise = abs(form.weights[0]) @ np.r_[errors[0], errors] + 1e-9 * abs(mean)
    tails = -np.diff(losses) / np.diff(x)
    spread = abs(np.diff(heights)) @ np.minimum(tails, abs(1 - tails))
    return form._replace(doubt=_doubt_from(max(abs(found - mean) - noise, 0) / (spread + 1e-300)))


def _grid(subject: Any) -> Array:
    """An odd number of ascending points, so that every other one makes a grid too."""
    is_upper = _SCORES > 0
    lower, upper = (
        asked(subject, name, ndtr(-abs(_SCORES[side])), 1e-3).value
        for name, side in (("ppf", ~is_upper), ("isf", is_upper))
    )
    x = np.unique(np.r_[lower, upper])
    if not (x.size > 4 and np.isfinite(x).all()):
        raise NoForm
    return x if x.size % 2 else np.insert(x, 1, (x[0] + x[1]) / 2)


def _integral(x: Array, weights: Callable[[slice], Array]) -> Form:
    """`weights(points)` holds below the points, between each two, and above them."""
    fine, rough = np.zeros((2, x.size + 1))
    for own, whole in ((slice(None), fine), (slice(None, None, 2), rough)):
        whole[np.r_[0, 1 + np.arange(x.size)[own]]] = np.diff(np.r_[0, weights(own)])
    return Form(2, np.r_[-np.inf, x], np.array([fine + (fine - rough) / 3, (fine - rough) / 3]))
