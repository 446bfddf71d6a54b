"""Every line of the routing table, and every route, is reached by some value and needed for it.

The log names the solver. Each value is also checked against a series or a closed form.
"""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from spa_gen.errors import AccuracyWarning, MethodError
from spa_gen.runtime.inversion import routes
from spa_gen.runtime.inversion.inverters import choose
from spa_gen.runtime.inversion.inverters.choose import TABLE
from spa_gen.runtime.inversion.series.solutions import Solutions
from spa_gen.runtime.methods import exact
from spa_gen.runtime.numerics import effort
from spa_gen.runtime.parts.base import Part
from tests.support import series
from tests.support.models import dist

GAMMA = "Compound(Poisson(c), Gamma(shape=2, scale=1))"
LIMITED = "Compound(Poisson(c), Layer(Exponential(scale=1), limit=1))"
NARROW = "Compound(Poisson(c), Lognormal(mu=0, sigma=0.3))"
LOGNORMAL = stats.lognorm(1)


def of_gamma(call, x):
    return float(series.compound(series.poisson(3), series.gamma(2, 1), call, x))


def of_limited(call, x):
    return float(series.compound(series.poisson(3), series.limited_exponential(1), call, x))


def of_two_sizes(x):
    """Poisson counts of 1 and of the root of 2."""
    n = np.arange(60)
    return stats.poisson.pmf(n, 1.5) @ stats.poisson.sf(x - n * 2**0.5, 1.5)


def log_cdf_of_exponentials(count, x):
    n = np.arange(1, 150)
    return special.logsumexp(stats.poisson.logpmf(n, count) + stats.gamma.logcdf(x, n))


def of_whole_amounts(x):
    """A Poisson(3) count of claims, which are even from 1 to 300."""
    claim = np.fft.rfft(np.r_[0, np.full(300, 1 / 300)], 2**14)
    return np.fft.irfft(np.exp(3 * (claim - 1)))[x + 1 :].sum()


def of_limited_and_tiny(kink, unit, past):
    """The density so many units past a kink, where that unit scales the total of gamma claims."""
    atom = np.exp(-3) * (3 / np.e) ** kink / special.factorial(kink)
    before, after = (of_limited("pdf", kink + side * 1e-9) for side in (-1, 1))
    smooth = before * of_gamma("sf", past) + after * of_gamma("cdf", past)
    return atom * of_gamma("pdf", past) / unit + smooth


def solvers_in(caplog):
    served = (re.fullmatch(r"(.*): [1-9]\d* of .*|inverter: (.*)", m) for m in caplog.messages)
    return {found[1] or found[2] for found in served if found}


