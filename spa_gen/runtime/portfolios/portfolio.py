"""A company: named lines of any kind, which are independent or joined by a copula."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from spa_gen import pickles
from spa_gen.errors import MethodError, ParameterError, SpecNote, suggestion
from spa_gen.runtime.combining.expression import Expression, Plain, factor_names
from spa_gen.runtime.distributions.allocation import Measure, Shares, shares_at_levels
from spa_gen.runtime.distributions.combined import Combined
from spa_gen.runtime.distributions.frozen import Recipe
from spa_gen.runtime.distributions.operations import SumOfTerms, shares_of_terms
from spa_gen.runtime.distributions.signatures import Numbers, Options
from spa_gen.runtime.distributions.single import Book, Distribution
from spa_gen.runtime.portfolios.copulas import Copula
from spa_gen.runtime.portfolios.coupled import MOST_LINES, Coupled
from spa_gen.runtime.portfolios.rows import shares_of_rows
from spa_gen.runtime.sensitivities.parameters import afresh


class Portfolio(Combined):
    """The total of named lines, with every call of a `Distribution`.

    With no copula the lines are independent but for factors of one name, and the total is exact.
    Under a copula its values come from scenarios, to a default tolerance of 1e-3.

    >>> import spa_gen as sg
    >>> motor = sg.build("Compound(Poisson(50), Exponential(scale=2))").distribution()
    >>> reserves = sg.build("Normal(mean=200, sd=25)").distribution()
    >>> firm = sg.Portfolio({"motor": motor, "reserves": reserves})
    >>> print(firm.ppf(0.995).round())
    385.0
    """

    def __init__(self, lines: Mapping[str, Distribution], copula: Copula | None = None) -> None:
        self._lines, self._copula = _checked(lines), copula
        _note_terms_on_one_loss(self._lines)
        terms, origins = [], frozenset[object]()
        for line in self._lines.values():
            is_repeat = copula is None and not origins.isdisjoint(line._recipe.origins)
            terms.append(afresh(line) if is_repeat else line)
            origins |= terms[-1]._recipe.origins
        self._terms, names = terms, list(self._lines)
        if copula is None:
            self._sum = SumOfTerms(terms, [np.float64(1)] * len(terms), ())
            expression: Expression = self._sum._expression(0)
        else:
            expression = Plain(Coupled(terms, _coupling(self._lines, copula), np.ones(len(terms))))
        text = f"Portfolio({', '.join(names):.200}{f', copula={copula}' * bool(copula)})"
        recipe = Recipe(pickles.portfolio, lambda: (names, terms, copula), text, (), origins)
        super().__init__(lambda _: expression, (), recipe, True)

    @property
    def labels(self) -> list[str]:
        """The lines' names, in the order of their shares.

        >>> firm.labels
        ['motor', 'reserves']
        """
        return list(self._lines)

    @property
    def lines(self) -> Mapping[str, Distribution]:
        """Each line alone, by its name.

        >>> print(firm.lines["motor"].mean())
        100.0
        """
        return MappingProxyType(self._lines)

    @property
    def copula(self) -> Copula | None:
        """What joins the lines, or None.

        >>> print(firm.copula)
        None
        """
        return self._copula

    def largest(self) -> Distribution:
        """The largest single claim of any line. Lines under a copula have none.

        >>> print(sg.Portfolio({"a": motor, "b": motor}).largest().median().round(2))
        9.94
        """
        if self._copula is not None:
            raise MethodError(
                "A copula joins the lines' totals and not their claims, so there is no largest(). "
                "Ask it of a line, or of a Portfolio with no copula."
            )
        return super().largest()

    def contributions(
        self,
        p: ArrayLike,
        method: Literal["exact"] = "exact",
        full_output: bool = False,
        *,
        measure: Measure = "tvar",
        line: str | None = None,
        **options: Unpack[Options],
    ) -> Numbers:
        """Each line's share of `tvar(p)`, or with `measure="var"` of `ppf(p)`, in `labels`' order.

        With no copula, `line=` shares that line's share out among its rows.

        >>> print(firm.contributions(0.995).round())
        [143. 253.]
        """
        if line is not None:
            shares = self._of_rows_in(line)
        else:
            shares = shares_of_terms(self, self._terms, [np.float64(1)] * len(self._terms))
        return shares_at_levels(shares, p, method, full_output, measure, options)

    def _of_rows_in(self, name: str) -> Shares:
        if name not in self._lines:
            raise ParameterError(f"There is no line {name!r}. {suggestion(str(name), self._lines)}")
        index = self.labels.index(name)
        if isinstance(self._part, Coupled) or not isinstance(book := self._terms[index], Book):
            raise MethodError(
                "line= needs a Portfolio whose total is exact, with no copula, and a line that is "
                "the sum() of some rows, with no treaties on it."
            )
        shape = book._summed._shape
        return Shares(
            self,
            partial(shares_of_rows, self._sum, index, False),
            shape,
            None,
            partial(shares_of_rows, self._sum, index, True),
        )


def _checked(lines: Any) -> dict[str, Distribution]:
    if not isinstance(lines, Mapping) or not lines:
        raise ParameterError("A Portfolio takes a dict of at least one line, by name.")
    for name, line in lines.items():
        if not (isinstance(name, str) and name):
            raise ParameterError(f"A line's name must be text, not {name!r:.60}.")
        if not isinstance(line, Distribution) and hasattr(line, "ceded"):
            raise ParameterError(f"The line '{name}' is a programme. Give its net or its ceded.")
        if not isinstance(line, Distribution):
            raise ParameterError(
                f"The line '{name}' must be the distribution of one variable, as a module's "
                f"distribution() gives it, not {line!r:.60}."
            )
        if line._shape:
            raise ParameterError(f"The line '{name}' has rows. For their total, use sum().")
    return dict(lines)


def _note_terms_on_one_loss(lines: dict[str, Distribution]) -> None:
    firsts: dict[object, str] = {}
    for name, line in lines.items():
        for first in {firsts.setdefault(origin, name) for origin in line._recipe.origins}:
            makers = {line._recipe.make, lines[first]._recipe.make}
            if lines[first] is not line and makers & {pickles.under_terms, pickles.of_programme}:
                note = (
                    f"The lines '{first}' and '{name}' stem from one total. Each line is a copy of "
                    "its own, so these are not terms on one loss. For that, use cede."
                )
                warnings.warn(note, SpecNote, stacklevel=3)


def _coupling(lines: dict[str, Distribution], copula: Any) -> Any:
    if not isinstance(copula, Copula):
        raise ParameterError(
            f"copula must be one such as GaussianCopula(0.25), not {copula!r:.60}."
        )
    if len(lines) > MOST_LINES:
        raise ParameterError(f"A copula may join at most {MOST_LINES} lines, not {len(lines):,}.")
    owners: dict[str, str] = {}
    for name, line in lines.items():
        for factor in sorted(factor_names(line._expression(0))):
            if owners.setdefault(factor, name) != name:
                raise ParameterError(
                    f"Lines under a copula share no factor, and '{owners[factor]}' and '{name}' "
                    f"both have '{factor}'. Rename one, or add the two up as one line."
                )
    return copula._coupling(list(lines))
