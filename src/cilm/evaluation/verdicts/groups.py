"""How the outbreak differs between the groups of each column that the user named."""

from typing import NamedTuple

import pandas as pd

from cilm.inference.result import Fit
from cilm.simulation.predict import BASELINE, Prediction


class ColumnVerdict(NamedTuple):
    """The answer to "What about each species?", for one column."""

    column: str
    baseline: pd.DataFrame
    """The baseline's rows of `Prediction.groups`, by group, with the one that expects most new cases first."""
    sources: pd.DataFrame
    """The column's rows of `Report.group_sources`, with the most infections first."""
    is_in_model: bool
    """Whether the model lets the column change a rate or the delay. If not, groups differ only through other things."""
    too_few: tuple[str, ...]
    too_many: tuple[str, ...]
    """The groups in which the check's 95% interval lies below the recorded total, and above it."""


def judge_groups_by(
    fit: Fit, check: Prediction, forecast: Prediction, sources: pd.DataFrame
) -> list[ColumnVerdict]:
    """Sort out the results by group, with a verdict for each column."""
    assert check.groups is not None and forecast.groups is not None
    baseline = forecast.groups[forecast.groups["scenario"] == BASELINE]
    can_test = not fit.outbreak.unobserved(check.window, hidden=check.has_hidden_times)
    verdicts = []
    for column, rows in baseline.groupby("column", sort=False):
        rerun = check.groups[(check.groups["column"] == column) & can_test].set_index("group")
        low, high = (rerun[f"{check.recorded_total}_{end}"] for end in ("low", "high"))
        own_sources = sources[sources["column"] == column]
        verdicts.append(
            ColumnVerdict(
                column=str(column),
                baseline=rows.set_index("group").sort_values("cases_mean", ascending=False, kind="stable"),
                sources=own_sources.sort_values("infections_mean", ascending=False, kind="stable"),
                is_in_model=_is_in_model(fit, str(column)),
                too_few=tuple(rerun.index[rerun["observed"] > high]),
                too_many=tuple(rerun.index[rerun["observed"] < low]),
            )
        )
    return verdicts


def _is_in_model(fit: Fit, column: str) -> bool:
    """Whether any formula has the column, or the model's regions, clusters or populations come from it."""
    bound, model = fit.posterior.bound, fit.model
    names = [name for effect in bound.effects if effect.source is not None for name in effect.source.data]
    names += [
        each.removeprefix("column:") for each in (model.regions, model.clusters) if isinstance(each, str)
    ]
    names += [bound.cluster_word]
    return column.casefold() in {str(name).strip().casefold() for name in names}
