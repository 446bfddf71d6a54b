"""Everything that a generated module may use. Users commit those modules, so this only grows."""

# ruff: noqa: F401

from importlib import import_module
from typing import Any

from numpy import absolute, inf, pi, sign, where
from scipy.special import exprel, wrightomega
from scipy.special import gammaln as loggamma

from spa_gen.errors import SpecError
from spa_gen.runtime.arrays import Array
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
from spa_gen.runtime.model import Model
from spa_gen.runtime.parameters import Rule
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import Affine, Compound, Mixture, Sum
from spa_gen.runtime.parts.counts import MixedPoisson, ZeroTruncated
from spa_gen.runtime.parts.fused import Kernels
from spa_gen.runtime.parts.leaves import Continuous, Lattice, Point
from spa_gen.runtime.parts.sampling import draw_poisson
from spa_gen.runtime.split_real import exp_parts, expm1_parts, log1p_parts

FORMAT = 1
_LOADED_ON_USE = {
    "Fit": "fitting.fit",
    "Distribution": "distribution",
    "PairDistribution": "pairs.distribution",
    "PairFormula": "pairs.parts",
    "Placed": "pairs.parts",
    "Density": "parts.density",
    "Layer": "parts.layer",
    "Masses": "parts.table",
    "Table": "parts.table",
    "integral": "integration",
    "lowest_rate": "integration",
}


def __getattr__(name: str) -> Any:
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"spa_gen.runtime.{_LOADED_ON_USE[name]}"), name)


def require_format(version: int) -> None:
    if version > FORMAT:
        raise SpecError(
            f"This module has format {version}, and the installed spa-gen reads up to format "
            f"{FORMAT}. Upgrade spa-gen, or generate the module again from its spec."
        )
