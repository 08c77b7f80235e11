"""The `predict` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from cilm.cli.flags import Signed
from cilm.cli.groups import RunFlags
from cilm.options.catalogue import declaration_of
from cilm.runtime.errors import InputError, listing, warn
from cilm.runtime.files import as_csv, check_writable
from cilm.runtime.folders import replace_run
from cilm.runtime.progress import say
from cilm.workflows.typed.values import value_of

if TYPE_CHECKING:
    import pandas as pd

    from cilm.data.outbreak import Outbreak
    from cilm.simulation.predict import Prediction

_LISTED_RISKS = 10
"""How many of those most at risk are printed."""
_COSTS = declaration_of("costs")
_BY = declaration_of("by")
_COMBINE = declaration_of("combine")


def predict(
    fit: Path,
    /,
    *,
    steps: int | None = None,
    after: Signed = None,
    control: tuple[str, ...] = (),
    costs: Annotated[tuple[str, ...], Parameter(help=_COSTS.command_help)] = (),
    by: Annotated[tuple[str, ...], Parameter(help=_BY.command_help)] = (),
    against: str = "baseline",
    free_by: Annotated[Signed, Parameter(help=declaration_of("free_by").command_help)] = None,
    capacity_of: Annotated[str | None, Parameter(help=declaration_of("capacity_of").command_help)] = None,
    combine: Annotated[bool, Parameter(negative=_COMBINE.off_flags, help=_COMBINE.command_help)] = False,
    replay_culls: Literal["yes", "no"] | None = None,
    simulations: int | None = None,
    out: Path | None = None,
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm predict`, which `openings.py` describes.

    Args:
        fit: A file from cilm fit --out.
        steps: How many steps to forecast. With --after, normally to the end of the fitted window.
        after: The last time that is taken as known. Normally the end of the fitted window.
        control: A what-if scenario, such as period=2 or ring:cull_radius=3,delay=1. Repeat it for more.
            For cases: period, sooner and detection_speed. For rings: cull_radius, vaccinate_radius, efficacy, capacity,
            cases_first, rings_first, priority and only. For zones: zone_radius, zone_effect, zone_duration and
            stop_contacts. For infection from outside: spark_effect. To restock on a date: restock.
            Also delay, start, end and cost. A number can be a range, as in cull_radius=0.5..5. Quote a value that has
            a comma. Under a response in force, a scenario changes the settings that it names, and keeps the rest.
        against: The scenario that the others are set against in the printed differences. Normally the baseline.
        replay_culls: Whether those never recorded as cases are still removed when the record says. Normally
            yes for a check and no for a forecast.
        simulations: How many epidemics to simulate for each scenario. Normally 500.
        out: Save the tables and plots in this folder.
    """
    import cilm
    from cilm.model.control.control import parse_controls
    from cilm.simulation.predict import SIMULATIONS

    controls = parse_controls(control)
    fitted = cilm.load(fit)
    if out:
        if out.is_file():
            raise InputError(
                f"{out} is a file.",
                "Give --out a folder, such as --out forecast.",
                code="cannot-write",
                options={"out": None},
            )
        check_writable(out / "curves.csv" if out.is_dir() else out)
    with run.workers():
        result = cilm.predict(
            fitted,
            steps,
            after=after,
            simulations=SIMULATIONS if simulations is None else simulations,
            replay_culls=None if replay_culls is None else replay_culls == "yes",
            controls=controls,
            costs=value_of(_COSTS, costs) or None,
            by=value_of(_BY, by) or None,
            free_by=free_by,
            capacity_of=capacity_of,
            combine=combine,
            seed=run.options.seed,
        )
    text = _as_text(result, against)
    if out:
        _save(out, result, fitted.outbreak)
    highest = result.highest_risks(_LISTED_RISKS)
    run.show(
        text,
        is_forecast=result.is_forecast,
        window=[result.calendar.label(step) for step in result.window],
        replay_culls=result.replay_culls,
        recorded=result.recorded,
        totals=result.totals.to_dict("index"),
        **decision_fields(result),
        forecasts=None if result.forecasts is None else result.forecasts.to_dict("index"),
        groups=None if result.groups is None else result.groups.to_dict("records"),
        curves={name: curve.to_dict("records") for name, curve in result.curves.items()},
        controls={name: measures.settings for name, measures in result.controls.items()},
        response=[measure.settings for measure in result.response],
        costs=result.costs,
        controls_follow=result.controls_follow,
        highest_risks=highest.filter(["id", "risk", "expected"]).to_dict("records"),
        n_simulations=result.n_simulations,
        seed=result.seed,
        warnings=result.warnings,
    )


def decision_fields(result: "Prediction") -> dict[str, Any]:
    """The JSON fields on how the scenarios differ, and on when the outbreak is over."""
    search, restocking, capacity = result.capacity, result.restocking, None
    if search is not None:
        capacity = {
            "answer": search.answer.value,
            "free_by": result.calendar.label(search.step),
            "scenario": search.scenario,
            "present": search.present,
            "needed": search.needed,
            "tried": search.tried.to_dict("records"),
        }
    return {
        "differences": result.differences.to_dict("records"),
        "freedom": result.freedom.to_dict("records"),
        "capacity": capacity,
        "restocking": None if restocking is None else restocking.to_dict("records"),
    }


