"""The rows of an event loss table, checked, and joined into events."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from spa_gen.tables.events.columns import columns_of, identifiers_in, require_one_kind
from spa_gen.tables.numeric.reader import NumberReader
from spa_gen.tables.table import Table, listed_rows

_ROUNDING = 1e-4
"""By which a mean may pass its largest loss: vendors store single precision, in cents."""
_OF_THE_WIDEST = 0.99
"""No beta has the sd of a loss that is all or nothing. One that is too large becomes so much."""


class Joined(NamedTuple):
    """`owners` gives each row's place among the `keys`, and `firsts` each key's first row."""

    keys: list[Any]
    owners: np.ndarray
    firsts: np.ndarray
    values: dict[str, np.ndarray]
    """The parameters of each one's count and beta."""
    is_lowered: np.ndarray


class Listing(NamedTuple):
    """For each row: its number in the file, its event, and its numbers by what they hold."""

    places: np.ndarray
    identifiers: list[Any]
    numbers: dict[str, np.ndarray]
    columns: dict[str, int]

    def joined(self, keys: Iterable[Hashable]) -> Joined:
        """Rows with one key must be of one event."""
        index_of: dict[Hashable, int] = {}
        owners = np.array([index_of.setdefault(key, len(index_of)) for key in keys])
        firsts, own = np.unique(owners, return_index=True)[1], self.numbers
        mean, largest, sd = (np.bincount(owners, own[key]) for key in ("mean", "largest", "sd"))
        sd += np.sqrt(np.bincount(owners, own["independent_sd"] ** 2))
        widest = np.sqrt(mean * (largest - mean))
        is_too_large = sd >= widest * (1 - 1e-9)
        values = {
            "rate": own["rate"][firsts],
            "mean_loss": mean,
            "sd_loss": np.where(is_too_large, _OF_THE_WIDEST * widest, sd),
            "exposure": largest,
        }
        return Joined(list(index_of), owners, firsts, values, is_too_large & (sd > 1e-6 * largest))


def read_listing(table: Table, stated: Mapping[str, str]) -> tuple[Listing, Joined]:
    columns = columns_of(table, stated)
    require_one_kind(table)
    numeric = {role: column for role, column in columns.items() if role != "event"}
    places, found = NumberReader(table, numeric.values()).whole()
    numbers = dict.fromkeys(("sd", "independent_sd", "largest"), np.zeros(places.size))
    for role, column in numeric.items():
        table.require("at least 0", found[column], places, column)
        numbers[role] = found[column]
    mean, largest = numbers["mean"], numbers["largest"]
    varies = numbers["sd"] + numbers["independent_sd"] > 0
    for row in np.flatnonzero(varies & (mean > largest * (1 + _ROUNDING) + 0.01))[:1]:
        cause = f"{mean[row]:.15g} is above the largest loss, {largest[row]:.15g}."
        raise table.error(cause, places[row], columns["mean"])
    numbers["largest"] = np.maximum(largest, mean)
    listing = Listing(places, identifiers_in(table, columns["event"]), numbers, columns)
    events = listing.joined(listing.identifiers)
    _require_one_rate(table, listing, events)
    if not numbers["rate"].any():
        table.note("Every rate is 0, so no event ever occurs.")
    if "sd" in columns and not varies.any() and np.any(largest > mean):
        table.note("Every sd is 0, so each loss is its mean.")
    _note_copies(table, listing, events)
    if count := np.count_nonzero(events.is_lowered):
        rows = places[events.is_lowered[events.owners]]
        table.note(
            f"{count:,} of {len(events.keys):,} events had an sd too large for a beta, in "
            f"{listed_rows(rows)}. Each is lowered to {_OF_THE_WIDEST:.0%} of the most that its "
            "mean and its largest loss allow."
        )
    return listing, events


def _note_copies(table: Table, listing: Listing, events: Joined) -> None:
    """A table that was pasted in twice would double the losses."""
    rows = np.column_stack([events.owners, *listing.numbers.values()])
    is_copy = listing.numbers["mean"] > 0
    is_copy[np.unique(rows, axis=0, return_index=True)[1]] = False
    if is_copy.any():
        table.note(
            f"The event and the amounts of an earlier row come again in "
            f"{listed_rows(listing.places[is_copy])}. Their losses are added to that row's."
        )


def _require_one_rate(table: Table, listing: Listing, events: Joined) -> None:
    rates, firsts = listing.numbers["rate"], events.firsts[events.owners]
    for row in np.flatnonzero(abs(rates - rates[firsts]) > 1e-6 * rates)[:1]:
        raise table.error(
            f"event {listing.identifiers[row]!s:.40} has the rate {rates[row]:.15g} here, and "
            f"{rates[firsts[row]]:.15g} in row {listing.places[firsts[row]]}. Rows with one "
            "identifier are one event, and must have one rate.",
            listing.places[row],
            listing.columns["rate"],
        )
