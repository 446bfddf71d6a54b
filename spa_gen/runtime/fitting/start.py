"""Starting values for parameters that have none.

Candidates come from the data's own summaries, and the best are bred for a few rounds. One claim's
are judged by their likelihood. A total's go by their moments, as a wild one is slow to invert.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.fitting.likelihood import Likelihood
from spa_gen.runtime.fitting.sample import Sample
from spa_gen.runtime.inversion.inverters.single_claim import is_one_claim
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.modules.parameters import RowError
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.reporting import counting_warnings
from spa_gen.runtime.parts.base import Part, log_masses
from spa_gen.runtime.parts.combinators import count_and_claim
from spa_gen.runtime.parts.extent import NOWHERE

_FIRST_TRIED, _KEPT, _BRED, _ROWS = 600, 8, 20, 100
_SPREADS = (2.0, 1.0, 1.0, 0.5, 0.2, 0.0)
"""Of the logs of the changes, in each round."""
_PLAIN = (1.0, 0.5, 2.0, 1.5, 3.0, 0.1)


def starting_values(
    model: Definition, known: Mapping[str, Array], missing: list[str], sample: Sample, seed: int
) -> dict[str, float]:
    """They are found for one value of each known array.

    That is its median, or else an end, as the usual row's limit may be below others' claims.
    """
    for level in (0.5, 1, 0) if any(map(np.ndim, known.values())) else (0.5,):
        usual = {name: np.quantile(value, level, method="lower") for name, value in known.items()}
        if (best := _bred(model, usual, missing, sample, seed)).size:
            return dict(zip(missing, best[:, 0].tolist(), strict=True))
    raise _none_found(missing)


def _bred(
    model: Definition, usual: dict[str, Array], missing: list[str], sample: Sample, seed: int
) -> Array:
    """The best candidates, one in each column. There are none if all were impossible."""
    rng = np.random.default_rng(seed)
    pool = rng.choice(_numbers_from(sample), (len(missing), _FIRST_TRIED))
    pool = np.where(rng.random(pool.shape) < 0.5, pool, rng.choice(_PLAIN, pool.shape))
    pilot = Likelihood(model, usual, {}, sample).thinned(_ROWS, is_rough=True)
    for spread in _SPREADS:
        pool, part = _possible(model, usual, missing, np.unique(pool, axis=1))
        misses = _misses(pilot, part, sample) + np.zeros(pool.shape[1])
        # Of two that match, the one with fewer numbers far from 1 is usually the saner.
        misses += 0.02 * np.sqrt(1 + abs(np.log(abs(pool)))).sum(axis=0)
        best = pool[:, [index for index in np.argsort(misses)[:_KEPT] if misses[index] < np.inf]]
        if not best.size:
            break
        parents = np.tile(best, _BRED)
        changes = spread * rng.standard_normal(parents.shape) * (rng.random(parents.shape) < 0.6)
        pool = np.c_[best, parents * np.exp(changes)]
    return best


def _none_found(missing: list[str]) -> ParameterError:
    return ParameterError(
        f"No values of {', '.join(missing)} were found at which the model can give these "
        "observations. Check their range, or give values in start."
    )


def _possible(
    model: Definition, usual: dict[str, Array], missing: list[str], pool: Array
) -> tuple[Array, Part]:
    """The candidates that are in range, as the rows of a part."""
    while pool.size:
        try:
            with counting_warnings():
                return pool, bind(model, usual | dict(zip(missing, pool, strict=True))).part
        except RowError as error:
            if set(missing).isdisjoint(error.values):
                raise RowError(error.values, error.rule, None) from None
            pool = pool[:, ~np.broadcast_to(error.broken, pool.shape[1])]
    raise _none_found(missing)


def _moments(values: Array, weights: Array) -> tuple[float, float, float]:
    """The mean, the standard deviation and the skewness."""
    mean = np.average(values, weights=weights)
    second, third = (np.average((values - mean) ** power, weights=weights) for power in (2, 3))
    return mean, np.sqrt(second) or abs(mean) or 1.0, third / second**1.5 if second else 0.0


def _numbers_from(sample: Sample) -> Array:
    """Sizes that a parameter might have."""
    y, weights = sample[:2]
    mean, spread, _ = _moments(y, weights)
    logs = _moments(np.log(y[y > 0]), weights[y > 0])[:2] if np.any(y > 0) else ()
    ends = [y.min() - 0.1 * abs(y.min()), y.min() - spread / 10, y.max() + spread / 10]
    numbers = np.array([mean, np.median(y), spread, 1 / mean, spread**2 / mean, *logs, *ends, -1.0])
    return numbers[np.isfinite(numbers) & (numbers != 0)]


def _misses(pilot: Likelihood, part: Part, sample: Sample) -> Array:
    """For each of the part's rows. Infinite where it is impossible."""
    (y, weights, *_), (low, high) = sample, part.facts.support[:2]
    if part.facts.atoms is NOWHERE and is_one_claim(part):
        found = -pilot.height_of_each(part) / pilot.sample.weights.sum() * 5
    else:
        found = _miss_of_moments(part, y, weights) + _oddness(part)
    return np.where((low <= y.min()) & (high >= y.max()), np.fmin(found, 1e300), np.inf)


def _miss_of_moments(part: Part, y: Array, weights: Array) -> Array:
    """In the mean, the spread and the chance of 0. The skewness is too noisy to count much."""
    (mean, spread, skewness), (centre, width) = _moments(y, weights), part.bulk
    shift = np.log(centre / mean) if y.min() >= 0 < mean else 0.0
    miss = np.hypot(shift, np.arcsinh((centre - mean) / spread)) + abs(np.log(width / spread))
    lean = np.arcsinh(part.cumulants(3, 1 / width)[2]) - np.arcsinh(skewness)
    zeros = np.average(y == 0, weights=weights)
    if 0 < zeros < 1 and not part.facts.density.empty.any():
        miss = miss + abs(np.log(np.real(log_masses(part).atomic) / np.log(zeros)))
    return miss + 0.15 * np.fmin(abs(lean), 3)


def _oddness(part: Part) -> Array:
    """Peaked claims give a likelihood many peaks, and countless small ones leave it flat."""
    oddness: Array = 0.0
    for count, claim in filter(None, map(count_and_claim, part.walk())):
        (mean, spread), has_density = claim.bulk, ~claim.facts.density.empty
        oddness += 0.2 * np.where(has_density, np.fmin(abs(np.log(spread / abs(mean))), 5), 0.0)
        oddness += 0.03 * np.log1p(count.bulk[0])
    return oddness
