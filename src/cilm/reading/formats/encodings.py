"""Turning the bytes of a file into text. The encoding is the user's, or else charset-normalizer's choice."""

import codecs
import math
from typing import TYPE_CHECKING, Any

from cilm.reading.formats.sources import SAVE_AS
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

# A table has too few words to tell one code page from another: with Windows-1250 on this list, most short
# Windows-1252 files are taken for it. Latin-1 has a character for every byte, so distinct labels stay distinct.
_CODE_PAGES = {"cp1252": "Windows-1252", "latin_1": "Latin-1"}
# The library scores how much a sample looks like prose, by which a UTF-8 table with many dashes or degree signs
# can lose to its garbled self. A sample of one byte leaves that score no say.
_NARROW_ENCODINGS: dict[str, Any] = {
    "cp_isolation": ["utf_8", "utf_16", *_CODE_PAGES],
    "steps": 1,
    "chunk_size": 1,
}
# Only UTF-16 and UTF-32 put zero bytes in text. With no byte-order mark, the score is needed to tell their order.
_WIDE_ENCODINGS: dict[str, Any] = {"cp_isolation": ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]}


def best_match(content: bytes) -> "CharsetMatch":
    """The library's reading of some bytes, among the encodings that users have."""
    from charset_normalizer import from_bytes

    choices = _WIDE_ENCODINGS if b"\0" in content[:100] else _NARROW_ENCODINGS
    match = from_bytes(content, threshold=math.inf, preemptive_behaviour=False, **choices).best()
    assert match is not None  # Latin-1 reads anything
    return match


def doubt_about(match: "CharsetMatch", label: str) -> list[Notice]:
    """A warning if the text was read in a code page, which can only be a guess."""
    if match.encoding not in _CODE_PAGES:
        return []
    return [
        Notice(
            f"{label} is not UTF-8, and was read as {_CODE_PAGES[match.encoding]}.",
            "If names look wrong, give --encoding, such as cp1250 for Central Europe or cp1251 for Cyrillic.",
            code="guessed-encoding",
            options={"encoding": None},
        )
    ]


def codec_name(encoding: str) -> str:
    """The standard name of the encoding that the user gave."""
    try:
        "a".encode(encoding)  # Python also has codecs that are not for text, such as hex
    except (LookupError, ValueError):
        raise InputError(
            f"There is no --encoding {encoding!r}.",
            "Try utf-8, cp1252 or cp1250.",
            code="invalid-option",
            options={"encoding": None},
        ) from None
    return codecs.lookup(encoding).name


def decode(content: bytes, label: str, encoding: str | None) -> tuple[str, list[Notice]]:
    """The text of a file, with every line ending in a line feed, and a warning if its encoding was a guess."""
    match = best_match(content)
    # One --encoding serves all the files of an outbreak, so it gives way to a file's own byte-order mark.
    if encoding and not match.bom:
        text = _decode_as_told(content, label, encoding)
        notes = []
    else:
        text = str(match)
        notes = doubt_about(match, label)

    if "\0" in text:
        raise InputError(
            f"{label} is not a text table, or is damaged.",
            f"{SAVE_AS} If it is UTF-16 with no byte-order mark, give --encoding utf-16-le or utf-16-be.",
            code="not-text",
            options={"encoding": None},
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Leave out any byte-order mark, and the character with which DOS ended a file.
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _decode_as_told(content: bytes, label: str, encoding: str) -> str:
    try:
        return content.decode(codec_name(encoding))
    except UnicodeError as error:
        raise InputError(
            f"{label} is not valid {encoding} text.",
            "Check --encoding, or save it again as UTF-8.",
            code="wrong-encoding",
            options={"encoding": None},
        ) from error
