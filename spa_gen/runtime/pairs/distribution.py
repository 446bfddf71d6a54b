"""The distribution of a pair, and of one part given the other."""

from __future__ import annotations

from dataclasses import asdict
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spa_gen.errors import MethodError, ParameterError
from spa_gen.runtime.arrays import LOG_2PI, Array, filled
from spa_gen.runtime.distribution import Distribution, delivered
from spa_gen.runtime.frozen import Frozen, Recipe
from spa_gen.runtime.methods.choose import choose_method
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.saddlepoint import Saddlepoint, is_lattice
from spa_gen.runtime.methods.simulation import Simulation
from spa_gen.runtime.moments import cumulants_of
from spa_gen.runtime.pairs.conditional import TOLERANCE, Given, RowByRow, log_mass_at
from spa_gen.runtime.pairs.parts import X, Y, marginal, pair_derivatives, swapped
from spa_gen.runtime.pairs.saddle import find_pair_saddle
from spa_gen.runtime.pairs.skovgaard import Skovgaard
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.query import Answer, Method, Query, flat_block, rows_in, settled
from spa_gen.runtime.reporting import real_array


class ConditionalDistribution(Distribution):
    """One part of a pair, given the other."""

    def _method(self, name: str, options: dict[str, Any], full_output: bool = False) -> Method:
        method = choose_method(name, options, full_output)
        return Skovgaard(**asdict(method)) if isinstance(method, Saddlepoint) else RowByRow(method)

    def _of_rows(self, function: Any) -> Any:
        return self._part.for_each_row(lambda row: function(row.exact))


class PairDistribution(Frozen):
    """A frozen distribution of the pair (X, Y)."""

    @np.errstate(all="ignore")
    def marginal(self, index: int) -> Distribution:
        """The distribution of X (0) or of Y (1)."""
        if index not in (X, Y):
            raise ParameterError(f"A pair has the marginals 0 and 1, not {index!r}.")
        recipe = Recipe(
            PairDistribution.marginal, (self, index), f"{self._recipe.text}.marginal({index})"
        )
        return Distribution(marginal(self._part, index), self._shape, recipe)

    def given(self, *, x: ArrayLike | None = None, y: ArrayLike | None = None) -> Distribution:
        """The distribution of Y given X = x, or of X given Y = y. The value may be an array."""
        if (x is None) == (y is None):
            raise ParameterError("Give exactly one of x= and y=.")
        return _given(self, "x" if y is None else "y", real_array(x if y is None else y).copy())

    @np.errstate(all="ignore")
    def mean(self) -> Array:
        """The two means, on a last axis."""
        return np.stack([self.marginal(index).mean() for index in (X, Y)], axis=-1)

    @np.errstate(all="ignore")
    def cov(self) -> Array:
        """The covariance matrix, on two last axes."""
        first, second = (
            self._for_rows(cumulants_of(marginal(self._part, index), 2)[1]) for index in (X, Y)
        )
        between = self._for_rows(_covariance(self._part))
        return np.stack([np.stack([first, between], -1), np.stack([between, second], -1)], -1)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, rng: Any = None, random_state: Any = None
    ) -> Array:
        """Random pairs, on a last axis."""
        return self._draw(size, rng, random_state)

    def pdf(self, x: ArrayLike, y: ArrayLike, **options: Any) -> Any:
        """The joint density. Along a part that is on a lattice it is a mass."""
        return self._ask("pdf", x, y, **options)

    def pmf(self, x: ArrayLike, y: ArrayLike, **options: Any) -> Any:
        """P(X = x and Y = y)."""
        return self._ask("pmf", x, y, **options)

    def cdf(self, x: ArrayLike, y: ArrayLike, **options: Any) -> Any:
        """P(X <= x and Y <= y)."""
        return self._ask("cdf", x, y, **options)

    @np.errstate(all="ignore")
    def _ask(
        self,
        name: str,
        x: ArrayLike,
        y: ArrayLike,
        method: str = "exact",
        full_output: bool = False,
        **options: Any,
    ) -> Any:
        chosen, points = choose_method(method, options, full_output), (real_array(x), real_array(y))
        full = np.broadcast_shapes(self._shape, *(point.shape for point in points))
        pair = rows_in(self._part, self._shape, full, slice(None))
        first, second = (flat_block(point, full, slice(None)) for point in points)
        if isinstance(chosen, Simulation) and name != "pdf":
            found = _simulated(pair, chosen, name, first, second)
        elif isinstance(chosen, Exact):
            found = _exact(pair, chosen, name, first, second)
        elif isinstance(chosen, Saddlepoint) and name != "cdf" and chosen == Saddlepoint():
            found = _saddlepoint_density(pair, name, first, second)
        else:
            raise MethodError(
                f"The {method} method{' with these options' * bool(options)} has no formula for a pair's joint {name}. Use method='exact'."
            )
        value, error = (
            np.where(
                np.isnan(first + second) & ~(np.isinf(first) & np.isinf(second)), np.nan, each
            ).reshape(full)[()]
            for each in found[:2]
        )
        return delivered(
            Answer(value, error if full_output else None, np.count_nonzero(found.poor)), chosen
        )


