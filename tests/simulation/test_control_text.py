"""Reading controls and their conditions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import cilm
from cilm import Control
from cilm.model.control.control import parse_controls
from cilm.model.covariates.conditions import Condition

TABLE = pd.DataFrame(
    {
        "x": [0.0, 1, 2, 3],
        "y": 0.0,
        "infected": [1, None, None, None],
        "species": ["cattle", "sheep", "pigs, wild", "cattle"],
        "herd size": [10, 60, 200, 80],
        "dairy": [True, False, False, True],
        "gap": [1, None, 2, 3],
        "coded": [4, 5, -999, 7],
    }
)
OUTBREAK = cilm.read_outbreak(TABLE)


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("a:b: cull-radius = 3 , delay=1", "a:b", {"cull_radius": 3, "delay": 1}),
        ("z:zone_radius=3,zone_effect=Estimate", "z", {"zone_radius": 3, "zone_effect": "estimate"}),
        (
            "r:cull_radius=1,capacity=4,cases_first=true",
            "r",
            {"cull_radius": 1, "capacity": 4, "cases_first": True},
        ),
        ("farmer's:period=2", "farmer's", {"period": 2}),
        ("r:cull_radius=0.5..5", "r", {"cull_radius": np.arange(1, 11) / 2}),
        ("r:cull_radius=0.5:5:2", "r", {"cull_radius": [0.5, 2.5, 4.5, 5]}),
        ("period=0 to 3", "period=0 to 3", {"period": [0, 1, 2, 3]}),
        ("t:cull_radius=3,capacity='5,10,20'", "t", {"cull_radius": 3, "capacity": [20, 10, 5]}),
        (
            """r:cull_radius=1,only="a in ['b,c']",delay=1""",
            "r",
            {"cull_radius": 1, "only": "a in ['b,c']", "delay": 1},
        ),
        ("r:cull_radius=1,only=a=='b'", "r", {"cull_radius": 1, "only": "a=='b'"}),
        (
            "b:stop_contacts=Yes,start=2026-01-05 12:00",
            "b",
            {"stop_contacts": True, "start": "2026-01-05 12:00"},
        ),
    ],
)
def test_what_is_typed_is_read_and_its_repr_makes_it_again(text, name, expected):
    assert parse_controls([text]) == {name: (control := Control(**expected))}
    assert eval(repr(control)) == control


@pytest.mark.parametrize(
    ("text", "code", "message"),
    [
        ("capacity=3", "incomplete-control", "Add cull_radius or vaccinate_radius"),
        ("cull_radius=1,cases_first=true", "incomplete-control", "Add capacity"),
        ("cull_radius=1,capacity=3,cases_first=maybe", "invalid-setting", "true or false"),
        ("cull_radius=1,capacity=-1", "too-small", "at least 0"),
        ("cull_radius=1,capacity=2.5", "not-whole-number", "capacity"),
        ("only=a>1", "incomplete-control", "says whom rings apply to"),
        ("zone_radius=3", "incomplete-control", "Add zone_effect"),
        ("zone_effect=0.5", "incomplete-control", "Add zone_radius"),
        ("zone_radius=3,zone_effect=50", "invalid-setting", "from 0 to 1"),
        ("detection_speed=0.5", "invalid-setting", "1 or more"),
        ("period=1,cost=-3", "invalid-cost", "0 or more"),
        ("cull_radius=5..1", "range-not-rising", "cull_radius=5..1"),
        ("cull_radius=-1..1", "invalid-setting", "distance of 0 or more"),
        ("cull_radius=0..1 by 0.0001", "range-length", "from 1 to 100 values"),
        ("cull_radius=1..2,delay=0..2", "two-ranges", "delay and cull_radius"),
        ("cull_radius=1,2", "unreadable-control", "Quote a value"),
    ],
)
def test_bad_settings(text, code, message):
    with pytest.raises(cilm.InputError, match=message) as error:
        Control.parse(text)
    assert error.value.code == code


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("species == 'cattle'", [0, 3]),
        ("Species != 'cattle' and `herd size` > 100", [2]),
        ("(herd_size < 50) | (species == 'sheep')", [0, 1]),
        ("species in ('sheep', 'pigs, wild')", [1, 2]),
        ("species not in ['sheep'] and not dairy", [2]),
        ("50 < `herd size` <= 80", [1, 3]),
        ("log10(herd_size) - 1 > 1 or dairy == True", [0, 2, 3]),
        ("I(coded) < 5", [0, 2]),
    ],
)
def test_conditions(text, expected):
    assert np.flatnonzero(Condition(text).holds(OUTBREAK, 1)).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd() == x", "not allowed"),
        ("species.str.len() > 1", "not allowed"),
        ("[x for x in species]", "not allowed"),
        ("x > 9**9**9", "not allowed"),
        ("species * 999999999999 == 'a'", "cannot be worked out"),
        ("species = 'cattle'", "cannot be read"),
        ("herd size > 1", "backticks"),
        ("1 > 0", "names no column"),
        ("species == cattle", "put it in quotation marks"),
        ("species > 1", "compares text with a number"),
        ("herd_size", "true or false"),
        ("herd_size > 50 & x > 1", "bracket each"),
        ("gap > 1", "missing in row"),
        ("coded < 5", "marker for a missing value"),
        ("log(x - 1) > 0", "not a number"),
    ],
)
def test_bad_conditions(text, message):
    with pytest.raises(cilm.InputError, match=message):
        Condition(text).holds(OUTBREAK, 1)


@pytest.mark.parametrize(
    ("value", "doubt"),
    [("sheep", ""), ("Cattle", "takes 'cattle' to differ"), ("goats", "not in its column")],
)
def test_a_value_that_may_be_misspelt_is_pointed_out(value, doubt):
    (condition := Condition(f"species in ['sheep', {value!r}]")).holds(OUTBREAK, 1)
    assert [doubt in note for note in condition.doubts] == [True] * bool(doubt)


@pytest.mark.parametrize(
    "settings", [{"cull_radius": [[1, 2], [3]]}, {"stop_contacts": np.array([1, 2])}, {"delay": False}]
)
def test_values_of_the_wrong_kind(settings):
    with pytest.raises(cilm.InputError, match="must be"):
        Control(**settings)


def test_a_covariate_that_changes_is_read_at_the_step():
    stock = pd.DataFrame({"id": [1, 2, 3, 4, 2], "time": [0, 0, 0, 0, 5], "stock": [1, 1, 0, 0, 0]})
    outbreak = cilm.read_outbreak(TABLE.assign(id=[1, 2, 3, 4]), time_covariates=stock)
    assert [Condition("stock > 0").holds(outbreak, step).sum() for step in (4, 5)] == [2, 1]


WORDS = [
    "x",
    "species",
    "dairy",
    "`herd size`",
    "'a'",
    "1",
    "1e999",
    "log",
    "C",
    "I",
    "not ",
    " in ",
    " and ",
    *"()[],-*&~<=",
    "==",
]


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(WORDS), max_size=7).map("".join))
@example("x == 1")
def test_any_condition_holds_or_fails_clearly(text):
    try:
        holds = Control(cull_radius=1, only=text) and Condition(text).holds(OUTBREAK, 1)
    except cilm.InputError:
        assert text != "x == 1"
        return
    assert holds.dtype == bool and holds.shape == (4,)
