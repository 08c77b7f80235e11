"""One outbreak saved in every ordinary form must read the same, or be asked about."""

import csv
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from layers import geojson, layer, ods, with_shapes, xls, zipped
from tables import refused, warnings_of

import cilm
from cilm.runtime.notices import Severity

START = pd.Timestamp("2001-02-20")


def text(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def workbook(table, before=(), other_sheet=None):
    book = openpyxl.Workbook()
    if other_sheet is not None:
        for row in other_sheet:
            book.active.append(row)
    sheet = book.active if other_sheet is None else book.create_sheet("Farms")
    for row in [*before, list(table.columns), *table.astype(object).where(table.notna(), None).to_numpy()]:
        sheet.append(list(row))
    book.save(content := io.BytesIO())
    return content.getvalue()


def dated(table, form=None, days=1):
    """The table with its steps as dates that are `days` apart, and written in a form if one is given."""

    def convert(steps):
        elapsed = pd.to_timedelta(steps.dropna().astype(float) * days, unit="D")  # pandas 3.0.0 warns of NaN
        dates = (START + elapsed).reindex(steps.index)
        return dates if form is None else dates.dt.strftime(form)

    return table.assign(infected=convert(table.infected), removed=convert(table.removed))


def marked(table, marker):
    """The table with a marker in place of each blank time."""
    return table.astype({"infected": object, "removed": object}).fillna(marker)


def inserted(content, place, line):
    lines = content.split("\n")
    return "\n".join([*lines[:place], line, *lines[place:]])


def surveyed(table, healthy=0, diseased=1):
    visits = table.merge(pd.DataFrame({"visit": range(14)}), how="cross")
    positive = (visits.visit >= visits.infected).fillna(False)
    return visits.assign(result=np.where(positive, diseased, healthy)).drop(columns="infected")


def by_visit(table, name):
    visits = {name.format(visit): (table.infected <= visit).fillna(False).astype(int) for visit in range(14)}
    return table.drop(columns="infected").assign(**visits)


def columns_of(name):
    return {"survey": [name.format(visit) for visit in range(14)], "removed": "removed"}


def spelled(table, form, months):
    """With the dates' English months, February and March, replaced."""
    return text(dated(table, form)).replace("February", months[0]).replace("March", months[1])


def every(table, months, form):
    """The table with its steps as dates that are some months apart."""
    dates = {
        n: (pd.Timestamp("2001-01-01") + pd.DateOffset(months=months * n)).strftime(form) for n in range(15)
    }
    return table.assign(infected=table.infected.map(dates), removed=table.removed.map(dates))


def serial(table):
    """The table with its steps as Excel's day numbers."""
    return table.assign(infected=table.infected + 36942, removed=table.removed + 36942)


SURVEYS = {"survey": "visit", "status": "result", "removed": "removed"}

# name: (how to save the table, the options that it needs)
FORMS = {
    "csv": (text, {}),
    "tsv": (lambda t: text(t, sep="\t"), {}),
    "bars": (lambda t: text(t, sep="|"), {}),
    "xlsx": (workbook, {}),
    "xlsx with titles": (lambda t: workbook(t, before=[["Farms, 2001"], []]), {}),
    "xlsx after a sheet of notes": (lambda t: workbook(t, other_sheet=[["Read me"]]), {}),
    "xlsx sheet by name": (lambda t: workbook(t, other_sheet=[list(t.columns)]), {"sheet": "farms"}),
    "xlsx dates": (lambda t: workbook(dated(t)), {}),
    "xlsx with a declared comma": (workbook, {"decimal": "comma"}),
    "parquet": (lambda t: t.to_parquet(), {}),
    "parquet indexed by id": (lambda t: dated(t).set_index("id").to_parquet(), {}),
    "byte-order mark": (lambda t: text(t).encode("utf-8-sig"), {}),
    "utf-16": (lambda t: text(t, sep="\t").encode("utf-16"), {}),
    "utf-16 unmarked": (lambda t: text(t).encode("utf-16-be"), {}),
    "utf-32": (lambda t: text(t).encode("utf-32"), {}),
    "windows-1252": (lambda t: text(t).encode("cp1252"), {}),
    "mac roman": (lambda t: text(t).encode("mac_roman"), {"encoding": "mac_roman"}),
    "decomposed accents": (lambda t: text(t).replace("é ", "e\u0301\xa0"), {}),
    "windows line ends": (lambda t: text(t, lineterminator="\r\n"), {}),
    "mac line ends": (lambda t: text(t, lineterminator="\r"), {}),
    "semicolons": (lambda t: text(t, sep=";"), {}),
    "decimal commas": (lambda t: text(t, sep=";", decimal=","), {}),
    "quoted decimal commas": (lambda t: text(t, decimal=","), {}),
    "thousands commas": (lambda t: text(t.assign(cattle=t.cattle.map("{:,}".format))), {}),
    "thousands points": (
        lambda t: text(t.assign(cattle=[f"{n:,}".replace(",", ".") for n in t.cattle]), sep=";", decimal=","),
        {},
    ),
    "declared separator": (lambda t: "sep=;\n" + text(t, sep=";"), {}),
    "all quoted": (lambda t: text(t, quoting=csv.QUOTE_ALL), {}),
    "spaces after commas": (lambda t: text(t).replace(",", " , "), {}),
    "title rows": (lambda t: "Cumbria, spring 2001\nExported,2024-01-05\n\n" + text(t), {}),
    "title over two lines": (lambda t: '"Cumbria\nspring",,,,,\n' + text(t), {}),
    "group names": (lambda t: ",Place,,Times,,\n" + text(t), {}),
    "units": (lambda t: inserted(text(t), 1, ",km,km,(day),(day),head"), {}),
    "empty rows": (lambda t: inserted(inserted(text(t), 4, ""), 7, ",,,,,") + "  \n\n", {}),
    "totals": (lambda t: text(t) + "Total,27.125,27.5,,,7733\nSource: the ministry\n", {}),
    "trailing separators": (lambda t: text(t).replace("\n", ",\n"), {}),
    "trailing separators on data": (lambda t: text(t).replace("\n", ",\n").replace(",\n", "\n", 1), {}),
    "R write.csv": (lambda t: text(t.set_axis(range(1, 13)), index=True, na_rep="NA"), {}),
    "R write.table": (lambda t: text(t, index=True, index_label=False, na_rep="NA", sep=" "), {}),
    "numpy.savetxt": (lambda t: "# " + text(t, na_rep="nan", sep=" "), {}),
    "names in capitals": (lambda t: text(t.rename(columns=lambda name: f" {name.upper()} ")), {}),
    "names typed in another case": (
        lambda t: text(t),
        {"x": "X", "infected": " Infected", "removed": "REMOVED"},
    ),
    "obvious names": (
        lambda t: text(
            t.set_axis(
                ["Farm ID", "Easting (km)", "Northing (km)", "Day of infection", "Cull date", "cattle"],
                axis=1,
            )
        ),
        {},
    ),
    "NA": (lambda t: text(t, na_rep="NA"), {}),
    "dashes": (lambda t: text(t, na_rep="-"), {}),
    "the word never": (lambda t: text(t, na_rep="Never"), {}),
    "infinity": (lambda t: text(t, na_rep="Inf"), {}),
    "-1": (lambda t: text(marked(t, -1)), {"never": -1}),
    "9999": (lambda t: text(marked(t, 9999)), {"never": "9999"}),
    "9e6": (lambda t: text(marked(t, "9e+06")), {"never": 9e6}),
    "a word": (lambda t: text(marked(t, "Healthy")), {"never": "healthy"}),
    "two markers": (lambda t: text(t.fillna({"infected": -1, "removed": 999})), {"never": "-1,999"}),
    "iso dates": (lambda t: text(dated(t)), {}),
    "day first": (lambda t: text(dated(t, "%d/%m/%Y")), {}),
    "month first": (lambda t: text(dated(t, "%m/%d/%Y")), {}),
    "two-digit years": (lambda t: text(dated(t, "%d.%m.%y")), {}),
    "month names": (lambda t: text(dated(t, "%d-%b-%y")), {}),
    "dates in words": (lambda t: text(dated(t, "%A, %B %d, %Y")), {}),
    "compact dates": (lambda t: text(dated(t, "%Y%m%d")), {}),
    "compact dates among others": (lambda t: text(dated(t)).replace("2001-02-23", "20010223"), {}),
    "times of day": (lambda t: text(dated(t, "%Y-%m-%dT23:30:00+05:00")), {}),
    "weeks": (lambda t: text(dated(t, days=7)), {"step": "week"}),
    "iso weeks": (lambda t: text(dated(t, "%G-W%V", days=7)), {"step": "weekly"}),
    "hours": (lambda t: text(dated(t, days=0.25)), {"step": "6 hours"}),
    "dates with 0 for never": (lambda t: text(marked(dated(t, "%Y-%m-%d"), 0)), {"never": 0}),
    "dates with a date for never": (
        lambda t: text(marked(dated(t, "%d/%m/%Y"), "31/12/9999")),
        {"never": "9999-12-31"},
    ),
    "fractional times": (lambda t: text(t.assign(infected=t.infected + 0.75)), {}),
    "tenths": (lambda t: text(t.assign(infected=t.infected / 10, removed=t.removed / 10)), {"step": 0.1}),
    "onsets alone": (lambda t: text(t.assign(onset=t.infected + 1).drop(columns="infected")), {}),
    "onsets too": (lambda t: text(t.assign(onset=t.infected + 1)), {}),
    "metres": (lambda t: text(t.assign(x=t.x * 1000, y=t.y * 1000)), {"scale": 0.001}),
    "surveys": (lambda t: text(surveyed(t)), SURVEYS),
    "surveys in words": (lambda t: text(surveyed(t, "No", "yes")), SURVEYS),
    "surveys as signs": (lambda t: text(surveyed(t, "-", "+")), SURVEYS),
    "surveys as scores": (lambda t: text(surveyed(t, 1, 3)), SURVEYS | {"positive": "2,3"}),
    "a column for each visit": (lambda t: text(by_visit(t, "visit{}")), columns_of("visit{}")),
    "visits named by their times": (lambda t: workbook(by_visit(t, "{}")), columns_of("{}")),
    "visits among other numbers": (lambda t: text(by_visit(t, "plot2_w{}")), columns_of("plot2_w{}")),
    "xls": (xls, {}),
    "xls dates": (lambda t: xls(dated(t)), {}),
    "ods": (ods, {}),
    "ods dates": (lambda t: ods(dated(t)), {}),
    "zipped csv": (lambda t: zipped({"farms/a.csv": text(t), "__MACOSX/farms/._a.csv": "\0"}), {}),
    "geojson": (geojson, {"crs": "none"}),
    "geojson polygons": (lambda t: geojson(t, 0.25), {"crs": "none"}),
    "geopackage": (lambda t: layer(dated(t), "gpkg"), {"crs": "none"}),
    "zipped shapefile": (lambda t: layer(t, "shp", radius=0.25), {"crs": "none"}),
    "wkt": (lambda t: text(with_shapes(t).to_wkt()), {"crs": "none"}),
    "wkt polygons": (lambda t: text(with_shapes(t, 0.25).to_wkt()), {"crs": "none"}),
    "utm": (lambda t: text(t.rename(columns={"x": "UTM_E", "y": "UTM_N"})), {}),
    "utm after": (lambda t: text(t.rename(columns={"x": "X_UTM33", "y": "Y_UTM33"})), {}),
    "french": (lambda t: spelled(t, "%d %B %Y", ("févr.", "mars")).replace("01 m", "1er m"), {}),
    "spanish": (lambda t: spelled(t, "lunes, %d de %B de %Y", ("febrero", "marzo")), {}),
    "german": (lambda t: spelled(t, "%d. %B %Y", ("Februar", "März")), {}),
    "german excel": (lambda t: spelled(t, "%d-%B-%y", ("Feb", "Mrz")), {}),
    "dutch": (lambda t: spelled(t, "%d %B %Y", ("februari", "mrt")), {}),
    "polish": (lambda t: spelled(t, "%d %B %Y r.", ("lutego", "marca")), {}),
    "hungarian": (lambda t: spelled(t, "%Y. %B %d.", ("február", "március")), {}),
    "greek": (lambda t: spelled(t, "%d %B %Y", ("Φεβρουαρίου", "ΜΑΡΤΙΟΥ")), {}),
    "excel's day numbers": (lambda t: text(serial(t)), {"excel_dates": True}),
    "day numbers among dates": (
        lambda t: text(dated(t).assign(removed=serial(t).removed)),
        {"excel_dates": True},
    ),
    "months": (lambda t: text(every(t, 1, "%Y-%m")), {"step": "month"}),
    "named months": (lambda t: text(every(t, 1, "%b-%y")), {"step": "month"}),
    "months as numbers": (lambda t: text(every(t, 1, "%Y%m")), {"step": "monthly"}),
    "days in months": (lambda t: text(every(t, 1, "%Y-%m-28")), {"step": "month"}),
    "quarters": (lambda t: text(every(t, 3, "%m/%Y")), {"step": "quarter"}),
    "years": (lambda t: text(every(t, 12, "%Y")), {"step": "year"}),
    "days in years": (lambda t: text(every(t, 12, "%Y-12-31")), {"step": "year"}),
}


def log_likelihood(outbreak):
    return cilm.Likelihood(cilm.Model(), outbreak)({"alpha": 0.3, "beta": 1.5})


@pytest.mark.parametrize("name", FORMS)
def test_an_ordinary_form_reads_as_the_clean_table(name, table, clean, saved, assert_same):
    save, options = FORMS[name]
    outbreak = cilm.read_outbreak(saved(save(table)), latent=1, period=6, **options)
    assert_same(outbreak, clean)
    assert outbreak.ids.tolist() == clean.ids.tolist()
    assert outbreak.column("cattle").tolist() == table.cattle.tolist()
    assert outbreak.window() == clean.window()
    assert log_likelihood(outbreak) == log_likelihood(clean) > -np.inf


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


# name of a form: (the code of its notice, what the notice must name)
NOTES = {
    "title rows": ("skipped-titles", "rows 1 and 2"),
    "units": ("skipped-titles", "row 2"),
    "totals": ("skipped-footer", r"row 14 .*'Total'"),
    "windows-1252": ("guessed-encoding", "--encoding"),
    "xlsx after a sheet of notes": ("guessed-sheet", "'Farms'"),
    "fractional times": ("rounded-times", "rounded down"),
    "times of day": ("rounded-times", "Times of day"),
    "weeks": ("rounded-times", "steps of 1 week, counted from 2001-02-20"),
    "thousands points": ("ambiguous-decimal-mark", r"\('1\.200'\).*read as 1200"),
}


@pytest.mark.parametrize("name", NOTES)
def test_what_was_skipped_or_altered_is_reported(name, table, saved):
    save, options = FORMS[name]
    with pytest.warns(cilm.CilmWarning) as raised:
        outbreak = cilm.read_outbreak(saved(save(table)), **options)
    assert outbreak.warnings == tuple(str(each.message) for each in raised)
    code, naming = NOTES[name]
    assert any(re.search(naming, note) for note in warnings_of(outbreak, code))


def test_a_notice_carries_its_rows_and_the_options_that_it_advises(table, saved):
    titled = cilm.read_outbreak(saved(FORMS["title rows"][0](table)))
    (skipped,) = warnings_of(titled, "skipped-titles")
    assert skipped.rows == ("data.csv", (1, 2)) and skipped.severity == Severity.NOTE

    with refused("undeclared-never") as caught:
        cilm.read_outbreak(saved(text(table.fillna({"infected": -1}))))
    assert caught.value.notice.rows == ("data.csv", (5, 9, 11, 13))
    assert caught.value.notice.options == {"never": "-1"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        "csv",
        "xlsx",
        "parquet",
        "decimal commas",
        "R write.csv",
        "day first",
        "-1",
        "xls",
        "ods dates",
        "geojson",
        "utm",
        "french",
        "excel's day numbers",
        "months",
        "years",
    ],
)
def test_a_tidy_file_raises_no_warning(name, table, saved):
    save, options = FORMS[name]
    assert cilm.read_outbreak(saved(save(table)), **options).warnings == ()


