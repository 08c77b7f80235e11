"""Warnings about times that can be read, but that are probably mistyped or do not suit the step.

Where a function takes `partial`, that says whether the record is one that cannot be taken as exact, such as one of
detections or tests, so that its times of infection will be hidden.
"""

from collections.abc import Mapping

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.exactness import AS_EXACT
from cilm.reading.formats.table import Column
from cilm.reading.values.steps import TimeOptions
from cilm.reading.values.times import Times
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.notices import Notice
from cilm.text.shell import option
from cilm.text.wording import counted

_YEAR = 365.25
"""The days in a year."""
_FEWEST = 5
"""The fewest times that a column must have for any of them to stand out."""
CASE_TIMES = ("infected", "onset", "detected")
"""The roles of the times at which a case can begin, earliest first."""
_SHORTEST_DAYS = {"month": 28, "year": 365}


def stray_times(columns: Mapping[str, Column], times: Times, calendar: Calendar) -> list[Notice]:
    """A warning on each column with times far from the rest, as when a year is mistyped."""
    strays = {
        role: _far_from_the_rest(values, times.dated, calendar.step) for role, values in times.values.items()
    }
    beginning = next((role for role in CASE_TIMES if role in columns), None)
    if times.dated and beginning and _is_beside_removals(beginning, columns):
        # In an outbreak that lasts for years, only the length of the infection shows the slip.
        lengths = times.values["removed"] - times.values[beginning]
        strays["removed"] |= _a_year_too_long(lengths) & ~strays[beginning]

    notes = []
    for role, is_far in strays.items():
        if not is_far.any():
            continue
        remedy = "Check for a slip, as in the year" if times.dated else "Check for a slip"
        if role not in (
            "earliest",
            "latest",
            "test",
        ):  # a bound or a test says nothing of the steps around it
            remedy += ": the steps between count as time without infection, which can make the rates many times too low"
        notes.append(
            columns[role].notice(is_far, "a time far from the others", f"{remedy}.", code="stray-times")
        )
    return notes


def _is_beside_removals(role: str, columns: Mapping[str, Column]) -> bool:
    """Whether there is a column for a role in the same table as the removals, so that their rows correspond."""
    return role in columns and "removed" in columns and columns[role].table is columns["removed"].table


def _a_year_too_long(lengths: Floats) -> Bools:
    """The infections that last about a year or more, where most last under two months. `lengths` are in days."""
    known = lengths[~np.isnan(lengths)]
    if len(known) < _FEWEST or np.quantile(known, 0.8) >= _YEAR / 6:
        return np.zeros(len(lengths), bool)
    return lengths > 0.9 * _YEAR


def _far_from_the_rest(values: Floats, dated: bool, step: float) -> Bools:
    """The few times at either end that lie beyond a gap that dwarfs the spread of the rest."""
    ordered = np.sort(values[~np.isnan(values)])
    is_far = np.zeros(len(values), bool)
    if dated and len(ordered) > 3:
        is_far |= _whole_years_off(values, ordered)
    if len(ordered) < _FEWEST:
        return is_far

    # The core is what is left without a tenth of the times at each end.
    n_at_each_end = max(len(ordered) // 10, 2) if len(ordered) >= 10 else 1
    core_start = ordered[n_at_each_end]
    core_end = ordered[-1 - n_at_each_end]
    core_span = core_end - core_start
    gaps = np.diff(ordered)
    core_gaps = gaps[n_at_each_end:-n_at_each_end]
    usual_gap = max(step, float(np.median(core_gaps[core_gaps > 0]))) if core_gaps.any() else step

    if dated:
        glaring_gap = max(4 * core_span, 60, 8 * usual_gap)
        doubtful_gap = min(glaring_gap, max(core_span, 90))
    else:
        glaring_gap = doubtful_gap = max(4 * core_span, 30 * usual_gap)

    for place in np.flatnonzero(gaps > doubtful_gap):
        is_early = place < n_at_each_end
        nearest = ordered[place] if is_early else ordered[place + 1]
        # A gap that is only doubtful is enough if whole years would put the date within a week of the core.
        to_far_end = abs(nearest - (core_start if is_early else core_end)) + core_span
        fits_another_year = to_far_end >= _YEAR - 1 and (nearest - core_start + 7) % _YEAR <= core_span + 14
        if gaps[place] > glaring_gap or fits_another_year:
            is_far |= values <= nearest if is_early else values >= nearest
    return is_far


def _whole_years_off(values: Floats, ordered: Floats) -> Bools:
    """A few dates, if a change of year would put every one of them within a fortnight of the short span of the rest."""
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > _YEAR / 2) + 1)
    main = max(groups, key=len)
    span = main[-1] - main[0]
    is_outside = (values < main[0]) | (values > main[-1])
    are_few = is_outside.sum() <= min(0.4 * len(ordered), 10)
    all_would_fit = ((values[is_outside] - main[0] + 14) % _YEAR <= span + 28).all()
    if 0 < span < _YEAR / 3 and are_few and all_would_fit:
        return is_outside
    return np.zeros(len(values), bool)


