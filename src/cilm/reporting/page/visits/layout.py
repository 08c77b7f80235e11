"""The top of the list of visits, as the page shows it."""

from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import quote

import pandas as pd

from cilm.evaluation.verdicts.forecast import Priority
from cilm.evaluation.verdicts.undetected import VISITS
from cilm.reporting import wording
from cilm.reporting.page.answers import areas
from cilm.reporting.page.answers.past_risks import caution_on
from cilm.reporting.page.id_links import on_map
from cilm.reporting.page.visits.ranking import Visits, visits_of
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.runtime.files import as_csv
from cilm.text.names import key
from cilm.text.wording import fixed

SCRIPTS = ("visits/visits.js",)
_MOST_OWN_COLUMNS = 6
"""How many of the user's columns the page has room for, besides the coordinates. A saved list has them all."""
_LONGEST_CELL = 60
"""A column with more characters than this in a cell, such as one of notes or shapes, is only in the saved list."""


class Column(NamedTuple):
    """One column of the list, with an entry for each row."""

    heading: str
    texts: list[str]
    numbers: list[float] | None = None
    """What it is sorted by, if not by its texts."""


class VisitList(NamedTuple):
    """What `visits.html.jinja` lays out. The first column has the ranks, and the second the ids."""

    title: str
    caption: str
    columns: list[Column]
    csv_header: str
    csv_lines: list[str]
    """The saved list's lines, quoted for a URL. The page only puts them in order, so it needs no rules of CSV."""


def visit_list(results: Results) -> VisitList | None:
    """The first visits, or None if the report sends nobody anywhere."""
    visits = visits_of(results)
    if visits is None:
        return None
    top = Visits(visits.figures.head(VISITS), visits.own.head(VISITS))
    shown = _own_columns_to_show(visits.own, results)
    columns = [
        _column("Rank", top.figures["rank"], str),
        _ids(top.figures["id"], results),
        *_figures(top.figures, results),
        *(_column(str(name), top.own[name], _as_written) for name in shown),
    ]
    table = top.table
    header = as_csv(table.head(0))
    lines = [as_csv(table.iloc[[row]]).removeprefix(header) for row in range(len(table))]
    caption = _caption(visits, [name for name in top.own if name not in shown], results)
    return VisitList(_title(results), caption, columns, quote(header), list(map(quote, lines)))


def _title(results: Results) -> str:
    can_visit = results.verdicts.priority.answer is Priority.VISIT_SUSPECTS
    if results.outbreak.hosts is not None:
        return "Where to search first" if can_visit else "Where to watch first"
    return "Whom to visit first" if can_visit else "Whom to watch first"


def _ids(ids: pd.Series, results: Results) -> Column:
    if (noun := results.forecast.area_noun) is None:
        return Column("Id", list(map(on_map, ids)))
    return Column(noun.capitalize(), [on_map(each, each.removeprefix(f"{noun} ")) for each in ids])


def _figures(figures: pd.DataFrame, results: Results) -> list[Column]:
    """A column for each of the figures that this kind of list has."""
    forecast, is_by_area = results.forecast, results.outbreak.hosts is not None
    expected = "Infected now" if "infected_now" in figures else f"New {forecast.case_noun}s"
    written: dict[str, tuple[str, Callable[[Any], str]]] = {
        "hosts": (results.outbreak.words.many.capitalize(), fixed),
        "cases": ("Cases so far", fixed),
        "expected": (expected, wording.expected_count),
        "infected_now": ("At least one" if is_by_area else "Infected now", wording.chance),
        "risk": ("At least one" if is_by_area else "Chance of infection", forecast.describe_chance),
        "findable": ("A visit finds it", wording.chance),
        "finds": ("A search would find", wording.expected_count),
    }
    return [
        _column(heading, figures[name], in_words)
        for name, (heading, in_words) in written.items()
        if name in figures
    ]


def _column(heading: str, cells: pd.Series, in_words: Callable[[Any], str]) -> Column:
    texts = ["" if pd.isna(cell) else in_words(cell) for cell in cells]
    return Column(heading, texts, cells.astype(float).tolist() if cells.dtype.kind in "iuf" else None)


def _as_written(cell: object) -> str:
    """One of the user's own values. A whole number has no decimals, and a date with no time has no midnight."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{cell:.8g}"
    return str(cell).removesuffix(" 00:00:00") if isinstance(cell, pd.Timestamp) else str(cell)


def _own_columns_to_show(own: pd.DataFrame, results: Results) -> list[str]:
    """Those that there is room for, in the user's order. Any that were named in `by` come first, and then text.

    A column that is the same all down a long list tells nobody apart, and is left out.
    """
    names = list(own.columns)
    others, coordinates = (names, []) if results.outbreak.positions is None else (names[:-2], names[-2:])
    named = {key(name.removeprefix("C(")) for name in results.by}
    short = [name for name in others if own[name].head(VISITS).astype(str).str.len().max() <= _LONGEST_CELL]
    if len(own) > VISITS:
        short = [name for name in short if own[name].astype(str).nunique(dropna=False) > 1]
    short.sort(key=lambda name: (key(name) not in named, own[name].dtype.kind in "iuf"))
    return [name for name in others if name in short[:_MOST_OWN_COLUMNS]] + coordinates


def _caption(visits: Visits, unshown: list[str], results: Results) -> str:
    sentences = [_meaning(visits, results), "Close figures can change places from one run to the next."]
    if results.outbreak.hosts is not None:
        sentences += areas.caution(results)
    else:
        chance = "risk" if "risk" in visits.figures else "infected_now"
        sentences += caution_on(visits.figures[chance].head(VISITS), results)
    if results.forecast.area_noun == "cell":
        sentences.append("A cell is named by the coordinates of its centre.")
    if unshown:
        sentences.append(f"The saved list also has {listing(unshown)}.")
    if len(visits.figures) > VISITS:
        sentences.append(f"These are the first {VISITS} of the {len(visits.figures):,} in visit_list.csv.")
    return " ".join(sentences)


def _meaning(visits: Visits, results: Results) -> str:
    """What the figures are."""
    outbreak, forecast = results.outbreak, results.forecast
    if "risk" in visits.figures:
        ahead = wording.span(forecast.window, outbreak)
        if forecast.area_noun is None:
            return f"The chances are of a new infection over {ahead}."
        new = f"New {forecast.case_noun}s"
        return f"“{new}” is the number to expect over {ahead}. “At least one” is the chance of any."
    now = wording.whole_step(results.fit.window.last, outbreak)
    if forecast.area_noun is None:
        return (
            f"“Infected now” is the chance of being infected and not found, {now}. “A visit finds it” is the chance "
            "that it is infected and that a visit then would show it."
        )
    return (
        f"“Infected now” is the number to expect that are infected and not found, {now}. “At least one” is the chance "
        "of any. A search looks at every host there, and finds those that show."
    )
