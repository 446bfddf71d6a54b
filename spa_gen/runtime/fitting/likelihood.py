"""The exact log-likelihood of a sample, and its gradient."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.distributions.reporting import counting_warnings
from spa_gen.runtime.fitting.ranges import Range
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.numerics.arrays import Array, pick

_STEP = 1e-4
"""Central differences are then good to 1e-8, from the step and from the likelihood's own error."""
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

    def take(self, rows: Any) -> Likelihood:
        values = {name: pick(value, rows) for name, value in self.values.items()}
        return replace(self, values=values, y=self.y[rows], counts=self.counts[rows])

    @property
    def rows_are_alike(self) -> bool:
        return not any(value.ndim for value in self.values.values())

    def thinned(self, size: int) -> Likelihood:
        """One observation for each run of neighbours in y. Runs shorten towards both ends."""
        order = np.argsort(self.y, kind="stable")
        shares = (
            np.sin(np.linspace(0, np.pi / 2, size + 1)) ** 2
            if self.rows_are_alike
            else np.linspace(0, 1, size + 1)
        )
        heavy = np.flatnonzero(self.counts[order] > self.counts.sum() / size)
        cuts = np.unique(np.r_[np.rint(shares * order.size).astype(int), heavy, heavy + 1])
        middles = order[(cuts[:-1] + cuts[1:] - 1) // 2]
        return replace(self.take(middles), counts=np.add.reduceat(self.counts[order], cuts[:-1]))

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
                if self.y.size <= _MOST_STACKED:
                    free = {name: [[line[name]] for line in lines] for name in self.ranges}
                    return self._distribution(free).loglik(self.y)
                return np.array([self._distribution(line).loglik(self.y) for line in lines])
        except ParameterError:
            if len(points) == 1:
                return np.full((1, self.y.size), -np.inf)
            return np.concatenate([self._logs(u[None]) for u in points])

    def _distribution(self, free: Mapping[str, Any]) -> Any:
        return bind(self.model, {**self.values, **free}).distribution()

    def scores(self, u: Array) -> tuple[Array, Array]:
        """Each observation's log-likelihood, and its gradient down the first axis."""
        steps = _STEP * np.eye(u.size)
        lines = self._logs(np.array([u, *(u + steps), *(u - steps)]))
        logs = lines[0]
        ahead, behind = lines[1 : u.size + 1] - logs, logs - lines[u.size + 1 :]
        ahead = np.where(np.isfinite(ahead), ahead, behind)
        return logs, (ahead + np.where(np.isfinite(behind), behind, ahead)) / (2 * _STEP)
