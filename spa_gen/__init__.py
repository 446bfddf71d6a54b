"""SpaGen: exact tails, quantiles and formulas of random sums, from a symbolic spec.

>>> import spa_gen as sg
>>> model = sg.Compound(sg.Poisson(5), sg.Exponential(scale=1000))
>>> print(sg.build(model).distribution().ppf(0.995).round())
15792.0

The names here are the public interface. They load on first use, so that evaluating a generated
module needs neither SymPy nor Jinja2.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from spa_gen.errors import AccuracyWarning as AccuracyWarning
from spa_gen.errors import MethodError as MethodError
from spa_gen.errors import ParameterError as ParameterError
from spa_gen.errors import SpecError as SpecError
from spa_gen.version import __version__ as __version__

if TYPE_CHECKING:  # To a type checker, "as" marks a name as public.
    from spa_gen.claims import fit_claims as fit_claims
    from spa_gen.company.events import read_events as read_events
    from spa_gen.company.reader import load_portfolio as load_portfolio
    from spa_gen.compiler import build as build
    from spa_gen.compiler import derive as derive
    from spa_gen.compiler import generate as generate
    from spa_gen.declare.expressions import mean as mean
    from spa_gen.declare.families import *  # noqa: F403
    from spa_gen.declare.families.from_scipy import scipy as scipy
    from spa_gen.declare.language import parse as parse
    from spa_gen.declare.model import Model as Model
    from spa_gen.declare.number_functions import normal_cdf as normal_cdf
    from spa_gen.declare.number_functions import normal_ppf as normal_ppf
    from spa_gen.declare.spec import Spec as Spec
    from spa_gen.declare.spec import load_spec as load_spec
    from spa_gen.derivation import Derivation as Derivation
    from spa_gen.runtime.backends.choice import set_backend as set_backend
    from spa_gen.runtime.backends.threads import set_workers as set_workers
    from spa_gen.runtime.distributions.pair import PairDistribution as PairDistribution
    from spa_gen.runtime.distributions.single import Book as Book
    from spa_gen.runtime.distributions.single import Distribution as Distribution
    from spa_gen.runtime.fitting.result import Fit as Fit
    from spa_gen.runtime.interface import Module as Module
    from spa_gen.runtime.numerics.effort import set_effort as set_effort
    from spa_gen.runtime.portfolios.copulas import ClaytonCopula as ClaytonCopula
    from spa_gen.runtime.portfolios.copulas import GaussianCopula as GaussianCopula
    from spa_gen.runtime.portfolios.copulas import GumbelCopula as GumbelCopula
    from spa_gen.runtime.portfolios.copulas import TCopula as TCopula
    from spa_gen.runtime.portfolios.portfolio import Portfolio as Portfolio
    from spa_gen.runtime.programmes.programme import Programme as Programme
    from spa_gen.runtime.programmes.treaties import ExcessOfLoss as ExcessOfLoss
    from spa_gen.runtime.programmes.treaties import QuotaShare as QuotaShare
    from spa_gen.runtime.programmes.treaties import StopLoss as StopLoss

_TYPES = {
    "Model": "declare.model",
    "Spec": "declare.spec",
    "Derivation": "derivation",
    "Module": "runtime.interface",
    "Distribution": "runtime.distributions.single",
    "Book": "runtime.distributions.single",
    "PairDistribution": "runtime.distributions.pair",
    "Fit": "runtime.fitting.result",
    "Programme": "runtime.programmes.programme",
}
"""For annotations and `help`. Users get such objects from the functions, and do not make them."""
_HOMES = _TYPES | {
    "build": "compiler",
    "derive": "compiler",
    "generate": "compiler",
    "fit_claims": "claims",
    "parse": "declare.language",
    "mean": "declare.expressions",
    "normal_cdf": "declare.number_functions",
    "normal_ppf": "declare.number_functions",
    "scipy": "declare.families.from_scipy",
    "load_spec": "declare.spec",
    "read_events": "company.events",
    "load_portfolio": "company.reader",
    "Portfolio": "runtime.portfolios.portfolio",
    "GaussianCopula": "runtime.portfolios.copulas",
    "TCopula": "runtime.portfolios.copulas",
    "ClaytonCopula": "runtime.portfolios.copulas",
    "GumbelCopula": "runtime.portfolios.copulas",
    "ExcessOfLoss": "runtime.programmes.treaties",
    "QuotaShare": "runtime.programmes.treaties",
    "StopLoss": "runtime.programmes.treaties",
    "set_backend": "runtime.backends.choice",
    "set_effort": "runtime.numerics.effort",
    "set_workers": "runtime.backends.threads",
}
_BY_NAME_ONLY = ("mean", "scipy", *_TYPES)
"""A star import leaves these out, as they would hide names that a program already has."""


def _families() -> dict[str, Any]:
    return import_module("spa_gen.declare.families").FAMILIES


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(f"spa_gen.{_HOMES[name]}"), name)
        if name == "__all__":
            return [
                "AccuracyWarning",
                "MethodError",
                "ParameterError",
                "SpecError",
                *(name for name in _HOMES if name not in _BY_NAME_ONLY),
                *_families(),
            ]
        if name[:1].isupper() and name in _families():
            return _families()[name]
        raise AttributeError(f"module 'spa_gen' has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the folder `derive` must not hide the function of that name.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted([*self.__getattr__("__all__"), *_BY_NAME_ONLY, "__version__"])


sys.modules[__name__].__class__ = _Package
