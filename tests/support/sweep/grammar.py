"""Random models from the whole language.

Families come from the registry, and each argument is drawn by its annotation and its name. So a
new family joins by itself, and is judged by its `scipy=` spelling if it has one.
"""

from dataclasses import dataclass, replace
from functools import partial
from inspect import Parameter

import numpy as np

from spa_gen.declare import arguments as kinds
from spa_gen.declare.families import FAMILIES
from tests.support.sweep.own_formulas import OTHER_CLAIMS, OTHER_COUNTS, OWN_FORMULAS

COUNT_KINDS = ("counts", "in time", "altered counts")
_SCALES = (1, 1, 1, 1, 1, 1, 0.1, 10, 1e-3, 1e3, 1e6)
"""Of a part of a sum or mixture, beside its first part."""

_SHARE_WITH_FACTORS = 0.15
_TIED = ("Beta", "Uniform", "Truncated")
"""Families with a rule between their arguments."""
_AMOUNTS = {"scale", "mean", "sd", "low", "loc", "minimum", "deductible", "limit", "value"}


@dataclass(frozen=True)
class Number:
    """It is written as a parameter if it has a name. It may shrink if no rule ties it to others."""

    value: float
    name: str = ""
    may_shrink: bool = False
    is_size: bool = False
    """Whether it may also grow without bound."""
    times: str = ""
    """A formula of a factor, which multiplies it."""

    def __str__(self):
        own = self.name or f"({self.value!r})".replace("inf", "oo")
        return f"({own}*{self.times})" if self.times else own


@dataclass(frozen=True)
class Node:
    """A family with its arguments, or else "+" or "affine". `own` is an `OwnFormula`."""

    family: str
    arguments: dict
    own: object = None

    def __str__(self):
        texts = {name: _text(value) for name, value in self.arguments.items()}
        if self.own:
            return f"{self.family}({self.own.text.format(**texts)})"
        if self.family == "+":
            return "({X} + {Y})".format(**texts)
        if self.family == "WithFactors":
            factors = (f", {name}={text}" for name, text in texts.items() if name != "model")
            return f"WithFactors({texts['model']}{''.join(factors)})"
        if self.family == "affine":
            return "({scale}*{X} + {shift})".format(**texts)
        return f"{self.family}({', '.join(f'{name}={text}' for name, text in texts.items())})"

    def changed(self, change):
        """With `change(number)` in place of each of its numbers."""

        def each(value):
            if isinstance(value, list):
                return [each(entry) for entry in value]
            return value.changed(change) if isinstance(value, Node) else change(value)

        return replace(self, arguments={k: each(v) for k, v in self.arguments.items()})

    @property
    def numbers(self):
        found = []
        self.changed(found.append)
        return found

    @property
    def parameters(self):
        return {number.name: number.value for number in self.numbers if number.name}

    @property
    def plain(self):
        """With every parameter written as its value."""
        return self.changed(lambda number: replace(number, name=""))


def _text(value):
    return f"[{', '.join(map(str, value))}]" if isinstance(value, list) else str(value)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


