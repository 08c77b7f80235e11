"""What the user is told of the culls on record: rings that were found, that a forecast stops, or that are misstated."""

import math
from collections.abc import Iterator

from cilm.data.outbreak import Outbreak
from cilm.model.control.control import Control
from cilm.model.response.cull_record import RingRule
from cilm.model.response.culling import RECENT_STEPS, Culling, describe_culling, find_contradiction
from cilm.model.response.dates import InForce
from cilm.model.response.given import FOUND, NONE
from cilm.model.setting import Setting
from cilm.runtime.errors import listing
from cilm.runtime.notices import Notice, Severity
from cilm.text import shell
from cilm.text.wording import counted, decimal

_NEARLY_ALL = 0.9
"""If a smaller share of those in the rings was culled, the user is told that a forecast culls more."""
_FEWEST_RECENT = 3
"""Fewer recent culls than this are not culling that is under way."""


def as_text(control: Control) -> str:
    """A measure that was worked out from the record, as `--response` takes it."""
    stated = {name: value for name, value in control.stated.items() if value is not False}
    return ",".join(f"{name}={_as_typed(value)}" for name, value in stated.items())


def _as_typed(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return decimal(value, 15) if isinstance(value, float) else str(value)


def _texts(culling: Culling, outbreak: Outbreak) -> list[str]:
    return [as_text(rule.as_control(outbreak.calendar)) for rule in culling.rules]


def _as_flags(culling: Culling, outbreak: Outbreak) -> str:
    return shell.command(shell.flags({"response": _texts(culling, outbreak)}))


def fit_notices(setting: Setting) -> list[Notice]:
    """For a fit: the rings that it worked out, or how the record contradicts those that it was given."""
    if setting.model.rings != FOUND:
        return list(_contradiction_warnings(setting))
    culling, outbreak = describe_culling(setting), setting.outbreak
    if not culling.rules:
        return []
    return [
        Notice(
            " ".join(_about_found_rings(culling, setting)),
            f"That is the same as {_as_flags(culling, outbreak)}. Give your own --response to correct it, or "
            "--rings none to leave the rings out.",
            code="rings-found",
            severity=Severity.NOTE,
            options={"response": _texts(culling, outbreak), "rings": NONE},
        )
    ]


def _about_found_rings(culling: Culling, setting: Setting) -> Iterator[str]:
    words, unit = setting.outbreak.words, setting.outbreak.calendar.unit
    latest, n_other = culling.rules[-1], culling.n_culls - culling.n_explained
    rules = "; and then ".join(_in_words(rule, setting) for rule in culling.rules)
    yield f"The record shows ring {words.cull.noun}s: {rules}."
    share = f"{culling.n_explained:,} of the" if n_other else "all"
    yield f"They explain {share} {culling.n_culls:,} {words.cull.noun}s of {words.many} that were not known cases."
    if not culling.rings_go_on:
        yield "They have stopped, so the forecast has none."
    elif latest.capacity == math.inf:
        yield (
            f"The forecast carries them on with no limit, as none shows: the busiest {unit} had {culling.busiest:,}."
        )
    else:
        yield "The forecast carries them on."
    if culling.rings_go_on and latest.nearest_first:
        yield "The teams may not have reached the rings' edge, so those may be wider."
    if culling.rings_go_on and culling.done.value < _NEARLY_ALL:
        yield f"It spares nobody in a ring, though only {culling.done.value:.0%} of those due were {words.cull.done}."
    if n_other:
        yield f"The fit has the other {n_other:,} as recorded, and the forecast does not carry those on."


def _in_words(rule: RingRule, setting: Setting) -> str:
    """Such as 'within 1 km of each case, 1 day after it was found, from 2031-01-28'."""
    outbreak = setting.outbreak
    calendar, radius = outbreak.calendar, decimal(rule.cull_radius)
    distance = f"{radius} {outbreak.distance_unit}" if outbreak.distance_unit else f"a distance of {radius}"
    event = "its onset" if outbreak.detected is None and outbreak.tests is None else "it was found"
    when = f"{counted(rule.delay, calendar.unit)} after" if rule.delay else f"in the same {calendar.unit} as"
    parts = [f"within {distance} of each case", f"{when} {event}"]
    if rule.capacity < math.inf:
        counting = ", counting the cases" if rule.cases_first else ""
        parts.append(f"at most {rule.capacity:,} each {calendar.unit}{counting}")
    time = "" if calendar.origin else "time "
    until = f" to {calendar.label(rule.end)}" if rule.end < math.inf else ""
    return ", ".join([*parts, f"from {time}{calendar.label(rule.start)}{until}"])


def _contradiction_warnings(setting: Setting) -> Iterator[Notice]:
    if (found := find_contradiction(setting)) is None:
        return
    words, calendar = setting.outbreak.words, setting.outbreak.calendar
    if found.shown is None and setting.outbreak.has_placed:
        left = words.counted(found.done.n - found.done.n_culled)
        yield Notice(
            f"The response's rings cannot be checked against the record. They hold {left} that are not on record as "
            f"{words.cull.done}, but hosts are placed at random, even where rings were cleared. The fit counts those "
            "as having escaped, and a forecast takes them as work that the rings still have to do.",
            f"Expect too many {words.cull.noun}s in the forecast, and too few cases. Check cull_radius, start and "
            f"capacity in --response. A list of all the {words.many} would avoid this.",
            code="rings-among-placed-hosts",
            options={"response": None},
        )
        return
    if found.shown is None:
        yield Notice(
            f"Of the {words.counted(found.done.n)} that the response's rings should have reached, the record has only "
            f"{found.done.n_culled:,} as {words.cull.done}. Simulations follow the response, so they will run low.",
            "Check its cull_radius, start and capacity in --response, and that --culls lists them all. If the rings "
            "spare some, say whom they take with only.",
            code="response-contradicts-record",
            options={"response": None, "culls": None},
        )
        return

    def settings_of(control: Control) -> str:
        values = {name: getattr(control, name) for name in found.settings}
        return listing(f"no {name}" if x is None else f"{name}={_as_typed(x)}" for name, x in values.items())

    shown = found.shown.as_control(calendar)
    yield Notice(
        f"The response has {settings_of(found.given)}, but the recorded {words.cull.noun}s fit "
        f"{settings_of(shown)} clearly better: they were {_in_words(found.shown, setting)}. Simulations follow the "
        "response as it was given.",
        f"Unless the rule has just changed, correct --response. The rings on record are {as_text(shown)}. If its "
        "zones have another delay or other dates, give the rings as a second --response.",
        code="response-contradicts-record",
        options={"response": None},
    )


def _culls_in_rings(setting: Setting) -> bool:
    """Whether the model's response has ring culls at some step after the window."""
    calendar = setting.outbreak.calendar
    culls = (each for each in setting.model.response if each.cull_radius is not None)
    return any(InForce.of(each, calendar).end > setting.window.last for each in culls)


def stopped_ring_warnings(setting: Setting) -> list[Notice]:
    """For a forecast: a warning if the record shows ring culls under way, and the model was told of none."""
    model, outbreak = setting.model, setting.outbreak
    if any(each.cull_radius is not None for each in model.response):
        return []
    culling = describe_culling(setting)
    if outbreak.has_placed and not culling.rules and culling.n_recent >= _FEWEST_RECENT:
        return [_unseen_rings_warning(culling, setting)]
    if not culling.rings_go_on:
        return []
    return [
        Notice(
            f"The record shows ring {outbreak.words.cull.noun}s under way: {_in_words(culling.rules[-1], setting)}. "
            "The model leaves them out, so the forecast is of what happens if they stop now.",
            f"To carry them on, fit with --rings auto, or add {_as_flags(culling, outbreak)}.",
            code="rings-not-carried-on",
            severity=Severity.NOTE if model.rings == NONE else Severity.WARNING,
            options={"rings": "auto", "response": _texts(culling, outbreak)},
        )
    ]


def _unseen_rings_warning(culling: Culling, setting: Setting) -> Notice:
    """Hosts are placed in rings that were cleared too, so real rings look unfilled and are not found."""
    outbreak, words = setting.outbreak, setting.outbreak.words
    remedy = "give them with --response, as in cull_radius=1,delay=2"
    if outbreak.is_thinned:
        remedy = f"place every host with --most-placed, and {remedy}"
    return Notice(
        f"In the last {counted(RECENT_STEPS, outbreak.calendar.unit)}, {words.counted(culling.n_recent)} that were not "
        f"known cases were {words.cull.done}. A map of hosts cannot show whether that was in rings, so the forecast "
        "is of what happens if it stops now.",
        f"If rings are under way, {remedy}.",
        code="rings-not-carried-on",
        severity=Severity.NOTE if setting.model.rings == NONE else Severity.WARNING,
        options={"response": None},
    )


def other_cull_assumptions(setting: Setting) -> list[str]:
    """For a forecast: a sentence on any recent culls outside rings, which it does not carry on."""
    culling, words = describe_culling(setting), setting.outbreak.words
    n_other = culling.n_recent - culling.n_recent_explained
    may_be_rings = _culls_in_rings(setting) or setting.outbreak.has_placed
    if n_other < _FEWEST_RECENT or (may_be_rings and not culling.rules):
        return []
    return [
        f"In the last {counted(RECENT_STEPS, setting.outbreak.calendar.unit)}, {words.counted(n_other)} that were not "
        f"known cases were {words.cull.done} by no rule of rings that the record shows. The forecast does not carry "
        "that on."
    ]
