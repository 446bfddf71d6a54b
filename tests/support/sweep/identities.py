"""A model's values against other calls, other ways to write it, and the other back end."""

from dataclasses import replace

import numpy as np
from scipy import stats

from tests.support.backends import backend
from tests.support.laplace import Unsettled
from tests.support.sweep.grammar import Node, Number
from tests.support.sweep.laws import exact, masses_of
from tests.support.sweep.meanings import law_of
from tests.support.sweep.trial import Values

LINEAR = ("cdf", "sf", "pdf", "pmf", "stop_loss", "limited_mean")
"""The calls whose values for a mixture are the same mixture of its parts' values."""


# Between calls.


def complements(case, x):
    subject, compare = case.subject, case.record.compare
    compare("cdf + sf = 1", subject.cdf(x) + subject.sf(x), Values(1.0))
    if np.isfinite((mean := subject.mean()).value):
        whole = subject.stop_loss(x) + subject.limited_mean(x)
        compare("stop_loss + limited_mean = mean", whole, Values(mean.value, mean.slack))


def logs(case, x):
    call = case.choice(["cdf", "sf", "pdf", "pmf"])
    plain = case.subject.ask(call, x)
    slack = np.where(plain.value > 1e-290, plain.slack / plain.value, np.inf)
    case.record.compare(call, case.subject.ask(f"log{call}", x), Values(np.log(plain.value), slack))


def jumps(case, x):
    """Just before a point the cdf is lower by at least the mass there."""
    subject, before = case.subject, x - 1e-11 * np.maximum(abs(x), case.size * (x <= 0))
    jump = subject.cdf(x) - subject.cdf(before)
    case.record.compare("the jump of the cdf", -1 * subject.pmf(x), -1 * jump, at_least=True)
    if subject.dist._part.facts.density.empty:
        case.record.compare("the jump of the cdf", subject.pmf(x), jump)


def quantiles(case):
    """The level lies between the tails on either side of a quantile."""
    subject, compare = case.subject, case.record.compare
    deep = np.exp(case.rng.uniform(np.log(1e-14 if subject.rtol > 1e-10 else 1e-60), -4, 2))
    levels = np.r_[case.rng.uniform(0.01, 0.99, 2), 0.005, deep]
    call, tail, sign = case.choice([("isf", "sf", -1), ("isf", "sf", -1), ("ppf", "cdf", 1)])
    found = subject.ask(call, levels)
    reach = found.slack + 1e-14 * abs(found.value) + 1e-300
    reach += 1e-13 * abs(case.sample).max() * (subject.dist.support()[0] < 0)
    known = np.isfinite(reach)
    for side in (-1, 1):
        beside = subject.ask(tail, np.where(known, found.value + side * reach, 0.0))
        beside = Values(beside.value, np.where(known, beside.slack, np.inf), found.names)
        level = Values(side * sign * levels, 1e-15 * levels)
        compare(f"{tail} beside it", side * sign * beside, level, at_least=True)
    return found.value[known & np.isfinite(found.value)]


def tail_means(case):
    subject, levels = case.subject, np.array([case.rng.uniform(0.05, 0.9), 0.99, 0.9999])
    x = subject.ppf(levels)
    truth = x + 1 / (1 - levels) * subject.stop_loss(x.value)
    case.record.compare("its definition", subject.tvar(levels), truth)


def areas(case, x):
    """A stop loss falls by the integral of sf, and a tail by that of the density."""
    subject, start = case.subject, case.choice(x)
    if subject.dist._part.facts.atoms.step != 0:
        return
    ends = start + np.array([0, 0.1 * min(abs(start), case.size)])
    rules = [np.polynomial.legendre.leggauss(count) for count in (7, 4)]
    nodes = ends.mean() + np.diff(ends) / 2 * np.concatenate([rule[0] for rule in rules])
    for whole, slope in (("stop_loss", "sf"), ("sf", "pdf")):
        values, at_ends = subject.ask(slope, nodes), subject.ask(whole, ends)
        fine, rough = (
            values[part].weighted_sum(rule[1] * np.diff(ends) / 2)
            for part, rule in zip((slice(7), slice(7, None)), rules, strict=True)
        )
        # Only a function that is all but a polynomial here can be trusted to have no kink.
        is_smooth = abs(fine.value - rough.value) < 1e-8 * fine.value
        is_clear = not any(ends[0] <= each <= ends[1] for each in case.law.landmarks())
        if is_smooth and is_clear and np.isfinite(at_ends.value).all():
            fine.slack += 10 * abs(fine.value - rough.value)
            case.record.compare(f"the integral of {slope}", at_ends[0] - at_ends[1], fine)


