"""How much a fit depends on where its hosts happened to be placed within their cells."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from cilm.data.history import History
from cilm.data.hosts import NO_ROW
from cilm.data.outbreak import Outbreak
from cilm.data.placing import placed_again
from cilm.inference.posterior import Posterior
from cilm.inference.result import Fit
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.model.bound import BoundModel
from cilm.model.variants import without_drift
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.runtime.parallel import run_tasks
from cilm.runtime.seeds import stream
from cilm.text.wording import fixed

N_PLACINGS = 6
"""How many other placings are tried."""
MOST_WIDENING = 1.1
"""If allowing for the placing would widen an interval by more than this factor, the placing matters."""
_KEPT_ROW = NO_ROW - 1
"""A row that no file has. It makes a new placing keep an individual, as it does those of the user's rows."""


def try_placings(fit: Fit, seed: int) -> tuple[pd.DataFrame | None, list[Notice]]:
    """Find the posterior's mode under other placings, and set its spread against the fit's own uncertainty.

    With hidden times, each mode is that given one sampled history, so the spread is only a guide.

    Returns:
        A table by parameter, and any warning. It has the fit's `median` and `sd`, the `least_shift` and
        `most_shift` of the mode from that of the fit's own placing, their standard deviation `placing_sd`, and
        `widening`: the factor by which the fit's interval would grow if it allowed for the placing. It is None without
        a map of hosts or a kernel, or if no other placing could be fitted.
    """
    if fit.outbreak.hosts is None or fit.model.kernel is None:
        return None, []
    if (
        fit.partition is not None and fit.outbreak.hosts.is_thinned
    ):  # The new individuals would have no clusters.
        return None, []
    fitted, history, _ = next(fit.posterior.with_histories(1))
    # The placing does not change in time, so it has little to do with a drift, which would make each mode far slower.
    bound = BoundModel(without_drift(fit.model), fit.outbreak, fit.window, fitted.partition)
    names = [name for name in _of_transmission(bound) if name in fit.draws]
    if not names:
        return None, []
    seeds = stream(seed, "placings").integers(2**31, size=N_PLACINGS).tolist()
    try:
        own = Posterior(AdaptiveLikelihood(bound, history, held=True))
        task = partial(_mode, bound, history, own.laplace.mode)
        points = np.array(list(run_tasks(task, seeds, "Trying other placings")))
    except InputError as error:
        return None, [
            error.as_warning("The effect of the placing is not known, as another could not be fitted. ")
        ]
    shifts = pd.DataFrame(points - own.to_points(own.laplace.mode), columns=list(bound.layout.names))[names]
    table = fit.summary().loc[names, ["median", "sd"]]
    table = table.assign(least_shift=shifts.min(), most_shift=shifts.max(), placing_sd=shifts.std())
    table["widening"] = np.hypot(1, table["placing_sd"] / table["sd"])  # the two variances add
    return table, _warnings(table)


def _of_transmission(bound: BoundModel) -> list[str]:
    """The single parameters that are estimated, without those that only say how hidden times were recorded."""
    of_record = [] if bound.observation is None else [each.name for each in bound.observation.parameters]
    return [name for name in bound.layout.free if name not in of_record]


def _mode(bound: BoundModel, history: History, guess: Floats, seed: int) -> Floats:
    """Every parameter at the posterior's mode, with the hosts placed by another seed. The search starts at `guess`."""
    outbreak, history = _placed_otherwise(bound.outbreak, history, seed)
    other = BoundModel(bound.model, outbreak, bound.window, bound.partition)
    posterior = Posterior(AdaptiveLikelihood(other, history, held=True), guess=guess)
    return posterior.to_points(posterior.laplace.mode)


def _placed_otherwise(outbreak: Outbreak, history: History, seed: int) -> tuple[Outbreak, History]:
    """Another placing, with the same history. Those whom only it infects stay, since it chose them by position."""
    hosts = outbreak.hosts
    assert hosts is not None and outbreak.rows is not None
    stays = np.isfinite(history.infected) & np.isnan(outbreak.case_times)
    rows = np.where(stays, _KEPT_ROW, outbreak.rows)
    other = placed_again(
        replace(outbreak, rows=rows, hosts=hosts._replace(is_placed=hosts.is_placed & ~stays)), seed
    )
    if not hosts.is_thinned:
        return other, history
    # Those with rows now come first, and the rest are new.
    kept = np.flatnonzero(rows != NO_ROW)
    times = (history.infected, history.onset, history.removed)
    infected, onset, removed = (
        np.append(each[kept], np.full(len(other) - len(kept), np.nan)) for each in times
    )
    return other, History(infected, onset, removed, other.absences)


def _warnings(table: pd.DataFrame) -> list[Notice]:
    name, widening = table["widening"].idxmax(), table["widening"].max()
    if widening <= MOST_WIDENING:
        return []
    return [
        Notice(
            "The estimates depend on where the hosts happened to be placed, and their intervals do not allow for "
            f"that. The interval of {name} should be about {fixed(widening, 1)} times as wide.",
            "Run again with another --placing-seed, and rely only on what both runs say.",
            code="placing-matters",
            options={"placing_seed": None},
        )
    ]
