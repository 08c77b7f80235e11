"""What must be added to a fit that an earlier version of cilm saved: types for its warnings, and some new warnings.

This is the one place that reads the words of a warning to decide anything. The words below are those that earlier
versions wrote, so they must not follow any later change of wording.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.outbreak import Outbreak
from cilm.model.drift import PARAMETERS, SPARK_PARAMETERS, suited_to_step
from cilm.model.model import Model
from cilm.runtime.errors import listing
from cilm.runtime.notices import Notice
from cilm.text.names import bare_key, key

UNRECOGNISED = "saved-warning"
"""The code of a warning that was saved as words alone, unless it is one of the kinds that code tells apart."""
_ADVISES_HIDDEN_TIMES = ("--uncertain infection", "A fit that takes the surveys as exact")
"""A warning that has either of these phrases is answered by treating the times of infection as uncertain."""


def notice_from_words(words: str) -> Notice:
    """A warning that was saved as words alone, with the code and options that later stages act on.

    Where its remedy starts is not known, so all of its words are its cause.
    """
    code = UNRECOGNISED
    options: dict[str, Any] = {}
    if words.startswith("No uninfected are listed"):
        code = "only-cases"
        options["cases"] = None
    elif words.startswith("The fit has not converged"):
        code = "not-converged"
    if any(phrase in words for phrase in _ADVISES_HIDDEN_TIMES):
        options["uncertain"] = ["infection"]
    return Notice(words, code=code, options=options)


def overflow_warnings(saved_outbreak: Mapping[str, Any], model: Model) -> list[Notice]:
    """A warning if the fit's formulas multiplied small integers, in a version where that could overflow.

    Versions that did not save `from_onsets` did a formula's arithmetic in each column's own type.
    """
    formulas = " ".join(model.formulas.values())
    if "from_onsets" in saved_outbreak or not re.search(r"[:*]|I\(|square", formulas):
        return []
    narrow = [
        column["name"]
        for column in saved_outbreak["covariates"]
        if re.fullmatch(r"u?int(8|16|32)", column["dtype"].lower())
        and bare_key(column["name"]) in key(formulas)
    ]
    if not narrow:
        return []
    cause = f"An earlier version made this fit, and its arithmetic on {listing(narrow)} could overflow."
    return [Notice(cause, "Fit it again.", code="old-fit-could-overflow")]


def with_priors_as_fitted(model: Model, fitted_priors: Mapping[str, str], calendar: Calendar) -> Model:
    """A fit's model, with the daily priors that earlier versions gave to its walks even in shorter steps."""
    daily = {
        each.name: each.prior
        for each in (*PARAMETERS, *SPARK_PARAMETERS)
        if fitted_priors.get(each.name) == each.prior != suited_to_step(each, calendar).prior
    }
    return replace(model, priors={**daily, **model.priors}) if daily else model


def hindsight_warnings(outbreak: Outbreak, today: int) -> list[Notice]:
    """A warning if the fit used cases that had not been found by its window's end, as earlier versions could."""
    early = np.flatnonzero((outbreak.found <= today) & (replace(outbreak, backdated=False).found > today))
    if not len(early):
        return []
    return [
        Notice(
            f"An earlier version made this fit, and it used the times of {outbreak.name(early)}, which were learned "
            "only after its window. Its forecasts will look better than real ones.",
            "Read the data and fit it again.",
            code="old-fit-used-hindsight",
            rows=outbreak.rows_of(early),
        )
    ]
