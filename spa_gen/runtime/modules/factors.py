"""A model's factors at given values of its parameters, with every rule checked over their range."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce

import numpy as np

from spa_gen.conditions import CONDITIONS
from spa_gen.runtime.factors.facts import probes_of_all
from spa_gen.runtime.factors.sharing import Blueprint, Sharing
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.modules.parameters import Rule, Values
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import not_a_count
from spa_gen.runtime.parts.subordinated import can_copy


def sharing_of(
    model: Definition, values: Values, arguments: tuple[Array, ...], factors: tuple[Part, ...]
) -> Sharing:
    """With the linear form, wherever these values make that one of true distributions."""
    units = tuple((index, each.unit) for index, each in enumerate(model.factors) if each.unit)
    blueprint = Blueprint(model.parts, model.base, units)
    sharing = Sharing(blueprint, arguments, factors, (None,) * len(factors))
    if not (units and _is_linear(model, sharing)):
        sharing = sharing.without_linear_form()
    for is_real, trial in _trials(sharing):
        given = {each.name: value for each, value in zip(model.factors, trial, strict=True)}
        for rule in model.rules(*arguments, *trial):
            _check(rule, values, given, is_real)
    trial = next(_trials(sharing))[1]
    for part in reversed(list(model.parts(*arguments, *trial).walk())):
        for broken, wording in part.flaws():
            values.refuse(broken, wording)
    return sharing


def _trials(sharing: Sharing) -> Iterator[tuple[bool, list[Array]]]:
    """Values for all factors, and whether they can occur.

    A linear form whose own rules hold is in range for every value of its factors, so one will do.
    """
    trial = [np.float64(2**-0.5 if np.any(not_a_count(each)) else 2) for each in sharing.factors]
    for probes in probes_of_all([sharing.factors[index] for index in sharing.pending]):
        for index, probe in zip(sharing.pending, probes, strict=True):
            trial[index] = probe.value
        yield all(probe.is_real for probe in probes), list(trial)


def _is_linear(model: Definition, sharing: Sharing) -> bool:
    for is_real, trial in _trials(sharing):
        arguments = *sharing.arguments, *trial
        rules = (*model.linear_rules(*arguments), *model.rules(*arguments))
        if any(np.any(_broken(rule, is_real, bool(sharing.pending))) for rule in rules):
            return False
    trial = next(_trials(sharing))[1]
    middle = sharing.given(*(trial[index] for index in sharing.pending))
    parts = model.parts(*sharing.arguments, *trial).walk()
    if any(np.any(broken) for part in parts for broken, _ in part.flaws()):
        return False
    return all(can_copy(factor, unit) for unit, factor in middle.terms if factor)


def _broken(rule: Rule, is_real: bool, is_probed: bool = True) -> Array:
    """At a far value of a factor, a rounding may reach the edge of a range, or overflow."""
    holds, value = CONDITIONS[rule.condition], np.asarray(rule.value, float)
    if np.all(kept := holds(value)) or not is_probed:
        return ~kept
    nearby = (np.nextafter(value, side) for side in (-np.inf, np.inf))
    return ~reduce(np.logical_or, map(holds, nearby), kept | np.isnan(value) & (not is_real))


def _check(rule: Rule, values: Values, given: dict[str, Array], is_real: bool) -> None:
    used = [name for name in rule.parameters if name in given]
    if not used:
        values.check([rule])
    elif np.any(broken := _broken(rule, is_real)):
        first = int(np.argmax(broken))
        at = (given[name][first] if np.ndim(given[name]) else given[name] for name in used)
        places = ", ".join(
            f"{name} = {value:.6g}" if abs(value) < 1e299 else f"{name} goes to {value * np.inf}"
            for name, value in zip(used, at, strict=True)
        )
        values.refuse(
            broken,
            f"{rule.subject} must be {rule.condition} for every value of its factors, "
            f"and is not where {places}",
            (name for name in rule.parameters if name not in given),
        )
