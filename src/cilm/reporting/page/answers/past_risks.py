"""In words: whether individuals' earlier risks came true. A flag goes wherever today's are shown."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cilm.evaluation.verdicts.past_risks import Band, Bias, PastRisksVerdict
from cilm.reporting.results import Results
from cilm.text.names import unused_name

_RAN = {Bias.HIGH: "ran high", Bias.LOW: "ran low"}


def caution_on(chances: ArrayLike, results: Results) -> Iterator[str]:
    """A sentence to go with some of today's chances, if earlier ones of their size were biased."""
    verdict = results.verdicts.past_risks
    if verdict.flags(np.asarray(chances, float)).any():
        assert results.backtest is not None
        yield (
            f"In earlier forecasts, {_chances(verdict.band)} {_ran(verdict)}: "
            f"{_how_far(verdict, results.backtest.recorded)}."
        )


def with_caution(text: str, chances: ArrayLike, results: Results) -> str:
    """A caption, followed by any caution on the chances that it is about."""
    return " ".join([text, *caution_on(chances, results)])


def did_risks_come_true(results: Results) -> Iterator[str]:
    """The verdict itself, for the track record."""
    verdict = results.verdicts.past_risks
    if verdict.answer is Bias.UNTESTED:
        yield "There were too few to tell."
    elif verdict.answer is Bias.NONE_SHOWN:
        yield "Any difference is small or could be chance, so today's risks carry no flag."
    else:
        yield f"Here {_chances(verdict.band)} {_ran(verdict)}."
        yield "Today's are flagged where they are shown, and are not corrected."


def flagged(table: pd.DataFrame, column: str, results: Results) -> pd.DataFrame:
    """A table of chances for a file. If earlier ones were biased, it gains two columns that say so, row by row."""
    verdict = results.verdicts.past_risks
    if not (is_flagged := verdict.flags(table[column].to_numpy(float))).any():
        return table
    added = {
        "earlier_chances": np.where(is_flagged, _ran(verdict), ""),
        "came_per_expected": np.where(
            is_flagged & np.isfinite(verdict.ratio), round(verdict.ratio, 2), np.nan
        ),
    }
    return table.assign(**{unused_name(name, table.columns): values for name, values in added.items()})


def _chances(band: Band) -> str:
    if band.under > 1:
        return f"chances of {band.least:.0%} or more" if band.least else "the chances"
    return (
        f"chances from {band.least:.0%} to {band.under:.0%}"
        if band.least
        else f"chances under {band.under:.0%}"
    )


def _ran(verdict: PastRisksVerdict) -> str:
    return f"{_RAN[verdict.answer]}, perhaps by luck" if verdict.may_be_luck else _RAN[verdict.answer]


def _how_far(verdict: PastRisksVerdict, events: str) -> str:
    """A ratio, since the totals count an event once for each forecast that spans it."""
    if verdict.expected < 1:
        return f"{events} came where hardly any were expected"
    if not verdict.observed:
        return f"none of the expected {events} came"
    came = round(10 * verdict.ratio)
    return f"for every 10 {events} expected, {f'{came:,}' if came else 'fewer than 1'} came"
