"""True values for pairs, from series over the claim counts and SciPy's distributions.

Given its counts, a pair is (A + Z, B + Z) with independent totals A, B and Z. A sum or a
quadrature over Z leaves only the closed forms of those totals. No transform is involved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp


class Claims(NamedTuple):
    """`total(n)` is the SciPy distribution of n claims, in units of `step` on a lattice."""

    total: Callable
    step: float | None = None

    def log(self, call, n, x):
        """The log of pdf, pmf, cdf or sf at x for n claims. No claims make the constant 0."""
        at_zero = {"pdf": False, "pmf": x == 0, "cdf": x >= 0, "sf": x < 0}[call]
        if call == ("pdf" if self.step else "pmf"):
            value = -np.inf
        else:
            point = np.round(x / self.step, 9) if self.step else x
            value = getattr(self.total(np.maximum(n, 1)), "log" + call)(point)
        return np.where(n == 0, np.where(at_zero, 0.0, -np.inf), value)

    def moments(self, n):
        mean, variance = self.total(1).stats()
        return n * mean * (self.step or 1), n * variance * (self.step or 1) ** 2


def gamma(shape, scale):
    return Claims(lambda n: stats.gamma(n * shape, scale=scale))


def normal(mean, sd):
    return Claims(lambda n: stats.norm(n * mean, np.sqrt(n) * sd))


def inverse_gaussian(mean, shape):
    return Claims(lambda n: stats.invgauss(mean / (n * shape), scale=n * n * shape))


def poisson(mean, step=1):
    return Claims(lambda n: stats.poisson(n * mean), step)


def binomial(trials, p, step=1):
    return Claims(lambda n: stats.binom(n * trials, p), step)


def negative_binomial(r, p, step=1):
    return Claims(lambda n: stats.nbinom(n * r, p), step)


def constant(value):
    return binomial(1, 1.0, value)


def counts(count, last, first=0):
    """The counts from `first` to `last`, and their log weights given that range."""
    n = np.arange(first, last + 1)
    return n, count.logpmf(n) - count.logsf(first - 1)


def _nodes(low, high):
    """The tanh-sinh rule: distances from each end, and log weights."""
    v = np.arange(-5.4, 5.4, 1 / 40)
    left, right = expit(np.pi * np.sinh(v)), expit(-np.pi * np.sinh(v))
    length = high - low
    return length * left, length * right, np.log(length * np.pi * np.cosh(v) * left * right / 40)


class Pair:
    """Terms with log weights. `copies` holds the numbers of claims in A, B and Z for each."""

    def __init__(self, copies, log_weights, first, second, shared=None):
        self.copies = np.broadcast_to(copies, (3, len(log_weights)))[..., None]
        self.log_weights = np.asarray(log_weights)[:, None]
        self.first, self.second, self.shared = first, second, shared

    def _shared_values(self, x_call, x, y):
        """Groups of x - z, y - z and log weights, over the values z of the shared total."""
        shared, n = self.shared, self.copies[2]
        if shared is None:
            yield x, y, 0.0
            return
        if shared.step:
            z = shared.step * np.arange(round(x / shared.step) + 1)
            yield x - z, y - z, shared.log("pmf", n, z)
            return
        yield x, y, shared.log("pmf", n, 0.0)
        if x_call == "pdf":
            yield np.nan, y - x, shared.log("pdf", n, x) + self.first.log("pmf", self.copies[0], 0)
        ends = sorted({0, x, np.clip(y, 0, x)})
        for low, high in zip(ends, ends[1:], strict=False):
            above, below, log_weight = _nodes(low, high)
            gap = y - high + below if y >= high else y - low - above
            yield x - high + below, gap, log_weight + shared.log("pdf", n, low + above)

    def _log_terms(self, x_call, x, y):
        for to_x, to_y, log_weight in self._shared_values(x_call, x, y):
            own = 0.0 if to_x is np.nan else self.first.log(x_call, self.copies[0], to_x)
            yield to_y, self.log_weights + log_weight + own

    @np.errstate(all="ignore")
    def log_joint(self, x_call, x, y_call, y):
        """Each call is pdf, pmf or cdf for its own part; that of y may also be sf."""
        sums = [
            logsumexp(log_weight + self.second.log(y_call, self.copies[1], to_y))
            for to_y, log_weight in self._log_terms(x_call, x, y)
        ]
        if y_call == "pdf" and self.shared and not self.shared.step:  # With no B, Z is y itself.
            first, second, shared = self.copies
            pinned = self.shared.log("pdf", shared, y) + self.first.log(x_call, first, x - y)
            sums.append(logsumexp(self.log_weights + pinned + self.second.log("pmf", second, 0)))
        return logsumexp(sums)

    def joint(self, call, x, y):
        return np.exp(self.log_joint(call, x, call, y))

    def _kind_at(self, x):
        return "pmf" if self.log_joint("pmf", x, "cdf", np.inf) > -np.inf else "pdf"

    def given(self, x, call, y):
        """The pdf, pmf, cdf or sf of Y at each y, given X = x."""
        kind = self._kind_at(x)
        logs = [self.log_joint(kind, x, call, point) for point in np.atleast_1d(y)]
        return np.exp(np.reshape(logs, np.shape(y)) - self.log_joint(kind, x, "cdf", np.inf))

    @np.errstate(all="ignore")
    def moments(self, x):
        """The mean and variance of Y given X = x."""
        kind = self._kind_at(x)
        log_mass = self.log_joint(kind, x, "cdf", np.inf)
        own_mean, own_variance = self.second.moments(self.copies[1])
        groups = [
            (np.exp(log_weight - log_mass), own_mean - to_zero)
            for to_zero, log_weight in self._log_terms(kind, x, 0.0)
        ]
        mean = sum(np.sum(weight * centre) for weight, centre in groups)
        spreads = (weight * ((centre - mean) ** 2 + own_variance) for weight, centre in groups)
        return mean, sum(map(np.sum, spreads))

    def swapped(self):
        copies = self.copies[[1, 0, 2], :, 0]
        return Pair(copies, self.log_weights[:, 0], self.second, self.first, self.shared)


def poisson_counts(mean, last=150, first=0):
    return counts(stats.poisson(mean), last, first)


def crossed(*each):
    """Every combination of independent counts, and its log weight."""
    numbers, log_weights = (np.meshgrid(*column) for column in zip(*each, strict=True))
    return np.reshape(numbers, (len(each), -1)), np.sum(log_weights, axis=0).ravel()


ONE_CLAIM = np.ones(1, int), np.zeros(1)
