"""The distributions that users hold: of a model's rows, their totals, and their largest claims."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import prod
from pkgutil import resolve_name
from typing import Any, Literal, NoReturn, Unpack

import numpy as np
from numpy.typing import ArrayLike

from spa_gen import pickles
from spa_gen.errors import MethodError
from spa_gen.functions import OF_FUNCTION
from spa_gen.runtime.combining.expression import Expression, Plain, factors_in
from spa_gen.runtime.distributions.allocation import Measure, Shares, shares_at_levels
from spa_gen.runtime.distributions.frozen import Recipe
from spa_gen.runtime.distributions.grouping import Grouping, grouping_of
from spa_gen.runtime.distributions.signatures import Numbers, Options
from spa_gen.runtime.distributions.variable import PRICE_TOLERANCE, Variable
from spa_gen.runtime.largest.part import Largest
from spa_gen.runtime.largest.pools import Pools
from spa_gen.runtime.largest.reading import claims_of
from spa_gen.runtime.methods.contributions import contributions_by_group, contributions_of
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, real_array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.sensitivities.calls import Call
from spa_gen.runtime.sensitivities.solve import sensitivities
from spa_gen.runtime.totals.grouped import Groups, Totals


class Distribution(Variable):
    """A model with values for its parameters, used as SciPy's frozen distributions are.

    A module's `distribution()` gives one. Arrays of parameters give many at once, called rows,
    and every call then has an answer for each row. The examples of the calls use these two:

    >>> import spa_gen as sg
    >>> motor = sg.build("Compound(Poisson(claims), Exponential(scale=1000))")
    >>> dist = motor.distribution(claims=5)
    >>> policies = motor.distribution(claims=[1, 3, 6])
    >>> print(policies.mean())
    [1000. 3000. 6000.]
    """

    _goes_by_rows = False
    """Whether what is made from it must be built one row at a time."""
    _sources: tuple[Array, ...] = ()
    """For each distribution that several of its rows stem from: which row of that, for each."""

    @property
    def labels(self) -> list[Any] | None:
        """The label of each total of `sum(by=)`, or of each event of `read_events`. Otherwise None.

        >>> policies.sum(by=["van", "car", "van"]).labels
        ['van', 'car']
        """
        axis = next(iter(self._recipe.labels), None)
        return list(axis.labels) if axis and isinstance(axis.labels, list) else None

    def sum(self, axis: int | tuple[int, ...] | None = None, *, by: Any = None) -> Book:
        """The distribution of the total of the rows, which are independent but for shared factors.

        `axis` leaves a total for each index of the other axes. `by` holds a label for each row, and
        gives a total for each label, in the order in which they first appear.

        >>> print(policies.sum().mean(), policies.sum(by=["car", "van", "car"]).mean())
        10000.0 [7000. 3000.]
        """
        return self._total(self._grouping_by(axis, by))

    def _total(self, grouping: Grouping) -> Book:
        for source in self._sources:
            if np.unique(grouping.layout.owners + 1j * source.ravel()).size < source.size:
                raise MethodError(
                    "Some of these rows stem from one distribution, so they are not independent "
                    "and cannot be summed. For several layers on one total, use ceded()."
                )
        total = self._summed_by(grouping)
        if self._sources and grouping.shape:  # The totals depend on each other in their turn.
            total._sources = (np.zeros(grouping.shape, int),)
        return total

    def sensitivities(
        self,
        call: str,
        /,
        *arguments: Any,
        wrt: str | Iterable[str] | None = None,
        order: int = 1,
        full_output: bool = False,
        **options: Any,
    ) -> Any:
        """A dict of the derivatives of that call, one for each parameter, or for each in `wrt`.

        A row's are in its own values. A book's have the shape in which the parameter was given.
        `order=2` serves `loglik`, and is keyed by pairs of names. `full_output=True` adds a dict
        of errors. Other keywords go to the call.

        >>> print(dist.sensitivities("tvar", 0.995)["claims"].round(1))
        1930.4
        """
        asked = Call.of(self, call, arguments, options)
        with np.errstate(all="ignore"):
            rtol = tolerance_of(self._part.take(0) if prod(self._shape) else self._part)
        if asked.name in (*OF_FUNCTION, "reinstatement_premium"):
            rtol = max(rtol, PRICE_TOLERANCE)
        found = sensitivities(self, asked, wrt, order, rtol)
        return found if full_output else found[0]

    def _row(self, index: int) -> Distribution:
        """For its values alone: it cannot be pickled or differentiated."""
        return Distribution(self._part.take(index), (), self._recipe)

    def largest(self) -> Distribution:
        """The distribution of the largest single claim, 0 if there is none.

        Of a book, its `sf` is the occurrence exceedance curve (OEP).

        >>> print(dist.largest().isf(1 / 200).round())
        6905.0
        """
        return LargestClaim(self, self._part, np.arange(self._part.rows or 1))

    __array_ufunc__ = None
    """So that an array times a distribution comes here."""

    def __add__(self, other: Distribution | ArrayLike) -> Distribution:
        """The sum with an amount, or with another distribution.

        Terms are independent, but factors of one name are one draw. The sum's `contributions`
        are one for each term.

        >>> both = policies.sum() + 0.5 * motor.distribution(claims=2)
        >>> print(both.mean(), both.contributions(0.995).round())
        11000.0 [26258.  1386.]
        """
        return _operation("added")([self, other], [1, 1])

    def __radd__(self, other: ArrayLike) -> Distribution:
        return _operation("added")([other, self], [1, 1])

    def __sub__(self, other: Distribution | ArrayLike) -> Distribution:
        return _operation("added")([self, other], [1, -1])

    def __rsub__(self, other: ArrayLike) -> Distribution:
        return _operation("added")([other, self], [1, -1])

    def __mul__(self, multiple: ArrayLike) -> Distribution:
        return _operation("added")([self], [multiple])

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> Distribution:
        with np.errstate(all="ignore"):
            return self * (1 / real_array(divisor))

    def __neg__(self) -> Distribution:
        return self * -1

    def layer(self, *, deductible: ArrayLike = 0, limit: ArrayLike = np.inf) -> Distribution:
        """What a layer on this total pays: min(max(S - deductible, 0), limit). Arrays give rows.

        >>> print(dist.layer(deductible=10_000, limit=5000).mean().round(2))
        150.2
        """
        return _operation("under_terms")(self, "layer", deductible=deductible, limit=limit)

    def ceded(self, *, deductible: Any, limit: Any, share: Any = 1) -> Distribution:
        """The sum of share times layer, all on this total. Each term is a number or a list.

        >>> tower = dist.ceded(deductible=[8000, 10_000], limit=[2000, 5000], share=[0.5, 1])
        >>> print(tower.mean().round())
        264.0
        """
        terms = {"deductible": deductible, "limit": limit, "share": share}
        return _operation("under_terms")(self, "ceded", **terms)

    def net(self, *, deductible: Any, limit: Any, share: Any = 1) -> Distribution:
        """This total less what `ceded` takes of it.

        >>> print(dist.net(deductible=10_000, limit=5000).ppf(0.995).round())
        10792.0
        """
        terms = {"deductible": deductible, "limit": limit, "share": share}
        return _operation("under_terms")(self, "net", **terms)

    def cede(self, treaties: Mapping[str, Any]) -> Any:
        """A `Programme`: this total under named treaties, each on what the earlier ones leave.

        >>> layer = sg.ExcessOfLoss(deductible=5000, limit=5000, reinstatements=[1])
        >>> print(policies.sum().cede({"layer": layer}).ceded.mean().round())
        67.0
        """
        return resolve_name("spa_gen.runtime.programmes.programme:Programme")(self, treaties)

    def _expression(self, rows: Any) -> Expression:
        """For a row as a flat index, or for an array of them unless it `_goes_by_rows`."""
        return Plain(self._part.take(rows))

    @property
    @np.errstate(all="ignore")
    def _has_factors(self) -> bool:
        return 0 not in self._shape and bool(factors_in(self._expression(0)))

    def _summed_by(self, grouping: Grouping) -> Book:
        return _summed(self, grouping)

    def _grouping_by(self, axis: Any, by: Any) -> Grouping:
        self._match(by=by)
        return grouping_of(self._shape, axis, by, self._recipe.labels)


class Book(Distribution):
    """The total of a distribution's rows, as `sum()` gives it, or a total for each group of them.

    It has every call of a `Distribution`, and shares its TVaR out among the rows.

    >>> book = policies.sum()
    >>> print(book.tvar(0.995).round())
    26519.0
    """

    _contributions_of = staticmethod(contributions_of)
    _goes_by_rows = True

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

    def largest(self) -> Distribution:
        return LargestClaim(self, self._groups.members, self._owners)

    def contributions(
        self,
        p: ArrayLike,
        method: Literal["exact"] = "exact",
        full_output: bool = False,
        *,
        measure: Measure = "tvar",
        **options: Unpack[Options],
    ) -> Numbers:
        """Each row's share of its total's `tvar(p)`: its mean over the worst 1 - p of outcomes.

        The shares add up to `tvar(p)`. An array of levels adds its axes before those of the rows.
        With `measure="var"`, each is the row's mean given that the total is `ppf(p)`.
        method= can only be "exact", which takes rtol= and full_output=True.

        >>> print(book.contributions(0.995).round())
        [ 2652.  7956. 15911.]
        """
        shape = self._summed._shape
        owners = self._summed._owners if isinstance(self._summed, Book) else None

        def shares(level: float, exact: Exact) -> Answer:
            found = contributions_by_group(self._groups, level, exact, self._contributions_of)
            return (
                found
                if owners is None
                else Answer(*(np.bincount(owners, each, prod(shape)) for each in found))
            )

        totals = self._recipe.arguments()[2] if self._shape else None
        return shares_at_levels(
            Shares(self, shares, shape, totals), p, method, full_output, measure, options
        )


class LargestClaim(Distribution):
    """The largest claim of each row of `source`. `owners` gives that row for each of `members`."""

    _part: Largest
    _goes_by_rows = True

    @np.errstate(all="ignore")
    def __init__(self, source: Distribution, members: Part, owners: Array) -> None:
        count = prod(source._shape) if source._part.rows else 1
        which = np.arange(count) if source._part.rows else np.intp(0)
        claims = claims_of(members if prod(source._shape) and owners.size else Point(0.0))
        recipe = source._recipe.then("largest()", pickles.call, source, "largest")
        super().__init__(Largest(Pools(claims, owners, count), which), source._shape, recipe)

    def largest(self) -> Distribution:
        return self

    def sum(self, axis: Any = None, *, by: Any = None) -> NoReturn:
        raise MethodError(
            "Largest claims cannot be summed. For the largest claim of a book, use sum().largest()."
        )


def plain_distribution(part: Part) -> Distribution:
    """For the calls of a part with one row. It has no parameters, and cannot be pickled."""
    return Distribution(part, (), Recipe(plain_distribution, lambda: (part,), ""))


def _summed(rows: Distribution, grouping: Grouping) -> Book:
    recipe = rows._recipe.then_sum(rows, grouping)
    if not isinstance(rows, Book):
        return Book(Groups(rows._part, grouping.layout), grouping.shape, rows, recipe)
    if not rows._shape:
        return rows
    # A total of totals adds up their members afresh, and reports on the totals that it was given.
    owners = grouping.layout.owners[rows._owners]
    layout = Grouping.of_owners(grouping.shape, owners).layout
    return Book(Groups(rows._groups.members, layout), grouping.shape, rows, recipe)


def _operation(name: str) -> Any:
    """Their results are distributions too, so they stand in a module above this one."""
    return resolve_name(f"spa_gen.runtime.distributions.operations:{name}")
