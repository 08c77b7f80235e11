"""In words: the effects of covariates, of clusters or regions, and of the alarm."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cilm.evaluation.quantities import REGION, alarm_of
from cilm.evaluation.verdicts.effects import AlarmVerdict, CovariateVerdict, GroupVerdict
from cilm.inference.result import Fit
from cilm.reporting import wording
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import counted, interval, number, percent


def what_changes_risk(results: Results) -> Iterator[str]:
    """A paragraph for each effect. One that comes from another fit than the report's own says so."""
    verdict = results.verdicts.effects
    for name, covariates in verdict.covariates.items():
        for line in _covariate_lines(covariates):
            yield _in_model(results, name) + line
    for name, groups in verdict.groups:
        yield _in_model(results, name) + standing_out(groups, results.fits[name])
    if (alarm := verdict.alarm) is not None:
        yield _in_model(results, alarm.model) + _alarm(alarm, results.fits[alarm.model])


def _in_model(results: Results, name: str) -> str:
    if name == results.used:
        return ""
    if results.has_hidden_times and not results.fits[name].has_hidden_times:
        return f"Model {name!r}, which takes the record as exact: "
    return f"Model {name!r}: "


def _covariate_lines(verdict: CovariateVerdict) -> Iterator[str]:
    for row in verdict.clear.itertuples():
        yield (
            f"“{row.term}” {_change(row)} multiplies {wording.ROLES[row.role]} by "
            f"{interval(row.ratio, row.low, row.high)}."
        )
    for effect in _effects_by_role(verdict.unclear, verdict.table):
        yield f"The data show no clear effect of {effect}."
    for effect in _effects_by_role(verdict.only_prior, verdict.table):
        yield f"The data say almost nothing about the effect of {effect}: the estimate is only its prior."
    if not verdict.clear["signed"].all():
        yield "A sum of covariates allows no decrease, so a ratio above 1 does not itself show an effect."


def _effects_by_role(rows: pd.DataFrame, table: pd.DataFrame) -> Iterator[str]:
    """Name some rows of the table, as in "“age” and “size” on the rate of being infected"."""
    for role, in_role in rows.groupby("role", sort=False):
        n_changes = table.loc[table["role"] == role, "term"].value_counts()
        terms = []
        for row in in_role.itertuples():
            # Of a curve, or of one level among several, only that change was looked at.
            is_one_of_many = n_changes[row.term] > 1 or not np.isnan(row.start)
            terms.append(f"“{row.term}” {_change(row)}" if is_one_of_many else f"“{row.term}”")
        yield f"{listing(terms)} on {wording.ROLES[str(role)]}"


def _change(row: Any) -> str:
    if not row.is_rise:
        return f"going from {row.change}"
    rising = f"rising by {row.change.removeprefix('+')}"
    return rising if np.isnan(row.start) else f"{rising} from its mean of {number(row.start)}"


def standing_out(verdict: GroupVerdict, fit: Fit) -> str:
    """A sentence on which clusters or regions stand out."""
    if verdict.parameter == REGION:
        group, quantity = "region", "susceptibility"
    else:
        group, quantity = fit.posterior.bound.cluster_word, verdict.parameter
    clauses = [
        f"{side} than is typical in {wording.plural(group, names)} {listing(names)}"
        for side, names in (("higher", verdict.higher), ("lower", verdict.lower))
        if names
    ]
    if clauses:
        return f"Among {counted(len(verdict.table), group)}, {quantity} is clearly {', and '.join(clauses)}."
    if verdict.is_only_prior:
        return f"The data say almost nothing about how the {group}s differ in {quantity}: that is only its prior."
    return f"No {group} stands out from the others in {quantity}."


def _alarm(verdict: AlarmVerdict, fit: Fit) -> str:
    if verdict.is_only_prior:
        return "The data say almost nothing about the alarm: its estimate is only its prior."
    return f"At its height, the alarm {alarm_of(fit).does} {interval(*verdict.peak, percent)}."
