"""The distribution object that users hold."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import prod
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from spa_gen.errors import MethodError
from spa_gen.runtime.distributions.frozen import Frozen, Recipe
from spa_gen.runtime.distributions.grouping import Grouping, grouping_of
from spa_gen.runtime.largest.claims import claims_of
from spa_gen.runtime.largest.part import Largest
from spa_gen.runtime.largest.pools import Pools
from spa_gen.runtime.methods.choose import choose_method
from spa_gen.runtime.methods.contributions import contributions_by_group, contributions_of
from spa_gen.runtime.methods.each_total import EachTotal
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.largest import for_largest
from spa_gen.runtime.methods.likelihood import LogLikelihood
from spa_gen.runtime.methods.prices import Pricer
from spa_gen.runtime.methods.query import Answer, Method, Query, answer
from spa_gen.runtime.numerics.arrays import Array, real_array
from spa_gen.runtime.numerics.reporting import warn_of, warning_once
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.moments import Moment, cumulant, deviation, raw_moment, standardised
from spa_gen.runtime.plotting import plot_distribution
from spa_gen.runtime.totals.grouped import Groups, Totals

_HIGHEST_ORDER = 40
_PRICE_TOLERANCE = 1e-8
"""A price adds up hundreds of values, whose errors need room."""
_ROUGH_PRICES = {"simulation": 0.3}
"""The relative error past which a price by this method gets a warning."""


class Distribution(Frozen):
    """A frozen distribution, used as SciPy's are.

    Probabilities, quantiles and risk measures take `method=` and that method's options. With
    the exact method or simulation, `full_output=True` returns the value and its absolute error.
    So it does for moments.
    """

    _unknown: Array = False
    """The rows whose every value is NaN."""

    def _method(self, name: str, options: dict[str, Any], full_output: bool = False) -> Method:
        return choose_method(name, options, full_output)

    def _of_rows(self, function: Callable[[Part], Any]) -> Any:
        return function(self._part)

    @np.errstate(all="ignore")
    def _summary(self, function: Callable[[Part], Array]) -> Array:
        return self._for_rows(self._of_rows(function))

    @np.errstate(all="ignore")
    def _moment(self, function: Callable[[Part], Moment], full_output: bool) -> Any:
        value, error, poor = map(self._for_rows, self._of_rows(function))
        warn_of(int(np.sum(poor)), np.size(value), Exact.complaint)
        return (value, error) if full_output else value

    def _ask(
        self,
        query: Query,
        points: ArrayLike,
        method: str = "exact",
        full_output: bool = False,
        **options: Any,
    ) -> Any:
        chosen = self._method(method, options, full_output)
        return delivered(
            answer(self._part, self._shape, chosen, query, real_array(points), full_output), chosen
        )

    def cdf(self, x: ArrayLike, **options: Any) -> Any:
        """P(S <= x)."""
        return self._ask(Query("cdf"), x, **options)

    def sf(self, x: ArrayLike, **options: Any) -> Any:
        """P(S > x)."""
        return self._ask(Query("sf"), x, **options)

    def pdf(self, x: ArrayLike, **options: Any) -> Any:
        """The density of the continuous part."""
        return self._ask(Query("pdf"), x, **options)

    def pmf(self, k: ArrayLike | None = None, *, x: ArrayLike | None = None, **options: Any) -> Any:
        """P(S = k): lattice masses, and atoms such as "no claim". `x=` is the same as `k=`."""
        return self._ask(Query("pmf"), _one_of(k, x), **options)

    def logcdf(self, x: ArrayLike, **options: Any) -> Any:
        """log P(S <= x), also where the probability underflows."""
        return self._ask(Query("cdf", log=True), x, **options)

    def logsf(self, x: ArrayLike, **options: Any) -> Any:
        """log P(S > x), also where the probability underflows."""
        return self._ask(Query("sf", log=True), x, **options)

    def logpdf(self, x: ArrayLike, **options: Any) -> Any:
        """The log of `pdf`."""
        return self._ask(Query("pdf", log=True), x, **options)

    def logpmf(
        self, k: ArrayLike | None = None, *, x: ArrayLike | None = None, **options: Any
    ) -> Any:
        """The log of `pmf`."""
        return self._ask(Query("pmf", log=True), _one_of(k, x), **options)

    def loglik(
        self, y: ArrayLike, method: str = "exact", full_output: bool = False, **options: Any
    ) -> Any:
        """Elementwise: `logpmf` on an atom, and `logpdf` elsewhere."""
        chosen, points = self._method(method, options, full_output), real_array(y)
        with np.errstate(all="ignore"):
            is_own = method == "exact" or np.all(self._part.facts.density.empty)
        of_atoms = chosen if is_own else self._method("exact", {})
        both = LogLikelihood(of_atoms, chosen)
        found = answer(self._part, self._shape, both, Query("loglik", True), points, full_output)
        return delivered(found, chosen)

    def ppf(self, q: ArrayLike, **options: Any) -> Any:
        """The least x with cdf(x) >= q."""
        return self._ask(Query("ppf"), q, **options)

    def isf(self, q: ArrayLike, **options: Any) -> Any:
        """The least x with sf(x) <= q."""
        return self._ask(Query("isf"), q, **options)

    def median(self, **options: Any) -> Any:
        """ppf(0.5)."""
        return self.ppf(0.5, **options)

    def interval(self, confidence: ArrayLike, **options: Any) -> Any:
        """The ends of the central interval that holds this probability."""
        level = real_array(confidence)
        level = np.where((level >= 0) & (level <= 1), level, np.nan)
        level = np.broadcast_to(level, np.broadcast_shapes(level.shape, self._shape))
        ends = self.ppf([(1 - level) / 2, (1 + level) / 2], **options)
        return tuple(map(tuple, ends)) if options.get("full_output") else tuple(ends)

    def tvar(self, p: ArrayLike, **options: Any) -> Any:
        """The mean of the worst 1 - p of outcomes: ppf(p) + stop_loss(ppf(p)) / (1 - p)."""
        return self._ask(Query("tvar"), p, **options)

    def stop_loss(self, d: ArrayLike, **options: Any) -> Any:
        """E max(S - d, 0)."""
        return self._ask(Query("stop_loss"), d, **options)

    def limited_mean(self, u: ArrayLike, **options: Any) -> Any:
        """E min(S, u)."""
        return self._ask(Query("limited_mean"), u, **options)

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        conditional: bool = False,
        **options: Any,
    ) -> Any:
        """E func(S) over lb <= S <= ub, atoms included. With `conditional`, given that range."""
        return self._priced(lambda pricer: pricer.expect(func, lb, ub, conditional), **options)

    def price(
        self,
        distortion: str | Callable[[Any], Any],
        parameter: ArrayLike | None = None,
        **options: Any,
    ) -> Any:
        """The integral of g(sf(x)), for a distortion g with the parameter a.

        "wang" is Phi(Phi^-1(s) + a), "hazard" is s**a, and "dual" is 1 - (1 - s)**a. Any callable
        that rises from g(0) = 0 to g(1) = 1 also serves.
        """
        return self._priced(lambda pricer: pricer.price(distortion, parameter), **options)

    def reinstatement_premium(
        self, limit: ArrayLike, rates: ArrayLike = (), deductible: ArrayLike = 0, **options: Any
    ) -> Any:
        """The pure premium of a layer whose limit is reinstated once for each of `rates`.

        S is the year's total to the layer, and `deductible` is on that total. Each reinstatement
        costs its rate times the premium, in proportion to the amount that is reinstated.
        """
        return self._priced(
            lambda pricer: pricer.reinstatement_premium(limit, rates, deductible), **options
        )

    @np.errstate(all="ignore")
    def _priced(
        self,
        work: Callable[[Pricer], Answer],
        method: str = "exact",
        full_output: bool = False,
        **options: Any,
    ) -> Any:
        chosen, rtol = self._method(method, options, full_output), _ROUGH_PRICES.get(method, 1e-6)
        if method == "exact":
            rtol = options.get("rtol") or max(self._part.tolerance, _PRICE_TOLERANCE)
            chosen = self._method(method, {"rtol": min(rtol / 4, self._part.tolerance)})
        with warning_once(prod(self._shape)):
            value, error, poor = work(Pricer(self._part, self._shape, chosen, rtol, self._unknown))
        complaint = chosen.complaint if chosen.gives_errors else "could not be integrated"
        warn_of(int(np.sum(poor)), np.size(value), complaint)
        return (value, error) if full_output else value

    def cumulant(self, order: int, *, full_output: bool = False) -> Any:
        """The cumulant of an order from 1."""
        return self._moment(partial(cumulant, order=_checked_order(order, 1)), full_output)

    def moment(self, order: int, *, full_output: bool = False) -> Any:
        """E S**order."""
        return self._moment(partial(raw_moment, order=_checked_order(order, 0)), full_output)

    def mean(self, *, full_output: bool = False) -> Any:
        """E S."""
        return self.cumulant(1, full_output=full_output)

    def var(self, *, full_output: bool = False) -> Any:
        """The variance."""
        return self.cumulant(2, full_output=full_output)

    def std(self, *, full_output: bool = False) -> Any:
        """The standard deviation."""
        return self._moment(deviation, full_output)

    def skewness(self, *, full_output: bool = False) -> Any:
        """The third cumulant over std()**3."""
        return self._moment(partial(standardised, order=3), full_output)

    def kurtosis(self, *, full_output: bool = False) -> Any:
        """The excess kurtosis."""
        return self._moment(partial(standardised, order=4), full_output)

    def stats(self, moments: str = "mv") -> Any:
        """Any of mean ('m'), variance ('v'), skewness ('s') and kurtosis ('k'), in that order."""
        getters = {"m": self.mean, "v": self.var, "s": self.skewness, "k": self.kurtosis}
        if not moments or set(moments) - getters.keys():
            raise MethodError(
                f"moments must be made of the letters m, v, s and k, not {moments!r}."
            )
        values = tuple(get() for letter, get in getters.items() if letter in moments)
        return values if len(values) > 1 else values[0]

    def support(self) -> tuple[Array, Array]:
        """The least and greatest possible values."""
        return self._summary(lambda part: part.facts.support.low), self._summary(
            lambda part: part.facts.support.high
        )

    def rvs(
        self, size: int | tuple[int, ...] | None = None, rng: Any = None, random_state: Any = None
    ) -> Array:
        """Random draws. `rng` is a seed or a NumPy generator; `random_state` is the same."""
        return self._draw(size, rng, random_state)

    def sum(self, axis: int | tuple[int, ...] | None = None, *, by: Any = None) -> Book:
        """The distribution of the total of the rows, independent but for shared factors.

        `axis` leaves a total for each index of the other axes. `by` holds a label for each row, and
        gives a total for each label, in the order in which they first appear.
        """
        return _summed(self, grouping_of(self._shape, axis, by))

    def largest(self) -> Distribution:
        """The distribution of the largest single claim, 0 if there is none.

        Of a book, its `sf` is the occurrence exceedance curve.
        """
        return LargestClaim(self, self._part, np.arange(self._part.rows or 1))

    def plot(self, ax: Any = None) -> Any:
        """Draw the density with its atoms, and the log tail, with Matplotlib."""
        return plot_distribution(self, ax)


class Book(Distribution):
    """The totals of groups of another distribution's independent rows. Often there is one group."""

    _contributions_of = staticmethod(contributions_of)

    def __init__(
        self, groups: Groups, shape: tuple[int, ...], rows: Distribution, recipe: Recipe
    ) -> None:
        """`rows` is what was summed: the groups' members themselves, or totals of them."""
        self._groups, self._summed = groups, rows
        with np.errstate(all="ignore"):
            part = Totals(self._groups, np.arange(prod(shape))) if shape else self._groups.total(0)
        super().__init__(part, shape, recipe)

    @property
    def _owners(self) -> Array:
        """The total that each of the members belongs to."""
        return self._groups.layout.owners

    def _method(self, name: str, options: dict[str, Any], full_output: bool = False) -> Method:
        method = choose_method(name, options, full_output)
        together = method.stays_on_real_axis and self._part.adds_up_rows
        return EachTotal(method) if self._shape and not together else method

    def _of_rows(self, function: Callable[[Part], Any]) -> Any:
        if self._part.adds_up_rows:
            return function(self._part)
        return function(Point(0.0)) if 0 in self._shape else self._part.for_each_row(function)

    def largest(self) -> Distribution:
        """The largest single claim among the rows of each total, 0 if there is none."""
        return LargestClaim(self, self._groups.members, self._owners)

    @np.errstate(all="ignore")
    def contributions(
        self, p: ArrayLike, method: str = "exact", full_output: bool = False, **options: Any
    ) -> Any:
        """Each row's share of its total's `tvar(p)`: its mean over the worst 1 - p of outcomes.

        The shares add up to `tvar(p)`. An array of levels adds its axes before those of the rows.
        """
        chosen, levels = choose_method(method, options, full_output), real_array(p)
        if not isinstance(chosen, Exact):
            raise MethodError(f"The {method} method gives no contributions. Use method='exact'.")
        shape, of_total = self._summed._shape, self._method(method, options)
        owners = self._summed._owners if isinstance(self._summed, Book) else None
        fields = np.empty((3, levels.size, prod(shape)))
        for index, level in enumerate(levels.flat):
            found = contributions_by_group(
                self._groups, level, of_total, chosen, self._contributions_of
            )
            for field, values in zip(fields, found, strict=True):
                field[index] = (
                    values if owners is None else np.bincount(owners, values, prod(shape))
                )
        value, error, poor = (field.reshape(levels.shape + shape)[()] for field in fields)
        return delivered(
            Answer(value, error if full_output else None, np.count_nonzero(poor)), chosen
        )


