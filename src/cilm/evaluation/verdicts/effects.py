"""What changes the risk: covariates, clusters or regions, and the alarm."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from cilm.evaluation import quantities
from cilm.evaluation.covariate_effects import covariate_effects
from cilm.evaluation.estimate import Estimate
from cilm.inference.result import Fit
from cilm.model.drift import WALKS


class CovariateVerdict(NamedTuple):
    """One model's `covariate_effects`, and that table's rows sorted by what they show."""

    table: pd.DataFrame
    clear: pd.DataFrame
    """Those whose interval excludes 1, and those of a sum, whose ratios cannot fall below 1."""
    unclear: pd.DataFrame
    only_prior: pd.DataFrame


class GroupVerdict(NamedTuple):
    """Which clusters or regions stand out in one parameter."""

    parameter: str
    """Its name, or "region" for the regions' effects on susceptibility."""
    table: pd.DataFrame
    """The `group_effects` of that parameter."""
    higher: tuple[str, ...]
    lower: tuple[str, ...]
    is_only_prior: bool
    """Whether the data say almost nothing of how much the groups differ."""


class AlarmVerdict(NamedTuple):
    """How strong one model's alarm became."""

    model: str
    levels: quantities.Band
    """The alarm at each step of the window."""
    is_only_prior: bool

    @property
    def peak(self) -> Estimate:
        return self.levels.estimate(int(self.levels.median.argmax()))


class EffectsVerdict(NamedTuple):
    """The answer to "What changes the risk?". Each effect comes from the first model that has it."""

    covariates: dict[str, CovariateVerdict]
    """By model."""
    groups: list[tuple[str, GroupVerdict]]
    """Each with the name of its model."""
    alarm: AlarmVerdict | None


def judge_effects(fits: Mapping[str, Fit]) -> EffectsVerdict:
    """Gather the effects that some fits estimate, with the fits in order of preference."""
    covariates = {}
    terms_seen: set[tuple[str, str]] = set()
    model_of_parameter: dict[str, str] = {}
    alarm = None
    for name, fit in fits.items():
        table = covariate_effects(fit)
        terms = set(zip(table["role"], table["term"], strict=True))
        if not terms <= terms_seen:
            covariates[name] = _judge_covariates(table)
            terms_seen |= terms
        for parameter in fit.posterior.bound.layout.groups:
            if parameter not in WALKS:
                model_of_parameter.setdefault(parameter, name)
        if alarm is None and fit.model.alarm:
            alarm = _judge_alarm(name, fit)
    groups = [
        (name, judge_groups(fits[name], parameter)) for parameter, name in sorted(model_of_parameter.items())
    ]
    return EffectsVerdict(covariates, groups, alarm)


def _judge_covariates(table: pd.DataFrame) -> CovariateVerdict:
    learned = table[~table["prior_only"]]
    is_clear = ~learned["signed"] | (learned["low"] > 1) | (learned["high"] < 1)
    return CovariateVerdict(
        table, clear=learned[is_clear], unclear=learned[~is_clear], only_prior=table[table["prior_only"]]
    )


def judge_groups(fit: Fit, parameter: str) -> GroupVerdict:
    """Find the clusters that stand out in a parameter that varies, or the regions for "region"."""
    table = quantities.group_effects(fit, parameter)
    return GroupVerdict(
        parameter=parameter,
        table=table,
        higher=tuple(table["name"][table["stands_out"] == quantities.HIGHER]),
        lower=tuple(table["name"][table["stands_out"] == quantities.LOWER]),
        is_only_prior=f"{parameter}.sd" in fit.unlearned,
    )


def _judge_alarm(name: str, fit: Fit) -> AlarmVerdict:
    parameters = [parameter.name for parameter in quantities.alarm_of(fit).parameters]
    return AlarmVerdict(name, quantities.alarm_levels(fit), quantities.is_only_prior(fit, parameters))
