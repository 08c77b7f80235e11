"""Who was infected by the window's end without being found, and whom to visit to find them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.attribution.undetected_areas import undetected_by_area
from cilm.data.by_area import areas_of
from cilm.data.calendar import Calendar
from cilm.data.evidence import Evidence
from cilm.data.hosts import Hosts
from cilm.data.window import Window
from cilm.inference.result import Fit
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.parallel import checkpoint
from cilm.runtime.seeds import stream
from cilm.simulation.bands import ENDS, band_columns, bands, count_by_step
from cilm.simulation.hidden_start import EarlierCases
from cilm.simulation.record import Record
from cilm.simulation.start import Surveillance
from cilm.simulation.tables import individuals_table

# An individual's status in the record.
FOUND = "found"
REMOVED = "removed"
EMPTY = "empty"
NOT_FOUND = "not found"


@dataclass(frozen=True, eq=False, repr=False)
class Undetected:
    """The state of the outbreak at the end of the window, for a fit with hidden times.

    To be found is to be recorded as a case by then, in any way. `low` and `high` bound a central 95% interval.

    Attributes:
        counts: The median, low and high of each of these. `total` is all who were infected and not found, as in
            `Fit.undetected`. Of them, `removed` have a recorded removal, `recovered` have none but are past their
            infectious period, and `now` are the rest, who are `latent` or `infectious`. `false_positive` counts
            those who were found, and not infected. Under clean restocking, `departed` is another part of the total:
            those whose flock has left, and taken its infection with it.
        individuals: Everyone, in the order to visit them: rank, id, x, y, status, infected, infected_now and
            findable. `status` is 'found', 'removed', 'empty' for one that is not there, or 'not found'.
            `infected` is the chance of infection by the
            window's end. For those not found, `infected_now` is the chance of being latent or infectious then, and
            sets the rank. `findable` is the chance of that and that a visit then would show it, which takes the
            onset, any cryptic period and a test's sensitivity. One that is empty has no rank. Under clean
            restocking, a row is about its farm's latest flock, and `stocked` is when that arrived.
            With a map of hosts there is a row for each cell or area instead, with its `hosts` and `cases`, and how many
            are `not_found`. Of those, `expected` are infected now on average, which sets the rank, and `infected_now`
            is the chance of at least one. `finds` is what a search of them all would find. A visit is such a search.
        finds: For some numbers of `visits` from the top of the list: how many of the visited are expected to be
            `infected` now and how many are expected as `finds`, each with its _low and _high, and the finds to
            expect from as many visits `at_random` among those not found.
        curve: By step, from the start of the lookback: step, time, the median, low and high of new infections,
            the median of those `not_found` by the window's end, and the number `recorded` in that step.
        recorded: What that column counts, as in `Prediction.recorded`.
        n_histories: How many sampled histories lie behind the intervals.
        area_noun: With a map of hosts, 'cell' or 'area'. Otherwise None.
    """

    counts: pd.DataFrame
    individuals: pd.DataFrame
    finds: pd.DataFrame
    curve: pd.DataFrame
    recorded: str
    window: Window
    n_histories: int
    calendar: Calendar
    area_noun: str | None = None

    @property
    def ranked(self) -> pd.DataFrame:
        """The rows of `individuals` that a visit could be worth."""
        return self.individuals.dropna(subset="rank")


class _Counts(NamedTuple):
    """One history's values for the rows of `Undetected.counts`, apart from the total."""

    now: int
    latent: int
    infectious: int
    removed: int
    recovered: int
    departed: int
    false_positive: int


class _Missed(NamedTuple):
    """Those of one history who were infected, and neither found nor gone in the record."""

    who: Ints
    is_infected_now: Bools
    findable: Floats
    """The chance that a visit would show each."""


class _InHistory(NamedTuple):
    """What one sampled history says of the undetected."""

    counts: _Counts
    missed: _Missed
    incidence: Floats
    unfound_incidence: Floats
    """By step: all infections, and those that were not found."""


