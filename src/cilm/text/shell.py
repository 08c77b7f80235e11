"""Options and commands as text to paste, in a POSIX shell, PowerShell or cmd.exe."""

import re
import shlex
import sys
from collections.abc import Iterable


def quote(word: object) -> str:
    """Double quotation marks, where any are needed: cmd.exe knows no others."""
    text, windows = str(word), sys.platform == "win32"
    if re.fullmatch(r"[\w+=:,./\\-]+" if windows else r"[\w+=:,./-]+", text):
        return text
    if windows:
        # Backslashes are special only before a quotation mark, the closing one included.
        return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", text).replace('"', '""') + '"'
    return shlex.quote(text) if re.search(r'["$`!]|\\(\\|$)', text) else f'"{text}"'


def flag(name: str, value: object) -> list[str]:
    """The words that give an option its value. None and False give none."""
    word = f"--{name.replace('_', '-')}"
    if value is None or isinstance(value, bool):
        return [word] * bool(value)
    return [f"{word}={value}"] if str(value).startswith("-") else [word, str(value)]


def command(words: Iterable[object]) -> str:
    return " ".join(map(quote, words))


def option(name: str, value: object) -> str:
    """Such as --removed "Date culled"."""
    return command(flag(name, value))
