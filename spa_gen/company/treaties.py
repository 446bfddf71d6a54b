"""The treaties on a line of a portfolio file."""

import warnings
from dataclasses import fields
from math import inf
from typing import Any

import numpy as np

from spa_gen.company.entries import Entry
from spa_gen.errors import SpecError, SpecNote
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.programmes.programme import Programme
from spa_gen.runtime.programmes.treaties import KINDS, ExcessOfLoss, StopLoss, Treaty

_LEAST_TOP = 1e-4
"""Of a line's spread. A layer that ends below this was most likely typed in millions."""


def programme_on(gross: Distribution, entries: Entry) -> Programme:
    """They apply in the order in which the file lists them."""
    treaties = {name: _treaty(entries.within(name)) for name in entries.values}
    with entries.at():
        programme = Programme(gross, treaties)
    with np.errstate(all="ignore"):
        spread = gross._part.bulk[1]
    for name, treaty in treaties.items():
        top = (
            treaty.deductible + treaty.limit if isinstance(treaty, ExcessOfLoss | StopLoss) else inf
        )
        if top < _LEAST_TOP * spread:
            note = (
                f"The treaty '{name}' ends at {top:g}, and its line varies by about {spread:,.0f}. "
                "Are the two in the same unit?"
            )
            warnings.warn(note, SpecNote, stacklevel=2)
    return programme


def _treaty(entry: Entry) -> Treaty:
    kind = entry.kind(KINDS)
    entry.allow(["kind", *(each.name for each in fields(KINDS[kind]))])
    terms: dict[str, Any] = {key: inf if own == "oo" else own for key, own in entry.values.items()}
    del terms["kind"]
    with entry.at():
        if not terms:
            raise SpecError(f"It has no terms, such as {fields(KINDS[kind])[0].name}.")
        return KINDS[kind](**terms)
