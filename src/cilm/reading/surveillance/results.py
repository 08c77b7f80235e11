"""The results of surveys and tests, as positive, negative or missing.

Results are compared as words: text in lower case, whether the cell held text or a number. The user can list the words
that are `positive` and those that are `missed`, or give a limit such as ">0" for results that are measurements.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.screening import Screening
from cilm.reading.formats.table import Column
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.notices import Notice
from cilm.text.cells import BLANKS, DASHES, as_label, as_text, is_number, number, read_numbers
from cilm.text.markers import declared, missing_marker
from cilm.text.shell import option
from cilm.text.wording import counted, quoted

POSITIVE = {"1", "true", "t", "yes", "y", "+", "pos", "positive", "infected", "diseased", "present"}
"""The words that are positive with no option."""

NEGATIVE = {
    *("0", "false", "f", "no", "n", "-", "neg", "negative"),
    *("uninfected", "not infected", "healthy", "susceptible", "absent"),
}
"""The words that are negative with no option."""

_POSITIVE_TEST = {"detected", "reactive", "+ve"}
_NEGATIVE_TEST = {"not detected", "undetected", "non-reactive", "nonreactive", "-ve"}

_PLAIN_MEANINGS = {
    "survey": dict.fromkeys(POSITIVE, 1.0) | dict.fromkeys(NEGATIVE, 0.0),
    "test": dict.fromkeys(POSITIVE | _POSITIVE_TEST, 1.0) | dict.fromkeys(NEGATIVE | _NEGATIVE_TEST, 0.0),
}
"""For each kind of result, 1 or 0 for the words that need no option."""

_UNCLEAR = -1.0
"""Stands for the meaning of any other word."""

_BLANK_WORDS = {word.lower() for word in (*BLANKS, *DASHES)}

_COMPARISONS: dict[str, np.ufunc] = {
    ">=": np.greater_equal,
    "≥": np.greater_equal,
    ">": np.greater,
    "<=": np.less_equal,
    "≤": np.less_equal,
    "<": np.less,
}
"""The signs that a limit can start with. Each comes before any that is a prefix of it."""


class _Limit(NamedTuple):
    """A comparison that says which measurements are positive, such as >0 for a count or <35 for a Ct value."""

    sign: str
    value: float

    @classmethod
    def parse(cls, text: str) -> "_Limit | None":
        sign = next((sign for sign in _COMPARISONS if text.startswith(sign)), None)
        if sign is None:
            return None
        value = number(text.removeprefix(sign))
        return None if np.isnan(value) else cls(sign, value)

    def holds(self, measurement: float) -> bool:
        return bool(_COMPARISONS[self.sign](measurement, self.value))


class _Choices(NamedTuple):
    """What the user said about the results."""

    positive: set[str]
    missed: set[str]
    limit: _Limit | None


class _Results(NamedTuple):
    """One column of results, as its distinct words."""

    kind: str
    """Either "survey" or "test"."""
    column: Column
    words: list[str]
    codes: Ints
    """Each row's place in `words`, or -1 for a blank."""
    measurements: dict[str, float]
    """The words that a limit is to judge, and their values."""

    @classmethod
    def of(cls, kind: str, column: Column) -> "_Results":
        codes, distinct = pd.factorize(column.cells)
        words = [as_label(word).lower() for word in as_text(pd.Series(distinct)).fillna("")]
        return cls(kind, column, words, codes, {})

    def by_row(self, values: list[float]) -> Floats:
        """A value for each word, spread over the rows. A blank row has NaN."""
        return np.array([*values, np.nan])[self.codes]

    def within(self, limit: _Limit | None) -> set[str]:
        """The words that a limit makes positive."""
        if limit is None:
            return set()
        return {word for word, value in self.measurements.items() if limit.holds(value)}


