"""When a record that can be fitted as exact should not be."""

from typing import Any, NamedTuple

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.data.window_checks import why_not_exact
from cilm.inference.distortions import late_reports
from cilm.runtime.errors import listing


class Inexactness(NamedTuple):
    """Every reason why a fit that takes a record as exact would mislead. At least one of them holds."""

    unrecorded: str | None
    """The outbreak's own account of any times that it lacks."""
    n_turned_negative: int
    late_reports: str | None
    """The column that shows that cases are reported late, if any does."""


def count_turned_negative(outbreak: Outbreak, window: Window) -> int:
    """How many had a negative result after a positive one by the window's end."""
    if (tests := outbreak.tests) is None:
        return 0
    return len(tests.take(tests.step <= window.last).reverted(len(outbreak)))


def judge_exactness(outbreak: Outbreak, window: Any) -> Inexactness | None:
    """What counts against taking this record as exact, or None if nothing does."""
    steps = outbreak.window(window)
    dates = late_reports(outbreak, steps, hidden=False)
    found = Inexactness(
        unrecorded=why_not_exact(outbreak, window),
        n_turned_negative=count_turned_negative(outbreak, steps),
        late_reports=None if dates is None else dates.column,
    )
    return None if found == Inexactness(None, 0, None) else found


def describe_turned_negative(count: int, outbreak: Outbreak) -> str:
    """A clause on those who had a negative result after a positive one."""
    return f"{outbreak.words.counted(count)} turned negative after a positive result"


def describe_inexactness(found: Inexactness, outbreak: Outbreak) -> str:
    """The reasons as one clause, to follow "because"."""
    reasons = []
    if found.unrecorded is not None:
        reasons.append(found.unrecorded)
    if found.n_turned_negative:
        reasons.append(describe_turned_negative(found.n_turned_negative, outbreak))
    if found.late_reports is not None:
        reasons.append(f"column {found.late_reports!r} shows that cases are reported late")
    return listing(reasons)
