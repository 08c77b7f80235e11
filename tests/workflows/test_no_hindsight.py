"""Nothing after an origin reaches the forecast that an analysis makes from it for its track record.

Each world is one past with two futures, from which the analysis works out different things.
"""

import host_maps
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_equal
from reporting.pages import example_table

import cilm
from cilm.evaluation.as_filed import as_filed
from cilm.workflows.track import track_record

ORIGIN, END, SIZE = 11, 31, 150
QUICK = {"chains": 1, "draws": 40, "warmup": 40, "simulations": 60, "seed": 1, "steps": 5, "controls": {}}
NAN = np.nan


def date(steps):
    """Step 0 is a Monday, so the origin is a Friday."""
    return pd.Timestamp("2031-03-03") + pd.to_timedelta(steps, "D")


def with_future(times, rng, steps, share=0.7):
    """The times up to the origin, and then new ones among `steps` for a share of the rest."""
    later = np.where(rng.random(SIZE) < share, rng.choice(steps, SIZE), NAN)
    return np.where(times <= ORIGIN, times, later)


def exact_times(future):
    """In one future a case comes with nobody infectious, so the analysis adds a spark."""
    table, rng = example_table(), np.random.default_rng(future)
    table["infected"] = with_future(table["infected"], rng, np.arange(ORIGIN + 1, 20 if future else END + 1))
    table.loc[table["infected"].isna().idxmax(), "infected"] = END
    return cilm.read_outbreak(table, period=4), cilm.Model(), {"candidates": ["z"], "full_only": True}


def clusters(future):
    outbreak, _, _ = exact_times(future)
    model = cilm.Model(cilm.DPMM(iterations=40, chains=1), drift=True)
    return outbreak, model, {"search": "none", "use": "composite", "holdout": False}


def report_dates(future):
    """Onsets are reported late, and in one future much later. That sets the delay that the analysis assumes."""
    table, rng = example_table(), np.random.default_rng(future)
    waits = np.random.default_rng(9).integers(1, 4, SIZE)
    reported = with_future(table["infected"] + waits, rng, np.arange(ORIGIN + 1, END + 1))
    waits = np.where(reported <= ORIGIN, waits, rng.integers(1, 9 if future else 4, SIZE))
    table = table.drop(columns="infected").assign(onset=reported - waits, day_reported=reported)
    outbreak = cilm.read_outbreak(table, onset="onset", latent=1, period=4, never="none")
    return outbreak, cilm.Model(spark="constant"), {"search": "none", "full_only": True}


def surveys(future):
    """In one future some positives turn negative, so the analysis lets the tests err."""
    table, rng = example_table(), np.random.default_rng(future)
    infected = with_future(table.pop("infected"), rng, np.arange(ORIGIN + 1, END + 1))
    recovered = np.where(future and np.arange(SIZE) < 6, 20, np.inf)
    visits = [table.assign(visit=t, sick=(infected <= t) & (t < recovered)) for t in range(3, END + 1, 4)]
    outbreak = cilm.read_outbreak(pd.concat(visits), survey="visit", status="sick")
    return outbreak, cilm.Model(uncertain=["infection"]), {"search": "none"}


def fought_farms(future, until=np.inf):
    """Flocks, movements, ring culls and their tests. Each future shows other rings, and one closed weekends."""
    table, rng = example_table(), np.random.default_rng(future)
    past = table.pop("infected").to_numpy() + 2
    past = np.where(past % 7 >= 5, past + 7 - past % 7, past)
    days = np.arange(ORIGIN + 1, END + 1)
    detected = with_future(past, rng, days[days % 7 < 5] if future else days)
    removed = detected + 1
    places = table[["x", "y"]].to_numpy()
    for case in np.argsort(detected)[: np.isfinite(detected).sum()]:
        if detected[case] <= removed[case] and 7 <= detected[case] <= ORIGIN:
            in_ring = (np.hypot(*(places - places[case]).T) < 1.5) & ~(past <= ORIGIN)
            removed[in_ring] = np.fmin(removed[in_ring], detected[case] + 1)
    # A detection after a ring cull confirms its sample. Some removals come after the window, and so are planned.
    removed = np.where(np.isnan(removed) & (rng.random(SIZE) < 0.2), rng.choice(days + 3, SIZE), removed)
    is_filed_late = (detected > removed) & (rng.random(SIZE) < 0.5)
    tests = pd.DataFrame({"id": table["id"], "time": detected, "result": 1})[
        is_filed_late & (detected <= until)
    ]
    detected[is_filed_late] = NAN
    earliest = np.where(detected > ORIGIN, 3, np.where(np.arange(SIZE) % 9 == 0, 0, NAN))

    leaves = np.where(np.isnan(detected) & np.isnan(removed), rng.choice(days, SIZE), NAN)
    spells = pd.DataFrame({"id": table["id"], "first": 0, "last": leaves})
    spells = pd.concat([spells, spells.dropna().assign(first=lambda old: old["last"] + 2, last=NAN)])
    moves = pd.DataFrame({"source": table["id"][:40], "target": table["id"][40:80].to_numpy(), "first": 4})
    later_moves = moves.assign(first=ORIGIN + 1, target=rng.permutation(table["id"][80:120]))
    moves = pd.concat([moves, later_moves]).assign(last=rng.choice(days, 80))

    def filed(steps):
        return date(np.where(steps <= until, steps, NAN))

    outbreak = cilm.read_outbreak(
        table.assign(detected=filed(detected), removed=filed(removed), earliest=date(earliest)),
        detected="detected",
        removed="removed",
        earliest="earliest",
        tests=tests.assign(time=date(tests["time"])) if len(tests) else None,
        tested_at_cull=True,
        present=spells.assign(first=date(spells["first"]), last=date(spells["last"])),
        restocking="clean",
        latent=1,
    )
    network = cilm.Network(
        moves.assign(first=date(moves["first"]), last=date(moves["last"])), first="first", last="last"
    )
    model = cilm.Model(delay=2, spark="constant", susceptibility="z", networks={"moves": network})
    return outbreak, model, {"search": "none"}


