"""Reading a gross total as streams of claims. One that has none is drawn claim by claim."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from spa_gen.runtime.combining.parts import part_for
from spa_gen.runtime.distributions.single import plain_distribution
from spa_gen.runtime.factors.sharing import Sharing
from spa_gen.runtime.largest.claims import Claims, Either, One, Repeated, Together
from spa_gen.runtime.largest.linear import AllRows, Copied
from spa_gen.runtime.largest.reading import claims_of
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.effort import counted_apart
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import Affine
from spa_gen.runtime.parts.counts import MixedPoisson, is_count, poisson_mean
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.subordinated import is_drift
from spa_gen.runtime.portfolios.table import Reach, table_of
from spa_gen.runtime.programmes.claims import Term, total_of
from spa_gen.runtime.programmes.sizes import Sizes, Source, sources_in
from spa_gen.runtime.programmes.streams import Counted, Lives, Stream
from spa_gen.runtime.totals.grouped import sum_of_rows

_MOST_STREAMS, _LIKELIEST_LOSS = 10, 0.99
_COUNTS = Reach(-8.0, 9.0, 1e-6)


class _NoStreams(Exception):
    pass


class Gross:
    """It is kept with its distribution, so that every programme on that uses the same curves."""

    def __init__(self, terms: list[Term]) -> None:
        self.terms = terms

    @cached
    def streams(self) -> list[Callable[[float, bool], Stream]] | None:
        """Each takes a threshold, and whether the claims below it are wanted."""
        reader, sharings = _Reader(), [each for each in self.terms if isinstance(each, Sharing)]
        mentions = Counter(name for each in sharings for name in each.named)
        try:
            for term in self.terms:
                if isinstance(term, Part):
                    reader.add(claims_of(term), 1, "")
                else:
                    reader.add_sharing(term, all(mentions[name] == 1 for name in term.named))
            with counted_apart():
                return list(reader.streams())
        except _NoStreams:
            return None

    @cached
    def work(self) -> float:
        """The rows and the claims that one year takes, if it is drawn claim by claim."""
        count = part_for(total_of(self.terms, _one))
        rows = sum(each.count for each in self.terms if isinstance(each, Sharing))
        return 1 + count.bulk[0] + max(rows, count.structure.book_rows)

    def claims(self, rng: Generator, size: int) -> tuple[Array, Array]:
        """All the claims of so many years, each with its year."""
        years, factors = np.arange(size), dict[str, Array]()
        found: list[tuple[Array, Array]] = []
        for term in self.terms:
            owners, part = years, term
            if isinstance(part, Sharing):
                values = part.draw_factors(rng, years, years, factors)
                owners, rows = np.divmod(np.arange(size * (count := int(part.count) or 1)), count)
                part = part.blueprint.conditional(
                    *pick(part.arguments, rows), *pick(tuple(values), owners)
                )
            found += _drawn(claims_of(part), rng, owners)
        all_owners, sizes = zip(*found, strict=True)
        return np.concatenate(all_owners), np.concatenate(sizes)


def _one(claim: Part) -> Part:
    return Point(1.0)


def _drawn(claims: Claims, rng: Generator, owners: Array) -> Iterator[tuple[Array, Array]]:
    """The claims have a row for each of the `owners`, or no rows."""
    ones = np.ones(owners.size)
    match claims:
        case One():
            yield owners, claims.claim.draw(rng, ones) if owners.size else ones
        case Repeated() if owners.size:
            counts = np.rint(claims.count.draw(rng, ones)).astype(int)
            rows = np.repeat(np.arange(owners.size), counts)
            yield from _drawn(claims.each.take(rows), rng, owners[rows])
        case AllRows():
            which, rows = np.divmod(np.arange(owners.size * int(claims.size)), int(claims.size))
            yield from _drawn(claims.members.take(rows), rng, owners[which])
        case Together():
            for each in claims.sets:
                yield from _drawn(each, rng, owners)
        case Either():
            levels = rng.random(owners.size)
            for each, weight in zip(claims.sets, claims.weights, strict=True):
                rows = np.flatnonzero((levels >= 0) & (levels < weight))
                yield from _drawn(each.take(rows), rng, owners[rows])
                levels = levels - weight


def _is_one_claim(claims: Claims) -> bool:
    return all(isinstance(each, One | Either) for each in claims.walk() if isinstance(each, Claims))


class _Reader:
    """Poisson rows pool into one stream, and into one more for each linear factor."""

    def __init__(self) -> None:
        self.pools, self.factors = defaultdict[str, list[Source]](list), dict[str, Part]()
        self.counted, self.lives = list[tuple[Part, Claims]](), list[Array]()

    def add_sharing(self, sharing: Sharing, is_alone: bool) -> None:
        values = (np.full(sharing.rows or 2, each.bulk[0]) for each in sharing.factors)
        claims = claims_of(sharing.blueprint.conditional(*sharing.arguments, *values))
        if is_alone and type(claims) is Repeated and not claims.each.rows:
            # Neither the rows nor the factors change the claim, so they only make up one count.
            self.counted.append((part_for(total_of([sharing], _one)), claims.each))
            return
        if sharing.pending:
            raise _NoStreams
        linear = [sharing.blueprint.names[index] for index, _ in sharing.blueprint.units]
        self.factors |= sharing.named
        for (rows, _), name in zip(sharing.terms[::-1], [*linear[::-1], ""], strict=False):
            self.add(claims_of(rows), int(sharing.count) or 1, name)

    def add(self, claims: Claims, size: int, factor: str) -> None:
        """So many rows, times the factor of that name."""
        if isinstance(claims, Together):
            for each in claims.sets:
                self.add(each, size, factor)
        elif isinstance(claims, AllRows) and size == 1:
            self.add(claims.members, int(claims.size), factor)
        elif isinstance(claims, Repeated) and not isinstance(claims, Copied):
            self._add_count(claims.count, claims.each, size, factor)
        elif _is_one_claim(claims):
            self._add_count(Point(1.0), claims, size, factor)
        else:
            raise _NoStreams

    def _add_count(self, count: Part, claim: Claims, size: int, factor: str) -> None:
        rows = np.zeros(size)
        if is_count(count) and np.all((found := poisson_mean(count))[1]):
            self.pools[factor] += sources_in(claim, found[0] + rows)
        elif factor:
            raise _NoStreams
        elif not claim.rows:
            self.counted.append((sum_of_rows(count, size), claim))
        elif isinstance(claim, One) and _are_lives(count, claim):
            amounts, chances = claim.claim.facts.support.low, count.bulk[0]
            self.lives.append(np.array([amounts + rows, chances + rows]))
        elif size <= _MOST_STREAMS:
            self.counted += [(count.take(row), claim.take(row)) for row in range(size)]
        else:
            raise _NoStreams

    def streams(self) -> Iterator[Callable[[float, bool], Stream]]:
        if len(self.counted) > _MOST_STREAMS:
            raise _NoStreams
        for name, sources in self.pools.items():
            if sources and not name:
                yield partial(Stream, Sizes(sources, 1.0))
            elif sources:
                rate, factor = sum(each.rates.sum() for each in sources), self.factors[name]
                expected = [each._replace(rates=each.rates * factor.bulk[0]) for each in sources]
                yield _counted(MixedPoisson(Affine(factor, rate)), expected)
        for count, claim in self.counted:
            if sources := list(sources_in(claim, np.ravel(count.bulk[0]))):
                yield _counted(count, sources)
        if self.lives and (rows := np.concatenate(self.lives, axis=1))[1].any():
            sources = list(sources_in(One(Point(rows[0])), -np.log1p(-rows[1])))
            yield partial(Lives, rows[0], rows[1], Sizes(sources, 1.0))


def _are_lives(count: Part, claim: One) -> bool:
    is_single = np.all(count.facts.support.high <= 1) and np.all(count.bulk[0] < _LIKELIEST_LOSS)
    return bool(is_single) and is_drift(claim.claim)


def _counted(count: Part, sources: list[Source]) -> Callable[[float, bool], Stream]:
    if not count.facts.tail_index[1] > 4:  # Its far tail would be too many claims to draw.
        raise _NoStreams
    table = table_of(plain_distribution(count), _COUNTS, np.asarray)
    return partial(Counted, table, Sizes(sources, 1e-7 if count.facts.support.low else 0.1))
