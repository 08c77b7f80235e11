"""The results of surveys and tests, as positive, negative or missing."""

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
from cilm.text.cells import BLANKS, DASHES, as_label, as_text, is_number, number, read_numbers
from cilm.text.markers import declared, missing_marker
from cilm.text.shell import option
from cilm.text.wording import counted, quoted

POSITIVE = {"1", "true", "t", "yes", "y", "+", "pos", "positive", "infected", "diseased", "present"}
NEGATIVE = {"0", "false", "f", "no", "n", "-", "neg", "negative", "uninfected", "not infected"}
NEGATIVE |= {"healthy", "susceptible", "absent"}
_PLAIN = {"survey": dict.fromkeys(POSITIVE, 1.0) | dict.fromkeys(NEGATIVE, 0.0)}
_PLAIN["test"] = _PLAIN["survey"] | dict.fromkeys(("detected", "reactive", "+ve"), 1.0)
_PLAIN["test"] |= dict.fromkeys(("not detected", "undetected", "non-reactive", "nonreactive", "-ve"), 0.0)
_ROW = {"survey": "visit", "test": "test"}
_BLANK_WORDS = {word.lower() for word in (*BLANKS, *DASHES)}
_UNCLEAR = -1.0
_COMPARISONS: dict[str, np.ufunc] = {">=": np.greater_equal, "≥": np.greater_equal, ">": np.greater}
_COMPARISONS |= {"<=": np.less_equal, "≤": np.less_equal, "<": np.less}


class _Limit(NamedTuple):
    """A comparison that says which measurements are positive, such as >0 for a count or <35 for a Ct value."""

    sign: str
    value: float

    @classmethod
    def parse(cls, text: str) -> "_Limit | None":
        sign = next((sign for sign in _COMPARISONS if text.startswith(sign)), None)
        if sign is None or np.isnan(value := number(text.removeprefix(sign))):
            return None
        return cls(sign, value)

    def holds(self, measurement: float) -> bool:
        return bool(_COMPARISONS[self.sign](measurement, self.value))


def read_results(
    columns: Mapping[str, Column], positive: object, missed: object
) -> tuple[dict[str, Floats], list[str]]:
    """For 'survey' and 'test': 1 for positive, 0 for negative and NaN for no result. Also notes.

    The two may use different words, so `positive` applies only to a column that has one of its values.
    It may hold a comparison, such as ">0" for counts of lesions.
    """
    coded = {kind: _words(column) for kind, column in columns.items()}
    words = list(dict.fromkeys(word for _, own in coded.values() for word in own))
    chosen, skipped = (_named(given, words) for given in (positive, missed))
    limits = [limit for text in chosen - set(words) if (limit := _Limit.parse(text))]
    if len(limits) > 1:
        raise InputError('--positive takes one comparison, such as ">0". List any other values beside it.')
    measured = {
        kind: _measurements(columns[kind], own, skipped, len(columns) > 1) if limits else {}
        for kind, (_, own) in coded.items()
    }
    within = {
        kind: {word for word, value in values.items() if limits[0].holds(value)}
        for kind, values in measured.items()
    }
    # Among numbers, a dot or a dash has been read as a blank already, as NA is anywhere.
    found = {"--positive": bool(chosen & set(words)) or any(within.values())}
    found["--missed"] = bool(skipped & {*words, *_BLANK_WORDS})
    for given, flag in ((positive, "--positive"), (missed, "--missed")):
        if given is not None and not found[flag]:
            names = " or ".join(dict.fromkeys(repr(column.name) for column in columns.values()))
            if not words:
                raise InputError(
                    f"There is no result in {names}: every cell is blank. Check that it is the right column."
                )
            raise InputError(
                f"No status in {names} is {given!r}. Choose {flag} from {listing(map(quoted, words))}."
            )
    if both := chosen & skipped:
        raise InputError(f"--positive and --missed both name {listing(map(quoted, both))}. Give it to one.")
    results, notes = {}, []
    for kind, (codes, own) in coded.items():
        if measured[kind]:
            known = _PLAIN[kind] | {word: float(word in within[kind]) for word in measured[kind]}
            known |= dict.fromkeys(chosen, 1.0)
            notes += _doubtful_measurements(columns[kind], codes, own, measured[kind], within[kind])
        elif chosen & set(own):
            known = {word: float(word in chosen) for word in own}
        else:
            known = _PLAIN[kind]
        meanings = [np.nan if not word or word in skipped else known.get(word, _UNCLEAR) for word in own]
        results[kind] = np.array([*meanings, np.nan])[codes]
        if (unclear := results[kind] == _UNCLEAR).any():
            odd = [word for word, meaning in zip(own, meanings, strict=True) if meaning == _UNCLEAR]
            error = _unclear_results(columns[kind], kind, unclear, odd)
            # Beside plain results, a few other words probably mean that there was none.
            few = missed is None and {0, 1} <= set(meanings) and len(odd) <= 3 and unclear.mean() < 0.25
            if few and not re.search(r"[\d,]", "".join(odd)):
                raise error.settled_by(missed=",".join(odd))
            # Any meaning will do for finding the file's other faults, and no row need be set aside.
            raise error.passed_by(positive=(*chosen, *odd))
        negatives = Counter[str]()
        for word, count in zip(own, np.bincount(codes[results[kind] == 0]), strict=False):
            negatives[word] += int(count)
        if chosen & set(own) and not measured[kind]:
            notes += _doubtful_negatives(columns[kind], kind, +negatives, chosen)
    return results, notes


