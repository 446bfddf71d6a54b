"""The shares of one line's rows in a whole portfolio.

A row's share is the derivative of the whole in that row's scale, so one series gives them all.
"""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.distributions.operations import SumOfTerms
from spa_gen.runtime.inversion.series.shares import allowed_errors
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.points.caps import NoPoints
from spa_gen.runtime.sensitivities.adjoint import row_responses, slopes_from
from spa_gen.runtime.sensitivities.calls import Call
from spa_gen.runtime.sensitivities.forms import form_of
from spa_gen.runtime.sensitivities.integrals import NoForm

_FINEST = 1e-8
"""The default tolerance is no finer, as these shares come from differences."""


def shares_of_rows(whole: Any, index: int, of_var: bool, p: float, method: Exact) -> Answer:
    """`whole` is the sum of the lines, and the line at this index is a book."""
    book, rtol = whole._terms[index], method.rtol or tolerance_of(whole._part)
    rows, measure = prod(book._summed._shape), "var" if of_var else "tvar"
    own = whole.contributions(p, full_output=True, measure=measure, rtol=method.rtol)
    share, doubt = (
        np.ravel(each)[index] if len(whole._terms) > 1 else np.sum(each) for each in own
    )
    if not (members := book._part.structure.book_rows):  # Rows that are all alike share equally.
        return Answer(np.full(rows, share / rows), doubt / rows)
    if not 0 < p < 1 or len(whole._terms) == 1:
        return Answer(*map(np.ravel, book.contributions(p, full_output=True, measure=measure)))
    call, step = Call("ppf" if of_var else "tvar", {"p": np.float64(p)}), 0.1 * rtol ** (1 / 3)

    def scaled(factor: float) -> Any:
        scales = [np.float64(factor if each == index else 1) for each in range(len(whole._terms))]
        return SumOfTerms(whole._terms, scales, ())._part

    try:
        form = form_of(call, whole, getattr(whole, call.name)(p), 100 * rtol)
        centre, up, down = row_responses(
            whole._part, [scaled(1 + step), scaled(1 - step)], form, members, rtol
        )
    except (NoForm, NoPoints):
        raise MethodError(
            "The rows have no such shares at this level, where the total has an atom, "
            "or in a line of this kind."
        ) from None
    value, error = (each / step for each in slopes_from(centre, up, down, np.False_)[:2])
    error = error + centre[3]
    if isinstance(book._summed, type(book)):  # Its rows are totals in their turn.
        value, error = (np.bincount(book._summed._owners, each, rows) for each in (value, error))
    excess = (share - value.sum()) * abs(value) / (abs(value).sum() or 1)
    error = error + abs(excess)
    return Answer(
        value + excess,
        error,
        ~(error <= 30 * allowed_errors(value, method.rtol or max(rtol, _FINEST))),
    )
