"""The app in a browser, up to the point of running: files, the form, and all that can be wrong with them."""

from pathlib import PurePosixPath

import pytest
from app_user import check_screen, drop, enter, expect_ready, farms, field, go_to, press
from playwright.sync_api import expect

from cilm.app.server import running
from cilm.project.folder import MAX_UPLOAD_BYTES, Project
from cilm.project.settings import SETTINGS_FILE


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "outbreak")


@pytest.fixture
def page(open_page, project):
    with running(project.folder) as address:
        opened = open_page(address)
        yield opened
        opened.close()


def test_an_untidy_file_is_mended_by_its_buttons(page, project):
    table = farms()
    table["onset"] = table["onset"].dt.strftime("%d/%m/%Y").fillna("9999")
    table.loc[99, "x"] = None
    expect(page.get_by_text("up to 200 MB each")).to_be_visible()
    check_screen(page)
    drop(page, {"Farms (final).csv": table.rename(columns={"onset": "Sick from"})})

    expect(page.get_by_role("cell", name="F0", exact=True)).to_be_visible()
    expect(field(page, "Position east").locator("option:checked")).to_have_text("x (guessed)")
    field(page, "Date infectious").select_option("Sick from")
    remedy = page.locator("#field-never").get_by_role("button", name="9999")
    expect(remedy).to_be_visible()
    check_screen(page)
    press(page, "Run")
    expect(page.locator("[aria-invalid]:focus")).to_be_visible()
    assert project.runs() == []

    remedy.click()
    expect(field(page, "Mark for never")).to_have_value("9999")
    page.locator("#field-drop_missing").get_by_role("button", name="position").click()
    expect_ready(page)
    n_cases = farms()["onset"].count()
    expect(page.locator(".counts")).to_contain_text(f"99 individuals {n_cases} cases")
    expect(page.get_by_role("figure").last).to_contain_text("2031-03-13 2031-03-25")


def test_a_copied_row_and_a_missing_value_are_settled_by_buttons(page):
    table = farms().assign(herd=range(100))
    table.loc[7, "herd"] = None
    drop(page, {"farms.csv": table.iloc[[*range(100), 3]]})
    page.get_by_role("button", name="Turn “Leave out copies of a row” on").click()
    expect_ready(page)
    expect(page.locator(".counts")).to_contain_text("100 individuals")
    go_to(page, "Questions")
    page.locator("#field-candidates").get_by_label("herd").check()
    page.get_by_role("button", name="1 thing to settle").click()
    page.get_by_role("button", name="herd=median").click()
    expect_ready(page)


def test_bad_input_is_explained_and_loses_nothing(page, project, tmp_path):
    drop(page, {"farms.csv": farms()})
    expect_ready(page)
    go_to(page, "Questions")
    enter(page, "Time spent infectious", "5")
    enter(page, "Time until infectious", "two days")
    enter(page, "Radius of ring culls", "-1")
    expect(page.locator("#field-latent")).to_contain_text("“Time until infectious” must be a whole number")
    expect(page.locator("#field-response")).to_contain_text("“Radius of ring culls” must be a distance")
    check_screen(page)
    page.reload()
    expect(field(page, "Time until infectious")).to_have_value("two days")
    enter(page, "Time until infectious", "1")
    enter(page, "Radius of ring culls", "")
    expect_ready(page)
    entered = project.settings()

    drop(page, {"farms.csv": b"\x89PNG\r\n\x1a\n" + bytes(range(256))})
    expect(page.locator("#about-the-files .error")).to_contain_text("farms.csv")
    press(page, "Undo")
    expect_ready(page)

    large = tmp_path / "everything.csv"
    with large.open("wb") as file:
        file.truncate(MAX_UPLOAD_BYTES + 1)
    with page.expect_file_chooser() as chooser:
        press(page, "Choose files")
    chooser.value.set_files(large)
    expect(page.locator("#message")).to_contain_text("everything.csv is larger than the limit of 200 MB")

    press(page, "Start again with another outbreak")
    expect(page.get_by_text("Drop your files here")).to_be_visible()
    press(page, "Undo")
    expect_ready(page)
    assert project.settings() == entered

    (project.folder / SETTINGS_FILE).write_text("latent = = 1", encoding="utf-8")
    expect(page.locator("#message")).to_contain_text("is not a TOML file")


def test_names_stay_text(page):
    hostile = """"'></option></select><img src=x onerror=alert(1)>{{7*7}}"""
    table = farms().rename(columns={"onset": hostile}).assign(**{f"size{hostile}": 1})
    table["id"] = hostile + table["id"]
    drop(page, {f"{hostile}.csv": table})
    field(page, "Date infectious").select_option(label=hostile)
    expect_ready(page)
    expect(page.get_by_role("cell", name=f"{hostile}F0", exact=True)).to_be_visible()
    expect(page.locator("img")).to_have_count(0)

    go_to(page, "Questions")
    page.locator("#field-by").get_by_label(f"size{hostile}").check()
    enter(page, "Time until infectious", hostile)
    expect(page.locator("#field-latent .error")).to_contain_text("<img src=x onerror=alert(1)>{{7*7}}")
    expect(page.locator("img")).to_have_count(0)