def tighter(case, x):
    """The errors that are claimed cover the change when more digits are asked for."""
    call = case.choice(LINEAR)
    usual, tight = case.subject.ask(call, x), case.subject.ask(call, x, rtol=case.subject.rtol / 30)
    claimed = Values(usual.value, np.fmax(3 * usual.error, usual.slack / 30), usual.names)
    case.record.compare("a tighter rtol", claimed, tight)


def other_back_end(case, x):
    call = case.choice(["sf", "pdf", "stop_loss"])
    with backend("compiled"):
        compiled = case.other(case.node, " compiled").ask(call, x)
    case.record.compare("NumPy", compiled, case.subject.ask(call, x))


def many_points(case, x):
    """From a thousand points, values may be read off an interpolant."""
    if case.subject.rtol == 1e-10 and case.subject.dist._part.facts.atoms.step == 0:
        call, more = case.choice(["sf", "pdf"]), np.linspace(x.min(), x.max(), 1000)
        found = case.subject.ask(call, np.r_[x, more], method="exact")[: x.size]
        case.record.compare("a few points alone", found, case.subject.ask(call, x))


def approximations(case, x):
    """They promise no digits, but must give probabilities or else warn."""
    method = case.choice(["saddlepoint", "saddlepoint", "normal", "translated_gamma"])
    label, dist = f"{case.subject.label}.sf(method={method!r})", case.subject.dist
    if min(*map(abs, dist._part.facts.domain)) > 0:
        tail, warned = case.subject.guarded(label, x.size, lambda: dist.sf(x, method=method))
        if not (warned or np.all((tail >= 0) & (tail <= 1))):
            case.record.note("silent", f"{label}: {tail} at {x.tolist()}")


# Between models.


def _against(case, why, x, truth, calls=LINEAR):
    for call in case.rng.choice(calls, 3, replace=False):
        case.record.compare(why, case.subject.ask(call, x), truth(call))


def mixture_of_parts(case, x):
    if case.node.family == "Mixture":
        parts, weights = case.node.arguments.values()
        each = [(w.value, case.other(part)) for part, w in zip(parts, weights, strict=True)]
        _against(case, "its parts", x, lambda call: sum(w * part.ask(call, x) for w, part in each))


def _given_counts(case):
    """The masses of a random sum's count, and a count with those values as its rows."""
    if case.node.family != "Compound":
        raise Unsettled
    masses = masses_of(count := law_of(case.node.arguments["N"]))
    counts = np.flatnonzero(masses > 1e-13)
    if counts.size > 30 or not hasattr(count, "frozen"):
        raise Unsettled
    return masses[counts], Node("Constant", {"value": Number(counts.astype(float).tolist(), "n")})


def given_the_count(case, x):
    """A random sum is a mixture of sums of so many claims."""
    masses, fixed = _given_counts(case)
    rows, x = case.other(Node("Compound", case.node.arguments | {"N": fixed})), x[:3]

    def truth(call):
        each = rows.ask(call, x[:, None])
        most = 1e3 * (abs(each.value).max(axis=1) + case.size) if call == "stop_loss" else 1
        return each.weighted_sum(masses) + Values(0.0, 1e-12 * most)

    _against(case, "its counts", x, truth, ("cdf", "sf", "pmf", "stop_loss"))


def in_a_pair(case, x):
    """Given their count, the totals of a pair's two parts are independent."""
    masses, fixed = _given_counts(case)
    count, claim = case.node.arguments.values()
    joint = Node("Joint", {"X": Node("Exponential", {"scale": Number(1.0)}), "Y": claim})
    numbers = np.array(fixed.arguments["value"].value)
    if not (at := float(masses @ numbers)) > 0.1:
        return
    pair = Node("Compound", {"N": count, "X": joint})
    given = case.other(pair, f".given(x={at})", lambda dist: dist.given(x=at))
    posterior = masses * np.nan_to_num(stats.gamma.pdf(at, numbers))
    each = case.other(Node("Compound", {"N": fixed, "X": claim})).sf(x[:3, None])
    truth = each.weighted_sum(posterior / posterior.sum()) + Values(0.0, 1e-12 / posterior.sum())
    case.record.compare("its counts", given.sf(x[:3]), truth)


