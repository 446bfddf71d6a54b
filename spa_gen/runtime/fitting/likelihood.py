"""The exact log-likelihood of a sample, and its gradient."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from spa_gen.errors import ParameterError
from spa_gen.progress import Task
from spa_gen.runtime.fitting.ranges import Range
from spa_gen.runtime.fitting.scores import Twins, exact_scores
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.lifted.dual import Dual, NotDifferentiable
from spa_gen.runtime.numerics.reporting import counting_warnings

_STEP = 1e-4
"""Central differences are then good to 1e-8, from the step and from the likelihood's own error."""
_MOST_EVALUATIONS = 30
"""For each free parameter, and twice more. A fit that converges usually takes under a third."""

_NODES_IN_A_RUN = 7
_MOST_STACKED = 4000
"""A sample up to this size is evaluated at all the points of a gradient in one call."""


@dataclass(frozen=True)
class Likelihood:
    """A function of the free parameters' coordinates. Each y was seen `counts` times.

    `values` holds every parameter in the model's order, as a scalar or with one value for each y.
    """

    model: Definition
    values: Mapping[str, Array]
    ranges: Mapping[str, Range]
    y: Array
    counts: Array
    effort: Task = field(default_factory=lambda: Task("Fitting"))
    """Counts its evaluations. It is shared with the parts of the sample that are taken from it."""

    def take(self, rows: Any) -> Likelihood:
        values = {name: pick(value, rows) for name, value in self.values.items()}
        return replace(self, values=values, y=self.y[rows], counts=self.counts[rows])

    @property
    def is_spent(self) -> bool:
        """Whether the search has had all the evaluations that it may."""
        return self.effort.done >= _MOST_EVALUATIONS * (2 + len(self.ranges))

    @property
    def rows_are_alike(self) -> bool:
        return not any(value.ndim for value in self.values.values())

    def thinned(self, size: int) -> Likelihood:
        """About `size` of the observations, weighted to stand for runs of their neighbours in y.

        With one set of parameters the log-likelihood is a smooth function of y, and the weights
        make a quadrature rule for it.
        """
        order = np.argsort(self.y, kind="stable")
        y, counts = self.y[order], self.counts[order]
        nodes = _NODES_IN_A_RUN if self.rows_are_alike else 1
        longest = y.size * nodes / size
        # Towards either end the function bends more sharply, so the runs shorten.
        from_end = 1.5 ** np.arange(np.log(2 * longest) / np.log(1.5)) if nodes > 1 else np.zeros(1)
        middle = np.arange(from_end[-1], y.size - from_end[-1], longest)
        heavy = np.flatnonzero(counts > counts.sum() / size)
        cuts = np.unique(
            np.r_[0, from_end, middle, y.size - from_end, y.size, heavy, heavy + 1].astype(int)
        )
        chosen, weights = [], []
        for start, end in pairwise(cuts):
            places, own = _rule_for(y[start:end], counts[start:end], nodes)
            chosen.append(start + places)
            weights.append(own)
        return replace(self.take(order[np.concatenate(chosen)]), counts=np.concatenate(weights))

    def parameters(self, u: Array) -> tuple[dict[str, float], Array]:
        """The free parameters, and the derivative of each in its coordinate."""
        values, rates = np.transpose(
            [r.value(at) for r, at in zip(self.ranges.values(), u, strict=True)]
        )
        return dict(zip(self.ranges, values.tolist(), strict=True)), rates

    def _logs(self, points: Array) -> Array:
        """Each observation's log-likelihood, with a line for each line of coordinates."""
        lines = [self.parameters(u)[0] for u in points]
        try:
            with counting_warnings():
                if self.y.size <= _MOST_STACKED and len(lines) > 1:
                    free = {name: [[line[name]] for line in lines] for name in self.ranges}
                    return self._distribution(free).loglik(self.y)
                return np.array([self._distribution(line).loglik(self.y) for line in lines])
        except ParameterError:
            if len(points) == 1:
                return np.full((1, self.y.size), -np.inf)
            return np.concatenate([self._logs(u[None]) for u in points])

    def _distribution(self, free: Mapping[str, Any]) -> Any:
        return bind(self.model, {**self.values, **free}).distribution()

    def height(self, u: Array) -> float:
        return float(self._logs(u[None])[0] @ self.counts)

    def scores(self, points: Array) -> list[tuple[Array, Array]]:
        """At each point: every observation's log-likelihood, and a line for each slope of it."""
        self.effort.done += len(points)
        results = [self._exact_scores(u) for u in points]
        if (rows := np.flatnonzero(np.isnan(results).any(axis=(0, 1)))).size:
            for lines, others in zip(results, self.take(rows)._by_differences(points), strict=True):
                lines[:, rows] = np.where(
                    np.isnan(lines[:, rows]).any(axis=0), others, lines[:, rows]
                )
        return [(lines[0], lines[1:]) for lines in results]

    def _exact_scores(self, u: Array) -> Array:
        """The logs and then their slopes, down the first axis. NaN where they cannot be had."""
        (free, rates), found = self.parameters(u), np.full((1 + u.size, self.y.size), np.nan)
        try:
            with counting_warnings():
                bound = bind(self.model, {**self.values, **free})
        except ParameterError:
            return np.full(found.shape, -np.inf)
        duals = {
            name: Dual([np.float64(value), *(rate if name == other else 0.0 for other in free)])
            for (name, value), rate in zip(free.items(), rates, strict=True)
        }
        with suppress(NotDifferentiable):
            if not (bound.part.structure.is_tabulated or self.model.means):
                dual = self.model.parts(*(bound.values.flat | duals).values())
                found = exact_scores(Twins.of(bound.part, dual, u.size), self.y)
        return found

    def _by_differences(self, points: Array) -> list[Array]:
        count, free = points.shape
        moves = _STEP * np.r_[np.zeros((1, free)), np.eye(free), -np.eye(free)]
        found = self._logs((points[:, None] + moves).reshape(-1, free))
        results = []
        for lines in np.split(found, count):
            ahead, behind = lines[1 : free + 1] - lines[0], lines[0] - lines[free + 1 :]
            ahead = np.where(np.isfinite(ahead), ahead, behind)
            slopes = (ahead + np.where(np.isfinite(behind), behind, ahead)) / (2 * _STEP)
            results.append(np.r_[lines[:1], slopes])
        return results


def _rule_for(y: Array, counts: Array, nodes: int) -> tuple[Array, Array]:
    """Places among the ascending y, and weights that sum polynomials as the counts do."""
    if y.size <= nodes:
        return np.arange(y.size), counts
    if nodes == 1:
        return np.array([y.size // 2]), counts.sum(keepdims=True)
    t = (y - y[0]) / (y[-1] - y[0]) * 2 - 1
    places = np.unique(np.searchsorted(t, chebyshev.chebpts1(nodes)))
    basis = chebyshev.chebvander(t, places.size - 1)
    weights = np.linalg.solve(basis[places].T, counts @ basis)
    # Bunched values give a rule that would magnify errors, and so they all stay.
    return (
        (places, weights)
        if places.size == nodes and weights.min() > 0
        else (np.arange(y.size), counts)
    )
