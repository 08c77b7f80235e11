"""One outbreak saved in every ordinary form must read the same, with a notice of any doubt."""

import csv
import re

import numpy as np
import pytest
from layers import geojson, layer, ods, with_shapes, xls, zipped
from reading.forms import (
    SURVEYS,
    by_visit,
    columns_of,
    dated,
    every,
    inserted,
    marked,
    serial,
    spelled,
    surveyed,
    text,
    workbook,
)
from tables import refused, warnings_of

import cilm
from cilm.runtime.notices import Severity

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
