"""The names of the months. They are not taken from the locale, so that a file reads the same on every machine."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection
from functools import cache

_ENGLISH_NAMES = "january february march april may june july august september october november december"
_LANGUAGES = "bg ca cs da de de_AT el es et fi fr hr hu it lt lv nb nl pl pt ro ru sk sl sv tr uk"
"""The other languages whose months are known, by their codes in Babel."""
_UNOFFICIAL = {"de": {"mrz": 3, "maerz": 3}, "es": {"setiembre": 9, "set": 9}}
"""Spellings that people use and that Babel lacks."""


def _spellings(name: str) -> set[str]:
    """A month's name in full, and cut to three or four letters."""
    return {name[:3], name[:4], name}


_ENGLISH = {word: month for month, name in enumerate(_ENGLISH_NAMES.split(), 1) for word in _spellings(name)}


def fold(text: str) -> str:
    """The text in lower case and without accents, which people often leave out."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).replace("ı", "i")


def month_numbers(words: Collection[str]) -> dict[str, int]:
    """The number of the month that each of some folded words names, in the language that knows most of them.

    Listopad is October in Croatian and November in Polish. If the other words do not tell which, it is left out.
    """
    if all(word in _ENGLISH for word in words):
        return _ENGLISH
    languages = [_ENGLISH, *map(_months_in, _LANGUAGES.split())]
    n_known = [sum(word in months for word in words) for months in languages]
    likeliest = [months for months, count in zip(languages, n_known, strict=True) if count == max(n_known)]

    numbers = {}
    for word in words:
        meanings = {months[word] for months in likeliest if word in months}
        if not meanings:
            meanings = {months[word] for months in languages if word in months}
        if len(meanings) == 1:
            numbers[word] = meanings.pop()
    return numbers


@cache
def _months_in(language: str) -> dict[str, int]:
    """The folded words that name just one month in a language, each with that month's number."""
    from babel.dates import get_month_names

    meanings: dict[str, set[int]] = defaultdict(set)
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for month, name in get_month_names(width, context, language).items():
                last_word = fold(name).rstrip(".").replace("’", " ").split()[-1]  # Catalan has "de març"
                for word in _spellings(last_word):
                    meanings[word].add(month)
    months = {word: min(found) for word, found in meanings.items() if len(found) == 1}
    return months | _UNOFFICIAL.get(language, {})
