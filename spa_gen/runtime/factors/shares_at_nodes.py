"""The rows' shares at each node of a factor, and their average: node by node, or from anchors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from spa_gen.runtime.factors.inverter import Averaged, part_of
from spa_gen.runtime.factors.rule import Nodes
from spa_gen.runtime.inversion.series.shares import allowed_errors
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, filled
from spa_gen.runtime.numerics.stencils import FEWEST, Stencils
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.moments import cumulant

_NEGLIGIBLE = 1e-3
"""Of the tolerance, for each node."""
_MOST_ANCHORS, _LAST_CHANGES = 24, 3
"""The error includes what so many of the last anchors changed."""


class SharesAtNodes:
    """The book at each node of the factor, where its worst outcomes have the chance `levels`."""

    def __init__(
        self,
        total: Averaged,
        nodes: Nodes,
        levels: Array,
        rtol: float,
        worst: float,
        shares_of: Callable[[Part, float, Exact], Answer],
    ) -> None:
        self.total, self.nodes, self.levels, self.rtol = total, nodes, levels, rtol
        self.shares_of = shares_of
        self.weights = np.exp(nodes.log_weights).ravel()
        self.allowed = rtol * worst / self.weights
        """At each node, the probability that is worth the whole's error."""
        self.matters = levels > _NEGLIGIBLE * self.allowed
        self.is_all = 1 - levels < _NEGLIGIBLE * self.allowed
        self.anchors: dict[int, Answer] = {}

    def _book(self, node: int) -> Any:
        return part_of(self.total.sharing.given(self.nodes.values.flat[node]))

    def shares(self, node: int, rtol: float | None = None) -> Answer:
        """The rows' means over the worst outcomes, times their chance."""
        if node in self.anchors:
            return self.anchors[node]
        level = self.levels[node]
        rtol = rtol or float(np.clip(self.allowed[node] / (100 * level), self.rtol / 2, 1e-3))
        p = 0.0 if self.is_all[node] else 1 - level
        found = self.shares_of(self._book(node), p, Exact(rtol))
        return Answer(found.value * level, found.error * level)

    def averaged(self, at: Callable[[int], Answer]) -> Answer:
        value, error = np.zeros((2, self.total.marginals.rows))
        for panel in np.arange(self.levels.size).reshape(self.nodes.values.shape).T:
            last_terms = np.zeros((len(self.nodes.last_terms), value.size))
            for line in np.flatnonzero(self.matters[panel]):
                found, weight = at(panel[line]), self.weights[panel[line]]
                value, error = value + weight * found.value, error + weight * found.error
                last_terms += self.nodes.last_terms[:, line, None] * (weight * found.value)
            error += np.nan_to_num(abs(last_terms).sum(axis=0))
        return Answer(value, error)

    def _plain(self, node: int) -> tuple[Answer, Array]:
        """The rows' means times the level, and a model of their portions of the surplus."""
        rows, level = self._book(node).marginals, self.levels[node]
        means, variances = (filled(each, np.empty(rows.rows)) for each in rows.cumulants(2))
        errors = 64 * EPS * abs(means)
        if not rows.structure.is_analytic:
            means, errors, _ = cumulant(rows, 1)
        model = variances / variances.sum() * np.exp(-ndtri(level) / 2)
        return Answer(filled(level * means, variances), level * errors), model

    def from_anchors(self, sums: Array) -> Answer | None:
        """The `sums` of the shares are known. None if a few anchors do not give the shares.

        A share is the row's mean times the level, plus a portion of the surplus over those. The
        level and the surplus are steep in the factor, but the portions change slowly. Anchors may
        agree by chance, so they must also give the right average of a model of the portions.
        """
        places = self.nodes.places.ravel()
        surplus, modelled = np.zeros(places.size), np.zeros(self.total.marginals.rows)
        between = np.flatnonzero(self.matters & ~self.is_all)

        def plain(node: int) -> Answer:
            found, model = self._plain(node)
            if not self.is_all[node]:
                surplus[node] = max(sums[node] - found.value.sum(), 0)
                modelled[:] += self.weights[node] * surplus[node] * model
            return found

        base, results = self.averaged(plain), list[Array]()
        portions, errors, models = [], [], []
        merits = np.log(surplus[between])
        for count in range(1, min(_MOST_ANCHORS, between.size // 2) + 1):
            node = between[merits.argmax()]  # Leja's points, for the surplus as a weight.
            merits += np.log(abs(places[between] - places[node]))
            found = self.anchors[node] = self.shares(node, self.rtol / 2)
            usual, model = self._plain(node)
            own = found.value - usual.value
            portions.append(own / own.sum())
            errors.append(found.error / own.sum())
            models.append(model)
            weights = surplus * Stencils.of(places[[*self.anchors]], places, count).weights
            rule = weights @ self.weights
            results = [*results[-_LAST_CHANGES:], rule @ portions]
            error = abs(np.diff(results, axis=0)).sum(axis=0) + abs(rule) @ errors
            error += abs(rule @ models - modelled)
            allowed = allowed_errors(base.value + results[-1], self.rtol)
            if count >= FEWEST and np.all(error <= allowed / 2):
                break
        else:
            return None
        table = np.array(portions)
        rest = self.averaged(lambda node: Answer(weights[:, node] @ table, 0.0))
        return Answer(base.value + rest.value, base.error + rest.error + error)
