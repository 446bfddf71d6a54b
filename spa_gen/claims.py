"""Choosing a family for a listing of claims."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from spa_gen import pickles
from spa_gen.compiler import definition_of
from spa_gen.errors import ParameterError, suggestion
from spa_gen.progress import counted
from spa_gen.runtime.distributions.labels import matched
from spa_gen.runtime.fitting.fit import problem_of, solved
from spa_gen.runtime.fitting.result import Fit
from spa_gen.runtime.fitting.sample import Sample
from spa_gen.runtime.numerics.arrays import real_array
from spa_gen.runtime.numerics.reporting import counting_warnings

_ARGUMENTS = {
    "Exponential": ("scale",),
    "Gamma": ("shape", "scale"),
    "InverseGaussian": ("mean", "shape"),
    "Lognormal": ("mu", "sigma"),
    "Weibull": ("shape", "scale"),
    "Lomax": ("shape", "scale"),
    "Pareto": ("shape", "minimum"),
    "LogLogistic": ("shape", "scale"),
    "InverseGamma": ("shape", "scale"),
    "Burr": ("c", "d", "scale"),
    "GeneralizedPareto": ("shape", "scale"),
}
"""Each family's parameters are named after its arguments."""
_USUAL = tuple(name for name in _ARGUMENTS if name != "GeneralizedPareto")
"""With a positive shape, that one is the Lomax again."""

_model_of = lru_cache(maxsize=32)(definition_of)


class Ranking(Mapping[str, Fit]):
    """Fits by their families' names, the lowest AIC first. It prints as a table."""

    def __init__(self, fits: Mapping[str, Fit]) -> None:
        self._fits = dict(sorted(fits.items(), key=lambda each: np.fmin(each[1].aic, np.inf)))

    def __getitem__(self, name: str) -> Fit:
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __reduce__(self) -> tuple[object, ...]:
        return pickles.ranking, (self._fits,)

    @cached_property
    def distances(self) -> dict[str, float]:
        """Of each fit from the data, after Kolmogorov and Smirnov: from 0 to 1."""
        return {name: fit._distance() for name, fit in self.items()}

    def __repr__(self) -> str:
        rows = [("family", "aic", "distance", "parameters")]
        for name, fit in self.items():
            listed = ", ".join(f"{key}={value:.4g}" for key, value in fit.parameters.items())
            mark = "" if fit.converged else " (did not converge)"
            rows.append((name, f"{fit.aic:.1f}", f"{self.distances[name]:.3f}", listed + mark))
        first, second, third = (max(len(row[column]) for row in rows) for column in range(3))
        return "\n".join(f"{a:{first}}  {b:>{second}}  {c:>{third}}  {d}" for a, b, c, d in rows)


def fit_claims(
    amounts: ArrayLike,
    families: Iterable[str] | None = None,
    truncated: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Ranking:
    """Fits each family to a listing of claims. A family is a name, or a model expression.

    `truncated` is the threshold above which each claim was recorded, and `censored` says whether
    its amount is only a lower bound. A family that does not converge is marked, with no warning.

    >>> import spa_gen as sg
    >>> amounts = sg.build("Lognormal(mu=8, sigma=1.5)").distribution().rvs(500, rng=1)
    >>> list(sg.fit_claims(amounts, ["Gamma", "Lognormal"]))
    ['Lognormal', 'Gamma']
    """
    names = _USUAL if families is None else [families] if isinstance(families, str) else families
    texts = {name: _expression_for(name) for name in names}
    if not texts or not real_array(amounts).size:
        raise ParameterError("fit_claims needs some amounts, and at least one family.")
    sample = Sample.of(real_array(amounts), weights, truncated, censored)
    if texts.keys() & _ARGUMENTS.keys():
        sample.refuse((sample.y <= 0) & (sample.weights > 0), "a claim must be above 0")
    matched(
        (), {"amounts": amounts, "truncated": truncated, "censored": censored, "weights": weights}
    )
    with counting_warnings():
        return Ranking(
            {name: _fitted(name, texts[name], sample) for name in counted([*texts], "families")}
        )


def _expression_for(name: str) -> str:
    if not isinstance(name, str):
        raise ParameterError(f"A family is a name or a model expression, not {name!r:.60}.")
    if name in _ARGUMENTS:
        return f"{name}({', '.join(f'{each}={each}' for each in _ARGUMENTS[name])})"
    if "(" not in name:
        raise ParameterError(f"Unknown family '{name}'. {suggestion(name, _ARGUMENTS)}")
    return name


def _fitted(name: str, text: str, sample: Sample) -> Fit:
    """A Pareto starts at the lowest threshold. With none, the least amount is its best minimum."""
    options, model = sample._asdict(), _model_of(text)
    if name != "Pareto":
        return solved(problem_of(model, **options))
    used = sample.weights > 0
    is_estimated = sample.truncated[used].min() <= 0
    minimum = (sample.y if is_estimated else sample.truncated)[used].min()
    found = solved(problem_of(model, fixed={"minimum": minimum}, **options))
    return replace(found, aic=found.aic + 2 * is_estimated)
