"""What distributions of one variable and of pairs have in common."""

from __future__ import annotations

from collections.abc import Callable
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spa_gen import pickles
from spa_gen.functions import missing_call
from spa_gen.runtime.distributions.grouping import Grouping
from spa_gen.runtime.distributions.labels import Labels, matched, plain_labels
from spa_gen.runtime.methods.draws import generator_from
from spa_gen.runtime.methods.query import rows_in
from spa_gen.runtime.numerics.arrays import Array, filled, real_array
from spa_gen.runtime.parts.base import Part


class Recipe(NamedTuple):
    """How a distribution is made, by a function of `pickles.py`. It is pickled in its place."""

    make: Callable[..., Any]
    arguments: Callable[[], tuple[Any, ...]]
    """Gives plain data. That takes time in a large book, and so waits until it is needed."""
    text: str
    labels: Labels = ()
    """Those of its rows, if they came from pandas."""
    origins: frozenset[object] = frozenset()
    """A token for each call of `distribution()` that it stems from."""

    def then(self, text: str, make: Callable[..., Any], *arguments: Any) -> Recipe:
        """For what a further call makes of that distribution."""
        return Recipe(make, lambda: arguments, f"{self.text}.{text}", self.labels, self.origins)

    def then_sum(self, rows: Frozen, grouping: Grouping) -> Recipe:
        def arguments() -> tuple[Any, ...]:
            return rows, grouping.shape, grouping.layout.owners, plain_labels(grouping.labels)

        return Recipe(pickles.total, arguments, f"{self.text}.sum()", grouping.labels, self.origins)


class Frozen:
    """A model with values for its parameters, which broadcast to `shape`."""

    def __init__(self, part: Part, shape: tuple[int, ...], recipe: Recipe) -> None:
        self._part, self._shape, self._recipe = part, shape, recipe

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe.make, self._recipe.arguments()

    def __repr__(self) -> str:
        return f"<{self._recipe.text}>"

    if not TYPE_CHECKING:  # A type checker would take this to allow any name.

        def __getattr__(self, name: str) -> Any:
            raise missing_call(self, name)

    def _match(self, **arguments: Any) -> Labels:
        return matched(self._recipe.labels, arguments)

    def _points(self, points: Any) -> Array:
        self._match(points=points)
        return real_array(points)

    def _for_rows(self, value: Array) -> Array:
        return filled(value, np.empty(prod(self._shape))).reshape(self._shape)[()]

    def _full_shape(self, size: int | tuple[int, ...] | None) -> tuple[int, ...]:
        full = self._shape if size is None else tuple(int(n) for n in np.atleast_1d(size))
        if np.broadcast_shapes(full, self._shape) != full:
            raise ValueError(f"size={full} must end in the parameters' shape, {self._shape}.")
        return full

    def _draw(self, size: int | tuple[int, ...] | None, rng: Any, random_state: Any) -> Array:
        """Draws in the shape `size`, with a last axis for the parts of a pair."""
        full = self._full_shape(size)
        part = rows_in(self._part, self._shape, full, slice(None))
        with np.errstate(all="ignore"):
            draws = part.draw(generator_from(rng, random_state), np.ones(prod(full)))
        return (
            np.moveaxis(draws, 0, -1).reshape(*full, 2)
            if draws.ndim > 1
            else draws.reshape(full)[()]
        )
