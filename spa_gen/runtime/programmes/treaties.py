"""The treaties that users name, and the checks of their terms and their order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np

from spa_gen import pickles
from spa_gen.conditions import CONDITIONS
from spa_gen.errors import ParameterError
from spa_gen.runtime.numerics.reporting import warn

MOST_TREATIES = 50
_RULES = {
    "deductible": "at least 0",
    "annual_deductible": "at least 0",
    "limit": "positive or oo",
    "annual_limit": "positive or oo",
    "share": "in [0, 1]",
}


@dataclass(frozen=True)
class Treaty:
    def __post_init__(self) -> None:
        for name in (name for name in vars(self) if name in _RULES):
            value = _checked(getattr(self, name), f"{type(self).__name__}'s {name}", _RULES[name])
            object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.treaty, (type(self).__name__, asdict(self))


@dataclass(frozen=True)
class QuotaShare(Treaty):
    """It takes this share of whatever the earlier treaties leave.

    >>> import spa_gen as sg
    >>> sg.QuotaShare(0.3)
    QuotaShare(share=0.3)
    """

    share: float


@dataclass(frozen=True, kw_only=True)
class StopLoss(Treaty):
    """A layer on the year's total that the earlier treaties leave.

    >>> import spa_gen as sg
    >>> sg.StopLoss(deductible=45, limit=20)
    StopLoss(deductible=45.0, limit=20.0, share=1.0)
    """

    deductible: float = 0.0
    limit: float = np.inf
    share: float = 1.0


@dataclass(frozen=True, kw_only=True)
class ExcessOfLoss(Treaty):
    """A layer on each claim, with annual terms on the year's total to that layer.

    `reinstatements` lists the rate of each, as a share of the premium. K of them make the annual
    limit K + 1 times `limit`.

    >>> import spa_gen as sg
    >>> sg.ExcessOfLoss(deductible=2, limit=3, reinstatements=[1, 0.5]).annual_limit
    9.0
    """

    deductible: float = 0.0
    limit: float = np.inf
    share: float = 1.0
    annual_deductible: float = 0.0
    annual_limit: float = np.inf
    reinstatements: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (given := self.reinstatements) is None:
            return
        if not isinstance(given, list | tuple | np.ndarray) or np.shape(given) == ():
            raise ParameterError(
                "reinstatements must list a rate for each, such as [1, 1] for two at the full "
                f"premium, or [0] for one that is free. It is {given!r:.60}."
            )
        rates = tuple(_checked(each, "A reinstatement's rate", "at least 0") for each in given)
        most = (len(rates) + 1) * self.limit
        if most == np.inf:
            raise ParameterError("A layer with reinstatements needs a limit.")
        if self.annual_limit < np.inf and not np.isclose(self.annual_limit, most, 1e-12, 0):
            raise ParameterError(
                f"These reinstatements make the annual limit {most:g}, and annual_limit is "
                f"{self.annual_limit:g}. Give only one of the two."
            )
        if max(rates, default=0) >= 10:
            warn(f"A reinstatement rate of {max(rates):g} is likely a percentage. 100% is 1.")
        object.__setattr__(self, "reinstatements", rates)
        object.__setattr__(self, "annual_limit", most)

    @property
    def _has_annual_terms(self) -> bool:
        return self.share > 0 and (self.annual_deductible > 0 or self.annual_limit < np.inf)


KINDS: dict[str, Any] = {each.__name__: each for each in (ExcessOfLoss, QuotaShare, StopLoss)}


def _checked(value: Any, name: str, condition: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ParameterError(f"{name} must be one number, not {value!r:.60}.")
    if not CONDITIONS[condition](np.float64(value)):
        raise ParameterError(f"{name} must be {condition}, not {float(value):g}.")
    return float(value)


def in_stages(treaties: Any) -> list[dict[str, Any]]:
    """The quota shares before the tower, the tower's layers, and the treaties on what is left."""
    if not isinstance(treaties, Mapping):
        raise ParameterError('cede takes a dict of treaties, as in {"quota": QuotaShare(0.3)}.')
    if len(treaties) > MOST_TREATIES:
        raise ParameterError(f"A programme may have at most {MOST_TREATIES} treaties.")
    before: dict[str, Any] = {}
    tower: dict[str, Any] = {}
    after: dict[str, Any] = {}
    for name, treaty in treaties.items():
        if not (isinstance(name, str) and name and isinstance(treaty, Treaty)):
            raise ParameterError(
                "Each treaty needs a name, and must be an ExcessOfLoss, a QuotaShare or a "
                f"StopLoss. {name!r:.40} is {treaty!r:.60}."
            )
        if not isinstance(treaty, ExcessOfLoss):
            after[name] = treaty
            continue
        if blocking := [k for k, each in after.items() if tower or isinstance(each, StopLoss)]:
            raise ParameterError(
                f"The layer '{name}' comes after '{blocking[0]}', which leaves a year's total and "
                "not single claims. Only quota shares may come before a tower, and its layers must "
                "follow each other."
            )
        before, after, tower[name] = before | after, {}, treaty
    _require_no_excess(tower)
    return [before, tower, after]


def _require_no_excess(tower: Mapping[str, ExcessOfLoss]) -> None:
    for start in (each.deductible for each in tower.values()):
        inside = start * (1 + 1e-12)  # A layer that sits on another may be a rounding below it.
        own = {k: v for k, v in tower.items() if v.deductible <= inside < v.deductible + v.limit}
        if (whole := sum(each.share for each in own.values())) > 1 + 1e-12:
            raise ParameterError(
                f"The layers {' and '.join(map(repr, own))} overlap, and together take {whole:.0%} "
                f"of a claim's part just above {start:g}. Their shares may add up to 1 at most."
            )
