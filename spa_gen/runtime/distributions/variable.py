"""The calls of one random variable: probabilities, risk measures, prices, moments and draws."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from math import prod
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from spa_gen.errors import MethodError
from spa_gen.runtime.distributions.dispatch import suited
from spa_gen.runtime.distributions.frozen import Frozen
from spa_gen.runtime.distributions.signatures import MethodName, Numbers, Options, with_method_help
from spa_gen.runtime.methods.choose import choose_method
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.likelihood import LogLikelihood
from spa_gen.runtime.methods.prices import Pricer
from spa_gen.runtime.methods.query import Method, Query, answer
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.reporting import report, warning_once
from spa_gen.runtime.parts.base import Part, adds_up_rows
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.moments import (
    bounded_moment,
    cumulant,
    deviation,
    raw_moment,
    standardised,
)
from spa_gen.runtime.parts.rows import for_each_row
from spa_gen.runtime.plotting import plot_distribution
from spa_gen.runtime.totals.grouped import Totals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HIGHEST_ORDER = 40
PRICE_TOLERANCE = 1e-8
"""A price adds up hundreds of values, whose errors need room."""
_ROUGH_PRICES = {"simulation": 0.3}
"""The relative error past which a price by this method gets a warning."""


class Variable(Frozen):
    """The examples use the `dist` of `Distribution`, the class that users hold."""

    _unknown: Array = False
    """The rows whose every value is NaN."""

    def _method(self, name: str, options: Mapping[str, Any], full_output: bool = False) -> Method:
        return suited(choose_method(name, options, full_output), self._part)

    def _of_rows(self, function: Callable[[Part], Any]) -> Any:
        if not isinstance(self._part, Totals) or adds_up_rows(self._part):
            return function(self._part)
        return function(Point(0.0)) if 0 in self._shape else for_each_row(self._part, function)

    @np.errstate(all="ignore")
    def _summary(self, function: Callable[[Part], Array]) -> Array:
        return self._for_rows(self._of_rows(function))

    @np.errstate(all="ignore")
    def _moment(self, function: Callable[[Part], Answer], full_output: bool) -> Any:
        bounded = partial(bounded_moment, function)
        return delivered(Answer(*map(self._for_rows, self._of_rows(bounded))), Exact(), full_output)

    def _ask(
        self,
        query: Query,
        points: ArrayLike,
        method: str = "exact",
        full_output: bool = False,
        **options: Any,
    ) -> Any:
        chosen = self._method(method, options, full_output)
        found = answer(self._part, self._shape, chosen, query, self._points(points), full_output)
        return delivered(found, chosen, full_output, query.log)

    @with_method_help
    def cdf(
        self,
        x: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The chance of x or less, P(S <= x).

        >>> print(dist.cdf([5000, 10_000]).round(4))
        [0.5639 0.9256]
        """
        return self._ask(Query("cdf"), x, method, full_output, **options)

    @with_method_help
    def sf(
        self,
        x: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The chance of more than x, P(S > x). Unlike 1 - cdf(x), it keeps its digits far out.

        >>> print(f"{dist.sf(100_000):.6e}")
        1.116398e-28
        """
        return self._ask(Query("sf"), x, method, full_output, **options)

    @with_method_help
    def pdf(
        self,
        x: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The density of the continuous part.

        >>> print(f"{dist.pdf(5000):.4e}")
        1.2126e-04
        """
        return self._ask(Query("pdf"), x, method, full_output, **options)

    @with_method_help
    def pmf(
        self,
        k: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The chance of exactly k: a value of a count, or an atom such as "no claim".

        `x=` is the same as `k=`.

        >>> print(dist.pmf(0).round(6))
        0.006738
        """
        return self._ask(Query("pmf"), _one_of(k, x), method, full_output, **options)

    @with_method_help
    def logcdf(
        self,
        x: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The log of `cdf`, also where that is too small for a float.

        >>> print(dist.logcdf(0).round(6))
        -5.0
        """
        return self._ask(Query("cdf", log=True), x, method, full_output, **options)

    @with_method_help
    def logsf(
        self,
        x: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The log of `sf`, also where that is too small for a float.

        >>> print(dist.logsf(1e9).round(3))
        -995544.087
        """
        return self._ask(Query("sf", log=True), x, method, full_output, **options)

    @with_method_help
    def logpdf(
        self,
        x: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The log of `pdf`.

        >>> print(dist.logpdf(5000).round(4))
        -9.0176
        """
        return self._ask(Query("pdf", log=True), x, method, full_output, **options)

    @with_method_help
    def logpmf(
        self,
        k: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The log of `pmf`.

        >>> print(dist.logpmf(0).round(6))
        -5.0
        """
        return self._ask(Query("pmf", log=True), _one_of(k, x), method, full_output, **options)

    @with_method_help
    def loglik(
        self,
        y: ArrayLike,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """Each observation's log-likelihood: `logpmf` on an atom, and `logpdf` elsewhere.

        >>> print(dist.loglik([0, 5000]).round(4))
        [-5.     -9.0176]
        """
        chosen, points = self._method(method, options, full_output), self._points(y)
        with np.errstate(all="ignore"):
            is_own = method == "exact" or np.all(self._part.facts.density.empty)
        of_atoms = chosen if is_own else self._method("exact", {})
        both = LogLikelihood(of_atoms, chosen)
        found = answer(self._part, self._shape, both, Query("loglik", True), points, full_output)
        return delivered(found, chosen, full_output, is_log=True)

    @with_method_help
    def ppf(
        self,
        q: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The quantile, or value at risk (VaR), at the level q: the least x with cdf(x) >= q.

        >>> print(dist.ppf(0.995).round())
        15792.0
        """
        return self._ask(Query("ppf"), q, method, full_output, **options)

    @with_method_help
    def isf(
        self,
        q: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The amount that is exceeded with the chance q: the least x with sf(x) <= q.

        The loss with a return period of T is isf(1 / T).

        >>> print(dist.isf(1 / 200).round())
        15792.0
        """
        return self._ask(Query("isf"), q, method, full_output, **options)

    @with_method_help
    def median(
        self, *, method: MethodName = "exact", full_output: bool = False, **options: Unpack[Options]
    ) -> Numbers:
        """The quantile at 0.5.

        >>> print(dist.median().round())
        4491.0
        """
        return self._ask(Query("ppf"), 0.5, method, full_output, **options)

    @with_method_help
    def interval(
        self,
        confidence: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> tuple[Numbers, Numbers]:
        """The two ends of the central interval that holds this probability.

        >>> low, high = dist.interval(0.9)
        >>> print(low.round(), high.round())
        801.0 10934.0
        """
        level = self._points(confidence)
        level = np.where((level >= 0) & (level <= 1), level, np.nan)
        level = np.broadcast_to(level, np.broadcast_shapes(level.shape, self._shape))
        levels = [(1 - level) / 2, (1 + level) / 2]
        first, second = self._ask(Query("ppf"), levels, method, full_output, **options)
        return (tuple(first), tuple(second)) if full_output else (first, second)  # type: ignore[return-value]

    @with_method_help
    def tvar(
        self,
        p: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The tail value at risk (TVaR), also called expected shortfall (ES) or CVaR.

        It is the mean of the worst 1 - p of outcomes: ppf(p) + stop_loss(ppf(p)) / (1 - p).

        >>> print(dist.tvar(0.995).round())
        17683.0
        """
        return self._ask(Query("tvar"), p, method, full_output, **options)

    @with_method_help
    def stop_loss(
        self,
        d: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The expected excess over d, E max(S - d, 0).

        >>> print(dist.stop_loss(10_000).round(2))
        164.52
        """
        return self._ask(Query("stop_loss"), d, method, full_output, **options)

    @with_method_help
    def limited_mean(
        self,
        u: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The mean with a cap at u, E min(S, u).

        >>> print(dist.limited_mean(10_000).round(2))
        4835.48
        """
        return self._ask(Query("limited_mean"), u, method, full_output, **options)

    @with_method_help
    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        conditional: bool = False,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """E func(S) over lb <= S <= ub, atoms included. With `conditional`, given that range.

        >>> print(dist.expect(lambda x: x**2).round())
        35000000.0
        """
        self._match(lb=lb, ub=ub)
        work = partial(Pricer.expect, func=func, lb=lb, ub=ub, conditional=conditional)
        return self._priced(work, method, full_output, options)

    @with_method_help
    def price(
        self,
        distortion: Literal["wang", "hazard", "dual"] | Callable[[Any], Any],
        parameter: ArrayLike | None = None,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """A risk-loaded price: the integral of g(sf(x)), for a distortion g with the parameter a.

        "wang" is Phi(Phi^-1(s) + a), "hazard" is s**a, and "dual" is 1 - (1 - s)**a. Any callable
        that rises from g(0) = 0 to g(1) = 1 also serves.

        >>> print(dist.price("wang", 0.3).round())
        5970.0
        """
        self._match(parameter=parameter)
        work = partial(Pricer.price, distortion=distortion, parameter=parameter)
        return self._priced(work, method, full_output, options)

    @with_method_help
    def reinstatement_premium(
        self,
        limit: ArrayLike,
        rates: ArrayLike = (),
        deductible: ArrayLike = 0,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The pure premium of a layer whose limit is reinstated once for each of `rates`.

        S is the year's total to the layer, and `deductible` is on that total. Each reinstatement
        costs its rate times the premium, in proportion to the amount that is reinstated.

        >>> print(dist.reinstatement_premium(4000, rates=[1, 0.5]).round())
        2489.0
        """
        self._match(limit=limit, deductible=deductible)
        work = partial(
            Pricer.reinstatement_premium, limit=limit, rates=rates, deductible=deductible
        )
        return self._priced(work, method, full_output, options)

    @np.errstate(all="ignore")
    def _priced(
        self,
        work: Callable[[Pricer], Answer],
        method: str,
        full_output: bool,
        options: Mapping[str, Any],
    ) -> Any:
        chosen, rtol = self._method(method, options, full_output), _ROUGH_PRICES.get(method, 1e-6)
        if method == "exact":
            own = tolerance_of(self._part.take(0) if prod(self._shape) else self._part)
            rtol = options.get("rtol") or max(own, PRICE_TOLERANCE)
            chosen = self._method(method, {"rtol": min(rtol / 4, own)})
        with warning_once(prod(self._shape)):
            found = work(Pricer(self._part, self._shape, chosen, rtol, self._unknown))
        if chosen.gives_errors:
            return delivered(found, chosen, full_output)
        report(found, "could not be integrated")
        return found.value

    def mean(self, *, full_output: bool = False) -> Numbers:
        """The expected value, E S. Like every moment, it takes `full_output=True` for its error.

        >>> print(dist.mean())
        5000.0
        """
        return self.cumulant(1, full_output=full_output)

    def var(self, *, full_output: bool = False) -> Numbers:
        """The variance. For the value at risk, use `ppf`.

        >>> print(dist.var())
        10000000.0
        """
        return self.cumulant(2, full_output=full_output)

    def std(self, *, full_output: bool = False) -> Numbers:
        """The standard deviation.

        >>> print(dist.std().round(2))
        3162.28
        """
        return self._moment(deviation, full_output)

    def skewness(self, *, full_output: bool = False) -> Numbers:
        """The third cumulant over std()**3.

        >>> print(dist.skewness().round(4))
        0.9487
        """
        return self._moment(partial(standardised, order=3), full_output)

    def kurtosis(self, *, full_output: bool = False) -> Numbers:
        """The excess kurtosis, which is 0 for a normal distribution.

        >>> print(dist.kurtosis().round(4))
        1.2
        """
        return self._moment(partial(standardised, order=4), full_output)

    def cumulant(self, order: int, *, full_output: bool = False) -> Numbers:
        """The cumulant of an order from 1 to 40.

        >>> print(f"{dist.cumulant(3):.0f}")
        30000000000
        """
        return self._moment(partial(cumulant, order=_checked_order(order, 1)), full_output)

    def moment(self, order: int, *, full_output: bool = False) -> Numbers:
        """E S**order, for an order from 0 to 40.

        >>> print(dist.moment(2).round())
        35000000.0
        """
        return self._moment(partial(raw_moment, order=_checked_order(order, 0)), full_output)

    def stats(self, moments: str = "mv") -> Any:
        """Any of mean ('m'), variance ('v'), skewness ('s') and kurtosis ('k'), in that order.

        >>> print(*dist.stats("mv"))
        5000.0 10000000.0
        """
        getters = {"m": self.mean, "v": self.var, "s": self.skewness, "k": self.kurtosis}
        if not moments or set(moments) - getters.keys():
            raise MethodError(
                f"moments must be made of the letters m, v, s and k, not {moments!r}."
            )
        values = tuple(get() for letter, get in getters.items() if letter in moments)
        return values if len(values) > 1 else values[0]

    def support(self) -> tuple[Numbers, Numbers]:
        """The least and greatest possible values.

        >>> print(*dist.support())
        0.0 inf
        """
        low = self._summary(lambda part: part.facts.support.low)
        return low, self._summary(lambda part: part.facts.support.high)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, rng: Any = None, random_state: Any = None
    ) -> Numbers:
        """Random draws. `rng` is a seed or a NumPy generator, and `random_state` is the same.

        >>> dist.rvs(1000, rng=1).shape
        (1000,)
        """
        return self._draw(size, rng, random_state)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the density with its atoms, and returns its Matplotlib Axes.

        With no `ax` it makes a new figure, which also shows the tail.

        >>> dist.plot().figure.savefig("total.png")
        """
        return plot_distribution(self, ax)


def delivered(found: Answer, method: Method, full_output: bool, is_log: bool = False) -> Any:
    """The error of a log is a relative one already."""
    judged = (
        found._replace(value=np.ones_like(found.value)) if is_log and np.any(found.poor) else found
    )
    report(judged, method.complaint, method.complaint == Exact.complaint)
    return (found.value, found.error) if full_output else found.value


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
