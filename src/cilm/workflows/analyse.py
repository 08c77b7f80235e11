"""The main job: from an outbreak to a finished report. `plan.py` decides what to do, and this file does it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from cilm.data.outbreak import Outbreak
from cilm.evaluation.inexact import describe_inexactness
from cilm.evaluation.search.select import select, start_of_search, with_choice
from cilm.evaluation.verdicts.growth import Shortfall, shortfall_of_record
from cilm.inference.choice import Choice
from cilm.inference.distortions import late_reports
from cilm.inference.fit import fit
from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.model import Model
from cilm.model.variants import needs_clusters
from cilm.options.declaration import takes, values_of
from cilm.options.running import SamplingOptions
from cilm.reporting.page.render import Report, write_report
from cilm.runtime.errors import InputError, Unfittable
from cilm.runtime.notices import Notice, Severity
from cilm.runtime.parallel import job
from cilm.runtime.progress import say
from cilm.workflows.choosing import compare_if_possible
from cilm.workflows.plan import (
    COMPOSITE,
    FULL,
    SELECTED,
    AnalysisArguments,
    Plan,
    allowing_test_errors,
    make_plan,
)
from cilm.workflows.repairs import with_closed_days
from cilm.workflows.report import gather

_TOO_LITTLE = (Shortfall.FEW_CASES, Shortfall.ONE_BATCH, Shortfall.FEW_STEPS)
"""The ways in which a record can be too short for a search."""
_DRIFT_DRAWS = 600
"""The draws that are tried first for a winner with drift. Each costs more, but is worth about one independent draw."""
_DRIFT_WARMUP = 300
"""The warm-up that goes with them."""


@job
@takes(AnalysisArguments)
def analyse(asked: AnalysisArguments) -> Report:
    """Fit a full and a composite model, search for a better one, check it, forecast, and write the report.

    The fits are named 'full' and 'composite'. The search's winner is named 'selected', and gives the findings.
    Where taking the record as exact would mislead, it has hidden times. With those, the report also says who is
    infected and has not been found. Shared positions, or a case with no possible source, change the kernel or add
    a spark, with a warning.

    Args:
        outbreak: The data.
        out: The folder for report.html, its tables and its fits.
        model: Its parts go into both models, or into the composite alone if they need clusters.
            If it has no clusters and has a distance kernel, the composite takes `DPMM()`, on a sample
            above 20,000 individuals. With hidden times, a composite is fitted only if the model has clusters,
            and with separate populations never.
        window: The first and last times to score.
        command: What the page shows as the way to make it again. The default is Python that loads its fits.
    """
    return run_plan(make_plan(asked))


def run_plan(plan: Plan) -> Report:
    """Make the fits of a plan, compare them, and write their report."""
    plan, fits = _fit_first_models(plan)
    comparison = compare_if_possible(fits, plan.holdout, plan.seed)
    warnings = list(plan.repairs)
    if plan.why_hidden:
        warnings += _add_hidden_fit(plan, fits)
    if not plan.scope.is_empty:
        warnings += _add_searched_fit(plan, fits)
    results = gather(fits, comparison, plan.asked, plan.seed, warnings)
    return write_report(results, plan.asked.out, plan.asked.title, plan.asked.command)


def _fit(plan: Plan, model: Model, outbreak: Outbreak, **changes: Any) -> Fit:
    """Fit one model with the plan's window, seed and sampling. `changes` are other arguments for `fit`."""
    sampling = values_of(SamplingOptions, plan.asked) | changes
    return fit(model, outbreak, plan.asked.window, seed=plan.seed, **sampling)


def _fit_first_models(plan: Plan) -> tuple[Plan, dict[str, Fit]]:
    """Fit the full model and any composite. The plan that comes back has any further repairs that they needed."""
    outbreak = plan.asked.outbreak
    while True:
        models = plan.first_models
        fits = {}
        try:
            # The composite goes first, as it takes every option and so finds any mistake in them soonest.
            if COMPOSITE in models:
                fits[COMPOSITE] = _fit(plan, models[COMPOSITE], outbreak, partitions=plan.asked.partitions)
            return plan, {FULL: _fit(plan, models[FULL], outbreak), **fits}
        except Unfittable as refusal:
            plan = plan.repaired(refusal)


def _add_hidden_fit(plan: Plan, fits: dict[str, Fit]) -> list[Notice]:
    """Add a fit that allows for what the exact one misses, and return any warnings about that.

    If it cannot be fitted, the report goes on with the exact fits, unless the user asked to use this one.
    """
    assert plan.why_hidden is not None
    reasons = describe_inexactness(plan.why_hidden, fits[FULL].outbreak)
    say(f"Fitting hidden times too, as {SELECTED!r}, because {reasons}.")
    try:
        model, outbreak, warnings = _with_hidden_times(plan, fits[FULL])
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


def _with_hidden_times(plan: Plan, exact: Fit) -> tuple[Model, Outbreak, list[Notice]]:
    """The model and the record for a fit with hidden times, and a note on any column that the record gains."""
    outbreak = exact.outbreak
    dates = late_reports(outbreak, exact.window, hidden=False)
    if dates is None:
        model = replace(exact.model, uncertain=["infection"])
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
    return replace(exact.model, delay=dates.mean_delay(outbreak)), reported, [note, *about_closed_days]


def _add_searched_fit(plan: Plan, fits: dict[str, Fit]) -> list[Notice]:
    """Add the fit of the search's winner, in place of any added one with hidden times, or else return a warning."""
    try:
        fits[SELECTED] = _search(plan, fits)
    except InputError as error:
        if plan.asked.use == SELECTED and SELECTED not in fits:
            raise
        return [error.as_warning("The model that the search chose could not be fitted, so it is left out. ")]
    return []


def _search(plan: Plan, fits: Mapping[str, Fit]) -> Fit:
    """Search for the model that the data favour, and give its fit."""
    start, simplest = _search_from(fits)
    bound = BoundModel(start.model, start.outbreak, start.window, start.partition)
    is_hidden = bound.observation is not None
    if is_hidden and not plan.scope.candidates and shortfall_of_record(bound) in _TOO_LITTLE:
        note = Notice(
            "The record is too short to choose between models, so the search kept the one that it started from.",
            code="too-short-to-search",
            severity=Severity.NOTE,
        )
        return with_choice(simplest, Choice(simplest.model, plan.scope, (), (note,)))
    return select(bound, plan.scope, partial(_fit_winner, plan, simplest.outbreak), start.seed, simplest)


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


def _fit_winner(plan: Plan, outbreak: Outbreak, winner: BoundModel) -> Fit:
    """Fit the model that the search chose. With drift and known times, short chains are tried first."""
    asked = plan.asked
    model = replace(winner.model, clusters=winner.partition)
    partitions = None if winner.partition is None else asked.partitions
    if winner.observation is None and model.drift:
        draws = asked.draws or _DRIFT_DRAWS
        warmup = _DRIFT_WARMUP if asked.warmup is None else asked.warmup
        short = _fit(plan, model, outbreak, partitions=partitions, draws=draws, warmup=warmup)
        if short.converged or asked.draws is not None:
            return short
    return _fit(plan, model, outbreak, partitions=partitions)
