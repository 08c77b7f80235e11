"""From fits to a report: compare them, choose one, check it, forecast from it and find the sources."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from cilm.attribution.attribute import attribute
from cilm.attribution.pace import pace
from cilm.attribution.undetected import find_undetected
from cilm.data.exactness import reading_warnings
from cilm.data.host import read_host
from cilm.data.outbreak import Outbreak, Window
from cilm.evaluation.comparable import exact_fits, ranked_fits, why_incomparable
from cilm.evaluation.compare import compare, read_holdout
from cilm.evaluation.comparison import Comparison, clustering_converged
from cilm.evaluation.learned import learned
from cilm.evaluation.misfit import misfit_warnings
from cilm.inference.result import Fit
from cilm.model.model import Model
from cilm.reading.outbreak_checks import ONLY_CASES, only_cases
from cilm.reporting.page.folder import check_folder
from cilm.reporting.page.render import TITLE, Report, write_report
from cilm.reporting.quantities import Fits, by_name
from cilm.reporting.results import Results
from cilm.runtime.errors import InputError, listing, unknown, whole_number
from cilm.runtime.files import PathLike
from cilm.runtime.limits import MAX_DRAWS, MAX_STEPS
from cilm.runtime.parallel import job
from cilm.runtime.seeds import choose_seed
from cilm.simulation.control.control import Control
from cilm.simulation.control.scenarios import Scenarios
from cilm.simulation.predict import predict
from cilm.simulation.prediction import Trend
from cilm.workflows import scenarios
from cilm.workflows.track import track_record


class Choices(NamedTuple):
    """What the user asked of the forecast. None leaves it to the report."""

    use: str | None
    steps: int | None
    controls: Mapping[str, Control] | None
    simulations: int | None
    origins: Any = "none"
    costs: Mapping[str, float | str] | None = None

    def check(self, names: Collection[str]) -> None:
        """This can be done before any fit is made."""
        if self.use is not None and self.use not in names:
            raise unknown("model named", self.use, names)
        for name, most in (("steps", MAX_STEPS), ("simulations", MAX_DRAWS)):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1, most)

    def check_scenarios(self, model: Model, outbreak: Outbreak, fitted: Window, hidden: bool) -> None:
        """Likewise."""
        ahead = Window(fitted.last + 1, fitted.last + 1)
        Scenarios(self.controls, self.costs, model, outbreak, ahead, hidden)


@job
def report(
    fits: Fits,
    out: PathLike,
    *,
    comparison: Comparison | None = None,
    use: str | None = None,
    steps: int | None = None,
    controls: Mapping[str, Control] | None = None,
    simulations: int | None = None,
    title: str = TITLE,
    command: str | None = None,
    origins: Any = "none",
    costs: Mapping[str, float | str] | None = None,
    host: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
) -> Report:
    """Check fits, forecast from them, and write it all as one page, with tables and the fits beside it.

    Args:
        fits: One fit, or several of the same outbreak by name.
        out: The folder for report.html, or the page's own name.
        comparison: From `compare`, which can add a held-out score. By default the fits are ranked by WAIC.
            It leaves out those with hidden times, which have no score, and by default those that a search chose.
        use: The name of the fit to forecast from. The default is one with hidden times or that a search chose,
            and otherwise the simplest that is not clearly beaten.
        steps: How many steps to forecast. The default is 14, or the window's length if that is less.
        controls: What-if scenarios by name. The default is a few examples that suit the host, and {} is none.
        simulations: Epidemics for each scenario. The default is 1,000, and fewer for large populations.
        title: The page's heading.
        command: What the page shows as the way to make it again. The default describes this call.
        origins: Earlier times to forecast from, for a track record, as in `backtest`. 'auto' chooses a few.
        costs: As in `predict`.
        host: As in `read_outbreak`, in place of the one with which the outbreak was read.
        seed: Repeats the simulations. The default is the first fit's seed.
        threads: How many to use. The default is one for each core.
        scheduler: A Dask address or client, to spread the simulations over its workers.
    """
    named = by_name(fits)
    if host is not None:
        named = {
            name: replace(fit, outbreak=replace(fit.outbreak, host=read_host(host)))
            for name, fit in named.items()
        }
    seed = next(iter(named.values())).seed if seed is None else choose_seed(seed)
    check_folder(out, named)
    results = gather(named, comparison, Choices(use, steps, controls, simulations, origins, costs), seed)
    return write_report(results, out, title, command)


def check_holdout(holdout: Any, n_exact: int) -> None:
    """For a set of models of which some have hidden times."""
    if n_exact < 2 and not (holdout is None or read_holdout(holdout) is False):
        raise InputError(
            "--holdout scores models that take the record as exact, and cannot score hidden times. Drop it. To "
            "test a forecast, give a --window that ends earlier: the report draws the later record over it."
        )


def compare_if_possible(fits: Mapping[str, Fit], holdout: Any, seed: int | None) -> Comparison | None:
    if len(exact := exact_fits(fits)) < len(fits):
        check_holdout(holdout, len(exact))
    exact = (
        exact if len(ranked_fits(fits)) < 2 and holdout not in (None, False, "none") else ranked_fits(fits)
    )
    comparable = len(exact) > 1 and why_incomparable(exact) is None
    return compare(exact, holdout=holdout, seed=seed) if comparable else None


def gather(
    fits: Mapping[str, Fit],
    comparison: Comparison | None,
    choices: Choices,
    seed: int,
    first: Sequence[str] = (),
) -> Results:
    """`first` are warnings to put before the others."""
    _check_one_outbreak(fits)
    choices.check(fits)
    exact = exact_fits(fits)
    notes: list[str] = []
    if comparison is None:
        comparison = compare_if_possible(fits, False, seed)
        notes += filter(None, [why_incomparable(ranked_fits(fits))])
    elif not isinstance(comparison, Comparison) or set(comparison.table.index) not in (
        set(exact),
        set(ranked_fits(fits)),
    ):
        but = ", without those that have hidden times" * (len(exact) < len(fits))
        raise InputError(f"comparison must come from cilm.compare, of these fits under these names{but}.")
    used = choose(fits, comparison) if choices.use is None else choices.use
    fit, hidden = fits[used], used not in exact
    simulations = choices.simulations or scenarios.default_simulations(fit.outbreak)
    steps = choices.steps or scenarios.default_steps(fit.window)
    controls = (
        scenarios.default_controls(fit.outbreak, fit.model) if choices.controls is None else choices.controls
    )
    forecast = predict(fit, steps, simulations=simulations, controls=controls, costs=choices.costs, seed=seed)
    if steps < (longer := Trend.length(len(fit.window.steps))):  # whether it grows must not depend on --steps
        forecast = replace(forecast, trend=predict(fit, longer, simulations=simulations, seed=seed).trend)
    check, attribution = predict(fit, simulations=simulations, seed=seed), attribute(fit)
    backtest, about_track = track_record(fit, choices.origins, steps, simulations, seed)
    pressing = [
        *about_track,
        *first,
        *only_cases(fit.outbreak),
        *misfit_warnings(fit, check, "the fitted window"),
        *misfit_warnings(fit, forecast, "the steps after the window"),
        *_fit_warnings(used, fits),
        *(note for note in reading_warnings(fit.outbreak, hidden) if not note.startswith(ONLY_CASES)),
        *check.warnings,
        *forecast.warnings,
        *attribution.warnings,
    ]
    notes += [warning for name in fits for warning in _fit_warnings(name, fits)]
    notes += (note for note in fit.outbreak.warnings if exact and not note.startswith(ONLY_CASES))
    if hidden and any("--uncertain infection" in note for note in notes):
        notes.append(
            f"Where these warnings advise --uncertain infection, model {used!r} already has hidden times."
        )
    notes += comparison.warnings if comparison else ()
    warnings = tuple(dict.fromkeys([*pressing, *notes]))
    asides = tuple(warning for warning in warnings if warning not in pressing)
    undetected, durations = (find_undetected(fit, seed), learned(fit)) if hidden else (None, None)
    return Results(
        fits,
        used,
        comparison,
        check,
        forecast,
        attribution,
        undetected,
        durations,
        pace(fit),
        backtest,
        seed,
        warnings,
        asides,
        choices.controls is None,
    )


def _check_one_outbreak(fits: Mapping[str, Fit]) -> None:
    (name, fit), *others = fits.items()
    for other_name, other in others:
        one, two = (pd.Series(each.outbreak.case_times).notna() for each in (fit, other))
        if not one.equals(two):
            raise InputError(
                f"{name!r} and {other_name!r} were fitted to different outbreaks. Make a report for each."
            )


def choose(fits: Mapping[str, Fit], comparison: Comparison | None) -> str:
    """The simplest fit that the comparison does not rule out.

    One that has not converged, or that leaves more infections unexplained, comes after the others.
    Any with hidden times come first: they allow for what the record missed, and no score can rule them out.
    Next come any that a search chose.
    """
    if hidden := {name: fit for name, fit in fits.items() if fit.has_hidden_times}:
        fits, comparison = hidden, None
    if chosen := {name: fit for name, fit in fits.items() if fit.choice is not None}:
        fits, comparison = chosen, None
    order = list(fits) if comparison is None else list(comparison.table.index)
    contenders = order if comparison is None else comparison.ranking.contenders

    def drawbacks(name: str) -> tuple[int, ...]:
        fit, place = fits[name], order.index(name)
        standing = not clustering_converged(fit) if comparison is None else 0 if name in contenders else place
        return not fit.converged, len(fit.conditioned), standing, bool(fit.partition), len(fit.draws), place

    return min(fits, key=drawbacks)


def _fit_warnings(name: str, fits: Mapping[str, Fit]) -> Iterable[str]:
    """A warning that only some of the fits share says whose it is."""
    for warning in fits[name].warnings:
        owners = [repr(owner) for owner, fit in fits.items() if warning in fit.warnings]
        yield f"Model{'s' * (len(owners) > 1)} {listing(owners)}: " * (len(owners) < len(fits)) + warning
