"""Random policies, for the cases that price them one by one and as a book."""

from typing import NamedTuple

import numpy as np

import spa_gen as sg
from benchmarks.real_books.families import GAMMA, LOGNORMAL, LOMAX, WEIBULL, Family


class Shape(NamedTuple):
    family: Family = LOGNORMAL
    negative_binomial: bool = False
    limits: str | None = "four"

    def __str__(self):
        count = "negative binomial" if self.negative_binomial else "Poisson"
        return f"{count} with {self.family.name} claims, {self.limits or 'no'} limits"

    def module(self):
        count = "NegativeBinomial(n=r, mean=c)" if self.negative_binomial else "Poisson(c)"
        claim = self.family.text
        if self.limits:
            claim = f"Layer({claim}, deductible=deductible, limit=limit)"
        return sg.build(f"Compound({count}, {claim})")

    def drawn(self, rows, claims, sigmas):
        """A column for each parameter, given the ranges of the expected claims and of sigma."""
        rng = np.random.default_rng(0)
        c, mu, sigma = (rng.uniform(*ends, rows) for ends in (claims, (8, 10), sigmas))
        a, b = self.family.like_lognormal(mu, sigma)
        table = {"c": c, "a": a, "b": b}
        if self.limits:
            table["deductible"] = rng.choice([0.0, 1000, 5000, 25_000], rows)
            table["limit"] = rng.choice([100_000.0, 250_000, 500_000, 1_000_000], rows)
        if self.limits == "distinct":
            table["limit"] = 10 ** rng.uniform(5, 6, rows)
        if self.negative_binomial:
            table["r"] = rng.uniform(2, 9, rows)
        return table

    def paid(self, cap, table):
        """The mean payment for a claim, were it capped, plus a constant."""
        if self.limits:
            cap = table["deductible"] + np.minimum(cap, table["limit"])
        return self.family.limited_mean(cap, table["a"], table["b"])


UNLIMITED_NEIGHBOURS = [
    *(Shape(family, limits=None) for family in (LOMAX, WEIBULL, GAMMA)),
    Shape(negative_binomial=True, limits=None),
]
LIMITED_NEIGHBOURS = [
    *(shape._replace(limits="four") for shape in UNLIMITED_NEIGHBOURS),
    Shape(limits="distinct"),
]


def taken(table, rows):
    return {name: column[rows] for name, column in table.items()}
