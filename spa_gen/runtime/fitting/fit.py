"""Fitting a model's parameters to observations: from the arguments to a likelihood, and its top."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from spa_gen.errors import MethodError, ParameterError
from spa_gen.progress import task
from spa_gen.runtime.backends.choice import call_of_size
from spa_gen.runtime.distributions.labels import matched, without_labels
from spa_gen.runtime.fitting.climb import climb
from spa_gen.runtime.fitting.covariates import (
    first_columns,
    labels_of,
    link_for,
    matrix_of,
    whitening,
)
from spa_gen.runtime.fitting.likelihood import Likelihood
from spa_gen.runtime.fitting.ranges import Range, range_of
from spa_gen.runtime.fitting.result import Fit, distribution_at
from spa_gen.runtime.fitting.sample import Sample
from spa_gen.runtime.fitting.start import starting_values
from spa_gen.runtime.fitting.verdict import judged
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.modules.parameters import Values, known_names
from spa_gen.runtime.numerics.arrays import Array, pick, real_array
from spa_gen.runtime.numerics.reporting import counting_warnings, warn

_MOST_STARTS = 5


@dataclass(frozen=True)
class Problem:
    """The checked arguments of a fit. Arrays are flat, and `shape` is that in which y came."""

    model: Definition
    sample: Sample
    shape: tuple[int, ...]
    start: dict[str, Any]
    fixed: dict[str, Any]
    matrices: dict[str, Array]
    labels: dict[str, Any]
    links: dict[str, Any]

    @property
    def free(self) -> list[str]:
        """Those with covariates come last."""
        plain = [name for name in self.model.defaults if name not in self.fixed | self.matrices]
        return [*plain, *self.matrices]

    @property
    def missing(self) -> list[str]:
        """The free ones with no start and no default."""
        given = self.model.defaults | self.start
        return [name for name in self.free if given[name] is None]


def fit(model: Definition, y: Any, start: Any = None, fixed: Any = None, **options: Any) -> Fit:
    found = solved(problem_of(model, y, start, fixed, **options))
    if not found.converged:
        warn(found.message)
    return found


def problem_of(
    model: Definition,
    y: Any,
    start: Any = None,
    fixed: Any = None,
    *,
    weights: Any = None,
    truncated: Any = None,
    censored: Any = None,
    covariates: Any = None,
    links: Any = None,
) -> Problem:
    if model.factors:
        raise MethodError(
            "fit takes observations as independent, and rows that share factors are not. "
            "For a count with a random mean of its own in each row, use MixedPoisson."
        )
    given = {"start": start, "fixed": fixed, "covariates": covariates, "links": links}
    start, fixed, covariates, links = (_by_name(model, *each) for each in given.items())
    columns = {"weights": weights, "truncated": truncated, "censored": censored}
    matched((), {"y": y} | fixed | columns | first_columns(covariates))
    y, fixed = real_array(y), {name: without_labels(value) for name, value in fixed.items()}
    if not y.size or Values.of(fixed).shape not in ((), (1,), y.shape):
        raise ParameterError(
            f"fit needs observations, and one of each fixed array's values for each: y has the "
            f"shape {y.shape}, and the fixed values {Values.of(fixed).shape}."
        )
    matrices = {name: matrix_of(name, each) for name, each in covariates.items()}
    labels = {name: labels_of(each) for name, each in covariates.items()}
    sample = Sample.of(y, **columns)
    problem = Problem(model, sample, y.shape, start, fixed, matrices, labels, links)
    _check_roles(problem)
    return problem


def _by_name(model: Definition, argument: str, given: Any) -> dict[str, Any]:
    if given is not None and (not hasattr(given, "items") or hasattr(given, "columns")):
        raise ParameterError(f"{argument} must be a dict, with parameters' names as its keys.")
    return known_names({} if given is None else given, model.defaults)


def _check_roles(problem: Problem) -> None:
    for name, value in problem.start.items():
        if name in problem.fixed or np.ndim(value):
            raise ParameterError(f"'{name}' takes either one number in start, or a fixed value.")
    for name, matrix in problem.matrices.items():
        if name in problem.fixed:
            raise ParameterError(f"'{name}' takes either covariates, or a fixed value.")
        if len(matrix) != problem.sample.y.size:
            raise ParameterError(
                f"The covariates of '{name}' have {len(matrix):,} rows, for "
                f"{problem.sample.y.size:,} observations."
            )
    for name in problem.links.keys() - problem.matrices.keys():
        raise ParameterError(f"'{name}' has a link, but no covariates.")
    if not problem.free:
        raise ParameterError("No parameter is left to fit. For the likelihood alone, use loglik.")


@np.errstate(all="ignore")
def solved(problem: Problem) -> Fit:
    """With no warning that it did not converge. Many unknowns, as in a mixture, get more starts."""
    found = _from_start(problem, 0)
    for seed in range(1, _MOST_STARTS if len(problem.missing) > 3 else 1):
        if not found.converged:
            found = max(found, _from_start(problem, seed), key=lambda each: each.loglik)
    return found


def _from_start(problem: Problem, seed: int) -> Fit:
    weights = problem.sample.weights
    maps = {
        name: whitening(name, matrix, weights, problem.labels[name])
        for name, matrix in problem.matrices.items()
    }
    with task("Fitting:", "evaluations") as effort:
        likelihood, first, maps = _prepared(problem, maps, seed)
        likelihood = replace(likelihood, effort=effort)
        with call_of_size(likelihood.sample.y.size * (2 * len(likelihood.ranges) + 1)):
            top = climb(likelihood, first)
    (cov, trouble), u = judged(top, likelihood), top.point.u
    values, rates = likelihood.parameters(predictors := likelihood.predictors(u))
    parameters = {name: float(values[name]) for name in problem.free if name not in maps}
    coefficients = {name: each @ u[likelihood.blocks[name]] for name, each in maps.items()}
    cov = _transformed(cov, block_diag(*(maps.get(name, rates[name]) for name in problem.free)))
    errors = {name: np.sqrt(np.diag(cov))[block] for name, block in likelihood.blocks.items()}
    loglik = float(likelihood.logs(predictors) @ likelihood.sample.weights)
    data = {
        "sample": problem.sample._asdict(),
        "fixed": problem.fixed,
        "matrices": problem.matrices,
    }
    setting = deepcopy(data) | {  # The caller may yet change its arrays.
        "model": problem.model,
        "shape": problem.shape,
        "labels": problem.labels,
        "links": {name: tuple(likelihood.ranges[name]) for name in maps},
    }
    return Fit(
        parameters,
        {name: float(errors[name][0]) for name in parameters},
        loglik,
        2 * u.size - 2 * loglik,
        not trouble,
        trouble or "The fit converged.",
        distribution_at(setting, parameters, coefficients),
        cov,
        coefficients,
        {name: errors[name] for name in coefficients},
        setting,
    )


def _transformed(cov: Array, jacobian: Array) -> Array:
    """What depends on a coordinate with no variance has none, and the rest keep theirs."""
    is_lost = (jacobian != 0) @ np.isnan(np.diag(cov))
    whole = jacobian @ np.nan_to_num(cov) @ jacobian.T
    return np.where(is_lost | is_lost[:, None], np.nan, (whole + whole.T) / 2)


def _prepared(
    problem: Problem, maps: dict[str, Array], seed: int = 0
) -> tuple[Likelihood, Array, dict[str, Array]]:
    """The likelihood, its first coordinates, and the maps from coordinates to coefficients."""
    model, sample, maps = problem.model, problem.sample, dict(maps)
    bound = bind(model, _starting_values(problem, seed))
    if bound.is_pair:
        raise MethodError("fit is for a single variable. Fit each part of a pair by itself.")
    values, ranges, bases, first = bound.values.flat, {}, {}, []
    for name in problem.free:
        span = range_of(name, values, problem.free, model.rules_at)
        span = ranges[name] = _with_natural_scale(name, span, model, values)
        if name not in maps:
            first.append([span.coordinate(values[name])])
            continue
        link = link_for(name, span, problem.links.get(name))
        scale = span.scale if link.is_linear else 1.0
        ranges[name], maps[name] = link._replace(scale=scale), maps[name] * scale
        bases[name] = maps[name].T @ problem.matrices[name].T
        # The coefficients that come closest to giving every row the starting value.
        means = bases[name] @ sample.weights / sample.weights.sum()
        first.append(link.coordinate(values[name]) * means / scale**2)
    likelihood, u = Likelihood(model, values, ranges, sample, bases), np.concatenate(first)
    _require_possible(likelihood, u)
    if not sample.weights.all():
        likelihood = likelihood.take(np.flatnonzero(sample.weights))
    if likelihood.rows_are_alike:
        likelihood = replace(likelihood, sample=likelihood.sample.merged())
    return likelihood, u, maps


def _require_possible(likelihood: Likelihood, u: Array) -> None:
    sample, predictors = likelihood.sample, likelihood.predictors(u)
    is_used, values = sample.weights > 0, likelihood.parameters(predictors)[0]
    distribution = bind(likelihood.model, {**likelihood.values, **values}).distribution()
    with counting_warnings():
        is_impossible = ~np.isfinite(likelihood.logs(predictors))
        if np.any(is_on := (sample.y == sample.truncated) & is_used):
            is_on &= distribution.pmf(np.where(is_on, sample.y, np.nan)) > 0
    sample.refuse(is_on, "an atom on its own threshold would not be recorded", "y", "truncated")
    rule = "an observation must be a number that the model can give at the starting values"
    sample.refuse(is_impossible & is_used, rule)


def _starting_values(problem: Problem, seed: int) -> dict[str, Any]:
    """For every parameter."""
    given, missing = problem.model.defaults | problem.start | problem.fixed, problem.missing
    known = {name: value for name, value in given.items() if name not in missing}
    if not missing:
        return known
    used = pick(problem.sample, problem.sample.weights > 0)
    return known | starting_values(problem.model, Values.of(known).flat, missing, used, seed)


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