def coarse_spacing(times: Times, calendar: Calendar, options: TimeOptions, partial: bool) -> list[Notice]:
    """A warning if cases can only have been recorded in some of the steps, as with weekly reports and daily steps."""
    values = times.values
    if partial:  # then tests and surveys may be as far apart as they like
        values = {role: values[role] for role in (*CASE_TIMES, "removed") if role in values}
    roles = [role for role in ("survey", *CASE_TIMES) if role in values]
    if not roles:
        return []
    role = max(roles, key=lambda role: np.isfinite(values[role]).sum()) if partial else roles[0]
    own_times = _distinct(values[role])

    unit = _calendar_unit(own_times) if times.dated else None
    if unit is not None and calendar.step < _SHORTEST_DAYS[unit]:
        finding = f"The dates look {unit}ly, as they fall on the same day of the {unit}"
        remedy = f"Give --step {unit}, and count any --latent and --period in {unit}s."
        return [_step_too_short(finding, remedy, unit, calendar, role, partial)]
    if calendar.months:
        return []

    # With one infectious step, cases come in generations, whose spacing is no fault of the record.
    comes_in_generations = options.period == 1 and role != "survey" and not partial
    generation = (options.latent + 1) * calendar.step if comes_in_generations else None
    all_times = _distinct(np.hstack(list(values.values())))
    # The times of one column alone could all be 2 or 3 apart by chance.
    for which, distinct, least_spacing in (
        ("times of cases and removals" if partial else "times", all_times, 2),
        (f"{role} times", own_times, 5),
    ):
        if (len(distinct) < 6 and role != "survey") or (distinct % 1).any():
            continue
        spacing = int(np.gcd.reduce(np.diff(distinct).astype(np.int64)))
        if spacing >= max(least_spacing, 2 * calendar.step) and spacing != generation:
            length = f"{spacing} days" if times.dated else f"{spacing}"
            finding = f"All {which} are multiples of {length} apart"
            remedy = (
                f"To avoid that, give --step {spacing}, and count any --latent and --period in that step."
            )
            return [_step_too_short(finding, remedy, spacing, calendar, role, partial)]
    return []


def _step_too_short(
    finding: str, remedy: str, better_step: str | int, calendar: Calendar, role: str, partial: bool
) -> Notice:
    """The warning of `coarse_spacing`, with the harm that the spacing does to a record of this kind."""
    options: dict[str, object] = {"step": better_step, "latent": None, "period": None}
    empty_steps = (
        "sees many steps in which nothing could be recorded, and counts them as steps without infection."
    )
    if partial:
        harm = "The model takes each as exact to the step, which distorts the durations and the rates."
    elif role == "survey":
        harm = f"{AS_EXACT} {empty_steps}"
        remedy += " Or give --uncertain infection, so that infections can fall between the surveys."
        options["uncertain"] = ["infection"]
    else:
        harm = f"The model {empty_steps}"
    cause = f"{finding}, but a step is {calendar.length}. {harm}"
    return Notice(cause, remedy, code="step-too-short", options=options)


def _distinct(values: Floats) -> Floats:
    return np.unique(values[~np.isnan(values)])


def _calendar_unit(days: Floats) -> str | None:
    """The unit, "month" or "year", if that is all that some distinct dates tell apart."""
    whole = np.floor(days).astype(np.int64)
    months = whole.astype("datetime64[D]").astype("datetime64[M]")
    # From the 28th on, any day can be the last of its month, so those count as one.
    of_month = np.minimum(day_of_month(whole), 28)
    if len(np.unique(months)) < 3 or np.bincount(of_month).max() < 0.8 * len(days):
        return None
    month_of_year = months.astype(np.int64) % 12
    return "month" if np.ptp(month_of_year) else "year"


def day_of_month(days: Ints) -> Ints:
    """From days since 1970 to the numbers 1 to 31."""
    dates = days.astype("datetime64[D]")
    return (dates - dates.astype("datetime64[M]")).astype(np.int64) + 1


def never_infectious(
    columns: Mapping[str, Column],
    times: Times,
    steps: Mapping[str, Floats],
    calendar: Calendar,
    latent: int,
    partial: bool,
) -> list[Notice]:
    """A warning about cases that the step, or the latent period, leaves with no time in which to transmit."""
    # A case is infectious from its onset, which is either recorded or comes `latent` steps after its infection.
    role, delay = ("onset", 0) if "onset" in columns or partial else ("infected", latent)
    if not _is_beside_removals(role, columns):
        return []
    infectious_time = times.values["removed"] - times.values[role] - delay * calendar.step
    has_no_step = steps["removed"] <= steps[role] + delay
    n_cases = int(np.isfinite(steps[role]).sum())
    how_many = f"{has_no_step.sum():,} of the {counted(n_cases, 'case')}"
    if partial:
        how_many += " with an onset"
    table = columns[role].table

    lost_to_rounding = has_no_step & (infectious_time > 0)
    if lost_to_rounding.any():
        step = _step_within(float(infectious_time[lost_to_rounding].min()), times.dated)
        return [
            Notice(
                f"With steps of {calendar.length}, {how_many} are never infectious: rounding puts the removal in the "
                f"same step as the onset for {lost_to_rounding.sum():,}, and others must be blamed for what they "
                "caused.",
                f"Give a shorter step, such as {option('step', step)}, and count any --latent and --period in it.",
                code="step-too-long",
                rows=table.rows_at(lost_to_rounding),
                options={"step": step, "latent": None, "period": None},
            )
        ]
    if n_cases >= _FEWEST and has_no_step.sum() > n_cases / 2:
        suspect = "onset" if partial else "latent"
        return [
            Notice(
                f"{how_many} are never infectious, as they are removed by the step of their onset.",
                f"Check --{suspect}, and that {columns['removed'].name!r} holds removals.",
                code="never-infectious",
                rows=table.rows_at(has_no_step),
                options={suspect: None},
            )
        ]
    return []


def _step_within(length: float, dated: bool) -> str:
    """A round value of --step that suits the shortest time for which anyone is infectious."""
    if dated:
        return "day" if length >= 1 else "hour"
    return f"{10 ** np.floor(np.log10(length)):g}"