def read_results(
    columns: Mapping[str, Column], positive: object, missed: object
) -> tuple[dict[str, Floats], list[Notice]]:
    """For the columns of "survey" and "test" results: 1 for positive, 0 for negative and NaN for none. Also notes.

    The two may use different words, so `positive` applies only to a column that has one of its values.
    It may hold a comparison, such as ">0" for counts of lesions.
    """
    found = [_Results.of(kind, column) for kind, column in columns.items()]
    words = list(dict.fromkeys(word for results in found for word in results.words))
    choices = _read_choices(positive, missed, words)
    if choices.limit is not None:
        found = [_with_measurements(results, choices, is_one_of_two=len(found) > 1) for results in found]

    is_any_positive = choices.positive & set(words) or any(results.within(choices.limit) for results in found)
    if positive is not None and not is_any_positive:
        raise _not_among_results("positive", positive, columns, words)
    # Among numbers, a dot or a dash has been read as a blank already, as NA is anywhere.
    if missed is not None and not choices.missed & {*words, *_BLANK_WORDS}:
        raise _not_among_results("missed", missed, columns, words)
    if both := choices.positive & choices.missed:
        raise InputError(
            f"--positive and --missed both name {listing(map(quoted, both))}.",
            "Give it to one.",
            code="conflicting-options",
            options={"positive": None, "missed": None},
        )

    values = {}
    notes = []
    for results in found:
        meanings = _meanings(results, choices)
        if _UNCLEAR in meanings:
            raise _unclear_results(results, meanings, choices, may_suggest_missed=missed is None)
        values[results.kind] = results.by_row(meanings)
        if results.measurements:
            notes += _doubtful_measurements(results, choices)
        elif choices.positive & set(results.words):
            notes += _doubtful_negatives(results, values[results.kind], choices.positive)
    return values, notes


def as_screening(who: Ints, steps: Floats, results: Floats) -> Screening:
    """The rows that have a result, from those of `read_results`."""
    known = ~np.isnan(results)
    return Screening(who[known].astype(np.int64), steps[known].astype(np.int64), results[known] == 1)


def _read_choices(positive: object, missed: object, words: list[str]) -> _Choices:
    chosen = _words_listed(positive, words)
    # A result can itself be a word such as "<35", and is then no limit.
    limits = [limit for text in chosen - set(words) if (limit := _Limit.parse(text))]
    if len(limits) > 1:
        raise InputError(
            '--positive takes one comparison, such as ">0".',
            "List any other values beside it.",
            code="several-limits",
            options={"positive": None},
        )
    return _Choices(chosen, _words_listed(missed, words), limits[0] if limits else None)


def _words_listed(given: object, words: list[str]) -> set[str]:
    """The words that an option lists. One of the results' own `words` may itself hold a comma."""
    whole = str(given).strip().lower()
    if given is not None and whole in words:
        return {whole}
    return {as_label(text) for text in declared(given).texts}


def _with_measurements(results: _Results, choices: _Choices, is_one_of_two: bool) -> _Results:
    """Find the results that are numbers. A limit is not for a second column of plain 1 and 0."""
    if is_one_of_two and set(results.words) - choices.missed <= {"", *_PLAIN_MEANINGS["test"]}:
        return results
    column = results.column
    decimal = "." if column.cells.dtype.kind in "iuf" else column.table.decimal
    values = read_numbers(pd.Series(results.words), decimal).values
    measurements = {
        word: value
        for word, value in zip(results.words, values, strict=True)
        if word not in choices.missed and not np.isnan(value)
    }
    return results._replace(measurements=measurements)


def _not_among_results(
    name: str, given: object, columns: Mapping[str, Column], words: list[str]
) -> InputError:
    """The error for a value of the option called `name` that no result has."""
    where = " or ".join(dict.fromkeys(repr(column.name) for column in columns.values()))
    if not words:
        return InputError(
            f"There is no result in {where}: every cell is blank.",
            "Check that it is the right column.",
            code="empty-column",
        )
    return InputError(
        f"No status in {where} is {given!r}.",
        f"Choose --{name} from {listing(map(quoted, words))}.",
        code="unknown-result",
        options={name: None},
    )


def _meanings(results: _Results, choices: _Choices) -> list[float]:
    """For each of a column's words: 1, 0, NaN for no result, or `_UNCLEAR`."""
    known = _PLAIN_MEANINGS[results.kind]
    if results.measurements:
        within = results.within(choices.limit)
        known = known | {word: float(word in within) for word in results.measurements}
        known |= dict.fromkeys(choices.positive, 1.0)
    elif choices.positive & set(results.words):
        known = {word: float(word in choices.positive) for word in results.words}
    return [
        np.nan if not word or word in choices.missed else known.get(word, _UNCLEAR) for word in results.words
    ]


