"""The end of an analysis: comparing it with any earlier one, keeping that one's files, and leaving notes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from cilm.data.matching import match_records
from cilm.evaluation.verdicts.changes import Answers, ChangesVerdict, Reuse, judge_answers
from cilm.inference.result import Fit
from cilm.reporting.page.folder import files_of, page_path
from cilm.reporting.page.render import Report, write_report
from cilm.reporting.page.tables import fit_files
from cilm.reporting.results import Results
from cilm.runtime.folders import keep_run
from cilm.runtime.notices import Notice, Severity
from cilm.runtime.time_limit import TimeLimit
from cilm.text import shell
from cilm.workflows.plan import Plan
from cilm.workflows.track import EarlierTrack
from cilm.workflows.update.earlier import Earlier, results_at, rows_changed, stamp_of
from cilm.workflows.update.notes import NOTES_FILE, Chosen, Notes
from cilm.workflows.update.options import differing, fit_options, plan_options, tracked_options


def write_analysis(
    plan: Plan,
    results: Results,
    chosen: Chosen | None,
    earlier: Earlier | None,
    reuse: Reuse,
    limit: TimeLimit,
) -> Report:
    """Write the report of an analysis, with what has changed since an `earlier` one.

    If it is an update, or was stopped, any run that it replaces is copied first.
    """
    asked, fit, backtest = plan.asked, results.fit, results.backtest
    answers, command = Answers.of(results.verdicts.growth, results.forecast), asked.command
    page, kept = page_path(asked.out), None
    if earlier is not None:
        is_in_the_way = page.parent.is_dir() and page.parent.samefile(earlier.folder)
        if is_in_the_way and (kept := _keep(page, earlier)) is not None:
            reuse = reuse._replace(kept_in=str(kept))
            if command is not None:  # To make this report again, the update must start from the copy.
                command = command.replace(shell.option("update", asked.update), shell.option("update", kept))
        results = replace(results, changes=_changes(earlier, results, answers, reuse))
    notes = Notes(
        files=fit_files(results.fits),
        used=results.used,
        stamp=stamp_of(fit),
        options=plan_options(plan),
        chosen=chosen,
        answers=answers,
        tracked=tracked_options(fit),
        track=None
        if backtest is None
        else EarlierTrack(backtest.steps, backtest.n_simulations, backtest.forecasts, backtest.combine),
    )

    def keep_any_other_run() -> list[Notice]:
        # This waits until the page is drawn, since Ctrl-C can come until then.
        is_owed = earlier is not None or results.stopped is not None or limit.is_interrupted
        if kept is not None or not is_owed or (copy := _keep(page, results_at(page))) is None:
            return []
        cause = f"The results that were in {page.parent} are kept in {copy}."
        return [Notice(cause, code="run-set-aside", severity=Severity.NOTE)]

    unlisted = {NOTES_FILE: notes.as_bytes()}
    return write_report(results, asked.out, asked.title, command, unlisted, keep_any_other_run)


def _keep(page: Path, held: Earlier | None) -> Path | None:
    """Copy any run in a page's folder to a subfolder, and give that. `held` is that run, if it could be read."""
    name = "earlier" if held is None else f"until-{held.fit.outbreak.calendar.label(held.fit.window.last)}"
    return keep_run(page.parent, "report", name, [page.name, *files_of(page)])


def _changes(earlier: Earlier, results: Results, answers: Answers, reuse: Reuse) -> ChangesVerdict:
    then, fit = earlier.fit, results.fit
    match = match_records(then.outbreak, fit.outbreak)
    other_options = differing(fit_options(then), fit_options(fit))
    # If today's window ends sooner, the rows after it have not been removed.
    today = max(_record_end(fit), _record_end(then) + match.shift)
    return ChangesVerdict(
        since=then.window.last + match.shift,
        rows=rows_changed(then, fit, match, _record_end(then), today),
        other_options=other_options,
        answers=judge_answers(
            then,
            fit,
            match,
            answers_then=None if earlier.notes is None else earlier.notes.answers,
            answers=answers,
            undetected=results.undetected,
            is_same_model=not other_options and then.has_hidden_times == fit.has_hidden_times,
        ),
        reuse=reuse._replace(n_draws=max(_n_draws_kept(each, fit) for each in earlier.fits.values())),
    )


def _record_end(fit: Fit) -> int:
    """The last step whose record a fit used. Onsets that are taken as exact date infections some steps before them."""
    return fit.window.last + (0 if fit.has_hidden_times else fit.outbreak.steps_until_shown)


def _n_draws_kept(earlier: Fit, fit: Fit) -> int:
    """The number of draws in each of an earlier fit's chains, if today's chains begin with them, and otherwise 0."""
    then, now = earlier.sample_stats["lp"], fit.sample_stats["lp"]
    return then.shape[1] if np.array_equal(then, now[:, : then.shape[1]]) and earlier.ends is not None else 0
