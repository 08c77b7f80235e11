"""The form's fields: that every option has one, and what becomes of whatever is entered."""

from dataclasses import fields

import pandas as pd
import pytest

import cilm
from cilm.app import charts, questions
from cilm.app.entries import change_for, entry_in
from cilm.app.file_roles import roles
from cilm.app.form import Form, Widget
from cilm.app.layout import Layout
from cilm.app.questions import Screen
from cilm.model.control.control import Control
from cilm.model.model import Model
from cilm.options.declaration import Kind, Option
from cilm.options.flag_names import FLAG
from cilm.project.concerns import Concern
from cilm.project.labels import label_of
from cilm.project.settings import GROUPS, OPTIONS, with_changes
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Severity


def under_more(search=""):
    layout = Layout()
    layout.update({}, [])
    return {field.name: field for _, group in Form({}, None, layout).more(search) for field in group}


def after_entering(entries, settings=None):
    settings = settings or {}
    for field, entry in entries.items():
        settings = with_changes(settings, change_for(settings, field, entry))
    return settings


def test_every_option_can_be_given_under_a_label_of_its_own():
    asked = {field for sections in questions.ASKED.values() for each in sections for field in each.fields}
    offered = {*under_more(), *roles(), "response", *(field.partition(".")[0] for field in asked)}
    assert offered == set(OPTIONS)
    assert len(set(map(label_of, OPTIONS))) == len(OPTIONS)
    assert [field.name for field in under_more().values() if FLAG.search(field.wording.hint)] == []


@pytest.mark.parametrize("kind", Kind)
def test_a_newly_declared_option_appears_with_no_change_to_the_app(kind, monkeypatch):
    new = Option("vaccinated_on", str, None, kind, "When each was vaccinated, as for --removed.")
    monkeypatch.setitem(OPTIONS, new.name, new)
    monkeypatch.setitem(GROUPS, "The model", [*GROUPS["The model"], new])
    if kind is Kind.FILE:
        assert roles()[new.name] == "Vaccinated on"
        return
    field = under_more("each was vaccinated")[new.name]
    assert field.wording.label == "Vaccinated on"
    assert field.wording.hint.startswith("When each was vaccinated, as for “Date removed”.")
    entry = {Widget.TICK: True, Widget.MENU: "yes"}.get(field.widget, "3")
    assert new.name in after_entering({new.name: entry})


def test_every_setting_of_a_response_has_words_and_the_rest_are_refused():
    assert {each.name for each in fields(Control)} == {*questions.MEASURES, *questions.ONLY_IN_SCENARIOS}
    for name in questions.ONLY_IN_SCENARIOS:
        with pytest.raises(InputError):
            Model(response=f"cull_radius=1,capacity=5,{name}=1")


def test_measures_are_written_as_the_library_reads_them():
    condition = "species in ('duck', 'goose')"
    entries = {"0.zone_radius": "10", "0.cull_radius": " 1 ", "0.only": condition, "1.vaccinate_radius": "3"}
    settings = after_entering({f"response.{name}": entry for name, entry in entries.items()})
    assert [Control.parse(text) for text in settings["response"]] == [
        Control(zone_radius=10, zone_effect="estimate", cull_radius=1, only=condition),
        Control(vaccinate_radius=3),
    ]
    assert entry_in(settings, "response.0.only") == condition
    cleared = dict.fromkeys(["response.1.vaccinate_radius", "response.0.zone_radius", "response.0.only"], "")
    assert after_entering(cleared, settings) == {"response": ["cull_radius=1"]}


@pytest.mark.parametrize("field", ["latent", "window.first", "window.last", "response.0.cull_radius"])
@pytest.mark.parametrize("entry", ["1,5", "two (or 3", "it's", "a=b", "2031-03-01 12:30"])
def test_a_wrong_entry_is_kept_as_it_was_typed(field, entry):
    settings = after_entering({field: entry, "response.0.capacity": "14"})
    assert (entry_in(settings, field), entry_in(settings, "response.0.capacity")) == (entry, "14")


def test_an_option_comes_out_for_a_concern_and_no_field_moves_while_in_use():
    layout, concern = Layout(), Concern(Severity.ERROR, "code", "Cause.", "Remedy.", ("date_order",))
    layout.update({}, [concern])
    layout.note_edit("kernel")
    layout.update({"kernel": "cauchy", "spark": "constant"}, [concern._replace(options=("kernel",))])
    assert (layout.brought_out(Screen.DATA), layout.brought_out(Screen.QUESTIONS)) == (
        ["date_order"],
        ["spark"],
    )
    assert layout.under_more(["date_order", "kernel", "spark", "latent"]) == ["kernel"]


def test_the_map_has_north_at_the_top_and_one_scale():
    points = pd.DataFrame({"x": [0, 0, 5], "y": [0, 10, 0], "is_case": [False, True, False]})
    drawn = charts.draw_map(points)
    assert (drawn.cases.path, drawn.others.path) == ("M120 10h0", "M120 250h0M240 250h0")
    assert charts.draw_map(points[:1]).others.path == "M180 130h0"


def test_a_long_curve_adds_its_steps_together():
    curve = charts.draw_curve(pd.DataFrame({"time": range(1, 301), "cases": 2}))
    assert (curve.first, curve.last, curve.highest, curve.path.count("M")) == ("1", "300", 6, 100)


def test_emptying_one_set_of_measures_does_not_move_the_next_into_its_fields():
    settings = {"response": ["cull_radius=1", "zone_radius=3,zone_effect=0.5,start=9"]}
    settings |= change_for(settings, "response.0.cull_radius", "")
    assert [each.zone_radius for each in cilm.Model(response=settings["response"]).response] == [3]
    settings |= change_for(settings, "response.0.cull_radius", "2")
    assert settings["response"] == ["cull_radius=2", "zone_radius=3,zone_effect=0.5,start=9"]
