"""A model with factors against the mean of its conditional models, by a plain rule."""

import numpy as np
from scipy import special

from tests.support.sweep import identities
from tests.support.sweep.grammar import Node, Number
from tests.support.sweep.meanings import law_of
from tests.support.sweep.trial import Subject, Values

_ROUGHNESS = 12
"""The order of the differences that show what an even rule misses."""


class Given:
    """The model at many values of its first factor, which lie along the first axis."""

    def __init__(self, case, node, step, axes=1, then=lambda dist: dist, remark=""):
        model, factor, *others = node.arguments.values()
        law = law_of(factor)
        self.is_count = law.is_count
        if law.is_count:
            values = np.arange(min(law.frozen.support()[1] + 1, 40))
            self.weights = law.frozen.pmf(values)
        else:
            scores = np.arange(-7.77, 7.8, step)
            tails = special.ndtr(-abs(scores))
            values = np.where(scores < 0, law.frozen.ppf(tails), law.frozen.isf(tails))
            self.weights = step * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        model = Node("WithFactors", {"model": model, "H": others[0]}) if others else model
        parameters = model.parameters | {"G": values.reshape(-1, *[1] * axes)}
        self.subject = Subject(
            case.record,
            f"dist({str(model)!r}, **{model.parameters}, G=...){remark}",
            lambda: then(case.build(str(model)).distribution(**parameters)),
        )

    def mean(self, call, *point):
        each = self.subject.ask(call, *point)
        terms, slacks = (self.weights[:, None] * a for a in (each.value, each.slack))
        slack = slacks.sum(axis=0) + 30 * abs(terms[-1]) * (len(terms) > 2)
        if not self.is_count:
            rough = abs(np.diff(terms, _ROUGHNESS, axis=0)).sum(axis=0) / 2 ** (_ROUGHNESS - 3)
            slack += rough + 30 * abs(terms[0]) + 1e-14
        return Values(terms.sum(axis=0), np.where(np.isfinite(slack), slack, np.inf))


def moments_given(case):
    given = Given(case, case.node, 0.2)
    for order in (1, 2, 3):
        found = case.subject.moment(order)
        if np.isfinite(found.value):
            case.record.compare("its conditional models", found, given.mean("moment", order))


def values_given(case, x):
    given, x = Given(case, case.node, 0.15), x[:4]
    tail = given.mean("sf", x)
    case.record.compare("its conditional models", case.subject.sf(x), tail)
    for call in case.rng.choice(["cdf", "pdf", "pmf", "stop_loss"], 2, replace=False):
        truth = given.mean(call, x)
        if call == "pdf":  # An atom that moves past x is a density, and a step in the tail.
            truth.slack += np.where(tail.slack > 1e-5 * tail.value, np.inf, 0.0)
        case.record.compare("its conditional models", case.subject.ask(call, x), truth)


def book_given(case, x):
    """Rows of unlike sizes, which all share the factors."""
    count = case.choice([2, 3, 10, 60])
    sizes = Number((case.rng.integers(10, 21, count) / 10).tolist(), "w")
    model = Node("affine", {"X": case.node.arguments["model"], "scale": sizes, "shift": Number(0)})
    node = Node("WithFactors", case.node.arguments | {"model": model})
    book = case.book(node)
    given = Given(case, node, 0.3, 2, lambda dist: dist.sum(axis=-1), ".sum(axis=-1)")
    case.record.compare("its conditional books", book.moment(2), given.mean("moment", 2))
    x = book.isf(np.array([0.3, 0.01])).value * 1.0001
    for call in ("sf", "stop_loss"):
        case.record.compare("its conditional books", book.ask(call, x), given.mean(call, x))


def limited_groups_given(case, x):
    """Rows with unlike limits, in two groups. The last point may be past the end of a group."""
    model, count = case.node.arguments["model"], case.choice([3, 5, 40])
    limits = np.array([float(f"{case.size * k:.2g}") for k in case.rng.choice([0.5, 1, 3], count)])
    is_first = np.arange(count) < count - 1

    def limited(rows):
        terms = {"limit": Number(limits[rows].tolist(), "top")}
        if model.family == "Compound":
            claim = Node("Layer", {"X": model.arguments["X"], **terms})
            own = Node("Compound", model.arguments | {"X": claim})
        else:
            own = Node("Layer", {"X": model, **terms})
        return Node("WithFactors", case.node.arguments | {"model": own})

    labels = is_first.tolist()
    groups = case.other(limited(...), f".sum(by={labels})", lambda dist: dist.sum(by=labels))
    given = Given(case, limited(is_first), 0.3, 2, lambda dist: dist.sum(axis=-1), ".sum(axis=-1)")
    x = limits.max() * np.array([0.37, 1.13])
    for call in ("sf", "limited_mean"):
        found = groups.ask(call, x[:, None])[:, 0]
        case.record.compare("its conditional books", found, given.mean(call, x))


def largest_given(case, x):
    if case.node.arguments["model"].family == "Compound":
        largest = case.other(case.node, ".largest()", lambda dist: dist.largest())
        given = Given(case, case.node, 0.15, 1, lambda dist: dist.largest(), ".largest()")
        x = largest.isf(np.array([0.3, 0.01])).value * 1.0001
        case.record.compare("its conditional claims", largest.sf(x), given.mean("sf", x))


DEAR = (
    book_given,
    book_given,
    limited_groups_given,
    limited_groups_given,
    largest_given,
    identities.approximations,
    identities.mirrored,
    identities.plus_atoms,
    identities.cut_in_two,
    identities.prices,
    identities.rows_one_by_one,
    identities.shares,
)
