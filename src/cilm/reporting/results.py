"""Working out everything that a report says, before anything is drawn or written."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from cilm.attribution.attribute import attribute_quietly
from cilm.attribution.result import Attribution
from cilm.data.outbreak import Outbreak
from cilm.evaluation.comparable import why_incomparable
from cilm.evaluation.compare import compare_quietly
from cilm.evaluation.comparison import (
    Comparison,
    clustering_converged,
)
from cilm.evaluation.misfit import misfit_warnings
from cilm.inference.result import Fit
from cilm.reading.outbreak_checks import only_cases
from cilm.reporting import scenarios
from cilm.reporting.covariate_effects import covariate_effects
from cilm.reporting.quantities import bound_model, group_effects
from cilm.runtime.errors import InputError, unknown, whole_number
from cilm.runtime.limits import MAX_DRAWS, MAX_STEPS
from cilm.simulation.control import Control
from cilm.simulation.predict import checked_controls, predict_quietly
from cilm.simulation.prediction import Prediction


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    fits: Mapping[str, Fit]
    used: str
    """The name of the fit behind the check, the forecast and the sources."""
    comparison: Comparison | None
    check: Prediction
    forecast: Prediction
    attribution: Attribution
    seed: int
    warnings: tuple[str, ...]
    _asides: tuple[str, ...]
    """Those of the warnings that are about the other fits, or the comparison."""

    @property
    def fit(self) -> Fit:
        return self.fits[self.used]

    @property
    def outbreak(self) -> Outbreak:
        return self.fit.outbreak

    @property
    def _used_first(self) -> dict[str, Fit]:
        return {self.used: self.fit, **self.fits}

    @cached_property
    def _covariates(self) -> dict[str, pd.DataFrame]:
        """By model, the covariates' effects. A model is left out if an earlier one has all its terms."""
        tables: dict[str, pd.DataFrame] = {}
        seen: set[tuple[str, str]] = set()
        for name, fit in self._used_first.items():
            table = covariate_effects(fit)
            if terms := set(zip(table["role"], table["term"], strict=True)) - seen:
                tables[name], seen = table, seen | terms
        return tables

    @cached_property
    def _groups(self) -> dict[tuple[str, str], pd.DataFrame]:
        """By model and parameter, the effects of clusters or regions, from the first model that has them."""
        owners: dict[str, str] = {}
        for name, fit in self._used_first.items():
            owners = dict.fromkeys(bound_model(fit).layout.groups, name) | owners
        return {(name, what): group_effects(self.fits[name], what) for what, name in sorted(owners.items())}

    @property
    def _alarmed(self) -> str | None:
        """The first model with an alarm."""
        return next((name for name, fit in self._used_first.items() if fit.model.alarm), None)


def gather(
    fits: Mapping[str, Fit],
    comparison: Comparison | None,
    use: str | None,
    steps: int | None,
    controls: Mapping[str, Control] | None,
    simulations: int | None,
    seed: int,
) -> Results:
    _check_one_outbreak(fits)
    check_choices(next(iter(fits.values())).outbreak, fits, use, steps, controls, simulations)
    notes = []
    if comparison is not None:
        if not isinstance(comparison, Comparison) or set(comparison.table.index) != set(fits):
            raise InputError("comparison must come from cilm.compare, of these fits under these names.")
    elif reason := why_incomparable(fits):
        notes.append(reason)
    elif len(fits) > 1:
        comparison = compare_quietly(fits, False, seed)
    used = choose(fits, comparison) if use is None else use
    fit = fits[used]
    simulations = simulations or scenarios.default_simulations(fit.outbreak)
    forecast = predict_quietly(
        fit,
        scenarios.default_steps(fit.window) if steps is None else steps,
        simulations=simulations,
        controls=scenarios.default_controls(fit.outbreak) if controls is None else controls,
        seed=seed,
    )
    check, attribution = predict_quietly(fit, simulations=simulations, seed=seed), attribute_quietly(fit)
    pressing = [
        *only_cases(fit.outbreak),
        *misfit_warnings(fit, check, "the fitted window"),
        *misfit_warnings(fit, forecast, "the steps after the window"),
        *_fit_warnings(used, fits),
        *fit.outbreak.warnings,
        *check.warnings,
        *forecast.warnings,
        *attribution.warnings,
    ]
    notes += [warning for name in fits for warning in _fit_warnings(name, fits)]
    notes += comparison.warnings if comparison else ()
    warnings = tuple(dict.fromkeys([*pressing, *notes]))
    asides = tuple(warning for warning in warnings if warning not in pressing)
    return Results(fits, used, comparison, check, forecast, attribution, seed, warnings, asides)


def check_choices(
    outbreak: Outbreak,
    names: Collection[str],
    use: str | None,
    steps: int | None,
    controls: Mapping[str, Control] | None,
    simulations: int | None,
) -> None:
    """Refuse bad choices for the forecast, which can be done before any fit is made."""
    if use is not None and use not in names:
        raise unknown("model named", use, names)
    for name, value, most in (("steps", steps, MAX_STEPS), ("simulations", simulations, MAX_DRAWS)):
        if value is not None:
            whole_number(name, value, 1, most)
    checked_controls(controls, outbreak)


def _check_one_outbreak(fits: Mapping[str, Fit]) -> None:
    (name, fit), *others = fits.items()
    for other_name, other in others:
        one, two = (pd.Series(each.outbreak.infected).notna() for each in (fit, other))
        if not one.equals(two):
            raise InputError(
                f"{name!r} and {other_name!r} were fitted to different outbreaks. Make a report for each."
            )


def choose(fits: Mapping[str, Fit], comparison: Comparison | None) -> str:
    """The simplest fit that the comparison does not rule out.

    One that has not converged, or that leaves more infections unexplained, comes after the others.
    """
    order = list(fits) if comparison is None else list(comparison.table.index)
    contenders = order if comparison is None else comparison._ranking.contenders

    def drawbacks(name: str) -> tuple[int, ...]:
        fit, place = fits[name], order.index(name)
        standing = not clustering_converged(fit) if comparison is None else 0 if name in contenders else place
        return not fit.converged, len(fit.conditioned), standing, bool(fit.partition), len(fit.draws), place

    return min(fits, key=drawbacks)


def _fit_warnings(name: str, fits: Mapping[str, Fit]) -> Iterable[str]:
    """A warning that only some of the fits share says whose it is."""
    for warning in fits[name].warnings:
        shared = len(fits) == 1 or all(warning in other.warnings for other in fits.values())
        yield warning if shared else f"Model {name!r}: {warning}"
