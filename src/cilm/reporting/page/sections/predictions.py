"""The parts of the page about what the chosen fit predicts: the check, the forecast and the risks."""

import numpy as np
import pandas as pd

from cilm.evaluation.quantities import case_steps
from cilm.evaluation.verdicts.check import Match
from cilm.reporting import wording
from cilm.reporting.page.answers.past_risks import with_caution
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.page.id_links import on_map
from cilm.reporting.page.sections.areas import area_risk_section
from cilm.reporting.page.sections.combination import add_combination
from cilm.reporting.page.visits.ranking import lists_risks
from cilm.reporting.plots.prediction_plots import plot_prediction, plot_risk
from cilm.reporting.results import Results
from cilm.simulation.predict import BASELINE, Prediction
from cilm.text.wording import counted

_MOST_LISTED = 10
"""How many of the highest risks the page lists."""


def _basis(results: Results, prediction: Prediction) -> str:
    """A sentence or two on how a prediction was simulated."""
    text = (
        f"This is from {counted(prediction.n_simulations, 'epidemic')} simulated with model {results.used!r}"
    )
    if prediction.is_forecast and len(results.fit.forecasters) > 1:
        text += " and its close rivals"
    if prediction.is_combined:
        text += ", and chosen to follow the combined forecast"
    text += "."
    is_no_case = np.isnan(case_steps(results.fit))
    if (is_no_case & (results.outbreak.removed >= prediction.window.first)).any():
        whose = "those not found to be cases" if prediction.has_hidden_times else "the uninfected"
        replayed = "replayed" if prediction.replay_culls else "not replayed"
        if prediction.replay_culls and prediction.culls_in(BASELINE):
            replayed += " only outside the response's rings"
        text += f" Recorded removals of {whose} are {replayed}."
    return text


def check_section(results: Results) -> Section:
    """The fitted window simulated again, beside the record."""
    check, verdict = results.check, results.verdicts.check
    if check.has_hidden_times:
        start = f"the infections that it places before it, and draws the {check.recorded} that would follow"
    else:
        start = "its first cases"
    if verdict.answer is Match.GAPS:
        caption = f"The dots cannot be expected to follow the band, because {verdict.gaps}."
    elif verdict.answer in (Match.NO_TESTS, Match.ONLY_BOUNDS):
        caption = f"The model reruns the window from {start}. The record has no count to set against it."
    else:
        caption = (
            f"The model reruns the window from {start}. Dots that often leave the band show a model that "
            "misses something. A wide band is a weak test."
        )
        if results.fit.model.drift:
            caption += " The drift is replayed as it was fitted, which makes the test weaker."
        if results.fit.model.spark_drift:
            caption += " Infection from outside follows its fitted course, so its timing is not tested."
        if check.has_response:
            caption += " The response follows the simulated cases."
    section = Section("check", "Does the model match the outbreak?")
    title = f"Simulated and recorded {check.recorded}"
    section.show(plot_prediction(check), title, f"{caption} {_basis(results, check)}")
    return section


def forecast_section(results: Results) -> Section:
    """How the forecast was made. Its picture is on the first screen."""
    forecast = results.forecast
    section = Section("forecast", "Forecast")
    if not results.verdicts.risk.n_at_risk:
        return section
    if forecast.has_hidden_times:
        start = "Each epidemic starts from one sampled course of the outbreak, with its own undetected infections."
    else:
        start = (
            "The forecast starts from all those infected by the end of the window, including those not yet "
            "infectious, and assumes that none was missed."
        )
    sentences = [_basis(results, forecast), start]
    if forecast.foresees_records and results.outbreak.is_closed(forecast.window.steps).any():
        unit = results.outbreak.calendar.unit
        sentences.append(
            f"There are no {forecast.recorded} on closed {unit}s, and the next open one takes theirs."
        )
    section.text.append(" ".join(sentences))
    add_combination(section, forecast)
    return section


def risk_section(results: Results) -> Section:
    """Each individual's chance of infection in the forecast, as a map and a list of the highest."""
    forecast, outbreak = results.forecast, results.outbreak
    if outbreak.hosts is not None:
        return area_risk_section(results, outbreak.hosts)
    section = Section("risk", "Who is at risk")
    if results.verdicts.risk.n_at_risk:
        infection = "a new infection" if forecast.has_hidden_times else "infection"
        text = (
            f"Each {outbreak.words.one}'s chance of {infection} over {wording.span(forecast.window, outbreak)}, with "
            f"{forecast.baseline_name}: its share of {counted(forecast.n_simulations, 'simulated epidemic')}."
        )
        if results.undetected is not None and not results.undetected.ranked.empty:
            text += " One who is probably infected already has little such chance left."
        if outbreak.flocks is not None:
            text += " It includes any new stock that is due in that time, so one that is empty now can be at risk."
        section.text.append(text)
    top = forecast.highest_risks(_MOST_LISTED)
    if top.empty:
        return section
    if outbreak.positions is not None:
        caption = "The colour scale is stretched at its low end, to tell small risks apart."
        section.show(
            plot_risk(forecast, outbreak), "Risk map", with_caution(caption, forecast.risk["risk"], results)
        )
    if not lists_risks(results):
        section.tables.append(_highest_risks(top, results).with_positions(top, outbreak))
    return section


def _highest_risks(top: pd.DataFrame, results: Results) -> PageTable:
    forecast, outbreak = results.forecast, results.outbreak
    columns = {"Id": list(map(on_map, top["id"])), "Chance": list(map(forecast.describe_chance, top["risk"]))}
    if forecast.has_hidden_times:
        columns["Infected already"] = list(map(wording.chance, top["infected_already"]))
    if outbreak.flocks is not None:
        is_stocked = top["id"].isin(outbreak.ids[outbreak.is_there(results.fit.window.last)])
        columns["Now"] = ["stocked" if each else "empty" for each in is_stocked]
    caption = (
        "Close chances can change places by luck of the simulations. Of equal ones, those infected sooner come "
        "first. All are listed in risk.csv."
    )
    caption = with_caution(caption, top["risk"], results)
    return PageTable("The highest risks", caption, list(columns), list(zip(*columns.values(), strict=True)))
