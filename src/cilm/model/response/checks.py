"""Holding a response against the record: effects that cannot be estimated, and measures that leave no sign."""

from collections.abc import Iterator

import numpy as np

from cilm.model.covariates.rows import find_series
from cilm.model.response.culling_notices import fit_notices
from cilm.model.response.given import ISOLATION, ZONE_EFFECT
from cilm.model.response.recorded import RecordedResponse
from cilm.model.response.zones import declared_at
from cilm.model.setting import Setting
from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice


def check_effects_identified(setting: Setting) -> None:
    """Refuse to estimate the effect of zones or of isolation where the likelihood is the same at any value.

    A prior of the user's own lifts the refusal, since the answer is then meant to rest on it.
    """
    model = setting.model
    left_to_data = set(model.estimated_effects) - {*model.priors, *model.fixed}
    if ZONE_EFFECT in left_to_data:
        _check_zones(setting)
    if ISOLATION in left_to_data:
        _check_isolation(setting)


def _check_zones(setting: Setting) -> None:
    model = setting.model
    is_estimated = np.array([False, *(control.estimates_zone_effect for control in model.response)])
    in_zone = is_estimated[_zones_of_those_at_risk(setting)]
    otherwise = 'Otherwise give the effect as a number, or say what you believe with --prior "zone_effect=beta(2, 2)".'
    if not in_zone.any():
        raise InputError(
            "zone_effect cannot be estimated: nobody at risk was in a zone at any step of the window.",
            f"{_how_to_check_zones(setting)} {otherwise}",
            code="nobody-in-zone",
            options={"response": None, "priors": None},
        )
    if in_zone.all() and "alpha" not in model.fixed:
        raise InputError(
            "zone_effect cannot be told from alpha: everyone at risk was in a zone throughout the window.",
            f"Check zone_radius and the measure's start, or start --window before the zones. {otherwise}",
            code="everyone-in-zone",
            options={"response": None, "window": None, "priors": None},
        )


def _zones_of_those_at_risk(setting: Setting) -> Ints:
    """The zone of each episode in which someone may have been at risk within the window."""
    assert setting.response is not None
    last_at_risk = np.fmin(setting.response.gone, setting.case_times)
    if setting.observation is not None:
        last_at_risk = np.fmin(last_at_risk, setting.observation.evidence.infected_by)
    return setting.episodes.zone[_rows_in_window(setting, until=last_at_risk)]


def _how_to_check_zones(setting: Setting) -> str:
    unit = setting.outbreak.distance_unit or "the unit of the positions"
    return f"Check the measure's start, end and delay, and that zone_radius is in {unit}."


def _check_isolation(setting: Setting) -> None:
    assert setting.response is not None
    if _isolates_from_onset(setting):
        if "alpha" in setting.model.fixed:
            return
        raise InputError(
            "isolation cannot be told from alpha. With no detections it follows onset, so it cuts every infectious "
            "step alike.",
            "If the record says when cases were noticed, name that column with --detected. Otherwise drop "
            "--isolation: alpha then includes it.",
            code="isolation-from-onset",
            options={"detected": None, "isolation": LEAVE_OUT},
        )
    if not setting.episodes.isolated[_rows_in_window(setting, until=setting.response.gone)].any():
        raise InputError(
            "isolation cannot be estimated: no case was still there after the step in which it was found, within "
            "the window.",
            'Drop --isolation, or give it as a number, or say what you believe with --prior "isolation=beta(2, 2)".',
            code="nobody-isolated",
            options={"isolation": None, "priors": None},
        )


def response_warnings(setting: Setting) -> list[Notice]:
    """Warnings of the parts of a response that do less in a fit than the user may expect."""
    if setting.response is None:
        return []
    return [
        *_isolation_warnings(setting),
        *_unseen_measure_warnings(setting, setting.response),
        *fit_notices(setting),
    ]


def _unseen_measure_warnings(setting: Setting, response: RecordedResponse) -> Iterator[Notice]:
    """Warn of measures that should have acted within the window, and of which the fit sees nothing."""
    model, outbreak, today = setting.model, setting.outbreak, setting.window.last
    for place, (control, dates) in enumerate(zip(model.response, response.dates, strict=True)):
        if not (declared_at(control.delay, dates, response.noticed, response.gone) < today).any():
            continue
        name = "The response" if len(model.response) == 1 else f"Measure {place + 1} of the response"
        is_in_window = dates.end >= setting.window.first
        if control.zone_effect and is_in_window and place + 1 not in _zones_of_those_at_risk(setting):
            yield Notice(
                f"{name} has zones, and nobody at risk was in one within the window.",
                _how_to_check_zones(setting),
                code="nobody-in-zone",
                options={"response": None},
            )
        has_culls = ((outbreak.culled <= today) & ~(response.noticed <= outbreak.culled)).any()
        if control.cull_radius and not has_culls:
            yield Notice(
                f"{name} has ring culls, and the record has no removals but those of cases. The fit takes removals "
                "from the record alone, so it counts any who were culled as having escaped infection.",
                "If any were, list them with --culls.",
                code="culls-not-recorded",
                options={"culls": None},
            )
        if control.vaccinate_radius is not None and not susceptibility_changes(setting):
            yield Notice(
                f"{name} has ring vaccination, and the fit does not know who was vaccinated. It takes them to be "
                "fully at risk, and so understates the spread among the others.",
                "Give who was protected from when in --time-covariates, and name that column in --susceptibility.",
                code="vaccination-not-recorded",
                options={"time_covariates": None, "susceptibility": None},
            )


def susceptibility_changes(setting: Setting) -> bool:
    """Whether susceptibility follows a time covariate of each individual, as it would a record of vaccination."""
    terms = setting.terms.get("susceptibility")
    used = [] if terms is None else [find_series(setting.outbreak, name) for name in terms.names]
    return any(series is not None and series.by_individual for series in used)


def _isolation_warnings(setting: Setting) -> list[Notice]:
    """A warning if isolation does nothing but change the scale of alpha."""
    if not setting.model.isolation or not _isolates_from_onset(setting) or "alpha" in setting.model.fixed:
        return []
    return [
        Notice(
            "With no detections, isolation follows onset, so it cuts every infectious step alike. alpha rises to "
            "make up for it, and is a rate at which no case transmitted.",
            "Drop --isolation, or name a column of detections with --detected.",
            code="isolation-from-onset",
            options={"isolation": LEAVE_OUT, "detected": None},
        )
    ]


def _isolates_from_onset(setting: Setting) -> bool:
    """Whether measures follow onsets, so that no case is infectious before it is isolated."""
    return setting.outbreak.detected is None and (
        setting.observation is None or setting.outbreak.tests is None
    )


def _rows_in_window(setting: Setting, until: Floats) -> Ints:
    """The episodes that have a step in the window, up to a last step for each individual, which can be NaN."""
    first, last = setting.window
    rows, _, _ = setting.episodes.within(np.full(len(until), float(first)), np.fmin(until, last))
    return rows
