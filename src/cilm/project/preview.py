"""What the library makes of a project's files and settings so far, before anything is run."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from cilm.data.by_area import is_placed, shown_positions
from cilm.data.case_events import case_events
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window, window_ends
from cilm.model.model import Model
from cilm.model.observation import window_for
from cilm.options.declaration import Kind
from cilm.options.reading import ReadingOptions
from cilm.project.concerns import Concern, concern_of, concerns_of, unexpected
from cilm.project.first_rows import TableView, likely_columns, table_of, view_of
from cilm.project.folder import PRIVATE, Project
from cilm.project.settings import OPTIONS, Settings
from cilm.reading.population.positions import find_positions
from cilm.reading.request import NothingLeft, Request
from cilm.reading.settle import read_as_far_as_possible
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_STEPS
from cilm.runtime.notices import Notice, Severity
from cilm.runtime.parallel import using
from cilm.text.wording import counted
from cilm.workflows.plan import AnalysisArguments, Plan, make_plan
from cilm.workflows.typed.analysis import analysis_arguments, provisional_model
from cilm.workflows.typed.options_file import MAIN_FILE
from cilm.workflows.typed.outbreak import as_understood, lacking, request_for, with_warnings_for
from cilm.workflows.typed.values import Given, among

__all__ = ["Counts", "Preview", "TableView", "preview", "view_of"]

Result = TypeVar("Result")


class Counts(NamedTuple):
    individuals: int
    cases: int
    removed: int


@dataclass
class Preview:
    """As much as could be understood. Whatever could not is left empty, and `concerns` says why."""

    tables: dict[str, TableView] = field(default_factory=dict)
    """The start of each table, by the option that gives it."""
    columns: dict[str, str] = field(default_factory=dict)
    """The columns that were named or guessed, by their options."""
    outbreak: Outbreak | None = None
    is_provisional: bool = False
    """Whether what is shown was read only by taking the likely remedies, or by passing over rows at fault."""
    summary: str = ""
    counts: Counts | None = None
    points: pd.DataFrame | None = None
    """The x, y, is_case and time of each individual. The hosts of a map have one row for each area instead."""
    curve: pd.DataFrame | None = None
    """The time and the cases of each step."""
    curve_of: str = ""
    """The events that `points` and `curve` date, such as "detections"."""
    concerns: list[Concern] = field(default_factory=list)
    """The errors come first."""

    @property
    def can_run(self) -> bool:
        return self.outbreak is not None and not any(
            each.severity is Severity.ERROR for each in self.concerns
        )


def preview(project: Project) -> Preview:
    """Read a project's files and check its settings, as a run would. Bad input gives concerns, and never an error."""
    shown = Preview()
    with _noting_faults(shown, {}):
        settings = project.settings()
        with _noting_faults(shown, settings):
            _fill(shown, project, settings)
        shown.columns |= {
            name: value
            for name, value in settings.items()
            if name in OPTIONS and OPTIONS[name].kind is Kind.COLUMN
        }
    distinct = {(each.cause, each.remedy): each for each in shown.concerns}
    shown.concerns = sorted(distinct.values(), key=lambda each: -each.severity)
    return shown


@contextmanager
def _noting_faults(shown: Preview, settings: Settings) -> Iterator[None]:
    """End the block at a failure, and make that a concern."""
    try:
        yield
    except InputError as error:
        shown.concerns += concerns_of(error, settings)
    except Exception as error:
        logging.getLogger(__name__).exception("The preview failed.")
        shown.concerns.append(concern_of(unexpected(error), settings))


def _fill(shown: Preview, project: Project, settings: Settings) -> None:
    usable = _usable(shown, project, settings)
    if MAIN_FILE in settings and MAIN_FILE not in usable:
        return
    given = project.arguments(usable)
    file = Path(given[MAIN_FILE])
    model = None
    with _noting_faults(shown, settings):
        model = _naming_the_setting(provisional_model, given)
    request = request_for(model, file, given)
    _show_tables(shown, request)

    outbreak, faults = read_as_far_as_possible(request, partial(lacking, model or Model()))
    for fault in faults:
        shown.concerns += concerns_of(fault, settings)
    if outbreak is None:
        _show_positions_alone(shown, request)
        return
    shown.is_provisional = bool(request.aside) or any(fault.fix or fault.trial for fault in faults)
    shown.columns = dict(request.guessed)
    shown.outbreak = outbreak = with_warnings_for(model, outbreak)
    _show_outbreak(shown, outbreak)
    is_sound = not shown.concerns
    shown.concerns += [concern_of(notice, settings) for notice in outbreak.notices]
    if is_sound:
        plan = _naming_the_setting(partial(_plan, project, outbreak), given)
        window, model = plan.asked.window, plan.asked.model or Model()
        shown.summary = as_understood(outbreak, window, model)
        notices = [*_cases_after_window(outbreak, model, window), *plan.repairs]
        shown.concerns += [concern_of(notice, settings) for notice in notices]


