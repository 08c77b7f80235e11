"""Following a job through a listener, and cancelling it."""

import threading
import time

import pytest
from outbreaks import random_table, read
from reporting.pages import WINDOW, example_table

import cilm
from cilm.runtime import terminal
from cilm.runtime.parallel import checkpoint, run_tasks, using
from cilm.runtime.progress import hide_progress, progress, say


class Recorder(cilm.Listener):
    """Keeps all that it hears. It cancels once `when` is true of a stage."""

    def __init__(self, when=lambda stage: False):
        self.when = when
        self.heard = []
        self.cancelled_at = None

    def on_message(self, message):
        self.heard.append(("message", message))

    def on_start(self, stage):
        self.record("start", stage)

    def on_advance(self, stage):
        self.record("advance", stage)

    def on_end(self, stage):
        self.record("end", stage)

    def record(self, event, stage):
        self.heard.append((event, stage.title, stage.done, stage.total))
        if self.when(stage) and not self.is_cancelled:
            self.cancelled_at = time.monotonic()
            self.cancel()

    def titles(self, event):
        return [each[1] for each in self.heard if each[0] == event]


def threads_have_stopped(seconds):
    deadline = time.monotonic() + seconds
    for thread in threading.enumerate():
        if thread.name.startswith("cilm"):
            thread.join(max(deadline - time.monotonic(), 0))
            if thread.is_alive():
                return False
    return True


def test_a_listener_hears_stages_work_and_messages_in_place_of_the_terminal(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "_PATIENCE", 0)

    def work():
        with progress("Outer", 4) as advance:
            advance(1)
            say("Half way.")
            with progress("Inner", 1) as advance_inner:
                advance_inner(1)
            advance(3)
        advance(1)  # as an abandoned thread might

    with cilm.listening(recorder := Recorder()):
        work()
    assert recorder.heard == [
        ("start", "Outer", 0, 4),
        ("advance", "Outer", 1, 4),
        ("message", "Half way."),
        ("advance", "Outer", 4, 4),
        ("end", "Outer", 4, 4),
    ]
    assert capsys.readouterr().err == ""
    work()
    assert capsys.readouterr().err == "Outer: 25%\nHalf way.\n"


@pytest.mark.parametrize("threads", [1, 3])
def test_tasks_report_to_the_listener_from_their_threads(threads):
    def task(number):
        say(f"Task {number}")
        checkpoint(2)
        checkpoint(3)

    with cilm.listening(recorder := Recorder()), using(threads):
        list(run_tasks(task, range(4), "Tasks", work_each=5))
    assert sorted(recorder.titles("message")) == [f"Task {number}" for number in range(4)]
    done = [each[2] for each in recorder.heard if each[0] == "advance"]
    assert done == sorted(set(done)) and len(done) == 8
    assert recorder.heard[-1] == ("end", "Tasks", 20, 20)


@pytest.mark.parametrize("threads", [1, 2])
def test_another_thread_cancels_tasks_that_show_no_progress_and_no_more_are_started(threads):
    started = []

    def task(number):
        started.append(number)
        threading.Thread(target=recorder.cancel).start()
        for _ in range(30_000):
            checkpoint()
            time.sleep(0.001)

    with (
        cilm.listening(recorder := Recorder()),
        hide_progress(),
        using(threads),
        pytest.raises(cilm.Cancelled),
    ):
        list(run_tasks(task, range(10), "Tasks"))
    assert threads_have_stopped(10)
    assert 1 <= len(started) <= threads and recorder.heard == []
    assert list(run_tasks(abs, [-1], "Later")) == [1]  # work outside the block goes on


def test_a_cancel_ends_the_wait_for_tasks_that_reach_no_checkpoint():
    recorder, released, finished = Recorder(), threading.Event(), []

    def task(number):
        recorder.cancel()
        released.wait(30)
        finished.append(number)

    with cilm.listening(recorder), using(threads=2), pytest.raises(cilm.Cancelled):
        list(run_tasks(task, range(2), "Tasks"))
    assert finished == []
    released.set()


def test_a_cancel_stops_running_chains_promptly():
    outbreak = read(random_table(1), period=5)
    recorder = Recorder(when=lambda stage: stage.title == "Sampling" and stage.done > 2000)
    with cilm.listening(recorder), pytest.raises(cilm.Cancelled):
        cilm.fit(cilm.Model(), outbreak, chains=2, draws=1_000_000, seed=1, threads=2)
    assert threads_have_stopped(10) and time.monotonic() - recorder.cancelled_at < 10
    event, title, done, total = recorder.heard[-1]
    assert (event, title) == ("end", "Sampling") and done < total / 10


def test_a_cancel_stops_an_analysis_in_its_search_and_writes_nothing(tmp_path):
    outbreak = cilm.read_outbreak(example_table(), period=4)
    recorder = Recorder(when=lambda stage: stage.title == "Choosing a model")
    with cilm.listening(recorder), pytest.raises(cilm.Cancelled):
        cilm.analyse(outbreak, tmp_path / "out", None, WINDOW, full_only=True, chains=1, draws=50, warmup=50)
    assert "Sampling" in recorder.titles("start") and recorder.titles("start") == recorder.titles("end")
    assert recorder.heard[-1][:3] == ("end", "Choosing a model", 0)
    assert not (tmp_path / "out").exists()
