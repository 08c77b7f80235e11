"""What a prediction takes for granted, and the warnings that it may mislead."""

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.series import EVERYONE, Series
from cilm.data.window import Window
from cilm.inference.choice import adds_alarm
from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.covariates.rows import find_series
from cilm.model.response.checks import susceptibility_changes
from cilm.model.response.culling_notices import other_cull_assumptions, stopped_ring_warnings
from cilm.runtime.arrays import Floats
from cilm.runtime.notices import Notice
from cilm.simulation.control.recorded_rings import RecordedRings
from cilm.simulation.control.so_far import response_so_far, rings_not_yet_due
from cilm.text.wording import counted

_FEWEST_FOR_BAND = 40  # simulations. With fewer, the ends of a 95% band are just the extremes.


def assumptions(bound: BoundModel, window: Window) -> list[str]:
    """Sentences on what a forecast takes for granted about covariates that change, contacts, and who is present."""
    outbreak = bound.outbreak
    found = (find_series(outbreak, name) for name in bound.covariate_names)
    changing = {series.name: series for series in found if series}
    sentences = [_about_covariate(series, outbreak, window) for series in changing.values()]
    for name in ended_networks(bound, window.first):
        sentences.append(
            f"The network “{name}” lists no contacts from {outbreak.calendar.label(window.first)} on, so the forecast "
            "has no spread along it. If they go on, it will run low: add those that are planned."
        )
    if outbreak.absences is not None:
        comings_and_goings = np.append(outbreak.absences.first, outbreak.absences.last + 1)
        if window.holds(comings_and_goings).any():
            sentences.append(
                "Individuals come and go in the forecast as their spells say, and none is added."
                if outbreak.flocks is None
                else "Flocks come and go in the forecast as their spells say, even where the last was culled. Each "
                "arrives free of infection, and takes any away with it."
            )
        else:
            sentences.append(
                "No spell begins or ends in the forecast, so those who are there stay, and nobody comes."
            )
    return sentences


def course_assumptions(fit: Fit, window: Window) -> list[str]:
    """Sentences on how a forecast lets the level of transmission change after the fitted window."""
    models, sentences = [each.model for each in fit.forecasters], []
    walking = []
    if any(model.drift for model in models):
        walking.append("transmission")
    if any(model.spark_drift for model in models):
        walking.append("infection from outside")
    if walking and window.last > fit.window.last:
        sentences.append(
            f"The forecast assumes that {' and '.join(walking)} can fall more easily than rise, and will not go far "
            "above the highest level so far. A new cause of spread, such as a season or a lifted ban, could break that."
        )
    if any(adds_alarm(model, fit.model) for model in models):
        sentences.append(
            "The forecast allows that spread may slow as the number infectious grows, as when people take more care."
        )
    return sentences


def ended_networks(bound: BoundModel, first: int) -> list[str]:
    """The names of the networks that have no contact from the step `first` on, as a log of past movements has not."""
    return [name for name, edges in bound.all_edges.items() if not (edges.last >= first).any()]


def _about_covariate(series: Series, outbreak: Outbreak, window: Window) -> str:
    last_change = series.step[series.step <= window.last].max()
    when = outbreak.calendar.label(last_change)
    if last_change >= window.first:
        uses = f"The forecast uses the later values that are given for {series.name}"
        return f"{uses}, and those of {when} hold from then on." if last_change < window.last else f"{uses}."
    if series.by_individual:
        return f"The forecast holds {series.name} at each individual's last value."
    value = float(series.at(EVERYONE, window.first))
    return f"The forecast holds {series.name} at {value:g}, its value since {when}."


def response_assumptions(bound: BoundModel, rings: RecordedRings, window: Window, planned: bool) -> list[str]:
    """Sentences on how a forecast takes over the rings of the response in force."""
    so_far, words, sentences = response_so_far(bound, rings, window, planned), bound.outbreak.words, []
    if n_waiting := len(np.unique(so_far.rings.members)):
        sentences.append(
            f"The forecast starts with {words.counted(n_waiting)} still waiting in the rings of recorded cases."
        )
    if n_owed := rings_not_yet_due(bound, window.first - 1):
        sentences.append(
            f"The rings of {counted(n_owed, 'recorded case')} are not yet due, and are made when they are."
        )
    if so_far.efficacy.any():
        sentences.append(
            f"The record does not say who was {words.vaccinate.done}, so the forecast takes that to be the "
            f"{words.counted(len(so_far.vaccinated))} that the response would have reached."
        )
    if window.first > bound.window.last:
        sentences += other_cull_assumptions(bound)
    return sentences


