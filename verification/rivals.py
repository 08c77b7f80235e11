"""One table that sets cilm's forecasts against recent counts, a renewal model and nearness, on the same origins.

It has every real outbreak in the shared data, and simulated ones whose truth is not cilm's model. It passes no
judgement. It needs R and EpiEstim. On Debian: apt-get install --no-install-recommends r-cran-epiestim

    python verification/rivals.py [--outbreaks N] [ROW ...]

N is the number of simulated outbreaks of each kind. A ROW is the start of a row's name, such as Hagelloch.
"""

import argparse
import shutil
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import FARM_FILE, farms
from plain_outbreaks import LAST_DAY, Quirks, date_of, outbreak_with
from rival_forecasts import Renewal, generation_of, mean_of, nearness, renewal_forecasts

import cilm
from cilm.data.window import Window
from cilm.evaluation.scored_events import Scored
from cilm.evaluation.scores import auc, crps
from cilm.model.observation import window_for
from cilm.runtime.progress import hide_progress
from cilm.simulation.bands import bands

sys.path.append(str(Path(__file__).resolve().parents[1]))
from benchmarks.common import poultry

DATA = FARM_FILE.parent
SIMULATIONS, SEED = 500, 1
HOW_MANY = ("Combined", "Model", "Counts", "EpiEstim")
WHO = ("Combined", "Model", "Nearness")


class Contest(NamedTuple):
    """An outbreak, and what each forecaster is told of it."""

    model: cilm.Model
    outbreak: cilm.Outbreak
    window: Any
    origins: Any
    steps: int
    generation: np.ndarray
    """The generation interval, for the rivals. It follows from the durations that cilm is given, or from tracing."""
    search: Any = True
    candidates: Any = None
    has_renewal: bool = True
    """Whether the record is a series of new cases that a renewal model could use."""


def between(shortest, longest):
    """The generation interval of a fixed latent and infectious period."""
    return generation_of(np.arange(shortest, longest + 1))


def until_culled(latent, delay, wait):
    """The generation interval of cases that transmit steadily until they are detected and then culled."""
    rng = np.random.default_rng(SEED)
    periods = rng.gamma(4, delay / 4, 20_000) + wait
    # A longer period has more offspring.
    of_parents = rng.choice(periods, len(periods), p=periods / periods.sum())
    return generation_of(latent + of_parents * rng.random(len(periods)))


def cumbria(candidates=None):
    yield Contest(cilm.Model(), farms(), "30:", range(36, 79, 3), 14, between(6, 9), candidates=candidates)


def hagelloch():
    outbreak = cilm.read_outbreak(
        DATA / "hagelloch.csv", x="x_loc", y="y_loc", onset="date_of_prodrome", latent=10, period=7
    )
    classes = cilm.Network(column="class", ignore=0)
    model = cilm.Model(kernel="offset-power", spark="constant", networks={"class": classes})
    origins = pd.date_range("1861-11-21", "1861-12-06", freq="3D")
    yield Contest(model, outbreak, None, origins, 14, between(11, 17))


def spotted_wilt():
    outbreak = cilm.read_outbreak(DATA / "tswv.csv", never=0, period=3, time_unit="fortnight")
    yield Contest(cilm.Model(), outbreak, None, [3, 4, 5], 2, between(1, 3))


def tomato_surveys():
    """The first survey counts all who were ever infected, which leaves a series of one step."""
    outbreak = cilm.read_outbreak(DATA / "tomato_surveys.csv", survey="t", status="i")
    yield Contest(cilm.Model(), outbreak, None, [2], 1, between(1, 2), has_renewal=False)


