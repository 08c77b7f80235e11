"""Marks on an answer's sentences, which say where on the page they go. A `Finding` has them all, marked or not."""

from collections.abc import Iterable, Iterator


class Folded(str):
    """A sentence that the first screen folds away beneath its answer. Only these may have a flag or jargon."""


class Restated(str):
    """A sentence of a fuller answer that the page leaves out, because its first screen or a table says the same."""


def folded(sentences: Iterable[str]) -> Iterator[Folded]:
    return map(Folded, sentences)


def restated(sentences: Iterable[str]) -> Iterator[Restated]:
    return map(Restated, sentences)
