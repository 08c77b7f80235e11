"""Notes that concern only a fit that takes the record as exact."""

from cilm.data.outbreak import Outbreak

AS_EXACT = "A fit that takes the surveys as exact"
"""Every such note on reading has these words."""


def reading_warnings(outbreak: Outbreak, hidden: bool) -> tuple[str, ...]:
    """The outbreak's warnings that apply to a fit, with `hidden` times or without."""
    return tuple(note for note in outbreak.warnings if not (hidden and AS_EXACT in note))
