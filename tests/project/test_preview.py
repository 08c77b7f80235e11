"""What a preview shows, and the remedies that it offers."""

import pytest
from projects import FARMS, project_with

from cilm.options.flag_names import FLAG, LEAVE_OUT
from cilm.project.concerns import concern_of
from cilm.project.folder import Project
from cilm.project.labels import label_of
from cilm.project.preview import preview, view_of
from cilm.runtime.notices import Notice, Severity


def errors(shown):
    return {each.code: each for each in shown.concerns if each.severity is Severity.ERROR}


def test_it_shows_the_rows_the_columns_the_map_and_the_curve(tmp_path):
    project = project_with(tmp_path, period=3)
    shown = preview(project)
    assert shown.can_run and not shown.is_provisional
    assert shown.tables == {"file": view_of(project, "files/001/farms.csv")}
    assert shown.tables["file"].rows[0] == ["007", "0", "0", "1", "5"]
    assert shown.tables["file"].rows[3] == ["D", "3", "1", "", "9"]
    assert shown.columns == {"id": "id", "x": "x", "y": "y", "infected": "infected"}
    assert (shown.counts, shown.curve_of) == ((6, 4, 0), "infections")
    assert shown.curve.to_dict("list") == {"time": [1, 2, 3, 4, 5, 6], "cases": [1, 0, 1, 1, 0, 1]}
    assert shown.points[shown.points["is_case"]]["x"].tolist() == [0, 1, 0, 2]


def test_an_empty_project_asks_for_a_file(tmp_path):
    assert list(errors(preview(Project(tmp_path)))) == ["no-file"]


@pytest.mark.parametrize("content", [b"", b"\0\1\2" * 50, b"PK\3\4broken", b"x,y\n", b"%PDF-1.4"])
def test_a_file_that_is_no_table_gets_a_clear_concern(tmp_path, content):
    shown = preview(project_with(tmp_path, content))
    assert not shown.can_run and "farms.csv" in shown.concerns[0].cause


def test_the_rows_and_the_map_are_shown_when_no_times_are_found(tmp_path):
    shown = preview(project_with(tmp_path, FARMS.replace(b"infected", b"<b>when</b>")))
    assert shown.tables["file"].columns[3] == "<b>when</b>"
    assert shown.columns == {"id": "id", "x": "x", "y": "y"}
    assert (len(shown.points), shown.curve, shown.can_run) == (6, None, False)
    assert "infected" in shown.concerns[0].options


def test_every_fault_is_listed_at_once_and_a_remedy_settles_its_own(tmp_path):
    content = FARMS.replace(b",,", b",9999,").replace(b"C,0,2", b"C,,2")
    project = project_with(tmp_path, content, period=3, latent="soon")
    shown = preview(project)
    assert shown.is_provisional and shown.counts.cases > 0 and not shown.can_run
    assert {each.options[0] for each in errors(shown).values()} == {"latent", "drop_missing", "never"}
    assert not FLAG.search(
        " ".join(f"{each.cause} {each.remedy} {[fix.label for fix in each.fixes]}" for each in shown.concerns)
    )
    for concern in errors(shown).values():
        project.change(concern.fixes[0].changes if concern.fixes else {"latent": 0})
    assert preview(project).can_run


@pytest.mark.parametrize(
    "setting",
    [
        {"kernel": "cubic"},
        {"susceptibility": "pigs"},
        {"window": "9:2"},
        {"controls": ["cull_radius=far"]},
        {"response": ["zone_radius=3"]},
        {"priors": ["beta"]},
        {"by": ["county"]},
        {"period": 2.5},
        {"host": "fish"},
        {"chains": 0},
        {"threads": 0},
        {"seed": -1},
    ],
    ids=lambda setting: next(iter(setting)),
)
def test_a_setting_that_a_run_would_refuse_is_found_first_and_laid_to_its_field(tmp_path, setting):
    shown = preview(project_with(tmp_path, **{"period": 3} | setting))
    assert not shown.can_run and shown.tables and shown.points is not None
    assert shown.concerns[0].options[0] == next(iter(setting))


def test_a_window_that_ends_before_the_new_cases_can_be_moved_on(tmp_path):
    project = project_with(tmp_path, period=3, window="2:4")
    (concern,) = [each for each in preview(project).concerns if each.code == "cases-after-window"]
    assert ("leaves out 1 later case" in concern.cause, concern.fixes[0].changes) == (True, {"window": "2:6"})
    project.change(concern.fixes[0].changes)
    assert concern.code not in [each.code for each in preview(project).concerns]


def test_options_that_are_alternatives_get_a_button_each_and_a_pair_gets_one():
    def changes(options, settings):
        notice = Notice("Wrong.", code="wrong", options=options)
        return [fix.changes for fix in concern_of(notice, settings).fixes]

    both = {"latent": 2, "fill": ["sheep=0"], "priors": ["alpha=a", "beta=b"]}
    assert changes({"latent": LEAVE_OUT, "onset": "none", "x": None}, both) == [
        {"latent": None},
        {"onset": "none"},
    ]
    assert changes({"lon": "b", "lat": "a"}, {}) == [{"lon": "b", "lat": "a"}]
    assert changes({"fill": ["pigs=median"]}, both) == [{"fill": ["sheep=0", "pigs=median"]}]
    assert changes({"priors": {"beta": "c"}}, both) == [{"priors": ["alpha=a", "beta=c"]}]
    assert changes({"latent": 2, "step": "day"}, both) == []


def test_a_flag_becomes_the_name_of_its_field():
    concern = concern_of(Notice("Too long.", "Check --case-id.", code="wrong"), {})
    assert (concern.remedy, concern.options) == (f"Check “{label_of('case_id')}”.", ("case_id",))
