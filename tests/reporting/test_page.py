import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reporting.pages import QUICK, WINDOW, Page, example_table

import cilm
from cilm.evaluation.comparison import HeldOut, compare_fits
from cilm.evaluation.misfit import misfit_warnings
from cilm.evaluation.ranking import Advice
from cilm.evaluation.verdicts.check import Misfit, misfit
from cilm.reporting.page.findings import findings
from cilm.reporting.page.id_links import without_marks
from cilm.reporting.page.tables import fit_files
from cilm.workflows.report import choose

MARKUP = '<script>alert("x")</script><img src=x onerror=alert(1)>{{7*7}}$\\frac{$'


def numbers(text):
    text = text.replace("95% interval", "").replace("−", "-")
    return [float(found.replace(",", "")) for found in re.findall(r"-?\d[\d,]*(?:\.\d+)?", text)]


def answer(report, section):
    (finding,) = (finding for finding in report.findings if finding.section == section)
    (shown,) = (each for each in findings(report, for_page=True) if each.section == section)
    assert without_marks(shown.answer) in Page(report.path).text
    return finding.answer


def test_the_page_has_every_part_and_its_links_lead_somewhere(written):
    page = Page(written.path)
    parts = "findings outbreak spread estimates effects check forecast control risk sources comparison traces"
    assert {*parts.split(), "reproduce"} <= page.ids
    for words in ("Covariates", "alpha by cluster", "Regions", "Alarm", "Clusters", "Risk map"):
        assert any(words in description for description in page.pictures)
    links = {
        attributes["href"] for tag, attributes in page.tags if tag == "a" and "download" not in attributes
    }
    assert {link[1:] for link in links if link[0] == "#"} <= page.ids
    beside = set(written.path.parent.glob("[!.]*")) - {written.path}
    assert {written.path.parent / link for link in links if link[0] != "#"} == set(written.files) == beside
    assert written.warnings
    assert all(warning in page.text for warning in written.warnings)
    assert not re.search(r"\b(nan|None|inf)\b", page.text.replace(page.command, ""))


def test_the_estimates_are_those_of_the_draws(written):
    page, saved = Page(written.path), pd.read_csv(written.path.with_name("estimates.csv"))
    for parameter, draws in written.fits["plain"].draws.items():
        median, low, high = numbers(next(row[1] for row in page.rows if row[0] == parameter))
        ordered, inside = np.sort(draws.ravel()), int(0.95 * draws.size)
        start = (ordered[inside:] - ordered[:-inside]).argmin()
        expected = np.median(draws), ordered[start], ordered[start + inside]
        assert [median, low, high] == [float(f"{value:.3g}") for value in expected]
        row = saved.set_index(["model", "parameter"]).loc["plain", parameter]
        assert row["median"] == pytest.approx(np.median(draws))


def test_the_stated_chance_is_that_of_the_stated_distance(written, example):
    near, chance, *_ = numbers(answer(written, "spread"))
    alpha, beta, b = (written.fit.draws[name].ravel() for name in ("alpha", "beta", "susceptibility.z"))
    rate = alpha * np.exp(np.outer(b, example.column("z"))).mean(axis=1) * near**-beta
    assert chance == pytest.approx(100 * np.median(1 - np.exp(-rate)), rel=0.05)  # two digits are shown


def test_the_forecast_is_that_of_predict_on_the_saved_fit(written, example):
    controls = written.forecast.controls
    again = cilm.predict(
        cilm.load(written.path.with_name("plain.nc")),
        4,
        simulations=200,
        controls=controls,
        combine=True,
        seed=1,
    )
    totals, rows = again.totals, {row[0]: row[1:] for row in Page(written.path).rows if len(row) == 6}
    places = 1 if totals.at["baseline", "cases_mean"] < 20 else 0

    def shown(scenario, quantity):
        return [round(totals.at[scenario, f"{quantity}_{end}"], places) for end in ("mean", "low", "high")]

    for scenario in totals.index:
        assert numbers(rows[scenario][0]) == shown(scenario, "cases")
    assert numbers(rows["ring cull"][2]) == shown("ring cull", "culls")
    recorded = ((example.infected > 12) & (example.infected <= 16)).sum()
    median_and_ends = np.round(again.band("baseline", "cases"))
    assert numbers(answer(written, "forecast"))[:7] == [*median_and_ends, 4, 13, 16, recorded]
    risk = pd.read_csv(written.path.with_name("risk.csv"))
    np.testing.assert_allclose(risk["risk"], again.risk["risk"])
    assert numbers(answer(written, "risk"))[:2] == [
        (~(example.infected <= 12)).sum(),
        (risk["risk"] >= 0.1).sum(),
    ]
    assert f"Highest: id {risk['id'][risk['risk'].idxmax()]} " in answer(written, "risk")


def test_the_check_counts_the_record(written, example):
    curve = pd.read_csv(written.path.with_name("check.csv"))
    recorded = np.array([(example.infected == t).sum() for t in range(3, 13)])
    inside = ((curve["low"] <= recorded) & (recorded <= curve["high"])).sum()
    assert numbers(answer(written, "check"))[3:] == [recorded.sum(), 95, inside, 10]


