"""The factor by which the rate changes when one of the user's columns does, through every term that holds it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cilm.inference.result import Fit
from cilm.model.covariates.formulas import Design
from cilm.reporting.plots.points import thinned
from cilm.reporting.quantities import Band, bound_model, some_draws
from cilm.runtime.arrays import Ints

_MOST_TRIED = 200
COLUMNS = ["role", "term", "change", "ratio", "low", "high", "start", "prior_only"]


def covariate_effects(fit: Fit) -> pd.DataFrame:
    """For each column, the rate ratio for a change in it, with the others' terms at their means.

    `start` is where a rise begins, if the ratio depends on that. `signed` is false where the form allows no
    decrease, so that a rise is no finding.
    """
    rows, bound = [], bound_model(fit)
    draws = [bound.layout.unpack(point) for _, point in some_draws(fit)]
    for effect in bound.rate.effects:
        if (design := effect.source) is None:
            continue
        for column in design.data:
            for change, start, pair in _changes(design, column, thinned(np.arange(len(design.data)))):
                pair = pair[effect.terms]
                moved = [
                    name for name, ends in zip(effect.names, pair.T.to_numpy(), strict=True) if np.ptp(ends)
                ]
                free = set(moved) - set(fit.fixed)
                if not (free or (moved and effect.is_sum)):
                    continue
                design_rows = pair.to_numpy()
                before, after = np.array([effect.of_rows(design_rows, values) for values in draws]).T
                if (before > 0).all():
                    # One term that is the column itself gives the same ratio from any start.
                    straight = moved == [f"{effect.role}.{column}"] and not effect.is_sum
                    unlearned = bool(free) and free <= set(fit.unlearned)
                    ratio = Band.of(after / before)
                    start = np.nan if straight else start
                    rows.append((effect.role, column, change, *ratio, start, unlearned, not effect.is_sum))
    return pd.DataFrame(rows, columns=[*COLUMNS, "signed"])


def _changes(design: Design, column: str, who: Ints) -> Iterator[tuple[str, float, pd.DataFrame]]:
    """Each change in words, where it starts if it is a rise, and the mean rows of the design before and after.

    A category goes from its baseline to each other level. An amount rises from its mean by about one standard
    deviation or, if it has two values or that changes no term, from its least value to its greatest,
    or else to the commonest that changes one.
    """
    values = design.data[column]

    def between(*ends: Any) -> pd.DataFrame:
        return pd.DataFrame([design.mean_row(column, end, who) for end in ends])

    if design.is_categorical(column):
        levels = values.drop_duplicates().sort_values().tolist()
        rows = between(*levels)
        changing = rows.loc[:, rows.nunique() > 1]
        baseline = int((changing == 0).all(axis=1).argmax())  # the first, if no level is all zeros
        for place, level in enumerate(levels):
            if place != baseline:
                yield f"{_shown(levels[baseline])} to {_shown(level)}", np.nan, rows.iloc[[baseline, place]]
        return
    low, mean, high = float(values.min()), float(values.mean()), float(values.max())
    if values.nunique() > 2:
        rise = float(f"{values.std(ddof=0):.1g}")
        while mean + rise > high:  # a curve says nothing past the data
            rise = float(f"{0.6 * rise:.1g}")
        if ((pair := between(mean, mean + rise)).nunique() > 1).any():
            yield f"+{rise:,.12g}", mean, pair
            return
    for end in (values.max(), *values.value_counts().index[:_MOST_TRIED]):
        if ((pair := between(values.min(), end)).nunique() > 1).any():
            yield f"{low:,.6g} to {end:,.6g}", np.nan, pair
            return


def _shown(level: object) -> str:
    return f"{level:.12g}" if isinstance(level, float) else str(level)
