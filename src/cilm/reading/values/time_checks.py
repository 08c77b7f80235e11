"""Notes on times that can be read, but that are probably mistyped or do not suit the step."""

from collections.abc import Mapping

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.exactness import AS_EXACT
from cilm.reading.formats.table import Column
from cilm.reading.values.steps import TimeOptions
from cilm.reading.values.times import Times
from cilm.runtime.arrays import Bools, Floats
from cilm.text.shell import option
from cilm.text.wording import counted

_YEAR = 365.25
_FEWEST = 5  # times in a column, for any to stand out
_CASE_TIMES = ("infected", "onset", "detected")


def stray_times(columns: Mapping[str, Column], times: Times, calendar: Calendar) -> list[str]:
    """Times far from the rest, as when a year is mistyped. The steps between would all count as escapes."""
    strays = {role: _apart(values, times.dated, calendar.step) for role, values in times.values.items()}
    begun = next((role for role in _CASE_TIMES if role in columns), None)
    if times.dated and begun and "removed" in columns and columns[begun].table is columns["removed"].table:
        # In an outbreak that lasts for years, only the length of the infection shows the slip.
        lengths = times.values["removed"] - times.values[begun]
        known = lengths[~np.isnan(lengths)]
        if len(known) >= _FEWEST and np.quantile(known, 0.8) < _YEAR / 6:
            strays["removed"] |= (lengths > 0.9 * _YEAR) & ~strays[begun]
    hint = ", as in the year" * times.dated
    harm = ": the steps between count as time without infection, which can make the rates many times too low"
    # A bound or a test says nothing of the steps around it.
    return [
        f"{columns[role].report(far, 'a time far from the others')} Check for a slip{hint}"
        f"{harm * (role not in ('earliest', 'latest', 'test'))}."
        for role, far in strays.items()
        if far.any()
    ]


