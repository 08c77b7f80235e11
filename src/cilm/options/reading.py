"""The options that say how to read an outbreak."""

# ruff: noqa: RUF009 (`option` returns a dataclass field, and not a shared default)

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from cilm.options.declaration import Kind, option

_OR_A_FRAME = "It can be a DataFrame."
_OR_SEVERAL = "It can be a list of values."


@dataclass(frozen=True, eq=False)
class ReadingOptions:
    """The arguments of `read_outbreak`. All but `source` are flags of every command that reads an outbreak."""

    source: Any
    """The main table: a path, an open file or a DataFrame."""
    _: KW_ONLY

    # Positions
    x: str | None = option(
        "Column of east-west positions on a flat map.",
        Kind.COLUMN,
        on_command="Columns with obvious names are found without a flag.",
    )
    y: str | None = option("Column of north-south positions on a flat map.", Kind.COLUMN)
    lon: str | None = option(
        "Column of longitudes in degrees. Use with --lat in place of --x and --y. Distances are then in km.",
        Kind.COLUMN,
    )
    lat: str | None = option("Column of latitudes in degrees.", Kind.COLUMN)
    geometry: str | None = option(
        "Column of shapes, such as POINT (9.01 48.04), in place of --x and --y. Polygons give their centroids.",
        Kind.COLUMN,
        in_python="It can be the geometry of a GeoDataFrame.",
    )
    crs: Any = option(
        "The reference system that the coordinates are in, such as EPSG:27700. Distances are then in km."
    )
    scale: float | None = option(
        "Multiply the positions by this: 0.001 turns metres into kilometres. With degrees, it multiplies the "
        "kilometres, and needs --distance-unit."
    )
    distance_unit: str | None = option(
        "Name of the unit of distance after any scaling, such as km. It is used in labels only."
    )

    # Times
    infected: str | None = option(
        "Column of infection times, as numbers or dates. Leave a cell blank for never infected.", Kind.COLUMN
    )
    onset: str | None = option(
        "Column of the times when each case became infectious. Alone, infection is --latent steps earlier. "
        "Here and for other times, a date in several columns is named as in year+week or year+month+day.",
        Kind.COLUMN,
    )
    detected: str | None = option(
        "Column of the times when cases were noticed or reported. Infections are then hidden, so the model needs "
        "--delay. Beside detections, tests or surveys, a blank infection or onset means unknown.",
        Kind.COLUMN,
    )
    closed: Any = option(
        "Weekdays, dates or times on which nothing can be detected, such as sat,sun or 2031-12-24:2031-12-26 or "
        '2,3,6. A detection that falls due then is recorded on the next open day. "mostly sat,sun" allows for rare '
        "emergencies. Give none to stop an analysis from finding closed days by itself.",
        Kind.SIGNED_TEXT,
        in_python=_OR_SEVERAL,
    )
    earliest: str | None = option(
        "Column of the earliest time at which each could have been infected, from tracing. Blank for unknown.",
        Kind.COLUMN,
    )
    latest: str | None = option(
        "Column of the latest time at which each case could have been infected. Anyone with one is a case. "
        "Both bounds are included.",
        Kind.COLUMN,
    )
    removed: str | None = option("Column of removal times, such as culls or deaths.", Kind.COLUMN)
    never: Any = option(
        "What the file writes for 'never' in every column of times, such as 0, -1 or 9999. Give none if every "
        "value is a real time.",
        Kind.SIGNED_TEXT,
        in_python=_OR_SEVERAL,
    )
    unknown: Any = option(
        "What the file writes for a case whose time is not known. Such a case is taken to have come by the "
        "record's end, and its time of infection is hidden.",
        Kind.SIGNED_TEXT,
        in_python=_OR_SEVERAL,
    )
    latent: int | None = option(
        "Steps from infection to becoming infectious, where only one of the two is recorded. Without it there is "
        "no delay."
    )
    period: int | None = option(
        "Steps for which a case stays infectious, unless a recorded removal comes first. Without it, until its "
        "recorded removal or for ever."
    )
    step: float | str | None = option(
        'Length of a step: day, week, month, year or "3 days" with dates, and otherwise a number. Normally a day, '
        "or 1."
    )
    start: Any = option(
        "Date on which a step starts, such as a Monday for weeks. Normally the first date in the file."
    )
    date_order: str | None = option(
        "How to read 01/02/2001: dmy for day first, or mdy for month first. Or ymd, for year first."
    )
    excel_dates: bool | None = option("Times such as 44258 are dates, as Excel counts days.")
    time_zone: str | None = option(
        "Where the outbreak is, such as Europe/Warsaw. Times that carry a zone of their own, as those in UTC do, "
        "are given the date that it was there."
    )
    time_unit: str | None = option(
        "What the times count if they are numbers, such as day or week. It is used in labels only."
    )

    # Individuals
    id: str | None = option("Column that names each individual.", Kind.COLUMN)
    host: str | None = option(
        "What the individuals are: farms, plants, animals or people. It sets the report's words and scenarios."
    )
    case_if: str | None = option(
        "A condition that cases meet, as in \"classification == 'Confirmed'\". Other rows stay, and are no cases. "
        "Give none if every row with a time is a case."
    )
    infector: str | None = option(
        "Column with the id of each case's source, where tracing found it. The report holds the model's sources "
        "against these. They do not enter the fit.",
        Kind.COLUMN,
    )
    separate: str | None = option(
        "Column of plots, fields or seasons that share parameters and cannot infect one another. They may share "
        "coordinates. If they share ids, each id becomes one such as north/12.",
        Kind.COLUMN,
    )
    drop_missing: str | Sequence[str] | None = option(
        "Leave out those who lack something: position, or a column's name. The report says who.", Kind.TEXTS
    )
    drop_copies: bool = option(
        "Leave out any row that is the same as an earlier one in every column. The report says which.",
        default=False,
    )
    fill: Mapping[str, Any] | str | Sequence[str] | None = option(
        "Fill a column's missing values, as in cattle=median. Or mean, mode or a value. The report says so.",
        Kind.TEXTS,
        in_python="It can be a dict by column.",
    )

    # Surveys and tests
    survey: str | Sequence[str] | None = option(
        "For repeated surveys: the column of visit times, with --status. Or, with a column of results for each "
        "visit, all of those, as in visit1,visit2,visit3.",
        Kind.TEXTS,
    )
    status: str | None = option(
        "For repeated surveys: the column of results, such as 1 and 0, or yes and no.", Kind.COLUMN
    )
    positive: Any = option(
        'The results that mean infected, such as 2,3,4 for scores or ">0" for counts. All others are negative.',
        Kind.SIGNED_TEXT,
        in_python=_OR_SEVERAL,
    )
    missed: Any = option(
        'The results that mean a visit with no result, such as "missing plant". A blank always does.',
        Kind.SIGNED_TEXT,
        in_python=_OR_SEVERAL,
    )
    tests: Any = option(
        "A file with a row for each test: an id, a time and a result. --positive and --missed apply to it.",
        Kind.FILE,
        in_python=_OR_A_FRAME,
    )
    test_id: str | None = option(
        "Column of ids in the table of tests, if its name differs from that in the main file.", Kind.COLUMN
    )
    test_time: str | None = option(
        "Column of the times when the samples were taken, in the table of tests.", Kind.COLUMN
    )
    test_result: str | None = option("Column of results in the table of tests.", Kind.COLUMN)
    tested_at_cull: bool | None = option(
        "Everyone removed without a detection was tested then. A detection after the removal counts as a positive at "
        "that cull, and the other culls as negatives, unless --tests lists their results."
    )

    # Other tables
    cases: Any = option(
        "A second file that lists the cases by id, when the main file lists the whole population.",
        Kind.FILE,
        in_python=_OR_A_FRAME,
    )
    case_id: str | None = option(
        "Column of ids in the list of cases, if its name differs from that in the main file.", Kind.COLUMN
    )
    culls: Any = option(
        "A file of id and removal time, beside the list of cases. --removed names its column too.",
        Kind.FILE,
        in_python=_OR_A_FRAME,
    )
    present: Any = option(
        "A file of id, first and last: spells in which a farm is stocked, say. Both ends are included, and a "
        "blank end is open. The unlisted are always there.",
        Kind.FILE,
        in_python=_OR_A_FRAME,
    )
    restocking: str | None = option(
        "Give clean if each spell of --present is a new flock, which arrives free of infection and takes any with it "
        "when it leaves. A farm can then be a case more than once."
    )
    time_covariates: Any = option(
        "A file of time, values and optionally id, such as weather. Each value holds until the next.",
        Kind.FILE,
        in_python=_OR_A_FRAME,
    )

    # A map of hosts
    hosts: Any = option(
        "How many hosts there are, when the main file lists only the cases: a table of cells, a GeoTIFF or ASCII grid, "
        "or polygons with counts. Hosts are placed at random in each cell. Other columns or bands become covariates.",
        Kind.FILE,
        in_python=_OR_A_FRAME,
    )
    count: str | None = option(
        "Column that says how many hosts each cell or area has, cases included. In a raster, the name or number of "
        "that band.",
        Kind.COLUMN,
    )
    cell: float | str | None = option(
        "Width of the cells of a table, in the unit of its coordinates before any scaling. Or 2x3 for a width and a "
        "height, or 500m beside degrees. Normally the spacing of their centres."
    )
    area: str | None = option(
        "Column that names each case's village or district, for cases with no position. The map needs the same column.",
        Kind.COLUMN,
    )
    sick: str | Sequence[str] | None = option(
        "Column of how many hosts were sick, where a row is a quadrat or village. With --survey it counts all who were "
        "sick then, and with a column of times such as --onset, the new cases. Or a column for each survey, as in "
        "week1,week2.",
        Kind.TEXTS,
    )
    hosts_crs: Any = option(
        "The reference system of the map of hosts, if it states none. Give none if it has the cases' own coordinates."
    )
    most_placed: int | None = option(
        "Past this many hosts, one placed individual stands for several. Normally 300,000."
    )
    placing_seed: int | None = option("Seed for the positions of the placed hosts. Normally 0.")

    # Formats
    sheet: str | None = option("Sheet to read from a workbook, or layer from a GeoPackage or zip archive.")
    case_sheet: str | None = option("Sheet that holds the list of cases.")
    test_sheet: str | None = option("Sheet that holds the table of tests.")
    cull_sheet: str | None = option("Sheet that holds the table of culls.")
    hosts_sheet: str | None = option("Sheet or layer that holds the map of hosts.")
    encoding: str | None = option(
        "Character set of an old text file whose accents come out wrong, such as cp1250."
    )
    decimal: str | None = option(
        "The decimal mark, point or comma, if numbers such as 1,234 leave it unclear."
    )
