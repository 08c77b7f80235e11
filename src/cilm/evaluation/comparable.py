"""Whether fits scored the same events, without which their scores cannot be ranked."""

from collections.abc import Mapping

import numpy as np

from cilm.inference.result import Fit
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, listing
from cilm.runtime.notices import Notice, Severity


def exact_fits(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """The fits that take the record as exact. Only they have scores."""
    return {name: fit for name, fit in fits.items() if not fit.has_hidden_times}


def ranked_fits(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """The fits that a report ranks by default. A search has seen the data, which would flatter its winner."""
    return {name: fit for name, fit in exact_fits(fits).items() if fit.choice is None}


def why_incomparable(fits: Mapping[str, Fit]) -> Notice | None:
    """A warning if there are several fits, and they cannot be ranked."""
    if len(fits) < 2:
        return None
    try:
        check_comparable(fits)
    except InputError as error:
        return error.notice.changed(severity=Severity.WARNING)
    return None


def check_comparable(fits: Mapping[str, Fit]) -> None:
    """Refuse anything but two or more fits that scored the same events."""
    if not isinstance(fits, Mapping) or not all(
        isinstance(name, str) and isinstance(fit, Fit) for name, fit in fits.items()
    ):
        raise InputError(
            "Give the fits by name, as in compare({'full': one_fit, 'm2': another_fit}).", code="not-a-fit"
        )
    if len(fits) < 2:
        raise InputError(
            f"A comparison needs at least two fits, not {len(fits)}.",
            "Fit another model.",
            code="too-few-fits",
        )
    if hidden := [name for name, fit in fits.items() if fit.has_hidden_times]:
        raise InputError(
            f"A fit with hidden times, such as {hidden[0]!r}, cannot be ranked: a WAIC or LOO that took its sampled "
            "times as known would mislead.",
            "Leave it out, or compare how well each model forecasts the record: fit with a --window that ends "
            "earlier, and run `predict` with --steps.",
            code="hidden-times-unranked",
            options={"window": None, "steps": None},
        )
    if unscored := [name for name, fit in fits.items() if np.isnan(fit.waic)]:
        raise InputError(
            f"{unscored[0]!r} cannot be ranked: it has too many individuals and steps to be scored.",
            "Compare how well each model forecasts the record, with `backtest`.",
            code="not-scored",
        )
    (name, fit), *others = fits.items()
    for other_name, other in others:
        _check_same_events(fit, other, f"{name!r} and {other_name!r} cannot be ranked: they scored")


def _check_same_events(one: Fit, other: Fit, opening: str) -> None:
    """Refuse two fits that scored different events, with a message that goes on from `opening`."""
    if len(one.outbreak) != len(other.outbreak):
        raise InputError(
            f"{opening} different data, with {len(one.outbreak):,} and {len(other.outbreak):,} individuals.",
            "Fit both to the same file.",
            code="different-data",
        )
    lengths = [fit.outbreak.calendar.length for fit in (one, other)]
    if lengths[0] != lengths[1]:
        raise InputError(
            f"{opening} different time steps, of {listing(lengths)}.",
            "Fit both with the same --step.",
            code="different-steps",
            options={"step": None},
        )
    spans = [" to ".join(map(fit.outbreak.calendar.label, fit.window)) for fit in (one, other)]
    if spans[0] != spans[1]:
        raise InputError(
            f"{opening} different windows, {listing(spans)}.",
            "Fit both with the same --window.",
            code="different-windows",
            options={"window": None},
        )
    differs = outcomes(one, given=True) != outcomes(other, given=True)
    if len(changed := np.flatnonzero(differs.any(axis=0))):
        raise InputError(
            f"{opening} different data, with other times of infection or removal in {one.outbreak.name(changed)}.",
            "Fit both to the same file, read with the same options.",
            code="different-data",
            rows=one.outbreak.rows_of(changed),
        )
    if not np.array_equal(one.conditioned, other.conditioned):
        raise InputError(
            f"{opening} different events. They take {len(one.conditioned):,} and {len(other.conditioned):,} "
            "infections as given, for want of a source, and not the same ones.",
            "Give each a spark that can explain them, such as --spark m2 or --spark constant.",
            code="different-events",
            options={"spark": None},
        )


def outcomes(fit: Fit, given: bool = False) -> Floats:
    """Two rows: the steps in which each individual escaped infection, and whether it was infected.

    Infections that the fit takes as given are counted only with `given`.
    """
    history = fit.outbreak.history
    episodes = fit.posterior.bound.episodes
    n = len(fit.outbreak)
    rows, first, last = episodes.within(
        np.full(n, float(fit.window.first)), history.last_escape(fit.window.last)
    )
    n_escapes = np.bincount(episodes.who[rows], weights=last - first + 1, minlength=n)
    infected = fit.window.holds(history.infected)
    if not given:
        infected[fit.conditioned] = False
    return np.array([n_escapes, infected])
