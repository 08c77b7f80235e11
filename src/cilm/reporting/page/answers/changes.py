"""In words: what has changed since the earlier report, and whether this one was cut short."""

from collections.abc import Iterator, Sequence

from cilm.data.changes import ChangedRows, Edit, Entry
from cilm.data.outbreak import Outbreak
from cilm.evaluation.verdicts.changes import AnswerChanges, ChangesVerdict, News, Rechosen, Shift
from cilm.evaluation.verdicts.growth import Growth
from cilm.options.flag_names import flag_of
from cilm.reporting import wording
from cilm.reporting.page.id_links import on_map
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import counted, fixed, interval

_MOST_NAMED = 5
_NOUNS = {
    Entry.CASE: "case",
    Entry.REMOVAL: "removal",
    Entry.TEST: "test result",
    Entry.ARRIVAL: "change of presence",
    Entry.CONTACT: "contact",
    Entry.TIMED_VALUE: "time covariate value",
}
_EDITS = {Edit.NEW: "New", Edit.CORRECTED: "Corrected", Edit.REMOVED: "No longer in the record"}
_GROWTH = {
    Growth.GROWING: "growing",
    Growth.PROBABLY_GROWING: "probably growing",
    Growth.RUNNING_OUT: "running out of those left to infect",
    Growth.EITHER_WAY: "it could go either way",
    Growth.PROBABLY_SLOWING: "probably slowing",
    Growth.SLOWING: "slowing",
    Growth.PROBABLY_OVER: "probably over",
    Growth.OVER: "no new cases expected",
    Growth.NOBODY_LEFT: "nobody left to infect",
    Growth.TOO_EARLY: "too early to say",
    Growth.RECORD_MISLEADS: "the record cannot say",
}
_RECHOSEN = {
    Rechosen.OTHER_OPTIONS: "the options differ from the earlier run's",
    Rechosen.OTHER_WINDOW: "the window starts at another time than the one on which it was made, or ends sooner",
    Rechosen.MORE_CASES: "the cases have grown by half since it was last chosen",
    Rechosen.NO_EARLIER_CHOICE: "the earlier results hold no choice that could be kept",
    Rechosen.HOLDOUT_ASKED: "--holdout asks for a comparison",
    Rechosen.NO_LONGER_FITS: "the earlier choice could not be fitted to today's record",
}
_CUT_SHORT = (
    "stopped-early",
    "stopped-in-warm-up",
    "stopped-before-accurate",
    "stopped-before-retry",
    "work-left-out",
)
"""The codes of the warnings that a time limit or Ctrl-C leads to."""


def cut_short(results: Results) -> list[str]:
    """What a time limit or Ctrl-C cut short, as the warnings say it. It is empty for a whole run."""
    return [notice.cause for notice in results.notices if notice.code in _CUT_SHORT]


def in_the_record(verdict: ChangesVerdict, results: Results) -> Iterator[str]:
    """The headline on cases, and then the rows that are new, corrected and removed."""
    outbreak, today = results.outbreak, results.fit.window.last
    n_new = sum(rows.n for rows in verdict.rows if (rows.entry, rows.edit) == (Entry.CASE, Edit.NEW))
    if n_new:
        yield counted(n_new, "new case")
    else:
        yield "No new cases" if verdict.rows else "No row that the model uses has changed"
    then = wording.whole_step(verdict.since, outbreak)
    if verdict.since == today:
        yield f"Both reports run to {then}."
    else:
        yield f"The earlier report ran to {then}, and this one runs to {wording.whole_step(today, outbreak)}."
    for edit, words in _EDITS.items():
        if phrases := [_rows_in_words(rows, outbreak) for rows in verdict.rows if rows.edit is edit]:
            yield f"{words}: {listing(phrases)}."
    late = [
        rows
        for rows in verdict.rows
        if rows.n_backdated and rows.entry in (Entry.CASE, Entry.REMOVAL, Entry.TEST)
    ]
    if late and verdict.since < today:
        phrases = [_counted(rows.n_backdated, rows.entry, outbreak) for rows in late]
        yield f"Entered late, with dates that the earlier report covered: {listing(phrases)}."


def _counted(n: int, entry: Entry, outbreak: Outbreak) -> str:
    if entry is Entry.INDIVIDUAL:
        return outbreak.words.counted(n)
    if entry is Entry.CLOSED_STEP:
        return counted(n, f"closed {outbreak.calendar.unit}")
    if entry is Entry.ARRIVAL and n > 1:
        return f"{n:,} changes of presence"
    return counted(n, _NOUNS[entry])


def _rows_in_words(rows: ChangedRows, outbreak: Outbreak) -> str:
    """Their number, with the ids of any that a reader would want to check. The daily rows of other kinds have none."""
    words = _counted(rows.n, rows.entry, outbreak)
    is_routine = rows.edit is Edit.NEW and rows.entry not in (Entry.CASE, Entry.INDIVIDUAL)
    if is_routine or not rows.ids:
        return words
    noun = "id" if rows.area_noun is None else f"in {rows.area_noun}"
    names = (on_map(f"{rows.area_noun} {name}" if rows.area_noun else name, name) for name in rows.ids)
    return f"{words} ({wording.plural(noun, rows.ids)} {listing(names, _MOST_NAMED)})"