@pytest.mark.parametrize(
    ("content", "options", "code", "naming"),
    [
        ("x,y,infected\n0,0,1\n1,1,2\n2,2", {}, "short-rows", "in row 4"),
        ("x,y,infected,z\n0,0,1,5\n1,1,2,6\n2,2,,c. 7\n", {}, "text-among-numbers", "'z'.* in row 4"),
        ("x,y,infected\n0,0,0\n1,1,2\n", {}, "zero-may-mean-never", "everyone was infected.*--never 0"),
        (
            "x,y,infected,cull\n0,0,1,\n1,1,,4\n",
            {"infected": "infected", "period": 2},
            "unused-removals",
            "--removed cull",
        ),
        ("x,y,infected,onset\n0,0,1,2\n1,1,3,\n2,2,,\n", {}, "cases-without-onset", "in row 3"),
        ("x,y,infected\n-9999,0,1\n" + "1,2,\n2,1,\n" * 6, {}, "stray-positions", "in row 2"),
        ("x,y,infected\n0,0,202052\n1,1,202101\n", {}, "numbers-like-years-and-weeks", "2020-W53"),
        ("x,y,infected\n0,0,36942\n1,1,36945\n", {}, "numbers-like-excel-dates", "36942 would be 2001-02-20"),
        ("farm,x,y,infected\na,0,0,1\nb,1,1,2\na,0,0,1\n", {}, "duplicate-ids", "in rows 2 .* and 4"),
        (
            "x,y,infected\n" + "".join(f"{n},0,{7 * n}\n" for n in range(1, 8)),
            {},
            "step-too-short",
            "--step 7",
        ),
    ],
)
def test_a_possible_mistake_is_pointed_out(content, options, code, naming, saved):
    with pytest.warns(cilm.CilmWarning, match=naming):
        outbreak = cilm.read_outbreak(saved(content), **options)
    assert any(re.search(naming, note) for note in warnings_of(outbreak, code))


def test_a_last_row_with_a_word_like_average_is_kept(saved):
    assert len(cilm.read_outbreak(saved("x,y,infected,grade\n1,1,1,good\n2,2,,average\n"))) == 2


def test_a_point_in_a_workbook_text_cell_is_queried_and_can_mark_thousands(table, saved):
    path = saved(workbook(table.assign(cattle=[f"{n:,}".replace(",", ".") for n in table.cattle])))
    with pytest.warns(cilm.CilmWarning, match="--decimal comma"):
        cilm.read_outbreak(path)
    outbreak = cilm.read_outbreak(path, decimal="comma")
    assert outbreak.column("cattle").tolist() == table.cattle.tolist()
    assert outbreak.positions[:, 0].tolist() == table.x.tolist()


@pytest.mark.parametrize(("order", "days"), [("dmy", 2), ("mdy", 59)])
def test_the_date_order_settles_ambiguous_dates_and_windows(order, days, saved):
    outbreak = cilm.read_outbreak(saved("x,y,infected\n0,0,01/02/2001\n1,1,03/02/2001\n"), date_order=order)
    assert outbreak.infected.tolist() == [0, days]
    assert outbreak.window("01/02/2001:03/02/2001") == (0, days)
