"""Which options of reading go with a map of hosts, and how they change the reading of the user's own rows."""

from collections.abc import Mapping
from dataclasses import replace

from cilm.options.flag_names import FLAG, LEAVE_OUT, flag_of
from cilm.options.reading import ReadingOptions
from cilm.runtime.errors import InputError
from cilm.text.names import listed

_ABOUT_THE_MAP = ("count", "cell", "area", "hosts_crs", "hosts_sheet", "most_placed", "placing_seed")

_NOT_WITH_A_MAP = {
    "separate": "Analyse each population by itself, with its own map.",
    "restocking": "Flocks need a list of the farms. Give that as the main file, with --cases.",
    "status": "For so many sick of so many at each survey, name that column with --sick in its place.",
}
"""The options that need every individual to be listed, each with what to do instead."""

_NOT_WITH_COUNTS = (
    *("id", "cases", "tests", "culls", "present", "case_if", "drop_missing"),
    *("positive", "missed", "tested_at_cull", "unknown", "infector"),
)
"""The options that speak of single individuals or of their results, which counts of the sick do not have."""

_NOT_WITH_SURVEYS = ("infected", "onset", "detected", "earliest", "latest")


def has_map(given: ReadingOptions) -> bool:
    """Whether the population is to be placed from counts of hosts."""
    return given.hosts is not None or given.sick is not None


def counts_at_surveys(given: ReadingOptions) -> bool:
    """Whether --sick counts all who are sick at each survey, and not the new cases of each time."""
    return given.sick is not None and (given.survey is not None or len(listed(given.sick)) > 1)


def check_map_options(given: ReadingOptions) -> None:
    """Refuse an option that needs a map where there is none, and one that cannot go with a map."""
    if not has_map(given):
        if name := _first_given(given, _ABOUT_THE_MAP):
            raise InputError(
                f"{flag_of(name)} describes a map of hosts.",
                "Give that file with --hosts. If the main file has so many sick of so many, name the sick with --sick.",
                code="missing-table",
                options={"hosts": None, "sick": None},
            )
        return
    if name := _first_given(given, tuple(_NOT_WITH_A_MAP)):
        raise _conflict(name, "hosts that are placed from counts", _NOT_WITH_A_MAP[name])
    if given.sick is None:
        if given.survey is not None:
            remedy = "Name the column of how many were sick with --sick, or give single results with --tests."
            raise _conflict("survey", "--hosts alone", remedy)
        return
    if name := _first_given(given, _NOT_WITH_COUNTS):
        raise _conflict(
            name, "--sick, whose rows are not individuals", "Leave it out, or list the cases one by one."
        )
    if counts_at_surveys(given) and (name := _first_given(given, _NOT_WITH_SURVEYS)):
        remedy = (
            "Give --survey if each row counts all who were sick then, or the other if it counts new cases."
        )
        raise _conflict(name, "counts at surveys", remedy)
    if given.survey is not None and len(listed(given.sick)) > 1:
        raise _conflict("survey", "a column of the sick for each survey", "Leave it out.")


def _first_given(given: ReadingOptions, names: tuple[str, ...]) -> str | None:
    for name in names:
        value = getattr(given, name)
        is_declined = value is None or value is False or (isinstance(value, str) and value.lower() == "none")
        if not is_declined:
            return name
    return None


def _conflict(name: str, others: str, remedy: str) -> InputError:
    return InputError(
        f"{flag_of(name)} cannot be used with {others}.",
        remedy,
        code="not-with-hosts",
        options={name: LEAVE_OUT},
    )


def options_for_rows(given: ReadingOptions) -> ReadingOptions:
    """The options with which the main table is read, as if each of its rows or areas were one individual."""
    if given.hosts is not None and given.area is not None:  # the options on positions are then about the map
        given = replace(given, x="none", y=None, lon=None, lat=None, geometry=None, crs=None)
    if given.sick is None:
        return given
    if not counts_at_surveys(given):
        return replace(given, id="none")
    if given.survey is None:
        return replace(given, id=given.area or "none", survey=given.sick, positive=">0")
    return replace(given, id=given.area or "none", status=listed(given.sick)[0], positive=">0")


def renamed(error: InputError, names: Mapping[str, str]) -> InputError:
    """An error from a reader that was given some of the user's options under other names, in the user's own terms."""
    notice = error.notice
    flags = {flag_of(old): flag_of(new) for old, new in names.items()}
    if not flags.keys() & set(FLAG.findall(notice)):
        return error
    cause, remedy = (
        FLAG.sub(lambda flag: flags.get(flag[0], flag[0]), text) for text in (notice.cause, notice.remedy)
    )
    options = {names.get(name, name): value for name, value in notice.options.items()}
    return InputError.of(notice.changed(cause=cause, remedy=remedy, options=options))
