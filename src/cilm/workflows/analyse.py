"""The main job: from an outbreak to a finished report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from cilm.clustering.methods import DPMM
from cilm.data.outbreak import Outbreak
from cilm.evaluation.backtest import start_of_search
from cilm.evaluation.compare import read_holdout
from cilm.evaluation.growth import Shortfall, shortfall_of_record
from cilm.evaluation.inexact import turned_negative, why_exact_misleads
from cilm.evaluation.search.candidates import read_scope, terms_of
from cilm.evaluation.search.select import select, with_choice
from cilm.inference.choice import Choice, Scope
from cilm.inference.distortions import late_reports
from cilm.inference.fit import CHAINS, fit
from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.model import Model
from cilm.model.observation import ACCURACIES, is_hidden, window_for
from cilm.model.setting import check_groups
from cilm.model.sparks import COMPOSITE_DEFAULT, SPARKS
from cilm.model.variants import needs_clusters, without_clusters
from cilm.reporting.page.folder import check_folder
from cilm.reporting.page.render import TITLE, Report, write_report
from cilm.runtime.errors import InputError
from cilm.runtime.files import PathLike
from cilm.runtime.parallel import job
from cilm.runtime.progress import say
from cilm.runtime.seeds import choose_seed
from cilm.simulation.control.control import Control
from cilm.workflows.repairs import with_repairs
from cilm.workflows.report import Choices, check_holdout, compare_if_possible, gather
from cilm.workflows.track import read_origins

FULL, COMPOSITE, SELECTED = "full", "composite", "selected"
_TOO_LITTLE = Shortfall.FEW_CASES, Shortfall.ONE_BATCH, Shortfall.FEW_STEPS  # for a search
_LARGE, _SAMPLE, _FEW_PARTITIONS = 20_000, 1500, 40
_ACCURACY_PRIOR = "beta(18, 2)"  # about 90%, with the weight of 20 results
_DRIFT_DRAWS, _DRIFT_WARMUP = 600, 300  # its draws cost more, and each is worth about one independent draw


@job
def analyse(
    outbreak: Outbreak,
    out: PathLike,
    model: Model | None = None,
    window: Any = None,
    *,
    candidates: Sequence[str] | None = None,
    search: Sequence[str] | None = None,
    origins: Any = "auto",
    full_only: bool = False,
    partitions: int | None = None,
    holdout: Any = None,
    use: str | None = None,
    steps: int | None = None,
    controls: Mapping[str, Control] | None = None,
    costs: Mapping[str, float | str] | None = None,
    simulations: int | None = None,
    title: str = TITLE,
    command: str | None = None,
    chains: int = CHAINS,
    draws: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
) -> Report:
    """Fit a full and a composite model, search for a better one, check it, forecast, and write the report.

    The search's winner is named 'selected', and gives the findings. Where taking the record as exact would mislead,
    it has hidden times. With those, the report also says who is infected and has not been found. Shared
    positions, or a case with no possible source, change the kernel or add a spark, with a warning.

    Args:
        outbreak: The data.
        out: The folder for report.html, its tables and its fits.
        model: Its parts go into both models, or into the composite alone if they need clusters.
            If it has no clusters and has a distance kernel, the composite takes `DPMM()`, on a sample
            above 20,000 individuals. With hidden times,
            a composite is fitted only if the model has clusters, and with separate populations never.
        window: The first and last times to score.
        candidates: Columns that the search may try as covariates. It tries no others.
        search: Which of 'kernel', 'spark' and 'drift' it may change, or 'none'. The default is all that `model`
            leaves at their defaults.
        origins: Earlier times to forecast from, for the track record. 'auto' chooses a few, and 'none' skips it.
        full_only: Fit no composite model.
        partitions: Pool the composite over this many partitions sampled by the DPMM.
        holdout: As in `compare`.
        use: 'full', 'composite' or 'selected', the model to forecast from. The default is 'selected' if there
            is one, and otherwise the full model, unless the composite is clearly better.
        seed: Repeats the result. By default one is chosen and recorded.

    `steps`, `controls`, `costs`, `simulations`, `title` and `command` are as in `report`, and the rest as in `fit`.
    """
    model = Model() if model is None else model
    if not isinstance(outbreak, Outbreak) or not isinstance(model, Model):
        raise InputError("Give an outbreak from cilm.read_outbreak, a folder, and then any cilm.Model.")
    seed, holdout, hidden = choose_seed(seed), read_holdout(holdout), is_hidden(model, outbreak)
    if hidden:
        model, full_only = _allowing_errors(model, outbreak, window), full_only or model.clusters is None
        check_holdout(holdout, 0)
    if outbreak.populations is not None:
        check_groups(model, outbreak)
        full_only = True
    mixture = default_mixture(len(outbreak), partitions)
    models = models_to_fit(model, full_only, mixture)
    if hidden and partitions is not None:
        raise InputError("--partitions is not available with hidden times. Drop it.")
    if COMPOSITE not in models and (partitions is not None or not (holdout is None or holdout is False)):
        raise InputError("--partitions and --holdout need a composite model. Give --clusters, or drop them.")
    if not isinstance(holdout, bool | None):
        outbreak.calendar.to_step(holdout)
    choices, scope = (
        Choices(use, steps, controls, simulations, origins, costs),
        read_scope(model, outbreak, search, candidates),
    )
    scored = window_for(model, outbreak, window)
    for name in scope.candidates:  # a fault in one should come before the fits
        terms_of(outbreak, name, scored)
    read_origins(model, outbreak, scored, origins, 1)
    reason = None if hidden else why_exact_misleads(outbreak, window)
    names = [*models, *[SELECTED] * bool(reason or not scope.is_empty)]
    choices.check(names)
    choices.check_scenarios(model, outbreak, scored, hidden or bool(reason))
    check_folder(out, names)
    fit_one = partial(fit, seed=seed, chains=chains, draws=draws, warmup=warmup, target_accept=target_accept)

    def fit_all(given: Model) -> dict[str, Fit]:
        # The composite goes first, as it takes every option and so finds any mistake in them soonest.
        fits = {
            name: fit_one(each, outbreak, window, partitions=None if name == FULL else partitions)
            for name, each in reversed(models_to_fit(given, full_only, mixture).items())
        }
        return dict(reversed(fits.items()))

    fits, notes = with_repairs(model, outbreak, window, fit_all)
    comparison = compare_if_possible(fits, holdout, seed)
    if reason:
        say(f"Fitting hidden times too, as {SELECTED!r}, because {reason}.")
        try:
            selected, record, how = _with_hidden_times(fits[FULL], window)
            fits[SELECTED] = fit_one(selected, record, window)
            notes += how
        except InputError as error:
            if use == SELECTED:
                raise
            notes.append(
                f"The findings take the record as exact, which can mislead here, because {reason}. A model with "
                f"hidden times would allow for that, but could not be fitted. {error}"
            )
    if not scope.is_empty:
        try:
            fit_again = partial(fit_one, outbreak=fits.get(SELECTED, fits[FULL]).outbreak, window=window)
            fits[SELECTED] = _search(fits, scope, fit_again, draws, warmup, partitions)
        except InputError as error:
            if use == SELECTED and SELECTED not in fits:
                raise
            notes.append(f"The model that the search chose could not be fitted, so it is left out. {error}")
    return write_report(gather(fits, comparison, choices, seed, notes), out, title, command)


def _search(
    fits: Mapping[str, Fit],
    scope: Scope,
    fit_one: Callable[..., Fit],
    draws: int | None,
    warmup: int | None,
    partitions: int | None,
) -> Fit:
    """It starts from any fit with hidden times that was added, and otherwise from the user's own model."""
    composite = fits.get(COMPOSITE) if SELECTED not in fits else None
    first = given = fits.get(SELECTED, fits[FULL])
    if composite is not None and start_of_search(composite.model).clusters is not None:
        first, given = composite if needs_clusters(composite.model) else first, composite

    def fit_winner(bound: BoundModel) -> Fit:
        model = replace(bound.model, clusters=bound.partition)
        run = partial(fit_one, model, partitions=None if bound.partition is None else partitions)
        if bound.observation is None and model.drift:
            short = run(draws=draws or _DRIFT_DRAWS, warmup=_DRIFT_WARMUP if warmup is None else warmup)
            if short.converged or draws is not None:
                return short
        return run()

    bound = BoundModel(given.model, given.outbreak, given.window, given.partition)
    if bound.observation is not None and not scope.candidates and shortfall_of_record(bound) in _TOO_LITTLE:
        note = "The record is too short to choose between models, so the search kept the one that it started from."
        return with_choice(first, Choice(first.model, scope, (), (note,)))
    return select(bound, scope, fit_winner, given.seed, first)


