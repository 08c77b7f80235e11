"""The report: one page that opens offline, with its tables and fits beside it."""

import base64
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from cilm.inference.storage import as_netcdf
from cilm.reporting.page.answers.changes import cut_short
from cilm.reporting.page.blocks import Section
from cilm.reporting.page.brief import first_screen
from cilm.reporting.page.cautions import cautions
from cilm.reporting.page.command import python_call
from cilm.reporting.page.findings import Finding, findings
from cilm.reporting.page.folder import files_of, page_path
from cilm.reporting.page.folds import folds
from cilm.reporting.page.heading import lead_picture, subtitle
from cilm.reporting.page.id_links import with_links, without_marks
from cilm.reporting.page.map.parts import SCRIPTS as MAP_SCRIPTS
from cilm.reporting.page.map.parts import PageMap, page_map
from cilm.reporting.page.opening import news, what_changed
from cilm.reporting.page.sections.areas import hosts_section
from cilm.reporting.page.sections.comparison import comparison_section
from cilm.reporting.page.sections.durations import durations_section
from cilm.reporting.page.sections.effects import effects_section
from cilm.reporting.page.sections.ending import ending_section
from cilm.reporting.page.sections.estimates import (
    estimates_section,
    pace_section,
    spread_section,
    traces_section,
)
from cilm.reporting.page.sections.groups import groups_section
from cilm.reporting.page.sections.outbreak import clusters_section, outbreak_section
from cilm.reporting.page.sections.predictions import check_section, forecast_section, risk_section
from cilm.reporting.page.sections.response import response_section, spillover_section
from cilm.reporting.page.sections.scenarios import control_section
from cilm.reporting.page.sections.sources import sources_section
from cilm.reporting.page.sections.tracing import tracing_section
from cilm.reporting.page.sections.track_record import track_section
from cilm.reporting.page.sections.undetected import undetected_section
from cilm.reporting.page.tables import PATHS_CONTENTS, fit_files, saved_maps, saved_tables
from cilm.reporting.page.unbroken import unbroken
from cilm.reporting.page.visits.layout import SCRIPTS as VISITS_SCRIPTS
from cilm.reporting.page.visits.layout import visit_list
from cilm.reporting.plots import style
from cilm.reporting.results import Results
from cilm.runtime.display import Printable
from cilm.runtime.files import PathLike, as_csv
from cilm.runtime.folders import replace_run
from cilm.runtime.notices import Notice
from cilm.runtime.progress import progress
from cilm.runtime.version import __version__
from cilm.simulation.paths import paths_file

TITLE = "Outbreak report"
_SECTIONS = (
    forecast_section,
    undetected_section,
    spillover_section,
    groups_section,
    risk_section,
    control_section,
    response_section,
    ending_section,
    track_section,
    check_section,
    outbreak_section,
    hosts_section,
    pace_section,
    spread_section,
    effects_section,
    sources_section,
    tracing_section,
    durations_section,
    estimates_section,
    comparison_section,
    clusters_section,
    traces_section,
)
"""The makers of the page's sections, in their order."""


@dataclass(frozen=True, eq=False, repr=False)
class Report(Results, Printable):
    """What `report` and `analyse` return.

    Attributes:
        path: The page.
        files: The tables and fits beside it.
        brief: The five questions and answers on its first screen. An answer's lines are its verdict, its gist in
            plain words, and any technical grounds, which the page folds away.
        what_changed: For an update, the two that come before them: on the record, and on the answers.
        stopped: 'time-limit' or 'ctrl-c' if that cut the analysis short, and otherwise None. It is 'ctrl-c'
            too if that was pressed so late that nothing was left out.
        findings: The fuller questions and answers that follow.
        warnings: What the user should know before relying on them.
        fits: The fits, by name.
        used: The name of the one behind the check, the forecast and the sources. `fit` is that fit.
        comparison: Their ranking, or None for a lone fit or fits that cannot be ranked. It leaves out those
            with hidden times.
        check: The fitted window, simulated again.
        forecast: The steps after it, with the what-if scenarios.
        attribution: The cases' probable sources.
        undetected: If that fit has hidden times, who is infected and has not been found: the tables `counts`,
            `individuals`, `finds` and `curve`. Otherwise None.
        durations: With hidden times, the prior, the posterior and a verdict for each duration and each test's
            accuracy. Otherwise None.
        search: If a search chose a model, each option that it tried, with its log odds.
        pace: If that fit's level of transmission changes, the level and the reproduction number at each step. With
            a response and no such change, only the reproduction number.
        group_sources: With `by`, who infected whom between the groups. Their totals are in `forecast.groups`.
        averted: What the response has averted so far. It is None with no response, or if time ran out.
        placings: With a map of hosts, how far each estimate moves when they are placed otherwise. Otherwise None.
        backtest: The track record, or None.
        boundaries: The corners of each line that the maps draw as an outline.
    """

    path: Path
    files: tuple[Path, ...]
    findings: tuple[Finding, ...]
    brief: tuple[Finding, ...]
    what_changed: tuple[Finding, ...] = ()

    def _parts(self) -> list[Any]:
        shown = (*self.what_changed, *self.brief, *self.findings)
        answers = [f"{finding.question}\n{finding.answer}" for finding in shown]
        if causes := cut_short(self):
            answers.insert(0, f"This run was cut short. {' '.join(causes)}")
        return [*answers, f"Open {self.path} in a browser. Its tables and fits are beside it."]


