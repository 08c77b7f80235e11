"""Options and commands as text to paste, in a POSIX shell, PowerShell or cmd.exe."""

import re
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence

from cilm.options.flag_names import flag_of
from cilm.runtime.errors import InputError

_IS_WINDOWS = sys.platform == "win32"
_PLAIN_ON_WINDOWS = r"[\w+=:,./\\-]+"
_PLAIN_ON_POSIX = r"[\w+=:,./-]+"
_SPECIAL_IN_DOUBLE_QUOTES = r'["$`]|!(?!=)|\\(\\|$)'
"""What a POSIX shell acts on even between double quotation marks."""
_QUOTATION_OR_CHARACTER = r"""(?s)'[^']*'|"[^"]*"|`[^`]*`|."""


def quote(word: object) -> str:
    """A word, quoted if the user's shell needs that. Double marks are preferred, since cmd.exe knows no others."""
    text = str(word)
    if _IS_WINDOWS:
        return _quote_for_windows(text)
    if re.fullmatch(_PLAIN_ON_POSIX, text):
        return text
    if re.search(_SPECIAL_IN_DOUBLE_QUOTES, text):
        return shlex.quote(text)
    return f'"{text}"'


def _quote_for_windows(text: str) -> str:
    if re.fullmatch(_PLAIN_ON_WINDOWS, text):
        return text
    # Backslashes are special only before a quotation mark, the closing one included.
    escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", text).replace('"', '""')
    return f'"{escaped}"'


def flag(name: str, value: object) -> list[str]:
    """The words that give an option its value. None and False give none, and True gives the flag alone."""
    if value is None or value is False:
        return []
    if value is True:
        return [flag_of(name)]
    if str(value).startswith("-"):  # as a word of its own, it would be taken for a flag
        return [f"{flag_of(name)}={value}"]
    return [flag_of(name), str(value)]


def flags(options: Mapping[str, object]) -> list[str]:
    """The words that give several options their values. A list repeats its flag for each item."""
    words = []
    for name, value in options.items():
        for item in value if isinstance(value, list) else [value]:
            words += flag(name, item)
    return words


def command(words: Iterable[object]) -> str:
    """Words as one line that a shell splits into those words again."""
    return " ".join(map(quote, words))


def option(name: str, value: object) -> str:
    """One option as a message shows it, such as --removed "Date culled"."""
    return command(flag(name, value))


def amended(arguments: Sequence[str], options: Mapping[str, object]) -> str:
    """A cilm command with some options in place of any that it had. None takes an option away."""
    replaced = {flag_of(name): value for name, value in options.items()}
    kept = []
    words = iter(arguments)
    for word in words:
        if word.partition("=")[0] not in replaced:
            kept.append(word)
        elif word in replaced and replaced[word] is not True:
            next(words, None)  # the next word is the old value
    return command(["cilm", *kept, *flags(options)])


def to_paste(error: InputError, arguments: Sequence[str]) -> str:
    """What follows an error that has a likely remedy: the command that was typed, with that remedy."""
    if not error.fix:
        return ""
    again = amended(arguments, error.fix)
    if error.left:
        return f"\nSettle the rest yourself, and add any options for them to this:\n  {again}"
    return f"\nIf you agree, run:\n  {again}"


def split_outside(text: str, separator: str, quotes: bool = False) -> list[str]:
    """Split a text at each separator that is outside brackets and, with `quotes`, outside quotation marks."""
    pieces = re.findall(_QUOTATION_OR_CHARACTER, text) if quotes else list(text)
    parts = [""]
    depth = 0
    for piece in pieces:
        if piece in ("(", "["):
            depth += 1
        elif piece in (")", "]"):
            depth -= 1
        if piece == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return parts
