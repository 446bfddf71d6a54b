"""A book whose rows are each a Poisson count of claims of one size, as in CreditRisk+.

It is a set of weighted points as it stands, and so needs none of the work of making them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import Number, value_of
from spa_gen.runtime.numerics.measured import is_measured
from spa_gen.runtime.numerics.runs import Runs
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.extent import Extent, step_of_each
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.total import Total


@dataclass(frozen=True, eq=False)
class PoissonBook(Total):
    points: list[Array]
    """The sizes, and the mean count of each."""

    def _facts(self) -> Facts:
        sizes = self.points[0]
        step = step_of_each(Runs.of(np.array([sizes.size])), abs(sizes))[0]
        low, high = -np.inf if sizes.min() < 0 else 0.0, np.inf if sizes.max() > 0 else 0.0
        return Facts(atoms=Extent(*np.array([low, high, 0.0, step])))

    def cgf(self, z: Number) -> Number:
        at = value_of(z)
        if np.size(at) > 1 or np.iscomplexobj(at) or is_measured(z):
            return super().cgf(z)
        (sizes, rates), s = self.points, np.asarray(at).item()
        if not isinstance(z, Series):
            return np.einsum("r,r", rates, np.expm1(s * sizes)) + 0 * at
        # In units of the largest size, so that no power of one overflows.
        terms = [np.einsum("r,r", rates, np.expm1(s * sizes)) if s else 0.0]
        weights, (shares, largest) = rates * np.exp(s * sizes) if s else rates, self._shares
        for power in range(1, len(z.terms)):
            weights = weights * shares / power if power > 1 else weights * shares
            terms.append(weights.sum())
        return (z * largest).compose([term + 0 * at for term in terms])

    @cached
    def _shares(self) -> tuple[Array, Array]:
        largest = abs(self.points[0]).max()
        return self.points[0] / largest, largest

    def taylor(self, s: Array, order: int, unit: Array = 1.0) -> list[Array]:
        whole: Any = Part if np.size(s) == 1 else Total
        return whole.taylor(self, s, order, unit)
