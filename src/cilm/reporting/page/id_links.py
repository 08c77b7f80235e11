"""Ids in the page's text, as links to the map.

An id can be any text, such as "1" or "of", so it cannot be found by searching a sentence. Whoever writes the sentence
marks it with `on_map`. The mark is then made into a link by `with_links`, or into the bare id by `without_marks`.
"""

import re
from collections.abc import Mapping

from markupsafe import Markup

# Unicode sets these characters aside for a program's own use. Between them the id is in hexadecimal, so that nothing
# that splits or changes a sentence can touch it.
_MARK = re.compile("\ufdd0((?:[0-9a-f]{2})*)-((?:[0-9a-f]{2})*)\ufdd1")
_LINK = Markup('<a class="on-map" href="#map" data-place="{}">{}</a>')


def on_map(name: object, shown: object = None) -> str:
    """Mark the id of an individual or an area. The reader sees `shown` if it is given, and otherwise the id."""
    return f"\ufdd0{_encoded(name)}-{_encoded(name if shown is None else shown)}\ufdd1"


def without_marks(text: str) -> str:
    """The text as it reads, for anywhere but the page."""
    return _MARK.sub(lambda mark: _decoded(mark[2]), text)


def with_links(text: str, places: Mapping[str, int]) -> Markup:
    """The text as HTML. A marked id becomes a link if it is among the `places`, which number those on the map."""
    pieces, start = [], 0
    for mark in _MARK.finditer(text):
        name, shown = _decoded(mark[1]), _decoded(mark[2])
        pieces += [text[start : mark.start()], _LINK.format(places[name], shown) if name in places else shown]
        start = mark.end()
    return Markup().join([*pieces, text[start:]])


def _encoded(name: object) -> str:
    return str(name).encode(errors="replace").hex()


def _decoded(digits: str) -> str:
    return bytes.fromhex(digits).decode(errors="replace")