def _as_text(result: "Prediction", against: str) -> str:
    """The summary, the differences, the curves, those most at risk and the seed."""
    counted = "infections" if result.has_hidden_times else "cases"
    curves = {counted: result.curve.loc[:, :"high"]}
    if result.foresees_records:
        curves[result.recorded] = result.recorded_curve()
    lines = [result.describe(), ""]
    if differences := _differences_table(result, against):
        lines += [f"New {counted} less those with {against}, in the same epidemics:", differences, ""]
    if result.is_forecast and result.freedom["chance_free"].any():
        lines += ["The chance of being free of infection:", _freedom_table(result), ""]
    for name, curve in curves.items():
        lines += [f"New {name}, with their 95% band:", _table(curve), ""]
    if result.groups is not None:
        lines += [f"New {counted} by group, with their 95% interval:", _groups_table(result.groups), ""]
    if len(result.highest_risks(_LISTED_RISKS)):
        lines.append(f"Most at risk. {result.name_highest_risks(_LISTED_RISKS)}")
    return "\n".join([*lines, f"Seed {result.seed}."])


def _table(curve: "pd.DataFrame") -> str:
    shown = curve.drop(columns="step").dropna(axis="columns", how="all")
    return str(shown.to_string(index=False, na_rep="", float_format="{:.10g}".format))


def _differences_table(result: "Prediction", against: str) -> str:
    """A row for each scenario but the one that they are set against. It is empty if there are no others."""
    import pandas as pd

    from cilm.simulation.averages import Averages, whole_percentages
    from cilm.text.wording import fixed

    result.tally(against)  # which refuses an unknown name
    averages, rows = Averages(result.totals), {}
    for name in (name for name in result.curves if name != against):
        found = result.difference(name, against)
        shares = whole_percentages([found.chance_less, found.chance_same, found.chance_more])
        rows[name] = {
            "mean": averages.written(averages.gap(name, against)),
            "95% interval": f"{fixed(found.low)} to {fixed(found.high)}",
            **{word: f"{share}%" for word, share in zip(("fewer", "same", "more"), shares, strict=True)},
            "beyond Monte Carlo error": "yes" if found.is_clear else "no",
        }
    return str(pd.DataFrame.from_dict(rows, "index").to_string()) if rows else ""


def _freedom_table(result: "Prediction") -> str:
    chances = result.freedom_at_a_glance()
    return str(chances.rename(columns=result.calendar.label).map(result.describe_chance).to_string())


def _groups_table(groups: "pd.DataFrame") -> str:
    names = {
        "recorded": "cases so far",
        "attack_rate": "attack rate",
        "undetected_median": "not found",
        **{f"cases_{end}": end for end in ("median", "low", "high")},
    }
    if groups["scenario"].nunique() > 1:
        names["averted_mean"] = "mean averted"
    shown = groups[["scenario", "column", "group", "size", *(name for name in names if name in groups)]]
    shown = shown.round({"attack_rate": 4, "averted_mean": 1}).rename(columns=names)
    return str(shown.to_string(index=False, float_format="{:.10g}".format))


def _pictures(result: "Prediction", outbreak: "Outbreak") -> dict[str, Any]:
    """The axes of each plot that suits the prediction, by the name of its file."""
    from cilm.reporting.plots import control_plots, freedom_plots, prediction_plots, style

    pictures = {"curve.png": prediction_plots.plot_prediction(result, ax=style.new_axes())}
    if result.controls:
        axes = style.new_axes(control_plots.size(result))
        pictures["scenarios.png"] = control_plots.plot_scenarios(result, ax=axes)
    if result.is_forecast and result.freedom["chance_free"].any():
        pictures["freedom.png"] = freedom_plots.plot_freedom(result, ax=style.new_axes())
    for place, name in enumerate(result.ranges, 1):
        ending = ".png" if place == 1 else f"-{place}.png"
        pictures[f"tradeoff{ending}"] = control_plots.plot_tradeoff(
            result, name, cost=False, ax=style.new_axes()
        )
        if result.costs is not None:
            pictures[f"costs{ending}"] = control_plots.plot_tradeoff(
                result, name, cost=True, ax=style.new_axes()
            )
    if outbreak.positions is not None:
        pictures["risk.png"] = prediction_plots.plot_risk(result, outbreak, ax=style.new_axes(style.MAP_SIZE))
    return pictures


def _save(folder: Path, result: "Prediction", outbreak: "Outbreak") -> None:
    """Save the tables and plots. Everything is drawn, and every name tried, before the first file is written."""
    import pandas as pd

    from cilm.data.location import as_geojson, is_mappable
    from cilm.reporting.page.tables import decision_tables
    from cilm.reporting.plots import style
    from cilm.simulation.paths import paths_file

    files = {name: style.render(axes, "png") for name, axes in _pictures(result, outbreak).items()}
    files["summary.txt"] = f"{result!r}\nSeed {result.seed}.\n".encode()
    files["curves.csv"] = as_csv(pd.concat(result.curves, names=["scenario"]).reset_index("scenario"))
    files["totals.csv"] = as_csv(result.totals.reset_index())
    files |= {name: as_csv(table) for name, table in decision_tables(result).items()}
    name, content = paths_file(result.tallies, result.window, result.calendar)
    files[name] = content
    if result.groups is not None:
        files["groups.csv"] = as_csv(result.groups)
    if result.forecasts is not None:
        files["combined.csv"] = as_csv(result.forecasts.reset_index())
    files["risk.csv"] = as_csv(result.risk)
    if is_mappable(outbreak):
        files["risk.geojson"] = as_geojson(result.risk, outbreak)
    for name in files:
        check_writable(folder / name)
    warn(replace_run(folder, "predict", files))
    say(f"Saved {listing(sorted(files))} in {folder}")
