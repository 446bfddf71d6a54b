"""One seed of the sweep: a model, its points, and the checks on them."""

import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np

import spa_gen as sg
from tests.support.laplace import Unsettled
from tests.support.sweep import factors, identities, judges
from tests.support.sweep.grammar import Grammar
from tests.support.sweep.meanings import law_of
from tests.support.sweep.trial import GivenUp, Record, Subject

_MOST_SLOW = 2
"""Slow calls, after which a model is left."""
_WITHOUT = (
    judges.by_moments,
    (judges.by_simulation, judges.by_scipy, judges.by_grid),
    identities.DEAR,
)
_WITH_FACTORS = factors.moments_given, (factors.values_given,), factors.DEAR


class Case:
    build = staticmethod(lru_cache(maxsize=32)(sg.build))

    def __init__(self, seed):
        self.rng, self.record = np.random.default_rng(seed), Record(seed)
        self.choice = (grammar := Grammar(self.rng)).choice
        self.node = grammar.model()
        self.text = str(self.node)

    def other(self, node, remark="", then=lambda dist: dist):
        label = f"dist({str(node)!r}, **{node.parameters}){remark}"
        return Subject(
            self.record, label, lambda: then(self.build(str(node)).distribution(**node.parameters))
        )

    def book(self, node):
        return self.other(node, ".sum()", lambda dist: dist.sum())

    def away_from_kinks(self, x):
        return x[~np.isin(x, self.at_kinks)]

    def points(self):
        """Some among the usual values and the tails, and some on and beside atoms and kinks."""
        rng, sample = self.rng, self.sample
        usual = np.quantile(
            sample, [*rng.uniform(size=8), 0.002, 0.02, 0.98, 0.999], method="inverted_cdf"
        )
        marks = rng.permutation([float(each) for each in self.law.landmarks()])[:2]
        gaps = rng.choice([-1e-3, -1e-6, 1e-6, 1e-3], marks.size)
        beside = marks + gaps * np.where(marks == 0, self.size, abs(marks))
        self.at_kinks = np.r_[marks, beside]
        return usual * rng.uniform(1.001, 1.02), self.at_kinks

    def attempt(self, check, *arguments):
        if self.record.slow < _MOST_SLOW:
            try:
                with suppress(Unsettled, GivenUp):
                    return check(self, *arguments)
            except sg.MethodError as error:  # From a model that the check itself built.
                self.record.note("refused", f"{check.__name__} of {self.node}: {error}")

    def run(self):
        self.subject, self.law = self.other(self.node), law_of(self.node)
        self.sample = self.law.draws(self.rng, int(np.clip(3e5 / self.law.draws_each, 200, 20000)))
        sizes = abs(self.sample[self.sample != 0])
        self.size = float(np.median(sizes)) if sizes.size else 1.0
        usual, at_kinks = self.points()
        on_moments, cheap, dear = _WITH_FACTORS if self.node.family == "WithFactors" else _WITHOUT
        self.attempt(on_moments)
        if (quantiles := self.attempt(identities.quantiles)) is not None:
            usual = np.r_[quantiles[-2:-1] * (1 + 1e-4), usual]
        usual = np.unique(usual)
        self.attempt(identities.tail_means)
        self.attempt(judges.own_draws, usual)
        for x in filter(len, (self.rng.permutation(usual), at_kinks)):
            for check in (*cheap, *identities.CHEAP):
                self.attempt(check, x)
            for check in self.rng.choice(dear, 3, replace=False):
                self.attempt(check, x)
        if self.subject.rtol == 1e-10 and self.rng.random() < 0.05:
            self.attempt(identities.other_back_end, usual)


def record_of(seed):
    """Run it with one worker, so that a call that takes too long can be given up."""
    case = Case(seed)
    with suppress(Unsettled, GivenUp), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy's. The product's own are caught call by call.
        case.run()
    return case.record
