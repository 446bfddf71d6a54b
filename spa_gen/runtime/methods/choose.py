"""From `method=` and its options to a method."""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

from spa_gen.errors import MethodError, suggestion
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.moment_matching import Normal, NormalPower, TranslatedGamma
from spa_gen.runtime.methods.query import Method
from spa_gen.runtime.methods.saddlepoint.method import Saddlepoint
from spa_gen.runtime.methods.simulation import Simulation

METHODS: dict[str, Callable[..., Method]] = {
    "exact": Exact,
    "saddlepoint": Saddlepoint,
    "normal": Normal,
    "translated_gamma": TranslatedGamma,
    "normal_power": NormalPower,
    "simulation": Simulation,
}
_OPTIONS = {name: list(signature(method).parameters) for name, method in METHODS.items()}


def choose_method(name: str, options: Mapping[str, Any], full_output: bool = False) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise MethodError(f"Unknown method {name!r}. {suggestion(str(name), METHODS)}")
    for option in options.keys() - _OPTIONS[name]:
        owner = next((other for other in METHODS if option in _OPTIONS[other]), None)
        advice = f"It belongs to method='{owner}'." if owner else suggestion(option, _OPTIONS[name])
        raise MethodError(f"The {name} method has no option '{option}'. {advice}".strip())
    method = METHODS[name](**options)
    if full_output and not method.gives_errors:
        raise MethodError(f"The {name} method has no error estimate. Use 'exact' or 'simulation'.")
    return method
