"""One declaration gives an option's argument, help, flag and TOML key."""

# ruff: noqa: RUF009 (`option` returns a dataclass field, and not a shared default)

import inspect
import typing
import warnings
from dataclasses import KW_ONLY, dataclass, fields

import pytest
from cyclopts import App, Group
from outbreaks import line

import cilm
from cilm.cli.config import flags_of, with_config
from cilm.cli.flags import Flags, flags_for
from cilm.cli.main import make_app
from cilm.options.catalogue import GROUPS
from cilm.options.declaration import Kind, option, options_of, takes
from cilm.options.flag_names import FLAG, flag_of, name_of
from cilm.options.model import ModelOptions

DECLARED = [each for group in GROUPS for each in options_of(group)]


@dataclass(frozen=True)
class Visit:
    farm: str
    _: KW_ONLY
    herd_size: int | None = option("How many animals it has.")
    share: float = option("The share of --herd-size that is tested.", default=0.5, in_python="It is a float.")
    urgent: bool = option("Go today.", default=False, on_command="It takes no value.")
    since: str | None = option("The first step.", Kind.SIGNED_TEXT)
    diary: str | None = option("A file of earlier visits.", Kind.FILE)
    remarks: tuple[str, ...] = option("Anything else.", Kind.TEXTS, default=())
    species: list[str] | None = option("Which to test.", Kind.NAMES)
    fees: dict[str, str] | None = option("By species.", Kind.PAIRS, example="cattle=3")


@takes(Visit)
def visit(asked: Visit) -> Visit:
    """Visit a farm.

    Args:
        farm: Its id.
    """
    return asked


@flags_for(Visit, heading=Group("The visit"))
class VisitFlags(Flags):
    pass


def parsed(words):
    app = App(result_action="return_value")

    @app.command
    def go(*, flags: VisitFlags = VisitFlags()):  # noqa: B008
        return flags

    return app(with_config(app, ["go", *words]), exit_on_error=False)


def test_a_declaration_gives_an_argument_with_its_type_default_and_help():
    assert visit("A", herd_size=3) == Visit("A", herd_size=3, share=0.5)
    signature = inspect.signature(visit)
    assert str(signature).startswith("(farm: str, *, herd_size: int | None = None, share: float = 0.5,")
    assert typing.get_type_hints(visit)["urgent"] is bool and signature.return_annotation is Visit
    assert "    farm: Its id.\n    herd_size: How many animals it has.\n" in visit.__doc__
    assert "share: The share of `herd_size` that is tested. It is a float." in visit.__doc__
    assert "takes no value" not in visit.__doc__


def test_the_flags_and_a_toml_file_give_the_same_values(tmp_path):
    words = "--herd-size 3 --share 0.1 --urgent --since -2 --diary d.csv --remarks a,b --remarks c"
    words += " --species cattle,sheep --species goats --fees cattle=f(1,2),sheep=3"
    expected = {
        "herd_size": 3,
        "share": 0.1,
        "urgent": True,
        "since": "-2",
        "diary": "d.csv",
        "remarks": ("a,b", "c"),
        "species": ["cattle", "sheep", "goats"],
        "fees": {"cattle": "f(1,2)", "sheep": "3"},
    }
    flags = parsed(words.split())
    assert flags.given() == expected and flags.files() == ["d.csv"]
    assert parsed(flags.words()).given() == expected
    (tmp_path / "a.toml").write_text(
        'herd_size = 3\nshare = 0.1\nurgent = true\nsince = -2\ndiary = "d.csv"\nremarks = ["a,b", "c"]\n'
        'species = ["cattle", "sheep", "goats"]\nfees = {cattle = "f(1,2)", sheep = 3}'
    )
    assert parsed(["--config", str(tmp_path / "a.toml")]).given() == expected


def test_only_what_was_typed_is_given_even_if_it_is_zero_or_the_default():
    assert parsed([]).given() == {}
    assert parsed(["--herd-size", "0", "--share", "0.5"]).given() == {"herd_size": 0, "share": 0.5}


@pytest.mark.parametrize("text", ["cattle", "=3", "cattle=1,cattle=2"])
def test_unreadable_pairs_are_refused_with_the_example(text):
    with pytest.raises(cilm.InputError, match="as in --fees cattle=3") as raised:
        parsed([f"--fees={text}"]).given()
    assert (raised.value.code, raised.value.notice.options) == ("unreadable-pairs", {"fees": None})


@pytest.mark.parametrize(
    "function", [cilm.read_outbreak, cilm.analyse, cilm.report, cilm.backtest, cilm.study]
)
def test_a_public_function_describes_each_argument_and_refuses_others(function):
    arguments = inspect.signature(function).parameters
    assert [name for name in arguments if f"\n    {name}: " not in function.__doc__] == []
    assert all(argument.annotation is not argument.empty for argument in arguments.values())
    assert FLAG.findall(function.__doc__) == []
    needed = {name: None for name, argument in arguments.items() if argument.default is argument.empty}
    with pytest.raises(
        TypeError, match=rf"{function.__name__}\(\) got an unexpected keyword argument 'latnet'"
    ):
        function(**needed, latnet=2)
    with pytest.raises(TypeError, match="missing a required"):
        function()


def test_a_subclass_changes_a_default_and_keeps_the_help():
    defaults = [inspect.signature(each).parameters["origins"].default for each in (cilm.analyse, cilm.report)]
    assert defaults == ["auto", "none"]
    assert "origins: Earlier times to forecast from" in cilm.analyse.__doc__


def test_a_warning_from_reading_points_to_the_caller():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cilm.read_outbreak(line([1, 2, 3]))
    assert {each.filename for each in caught} == {__file__}


def test_the_options_of_a_model_are_those_of_the_library():
    assert {each.name for each in options_of(ModelOptions)} == {each.name for each in fields(cilm.Model)}


def test_each_option_is_a_flag_of_analyse_and_its_help_names_only_real_flags():
    assert len({each.name for each in DECLARED}) == len(DECLARED)
    flags = {f"--{name}" for name in flags_of(make_app(), "analyse")}
    assert flags - {flag for each in DECLARED for flag in (each.flag, *each.off_flags)} == {
        "--out",
        "--window",
        "--json",
    }
    for each in DECLARED:
        assert name_of(flag_of(each.name)) == each.name
        assert {each.flag, *FLAG.findall(each.command_help)} <= flags, each.name
