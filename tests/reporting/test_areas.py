"""Results by cell or area: what their figures mean, and that nothing sends anyone to a host who was only placed."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from browser.checks import broken_images, overflow
from reporting.pages import BRIEF, UNSEARCHED, WINDOW, Page, answers, detected_table, example_table
from simulation.family import fit_at

import cilm
from cilm.attribution.attribution import IN_AREA
from cilm.cli.main import run
from cilm.data.placing import placed_again
from cilm.evaluation.misfit import options_to_check
from cilm.evaluation.placing import N_PLACINGS, try_placings
from cilm.evaluation.verdicts.hosts import Placing, judge_hosts
from cilm.inference import criteria
from cilm.inference.cell_size import cell_size_warnings, kernel_scale
from cilm.reporting.page.map import areas as map_areas
from cilm.reporting.page.map.data import map_data
from cilm.reporting.page.sections.areas import hosts_section
from cilm.runtime.seeds import stream
from cilm.text.wording import length, scaled_unit

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")

CELL = 2000
CORNER = np.array([400_000, 500_000])
MODEL = cilm.Model(kernel="exponential", spark="constant")
POINT = {"alpha": 0.05, "beta": 1.0, "epsilon": 0.001}


def in_metres(table):
    return table.assign(x=(table["x"] * 1000 + CORNER[0]).round(), y=(table["y"] * 1000 + CORNER[1]).round())


def centres(table):
    return (table[["x", "y"]] // CELL + 0.5) * CELL


def reduced(table, time, **options):
    """The outbreak from only the cases of a table of everyone, and a grid of counts."""
    table = in_metres(table)
    grid = centres(table).value_counts().rename("n").reset_index()
    cases = table.dropna(subset=time).drop(columns=["z", "zone"])
    return cilm.read_outbreak(cases, hosts=grid, count="n", cell=CELL, crs="EPSG:27700", **options)


@pytest.fixture(scope="module")
def listed():
    return reduced(example_table(), "infected", period=4, host="animals")


@pytest.fixture(scope="module")
def known(listed, tmp_path_factory):
    options = {"steps": 3, "simulations": 200, "search": "none", "origins": [8]}
    return cilm.analyse(listed, tmp_path_factory.mktemp("known"), MODEL, WINDOW, **options, **BRIEF)


@pytest.fixture(scope="module")
def hidden(tmp_path_factory):
    """An update, so that it also says what has changed."""
    table = detected_table()
    table.loc[table["detected"] > WINDOW[1], "detected"] = np.nan
    outbreak = reduced(table, "detected", detected="detected", removed="removed")
    folder, model = tmp_path_factory.mktemp("hidden"), replace(MODEL, delay=2)
    options = {"steps": 3, "simulations": 100, **UNSEARCHED, **BRIEF}
    cilm.analyse(outbreak, folder, model, (3, 10), **options)
    return cilm.analyse(outbreak, folder, model, WINDOW, update=folder, **options)


@pytest.fixture(scope="module")
def counted(tmp_path_factory):
    """So many new cases in each quadrat, in clusters. Not even the cases have an id or a position."""
    table = in_metres(example_table())
    quadrats = centres(table).assign(infected=table["infected"])
    quadrats["n"] = quadrats.groupby(["x", "y"])["x"].transform("size")
    rows = quadrats.groupby(["x", "y", "n", "infected"], dropna=False).size().rename("sick").reset_index()
    rows.loc[rows["infected"].isna(), "sick"] = 0
    outbreak = cilm.read_outbreak(rows, sick="sick", count="n", cell=CELL, crs="EPSG:27700", period=4)
    fit = cilm.fit(replace(MODEL, clusters="kmeans:2"), outbreak, WINDOW, **BRIEF)
    return cilm.report(fit, tmp_path_factory.mktemp("counted"), steps=3, simulations=100)


def invented_in(text, outbreak):
    """The ids and the coordinates of placed hosts that a text holds."""
    hosts = outbreak.hosts
    found = [name for name in outbreak.ids[~hosts.is_listed] if name in text]
    numbers = np.unique(np.array(re.findall(r"\d+\.\d{2,}", text), float))
    for coordinates, near in (
        (outbreak.location.given, 0.006),
        (outbreak.location.degrees, 1e-8),
        (outbreak.positions, 1e-8),
    ):
        values = np.abs(coordinates[hosts.is_placed].ravel())
        found += numbers[(np.abs(numbers[:, None] - values) < near).any(axis=1)].tolist()
    return found


def text_of(folder):
    files = [path for path in folder.iterdir() if path.suffix in (".csv", ".geojson", ".html", ".txt")]
    return "\n".join(path.read_text(encoding="utf-8") for path in files)


@pytest.mark.parametrize("name", ["known", "hidden", "counted"])
@pytest.mark.slow
def test_no_output_names_or_locates_a_placed_host(name, request, tmp_path, capsys):
    report = request.getfixturevalue(name)
    outbreak, folder = report.outbreak, report.path.parent
    saved = next(path for path in report.files if path.suffix == ".nc")
    for flags in (["--out", str(tmp_path)], ["--json"]):
        assert run(["predict", str(saved), "--steps", "2", "--simulations", "20", *flags]) == 0
    printed = capsys.readouterr()
    pictures = ["".join(svg.itertext()) for svg in Page(report.path).pictures.values()]
    results = [report, report.fit, report.forecast, report.check, report.attribution, report.backtest]
    texts = [text_of(folder), text_of(tmp_path), printed.out, printed.err, *pictures, *map(repr, results)]
    assert invented_in("\n".join([*texts, report.fit.infection_times.to_csv()]), outbreak) == []
    assert re.match(r"(Watch|Search) cells \d+_\d+, ", report.brief[2].answer)

    # The search would have found them.
    placed = np.flatnonzero(~outbreak.hosts.is_listed)[0]
    for leak in (
        outbreak.ids[placed],
        f"{outbreak.location.given[placed, 0]:.8g}",
        outbreak.positions[placed, 1],
    ):
        assert invented_in(str(leak), outbreak)


def test_an_areas_risk_is_the_share_of_epidemics_that_reach_it(listed):
    by_cell = replace(listed, covariates=listed.covariates.assign(cell=listed.hosts.ids[listed.hosts.area]))
    by_cell = replace(by_cell, hosts=listed.hosts._replace(columns=("cell",)))
    forecast = cilm.predict(fit_at(MODEL, by_cell, (3, 8), POINT), 4, simulations=300, by="cell", seed=1)
    # The simulator counts the groups of `by` apart from the areas, and in their sorted order.
    counts = forecast.tallies["baseline"].by_group[:, 0]
    risk = forecast.risk.sort_values("id")
    np.testing.assert_allclose(risk["expected"], counts.mean(axis=0))
    np.testing.assert_allclose(risk["risk"], (counts > 0).mean(axis=0))
    assert (risk["expected"] > 1.3 * risk["risk"]).any()
    assert risk["hosts"].sum() == 150 and risk["cases"].sum() == (listed.infected <= 8).sum()
    assert (risk["at_risk"] == risk["hosts"] - risk["cases"]).all()


def test_the_undetected_add_up_by_area(hidden):
    fit, table = hidden.fit, hidden.undetected.individuals.set_index("id")
    hosts, is_found = fit.outbreak.hosts, np.isfinite(fit.outbreak.found)
    counts = []
    for _, history, _ in fit.posterior.with_histories(len(fit.hidden.points)):
        is_now = np.isfinite(history.infected) & ~is_found & ~(history.removed <= WINDOW[1])
        counts.append(np.bincount(hosts.area[is_now], minlength=len(hosts.ids)))
    table, counts = table.loc[hosts.ids], np.array(counts)
    np.testing.assert_allclose(
        table["infected_now"], np.minimum((counts > 0).mean(axis=0), table["expected"])
    )
    # The table's means come from every sweep, so the kept histories differ from them only by chance.
    errors = np.sqrt(table["expected"] / len(counts)) + 1 / len(counts)
    assert (np.abs(table["expected"] - counts.mean(axis=0)) < 5 * errors).all()
    assert hidden.undetected.finds["infected"].iloc[-1] == pytest.approx(table["expected"].sum())
    assert table["not_found"].sum() == hidden.verdicts.undetected.n_candidates == 150 - is_found.sum()


def test_sources_with_no_identity_are_taken_together_by_area(counted):
    fit = counted.fit
    by_area = cilm.attribute(fit, top=1000, draws=4).sources
    as_if_listed = replace(fit, outbreak=replace(fit.outbreak, hosts=None))
    one_by_one = cilm.attribute(as_if_listed, top=1000, draws=4).sources.query("kind == 'case'")
    area_of = pd.Series(fit.outbreak.hosts.ids[fit.outbreak.hosts.area], fit.outbreak.ids)
    expected = one_by_one.groupby([one_by_one[end].map(area_of) for end in ("id", "source")])[
        "probability"
    ].sum()
    found = by_area[by_area["kind"] == IN_AREA].groupby(["id", "source"])["probability"].sum()
    pd.testing.assert_series_equal(found, expected, check_index_type=False)
    assert by_area["distance"].isna().all() and "known only as counts" in answers(counted)["sources"]


def test_the_layer_has_each_cells_outline(known):
    features = json.loads(known.path.with_name("risk.geojson").read_text())["features"]
    outlines = {each["properties"]["id"]: shapely.geometry.shape(each["geometry"]) for each in features}
    outbreak, hosts = known.outbreak, known.outbreak.hosts
    assert list(outlines) == list(hosts.ids) and all(each.exterior.is_ccw for each in outlines.values())
    for place in np.flatnonzero(hosts.is_listed):
        assert (
            outlines[hosts.ids[hosts.area[place]]].distance(shapely.Point(outbreak.location.degrees[place]))
            < 1e-5
        )


def test_the_map_shades_cells_and_finds_them(open_page, known, hidden, counted):
    for report in (hidden, counted):
        page = open_page(report.path)
        assert (broken_images(page), overflow(page)) == ([], 0)
    page, top = open_page(known.path), known.forecast.highest_risks(1).iloc[0]
    page.fill("#map-search", top["name"])
    tip = page.inner_text("#map-tip")
    assert tip.startswith(f"{top['id']}\nAnimals: {top['hosts']}\n{top['cases']} infected by time 12\n")
    assert tip.endswith(f"Chance of at least one: {known.forecast.describe_chance(top['risk'])}")

    # The search has put it in the middle. With the cases off, the mouse finds it there.
    page.fill("#map-search", "nobody")
    page.uncheck("#map-cases")
    page.hover("#map-canvas")
    assert page.inner_text("#map-tip") == tip
    page.fill("#map-search", known.outbreak.ids[-1])
    assert page.inner_text("#map-found") == "No such id."


def test_a_large_map_keeps_the_cells_with_most_risk(known, monkeypatch):
    monkeypatch.setattr(map_areas, "MOST_SHADED", 20)
    data = map_data(known)
    assert len(data["areas"]["ids"]) == len(data["risk"]["of"]) == 20 and "draws 20 of" in data["thinned"]
    assert set(known.forecast.highest_risks(3)["id"]) <= set(data["areas"]["ids"])


@pytest.mark.parametrize(
    ("kernel", "point", "scale"),
    [
        ("exponential", {"beta": 0.25}, 4),
        ("gaussian", {"scale": 0.5}, 0.5),
        ("cauchy", {"scale": 3, "beta": 2}, 3 * np.sqrt(np.e - 1)),
    ],
)
def test_cells_wider_than_the_kernels_scale_bring_a_warning(listed, kernel, point, scale):
    fit = fit_at(
        cilm.Model(kernel=kernel, spark="constant"), listed, WINDOW, {"alpha": 0.1, "epsilon": 0.01, **point}
    )
    bound, _, points = fit.posterior.runs[0]
    assert kernel_scale(bound, points) == pytest.approx(scale, rel=0.03)
    assert len(cell_size_warnings(bound, points)) == (scale < 2) == judge_hosts(fit, None).is_too_coarse


def test_the_other_placings_move_the_estimates_as_whole_fits_do(counted):
    outbreak = counted.outbreak
    seeds = stream(1, "placings").integers(2**31, size=N_PLACINGS).tolist()
    fits = [cilm.fit(MODEL, placed_again(outbreak, seed), WINDOW, **BRIEF) for seed in seeds]
    medians = pd.DataFrame([fit.summary()["median"] for fit in fits])
    table, warnings = try_placings(fits[0], 1)
    # A mode is not quite a median, and each median has a Monte Carlo error.
    np.testing.assert_allclose(table["placing_sd"], medians.std(), rtol=0.25)
    matters = judge_hosts(fits[0], table).placing is Placing.MATTERS
    assert [warning.code for warning in warnings] == (["placing-matters"] if matters else [])
    assert try_placings(replace(fits[0], outbreak=replace(outbreak, hosts=None)), 1) == (None, [])


def test_a_fit_with_too_many_terms_to_score_says_so_and_is_not_ranked(listed, known, monkeypatch):
    monkeypatch.setattr(criteria, "_MOST_PLACED_TERMS", 100)
    drifting = cilm.fit(replace(MODEL, drift=True), listed, WINDOW, **BRIEF)
    assert np.isnan(drifting.waic) and "Too large for a WAIC" in repr(drifting)
    with pytest.raises(cilm.InputError, match="too many individuals and steps"):
        cilm.compare({"steady": known.fit, "drifting": drifting})
    # The placings are tried at a steady level, and give the same answer as without the drift.
    spreads = [try_placings(fit, 1)[0]["placing_sd"] for fit in (known.fit, drifting)]
    pd.testing.assert_series_equal(*spreads)


def test_a_misfit_points_to_crowding(known):
    assert "crowding" in options_to_check(known.fit)


def test_a_distance_in_a_scaled_unit_with_no_name_is_given_in_the_files_own():
    assert length(1.5, scaled_unit(0.001)) == "1,500 of the file's units" and length(1.5, "km") == "1.5 km"


def test_the_page_says_what_the_map_leaves_unknown(known):
    verdict, risk = known.verdicts.hosts, known.forecast.risk
    assert verdict.n_used_up == (risk["cases"] >= 0.2 * risk["hosts"]).sum() > 0
    answer = answers(known)["hosts"]
    assert (
        "6 other placings" in answer and "2 km across" in answer and "the risk there is understated" in answer
    )
    assert list(pd.read_csv(known.path.with_name("placings.csv"))["parameter"]) == [
        "alpha",
        "beta",
        "epsilon",
    ]


def test_the_track_record_says_that_its_risks_are_those_of_cells(known):
    page = known.path.read_text(encoding="utf-8")
    assert "chance of at least one in the whole cell" in page and "so one cell can count" in page
    assert "In ranking which cells would have any" in " ".join(known.backtest.sentences())


def test_cases_that_name_only_their_area_bring_the_warnings_that_suit_them(listed):
    table = in_metres(example_table())
    table[["x", "y"]] = centres(table)
    table["village"] = table.groupby(["x", "y"]).ngroup().map("v{}".format)
    villages = table[["village", "x", "y"]].value_counts().rename("n").reset_index()
    cases = table.dropna(subset="infected")[["village", "infected"]]
    options = {"count": "n", "cell": CELL, "crs": "EPSG:27700", "period": 4}
    by_name = cilm.read_outbreak(cases, hosts=villages, area="village", **options)
    for outbreak, is_scattered in ((by_name, True), (listed, False)):
        fit = fit_at(MODEL, outbreak, WINDOW, POINT)
        bound, _, points = fit.posterior.runs[0]
        assert ("look longer" if is_scattered else "look shorter") in cell_size_warnings(bound, points)[0]
        codes = [notice.code for notice in cilm.attribute(fit, draws=2).notices]
        assert ("sources-of-placed-cases" in codes) == is_scattered


def test_the_page_counts_hosts_where_one_stands_for_many(tmp_path):
    table = in_metres(example_table())
    grid = (centres(table).value_counts() * 1000).rename("n").reset_index()
    cases = table.dropna(subset="infected").drop(columns=["z", "zone"])
    options = {"count": "n", "cell": CELL, "crs": "EPSG:27700", "period": 4, "most_placed": 200}
    fit = cilm.fit(MODEL, cilm.read_outbreak(cases, hosts=grid, **options), WINDOW, **BRIEF)
    report = cilm.report(fit, tmp_path, steps=2, simulations=20)
    assert "among 150,000 individuals" in report.path.read_text(encoding="utf-8")
    shares = [row[-1] for row in hosts_section(report).tables[0].rows]
    assert shares and "0%" not in shares
    unmoved = pd.DataFrame({"widening": [1.0]}, ["alpha"])
    assert judge_hosts(fit, unmoved).placing is Placing.TOO_FEW_PLACED
