"""SpaGen: exact tails, quantiles and formulas of random sums, from a symbolic spec.

The names here are the public interface. They load on first use, so that evaluating a generated
module needs neither SymPy nor Jinja2.
"""

# ruff: noqa: F401

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from spa_gen.errors import AccuracyWarning, MethodError, ParameterError, SpecError

__version__ = "0.1.0"

if TYPE_CHECKING:
    from spa_gen.compiler import build, derive, generate
    from spa_gen.declare.expressions import mean
    from spa_gen.declare.families import *  # noqa: F403
    from spa_gen.declare.families.from_scipy import scipy
    from spa_gen.declare.language import parse
    from spa_gen.declare.normal_functions import normal_cdf, normal_ppf
    from spa_gen.declare.spec import load_spec
    from spa_gen.runtime.backends.choice import set_backend
    from spa_gen.runtime.backends.threads import set_workers

_HOMES = {
    "build": "compiler",
    "derive": "compiler",
    "generate": "compiler",
    "parse": "declare.language",
    "mean": "declare.expressions",
    "normal_cdf": "declare.normal_functions",
    "normal_ppf": "declare.normal_functions",
    "scipy": "declare.families.from_scipy",
    "load_spec": "declare.spec",
    "set_backend": "runtime.backends.choice",
    "set_workers": "runtime.backends.threads",
}
_BY_NAME_ONLY = ("mean", "scipy")
"""A star import leaves these out, as they would hide NumPy's function and SciPy itself."""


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
