"""Everything that a generated module may use. Users commit those modules, so this only grows."""

# ruff: noqa: F401
# mypy: implicit-reexport
from importlib import import_module
from typing import TYPE_CHECKING, Any

from numpy import inf, pi, sign, where
from scipy.special import exprel, wrightomega
from scipy.special import gamma as gamma_function
from scipy.special import gammaln as loggamma
from scipy.special import ndtr as normal_cdf
from scipy.special import ndtri as normal_ppf

from spa_gen.errors import SpecError
from spa_gen.runtime.modules.definition import Definition, Factor, Mean
from spa_gen.runtime.modules.parameters import Rule, known_names
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.complex_parts import exp_parts, expm1_parts, log1p_parts
from spa_gen.runtime.numerics.elementary import (
    Number,
    anchored,
    cos,
    exp,
    expm1,
    joined,
    least,
    log,
    log1p,
    log_add,
    log_bernoulli,
    log_beta,
    logistic,
    never_zero,
    patched,
    power,
    sin,
    softplus,
    sqrt,
    zero_if_rounding,
)
from spa_gen.runtime.numerics.lifted.dual import absolute, maximum, minimum
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import Affine, Compound, Mixture, Sum
from spa_gen.runtime.parts.counts import MixedPoisson, ZeroTruncated
from spa_gen.runtime.parts.fused import Kernels
from spa_gen.runtime.parts.leaves import Continuous, Lattice, Point
from spa_gen.runtime.parts.sampling import draw_poisson

FORMAT = 5
_LOADED_ON_USE = {
    "Fit": "fitting.result",
    "Distribution": "distributions.single",
    "PairDistribution": "distributions.pair",
    "PairFormula": "pairs.parts",
    "Placed": "pairs.parts",
    "Density": "parts.density",
    "fixed_where": "parts.density",
    "Layer": "totals.covered",
    "Ceded": "totals.covered",
    "Net": "totals.covered",
    "Franchise": "totals.covered",
    "Truncated": "totals.truncated",
    "Ladder": "totals.ladder",
    "SciPyContinuous": "parts.from_scipy",
    "SciPyDiscrete": "parts.from_scipy",
    "Masses": "parts.table",
    "Table": "parts.table",
    "integral": "numerics.quadrature",
    "lowest_rate": "numerics.quadrature",
    "bind": "modules.bound",
    "fit": "fitting.fit",
}
"""So that importing a generated module costs little more than importing SciPy does."""


if TYPE_CHECKING:  # A type checker takes any other name from `__getattr__`.
    from spa_gen.runtime.distributions.pair import PairDistribution as PairDistribution
    from spa_gen.runtime.distributions.single import Distribution as Distribution
    from spa_gen.runtime.fitting.result import Fit as Fit


def __getattr__(name: str) -> Any:
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"spa_gen.runtime.{_LOADED_ON_USE[name]}"), name)


class Model(Definition):
    """What stands behind a generated module's functions."""

    def bind(self, /, *values: Any, **others: Any) -> Any:
        """The model at these values. `others` are other spellings, or mistakes to report."""
        given = dict(zip(self.defaults, values, strict=True)) | known_names(others, self.defaults)
        return __getattr__("bind")(self, given)

    def fit(self, y: Any, start: Any, fixed: Any, **options: Any) -> "Fit":
        return __getattr__("fit")(self, y, start, fixed, **options)


def require_format(version: int) -> None:
    if version > FORMAT:
        raise SpecError(
            f"This module has format {version}, and the installed spa-gen reads up to format "
            f"{FORMAT}. Upgrade spa-gen, or generate the module again from its spec."
        )
