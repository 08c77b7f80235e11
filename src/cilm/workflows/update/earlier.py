"""Opening the results of an earlier analysis, and finding what in them can serve today's."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cilm.clustering.methods import DPMM, KMeans
from cilm.clustering.partition import Partition
from cilm.data.changes import ChangedRows, Reading, changed_rows
from cilm.data.matching import NO_MATCH, Match, have_moved, match_records, why_another_outbreak
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.inference.result import Fit, load
from cilm.model.control.measures import BY_COLUMN, Priority
from cilm.model.covariates.conditions import Condition
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.reporting.page.folder import files_of, page_path
from cilm.runtime.errors import InputError
from cilm.runtime.files import as_path
from cilm.runtime.folders import files_of_run
from cilm.workflows.choosing import choose
from cilm.workflows.track import EarlierTrack
from cilm.workflows.update.notes import NOTES_FILE, Notes
from cilm.workflows.update.options import differing, model_options, tracked_options


class Earlier(NamedTuple):
    """The results of an earlier analysis."""

    folder: Path
    fits: Mapping[str, Fit]
    used: str
    notes: Notes | None
    """None for a lone fit, and for the results of `report` or of another version."""

    @property
    def fit(self) -> Fit:
        """The fit that gave its findings."""
        return self.fits[self.used]

    def nearest_fit(self, model: Model, outbreak: Outbreak) -> Fit | None:
        """The fit whose model is most like this one, of those that agree with it on whether times are hidden."""
        options = model_options(model)

        def distance(fit: Fit) -> tuple[bool, int]:
            n_differing = len(differing(options, model_options(fit.model)))
            return (fit.partition is None) != (model.clusters is None), n_differing

        alike = [fit for fit in self.fits.values() if fit.has_hidden_times == is_hidden(model, outbreak)]
        return min(alike, key=distance, default=None)

    def track_for(self, fit: Fit) -> EarlierTrack | None:
        """The earlier forecasts that a fit's track record would only repeat, in today's steps and places.

        They are those of the same model from origins by which nothing in the record has changed, and whose own
        steps have the same closed days and surveys.
        """
        if self.notes is None or self.notes.track is None or self.notes.tracked != tracked_options(fit):
            return None
        match = match_records(self.fit.outbreak, fit.outbreak)
        forecasts = {}
        for origin, forecast in self.notes.track.forecasts.items():
            ahead = Window(forecast.ahead.first + match.shift, forecast.ahead.last + match.shift)
            is_same = not rows_changed(self.fit, fit, match, origin, origin + match.shift)
            if is_same and _have_same_plans(self.fit.outbreak, fit.outbreak, match, ahead):
                who = match.later_place[forecast.who]
                is_kept = who != NO_MATCH
                carried = forecast._replace(ahead=ahead, who=who[is_kept], risk=forecast.risk[is_kept])
                if forecast.model_risk is not None:
                    carried = carried._replace(model_risk=forecast.model_risk[is_kept])
                forecasts[origin + match.shift] = carried
        return self.notes.track._replace(forecasts=forecasts)


def open_earlier(given: Any, outbreak: Outbreak) -> Earlier:
    """Read a folder of results or a saved fit. Refuse one that is damaged, or is of another outbreak."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"--update takes the name of a folder of results, not a {type(given).__name__}.",
            "Give the --out of the earlier analysis.",
            code="wrong-type",
            options={"update": None, "out": None},
        )
    path = as_path(given)
    page = page_path(path)
    if path.is_file() and page != path:
        earlier = Earlier(path.parent, {path.stem: _load(path)}, path.stem, None)
    else:
        earlier = _open_folder(page)
    then, now = _as_read_today(earlier.fit.outbreak), _as_read_today(outbreak)
    if why := why_another_outbreak(then, now, match_records(then, now)):
        raise InputError(
            f"{path} seems to hold the results of another outbreak: {why}.",
            "Give --update the results of this outbreak. If these are, analyse it once without --update.",
            code="update-other-outbreak",
            options={"update": None},
        )
    return earlier


def results_at(page: Path) -> Earlier | None:
    """The results in a page's folder, of whatever outbreak. None if there are none that can be read."""
    try:
        return _open_folder(page)
    except InputError:
        return None


def _as_read_today(outbreak: Outbreak) -> Outbreak:
    """Earlier versions took a case as found from its onset. That is no difference between two records."""
    return replace(outbreak, backdated=False) if outbreak.backdated else outbreak


