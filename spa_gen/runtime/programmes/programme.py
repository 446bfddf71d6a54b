"""What `cede` gives: the gross, ceded and net totals, each treaty's, and a table of those."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from math import prod
from types import MappingProxyType
from typing import Any

import numpy as np

from spa_gen import pickles
from spa_gen.errors import MethodError
from spa_gen.progress import counted
from spa_gen.runtime.combining.expression import Expression
from spa_gen.runtime.distributions.combined import Combined
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.reporting import counting_warnings, warn_of
from spa_gen.runtime.programmes.claims import terms_of
from spa_gen.runtime.programmes.gross import Gross
from spa_gen.runtime.programmes.stages import Stages
from spa_gen.runtime.programmes.treaties import ExcessOfLoss, QuotaShare, Treaty, in_stages
from spa_gen.runtime.scenarios.scheme import TOLERANCE, is_from_scenarios

COLUMNS = ("mean", "std", "attach", "exhaust", "premium")
_MOST_KEPT_ROWS, _ROUGHEST = 64, 0.03


class Programme:
    """Treaties on one gross total, as `cede` gives them. The examples use this one:

    >>> import spa_gen as sg
    >>> year = sg.build("Compound(Poisson(3), Exponential(scale=4))").distribution()
    >>> layer = sg.ExcessOfLoss(deductible=5, limit=10, reinstatements=[1])
    >>> programme = year.cede({"layer": layer, "quota": sg.QuotaShare(0.25)})
    """

    def __init__(self, gross: Distribution, treaties: Mapping[str, Treaty]) -> None:
        stages = in_stages(treaties)
        self._gross, self._terms = gross, dict(treaties)
        if stages[1]:
            try:
                kept(gross, "has claims", lambda: bool(gross.largest()))
            except MethodError as error:
                raise MethodError(f"An ExcessOfLoss needs single claims. {error}") from None

        @lru_cache(_MOST_KEPT_ROWS)
        def of_row(row: int) -> Stages:
            return Stages(gross._expression(row), lambda: _claims_of(gross, row), stages)

        self._stages = of_row

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.programme, (self._gross, self._terms)

    def __repr__(self) -> str:
        return f"<{self._gross._recipe.text}.cede({', '.join(self._terms):.200})>"

    def _amount(self, kind: str, name: str, of: Callable[[Stages], Expression]) -> Distribution:
        gross, text = self._gross, f"cede(...).{kind}{f'[{name!r}]' * bool(name)}"
        recipe = gross._recipe.then(text, pickles.of_programme, gross, self._terms, kind, name)
        at_row = lru_cache(_MOST_KEPT_ROWS)(lambda row: of(self._stages(row)))
        found = _Amount(lambda row: at_row(int(row)), gross._shape, recipe, True)
        found._sources = gross._sources
        return found

    @property
    def gross(self) -> Distribution:
        """The total before any treaty.

        >>> print(programme.gross.mean())
        12.0
        """
        return self._gross

    @cached_property
    def ceded(self) -> Distribution:
        """What all the treaties pay together.

        >>> print(programme.ceded.mean().round(3))
        5.353
        """
        return self._amount("ceded", "", Stages.ceded)

    @cached_property
    def net(self) -> Distribution:
        """What they leave. No premiums are taken off or added.

        >>> print(programme.net.tvar(0.99).round())
        26.0
        """
        return self._amount("net", "", Stages.net)

    @cached_property
    def treaties(self) -> Mapping[str, Distribution]:
        """What each treaty pays, by its name.

        >>> print(programme.treaties["layer"].sf(0).round(4))
        0.5766
        """

        def paid_by(name: str) -> Distribution:
            return self._amount("treaties", name, lambda stages: stages.treaty(name))

        return MappingProxyType({name: paid_by(name) for name in self._terms})

    def table(self) -> dict[str, Any]:
        """A dict of columns, with a row for each treaty. `pandas.DataFrame` takes it.

        `attach` is the chance that a treaty pays anything, and `exhaust` that it pays its annual
        limit. `premium` is the pure premium, once reinstatement premiums are allowed for.

        >>> print(programme.table()["premium"].round(3))
        [2.444 2.216]
        """
        values, errors, poor = self._measured_table()
        if poor.any():
            first = tuple(np.argwhere(poor)[0])
            which = (
                f" The first is the {COLUMNS[first[0]]} of {list(self._terms)[first[1]]!r}: "
                f"{values[first]:.4g} ± {errors[first]:.1g}."
            )
            warn_of(int(poor.sum()), poor.size, "in the table missed the tolerance", which)
        return {"name": list(self._terms), **dict(zip(COLUMNS, values, strict=True))}

    def _measured_table(self) -> tuple[Array, Array, Array]:
        """Values, errors and whether each is poor: by column, then by treaty, and then by row."""
        shape = self._gross._shape
        found = np.zeros((3, len(COLUMNS), len(self._terms), *shape))
        for index, name in enumerate(counted(list(self._terms), "treaties")):
            for column, cell in enumerate(self._row(name) if prod(shape) else ()):
                found[:, column, index] = [np.broadcast_to(each, shape) for each in cell]
        return found[0], found[1], found[2] > 0

    def _row(self, name: str) -> list[tuple[Any, Any, Any]]:
        treaty = self._terms[name]
        paid = self._amount("treaties", name, lambda stages: stages.treaty_for_table(name))
        is_sampled = is_from_scenarios(paid)
        scale = abs(self._gross.mean()) if is_sampled else 0.0

        def cell(call: Any, *arguments: Any, scale: Array, **options: Any) -> tuple[Any, Any, Any]:
            """An error from scenarios is measured against the `scale`, if that is the larger."""
            with counting_warnings() as complaints:
                value, error = call(*arguments, full_output=True, **options)
            size = np.fmax(abs(value), np.nan_to_num(scale, posinf=0))
            allowed = TOLERANCE * size if is_sampled else 0.0
            return value, error, bool(complaints) & ~(error <= allowed)

        def chance(amount: float) -> tuple[Any, Any, Any]:
            if not is_sampled:
                return cell(paid.sf, amount, scale=1.0)
            rough = cell(paid.sf, amount, scale=1.0, rtol=_ROUGHEST)
            if np.all(rough[1] <= TOLERANCE):
                return rough
            return cell(paid.sf, amount, scale=1.0, rtol=0.9 * TOLERANCE / np.max(rough[0]))

        premium = mean = cell(paid.mean, scale=scale)
        if isinstance(treaty, ExcessOfLoss) and any(rates := treaty.reinstatements or ()):
            total = self._amount("treaties", name, lambda stages: stages.reaching(treaty))
            terms = {"rates": rates, "deductible": treaty.annual_deductible}
            value, error, poor = cell(total.reinstatement_premium, treaty.limit, scale=0, **terms)
            premium = treaty.share * value, treaty.share * error, poor
        most = _annual_limit(treaty)
        exhaust = chance(most * (1 - 1e-9)) if 0 < most < np.inf else (0.0, 0.0, False)
        return [mean, cell(paid.std, scale=scale), chance(0.0), exhaust, premium]


def _annual_limit(treaty: Any) -> float:
    if isinstance(treaty, QuotaShare) or not treaty.share:
        return np.inf
    return treaty.share * (
        treaty.annual_limit if isinstance(treaty, ExcessOfLoss) else treaty.limit
    )


def _claims_of(gross: Distribution, row: int) -> Gross:
    @lru_cache(_MOST_KEPT_ROWS)
    def of_row(row: int) -> Gross:
        return Gross(list(terms_of(gross._expression(row))))

    return kept(gross, "claims", lambda: of_row)(row)


class _Amount(Combined):
    def largest(self) -> Distribution:
        if is_from_scenarios(self) and not self._has_factors:
            raise MethodError(
                "largest() has no meaning here, as annual terms belong to no single claim."
            )
        return super().largest()
