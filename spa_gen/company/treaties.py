"""The treaties on a line of a portfolio file."""

from dataclasses import fields
from math import inf
from typing import Any

from spa_gen.company.entries import Entry
from spa_gen.errors import SpecError
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.programmes.programme import Programme
from spa_gen.runtime.programmes.treaties import KINDS, Treaty


def programme_on(gross: Distribution, entries: Entry) -> Programme:
    """They apply in the order in which the file lists them."""
    treaties = {name: _treaty(entries.within(name)) for name in entries.values}
    with entries.at():
        return Programme(gross, treaties)


def _treaty(entry: Entry) -> Treaty:
    kind = entry.kind(KINDS)
    entry.allow(["kind", *(each.name for each in fields(KINDS[kind]))])
    terms: dict[str, Any] = {key: inf if own == "oo" else own for key, own in entry.values.items()}
    del terms["kind"]
    with entry.at():
        if not terms:
            raise SpecError(f"It has no terms, such as {fields(KINDS[kind])[0].name}.")
        return KINDS[kind](**terms)