@pytest.fixture
def analysed(tmp_path, monkeypatch):
    """Analyse a world, and give the results without drawing their page."""
    monkeypatch.setattr("cilm.workflows.analyse.write_analysis", lambda plan, results, *_: results)

    def analyse(outbreak, model, options):
        time = outbreak.calendar.label
        window, origins = (time(4), time(END)), [time(ORIGIN - 4), time(ORIGIN)]
        return cilm.analyse(outbreak, tmp_path, model, window, origins=origins, **options, **QUICK)

    return analyse


def foreseen(backtest, outbreak):
    """All that was said from the origin. Risks go by id, since a future with more flocks numbers them otherwise."""
    said = backtest.forecasts[ORIGIN]._asdict()
    return said | {"who": outbreak.ids[said["who"]]}


@pytest.mark.parametrize(
    ("world", "worked_out"),
    [
        (exact_times, lambda fit: fit.starting_model.spark),
        (clusters, lambda fit: fit.partition.labels.tolist()),
        (report_dates, lambda fit: fit.model.delay),
        (surveys, lambda fit: fit.model.sensitivity),
        (fought_farms, lambda fit: fit.outbreak.closed is None),
    ],
    ids=lambda each: each.__name__.strip("<>"),
)
@pytest.mark.slow
def test_another_future_gives_the_same_forecast(analysed, world, worked_out):
    one, other = (analysed(*world(future)) for future in (0, 1))
    assert worked_out(one.fit) != worked_out(other.fit)
    assert one.backtest.combine and one.backtest.forecasts[ORIGIN].counts.any()
    assert_equal(foreseen(one.backtest, one.outbreak), foreseen(other.backtest, other.outbreak))


@pytest.mark.parametrize("event", ["onset", "detected"])
def test_with_a_map_of_hosts_the_later_cases_do_not_show_where_they_will_be(event):
    """Some later cases lie in the first cell, beyond the two hosts that it has, or in a cell with none."""
    model = cilm.Model(kernel="cauchy", spark="constant", delay=2 if event == "detected" else None)
    forecasts = []
    for future in (0, 1):
        cases, rng = host_maps.cases(40 - 4 * future), np.random.default_rng(future)
        is_later = cases["onset"] > ORIGIN
        cases.loc[is_later, ["x", "y"]] = (
            host_maps.CORNER + rng.uniform(-300, 1500, (is_later.sum(), 2)).round()
        )
        cases = cases.rename(columns={"onset": event})
        outbreak = host_maps.read(cases, **{"onset": None, event: event}, scale=0.001)
        made = cilm.backtest(
            model,
            outbreak,
            origins=[ORIGIN],
            steps=5,
            draws=40,
            warmup=40,
            simulations=60,
            combine=True,
            seed=1,
        )
        forecast, hosts = made.forecasts[ORIGIN], outbreak.hosts
        has_case = hosts.by_area(forecast.ahead.holds(outbreak.found).astype(float)) > 0
        assert made.calibration["observed"].sum() == has_case.sum()
        assert 0 < forecast.risk.sum() < forecast.counts.sum(axis=1).mean()
        risks = pd.Series(forecast.risk, hosts.areas.names[hosts.area[forecast.who]])
        forecasts.append((forecast.counts, risks[risks > 0].to_dict()))
    assert_equal(*forecasts)


def test_a_saved_fit_remembers_what_was_worked_out(analysed, tmp_path):
    results = analysed(*exact_times(1))
    results.fit.save(tmp_path / "fit.nc")
    loaded = cilm.load(tmp_path / "fit.nc")
    assert loaded.as_given == {"spark": "none"}
    again, _ = track_record(loaded, [ORIGIN - 4, ORIGIN], QUICK["steps"], QUICK["simulations"], results.seed)
    assert_equal(foreseen(again, loaded.outbreak), foreseen(results.backtest, results.outbreak))


@pytest.mark.parametrize("origin", [9, ORIGIN, 15, 25])
def test_tests_at_culls_are_those_of_the_file_of_that_day(origin):
    (whole, _, _), (then, _, _) = fought_farms(0), fought_farms(0, until=origin)
    filed = as_filed(whole, origin)
    assert whole.known_by(origin).tests.positive.sum() > then.tests.positive.sum()
    assert sorted(zip(*filed.tests, strict=True)) == sorted(zip(*then.tests, strict=True))
    assert_equal(filed.found, then.found)


def test_a_backtest_that_saw_unreported_cases_says_so():
    outbreak, model, _ = report_dates(0)
    made = cilm.backtest(
        model, outbreak, origins=[ORIGIN], steps=3, draws=40, warmup=40, simulations=20, seed=1
    )
    (warning,) = (notice for notice in made.notices if notice.code == "backtest-saw-late-reports")
    n_unreported = ((outbreak.onset <= ORIGIN) & (outbreak.covariates["day_reported"] > ORIGIN)).sum()
    assert f"saw {n_unreported} cases" in warning and warning.options["detected"] == "day_reported"