def in_the_answers(verdict: ChangesVerdict, results: Results) -> Iterator[str]:
    """The headline, each change that is news, and then what has not clearly moved."""
    answers = verdict.answers
    match answers.answer:
        case News.UNSETTLED:
            yield "It cannot be told whether the answers have moved"
            which = "the earlier report" if results.fit.converged else "this report"
            yield f"The calculation behind {which} had not settled, so any difference could be chance."
        case News.NOTHING_TO_COMPARE:
            yield "It cannot be told whether the answers have moved"
            yield "The two reports have no answer that can be set side by side."
        case News.NONE:
            yield "No clear change in the answers"
        case News.SOME:
            yield "Some answers have moved"
            yield from _news(verdict, results)
    if steady := _steady(answers, results):
        yield (
            f"Any change in {listing(steady)} is small beside the uncertainty, or within the calculation's own "
            "random error."
        )
    growth = answers.growth
    if growth is not None and growth.before is not growth.after and not growth.is_news:
        yield (
            f"The verdict on growth was “{_GROWTH[growth.before]}”. It now reads differently, but that error could "
            "explain it."
        )
    if verdict.other_options:
        flags = listing(map(flag_of, verdict.other_options))
        yield f"The model differs from the earlier one in {flags}, so a change need not come from the outbreak."


def _news(verdict: ChangesVerdict, results: Results) -> Iterator[str]:
    answers, outbreak = verdict.answers, results.outbreak
    then, today = (
        f"{wording.by(outbreak)} {wording.whole_step(step, outbreak)}"
        for step in (verdict.since, results.fit.window.last)
    )
    if answers.growth is not None and answers.growth.is_news:
        before, after = _GROWTH[answers.growth.before], _GROWTH[answers.growth.after]
        yield f"The verdict on growth has gone from “{before}” to “{after}”."
    if answers.forecast is not None and answers.shared_steps is not None and answers.forecast.is_news:
        yield (
            f"For {wording.span(answers.shared_steps, outbreak)}, which both forecasts cover, the number of new "
            f"{results.forecast.case_noun}s has {_moved(answers.forecast)}."
        )
    if answers.infected_by_then is not None and answers.infected_by_then.is_news:
        yield f"The estimate of all who had been infected {then}, found or not, has {_moved(answers.infected_by_then)}."
    if (shift := answers.undetected) is not None and shift.is_news:
        if verdict.since == results.fit.window.last:
            yield f"The estimate of all who had been infected and not found has {_moved(shift)}."
        else:
            yield (
                f"In all, {interval(*shift.after, fixed)} had been infected and not found {today}. The earlier "
                f"report had {interval(*shift.before, fixed)} {then}."
            )
    if answers.suspects:
        named = [
            f"{outbreak.words.one} {on_map(each.id)} "
            f"(from {wording.chance(each.before)} to {wording.chance(each.after)})"
            for each in answers.suspects
        ]
        yield f"Among the first to visit, the chance of infection has risen for {listing(named, _MOST_NAMED)}."
    moved: Sequence[str] = [
        f"{name} from {interval(*shift.before)} to {interval(*shift.after)}"
        for name, shift in answers.parameters
        if shift.is_news
    ]
    if moved:
        yield f"Estimates that have moved: {listing(moved, _MOST_NAMED)}."


def _moved(shift: Shift) -> str:
    """Such as "risen from 12 (5 to 20) to 30 (15 to 52)"."""
    verb = "risen" if shift.after.median > shift.before.median else "fallen"
    return f"{verb} from {interval(*shift.before, fixed)} to {interval(*shift.after, fixed)}"


def _steady(answers: AnswerChanges, results: Results) -> list[str]:
    """The answers that were compared, and are no news."""
    steady = []
    if answers.growth is not None and answers.growth.before is answers.growth.after:
        steady.append("the verdict on growth")
    if answers.forecast is not None and answers.shared_steps is not None and not answers.forecast.is_news:
        steady.append(f"the forecast for {wording.span(answers.shared_steps, results.outbreak)}")
    if answers.undetected is not None and not answers.undetected.is_news:
        steady.append("the number not found")
    is_news = [shift.is_news for _, shift in answers.parameters]
    if not all(is_news):
        steady.append("the other estimates compared" if any(is_news) else "the estimates compared")
    return steady


def how_it_was_made(verdict: ChangesVerdict, results: Results) -> Iterator[str]:
    """What was taken over from the earlier results, and where they are."""
    reuse = verdict.reuse
    if reuse.n_draws:
        yield f"The record and the model are the same, so the earlier {reuse.n_draws:,} draws of each chain were kept."
    if reuse.choice_from is not None:
        yield (
            f"The model is the one that was chosen on the record up to {reuse.choice_from}. That choice was not made "
            "again: for a new one, run without --update."
        )
    if reuse.rechosen is not None:
        yield f"The earlier choice of model was not kept, because {_RECHOSEN[reuse.rechosen]}."
    if reuse.n_origins:
        yield f"The track record reuses {counted(reuse.n_origins, 'earlier forecast')}, whose record has not changed."
    if reuse.kept_in is not None:
        yield f"The earlier results are kept in {reuse.kept_in}."
