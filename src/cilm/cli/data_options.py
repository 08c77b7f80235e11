"""The flags that say how to read an outbreak file, shared by every command that takes one."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Group, Parameter

from cilm.cli.options import Signed
from cilm.runtime.errors import InputError, warn

if TYPE_CHECKING:
    from cilm.data.outbreak import Outbreak
    from cilm.model.model import Model


@Parameter(name="*", group=Group("Reading the data"))
@dataclass(frozen=True, kw_only=True)
class DataOptions:
    x: str | None = None
    """Column of east-west positions on a flat map. Columns with obvious names are found without a flag."""
    y: str | None = None
    """Column of north-south positions on a flat map."""
    lon: str | None = None
    """Column of longitudes in degrees. Use with --lat in place of --x and --y. Distances are then in km."""
    lat: str | None = None
    """Column of latitudes in degrees."""
    infected: str | None = None
    """Column of infection times, as numbers or dates. Leave a cell blank for never infected."""
    onset: str | None = None
    """Column of the times when each case became infectious. Alone, infection is --latent steps earlier.
    Here and for other times, a date in several columns is named as in year+week."""
    detected: str | None = None
    """Column of the times when cases were noticed or reported. Infections are then hidden: give --delay too."""
    earliest: str | None = None
    """Column of the earliest time at which each could have been infected, from tracing. Blank for unknown."""
    latest: str | None = None
    """Column of the latest time at which each case could have been infected. Anyone with one is a case."""
    removed: str | None = None
    """Column of removal times, such as culls or deaths."""
    id: str | None = None
    """Column that names each individual."""
    never: Signed = None
    """What the file writes for 'never', such as 0, -1 or 9999. Give none if every value is a real time."""
    latent: int | None = None
    """Steps from infection to becoming infectious. Without it there is no delay."""
    period: int | None = None
    """Steps for which a case stays infectious. Without it, until its recorded removal or for ever."""
    step: str | None = None
    """Length of a step: day, week, month, year or "3 days" with dates, and otherwise a number. Normally a day, or 1."""
    start: str | None = None
    """Date on which a step starts, such as a Monday for weeks. Normally the first date in the file."""
    date_order: str | None = None
    """How to read 01/02/2001: dmy for day first, or mdy for month first."""
    scale: float | None = None
    """Multiply the positions by this: 0.001 turns metres into kilometres."""
    distance_unit: str | None = None
    """Name of the unit of distance after any scaling, such as km. It is used in labels only."""
    survey: tuple[str, ...] | None = None
    """For repeated surveys: the column of visit times, with --status. Or, with a column of results for each
    visit, all of those, as in visit1,visit2,visit3."""
    status: str | None = None
    """For repeated surveys: the column of results, such as 1 and 0, or yes and no."""
    positive: Signed = None
    """The results that mean infected, such as 2,3,4 for scores or ">0" for counts. All others are negative."""
    missed: Signed = None
    """The results that mean a visit with no result, such as "missing plant". A blank always does."""
    cases: str | None = None
    """A second file that lists the cases by id, when the main file lists the whole population."""
    case_id: str | None = None
    """Column of ids in the list of cases, if its name differs from that in the main file."""
    tests: str | None = None
    """A file with a row for each test: an id, a time and a result. --positive and --missed apply to it."""
    test_id: str | None = None
    """Column of ids in the table of tests, if its name differs from that in the main file."""
    test_time: str | None = None
    """Column of the times when the samples were taken, in the table of tests."""
    test_result: str | None = None
    """Column of results in the table of tests."""
    sheet: str | None = None
    """Sheet to read from a workbook, or layer from a GeoPackage or zip archive."""
    case_sheet: str | None = None
    """Sheet that holds the list of cases."""
    test_sheet: str | None = None
    """Sheet that holds the table of tests."""
    encoding: str | None = None
    """Character set of an old text file whose accents come out wrong, such as cp1250."""
    decimal: str | None = None
    """The decimal mark, point or comma, if numbers such as 1,234 leave it unclear."""
    present: str | None = None
    """A file of id, first and last: spells in which a farm is stocked, say. The unlisted are always there."""
    time_covariates: str | None = None
    """A file of time, values and optionally id, such as weather. Each value holds until the next."""
    culls: str | None = None
    """A file of id and removal time, beside the list of cases. --removed names its column too."""
    cull_sheet: str | None = None
    """Sheet that holds the table of culls."""
    crs: str | None = None
    """The reference system that the coordinates are in, such as EPSG:27700. Distances are then in km."""
    geometry: str | None = None
    """Column of shapes, such as POINT (9.01 48.04), in place of --x and --y. Polygons give their centroids."""
    excel_dates: bool | None = None
    """Times such as 44258 are dates, as Excel counts days."""
    drop_missing: tuple[str, ...] | None = None
    """Leave out those who lack something: position, or a column's name. The report says who."""
    fill: tuple[str, ...] | None = None
    """Fill a column's missing values, as in cattle=median. Or mean, mode or a value. The report says so."""
    separate: str | None = None
    """Column of plots, fields or seasons that cannot infect one another. They may share coordinates and ids."""
    host: str | None = None
    """What the individuals are: farms, plants, animals or people. It sets the report's words and scenarios."""
    time_unit: str | None = None
    """What the times count if they are numbers, such as day or week. It is used in labels only."""
    case_if: str | None = None
    """A condition that cases meet, as in "classification == 'Confirmed'". Other rows stay, and are no cases."""
    unknown: Signed = None
    """What the file writes for a case whose time is not known. Its infection is then hidden."""
    time_zone: str | None = None
    """Where the outbreak is, such as Europe/Warsaw. Times stored in UTC are given the date that it was there."""

    @property
    def files(self) -> list[str]:
        """Those that are read beside the main one."""
        return list(filter(None, (self.cases, self.tests, self.culls, self.present, self.time_covariates)))

    def read(self, file: str | Path, model: "Model | None" = None) -> "Outbreak":
        """An error also lists what the model would find lacking.

        For a model with hidden times, the notes on taking surveys as exact are left out.
        """
        from cilm.data.exactness import reading_warnings
        from cilm.reading.request import Request
        from cilm.reading.settle import read_or_list_faults

        request = Request.of({"source": file, **vars(self)}, model is not None and model.kernel is not None)
        try:
            outbreak = read_or_list_faults(request, None if model is None else partial(_lacking, model))
        except InputError as error:
            warn(error.advice)
            raise
        hidden = model is not None and model.asks_for_hidden_times
        outbreak = replace(outbreak, warnings=reading_warnings(outbreak, hidden))
        warn(outbreak.warnings)
        return outbreak


def _lacking(model: "Model", outbreak: "Outbreak") -> list[InputError]:
    from cilm.data.outbreak import Window
    from cilm.model.observation import Observation
    from cilm.reading.gaps import gaps_in

    faults = gaps_in(model.formulas.values(), outbreak)
    if outbreak.detected is not None and model.delay is None:
        try:
            Observation(model, outbreak, Window(0, 0))
        except InputError as error:  # its first check is of the delay, in any window
            faults.append(error)
    return faults
