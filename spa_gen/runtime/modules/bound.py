"""A model at given values of its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from spa_gen import pickles
from spa_gen.runtime.distributions.frozen import Recipe
from spa_gen.runtime.distributions.labels import Axis, matched, plain_labels
from spa_gen.runtime.distributions.pair import PairDistribution
from spa_gen.runtime.distributions.sharing import Setting, SharingRows
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.factors.inverter import part_of
from spa_gen.runtime.modules import kernel_calls, pair_kernel_calls
from spa_gen.runtime.modules.definition import Definition, Factor, Mean
from spa_gen.runtime.modules.factors import sharing_of
from spa_gen.runtime.modules.parameters import Values, known_names
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.reporting import report, warning_once
from spa_gen.runtime.parts.base import Part, with_kernels
from spa_gen.runtime.parts.fused import Fused, Kernels
from spa_gen.runtime.parts.moments import cumulant


class Bound:
    """A model with checked values for its parameters."""

    @np.errstate(all="ignore")
    def __init__(self, model: Definition, values: Values) -> None:
        self.model, self.values = model, values
        with warning_once(np.prod(values.shape, dtype=int)):
            arguments = _with_means(model, values)
            if model.factors:
                factors = tuple(_checked(each, arguments, values) for each in model.factors)
                self.sharing = sharing_of(model, values, arguments, factors)
                self.part = part_of(self.sharing)
                if not self.sharing.pending:
                    self.part = _with_kernels(self.part, model.kernels, arguments)
            else:
                self.part = _checked(model, arguments, values, model.kernels)
        self.is_pair = not model.factors and self.part.structure.is_pair
        self._calls: Any = pair_kernel_calls if self.is_pair else kernel_calls

    def cgf(self, *point: Any) -> Array:
        return self._calls.derivative_at(self.part, self.values.shape, 0, *self._matched(point))

    def gradient(self, *point: Any) -> Array:
        return self._calls.derivative_at(self.part, self.values.shape, 1, *self._matched(point))

    def hessian(self, *point: Any) -> Array:
        return self._calls.derivative_at(self.part, self.values.shape, 2, *self._matched(point))

    def saddlepoint(self, *point: Any) -> Array:
        return self._calls.saddlepoint_at(self.part, self.values.shape, *self._matched(point))

    def _matched(self, point: tuple[Any, ...]) -> tuple[Any, ...]:
        matched(self.values.labels, dict(zip(("points", "second points"), point, strict=False)))
        return point

    def distribution(self) -> Any:
        shown = (
            f"{name}={value:.6g}" if not value.ndim else f"{name}=[{value.size} rows]"
            for name, value in self.values.flat.items()
        )
        text = f"{self.model.name}({', '.join(shown)})"
        model, (flat, shape, labels, shapes) = self.model, self.values
        recipe = Recipe(
            pickles.distribution,
            lambda: (model, flat, shape, plain_labels(labels), dict(shapes)),
            text,
            labels,
            frozenset([object()]),
        )
        if self.model.factors:
            settings = [
                Setting(factor.name, name, self.values.flat[name])
                for factor in self.model.factors
                for name in factor.parameters
            ]
            return SharingRows(self.sharing, self.part, settings, self.values.shape, recipe)
        return (PairDistribution if self.is_pair else Distribution)(
            self.part, self.values.shape, recipe
        )


def _with_means(model: Definition, values: Values) -> tuple[Array, ...]:
    arguments = tuple(values.flat.values())
    for each in model.means:
        mean = cumulant(_checked(each, arguments, values), 1)
        values.refuse(~np.isfinite(mean.value), f"{each.text} must be finite")
        report(mean, f"of {each.text} missed the tolerance")
        arguments += (np.float64(mean.value),)
    return arguments


def _checked(
    model: Definition | Mean | Factor,
    arguments: tuple[Array, ...],
    values: Values,
    kernels: Kernels | None = None,
) -> Part:
    values.check(model.rules(*arguments))
    tree = _with_kernels(model.parts(*arguments), kernels, arguments)
    for part in reversed(list(tree.walk())):
        for broken, rule in part.flaws():
            values.refuse(broken, rule)
    return tree


def _with_kernels(tree: Part, kernels: Kernels | None, arguments: tuple[Array, ...]) -> Part:
    # Rows that differ only in a parameter which cancels out leave the tree with one row.
    if not kernels or not tree.rows and any(map(np.ndim, arguments)):
        return tree
    return with_kernels(tree, Fused(kernels, (*arguments, *kernels.derived(*arguments))))


def bind(model: Definition, given: Mapping[str, Any]) -> Bound:
    """The model at these values, under any spelling of their names, and else at its defaults."""
    return Bound(model, Values.of(model.defaults | known_names(given, model.defaults)))


def labelled(model: Definition, given: Mapping[str, Any], labels: list[Any]) -> Any:
    """The distribution of rows that have these labels."""
    return _distribution(model, Values.of(given)._replace(labels=(Axis("labels", labels),)))


def _distribution(model: Definition, values: Values) -> Any:
    return Bound(model, values).distribution()
