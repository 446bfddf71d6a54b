"""The exact log-likelihood of a sample, and each observation's scores.

Each free parameter is a function of its predictor, which may take any real value. That is one of
the search's coordinates, or with covariates their combination in each row.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.progress import Task
from spa_gen.runtime.fitting.one_claim import by_formula, has_density_formula
from spa_gen.runtime.fitting.ranges import Range
from spa_gen.runtime.fitting.sample import Sample, just_below
from spa_gen.runtime.fitting.thinning import thinned
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.numerics.arrays import Array, concatenated, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.reporting import counting_warnings
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.sensitivities.contour import log_slopes

_STEP = 1e-4
"""Central differences are then good to 1e-8, from the step and from the likelihood's own error."""
_TOLERANCE, _MOST_DOUBT = 1e-8, 1e-5
"""For exact scores: what is asked, and the error past which differences take over."""
_MOST_EVALUATIONS = 30
"""For each coordinate, and twice more. A fit that converges usually takes under a third."""
_MOST_STACKED = 4000
"""A sample up to this size is evaluated at all the points of a gradient in one call."""
_MOST_KINDS = 16
"""Thresholds, each of which gets a quadrature rule of its own."""

Predictors = list[Array]
"""One for each free parameter: a scalar, or an array over the observations."""


class Term(NamedTuple):
    """Logs of a `call` at the points x. Each of the `rows` adds the one at its `index`."""

    call: str
    x: Array
    rows: Array
    index: Any
    signs: Array


