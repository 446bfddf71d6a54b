"""Counts made from other parts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import (
    Number,
    exp,
    expm1,
    log1p,
    log1p_or,
    real_of,
    where,
)
from spa_gen.runtime.numerics.kernels import every
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import unscaled
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.facts import ALWAYS_ZERO, Facts
from spa_gen.runtime.parts.leaves import Lattice, is_built_in_count
from spa_gen.runtime.parts.listed_masses import ByMasses
from spa_gen.runtime.parts.sampling import draw_one_by_one, draw_poisson, draw_until
from spa_gen.runtime.parts.split import NOTHING, Split, View


def is_count(part: Part) -> bool:
    """Whether it is a family of counts, and not an amount that happens to be whole."""
    match part:
        case Lattice() | ByMasses():
            return every(np.asarray(part.support[0] >= 0))
    return isinstance(part, MixedPoisson | ZeroTruncated)


def poisson_mean(count: Part) -> tuple[Array, Array]:
    """The mean, and whether it is a Poisson's: its cumulants and -log P(0) all equal that."""
    if is_built_in_count(count):  # Among these, two values of the CGF tell the Poisson apart.
        mean = -count.cgf(np.float64(-500))
        return mean, abs(count.cgf(np.log(2)) - mean) <= 1e-14 * mean
    mean, *others = count.cumulants(3)
    return mean, sum(abs(each - mean) for each in (*others, -count.log_zero)) <= 1e-14 * mean


def sizes_and_rates(members: Part) -> list[Array] | None:
    """For each row, if all are a Poisson count of claims of one size."""
    count, scale, shift = unscaled(members)
    if is_built_in_count(count) and not np.any(shift) and np.all((found := poisson_mean(count))[1]):
        return [np.broadcast_to(each, members.rows) for each in (scale, found[0])]
    return None


@dataclass(frozen=True, eq=False)
class MixedPoisson(Part):
    """A Poisson count whose mean is random."""

    mean: Part

    def flaws(self) -> Iterator[tuple[Array, str]]:
        yield self.mean.facts.support.low < 0, "the mean of MixedPoisson must never be negative"

    def cgf(self, z: Number) -> Number:
        return self.mean.cgf(expm1(z))

    def _seen(self, z: Number, view: View) -> Number:
        if view.highest is None:
            return super()._seen(z, view)
        # Whatever the mean, a Poisson count's modulus is its transform at Re(exp(z) - 1).
        falling = log1p(np.maximum(expm1(z).real, -1 + 1e-9))
        return where(view.highest < 1.001 * np.pi, falling, z.real)

    def _facts(self) -> Facts:
        mean = self.mean.facts
        facts = Facts(
            (-np.inf, np.log1p(mean.domain[1])),
            Extent(0.0, np.inf, 0.0, 1.0),
            tail_index=mean.tail_index,
        )
        return facts.unless(mean.support.high == 0, ALWAYS_ZERO)

    def draw(self, rng: Generator, copies: Array) -> Array:
        return draw_poisson(rng, self.mean.draw(rng, copies))


@dataclass(frozen=True, eq=False)
class ZeroTruncated(Part):
    """A count, given that it is not zero."""

    count: Part

    def flaws(self) -> Iterator[tuple[Array, str]]:
        yield self.count.facts.atoms.high == 0, "a zero-truncated count must not be always zero"

    @cached
    def _log_mass(self) -> Array:
        return np.log(-np.expm1(self.count.log_zero))

    def cgf(self, z: Number) -> Number:
        excess = expm1(whole := self.count.cgf(z)) / np.exp(self._log_mass)
        value = log1p_or(
            excess, lambda: self.count.split(Split.of_density(z)).rest - self._log_mass
        )
        if not isinstance(value, Series):
            return value
        # Where 0 is rare the count's own cumulants need only a correction, and so do not cancel.
        zero = self.count.log_zero - whole
        higher = where(real_of(zero) < -2, whole + log1p(-exp(zero)), value).terms[1:]
        return Series([value.terms[0], *higher])

    def _split(self, z: Number | Split, view: View) -> Split:
        if not isinstance(z, Split) or z.rest is NOTHING or z.atomic is NOTHING:
            return super()._split(z, view)
        atomic = where(real_of(z.atomic) == -np.inf, -np.inf, self.cgf(z.atomic))
        return Split(
            self._guarded(z.total, view), atomic, self.count.split(z, view).rest - self._log_mass
        )

    def _facts(self) -> Facts:
        atoms = self.count.facts.atoms
        # The least positive value is the slope of the CGF far to the left.
        slope = self.count.split(Split.of_density(Series.variable(np.float64(-150), 1))).rest.terms[
            1
        ]
        low = np.where(atoms.low > 0, atoms.low, np.fmax(np.rint(slope), atoms.step))
        step = np.where(low == atoms.high, 0.0, atoms.step)
        return self.count.facts._replace(atoms=Extent(low, atoms.high, low, step))

    def draw(self, rng: Generator, copies: Array) -> Array:
        if np.any(self.count.log_zero > np.log(0.9)):
            return rng.by_inversion(self, copies)
        return draw_one_by_one(self, rng, copies, partial(draw_until, lambda _, draws: draws > 0))