def _with_hidden_times(exact: Fit, window: Any) -> tuple[Model, Outbreak, list[str]]:
    """The model and the record that allow for what an exact fit misses, and a note on any column that they add."""
    outbreak = exact.outbreak
    if (dates := late_reports(outbreak, exact.window, hidden=False)) is None:
        return _allowing_errors(replace(exact.model, uncertain=["infection"]), outbreak, window), outbreak, []
    note = (
        f"Column {dates.column!r} was taken as the time at which each case became known, so model {SELECTED!r} "
        "allows for cases that have not been reported yet. If it means something else, give --detected none."
    )
    return replace(exact.model, delay=dates.mean_delay(outbreak)), dates.as_detections(outbreak), [note]


def _allowing_errors(model: Model, outbreak: Outbreak, window: Any) -> Model:
    """Perfect tests cannot turn negative, so estimate their accuracy, unless the user has said anything of it."""
    said = any(
        getattr(model, name) is not None or name in {*model.priors, *model.fixed} for name in ACCURACIES
    )
    if said or not turned_negative(outbreak, outbreak.window(window, hidden=True)):
        return model
    return replace(model, sensitivity=_ACCURACY_PRIOR, specificity=_ACCURACY_PRIOR)


def default_mixture(size: int, partitions: int | None) -> DPMM:
    """Chains on a large population would take minutes, and not converge."""
    if size <= _LARGE:
        return DPMM()
    return DPMM(sample=_SAMPLE, n_samples=_FEW_PARTITIONS if partitions is None else DPMM.n_samples)


def models_to_fit(model: Model, full_only: bool, mixture: DPMM = DPMM()) -> dict[str, Model]:  # noqa: B008 (frozen)
    if model.clusters is not None:
        if full_only:
            raise InputError("--full-only fits no clusters. Drop it, or drop --clusters.")
        return {FULL: without_clusters(model), COMPOSITE: model}
    if full_only or model.kernel is None:
        return {FULL: model}
    spark = COMPOSITE_DEFAULT if SPARKS[model.spark].absent else model.spark
    composite = replace(model, clusters=mixture, spark=spark)
    return {FULL: without_clusters(composite), COMPOSITE: composite}
