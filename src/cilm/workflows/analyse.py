"""The main job: from an outbreak to a finished report. `plan.py` decides what to do, and this file does it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, cast

from cilm.data.outbreak import Outbreak
from cilm.evaluation.averted_result import Averted
from cilm.evaluation.comparison import Comparison
from cilm.evaluation.inexact import describe_inexactness
from cilm.evaluation.search.select import select, start_of_search, with_choice
from cilm.evaluation.track_record import Backtest
from cilm.evaluation.verdicts.changes import Rechosen, Reuse
from cilm.evaluation.verdicts.growth import Shortfall, shortfall_of_record
from cilm.inference.choice import Choice
from cilm.inference.diagnostics import has_mixed
from cilm.inference.distortions import late_reports
from cilm.inference.fit import check_time_limit, fit_within
from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.model import Model
from cilm.model.observation import is_hidden, window_for
from cilm.model.variants import needs_clusters
from cilm.options.declaration import takes, values_of
from cilm.options.running import SamplingOptions
from cilm.reporting.page.render import Report
from cilm.runtime.errors import InputError, Unfittable, listing
from cilm.runtime.notices import Notice, Severity
from cilm.runtime.parallel import job
from cilm.runtime.progress import OutOfTime, giving_up, say
from cilm.runtime.time_limit import TimeLimit
from cilm.workflows.choosing import compare_if_possible
from cilm.workflows.plan import (
    COMPOSITE,
    FULL,
    SELECTED,
    AnalysisArguments,
    Plan,
    make_plan,
)
from cilm.workflows.repairs import allowing_test_errors, with_closed_days
from cilm.workflows.report import averted_so_far, gather
from cilm.workflows.track import track_record
from cilm.workflows.update.choice import as_chosen, chosen_today, why_choose_again, with_earlier_choice
from cilm.workflows.update.earlier import Earlier, clusters_to_keep, open_earlier
from cilm.workflows.update.ending import write_analysis
from cilm.workflows.update.notes import Chosen
from cilm.workflows.update.options import model_options, reading_options

_TOO_LITTLE = (Shortfall.FEW_CASES, Shortfall.ONE_BATCH, Shortfall.FEW_STEPS)
"""The ways in which a record can be too short for a search."""
_DRIFT_DRAWS = 600
"""The draws that are tried first for a winner with drift. Each costs more, but is worth about one independent draw."""
_DRIFT_WARMUP = 300
"""The warm-up that goes with them."""

_NEARLY_MIXED = 1.05
"""A fit that has not converged goes on if no R-hat is above this."""
_LONGER = 4
"""It then comes to so many times its draws."""


@job
@takes(AnalysisArguments)
def analyse(asked: AnalysisArguments) -> Report:
    """Fit a full and a composite model, search for a better one, check it, forecast, and write the report.

    The fits are named 'full' and 'composite'. The search's winner is named 'selected', and gives the findings.
    Where taking the record as exact would mislead, it has hidden times. With those, the report also says who is
    infected and has not been found. Shared positions, or a case with no possible source, change the kernel or add
    a spark, with a warning.

    With `update`, only the model that the earlier analysis chose is fitted, unless the options or the number of cases
    call for a new choice. At a `time_limit`, or on Ctrl-C after a warm-up, the report is made from the draws so far.

    Args:
        outbreak: The data.
        out: The folder for report.html, its tables and its fits.
        model: Its parts go into both models, or into the composite alone if they need clusters.
            If it has no clusters and has a distance kernel, the composite takes `DPMM()`, on a sample
            above 20,000 individuals. With hidden times or a map of hosts, a composite is fitted only if the model
            has clusters, and with separate populations never.
        window: The first and last times to score.
        command: What the page shows as the way to make it again. The default is Python that loads its fits.
    """
    return run_plan(make_plan(asked))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Run(Plan):
    """A plan that is being carried out."""

    limit: TimeLimit
    earlier: Earlier | None
    """The results that it updates."""
    left_out: list[str] = field(default_factory=list)
    """The parts of the work for which there was no time, in words."""


class _Fitted(NamedTuple):
    """The fits of an analysis."""

    fits: dict[str, Fit]
    comparison: Comparison | None
    warnings: list[Notice]


def run_plan(plan: Plan) -> Report:
    """Make the fits of a plan, compare them, and write their report."""
    asked = plan.asked
    limit = TimeLimit(asked.time_limit)
    check_time_limit(limit, asked.partitions)
    earlier = None if asked.update is None else open_earlier(asked.update, asked.outbreak)
    run = _Run(**vars(plan), limit=limit, earlier=earlier)
    with limit.hearing_ctrl_c():
        fitted, chosen, reuse = _make_fits(run)
        fits, comparison, warnings = fitted
        fits = {name: plan.with_settings_as_given(fit) for name, fit in fits.items()}
        if asked.use is not None and asked.use not in fits:  # There was no time for it.
            asked = replace(asked, use=None)
        track = _TrackRecord(run)
        results = gather(fits, comparison, asked, plan.seed, warnings, track, partial(_averted_in_time, run))
        results = replace(results, boundaries=plan.boundaries)
        if run.left_out or any(fit.stopped for fit in fits.values()):
            warned = (*_left_out_warnings(run), *results.warnings)
            results = replace(results, warnings=warned, stopped=limit.cause)
        chosen = chosen or chosen_today(plan, fits, results.used)
        reuse = reuse._replace(n_origins=track.n_reused)
        report = write_analysis(plan, results, chosen, earlier, reuse, limit)
    # Ctrl-C may have come too late to cut anything short. The caller must still hear of it.
    return replace(report, stopped=limit.cause) if limit.is_interrupted else report


def _make_fits(run: _Run) -> tuple[_Fitted, Chosen | None, Reuse]:
    """Fit the model that an earlier analysis chose if that choice still stands, and give it. Otherwise fit them all."""
    if run.earlier is None or len(run.names) == 1:
        return _fit_all(run), None, Reuse()
    why, notes = why_choose_again(run, run.earlier), run.earlier.notes
    if why is None and _reads_reports_otherwise(run, run.earlier):
        why = Rechosen.OTHER_OPTIONS
    if why is None and notes is not None and (chosen := notes.chosen) is not None:
        say(f"Fitting the model that was chosen on the record up to {chosen.until}, with no new choice.")
        with suppress(Unfittable):
            return (
                _fit_chosen(run, run.earlier.fits[chosen.name], chosen),
                chosen,
                Reuse(choice_from=chosen.until),
            )
        why = Rechosen.NO_LONGER_FITS
    if why is Rechosen.OTHER_OPTIONS:
        say(
            "The options differ from those of the earlier results, so every model is fitted and chosen afresh."
        )
    return _fit_all(run), None, Reuse(rechosen=why)


def _reads_reports_otherwise(run: _Run, earlier: Earlier) -> bool:
    """Whether an added fit with hidden times would find other closed days, in dates that only it reads."""
    if not run.why_hidden or SELECTED not in earlier.fits:
        return False
    _, outbreak, _ = _with_hidden_times(run, run.first_models[FULL])
    return reading_options(outbreak) != reading_options(earlier.fits[SELECTED].outbreak)


def _fit_all(run: _Run) -> _Fitted:
    """Make every fit of the plan. Once the time is up, no other is begun."""
    run, fits = _fit_first_models(run)
    comparison, warnings = None, list(run.repairs)
    try:
        with giving_up(run.limit.is_reached):
            comparison = compare_if_possible(fits, run.holdout, run.seed) if len(fits) > 1 else None
    except OutOfTime:
        if run.holdout is not False:
            run.left_out.append("any held-out score of the models")
    if run.why_hidden and run.limit.is_reached():
        run.left_out.append("the model with hidden times")
    elif run.why_hidden:
        warnings += _add_hidden_fit(run, fits)
    if not run.scope.is_empty:
        try:
            warnings += _add_searched_fit(run, fits)
        except OutOfTime:
            run.left_out.append("the search for a better model")
    return _Fitted(fits, comparison, warnings)


def _fit_chosen(run: _Run, earlier: Fit, chosen: Chosen) -> _Fitted:
    """Fit only the model that an earlier analysis settled on, of which `earlier` is the fit."""
    models, outbreak, warnings = run.first_models, run.asked.outbreak, list(run.repairs)
    earlier_start = earlier.choice.start if earlier.choice else earlier.model
    start = models[FULL if earlier_start.clusters is None else COMPOSITE]
    if chosen.name == SELECTED and run.why_hidden:
        start, outbreak, about_record = _with_hidden_times(run, start)
        warnings += about_record
    model = as_chosen(start, earlier_start, earlier.model) if earlier.choice else start

    last = window_for(model, outbreak, run.asked.window).last
    changes = {"earlier": earlier, "partition": clusters_to_keep(earlier, model, outbreak, last)}
    if earlier.choice is None:
        partitions = None if model.clusters is None else run.asked.partitions
        return _Fitted(
            {chosen.name: _fit(run, model, outbreak, partitions=partitions, **changes)}, None, warnings
        )
    winner = _fit_winner(run, model, outbreak, **changes)
    # If the search changed nothing, the user's own model comes with it at no cost.
    fits = {name: winner for name in models if model_options(models[name]) == model_options(model)}
    return _Fitted({**fits, SELECTED: with_earlier_choice(winner, start, earlier, chosen)}, None, warnings)


def _fit(run: _Run, model: Model, outbreak: Outbreak, **changes: Any) -> Fit:
    """Fit one model with the plan's window, seed and sampling. `changes` are other arguments for `fit_within`."""
    arguments = values_of(SamplingOptions, run.asked)
    del arguments["time_limit"]
    if run.earlier is not None and (earlier := run.earlier.nearest_fit(model, outbreak)) is not None:
        arguments["earlier"] = earlier
        # Chains can go on from the earlier ones only under the same clusters.
        if (window := window_for(model, outbreak, run.asked.window)) == earlier.window:
            arguments["partition"] = clusters_to_keep(earlier, model, outbreak, window.last)
    fit_with = partial(fit_within, run.limit, model, outbreak, run.asked.window, seed=run.seed)
    arguments |= changes
    fit = fit_with(**arguments)
    if arguments["draws"] is None and arguments.get("partitions") is None and _nearly_converged(fit):
        arguments.update(draws=_LONGER * fit.settings.draws, earlier=fit, partition=fit.partition)
        return fit if run.limit.is_reached() else fit_with(**arguments)
    return fit