class LargestClaim(Distribution):
    """The largest claim of each row of `source`. `owners` gives that row for each of `members`."""

    _part: Largest

    @np.errstate(all="ignore")
    def __init__(self, source: Distribution, members: Part, owners: Array) -> None:
        count = prod(source._shape) if source._part.rows else 1
        which = np.arange(count) if source._part.rows else np.intp(0)
        claims = claims_of(members if prod(source._shape) and owners.size else Point(0.0))
        recipe = Recipe(type(source).largest, (source,), f"{source._recipe.text}.largest()")
        super().__init__(Largest(Pools(claims, owners, count), which), source._shape, recipe)

    def _method(self, name: str, options: dict[str, Any], full_output: bool = False) -> Method:
        return for_largest(name, choose_method(name, options, full_output))

    def largest(self) -> Distribution:
        return self

    def sum(self, axis: Any = None, *, by: Any = None) -> NoReturn:
        raise MethodError(
            "Largest claims cannot be summed. For the largest claim of a book, use sum().largest()."
        )


def _summed(rows: Distribution, grouping: Grouping) -> Book:
    recipe = Recipe(_summed, (rows, grouping), f"{rows._recipe.text}.sum()")
    if not isinstance(rows, Book):
        return Book(Groups(rows._part, grouping.layout), grouping.shape, rows, recipe)
    if not rows._shape:
        return rows
    # A total of totals adds up their members afresh, and reports on the totals that it was given.
    owners = grouping.layout.owners[rows._owners]
    layout = Grouping.of_owners(grouping.shape, owners).layout
    return Book(Groups(rows._groups.members, layout), grouping.shape, rows, recipe)


def delivered(found: Answer, method: Method) -> Any:
    warn_of(found.poor, np.size(found.value), method.complaint)
    return found.value if found.error is None else (found.value, found.error)


def _one_of(k: ArrayLike | None, x: ArrayLike | None) -> ArrayLike:
    point = x if k is None else k
    if point is None or (k is not None and x is not None):
        raise TypeError("Give the point once, as k or as x.")
    return point


def _checked_order(order: Any, least: int) -> int:
    if not (isinstance(order, Real) and least <= float(order) <= _HIGHEST_ORDER and order % 1 == 0):
        raise MethodError(
            f"order must be a whole number from {least} to {_HIGHEST_ORDER}, not {order!r}."
        )
    return int(float(order))
