"""Jobs, and their independent tasks, run on local threads or on Dask workers.

A job is one call of a public function that does long work, such as `fit`. A task is a part of it that can run
beside others, such as one chain.
"""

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
from cilm.runtime.progress import StageReport, hide_progress, progress, stop_if_cancelled
from cilm.runtime.waiting import result_of

Item = TypeVar("Item")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

_MOST_THREADS = 4096
_QUEUED_FOR_EACH_THREAD = 2
"""How many tasks may be ahead of the consumer of their results. It is few, so that large results do not pile up."""


@dataclass(frozen=True)
class _Setting:
    """What the code that is running inherits from its callers."""

    threads: int | None = None
    """How many threads its tasks may use. None is one for each core."""
    client: Any = None
    """The Dask client, if its tasks may go to one."""
    stops: tuple[threading.Event, ...] = ()
    """An event for each `run_tasks` that it is inside, which is set when that one no longer wants results."""
    advance: Callable[[int], None] | None = None
    """Where `checkpoint` reports the work that is done."""
    in_job: bool = False
    """Whether a job called it, and so will raise its warnings."""
    is_part: bool = False
    """Whether the job that is running was called by another, and not by the user."""


_setting: ContextVar[_Setting] = ContextVar("setting", default=_Setting())  # noqa: B039 (frozen)


class _AbandonedError(Exception):
    """Ends a task whose caller has gone, as after Ctrl-C."""


@contextmanager
def using(threads: int | None = None, scheduler: Any = None, in_job: bool = False) -> Iterator[None]:
    """Say where the tasks inside the block run. An argument left out keeps the setting of the enclosing block.

    Args:
        threads: How many threads they may use.
        scheduler: A Dask address or client.
        in_job: The jobs inside the block are parts of a larger one, so they do not raise their warnings.
    """
    setting = _setting.get()
    if in_job:
        setting = replace(setting, in_job=True)
    if threads is not None:
        setting = replace(setting, threads=whole_number("threads", threads, 1, _MOST_THREADS))
    with one_blas_thread(), restoring_warnings(), ExitStack() as stack:
        if scheduler is not None:
            from cilm.runtime.dask_connection import connect

            setting = replace(setting, client=stack.enter_context(connect(scheduler)))
        token = _setting.set(setting)
        stack.callback(_setting.reset, token)
        yield


def job(function: Function) -> Function:
    """Mark a public function that does long work, and returns a result with `warnings`.

    Its tasks then run where its arguments `threads` and `scheduler` say. Its result's warnings are raised if the
    user called it, and not if another job did.
    """

    @wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        stop_if_cancelled()
        is_part = _setting.get().in_job
        with using(kwargs.get("threads"), kwargs.get("scheduler"), in_job=True):
            _setting.set(replace(_setting.get(), is_part=is_part))  # `using` undoes this
            result = function(*args, **kwargs)
        if not is_part:
            warn(result.notices)
        return result

    return cast(Function, run)


def is_part_of_job() -> bool:
    """Whether the job that is running was called by another."""
    return _setting.get().is_part


def available_threads() -> int:
    """How many threads may be used: as many as were asked for, or else one for each core that we are allowed."""
    if asked := _setting.get().threads:
        return asked
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, container.cores() or cores)


def dask_client() -> Any:
    """The Dask client in force, or None."""
    return _setting.get().client


def checkpoint(done: int = 0) -> None:
    """Report `done` more units of a task's work, and stop if it has been cancelled or abandoned.

    A long task calls this several times a second, since nothing else can stop it.
    """
    stop_if_cancelled()
    setting = _setting.get()
    if any(stop.is_set() for stop in setting.stops):
        raise _AbandonedError
    if done and setting.advance:
        setting.advance(done)


def as_worker(task: Callable[[Item], Result], item: Item) -> Result:
    """Run a task as it should in another process: on one thread, and in silence."""
    with using(threads=1, in_job=True), hide_progress():
        return task(item)


def run_on_dask(
    client: Any, task: Callable[[Item], Result], items: Iterable[Item], ordered: bool = True
) -> Iterator[Result]:
    """Yield `task(item)` for each item from Dask's workers: in order, or else as soon as each is done."""
    from cilm.runtime.remote import run_remotely

    return run_remotely(client, partial(as_worker, task), items, ordered=ordered)


def run_tasks(
    task: Callable[[Item], Result],
    items: Iterable[Item],
    stage: str | StageReport,
    *,
    work_each: int | None = None,
    remote: bool = False,
) -> Iterator[Result]:
    """Yield `task(item)` for each item, in order. Tasks that are started from inside a task run in series.

    Args:
        task: What to do with one item.
        items: The items.
        stage: The title of the stage that they make up, or a stage under way that they are a part of.
        work_each: The units of work in each task, if it reports them itself through `checkpoint`.
        remote: The task and the items can be pickled, so they go to Dask if a scheduler is in use.
    """
    items = list(items)
    outer, work = _setting.get(), 1 if work_each is None else work_each
    # A generator shares its caller's context, so the stage and the tasks' setting live in a copy.
    context = copy_context()
    with ExitStack() as stack:
        if isinstance(stage, str):
            own_stage = progress(stage, len(items) * work)
            advance = context.run(own_stage.__enter__)
            stack.callback(context.run, own_stage.__exit__, None, None, None)
        else:
            advance = stage.advance
        if remote and outer.client is not None:
            for result in run_on_dask(outer.client, task, items):
                advance(work)
                yield result
            return

        threads = min(available_threads(), len(items))
        stop = threading.Event()
        inner = _Setting(
            threads=1 if threads > 1 else outer.threads,
            stops=(*outer.stops, stop),
            advance=None if work_each is None else advance,
            in_job=True,
        )
        context.run(_setting.set, inner)

        def run(item: Item) -> Result:
            own_context = context.copy()
            own_context.run(checkpoint)
            result = own_context.run(task, item)
            if work_each is None:
                advance(1)
            return result

        if threads <= 1:
            yield from map(run, items)
        else:
            yield from _on_threads(run, items, threads, stop)


def _on_threads(
    run: Callable[[Item], Result], items: list[Item], threads: int, stop: threading.Event
) -> Iterator[Result]:
    """Yield the results in order. If one fails, or the consumer leaves, `stop` is set and nothing is waited for."""
    pool = ThreadPoolExecutor(threads, "cilm")
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(run, item))
            if len(pending) > _QUEUED_FOR_EACH_THREAD * threads:
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
