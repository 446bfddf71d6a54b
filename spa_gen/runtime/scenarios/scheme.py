"""What a kind of total must say of itself, for its values to come from scenarios.

A scenario is a set of standard normal scores. One more score, which comes first in `totals`, is
left out of it and integrated exactly, which makes each scenario's value smooth.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.scenarios.engine import Stage
from spa_gen.runtime.scenarios.probes import Probes

TOLERANCE = 1e-3
"""The default for all such values."""


def is_from_scenarios(distribution: Any) -> bool:
    with np.errstate(all="ignore"):
        part = distribution._part
        return (part.take(0) if part.rows else part).structure.tolerance >= TOLERANCE


class Given(Protocol):
    """The total S in each of some scenarios. A `side` of 1 is above x, and -1 is up to it."""

    def tail(self, x: float, side: int) -> Array: ...

    def area(self, x: float, side: int) -> Array:
        """E max(side * (S - x), 0)"""

    def shares(self, x: float) -> Array:
        """E[S_i; S > x], with a line for each row or line of business."""


class Plan(NamedTuple):
    """For values near one level of one tail."""

    stages: list[Stage]
    bias: float = 0.0
    """The relative error of a tail or an area that no scenario shows."""
    smear: float = 0.0
    """How far an atom may be from its place."""


class Scheme(Protocol):
    @property
    def directions(self) -> Array:
        """Unit vectors, a line each, along which the total grows. The first is the main one."""

    @property
    def draw_cost(self) -> float: ...

    def plan(self, rtol: float, score: float, x: float) -> Plan:
        """For tails to this tolerance, near x, which has about this normal score."""

    def rough_totals(self, scores: Array) -> Array:
        """Quick stand-ins for `totals`."""

    def totals(self, scores: Array, seed: int) -> Array:
        """A draw of the total in each scenario."""


def directions_to(scheme: Scheme, side: float) -> Array:
    """Into one tail. A scheme has its own `falling` ones if some scores widen both tails."""
    return scheme.directions if side > 0 else getattr(scheme, "falling", -scheme.directions)


def probes_for(scheme: Scheme, score: float) -> Probes:
    """Into both tails, for values near this normal score."""
    return Probes(np.r_[directions_to(scheme, 1), directions_to(scheme, -1)][:, 1:], score)
