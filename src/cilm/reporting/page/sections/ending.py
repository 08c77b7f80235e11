"""The part of the page about when the outbreak will be over."""

import math

from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.plots.freedom_plots import MOST_DRAWN, plot_freedom, plot_still_infected
from cilm.reporting.results import Results
from cilm.reporting.wording import capitalised
from cilm.simulation.capacity import CapacitySearch
from cilm.simulation.decision_wording import by_step
from cilm.simulation.predict import Prediction
from cilm.text.wording import fixed

_WORTH_DRAWING = 0.05
"""Unless some chance of being free reaches this, its plot would be a flat line, and the infected are drawn instead."""


def ending_section(results: Results) -> Section:
    """The chance of being free by date, the capacities that were tried, and the risk from any restocking."""
    forecast = results.forecast
    section = Section("over", "When is it over?")
    section.text.append("This is no official declaration of freedom, which needs surveillance to show it.")
    freedom = forecast.freedom
    left_out = (
        f" Only the {MOST_DRAWN} scenarios nearest to an end are drawn."
        if len(forecast.controls) > MOST_DRAWN
        else ""
    )
    if freedom["chance_free"].max() >= _WORTH_DRAWING:
        caption = "The thin dashed line marks 95%. The sooner end need not be the one with fewer cases."
        section.show(plot_freedom(forecast), "The chance of being free of infection", caption + left_out)
    else:
        caption = (
            "Medians. No scenario has as much as a 5% chance of reaching zero by any date in the forecast."
        )
        section.show(plot_still_infected(forecast), "How many are still infected", caption + left_out)
    if freedom["chance_free"].any():
        section.tables.append(_chances_by_date(forecast))
    if forecast.capacity is not None and len(forecast.capacity.trials) > 2:
        section.tables.append(_capacities(forecast.capacity, results))
    if forecast.restocking_risks():
        section.tables.append(_restocking(results))
    return section


def _chances_by_date(forecast: Prediction) -> PageTable:
    chances = forecast.freedom_at_a_glance()
    rows = [(name, *map(forecast.describe_chance, chances.loc[name])) for name in forecast.curves]
    header = ["Scenario", *(capitalised(forecast.calendar.name(step)) for step in chances)]
    unit = forecast.calendar.unit
    caption = f"At the end of each of these {unit}s. Every {unit} is in freedom.csv."
    return PageTable(f"The chance of being free, by {unit}", caption, header, rows)


def _capacities(search: CapacitySearch, results: Results) -> PageTable:
    forecast = results.forecast
    assert search.control is not None
    rows = [
        (
            "No limit" if trial.capacity == math.inf else fixed(trial.capacity),
            forecast.describe_chance(trial.chance_free),
        )
        for trial in search.trials
    ]
    words = results.outbreak.words
    measures = search.control.in_words(
        words, forecast.distance_unit, forecast.calendar.unit, forecast.controls_follow
    )
    caption = f"Each was tried on the forecast's own epidemics, in place of the capacity of this measure: {measures}."
    header = [
        f"{words.many.capitalize()} per {forecast.calendar.unit}",
        f"Chance of being free {by_step(forecast, search.step)}",
    ]
    return PageTable("The capacities that were tried", caption, header, rows)


def _restocking(results: Results) -> PageTable:
    forecast, rows = results.forecast, []
    for risk in forecast.restocking_risks():
        rows.append(
            (
                risk.scenario,
                forecast.calendar.label(risk.step),
                fixed(risk.n_restocked),
                forecast.describe_chance(risk.chance_not_free),
                forecast.describe_chance(risk.chance_infected),
            )
        )
    caption = (
        "Infections are counted only until the forecast ends, so a late date looks safer than it is. "
        "The infections that each adds are in restocking.csv."
    )
    header = [
        "Scenario",
        "From",
        "Restocked, on average",
        "Infection still present",
        "Any restocked is infected",
    ]
    return PageTable("The risk from restocking", caption, header, rows)
