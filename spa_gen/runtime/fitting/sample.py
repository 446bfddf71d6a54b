"""The observations of a fit, with their weights, thresholds and limits."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.modules.parameters import RowError
from spa_gen.runtime.numerics.arrays import Array, pick, real_array


class Sample(NamedTuple):
    """Flat arrays. With no threshold, `truncated` is minus infinity."""

    y: Array
    weights: Array
    truncated: Array
    censored: Array

    @classmethod
    def of(cls, y: Array, weights: Any, truncated: Any, censored: Any) -> Sample:
        given = zip(cls._fields[1:], (weights, truncated, censored), (1, -np.inf, 0), strict=True)
        columns = (_column(name, usual if own is None else own, y) for name, own, usual in given)
        sample = cls(y.ravel(), *columns)
        sample._check()
        return sample._replace(censored=sample.censored > 0)

    def _check(self) -> None:
        y, weights, truncated, censored = self
        self.refuse(~np.isfinite(y), "an observation must be a finite number, not a missing one")
        is_weight = (weights >= 0) & (weights < np.inf)
        self.refuse(~is_weight, "a weight must be a number of at least 0", "weights")
        self.refuse(np.isnan(truncated), "a threshold is missing. For none, give -inf", "truncated")
        self.refuse(y < truncated, "an amount must not be below its threshold", "y", "truncated")
        self.refuse(~np.isin(censored, (0, 1)), "censored must be true or false", "censored")
        if not weights.any():
            raise ParameterError("fit needs observations, with weights that are not all 0.")

    def refuse(self, broken: Array, rule: str, *names: str) -> None:
        if broken.any():
            row = int(np.argmax(broken))
            values = {name: float(getattr(self, name)[row]) for name in names or ["y"]}
            raise RowError(values, rule, row)

    def merged(self) -> Sample:
        """With one entry for those that are alike, in the order of their kind and then of y."""
        ordered = pick(self, np.lexsort([self.y, self.truncated, self.censored]))
        starts = np.flatnonzero(_changes(ordered.y) | ordered.starts_kind)
        return pick(ordered, starts)._replace(weights=np.add.reduceat(ordered.weights, starts))

    @property
    def starts_kind(self) -> Array:
        """Whether each differs from the one before in its threshold, or in being censored."""
        return _changes(self.truncated) | _changes(self.censored)


def just_below(y: Array, size: Array = 0.0) -> Array:
    """The tail from here includes any atom at y, whose place has the roundings of this size."""
    return y - 1e-13 * (abs(y) + size) - 1e-300


def _changes(values: Array) -> Array:
    return np.r_[True, values[1:] != values[:-1]]


def _column(name: str, value: Any, y: Array) -> Array:
    try:
        values = real_array(value)
    except (TypeError, ValueError):
        raise ParameterError(
            f"{name} must be numbers with none missing, not {value!r:.60}."
        ) from None
    if values.shape not in ((), y.shape):
        raise ParameterError(
            f"{name} takes one value, or one for each observation: y has the shape {y.shape}, "
            f"and {name} {values.shape}."
        )
    return np.broadcast_to(values, y.shape).ravel()