def _open_folder(page: Path) -> Earlier:
    folder = page.parent
    notes = _read_notes(folder / NOTES_FILE)
    if notes is None:
        listed = files_of_run(folder, "report") or files_of(page)
        names = [name for name in listed if name.endswith(".nc")] or sorted(
            path.name for path in folder.glob("*.nc")
        )
        files = {Path(name).stem: name for name in names}
    else:
        files = notes.files
    if not files:
        raise InputError(
            f"{folder} holds no saved fit to update." if folder.is_dir() else f"There is no folder {folder}.",
            "Give --update the folder that the earlier analysis had as its --out. On the first day, leave it out.",
            code="update-not-found",
            options={"update": None, "out": None},
        )
    fits = {name: _load(folder / Path(file).name) for name, file in files.items()}
    if notes is None:
        return Earlier(folder, fits, choose(fits, None), None)
    if stamp_of(fits[notes.used]) != notes.stamp:
        raise _damaged(f"{folder / files[notes.used]} is not the fit that the analysis in that folder saved.")
    return Earlier(folder, fits, notes.used, notes)


def stamp_of(fit: Fit) -> list[int]:
    return [int(number) for number in (fit.seed, *fit.window)]


def _read_notes(path: Path) -> Notes | None:
    if not path.is_file():
        return None
    try:
        return Notes.from_bytes(path.read_bytes())
    except MemoryError:
        raise
    except Exception as error:  # a damaged archive can raise almost anything
        raise _damaged(f"{path} cannot be read.") from error


def _load(path: Path) -> Fit:
    try:
        return load(path)
    except InputError as error:
        if error.code == "newer-format":
            raise
        raise _damaged(error.notice.cause) from error


def _damaged(cause: str) -> InputError:
    return InputError(
        f"The earlier results are damaged. {cause}",
        "Give --update a whole copy of them, or those of an earlier day, or leave it out.",
        code="update-damaged",
        options={"update": None},
    )


def rows_changed(earlier: Fit, fit: Fit, match: Match, then: int, today: int) -> tuple[ChangedRows, ...]:
    """The changes between the records of two fits, each up to a step of its own, in all that today's fit can use."""

    def reading(own: Fit, step: int) -> Reading:
        # A network that only one of the models has is a change of model, and not of record.
        names = set(earlier.model.networks) & set(fit.model.networks)
        return Reading(
            _as_read_today(own.outbreak), {name: own.model.networks[name].contacts for name in names}, step
        )

    return changed_rows(
        reading(earlier, then), reading(fit, today), match, columns_read(fit), fit.window.first
    )


def columns_read(fit: Fit) -> set[str]:
    """The columns that a fit's model reads, or any search behind it. Those of networks show in their contacts."""
    designs = [effect.source for effect in fit.posterior.bound.effects if effect.source is not None]
    columns = {name for design in designs for name in design.data.columns}
    for control in fit.model.response:
        if control.only is not None:
            columns.update(Condition(control.only).names)
        if (priority := Priority.read(control.priority)).order == BY_COLUMN:
            columns.add(priority.column)
    models = [fit.model]
    if fit.choice is not None:
        columns.update(fit.choice.scope.candidates)
        models.append(fit.choice.start)  # The winner may have dropped its clusters.
    for groups in (each for model in models for each in (model.regions, model.clusters)):
        if isinstance(groups, str):
            columns.add(groups.removeprefix("column:"))
        elif isinstance(groups, Partition) and groups.method.startswith("column:"):
            columns.add(groups.method.removeprefix("column:"))
    if fit.outbreak.populations is not None:
        columns.add(fit.outbreak.populations.column)
    return columns


def _have_same_plans(earlier: Outbreak, later: Outbreak, match: Match, ahead: Window) -> bool:
    """Whether both records have the same closed steps and surveys within a forecast, which knows them in advance."""
    if not np.array_equal(earlier.is_closed(ahead.steps - match.shift), later.is_closed(ahead.steps)):
        return False
    then, now = (
        np.zeros(0) if each.survey_steps is None else each.survey_steps.astype(float)
        for each in (earlier, later)
    )
    then = then + match.shift
    return np.array_equal(then[ahead.holds(then)], now[ahead.holds(now)])


def clusters_to_keep(earlier: Fit, model: Model, outbreak: Outbreak, last: int) -> Partition | None:
    """An earlier fit's clusters, if a model would find its own in the same way, among the same individuals."""
    partition, method = earlier.partition, model.clusters
    if partition is None or not isinstance(method, DPMM | KMeans):
        return None
    is_same_method = isinstance(earlier.model.clusters, Partition) or repr(earlier.model.clusters) == repr(
        method
    )
    match = match_records(earlier.outbreak, outbreak)
    is_same_map = match.is_identity and not have_moved(earlier.outbreak, outbreak, match).any()
    is_usable = partition.method == method.spelling and earlier.window.last <= last
    return partition if is_same_method and is_same_map and is_usable else None