def _nearly_converged(fit: Fit) -> bool:
    """Whether a few times the draws would probably do. With hidden times, a fit has drawn more by itself."""
    if fit.converged or fit.has_hidden_times or fit.stopped is not None:
        return False
    summary = fit.summary()
    return not has_mixed(summary) and bool((summary["r_hat"] < _NEARLY_MIXED).all())


def _fit_first_models(run: _Run) -> tuple[_Run, dict[str, Fit]]:
    """Fit the full model and any composite. The plan that comes back has any further repairs that they needed."""
    outbreak = run.asked.outbreak
    while True:
        models = run.first_models
        fits = {}
        try:
            # The composite goes first, as it takes every option and so finds any mistake in them soonest.
            if COMPOSITE in models:
                fits[COMPOSITE] = _fit(run, models[COMPOSITE], outbreak, partitions=run.asked.partitions)
                if run.limit.is_reached():
                    run.left_out.append("the full model")
                    return run, fits
            return run, {FULL: _fit(run, models[FULL], outbreak), **fits}
        except Unfittable as refusal:
            run = cast(_Run, run.repaired(refusal))


class _TrackRecord:
    """Makes a run's track record if there is time, from any earlier forecasts that still stand."""

    def __init__(self, run: _Run) -> None:
        self.run = run
        self.n_reused = 0

    def __call__(
        self, fit: Fit, origins: Any, steps: int, simulations: int, seed: int, *, combine: bool
    ) -> tuple[Backtest | None, list[Notice]]:
        earlier = None if self.run.earlier is None else self.run.earlier.track_for(fit)
        try:
            with giving_up(self.run.limit.is_reached):
                backtest, warnings = track_record(
                    fit, origins, steps, simulations, seed, earlier, combine=combine
                )
        except OutOfTime:
            self.run.left_out.append("the track record")
            return None, []
        if backtest is not None and earlier is not None:
            self.n_reused = sum(each is earlier.forecasts.get(at) for at, each in backtest.forecasts.items())
        return backtest, warnings


