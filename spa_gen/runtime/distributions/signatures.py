"""The types and the help that the calls of a distribution have in common."""

from __future__ import annotations

from collections.abc import Callable
from inspect import cleandoc
from typing import TYPE_CHECKING, Any, Literal, TypedDict, TypeVar

import numpy as np

MethodName = Literal[
    "exact", "saddlepoint", "normal", "translated_gamma", "normal_power", "simulation"
]


class Options(TypedDict, total=False):
    """The options of all the methods. Each method refuses those of the others."""

    rtol: float | None
    order: int
    normalized: bool
    split_atom: bool
    correction: Literal["first", "first_lower", "second", "third"] | None
    size: float
    rng: Any
    random_state: Any


if TYPE_CHECKING:

    class Numbers(np.ndarray[Any, np.dtype[np.float64]], float):  # type: ignore[misc]
        """A NumPy float for scalar input, and else an array.

        The parameters' shapes decide which, so a type checker is told to allow the uses of both.
        """

        def __add__(self, other: Any) -> Numbers: ...  # type: ignore[override]
        def __neg__(self) -> Numbers: ...

        __sub__ = __mul__ = __truediv__ = __pow__ = __add__  # type: ignore[assignment]
        __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __add__  # type: ignore[assignment]

else:
    Numbers = np.float64 | np.ndarray

METHOD_HELP = """\
method= chooses how the value is found, and other keywords are that method's options:

    "exact", the default    rtol=
    "saddlepoint"           order=, normalized=, split_atom=, correction=
    "simulation"            size=, rng=
    "normal", "translated_gamma", "normal_power"

With "exact" or "simulation", full_output=True returns the value and its absolute error."""

_Call = TypeVar("_Call", bound=Callable[..., Any])


def with_method_help(call: _Call) -> _Call:
    """Ends a call's docstring with the list of methods."""
    call.__doc__ = f"{cleandoc(call.__doc__ or '')}\n\n{METHOD_HELP}"
    return call
