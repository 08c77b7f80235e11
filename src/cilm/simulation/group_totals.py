"""A prediction's totals by group, beside what each group had come to when the prediction starts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cilm.data.evidence import Evidence
from cilm.data.window import Window
from cilm.inference.result import Fit
from cilm.runtime.arrays import Floats
from cilm.runtime.parallel import checkpoint
from cilm.simulation.bands import band_columns
from cilm.simulation.control.scenarios import BASELINE
from cilm.simulation.groups import Groups
from cilm.simulation.posterior_predictive import recorded_counts
from cilm.simulation.record import recorded_events
from cilm.simulation.tally import CULLED, INFECTED, RECORDED, VACCINATED, Tally

Columns = dict[str, np.ndarray]
"""Some columns of the table, each with a value for every group."""


def groups_table(fit: Fit, window: Window, groups: Groups, tallies: Mapping[str, Tally]) -> pd.DataFrame:
    """Make the table `Prediction.groups`, which has a row for each scenario and group."""
    shared = {**_so_far(fit, window.first - 1, groups), "observed": _observed(fit, window, groups)}
    tables = []
    for name, tally in tallies.items():
        labels = {"scenario": name, "column": groups.columns, "group": groups.names}
        tables.append(pd.DataFrame({**labels, **shared, **_simulated(tally, tallies[BASELINE])}))
    return pd.concat(tables, ignore_index=True)


def _so_far(fit: Fit, today: int, groups: Groups) -> Columns:
    """Each group's size and its cases by the end of a step. A farm counts once in a size or an attack rate."""
    outbreak, farms = fit.outbreak, fit.outbreak.farms
    sizes = groups.sizes(outbreak)

    def attack_rate(is_case: np.ndarray) -> Floats:
        return groups.count_each(farms.first_flock[np.unique(farms.of[is_case])]) / sizes

    is_recorded = (outbreak.found if fit.has_hidden_times else outbreak.infected) <= today
    columns = {
        "size": sizes,
        "recorded": groups.count_each(is_recorded),
        "attack_rate": attack_rate(is_recorded),
    }
    if fit.hidden is None:
        return columns

    may_be_missed = ~is_recorded & np.isnan(Evidence.of(outbreak, today).gone)
    rates, undetected = [], []
    for _, history, _ in fit.posterior.with_histories(len(fit.hidden.points)):
        checkpoint()
        is_infected = history.infected <= today
        rates.append(attack_rate(is_infected))
        undetected.append(groups.count_each(is_infected & may_be_missed & ~(history.removed <= today)))
    return (
        columns | band_columns(np.array(rates), "attack_rate_") | _summary(np.array(undetected), "undetected")
    )


def _observed(fit: Fit, window: Window, groups: Groups) -> Floats:
    """What the record counts in each group within a window. It is NaN unless the record covers all of that."""
    if np.isnan(recorded_counts(fit.posterior, window).by_step).any():
        return np.full(len(groups.names), np.nan)
    times = recorded_events(fit.outbreak)[1] if fit.has_hidden_times else fit.outbreak.infected
    return groups.count_each(window.holds(times)).astype(float)


def _simulated(tally: Tally, baseline: Tally) -> Columns:
    """One scenario's totals in each group, under the names that they have in `Prediction.totals`."""
    counts = {
        "cases": tally.by_group[:, INFECTED],
        "culls": tally.by_group[:, CULLED],
        "vaccinated": tally.by_group[:, VACCINATED],
        "averted": baseline.by_group[:, INFECTED] - tally.by_group[:, INFECTED],
    }
    if tally.detections.size:
        counts["detected"] = tally.by_group[:, RECORDED]
    columns: Columns = {}
    for quantity, values in counts.items():
        columns |= _summary(values, quantity)
    return columns


def _summary(counts: np.ndarray, quantity: str) -> Columns:
    """The median, low, high and mean over the rows. Unlike the others, the groups' means add up to the total's."""
    return band_columns(counts, f"{quantity}_") | {f"{quantity}_mean": counts.mean(axis=0)}
