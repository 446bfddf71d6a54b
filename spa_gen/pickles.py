"""All that a pickle names. Users keep pickles, so these names and their arguments never change.

Each function takes plain data, or what another of them gave. So any class is free to move.
"""

import sys
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

AxisLabels = list[tuple[str, Any] | None]
"""From the last axis backwards: where each one's labels came from, and those labels."""


def model(name: str, source: str) -> Any:
    """What stands behind the generated module with this source."""
    return _runtime("modules.definition:model_from_source")(name, source)


def distribution(
    model: Any,
    values: dict[str, Any],
    shape: tuple[int, ...],
    labels: AxisLabels,
    shapes: dict[str, tuple[int, ...]] | None = None,
) -> Any:
    """Each value is a scalar, or a flat array over the rows of `shape`. It came in its `shapes`."""
    checked = _runtime("modules.parameters:Values")(values, shape, _axes(labels), shapes or {})
    return _runtime("modules.bound:_distribution")(model, checked)


def total(rows: Any, shape: tuple[int, ...], owners: Any, labels: AxisLabels) -> Any:
    """`owners` gives each row's total, as a flat index into `shape`."""
    grouping = _runtime("distributions.grouping:Grouping").of_owners(shape, owners)
    return rows._total(grouping._replace(labels=_axes(labels)))


def given(pair: Any, name: str, value: Any, labels: AxisLabels) -> Any:
    return pair._given(name, value, _axes(labels))


def call(subject: Any, method: str, *arguments: Any) -> Any:
    """The result of a public method, such as `largest`."""
    return getattr(subject, method)(*arguments)


def added(terms: list[Any], scales: list[Any]) -> Any:
    """The sum of distributions and amounts, each times its scale."""
    return _runtime("distributions.operations:added")(terms, scales)


def under_terms(loss: Any, method: str, terms: dict[str, Any]) -> Any:
    """The result of `layer`, `ceded` or `net`."""
    return getattr(loss, method)(**terms)


def portfolio(names: list[str], lines: list[Any], copula: Any) -> Any:
    return _runtime("portfolios.portfolio:Portfolio")(dict(zip(names, lines, strict=True)), copula)


def copula(kind: str, arguments: dict[str, Any]) -> Any:
    return _runtime("portfolios.copulas:copula_from")(kind, arguments)


def treaty(kind: str, terms: dict[str, Any]) -> Any:
    return _runtime("programmes.treaties:KINDS")[kind](**terms)


def programme(gross: Any, treaties: dict[str, Any]) -> Any:
    return gross.cede(treaties)


def of_programme(gross: Any, treaties: dict[str, Any], kind: str, name: str) -> Any:
    """Its `ceded`, its `net`, or the one of its `treaties` with that name."""
    found = getattr(gross.cede(treaties), kind)
    return found[name] if name else found


def fit(fields: dict[str, Any]) -> Any:
    return _runtime("fitting.result:Fit")(**fields)


def ranking(fits: dict[str, Any]) -> Any:
    """The result of `fit_claims`."""
    return resolve_name("spa_gen.claims:Ranking")(fits)


def _axes(labels: AxisLabels) -> tuple[Any, ...]:
    return tuple(each and _runtime("distributions.labels:Axis")(*each) for each in labels)


def _runtime(name: str) -> Any:
    return resolve_name(f"spa_gen.runtime.{name}")


# Pickles of version 0.1.0 name the runtime's own classes and functions, by where they then stood.
# `tests/saved/pickles` holds every such name. When one of them moves, its old home goes here.
_MOVED = {
    "bound": {"_distribution": "modules.bound:_distribution"},
    "distribution": {"Distribution": "distributions.single:Distribution"},
    "model": {"model_from_source": "modules.definition:model_from_source"},
    "pairs.distribution": {"PairDistribution": "distributions.pair:PairDistribution"},
    "parameters": {"Values": "modules.parameters:Values"},
}


class _OldHome(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if home := _MOVED[self.__name__.removeprefix("spa_gen.runtime.")].get(name):
            return _runtime(home)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def restore_old_homes() -> None:
    for name in _MOVED:
        sys.modules[f"spa_gen.runtime.{name}"] = _OldHome(f"spa_gen.runtime.{name}")