def find_undetected(fit: Fit, seed: int) -> Undetected:
    """Summarise those whom a fit with hidden times takes to be infected and not found.

    Chances of infection come from every sweep of the sampler, and the rest from the histories that it kept.
    """
    bound, outbreak, last = fit.posterior.bound, fit.outbreak, fit.window.last
    assert fit.hidden is not None and bound.observation is not None
    evidence, record = bound.observation.evidence, Record(bound, last)
    rng = stream(seed, "undetected")
    since_lookback = Window(bound.observation.start, last)

    # A history leaves out the cryptic periods, so they are drawn as for the start of a forecast.
    shared = record.shared_start(
        Window(last + 1, last + 1), replay_culls=False, order=np.arange(len(outbreak))
    )
    histories = []
    for draws in fit.posterior.with_histories(len(fit.hidden.points)):
        checkpoint()
        cases = EarlierCases.before(draws.history, last + 1)
        surveillance = shared.start(cases, draws.points[0], rng).surveillance
        histories.append(_examine(cases, evidence, surveillance, since_lookback))

    missed = [history.missed for history in histories]
    individuals = _individuals_table(fit, evidence, missed)
    curve = {
        "step": since_lookback.steps,
        "time": outbreak.calendar.times(since_lookback.steps),
        **band_columns(np.array([history.incidence for history in histories])),
        "not_found": np.median([history.unfound_incidence for history in histories], axis=0),
        "recorded": count_by_step(record.times, since_lookback),
    }
    return Undetected(
        counts=_counts_table(fit, [history.counts for history in histories]),
        individuals=individuals.reset_index(drop=True),
        finds=_finds_table(individuals, outbreak.hosts, missed, rng),
        curve=pd.DataFrame(curve),
        recorded=record.name,
        window=fit.window,
        n_histories=len(histories),
        calendar=outbreak.calendar,
        area_noun=None if outbreak.hosts is None else outbreak.hosts.areas.noun,
    )


def _examine(
    cases: EarlierCases, evidence: Evidence, surveillance: Surveillance, window: Window
) -> _InHistory:
    """Sort one history's cases by their state at the end of a window. A time that is NaN has not come."""
    is_unfound = ~np.isfinite(evidence.found[cases.who])
    is_culled = np.isfinite(evidence.culled[cases.who])
    is_gone = np.isfinite(evidence.gone[cases.who])
    is_missed = is_unfound & ~is_gone
    is_now = is_missed & ~(cases.removed <= window.last)
    is_past_onset = cases.onset <= window.last
    counts = _Counts(
        now=int(is_now.sum()),
        latent=int((is_now & ~is_past_onset).sum()),
        infectious=int((is_now & is_past_onset).sum()),
        removed=int((is_unfound & is_culled).sum()),
        recovered=int((is_missed & ~is_now).sum()),
        departed=int((is_unfound & is_gone & ~is_culled).sum()),
        false_positive=int(np.isfinite(evidence.found).sum() - (~is_unfound).sum()),
    )
    is_detectable = surveillance.so_far.detectable[cases.who] <= window.last
    findable = np.where(is_now & is_detectable, surveillance.sensitivity, 0.0)
    return _InHistory(
        counts=counts,
        missed=_Missed(cases.who[is_missed], is_now[is_missed], findable[is_missed]),
        incidence=count_by_step(cases.infected, window),
        unfound_incidence=count_by_step(cases.infected[is_unfound], window),
    )


def _counts_table(fit: Fit, by_history: list[_Counts]) -> pd.DataFrame:
    draws = dict(zip(_Counts._fields, np.array(by_history).T, strict=True))
    # The total is known at every draw, and its parts only in the kept histories. A part that is always the whole
    # takes the whole's many draws, or the two would differ by chance.
    total = fit.undetected.ravel()
    total_in_histories = draws["now"] + draws["removed"] + draws["recovered"] + draws["departed"]
    for part in ("now", "latent", "infectious", "removed", "recovered", "departed"):
        if total_in_histories.any() and np.array_equal(draws[part], total_in_histories):
            draws[part] = total
    if fit.outbreak.flocks is None:
        del draws["departed"]
    rows = {name: bands(counts) for name, counts in {"total": total, **draws}.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=list(ENDS)).rename_axis("count")


