"""Everything that a generated module may use. Users commit those modules, so this only grows."""

# ruff: noqa: F401

from numpy import absolute, inf, pi, sign, where
from scipy.special import exprel, wrightomega
from scipy.special import gammaln as loggamma

from spa_gen.errors import SpecError
from spa_gen.runtime.arrays import Array
from spa_gen.runtime.distribution import Distribution
from spa_gen.runtime.elementary import (
    Number,
    anchored,
    cos,
    exp,
    expm1,
    joined,
    least,
    log,
    log1p,
    log_bernoulli,
    logistic,
    patched,
    power,
    sin,
    softplus,
    sqrt,
)
from spa_gen.runtime.fitting.fit import Fit
from spa_gen.runtime.integration import integral, lowest_rate
from spa_gen.runtime.model import Model
from spa_gen.runtime.pairs.distribution import PairDistribution
from spa_gen.runtime.pairs.parts import PairFormula, Placed
from spa_gen.runtime.parameters import Rule
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import (
    Affine,
    Compound,
    MixedPoisson,
    Mixture,
    Sum,
    ZeroTruncated,
)
from spa_gen.runtime.parts.density import Density
from spa_gen.runtime.parts.fused import Kernels
from spa_gen.runtime.parts.layer import Layer
from spa_gen.runtime.parts.leaves import Continuous, Lattice, Point
from spa_gen.runtime.parts.sampling import draw_poisson
from spa_gen.runtime.parts.table import Masses, Table
from spa_gen.runtime.split_real import exp_parts, expm1_parts, log1p_parts

FORMAT = 1


def require_format(version: int) -> None:
    if version > FORMAT:
        raise SpecError(
            f"This module has format {version}, and the installed spa-gen reads up to format "
            f"{FORMAT}. Upgrade spa-gen, or generate the module again from its spec."
        )
