"""The exact log-likelihood of a sample, and its gradient."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.arrays import Array, pick, row_chunks
from spa_gen.runtime.blocks import map_blocks
from spa_gen.runtime.exact.laws import law_of
from spa_gen.runtime.exact.quick import QuickLaw
from spa_gen.runtime.fitting.ranges import Range
from spa_gen.runtime.reporting import counting_warnings

_STEP = 1e-4


@dataclass(frozen=True)
class Likelihood:
    """A function of the free parameters' coordinates. Each y was seen `counts` times.

    `values` holds every parameter in the model's order, as a scalar or with one value for each y.
    """

    bind: Callable[[Mapping[str, Array]], Any]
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

    def _bound(self, u: Array) -> Any:
        return self.bind({**self.values, **self.parameters(u)[0]})

    def _each(self, u: Array) -> Array:
        try:
            with counting_warnings():
                return self._bound(u).distribution().loglik(self.y)
        except ParameterError:
            return np.full(self.y.size, -np.inf)

    def scores(self, u: Array) -> tuple[Array, Array]:
        """Each observation's log-likelihood, and its gradient down the first axis."""
        logs, slopes = np.full(self.y.size, np.nan), np.full((u.size, self.y.size), np.nan)
        try:
            law = law_of(self._bound(u).part)
        except ParameterError:
            return logs, slopes
        if isinstance(law, QuickLaw) and law.part.kernels.sensitivities is not None:
            columns = [list(self.values).index(name) for name in self.ranges]
            rates = self.parameters(u)[1]

            def work(rows: slice) -> None:
                logs[rows], every = QuickLaw(law.part.take(rows)).scores(
                    self.y[rows], len(self.values)
                )
                slopes[:, rows] = every[columns] * rates[:, None]

            map_blocks(work, row_chunks(self.y.size, 1, 1 << 13))
        if (rows := np.flatnonzero(~np.isfinite(logs + slopes.sum(axis=0)))).size:
            logs[rows], slopes[:, rows] = self.take(rows)._by_differences(u)
        return logs, slopes

    def _by_differences(self, u: Array) -> tuple[Array, Array]:
        """For models or rows that the symbolic derivatives do not reach."""
        logs, slopes = self._each(u), np.full((u.size, self.y.size), np.nan)
        for row, step in zip(slopes, _STEP * np.eye(u.size), strict=True):
            if np.isfinite(logs).all():
                ahead, behind = self._each(u + step) - logs, logs - self._each(u - step)
                ahead = np.where(np.isfinite(ahead), ahead, behind)
                row[:] = (ahead + np.where(np.isfinite(behind), behind, ahead)) / (2 * _STEP)
        return logs, slopes
