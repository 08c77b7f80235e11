"""Everything that a report shows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cilm.attribution.attribute import Attribution
from cilm.attribution.undetected import Undetected
from cilm.data.outbreak import Outbreak
from cilm.evaluation.comparable import exact_fits
from cilm.evaluation.comparison import Comparison
from cilm.evaluation.growth import Growth, Shortfall, growth_of, shortfall
from cilm.evaluation.misfit import unobserved
from cilm.evaluation.track_record import Backtest
from cilm.inference.choice import Trial
from cilm.inference.distortions import Distortion, find_distortions
from cilm.inference.result import Fit
from cilm.model.drift import DRIFT
from cilm.reporting.covariate_effects import covariate_effects
from cilm.reporting.quantities import bound_model, case_steps, group_effects
from cilm.simulation.predict import Prediction
from cilm.simulation.prediction import Trend
from cilm.text.names import unused_name


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    fits: Mapping[str, Fit]
    used: str
    """The name of the fit behind the check, the forecast and the sources."""
    comparison: Comparison | None
    check: Prediction
    forecast: Prediction
    attribution: Attribution
    undetected: Undetected | None
    durations: pd.DataFrame | None
    """Both are None unless that fit has hidden times."""
    pace: pd.DataFrame | None
    backtest: Backtest | None
    seed: int
    warnings: tuple[str, ...]
    _asides: tuple[str, ...]
    """Those of the warnings that are about the other fits, or the comparison."""
    _illustrative: bool
    """Whether the scenarios are the defaults."""

    @property
    def fit(self) -> Fit:
        return self.fits[self.used]

    @property
    def outbreak(self) -> Outbreak:
        return self.fit.outbreak

    @property
    def search(self) -> pd.DataFrame | None:
        choice = next((fit.choice for fit in self._used_first.values() if fit.choice), None)
        return None if choice is None else pd.DataFrame(list(choice.trials), columns=list(Trial._fields))

    @property
    def has_hidden_times(self) -> bool:
        return self.fit.has_hidden_times

    @property
    def trend(self) -> Trend:
        assert self.forecast.trend is not None
        return self.forecast.trend

    @cached_property
    def _bending(self) -> list[Distortion]:
        """The faults in how the record was kept that would bend the answers for today."""
        found = find_distortions(self.outbreak, self.fit.window, self.has_hidden_times)
        return [distortion for distortion in found if distortion.bends_today]

    @property
    def _shortfall(self) -> Shortfall | None:
        return shortfall(self.fit, self.trend)

    @property
    def _uninfected(self) -> float:
        """About how many are left to infect."""
        unfound = 0 if self.undetected is None else self.undetected.counts.at["now", "median"]
        return max(float(self.forecast.risk["at_risk"].sum() - unfound), 0.0)

    @cached_property
    def _growth(self) -> Growth:
        """The verdict on whether it is growing, which every part of the page follows."""
        if not self._bending and not self.forecast.risk["at_risk"].any():
            return Growth.NOBODY_LEFT
        if self._bending or unobserved(self.fit, self.check):
            return Growth.RECORD_MISLEADS
        return Growth.TOO_EARLY if self._shortfall else growth_of(self.trend, self._uninfected)

    @property
    def _needs_why_hidden(self) -> bool:
        """Whether the report must say why some fits have no rank."""
        n_exact = len(exact_fits(self.fits))
        return 0 < n_exact < len(self.fits) or (
            not n_exact and sum(not f.choice for f in self.fits.values()) > 1
        )

    @property
    def _compared(self) -> list[str]:
        """The fits that the comparison covers, in their own order."""
        return [name for name in self.fits if self.comparison and name in self.comparison.table.index]

    @cached_property
    def _twins(self) -> dict[str, str]:
        """For a chosen fit that the search left as it was, the name of the fit that it repeats."""
        return {
            name: other
            for name, fit in self.fits.items()
            for other, own in self.fits.items()
            if fit.choice and not own.choice and _same_draws(fit, own)
        }

    @property
    def _about_twins(self) -> list[str]:
        return [f"Model {name!r} is the same fit as {other!r}." for name, other in self._twins.items()]

    @property
    def _distinct(self) -> dict[str, Fit]:
        return {name: fit for name, fit in self.fits.items() if name not in self._twins}

    @property
    def _used_first(self) -> dict[str, Fit]:
        return {self.used: self.fit, **self.fits}

    @cached_property
    def _covariates(self) -> dict[str, pd.DataFrame]:
        """By model, the covariates' effects. A model is left out if an earlier one has all its terms."""
        tables: dict[str, pd.DataFrame] = {}
        seen: set[tuple[str, str]] = set()
        for name, fit in self._used_first.items():
            table = covariate_effects(fit)
            if terms := set(zip(table["role"], table["term"], strict=True)) - seen:
                tables[name], seen = table, seen | terms
        return tables

    @cached_property
    def _groups(self) -> dict[tuple[str, str], pd.DataFrame]:
        """By model and parameter, the effects of clusters or regions, from the first model that has them."""
        owners: dict[str, str] = {}
        for name, fit in self._used_first.items():
            owners = {what: name for what in bound_model(fit).layout.groups if what != DRIFT} | owners
        return {(name, what): group_effects(self.fits[name], what) for what, name in sorted(owners.items())}

    @property
    def _by_population(self) -> pd.DataFrame | None:
        if (populations := self.outbreak.populations) is None:
            return None
        own = pd.DataFrame(
            {
                "individuals": 1,
                "cases": case_steps(self.fit) <= self.fit.window.last,
                "expected": self.forecast.risk["risk"],
            }
        )
        table = own.groupby(populations.labels).sum()
        table.insert(0, unused_name(populations.column, table.columns), populations.names)
        return table

    @property
    def _alarmed(self) -> str | None:
        """The first model with an alarm."""
        return next((name for name, fit in self._used_first.items() if fit.model.alarm), None)


def _same_draws(one: Fit, other: Fit) -> bool:
    return one.draws.keys() == other.draws.keys() and all(
        np.array_equal(x, other.draws[n]) for n, x in one.draws.items()
    )
