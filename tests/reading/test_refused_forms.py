"""A form that could be read in more than one way, or in none, is refused with its remedy."""

import pytest
from layers import ods, xls
from reading.forms import (
    dated,
    every,
    marked,
    serial,
    text,
    workbook,
)
from tables import refused

import cilm

# name: (how to save the table, options, the error's code, what its message must name)
REFUSALS = {
    "0 undeclared": (lambda t: text(marked(t, 0)), {}, "undeclared-never", "--never=0"),
    "-1 undeclared": (lambda t: text(marked(t, -1)), {}, "undeclared-never", r"rows 5 .*--never=-1"),
    "9999 undeclared": (lambda t: text(marked(t, 9999)), {}, "undeclared-never", "--never=9999"),
    "9e6 undeclared": (lambda t: text(marked(t, 9e6)), {}, "undeclared-never", "--never=9000000"),
    "any large number undeclared": (lambda t: text(marked(t, 750)), {}, "undeclared-never", "--never=750"),
    "a lone 0 long before the rest": (
        lambda t: "id,infected\na,30\nb,32\nc,0\n",
        {},
        "undeclared-never",
        "--never=0",
    ),
    "-2 undeclared": (
        lambda t: text(marked(t.assign(infected=t.infected + 1), -2)),
        {},
        "undeclared-never",
        "--never=-2",
    ),
    "99 undeclared": (lambda t: "id,infected\na,1\nb,95\nc,99\nd,99\n", {}, "undeclared-never", "--never=99"),
    "-1 beside blanks": (
        lambda t: "id,infected\na,1\nb,\nc,-1\nd,-1\ne,-1\n",
        {},
        "undeclared-never",
        "--never=-1",
    ),
    "the wrong marker": (lambda t: text(marked(t, -1)), {"never": 0}, "undeclared-never", "--never=0,-1"),
    "a marker for removals only": (
        lambda t: text(t.fillna({"removed": 0})),
        {},
        "undeclared-never",
        "'removed'.*--never=0",
    ),
    "0 among dates": (
        lambda t: text(marked(dated(t, "%Y-%m-%d"), 0)),
        {},
        "mixed-numbers-and-dates",
        "a number.*--never",
    ),
    "a zero date": (
        lambda t: text(marked(dated(t, "%Y-%m-%d"), "1900-01-01")),
        {},
        "undeclared-never",
        "--never=1900-01-01",
    ),
    "an unknown word": (lambda t: text(marked(t, "?")), {}, "not-a-time", r"rows 5 \('\?'\).*--never"),
    "ambiguous dates": (
        lambda t: "x,y,infected\n0,0,01/02/2001\n1,1,03/02/2001\n",
        {},
        "ambiguous-dates",
        "--date-order dmy",
    ),
    "dates in two orders": (
        lambda t: "x,y,infected\n0,0,13/02/2001\n1,1,02/14/2001\n",
        {},
        "impossible-dates",
        "--date-order",
    ),
    "half-converted dates": (
        lambda t: "x,y,infected\n0,0,23/02/2001\n1,1,2001-01-03\n",
        {},
        "swapped-day-and-month",
        "swapped in row 3",
    ),
    "an impossible date": (
        lambda t: text(dated(t)).replace("02-22", "02-30"),
        {},
        "not-a-time",
        "'2001-02-30'",
    ),
    "ambiguous commas": (
        lambda t: 'x,y,infected\n"1,250",0,1\n"2,500",1,\n',
        {},
        "ambiguous-decimal-mark",
        "--decimal",
    ),
    "unquoted decimal commas": (
        lambda t: "x,y,infected\n1,5,2,3\n2,5,1,5,4\n",
        {},
        "long-rows",
        "more cells.*rows 2 and 3",
    ),
    "an unclosed quote": (lambda t: text(t).replace("Bré 4", '"Bré 4'), {}, "unclosed-quote", None),
    "no names": (lambda t: text(t, header=False), {}, "no-column-names", None),
    "no rows": (lambda t: text(t.head(0)), {}, "empty-table", "no rows of data"),
    "nothing": (lambda t: "", {}, "empty-table", "is empty"),
    "a missing column": (
        text,
        {"infected": "infectd"},
        "unknown-column",
        "Did you mean 'infected'.*--infected",
    ),
    "no times": (
        lambda t: text(t.drop(columns="infected")),
        {},
        "no-times-of-cases",
        "--infected.*--survey.*--cases",
    ),
    "half a position": (lambda t: text(t.drop(columns="y")), {}, "missing-column", "--y"),
    "two candidates": (
        lambda t: text(t.rename(columns={"infected": "exposed"}).assign(infection=1)),
        {},
        "ambiguous-column",
        "Choose one with --infected",
    ),
    "two columns with one name": (
        lambda t: text(t.rename(columns={"cattle": "x"})),
        {},
        "duplicate-column-names",
        "several columns called 'x'",
    ),
    "a blank position": (
        lambda t: "Title\n\n" + text(t).replace(",1.25,", ",,"),
        {},
        "missing-positions",
        "no position in row 5",
    ),
    "a word for a position": (
        lambda t: text(t).replace("1.25", "about 1"),
        {},
        "not-a-number",
        r"row 3 \('about 1'\)",
    ),
    "a repeated id": (
        lambda t: text(t).replace("Bré 3", "Bré 0"),
        {},
        "duplicate-ids",
        "repeated id in rows 2 .* and 5",
    ),
    "removal before infection": (
        lambda t: text(t).replace(",2,5,", ",2,1,"),
        {},
        "events-out-of-order",
        r"Removal comes before infection in row 3 \(id Bré 1\)",
    ),
    "onset before infection": (
        lambda t: text(t.assign(onset=t.infected + 1 - 3 * (t.index == 4))),
        {},
        "events-out-of-order",
        "Onset comes before infection in row 6",
    ),
    "onset without infection": (
        lambda t: text(t.assign(onset=t.infected.fillna(3) + 1)),
        {},
        "onset-without-infection",
        "onset but no infection",
    ),
    "onsets against latent": (
        lambda t: text(t.assign(onset=t.infected + 2)),
        {"latent": 1},
        "onsets-contradict-latent",
        "--onset none",
    ),
    "too many steps": (
        lambda t: text(t).replace(",13,", ",1234567,"),
        {},
        "too-many-steps",
        r"limit of 100,000 steps in row 12",
    ),
    "weeks without dates": (text, {"step": "week"}, "step-needs-dates", "needs dates"),
    "half a month": (lambda t: text(dated(t)), {"step": "0.5 months"}, "invalid-step", "whole months"),
    "months with no step": (
        lambda t: text(every(t, 1, "%B %Y")),
        {},
        "dates-longer-than-step",
        "--step month",
    ),
    "years in months": (
        lambda t: text(every(t, 12, "%Y")),
        {"step": "month"},
        "dates-longer-than-step",
        "--step year",
    ),
    "days with no year": (lambda t: text(dated(t, "%b %d")), {}, "incomplete-dates", "add the year"),
    "one month among days": (
        lambda t: text(dated(t)).replace("02-22", "02"),
        {},
        "incomplete-dates",
        "row 3.* date in full",
    ),
    "no day in excel": (
        lambda t: text(marked(serial(t), 0)),
        {"excel_dates": True},
        "impossible-dates",
        None,
    ),
    "a start that some months lack": (
        lambda t: text(dated(t)),
        {"step": "month", "start": "2001-01-31"},
        "start-late-in-month",
        "28th",
    ),
    "a month of two languages": (
        lambda t: "id,infected\na,3 listopada 2020\n",
        {},
        "not-a-time",
        "listopada",
    ),
    "an error in an xls cell": (lambda t: xls(marked(t, "#REF!")), {}, "not-a-time", "#REF!"),
    "an error in an ods cell": (lambda t: ods(marked(t, "#REF!")), {}, "not-a-time", "#REF!"),
    "a negative latent period": (text, {"latent": -1}, "too-small", "--latent must be at least 0"),
    "a period of zero": (text, {"period": 0}, "too-small", "--period must be at least 1"),
    "an unknown encoding": (text, {"encoding": "klingon"}, "invalid-option", "--encoding"),
    "two sheets alike": (
        lambda t: workbook(t, other_sheet=[list(t.columns)]),
        {},
        "ambiguous-sheet",
        "Choose one with --sheet",
    ),
    "an uncalculated formula": (
        lambda t: workbook(t.assign(infected="=1+1")),
        {},
        "uncalculated-formulas",
        "D2.*never calculated",
    ),
    "a truncated workbook": (lambda t: workbook(t)[:2000], {}, "damaged-file", None),
    "truncated parquet": (lambda t: t.to_parquet()[:-20], {}, "damaged-file", None),
    "a damaged old workbook": (
        lambda t: b"\xd0\xcf\x11\xe0" + bytes(100),
        {},
        "damaged-file",
        "damaged, or is not an Excel",
    ),
    "empty rows that may be escapes": (
        lambda t: text(t[["infected", "removed"]]),
        {},
        "ambiguous-empty-rows",
        "Add an id column",
    ),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_doubtful_form_is_refused_with_its_remedy(name, table, saved):
    save, options, code, naming = REFUSALS[name]
    with refused(code, naming):
        cilm.read_outbreak(saved(save(table)), **options)
