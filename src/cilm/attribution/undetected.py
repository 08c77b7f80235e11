"""Who was infected by the window's end without being found, and whom to visit to find them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.location import with_own_coordinates
from cilm.data.outbreak import Window
from cilm.inference.result import Fit
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.parallel import checkpoint
from cilm.runtime.seeds import stream
from cilm.simulation.prediction import ENDS, bands, count_by_step
from cilm.simulation.record import Cases, Record

FOUND, REMOVED, NOT_FOUND = "found", "removed", "not found"
_PARTS = ("now", "latent", "infectious", "removed", "recovered")


@dataclass(frozen=True, eq=False, repr=False)
class Undetected:
    """The state of the outbreak at the end of the window, for a fit with hidden times.

    To be found is to be recorded as a case by then, in any way. `low` and `high` bound a central 95% interval.

    Attributes:
        counts: The median, low and high of each of these. `total` is all who were infected and not found, as in
            `Fit.undetected`. Of them, `removed` have a recorded removal, `recovered` have none but are past their
            infectious period, and `now` are the rest, who are `latent` or `infectious`. `false_positive` counts
            those who were found, and not infected.
        individuals: Everyone, in the order to visit them: rank, id, x, y, status, infected, infected_now and
            findable. `status` is 'found', 'removed' or 'not found'. `infected` is the chance of infection by the
            window's end. For those not found, `infected_now` is the chance of being latent or infectious then, and
            sets the rank. `findable` is the chance of that and that a visit then would show it, which takes the
            onset, any cryptic period and a test's sensitivity.
        finds: For some numbers of `visits` from the top of the list: how many of the visited are expected to be
            `infected` now and how many are expected as `finds`, each with its _low and _high, and the finds to
            expect from as many visits `at_random` among those not found.
        curve: By step, from the start of the lookback: step, time, the median, low and high of new infections,
            the median of those `not_found` by the window's end, and the number `recorded` in that step.
        recorded: What that column counts, as in `Prediction.recorded`.
        n_histories: How many sampled histories lie behind the intervals.
    """

    counts: pd.DataFrame
    individuals: pd.DataFrame
    finds: pd.DataFrame
    curve: pd.DataFrame
    recorded: str
    window: Window
    n_histories: int
    calendar: Calendar

    @property
    def ranked(self) -> pd.DataFrame:
        """The rows of `individuals` that a visit could be worth."""
        return self.individuals.dropna(subset="rank")


class _Missed(NamedTuple):
    """Those of one history who were infected, and neither found nor removed in the record."""

    who: Ints
    now: Bools
    findable: Floats
    """The chance that a visit would show each."""


def find_undetected(fit: Fit, seed: int) -> Undetected:
    """Chances of infection come from every sweep of the sampler, and the rest from the histories that it kept."""
    bound, outbreak, hidden, last = fit.posterior.bound, fit.outbreak, fit.hidden, fit.window.last
    assert hidden is not None and bound.observation is not None
    evidence, record, rng = bound.observation.evidence, Record(bound, last), stream(seed, "undetected")
    found, culled = np.isfinite(evidence.found), np.isfinite(evidence.culled)
    span = Window(bound.observation.start, last)
    # A forecast's start draws the cryptic periods, which a history leaves out.
    outset = record.outset(Window(last + 1, last + 1), False, np.arange(len(outbreak)))
    missed, counts, by_step, unfound_by_step = [], [], [], []
    for _, history, points in fit.posterior.with_histories(len(hidden.points)):
        checkpoint()
        cases = Cases.before(history, last + 1)
        watch = outset.start(cases, points[0], rng).watch
        unfound, gone = ~found[cases.who], culled[cases.who]
        there = unfound & ~gone
        now, latent = there & ~(cases.removed <= last), ~(cases.onset <= last)
        parts = now, now & latent, now & ~latent, unfound & gone, there & ~now
        counts.append([*map(np.count_nonzero, parts), found.sum() - np.count_nonzero(~unfound)])
        findable = np.where(now & (watch.shows[cases.who] <= last), watch.sensitivity, 0.0)
        missed.append(_Missed(cases.who[there], now[there], findable[there]))
        by_step.append(count_by_step(cases.infected, span))
        unfound_by_step.append(count_by_step(cases.infected[unfound], span))

    individuals = _individuals(fit, found, culled, missed)
    curve = {
        "step": span.steps,
        "time": outbreak.calendar.times(span.steps),
        **dict(zip(ENDS, bands(np.array(by_step)), strict=True)),
        "not_found": np.median(unfound_by_step, axis=0),
        "recorded": count_by_step(record.times, span),
    }
    return Undetected(
        counts=_counts(fit, np.array(counts)),
        individuals=individuals.reset_index(drop=True),
        finds=_finds(individuals, missed, rng),
        curve=pd.DataFrame(curve),
        recorded=record.name,
        window=fit.window,
        n_histories=len(missed),
        calendar=outbreak.calendar,
    )


def _counts(fit: Fit, by_history: Ints) -> pd.DataFrame:
    draws = dict(zip((*_PARTS, "false_positive"), by_history.T, strict=True))
    total = fit.undetected.ravel()
    # A part that is always the whole takes the whole's many draws, or the two would differ by chance.
    whole = draws["now"] + draws["removed"] + draws["recovered"]
    draws |= {name: total for name in _PARTS if whole.any() and np.array_equal(draws[name], whole)}
    rows = {name: bands(each) for name, each in {"total": total, **draws}.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=list(ENDS)).rename_axis("count")


def _individuals(fit: Fit, found: Bools, culled: Bools, missed: list[_Missed]) -> pd.DataFrame:
    """Its index is the place in the outbreak."""
    outbreak, hidden, size = fit.outbreak, fit.hidden, len(fit.outbreak)
    assert hidden is not None
    infected = np.minimum(np.bincount(hidden.who, hidden.probability, size), 1.0)
    who, now, findable = map(np.concatenate, zip(*missed, strict=True))
    times = np.bincount(who, minlength=size)

    def chance(given_infected: np.ndarray) -> Floats:
        """One who is infected in no kept history takes the others' share."""
        usual = np.full(size, given_infected.mean() if len(who) else 1.0)
        share = np.divide(np.bincount(who, given_infected, size), times, out=usual, where=times > 0)
        return np.where(found | culled, np.nan, infected * share)

    x, y = np.full((2, size), np.nan) if outbreak.positions is None else outbreak.positions.T
    status = np.select([found, culled], [FOUND, REMOVED], NOT_FOUND)
    table = pd.DataFrame({"id": outbreak.ids, "x": x, "y": y, "status": status, "infected": infected})
    table = with_own_coordinates(table.assign(infected_now=chance(now), findable=chance(findable)), outbreak)
    table = table.sort_values("infected_now", ascending=False, kind="stable")
    ranks = pd.Series(np.arange(1, size + 1), table.index, "Int64")
    table.insert(0, "rank", ranks.where(table["infected_now"] > 0))
    return table


def _finds(individuals: pd.DataFrame, missed: list[_Missed], rng: np.random.Generator) -> pd.DataFrame:
    ranked = individuals.dropna(subset="rank")
    rounded = np.outer(10 ** np.arange(len(str(len(ranked)))), np.arange(1, 10)).ravel()
    visits = np.append(rounded[rounded < len(ranked)], len(ranked))[: len(ranked)]
    place = np.argsort(individuals.index.to_numpy())

    def among_first(who: Ints) -> Ints:
        return np.searchsorted(np.sort(place[who]), visits)

    hits = {
        ("infected", "infected_now"): [among_first(each.who[each.now]) for each in missed],
        ("finds", "findable"): [among_first(m.who[rng.random(len(m.who)) < m.findable]) for m in missed],
    }
    columns = {"visits": visits}
    for (name, column), counts in hits.items():
        _, low, high = bands(np.array(counts))
        columns |= {
            name: ranked[column].cumsum().to_numpy()[visits - 1],
            f"{name}_low": low,
            f"{name}_high": high,
        }
    return pd.DataFrame(columns).assign(at_random=visits * individuals["findable"].mean())
