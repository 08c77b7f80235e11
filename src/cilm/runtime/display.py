"""How results print, in a terminal and in a notebook."""

import html
from typing import Any


class Printable:
    """A result made of paragraphs and tables, which its warnings follow."""

    warnings: tuple[str, ...]

    def _parts(self) -> list[Any]:
        """Each is a paragraph's text, or a DataFrame."""
        raise NotImplementedError

    def describe(self) -> str:
        """The result as text, without its warnings."""
        return _as_text(self._parts())

    def _all_parts(self) -> list[Any]:
        notes = "\n".join(f"Warning: {warning}" for warning in self.warnings)
        return [*self._parts(), notes] if notes else self._parts()

    def __repr__(self) -> str:
        return _as_text(self._all_parts())

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{html.escape(part)}</p>".replace("\n", "<br>") if isinstance(part, str) else part.to_html()
            for part in self._all_parts()
        )


def _as_text(parts: list[Any]) -> str:
    return "\n\n".join(part if isinstance(part, str) else part.to_string() for part in parts)
