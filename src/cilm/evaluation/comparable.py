"""Whether fits scored the same events, without which their scores cannot be ranked."""

from collections.abc import Mapping

import numpy as np

from cilm.inference.result import Fit
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, listing


def why_incomparable(fits: Mapping[str, Fit]) -> str | None:
    """The reason that several fits cannot be ranked, if there is one."""
    try:
        if len(fits) > 1:
            check_comparable(fits)
    except InputError as error:
        return str(error)
    return None


def exact_fits(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """Those that take the record as exact. Only they have scores."""
    return {name: fit for name, fit in fits.items() if not fit.has_hidden_times}


def ranked_fits(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """Those that a report ranks by default. A search has seen the data, which would flatter its winner."""
    return {name: fit for name, fit in exact_fits(fits).items() if fit.choice is None}


def check_comparable(fits: Mapping[str, Fit]) -> None:
    """Refuse anything but two or more fits that scored the same events."""
    if not isinstance(fits, Mapping) or not all(
        isinstance(name, str) and isinstance(fit, Fit) for name, fit in fits.items()
    ):
        raise InputError("Give the fits by name, as in compare({'full': one_fit, 'm2': another_fit}).")
    if len(fits) < 2:
        raise InputError(f"A comparison needs at least two fits, not {len(fits)}. Fit another model.")
    if hidden := [repr(name) for name, fit in fits.items() if fit.has_hidden_times]:
        raise InputError(
            f"A fit with hidden times, such as {hidden[0]}, cannot be ranked: a WAIC or LOO that took its sampled "
            "times as known would mislead. Leave it out, or compare how well each model forecasts the record: fit "
            "with a --window that ends earlier, and run `predict` with --steps."
        )
    (name, fit), *others = fits.items()
    for other_name, other in others:
        if reason := _difference(fit, other):
            raise InputError(f"{name!r} and {other_name!r} cannot be ranked: {reason}")


def _difference(one: Fit, other: Fit) -> str | None:
    if len(one.outbreak) != len(other.outbreak):
        return (
            f"they scored different data, with {len(one.outbreak):,} and {len(other.outbreak):,} "
            "individuals. Fit both to the same file."
        )
    lengths = [fit.outbreak.calendar.length for fit in (one, other)]
    if lengths[0] != lengths[1]:
        return f"they scored different time steps, of {listing(lengths)}. Fit both with the same --step."
    spans = [" to ".join(map(fit.outbreak.calendar.label, fit.window)) for fit in (one, other)]
    if spans[0] != spans[1]:
        return f"they scored different windows, {listing(spans)}. Fit both with the same --window."
    if len(changed := np.flatnonzero((outcomes(one, given=True) != outcomes(other, given=True)).any(axis=0))):
        return (
            f"they scored different data, with other times of infection or removal in "
            f"{one.outbreak.name(changed)}. Fit both to the same file, read with the same options."
        )
    if not np.array_equal(one.conditioned, other.conditioned):
        return (
            f"they scored different events. They take {len(one.conditioned):,} and "
            f"{len(other.conditioned):,} infections as given, for want of a source, and not the same ones. "
            "Give each a spark that can explain them, such as --spark m2 or --spark constant."
        )
    return None


def outcomes(fit: Fit, given: bool = False) -> Floats:
    """Each individual's number of escapes and of infections. `given` includes those conditioned on."""
    history, (first, last) = fit.outbreak.history, fit.window
    episodes, infected = fit.posterior.bound.episodes, fit.window.holds(history.infected)
    rows, start, end = episodes.within(np.full(len(infected), float(first)), history.last_escape(last))
    if not given:
        infected[fit.conditioned] = False
    return np.array([np.bincount(episodes.who[rows], end - start + 1, len(infected)), infected])