CHOICES = {
    "its own method": (
        lambda: dist(GAMMA, c=3).largest().layer(deductible=1).sf(4),
        lambda: -np.expm1(-3 * stats.gamma.sf(5, 2)),
    ),
    "terms on a loss": (
        lambda: dist(f"Layer({GAMMA}, deductible=2)", c=3).sf(3),
        lambda: of_gamma("sf", 5),
    ),
    "moved total": (
        lambda: dist(f"1 + 2*{LIMITED}", c=[1, 2, 3]).sf(1),
        lambda: -np.expm1(-np.arange(1, 4)),
    ),
    "truncated total": (
        lambda: dist(f"Truncated({GAMMA}, high=9)", c=3).cdf(3),
        lambda: of_gamma("cdf", 3) / of_gamma("cdf", 9),
    ),
    "single claim": (lambda: dist("Lognormal(mu=0, sigma=1)").sf(3), lambda: LOGNORMAL.sf(3)),
    "cases": (
        lambda: dist("Bernoulli(0.3) + Lognormal(mu=0, sigma=1)").sf(3),
        lambda: LOGNORMAL.sf([3, 2]) @ [0.7, 0.3],
    ),
    "series": (lambda: dist(LIMITED, c=3).sf(2.5), lambda: of_limited("sf", 2.5)),
    "transform": (lambda: dist(GAMMA, c=3).sf(9), lambda: of_gamma("sf", 9)),
}
COUNTS = np.r_[20:70, 5000]
ROUTES = {
    "curve": (
        lambda: dist(GAMMA, c=3).sf(np.linspace(1, 21, 2001))[800],
        lambda: of_gamma("sf", 9),
    ),
    "kept series": (
        lambda: [(one := dist(LIMITED, c=3)).sf(2.5), one.sf(2.6)][1],
        lambda: of_limited("sf", 2.6),
    ),
    "contour": CHOICES["transform"],
    "whole circle": (lambda: dist("Poisson(40)").sf(COUNTS), lambda: stats.poisson.sf(COUNTS, 40)),
    "Chernoff's bound": (lambda: dist("Poisson(40)").sf(COUNTS)[-1], lambda: 0.0),
    "short line": (
        lambda: dist(f"Compound(Poisson(3), Empirical({list(range(1, 301))}))").sf(700),
        lambda: of_whole_amounts(700),
    ),
    "banded line": (
        lambda: dist(f"{LIMITED} + 1e-5*{GAMMA}", c=3).pdf(2 + 4e-5),
        lambda: of_limited_and_tiny(2, 1e-5, 4),
    ),
    "terms": (
        lambda: dist("Compound(Poisson(3), Discrete([1, sqrt(2)], weights=[1/2, 1/2]))").sf(5.1),
        lambda: of_two_sizes(5.1),
    ),
    "line": (
        lambda: dist("Compound(Poisson(900), Weibull(shape=1, scale=1))").logcdf(3),
        lambda: log_cdf_of_exponentials(900, 3),
    ),
    # This far down, the only outcome of any weight is no claim at all.
    "lower bound": (lambda: dist(NARROW, c=90).cdf(0.001), lambda: np.exp(-90)),
}


SERVED_BUT_NOT_NEEDED = {
    "moved total": (
        lambda: (2 * dist(GAMMA, c=[1, 2]).sum()).sf(10),
        lambda: of_gamma("sf", 5),
    ),
    "short line": (
        lambda: dist(LIMITED, c=3).pmf(2),
        lambda: np.exp(-3) * (3 / np.e) ** 2 / 2,
    ),
    "line": (lambda: dist(NARROW, c=90).logcdf(0.01), lambda: -90),
}
"""Another route would serve these as well, were their own taken away."""


@pytest.mark.parametrize(
    ("name", "cases"),
    [
        *((choice.name, CHOICES) for choice in TABLE),
        *((name, cases) for cases in (ROUTES, SERVED_BUT_NOT_NEEDED) for name in cases),
    ],
)
def test_it_is_reached_and_right(name, cases, caplog):
    ask, expected = cases[name]
    with caplog.at_level("DEBUG", "spa_gen"):
        found = ask()
    assert name in solvers_in(caplog)
    assert_allclose(found, expected(), 1e-6)


def work_for(ask):
    """As the runtime counts it, and not by a clock. It is infinite if the call warns or fails."""
    token = effort.current.set(counted := effort.Effort(share=1.0, least_rtol=0.0))
    try:
        with warnings.catch_warnings(action="error"):
            ask()
    except (AccuracyWarning, MethodError, RecursionError):
        return np.inf
    finally:
        effort.current.reset(token)
    return counted.spent


def take_away(name, patch):
    in_order = routes._routes
    patch.setattr(choose, "TABLE", [each for each in TABLE if each.name != name])
    patch.setattr(routes, "_routes", lambda *of: (r for r in in_order(*of) if r[0] != name))
    if name == "curve":
        patch.setattr(exact, "interpolated", lambda method, *_: method)
    if name == "kept series":
        patch.setattr(Solutions, "serving", lambda *_: ())


@pytest.mark.parametrize("name", [*(choice.name for choice in TABLE[:-1]), *ROUTES])
def test_without_it_the_value_is_lost_or_costs_half_as_much_again(name, monkeypatch):
    """The table's last line takes whatever is left, and so cannot be taken away."""
    ask, _ = (CHOICES | ROUTES)[name]
    work = work_for(ask)
    take_away(name, monkeypatch)
    assert work_for(ask) > 1.5 * work


def test_a_part_has_few_public_members():
    assert len([name for name in dir(Part) if not name.startswith("_")]) <= 20
