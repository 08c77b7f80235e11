"""The parts of the page about what the chosen fit predicts."""

import numpy as np

from cilm.reporting import wording
from cilm.reporting.page.blocks import PageTable, Picture, Section
from cilm.reporting.plots.prediction_plots import plot_prediction, plot_risk, plot_scenarios
from cilm.reporting.plots.source_plots import plot_secondary, plot_sources
from cilm.reporting.results import Results
from cilm.reporting.wording import total
from cilm.simulation.predict import BASELINE, Prediction
from cilm.text.wording import counted

_MOST_LISTED = 10


def _basis(results: Results, prediction: Prediction) -> str:
    basis = f"From {counted(prediction.n_simulations, 'epidemic')} simulated with model {results.used!r}."
    if (np.isnan(results.outbreak.infected) & (results.outbreak.removed >= prediction.window.first)).any():
        basis += f" Recorded culls of the uninfected are {'' if prediction.replay_culls else 'not '}replayed."
    return basis


def check_section(results: Results) -> Section:
    caption = (
        "The model reruns the window from its first cases. Dots that often leave the band show a model that "
        f"misses something. A wide band is a weak test. {_basis(results, results.check)}"
    )
    if cause := results.outbreak.unobserved(results.check.window):
        caption = f"The dots cannot be expected to follow the band, because {cause}. {_basis(results, results.check)}"
    picture = Picture.of(plot_prediction(results.check), "Simulated and recorded cases", caption)
    return Section("check", "Does the model match the outbreak?", pictures=[picture])


def forecast_section(results: Results) -> Section:
    if not results.forecast.risk["at_risk"].any():
        return Section(
            "forecast", "Forecast", ["Nobody in the file is left at risk at the end of the window."]
        )
    caption = (
        "It starts from everyone infected by the end of the window, including those not yet infectious, "
        f"and assumes that none was missed. {_basis(results, results.forecast)}"
    )
    title = f"New cases, {wording.span(results.forecast.window, results.outbreak)}"
    picture = Picture.of(plot_prediction(results.forecast), title, caption)
    return Section("forecast", "Forecast", pictures=[picture])


def control_section(results: Results) -> Section:
    forecast, outbreak = results.forecast, results.outbreak
    if not forecast.controls or not forecast.totals["cases_high"].any():
        return Section("control", "What if?")
    text = (
        "Each scenario starts when the window ends, and is carried out in full. A cull stands for anything "
        "that takes individuals out of the epidemic, such as quarantine. Try your own with --control."
    )
    columns = {"cases": "New cases"}
    if any(control.cull_radius is not None for control in forecast.controls.values()):
        columns["culls"] = "Culled in rings"
    if any(control.vaccinate_radius is not None for control in forecast.controls.values()):
        columns["vaccinated"] = "Vaccinated"
    rows = [
        (name, *(total(forecast, name, q) if totals[f"{q}_high"] else "0" for q in columns))
        for name, totals in forecast.totals.iterrows()
    ]
    notes = ["no added control"]
    notes += [c.describe(outbreak.distance_unit, outbreak.calendar.unit) for c in forecast.controls.values()]
    caption = "Medians, with 95% intervals."
    if "culls" in columns:
        caption += " Rings also take individuals who are already infected, and these count among the culled."
    table = PageTable("Totals over the forecast", caption, ["Scenario", *columns.values()], rows, notes=notes)
    caption = f"The dashed line is the median with no added control, the {BASELINE}."
    picture = Picture.of(plot_scenarios(forecast), "Cases and culls by scenario", caption)
    return Section("control", "What if?", [text], [picture], [table])


def risk_section(results: Results) -> Section:
    forecast, outbreak = results.forecast, results.outbreak
    top = forecast._highest_risks(_MOST_LISTED)
    text = (
        f"Each individual's chance of infection over {wording.span(forecast.window, outbreak)}, with no "
        f"added control: its share of {counted(forecast.n_simulations, 'simulated epidemic')}."
    )
    section = Section("risk", "Who is at risk", [text] if forecast.risk["at_risk"].any() else [])
    if top.empty:
        return section
    header, rows = ["Id", "Chance"], [[str(row.id), forecast._chance(row.risk)] for row in top.itertuples()]
    if outbreak.positions is not None:
        caption = "The colour scale is stretched at its low end, to tell small risks apart."
        section.show(plot_risk(forecast, outbreak), "Risk map", caption)
        header += [f"{axis} ({outbreak.distance_unit})" if outbreak.distance_unit else axis for axis in "xy"]
        rows = [[*row, f"{x:.8g}", f"{y:.8g}"] for row, x, y in zip(rows, top["x"], top["y"], strict=True)]
    caption = (
        "Close chances can change places by luck of the simulations. Of equal ones, those infected sooner come "
        "first. Everyone is listed in risk.csv."
    )
    section.tables.append(PageTable("The highest risks", caption, header, rows))
    return section


def sources_section(results: Results) -> Section:
    attribution, outbreak = results.attribution, results.outbreak
    if not attribution.n_cases:
        return Section("sources", "Sources")
    text = "These are probabilities under the model, and not traced contacts. sources.csv lists every case."
    section = Section("sources", "Sources", [" ".join(attribution.describe().splitlines()), text])
    if outbreak.positions is not None:
        caption = (
            "A link joins a case to a source with a probability above one half, and other cases have no such source. "
            "Between close neighbours an arrow can be too short to see."
        )
        if (attribution._likely_links["distance"] == 0).any():
            caption += " A ring marks links within one position, which have no length to draw."
        section.show(plot_sources(attribution, outbreak), "Probable links", caption)
    caption = (
        "Each dot is a case. While the mean stays above 1, the epidemic grows. Grey cases were never "
        "infectious, or may have caused more outside the window."
    )
    section.show(plot_secondary(attribution), "Cases caused by each case", caption)
    return section
