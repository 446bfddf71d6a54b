"""How close a column's header is to a name that is sought."""

import re
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher
from functools import lru_cache

from spa_gen.names import plain_name
from spa_gen.tables.numeric.currencies import currency_of

_SPACING = re.compile(r"[-\s_\u200b\ufeff]+")
_WORDS = re.compile(r"[^\W_]+")
_LAST_WORD = re.compile(
    r"(.+?)(?:[\s,_/.]+(?:in[\s_])?([^\s,_/.()\[\]]+)|\s*[(\[]\s*(?:in )?(\S+?)\s*[)\]])", re.DOTALL
)
_DOT_FOR_A_SPACE = re.compile(r"(?<=\w)\.(?=[^\W\d])")
_LIKE_A_TYPO = 0.75
_QUALIFIER = re.compile(
    r"\d\w*|.|in|of|per|the|nos?|nr|num|number|count|total|annual|yearly|years?|pa|pct|percent|"
    "thousands?|millions?|tsd|mio|[mb]n|[kmt]eur|amount|size|cost|gross|net|insured|new|old|"
    "assumed|selected|estimated?|est|expected|mean|average|avg"
)
"""Words that leave a header the same thing, though perhaps in another unit or on another basis."""
_MEANS = {"mean", "average", "avg", "ave", "expected"}


def header_key(name: str) -> str:
    """What is left without case, spaces, hyphens and underscores, and with Greek spelt out."""
    return _SPACING.sub("", plain_name(name)).casefold()


@lru_cache(maxsize=4096)
def _plain_key(header: str) -> str:
    header = header.strip().rstrip("*: ")
    if (match := _LAST_WORD.fullmatch(header)) and _is_unit(match[2] or match[3]):
        header = match[1]
    return header_key(_DOT_FOR_A_SPACE.sub("", header))


def _is_unit(word: str) -> bool:
    """Of the abbreviations only codes in capitals count, as `top` and `all` are words too."""
    return bool(currency_of(word)) and (not word.isalpha() or len(word) == 3 and word.isupper())


def matches(header: str, name: str) -> bool:
    """Also but for a currency, a footnote's star, or the dots that R puts for spaces."""
    return header_key(name) in (header_key(header), _plain_key(header))


def resembles(header: str, name: str) -> bool:
    """It matches, or may be the same thing in a unit or a spelling that cannot be trusted."""
    return matches(header, name) or _is_near(header, name)


def _is_near(header: str, name: str) -> bool:
    """It has the name's words, perhaps misspelt, and none that would make it another thing."""
    bare = plain_name(re.sub(r"[(\[].*", "", header) or header)
    own, sought = (_WORDS.findall(each.casefold()) for each in (bare, plain_name(name)))
    if len(key := header_key(name)) <= 2:
        return header_key(bare) == key
    if len(own) == 1 and len(sought) > 1:  # Its words are run together.
        return key in own[0] or len(own[0]) > len(key) - 3 and _may_stand_for(own[0], key)
    others = [each for each in own if not any(_may_stand_for(each, word) for word in sought)]
    has_words = all(any(_may_stand_for(each, word) for each in own) for word in sought)
    return has_words and all(_QUALIFIER.fullmatch(each) or currency_of(each) for each in others)


def _may_stand_for(word: str, sought: str) -> bool:
    """As its abbreviation, or by a slip that is in no digit and not in the first letter."""
    if word == sought or len(word) > 2 and sought.startswith(word) or {word, sought} <= _MEANS:
        return True
    is_alike = word[0] == sought[0] and re.findall(r"\d", word) == re.findall(r"\d", sought)
    return is_alike and SequenceMatcher(None, word, sought).ratio() >= _LIKE_A_TYPO


def names_matched(headers: Iterable[str], names: Collection[str]) -> int:
    keys = {key for header in headers for key in (header_key(header), _plain_key(header))}
    return len(keys.intersection(map(header_key, names)))


def names_approached(headers: Collection[str], names: Collection[str]) -> int:
    """Those that are matched count too."""
    return len({header_key(n) for n in names if any(resembles(each, n) for each in headers)})
