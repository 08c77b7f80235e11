"""Which options the app asks about, and in what words. Every other declared option is under "More settings"."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from cilm.app.entries import METRES_AS_KM
from cilm.data.host import HOSTS
from cilm.model.alarms import ALARMS
from cilm.model.control.settings import ESTIMATE
from cilm.model.kernels import KERNELS
from cilm.model.sparks import SPARKS


class Screen(StrEnum):
    """The app's screens. Each value is also the end of its address."""

    DATA = "data"
    QUESTIONS = "questions"
    RESULTS = "results"
    WHAT_IF = "what-if"


class Section(NamedTuple):
    """Some fields that are asked together. `entries.py` says how fields are named."""

    heading: str
    fields: tuple[str, ...]
    introduction: str = ""


class Wording(NamedTuple):
    """What a field says, where the help that is declared for its option would not do."""

    hint: str = ""
    unit: str = ""
    """What follows the box. In it, {steps} and {distance} stand for the outbreak's own units."""
    label: str = ""
    """It is only for a field that is part of an option. The others have theirs in `project/labels.py`."""
    example: str = ""


PLACES = Section("Which columns say who and where?", ("id", "distance_unit", "x", "y", "lon", "lat"))
DATES = Section(
    "What do the dates mean?",
    ("detected", "onset", "infected", "removed", "window.first", "window.last"),
    "Choose the columns that you have. One of the first three is enough.",
)
SURVEYS = Section("My file has repeated surveys", ("survey", "status", "positive", "missed"))
ABOUT_FILE = {"hosts": ("count", "cell"), "present": ("restocking",)}
"""The fields that are asked beside a file, by its role."""

HOST = Section("What are the hosts?", ("host",))
DISEASE = Section("How long does each stage take?", ("latent", "delay", "period"))
RESPONSE = Section(
    "What is being done?",
    ("isolation",),
    "Give the measures that are in force around each case. Leave blank any that are not.",
)
REPORT = Section("What should the report look at?", ("steps", "title", "candidates", "by"))

ASKED = {Screen.DATA: (PLACES, DATES, SURVEYS), Screen.QUESTIONS: (HOST, DISEASE, RESPONSE, REPORT)}

MAIN_MEASURES = (
    "zone_radius",
    "zone_effect",
    "zone_duration",
    "cull_radius",
    "vaccinate_radius",
    "capacity",
    "start",
    "cases_first",
)
"""The settings of a response that are not folded away."""
ONLY_IN_SCENARIOS = ("cost", "sooner", "detection_speed", "spark_effect", "restock", "rings_first")
"""The settings of a `Control` that a response in force cannot have."""

_SHARE = "A share from 0 to 1, or the word estimate."
MEASURES = {
    "zone_radius": Wording("Movement controls or extra care.", "{distance}", "Radius of zones"),
    "zone_effect": Wording(_SHARE, label="How much a zone cuts spread"),
    "zone_duration": Wording("Blank if zones are not lifted.", "{steps}", "How long a zone lasts"),
    "cull_radius": Wording("All within it are culled or removed.", "{distance}", "Radius of ring culls"),
    "vaccinate_radius": Wording("All within it are protected.", "{distance}", "Radius of vaccination"),
    "capacity": Wording("Blank for no limit.", "a {step}", "Most that the teams can do"),
    "start": Wording("Blank for from the start.", label="In force from", example="{date}"),
    "cases_first": Wording(label="The same teams remove the cases, and do those first"),
    "end": Wording("Blank if they still are.", label="In force until", example="{date}"),
    "delay": Wording("", "{steps}", "Time from a case to its ring or zone"),
    "period": Wording("From becoming infectious.", "{steps}", "Cases are removed within"),
    "efficacy": Wording("A share from 0 to 1.", label="Share that the vaccine protects"),
    "priority": Wording("Oldest, nearest, risk, or a column's name.", label="Who is done first"),
    "only": Wording(label="Rings apply only to", example="species == 'cattle'"),
    "stop_contacts": Wording("True, or the name of one network.", label="Movements are stopped in zones"),
}
"""The words for each setting of a response."""

WORDINGS = {
    "id": Wording(),
    "distance_unit": Wording(
        "Radii are in the same unit as the results. If you change it, check any that you gave."
    ),
    "scale": Wording("0.001 turns metres into kilometres.", example="1"),
    "x": Wording(),
    "y": Wording(),
    "lon": Wording(),
    "lat": Wording(),
    "detected": Wording("When it was noticed, reported or confirmed."),
    "onset": Wording("When it began to infect others, such as at first signs."),
    "infected": Wording("Only if that is really known."),
    "removed": Wording("When it was culled, died or recovered."),
    "window.first": Wording("Blank for the first case.", label="Study the record from", example="{date}"),
    "window.last": Wording(
        "Give today if there has been no case since the last one. The forecast starts here.",
        label="The record is complete up to",
        example="{date}",
    ),
    "survey": Wording(
        "Tick the column of visit dates. Or, if each visit has a column of results, tick them all."
    ),
    "status": Wording("With a column of visit dates."),
    "positive": Wording("Blank for 1, yes or positive.", example="2,3,4"),
    "missed": Wording("A blank cell always does.", example="missing plant"),
    "count": Wording(),
    "cell": Wording("In the unit of the file's positions. Blank for the spacing of the cells."),
    "restocking": Wording(),
    "host": Wording("It sets the report's words, and the scenarios that it tries."),
    "latent": Wording("From infection. Blank for at once.", "{steps}"),
    "delay": Wording(
        "From becoming infectious, on average. A guess will do, and is then checked.", "{steps}"
    ),
    "period": Wording("Blank for until it is removed.", "{steps}"),
    "isolation": Wording(f"{_SHARE} Blank if cases are not isolated."),
    "steps": Wording("Blank for up to 14.", "{steps}"),
    "title": Wording(),
    "candidates": Wording("Tick only what was known before the outbreak."),
    "by": Wording(),
}

COLUMN_LISTS = ("survey", "sick", "candidates", "by")
"""The options that name several columns, and so are ticked."""

MENUS: dict[str, Mapping[str, str]] = {
    "host": {"": "Choose…"} | {name: name.capitalize() for name in HOSTS},
    "distance_unit": {
        "": "Not stated, or degrees",
        METRES_AS_KM: "Metres, with results in kilometres",
        "m": "Metres, with results in metres",
        "km": "Kilometres",
    },
    "restocking": {"": "The same animals come back", "clean": "Each is a new flock, free of infection"},
    "date_order": {"": "As the file shows", "dmy": "Day first", "mdy": "Month first", "ymd": "Year first"},
    "decimal": {"": "As the file shows", "point": "Point", "comma": "Comma"},
}
"""The options that have a few values only, with the words for each."""

SUGGESTIONS: dict[str, tuple[str, ...]] = {
    "scale": ("0.001",),
    "step": ("day", "week", "month", "year"),
    "closed": ("sat,sun", "none"),
    "kernel": tuple(KERNELS),
    "spark": tuple(SPARKS),
    "alarm": tuple(ALARMS),
    "isolation": (ESTIMATE,),
    "zone_effect": (ESTIMATE,),
    "priority": ("oldest", "nearest", "risk"),
    "stop_contacts": ("true",),
}
"""What is offered in some boxes that take any text."""
