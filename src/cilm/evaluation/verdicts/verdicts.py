"""Every verdict of a report, in one place."""

from functools import cached_property

import pandas as pd

from cilm.attribution.attribution import Attribution
from cilm.attribution.spillover import Spillover
from cilm.attribution.undetected import Undetected
from cilm.evaluation.quantities import is_only_prior
from cilm.evaluation.track_record import Backtest
from cilm.evaluation.verdicts.check import CheckVerdict, judge_check
from cilm.evaluation.verdicts.effects import EffectsVerdict, judge_effects
from cilm.evaluation.verdicts.ending import EndingVerdict, judge_ending
from cilm.evaluation.verdicts.forecast import (
    OutlookVerdict,
    PriorityVerdict,
    RiskVerdict,
    judge_outlook,
    judge_priority,
    judge_risk,
)
from cilm.evaluation.verdicts.groups import ColumnVerdict, judge_groups_by
from cilm.evaluation.verdicts.growth import GrowthVerdict, judge_growth
from cilm.evaluation.verdicts.hosts import HostsVerdict, judge_hosts
from cilm.evaluation.verdicts.models import Models
from cilm.evaluation.verdicts.pace import PaceVerdict, judge_pace
from cilm.evaluation.verdicts.past_risks import Bias, PastRisksVerdict
from cilm.evaluation.verdicts.record import RecordVerdict, judge_record
from cilm.evaluation.verdicts.response import ResponseVerdict, judge_response
from cilm.evaluation.verdicts.scenarios import ScenarioVerdict, judge_scenarios
from cilm.evaluation.verdicts.search import SearchVerdict, judge_search, untried_columns
from cilm.evaluation.verdicts.sources import SourcesVerdict, judge_sources
from cilm.evaluation.verdicts.spillover import SpilloverVerdict, judge_spillover
from cilm.evaluation.verdicts.spread import SpreadVerdict, judge_spread
from cilm.evaluation.verdicts.teams import TeamsVerdict, judge_teams
from cilm.evaluation.verdicts.tracing import TracingVerdict, judge_tracing
from cilm.evaluation.verdicts.track import TrackVerdict
from cilm.evaluation.verdicts.trust import TrustVerdict, judge_trust
from cilm.evaluation.verdicts.undetected import UndetectedVerdict, judge_undetected
from cilm.inference.distortions import Distortion, find_distortions
from cilm.simulation.prediction import Prediction


class Verdicts:
    """The answers to a report's questions, as values. Each is worked out once, when it is first asked for.

    The first screen's five answers are `growth`, `outlook`, `priority`, `scenarios` and `trust`.
    A verdict is None where its question does not arise. The arguments are as in `Report`, and `n_warnings`
    counts the warnings about the fit that is used.
    """

    def __init__(
        self,
        models: Models,
        *,
        check: Prediction,
        forecast: Prediction,
        attribution: Attribution,
        undetected: Undetected | None,
        pace: pd.DataFrame | None,
        spillover: Spillover | None,
        group_sources: pd.DataFrame | None,
        backtest: Backtest | None,
        placings: pd.DataFrame | None,
        n_warnings: int,
    ) -> None:
        self._models = models
        self._fit = models.fits[models.used]
        self._check = check
        self._forecast = forecast
        self._attribution = attribution
        self._undetected = undetected
        self._pace = pace
        self._spillover = spillover
        self._group_sources = group_sources
        self._backtest = backtest
        self._placings = placings
        self._n_warnings = n_warnings

    @cached_property
    def distortions(self) -> tuple[Distortion, ...]:
        """The faults in how the record was kept that would bend the answers about today, and so withhold them.

        They are found from the record, since a fit that was saved by an earlier version has no warning of them.
        """
        found = find_distortions(self._fit.outbreak, self._fit.window, self._fit.has_hidden_times)
        return tuple(distortion for distortion in found if distortion.bends_today)

    @cached_property
    def growth(self) -> GrowthVerdict:
        return judge_growth(self._fit, self._check, self._forecast, self._undetected, self.distortions)

    @cached_property
    def outlook(self) -> OutlookVerdict:
        return judge_outlook(self._fit, self._forecast, self.growth.answer, bool(self.distortions))

    @cached_property
    def priority(self) -> PriorityVerdict:
        return judge_priority(
            self._fit, self._forecast, self._undetected, self.undetected, bool(self.distortions)
        )

    @cached_property
    def scenarios(self) -> ScenarioVerdict:
        return judge_scenarios(self._forecast, self.growth.answer, bool(self.distortions))

    @cached_property
    def teams(self) -> TeamsVerdict | None:
        return judge_teams(self._forecast)

    @cached_property
    def ending(self) -> EndingVerdict:
        return judge_ending(self._forecast, self._fit.outbreak)

    @cached_property
    def trust(self) -> TrustVerdict:
        return judge_trust(
            self._fit,
            self._check,
            self._forecast,
            distortions=self.distortions,
            growth=self.growth.answer,
            track=self.track,
            n_warnings=self._n_warnings,
        )

    @cached_property
    def undetected(self) -> UndetectedVerdict | None:
        return None if self._undetected is None else judge_undetected(self._fit, self._undetected)

    @cached_property
    def risk(self) -> RiskVerdict:
        return judge_risk(self._forecast)

    @cached_property
    def check(self) -> CheckVerdict:
        return judge_check(self._fit, self._check, self._forecast)

    @property
    def track(self) -> TrackVerdict | None:
        return None if self._backtest is None else self._backtest.verdict

    @property
    def past_risks(self) -> PastRisksVerdict:
        return PastRisksVerdict(Bias.UNTESTED) if self._backtest is None else self._backtest.past_risks

    @cached_property
    def pace(self) -> PaceVerdict | None:
        return judge_pace(self._fit, self._pace, self.growth.answer)

    @cached_property
    def response(self) -> ResponseVerdict | None:
        return judge_response(self._fit)

    @cached_property
    def spillover(self) -> SpilloverVerdict | None:
        if self._spillover is None:
            return None
        return judge_spillover(self._spillover, self.growth, is_only_prior(self._fit, ["epsilon"]))

    @cached_property
    def record(self) -> RecordVerdict:
        return judge_record(self._fit)

    @cached_property
    def by_group(self) -> list[ColumnVerdict]:
        """One for each column that the results are broken down by."""
        if self._group_sources is None:
            return []
        return judge_groups_by(self._fit, self._check, self._forecast, self._group_sources)

    @cached_property
    def hosts(self) -> HostsVerdict | None:
        return judge_hosts(self._fit, self._placings)

    @cached_property
    def spread(self) -> SpreadVerdict:
        return judge_spread(self._fit)

    @cached_property
    def effects(self) -> EffectsVerdict:
        return judge_effects(self._models.used_first)

    @cached_property
    def sources(self) -> SourcesVerdict | None:
        return judge_sources(self._attribution)

    @cached_property
    def tracing(self) -> TracingVerdict | None:
        return None if self._attribution.tracing is None else judge_tracing(self._attribution.tracing)

    @cached_property
    def searches(self) -> dict[str, SearchVerdict]:
        """By name, for each fit that a search chose."""
        judged = {name: judge_search(fit) for name, fit in self._models.fits.items()}
        return {name: verdict for name, verdict in judged.items() if verdict is not None}

    @cached_property
    def untried_columns(self) -> list[str]:
        """The columns that a search could have tried, had the user named them."""
        return untried_columns(self._fit, self._models.fits.values())
