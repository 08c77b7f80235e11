"""Whether the record can say anything of the effects that a response leaves to the fit.

A prior of the user's own lifts each refusal, since the answer is then meant to rest on it.
"""

import numpy as np

from cilm.model.response.given import ISOLATION, ZONE_EFFECT
from cilm.model.setting import Setting
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice


def check_effects_identified(setting: Setting) -> None:
    """Refuse to estimate the effect of zones or of isolation where the likelihood is the same at any value."""
    model = setting.model
    left_to_data = set(model.estimated_effects) - {*model.priors, *model.fixed}
    if ZONE_EFFECT in left_to_data:
        _check_zones(setting)
    if ISOLATION in left_to_data:
        _check_isolation(setting)


def _check_zones(setting: Setting) -> None:
    model, observation = setting.model, setting.observation
    assert setting.response is not None
    last_at_risk = np.fmin(setting.response.gone, setting.case_times)
    if observation is not None:
        last_at_risk = np.fmin(last_at_risk, observation.evidence.infected_by)
    at_risk = _rows_in_window(setting, until=last_at_risk)
    is_estimated = np.array([False, *(control.estimates_zone_effect for control in model.response)])
    in_zone = is_estimated[setting.episodes.zone[at_risk]]
    otherwise = 'Otherwise give the effect as a number, or say what you believe with --prior "zone_effect=beta(2, 2)".'
    if not in_zone.any():
        unit = setting.outbreak.distance_unit or "the unit of the positions"
        raise InputError(
            "zone_effect cannot be estimated: nobody at risk was in a zone at any step of the window.",
            f"Check the measure's start, end and delay, and that zone_radius is in {unit}. {otherwise}",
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
            options={"detected": None, "isolation": None},
        )
    if not setting.episodes.isolated[_rows_in_window(setting, until=setting.response.gone)].any():
        raise InputError(
            "isolation cannot be estimated: no case was still there after the step in which it was found, within "
            "the window.",
            'Drop --isolation, or give it as a number, or say what you believe with --prior "isolation=beta(2, 2)".',
            code="nobody-isolated",
            options={"isolation": None, "priors": None},
        )


def isolation_warnings(setting: Setting) -> list[Notice]:
    """A warning if isolation does nothing but change the scale of alpha."""
    if not setting.model.isolation or not _isolates_from_onset(setting) or "alpha" in setting.model.fixed:
        return []
    return [
        Notice(
            "With no detections, isolation follows onset, so it cuts every infectious step alike. alpha rises to "
            "make up for it, and is a rate at which no case transmitted.",
            "Drop --isolation, or name a column of detections with --detected.",
            code="isolation-from-onset",
            options={"isolation": None, "detected": None},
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
