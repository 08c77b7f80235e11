"""The factor by which the rate changes when one of the user's columns does, through every term that holds it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.evaluation.quantities import Band, is_only_prior, some_draws, to_one_digit
from cilm.evaluation.thinning import thinned
from cilm.inference.result import Fit
from cilm.model.covariates.effects import Effect
from cilm.model.covariates.formulas import Design
from cilm.model.parameters import Values
from cilm.runtime.arrays import Ints

_MOST_TRIED = 200
"""How many of a column's commonest values are tried, in search of one that changes a term."""


class RateRatio(NamedTuple):
    """A row of `covariate_effects`."""

    role: str
    """What the covariate acts on: "susceptibility", "transmissibility", "spark" or, as a ratio of means, "delay"."""
    term: str
    """The user's column."""
    change: str
    """The change in that column, such as "+10" or "east to west"."""
    ratio: float
    low: float
    high: float
    start: float
    """Where a rise begins, if the ratio depends on that. Otherwise it is NaN."""
    prior_only: bool
    signed: bool
    """Whether the form allows a decrease. If not, a ratio above 1 is no finding."""
    is_rise: bool
    """Whether the change is a rise by some amount, and not a move from one value to another."""


class _Change(NamedTuple):
    """A change in one column, with the others at their means."""

    label: str
    rows: pd.DataFrame
    """The mean row of the design before it, and that after it."""
    start: float = np.nan
    is_rise: bool = False


def covariate_effects(fit: Fit) -> pd.DataFrame:
    """For each column, the rate ratio for a change in it, with the others' terms at their means.

    The table's columns are those of `RateRatio`.
    """
    bound = fit.posterior.bound
    draws = [bound.layout.unpack(point) for _, point in some_draws(fit)]
    rows = []
    for effect in bound.effects:
        if (design := effect.source) is None:
            continue
        sample = thinned(np.arange(len(design.data)))
        for column in design.data:
            for change in _changes(design, column, sample):
                if (row := _rate_ratio(fit, effect, column, change, draws)) is not None:
                    rows.append(row)
    return pd.DataFrame(rows, columns=list(RateRatio._fields))


def _rate_ratio(
    fit: Fit, effect: Effect, column: str, change: _Change, draws: Sequence[Values]
) -> RateRatio | None:
    """The effect of one change. None if nothing about it was estimated, or if the rate before it can be zero."""
    rows = change.rows[effect.terms].to_numpy()
    moved = [name for name, ends in zip(effect.names, rows.T, strict=True) if np.ptp(ends)]
    # In a sum, the ratio depends on the other coefficients even where the changed term's is fixed.
    is_estimated = bool(moved) if effect.is_sum else bool(set(moved) - set(fit.fixed))
    if not is_estimated:
        return None
    before, after = np.array([effect.of_rows(rows, values) for values in draws]).T
    if not (before > 0).all():
        return None
    ratio = Band.of(after / before).estimate()
    # One log-linear term that is the column itself gives the same ratio from any start.
    is_straight = moved == [f"{effect.role}.{column}"] and not effect.is_sum
    return RateRatio(
        role=effect.role,
        term=column,
        change=change.label,
        ratio=ratio.median,
        low=ratio.low,
        high=ratio.high,
        start=np.nan if is_straight else change.start,
        prior_only=is_only_prior(fit, moved),
        signed=not effect.is_sum,
        is_rise=change.is_rise,
    )


def _changes(design: Design, column: str, who: Ints) -> Iterator[_Change]:
    """The changes in a column that are worth reporting. The design's rows are averaged over `who`."""
    if design.is_categorical(column):
        yield from _changes_of_level(design, column, who)
    elif change := _typical_rise(design, column, who) or _change_from_least(design, column, who):
        yield change


def _mean_rows(design: Design, column: str, values: Sequence[Any], who: Ints) -> pd.DataFrame:
    return pd.DataFrame([design.mean_row(column, value, who) for value in values])


def _differ(rows: pd.DataFrame) -> bool:
    return bool((rows.nunique() > 1).any())


def _changes_of_level(design: Design, column: str, who: Ints) -> Iterator[_Change]:
    """A category goes from its baseline to each other level."""
    levels = design.data[column].drop_duplicates().sort_values().tolist()
    rows = _mean_rows(design, column, levels, who)
    changing = rows.loc[:, rows.nunique() > 1]
    baseline = int((changing == 0).all(axis=1).argmax())  # the first, if no level is all zeros
    for place, level in enumerate(levels):
        if place != baseline:
            yield _Change(f"{_shown(levels[baseline])} to {_shown(level)}", rows.iloc[[baseline, place]])


def _typical_rise(design: Design, column: str, who: Ints) -> _Change | None:
    """An amount rises from its mean by about one standard deviation. None if it has two values, or no term moves."""
    values = design.data[column]
    if values.nunique() <= 2:
        return None
    mean = float(values.mean())
    rise = to_one_digit(values.std(ddof=0))
    while mean + rise > float(values.max()):  # a curve says nothing past the data
        rise = to_one_digit(0.6 * rise)
    rows = _mean_rows(design, column, [mean, mean + rise], who)
    return _Change(f"+{rise:,.12g}", rows, start=mean, is_rise=True) if _differ(rows) else None


def _change_from_least(design: Design, column: str, who: Ints) -> _Change | None:
    """An amount goes from its least value to its greatest, or else to the commonest that changes a term."""
    values = design.data[column]
    for end in (values.max(), *values.value_counts().index[:_MOST_TRIED]):
        rows = _mean_rows(design, column, [values.min(), end], who)
        if _differ(rows):
            return _Change(f"{float(values.min()):,.6g} to {end:,.6g}", rows)
    return None


def _shown(level: object) -> str:
    return f"{level:.12g}" if isinstance(level, float) else str(level)
