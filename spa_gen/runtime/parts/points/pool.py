"""A whole book as weighted points.

A Poisson row's CGF is the sum of rate * weight * (exp(z y) - 1) over its claim's points. So all
such rows pool into one set of points, whatever their families, limits and deductibles, and that set
is condensed as it grows. Other rows are added up one by one, as `streamed.py` describes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple, cast

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import (
    Affine,
    Compound,
    Sum,
    summands_of,
    unscaled,
)
from spa_gen.runtime.parts.counts import MixedPoisson, poisson_mean
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.points.caps import as_claims
from spa_gen.runtime.parts.points.chunks import ROWS_AT_ONCE, Recall, over_chunks
from spa_gen.runtime.parts.points.claim import BROAD, Peaks, Pooled
from spa_gen.runtime.parts.points.condense import in_bins, in_cells, pooled_peaks
from spa_gen.runtime.parts.points.multiples import Multiples
from spa_gen.runtime.parts.points.rule import Fineness, Rule
from spa_gen.runtime.parts.points.stand_ins import FEWEST_ROWS, stand_ins
from spa_gen.runtime.parts.points.streamed import Streamed
from spa_gen.runtime.parts.rows import sorted_rows

_MOST_ATOMS = 1 << 17
"""A memory limit on a pool's distinct atoms. Any more are condensed, as a density's points are."""
_NEARLY_POISSON = (0.8, 1.25)
"""A sketch pools the counts whose variance over their mean is in this range."""
_SHALLOW = 1e-6
"""A sketch down to this level may let some rows stand in for the others."""
_SAMPLED, _SCAN_ERROR = 2048, 1e-3
_FEW_ROWS, _LARGEST = 64, 512
"""A sketch keeps so few rows as they are, since one of them may be much of the total. A deep
one keeps so many of the largest."""


class Batch(NamedTuple):
    """One summand of a book's rows: the rows of it that go together, and their indices."""

    rows: Part
    indices: Array
    kind: str
    """"pooled", "multiples" or "streamed"."""
    summand: tuple[Part, int]
    """The book's rows, and its place among their summands."""


