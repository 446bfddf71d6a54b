"""What a generated module offers, for type checkers and editors that cannot see its source."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, Unpack

from numpy.typing import ArrayLike, NDArray

from spa_gen.runtime.distributions.signatures import MethodName, Numbers, Options
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.fitting.result import Fit

if TYPE_CHECKING:

    class _OfOneOrPair(Distribution):
        """Only the model says whether it is a pair, so a type checker allows the calls of both."""

        def marginal(self, index: int) -> Distribution: ...
        def given(
            self, *, x: ArrayLike | None = None, y: ArrayLike | None = None
        ) -> Distribution: ...
        def cov(self) -> NDArray[Any]: ...
        def cdf(
            self,
            x: ArrayLike,
            y: ArrayLike = ...,
            *,
            method: MethodName = "exact",
            full_output: bool = False,
            **options: Unpack[Options],
        ) -> Numbers:
            """The chance of x or less. A pair takes y too."""

        def pdf(
            self,
            x: ArrayLike,
            y: ArrayLike = ...,
            *,
            method: MethodName = "exact",
            full_output: bool = False,
            **options: Unpack[Options],
        ) -> Numbers:
            """The density of the continuous part. A pair takes y too."""

        def pmf(
            self,
            k: ArrayLike | None = None,
            y: ArrayLike = ...,
            *,
            x: ArrayLike | None = None,
            method: MethodName = "exact",
            full_output: bool = False,
            **options: Unpack[Options],
        ) -> Numbers:
            """The chance of exactly k. A pair takes y too."""


class Module(Protocol):
    """A generated module, whether it is imported from a file or comes from `build`.

    Parameters are keywords, and default to the spec's values. They may be arrays.

    >>> import spa_gen as sg
    >>> motor = sg.build("Compound(Poisson(claims), Exponential(scale=1))")
    """

    def distribution(self, **parameters: ArrayLike) -> _OfOneOrPair:
        """The `Distribution` at these parameters, or a `PairDistribution` if the model is a pair.

        >>> print(motor.distribution(claims=5).mean())
        5.0
        """

    def fit(
        self,
        y: ArrayLike,
        start: Mapping[str, float] | None = None,
        fixed: Mapping[str, ArrayLike] | None = None,
        *,
        weights: ArrayLike | None = None,
        truncated: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        links: Mapping[str, str] | None = None,
    ) -> Fit:
        """Maximises the likelihood of the observed totals y. A pair's module has no `fit`.

        Each parameter that is not `fixed` is fitted: from its value in `start`, its default, or
        else one that is found. `weights` say how many times each observation counts. Each was
        recorded as it was above its `truncated`, and is only a lower bound if it is `censored`.
        A parameter with `covariates` X is g(X @ beta), with any of `links`: log, logit or identity.

        >>> motor.fit([0, 2.5, 7.1, 4.4]).converged
        True
        """

    def cgf(self, /, *s: ArrayLike, **parameters: ArrayLike) -> Numbers:
        """The cumulant generating function K at s, or at (t, s) for a pair.

        It is inf at a real point outside its domain. A complex point is allowed too.

        >>> print(motor.cgf(0.5, claims=5))
        5.0
        """

    def gradient(self, /, *s: ArrayLike, **parameters: ArrayLike) -> Numbers:
        """K'(s). For a pair it has a last axis of length 2.

        >>> print(motor.gradient(0.5, claims=5))
        20.0
        """

    def hessian(self, /, *s: ArrayLike, **parameters: ArrayLike) -> Numbers:
        """K''(s). For a pair it has two last axes of length 2.

        >>> print(motor.hessian(0.5, claims=5))
        80.0
        """

    def saddlepoint(self, /, *x: ArrayLike, **parameters: ArrayLike) -> Numbers:
        """The s at which K'(s) = x. A pair takes (x, y).

        >>> print(motor.saddlepoint(20, claims=5).round(6))
        0.5
        """

    __name__: str
