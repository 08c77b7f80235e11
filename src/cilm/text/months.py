"""The names of the months. They are not taken from the locale, so that a file reads the same on every machine."""

import unicodedata
from collections.abc import Collection
from functools import cache

_NAMES = "january february march april may june july august september october november december"
ENGLISH = {name[:length]: month for month, name in enumerate(_NAMES.split(), 1) for length in (3, 4, None)}
_LANGUAGES = "bg ca cs da de de_AT el es et fi fr hr hu it lt lv nb nl pl pt ro ru sk sl sv tr uk"
_UNOFFICIAL = {"de": {"mrz": 3, "maerz": 3}, "es": {"setiembre": 9, "set": 9}}


def fold(text: str) -> str:
    """In lower case and without accents, which people often leave out."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).replace("ı", "i")


def month_numbers(words: Collection[str]) -> dict[str, int]:
    """The months that some folded words name, in the language that knows most of them.

    Listopad is October in Croatian and November in Polish. If the other words do not tell which, it is left out.
    """
    if all(word in ENGLISH for word in words):
        return ENGLISH
    languages = [ENGLISH, *map(_months_in, _LANGUAGES.split())]
    known = [sum(word in months for word in words) for months in languages]
    best = [months for months, count in zip(languages, known, strict=True) if count == max(known)]
    numbers = {}
    for word in words:
        meanings = {months[word] for months in best if word in months}
        if len(meanings := meanings or {months[word] for months in languages if word in months}) == 1:
            numbers[word] = meanings.pop()
    return numbers


@cache
def _months_in(language: str) -> dict[str, int]:
    from babel.dates import get_month_names

    meanings: dict[str, set[int]] = {}
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for month, name in get_month_names(width, context, language).items():
                word = fold(name).rstrip(".").replace("’", " ").split()[-1]  # Catalan has "de març"
                for length in (3, 4, None):
                    meanings.setdefault(word[:length], set()).add(month)
    months = {word: min(found) for word, found in meanings.items() if len(found) == 1}
    return months | _UNOFFICIAL.get(language, {})
