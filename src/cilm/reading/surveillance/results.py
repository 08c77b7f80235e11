"""The results of surveys and tests, as positive, negative or missing."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from cilm.data.screening import Screening
from cilm.reading.formats.table import Column
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.text.cells import as_label, as_text, number
from cilm.text.markers import declared
from cilm.text.shell import option
from cilm.text.wording import counted, quoted

POSITIVE = {"1", "true", "t", "yes", "y", "+", "pos", "positive", "infected", "diseased", "present"}
NEGATIVE = {"0", "false", "f", "no", "n", "-", "neg", "negative", "uninfected", "not infected"}
NEGATIVE |= {"healthy", "susceptible", "absent"}
_PLAIN = {"survey": dict.fromkeys(POSITIVE, 1.0) | dict.fromkeys(NEGATIVE, 0.0)}
_PLAIN["test"] = _PLAIN["survey"] | dict.fromkeys(("detected", "reactive", "+ve"), 1.0)
_PLAIN["test"] |= dict.fromkeys(("not detected", "undetected", "non-reactive", "nonreactive", "-ve"), 0.0)
_ROW = {"survey": "visit", "test": "test"}


def read_results(
    columns: Mapping[str, Column], positive: object, missed: object
) -> tuple[dict[str, Floats], list[str]]:
    """For 'survey' and 'test': 1 for positive, 0 for negative and NaN for no result. Also notes.

    The two may use different words, so `positive` applies only to a column that has one of its values.
    """
    coded = {kind: _words(column) for kind, column in columns.items()}
    words = list(dict.fromkeys(word for _, own in coded.values() for word in own))
    chosen, skipped = (_named(given, words) for given in (positive, missed))
    for given, named, flag in ((positive, chosen, "--positive"), (missed, skipped, "--missed")):
        if given is not None and not named & set(words):
            names = " or ".join(dict.fromkeys(repr(column.name) for column in columns.values()))
            raise InputError(
                f"No status in {names} is {given!r}. Choose {flag} from {listing(map(quoted, words))}."
            )
    if both := chosen & skipped:
        raise InputError(f"--positive and --missed both name {listing(map(quoted, both))}. Give it to one.")
    results, notes = {}, []
    for kind, (codes, own) in coded.items():
        meant = chosen if chosen & set(own) else set()
        plain = _PLAIN[kind]
        meanings = [
            np.nan if not word or word in skipped else float(word in meant) if meant else plain.get(word, -1)
            for word in own
        ]
        results[kind] = np.array([*meanings, np.nan])[codes]
        # Beside plain results, a few other words probably mean that there was none.
        odd = [word for word, meaning in zip(own, meanings, strict=True) if meaning == -1]
        few = (
            missed is None and {0, 1} <= set(meanings) and len(odd) <= 3 and (results[kind] < 0).mean() < 0.25
        )
        columns[kind].refuse(
            results[kind] < 0,
            f"a {'status' if kind == 'survey' else 'result'} that is not plainly positive or negative",
            "List those that mean infected, as in --positive 1,2,3, and any that mean no result with --missed.",
            **({"missed": ",".join(odd)} if few and not re.search(r"[\d,]", "".join(odd)) else {}),
        )
        negatives = Counter[str]()
        for word, count in zip(own, np.bincount(codes[results[kind] == 0]), strict=False):
            negatives[word] += int(count)
        notes += _doubtful_negatives(columns[kind], kind, +negatives, chosen) if meant else []
    return results, notes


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
