"""Slow work that must not freeze the page, and whose answer must never pass for that to a later question."""

import asyncio
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from shiny import reactive

from cilm.app.failures import concerns_about
from cilm.project.concerns import Concern

Question = TypeVar("Question")
Answer = TypeVar("Answer")


class _Reply(NamedTuple, Generic[Question, Answer]):
    question: Question | None = None
    answer: Answer | None = None
    failure: tuple[Concern, ...] = ()


class Background(Generic[Question, Answer]):
    """Answers the latest question in another thread. Those that came and went meanwhile are skipped.

    Args:
        question: A reactive function. It gives None while there is nothing to work out.
        work: Gives the answer to a question.
        pause: Seconds for which a question must stand before it is worked on, as while a slider moves.
    """

    def __init__(
        self, question: Callable[[], Question | None], work: Callable[[Question], Answer], pause: float = 0
    ) -> None:
        self._question = question
        self._latest: Question | None = None
        self._reply: reactive.Value[_Reply[Question, Answer]] = reactive.value(_Reply())

        @reactive.extended_task
        async def task(asked: Question) -> _Reply[Question, Answer] | None:
            await asyncio.sleep(pause)
            if asked != self._latest:
                return None
            try:
                return _Reply(asked, await asyncio.to_thread(work, asked))
            except Exception as error:
                return _Reply(asked, failure=concerns_about(error))

        @reactive.effect
        def keep_up() -> None:
            self._latest = question()
            status = task.status()
            if status == "success" and (reply := task.result()) is not None:
                self._reply.set(reply)
            if status != "running" and self._latest is not None and not self.is_current:
                task(self._latest)

    @property
    def answer(self) -> Answer | None:
        """The last answer, which is stale unless `is_current`. It is None if the work failed."""
        return self._reply().answer

    @property
    def failure(self) -> tuple[Concern, ...]:
        """Why the present question has no answer, if its work failed."""
        return self._reply().failure if self.is_current else ()

    @property
    def is_current(self) -> bool:
        """Whether the work on the present question has ended."""
        asked = self._question()
        return asked is not None and self._reply().question == asked
