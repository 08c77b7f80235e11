"""The part of the page that breaks the results down by the columns that the user named."""

import pandas as pd

from cilm.evaluation.verdicts.groups import ColumnVerdict
from cilm.evaluation.verdicts.scenarios import has_scenarios
from cilm.reporting import wording
from cilm.reporting.page.answers.groups import band, count, source_name
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.plots.group_plots import MOST_SHOWN, plot_groups
from cilm.reporting.results import Results
from cilm.text.wording import fixed, interval, percent

_MOST_ROWS = 30
"""How many pairs of groups a table lists."""
_MOST_COLUMNS = 4
"""How many groups the table of scenarios has room for."""


def groups_section(results: Results) -> Section:
    """For each column: the cases and the forecast by group, what each scenario averts, and who infects whom."""
    forecast = results.forecast
    section = Section("groups", "By group")
    for verdict in results.verdicts.by_group:
        title = f"New {forecast.case_noun}s by “{verdict.column}”"
        caption = f"Over {wording.span(forecast.window, results.outbreak)}, with {forecast.baseline_name}."
        section.show(plot_groups(forecast, verdict.column), title, caption)
        section.tables.append(_cases(verdict, results))
        if has_scenarios(forecast):
            section.tables.append(_averted(verdict, results))
        if not verdict.sources.empty:
            section.tables.append(_sources(verdict, results))
    if section.tables:
        section.text.append(
            "Groups add up to the total in every simulation. The means in groups.csv do too, but medians need not."
        )
    return section


def _left_out(n_shown: int, n_in_all: int, which: str, file: str) -> str:
    """The end of a caption, if its table is cut short."""
    return f" These are the {n_shown} {which}, and {file} has all {n_in_all:,}." if n_shown < n_in_all else ""


def _cases(verdict: ColumnVerdict, results: Results) -> PageTable:
    forecast, shown = results.forecast, verdict.baseline.head(MOST_SHOWN)
    rows = [row for _, row in shown.iterrows()]
    columns = {
        "Group": list(shown.index),
        results.outbreak.words.many.capitalize(): [f"{size:,}" for size in shown["size"]],
        "Cases so far": [f"{n:,}" for n in shown["recorded"]],
        "Attack rate": [_attack_rate(share) for share in shown["attack_rate"]],
    }
    caption = "The attack rate is the share that had been a recorded case by the window's end."
    if forecast.has_hidden_times:
        columns["With those not found"] = [interval(*band(row, "attack_rate"), _attack_rate) for row in rows]
        columns["Infected now, not found"] = [count(row, "undetected") for row in rows]
    columns[f"New {forecast.case_noun}s"] = [count(row, "cases") for row in rows]
    if forecast.foresees_records:
        columns[f"New {forecast.recorded}"] = [count(row, "detected") for row in rows]
    caption += " Estimates are medians, with 95% intervals."
    caption += _left_out(len(shown), len(verdict.baseline), "that expect most", "groups.csv")
    return PageTable(
        f"By “{verdict.column}”", caption, list(columns), list(zip(*columns.values(), strict=True))
    )


def _attack_rate(share: float, digits: int = 2) -> str:
    """Unlike a chance, an attack rate can be all or nothing."""
    return f"{share:.0%}" if share in (0, 1) else percent(share, digits)


def _averted(verdict: ColumnVerdict, results: Results) -> PageTable:
    forecast, groups = results.forecast, list(verdict.baseline.index[:_MOST_COLUMNS])
    assert forecast.groups is not None
    table: pd.DataFrame = forecast.groups[forecast.groups["column"] == verdict.column]
    table = table.set_index(["scenario", "group"]).sort_index()
    rows = [
        (name, *(fixed(table.at[(name, group), "averted_mean"], 1) for group in groups))
        for name in forecast.controls
    ]
    caption = "Means against the baseline, with the same luck. The scenarios are described under “What should we do?”."
    caption += _left_out(len(groups), len(verdict.baseline), "groups that expect most", "groups.csv")
    title = f"{forecast.case_noun.capitalize()}s averted, by “{verdict.column}”"
    return PageTable(title, caption, ["Scenario", *groups], rows)


def _sources(verdict: ColumnVerdict, results: Results) -> PageTable:
    shown, noun = verdict.sources.head(_MOST_ROWS), results.forecast.case_noun
    rows = [
        (source_name(row), f"“{row['group']}”", count(row, "infections"), wording.shares(band(row, "share")))
        for _, row in shown.iterrows()
    ]
    found_or_not = ", whether they or their sources were found or not" if results.has_hidden_times else ""
    caption = (
        f"The window's {noun}s{found_or_not}. A share is of all those in the group that was infected. These are "
        "estimates under the model, and not traced contacts."
    )
    caption += _left_out(len(shown), len(verdict.sources), "largest", "group_sources.csv")
    header = ["From", "To", f"{noun.capitalize()}s", "Share"]
    return PageTable(f"Who infected whom, by “{verdict.column}”", caption, header, rows, n_text=2)
