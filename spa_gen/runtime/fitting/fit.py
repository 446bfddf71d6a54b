"""Fitting a model's parameters to observations."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spa_gen import pickles
from spa_gen.errors import MethodError, ParameterError
from spa_gen.progress import task
from spa_gen.runtime.backends.choice import call_of_size
from spa_gen.runtime.distributions.labels import matched, without_labels
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.fitting.climb import Top, climb, is_definite
from spa_gen.runtime.fitting.likelihood import Likelihood
from spa_gen.runtime.fitting.ranges import Range, range_of
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.modules.parameters import RowError, known_names
from spa_gen.runtime.numerics.arrays import Array, real_array
from spa_gen.runtime.numerics.reporting import counting_warnings, warn


@dataclass(frozen=True)
class Fit:
    """The result of a module's `fit`.

    `parameters` and `stderr` hold each fitted parameter's estimate and standard error. `loglik` and
    `aic` are at that estimate, and `distribution` is the fitted distribution. If `converged` is
    false, `message` says why.

    >>> import spa_gen as sg
    >>> fit = sg.build("Poisson(rate)").fit([0, 3, 1, 4], start={"rate": 1})
    >>> print(f"{fit.parameters['rate']:.3f} +- {fit.stderr['rate']:.3f}")
    2.000 +- 0.707
    """

    parameters: dict[str, float]
    stderr: dict[str, float]
    loglik: float
    aic: float
    converged: bool
    message: str
    distribution: Distribution

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.fit, (dict(vars(self)),)


@np.errstate(all="ignore")
def fit(model: Definition, y: ArrayLike, start: Mapping[str, Any], fixed: Mapping[str, Any]) -> Fit:
    if model.factors:
        raise MethodError(
            "fit takes observations as independent, and rows that share factors are not. "
            "For a count with a random mean of its own in each row, use MixedPoisson."
        )
    start, fixed = known_names(start, model.defaults), known_names(fixed, model.defaults)
    observations = real_array(y)
    matched((), {"y": y} | fixed)
    fixed = {name: without_labels(value) for name, value in fixed.items()}
    with task("Fitting:", "evaluations") as effort:
        likelihood = replace(_likelihood(model, observations, start, fixed), effort=effort)
        first = [r.coordinate(likelihood.values[name]) for name, r in likelihood.ranges.items()]
        with call_of_size(likelihood.y.size * (2 * len(first) + 1)):
            top = climb(likelihood, np.array(first))
    parameters, rates = likelihood.parameters(top.point.u)
    errors, trouble = _judged(top, likelihood)
    if trouble:
        warn(trouble)
    distribution = bind(model, fixed | parameters).distribution()
    loglik = float(np.sum(distribution.loglik(observations)))
    return Fit(
        parameters,
        dict(zip(parameters, (errors * rates).tolist(), strict=True)),
        loglik,
        2 * len(parameters) - 2 * loglik,
        not trouble,
        trouble or "The fit converged.",
        distribution,
    )


def _likelihood(
    model: Definition, y: Array, start: dict[str, Any], fixed: dict[str, Any]
) -> Likelihood:
    free = [name for name in model.defaults if name not in fixed]
    for name in start:
        if name in fixed or np.ndim(start[name]):
            raise ParameterError(f"'{name}' takes either one number in start, or a fixed value.")
    if not free:
        raise ParameterError("No parameter is left to fit. For the likelihood alone, use loglik.")
    bound = bind(model, start | fixed)
    if bound.is_pair:
        raise MethodError("fit is for a single variable. Fit each part of a pair by itself.")
    if not y.size or bound.values.shape not in ((), (1,), y.shape):
        raise ParameterError(
            f"fit needs observations, and one of each fixed array's values for each: y has the "
            f"shape {y.shape}, and the fixed values {bound.values.shape}."
        )
    values, counts = bound.values.flat, np.ones(y.size)
    with counting_warnings():
        possible = np.isfinite(np.ravel(bound.distribution().loglik(y)))
    if not possible.all():
        row = int(np.argmin(possible))
        rule = "an observation must be a number that the model can give at the starting values"
        raise RowError({"y": float(y.flat[row])}, rule, row)
    ranges = {name: range_of(name, values, free, model.rules_at) for name in free}
    ranges = {name: _with_natural_scale(name, each, model, values) for name, each in ranges.items()}
    if not any(value.ndim for value in values.values()):
        y, counts = np.unique(y, return_counts=True)
    return Likelihood(model, values, ranges, y.ravel(), counts)


def _with_natural_scale(
    name: str, span: Range, model: Definition, values: dict[str, Array]
) -> Range:
    """For a parameter with no ends: the change that moves the mean by about one deviation."""
    if np.isfinite(span.low) or np.isfinite(span.high):
        return span
    mean, spread = bind(model, values).part.bulk
    nudge = 1e-6 * span.scale
    shift = abs(bind(model, values | {name: values[name] + nudge}).part.bulk[0] - mean)
    scale = nudge / np.max(shift / spread)
    return span._replace(scale=float(scale)) if 0 < scale < np.inf else span


def _moving_the_edge(likelihood: Likelihood, u: Array) -> list[str]:
    """The parameters that move an end of the density which is next to an observation."""

    def gaps(at: Array) -> Array:
        part = bind(likelihood.model, {**likelihood.values, **likelihood.parameters(at)[0]}).part
        ends = (abs(likelihood.y - end) for end in part.facts.density[:2])
        return np.array([np.min(np.where(each > 0, each, np.inf) / part.bulk[1]) for each in ends])

    movers, own = [], gaps(u)
    for name, step in zip(likelihood.ranges, 1e-9 * np.eye(u.size), strict=True):
        with suppress(ParameterError):
            movers += [name] * bool(
                np.any((own < 1e-3) & (abs(np.log(gaps(u + step) / own)) > 1e-7))
            )
    return movers


def _judged(top: Top, likelihood: Likelihood) -> tuple[Array, str]:
    """The standard errors of the coordinates, and what is wrong with the fit, if anything."""
    names, point = np.array(list(likelihood.ranges)), top.point
    errors = np.full(names.size, np.nan)
    # Towards an end of its range the likelihood levels off, and Newton's step never shortens.
    pushed = abs(point.gradient) > 0.2 * abs(np.diag(top.information))
    flat = (np.diag(point.outer) < 1e-9) & (np.diag(top.information) < 1e-2)
    drifting = top.level & (abs(top.step) > 0.2) & is_definite(point.outer, 1e-10)
    at_end = pushed & (abs(point.gradient) < 0.1) | flat | drifting
    rest = np.ix_(~at_end, ~at_end)
    distinct = is_definite(point.outer[rest], 1e-10) or is_definite(top.information[rest], 0.01)
    if distinct and is_definite(top.information[rest]):
        errors[~at_end] = np.sqrt(np.diag(np.linalg.inv(top.information[rest])))
    if not top.reached and (movers := _moving_the_edge(likelihood, point.u)):
        return errors * np.nan, (
            "The fit did not converge: an end of the support has run up against an observation, "
            f"where the likelihood has no smooth peak. Give {', '.join(movers)} a fixed value."
        )
    if likelihood.is_spent and not top.level:
        return errors * np.nan, (
            f"The fit did not converge within {likelihood.effort.done} evaluations. "
            "Start again from its parameters, or fix one of them."
        )
    if at_end.any():
        return errors, (
            f"The fit ended on a boundary: the likelihood has no peak within the range of "
            f"{', '.join(names[at_end])}. Fix a parameter, or try another model."
        )
    if not distinct:
        return errors, (
            f"The fit did not converge: the data cannot tell {', '.join(names)} apart. "
            "Fix one of them."
        )
    if not top.reached:
        return errors * np.nan, (
            "The fit did not converge, and may have run towards a boundary. "
            "Try other starting values, or fix a parameter."
        )
    return errors, ""