def _usable(shown: Preview, project: Project, settings: Settings) -> Settings:
    """The settings that are fit to be tried, with a concern for each of the others."""
    usable = {}
    for name, value in settings.items():
        with _noting_faults(shown, settings):
            project.argument(name, value)
            usable[name] = value
    return usable


def _show_tables(shown: Preview, request: Request) -> None:
    """Add the start of each table that opens. The reading itself says why any other does not."""
    for name in ("source", "cases", "tests", "culls", "hosts", "present", "time_covariates"):
        if getattr(request.options, name) is not None and (table := table_of(request, name)) is not None:
            shown.tables[MAIN_FILE if name == "source" else name] = TableView.of(table)
    for name in (MAIN_FILE, "cases"):
        if name in shown.tables:
            shown.columns |= likely_columns(shown.tables[name].columns)


def _show_positions_alone(shown: Preview, request: Request) -> None:
    """Add a map of the main table's rows, if their positions can be read when their times cannot."""
    if (table := table_of(request, "source")) is None:
        return
    with suppress(InputError, NothingLeft):
        _, _, coordinates = find_positions(request, table)
        if coordinates is not None:
            x, y = coordinates[np.isfinite(coordinates).all(axis=1)].T
            shown.points = pd.DataFrame({"x": x, "y": y, "is_case": False, "time": np.nan})
            shown.is_provisional = True


def _show_outbreak(shown: Preview, outbreak: Outbreak) -> None:
    event, steps = case_events(outbreak)
    is_case = np.isfinite(outbreak.case_times)
    shown.summary = outbreak.describe()
    shown.counts = Counts(outbreak.n_hosts, int(is_case.sum()), int(np.isfinite(outbreak.culled).sum()))
    shown.curve_of = f"{event.value}s"
    if np.isfinite(steps).any() and np.nanmax(steps) - np.nanmin(steps) < MAX_STEPS:
        span = Window(int(np.nanmin(steps)), int(np.nanmax(steps)))
        shown.curve = pd.DataFrame(
            {"time": outbreak.calendar.times(span.steps), "cases": span.count_each(steps)}
        )
    if outbreak.positions is not None:
        farms = outbreak.by_farm
        x, y = shown_positions(farms, farms.coordinates("A map")).T
        times = farms.calendar.times(case_events(farms).times)
        points = pd.DataFrame({"x": x, "y": y, "is_case": np.isfinite(farms.case_times), "time": times})
        shown.points = points[~(is_placed(farms) & points.duplicated())] if farms.has_placed else points


def _plan(project: Project, outbreak: Outbreak, given: Given) -> Plan:
    """What an analysis would decide before its first fit. It raises any error that the analysis would by then."""
    arguments = analysis_arguments(Path(given[MAIN_FILE]), outbreak, given)
    with using(given.get("threads"), in_job=True):
        return make_plan(AnalysisArguments(outbreak, project.folder / PRIVATE, **arguments))


def _naming_the_setting(check: Callable[[Given], Result], given: Given) -> Result:
    """Make a check. If its error names no option, it is laid to the first setting without which the check passes."""

    def passes_without(name: str) -> bool:
        try:
            check({other: value for other, value in given.items() if other != name})
        except InputError:
            return False
        return True

    try:
        return check(given)
    except InputError as error:
        if not error.notice.options:
            already_used = {MAIN_FILE, *among(given, ReadingOptions)}
            # The latest is tried first, as the fault most likely came with it.
            suspects = (name for name in reversed(list(given)) if name not in already_used)
            if at_fault := next(filter(passes_without, suspects), None):
                error.notice = error.notice.changed(options={at_fault: None})
        raise


def _cases_after_window(outbreak: Outbreak, model: Model, window: str | None) -> Iterator[Notice]:
    """A warning if the window's end leaves cases out, as yesterday's does with today's file."""
    first, last = window_ends(window)
    if last is None:
        return
    calendar, scored = outbreak.calendar, window_for(model, outbreak, window)
    latest = window_for(model, outbreak, (first, None)).last
    times = outbreak.found if outbreak.partial else outbreak.case_times
    if n_later := int((times > scored.last).sum()):
        yield Notice(
            f"--window ends at {calendar.label(scored.last)}, which leaves out {counted(n_later, 'later case')}.",
            f"Unless you mean to look back, end it at {calendar.label(latest)}, or where the files end.",
            code="cases-after-window",
            options={"window": calendar.window_text(None if first is None else scored.first, latest)},
        )
