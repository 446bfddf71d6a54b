"""Where a book's risk comes from: its groups, and the rows with the largest shares."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spa_gen.company.events import Events
from spa_gen.errors import MethodError
from spa_gen.progress import task
from spa_gen.report import figures
from spa_gen.report.answer import Risk
from spa_gen.report.blocks import Block, Cell, Table, alike, amount, percents, words
from spa_gen.report.numbers import Value, combined, evaluated, marked
from spa_gen.report.request import period_text
from spa_gen.runtime.numerics.reporting import counting_warnings
from spa_gen.tables.book import AllRows, distribution_of

MOST_GROUPS = 200
_CONTRIBUTORS, _GROUPS_DRAWN = 10, 15
_SHARES_RTOL = 1e-4
"""A share that missed its own tolerance is marked only past this, as shares are read roughly."""


class Groups(NamedTuple):
    """The column `by` gives a label to each of the `members`.

    Those are the book's own rows, or else parts of them: each is so much of the row in `wholes`.
    """

    by: str
    labels: Sequence[str]
    members: Any
    wholes: Any = slice(None)
    portions: Any = 1.0

    @classmethod
    def of_events(cls, by: str, labels: Sequence[str], events: Events) -> "Groups":
        """An event is shared out by its groups' mean losses."""
        parts = events.listing.joined(zip(events.listing.identifiers, labels, strict=True))
        wholes = events.joined.owners[parts.firsts]
        means = events.joined.values["mean_loss"][wholes]
        portions = parts.values["mean_loss"] / np.where(means > 0, means, 1)
        members = distribution_of(events.rows.model, parts.values)
        return cls(by, [label for _, label in parts.keys], members, wholes, portions)


class Rows(NamedTuple):
    """A table's rows, and what the report says of where they came from.

    `names_of` gives the cells that identify some rows.
    """

    all: AllRows
    file: str
    headers: dict[str, str]
    """By the name of the parameter that each column gives."""
    notes: Sequence[str]
    names_of: Callable[[np.ndarray], dict[str, list[str]]]
    groups: Groups | None = None
    noun: str = "row"


class Allocation:
    def __init__(self, risk: Risk, rows: Rows) -> None:
        self.risk, self.rows, self.request = risk, rows, risk.request
        self.period = period_text(risk.request.headline)

    @cached_property
    def _shares(self) -> tuple[np.ndarray, np.ndarray, float | None]:
        """Each row's, with its error, and the tolerance by which to mark them."""
        if not np.isfinite(self._tvar.number):
            raise MethodError("The TVaR is infinite, so it cannot be shared out.")
        with counting_warnings() as complaints, task("shares"):
            shares, errors = self.risk.dist.contributions(self.request.headline, full_output=True)  # type: ignore[attr-defined]
        return np.ravel(shares), np.ravel(errors), _SHARES_RTOL if complaints else None

    @property
    def _tvar(self) -> Value:
        return self.risk.tvars[self.risk.headline]

    def groups(self, groups: Groups) -> Iterator[Block]:
        risk, request, (shares, errors, rtol) = self.risk, self.request, self._shares
        index_of: dict[str, int] = {}
        owners = [index_of.setdefault(label, len(index_of)) for label in groups.labels]
        totals = groups.members.sum(by=groups.labels)
        shares, errors = (each[groups.wholes] * groups.portions for each in (shares, errors))
        with task("each alone"):
            columns = {
                "Expected": (evaluated(totals.mean), risk.mean),
                "VaR alone": (
                    evaluated(totals.ppf, request.headline),
                    risk.quantiles[risk.headline],
                ),
                "TVaR alone": (evaluated(totals.tvar, request.headline), self._tvar),
            }
        own = marked(np.bincount(owners, shares), np.bincount(owners, errors), rtol)
        columns["Share of TVaR"] = own, self._tvar
        order = np.argsort([-each.number for each in own], kind="stable")
        amounts = {
            header: [*(values[i] for i in order), whole]
            for header, (values, whole) in columns.items()
        }
        labels, sizes = [list(index_of)[i] for i in order], np.bincount(owners)[order]
        saving = combined([combined(columns["TVaR alone"][0]), self._tvar], (1, -1))
        yield Table(
            f"Each group at {self.period}",
            "A figure marked alone is what the group would have by itself. Its share of the TVaR "
            "is its average cost in the whole book's worst outcomes, so the shares add up to the "
            "book's TVaR."
            + " An event is shared out by its groups' mean losses." * (self.rows.noun == "event")
            + request.on_amounts,
            {
                # A space keeps a user's header apart from the report's own.
                f"{groups.by} ": words([*labels, "Whole book"]),
                f"{self.rows.noun.title()}s": [
                    Cell(f"{size:,}") for size in (*sizes, self.rows.all.places.size)
                ],
                **alike(amounts, request),
                "% of TVaR": percents(amounts["Share of TVaR"], self._tvar),
            },
            (
                f"The diversification benefit is {amount(saving, request).text}: the sum "
                "of the groups' TVaRs alone, less the book's.",
            )
            * bool(saving.number > _SHARES_RTOL * abs(self._tvar.number)),
            footers=1,
        )
        drawn = min(len(labels), _GROUPS_DRAWN)
        yield figures.bars(
            "groups",
            f"TVaR at {self.period}: alone, and as a share of the book",
            labels[:drawn],
            {
                key: [v.number for v in amounts[key][:drawn]]
                for key in ("TVaR alone", "Share of TVaR")
            },
            request,
            f"The {drawn} groups with the largest shares." * (drawn < len(labels)),
        )

    def contributors(self) -> Iterator[Block]:
        shares, errors, rtol = self._shares
        top = np.argsort(-shares, kind="stable")[:_CONTRIBUTORS]
        own = marked(shares[top], errors[top], rtol)
        means = evaluated(self.rows.all.taken(top).mean)
        places = self.rows.all.places[top]
        names = self.rows.names_of(places)
        together = percents([Value(shares[top].sum())], self._tvar)[0].text
        yield Table(
            f"The largest shares of the TVaR at {self.period}",
            f"These {top.size} of the {shares.size:,} {self.rows.noun}s make up {together} of it. "
            * bool(together and top.size < shares.size)
            + f"Rows are numbered as in {self.rows.file}.{self.request.on_amounts}",
            {
                **{f"{header} ": words(cells) for header, cells in names.items()},
                "Row": [Cell(str(place)) for place in places],
                **alike({"Expected": means, "Share of TVaR": own}, self.request),
                "% of TVaR": percents(own, self._tvar),
            },
        )
        rows = [f"row {place}" for place in places]
        first = next(iter(names.values()), rows)
        are_distinct = len(set(first)) == len(first)
        yield figures.bars(
            "rows",
            f"Expected amounts, and shares of the TVaR at {self.period}",
            first if are_distinct else [f"{a}, {b}" for a, b in zip(rows, first, strict=True)],
            {"Expected": [each.number for each in means], "Share of TVaR": shares[top].tolist()},
            self.request,
        )