def _covariance(pair: Part) -> Array:
    value = pair_derivatives(pair, np.float64(0), np.float64(0))[4]
    indices = [np.minimum(*marginal(pair, index).facts.tail_index) for index in (X, Y)]
    shared = [
        np.minimum(*part.part.facts.tail_index)
        for part in pair.walk()
        if getattr(part, "first", 0) and getattr(part, "second", 0)
    ]  # type: ignore[attr-defined]
    counts = [part.count.facts.tail_index[1] for part in pair.walk() if hasattr(part, "count")]
    infinite = np.minimum(*indices) <= 1
    for index in shared + counts:
        infinite = infinite | (index <= 2) & (np.maximum(*indices) <= 2)
    return np.where(infinite, np.inf, value)


def _require_spread(pair: Part) -> None:
    """Refuses a pair whose second part is a straight-line function of the first."""
    _, _, _, k_tt, k_ts, k_ss = pair_derivatives(pair, np.float64(0), np.float64(0))
    if np.any((k_ts != 0) & (k_ts * k_ts >= (1 - 1e-13) * k_tt * k_ss)):
        raise ParameterError(
            "This pair is degenerate: each part fixes the other, as with Shared(X) alone, so it "
            "has no joint density and no conditional distribution. Add a Joint(...) to it, or use marginal(0)."
        )


@np.errstate(all="ignore")
def _given(whole: PairDistribution, name: str, value: Array) -> Distribution:
    shape = np.broadcast_shapes(whole._shape, value.shape)
    pair = rows_in(whole._part, whole._shape, shape, slice(None))
    pair = pair if name == "x" else swapped(pair)
    first, x = marginal(pair, X), flat_block(value, shape, slice(None))
    _require_spread(pair)
    on_atom, density = _atoms_at(first, x), first.facts.density
    possible = on_atom | (x > density.low) & (x < density.high)
    if (
        np.any(density.step != 0) and (rows := np.flatnonzero(possible & ~on_atom)).size
    ):  # There may be gaps.
        found = settled(first.take(rows), Exact(1e-3), Query("pdf", True), x[rows])
        possible[rows] = (found.value > -np.inf) & ~found.poor
    if not possible.all():
        row = int(np.argmin(possible))
        low, high = (filled(end, x)[row] for end in first.facts.support[:2])
        raise ParameterError(
            f"Cannot condition on {name} = {x[row]:.15g}{f' in row {row}' * (x.size > 1)}: that value is impossible. "
            f"{name.upper()} has no mass and no density there; it ranges from {low:g} to {high:g}."
        )
    given = Given(pair, x, 1.0 * on_atom)
    recipe = Recipe(_given, (whole, name, value), f"{whole._recipe.text}.given({name}={value})")
    return ConditionalDistribution(given.take(0) if prod(shape) == 1 else given, shape, recipe)


