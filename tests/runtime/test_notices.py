"""A notice in the words of the command line, of Python and of a form."""

import dataclasses
import io
import json
import pickle
import traceback
from pathlib import Path

import h5py
import numpy as np
import pytest
from outbreaks import line

import cilm
from cilm.runtime.errors import InputError, unknown, whole_number
from cilm.runtime.notices import Notice, Rows, Severity

UNEVEN = Notice(
    "The gaps are uneven.",
    "Give --uncertain infection, or another --step.",
    code="uneven-surveys",
    rows=Rows.of("visits.csv", np.array([2, 5])),
    options={"uncertain": ["infection"], "step": None},
)


def last_line(error):
    return traceback.format_exception(error)[-1].strip()


@pytest.mark.parametrize(
    ("words", "options", "in_python"),
    [
        ("Give --never 0.", {"never": "0"}, "Give never='0'."),
        ("Give --never=-1, if so.", {"never": "-1"}, "Give never='-1', if so."),
        ("Give --scale 1 or --scale 1.5.", {"scale": 1}, "Give scale=1 or `scale` 1.5."),
        ('Give --removed "Date culled".', {"removed": "Date culled"}, "Give removed='Date culled'."),
        ("Give --fill a=0 --fill b=1.", {"fill": ["a=0", "b=1"]}, "Give fill=['a=0', 'b=1']."),
        ("Add --vary alpha,beta.", {"vary": ["alpha", "beta"]}, "Add vary=['alpha', 'beta']."),
        (
            'Add --prior "b=gamma(4, 2)".',
            {"priors": {"b": "gamma(4, 2)"}},
            "Add priors={'b': 'gamma(4, 2)'}.",
        ),
        ("Add --drift.", {"drift": True}, "Add drift=True."),
        ("Add --case-id and --at.", {"case_id": None, "parameters": None}, "Add `case_id` and `parameters`."),
        ("Add --spark-covariates.", {"spark": True, "spark_covariates": None}, "Add `spark_covariates`."),
        (r"Give --cases C:\1.csv.", {"cases": r"C:\1.csv"}, r"Give cases='C:\\1.csv'."),
        ("Drop --time-zone.", {}, "Drop `time_zone`."),
        ("Start Dask with more --memory-limit.", {}, "Start Dask with more --memory-limit."),
    ],
)
def test_python_gets_arguments_in_place_of_flags(words, options, in_python):
    notice = Notice("It failed.", words, code="any", options=options)
    assert str(notice) == f"It failed. {words}"
    assert notice.in_python() == f"It failed. {in_python}"


def test_a_form_gets_plain_data_with_the_declaration_of_each_option():
    data = json.loads(json.dumps(UNEVEN.as_data()))
    assert data == UNEVEN.as_data()
    uncertain, step = data.pop("options")
    assert data == {
        "code": "uneven-surveys",
        "severity": "warning",
        "cause": "The gaps are uneven.",
        "remedy": "Give --uncertain infection, or another --step.",
        "rows": {"table": "visits.csv", "numbers": [2, 5]},
    }
    assert uncertain.pop("help").startswith("Times to sample")
    assert uncertain == {
        "name": "uncertain",
        "flag": "--uncertain",
        "value": ["infection"],
        "leave_out": False,
        "argument_of": "Model",
        "kind": "names",
    }
    assert (step["value"], step["argument_of"]) == (None, "read_outbreak")


def test_an_option_to_leave_out_is_told_from_one_to_choose():
    options = {"scale": cilm.LEAVE_OUT, "step": None}
    error = InputError("No.", "Leave out --scale, or give --step.", code="any", options=options)
    assert pickle.loads(pickle.dumps(error)).notice.options == options
    assert error.notice.in_python() == "No. Leave out `scale`, or give `step`."
    assert last_line(error).endswith("read_outbreak(without scale, step=...)")
    fields = error.notice.as_data()["options"]
    assert [(field["value"], field["leave_out"]) for field in fields] == [(None, True), (None, False)]


def test_values_that_json_lacks_and_undeclared_options_are_plain_too():
    notice = Notice("No.", code="any", options={"latent": np.int64(2), "out": Path("results")})
    latent, out = json.loads(json.dumps(notice.as_data()))["options"]
    assert (latent["value"], latent["kind"]) == (2, "whole_number")
    assert (out["value"], out["flag"], out["help"]) == ("results", "--out", None)


