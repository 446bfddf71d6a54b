"""The copulas that users name, and the checks of their parameters."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spa_gen import pickles
from spa_gen.errors import ParameterError
from spa_gen.runtime.numerics.arrays import Array, real_array
from spa_gen.runtime.portfolios.couplings import Clayton, Coupling, Elliptical, Gumbel

_ROUNDING = 1e-8


class Copula:
    _arguments: dict[str, Any]

    def __repr__(self) -> str:
        shown = (
            f"{k}={v:g}" if np.ndim(v) == 0 else f"{k}=[{len(v)} by {len(v)}]"
            for k, v in self._arguments.items()
            if k != "labels"
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.copula, (type(self).__name__, self._arguments)

    def _coupling(self, labels: Sequence[str]) -> Coupling:
        raise NotImplementedError


class GaussianCopula(Copula):
    """Lines whose normal scores have this correlation.

    It is one number for all pairs, a matrix in the lines' order, or a DataFrame that is matched by
    its labels. It may be singular.

    >>> import spa_gen as sg
    >>> sg.GaussianCopula(0.25)
    GaussianCopula(correlation=0.25)
    """

    def __init__(self, correlation: ArrayLike) -> None:
        labels = None
        if hasattr(correlation, "columns"):
            frame: Any = correlation
            labels = [str(each) for each in frame.columns]
            rows = [str(each) for each in frame.index]
            if sorted(rows) != sorted(labels) or len(set(rows)) < len(rows):
                raise ParameterError(
                    "A correlation table needs each label once in its index and once in its "
                    f"columns, and has {rows!s:.150} and {labels!s:.150}."
                )
            correlation = np.asarray(frame)[[rows.index(each) for each in labels]]
        self._arguments = {"correlation": _checked_matrix(correlation, labels), "labels": labels}

    def _matrix(self, labels: Sequence[str]) -> Array:
        """In the order of these lines."""
        matrix, own, count = self._arguments["correlation"], self._arguments["labels"], len(labels)
        if own is not None:
            if differing := sorted(set(own) ^ set(labels)):
                side = "no line" if differing[0] in own else "not in the correlation matrix"
                raise ParameterError(f"The labels do not match: '{differing[0]}' is {side}.")
            order = [own.index(each) for each in labels]
            return matrix[np.ix_(order, order)]
        if matrix.ndim and len(matrix) != count:
            raise ParameterError(
                f"The correlation matrix is for {len(matrix)} lines, and not {count}."
            )
        if not matrix.ndim and matrix * (count - 1) < -1 - _ROUNDING:
            raise ParameterError(
                f"{count} lines cannot all have the correlation {matrix:g}. The least that is "
                f"possible is {-1 / (count - 1):.4g}."
            )
        return matrix if matrix.ndim else np.where(np.eye(count), 1.0, matrix)

    def _coupling(self, labels: Sequence[str]) -> Coupling:
        return Elliptical(self._matrix(labels), self._arguments.get("df", np.inf))


class TCopula(GaussianCopula):
    """As the Gaussian copula, but extremes come together more often. The fewer `df`, the more so.

    >>> import spa_gen as sg
    >>> sg.TCopula(0.25, df=5)
    TCopula(correlation=0.25, df=5)
    """

    def __init__(self, correlation: ArrayLike, df: float) -> None:
        super().__init__(correlation)
        self._arguments["df"] = _checked_number(df, "A t copula's df", 0.5, np.inf)


class ClaytonCopula(Copula):
    """Low values come together. Kendall's tau is theta / (theta + 2).

    >>> import spa_gen as sg
    >>> sg.ClaytonCopula(2)
    ClaytonCopula(theta=2)
    """

    def __init__(self, theta: float) -> None:
        self._arguments = {"theta": _checked_number(theta, "Clayton's theta", 1e-4, 100)}

    def _coupling(self, labels: Sequence[str]) -> Coupling:
        return Clayton(len(labels), self._arguments["theta"])


class GumbelCopula(Copula):
    """High values come together. Kendall's tau is 1 - 1 / theta.

    >>> import spa_gen as sg
    >>> sg.GumbelCopula(2)
    GumbelCopula(theta=2)
    """

    def __init__(self, theta: float) -> None:
        self._arguments = {"theta": _checked_number(theta, "Gumbel's theta", 1, 100)}

    def _coupling(self, labels: Sequence[str]) -> Coupling:
        return Gumbel(len(labels), self._arguments["theta"])


KINDS: dict[str, Any] = {
    each.__name__: each for each in (GaussianCopula, TCopula, ClaytonCopula, GumbelCopula)
}


def copula_from(kind: str, arguments: dict[str, Any]) -> Copula:
    """The `labels` of a matrix may be among the arguments."""
    own = {name: value for name, value in arguments.items() if name != "labels"}
    if (labels := arguments.get("labels")) is not None:
        matrix = own["correlation"]
        if not hasattr(matrix, "__len__") or not len(set(labels)) == len(labels) == len(matrix):
            raise ParameterError("labels must name each row of the correlation matrix, once.")
        _checked_matrix(matrix, labels)  # For errors that name the lines.
    copula: Copula = KINDS[kind](**own)
    if labels is not None:
        copula._arguments["labels"] = list(labels)
    return copula


def _checked_number(value: Any, name: str, least: float, most: float) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and least <= float(value) <= most):
        span = f"of at least {least:g}" if most == np.inf else f"from {least:g} to {most:g}"
        raise ParameterError(f"{name} must be a number {span}, not {value!r:.60}.")
    return float(value)


def _checked_matrix(given: Any, labels: list[str] | None) -> Array:
    try:
        matrix = real_array(given).copy()
    except (TypeError, ValueError):
        raise ParameterError(
            f"A correlation must be a number or a square matrix of them, not {given!r:.60}."
        ) from None
    if matrix.ndim and (matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not matrix.size):
        raise ParameterError(
            f"A correlation matrix must be square, not of the shape {matrix.shape}."
        )
    rules = [(~(abs(matrix) <= 1 + _ROUNDING), "it must be from -1 to 1")]
    if matrix.ndim:
        rules.append((np.diag(abs(np.diag(matrix) - 1) > _ROUNDING), "the diagonal must be 1"))
        rules.append((abs(matrix - matrix.T) > _ROUNDING, "the matrix must be symmetric"))
    for broken, rule in rules:
        if broken.any():
            place = tuple(np.argwhere(broken)[0]) if matrix.ndim else ()
            names = (repr(labels[each]) if labels else f"line {each + 1}" for each in place)
            pair = f" of {' with '.join(names)}" * bool(place)
            raise ParameterError(f"The correlation{pair} is {matrix[place]:g}, but {rule}.")
    if matrix.ndim and (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING * len(matrix):
        raise ParameterError(
            "No lines can have all these correlations at once: the matrix has the negative "
            f"eigenvalue {least:.3g}, and so is not positive semidefinite."
        )
    return np.clip(matrix, -1, 1)
