"""The distribution of a pair."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spa_gen.errors import ParameterError
from spa_gen.runtime.distributions.conditional import ConditionalDistribution
from spa_gen.runtime.distributions.frozen import Frozen, Recipe
from spa_gen.runtime.distributions.single import Distribution, delivered
from spa_gen.runtime.methods.choose import choose_method
from spa_gen.runtime.methods.pairs.joint import joint
from spa_gen.runtime.methods.query import Answer, flat_block, rows_in
from spa_gen.runtime.numerics.arrays import Array, real_array
from spa_gen.runtime.pairs.derivatives import covariance
from spa_gen.runtime.pairs.parts import X, Y, marginal, swapped
from spa_gen.runtime.plotting import plot_pair

_ALL = slice(None)


class PairDistribution(Frozen):
    """A frozen distribution of the pair (X, Y)."""

    @np.errstate(all="ignore")
    def marginal(self, index: int) -> Distribution:
        """The distribution of X (0) or of Y (1)."""
        if np.ndim(index) or index not in (X, Y):
            raise ParameterError(f"A pair has the marginals 0 and 1, not {index!r}.")
        text = f"{self._recipe.text}.marginal({index})"
        recipe = Recipe(PairDistribution.marginal, (self, index), text)
        return Distribution(marginal(self._part, int(index)), self._shape, recipe)

    def given(self, *, x: ArrayLike | None = None, y: ArrayLike | None = None) -> Distribution:
        """The distribution of Y given X = x, or of X given Y = y. The value may be an array."""
        if (x is None) == (y is None):
            raise ParameterError("Give exactly one of x= and y=.")
        name, value = ("x", x) if y is None else ("y", y)
        return self._given(name, real_array(value).copy())

    @np.errstate(all="ignore")
    def _given(self, name: str, value: Array) -> Distribution:
        shape = np.broadcast_shapes(self._shape, value.shape)
        pair = rows_in(self._part, self._shape, shape, _ALL)
        shown = f"[{value.size} rows]" if value.ndim else f"{value:.6g}"
        text = f"{self._recipe.text}.given({name}={shown})"
        return ConditionalDistribution(
            pair if name == "x" else swapped(pair),
            name,
            flat_block(value, shape, _ALL),
            shape,
            Recipe(PairDistribution._given, (self, name, value), text),
        )

    def mean(self) -> Array:
        """The two means, on a last axis."""
        return np.stack([self.marginal(index).mean() for index in (X, Y)], axis=-1)

    @np.errstate(all="ignore")
    def cov(self) -> Array:
        """The covariance matrix, on two last axes."""
        first, second = (self.marginal(index).var() for index in (X, Y))
        between = self._for_rows(covariance(self._part))
        return np.stack([np.stack([first, between], -1), np.stack([between, second], -1)], -1)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, rng: Any = None, random_state: Any = None
    ) -> Array:
        """Random pairs, on a last axis."""
        return self._draw(size, rng, random_state)

    def pdf(self, x: ArrayLike, y: ArrayLike, **options: Any) -> Any:
        """The joint density. If one part is on a lattice, it is a mass along that part."""
        return self._ask("pdf", x, y, **options)

    def pmf(self, x: ArrayLike, y: ArrayLike, **options: Any) -> Any:
        """P(X = x and Y = y)."""
        return self._ask("pmf", x, y, **options)

    def cdf(self, x: ArrayLike, y: ArrayLike, **options: Any) -> Any:
        """P(X <= x and Y <= y)."""
        return self._ask("cdf", x, y, **options)

    def plot(self, ax: Any = None) -> Any:
        """Draw the pair with Matplotlib."""
        return plot_pair(self, ax)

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
        pair = rows_in(self._part, self._shape, full, _ALL)
        found = joint(pair, chosen, name, *(flat_block(point, full, _ALL) for point in points))
        value, error = (each.reshape(full)[()] for each in found[:2])
        poor = np.count_nonzero(found.poor)
        return delivered(Answer(value, error if full_output else None, poor), chosen)
