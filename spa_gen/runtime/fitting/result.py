"""The result of a fit, and what follows from it: intervals, predictions and pictures."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from operator import methodcaller
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from spa_gen import pickles
from spa_gen.errors import MethodError, ParameterError
from spa_gen.functions import DIFFERENTIABLE, function_called
from spa_gen.runtime.distributions.labels import matched, without_labels
from spa_gen.runtime.distributions.signatures import Numbers
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.fitting.covariates import first_columns, labels_of, matrix_of
from spa_gen.runtime.fitting.ranges import Range
from spa_gen.runtime.fitting.residuals import distance, product_limit, residuals
from spa_gen.runtime.fitting.sample import Sample
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.modules.parameters import known_names
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.reporting import warn, warning_once
from spa_gen.runtime.plotting.fitted import plot_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = 0.02 / 4.0 ** np.arange(5)
"""In standard errors, for the slope of a user's own function."""


@dataclass(frozen=True)
class Fit:
    """The result of a module's `fit`.

    `parameters` and `stderr` hold each fitted parameter's estimate and standard error. One with
    covariates has `coefficients` and `coefficient_stderr` instead. `cov` is the covariance matrix
    of the parameters in order, and then of the coefficients. `loglik` and `aic` are at the
    estimate, and `distribution` is the fitted one. If `converged` is false, `message` says why.

    >>> import spa_gen as sg
    >>> counts = sg.build("Poisson(rate)")
    >>> fit = counts.fit([0, 3, 1, 4])
    >>> print(f"{fit.parameters['rate']:.3f} +- {fit.stderr['rate']:.3f}")
    2.000 +- 0.707
    """

    parameters: dict[str, float]
    stderr: dict[str, float]
    loglik: float
    aic: float
    converged: bool
    message: str
    distribution: Distribution
    cov: NDArray[np.float64] = field(default=cast(Any, None), repr=False, compare=False)
    coefficients: dict[str, NDArray[np.float64]] = field(default_factory=dict, compare=False)
    coefficient_stderr: dict[str, NDArray[np.float64]] = field(
        default_factory=dict, repr=False, compare=False
    )
    _setting: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    """The model and the data, as plain values for a pickle. Fits of older releases have none."""

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.fit, (dict(vars(self)),)

    @np.errstate(all="ignore")
    def interval(
        self,
        call: str | Callable[[Distribution], ArrayLike],
        at: Any = None,
        confidence: float = 0.95,
        **options: Any,
    ) -> tuple[Numbers, Numbers]:
        """A confidence interval for a value of the fitted distribution, by the delta method.

        `call` is a call's name, with its argument `at`, or else any function of the distribution.

        >>> low, high = fit.interval("mean", confidence=0.9)
        >>> print(low.round(2), high.round(2))
        0.84 3.16
        """
        self._require_setting("interval")
        if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
            raise MethodError(f"confidence must be between 0 and 1, not {confidence!r}.")
        if not self.converged:
            warn(f"This interval cannot be trusted. {self.message}")
        if "full_output" in options:
            raise MethodError("interval takes no full_output.")
        arguments = () if at is None else (at,)
        if callable(call):
            function, variance = call, self._by_differences(call)
        else:
            wrt = [*self.parameters, *self.coefficients]
            slopes = self.distribution.sensitivities(call, *arguments, wrt=wrt, **options)
            name = function_called(call, DIFFERENTIABLE, bool(arguments))
            function = methodcaller(name, *arguments, **options)
            gradient = np.concatenate([self._in_estimates(*each) for each in slopes.items()], -1)
            variance = np.sum(gradient @ self.cov * gradient, axis=-1)
        value = function(self.distribution)
        if np.any(is_rough := ~(variance > 0) & np.isfinite(value + self.cov.sum())):
            # It may move in steps, as a count's quantile does. A long stride shows their trend.
            variance = np.where(is_rough, self._variance_of(function, 1.0), variance)
            if np.isnan(variance[is_rough]).any():
                warn("There is no interval, as the value is not smooth near the estimate.")
        reach = ndtri((1 + confidence) / 2) * np.sqrt(np.maximum(variance, 0))
        return value - reach, value + reach

    def _in_estimates(self, name: str, slope: Array) -> Array:
        """From the derivative in a parameter, those in its coefficients, on a last axis."""
        if name not in self.coefficients:
            return np.asarray(slope)[..., None]
        matrix = self._setting["matrices"][name].reshape(*self._setting["shape"], -1)
        rates = Range(*self._setting["links"][name]).value(matrix @ self.coefficients[name])[1]
        return (slope * rates)[..., None] * matrix

    def _by_differences(self, function: Callable[[Distribution], ArrayLike]) -> Array:
        """The variance from the first step that agrees with the one before, or NaN."""
        last = self._variance_of(function, _STEPS[0])
        found: Array = np.nan
        for step in _STEPS[1:]:
            variance = self._variance_of(function, step)
            found = np.where(
                np.isnan(found) & (abs(variance - last) <= 0.02 * last), variance, found
            )
            if not np.isnan(found).any():
                break
            last = variance
        return found

    def _variance_of(self, function: Callable[[Distribution], ArrayLike], step: float) -> Array:
        """NaN if the step leaves the parameters' ranges."""
        if np.isnan(self.cov).any():
            return np.nan
        centre = np.r_[list(self.parameters.values()), *self.coefficients.values()]
        sizes = np.cumsum([len(self.parameters), *map(len, self.coefficients.values())])

        def at(estimates: Array) -> Array:
            plain, *others = np.split(estimates, sizes[:-1])
            parameters = dict(zip(self.parameters, plain, strict=True))
            coefficients = dict(zip(self.coefficients, others, strict=True))
            return np.asarray(function(distribution_at(self._setting, parameters, coefficients)))

        moves = step * np.linalg.cholesky(self.cov).T
        with warning_once(1), suppress(ParameterError):
            return sum(((at(centre + m) - at(centre - m)) / (2 * step)) ** 2 for m in moves)
        return np.nan

    def predict(
        self,
        covariates: Mapping[str, ArrayLike] | None = None,
        fixed: Mapping[str, ArrayLike] | None = None,
    ) -> Distribution:
        """The fitted distribution at new covariates. `fixed` replaces values such as exposures.

        >>> trend = counts.fit([0, 3, 1, 4], covariates={"rate": [[1, 0], [1, 1], [1, 0], [1, 1]]})
        >>> print(trend.predict({"rate": [[1, 0], [1, 1]]}).mean().round(3))
        [0.5 3.5]
        """
        setting = self._require_setting("predict")
        names = setting["model"].defaults
        given, fixed = (known_names(each or {}, names) for each in (covariates, fixed))
        if given.keys() != self.coefficients.keys():
            raise ParameterError(
                f"predict takes covariates for {', '.join(self.coefficients) or 'no parameter'}. "
                "Give new values of fixed parameters in fixed=."
            )
        for name in fixed.keys() - setting["fixed"].keys():
            raise ParameterError(f"'{name}' was fitted, so predict takes no fixed value for it.")
        for name, value in setting["fixed"].items():
            if np.size(value) > 1 and name not in fixed:
                raise ParameterError(
                    f"'{name}' was fixed row by row. Give its new values in fixed=."
                )
        matched((), fixed | first_columns(given))
        fixed = {name: without_labels(value) for name, value in fixed.items()}
        matrices = {name: self._new_matrix(name, each) for name, each in given.items()}
        own = {"fixed": setting["fixed"] | fixed, "matrices": matrices, "shape": (-1,)}
        return distribution_at(setting | own, self.parameters, self.coefficients)

    def _new_matrix(self, name: str, covariates: Any) -> Array:
        """A DataFrame's columns are matched by name. A plain list may be one row."""
        known, own = self._setting["labels"][name], labels_of(covariates)
        if known is not None and own is not None and own != known:
            if lacking := [label for label in known if label not in own]:
                raise ParameterError(f"The covariates of '{name}' have no column {lacking[0]!r}.")
            covariates = covariates[known]
        matrix, count = matrix_of(name, covariates), self.coefficients[name].size
        matrix = matrix.T if np.ndim(covariates) == 1 and count > 1 else matrix
        if matrix.shape[1] != count:
            raise ParameterError(
                f"'{name}' has {count} coefficients, and its covariates {matrix.shape[1]} columns."
            )
        return matrix

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the data's quantiles against the fit's, and returns that Matplotlib Axes.

        With no `ax` it makes a new figure, which also shows the tail. Where rows differ, it shows
        residuals, which are exponential if the model is true.

        >>> fit.plot().figure.savefig("fit.png")
        """
        setting, fitted = self._require_setting("plot"), self.distribution
        sample = Sample(**setting["sample"])
        if np.ndim(fitted.support()[0]):
            steps = product_limit(residuals(fitted, sample, setting["shape"]))
            return plot_fit(steps, lambda x: np.exp(-x), lambda p: -np.log(p), "residual", ax)
        seen, steps = fitted.sf(sample.truncated.min()), product_limit(sample)
        return plot_fit(
            steps, lambda x: fitted.sf(x) / seen, lambda p: fitted.isf(p * seen), "amount", ax
        )

    def _distance(self) -> float:
        setting = self._setting
        return distance(self.distribution, Sample(**setting["sample"]), setting["shape"])

    def _require_setting(self, call: str) -> dict[str, Any]:
        if not self._setting:
            raise MethodError(f"This fit is from a release that had no {call}. Fit it again.")
        return self._setting


def distribution_at(
    setting: Mapping[str, Any], parameters: Mapping[str, Any], coefficients: Mapping[str, Array]
) -> Distribution:
    linked = {
        name: Range(*link).value(setting["matrices"][name] @ coefficients[name])[0]
        for name, link in setting["links"].items()
    }
    linked = {name: value.reshape(setting["shape"]) for name, value in linked.items()}
    return bind(setting["model"], {**setting["fixed"], **parameters, **linked}).distribution()
