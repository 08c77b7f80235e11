import threading
import time

import pytest

from cilm.runtime.errors import InputError
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import checkpoint, run_tasks, using


def test_results_keep_their_order():
    with using(threads=3):
        assert list(run_tasks(lambda n: time.sleep(0.01 * (n % 3)) or n, range(20), "")) == list(range(20))


def test_a_failure_stops_the_other_tasks():
    started, stopped = threading.Event(), threading.Event()

    def task(n):
        if n == 0:
            started.wait()
            raise KeyboardInterrupt
        try:
            started.set()
            while True:
                checkpoint()
                time.sleep(0.001)
        finally:
            stopped.set()

    with using(threads=2), pytest.raises(KeyboardInterrupt):
        list(run_tasks(task, range(2), ""))
    assert stopped.wait(30)


def test_a_job_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match=r"The job needs about 1,000,000\.0 GB.*Shrink it"):
        require_memory(1e15, "The job", "Shrink it.")
