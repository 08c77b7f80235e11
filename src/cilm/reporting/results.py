"""Everything that a report shows."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import pandas as pd

from cilm.attribution.attribution import Attribution
from cilm.attribution.spillover import Spillover
from cilm.attribution.undetected import Undetected
from cilm.data.outbreak import Outbreak
from cilm.evaluation.averted_result import Averted
from cilm.evaluation.comparison import Comparison
from cilm.evaluation.track_record import Backtest
from cilm.evaluation.verdicts.changes import ChangesVerdict
from cilm.evaluation.verdicts.models import Models
from cilm.evaluation.verdicts.verdicts import Verdicts
from cilm.inference.choice import Trial
from cilm.inference.result import Fit
from cilm.runtime.arrays import Floats
from cilm.runtime.notices import HasWarnings, Notice
from cilm.runtime.time_limit import StoppedBy
from cilm.simulation.prediction import Prediction


@dataclass(frozen=True, eq=False, repr=False)
class Results(HasWarnings):
    """The fits of one outbreak, and all that was computed from them. `Report` describes the fields.

    `verdicts` has the answers that follow from them, and `models` says how the fits stand to one another.
    """

    fits: Mapping[str, Fit]
    used: str
    comparison: Comparison | None
    check: Prediction
    forecast: Prediction
    attribution: Attribution
    undetected: Undetected | None
    durations: pd.DataFrame | None
    pace: pd.DataFrame | None
    backtest: Backtest | None
    seed: int
    warnings: tuple[str, ...]
    asides: tuple[str, ...]
    """Those of the warnings that are about the other fits or the comparison, and not about the fit that is used."""
    illustrative: bool
    """Whether the scenarios are the default examples, and not the user's own."""
    _: KW_ONLY
    by: tuple[str, ...] = ()
    """The columns that the results are broken down by, as the user named them."""
    group_sources: pd.DataFrame | None = None
    spillover: Spillover | None = None
    averted: Averted | None = None
    placings: pd.DataFrame | None = None
    changes: ChangesVerdict | None = None
    """For an update, what has changed since the earlier report."""
    stopped: StoppedBy | None = None
    boundaries: tuple[Floats, ...] = ()

    @property
    def fit(self) -> Fit:
        """The fit behind the check, the forecast and the sources."""
        return self.fits[self.used]

    @property
    def outbreak(self) -> Outbreak:
        return self.fit.outbreak

    @property
    def has_hidden_times(self) -> bool:
        return self.fit.has_hidden_times

    @property
    def search(self) -> pd.DataFrame | None:
        """Each option that a search tried, if one chose any of the fits."""
        for fit in self.models.used_first.values():
            if fit.choice is not None:
                return pd.DataFrame(list(fit.choice.trials), columns=list(Trial._fields))
        return None

    @property
    def main_warnings(self) -> list[Notice]:
        """The warnings that bear on the findings, which are all but the `asides`."""
        return [notice for notice in self.notices if notice not in self.asides]

    @cached_property
    def models(self) -> Models:
        return Models(self.fits, self.used, self.comparison)

    @cached_property
    def verdicts(self) -> Verdicts:
        return Verdicts(
            self.models,
            check=self.check,
            forecast=self.forecast,
            attribution=self.attribution,
            undetected=self.undetected,
            pace=self.pace,
            spillover=self.spillover,
            group_sources=self.group_sources,
            backtest=self.backtest,
            placings=self.placings,
            n_warnings=len(self.main_warnings),
        )
