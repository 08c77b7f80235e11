"""In words: what the model made of closed days, delays that differ, tests at culls and clean restocking."""

from collections.abc import Iterator

from cilm.evaluation.verdicts.record import ClosedVerdict, CullTests, DelaysVerdict, Restocking
from cilm.reporting import wording
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import counted, interval, roughly


def how_record_was_read(results: Results) -> Iterator[str]:
    """A paragraph for each rule about the record that applies."""
    verdict = results.verdicts.record
    if verdict.closed is not None:
        yield " ".join(_closed(verdict.closed, results))
    if verdict.delays is not None:
        yield " ".join(_delays(verdict.delays, results))
    if verdict.cull_tests is not None:
        yield " ".join(_cull_tests(verdict.cull_tests, results))
    if verdict.restocking is not None:
        yield " ".join(_restocking(verdict.restocking, results))


def _closed(verdict: ClosedVerdict, results: Results) -> Iterator[str]:
    unit, n_steps = results.outbreak.calendar.unit, len(results.fit.window.steps)
    assert results.outbreak.closed is not None
    when = results.outbreak.closed.in_words(results.outbreak.calendar)
    yield (
        f"The record is taken to be closed on {when}: {verdict.n_closed:,} of the window's {counted(n_steps, unit)}. "
        f"A detection that falls due then is taken to be recorded on the next open {unit}."
    )
    if verdict.n_since_open:
        closed = (
            f"a closed {unit}"
            if verdict.n_since_open == 1
            else counted(verdict.n_since_open, f"closed {unit}")
        )
        yield (
            f"The window ends with {closed}. The model does not take that silence for a fall, and counts any cases "
            "that fell due then among those not found."
        )


def _delays(verdict: DelaysVerdict, results: Results) -> Iterator[str]:
    formula, unit = results.fit.model.delay_covariates, results.outbreak.calendar.unit
    if verdict.is_only_prior:
        yield f"The data say almost nothing about how the delay depends on {formula}: that is only its prior."
        return
    if verdict.by_kind:
        means = [
            f"{wording.many(interval(*mean, roughly), unit)} where {listing(map(_has_value, values.items()))}"
            for values, mean in verdict.by_kind
        ]
        yield f"The mean delay from onset to detection is {'; '.join(means)}."
    else:
        yield f"The mean delay from onset to detection is allowed to depend on {formula}."
    if verdict.is_given:
        yield "The ratios between them were assumed, and are no finding."
    else:
        yield "“What changes the risk?” says whether the difference is clear."


def _has_value(column_and_value: tuple[str, object]) -> str:
    column, value = column_and_value
    return f"“{column}” is {f'{value:.12g}' if isinstance(value, float) else value}"


def _cull_tests(verdict: CullTests, results: Results) -> Iterator[str]:
    words = results.outbreak.words
    tested = "all" if verdict.n_tested == verdict.n_culled else f"{verdict.n_tested:,}"
    yield (
        f"Of the {words.counted(verdict.n_culled)} {words.cull.done} before being found, the record has a test at "
        f"the {words.cull.noun} for {tested}, and a positive one for {verdict.n_positive:,}."
    )
    if verdict.lacks_negatives:
        yield "No negative result is on record. If the others were tested too, give --tested-at-cull."
    elif verdict.n_positive < verdict.n_tested:
        yield "The negative results count too: they limit how much infection can have gone unseen."
    if verdict.n_positive and results.outbreak.detected is not None:
        yield "The positives count among the cases found, but not among the detections."


def _restocking(verdict: Restocking, results: Results) -> Iterator[str]:
    words = results.outbreak.words
    yield (
        f"Restocking is taken to be clean: an infection that was not found leaves with its stock, and the new stock "
        f"is at risk again, even after a case. The record has new stock within the window for "
        f"{words.counted(verdict.n_restocked)}."
    )
    if verdict.n_cases_again:
        have = "has" if verdict.n_cases_again == 1 else "have"
        yield f"{words.counted(verdict.n_cases_again)} {have} been a case more than once."
    if verdict.n_empty:
        are = "is" if verdict.n_empty == 1 else "are"
        yield f"At its end, {words.counted(verdict.n_empty)} {are} empty, and so on no list of visits."
