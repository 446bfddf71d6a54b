"""Starting values for parameters that have none.

Candidates come from the data's own summaries, and are bred towards its mean and spread. That needs
no inversion, so wild ones cost nothing. The likelihood then chooses among the best few.
"""

from collections.abc import Mapping

import numpy as np

from spa_gen import pickles
from spa_gen.errors import ParameterError
from spa_gen.runtime.fitting.sample import Sample
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.reporting import counting_warnings

_FIRST_TRIED, _KEPT, _BRED = 600, 8, 20
_SPREADS = (2.0, 1.0, 0.5, 0.2)
"""Of the logs of the changes, in each round."""
_PLAIN = (1.0, 0.5, 2.0, 1.5, 3.0, 0.1)


def candidates(
    model: Definition, known: Mapping[str, Array], missing: list[str], sample: Sample
) -> list[dict[str, float]]:
    """Sets of values for the missing parameters. They are the same every time."""
    rng, numbers = np.random.default_rng(0), _numbers_from(sample)
    usual = {name: np.quantile(value, 0.5, method="lower") for name, value in known.items()}
    pool = rng.choice(numbers, (len(missing), _FIRST_TRIED))
    pool = np.where(rng.random(pool.shape) < 0.5, pool, rng.choice(_PLAIN, pool.shape))
    for spread in (*_SPREADS, 0.0):
        pool = np.unique(pool, axis=1)
        misses = _misses(model, usual | dict(zip(missing, pool, strict=True)), sample)
        # Of two that match, the one with fewer numbers far from 1 is usually the saner.
        misses = misses + 0.05 * np.sqrt(1 + abs(np.log(abs(pool)))).sum(axis=0)
        best = pool[:, [index for index in np.argsort(misses)[:_KEPT] if misses[index] < np.inf]]
        if not best.size:
            break
        parents = np.tile(best, _BRED)
        changes = spread * rng.standard_normal(parents.shape) * (rng.random(parents.shape) < 0.6)
        pool = np.c_[best, parents * np.exp(changes)]
    return [dict(zip(missing, each.tolist(), strict=True)) for each in best.T]


def _moments(values: Array, weights: Array) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))


def _numbers_from(sample: Sample) -> Array:
    """Sizes that a parameter might have."""
    y, weights = sample[:2]
    mean, spread = _moments(y, weights)
    logs = _moments(np.log(y[y > 0]), weights[y > 0]) if np.any(y > 0) else ()
    ends = [y.min() - 0.1 * abs(y.min()), y.min() - spread / 10, y.max() + spread / 10]
    numbers = np.array([mean, spread, 1 / mean, spread**2 / mean, *logs, *ends, -1.0])
    return numbers[np.isfinite(numbers) & (numbers != 0)]


def _misses(model: Definition, values: dict[str, Array], sample: Sample) -> Array:
    """How far each row's mean and spread are from the data's. Infinite where it is impossible."""
    count = max(map(np.size, values.values()))
    misses, rows, y = np.full(count, np.inf), np.arange(count), sample.y
    mean, spread = _moments(y, sample.weights)
    spread = spread or abs(mean) or 1.0
    while rows.size:
        flat = {name: pick(values[name], rows) for name in model.defaults}
        try:
            with counting_warnings():
                part = pickles.distribution(model, flat, rows.shape, [])._part
        except ParameterError as error:
            rows = rows[~np.broadcast_to(getattr(error, "broken", True), rows.shape)]
            continue
        (centre, width), (low, high) = part.bulk, part.facts.support[:2]
        shift = np.log(centre / mean) if y.min() >= 0 < mean else 0.0
        found = np.hypot(shift, np.arcsinh((centre - mean) / spread)) + abs(np.log(width / spread))
        misses[rows] = np.where((low <= y.min()) & (high >= y.max()), np.fmin(found, 1e6), np.inf)
        break
    return misses