def _apart(values: Floats, dated: bool, step: float) -> Bools:
    """A few at each end, beyond a gap that dwarfs the spread of the rest."""
    ordered = np.sort(values[~np.isnan(values)])
    far = _whole_years_off(values, ordered) if dated and len(ordered) > 3 else np.zeros(len(values), bool)
    if len(ordered) < _FEWEST:
        return far
    few = max(len(ordered) // 10, 1 + (len(ordered) >= 10))
    first, last, gaps = ordered[few], ordered[-1 - few], np.diff(ordered)
    inner = gaps[few:-few]
    usual = max(step, float(np.median(inner[inner > 0])) if inner.any() else 0.0)
    widest = max(4 * (last - first), max(60, 8 * usual) if dated else 30 * usual)
    for place in np.flatnonzero(gaps > min(widest, max(last - first, 90) if dated else np.inf)):
        early = place < few
        nearest = ordered[place if early else place + 1]
        # A shorter gap is enough if whole years would put the date among the others.
        among = abs(nearest - (first if early else last)) + (last - first) >= _YEAR - 1
        if gaps[place] > widest or (among and (nearest - first + 7) % _YEAR <= last - first + 14):
            far |= values <= nearest if early else values >= nearest
    return far


def _whole_years_off(values: Floats, ordered: Floats) -> Bools:
    """A few, if a change of year would put every one of them within the short span of the rest."""
    main = max(np.split(ordered, np.flatnonzero(np.diff(ordered) > _YEAR / 2) + 1), key=len)
    outside, span = (values < main[0]) | (values > main[-1]), main[-1] - main[0]
    fitting = ((values[outside] - main[0] + 14) % _YEAR <= span + 28).all()
    return outside & fitting & (0 < span < _YEAR / 3) & (outside.sum() <= min(0.4 * len(ordered), 10))


def coarse_spacing(times: Times, calendar: Calendar, options: TimeOptions, partial: bool) -> list[str]:
    """A note if cases can only have been recorded in some of the steps."""
    values = times.values
    if partial:  # then tests and surveys may be as far apart as they like
        values = {role: values[role] for role in (*_CASE_TIMES, "removed") if role in values}
    roles = [role for role in ("survey", *_CASE_TIMES) if role in values]
    if not roles:
        return []
    role = max(roles, key=lambda role: np.isfinite(values[role]).sum()) if partial else roles[0]
    own, pooled = (np.unique(x[~np.isnan(x)]) for x in (values[role], np.hstack(list(values.values()))))
    harm, otherwise = f"but a step is {calendar.length}. ", ""
    if partial:
        harm += "The model takes each as exact to the step, which distorts the durations and the rates."
    else:
        harm += AS_EXACT if role == "survey" else "The model"
        harm += (
            " sees many steps in which nothing could be recorded, and counts them as steps without infection."
        )
    if role == "survey":
        otherwise = " Or give --uncertain infection, so that infections can fall between the surveys."
    if times.dated and (unit := _calendar_unit(own)) and calendar.step < (28 if unit == "month" else 365):
        return [
            f"The dates look {unit}ly, as they fall on the same day of the {unit}, {harm} Give --step {unit}, "
            f"and count any --latent and --period in {unit}s.{otherwise}"
        ]
    if calendar.months:
        return []
    # Infections alone could be 2 or 3 apart by chance. With one infectious step, they come in generations.
    generation = (options.latent + 1) * calendar.step if options.period == 1 and role != "survey" else 0
    generation *= not partial
    every = "times of cases and removals" if partial else "times"
    for which, distinct, least in ((every, pooled, 2), (f"{role} times", own, 5)):
        if (len(distinct) >= 6 or role == "survey") and not (distinct % 1).any():
            spacing = int(np.gcd.reduce(np.diff(distinct).astype(np.int64)))
            if spacing >= max(least, 2 * calendar.step) and spacing != generation:
                return [
                    f"All {which} are multiples of {spacing}{' days' * times.dated} apart, {harm} To avoid "
                    f"that, give --step {spacing}, and count any --latent and --period in that step.{otherwise}"
                ]
    return []


def _calendar_unit(days: Floats) -> str | None:
    """'month' or 'year', if that is all that the dates tell apart."""
    dates = np.floor(days).astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    day = np.minimum((dates - months).astype(np.int64), 27)  # from the 28th on, any day can end a month
    if len(np.unique(months)) < 3 or np.bincount(day).max() < 0.8 * len(day):
        return None
    return "month" if np.ptp(months.astype(np.int64) % 12) else "year"


def never_infectious(
    columns: Mapping[str, Column],
    times: Times,
    steps: Mapping[str, Floats],
    calendar: Calendar,
    latent: int,
    partial: bool,
) -> list[str]:
    """A note on cases that the step, or the latent period, leaves with no time in which to transmit."""
    begun, lag = ("onset", 0) if "onset" in columns or partial else ("infected", latent)
    if (
        begun not in columns
        or "removed" not in columns
        or columns[begun].table is not columns["removed"].table
    ):
        return []
    lengths = times.values["removed"] - times.values[begun] - lag * calendar.step
    silent, n_cases = steps["removed"] <= steps[begun] + lag, int(np.isfinite(steps[begun]).sum())
    share = f"{silent.sum():,} of the {counted(n_cases, 'case')}{' with an onset' * partial}"
    if (rounded := silent & (lengths > 0)).any():
        shortest = float(np.min(lengths[rounded]))
        unit = "day" if shortest >= 1 else "hour"
        step = unit if times.dated else f"{10 ** np.floor(np.log10(shortest)):g}"
        return [
            f"With steps of {calendar.length}, {share} are never infectious: rounding puts the removal in the "
            f"same step as the onset for {rounded.sum():,}, and others must be blamed for what they caused. "
            f"Give a shorter step, such as {option('step', step)}, and count any --latent and --period in it."
        ]
    if silent.sum() > n_cases / 2 >= _FEWEST / 2:
        return [
            f"{share} are never infectious, as they are removed by the step of their onset. "
            f"Check {'--onset' if partial else '--latent'}, and that {columns['removed'].name!r} holds removals."
        ]
    return []
