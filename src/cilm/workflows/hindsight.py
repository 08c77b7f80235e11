"""What an analysis works out from the whole record, and working it out again from what an earlier origin knew.

Closed days, a spark or a test's errors that the record showed only later must not reach an earlier forecast. So each
fit of an analysis keeps the user's own settings, and every origin of its track record starts from those.

Anything new that `make_plan` works out from the record belongs in `_SETTINGS` and in `work_out_again`, unless
`bind` works it out, as it does the clusters and the priors.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.inference.result import Fit
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.model.variants import without_clusters
from cilm.reading.events.report_dates import mean_delay_between
from cilm.runtime.errors import Unfittable
from cilm.workflows.repairs import allowing_test_errors, check_fittable, repair, with_closed_days

_SETTINGS = ("spark", "sensitivity", "specificity", "delay")
"""The settings of a model that an analysis may change to suit the record. It changes a kernel only to suit the map."""
_CLOSED = "closed"
"""The key in `Fit.as_given` which says that the weekly closed days were found, and not given."""


def settings_as_given(fit: Fit, given: Model, gave_closed_days: bool) -> dict[str, Any]:
    """The user's own value of each setting that an analysis changed for one of its fits. This is `Fit.as_given`."""
    used = fit.starting_model
    settings = {
        name: getattr(given, name) for name in _SETTINGS if getattr(given, name) != getattr(used, name)
    }
    if fit.outbreak.closed is not None and not gave_closed_days:
        settings[_CLOSED] = None
    return settings


def model_as_given(fit: Fit) -> Model:
    """The model from which a fit or its search started, without anything that was worked out from the record."""
    settings = {name: value for name, value in (fit.as_given or {}).items() if name != _CLOSED}
    return replace(fit.starting_model, **settings)


def work_out_again(
    as_given: Mapping[str, Any], model: Model, known: Outbreak, window: Window
) -> tuple[Model, Outbreak]:
    """Suit the user's model to the record that was `known` at an origin, as an analysis would have done then."""
    if _CLOSED in as_given and (closed := known.closed) is not None:
        holidays = closed._replace(weekly=np.zeros(1, bool)) if len(closed.once) else None
        known = replace(known, closed=holidays)
    known, _ = with_closed_days(known, window)
    if "delay" in as_given and known.detected is not None:  # The detections are dates of report.
        onsets = known.onset if known.onsets_recorded else known.infected + (known.latent or 0)
        model = replace(model, delay=mean_delay_between(np.fmax(onsets, known.infected), known.detected))
    if is_hidden(model, known):
        model = allowing_test_errors(model, known, window)
    while True:
        try:
            check_fittable(without_clusters(model), known, window)
            return model, known
        except Unfittable as refusal:
            model, _ = repair(model, refusal, known, window)