@dataclass(frozen=True)
class Likelihood:
    """`values` holds every parameter in the model's order, as a scalar or with one for each y."""

    model: Definition
    values: Mapping[str, Array]
    ranges: Mapping[str, Range]
    sample: Sample
    bases: Mapping[str, Array] = field(default_factory=dict)
    """For a parameter with covariates: a line over the observations for each coordinate."""
    effort: Task = field(default_factory=lambda: Task("Fitting"))
    """Counts its evaluations. It is shared with the parts of the sample that are taken from it."""

    def take(self, rows: Any) -> Likelihood:
        values, bases = (
            {k: pick(v, rows) for k, v in own.items()} for own in (self.values, self.bases)
        )
        return replace(self, values=values, bases=bases, sample=pick(self.sample, rows))

    @cached
    def blocks(self) -> dict[str, slice]:
        """Where each parameter's coordinates are."""
        sizes = [len(self.bases.get(name, [1])) for name in self.ranges]
        ends = zip(self.ranges, sizes, np.cumsum(sizes).tolist(), strict=True)
        return {name: slice(end - size, end) for name, size, end in ends}

    @property
    def size(self) -> int:
        """How many coordinates it has."""
        return max(block.stop for block in self.blocks.values())

    @property
    def is_spent(self) -> bool:
        """Whether the search has had all the evaluations that it may."""
        return self.effort.done >= _MOST_EVALUATIONS * (2 + self.size)

    @property
    def rows_are_alike(self) -> bool:
        return not (self.bases or any(value.ndim for value in self.values.values()))

    @property
    def is_smooth(self) -> bool:
        """Whether it is a sum of a few functions of y."""
        return self.rows_are_alike and self.sample.starts_kind.sum() <= _MOST_KINDS

    def thinned(self, size: int, is_rough: bool = False) -> Likelihood:
        """About so many observations that stand for all. Unless rough, it needs a merged sample."""
        (y, weights, *_), is_smooth = self.sample, self.is_smooth and not is_rough
        starts: Array = np.flatnonzero(self.sample.starts_kind)[1:] if is_smooth else []
        found = []
        for rows in np.split(np.arange(y.size), starts):
            share = size * (rows.size / y.size) ** 0.5
            chosen, own = thinned(y[rows], weights[rows], share, is_smooth)
            found.append((rows[chosen], own))
        rows, weights = concatenated(found)
        pilot = self.take(rows)
        return replace(pilot, sample=pilot.sample._replace(weights=weights))

    # Between coordinates and predictors.

    def predictors(self, u: Array) -> Predictors:
        return [
            u[block] @ self.bases[name] if name in self.bases else u[block.start]
            for name, block in self.blocks.items()
        ]

    def parameters(self, predictors: Predictors) -> tuple[dict[str, Array], dict[str, Array]]:
        """The free parameters, and the derivative of each in its predictor."""
        pairs = (r.value(at) for r, at in zip(self.ranges.values(), predictors, strict=True))
        values, rates = (
            dict(zip(self.ranges, each, strict=True)) for each in zip(*pairs, strict=True)
        )
        return values, rates

    def gradient(self, slopes: Array) -> Array:
        """In the coordinates, from each observation's slopes in the predictors."""
        lines = zip(self.ranges, slopes * self.sample.weights, strict=True)
        return np.concatenate([self._basis(name) @ line for name, line in lines])

    def matrix(self, entries: Array) -> Array:
        """In the coordinates, from each observation's matrix in the predictors."""
        names, whole = list(self.ranges), np.empty((self.size, self.size))
        for i, first in enumerate(names):
            for j, second in enumerate(names[: i + 1]):
                weights = (entries[i, j] + entries[j, i]) / 2 * self.sample.weights
                block = self._basis(first) @ (self._basis(second) * weights).T
                whole[self.blocks[first], self.blocks[second]] = block
                whole[self.blocks[second], self.blocks[first]] = block.T
        return whole

    def _basis(self, name: str) -> Array:
        return self.bases[name] if name in self.bases else np.ones((1, self.sample.y.size))

    # Its values.

    @cached
    def _terms(self) -> list[Term]:
        y, _, truncated, censored = self.sample
        exact, capped, cut = map(np.flatnonzero, (~censored, censored, truncated > -np.inf))
        size = (
            np.nansum(np.abs(self._first_row.facts.atoms[2:])) if capped.size and self.ranges else 0
        )
        lower = np.maximum(just_below(y[capped], size), truncated[capped])
        bounds = np.r_[lower, truncated[cut]]
        index: Any = slice(None)
        if self.rows_are_alike:
            bounds, index = np.unique(bounds, return_inverse=True)
        signs = np.repeat([1.0, -1.0], [capped.size, cut.size])
        terms = [
            Term("loglik", y[exact], exact, slice(None), np.float64(1)),
            Term("logsf", bounds, np.r_[capped, cut], index, signs),
        ]
        return [term for term in terms if term.x.size]

    def _summed(self, lines_of: Any) -> Array:
        """For each observation, from `lines_of(term)` over each term's points."""
        terms, size = self._terms, self.sample.y.size
        if [term.call for term in terms] == ["loglik"]:
            return lines_of(terms[0])
        whole: Array = 0.0
        for term in terms:
            lines = lines_of(term)[..., term.index] * term.signs
            sums = [
                np.bincount(term.rows, line, size) for line in lines.reshape(-1, term.rows.size)
            ]
            whole = whole + np.reshape(sums, (*lines.shape[:-1], size))
        return whole

    def _values_at(self, free: Mapping[str, Array], rows: Array) -> dict[str, Array]:
        return {name: pick(value, rows) for name, value in {**self.values, **free}.items()}

    def logs(self, predictors: Predictors) -> Array:
        """Each observation's. Poor values get their warning."""
        free = self.parameters(predictors)[0]
        return self._summed(
            lambda term: self._ask(term.call, term.x, self._values_at(free, term.rows))
        )

    def error_of_tails(self, predictors: Predictors) -> float:
        """The greatest, where they come from a formula. Any others have their own warning."""
        free, tails = self.parameters(predictors)[0], self._terms[-1]
        if not (self._has_density_formula and tails.call == "logsf"):
            return 0.0
        return self._ask("error", tails.x, self._values_at(free, tails.rows)).max()

    def _ask(self, call: str, x: Array, values: Mapping[str, Array]) -> Array:
        bound = bind(self.model, values)
        if not self._has_density_formula:
            return getattr(bound.distribution(), call)(x)
        return by_formula(bound.part, bound.values.shape, call, x)

    def height_of_each(self, claims: Part) -> Array:
        """For claims with a density, in place of the model: one for each of their rows."""
        shape = (claims.rows or 1, 1)
        logs = self._summed(lambda term: by_formula(claims, shape, term.call, term.x))
        return logs @ self.sample.weights

    @cached
    def _first_row(self) -> Part:
        return bind(self.model, {name: pick(value, 0) for name, value in self.values.items()}).part

    @cached
    def _has_density_formula(self) -> bool:
        return has_density_formula(self._first_row)

    def height(self, predictors: Predictors) -> float:
        try:
            with counting_warnings():
                return float(
                    np.nan_to_num(self.logs(predictors) @ self.sample.weights, nan=-np.inf)
                )
        except ParameterError:
            return -np.inf

    def scores(self, points: list[Predictors]) -> Array:
        """At each point: a line of the observations' logs, and one for each predictor's slope."""
        self.effort.done += len(points)
        with counting_warnings():
            return self._summed(lambda term: self._scores_of(term, points))

    def _scores_of(self, term: Term, points: list[Predictors]) -> Array:
        found = np.array([self.exact_scores(term, each) for each in points])
        if (left := np.flatnonzero(np.isnan(found).any(axis=(0, 1)))).size:
            others = self._by_differences(
                term._replace(x=term.x[left], rows=term.rows[left]), points
            )
            is_wanted = np.isnan(found[..., left]).any(axis=1, keepdims=True)
            found[..., left] = np.where(is_wanted, others, found[..., left])
        return found

    def exact_scores(self, term: Term, predictors: Predictors) -> Array:
        """NaN where they cannot be had."""
        free, rates = self.parameters(predictors)
        values, shape = self._values_at(free, term.rows), (1 + len(free), term.x.size)
        if self._first_row.structure.is_tabulated or self._has_density_formula:
            return np.full(shape, np.nan)
        try:
            bound = bind(self.model, values)
        except ParameterError:
            return np.full(shape, -np.inf)
        low, high = bound.part.facts.support[:2]
        if term.call == "loglik" and np.any(
            (term.x < just_below(low)) | (just_below(term.x) > high)
        ):
            return np.full(shape, -np.inf)  # One impossible observation settles the whole.
        units = {name: pick(rate, term.rows) for name, rate in rates.items()}
        call = term.call.replace("logsf", "sf")
        arguments = self.model, bound.part, bound.values.flat, units, call, term.x, _TOLERANCE
        logs, doubt, *slopes = log_slopes(*arguments)
        is_good = doubt < _MOST_DOUBT * (1 + np.abs(slopes).sum(axis=0))
        return np.where(is_good, [logs, *slopes], np.nan)

    def _by_differences(self, term: Term, points: list[Predictors]) -> Array:
        count = len(self.ranges)
        moves = _STEP * np.r_[np.zeros((1, count)), np.eye(count), -np.eye(count)]
        moves = moves * [span.scale if span.is_linear else 1 for span in self.ranges.values()]
        trials = [
            self._values_at(self.parameters(list(map(np.add, point, move)))[0], term.rows)
            for point in points
            for move in moves
        ]
        logs = self._at_each(term, trials).reshape(len(points), len(moves), -1)
        ahead, behind = logs[:, 1 : count + 1] - logs[:, :1], logs[:, :1] - logs[:, count + 1 :]
        ahead = np.where(np.isfinite(ahead), ahead, behind)
        slopes = ahead + np.where(np.isfinite(behind), behind, ahead)
        return np.concatenate([logs[:, :1], slopes / (2 * np.diag(moves[1:])[:, None])], axis=1)

    def _at_each(self, term: Term, trials: list[dict[str, Array]]) -> Array:
        """A line of logs for each set of values. One that is out of range gives minus infinity."""
        # Points that share a tabulated total share its series too, and would not as rows.
        shares_work = self.rows_are_alike and self._first_row.structure.is_tabulated
        if term.x.size <= _MOST_STACKED and (self._has_density_formula or not shares_work):
            stacked = {name: [np.atleast_1d(each[name]) for each in trials] for name in self.ranges}
            with suppress(ParameterError):
                return self._ask(term.call, term.x, trials[0] | stacked)
        logs = np.full((len(trials), term.x.size), -np.inf)
        for line, values in zip(logs, trials, strict=True):
            with suppress(ParameterError):
                line[:] = self._ask(term.call, term.x, values)
        return logs
