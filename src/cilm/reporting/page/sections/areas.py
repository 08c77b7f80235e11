"""The parts of the page that give results by cell or area, for an outbreak whose hosts came from a map of counts."""

from collections.abc import Callable, Mapping

import pandas as pd

from cilm.attribution.undetected import Undetected
from cilm.data.hosts import Hosts
from cilm.evaluation.placing import N_PLACINGS
from cilm.reporting import wording
from cilm.reporting.page.answers.areas import caution
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.page.id_links import on_map
from cilm.reporting.page.visits.ranking import lists_risks
from cilm.reporting.plots.area_plots import plot_area_cases
from cilm.reporting.plots.prediction_plots import plot_risk
from cilm.reporting.plots.undetected_plots import plot_undetected
from cilm.reporting.results import Results
from cilm.text.wording import counted, fixed, number, percent, roughly

_MOST_LISTED = 15
"""How many areas a table on the page lists."""


def area_risk_section(results: Results, hosts: Hosts) -> Section:
    """Each area's new cases in the forecast, as a shaded map and a list of the highest."""
    forecast, noun = results.forecast, hosts.areas.noun
    section = Section("risk", "Where the risk is")
    top = forecast.highest_risks(_MOST_LISTED)
    if top.empty:
        return section
    new = f"new {forecast.case_noun}"
    section.text.append(
        f"Each {noun}'s {new}s over {wording.span(forecast.window, results.outbreak)}, with {forecast.baseline_name}, "
        f"in {counted(forecast.n_simulations, 'simulated epidemic')}. “Expected” is their average number. “At least "
        f"one” is the share of those epidemics with any. Both count the whole {noun}, so they grow with its "
        f"{results.outbreak.words.many}, and neither is the chance for any one of them."
    )
    section.text.extend(caution(results))
    caption = "The colour scale is stretched at its low end, to tell small numbers apart."
    section.show(plot_risk(forecast, results.outbreak), "Risk map", caption)
    if lists_risks(results):
        return section
    columns: dict[str, tuple[str, Callable[[float], str]]] = {
        "Expected": ("expected", wording.expected_count),
        "At least one": ("risk", forecast.describe_chance),
    }
    caption = "Close figures can change places by luck of the simulations. All are listed in risk.csv."
    section.tables.append(_table(f"Where most {new}s are expected", caption, top, columns, results, noun))
    return section


def add_undetected_areas(section: Section, results: Results, undetected: Undetected, hosts: Hosts) -> None:
    """Add the map of where the undetected are expected to be."""
    caption = f"The average number in each {hosts.areas.noun} that are infected now and have not been found."
    section.show(plot_undetected(undetected, results.outbreak), "Where they may be", caption)


def hosts_section(results: Results) -> Section:
    """The cases by area, and how far the estimates move with the placing."""
    hosts, verdict = results.outbreak.hosts, results.verdicts.hosts
    section = Section("hosts", "The map of hosts")
    if hosts is None or verdict is None:
        return section
    noun, outbreak = hosts.areas.noun, results.outbreak
    table = results.forecast.risk
    text = f"{int((table['cases'] > 0).sum()):,} of the {counted(len(table), noun)} had a case by the window's end."
    if verdict.n_in_no_area:
        text += (
            f" The tables by {noun} leave out {counted(verdict.n_in_no_area, 'case')} outside every {noun}."
        )
    section.text.append(text)
    caption = f"Recorded cases up to the window's end. Grey {noun}s had none."
    section.show(plot_area_cases(table, outbreak), f"Cases in each {noun}", caption)
    if len(top := table[table["cases"] > 0].nlargest(_MOST_LISTED, "cases")):
        top = top.assign(share=top["cases"] / top["hosts"])
        caption = f"The {outbreak.words.many} include the cases. All are listed in risk.csv."
        columns = {"Share": ("share", lambda share: "100%" if share == 1 else percent(share))}
        section.tables.append(_table("Where most cases were", caption, top, columns, results, noun))
    if results.placings is not None:
        section.tables.append(_placings(results.placings))
    return section


def _table(
    title: str,
    caption: str,
    top: pd.DataFrame,
    columns: Mapping[str, tuple[str, Callable[[float], str]]],
    results: Results,
    noun: str,
) -> PageTable:
    """Some areas with their hosts and cases. `columns` has, by its heading, each other column and how to write it."""
    cells = {
        noun.capitalize(): list(map(on_map, top["id"], top["name"])),
        results.outbreak.words.many.capitalize(): top["hosts"].map(fixed),
        "Cases so far": top["cases"].map(fixed),
        **{heading: top[name].map(in_words) for heading, (name, in_words) in columns.items()},
    }
    if noun == "cell":
        caption += " A cell is named by the coordinates of its centre."
    rows = list(zip(*cells.values(), strict=True))
    return PageTable(title, caption, list(cells), rows, n_text=0 if noun == "cell" else 1)


def _placings(placings: pd.DataFrame) -> PageTable:
    rows = [
        (
            str(row.Index),
            number(row.median),
            f"{roughly(row.least_shift)} to {roughly(row.most_shift)}",
            fixed(row.widening, 2),
        )
        for row in placings.itertuples()
    ]
    caption = (
        f"“Shift” is how far the most probable value moves, over {N_PLACINGS} other placings. "
        "“Widening” is the factor by which the interval would grow if it allowed for the placing."
    )
    return PageTable("Other placings", caption, ["Parameter", "Median", "Shift", "Widening"], rows)
