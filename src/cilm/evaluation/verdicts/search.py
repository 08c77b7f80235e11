"""What a search for a model tried, and by how much its winner won."""

import math
from collections.abc import Collection, Sequence
from enum import Enum, auto
from typing import NamedTuple

from cilm.evaluation.search.candidates import usable_columns
from cilm.evaluation.search.structure import NO, YES
from cilm.inference.choice import (
    ALARM,
    CLUSTERS,
    CROWDING,
    DRIFT,
    FOR_DRIFT,
    KERNEL,
    SPARK,
    SPARK_DRIFT,
    Trial,
    adds_alarm,
)
from cilm.inference.result import Fit
from cilm.model.crowding import DENSITY
from cilm.model.model import Model
from cilm.model.sparks import SPARKS
from cilm.runtime.notices import Notice

_EVEN = math.log(1.05)
"""Log odds below this are about even."""
_NARROW = math.log(3)
"""Log odds up to this are narrow."""
_CLEAR = math.log(20)
"""Log odds above this are clear."""


class Margin(Enum):
    """How strongly the odds favour one option over another."""

    EVEN = auto()
    NARROW = auto()
    MODERATE = auto()
    CLEAR = auto()

    @classmethod
    def of(cls, log_odds: float) -> "Margin":
        if abs(log_odds) < _EVEN:
            return cls.EVEN
        if log_odds > _CLEAR:
            return cls.CLEAR
        return cls.MODERATE if log_odds > _NARROW else cls.NARROW


class PartVerdict(NamedTuple):
    """How the options for one part of the model fared, such as the kernels."""

    winner: Trial
    losers: tuple[Trial, ...]
    """The other options that could be compared with it, the best first."""
    failed: tuple[Trial, ...]
    """Those that could not."""

    @property
    def n_options(self) -> int:
        return 1 + len(self.losers) + len(self.failed)

    @property
    def lead(self) -> float:
        """The log odds of the winner against the next best."""
        return -self.losers[0].log_odds if self.losers else math.inf

    @property
    def won_by_head_start(self) -> bool:
        """Whether drift won mainly because the search assumes that transmission changes over time."""
        return self.winner.part == DRIFT and self.winner.option == YES and self.lead < FOR_DRIFT + _NARROW


class RivalVerdict(NamedTuple):
    """A model that came close enough to the winner to share its forecast."""

    share: float
    differences: dict[str, str]
    """Its option for each part in which it differs from the winner."""
    has_other_covariates: bool


class SearchVerdict(NamedTuple):
    """Why a search chose the model that it did."""

    parts: tuple[PartVerdict, ...]
    columns: tuple[str, ...]
    """The candidates that were tried."""
    added: tuple[Trial, ...]
    """The terms that were made from them and kept."""
    unhelpful: tuple[str, ...]
    """The candidates that were tried, and of which no term was kept."""
    skipped: tuple[str, ...]
    """The candidates that could not be tried."""
    rivals: tuple[RivalVerdict, ...]
    notes: tuple[Notice, ...]


def judge_search(fit: Fit) -> SearchVerdict | None:
    """Sum up the trials behind a fit. None unless a search chose it."""
    if (choice := fit.choice) is None:
        return None
    by_part: dict[str, list[Trial]] = {}
    for trial in choice.trials:
        if not trial.column:
            by_part.setdefault(trial.part, []).append(trial)
    columns = tuple(dict.fromkeys(trial.column for trial in choice.trials if trial.column))
    added = tuple(trial for trial in choice.trials if trial.column and trial.chosen)
    helpful = {trial.column for trial in added}
    return SearchVerdict(
        parts=tuple(map(_judge_part, by_part.values())),
        columns=columns,
        added=added,
        unhelpful=tuple(column for column in columns if column not in helpful),
        skipped=tuple(column for column in choice.scope.candidates if column not in columns),
        rivals=tuple(_judge_rival(fit.model, rival.model, share) for share, rival in choice.rivals),
        notes=choice.notes,
    )


def _judge_part(trials: Sequence[Trial]) -> PartVerdict:
    others = [trial for trial in trials if not trial.chosen]
    losers = [trial for trial in others if not math.isnan(trial.log_odds)]
    return PartVerdict(
        winner=next(trial for trial in trials if trial.chosen),
        losers=tuple(sorted(losers, key=lambda trial: -trial.log_odds)),
        failed=tuple(trial for trial in others if math.isnan(trial.log_odds)),
    )


def _judge_rival(winner: Model, rival: Model, share: float) -> RivalVerdict:
    differences = {}
    if rival.drift != winner.drift:
        differences[DRIFT] = YES if rival.drift else NO
    if (rival.clusters is None) != (winner.clusters is None):
        differences[CLUSTERS] = NO if rival.clusters is None else YES
    if SPARKS[rival.spark].outside != SPARKS[winner.spark].outside:
        differences[SPARK] = rival.spark
    if rival.spark_drift != winner.spark_drift and SPARKS[rival.spark].outside:
        differences.pop(SPARK, None)  # the next entry says that there is a spark
        differences[SPARK_DRIFT] = YES if rival.spark_drift else NO
    if rival.kernel != winner.kernel:
        differences[KERNEL] = rival.kernel.name
    if rival.crowding != winner.crowding:
        differences[CROWDING] = rival.crowding or DENSITY
    if adds_alarm(rival, winner):
        differences[ALARM] = YES
    return RivalVerdict(share, differences, has_other_covariates=rival.formulas != winner.formulas)


def untried_columns(used: Fit, fits: Collection[Fit]) -> list[str]:
    """The columns that look like covariates, and that a search could have tried had the user named them."""
    if not any(fit.choice for fit in fits):
        return []
    taken = set(used.posterior.bound.covariate_names)
    if used.outbreak.populations:
        taken.add(used.outbreak.populations.column)
    for fit in fits:
        if fit.choice:
            taken.update(fit.choice.scope.candidates)
        taken.add(str(fit.model.regions))
        if isinstance(fit.model.clusters, str):
            taken.add(fit.model.clusters.removeprefix("column:"))
    taken = {name.casefold() for name in taken}
    return [name for name in usable_columns(used.outbreak) if name.casefold() not in taken]
