"""The one record for values with their errors, as they reach a user."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array


class Answer(NamedTuple):
    """Values, their absolute errors, and which deserve a warning."""

    value: Array
    error: Array = 0.0
    poor: Array = False

    @classmethod
    def unknown(cls, size: int | tuple[int, ...]) -> Answer:
        return cls(np.full(size, np.nan), np.full(size, np.inf), np.ones(size, bool))

    @property
    def met(self) -> Array:
        return np.logical_not(self.poor)
