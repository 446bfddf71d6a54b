"""Score tests: saddlepoint p-values of weighted sums, beside Newton's method written out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

import spa_gen as sg
from benchmarks.real_books.case import Case, compare

ROWS, TESTS = 100_000, 20


class Outcome(NamedTuple):
    """An outcome of mean p. Its functions take the tilt t, and p."""

    text: str
    cgf: Callable
    tilted_mean: Callable
    variance: Callable
    """Of a tilted outcome, from its mean alone."""


def _bernoulli_mean(t, p):
    weight = p * np.exp(t)
    return weight / (weight + (1 - p))


def _negative_binomial_mean(t, p):
    weight = p * np.exp(t)
    return 2 * weight / (2 + p - weight)


BERNOULLI = Outcome(
    "Bernoulli(p)", lambda t, p: np.log1p(p * np.expm1(t)), _bernoulli_mean, lambda m: m * (1 - m)
)
NEIGHBOURS = [
    Outcome("Poisson(p)", lambda t, p: p * np.expm1(t), lambda t, p: p * np.exp(t), lambda m: m),
    Outcome(
        "NegativeBinomial(n=2, mean=p)",
        lambda t, p: -2 * np.log1p(-p / 2 * np.expm1(t)),
        _negative_binomial_mean,
        lambda m: m * (1 + m / 2),
    ),
    Outcome(
        "Gamma(shape=2, scale=p/2)",
        lambda t, p: -2 * np.log1p(-p / 2 * t),
        lambda t, p: p / (1 - p / 2 * t),
        lambda m: m * m / 2,
    ),
]


def lugannani_rice(outcome, weights, p, score):
    """Newton's steps are kept within five over the score's standard deviation."""
    squares, s, longest = weights * weights, 0.0, None
    for _ in range(100):
        means = outcome.tilted_mean(s * weights, p)
        variance = squares @ outcome.variance(means)
        longest = longest or 5 / np.sqrt(variance)
        step = (score - weights @ means) / variance
        s += min(max(step, -longest), longest)
        if abs(step) <= 1e-9 * longest:
            break
    else:
        raise RuntimeError("Newton's method did not converge.")
    root = np.sqrt(2 * (s * score - outcome.cgf(s * weights, p).sum()))
    density = np.exp(-(root**2) / 2) / np.sqrt(2 * np.pi)
    return special.ndtr(-root) + density * (1 / (s * np.sqrt(variance)) - 1 / root)


def case(rows, outcome):
    """The weights are centred counts of a rare allele, a little blurred."""
    module, rng = sg.build(f"weight*{outcome.text}"), np.random.default_rng(0)
    p = rng.uniform(0.001, 0.03, rows)
    weights = rng.normal(rng.binomial(2, 0.02, (TESTS, rows)) - 0.04, 0.01)
    scores = weights @ p + np.sqrt(weights**2 @ outcome.variance(p)) * rng.uniform(3, 7, TESTS)

    def ours():
        totals = module.distribution(weight=weights, p=p).sum(axis=-1)
        return totals.sf(scores, method="saddlepoint")

    def newton():
        return [lugannani_rice(outcome, weights[test], p, scores[test]) for test in range(TESTS)]

    title = f"{TESTS} saddlepoint p-values, {rows:,} of {outcome.text} (errors against the peer)"
    return Case(title, ours, "Newton's method for each test", newton, newton)


def run(shrink):
    compare(case(ROWS // shrink, BERNOULLI), "1")
    for outcome in NEIGHBOURS:
        compare(case(ROWS // shrink, outcome))