class Grammar:
    """`size` is the scale of a model's amounts, and `claims` the most that it should expect."""

    def __init__(self, rng):
        self.rng, self.names, self.share_named = rng, 0, rng.choice([0.2, 0.9])
        self.digits = rng.choice([1, 2, 3, 6], p=[0.3, 0.3, 0.3, 0.1])

    def choice(self, options):
        return options[self.rng.integers(len(options))]

    def model(self):
        size, depth = 10.0 ** self.rng.integers(-2, 6), self.choice([0, 1, 1, 1, 2, 2, 2, 3])
        model = self.part(depth, size, self.choice([3, 10, 100, 1000]), is_top=True)
        return self.with_factors(model) if self.rng.random() < _SHARE_WITH_FACTORS else model

    def with_factors(self, model):
        """Some of the model's numbers are multiplied by a factor, or by a share that one sets."""
        factors = {}
        for name in "GH"[: self.choice([1, 1, 1, 2])]:
            free = [each for each in model.numbers if each.may_shrink and not each.times]
            sizes = [each for each in free if each.is_size] * (self.rng.random() < 0.7)
            if not (options := sizes or free):
                break
            chosen = [self.choice(options) for _ in range(self.choice([1, 2]))]
            formula, factors[name] = self.factor(name, bool(sizes))
            model = model.changed(partial(_multiplied, chosen, formula))
        return Node("WithFactors", {"model": model, **factors}) if factors else model

    def factor(self, name, is_size):
        """A formula that is near 1, and the factor in it. For a share it stays in [0.5, 1]."""
        a, b = (round(log_uniform(self.rng, 0.5, 30), 1) for _ in range(2))
        share = f"(1 + {name})/2"
        of_sizes = [
            (name, "Gamma", {"shape": a, "rate": a}),
            (name, "Gamma", {"shape": a, "rate": a}),
            (name, "InverseGaussian", {"mean": 1, "shape": a}),
            (name, "Lognormal", {"mu": 0, "sigma": round(0.6 / a**0.5, 2)}),
            (f"exp({name})", "Normal", {"mean": 0, "sd": round(0.6 / a**0.5, 2)}),
            (f"(1 + {name})", "Poisson", {"mean": round(a / 10, 2)}),
        ]
        of_shares = [
            (share, "Beta", {"a": a, "b": b}),
            (share, "Bernoulli", {"p": round(a / (a + b), 2)}),
            (f"(1 + normal_cdf({name}))/2", "Normal", {"mean": 0, "sd": 1}),
        ]
        formula, family, values = self.choice(of_sizes * is_size + of_shares)
        return formula, Node(family, {key: self.number(each) for key, each in values.items()})

    def part(self, depth, size, claims, is_top=False):
        families = [f for f in FAMILIES.values() if f.kind not in ("pairs", "dependence")]
        if depth == 0:
            if self.rng.random() < 0.1:
                return self.count(0, min(claims, 30))
            if self.rng.random() < 0.1:
                return self.own(*self.choice(OTHER_CLAIMS), size)
            leaves = [f for f in families if f.kind not in COUNT_KINDS and not _takes_parts(f)]
            # Two more tickets for the light tails, which are few but much used.
            leaves += 2 * [f for f in leaves if f.kind == "light tails"]
            return self.call(self.choice(leaves), 0, size, claims)
        built = [f for f in families if f.kind not in COUNT_KINDS and _takes_parts(f)]
        family = self.choice([*built, "+", "affine", *[FAMILIES["Compound"]] * (1 + 2 * is_top)])
        if family == "+":
            return Node("+", dict(zip("XY", self.parts(2, depth, size, claims), strict=True)))
        if family == "affine":
            scale = self.choice([1, 1, -1, 1]) * self.choice([1, log_uniform(self.rng, 0.1, 10)])
            shift = self.choice([0, 1, 1, -1]) * size * log_uniform(self.rng, 0.1, 10)
            numbers = {"scale": self.number(scale, True), "shift": self.number(shift, True)}
            numbers = {name: replace(each, is_size=True) for name, each in numbers.items()}
            return Node("affine", {"X": self.part(depth - 1, size, claims), **numbers})
        return self.call(family, depth, size, claims)

    def parts(self, count, depth, size, claims):
        scales = [1, *(self.choice(_SCALES) for _ in range(count - 1))]
        depths = [depth - 1, *self.rng.integers(depth, size=count - 1)]
        return [self.part(d, size * s, claims) for d, s in zip(depths, scales, strict=True)]

    def count(self, depth, claims):
        if depth and self.rng.random() < 0.1:
            first, second = self.count(0, claims**0.5), self.count(0, claims**0.5)
            return self.choice(
                [Node("+", {"X": first, "Y": second}), Node("Compound", {"N": first, "X": second})]
            )
        if self.rng.random() < 0.06:
            return self.own(*self.choice(OTHER_COUNTS), 1.0)
        if self.rng.random() < 0.08:
            values = [Number(int(n)) for n in self.rng.permutation(5)[: self.choice([2, 3])]]
            return Node("Discrete", {"values": values, "weights": self.weights(len(values))})
        counts = [f for f in FAMILIES.values() if f.kind in COUNT_KINDS or f.name == "FromPGF"]
        counts = [f for f in counts if depth or not _takes_parts(f)] + 6 * [FAMILIES["Poisson"]]
        return self.call(self.choice(counts), 1, 1.0, claims)

    def own(self, name, own, size):
        values = own.numbers(self.rng, size)
        return Node(name, {k: self.number(v) for k, v in values.items()}, own)

    def tower(self, size):
        """Layers that touch, leave gaps, or else overlap with small shares."""
        count, spacing = self.choice([1, 2, 3]), self.choice([1, 1, 1.5, 0.5])
        limits = [float(f"{size * log_uniform(self.rng, 0.2, 3):.2g}") for _ in range(count)]
        first = self.choice([0, 1, 1, 1]) * float(f"{size * log_uniform(self.rng, 0.2, 3):.2g}")
        starts = [float(f"{first + spacing * sum(limits[:k]):.12g}") for k in range(count)]
        shares = [self.choice([1, 1, 0.9, 0.5]) if spacing >= 1 else 0.3 for _ in range(count)]
        if self.rng.random() < 0.2:
            limits[-1] = np.inf
        return {
            "deductible": [Number(each) for each in starts],
            "limit": [Number(each) for each in limits],
            "share": [self.number(each, True) for each in shares],
        }

    def call(self, family, depth, size, claims):
        if family.name in OWN_FORMULAS:
            return self.own(family.name, self.choice(OWN_FORMULAS[family.name]), size)
        if "share" in family.slots:
            loss = self.part(depth - 1, size, claims)
            return Node(family.name, {"X": loss, **self.tower(self.beside(loss, size, claims))})
        chosen = self.choice(family.one_of or [[]])
        left_out = {name for group in family.one_of for name in group} - set(chosen)
        arguments = {}
        for name, slot in family.slots.items():
            has_default = slot.default not in (None, Parameter.empty) and name != "scale"
            if name not in left_out and not (has_default and self.rng.random() < 0.3):
                arguments[name] = self.argument(family, slot, arguments, depth, size, claims)
        return Node(family.name, arguments)

    def argument(self, family, slot, before, depth, size, claims):
        read, *conditions = slot.annotation.__metadata__
        if slot.name == "N":
            return self.count(family.kind not in COUNT_KINDS, claims)
        if read in _readers(kinds.Single, kinds.Claim):
            if family.kind in COUNT_KINDS:
                return self.call(FAMILIES[self.choice(_MEANS)], 0, claims**0.5 / 2, 3)
            return self.part(depth - 1, size, claims**0.3 if "N" in before else claims)
        if read in _readers(kinds.Claims):
            return self.parts(self.choice([2, 2, 3]), depth, size, claims)
        if slot.name == "weights":
            return self.weights(len(next(iter(before.values()))))
        if read in _readers(kinds.Values, kinds.Formulas):
            values = size * self.rng.lognormal(0, 1, self.choice([2, 3, 6, 20]))
            return [Number(self.number(value).value) for value in values]
        condition = conditions[0] if conditions else "finite"
        if condition in ("a whole number from 0", "0 or 1"):
            most = 1 if condition == "0 or 1" else min(max(2 * claims, 2), 300)
            return Number(
                int(log_uniform(self.rng, 1, most + 1)) - (most == 1) * self.choice([0, 1])
            )
        value = self.value(family, slot.name, condition, before, size, claims)
        number = self.number(value, family.name not in _TIED and "2" not in condition)
        return replace(number, is_size=slot.name in ("mean", "scale", "sd", "limit"))

    def value(self, family, name, condition, before, size, claims):
        rng, is_count = self.rng, family.kind in COUNT_KINDS
        if condition == "in (1, 2)":
            return rng.uniform(1.06, 1.94)
        if condition.startswith("in "):
            return (
                log_uniform(rng, 1e-5, 0.1) if self._is_rare(condition) else rng.uniform(0.1, 0.94)
            )
        if is_count and name == "mean":
            return log_uniform(rng, 1e-6 if rng.random() < 0.15 else 0.1, claims)
        if family.name == "Beta" and name in ("mean", "sd", "scale") and "a" not in before:
            return size * {"mean": rng.uniform(0.2, 0.8), "sd": rng.uniform(0.02, 0.3)}.get(name, 1)
        if family.name == "Tweedie" and name == "dispersion":
            return size**0.5 * log_uniform(rng, 0.1, 3)
        if name == "high" and "low" in before:
            return abs(before["low"].value) * 2 + size * log_uniform(rng, 0.1, 3)
        if name == "mu":
            return np.log(size) + rng.normal()
        if name in ("sigma", "cv"):
            return log_uniform(rng, 0.05, 2.5)
        if condition == "finite" and name == "shape":
            return rng.uniform(-1.2, 0.9)
        if name == "loading":
            return log_uniform(rng, 0.03, 2)
        if "X" in before:
            size = self.beside(before["X"], size, claims)
        if family.name == "Truncated":
            return size * log_uniform(rng, *((0.1, 2) if name == "low" else (1, 10)))
        if is_count or name not in _AMOUNTS | {"rate"} and family.name != "InverseGaussian":
            return log_uniform(rng, 0.3, self.choice([4, 4, 100]))
        sign = self.choice([1, 1, 1, 1, 0, -1]) if condition == "finite" else 1
        return sign * log_uniform(rng, 0.2, 5) * (1 / size if name == "rate" else size)

    def beside(self, loss, size, claims):
        """The size of terms on a loss, however many claims it has."""
        return size * self.choice([1, claims**0.5]) ** ("N=" in str(loss))

    def _is_rare(self, condition):
        """A negative binomial with a tiny chance of success would be a huge count."""
        return condition != "in (0, 1]" and self.rng.random() < 0.2

    def weights(self, count):
        shares = np.maximum(np.floor(100 * self.rng.dirichlet(np.ones(count))), 1) / 150
        if self.rng.random() < 0.25 and count > 1:
            shares[-1] = 10.0 ** -self.rng.integers(3, 7)
        shares = np.round(shares, 7)
        return [Number(float(each)) for each in (round(1 - shares[1:].sum(), 7), *shares[1:])]

    def number(self, value, may_shrink=False):
        digits = max(self.digits, 2 if 0.9 < value < 2 else 1)
        self.names += 1
        name = f"p{self.names}" if self.rng.random() < self.share_named else ""
        return Number(float(f"{value:.{digits}g}"), name, may_shrink)


_MEANS = ("Gamma", "InverseGaussian", "Exponential", "Gamma", "Lognormal", "Discrete")


def _multiplied(chosen, formula, number):
    return replace(number, times=formula) if any(number is each for each in chosen) else number


def _readers(*annotations):
    return [each.__metadata__[0] for each in annotations]


def _takes_parts(family):
    takes = _readers(kinds.Single, kinds.Claim, kinds.Claims)
    return any(slot.annotation.__metadata__[0] in takes for slot in family.slots.values())
