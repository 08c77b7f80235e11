"""When a record that can be fitted as exact should not be."""

from typing import Any

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.data.window_checks import why_not_exact
from cilm.inference.distortions import late_reports
from cilm.runtime.errors import listing


def turned_negative(outbreak: Outbreak, window: Window) -> str | None:
    """A clause on those who had a negative result after a positive one by the window's end, if any did."""
    if (tests := outbreak.tests) is None:
        return None
    who = tests.take(tests.step <= window.last).reverted(len(outbreak))
    if not len(who):
        return None
    return f"{outbreak.words.counted(len(who))} turned negative after a positive result"


def why_exact_misleads(outbreak: Outbreak, window: Any) -> str | None:
    """A clause with every reason why a fit that takes this record as exact would mislead. None if there is none."""
    steps = outbreak.window(window)
    reasons = [why_not_exact(outbreak, window), turned_negative(outbreak, steps)]
    if (dates := late_reports(outbreak, steps, hidden=False)) is not None:
        reasons.append(f"column {dates.column!r} shows that cases are reported late")
    return listing(filter(None, reasons)) or None
