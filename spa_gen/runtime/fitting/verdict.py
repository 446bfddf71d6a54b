"""What a search found: the covariance of its coordinates, and anything that is wrong with it."""

from contextlib import suppress

import numpy as np
from scipy.linalg import eigvalsh

from spa_gen.errors import ParameterError
from spa_gen.runtime.fitting.climb import Point, Top, is_definite
from spa_gen.runtime.fitting.likelihood import Likelihood, Predictors
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.numerics.arrays import Array

_WELL_APART = 0.03
"""The least eigenvalue of the scaled information. A covariance has its errors over that."""
_MOST_CHANGE = 0.03


def judged(top: Top, likelihood: Likelihood) -> tuple[Array, str]:
    """A covariance that does not exist is NaN."""
    sizes = [block.stop - block.start for block in likelihood.blocks.values()]
    names, point = np.repeat(list(likelihood.ranges), sizes), top.point
    cov = np.full((names.size, names.size), np.nan)
    # Towards an end of its range the likelihood levels off, and Newton's step never shortens.
    pushed = abs(point.gradient) > 0.2 * abs(np.diag(top.information))
    flat = (np.diag(point.outer) < 1e-9) & (np.diag(top.information) < 1e-2)
    drifting = top.level & (abs(top.step) > 0.2) & is_definite(point.outer, 1e-10)
    at_end = pushed & (abs(point.gradient) < 0.1) | flat | drifting
    rest = np.ix_(~at_end, ~at_end)
    distinct = is_definite(point.outer[rest], 1e-10) or is_definite(top.information[rest], 0.01)
    if distinct and is_definite(top.information[rest]):
        cov[rest] = np.linalg.inv(top.information[rest])
    if not top.reached and (movers := _moving_the_edge(likelihood, point.u)):
        return cov * np.nan, (
            "The fit did not converge: an end of the support has run up against an observation, "
            f"where the likelihood has no smooth peak. Give {', '.join(movers)} a fixed value."
        )
    if likelihood.is_spent and not top.level:
        return cov * np.nan, (
            f"The fit did not converge within {likelihood.effort.done} evaluations. "
            "Start again from its parameters, or fix one of them."
        )
    if at_end.any():
        return cov, (
            f"The fit ended on a boundary: the likelihood has no peak within the range of "
            f"{', '.join(dict.fromkeys(names[at_end]))}. Fix a parameter, or try another model."
        )
    if distinct and top.reached and not is_definite(top.information, _WELL_APART):
        cov = _finer_covariance(point)
        distinct = not np.isnan(cov).any()
    if not distinct:
        return cov, (
            f"The fit did not converge: the data cannot tell {', '.join(likelihood.ranges)} apart. "
            "Fix one of them."
        )
    if not top.reached:
        return cov * np.nan, (
            "The fit did not converge, and may have run towards a boundary. "
            "Try other starting values, or fix a parameter."
        )
    return cov, ""


def _finer_covariance(point: Point) -> Array:
    """NaN unless it stays the same with longer differences, and one step nearer the top.

    Just beside a curved ridge, the likelihood bends far more than along its crest. And a long
    ridge may lead to where floats give out, whose errors then make a false peak.
    """
    likelihood, first = point.likelihood, point.central_information(1)
    if is_definite(first) and likelihood.error_of_tails(likelihood.predictors(point.u)) < 1e-9:
        nearer = Point.at(likelihood, point.u + np.linalg.solve(first, point.gradient))
        second = nearer.central_information(2.5)
        if np.isfinite(second).all() and np.all(abs(eigvalsh(second, first) - 1) < _MOST_CHANGE):
            return np.linalg.inv(first)
    return first * np.nan


def _moving_the_edge(likelihood: Likelihood, u: Array) -> list[str]:
    """The parameters that move an end of the density which is next to an observation."""

    def gaps(at: Predictors) -> Array:
        part = bind(likelihood.model, {**likelihood.values, **likelihood.parameters(at)[0]}).part
        ends = (abs(likelihood.sample.y - end) for end in part.facts.density[:2])
        return np.array([np.min(np.where(each > 0, each, np.inf) / part.bulk[1]) for each in ends])

    predictors = likelihood.predictors(u)
    movers, own = [], gaps(predictors)
    for name, step in zip(likelihood.ranges, 1e-9 * np.eye(len(predictors)), strict=True):
        with suppress(ParameterError):
            change = np.log(gaps(list(map(np.add, predictors, step))) / own)
            movers += [name] * bool(np.any((own < 1e-3) & (abs(change) > 1e-7)))
    return movers
