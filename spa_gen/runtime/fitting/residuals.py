"""A fit beside its data, allowing for thresholds, limits and rows that differ."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.fitting.one_claim import by_formula, has_density_formula
from spa_gen.runtime.fitting.sample import Sample, just_below
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.reporting import counting_warnings


class Steps(NamedTuple):
    """The data's tail just before each distinct value that was not censored, and just after it."""

    x: Array
    before: Array
    after: Array


def product_limit(sample: Sample) -> Steps:
    """Kaplan and Meier's estimate. An observation is at risk from its threshold up to itself."""
    y, weights, truncated, censored = pick(sample, sample.weights > 0)
    x, index = np.unique(y[~censored], return_inverse=True)

    def weight_from(values: Array, side: Any) -> Array:
        order = np.argsort(values)
        return np.r_[np.cumsum(weights[order][::-1])[::-1], 0][
            np.searchsorted(values[order], x, side)
        ]

    # A threshold that has been met exactly is one that lets such a value in.
    entries = np.where(np.isin(truncated, y[y == truncated]), just_below(truncated), truncated)
    at_risk = weight_from(y, "left") - weight_from(entries, "left")
    after = np.cumprod(np.clip(1 - np.bincount(index, weights[~censored]) / at_risk, 0, 1))
    return Steps(x, np.r_[1, after][:-1], after)


@np.errstate(all="ignore")
def residuals(distribution: Any, sample: Sample, shape: tuple[int, ...]) -> Sample:
    """Minus the log of each observation's tail, given its threshold. These should be exponential.

    One on an atom is spread over that atom's range, in the same way every time.
    """
    logsf = distribution.logsf
    if has_density_formula(part := distribution._part):
        logsf = partial(by_formula, part, distribution._shape, "logsf")
    with counting_warnings():
        upper, lower, start = (
            np.ravel(logsf(np.reshape(x, shape)))
            for x in (sample.y, just_below(sample.y), sample.truncated)
        )
    shares = np.where(sample.censored, 1.0, np.random.default_rng(0).random(sample.y.size))
    logs = np.logaddexp(upper + np.log1p(-shares), np.minimum(lower, start) + np.log(shares))
    return sample._replace(y=start - logs, truncated=np.full(logs.size, -np.inf))


def distance(distribution: Any, sample: Sample, shape: tuple[int, ...]) -> float:
    """Kolmogorov and Smirnov's, between the residuals and their exponential distribution."""
    x, *sides = product_limit(residuals(distribution, sample, shape))
    return float(np.max(abs(np.array(sides) - np.exp(-x)), initial=0))
