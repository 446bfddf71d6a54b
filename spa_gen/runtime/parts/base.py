"""What every part of a model offers to the evaluators."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from spa_gen.runtime.arrays import Array, pick
from spa_gen.runtime.elementary import Number, exp, log, log_add, real_of, value_of, where
from spa_gen.runtime.extent import NOWHERE, Extent
from spa_gen.runtime.parts.split import EXACT, NOTHING, Split, View
from spa_gen.runtime.series import Series

Generator = np.random.Generator
_INF = np.float64(np.inf)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


class Facts(NamedTuple):
    """Plain facts about a part, for each row."""

    domain: tuple[Array, Array] = (-_INF, _INF)
    atoms: Extent = NOWHERE
    density: Extent = NOWHERE
    """The range of the continuous part. Its lattice holds the points where it may have kinks."""
    tail_index: tuple[Array, Array] = (_INF, _INF)
    """Moments of the lower and upper tail are finite below these orders."""

    @property
    def support(self) -> Extent:
        low = np.minimum(self.atoms.low, self.density.low)
        return Extent(low, np.maximum(self.atoms.high, self.density.high))

    def unless(self, condition: Array, other: Facts) -> Facts:
        """These facts, but the other's in the rows where the condition holds."""
        if not np.any(condition):
            return self

        def choose(mine: tuple[Array, Array], theirs: tuple[Array, Array]) -> tuple[Array, Array]:
            return np.where(condition, theirs[0], mine[0]), np.where(condition, theirs[1], mine[1])

        return Facts(
            choose(self.domain, other.domain),
            self.atoms.unless(condition, other.atoms),
            self.density.unless(condition, other.density),
            choose(self.tail_index, other.tail_index),
        )


