"""What a report's figures rest on: the models, their parameters, and how good the digits are."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spa_gen.declare.spec import Spec, notation_of
from spa_gen.emit.declarations import named_text
from spa_gen.names import plain_name
from spa_gen.report.blocks import Table, words
from spa_gen.runtime.plotting.axes import amount_text


class Source(NamedTuple):
    """One model. Only a company's lines have a title."""

    title: str
    about: str
    model: Sequence[str]
    parameters: Table | None


class Basis(NamedTuple):
    sentence: str
    is_from_scenarios: bool
    has_shares: bool
    sources: list[Source]


def source_of(spec: Spec, values: Mapping[str, Any], headers: Mapping[str, str]) -> Source:
    def described(name: str, value: Any) -> str:
        low, high = amount_text(np.min(value)), amount_text(np.max(value))
        span = low if low == high else f"{low} to {high}"
        return f"The column {headers[name]}: {span}" if name in headers else span

    columns = {
        "Parameter": words(list(map(plain_name, values))),
        "Value": words([described(name, value) for name, value in values.items()]),
    }
    parameters = Table("Parameters", "", columns) if values else None
    return Source("", "", named_text(notation_of(spec)), parameters)


def rows_text(count: int, noun: str = "row") -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