def test_the_form_works_by_keyboard_and_keeps_its_place(page, project):
    drop(page, {"farms.csv": farms()})
    expect_ready(page)
    page.get_by_role("link", name="Next: questions").press("Enter")
    expect(page.get_by_role("heading", name="Answer a few questions")).to_be_focused()
    for keys in ("Tab", "f", "Tab", "2", "Tab", "Tab", "1"):
        page.keyboard.press(keys)
    # The page is drawn again, with a fault above, while the last box is half typed.
    expect(page.locator(".counts")).to_contain_text("100 farms")
    page.keyboard.press("0")
    page.keyboard.press("Enter")
    expect(field(page, "Time spent infectious")).to_have_attribute("data-saved", "10")
    assert project.settings().items() >= {"host": "farms", "latent": 2, "period": 10}.items()

    page.go_back()
    expect(page.get_by_role("heading", name="Check your data")).to_be_visible()


def enter_under_more(page, label, entry):
    field(page, "Find a setting").fill(label)
    if entry is True:
        field(page, label).check()
    else:
        enter(page, label, entry)


def test_the_poultry_analysis_can_be_entered(page, project, shared):
    drop(page, {path.name: path.read_bytes() for path in sorted((shared / "data/poultry").glob("*.csv"))})
    field(page, "Each new spell of stocking").select_option("clean")
    enter(page, "Study the record from", "2031-01-02")
    enter(page, "The record is complete up to", "2031-02-20")
    go_to(page, "Questions")
    field(page, "Kind of host").select_option("Farms")
    for label, text in {
        "Time until infectious": "2",
        "Time until found": "7",
        "Radius of zones": "10",
        "How long a zone lasts": "28",
        "Radius of ring culls": "1",
        "Most that the teams can do": "14",
        "In force from": "2031-01-28",
        "How much isolating a case cuts its spread": "estimate",
        "Time to forecast": "28",
    }.items():
        enter(page, label, text)
    field(page, "The same teams remove the cases, and do those first").check()
    page.locator("#field-by").get_by_label("species").check()
    for label, entry in {
        "What changes the time until found": "species",
        "Fall of risk with distance": "cauchy",
        "What changes the risk of catching it": "species",
        "What changes the risk of passing it on": "log(birds)",
        "Infection from outside": "constant",
        "Infection from outside rises and fades": True,
        "What changes the risk from outside": "wetland",
    }.items():
        enter_under_more(page, label, entry)
    expect_ready(page)

    files = {"file": "farms", "cases": "cases", "culls": "culls", "tests": "tests", "present": "stocking"}
    measures = (
        "zone_effect=estimate,zone_radius=10,zone_duration=28,cull_radius=1,capacity=14,start=2031-01-28"
    )
    stored = {PurePosixPath(path).stem: path for path in project.files()}
    assert project.settings() == {role: stored[name] for role, name in files.items()} | {
        "networks": [f"moves={stored['moves']}"],
        "restocking": "clean",
        "window": "2031-01-02:2031-02-20",
        "host": "farms",
        "latent": 2,
        "delay": 7,
        "response": [f"{measures},cases_first=true"],
        "isolation": "estimate",
        "steps": 28,
        "by": ["species"],
        "delay_covariates": "species",
        "kernel": "cauchy",
        "susceptibility": "species",
        "transmissibility": "log(birds)",
        "spark": "constant",
        "spark_drift": True,
        "spark_covariates": "wetland",
    }


def test_cases_with_a_map_of_hosts_can_be_entered(page, shared):
    drop(page, {name: (shared / "data/rabies" / name).read_bytes() for name in ("dogs.csv", "cases.csv")})
    field(page, "Number of hosts").select_option("dogs")
    enter(page, "Width of a cell", "1000")
    field(page, "Unit of the positions").select_option("Metres, with results in kilometres")
    expect(field(page, "Multiply positions by")).to_have_value("0.001")
    go_to(page, "Questions")
    expect(page.get_by_label("Radius of ring culls (km)").first).to_be_visible()
    enter(page, "Time until infectious", "2")
    enter(page, "Time spent infectious", "45")
    field(page, "Find a setting").fill("traced")
    field(page, "Traced source").select_option("infector")
    expect(field(page, "Traced source")).to_have_attribute("data-saved", "infector")
    expect_ready(page)
    expect(page.locator(".counts")).to_contain_text("63,")


def test_repeated_surveys_can_be_entered(page, shared):
    drop(page, {"tomatoes.csv": (shared / "data/tomato_surveys.csv").read_bytes()})
    page.get_by_text("My file has repeated surveys").click()
    page.locator("#field-survey").get_by_label("t", exact=True).check()
    field(page, "Survey result").select_option("i")
    expect(page.locator(".counts")).to_contain_text("1,440 individuals 828 cases")
    expect_ready(page)
