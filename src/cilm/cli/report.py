"""The `report` command, and the flags and printing that `analyse` shares with it."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cyclopts import Group, Parameter

from cilm.cli.backtest import as_fields
from cilm.cli.compare import load_by_name
from cilm.cli.options import CostsFlag, RunOptions, Signed, read_costs
from cilm.runtime.errors import InputError
from cilm.text import shell

if TYPE_CHECKING:
    from cilm.attribution.undetected import Undetected
    from cilm.reporting.page.render import Report
    from cilm.simulation.control.control import Control


@Parameter(name="*", group=Group("The report"))
@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    steps: int | None = None
    """How many steps to forecast. Normally 14, or the window's length if that is less."""
    control: tuple[str, ...] = ()
    """A what-if scenario, such as ring:cull_radius=3,delay=1. Repeat it for more, or give none. The settings
    are those of cilm predict. Normally a few examples that suit the --host."""
    costs: CostsFlag = ()
    simulations: int | None = None
    """Epidemics to simulate for each scenario. Normally 1,000, and fewer for large populations."""
    holdout: Signed = None
    """Compare models on the steps after this time. Or auto, or none. Normally auto if any clusters saw
    infection times."""
    use: str | None = None
    """The model to forecast from. Normally the one that a search chose, or one with hidden times, or else the
    simplest not clearly beaten."""
    origins: Signed = None
    """Earlier times to forecast from, for the track record, such as 38,44. Or auto, or none. Normally auto in
    analyse, and none in report."""
    title: str | None = None
    """The page's heading."""

    def given(self, subject: str) -> dict[str, Any]:
        """The arguments for `report` and `analyse`."""
        given: dict[str, Any] = {"steps": self.steps, "simulations": self.simulations, "use": self.use}
        given |= {} if self.origins is None else {"origins": self.origins}
        given["costs"] = read_costs(self.costs)
        return given | {"controls": self._controls(), "title": self.title or f"Outbreak report: {subject}"}

    def _controls(self) -> "dict[str, Control] | None":
        from cilm.simulation.control.control import parse_controls

        return {} if self.control == ("none",) else parse_controls(self.control) or None


def report(
    *fits: Path,
    out: Path,
    host: str | None = None,
    page: ReportOptions = ReportOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Write a report from saved fits of one outbreak.

    Args:
        fits: One or more files from cilm fit --out. Each model takes its file's name.
        out: The folder for report.html and its tables, or the page's own name.
        host: What the individuals are: farms, plants, animals or people. Normally as the outbreak was read.
    """
    import cilm
    from cilm.reporting.page.folder import check_folder
    from cilm.runtime.parallel import using
    from cilm.workflows.report import compare_if_possible

    if not fits:
        raise InputError("Name one or more saved fits, as in cilm report full.nc m2.nc --out results.")
    if len(fits) == 1 and page.holdout not in (None, "none"):
        raise InputError("--holdout compares models. Give a second fit, or drop it.")
    options = page.given(", ".join(file.name for file in fits))
    loaded = load_by_name(fits)
    check_folder(out, loaded)
    command = command_line(["report", *fits, "--out", out, *shell.flag("host", host)], page, run)
    options["host"] = host
    with run.workers():
        with using(in_job=True):  # the report raises the comparison's warnings among its own
            comparison = compare_if_possible(loaded, page.holdout, run.seed)
        result = cilm.report(loaded, out, comparison=comparison, command=command, seed=run.seed, **options)
    show(result, run)


def command_line(words: list[Any], *groups: Any) -> str:
    """The command, with every flag that shapes the result, whether it was typed or came from --config."""
    typed = ["cilm", *map(str, words)]
    for group in groups:
        for field in fields(group):
            value = getattr(group, field.name)
            if value != field.default and field.name not in ("threads", "scheduler", "json"):
                for item in value if isinstance(value, tuple) else [value]:
                    typed += shell.flag(field.name, item)
    return shell.command(typed)


def show(result: "Report", run: RunOptions) -> None:
    comparison, forecast = result.comparison, result.forecast
    run.show(
        result.describe(),
        report=str(result.path),
        files=[str(file) for file in result.files],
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
        forecast=forecast.totals.to_dict("index"),
        undetected=None if result.undetected is None else _undetected(result.undetected),
        durations=None if result.durations is None else result.durations.to_dict("index"),
        search=None if result.search is None else result.search.to_dict("records"),
        backtest=None if result.backtest is None else as_fields(result.backtest),
        seed=result.seed,
        warnings=result.warnings,
    )


def _undetected(undetected: "Undetected") -> dict[str, Any]:
    from cilm.reporting.page.hidden_findings import VISITS

    first = undetected.ranked.head(VISITS)
    return {
        "time": undetected.calendar.label(undetected.window.last),
        "counts": undetected.counts.to_dict("index"),
        "visit_first": first[["id", "infected_now", "findable"]].to_dict("records"),
        "finds": undetected.finds.to_dict("records"),
    }
