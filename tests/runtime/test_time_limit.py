"""A wait that can be planned: the time left, the slowest parameter, the time limit and Ctrl-C."""

import signal
import time
from copy import copy

import numpy as np
import pytest
from outbreaks import random_table, read

import cilm
from cilm.cli.main import run
from cilm.inference.chains import FEWEST_DRAWS, Settings, sample
from cilm.inference.steps.step import ChainState
from cilm.runtime import progress, terminal
from cilm.runtime.listener import Stage
from cilm.runtime.parallel import using

ENDLESS = {"chains": 3, "draws": 1_000_000, "warmup": 100, "target_accept": 0.9, "seed": 1}


@pytest.fixture(scope="module")
def outbreak():
    outbreak = read(random_table(1), period=5)
    cilm.fit(cilm.Model(), outbreak, draws=10, warmup=0)  # so that no limit is spent on compiling
    return outbreak


@pytest.fixture
def usual_ctrl_c():
    """A background job inherits "ignore"."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


class Watcher(cilm.Listener):
    """Keeps what it hears, and presses Ctrl-C once so much work is done."""

    def __init__(self, press_at=np.inf):
        self.press_at, self.stages, self.messages = press_at, [], []

    def on_message(self, message):
        self.messages.append(message)

    def on_advance(self, stage):
        self.stages.append(copy(stage))
        if stage.done >= self.press_at:
            self.press_at = np.inf
            signal.raise_signal(signal.SIGINT)


def codes(result):
    return [notice.code for notice in result.notices]


@pytest.mark.parametrize("threads", [1, 3])
def test_at_the_limit_a_fit_has_the_first_draws_of_a_whole_one_and_is_marked(outbreak, threads, tmp_path):
    started = time.monotonic()
    fit = cilm.fit(cilm.Model(), outbreak, time_limit=0.02, threads=threads, **ENDLESS)
    assert time.monotonic() - started < 30 and FEWEST_DRAWS <= fit.settings.draws < ENDLESS["draws"]
    fit.save(tmp_path / "fit.nc")
    for each in (fit, cilm.load(tmp_path / "fit.nc")):
        assert each.stopped == ("time-limit", False) and codes(each)[0] == "stopped-early"
    whole = cilm.fit(cilm.Model(), outbreak, time_limit=60, **ENDLESS | {"draws": FEWEST_DRAWS})
    assert whole.stopped is None
    np.testing.assert_array_equal(fit.draws["beta"][:, :FEWEST_DRAWS], whole.draws["beta"])


def test_a_limit_in_the_warm_up_gives_a_few_draws_that_cannot_be_gone_on_from(outbreak):
    fit = cilm.fit(cilm.Model(), outbreak, time_limit=1e-6, warmup=1_000_000, seed=1)
    assert (fit.stopped, fit.settings.draws, fit.ends) == (("time-limit", True), FEWEST_DRAWS, None)
    assert not fit.converged and codes(fit)[0] == "stopped-in-warm-up"


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_after_the_warm_up_keeps_the_draws(outbreak, threads, usual_ctrl_c):
    with cilm.listening(Watcher(press_at=400)):
        fit = cilm.fit(cilm.Model(), outbreak, threads=threads, **ENDLESS)
    assert fit.stopped == ("ctrl-c", False) and fit.settings.draws < ENDLESS["draws"]


def test_after_ctrl_c_a_command_saves_its_fit_and_then_exits_as_interrupted(outbreak, usual_ctrl_c, tmp_path):
    random_table(1).drop(columns="culled").to_csv(file := tmp_path / "cases.csv", index=False)
    options = ["--period=5", "--never=none", "--chains=1", "--warmup=100", "--draws=1000000"]
    with cilm.listening(Watcher(press_at=200)):
        assert run(["fit", str(file), *options, "--out", str(tmp_path / "fit.nc")]) == 130
    assert cilm.load(tmp_path / "fit.nc").stopped == ("ctrl-c", False)


def test_ctrl_c_in_the_warm_up_or_in_a_part_of_another_job_is_as_usual(outbreak, usual_ctrl_c):
    with cilm.listening(Watcher(press_at=10)), pytest.raises(KeyboardInterrupt):
        cilm.fit(cilm.Model(), outbreak, threads=1, **ENDLESS)
    with cilm.listening(Watcher(press_at=400)), using(in_job=True), pytest.raises(KeyboardInterrupt):
        cilm.fit(cilm.Model(), outbreak, threads=1, **ENDLESS)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        *(({"time_limit": bad}, "out-of-range") for bad in (0, -1, np.nan, "soon", True)),
        ({"time_limit": 1, "partitions": 2}, "conflicting-options"),
    ],
)
def test_an_unusable_limit_is_refused(outbreak, options, code):
    with pytest.raises(cilm.InputError) as raised:
        cilm.fit(cilm.Model(), outbreak, **options)
    assert raised.value.code == code and "time_limit" in raised.value.notice.options


def test_a_chain_that_fails_does_not_leave_the_others_waiting():
    class Failing:
        def start(self, state, rng):
            self.fails = rng.bit_generator.seed_seq.spawn_key[0] == 1
            return state

        def adapt(self, records):
            pass

        def run(self, state, rng, n, tune):
            if self.fails:
                raise ZeroDivisionError
            return state, {"position": np.zeros(n)}

    with using(threads=2), pytest.raises(ZeroDivisionError):
        sample([Failing()], ChainState(np.zeros(1)), Settings(2, 10_000, 0, 0.8), 1)


def test_a_fit_that_goes_on_is_one_stage_that_names_the_slowest(monkeypatch):
    monkeypatch.setattr("cilm.inference.fit.HIDDEN_DRAWS", 20)
    monkeypatch.setattr("cilm.inference.hidden.posterior._MOST_DRAWS", 40)
    monkeypatch.setattr(progress, "_SECONDS_TO_TIME", 0)
    table = random_table(3, n=60).rename(columns={"infected": "detected"})
    detections = cilm.read_outbreak(table, detected="detected", removed="culled", latent=1, never="none")
    with cilm.listening(watcher := Watcher()):
        fit = cilm.fit(cilm.Model(delay=2), detections, (1, 7), seed=1, chains=2, warmup=20)
    stages = [stage for stage in watcher.stages if stage.title == "Sampling"]
    first, last = stages[0], stages[-1]
    assert first.started == last.started and watcher.messages == []
    assert (first.total, first.may_grow, first.slowest) == (80, True, None)
    assert (last.done, last.total, last.may_grow, last.seconds_left) == (120, 120, False, 0)
    assert last.slowest in fit.diagnostics.index and last.slowest in terminal.in_words(last)


def test_the_time_left_follows_the_recent_pace_and_keeps_within_a_limit(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    with cilm.listening(cilm.Listener()), progress.reporting("Work", 100) as report:
        for clock[0] in (60.0, 62.0):  # The first minute went on compiling.
            report.advance(10)
        assert report.stage.seconds_left == pytest.approx(16)
        report.revise(total=220)
        assert report.stage.seconds_left == pytest.approx(40)
        report.revise(most_seconds=5)
        assert report.stage.seconds_left == pytest.approx(5)


def test_a_log_has_few_lines_in_an_hour(monkeypatch, capsys):
    clock, listener = [0.0], terminal.TerminalListener()
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    listener.on_start(stage := Stage("Sampling", 3600, started=0.0))
    for second in range(3600):
        clock[0], stage.done, stage.seconds_left = second, second, 3600 - second
        listener.on_advance(stage)
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 9 and lines[0] == "Sampling: 0%, about 60 min left"