def largest_claim(case, x):
    """It is at most x if every claim is."""
    masses, fixed = _given_counts(case)
    claim, numbers = case.node.arguments["X"], np.array(fixed.arguments["value"].value)
    if any(word in str(claim) for word in ("Compound", "Tweedie", "From", "+", "N=")):
        return
    x = np.unique(abs(x))
    below = case.other(claim).cdf(x)
    truth = Values(
        below.value[:, None] ** numbers @ masses, below.slack * (masses @ numbers) + 1e-12
    )
    largest = case.other(case.node, ".largest()", lambda dist: dist.largest())
    if case.subject.dist.support()[0] >= 0:
        case.record.compare("its claims", largest.cdf(x), truth)


def _exactly(x, shift, scale=1.0):
    return np.array([float((exact(each) + exact(shift)) * exact(scale)) for each in x])


def perhaps(case, x):
    """As the claim of a random sum, a model is reached by other routes than when it is alone."""
    count = Node("Bernoulli", {"p": Number(0.25)})
    inside = case.other(Node("Compound", {"N": count, "X": case.node}))
    of_zero = {"cdf": x >= 0, "sf": x < 0, "pdf": 0, "pmf": x == 0, "stop_loss": np.maximum(-x, 0)}
    for call in case.rng.choice(list(of_zero), 3, replace=False):
        truth = 0.25 * case.subject.ask(call, x) + 0.75 * of_zero[call]
        case.record.compare("the claim alone", inside.ask(call, x), truth)


def mirrored(case, x):
    mirror = case.other(Node("affine", {"X": case.node, "scale": Number(-2), "shift": Number(0)}))
    subject, at = case.subject, -2 * x
    case.record.compare("its mirror image", mirror.cdf(at) - mirror.pmf(at), subject.sf(x))
    case.record.compare("its mirror image", 2 * mirror.pdf(at), _off_kinks(case, x))


def _off_kinks(case, x):
    """On a kink a density has two values."""
    on_kink = np.isin(x, [float(each) for each in case.law.landmarks()])
    return case.subject.pdf(x) + Values(0.0, np.where(on_kink, np.inf, 0.0))


def plus_atoms(case, x):
    """Adding a variable with two values makes a mixture of two shifts."""
    shift = float(f"{case.size * case.choice([0.3, 1, 1e3]):.2g}")
    values, weights = [Number(0.0), Number(shift)], [Number(0.99), Number(0.01)]
    atoms = Node("Discrete", {"values": values, "weights": weights})
    total, x = case.other(Node("+", {"X": case.node, "Y": atoms})), case.away_from_kinks(x)
    for call in case.rng.choice(["cdf", "sf", "pdf", "stop_loss"], 2 * (x.size > 0), replace=False):
        truth = 0.99 * case.subject.ask(call, x) + 0.01 * case.subject.ask(
            call, _exactly(x, -shift)
        )
        case.record.compare("two shifts", total.ask(call, x), truth)


def cut_in_two(case, x):
    """What is above a cut and what is below it make up the moments of the whole."""
    cut = float(f"{abs(case.choice(x)):.3g}")
    if case.subject.dist.support()[0] < 0 or not cut:
        return
    above = case.other(Node("Layer", {"X": case.node, "deductible": Number(cut)}))
    below = case.other(Node("Layer", {"X": case.node, "limit": Number(cut)}))
    case.record.compare("the whole", above.mean() + below.mean(), case.subject.mean())
    squares = above.moment(2) + 2 * cut * above.mean() + below.moment(2)
    case.record.compare("the whole", squares, case.subject.moment(2))


def ceded_and_net(case, x):
    """They rise together, so their quantiles and tail means add up to those of the gross."""
    if case.node.family in ("Ceded", "Net"):
        other = Node("Net" if case.node.family == "Ceded" else "Ceded", case.node.arguments)
        other, gross = case.other(other), case.other(case.node.arguments["X"])
        for call in ("ppf", "tvar"):
            levels = np.array([0.31, 0.9, 0.997])
            both = case.subject.ask(call, levels) + other.ask(call, levels)
            case.record.compare("the gross", both, gross.ask(call, levels))


def given_its_range(case, x):
    """Each tail of a truncated loss is a slice of the loss's own."""
    if case.node.family == "Truncated":
        loss, low, high = case.other(case.node.arguments["X"]), case.law.low, case.law.high
        chance = loss.sf(np.float64(low)) - loss.sf(np.float64(high))
        inside = loss.sf(np.clip(x, low, high)) - loss.sf(np.float64(high))
        inside += Values(0.0, chance.slack * inside.value / chance.value)
        truth = 1 / chance.value * inside
        case.record.compare("the whole loss", case.subject.sf(x), truth)


