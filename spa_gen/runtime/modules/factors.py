"""A model's factors at given values of its parameters, with every rule checked over their range."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce

import numpy as np

from spa_gen.conditions import CONDITIONS
from spa_gen.runtime.factors.facts import probes_of_all
from spa_gen.runtime.factors.levels import Probe
from spa_gen.runtime.factors.sharing import Blueprint, Sharing
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.modules.parameters import Rule, Values
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import not_a_count
from spa_gen.runtime.parts.subordinated import can_copy


def sharing_of(
    model: Definition, values: Values, arguments: tuple[Array, ...], factors: tuple[Part, ...]
) -> Sharing:
    """With the linear form, wherever these values make that one of true distributions."""
    units = tuple((index, each.unit) for index, each in enumerate(model.factors) if each.unit)
    blueprint = Blueprint(
        tuple(each.name for each in model.factors), model.parts, model.base, units
    )
    sharing = Sharing(blueprint, arguments, factors, (None,) * len(factors))
    if units and _is_linear(model, sharing):
        return sharing
    sharing = sharing.without_linear_form()
    for trial in _trials(model, sharing):
        for rule in model.rules(*arguments, *_values_of(trial)):
            _check(rule, values, trial)
    middle = _values_of(next(_trials(model, sharing)))
    for part in reversed(list(model.parts(*arguments, *middle).walk())):
        for broken, wording in part.flaws():
            values.refuse(broken, wording)
    return sharing


def _trials(model: Definition, sharing: Sharing) -> Iterator[dict[str, Probe]]:
    """A value for each factor.

    A linear form whose own rules hold is in range for every value of its factors, so one will do.
    """
    names = [each.name for each in model.factors]
    values = (2**-0.5 if np.any(not_a_count(each)) else 2 for each in sharing.factors)
    fixed = {
        name: Probe(np.float64(v), is_atom=True) for name, v in zip(names, values, strict=True)
    }
    for probes in probes_of_all([sharing.factors[index] for index in sharing.pending]):
        yield fixed | {names[i]: probe for i, probe in zip(sharing.pending, probes, strict=True)}


def _values_of(trial: dict[str, Probe]) -> list[Array]:
    return [probe.value for probe in trial.values()]


def _is_linear(model: Definition, sharing: Sharing) -> bool:
    for trial in _trials(model, sharing):
        arguments = *sharing.arguments, *_values_of(trial)
        rules = (*model.linear_rules(*arguments), *model.rules(*arguments))
        if any(np.any(_broken(rule, trial)) for rule in rules):
            return False
    middle = _values_of(next(_trials(model, sharing)))
    parts = model.parts(*sharing.arguments, *middle).walk()
    if any(np.any(broken) for part in parts for broken, _ in part.flaws()):
        return False
    terms = sharing.given(*(middle[index] for index in sharing.pending)).terms
    return all(can_copy(factor, unit) for unit, factor in terms if factor)


def _broken(rule: Rule, trial: dict[str, Probe]) -> Array:
    """Far out in a factor's density, a rounding may reach the edge of a range, or overflow."""
    holds, value = CONDITIONS[rule.condition], np.asarray(rule.value, float)
    if np.all(kept := holds(value)):
        return np.False_
    used = [trial[name] for name in rule.parameters if name in trial]
    is_strict = reduce(np.logical_and, (probe.is_atom for probe in used), np.True_)
    nearby = (holds(np.nextafter(value, side)) for side in (-np.inf, np.inf))
    is_limit = np.isnan(value) & (not all(probe.is_real for probe in used))
    return ~(kept | ~is_strict & reduce(np.logical_or, nearby, is_limit))


def _check(rule: Rule, values: Values, trial: dict[str, Probe]) -> None:
    used = [name for name in rule.parameters if name in trial]
    if not used:
        values.check([rule])
    elif np.any(broken := _broken(rule, trial)):
        at = (pick(trial[name].value, int(np.argmax(broken))) for name in used)
        places = ", ".join(
            f"{name} = {value:.6g}" if abs(value) < 1e299 else f"{name} goes to {value * np.inf}"
            for name, value in zip(used, at, strict=True)
        )
        values.refuse(
            broken,
            f"{rule.subject} must be {rule.condition} for every value of its factors, "
            f"and is not where {places}",
            (name for name in rule.parameters if name not in trial),
        )
