"""The report: one page that opens offline, with its tables and fits beside it."""

import base64
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from cilm.evaluation.comparable import exact_fits
from cilm.inference.storage import as_netcdf
from cilm.reporting import wording
from cilm.reporting.page import choice_sections, fit_sections, hidden_sections, prediction_sections
from cilm.reporting.page.brief import brief, faults
from cilm.reporting.page.control_section import control_section
from cilm.reporting.page.findings import Finding, findings
from cilm.reporting.page.folder import files_of, page_path
from cilm.reporting.page.map_data import map_data
from cilm.reporting.page.tables import fit_files, saved_maps, saved_tables
from cilm.reporting.plots import style
from cilm.reporting.quantities import case_steps
from cilm.reporting.results import Results
from cilm.runtime.display import Printable
from cilm.runtime.files import PathLike, as_csv
from cilm.runtime.folders import replace_run
from cilm.runtime.progress import progress
from cilm.runtime.version import __version__
from cilm.text.wording import counted

TITLE = "Outbreak report"
_SECTIONS = (
    prediction_sections.forecast_section,
    hidden_sections.undetected_section,
    prediction_sections.risk_section,
    control_section,
    choice_sections.track_section,
    prediction_sections.check_section,
    fit_sections.outbreak_section,
    choice_sections.pace_section,
    fit_sections.spread_section,
    fit_sections.effects_section,
    prediction_sections.sources_section,
    hidden_sections.durations_section,
    fit_sections.estimates_section,
    fit_sections.comparison_section,
    fit_sections.clusters_section,
    fit_sections.traces_section,
)


@dataclass(frozen=True, eq=False, repr=False)
class Report(Results, Printable):
    """What `report` and `analyse` return.

    Attributes:
        path: The page.
        files: The tables and fits beside it.
        brief: The five questions and answers on its first screen. The first line of each answer is its verdict.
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
        durations: Likewise, the prior, the posterior and a verdict for each duration and each test's accuracy.
        search: If a search chose a model, each option that it tried, with its log odds.
        pace: If that fit's level of transmission changes, the level and the reproduction number at each step.
        backtest: The track record, or None.
    """

    path: Path
    files: tuple[Path, ...]
    findings: tuple[Finding, ...]
    brief: tuple[Finding, ...]

    def _parts(self) -> list[Any]:
        answers = (f"{finding.question}\n{finding.answer}" for finding in (*self.brief, *self.findings))
        return [*answers, f"Open {self.path} in a browser. Its tables and fits are beside it."]


def write_report(results: Results, out: PathLike, title: str, command: str | None) -> Report:
    """Everything is drawn before anything is written."""
    path, first, found = page_path(out), brief(results), findings(results)
    tables, saved_fits = list(saved_tables(results)), fit_files(results.fits)
    files = {table.file: table.contents for table in tables}
    maps = list(saved_maps(tables, results.outbreak))
    files |= {file: about for file, about, _ in maps}
    for name, file in saved_fits.items():
        ranked = ", compare" * (name in exact_fits(results.fits))
        files[file] = f"Model {name!r}, for cilm predict{ranked} and report"
    page = _render(results, first, found, files, title, command or _python_call(results, saved_fits))
    contents = {table.file: as_csv(table.table) for table in tables}
    contents |= {file: content for file, _, content in maps}
    contents |= {file: as_netcdf(vars(results.fits[name])) for name, file in saved_fits.items()}
    contents[path.name] = page.encode(errors="replace")  # a file's name need not be valid Unicode
    notes = replace_run(path.parent, "report", contents, files_of(path))
    known = {field.name: getattr(results, field.name) for field in fields(Results)}
    known["warnings"] = (*results.warnings, *notes)
    return Report(**known, path=path, files=tuple(map(path.with_name, files)), findings=found, brief=first)


def _render(
    results: Results,
    first: tuple[Finding, ...],
    found: tuple[Finding, ...],
    files: Mapping[str, str],
    title: str,
    command: str,
) -> str:
    import jinja2

    sections = []
    with style.for_files(), progress("Drawing", len(_SECTIONS)) as advance:
        for make in _SECTIONS:
            sections.append(make(results))
            advance(1)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_resource),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script = _resource("map.js")
    return environment.get_template("page.html.jinja").render(
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        map=map_data(results),
        brief=first,
        faults=faults(results),
        title=title,
        summary=_summary(results),
        findings=found,
        warnings=[warning for warning in results.warnings if warning not in results._asides],
        asides=results._asides,
        sections=[section for section in sections if section.text or section.pictures or section.tables],
        files=files,
        command=command,
        version=__version__,
        seed=results.seed,
    )


def _resource(name: str) -> str:
    return resources.files("cilm.reporting.page").joinpath(name).read_text(encoding="utf-8")


def _summary(results: Results) -> str:
    outbreak, window = results.outbreak, results.fit.window
    steps = case_steps(results.fit)
    text = (
        f"{counted(int(np.isfinite(steps).sum()), 'case')}{' found' * results.has_hidden_times} among "
        f"{outbreak.words.counted(len(outbreak))}. The fitted window, {wording.span(window, outbreak)}, "
        f"holds {int(window.holds(steps).sum()):,} of them."
    )
    if (populations := outbreak.populations) is not None:
        text += (
            f" The {outbreak.words.many} are in {counted(len(populations.names), 'separate population')}, "
            f"by {populations.column}."
        )
    if results.has_hidden_times and not outbreak.infections_dated:
        by = f" by model {results.used!r}" * (len(results.fits) > 1)
        text += f" When they were infected, and who else is, are estimated{by}."
    if outbreak.calendar.unit == "step":
        length = outbreak.calendar.length
        plural, named = "s" * (length != "1"), outbreak.calendar.time_unit
        units = f" {named}{plural}" if named else f" unit{plural} of the recorded times"
        text += f" A step is {length}{'' if outbreak.calendar.origin else units}."
    if outbreak.positions is not None and not outbreak.distance_unit:
        text += " Distances are in the unit of the coordinates."
    return text


def _python_call(results: Results, saved_fits: Mapping[str, str]) -> str:
    """Code that makes the page again from the fits beside it."""
    forecast, held_out = results.forecast, results.comparison and results.comparison.held_out
    options = f"use={results.used!r}, steps={len(forecast.curve)}, simulations={forecast.n_simulations}"
    if results.backtest is not None:
        options += f", origins={list(map(results.outbreak.calendar.label, results.backtest._origins))!r}"
    if held_out:
        names = results._compared
        split = results.fits[names[0]].outbreak.calendar.label(held_out.split)
        ranked = "fits" if len(names) == len(results.fits) else f"{{n: fits[n] for n in {names!r}}}"
        options += f", comparison=cilm.compare({ranked}, holdout={split!r}, seed={held_out.seed})"
    options += f", costs={dict(forecast.costs or {})!r}" * (forecast.costs is not None)
    controls = [f"    {name!r}: cilm.{control!r}," for name, control in forecast.controls_as_given.items()]
    options = "controls=controls, " * (not results._illustrative) + options
    lines = [
        "import cilm  # run this in the page's folder",
        "fits = {" + ", ".join(f"{name!r}: cilm.load({file!r})" for name, file in saved_fits.items()) + "}",
        *([] if results._illustrative else ["controls = {", *controls, "}"]),
        f"cilm.report(fits, '.', {options}, seed={results.seed})",
    ]
    return "\n".join(lines)
