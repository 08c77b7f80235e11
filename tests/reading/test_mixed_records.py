"""Any mix of records, in any layout, reads as what was written, and is written out without loss."""

import numpy as np
import pandas as pd
import pytest

import cilm

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")

SIZE = 12
ROLES = ("earliest", "infected", "onset", "detected", "latest", "removed")
START = pd.Timestamp("2031-03-03")


def random_record(rng):
    """Columns of steps that are in order, and results of tests and of surveys, each of which may be absent."""
    steps = np.cumsum(rng.integers(0, 4, (len(ROLES), SIZE)), axis=0).astype(float)
    steps[rng.random(steps.shape) < 0.5] = np.nan
    times = {role: row for role, row in zip(ROLES, steps, strict=True) if rng.random() < 0.6}
    tests = [(rng.integers(SIZE), rng.integers(20), rng.integers(2)) for _ in range(rng.choice([0, 15]))]
    visits = [(who, step, rng.choice([0, 1, np.nan])) for step in (2, 3, 7) for who in range(SIZE)]
    if not tests and not {"detected", "latest"} & set(times):
        times["detected"] = steps[ROLES.index("detected")]
    return times, tests, visits if rng.random() < 0.4 else []


def results(outbreak):
    return [] if outbreak.tests is None else sorted(zip(*outbreak.tests, strict=True))


@pytest.mark.parametrize("seed", range(60))
def test_a_mixed_record_reads_as_written_and_reads_back(seed, saved):
    rng = np.random.default_rng(seed)
    times, tests, visits = random_record(rng)
    dated, length, listed = rng.random() < 0.5, rng.choice([1, 7]), rng.random() < 0.4
    ids = np.array([f"0{n}" for n in rng.permutation(SIZE)])
    options = {"never": "none", "step": length, "latent": [None, 2][rng.integers(2)], "period": 3}

    def written(steps):
        days = pd.Series(steps, dtype=float) * length + rng.integers(length, size=len(steps))
        return START + pd.to_timedelta(days, "D") if dated else days

    def table_of(rows):
        who, steps, found = map(list, zip(*rows, strict=True))
        return pd.DataFrame({"id": ids[who], "t": written(steps), "result": found})

    def file(table, name):
        return saved(table.to_csv(index=False), f"{name}.csv")

    table = pd.DataFrame({"id": ids, "x": rng.random(SIZE), "y": rng.random(SIZE)})
    events = pd.DataFrame({"id": ids} | {f"when {role}": written(steps) for role, steps in times.items()})
    given = {role: f"when {role}" for role in times} | ({"start": START} if dated else {})
    if listed:
        given["cases"] = file(events.iloc[rng.permutation(SIZE)], "cases")
    else:
        table = table.merge(events)
    if visits:
        rows = table_of(visits)
        table = rows.assign(t=rows.t.groupby(rows.index // SIZE).transform("first")).merge(table, how="left")
        given |= {"survey": "t", "status": "result"}
    if tests:
        given["tests"] = file(table_of(tests), "tests")
    outbreak = cilm.read_outbreak(file(table, "population"), **options, **given)

    assert outbreak.partial and list(outbreak.ids) == list(ids)
    assert results(outbreak) == sorted(row for row in tests + visits if not np.isnan(row[2]))
    for role in ROLES:
        absent = np.nan if role in ("infected", "onset", "removed") else None
        np.testing.assert_array_equal(
            getattr(outbreak, role.replace("removed", "culled")), times.get(role, absent)
        )

    frame = outbreak.to_frame()
    assert set(frame) & set(ROLES) <= {*times, "removed"}
    again = {role: role for role in ROLES if role in frame} | ({"start": START} if dated else {})
    if outbreak.tests is not None:
        again["tests"] = file(outbreak.tests_frame(), "results")
    copy = cilm.read_outbreak(file(frame, "copy"), **options, **again)
    assert results(copy) == results(outbreak)
    for name in ("ids", "culled", "latent", "partial", "from_onsets", "both_recorded", *ROLES):
        np.testing.assert_array_equal(getattr(copy, name), getattr(outbreak, name), err_msg=name)


def test_a_covariate_is_not_written_under_the_name_of_a_time_that_was_not_recorded():
    table = pd.DataFrame({"id": ["a", "b"], "seen": [3, None], "infected": ["yes", "no"], "latest": [1.5, 2]})
    frame = cilm.read_outbreak(table, detected="seen").to_frame()
    assert list(frame) == ["id", "detected", "removed", "seen", "infected_original", "latest_original"]