def _averted_in_time(run: _Run, fit: Fit, simulations: int, seed: int) -> Averted | None:
    """What the response has averted, if there is time to rerun the past."""
    try:
        with giving_up(run.limit.is_reached):
            return averted_so_far(fit, simulations, seed)
    except OutOfTime:
        run.left_out.append("what the response has averted")
        return None


def _left_out_warnings(run: _Run) -> list[Notice]:
    if not run.left_out:
        return []
    return [
        Notice(
            f"The analysis was stopped {run.limit.cause.words}, and leaves out {listing(run.left_out)}.",
            "To finish it, run it again with --update and this folder.",
            code="work-left-out",
            options={"update": None},
        )
    ]


def _add_hidden_fit(plan: _Run, fits: dict[str, Fit]) -> list[Notice]:
    """Add a fit that allows for what the exact one misses, and return any warnings about that.

    If it cannot be fitted, the report goes on with the exact fits, unless the user asked to use this one.
    """
    assert plan.why_hidden is not None
    reasons = describe_inexactness(plan.why_hidden, fits[FULL].outbreak)
    say(f"Fitting hidden times too, as {SELECTED!r}, because {reasons}.")
    try:
        model, outbreak, warnings = _with_hidden_times(plan, fits[FULL].model)
        fits[SELECTED] = _fit(plan, model, outbreak)
    except InputError as error:
        if plan.asked.use == SELECTED:
            raise
        introduction = (
            f"The findings take the record as exact, which can mislead here, because {reasons}. A model "
            "with hidden times would allow for that, but could not be fitted. "
        )
        return [error.as_warning(introduction)]
    return warnings