def prices(case, x):
    """A price with no loading is the mean, and an expectation of a square is a moment."""
    subject = case.subject
    if np.isfinite((square := subject.moment(2)).value):
        found = subject.ask("price", "hazard", parameter=1.0)
        spread = Values(0.0, 1e-8 * square.value**0.5)
        case.record.compare("its mean", found, subject.mean() + spread)
        found = subject.ask("expect", np.square)
        case.record.compare("its moment", found, square + Values(0.0, 1e-8 * square.value))


# Rows and books.


def rows_of(case, count):
    """The model with an array for each parameter that may shrink, and each of its rows."""
    named = [each.name for each in case.node.numbers if each.name and each.may_shrink]
    chosen = case.rng.permutation(named)[:2]
    factors = {name: np.r_[1, case.rng.integers(10, 21, count - 1) / 20] for name in chosen}

    def at(rows):
        def change(number):
            if number.name not in factors:
                return number
            values = np.array([float(f"{number.value * f:.12g}") for f in factors[number.name]])
            return replace(number, value=values[rows].tolist())

        return case.node.changed(change)

    return (at(slice(None)), [at(row) for row in range(count)]) if factors else (None, [])


def rows_one_by_one(case, x):
    together, rows = rows_of(case, 3)
    if together:
        together, alone = case.other(together), case.other(rows[2])
        for call in case.rng.choice([*LINEAR, "isf", "tvar"], 2, replace=False):
            at = np.array([0.01, 0.9]) if call in ("isf", "tvar") else x[:3]
            found = together.ask(call, at[:, None])
            case.record.compare("that row alone", found[:, 0], case.subject.ask(call, at))
            case.record.compare("that row alone", found[:, 2], alone.ask(call, at))


def book_of_rows(case, x):
    together, rows = rows_of(case, case.choice([2, 3]))
    if not together:
        return
    added = rows[0].plain
    for row in rows[1:]:
        added = Node("+", {"X": added, "Y": row.plain})
    book, added, x = case.book(together), case.other(added), len(rows) * x[:4]
    for call in case.rng.choice(["cdf", "sf", "stop_loss", "pmf"], 2, replace=False):
        case.record.compare("its rows added with +", book.ask(call, x), added.ask(call, x))
    case.record.compare("its rows added with +", book.var(), added.var())
    case.record.compare("its rows added with +", book.tvar(0.99), added.tvar(0.99))


def book_of_copies(case, x):
    """Like rows in any number are one sum with a fixed count."""
    count = case.choice([5, 40, 300])
    one = Node("affine", {"X": case.node, "scale": Number([1.0] * count, "w"), "shift": Number(0)})
    fixed = Node("Compound", {"N": Node("Constant", {"value": Number(count)}), "X": case.node})
    book, total = case.book(one), case.other(fixed)
    x = total.isf(np.array([0.5, 1e-3])).value
    case.record.compare(
        "a fixed count", book.isf(np.array([0.5, 1e-3])), total.isf(np.array([0.5, 1e-3]))
    )
    case.record.compare("a fixed count", book.stop_loss(x), total.stop_loss(x))


def shares(case, x):
    """They add up to the tail mean. That is convex in a row's size, with the share as its slope."""
    together, rows = rows_of(case, case.choice([2, 3, 12, 40]))
    if not together or not np.isfinite(case.subject.mean().value):
        return

    def book(size):
        sizes = Number([size] + [1.0] * (len(rows) - 1), "w")
        return case.book(Node("affine", {"X": together, "scale": sizes, "shift": Number(0)}))

    level, whole = case.choice([0.5, 0.9, 0.995]), book(1.0)
    found, mean = whole.contributions(level), whole.tvar(level)
    case.record.compare("the sum of its shares", mean, found.weighted_sum(np.ones(len(rows))))
    for change in (-0.02, 0.02):
        rise = book(1 + change).tvar(level) - mean
        case.record.compare("the slope of tvar", -change * found[0], -1 * rise, at_least=True)


CHEAP = (complements, logs, jumps, tighter, ceded_and_net, given_its_range)
DEAR = (
    areas,
    many_points,
    approximations,
    in_a_pair,
    largest_claim,
    mixture_of_parts,
    mixture_of_parts,
    given_the_count,
    given_the_count,
    perhaps,
    perhaps,
    mirrored,
    plus_atoms,
    cut_in_two,
    prices,
    rows_one_by_one,
    book_of_rows,
    book_of_copies,
    shares,
)