class _File(NamedTuple):
    """A file that is saved beside the page."""

    description: str
    content: bytes


def write_report(
    results: Results,
    out: PathLike,
    title: str,
    command: str | None,
    unlisted: Mapping[str, bytes] | None = None,
    before_writing: Callable[[], list[Notice]] = list,
) -> Report:
    """Write the page with its tables and fits. Everything is drawn before anything is written.

    `command` is what the page shows as the way to make it again. If it is None, that is a call of `cilm.report`.
    `unlisted` has any more files to write with the others, of which the page does not speak.
    `before_writing` is called last before the folder changes, and gives any notes for the user.
    """
    path = page_path(out)
    answers, opening, files = first_screen(results), what_changed(results), _files_beside_page(results)
    page = _fill_template(
        title=title,
        subtitle=subtitle(results),
        has_faults=bool(results.verdicts.trust.faults),
        cut_short=bool(cut_short(results)),
        what_changed=opening,
        news=news(opening) if opening else "",
        picture=lead_picture(results),
        drawn_map=page_map(results),
        answers=answers,
        cautions=cautions(results.main_warnings),
        visits=visit_list(results),
        folds=folds(_draw_sections(results), findings(results, for_page=True)),
        asides=[notice for notice in results.notices if notice in results.asides],
        command=command or python_call(results, fit_files(results.fits)),
        files={name: file.description for name, file in files.items()},
        seed=results.seed,
    )
    contents = {name: file.content for name, file in files.items()} | dict(unlisted or {})
    contents[path.name] = page.encode(errors="replace")  # a file's name need not be valid Unicode
    notes = [*before_writing(), *replace_run(path.parent, "report", contents, files_of(path))]

    shared = {field.name: getattr(results, field.name) for field in fields(Results)}
    shared["warnings"] = (*results.warnings, *notes)
    return Report(
        **shared,
        path=path,
        files=tuple(map(path.with_name, files)),
        findings=_as_plain_text(findings(results)),
        brief=_as_plain_text(tuple(answer.finding for answer in answers)),
        what_changed=_as_plain_text(opening),
    )


def _as_plain_text(answers: tuple[Finding, ...]) -> tuple[Finding, ...]:
    """Some answers without the marks by which the page links their ids to the map."""
    return tuple(each._replace(answer=without_marks(each.answer)) for each in answers)


def _files_beside_page(results: Results) -> dict[str, _File]:
    """The tables, the layers for a GIS and the fits, by the names of their files."""
    tables = list(saved_tables(results))
    files = {saved.file: _File(saved.contents, as_csv(saved.table)) for saved in tables}
    file, content = paths_file(results.forecast.tallies, results.forecast.window, results.forecast.calendar)
    files[file] = _File(PATHS_CONTENTS, content)
    for layer in saved_maps(tables, results.outbreak):
        files[layer.file] = _File(layer.contents, layer.geojson)
    for name, file in fit_files(results.fits).items():
        fit = results.fits[name]
        commands = "predict and report" if fit.has_hidden_times else "predict, compare and report"
        files[file] = _File(f"Model {name!r}, for cilm {commands}", as_netcdf(vars(fit)))
    return files


def _draw_sections(results: Results) -> list[Section]:
    sections = []
    with style.for_files(), progress("Drawing", len(_SECTIONS)) as advance:
        for make in _SECTIONS:
            sections.append(make(results))
            advance(1)
    return sections


def _fill_template(drawn_map: PageMap | None, **values: Any) -> str:
    """The page's HTML. All text is escaped, and the page's security policy admits only its own scripts."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_resource),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["with_links"] = partial(with_links, places=drawn_map.places if drawn_map else {})
    environment.filters["unbroken"] = unbroken
    modules = [("page.js",), VISITS_SCRIPTS, *([MAP_SCRIPTS] if drawn_map else [])]
    scripts = ["\n".join(map(_resource, parts)) for parts in modules]
    hashes = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    template = environment.get_template("page.html.jinja")
    return template.render(
        **values, map=drawn_map, scripts=scripts, script_hashes=hashes, version=__version__
    )


def _resource(name: str) -> str:
    return resources.files("cilm.reporting.page").joinpath(name).read_text(encoding="utf-8")