def _unclear_results(column: Column, kind: str, unclear: Bools, odd: list[str]) -> InputError:
    if all(map(is_number, odd)):
        how = 'List those that mean infected, as in --positive 1,2,3, or give a limit, as in --positive ">0".'
    else:
        how = f"Of {listing(map(quoted, odd))}, list those that mean infected with --positive."
    what = f"a {'status' if kind == 'survey' else 'result'} that is not plainly positive or negative"
    return column.fault(unclear, what, f"{how} List any that mean no result with --missed.")


def _measurements(column: Column, words: list[str], skipped: set[str], one_of_two: bool) -> dict[str, float]:
    """The results that are numbers, and their values. A limit is not for a second column of plain 1 and 0."""
    if one_of_two and set(words) - skipped <= {"", *_PLAIN["test"]}:
        return {}
    decimal = "." if column.cells.dtype.kind in "iuf" else column.table.decimal
    values = read_numbers(pd.Series(words), decimal).values
    return {
        word: value
        for word, value in zip(words, values, strict=True)
        if word not in skipped and value == value
    }


def _doubtful_measurements(
    column: Column, codes: Ints, words: list[str], values: Mapping[str, float], positive: set[str]
) -> list[str]:
    """A note on a number that a limit has judged, but that may be a code and no measurement."""
    cells = np.array([*(values.get(word, np.nan) for word in words), np.nan])[codes]
    if (marker := missing_marker(cells[~np.isnan(cells)])) is not None:
        doubt = column.report(cells == marker, "what may be a marker for no result")
        return [
            f"{doubt} It was read as a real value. If it is not, give {option('missed', f'{marker:.12g}')}."
        ]
    if "0" in positive and positive != set(values):
        doubt = column.report(cells == 0, "a zero that counts as positive")
        return [f"{doubt} If it means that nothing was found, write negative in its place."]
    return []


def _words(column: Column) -> tuple[Ints, list[str]]:
    codes, distinct = pd.factorize(column.cells)
    return codes, [as_label(word).lower() for word in as_text(pd.Series(distinct)).fillna("")]


def _named(given: object, words: list[str]) -> set[str]:
    """The statuses that an option lists. One may itself hold a comma."""
    whole = str(given).strip().lower()
    return {whole} if given is not None and whole in words else set(map(as_label, declared(given).texts))


def _doubtful_negatives(column: Column, kind: str, negatives: Counter[str], chosen: set[str]) -> list[str]:
    """One word for healthy needs no note, and nor do the scores below those chosen."""
    least, plain = min(map(number, chosen)), _PLAIN[kind]
    odd = [word for word in negatives if plain.get(word) != 0 and not 0 <= number(word) < least]
    if not odd or (len(negatives) == 1 and not (kind == "test" and odd[0] in plain)):
        return []
    common = negatives.most_common()
    counts = listing((f"{quoted(word)} ({counted(n, _ROW[kind])})" for word, n in common), 20)
    # The commonest negative is the word for healthy.
    rarer = [word for word, _ in common[1:] if word in odd and not (kind == "test" and word in plain)]
    example = f", as in {option('missed', rarer[0])}" if rarer else ", with --missed"
    return [
        f"These values of {column.name!r} were taken as negative: {counts}. Add any that mean infected to "
        f"--positive. List any that mean no result as missed {_ROW[kind]}s{example}."
    ]


def as_screening(who: Ints, steps: Floats, results: Floats) -> Screening:
    """The rows that have a result."""
    known = ~np.isnan(results)
    return Screening(who[known].astype(np.int64), steps[known].astype(np.int64), results[known] == 1)
