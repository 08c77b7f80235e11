"""What was recorded of an outbreak, field by field.

`Outbreak` is this record together with its methods. The modules that work those methods out, such as `known_by.py` and
`window.py`, need only the record.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.closed_steps import ClosedSteps
from cilm.data.flocks import Flocks
from cilm.data.history import History
from cilm.data.host import Host, words_for
from cilm.data.hosts import Hosts
from cilm.data.infectors import Infectors
from cilm.data.location import Location
from cilm.data.populations import Populations
from cilm.data.presence import Absences
from cilm.data.screening import Screening
from cilm.data.series import Series
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.notices import HasWarnings

INDIRECT_TIMES = ("detected", "earliest", "latest")
"""The fields with a time for each individual that says something of its infection, but does not date it.

Each has the name of the argument of `read_outbreak` that gives its column, and is None if there is no such column.
A record with any of them is partial.
"""

TIME_FIELDS = ("infected", "onset", "culled", *INDIRECT_TIMES)
"""Every field that holds one time for each individual."""


@dataclass(frozen=True, eq=False, repr=False)
class OutbreakRecord(HasWarnings):
    """The fields of an `Outbreak`, and what follows from them directly.

    Saved fits hold the fields by name. So a field is never renamed, and a new one needs a default.
    """

    positions: Floats | None
    """Planar coordinates, one row of (x, y) for each individual. None for data on networks alone."""
    infected: Floats
    """The step of each individual's infection."""
    onset: Floats
    """The step of each individual's onset. It is infectious from the next."""
    culled: Floats
    """The recorded removals, before `period` is applied."""
    ids: np.ndarray
    """Text that names each individual: the id column, or else its place in the table counted from 1."""
    covariates: pd.DataFrame
    """Every column of the user's table, with a row for each individual."""
    latent: int | None = 0
    """The steps from infection to onset. None if both were recorded, and the user gave no length."""
    period: int | None = None
    """The steps from onset to removal, unless a recorded removal comes first. None for no limit."""
    calendar: Calendar = field(default_factory=Calendar)
    """The link between steps and the user's own times."""
    distance_unit: str | None = None
    """The name of the unit of `positions`, if it is known."""
    last_survey: int | None = None
    """The last of `survey_steps`."""
    rows: Ints | None = None
    """Each individual's row in its file, as a spreadsheet numbers them."""
    warnings: tuple[str, ...] = ()
    """What was skipped, rounded, converted or doubted in reading."""
    guessed: str = ""
    """The columns that were found by their names, written as options."""
    scale: float = 1.0
    """What the file's positions were multiplied by."""
    from_onsets: bool = False
    """Whether the infections were worked out from the onsets, and so are known only once they have shown."""
    survey_steps: Ints | None = None
    """The steps in which any survey was made, in order. None if the record has no surveys."""
    coarse_times: bool = False
    """Whether the times were recorded more coarsely than the step, as months are in steps of a day."""
    detected: Floats | None = None
    """When each case was noticed."""
    earliest: Floats | None = None
    """The first step at which each individual can have been infected, from tracing."""
    latest: Floats | None = None
    """The last step at which each can have been infected, from tracing. Anyone who has one is a case."""
    tests: Screening | None = None
    """The results of tests, and of surveys."""
    partial: bool = False
    """Whether the record cannot be taken as exact. Surveys alone can be, by their first positives."""
    both_recorded: bool = False
    """Whether infections and onsets each had a column."""
    absences: Absences | None = None
    """The gaps between spells of presence."""
    series: tuple[Series, ...] = ()
    """The covariates that change in time."""
    location: Location | None = None
    """The positions as the user gave them."""
    left_out: np.ndarray | None = None
    """The ids of those whom the user chose to leave out."""
    populations: Populations | None = None
    """The separate plots, fields or seasons, if it is made of several."""
    host: str | None = None
    """What the individuals are: 'farms', 'plants', 'animals' or 'people'."""
    backdated: bool = False
    """Whether every time counts as known from the step that it names, even before its case was found.

    Earlier versions fitted in that way, so the fits that they saved are read with this set.
    """
    reports_declined: bool = False
    """Whether the user said that no column holds detections, so that none is taken for dates of report."""
    undated: Bools | None = None
    """The cases whose time is not known. Their `latest` times say only that they came by the record's end."""
    closed: ClosedSteps | None = None
    """The steps on which nothing can be detected."""
    flocks: Flocks | None = None
    """Under clean restocking, each individual's farm and spell. `absences` make it present in that spell alone."""
    closed_declined: bool = False
    """Whether the user said that no step is closed, so that `analyse` does not close any by itself."""
    tested_at_cull: bool = False
    """Whether everyone who is removed without a detection is tested then. `tests` holds the results so far."""
    infectors: Infectors | None = None
    """The sources that were traced. Only `attribute` reads them, to check the model."""
    confirmed_late: Floats | None = None
    """With tests at culls, when a positive result was filed, if that was after the cull by which `tests` dates it."""
    hosts: Hosts | None = None
    """The map from which the population was placed, if the user listed only the cases or gave only counts."""

    def __post_init__(self) -> None:
        super().__post_init__()
        # Much is cached from these arrays, so the record keeps copies that nobody can change.
        for name in ("positions", *TIME_FIELDS):
            if getattr(self, name) is not None:
                values = np.array(getattr(self, name), dtype=float, order="C")
                values.flags.writeable = False
                object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.infected)

    @property
    def words(self) -> Host:
        """What messages and reports call the individuals, and what is done to them."""
        return words_for(self.host)

    def is_closed(self, steps: Any) -> Bools:
        """Whether nothing can be detected on each of some steps, which may lie in the future."""
        return np.zeros(np.shape(steps), bool) if self.closed is None else self.closed.holds(steps)

    def last_open(self, steps: Any) -> Floats:
        """The last step on which something could be detected, up to each of some steps."""
        return np.asarray(steps, float) if self.closed is None else self.closed.last_open(steps)

    def departed(self, today: float) -> Floats:
        """The last step of each flock whose spell has ended by a step, and otherwise NaN."""
        if self.flocks is None:
            return np.full(len(self), np.nan)
        return np.where(self.flocks.last <= today, self.flocks.last, np.nan)

    @cached_property
    def removed(self) -> Floats:
        """The earlier of `onset + period` and the recorded removal."""
        if self.period is None:
            return self.culled
        removed = np.fmin(self.onset + self.period, self.culled)
        removed.flags.writeable = False
        return removed

    @cached_property
    def history(self) -> History:
        """The course of the epidemic, if the record is taken as exact."""
        return History(self.infected, self.onset, self.removed, self.absences)

    @property
    def infections_recorded(self) -> bool:
        """Whether `infected` comes from a column, and was not worked out from onsets or surveys."""
        return self.partial or not (self.from_onsets or self.survey_steps is not None)

    @property
    def infections_dated(self) -> bool:
        """Whether a column of infections is the whole record of them, so that no case's time is hidden."""
        return self.infections_recorded and not self.partial

    @property
    def onsets_recorded(self) -> bool:
        """Whether `onset` comes from a column, and was not worked out from the infections."""
        return self.from_onsets or self.both_recorded or self.latent is None

    @property
    def steps_until_shown(self) -> int:
        """The steps that pass before an infection enters a record of onsets. It is 0 for any other record."""
        return (self.latent or 0) if self.from_onsets else 0

    @property
    def confirmed(self) -> Floats:
        """The step of each individual's detection or first positive result, whichever came first."""
        confirmed = np.full(len(self), np.nan)
        if self.tests is not None:
            confirmed = self.tests.first_positive(len(self))
        if self.detected is not None:
            confirmed = np.fmin(confirmed, self.detected)
        return confirmed

    @cached_property
    def case_times(self) -> Floats:
        """The infections if the record gives them, and otherwise the first time that it has for each case.

        This is hindsight: an onset can be well before the step at which the case was `found`.
        """
        if not self.partial:
            return self.infected
        times = (self.infected, self.onset, self.latest, self.confirmed)
        return np.fmin.reduce([each for each in times if each is not None])
