"""A call's first-order change, as that of a weighted sum of tails, stop losses or cumulants.

With q the quantile, dq = d sf(q) / pdf(q), and d tvar = d stop_loss(q) / (1 - p) at a fixed q.
"""

from __future__ import annotations

from math import comb, factorial
from typing import Any, NamedTuple, cast

import numpy as np

from spa_gen.runtime.inversion.series.responses import Form
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.bands import greatest_loss
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import unscaled
from spa_gen.runtime.parts.of_loss import Payment
from spa_gen.runtime.sensitivities.calls import Call, asked
from spa_gen.runtime.sensitivities.integrals import NoForm, of_expectation, of_price

_ORDERS = {"mean": 1, "var": 2, "std": 2, "skewness": 3, "kurtosis": 4}
_WIDE = 0.1
"""Of a tail: how much of it goes into the density of a total that has only atoms."""
_EXACT = np.array([[1.0], [0.0]])
MEAN = Form(2, np.array([-np.inf]), _EXACT)
"""A stop loss from below the support changes as the mean does."""


class Cumulants(NamedTuple):
    """A weighted sum of the cumulants, from order 1."""

    weights: Array
    doubt: float = 0.0


def form_of(call: Call, subject: Any, value: float, tolerance: float) -> Form | Cumulants:
    """For a subject with one row, and a call with one point and this value."""
    name, x = call.name.removeprefix("log"), call.points
    per_unit = np.exp(-value) if call.is_log else 1.0
    if name in ("sf", "cdf"):
        return _single(1, x, per_unit if name == "sf" else -per_unit)
    if (
        name == "pdf"
        or name == "lik"
        and abs(asked(subject, "logpdf", x, 1e-4).value - value) < 1e-3
    ):
        return _single(0, x, per_unit)
    if name in ("pmf", "lik"):
        return _of_mass(subject, x, per_unit)
    if name in ("ppf", "isf"):
        return _of_quantile(subject, value, x if name == "isf" else 1 - x, tolerance)
    if name == "tvar":
        return _single(2, asked(subject, "ppf", x).value, 1 / (1 - x))
    if name == "stop_loss":
        return _single(2, x, 1.0)
    if name == "limited_mean":
        return Form(2, np.r_[-np.inf, x], _EXACT * [1, -1])
    if name == "reinstatement_premium":
        return _of_reinstatements(subject, value, **call.arguments)
    if name == "price":
        return of_price(subject, value, **call.arguments)
    if name == "expect":
        if any(call.arguments.get(bound) is not None for bound in ("lb", "ub")):
            raise NoForm
        return of_expectation(subject, call.arguments.get("func"), value)
    order = _ORDERS.get(name) or int(call.arguments["order"])
    return _of_moment(subject, name, order, value)


def _single(pole: int, x: Array, weight: Array) -> Form:
    return Form(pole, np.array([float(x)]), _EXACT * weight)


def _of_mass(subject: Any, x: Array, weight: float) -> Form:
    """The difference of the tails on either side of it."""
    facts = subject._part.facts
    if not (facts.density.empty and facts.atoms.step > 0):
        raise NoForm
    return Form(1, x + facts.atoms.step * np.array([-0.5, 0.5]), _EXACT * [weight, -weight])


def _of_quantile(subject: Any, x: float, tail: float, tolerance: float) -> Form:
    """Among atoms the true quantile moves in steps. Its trend is given, with all of it in doubt."""
    if not subject._part.facts.density.empty:
        if abs(asked(subject, "sf", x).value - tail) > 1e-4 * min(tail, 1 - tail):
            raise NoForm  # It is on an atom.
        density, error, _ = asked(subject, "pdf", x, tolerance / 4)
        return Form(1, np.array([x]), np.array([[1.0], [error / density]]) / density)
    band = _WIDE * min(tail, 1 - tail) * np.array([1, 2])
    low, high = asked(subject, "isf", tail + np.array([band, -band])).value
    near, far = (high - low) / (2 * band)
    step = np.nan_to_num(subject._part.facts.atoms.step) / band[0]
    return Form(1, np.array([x]), np.array([[(4 * near - far) / 3], [abs(near - far) + step]]))


def _of_reinstatements(
    subject: Any, premium: float, limit: Any, rates: Any = (), deductible: Any = 0
) -> Form:
    """The premium is a ratio of two sums of stop losses, at the ends of the successive limits."""
    rates = np.atleast_1d(np.asarray(rates, float))
    if not np.isfinite(limit):
        return _single(2, deductible, 1.0)
    x = deductible + limit * np.arange(rates.size + 2.0)
    paid, charged = np.diff(np.r_[0, np.ones(rates.size + 1), 0]), np.diff(np.r_[0, rates, 0, 0])
    income = 1 + charged @ asked(subject, "stop_loss", x).value / limit
    return Form(2, x, _EXACT * (paid - premium * charged / limit) / income)


def _of_moment(subject: Any, name: str, order: int, value: float) -> Form | Cumulants:
    if order == 0:
        return Cumulants(np.zeros(1))
    if name == "moment":
        lower = [subject.moment(order - k) * comb(order, k) for k in range(1, order + 1)]
        weights = np.array(lower)
    else:
        weights = np.eye(order)[-1]
    if name == "std":
        weights /= 2 * value
    if name in ("skewness", "kurtosis"):
        variance = subject.var()
        weights /= variance ** (order / 2)
        weights[1] = -order / 2 * value / variance
    if not isinstance(unscaled(subject._part)[0], Payment):
        return Cumulants(weights)
    if order == 1:
        return MEAN._replace(weights=_EXACT * weights)
    return of_expectation(subject, _polynomial_for(subject, weights), 0.0)


def _polynomial_for(subject: Any, weights: Array) -> Any:
    """One whose expectation is 0, and changes as these cumulants do: from exp(z x - K(z))."""
    mean, *others = (subject.cumulant(order) for order in range(1, weights.size + 1))

    def polynomial(x: Array) -> Array:
        terms = [0.0, x - mean, *(-each / factorial(k) for k, each in enumerate(others, 2))]
        return sum(map(np.multiply, weights, Series(terms).exp(1.0, 1.0).derivatives()[1:]))

    return polynomial


def peeled(part: Part) -> tuple[Part, list[Part]]:
    """The total under any treaty terms, and the steps from the part down to it."""
    inner, scale, _ = unscaled(part)
    if not (isinstance(inner, Payment) and scale > 0):
        return part, []
    total, steps = peeled(inner.loss)
    return total, [part, *steps]


def under_terms(form: Form, step: Any) -> Form:
    """A form of what is paid, as one of the loss."""
    payment, scale, shift = cast(Any, unscaled(step))
    x, weights = (form.x - shift) / scale, form.weights * scale ** (form.pole - 1.0)
    losses, bands = greatest_loss(payment.bands, x), payment.bands
    if form.pole == 1:
        return Form(1, losses, weights)
    if form.pole == 0:
        slopes = sum(band.slope * ((losses >= band.low) & (losses < band.high)) for band in bands)
        return Form(0, losses, np.where(slopes > 0, weights / slopes, 0.0))
    turns = np.diff([0.0, *(band.slope for band in bands)])
    knots = np.maximum.outer([band.low for band in bands], losses)
    points, owners = np.unique(knots, return_inverse=True)
    lines = (np.outer(turns, line).ravel() for line in weights)
    return Form(2, points, np.array([np.bincount(owners.ravel(), each) for each in lines]))
