"""The tail probability that a quantile must reach.

It is kept as the smaller of the two tails, since 1 - p would lose the digits of a small p.
"""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal
from spa_gen.runtime.numerics.arrays import EPS, Array


class Target(NamedTuple):
    """The smaller tail's probability, which tail that is, and the rounding of the input."""

    p: Array
    upper: Array
    rounding: Array

    @classmethod
    def of(cls, q: Array, upper: bool) -> "Target":
        """From lower probabilities, or upper ones, strictly between 0 and 1."""
        return cls(np.minimum(q, 1 - q), (q > 0.5) != upper, np.spacing(q) / 2)

    def eased(self, share: Array) -> "Target":
        """For a cdf that only jumps. Its own value at an atom, though rounded, must give that atom.

        The level falls by this share of the smaller tail, and by a few roundings of the input.
        """
        fall = share * self.p + (share > 0) * np.minimum(4 * self.rounding, self.p / 1000)
        return self._replace(p=self.p + np.where(self.upper, fall, -fall))

    @property
    def doubt(self) -> Array:
        return 4 * EPS * self.p + self.rounding

    def goal(self, rtol: float) -> Goal:
        """Half the tolerance goes to the tail. One far below the level needs no digits at all."""
        return Goal(rtol / 2, np.log(self.p) + np.log(rtol / 100))

    def overshoot(self, tail: Estimate) -> Array:
        """Rises with x, and is 0 at the quantile."""
        return np.where(self.upper, -1.0, 1.0) * (tail.log - np.log(self.p))

    def decided_by(self, tail: Estimate) -> Array:
        """Whether the tail is clearly on one side of the level: by twice its error."""
        return abs(tail.number - self.p) > 2 * tail.uncertainty

    def reached(self, tail: Estimate, rtol: float) -> Array:
        """Whether the cdf is at the probability or above. A tie within the error counts."""
        relative = np.minimum(tail.error / abs(tail.value), rtol) + tail.slack / abs(tail.value)
        doubt = np.nan_to_num(relative, posinf=0) + self.rounding / self.p
        return self.overshoot(tail) >= -(doubt + 4 * EPS * (1 - np.log(self.p)))
