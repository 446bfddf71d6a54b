"""Climbing to a likelihood's top, and judging what was found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from spa_gen.runtime.fitting.likelihood import Likelihood
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached

_PILOT_ROWS, _PILOT_ROWS_EACH = 300, 100
"""The second is for each coordinate of a regression."""
_FAITHFUL = 1e-9
"""A pilot whose log-likelihood is this close to the sample's, for each observation, has its top."""
_STRIDE = 2.0
"""How far one round may go. Wild parameters cost time, and teach the search nothing."""
_MOST_ROUNDS = 15


@dataclass(frozen=True)
class Point:
    """Coordinates, with the log-likelihood and each observation's slopes there."""

    likelihood: Likelihood
    u: Array
    height: float
    gradient: Array
    slopes: Array

    @classmethod
    def at(cls, likelihood: Likelihood, u: Array) -> Point:
        lines = likelihood.scores([likelihood.predictors(u)])[0]
        height, gradient = lines[0] @ likelihood.sample.weights, likelihood.gradient(lines[1:])
        is_usable = np.isfinite(height + gradient.sum())
        return cls(likelihood, u, height if is_usable else -np.inf, gradient, lines[1:])

    @cached
    def outer(self) -> Array:
        """The sum of the scores' outer products."""
        return self.likelihood.matrix(self.slopes * self.slopes[:, None])

    @cached
    def information(self) -> Array:
        """From the scores' change as each predictor moves by a small part of a standard error."""
        return self._one_sided(self._steps(0.01, 2e-4))

    def central_information(self, multiple: float) -> Array:
        """With twice the digits, for twice the work. The steps are this multiple of the best."""
        steps = multiple * self._steps(0.3, 1e-4)
        return (self._one_sided(steps) + self._one_sided(-steps)) / 2

    def _steps(self, of_error: float, of_scale: float) -> Array:
        spreads = np.sqrt(self.slopes**2 @ self.likelihood.sample.weights)
        scales = [span.scale if span.is_linear else 1 for span in self.likelihood.ranges.values()]
        return np.fmin(of_error / spreads, of_scale * np.array(scales))

    def _one_sided(self, steps: Array) -> Array:
        likelihood, predictors = self.likelihood, self.likelihood.predictors(self.u)
        nearby = likelihood.scores([list(map(np.add, predictors, each)) for each in np.diag(steps)])
        return likelihood.matrix((self.slopes - nearby[:, 1:]) / steps[:, None, None])


class Top(NamedTuple):
    """The last point, minus the Hessian there, and the Newton step that remains."""

    point: Point
    information: Array
    step: Array

    @property
    def level(self) -> bool:
        """Whether the step is a thousandth of a standard error or less."""
        return bool(abs(self.step @ self.point.gradient) < 1e-6)

    @property
    def reached(self) -> bool:
        return self.level and bool(abs(self.step).max() < 1e-3) and is_definite(self.information)


def is_definite(matrix: Array, margin: float = 0.0) -> bool:
    sizes = np.sqrt(np.diag(matrix))
    scaled = matrix / np.outer(sizes, sizes)
    return bool(np.isfinite(scaled).all() and np.all(np.linalg.eigvalsh(scaled) > margin))


def climb(likelihood: Likelihood, start: Array) -> Top:
    """SciPy's search, on a part of a large sample, and then Newton's method on all of it."""
    rows = max(_PILOT_ROWS, _PILOT_ROWS_EACH * likelihood.size * bool(likelihood.bases))
    if likelihood.sample.y.size > 8 * rows:
        pilot = likelihood.thinned(rows)
        rough = _polished(pilot, _searched(pilot, start, 1e-3))
        if rough.reached:
            start = rough.point.u
            if likelihood.is_smooth:
                # The pilot is then a quadrature rule. Even where it is off, its Hessian will serve.
                miss = abs(likelihood.height(likelihood.predictors(start)) - rough.point.height)
                if miss <= _FAITHFUL * likelihood.sample.weights.sum():
                    return rough
                if (top := _polished(likelihood, start, rough.information)).reached:
                    return top
            if (top := _polished(likelihood, start)).reached:
                return top
    return _polished(likelihood, _searched(likelihood, start, 1e-6))


def _searched(likelihood: Likelihood, u: Array, tolerance: float) -> Array:
    size, best = likelihood.sample.weights.sum(), Point.at(likelihood, u)

    def cost(at: Array) -> tuple[float, Array]:
        nonlocal best
        if likelihood.is_spent:  # No slope ends the search.
            return -best.height / size, 0 * best.gradient
        point = best if np.array_equal(at, best.u) else Point.at(likelihood, at.copy())
        if point.height == -np.inf:  # A wall that rises from the best point turns the search back.
            return (
                abs(best.gradient) @ abs(at - best.u) - best.height
            ) / size, best.gradient / size
        best = max(best, point, key=lambda each: each.height)
        return -point.height / size, -point.gradient / size

    for _ in range(_MOST_ROUNDS if best.height > -np.inf else 0):
        before = best
        bounds = np.transpose([before.u - _STRIDE, before.u + _STRIDE])
        options = {"gtol": tolerance, "ftol": 1e-13, "maxfun": 150}
        minimize(cost, before.u, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        flat = abs(best.gradient).max() <= tolerance * size
        if flat or likelihood.is_spent or best.height - before.height < 1e-5:
            break
    return best.u


def _polished(likelihood: Likelihood, u: Array, known: Array = None) -> Top:
    """Newton's method. `known` is the information at the top, if it need not be measured."""
    point = Point.at(likelihood, u)
    information = point.information if known is None else known
    # A small sample has wide standard errors, and needs a finer share of one for the same digits.
    close_enough = min(1e-9, 1e-14 * likelihood.sample.weights.sum())
    for _ in range(2 if likelihood.is_spent else 12):
        step = _newton_step(information, point)
        if not is_definite(information) or not step @ point.gradient > close_enough:
            break
        trials = (
            Point.at(likelihood, point.u + share * step / max(1, abs(step).max()))
            for share in (1, 0.3, 0.05)
        )
        lowest = point.height - 1e-9 * likelihood.sample.weights.sum()
        if (better := next((trial for trial in trials if trial.height >= lowest), None)) is None:
            break
        change, moved = point.gradient - better.gradient, better.u - point.u
        point, pushed = better, information @ moved
        if change @ moved > 0:  # The BFGS update.
            information = information + np.outer(change, change) / (change @ moved)
            information -= np.outer(pushed, pushed) / (pushed @ moved)
    information = point.information if known is None else known
    return Top(point, information, _newton_step(information, point))


def _newton_step(information: Array, point: Point) -> Array:
    try:
        return np.linalg.solve(information, point.gradient)
    except np.linalg.LinAlgError:
        return np.full(point.u.size, np.nan)
