"""In words: the cases, the forecast and who infects whom, by the groups of the columns that the user named."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from cilm.attribution.attribution import CASE, OUTSIDE
from cilm.evaluation.estimate import Estimate
from cilm.evaluation.verdicts.groups import ColumnVerdict
from cilm.reporting import wording
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.simulation.bands import ENDS
from cilm.text.wording import counted, fixed, interval, percent, some

_MOST_NAMED = 3
"""How many groups of a column an answer gives in full, and how many sources of each."""


def band(row: Any, quantity: str) -> Estimate:
    """One quantity in a row of `Prediction.groups` or of `Report.group_sources`."""
    return Estimate(*(row[f"{quantity}_{end}"] for end in ENDS))


def count(row: Any, quantity: str) -> str:
    return interval(*band(row, quantity), fixed)


def source_name(row: Any) -> str:
    """Where the infections in a row of `Report.group_sources` came from."""
    if row["kind"] == CASE:
        return f"“{row['source']}”"
    return "outside" if row["kind"] == OUTSIDE else "other clusters"


def by_group(results: Results) -> Iterator[str]:
    """For each column, a paragraph on each of its main groups, and one on what qualifies them."""
    for verdict in results.verdicts.by_group:
        for name, row in verdict.baseline.head(_MOST_NAMED).iterrows():
            sources = verdict.sources[verdict.sources["group"] == name]
            yield " ".join([*_about_group(verdict.column, row, results), *_about_sources(sources, results)])
        if caveats := " ".join(_caveats(verdict, results)):
            yield caveats


def _about_group(column: str, row: pd.Series, results: Results) -> Iterator[str]:
    forecast, words = results.forecast, results.outbreak.words
    so_far = f"Where “{column}” is “{row.name}”: {counted(row['recorded'], 'case')} among {words.counted(row['size'])}"
    yield f"{so_far}, an attack rate of {percent(row['attack_rate'])}." if row["recorded"] else f"{so_far}."
    if forecast.has_hidden_times and row["undetected_high"]:
        yield f"An estimated {count(row, 'undetected')} more are infected now and not found."
    new = wording.many(count(row, "cases"), f"new {forecast.case_noun}")
    yield f"Expect {new} in {wording.horizon(forecast, results.outbreak)}."


def _about_sources(sources: pd.DataFrame, results: Results) -> Iterator[str]:
    if sources["infections_mean"].sum() < 1:
        return
    shares = [
        f"{wording.shares(band(row, 'share'))} from {source_name(row)}"
        for _, row in sources.head(_MOST_NAMED).iterrows()
    ]
    found_or_not = ", found or not, " if results.has_hidden_times else " "
    yield f"This group's {results.forecast.case_noun}s in the window{found_or_not}came {listing(shares)}."


def _caveats(verdict: ColumnVerdict, results: Results) -> Iterator[str]:
    if (n_groups := len(verdict.baseline)) > _MOST_NAMED:
        yield f"Those are the {_MOST_NAMED} that expect most, of {n_groups:,}."
    if not verdict.is_in_model:
        yield (
            f"The model has no effect of “{verdict.column}” itself, so the forecast and the sources differ between "
            "its groups only through where they are and what else the model knows of them."
        )
    misses = [
        f"{how} {results.check.recorded} in {some([f'“{name}”' for name in names])}"
        for how, names in (("too few", verdict.too_few), ("too many", verdict.too_many))
        if names
    ]
    if misses:
        yield (
            f"Rerun from the window's start, the model gives {', and '.join(misses)}, so take care with the forecast "
            "there. About one group in twenty does so by chance."
        )