def rabies():
    """Eight weeks from each of four New Year's Days. The rivals get the gaps between traced cases before the first."""
    cases = pd.read_csv(DATA / "rabies/cases.csv", parse_dates=["onset"], index_col="id")
    origins = pd.date_range("2004-01-01", periods=4, freq="YS")
    early = cases[cases["onset"] <= origins[0]]
    weeks = (early["onset"] - early["infector"].map(early["onset"])).dropna().dt.days / 7
    outbreak = cilm.read_outbreak(
        DATA / "rabies/cases.csv",
        hosts=DATA / "rabies/dogs.csv",
        count="dogs",
        cell=1000,
        x="easting",
        y="northing",
        scale=0.001,
        onset="onset",
        step="week",
        period=7,
    )
    model = cilm.Model(kernel="cauchy", spark="constant")
    yield Contest(model, outbreak, None, origins, 8, generation_of(weeks))


def poultry_farms():
    """There is no search, since the model has every part of the truth and is slow to fit."""
    model, outbreak, window = poultry()
    yield Contest(model, outbreak, window, ["2031-02-06"], 14, until_culled(2, 7, 2), search=False)


def simulated(n_outbreaks, first_seed, quirks, has_response=False):
    """Each outbreak has one origin, from none to three weeks after its 30th detection. Only detections are recorded."""
    for number in range(n_outbreaks):
        truth = outbreak_with(30, first_seed + number, has_response, quirks)
        origin = min(truth.day_of(30) + 7 * (number % 4), LAST_DAY - 14)
        outbreak = cilm.read_outbreak(
            truth.table(origin + 14), detected="detected", removed="culled", latent=truth.latent
        )
        first = truth.detected.argmin()
        generation = until_culled(truth.latent, truth.delay, truth.culled[first] - truth.detected[first])
        window = (None, date_of(origin + 14)[0])
        yield Contest(cilm.Model(delay=truth.delay), outbreak, window, date_of(origin), 14, generation)


def rows(n_outbreaks):
    """For each row of the table, a function that gives its contests."""
    kind = partial(partial, simulated, n_outbreaks)
    return {
        "Cumbrian farms": cumbria,
        "Cumbrian farms, with herd sizes": partial(cumbria, ["Cattle", "Sheep"]),
        "Hagelloch measles": hagelloch,
        "Spotted wilt": spotted_wilt,
        "Tomato surveys": tomato_surveys,
        "Serengeti rabies": rabies,
        "Simulated: poultry": poultry_farms,
        "Simulated: sudden control": kind(1000, Quirks(), has_response=True),
        "Simulated: superspreading": kind(2000, Quirks(evenness=0.3)),
        "Simulated: unmeasured susceptibility": kind(3000, Quirks(susceptibility_sd=1.2)),
        "Simulated: long jumps": kind(4000, Quirks(jumps=0.05)),
        "Simulated: changing behaviour": kind(5000, Quirks(halved_by=15)),
    }


class Forecasts(NamedTuple):
    """Everyone's forecasts from one origin, and what happened."""

    observed: np.ndarray
    """The cases at each step ahead."""
    counts: dict
    """By forecaster, the cases by simulation and step, or None if the record was too short for it."""
    happened: np.ndarray
    risks: dict
    renewal: Renewal | None


def forecasts_of(contest):
    """Run cilm from each origin of a contest, and set out the same origins for its rivals."""
    model, outbreak, window = contest[:3]
    with hide_progress():
        backtest = cilm.backtest(
            model,
            outbreak,
            window,
            origins=list(contest.origins),
            steps=contest.steps,
            search=contest.search,
            candidates=contest.candidates,
            combine=True,
            simulations=SIMULATIONS,
            seed=SEED,
        )
    for notice in backtest.notices:
        print(f"    {notice.cause}", file=sys.stderr)
    times = Scored.of(model, outbreak, window_for(model, outbreak, window)).times
    week = max(round(7 / outbreak.calendar.days_in_step), 1)
    for origin, made in backtest.forecasts.items():
        is_known = times <= origin
        # With a map of hosts it is areas that are ranked, and a later case's own position would give it away.
        hosts = outbreak.hosts
        ranked = outbreak.positions[made.who] if hosts is None else hosts.centres[hosts.area[made.who]]
        near = nearness(ranked, outbreak.positions[is_known], times[is_known], contest.generation)
        renewal = Renewal(
            incidence=Window(int(np.nanmin(times)), origin).count_each(times),
            generation=contest.generation,
            span=max(week, int(mean_of(contest.generation))),
            left=len(made.who) if hosts is None else hosts.total - int(is_known.sum()),
            steps=len(made.ahead.steps),
            simulations=SIMULATIONS,
        )
        yield Forecasts(
            observed=made.ahead.count_each(times),
            counts={
                "Combined": made.counts,
                "Model": made.model_counts,
                "Counts": made.carried_on,
                "EpiEstim": None,
            },
            happened=backtest.outcomes[origin],
            risks={"Combined": made.risk, "Model": made.model_risk, "Nearness": near},
            renewal=renewal if contest.has_renewal else None,
        )


