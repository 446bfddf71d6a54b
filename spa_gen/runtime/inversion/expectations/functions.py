"""Users' own functions, which may or may not take arrays."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.numerics.arrays import Array, real_array


def elementwise(function: Any, role: str) -> Callable[[Array], Array]:
    """The function for any array. One that takes only numbers is called on each in turn."""
    if not callable(function):
        raise MethodError(f"{role} must be a function of one number, not {function!r:.60}.")

    def at_one(x: float) -> Any:
        try:
            return function(x)
        except OverflowError:
            return np.inf

    def at(x: Array) -> Array:
        flat = np.ravel(x)
        with suppress(TypeError, ValueError, AttributeError):
            if (values := real_array(function(flat.copy()))).shape == flat.shape:
                return values.reshape(np.shape(x))
        values = real_array([at_one(each) for each in flat.tolist()])
        if values.shape != flat.shape:
            raise MethodError(f"{role} must give one number for each number.")
        return values.reshape(np.shape(x))

    return at
