"""How covariates scale the mean delay from onset to detection."""

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.covariates.effects import Effect, LogLinear, make_effect
from cilm.model.covariates.formulas import Terms
from cilm.model.covariates.rows import Rows, find_series
from cilm.runtime.errors import InputError


class OnDelay(LogLinear):
    """The log-linear effect on a delay. The data say little of delays, and a doubling is already a large effect."""

    prior_width = 0.7
    meaning = "Log ratio of the mean delay"


def delay_effect(formula: str | None, outbreak: Outbreak, window: Window) -> Effect:
    """The effect of a formula on each individual's mean delay. With no formula it is 1."""
    terms = None if formula is None else Terms(formula, "delay")
    for name in [] if terms is None else terms.names:
        if find_series(outbreak, name) is not None:
            raise InputError(
                f"The delay to detection cannot follow {name!r}, which changes over time.",
                "Give --delay-covariates only columns that have one value for each individual.",
                code="delay-covariate-changes",
                options={"delay_covariates": None},
            )
    size = len(outbreak)
    everyone = np.ones(size, bool)
    rows = Rows(outbreak, np.arange(size), np.full(size, window.first), needed=everyone, seen=everyone)
    effect = make_effect("delay", terms, OnDelay, rows)
    for term in ("mean", "shape"):
        if term in effect.terms:
            raise InputError(
                f"The effect of the column {term!r} on the delay would share the name delay.{term} with another "
                "parameter.",
                f"Write I({term}) in --delay-covariates.",
                code="duplicate-parameter",
                options={"delay_covariates": None},
            )
    return effect