def _individuals_table(fit: Fit, evidence: Evidence, missed: list[_Missed]) -> pd.DataFrame:
    """`Undetected.individuals`, with each one's place in the outbreak, or each area's number, as its index."""
    hidden, outbreak, size = fit.hidden, fit.outbreak, len(fit.outbreak)
    assert hidden is not None
    is_found, is_culled = np.isfinite(evidence.found), np.isfinite(evidence.culled)
    is_there = outbreak.is_there(fit.window.last)
    chance_infected = np.minimum(np.bincount(hidden.who, hidden.probability, size), 1.0)
    pooled = _Missed._make(map(np.concatenate, zip(*missed, strict=True)))
    n_histories = np.bincount(pooled.who, minlength=size)

    def chance_of(given_infected: np.ndarray) -> Floats:
        """The chance of infection, times the mean of a value over the histories that infect each individual.

        One who is infected in no kept history takes the mean of the others.
        """
        means = np.full(size, given_infected.mean() if len(pooled.who) else 1.0)
        np.divide(
            np.bincount(pooled.who, given_infected, size), n_histories, out=means, where=n_histories > 0
        )
        return np.where(is_found | np.isfinite(evidence.gone), np.nan, chance_infected * means)

    columns = {
        "status": np.select([is_found, is_culled, ~is_there], [FOUND, REMOVED, EMPTY], NOT_FOUND),
        "infected": chance_infected,
        "infected_now": chance_of(pooled.is_infected_now),
        "findable": np.where(is_there, chance_of(pooled.findable), np.nan),
    }
    if outbreak.hosts is not None:
        by_history = [each.who[each.is_infected_now] for each in missed]
        return undetected_by_area(
            outbreak, outbreak.hosts, is_found, columns["infected_now"], columns["findable"], by_history
        )
    if outbreak.flocks is not None:
        has_arrived = outbreak.flocks.first <= fit.window.last
        arrival = np.where(has_arrived & np.isfinite(outbreak.flocks.first), outbreak.flocks.first, np.nan)
        columns["stocked"] = outbreak.calendar.times(arrival)

    latest = outbreak.farms.latest_flock(fit.window.last)
    table = individuals_table(outbreak.by_farm, {name: values[latest] for name, values in columns.items()})
    table = table.set_axis(latest)
    priority = table["infected_now"].where(is_there[latest]).sort_values(ascending=False, kind="stable")
    table = table.loc[priority.index]
    ranks = pd.Series(np.arange(1, len(table) + 1), table.index, "Int64")
    table.insert(0, "rank", ranks.where(priority > 0))
    return table


def _finds_table(
    individuals: pd.DataFrame, hosts: Hosts | None, missed: list[_Missed], rng: np.random.Generator
) -> pd.DataFrame:
    """`Undetected.finds`. The means come from the individuals' chances, and the intervals from the histories."""
    ranked = individuals.dropna(subset="rank")
    visits = _numbers_of_visits(len(ranked))

    def columns(name: str, mean: str, who_by_history: list[Ints]) -> dict[str, Floats]:
        if hosts is not None:
            who_by_history = [areas_of(hosts, who) for who in who_by_history]
        n_visited = [
            np.searchsorted(np.sort(individuals.index.get_indexer(who)), visits) for who in who_by_history
        ]
        _, low, high = bands(np.array(n_visited))
        expected = ranked[mean].cumsum().to_numpy()[visits - 1]
        return {name: expected, f"{name}_low": low, f"{name}_high": high}

    mean_infected, mean_found = ("infected_now", "findable") if hosts is None else ("expected", "finds")
    infected_now = [each.who[each.is_infected_now] for each in missed]
    found_by_visit = [each.who[rng.random(len(each.who)) < each.findable] for each in missed]
    return pd.DataFrame(
        {
            "visits": visits,
            **columns("infected", mean_infected, infected_now),
            **columns("finds", mean_found, found_by_visit),
            "at_random": visits * individuals[mean_found].mean(),
        }
    )


def _numbers_of_visits(most: int) -> Ints:
    """1, 2, ..., 9, 10, 20, ..., 90, 100, 200 and so on, ending with `most` itself."""
    if most == 0:
        return np.zeros(0, np.int64)
    round_numbers = np.outer(10 ** np.arange(len(str(most))), np.arange(1, 10)).ravel()
    return np.append(round_numbers[round_numbers < most], most)
