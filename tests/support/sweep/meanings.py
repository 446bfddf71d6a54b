"""What a drawn model means, as a law. A family with a `scipy=` spelling needs no entry here."""

from functools import partial
from inspect import Parameter

import numpy as np
from scipy import stats

from spa_gen.declare.families import FAMILIES
from tests.support.laplace import Unsettled
from tests.support.sweep import laws, treaty_laws
from tests.support.sweep.grammar import Node


def _tweedie(mean, dispersion, power):
    count = stats.poisson(mean ** (2 - power) / (dispersion * (2 - power)))
    scale = dispersion * (power - 1) * mean ** (power - 1)
    claim = stats.gamma((2 - power) / (power - 1), scale=scale)
    return laws.Compound(laws.Leaf(count), laws.Leaf(claim))


_BUILT = {
    "+": lambda **parts: laws.Sum(list(parts.values())),
    "affine": lambda X, scale, shift: laws.Affine(X, scale, shift),
    "Compound": lambda N, X: laws.Compound(N, X),
    "Mixture": laws.Mixture,
    "Layer": treaty_laws.Paid.tower,
    "Ceded": treaty_laws.Paid.tower,
    "Net": partial(treaty_laws.Paid.tower, kept=1),
    "Franchise": treaty_laws.Paid.franchise,
    "Truncated": lambda X, **ends: treaty_laws.Truncated(X, **ends),
    "Ruin": treaty_laws.ruin,
    "MixedPoisson": lambda X: laws.MixedPoisson(X),
    "ZeroTruncated": lambda N: laws.ZeroTruncated(N),
    "ZeroModified": lambda N, p0: laws.Mixture(
        [laws.Table([0], [1]), laws.ZeroTruncated(N)], [p0, 1 - p0]
    ),
    "Constant": lambda value: laws.Table([value], [1]),
    "Discrete": laws.Table,
    "Empirical": lambda values: laws.Table(values, [1 / len(values)] * len(values)),
    "Tweedie": _tweedie,
}


def _as_scipy_takes(family, values):
    """The arguments of the family's first spelling."""
    if "rate" in values:
        return values | {"scale": 1 / values["rate"]}
    if family == "NegativeBinomial" and "mean" in values:
        return values | {"p": values["n"] / (values["n"] + values["mean"])}
    if family == "Lognormal" and "cv" in values:
        sigma = np.sqrt(np.log1p(values["cv"] ** 2))
        return {"mu": np.log(values["mean"]) - sigma**2 / 2, "sigma": sigma}
    if family == "Beta" and "mean" in values:
        share = values["mean"] / values["scale"]
        size = share * (1 - share) * (values["scale"] / values["sd"]) ** 2 - 1
        return values | {"a": share * size, "b": (1 - share) * size}
    return values


def law_of(value):
    """Raises `Unsettled` for a family that only identities can judge."""
    if isinstance(value, list):
        return [law_of(each) for each in value]
    if not isinstance(value, Node):
        return value.value
    if value.family == "WithFactors":  # With each factor near 1, as a guide to the points.
        return law_of(value.arguments["model"])
    values = {name: law_of(each) for name, each in value.arguments.items()}
    if value.own or value.family in _BUILT:
        return (value.own.twin if value.own else _BUILT[value.family])(**values)
    family = FAMILIES[value.family]
    if not family.scipy:
        raise Unsettled
    slots = (slot for slot in family.slots.values() if slot.default not in (None, Parameter.empty))
    values = {slot.name: float(slot.default) for slot in slots} | values
    names = {"stats": stats, "exp": np.exp, **_as_scipy_takes(value.family, values)}
    return laws.Leaf(eval(f"stats.{family.scipy}", names))