def add_renewal(forecasts):
    if possible := [each for each in forecasts if each.renewal is not None]:
        for each, counts in zip(
            possible, renewal_forecasts([each.renewal for each in possible]), strict=True
        ):
            each.counts["EpiEstim"] = counts


def scores_of_counts(counts, observed):
    """The CRPS of the total, whether its 95% interval held, and the mean CRPS of the steps."""
    totals = counts.sum(axis=1)
    _, low, high = bands(totals)
    curve = np.mean([crps(draws, n) for draws, n in zip(counts.T, observed, strict=True)])
    return crps(totals, observed.sum()), low <= observed.sum() <= high, curve


def table_row(forecasts):
    """A row's cells. An origin that is too early for one rival is left out for all, unless that rival has no other."""
    entrants = [name for name in HOW_MANY if any(each.counts[name] is not None for each in forecasts)]
    shared = [each for each in forecasts if all(each.counts[name] is not None for name in entrants)]
    total, held, curve = {}, {}, {}
    for name in entrants:
        scores = [scores_of_counts(each.counts[name], each.observed) for each in shared]
        total[name], held[name], curve[name] = np.mean(scores, axis=0)
    ranking = pd.DataFrame(
        {name: [auc(each.risks[name], each.happened) for each in shared] for name in WHO}
    ).mean()

    totals = in_cells(total, HOW_MANY, 1, min)
    return [
        f"{len(shared)} of {len(forecasts)}" if len(shared) < len(forecasts) else str(len(shared)),
        *(
            f"{cell} ({held[name] * len(shared):.0f})" if name in held else cell
            for name, cell in totals.items()
        ),
        *in_cells(curve, HOW_MANY, 2, min).values(),
        *in_cells(ranking.to_dict(), WHO, 2, max).values(),
    ]


def in_cells(scores, names, places, best_of):
    """Some scores as text, with the best in bold."""
    best = f"{best_of(scores.values()):.{places}f}"
    cells = {name: f"{scores[name]:.{places}f}" if name in scores else "too short" for name in names}
    return {name: f"**{cell}**" if cell == best else cell for name, cell in cells.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--outbreaks", type=int, default=12)
    parser.add_argument("rows", nargs="*")
    asked = parser.parse_args()
    if not shutil.which("Rscript"):
        parser.error("Rscript was not found. Install R and EpiEstim.")
    chosen = {
        name: row for name, row in rows(asked.outbreaks).items() if name.startswith(tuple(asked.rows) or "")
    }
    if not chosen:
        parser.error(f"No row's name starts so. They are: {'; '.join(rows(0))}.")

    header = ["Outbreak", "Origins"]
    for score, (first, *others) in {"Total": HOW_MANY, "Curve": HOW_MANY, "Who": WHO}.items():
        header += [f"{score}: {first.lower()}", *others]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for name, contests in chosen.items():
        forecasts = [each for contest in contests() for each in forecasts_of(contest)]
        add_renewal(forecasts)
        print(f"| {' | '.join([name, *table_row(forecasts)])} |", flush=True)
    print(f"\nThat took {time.process_time() / 60:.1f} processor-minutes, apart from R.")


if __name__ == "__main__":
    main()
