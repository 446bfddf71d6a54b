"""A parameter that is a function of covariates: its link, and their matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from spa_gen.errors import ParameterError, suggestion
from spa_gen.runtime.fitting.ranges import Range
from spa_gen.runtime.numerics.arrays import Array, real_array

_LINKS = ("log", "logit", "identity")
_COLLINEAR = 1e-9
"""A column with less than this share of its length apart from those before it adds nothing."""


def link_for(name: str, span: Range, link: Any) -> Range:
    """With no link named, the one that keeps the parameter in its range."""
    is_bounded = np.isfinite(span.high - span.low)
    if link is None:
        link = "logit" if is_bounded else "log" if span.low == 0 else "identity"
    if not isinstance(link, str) or link not in _LINKS:
        raise ParameterError(f"Unknown link {link!r} for '{name}'. {suggestion(str(link), _LINKS)}")
    if link == "identity":
        return Range(-np.inf, np.inf, is_linear=True)
    if link == "log":
        return Range(0.0, np.inf)
    return Range(span.low, span.high) if is_bounded else Range(0.0, 1.0)


def labels_of(covariates: Any) -> list[Any] | None:
    """A DataFrame's."""
    return list(covariates.columns) if hasattr(covariates, "columns") else None


def first_columns(covariates: dict[str, Any]) -> dict[str, Any]:
    """Of those from pandas, for the labels of their rows."""
    frames = {
        name: each for name, each in covariates.items() if hasattr(each, "iloc") and each.size
    }
    return {name: each.iloc[:, 0] if each.ndim > 1 else each for name, each in frames.items()}


def matrix_of(name: str, covariates: Any) -> Array:
    """With a row for each observation. A plain list of numbers is one column."""
    labels, subject = labels_of(covariates), f"The covariates of '{name}'"
    try:
        matrix = real_array(covariates)
    except (TypeError, ValueError):
        raise ParameterError(f"{subject} must be numbers. {_first_other(covariates)}") from None
    if matrix.ndim not in (1, 2) or not matrix.size:
        raise ParameterError(f"{subject} must be a table of rows, not of the shape {matrix.shape}.")
    matrix = matrix.reshape(len(matrix), -1)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ParameterError(
            f"{subject} have a missing or infinite value in row {row} (counting from 0), "
            f"in {_column_name(labels, column)}."
        )
    return matrix


def _first_other(covariates: Any) -> str:
    cells = np.asarray(covariates, object)
    for (row, column), cell in np.ndenumerate(
        cells.reshape(len(cells), -1) if cells.ndim else [[]]
    ):
        try:
            float(cell)
        except (TypeError, ValueError):
            advice = " Turn text into indicators, as pandas.get_dummies does." * isinstance(
                cell, str
            )
            place = _column_name(labels_of(covariates), column)
            return f"Row {row} (counting from 0) has {cell!r:.40} in {place}.{advice}"
    return ""


def _column_name(labels: list[Any] | None, column: Any) -> str:
    return f"column {column}" if labels is None else f"column '{labels[column]}'"


def whitening(name: str, matrix: Array, weights: Array, labels: list[Any] | None) -> Array:
    """The matrix times this has uncorrelated columns of size 1, on which a search goes straight."""
    rows, columns = matrix.shape
    weighted = matrix * np.sqrt(weights / weights.sum())[:, None]
    upper = np.zeros((columns, columns))
    upper[:rows] = qr(weighted, mode="r", check_finite=False)[0][:columns]
    lengths = np.linalg.norm(upper, axis=0)
    if (repeats := np.flatnonzero(abs(np.diag(upper)) <= _COLLINEAR * lengths)).size:
        column = repeats[0]
        shares = solve_triangular(upper[:column, :column], upper[:column, column])
        others = np.flatnonzero(abs(shares) * lengths[:column] > 1e-6 * lengths[column])
        listed = ", ".join(_column_name(labels, each) for each in others)
        cause = f"follows from {listed:.300}" if listed else "is 0 in every row that counts"
        raise ParameterError(
            f"The covariates of '{name}' are collinear: {_column_name(labels, column)} {cause}. "
            "Leave it out."
        )
    return solve_triangular(upper, np.eye(columns))
