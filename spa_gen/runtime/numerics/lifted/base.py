"""What lets a formula run on another kind of number: NumPy hands each operation to a method."""

from typing import Any, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class Lifted(NDArrayOperatorsMixin):
    """A subclass has a method for each ufunc, by its name. Those here follow from the others."""

    @classmethod
    def constant(cls, value: Any) -> Self:
        raise NotImplementedError

    @classmethod
    def of(cls, value: Any) -> Self:
        return value if isinstance(value, cls) else cls.constant(value)

    def __array_ufunc__(self, ufunc: np.ufunc, _: Any, /, *inputs: Any, **__: Any) -> Any:
        first, *others = inputs
        if ufunc is np.power and not isinstance(others[0], Lifted):
            return self.power(others[0])
        if ufunc is np.power:
            return np.exp(others[0] * np.log(first))
        return getattr(self.of(first), ufunc.__name__)(*map(self.of, others))

    def power(self, exponent: Any) -> Self:
        """To a constant power."""
        raise NotImplementedError

    def negative(self) -> Self:
        return -1.0 * self

    def subtract(self, other: Self) -> Self:
        return self + -other

    def divide(self, other: Self) -> Self:
        return self * other.power(-1)

    def sqrt(self) -> Self:
        return self.power(0.5)
