"""From fits to a report: compare them, choose one, check it, forecast from it and find the sources."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import pandas as pd

from cilm.attribution.attribute import attribute
from cilm.attribution.between_groups import sources_by_group
from cilm.attribution.pace import pace
from cilm.attribution.spillover import spillover
from cilm.attribution.undetected import find_undetected
from cilm.data.exactness import advises_hidden_times, reading_warnings
from cilm.data.host import read_host
from cilm.evaluation.averted import averted
from cilm.evaluation.averted_result import Averted
from cilm.evaluation.comparable import exact_fits, ranked_fits, why_incomparable
from cilm.evaluation.comparison import Comparison
from cilm.evaluation.learned import learned
from cilm.evaluation.misfit import misfit_warnings
from cilm.evaluation.placing import try_placings
from cilm.evaluation.track_record import Backtest
from cilm.inference.result import Fit
from cilm.model.control.control import Control
from cilm.options.analysis import HostOptions, ReportOptions
from cilm.options.declaration import takes
from cilm.options.running import RunOptions
from cilm.reading.boundaries import read_boundaries
from cilm.reading.outbreak_checks import only_cases
from cilm.reporting.named_fits import Fits, by_name
from cilm.reporting.page.folder import check_folder
from cilm.reporting.page.render import Report, write_report
from cilm.reporting.results import Results
from cilm.runtime.errors import InputError, listing, unknown, whole_number
from cilm.runtime.files import PathLike
from cilm.runtime.limits import MAX_DRAWS, MAX_STEPS
from cilm.runtime.notices import Notice, Severity
from cilm.runtime.parallel import job
from cilm.runtime.seeds import choose_seed
from cilm.simulation.groups import as_names, read_groups
from cilm.simulation.predict import Prediction, predict
from cilm.simulation.reruns import measures_in
from cilm.simulation.trend import Trend
from cilm.workflows import scenarios
from cilm.workflows.choosing import check_comparison, choose, compare_if_possible
from cilm.workflows.track import track_record

_ENOUGH_RERUNS = 400
"""So many reruns of the past leave up to a hundred that resemble the record."""


@dataclass(frozen=True, eq=False)
class ReportArguments(RunOptions, HostOptions, ReportOptions):
    """The arguments of `report`, which describes those that are not options."""

    fits: Fits
    out: PathLike
    _: KW_ONLY
    comparison: Comparison | None = None
    command: str | None = None
    controls: Mapping[str, Control] | None = None


@job
@takes(ReportArguments)
def report(asked: ReportArguments) -> Report:
    """Check fits, forecast from them, and write it all as one page, with tables and the fits beside it.

    Args:
        fits: One fit, or several of the same outbreak by name.
        out: The folder for report.html, or the page's own name.
        comparison: From `compare`, which can add a held-out score. By default the fits are ranked by WAIC.
            It leaves out those with hidden times, which have no score, and by default those that a search chose.
        command: What the page shows as the way to make it again. The default describes this call.
    """
    fits = by_name(asked.fits)
    if asked.host is not None:
        host = read_host(asked.host)
        fits = {name: replace(fit, outbreak=replace(fit.outbreak, host=host)) for name, fit in fits.items()}
    first_fit = next(iter(fits.values()))
    seed = first_fit.seed if asked.seed is None else choose_seed(asked.seed)
    check_folder(asked.out, fits)
    boundaries = read_boundaries(asked.boundaries, first_fit.outbreak)
    results = replace(gather(fits, asked.comparison, asked, seed), boundaries=boundaries)
    return write_report(results, asked.out, asked.title, asked.command)


def check_report_options(options: ReportOptions, names: Collection[str]) -> None:
    """Check what needs no fit, given the names that the fits have or will have."""
    if options.use is not None and options.use not in names:
        raise unknown("model named", options.use, names)
    if options.steps is not None:
        whole_number("steps", options.steps, 1, MAX_STEPS)
    if options.simulations is not None:
        whole_number("simulations", options.simulations, 1, MAX_DRAWS)


def averted_so_far(fit: Fit, simulations: int, seed: int) -> Averted | None:
    """What a fit's response has averted, or None if it has no measure that can be left out.

    There are half as many reruns as a forecast has `simulations`, to save time. But most reruns are not kept, so if
    that is few, there are up to three times as many.
    """
    if not measures_in(fit.posterior.bound):
        return None
    return averted(fit, simulations=max(simulations // 2, min(3 * simulations, _ENOUGH_RERUNS)), seed=seed)


def gather(
    fits: Mapping[str, Fit],
    comparison: Comparison | None,
    options: ReportOptions,
    seed: int,
    earlier_warnings: Sequence[Notice] = (),
    track: Callable[..., tuple[Backtest | None, list[Notice]]] = track_record,
    rerun: Callable[[Fit, int, int], Averted | None] = averted_so_far,
) -> Results:
    """Work out everything that a report shows.

    Args:
        fits: The fits, by name.
        comparison: Their ranking. With None, they are ranked by WAIC if they can be.
        options: What the user asked of the report.
        seed: The seed of the simulations.
        earlier_warnings: Warnings about how the fits were made, which go before those of the fits.
        track: Takes the place of `track_record`.
        rerun: Takes the place of `averted_so_far`.
    """
    _check_one_outbreak(fits)
    check_report_options(options, fits)
    groups = read_groups(next(iter(fits.values())).outbreak, options.by)
    why_unranked = None
    if comparison is None:
        comparison = compare_if_possible(fits, holdout=False, seed=seed)
        why_unranked = why_incomparable(ranked_fits(fits))
    else:
        check_comparison(comparison, fits)
    used = choose(fits, comparison) if options.use is None else options.use
    fit = fits[used]

    simulations = options.simulations or scenarios.default_simulations(fit.outbreak)
    steps = scenarios.forecast_steps(options, fit.window, fit.outbreak.calendar)
    forecast = _forecast(fit, options, steps, simulations, seed)
    n_reruns = scenarios.simulations_of_window(fit.outbreak, simulations)
    check = predict(fit, simulations=n_reruns, by=options.by, seed=seed)
    attribution = attribute(fit)
    placings, about_placings = try_placings(fit, seed)
    so_far = rerun(fit, n_reruns, seed)
    backtest, about_track_record = track(
        fit, options.origins, steps, simulations, seed, combine=bool(options.combine)
    )

    about_findings = [
        *about_track_record,
        *earlier_warnings,
        *only_cases(fit.outbreak),
        *misfit_warnings(fit, check, "the fitted window"),
        *misfit_warnings(fit, forecast, "the steps after the window"),
        *_fit_warnings(used, fits),
        *_without_only_cases(reading_warnings(fit.outbreak, fit.has_hidden_times)),
        *check.notices,
        *forecast.notices,
        *attribution.notices,
        *about_placings,
    ]
    about_others = _warnings_about_all_fits(fits, used, comparison, why_unranked)
    warnings = tuple(dict.fromkeys([*about_findings, *about_others]))
    asides = tuple(str(warning) for warning in warnings if warning not in about_findings)
    return Results(
        fits=fits,
        used=used,
        comparison=comparison,
        check=check,
        forecast=forecast,
        attribution=attribution,
        undetected=find_undetected(fit, seed) if fit.has_hidden_times else None,
        durations=learned(fit) if fit.has_hidden_times else None,
        pace=pace(fit),
        backtest=backtest,
        seed=seed,
        warnings=warnings,
        asides=asides,
        illustrative=options.controls is None,
        by=as_names(options.by),
        group_sources=None if groups is None else sources_by_group(fit, groups, attribution.n_draws, seed),
        spillover=spillover(fit),
        averted=so_far,
        placings=placings,
    )


def _check_one_outbreak(fits: Mapping[str, Fit]) -> None:
    """Refuse fits that disagree on who is a case."""
    is_case = {name: pd.Series(fit.outbreak.case_times).notna() for name, fit in fits.items()}
    first, *others = fits
    for other in others:
        if not is_case[first].equals(is_case[other]):
            raise InputError(
                f"{first!r} and {other!r} were fitted to different outbreaks.",
                "Make a report for each.",
                code="different-outbreaks",
            )


def _forecast(fit: Fit, options: ReportOptions, steps: int, simulations: int, seed: int) -> Prediction:
    """The forecast, with its what-if scenarios."""
    controls = scenarios.examples_after(fit) if options.controls is None else options.controls
    last = fit.outbreak.calendar.label(fit.window.last + steps)
    forecast = predict(
        fit,
        steps,
        simulations=simulations,
        controls=controls,
        costs=options.costs,
        by=options.by,
        free_by=last if options.free_by is None else options.free_by,
        capacity_of=options.capacity_of,
        combine=options.combine,
        seed=seed,
    )
    # Whether the outbreak is said to grow must not depend on how far the user asked to look.
    trend_steps = Trend.length(len(fit.window.steps))
    if steps < trend_steps:
        longer = predict(fit, trend_steps, simulations=simulations, combine=options.combine, seed=seed)
        forecast = replace(forecast, trend=longer.trend)
    return forecast


def _warnings_about_all_fits(
    fits: Mapping[str, Fit], used: str, comparison: Comparison | None, why_unranked: Notice | None
) -> list[Notice]:
    """The warnings of every fit and of their comparison. Those that do not touch the findings are shown apart."""
    warnings = [] if why_unranked is None else [why_unranked]
    for name in fits:
        warnings += _fit_warnings(name, fits)
    if exact_fits(fits):
        warnings += _without_only_cases(fits[used].outbreak.notices)
    if fits[used].has_hidden_times and any(map(advises_hidden_times, warnings)):
        warnings.append(
            Notice(
                f"Where these warnings advise --uncertain infection, model {used!r} already has hidden times.",
                code="already-hidden",
                severity=Severity.NOTE,
                options={"uncertain": ["infection"]},
            )
        )
    if comparison is not None:
        warnings += comparison.notices
    return warnings


def _without_only_cases(warnings: Sequence[Notice]) -> list[Notice]:
    """An outbreak's warnings without that of a file of only cases, which a report works out afresh and puts first."""
    return [warning for warning in warnings if warning.code != "only-cases"]


def _fit_warnings(name: str, fits: Mapping[str, Fit]) -> list[Notice]:
    """The warnings of one fit. One that only some of the fits share says whose it is."""
    warnings = []
    for warning in fits[name].notices:
        owners = [repr(owner) for owner, fit in fits.items() if warning in fit.notices]
        if len(owners) == len(fits):
            warnings.append(warning)
        else:
            noun = "Model" if len(owners) == 1 else "Models"
            warnings.append(warning.introduced_by(f"{noun} {listing(owners)}: "))
    return warnings