def test_a_traceback_gives_the_advised_options_as_arguments():
    error = InputError("No.", code="any", options={"draws": None, "delay": None, "dpmm": None})
    error.settled_by(never="0", infected="Exposed")
    assert str(error) == "No."
    calls = "Model(delay=...), DPMM(...), read_outbreak(never='0', infected='Exposed'), draws=..."
    assert last_line(error) == f"In Python, these options are arguments: {calls}"
    assert last_line(InputError("No.", code="any")).endswith("InputError: No.")


def test_the_note_on_an_error_from_reading_has_arguments_that_settle_it():
    text = "id,x,y,onset\nA,0,0,Jan 2020\nB,,0,Feb 2020\nC,1,1,Mar 2020\nD,2,1,\n"
    with pytest.raises(InputError) as raised:
        cilm.read_outbreak(io.StringIO(text))
    assert raised.value.fix == {"drop_missing": ["position"], "step": "month"}
    assert "drop_missing=['position']" in last_line(raised.value)
    assert "step='month'" in last_line(raised.value)
    assert len(cilm.read_outbreak(io.StringIO(text), **raised.value.fix)) == 3


def test_a_warning_carries_its_notice():
    with pytest.warns(cilm.CilmWarning) as caught:
        outbreak = cilm.read_outbreak(line([1, 2, 3]))
    notice = caught[0].message.notice
    assert notice is outbreak.notices[0]
    assert (notice.code, notice.severity) == ("only-cases", Severity.WARNING)


def test_warnings_are_plain_strings_that_other_libraries_take(tmp_path):
    outbreak = cilm.read_outbreak(line([1, 2, 3]))
    assert type(outbreak.warnings) is tuple and {type(warning) for warning in outbreak.warnings} == {str}
    assert outbreak.warnings == outbreak.notices
    with h5py.File(tmp_path / "results.h5", "w") as file:
        file.attrs["warning"] = outbreak.warnings[0]
        assert file.attrs["warning"] == outbreak.notices[0]


@pytest.mark.parametrize(
    "name",
    [
        "Outbreak",
        "Partition",
        "Fit",
        "Comparison",
        "Prediction",
        "Backtest",
        "Attribution",
        "Report",
        "Study",
    ],
)
def test_every_result_keeps_its_notices_beside_its_warnings(name):
    kind = getattr(cilm, name)
    required = [
        field.name
        for field in dataclasses.fields(kind)
        if field.default is field.default_factory is dataclasses.MISSING
    ]
    made = kind(**dict.fromkeys(required) | {"warnings": (UNEVEN, "The user's own.")})
    kept = dataclasses.replace(made)
    edited = dataclasses.replace(made, warnings=("Another.", made.warnings[0]))
    for result, codes in [
        (made, ["uneven-surveys", "other"]),
        (kept, ["uneven-surveys", "other"]),
        (pickle.loads(pickle.dumps(made)), ["uneven-surveys", "other"]),
        (edited, ["other", "uneven-surveys"]),
    ]:
        assert [notice.code for notice in result.notices] == codes
        assert result.warnings == result.notices and {type(warning) for warning in result.warnings} == {str}


def test_an_error_keeps_its_values_when_it_is_sent_to_another_process_or_wrapped():
    error = pickle.loads(pickle.dumps(InputError.of(UNEVEN)))
    assert vars(error.notice) == vars(UNEVEN) | {"severity": Severity.ERROR}
    assert error.faults == (error.notice,) and "uncertain=['infection']" in last_line(error)
    warning = error.as_warning("It was left out. ")
    assert vars(warning) == vars(UNEVEN) | {"cause": "It was left out. The gaps are uneven."}


def test_a_check_that_is_given_a_flag_names_its_option():
    with pytest.raises(InputError) as raised:
        whole_number("--latent", -1)
    assert (raised.value.code, raised.value.notice.options) == ("too-small", {"latent": None})
    assert unknown("--time-unit", "moon", ["day"]).notice.options == {"time_unit": None}
    assert unknown("host", "cows", ["farms"]).notice.options == {}


@pytest.mark.parametrize("arguments", [(), (5,), ("No.",), ("No", 1, 2)])
def test_an_error_takes_any_arguments_as_a_value_error_does(arguments):
    error = cilm.InputError(*arguments)
    assert (error.args, str(error)) == (arguments, str(ValueError(*arguments)))


def test_a_users_own_kind_of_error_can_set_its_code():
    class Own(cilm.InputError):
        def __init__(self, message):
            self.code = "before"
            super().__init__(message)
            self.code = "own"

    assert (Own("No.").code, str(Own("No."))) == ("own", "No.")
