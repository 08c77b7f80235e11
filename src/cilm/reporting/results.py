"""Everything that a report shows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from cilm.attribution.attribute import Attribution
from cilm.attribution.undetected import Undetected
from cilm.data.outbreak import Outbreak
from cilm.evaluation.comparison import Comparison
from cilm.inference.result import Fit
from cilm.model.drift import DRIFT
from cilm.reporting.covariate_effects import covariate_effects
from cilm.reporting.quantities import bound_model, group_effects
from cilm.simulation.predict import Prediction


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
    seed: int
    warnings: tuple[str, ...]
    _asides: tuple[str, ...]
    """Those of the warnings that are about the other fits, or the comparison."""

    @property
    def fit(self) -> Fit:
        return self.fits[self.used]

    @property
    def outbreak(self) -> Outbreak:
        return self.fit.outbreak

    @property
    def _hidden(self) -> bool:
        return self.fit._hidden is not None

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
    def _alarmed(self) -> str | None:
        """The first model with an alarm."""
        return next((name for name, fit in self._used_first.items() if fit.model.alarm), None)
