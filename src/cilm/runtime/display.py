"""How results print, in a terminal and in a notebook."""

import html
from typing import Any

from cilm.runtime.notices import HasWarnings


class Printable(HasWarnings):
    """A result that prints as paragraphs and tables, followed by its warnings. A subclass gives them in `_parts`."""

    def _parts(self) -> list[Any]:
        """List what is printed, in order. Each part is a paragraph's text, or a DataFrame."""
        raise NotImplementedError

    def describe(self) -> str:
        """Give the result as text, without its warnings."""
        return _as_text(self._parts())

    def _all_parts(self) -> list[Any]:
        if not self.warnings:
            return self._parts()
        return [*self._parts(), "\n".join(f"Warning: {notice.with_code()}" for notice in self.notices)]

    def __repr__(self) -> str:
        return _as_text(self._all_parts())

    def _repr_html_(self) -> str:
        """Give what a notebook shows."""
        return "".join(map(_as_html, self._all_parts()))


def _as_html(part: Any) -> str:
    if isinstance(part, str):
        return f"<p>{html.escape(part)}</p>".replace("\n", "<br>")
    return part.to_html()


def _as_text(parts: list[Any]) -> str:
    return "\n\n".join(part if isinstance(part, str) else part.to_string() for part in parts)
