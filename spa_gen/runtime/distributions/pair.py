"""The distribution of a pair."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spa_gen import pickles
from spa_gen.errors import ParameterError
from spa_gen.runtime.distributions.conditional import ConditionalDistribution
from spa_gen.runtime.distributions.frozen import Frozen
from spa_gen.runtime.distributions.labels import Labels, plain_labels
from spa_gen.runtime.distributions.signatures import MethodName, Numbers, Options
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.distributions.variable import delivered
from spa_gen.runtime.methods.choose import choose_method
from spa_gen.runtime.methods.pairs.joint import joint
from spa_gen.runtime.methods.query import flat_block, rows_in
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, real_array
from spa_gen.runtime.pairs.derivatives import covariance
from spa_gen.runtime.pairs.parts import X, Y, marginal, swapped
from spa_gen.runtime.plotting import plot_pair

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ALL = slice(None)


class PairDistribution(Frozen):
    """The joint distribution of two totals, X and Y.

    In this example, which its calls also use, X counts the claims and Y adds them up.

    >>> import spa_gen as sg
    >>> claim = sg.Joint(sg.Constant(1), sg.Exponential(scale=1000))
    >>> pair = sg.build(sg.Compound(sg.Poisson(5), claim)).distribution()
    """

    @np.errstate(all="ignore")
    def marginal(self, index: int) -> Distribution:
        """The distribution of X (0) or of Y (1).

        >>> print(pair.marginal(0).ppf(0.995))
        12.0
        """
        if np.ndim(index) or index not in (X, Y):
            raise ParameterError(f"A pair has the marginals 0 and 1, not {index!r}.")
        recipe = self._recipe.then(f"marginal({index})", pickles.call, self, "marginal", int(index))
        return Distribution(marginal(self._part, int(index)), self._shape, recipe)

    def given(self, *, x: ArrayLike | None = None, y: ArrayLike | None = None) -> Distribution:
        """The distribution of Y given X = x, or of X given Y = y. The value may be an array.

        >>> print(pair.given(x=3).mean().round())
        3000.0
        """
        if (x is None) == (y is None):
            raise ParameterError("Give exactly one of x= and y=.")
        name, value = ("x", x) if y is None else ("y", y)
        return self._given(name, real_array(value).copy(), self._match(**{name: value}))

    @np.errstate(all="ignore")
    def _given(self, name: str, value: Array, labels: Labels = ()) -> Distribution:
        shape = np.broadcast_shapes(self._shape, value.shape)
        pair = rows_in(self._part, self._shape, shape, _ALL)
        shown = f"[{value.size} rows]" if value.ndim else f"{value:.6g}"
        recipe = self._recipe.then(
            f"given({name}={shown})", pickles.given, self, name, value, plain_labels(labels)
        )
        return ConditionalDistribution(
            pair if name == "x" else swapped(pair),
            name,
            flat_block(value, shape, _ALL),
            shape,
            recipe._replace(labels=labels),
        )

    def mean(self) -> NDArray[np.float64]:
        """The two means, on a last axis.

        >>> pair.mean().tolist()
        [5.0, 5000.0]
        """
        return np.stack([self.marginal(index).mean() for index in (X, Y)], axis=-1)

    @np.errstate(all="ignore")
    def cov(self) -> NDArray[np.float64]:
        """The covariance matrix, on two last axes.

        >>> pair.cov().round().tolist()
        [[5.0, 5000.0], [5000.0, 10000000.0]]
        """
        first, second = (self.marginal(index).var() for index in (X, Y))
        between = self._for_rows(covariance(self._part))
        return np.stack([np.stack([first, between], -1), np.stack([between, second], -1)], -1)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, rng: Any = None, random_state: Any = None
    ) -> NDArray[np.float64]:
        """Random pairs, on a last axis.

        >>> pair.rvs(1000, rng=1).shape
        (1000, 2)
        """
        return self._draw(size, rng, random_state)

    def pdf(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """The joint density. If one part is on a lattice, it is a mass along that part.

        method= may be "exact" or "saddlepoint".

        >>> print(f"{pair.pdf(5, 5000):.4e}")
        3.0789e-05
        """
        return self._ask("pdf", x, y, method, full_output, **options)

    def pmf(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """P(X = x and Y = y). method= may be "exact", "saddlepoint" or "simulation".

        >>> print(pair.pmf(0, 0).round(6))
        0.006738
        """
        return self._ask("pmf", x, y, method, full_output, **options)

    def cdf(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        method: MethodName = "exact",
        full_output: bool = False,
        **options: Unpack[Options],
    ) -> Numbers:
        """P(X <= x and Y <= y). method= may be "exact" or "simulation".

        >>> print(pair.cdf(5, 5000).round(4))
        0.471
        """
        return self._ask("cdf", x, y, method, full_output, **options)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws random pairs under the contours of the density, and returns the Matplotlib Axes.

        With no `ax` it makes a new figure, which also shows both marginals.

        >>> pair.plot().figure.savefig("pair.png")
        """
        return plot_pair(self, ax)

    @np.errstate(all="ignore")
    def _ask(
        self,
        name: str,
        x: ArrayLike,
        y: ArrayLike,
        method: str = "exact",
        full_output: bool = False,
        **options: Any,
    ) -> Any:
        self._match(x=x, y=y)
        chosen, points = choose_method(method, options, full_output), (real_array(x), real_array(y))
        full = np.broadcast_shapes(self._shape, *(point.shape for point in points))
        pair = rows_in(self._part, self._shape, full, _ALL)
        found = joint(pair, chosen, name, *(flat_block(point, full, _ALL) for point in points))
        return delivered(Answer(*(each.reshape(full)[()] for each in found)), chosen, full_output)
