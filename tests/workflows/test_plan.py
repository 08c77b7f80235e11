"""What an analysis decides before it fits anything, from Python and from the command."""

import pytest
from reporting.pages import WINDOW, detected_table, example_table

import cilm
from cilm.cli.main import run
from cilm.runtime.errors import NoSource
from cilm.workflows.plan import AnalysisArguments, make_plan


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def planned(outbreak, model=None, window=WINDOW, **options):
    return make_plan(AnalysisArguments(outbreak, "out", model, window, **options))


def exact(**options):
    return cilm.read_outbreak(example_table(), period=4, **options)


def detections():
    return cilm.read_outbreak(detected_table(), detected="detected", removed="removed")


@pytest.mark.parametrize(
    ("outbreak", "model", "options", "names"),
    [
        (exact, None, {}, ["full", "composite", "selected"]),
        (exact, None, {"search": "none"}, ["full", "composite"]),
        (exact, None, {"full_only": True}, ["full", "selected"]),
        (lambda: exact(separate="zone"), None, {"search": "none"}, ["full"]),
        (detections, cilm.Model(delay=2), {"search": "none"}, ["full"]),
        (detections, cilm.Model("zone", delay=2), {"search": "none"}, ["full", "composite"]),
    ],
)
def test_a_plan_names_its_fits_and_writes_nothing(folder, outbreak, model, options, names):
    assert planned(outbreak(), model, **options).names == names
    assert list(folder.iterdir()) == []


def test_onsets_up_to_today_are_planned_a_fit_with_hidden_times():
    table = example_table()
    onset = table.pop("infected") + 1
    outbreak = cilm.read_outbreak(table.assign(onset=onset.where(onset <= 12)), latent=1, period=3)
    plan = planned(outbreak, window=(4, 12), full_only=True, search="none")
    assert plan.why_hidden is not None and plan.names == ["full", "selected"]


def test_repairs_are_planned():
    table = example_table()
    table.loc[1, ["x", "y"]] = table.loc[0, ["x", "y"]]
    table.loc[table["infected"].isna().idxmax(), "infected"] = 25
    plan = planned(cilm.read_outbreak(table, period=4), window=None)
    assert {warning.code for warning in plan.repairs} == {"kernel-replaced", "spark-added"}
    assert {(each.kernel.name, each.spark) for each in plan.first_models.values()} == {
        ("offset-power", "constant")
    }


def test_a_refusal_that_comes_later_is_repaired_once():
    refusal = NoSource("A case has no source in its cluster.", code="no-source")
    plan = planned(exact(), cilm.Model("zone", "none")).repaired(refusal)
    assert plan.first_models["composite"].spark == "constant"
    assert [warning.code for warning in plan.repairs] == ["spark-added"]
    with pytest.raises(NoSource):
        plan.repaired(refusal)


@pytest.mark.parametrize(
    ("outbreak", "model", "options", "code"),
    [
        (example_table, None, {}, "wrong-type"),
        (exact, cilm.Model("zone"), {"full_only": True}, "conflicting-options"),
        (exact, None, {"full_only": True, "holdout": 8}, "needs-clusters"),
        (exact, None, {"search": "none", "use": "selected"}, "unknown-name"),
        (exact, None, {"steps": 0}, "too-small"),
        (detections, cilm.Model(delay=2), {"holdout": 8}, "holdout-with-hidden-times"),
        (detections, cilm.Model("zone", delay=2), {"partitions": 2}, "partitions-with-hidden-times"),
    ],
)
def test_a_mistake_is_found_while_planning(outbreak, model, options, code):
    given = outbreak()
    with pytest.raises(cilm.InputError) as raised:
        planned(given, model, **options)
    assert raised.value.code == code


@pytest.mark.parametrize(
    ("options", "named"),
    [({"candidates": ["absent"]}, "absent"), ({"origins": [900]}, "900"), ({"costs": {"case": -1}}, "-1")],
)
def test_a_value_that_only_later_stages_use_is_checked_while_planning(options, named):
    outbreak = exact()
    with pytest.raises(cilm.InputError, match=named):
        planned(outbreak, **options)


@pytest.fixture
def plan_of_command(monkeypatch):
    plans = []

    def stop(plan):
        plans.append(plan)
        raise cilm.InputError("Planned.", code="planned")

    def plan_of(table, flags):
        table.to_csv("plants.csv", index=False)
        run(["analyse", "plants.csv", "--out=out", "--window=3:12", "--threads=1", *flags.split()])
        return plans.pop()

    monkeypatch.setattr("cilm.workflows.analyse.run_plan", stop)
    return plan_of


def described(plan):
    return {name: repr(model) for name, model in plan.first_models.items()}, plan.scope, plan.names


def test_the_command_plans_what_python_plans(plan_of_command, monkeypatch):
    for flags, outbreak, options in [
        ("", exact(), {}),
        ("--full-only --candidates z", exact(), {"full_only": True, "candidates": ["z"]}),
        ("--separate zone", exact(separate="zone"), {}),
    ]:
        plan = plan_of_command(example_table(), f"--period 4 {flags}")
        assert described(plan) == described(planned(outbreak, **options))
    plan = plan_of_command(detected_table(), "--detected detected --removed removed --delay 2")
    assert described(plan) == described(planned(detections(), cilm.Model(delay=2)))

    monkeypatch.setattr("cilm.workflows.plan._LARGE", 100)
    plan = plan_of_command(example_table(), "--period 4")
    assert plan.model.clusters.sample is not None and described(plan) == described(planned(exact()))


def test_flags_that_need_clusters_get_the_default_ones_and_typed_parts_are_not_searched(plan_of_command):
    plan = plan_of_command(example_table(), "--period 4 --spark m2 --kernel power --dpmm iterations=50")
    composite = plan.first_models["composite"]
    assert (composite.clusters, composite.spark) == (cilm.DPMM(iterations=50), "m2")
    assert plan.scope.parts == ("drift",)
