"""Reading an outbreak from files or DataFrames."""

from collections.abc import Mapping, Sequence
from typing import Any

from cilm.data.outbreak import Outbreak
from cilm.reading.request import Request
from cilm.reading.settle import read_or_list_faults
from cilm.runtime.errors import warn


def read_outbreak(
    source: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    infected: str | None = None,
    onset: str | None = None,
    detected: str | None = None,
    earliest: str | None = None,
    latest: str | None = None,
    removed: str | None = None,
    id: str | None = None,
    never: Any = None,
    latent: int | None = None,
    period: int | None = None,
    step: float | str | None = None,
    start: Any = None,
    date_order: str | None = None,
    scale: float | None = None,
    distance_unit: str | None = None,
    survey: str | Sequence[str] | None = None,
    status: str | None = None,
    positive: Any = None,
    missed: Any = None,
    cases: Any = None,
    case_id: str | None = None,
    tests: Any = None,
    test_id: str | None = None,
    test_time: str | None = None,
    test_result: str | None = None,
    sheet: str | None = None,
    case_sheet: str | None = None,
    test_sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    present: Any = None,
    time_covariates: Any = None,
    culls: Any = None,
    cull_sheet: str | None = None,
    crs: Any = None,
    geometry: str | None = None,
    excel_dates: bool | None = None,
    drop_missing: str | Sequence[str] | None = None,
    fill: Mapping[str, Any] | str | Sequence[str] | None = None,
    separate: str | None = None,
    host: str | None = None,
    time_unit: str | None = None,
    case_if: str | None = None,
    unknown: Any = None,
    time_zone: str | None = None,
) -> Outbreak:
    """Read an outbreak from a table, a workbook or a GIS layer, or from a DataFrame or GeoDataFrame.

    Columns with obvious names need not be named, and the name "none" stops one from being guessed.
    All columns stay available as covariates. Anything ambiguous raises one `InputError`, which lists all that
    needs settling, and whose `fix` has the arguments that would probably settle it. Anything that was
    skipped, rounded or converted raises a `CilmWarning` and is kept in `Outbreak.warnings`.

    Args:
        source: A path, an open file or a DataFrame.
        x, y: Columns of planar coordinates.
        lon, lat: Columns of degrees, which are projected to kilometres.
        infected, onset, removed: Columns of times, as numbers or dates. A blank means never. A date in several
            columns is named by joining them, as in "year+week" or "year+month+day".
        id: The column that names each individual.
        never: A value, or several, that means never in every time column. "none" says there is no other.
        latent: Steps from infection to onset, where only one of the two is recorded.
        period: Steps from onset to removal, unless a recorded removal comes first.
        step: The length of a step: a number, or with dates a length such as "week", "month" or "3 days".
        start: The date on which step 0 starts. By default, that of the first event.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2001.
        scale: Multiplies planar coordinates: 0.001 turns metres into kilometres. With degrees, it multiplies
            the kilometres, and needs `distance_unit`.
        distance_unit: The name of the unit after scaling, for labels.
        survey, status: For repeated surveys, the columns of each visit's time and result. Or several
            columns in `survey` alone, one for each visit, which hold the results.
        positive: The status, or several, that means infected. Or a limit, such as ">0".
        missed: The status, or several, that means a visit with no result, as a blank does.
        cases: A second table that lists the cases by id.
        case_id: Its id column, if named differently.
        sheet, case_sheet: The sheets of a workbook that hold the population and the cases.
        encoding: The code page of a text file that is not Unicode, such as "cp1250".
        decimal: "point" or "comma", where a file leaves it unclear.
        detected: The column of times when cases were noticed. Beside detections, tests or surveys, a blank
            infection or onset means unknown.
        earliest, latest: Columns of bounds on each infection, from tracing. Both ends are included, and
            anyone with a latest time is a case.
        tests: A table with a row for each test: an id, a time and a result. `positive` and `missed` apply.
        test_id, test_time, test_result: Its columns, if their names are not obvious.
        test_sheet: The sheet of a workbook that holds the tests.
        present: A table of id, first and last: spells in which an individual is there, both ends included.
            A blank end is open. Anyone who is not listed is always there.
        time_covariates: A table of time, values and optionally id. Each value holds until the next.
        culls: A table of id and removal time. `removed` names its column too.
        cull_sheet: The sheet of a workbook that holds the culls.
        crs: The reference system that the coordinates are in, such as "EPSG:27700". Distances are then in km.
        geometry: A column of shapes, as WKT or in a GeoDataFrame. Polygons give their centroids.
        excel_dates: Whether times such as 44258 are dates, as Excel counts days.
        drop_missing: Leave out those who have no "position", or no value in some columns.
        fill: For some columns, what replaces a missing value: "median", "mean", "mode" or a value.
        separate: A column of plots, fields or seasons that share parameters and cannot infect one another.
            They may share coordinates. If they share ids, each id becomes one such as "north/12".
        host: "farms", "plants", "animals" or "people". It sets the report's words and its default scenarios.
        time_unit: What times that are plain numbers count, such as "day", for labels.
        case_if: A condition on the columns, such as "classification == 'Confirmed'". A row that fails it is
            no case, and stays in the population. "none" says that every row with a time is a case.
        unknown: What the file writes for a case whose time is not known: one value, or several. Such a case
            is taken to have come by the record's end, and its time of infection is hidden.
        time_zone: Where the outbreak is, such as "Europe/Warsaw". Times that carry a zone of their own, as
            those in UTC do, are given the date that it was there.
    """
    outbreak = read_or_list_faults(Request.of(locals()))
    warn(outbreak.warnings)
    return outbreak