def _atoms_at(first: Part, x: Array) -> Array:
    finite = np.isfinite(x)
    return finite & (log_mass_at(first, np.where(finite, x, 0.0)) > -np.inf)


def _exact(pair: Part, method: Exact, name: str, x: Array, y: Array) -> Answer:
    """The marginal of X times the conditional of Y."""
    first, second = marginal(pair, X), marginal(pair, Y)
    method = Exact((method.rtol or max(TOLERANCE, pair.tolerance)) / 2)
    if name == "pdf":
        _require_spread(pair)
        on_lattice = [bool(np.all(part.facts.density.empty)) for part in (first, second)]
        if all(on_lattice):
            return Answer(np.zeros(x.size), np.zeros(x.size))
        outer, inner = ("pmf" if lattice else "pdf" for lattice in on_lattice)
    else:
        outer = inner = name
    weight = settled(first, method.prepared(first, Query(outer), x), Query(outer), x)
    found = Answer(np.zeros(x.size), filled(weight.error, x), weight.poor & np.ones(x.size, bool))
    support = first.facts.support
    whole = (x >= support.high) if name == "cdf" else np.zeros(x.size, bool)
    inside = (weight.value > 0) & ((outer != "pdf") | (x > support.low) & (x < support.high))
    for rows, part, way in (
        (np.flatnonzero(whole), second, method),
        (
            np.flatnonzero(inside & ~whole),
            Given(pair, x, filled(outer == "pmf", x), name == "cdf"),
            RowByRow(method),
        ),
    ):
        if rows.size:
            share = settled(part.take(rows), way, Query(inner), y[rows])
            found.value[rows] = weight.value[rows] * share.value
            found.error[rows] = found.error[rows] * share.value + weight.value[rows] * share.error
            found.poor[rows] |= share.poor
    return found


def _saddlepoint_density(pair: Part, name: str, x: Array, y: Array) -> Answer:
    parts = [marginal(pair, index) for index in (X, Y)]
    inside, cell = np.ones(x.size, bool), np.ones(x.size)
    for part, point in zip(parts, (x, y), strict=True):
        Saddlepoint().prepared(part, Query(name), point)
        lattice, facts = is_lattice(part), part.facts
        inside &= (
            (point > facts.support.low)
            & (point < facts.support.high)
            & (~lattice | facts.atoms.locate(point)[1])
        )
        cell *= np.where(lattice, facts.atoms.step, 1.0)
    inside &= (is_lattice(parts[0]) & is_lattice(parts[1])) == (name == "pmf")
    _require_spread(pair)
    found = Answer(np.empty(x.size), np.zeros(x.size), np.empty(x.size, bool))
    if (rows := np.flatnonzero(~inside)).size:
        found.value[rows], _, found.poor[rows] = _exact(
            pair.take(rows), Exact(), name, x[rows], y[rows]
        )
    if (rows := np.flatnonzero(inside)).size:
        t, s, level, determinant, _ = find_pair_saddle(pair.take(rows), x[rows], y[rows])
        found.value[rows] = (
            np.exp(level - t * x[rows] - s * y[rows] - LOG_2PI) / np.sqrt(determinant) * cell[rows]
        )
        found.poor[rows] = np.isnan(level)
    return found


def _simulated(pair: Part, method: Simulation, name: str, x: Array, y: Array) -> Answer:
    hits = np.empty(x.size)
    for rows in pair.alike_rows() if pair.rows else [np.arange(x.size)]:
        sample = pair.take(rows[0]).draw(method.rng, np.ones(method.size))
        for row in rows:
            point = np.array([[x[row]], [y[row]]])
            hit = np.isclose(sample, point, rtol=1e-14, atol=0) | (sample < point) & (name == "cdf")
            hits[row] = np.count_nonzero(hit.all(axis=0))
    return method.share(hits)
