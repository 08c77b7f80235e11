"""Options and commands as text to paste, in a POSIX shell, PowerShell or cmd.exe."""

import re
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence

from cilm.runtime.errors import InputError


def quote(word: object) -> str:
    """Double quotation marks, where any are needed: cmd.exe knows no others."""
    text, windows = str(word), sys.platform == "win32"
    if re.fullmatch(r"[\w+=:,./\\-]+" if windows else r"[\w+=:,./-]+", text):
        return text
    if windows:
        # Backslashes are special only before a quotation mark, the closing one included.
        return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", text).replace('"', '""') + '"'
    return shlex.quote(text) if re.search(r'["$`]|!(?!=)|\\(\\|$)', text) else f'"{text}"'


def flag(name: str, value: object) -> list[str]:
    """The words that give an option its value. None and False give none."""
    word = f"--{name.replace('_', '-')}"
    if value is None or isinstance(value, bool):
        return [word] * bool(value)
    return [f"{word}={value}"] if str(value).startswith("-") else [word, str(value)]


def flags(options: Mapping[str, object]) -> list[str]:
    """The words for several options. A list repeats its option."""
    values = (
        (name, each)
        for name, value in options.items()
        for each in (value if isinstance(value, list) else [value])
    )
    return [word for name, value in values for word in flag(name, value)]


def amended(arguments: Sequence[str], options: Mapping[str, object]) -> str:
    """A cilm command with some options in place of any that it had. None takes an option away."""
    replaced, words, skip = {flag(name, True)[0]: value for name, value in options.items()}, ["cilm"], False
    for word in arguments:
        name = word.partition("=")[0]
        if not skip and name not in replaced:
            words.append(word)
        skip = not skip and word in replaced and replaced[word] is not True
    return command([*words, *flags(options)])


def command(words: Iterable[object]) -> str:
    return " ".join(map(quote, words))


def option(name: str, value: object) -> str:
    """Such as --removed "Date culled"."""
    return command(flag(name, value))


def to_paste(error: InputError, arguments: Sequence[str]) -> str:
    """What follows an error that has a likely remedy: the command with that remedy."""
    if not error.fix:
        return ""
    lead = (
        "Settle the rest yourself, and add any options for them to this"
        if error.left
        else "If you agree, run"
    )
    return f"\n{lead}:\n  {amended(arguments, error.fix)}"


def split_outside(text: str, separator: str, quotes: bool = False) -> list[str]:
    """At each separator outside brackets and, with `quotes`, outside quotation marks and backticks."""
    parts, depth = [""], 0
    for piece in re.findall(r"""(?s)'[^']*'|"[^"]*"|`[^`]*`|.""", text) if quotes else text:
        depth += (piece in "([") - (piece in ")]")
        if piece == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return parts
