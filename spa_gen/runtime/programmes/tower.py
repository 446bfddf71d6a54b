"""A tower of layers on the claims that quota shares have left."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.programmes.maps import Map
from spa_gen.runtime.programmes.treaties import ExcessOfLoss


class Amount(NamedTuple):
    """A share of the gross total, one of what the layers pay, and a map of what they leave."""

    of_gross: float
    of_layers: float
    of_net: Map


class Tower:
    """Its maps take a gross claim, of which the share `kept` reaches the layers."""

    def __init__(self, kept: float, layers: list[ExcessOfLoss]) -> None:
        self.kept, self.layers = kept, [each for each in layers if each.share and kept]
        self.outside = Map.line(kept)
        """The part of a claim that no layer has a share of."""
        for layer in self.layers:
            self.outside = self.outside.plus(self.reaching(layer), -layer.share)
        self.has_annual_terms = any(each._has_annual_terms for each in self.layers)

    def reaching(self, layer: ExcessOfLoss) -> Map:
        return Map.line(self.kept).layer(layer.deductible, layer.limit)

    @property
    def threshold(self) -> float:
        return min(each.deductible for each in self.layers) / self.kept

    @property
    def last_bend(self) -> float:
        """A claim past this has gone through each layer, or has used up its annual terms."""

        def width(layer: ExcessOfLoss) -> float:
            if layer.limit < np.inf:
                return layer.limit
            return layer.annual_deductible + np.nan_to_num(layer.annual_limit, posinf=0)

        return max(each.deductible + width(each) for each in self.layers) / self.kept

    @property
    def final_slope(self) -> float:
        """Of the net, in a claim past the last bend."""
        unlimited = (each for each in self.layers if each.limit == each.annual_limit == np.inf)
        return self.kept * max(round(1 - sum(each.share for each in unlimited), 12), 0)

    def applied(self, years: Array, claims: Array, count: int) -> tuple[Array, Array]:
        """What the layers pay in each year, and what they leave. Neither is a difference."""
        cuts, slopes = self.outside
        outside = slopes[0] * np.minimum(claims, cuts[0] if cuts.size else np.inf)
        for low, width, slope in zip(cuts, np.diff(cuts, append=np.inf), slopes[1:], strict=True):
            if slope:
                outside += slope * np.clip(claims - low, 0, width)
        paid, net, claims = (
            np.zeros(count),
            np.bincount(years, outside, count) + 0.0,
            self.kept * claims,
        )
        for layer in self.layers:
            total = np.bincount(years, np.clip(claims - layer.deductible, 0, layer.limit), count)
            own = np.clip(total - layer.annual_deductible, 0, layer.annual_limit)
            paid += layer.share * own
            net += layer.share * (total - own)
        return paid, net
