"""The parts of the page about what the chosen fit predicts."""

import numpy as np

from cilm.reporting import wording
from cilm.reporting.page.blocks import PageTable, Picture, Section, with_positions
from cilm.reporting.page.hidden_findings import chance
from cilm.reporting.plots.prediction_plots import plot_prediction, plot_risk
from cilm.reporting.plots.source_plots import plot_secondary, plot_sources
from cilm.reporting.quantities import case_steps
from cilm.reporting.results import Results
from cilm.simulation.predict import Prediction
from cilm.text.wording import counted

_MOST_LISTED = 10


def _basis(results: Results, prediction: Prediction) -> str:
    basis = f"From {counted(prediction.n_simulations, 'epidemic')} simulated with model {results.used!r}."
    if prediction.is_forecast and len(results.fit.forecasters) > 1:
        basis = f"{basis[:-1]} and its close rivals."
    if (np.isnan(case_steps(results.fit)) & (results.outbreak.removed >= prediction.window.first)).any():
        whose = "those not found to be cases" if prediction.has_hidden_times else "the uninfected"
        basis += f" Recorded removals of {whose} are {'' if prediction.replay_culls else 'not '}replayed."
    return basis


def check_section(results: Results) -> Section:
    check, start = results.check, "its first cases"
    if check.has_hidden_times:
        start = f"the infections that it places before it, and draws the {check.recorded} that would follow"
    caption = (
        f"The model reruns the window from {start}. Dots that often leave the band show a model that "
        "misses something. A wide band is a weak test."
    )
    caption += (
        " The drift is replayed as it was fitted, which makes the test weaker." * results.fit.model.drift
    )
    if cause := results.outbreak.unobserved(check.window, hidden=check.has_hidden_times):
        caption = f"The dots cannot be expected to follow the band, because {cause}."
    elif check.coverage()[1] == check.count_untested_steps():
        caption = f"The model reruns the window from {start}. The record has no count to set against it."
    title = f"Simulated and recorded {check.recorded}"
    picture = Picture.of(plot_prediction(check), title, f"{caption} {_basis(results, check)}")
    return Section("check", "Does the model match the outbreak?", pictures=[picture])


def forecast_section(results: Results) -> Section:
    if not results.forecast.risk["at_risk"].any():
        text = f"No {results.outbreak.words.one} in the file is left at risk at the end of the window."
        return Section("forecast", "Forecast", [text])
    forecast, section = results.forecast, Section("forecast", "Forecast")
    caption = (
        "It starts from all those infected by the end of the window, including those not yet infectious, "
        "and assumes that none was missed."
    )
    if forecast.has_hidden_times:
        caption = (
            "Each epidemic starts from one sampled course of the outbreak, with its own undetected infections. "
            "New infections are counted whether or not they are found."
        )
    span = wording.span(forecast.window, results.outbreak)
    caption += f" {_basis(results, forecast)}"
    section.show(plot_prediction(forecast), f"New {forecast.case_noun}s, {span}", caption)
    if forecast.foresees_records:
        caption = (
            "This is what can be checked against the record as it comes in. It includes those who were infected "
            "before the forecast starts."
        )
        section.show(
            plot_prediction(forecast, recorded=True), f"{forecast.recorded.capitalize()}, {span}", caption
        )
    return section


def risk_section(results: Results) -> Section:
    forecast, outbreak = results.forecast, results.outbreak
    top = forecast.highest_risks(_MOST_LISTED)
    text = (
        f"Each {outbreak.words.one}'s chance of {'a new ' * forecast.has_hidden_times}infection over "
        f"{wording.span(forecast.window, outbreak)}, with no added control: its share of "
        f"{counted(forecast.n_simulations, 'simulated epidemic')}."
    )
    if results.undetected is not None and not results.undetected.ranked.empty:
        text += (
            " One who is probably infected already has little such chance left: see “Infected and not found”."
        )
    section = Section("risk", "Who is at risk", [text] if forecast.risk["at_risk"].any() else [])
    if top.empty:
        return section
    header, rows = (
        ["Id", "Chance"],
        [[str(row.id), forecast.describe_chance(row.risk)] for row in top.itertuples()],
    )
    if forecast.has_hidden_times:
        header.append("Infected already")
        rows = [[*row, chance(already)] for row, already in zip(rows, top["infected_already"], strict=True)]
    if outbreak.positions is not None:
        caption = "The colour scale is stretched at its low end, to tell small risks apart."
        section.show(plot_risk(forecast, outbreak), "Risk map", caption)
    header, rows = with_positions(header, rows, top, outbreak)
    caption = (
        "Close chances can change places by luck of the simulations. Of equal ones, those infected sooner come "
        "first. All are listed in risk.csv."
    )
    section.tables.append(PageTable("The highest risks", caption, header, rows))
    return section


def sources_section(results: Results) -> Section:
    attribution, outbreak = results.attribution, results.outbreak
    if not attribution.n_cases:
        return Section("sources", "Sources")
    every = (
        "recorded case that may have been infected in the window" if attribution.has_hidden_times else "case"
    )
    text = (
        f"These are probabilities under the model, and not traced contacts. sources.csv lists every {every}."
    )
    section = Section("sources", "Sources", [" ".join(attribution.describe().splitlines()), text])
    if outbreak.positions is not None:
        caption = (
            "A link joins a case to a source with a probability above one half, and other cases have no such source. "
            "Between close neighbours an arrow can be too short to see."
        )
        if not np.all(attribution.likely_links.get("source_found", True)):
            caption += " Some arrows come from those who were not found to be cases."
        if (attribution.likely_links["distance"] == 0).any():
            caption += " A ring marks links within one position, which have no length to draw."
        section.show(plot_sources(attribution, outbreak), "Probable links", caption)
    caption = (
        "Each dot is a case. While the mean stays above 1, the epidemic grows. Grey cases were never "
        "infectious, or may have caused more outside the window."
    )
    if attribution.has_hidden_times:
        caption = (
            "Each dot is a recorded case, and counts the infections that it caused, found or not. Grey cases were "
            "never infectious, or may have caused more outside the window. Where infectious periods differ, the "
            "latest blue ones had the shortest, so a fall at the end need not mean that the epidemic is slowing."
        )
    section.show(
        plot_secondary(attribution),
        f"{results.forecast.case_noun.capitalize()}s caused by each case",
        caption,
    )
    return section
