"""A call of a distribution, held so that it can be asked of another one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.functions import DIFFERENTIABLE, OF_AMOUNT, OF_PROBABILITY, function_called
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, real_array
from spa_gen.runtime.numerics.reporting import counting_warnings

_POINTWISE = set(OF_AMOUNT + OF_PROBABILITY) - {"reinstatement_premium"}
_APPROXIMATION_NOISE = 1e4 * EPS


@dataclass(frozen=True)
class Call:
    """`arguments` are by name, with any point or level first. `method` is None for a moment."""

    name: str
    arguments: dict[str, Any]
    method: str | None = "exact"
    rtol: float | None = None

    @classmethod
    def of(cls, subject: Any, name: Any, arguments: Any, options: dict[str, Any]) -> Call:
        if not isinstance(name, str):
            raise MethodError(f"Give the call by its name, such as 'tvar', and not {name!r:.60}.")
        if name not in DIFFERENTIABLE and not name.startswith("_") and hasattr(subject, name):
            raise MethodError(f"{name} has no sensitivities. Use {', '.join(DIFFERENTIABLE)}.")
        name, rtol = function_called(name, DIFFERENTIABLE, bool(arguments)), options.get("rtol")
        form = signature(getattr(subject, name))
        takes_method = "method" in form.parameters
        options = {key: value for key, value in options.items() if key != "rtol"}
        try:
            given = dict(form.bind(*arguments, **options).arguments)
        except TypeError as error:
            raise TypeError(f"{name}: {error}.") from None
        method, others = given.pop("method", "exact"), given.pop("options", {})
        subject._method(method, others if rtol is None else others | {"rtol": rtol})
        if method == "simulation":
            raise MethodError("A simulation is too noisy to have sensitivities. Use 'exact'.")
        if name == "median":
            name, given = "ppf", {"q": 0.5}
        if name in _POINTWISE and given:
            given = {key: subject._points(value) for key, value in given.items()}
        if name == "interval":
            shape = np.broadcast_shapes(given["confidence"].shape, subject._shape)
            level = np.broadcast_to(given["confidence"], shape)
            level = np.where((level >= 0) & (level <= 1), level, np.nan)
            name, given = "ppf", {"q": np.array([1 - level, 1 + level]) / 2}
        return cls(name, given | others, method if takes_method else None, rtol)

    @property
    def is_log(self) -> bool:
        return self.name.startswith("log")

    @property
    def points(self) -> Array:
        """Its one argument, if that is a point or a level. Otherwise None."""
        is_pointwise = self.name in _POINTWISE and self.arguments
        return next(iter(self.arguments.values())) if is_pointwise else None

    def at(self, points: Array) -> Call:
        return replace(self, arguments=self.arguments | {next(iter(self.arguments)): points})

    def ask(self, subject: Any, rtol: float | None = None) -> Answer:
        """With no warning, as the errors speak for themselves."""
        function = getattr(subject, self.name)
        with counting_warnings():
            if self.method not in ("exact", None):
                value = function(**self.arguments, method=self.method)
                return Answer(value, _APPROXIMATION_NOISE * self.size_of(value))
            options = {"rtol": rtol} if self.method and rtol else {}
            return Answer(*function(**self.arguments, **options, full_output=True))

    def size_of(self, value: Array) -> Array:
        """What the value's tolerance is a share of. The error of a log is relative already."""
        return np.maximum(abs(value), 1) if self.is_log else abs(value)


def asked(subject: Any, name: str, point: Any, rtol: float | None = None) -> Answer:
    key = next(iter(signature(getattr(subject, name)).parameters))
    return Call(name, {key: real_array(point)}).ask(subject, rtol)