@dataclass(frozen=True, eq=False)
class Part:
    """A random variable with a value of each argument for every row.

    The methods here treat the part as purely atomic; parts with a density override `_split`.
    """

    def __post_init__(self) -> None:
        # NumPy's scalars divide by zero and overflow as its arrays do; Python's raise errors.
        for name, value in vars(self).items():
            if type(value) in (int, float, tuple):
                vars(self)[name] = _as_numpy(value)

    def cgf(self, z: Number) -> Number:
        """K(z), for z within the domain or off the real axis."""
        raise NotImplementedError

    def _facts(self) -> Facts:
        raise NotImplementedError

    def draw(self, rng: Generator, copies: Array) -> Array:
        """For each element of `copies`, the total of that many draws."""
        raise NotImplementedError

    def listed_atoms(self) -> tuple[Array, Array] | None:
        """The places and weights of the atoms, for a part with one row that lists them."""
        return None

    @property
    def summands(self) -> tuple[Part, ...] | None:
        """Independent parts that add up to this one, if it is a sum of few enough to list."""
        return None

    def flaws(self) -> Iterator[tuple[Array, str]]:
        """Rules that only evaluation can check: the rows that break each, and its wording."""
        yield from ()

    @cached_property
    def memory(self) -> dict[Any, Any]:
        """Small results that evaluators work out once for this part."""
        return {}

    @cached_property
    def facts(self) -> Facts:
        return self._facts()

    def split(self, z: Number | Split, view: View = EXACT) -> Split:
        """The transform at z. A count also takes a claim's split transform in place of z."""
        return view.settle(self._split(z, view))

    def _split(self, z: Number | Split, view: View) -> Split:
        if not isinstance(z, Split):
            return Split.of_atoms(self._guarded(view.flatten(z, self.reach), view))
        total = self._guarded(z.total, view)
        if z.rest is NOTHING:
            return Split.of_atoms(total)
        if z.atomic is NOTHING:
            if self.log_zero is NOTHING:
                return Split.of_density(total)
            atomic = self.log_zero
        else:
            absent = real_of(z.atomic) == -np.inf
            atomic = where(absent, self.log_zero, self._guarded(z.atomic, view))
        gain = total - atomic
        cancels = np.asarray(abs(value_of(gain)) <= 0.02 * abs(value_of(atomic)))
        cancels = cancels & np.isfinite(value_of(atomic))
        if not cancels.any():
            return Split.from_gain(total, atomic, gain)
        # So small a rest enters linearly, and can be scaled up out of underflow.
        deficit = np.where(cancels, np.clip(real_of(z.rest) + 200, -1e300, 0), 0.0)
        careful = self.gain(z.atomic, z.rest - deficit)
        return Split.from_gain(total, atomic, where(cancels, careful, gain), deficit)

    def _guarded(self, z: Number, view: View) -> Number:
        if view.winding is not None:
            low, high = self.facts.domain
            z = np.where((z.imag == 0) & ((z.real > high) | (z.real < low)), np.nan, z)
        return self.cgf(z)

    def gain(self, base: Number, rise: Number) -> Number:
        """log G(exp(base) + exp(rise)) - log G(exp(base)) for a count with the PGF G."""
        total, atomic = self.cgf(log_add(base, rise)), self.cgf(floored(base))
        integral: Array = 0.0
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            z = log_add(value_of(base), value_of(rise) + log((1 + node) / 2))
            slope = self.cgf(Series.variable(z, 1)).terms[1]
            integral = integral + weight / 2 * slope * exp(value_of(rise) - z)
        direct = total - atomic
        short = abs(exp(value_of(rise))) < 0.1 * np.maximum(1, abs(exp(value_of(base))))
        value = np.where(short, integral, value_of(direct))
        return Series([value, *direct.terms[1:]]) if isinstance(direct, Series) else value

    @cached_property
    def log_zero(self) -> Array:
        """log P(N = 0), for a count."""
        positive = np.asarray(self.facts.atoms.low > 0)
        return (
            NOTHING if positive.all() else np.where(positive, -np.inf, self.cgf(floored(NOTHING)))
        )

    @property
    def reach(self) -> Array:
        """The distance whose phase decides when an envelope treats the atoms as in step."""
        return 1.0

    def derivatives(self, s: Array) -> tuple[Array, Array, Array]:
        """K, K' and K'' at s."""
        level, slope, half_curvature = self.cgf(Series.variable(s, 2)).terms
        return level, slope, 2 * half_curvature

    @property
    def tolerance(self) -> float:
        """The default relative tolerance of exact values."""
        return max((child.tolerance for child in self.children), default=1e-10)

    @property
    def noise(self) -> float:
        """The relative error of the transform, where that exceeds a rounding."""
        return max((child.noise for child in self.children), default=0.0)

    def cumulants(self, order: int, unit: Array = 1.0) -> list[Array]:
        """Cumulants of `unit` times the variable, from order 1. Infinite ones come out finite."""
        return self.cgf(Series.variable(np.float64(0), order, unit)).derivatives()[1:]

    @cached_property
    def bulk(self) -> tuple[Array, Array]:
        """A centre and a spread: the mean and standard deviation, where they are of use."""
        mean, variance = self.cumulants(2)
        unit = 1 / np.where(np.isfinite(mean) & (mean != 0), abs(mean), 1.0)
        if np.all((variance > 1e-290) & (variance < 1e290) | (variance == 0) & (unit < 1e100)):
            return mean, np.sqrt(variance)
        return mean, np.sqrt(self.cumulants(2, unit)[1]) / unit

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return tuple([getattr(self, name) for name in self.__dataclass_fields__])

    @cached_property
    def children(self) -> tuple[Part, ...]:
        values = self._arguments
        items = [item for value in values for item in (value if type(value) is tuple else [value])]
        return tuple(item for item in items if isinstance(item, Part))

    def walk(self) -> Iterator[Part]:
        yield self
        for child in self.children:
            yield from child.walk()

    def rebuilt(self, change: Callable[[Part], Part]) -> Self:
        """This part with each of its children changed."""

        def changed(value: Any) -> Any:
            if type(value) is tuple:
                return tuple(map(changed, value))
            return change(value) if isinstance(value, Part) else value

        return type(self)(*changed(self._arguments))

    def _row_arrays(self) -> list[Array]:
        def arrays_in(value: Any) -> list[Array]:
            if isinstance(value, tuple):
                return [array for item in value for array in arrays_in(item)]
            if isinstance(value, Part):
                return value._row_arrays() if value.rows else []
            return [value] if isinstance(value, np.ndarray) and value.ndim else []

        return arrays_in(self._arguments)

    @cached_property
    def rows(self) -> int:
        """How many rows the arguments have; 0 if every argument is a scalar."""
        return _rows_in(self._arguments)

    def alike_rows(self) -> list[Array]:
        """The rows, in groups that share every argument."""
        owners = np.unique(np.array(self._row_arrays()), axis=1, return_inverse=True)[1].ravel()
        order = np.argsort(owners, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)

    def by_groups(self, function: Callable[[Self, Number], Number], z: Number) -> Number:
        """`function(part, z)` for a function that can handle only one row's arguments at a time."""
        if not self.rows:
            return function(self, z)
        terms = np.broadcast_arrays(
            *(z.terms if isinstance(z, Series) else [z]), np.empty(self.rows)
        )[:-1]
        result = [np.empty(terms[0].shape, np.result_type(*terms, float)) for _ in terms]
        for rows in self.alike_rows():
            own = [term[..., rows] for term in terms]
            value = function(self.take(rows[0]), Series(own) if isinstance(z, Series) else own[0])
            for whole, term in zip(
                result, value.terms if isinstance(value, Series) else [value], strict=False
            ):
                whole[..., rows] = term
        return Series(result) if isinstance(z, Series) else result[0]

    def for_each_row(self, function: Callable[[Self], Any]) -> Any:
        """The numbers, or tuples of them, that `function` gives for one row, as arrays over all."""
        if not self.rows:
            return function(self)
        groups = self.alike_rows()
        owners = np.empty(self.rows, int)
        for index, rows in enumerate(groups):
            owners[rows] = index
        return pick(_stacked([function(self.take(rows[0])) for rows in groups]), owners)

    def take(self, rows: Any) -> Self:
        if not self.rows:
            return self
        part = type(self)(*pick(self._arguments, rows))
        for name in ("facts", "bulk"):  # These can cost a root search.
            if name in self.__dict__:
                part.__dict__[name] = pick(self.__dict__[name], rows)
        return part


def floored(z: Number) -> Number:
    """z, but no further left than where exp(z) counts for nothing."""
    return where(real_of(z) < -700, -700.0, z)


def _rows_in(values: tuple[Any, ...]) -> int:
    for value in values:
        if isinstance(value, np.ndarray):
            rows = value.size if value.ndim else 0
        elif isinstance(value, tuple):
            rows = _rows_in(value)
        else:
            rows = value.rows if isinstance(value, Part) else 0
        if rows:
            return rows
    return 0


def _as_numpy(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_as_numpy, value))
    return np.float64(value) if type(value) in (int, float) else value


def _stacked(values: list[Any]) -> Any:
    if not isinstance(values[0], tuple):
        return np.array(values, float)
    columns = [_stacked(list(column)) for column in zip(*values, strict=True)]
    return type(values[0])(*columns) if hasattr(values[0], "_fields") else tuple(columns)
