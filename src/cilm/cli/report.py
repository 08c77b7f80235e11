"""The `report` command, and the printing of a report, which `analyse` shares."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilm.cli.backtest import backtest_fields
from cilm.cli.compare import load_by_name
from cilm.cli.flags import Flags, flags_for
from cilm.cli.groups import THE_REPORT, HoldoutFlags, ReportFlags, RunFlags
from cilm.cli.predict import decision_fields
from cilm.options.analysis import HostOptions
from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.errors import InputError
from cilm.text import shell

if TYPE_CHECKING:
    from cilm.attribution.tracing import Tracing
    from cilm.attribution.undetected import Undetected
    from cilm.reporting.page.render import Report

_WIDTH = 80
"""The columns that printed answers are wrapped to."""


@flags_for(HostOptions, heading=THE_REPORT)
class HostFlags(Flags):
    """The flag that changes the host of saved fits."""


def report(
    *fits: Path,
    out: Path,
    hosts: HostFlags = HostFlags(),
    comparing: HoldoutFlags = HoldoutFlags(),
    page: ReportFlags = ReportFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm report`, which `openings.py` describes.

    Args:
        fits: One or more files from cilm fit --out. Each model takes its file's name.
        out: The folder for report.html and its tables, or the page's own name.
    """
    import cilm
    from cilm.reporting.page.folder import check_folder
    from cilm.runtime.parallel import using
    from cilm.workflows.choosing import compare_if_possible

    if not fits:
        raise InputError(
            "Name one or more saved fits, as in cilm report full.nc m2.nc --out results.",
            code="too-few-fits",
            options={"out": None},
        )
    holdout = comparing.options.holdout
    if len(fits) == 1 and holdout not in (None, "none"):
        raise InputError(
            "--holdout compares models.",
            "Give a second fit, or drop it.",
            code="too-few-fits",
            options={"holdout": LEAVE_OUT},
        )
    arguments = page.arguments(", ".join(file.name for file in fits)) | hosts.given()
    loaded = load_by_name(fits)
    check_folder(out, loaded)
    seed = run.options.seed
    words = ["cilm", "report", *fits, "--out", out, *hosts.words(), *comparing.words(), *page.words()]
    command = shell.command([*words, *shell.flag("seed", seed)])
    with run.workers():
        with using(in_job=True):  # the report raises the comparison's warnings among its own
            comparison = compare_if_possible(loaded, holdout, seed)
        result = cilm.report(loaded, out, comparison=comparison, command=command, seed=seed, **arguments)
    show_report(result, run)


def show_report(result: "Report", run: RunFlags) -> None:
    """Print a report's five answers and its page's path, or its JSON. Its warnings have been printed already."""
    comparison, tracing = result.comparison, result.attribution.tracing
    run.show(
        _at_a_glance(result),
        report=str(result.path),
        files=[str(file) for file in result.files],
        what_changed={finding.question: finding.answer for finding in result.what_changed},
        stopped=result.stopped,
        brief={finding.question: finding.answer for finding in result.brief},
        findings={finding.question: finding.answer for finding in result.findings},
        used=result.used,
        models={
            name: {
                "parameters": fit.summary().to_dict("index"),
                "waic": fit.waic,
                "undetected": fit.undetected_summary,
                "converged": fit.converged,
                "n_clusters": fit.partition.n_clusters if fit.partition else None,
            }
            for name, fit in result.fits.items()
        },
        comparison=comparison.table.to_dict("index") if comparison else None,
        recommendation=comparison.recommendation if comparison else None,
        forecast=result.forecast.totals.to_dict("index"),
        **decision_fields(result.forecast),
        forecasts=None if result.forecast.forecasts is None else result.forecast.forecasts.to_dict("index"),
        groups=None if result.forecast.groups is None else result.forecast.groups.to_dict("records"),
        group_sources=None if result.group_sources is None else result.group_sources.to_dict("records"),
        averted=None if result.averted is None else result.averted.table.to_dict("index"),
        undetected=None if result.undetected is None else _undetected(result.undetected),
        durations=None if result.durations is None else result.durations.to_dict("index"),
        traced=None if tracing is None else _traced(tracing),
        search=None if result.search is None else result.search.to_dict("records"),
        backtest=None if result.backtest is None else backtest_fields(result.backtest),
        seed=result.seed,
        warnings=result.warnings,
    )


def _at_a_glance(result: "Report") -> str:
    """What the page's first screen says: for an update its one line of news, and each answer's verdict and gist."""
    from cilm.reporting.page.opening import news

    paragraphs = [f"Since the earlier report: {news(result.what_changed)}"] if result.what_changed else []
    for finding in result.brief:
        verdict, gist, *_ = finding.answer.split("\n")
        indented = textwrap.fill(
            gist, _WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
        )
        paragraphs.append(f"{finding.question}\n  {verdict}.\n{indented}")
    return "\n\n".join([*paragraphs, f"Open {result.path} in a browser."])


def _traced(tracing: "Tracing") -> dict[str, Any]:
    """The JSON fields on how the model's sources compare with the traced ones."""
    return {
        "links": tracing.links["status"].value_counts().to_dict(),
        "share_right": tracing.share_right,
        "share_right_by_nearest": tracing.share_right_by_nearest,
        "calibration": tracing.calibration.to_dict("records"),
    }


def _undetected(undetected: "Undetected") -> dict[str, Any]:
    """The JSON fields on those who are infected and have not been found."""
    from cilm.evaluation.verdicts.undetected import VISITS

    first = undetected.ranked.head(VISITS)
    figures = ["findable"] if undetected.area_noun is None else ["expected", "finds"]
    return {
        "time": undetected.calendar.label(undetected.window.last),
        "counts": undetected.counts.to_dict("index"),
        "visit_first": first[["id", "infected_now", *figures]].to_dict("records"),
        "finds": undetected.finds.to_dict("records"),
    }