def _with_hidden_times(plan: Plan, exact: Model) -> tuple[Model, Outbreak, list[Notice]]:
    """The model and the record for a fit with hidden times, and a note on any column that the record gains."""
    outbreak = replace(plan.asked.outbreak, backdated=False)
    dates = late_reports(outbreak, window_for(exact, outbreak, plan.asked.window), hidden=False)
    if dates is None:
        model = replace(exact, uncertain=["infection"])
        return allowing_test_errors(model, outbreak, plan.asked.window), outbreak, []
    note = Notice(
        f"Column {dates.column!r} was taken as the time at which each case became known, so model {SELECTED!r} "
        "allows for cases that have not been reported yet.",
        "If it means something else, give --detected none.",
        code="report-dates-used",
        severity=Severity.NOTE,
        options={"detected": "none"},
    )
    reported, about_closed_days = with_closed_days(dates.as_detections(outbreak), plan.asked.window)
    return replace(exact, delay=dates.mean_delay(outbreak)), reported, [note, *about_closed_days]


def _add_searched_fit(plan: _Run, fits: dict[str, Fit]) -> list[Notice]:
    """Add the fit of the search's winner, in place of any added one with hidden times, or else return a warning."""
    try:
        fits[SELECTED] = _search(plan, fits)
    except InputError as error:
        if plan.asked.use == SELECTED and SELECTED not in fits:
            raise
        return [error.as_warning("The model that the search chose could not be fitted, so it is left out. ")]
    return []


def _search(plan: _Run, fits: Mapping[str, Fit]) -> Fit:
    """Search for the model that the data favour, and give its fit.

    It raises `OutOfTime` if time runs out first, or leaves the winner unfit to replace an added fit with hidden times.
    """
    if plan.limit.is_reached():
        raise OutOfTime
    start, simplest = _search_from(fits)
    bound = BoundModel(start.model, start.outbreak, start.window, start.partition)
    if (
        bound.observation is not None
        and not plan.scope.candidates
        and shortfall_of_record(bound) in _TOO_LITTLE
    ):
        note = Notice(
            "The record is too short to choose between models, so the search kept the one that it started from.",
            code="too-short-to-search",
            severity=Severity.NOTE,
        )
        return with_choice(simplest, Choice(simplest.model, plan.scope, (), (note,)))
    has_winner = False

    def fit_winner(winner: BoundModel) -> Fit:
        nonlocal has_winner
        has_winner = True  # From here on there are draws to keep, so the search is no longer given up.
        fit = _fit_winner(plan, replace(winner.model, clusters=winner.partition), simplest.outbreak)
        if SELECTED in fits and _fell_short(fit):
            raise OutOfTime
        return fit

    with giving_up(lambda: not has_winner and plan.limit.is_reached()):
        return select(bound, plan.scope, fit_winner, start.seed, simplest)


def _search_from(fits: Mapping[str, Fit]) -> tuple[Fit, Fit]:
    """The fit whose model the search starts from, and that of the same model without any clusters that it can drop.

    A search starts from any fit with hidden times that was added, and otherwise from the user's own model.
    """
    if SELECTED in fits:
        return fits[SELECTED], fits[SELECTED]
    composite = fits.get(COMPOSITE)
    if composite is None or start_of_search(composite.model).clusters is None:
        return fits[FULL], fits[FULL]
    return composite, composite if needs_clusters(composite.model) else fits[FULL]


def _fit_winner(plan: _Run, model: Model, outbreak: Outbreak, **changes: Any) -> Fit:
    """Fit the model that a search chose. With drift and known times, short chains are tried first."""
    asked = plan.asked
    partitions = None if model.clusters is None else asked.partitions
    fit = partial(_fit, plan, model, outbreak, partitions=partitions, **changes)
    if not model.drift or is_hidden(model, outbreak):
        return fit()
    warmup = _DRIFT_WARMUP if asked.warmup is None else asked.warmup
    short = fit(draws=asked.draws or _DRIFT_DRAWS, warmup=warmup)
    if short.converged or asked.draws is not None or short.stopped is not None:
        return short
    if not plan.limit.is_reached() and not _fell_short(longer := fit()):
        return longer
    plan.left_out.append("longer chains for the model that the search chose")
    return short


def _fell_short(fit: Fit) -> bool:
    """Whether a fit was stopped before it converged, and so must not replace one that ran its course."""
    return fit.stopped is not None and not fit.converged