def test_a_record_far_from_the_band_is_a_misfit(written):
    def shifted(observed):
        return replace(written.check, curves={"baseline": written.check.curve.assign(observed=observed)})

    assert not misfit(shifted(written.check.curve["median"]))
    assert misfit(shifted(written.check.curve["high"] + 1)) is Misfit.TOO_FEW
    assert not misfit(shifted(np.nan))


def test_a_misfit_suggests_only_what_the_model_lacks(written, plain_fit, rich_fit):
    far = replace(written.check, curves={"baseline": written.check.curve.assign(observed=1000)})
    (plain,), (rich,) = (misfit_warnings(fit, far, "the window") for fit in (plain_fit, rich_fit))
    assert (plain.code, rich.code) == ("misfit", "misfit")
    assert plain.options == {
        "latent": None,
        "period": None,
        "spark": "constant",
        "drift": True,
        "alarm": "exponential",
    }
    assert "--alarm" in plain and "--alarm" not in rich
    assert "--spark constant" in plain and "--susceptibility" not in plain


@pytest.mark.parametrize(
    ("lead", "chosen"), [(0.1, "simple"), (1.0, "simple"), (20, "clustered"), (-20, "simple")]
)
def test_the_simpler_fit_is_used_unless_the_comparison_prefers_the_other(plain_fit, rich_fit, lead, chosen):
    fits = {"clustered": replace(plain_fit, partition=rich_fit.partition), "simple": plain_fit}
    scores = pd.DataFrame({"clustered": lead + np.array([-1.0, 0, 1]), "simple": 0.0})
    comparison = compare_fits(fits, HeldOut(9, scores, 1, ()))
    assert choose(fits, comparison) == chosen
    assert ((comparison.verdict.advice, comparison.best) == (Advice.PREFER, "clustered")) == (
        chosen == "clustered"
    )


def test_users_text_stays_text(tmp_path):
    table = example_table().rename(columns={"z": "<b>z"})
    table["id"] = f"=1+1{MARKUP}" + table["id"]
    table["zone"] = "@" + table["zone"] + MARKUP
    outbreak = cilm.read_outbreak(table, period=4, distance_unit="<i>$")
    model = cilm.Model("zone", susceptibility="`<b>z`", vary=["alpha"])
    name, controls = f"=../{MARKUP}", {f"+{MARKUP}": cilm.Control(period=1)}
    fit = cilm.fit(model, outbreak, WINDOW, **QUICK | {"draws": 50})
    result = cilm.report({name: fit}, tmp_path / "out", controls=controls, simulations=40, title=MARKUP)

    page = Page(result.path)
    # Besides the scripts that the page admits, the map has its data.
    n_admitted = result.path.read_text(encoding="utf-8").count("'sha256-")
    assert [tag for tag, _ in page.tags if tag in ("script", "b", "i")] == ["script"] * (n_admitted + 1)
    assert not any(key.startswith("on") for _, attributes in page.tags for key in attributes)
    for text in (f" =1+1{MARKUP}p", "<b>z", "<i>$", f"+{MARKUP}"):
        assert text in page.text
    elements = [element for picture in page.pictures.values() for element in picture.iter()]
    assert not {element.tag.rpartition("}")[2] for element in elements} & {"script", "img", "b", "i"}
    assert "x (<i>$)" in [element.text for element in elements]
    assert {file.parent for file in tmp_path.rglob("*.*")} == {tmp_path / "out"}
    for file in (tmp_path / "out").glob("*.csv"):
        cells = pd.read_csv(file, dtype=str, header=None).fillna("").to_numpy().ravel()
        assert not [cell for cell in cells if re.match(r"[=+@]|-\D", cell)]


def test_fits_get_distinct_safe_file_names():
    assert fit_files(["m 2", "m-2", "M-2", "../up", ".."]) == {
        "m 2": "m-2-3.nc",
        "m-2": "m-2.nc",
        "M-2": "M-2-2.nc",
        "../up": "up.nc",
        "..": "fit.nc",
    }


def test_the_code_on_the_page_makes_the_same_page(plain_fit, tmp_path, monkeypatch):
    result = cilm.report(plain_fit, tmp_path / "first.html", steps=1, simulations=50, seed=7)
    monkeypatch.chdir(tmp_path)
    exec(Page(result.path).command, {})
    assert (tmp_path / "report.html").read_bytes() == result.path.read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"use": "other"}, "no model named 'other'"),
        ({"steps": 0}, "steps must be at least 1"),
        ({"simulations": 2.5}, "simulations must be a whole number"),
        ({"controls": ["ring"]}, "controls by name"),
        ({"comparison": "waic"}, "must come from cilm.compare"),
    ],
)
def test_bad_choices_write_nothing(plain_fit, tmp_path, options, message):
    with pytest.raises(cilm.InputError, match=message):
        cilm.report(plain_fit, tmp_path / "new" / "out", **options)
    assert not list(tmp_path.iterdir())


def test_fits_of_different_outbreaks_are_refused(plain_fit, example, tmp_path):
    other = replace(plain_fit, outbreak=replace(example, infected=example.infected[::-1]))
    with pytest.raises(cilm.InputError, match="different outbreaks"):
        cilm.report({"one": plain_fit, "other": other}, tmp_path)