@dataclass(frozen=True)
class Resolution(Fineness):
    """Makes points of any model. A sketch, which is for planning, may pool rows nearly Poisson."""

    is_sketch: bool = False
    recalls: dict[Any, Recall] = field(default_factory=dict)
    """For each batch of rows, whose shares need their points again."""

    scanned: float = np.inf
    """Atoms keep their rough transform up to this height, where revivals are looked for."""

    @property
    def _is_deep_sketch(self) -> bool:
        return self.is_sketch and bool(np.min(self.level) < _SHALLOW)

    def poisson_claims(self, sizes: Array, rates: Array) -> Part:
        own = self.for_members(1)
        places = np.clip(own.scale * sizes, own.low, own.high)
        blurs = BROAD * ((places <= own.low) | (places >= own.high))
        sample = places[:: places.size // _SAMPLED + 1]
        peaks = pooled_peaks(
            Peaks(abs(sample), np.full(sample.size, own.copies * rates.sum() / sample.size))
        )
        if self.is_sketch:
            return _Pool(*in_bins(places, rates, blurs), peaks).as_part(self.copies)
        gaps = np.diff(np.unique(sample))
        # No series could list a lattice with so fine a step, so its atoms need not stay atoms.
        if (
            sample.size < places.size
            and own.scanned < np.inf
            and np.any(gaps * own.frequency < 0.1)
        ):
            tolerance = own.tolerance / np.sqrt(1 + rates.sum())
            frequency = max(own.frequency, own.scanned * min(tolerance / _SCAN_ERROR, 1) ** 0.1)
            places, rates = in_cells([(places, rates)], frequency, tolerance)
            return _Pool(places, rates, BROAD + 0 * places, peaks).as_part(self.copies)
        return self._condensed([_Pool(places, rates, blurs, peaks)]).as_part(self.copies)

    def book(self, members: Part) -> Part:
        batches, shift = self.batches_of(members)
        parts = [self._total_of(batch) for batch in batches]
        return (
            Affine(Sum(tuple(parts)), shift=np.sum(shift)) if np.any(shift) else Sum(tuple(parts))
        )

    def batches_of(self, members: Part) -> tuple[list[Batch], Array]:
        """The rows' summands, sorted by how they are added up, and each row's constant."""
        batches, shifts, zero = [], np.zeros(members.rows), np.broadcast_to(0.0, members.rows)
        for number, summand in enumerate(summands_of(members)):
            inner, scale, shift = unscaled(as_claims(summand))
            shifts = shifts + self.scale * shift
            # Adding zeros gives rows to a summand that is alike in all of them.
            scale = scale if summand.rows and inner.rows else scale + zero
            if type(inner) is not Compound or inner.claim.take(slice(1)).law is None:
                batches.append(
                    Batch(Affine(inner, scale), slice(None), "streamed", (members, number))
                )
                continue
            part = Compound(inner.count, Affine(inner.claim, scale))
            if not self.is_sketch and _has_one_size(inner.claim):
                batches.append(Batch(part, slice(None), "multiples", (members, number)))
                continue
            pools = np.concatenate([*over_chunks(self._pools, part, 8 * ROWS_AT_ONCE)])
            if self.is_sketch and members.rows <= _FEW_ROWS:
                pools[:] = False
            elif self._is_deep_sketch:
                largest = _largest_rows(part.claim, members.rows)
                pools[largest] = poisson_mean(part.count.take(largest))[1]
            pooled = slice(None) if pools.all() else np.flatnonzero(pools)
            if pools.any():
                batches.append(Batch(part.take(pooled), pooled, "pooled", (members, number)))
            if (others := np.flatnonzero(~pools)).size:
                others = others[_by_reach(part.claim.take(others), others.size)]
                batches.append(Batch(part.take(others), others, "streamed", (members, number)))
        return batches, shifts

    def _pools(self, part: Compound) -> Array:
        """Whether each row's count is Poisson."""
        if not self.is_sketch:
            return np.broadcast_to(poisson_mean(part.count)[1], part.rows)
        (mean, variance), (least, most) = part.count.cumulants(2), _NEARLY_POISSON
        return np.broadcast_to((variance >= least * mean) & (variance <= most * mean), part.rows)

    def for_batch(self, batch: Batch) -> Resolution:
        counts = over_chunks(lambda rows: _rates(rows).sum(), batch.rows, 8 * ROWS_AT_ONCE)
        return replace(self, claims_in_book=sum(counts))

    def _total_of(self, batch: Batch) -> Part:
        own = self.for_batch(batch)
        if batch.kind == "pooled":
            (members, number), name = (
                batch.summand,
                ("merged", self.is_sketch, self._is_deep_sketch),
            )
            if merged := kept(members, (*name, number), lambda: _merged(batch.rows)):
                batch = Batch(merged, slice(None), "pooled", (merged, 0))
            pools = own.rules(batch, lambda rule, rates: own._condensed(_Pool.of(rule, rates)))
            pool = reduce(lambda first, second: own._condensed([first, second]), pools)
            return pool.as_part(self.copies)
        if self.is_sketch:
            return Streamed(own.for_members(batch.rows.rows).applied(batch.rows))
        return own.streamed(batch)

    def streamed(self, batch: Batch) -> Streamed:
        kind = Multiples if batch.kind == "multiples" else Streamed
        return kind(batch.rows, self, self._recall_of(batch))

    def _recall_of(self, batch: Batch) -> Recall:
        key = batch.kind, *batch.summand, np.ravel(self.scale)[0]
        return self.recalls.setdefault(key, Recall())

    def rules(self, batch: Batch, work: Callable[[Rule, Array], Any]) -> Iterator[Any]:
        """`work(rule, rates)` on each chunk of Poisson rows."""
        is_thinned = self.is_sketch and not self._is_deep_sketch

        def made(rows: Any) -> tuple[tuple[Rule, Array], int]:
            rates, law = _rates(rows), self.law_of(rows.claim)
            if is_thinned and rows.rows > FEWEST_ROWS:
                chosen, rates = stand_ins(law, rates)
                law = law.take(chosen)
            own = replace(
                self.for_members(rates.size), is_certain=False, is_bounded=False
            ).weighted(rates)
            rule = own.rule(law, is_summed=True, is_pooled=True)
            return (rule, rates), rule.size

        stretches = self.law_of(cast(Compound, batch.rows).claim.take(slice(1))).stretches
        size = self.rows_at_once(batch.rows, all(self.tiles(each.shape) for each in stretches))
        return self._recall_of(batch).over_chunks(made, work, batch.rows, size << is_thinned)

    def _condensed(self, pools: list[_Pool]) -> _Pool:
        peaks = pooled_peaks(Peaks(*_joined([pool.peaks for pool in pools])))
        error = max(pool.error for pool in pools)
        if self.is_sketch:
            places, weights, blurs = in_bins(*_joined([pool[:3] for pool in pools]))
            return _Pool(places, weights, blurs, peaks, error)
        atoms, others = [], []
        for places, weights, blurs, *_ in pools:
            if np.ndim(blurs):
                atoms.append((places[blurs == 0], weights[blurs == 0]))
                places, weights = places[blurs > 0], weights[blurs > 0]
            others.append((places, weights))
        places, weights = _joined(atoms)
        places, owners = np.unique(places, return_inverse=True)
        weights = np.bincount(owners, weights)
        if places.size > _MOST_ATOMS:
            others.append((places, weights))
            places = weights = np.empty(0)
        tolerance = np.max(self.tolerance) / np.sqrt(1 + self.claims_in_book)
        spread = in_cells(others, np.max(self.frequency), tolerance)
        blurs = np.repeat([0.0, BROAD], [places.size, spread[0].size])
        places, weights = _joined([(places, weights), spread])
        return _Pool(places, weights, blurs, peaks, error)


class _Pool(NamedTuple):
    """Points with their rates, in no order. Those of a fine density may share one blur."""

    places: Array
    rates: Array
    blurs: Array
    peaks: Peaks = Peaks(np.empty(0), np.empty(0))
    error: float = 0.0

    @classmethod
    def of(cls, rule: Rule, rates: Array) -> list[_Pool]:
        weights = rule.weights * rates
        used = (weights > 0) & (rule.places != 0)
        error = np.max(rule.error * (rates > 0))
        atoms = cls(rule.places[used], weights[used], rule.blurs[used], rule.peaks, error)
        return [atoms, *(cls(*block) for block in rule.densities(rates))]

    def as_part(self, copies: Array) -> Pooled:
        places, rates, blurs = (np.r_[each, 0.0][:, None] for each in self[:3])
        return Pooled(places, rates, blurs, self.peaks, copies, self.error)


def _has_one_size(claim: Part) -> bool:
    """In every row. The first is mostly enough to show that it has not."""
    laws: Any = (each.law for each in (claim.take(slice(1)), claim))
    return all(not law.stretches and sum(len(a.places) for a in law.atoms) == 1 for law in laws)


def _by_reach(claim: Part, rows: int) -> Array:
    """An order in which neighbours take about as many points, as each is padded to the most."""
    low, high = claim.facts.support[:2]
    return np.argsort(np.broadcast_to(high - low, rows), kind="stable")


def _largest_rows(claim: Part, rows: int) -> Array:
    """A steep tilt makes these likely, and a count that was nearly Poisson then no longer is."""
    low, high = claim.facts.support[:2]
    return np.argsort(np.broadcast_to(np.maximum(-low, high), rows), kind="stable")[-_LARGEST:]


def _merged(rows: Any) -> Part | None:
    """Poisson rows with one claim are one row. None if few are alike, as a sample shows first."""
    if not rows.claim.rows:
        return Compound(MixedPoisson(Point(_rates(rows).sum(keepdims=True))), rows.claim)
    sample = rows.claim.take(slice(None, None, rows.rows // _SAMPLED + 1))
    if sorted_rows(sample)[1].size > 0.97 * sample.rows:
        return None
    order, starts = sorted_rows(rows.claim)
    if 2 * starts.size > rows.rows:
        return None
    rates = np.add.reduceat(_rates(rows)[order], starts)
    return Compound(MixedPoisson(Point(rates)), rows.claim.take(order[starts]))


def _joined(blocks: list[Any]) -> list[Array]:
    """Blocks of like fields, as one flat array for each field."""
    spread = [np.broadcast_arrays(*block) for block in blocks]
    return [np.concatenate(field, axis=None) for field in zip(*spread, strict=True)]


def _rates(rows: Part) -> Array:
    """The claims that each row expects."""
    return np.broadcast_to(rows.count.cumulants(1)[0] if type(rows) is Compound else 1.0, rows.rows)
