"""The library's notices as a form shows them: beside their fields, with no flags, and with remedies as buttons."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from cilm.options.flag_names import FLAG, LEAVE_OUT, name_of
from cilm.project.labels import label_of, without_flags
from cilm.project.settings import OPTIONS, Settings, with_changes
from cilm.reading.settle import after_advice
from cilm.runtime.errors import InputError, listing
from cilm.runtime.notices import Notice, Severity

_PAIRS = ({"lon", "lat"}, {"x", "y"})
"""The options of which one cannot be changed without the other."""


class Fix(NamedTuple):
    """One way to settle a concern."""

    label: str
    """The words for its button."""
    changes: Settings
    """What to give to `Project.change`."""


class Concern(NamedTuple):
    """Something that the user must settle, or should know."""

    severity: Severity
    code: str
    cause: str
    remedy: str
    options: tuple[str, ...] = ()
    """The fields that it is about. The first is the best place to show it."""
    fixes: tuple[Fix, ...] = ()
    """Its remedies, of which the user takes at most one. There are none if only the user can choose a value."""


def concerns_of(error: InputError, settings: Settings | None = None) -> list[Concern]:
    """A concern for each fault that an error lists."""
    together = error.fix if len(error.faults) == 1 else {}
    return [concern_of(fault, settings or {}, together) for fault in error.faults]


def concern_of(notice: Notice, settings: Settings, together: Collection[str] = ()) -> Concern:
    """A notice as a concern. `together` are those of its options that settle it only if all are changed."""
    named = [*notice.options, *map(name_of, FLAG.findall(notice))]
    return Concern(
        severity=notice.severity,
        code=notice.code,
        cause=without_flags(notice.cause),
        remedy=without_flags(notice.remedy),
        options=tuple(name for name in dict.fromkeys(named) if name in OPTIONS),
        fixes=_fixes(notice, settings, together),
    )


def unexpected(error: BaseException) -> Notice:
    """The notice for a failure that the library did not foresee."""
    if isinstance(error, MemoryError):
        return Notice(
            "The machine ran out of memory.",
            "Close other programs, or use fewer --draws or --threads, or less data.",
            code="out-of-memory",
            severity=Severity.ERROR,
            options={"draws": None, "threads": None},
        )
    return Notice(
        f"cilm met a fault of its own ({type(error).__name__}: {error}).",
        "Your files and settings are kept. Undo your last change, and please report this message.",
        code="unexpected",
        severity=Severity.ERROR,
    )


def _fixes(notice: Notice, settings: Settings, together: Collection[str]) -> tuple[Fix, ...]:
    """The options that a notice advises are alternatives, unless they are known to go together."""
    advised = {
        name: _after_advice(name, settings, value)
        for name, value in notice.options.items()
        if value is not None and name != "update" and (name in OPTIONS or name in settings)
    }
    if "latent" in settings or "period" in settings or "delay" in settings:
        advised.pop("step", None)  # Those count steps, so a button would change what they mean.
    joint = [set(together), *_PAIRS]
    groups = dict.fromkeys(
        tuple(each for each in advised if each in next((group for group in joint if name in group), {name}))
        for name in advised
    )
    fixes = []
    for group in groups:
        after = with_changes(settings, {name: advised[name] for name in group})
        changes = {name: after.get(name) for name in group if after.get(name) != settings.get(name)}
        if changes:
            fixes.append(Fix(_in_words(changes), changes))
    return tuple(fixes)


def _after_advice(name: str, settings: Settings, advised: Any) -> Any:
    if advised is LEAVE_OUT or (advised is False and name in settings):
        return None
    if isinstance(advised, Mapping):  # Advice on one prior leaves the others.
        kept = [text for text in settings.get(name, []) if text.partition("=")[0].strip() not in advised]
        return [*kept, *(f"{key}={value}" for key, value in advised.items())]
    value = after_advice(name, settings.get(name), advised)
    return list(dict.fromkeys(value)) if isinstance(value, list) else value


def _in_words(changes: Settings) -> str:
    words = listing(_one_in_words(name, value) for name, value in changes.items())
    return words[0].upper() + words[1:]


def _one_in_words(name: str, value: Any) -> str:
    field = f"“{label_of(name)}”"
    if value is None:
        return f"clear {field}"
    if isinstance(value, bool):
        return f"turn {field} {'on' if value else 'off'}"
    return f"set {field} to {'; '.join(value) if isinstance(value, list) else value}"