def _unclear_results(
    results: _Results, meanings: list[float], choices: _Choices, may_suggest_missed: bool
) -> InputError:
    """The error for the words of a column that are neither plain nor listed."""
    unclear: Bools = results.by_row(meanings) == _UNCLEAR
    odd = [word for word, meaning in zip(results.words, meanings, strict=True) if meaning == _UNCLEAR]
    if all(map(is_number, odd)):
        how = 'List those that mean infected, as in --positive 1,2,3, or give a limit, as in --positive ">0".'
    else:
        how = f"Of {listing(map(quoted, odd))}, list those that mean infected with --positive."
    noun = "status" if results.kind == "survey" else "result"
    error = results.column.fault(
        unclear,
        f"a {noun} that is not plainly positive or negative",
        f"{how} List any that mean no result with --missed.",
        code="unclear-results",
        options={"positive": None, "missed": None},
    )
    # Beside plain results, a few other words probably mean that there was none.
    are_exceptions = {0, 1} <= set(meanings) and len(odd) <= 3 and unclear.mean() < 0.25
    if may_suggest_missed and are_exceptions and not re.search(r"[\d,]", "".join(odd)):
        return error.settled_by(missed=",".join(odd))
    # Any meaning will do for finding the file's other faults, and no row need be set aside.
    return error.passed_by(positive=(*choices.positive, *odd))


def _doubtful_measurements(results: _Results, choices: _Choices) -> list[Notice]:
    """A note on a number that a limit has judged, but that may be a code and no measurement."""
    cells = results.by_row([results.measurements.get(word, np.nan) for word in results.words])
    marker = missing_marker(cells[~np.isnan(cells)])
    if marker is not None:
        text = f"{marker:.12g}"
        return [
            results.column.notice(
                cells == marker,
                "what may be a marker for no result",
                f"If it is not, give {option('missed', text)}.",
                effect="It was read as a real value.",
                code="missing-value-marker",
                options={"missed": text},
            )
        ]
    positive = results.within(choices.limit)
    if "0" in positive and positive != set(results.measurements):
        return [
            results.column.notice(
                cells == 0,
                "a zero that counts as positive",
                "If it means that nothing was found, write negative in its place.",
                code="zero-is-positive",
            )
        ]
    return []


def _doubtful_negatives(results: _Results, values: Floats, positive: set[str]) -> list[Notice]:
    """A note on the words that are negative only because the user did not list them as `positive`.

    One word for healthy needs no note, and nor do the scores below those chosen.
    """
    negatives = Counter[str]()
    counts = np.bincount(results.codes[values == 0], minlength=len(results.words))
    for word, count in zip(results.words, counts.tolist(), strict=True):
        negatives[word] += count
    negatives = +negatives  # without the words that no row has

    plain = _PLAIN_MEANINGS[results.kind]
    least_positive = min(map(number, positive))
    odd = [word for word in negatives if plain.get(word) != 0 and not 0 <= number(word) < least_positive]
    # In a table of tests, a word such as "detected" is neither the word for healthy nor one for no result.
    plainly_positive = [word for word in odd if word in plain] if results.kind == "test" else []
    if not odd or (len(negatives) == 1 and not plainly_positive):
        return []

    noun = "visit" if results.kind == "survey" else "test"
    commonest_first = negatives.most_common()
    listed = listing((f"{quoted(word)} ({counted(count, noun)})" for word, count in commonest_first), 20)
    # The commonest negative is the word for healthy.
    rarer = [word for word, _ in commonest_first[1:] if word in odd and word not in plainly_positive]
    how = f"as in {option('missed', rarer[0])}" if rarer else "with --missed"
    return [
        Notice(
            f"These values of {results.column.name!r} were taken as negative: {listed}.",
            f"Add any that mean infected to --positive. List any that mean no result as missed {noun}s, {how}.",
            code="taken-as-negative",
            options={"positive": None, "missed": rarer[0] if rarer else None},
        )
    ]
