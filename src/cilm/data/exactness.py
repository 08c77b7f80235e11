"""Warnings that concern only a fit that takes the record as exact.

Such a warning advises `--uncertain infection`. A fit with hidden times has followed that advice, so it leaves them out.
"""

from cilm.data.outbreak import Outbreak
from cilm.runtime.notices import Notice

AS_EXACT = "A fit that takes the surveys as exact"
"""The words with which a warning about surveys says which fits it concerns."""


def advises_hidden_times(warning: str) -> bool:
    """Whether a warning's remedy is to treat the times of infection as uncertain."""
    return isinstance(warning, Notice) and "infection" in (warning.options.get("uncertain") or ())


def reading_warnings(outbreak: Outbreak, hidden: bool) -> tuple[Notice, ...]:
    """The outbreak's warnings that apply to a fit, with `hidden` times or without."""
    return tuple(note for note in outbreak.notices if not (hidden and advises_hidden_times(note)))
