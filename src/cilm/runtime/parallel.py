"""Jobs, and their independent tasks, run on local threads or on Dask workers."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, TypeVar, cast

from cilm.runtime import container
from cilm.runtime.errors import warn, whole_number
from cilm.runtime.process_wide import one_blas_thread, restoring_warnings
from cilm.runtime.progress import hide_progress, progress
from cilm.runtime.waiting import result_of

Item = TypeVar("Item")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class _Setting:
    threads: int | None = None
    client: Any = None
    stops: tuple[threading.Event, ...] = ()
    advance: Callable[[int], None] | None = None
    in_job: bool = False


_setting: ContextVar[_Setting] = ContextVar("setting", default=_Setting())  # noqa: B039 (frozen)


class _AbandonedError(Exception):
    """Ends a task whose caller has gone, as after Ctrl-C."""


@contextmanager
def using(threads: int | None = None, scheduler: Any = None, in_job: bool = False) -> Iterator[None]:
    """Say where the tasks inside the block run. `scheduler` is a Dask address or client.

    An argument left out keeps the setting of the enclosing block.
    """
    setting = replace(_setting.get(), in_job=True) if in_job else _setting.get()
    if threads is not None:
        setting = replace(setting, threads=whole_number("threads", threads, 1, 4096))
    with one_blas_thread(), ExitStack() as stack:
        if scheduler is not None:
            from cilm.runtime.remote import connect

            setting = replace(setting, client=stack.enter_context(connect(scheduler)))
        stack.callback(_setting.reset, _setting.set(setting))
        yield


def job(function: Function) -> Function:
    """Obey a public function's `threads` and `scheduler`, and raise its result's warnings unless a job called it."""

    @wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        with restoring_warnings(), using(kwargs.get("threads"), kwargs.get("scheduler"), in_job=True):
            result = function(*args, **kwargs)
        warn(() if _setting.get().in_job else result.warnings)
        return result

    return cast(Function, run)


def available_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _setting.get().threads or min(cores or 1, container.cores() or cores or 1)


def dask_client() -> Any:
    """The client in force, or None."""
    return _setting.get().client


def checkpoint(done: int = 0) -> None:
    """Call this from a long task several times a second: it reports work done and obeys Ctrl-C."""
    setting = _setting.get()
    if any(stop.is_set() for stop in setting.stops):
        raise _AbandonedError
    if done and setting.advance:
        setting.advance(done)


def as_worker(task: Callable[[Item], Result], item: Item) -> Result:
    """How a task runs in another process: on one thread, and in silence."""
    with using(threads=1, in_job=True), hide_progress():
        return task(item)


def run_on_dask(
    client: Any, task: Callable[[Item], Result], items: Iterable[Item], ordered: bool = True
) -> Iterator[Result]:
    from cilm.runtime.remote import run_remotely

    return run_remotely(client, partial(as_worker, task), items, ordered=ordered)


def run_tasks(
    task: Callable[[Item], Result],
    items: Iterable[Item],
    title: str,
    *,
    work_each: int | None = None,
    remote: bool = False,
) -> Iterator[Result]:
    """Yield `task(item)` for each item, in order. Tasks started from inside a task run in series.

    A task that reports its own progress through `checkpoint` gives its total as `work_each`.
    With `remote`, the task and the items can be pickled, and go to Dask if a scheduler is in use.
    """
    items = list(items)
    outer = _setting.get()
    stop = threading.Event()
    # A generator shares its caller's context, so the bar and the setting live in a copy.
    context = copy_context()
    with ExitStack() as stack:
        bar = progress(title, len(items) * (work_each or 1))
        advance = context.run(bar.__enter__)
        stack.callback(context.run, bar.__exit__, None, None, None)
        if remote and outer.client is not None:
            for result in run_on_dask(outer.client, task, items):
                advance(work_each or 1)
                yield result
            return

        threads = min(available_threads(), len(items))
        own = 1 if threads > 1 else outer.threads
        inner = _Setting(own, None, (*outer.stops, stop), advance if work_each else None, in_job=True)
        context.run(_setting.set, inner)

        def run(item: Item) -> Result:
            checkpoint()
            result = context.copy().run(task, item)
            advance(0 if work_each else 1)
            return result

        if threads <= 1:
            yield from map(run, items)
            return
        pool = ThreadPoolExecutor(threads, "cilm")
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        stack.callback(stop.set)
        # Few tasks run ahead of the consumer, so large results do not pile up.
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(run, item))
            if len(pending) > 2 * threads:
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())
