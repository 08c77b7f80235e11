"""Dates and flags are kept on one line. A browser would break them at their hyphens."""

import re

from markupsafe import Markup

_TAG_OR_WORD = re.compile(r"<[^>]*>|(?P<word>\b\d{4}-\d\d(?:-\d\d)?\b|(?<![\w-])--[a-z][a-z-]*)")


def unbroken(html: Markup) -> Markup:
    """Some HTML, with each date and each flag in its text marked for the style that keeps it whole."""
    return Markup(
        _TAG_OR_WORD.sub(
            lambda found: f'<span class="whole">{found[0]}</span>' if found["word"] else found[0], str(html)
        )
    )