def response_warnings(bound: BoundModel, rings: RecordedRings, first: int) -> list[Notice]:
    """Warn where a simulation from the step `first` on and its fit disagree on what the response's rings did."""
    last = bound.window.last
    notes = stopped_ring_warnings(bound) if first > last else []
    earlier = [members.take(members.step < last) for members in rings.members.values()]
    if any(members.is_to_cull.any() for members in earlier) and not rings.is_ring_cull.any():
        notes.append(
            Notice(
                "The response in force has ring culls, and the record has none in its rings. The fit took all who "
                "were in them to be still there, and the simulations cull them, so they will run low.",
                "Add those removals, as with --culls. If the rings have not begun, give the measure its start.",
                code="ring-culls-not-recorded",
                options={"culls": None, "response": None},
            )
        )
    has_vaccinated = any((~members.is_to_cull).any() for members in earlier)
    if has_vaccinated and susceptibility_changes(bound) and first <= last:
        notes.append(
            Notice(
                "A covariate of susceptibility changes in time. If it records the vaccinations, then up to "
                f"{bound.outbreak.calendar.label(last)} the simulations have those as well as their own, and will "
                "run low.",
                code="vaccination-counted-twice",
            )
        )
    elif has_vaccinated and not susceptibility_changes(bound):
        notes.append(
            Notice(
                "The fit does not know who was vaccinated, so its rate of infection already holds some of the "
                "vaccine's effect. The simulations apply the vaccine as well, so they will run low.",
                code="vaccination-not-fitted",
            )
        )
    return notes


def look_ahead_warnings(fit: Fit, first: int, replayed: Floats) -> list[Notice]:
    """Warn if a forecast from the step `first` on rests on anything that was not known before it.

    `replayed` has the steps of the recorded culls that it replays, with infinity for the rest.
    """
    label, notes = fit.outbreak.calendar.label, []
    clusters_saw_until = fit.partition.saw_infections_until if fit.partition else None
    if fit.window.last >= first:
        notes.append(
            Notice(
                f"The fit saw the steps up to {label(fit.window.last)}, so this forecast from {label(first - 1)} "
                "will look better than a real one.",
                f"For a fair test, fit with a --window that ends at {label(first - 1)}.",
                code="fit-saw-later-steps",
                options={"window": None},
            )
        )
    elif clusters_saw_until is not None and clusters_saw_until >= first:
        notes.append(
            Notice(
                f"The clusters saw the infections up to {label(clusters_saw_until)}, so this forecast will look "
                "better than a real one.",
                f"For a fair test, cluster on the data up to {label(first - 1)}.",
                code="clusters-saw-later-steps",
            )
        )
    if np.isfinite(replayed).any():
        notes.append(
            Notice(
                "This forecast replays culls that were recorded after its start, and not known then.",
                code="later-culls-replayed",
            )
        )
    return notes


def reliability_warnings(fit: Fit, simulations: int) -> list[Notice]:
    """Warn of a fit, or a number of simulations, that cannot support a prediction."""
    notes = []
    n_unexplained = int((~fit.outbreak.introduced[fit.conditioned]).sum())
    if n_unexplained:
        notes.append(
            Notice(
                f"The fit took {n_unexplained:,} of its infections as given, because its model has no source for "
                "them. The simulations have none like them, so they will run low.",
                "Fit with a spark.",
                code="infections-taken-as-given",
                options={"spark": None},
            )
        )
    if not fit.converged:
        notes.append(
            Notice(
                "The fit has not converged, so this prediction is not reliable.",
                "See the fit's warnings.",
                code="not-converged",
            )
        )
    if simulations < _FEWEST_FOR_BAND:
        notes.append(
            Notice(
                f"{simulations} simulations are too few for a 95% band.",
                "Use --simulations 100 or more.",
                code="too-few-simulations",
                options={"simulations": 100},
            )
        )
    return notes
