"""The answers that a report leads with, in plain words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.data.wording import counted
from cilm.inference.result import Fit
from cilm.reporting import wording
from cilm.reporting.quantities import (
    alarm_levels,
    bound_model,
    contact_chance,
    distance_range,
    has_curve,
    pair_chance,
)
from cilm.reporting.results import Results, misfits, share_outside
from cilm.reporting.source_plots import likely_links
from cilm.reporting.wording import interval, percent, total
from cilm.runtime.errors import listing
from cilm.simulation.prediction import BASELINE


class Finding(NamedTuple):
    question: str
    answer: str
    section: str
    """The anchor of the part of the page that holds the evidence."""


def findings(results: Results) -> tuple[Finding, ...]:
    asked = [
        ("How far does it spread?", _spread, "spread"),
        ("What happens next?", _forecast, "forecast"),
        ("What changes the risk?", _effects, "effects"),
        ("What would more control do?", _control, "control"),
        ("Who is most at risk?", _risk, "risk"),
        ("Where did the cases come from?", _sources, "sources"),
        ("Does the model match the outbreak?", _check, "check"),
        ("Which model should I trust?", _models, "comparison"),
    ]
    answered = (
        Finding(question, ("\n" if answer in (_effects, _control) else " ").join(answer(results)), section)
        for question, answer, section in asked
    )
    return tuple(finding for finding in answered if finding.answer)


def _spread(results: Results) -> Iterator[str]:
    fit, outbreak = results.fit, results.outbreak
    if has_curve(fit):
        yield from _spread_by_distance(fit, outbreak)
    for name in fit.model.networks:
        if len(bound_model(fit).edges[f"network.{name}"].weight):
            median, low, high = map(float, contact_chance(fit, name))
            yield (
                f"An average contact in “{name}”{' within a cluster' * bool(fit.partition)} by itself passes "
                f"infection on with a chance of {interval(median, low, high, percent)} in one "
                f"{outbreak.calendar.unit}."
            )


def _spread_by_distance(fit: Fit, outbreak: Outbreak) -> Iterator[str]:
    _, typical, longest = distance_range(fit)
    near = float(f"{typical:.1g}")
    far = float(f"{min(10 * near, longest):.1g}")
    close, distant = zip(*pair_chance(fit, np.array([near, far])), strict=True)
    neighbour = "a given neighbour" + " in its own cluster" * bool(fit.partition)
    yield (
        f"In one {outbreak.calendar.unit}, an infectious individual infects {neighbour} "
        f"{wording.distance(near, outbreak)} away with a chance of "
        f"{interval(*close, show=percent, named=True)}."
    )
    if far > near:
        yield f"At {wording.distance(far, outbreak)} the chance is {interval(*distant, show=percent)}."
    if aside := wording.set_aside([fit]):
        yield f"This is {aside}."


def _effects(results: Results) -> Iterator[str]:
    for name, table in results._covariates.items():
        clear = table["signed"] & ((table["low"] > 1) | (table["high"] < 1))
        for row in table[clear | ~table["signed"]].itertuples():
            change = f"rising by {row.change[1:]}" if row.change[0] == "+" else f"going from {row.change}"
            yield (
                f"{_in_model(results, name)}“{row.term}” {change} multiplies {wording.ROLES[row.role]} by "
                f"{interval(row.ratio, row.low, row.high)}."
            )
        for role, rows in table[~clear & table["signed"]].groupby("role", sort=False):
            terms = listing(f"“{term}”" for term in rows["term"])
            verdict = f"The data show no clear effect of {terms} on {wording.ROLES[role]}."
            yield _in_model(results, name) + verdict
        if not table["signed"].all():
            yield "A sum of covariates allows no decrease, so a ratio above 1 does not itself show an effect."
    for (name, parameter), table in results._groups.items():
        yield _in_model(results, name) + standing_out(table, parameter)
    if (alarmed := results._alarmed) is not None:
        fit = results.fits[alarmed]
        band = alarm_levels(fit)
        peak = int(band.median.argmax())
        verb = (
            "cuts transmission by" if fit.model.alarm_on == "level" else "shortens the reach, and stands at"
        )
        yield (
            f"{_in_model(results, alarmed)}At its height, the alarm {verb} "
            f"{interval(band.median[peak], band.low[peak], band.high[peak], percent)}."
        )


def _in_model(results: Results, name: str) -> str:
    return "" if name == results.used else f"Model {name!r}: "


def standing_out(table: pd.DataFrame, parameter: str) -> str:
    kind, what = ("region", "susceptibility") if parameter == "region" else ("cluster", parameter)
    parts = [
        f"{side} than is typical in {kind}{'s' * (len(names) > 1)} {listing(names)}"
        for side in ("higher", "lower")
        if len(names := table["name"][table["stands_out"] == side])
    ]
    if not parts:
        return f"No {kind} stands out from the others in {what}."
    return f"Among {counted(len(table), kind)}, {what} is clearly {', and '.join(parts)}."


def _forecast(results: Results) -> Iterator[str]:
    forecast, unit = results.forecast, results.outbreak.calendar.unit
    if not forecast.risk["at_risk"].any():
        yield "No more cases: by the end of the window, everyone has been infected or removed."
        return
    yield (
        f"If transmission stays as fitted, expect {total(forecast, BASELINE, 'cases', named=True)} new cases "
        f"in the {counted(len(forecast.curve), unit)} after the window, "
        f"{wording.span(forecast.window, results.outbreak)}."
    )
    cases, steps, _ = forecast._coverage()
    if steps:
        when = "that time" if steps == len(forecast.curve) else f"the first {counted(steps, unit)}"
        yield f"The record, which the fit did not see, has {cases:,} in {when}."


def highest_risks(results: Results, most: int) -> pd.DataFrame:
    risk = results.forecast.risk
    return risk[risk["risk"] > 0].nlargest(most, "risk")


def _risk(results: Results) -> Iterator[str]:
    risk, top = results.forecast.risk, highest_risks(results, 3)
    if not (at_risk := int(risk["at_risk"].sum())):
        return
    if top.empty:
        yield f"None of the {at_risk:,} still uninfected was infected in any simulated forecast."
    else:
        named = listing(f"id {row.id} ({percent(row.risk)})" for row in top.itertuples())
        likely = int((risk["risk"] >= 0.1).sum())
        who = {0: "none has", 1: "1 has"}.get(likely, "all have" if likely == at_risk else f"{likely:,} have")
        yield (
            f"Of the {at_risk:,} still uninfected, {who} a chance of "
            f"10% or more of infection within the forecast. Highest: {named}."
        )


def _control(results: Results) -> Iterator[str]:
    forecast = results.forecast
    if not forecast.controls or not forecast.totals["cases_high"].any():
        return
    yield f"With nothing added: {total(forecast, BASELINE, 'cases')} new cases."
    for name, control in forecast.controls.items():
        outcomes = [f"{total(forecast, name, 'cases')} cases"]
        if control.cull_radius is not None:
            outcomes.append(f"{total(forecast, name, 'culls')} culled")
        if control.vaccinate_radius is not None:
            outcomes.append(f"{total(forecast, name, 'vaccinated')} vaccinated")
        measures = control.describe(forecast.distance_unit, forecast.calendar.unit)
        yield f"{measures[0].upper()}{measures[1:]}: {listing(outcomes)}."


def _sources(results: Results) -> Iterator[str]:
    attribution = results.attribution
    if not attribution.n_cases:
        return
    yield (
        f"For {len(likely_links(attribution)):,} of {counted(attribution.n_cases, 'case')}, one earlier "
        "case is more likely than not to be the source."
    )
    for share, origin in ((attribution.crossed, "another cluster"), (attribution.outside, "outside")):
        if share is not None:
            yield f"On average {interval(*share, show=percent)} came from {origin}."
    if len(whole := attribution.secondary.query("complete")["secondary"]):
        yield (
            f"The {counted(len(whole), 'case')} whose infectious period lies wholly in the window caused "
            f"{whole.mean():.2f} each on average."
        )


def _check(results: Results) -> Iterator[str]:
    cases, steps, inside = results.check._coverage()
    if misfits(results.check):
        yield "Not well."
    elif misfits(results.forecast):
        yield "Only within the window: its forecast misses what was recorded afterwards."
    else:
        yield "Only roughly." if share_outside(results.check) > 0.1 else "This check finds no conflict."
    yield (
        f"Rerun from the window's start, it gives {total(results.check, BASELINE, 'cases')} cases, "
        f"against {cases:,} recorded. The record lies within its 95% band in {inside:,} of "
        f"{counted(steps, results.outbreak.calendar.unit)}."
    )


def _models(results: Results) -> Iterator[str]:
    if len(results.fits) > 1:
        yield results.comparison.recommendation if results.comparison else "These fits cannot be ranked."
        yield f"The findings come from {results.used!r}, unless they name another."
