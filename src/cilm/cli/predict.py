"""The `predict` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from cilm.cli.options import CostsFlag, RunOptions, Signed, read_costs
from cilm.runtime.errors import InputError, listing, warn
from cilm.runtime.files import as_csv, check_writable
from cilm.runtime.folders import replace_run
from cilm.runtime.progress import say

if TYPE_CHECKING:
    import pandas as pd

    from cilm.data.outbreak import Outbreak
    from cilm.simulation.predict import Prediction

_LISTED_RISKS = 10


def predict(
    fit: Path,
    /,
    *,
    steps: int | None = None,
    after: Signed = None,
    control: tuple[str, ...] = (),
    costs: CostsFlag = (),
    replay_culls: Literal["yes", "no"] | None = None,
    simulations: int | None = None,
    out: Path | None = None,
    run: RunOptions = RunOptions(),
) -> None:
    """Forecast from a saved fit or, with neither --steps nor --after, check it against its own window.

    Args:
        fit: A file from cilm fit --out.
        steps: How many steps to forecast. With --after, normally to the end of the fitted window.
        after: The last time that is taken as known. Normally the end of the fitted window.
        control: A what-if scenario, such as period=2 or ring:cull_radius=3,delay=1. Repeat it for more.
            For cases: period and detection_speed. For rings: cull_radius, vaccinate_radius, efficacy, capacity,
            priority and only. For zones: zone_radius, zone_effect, zone_duration and stop_contacts. Also delay,
            start, end and cost. A number can be a range, as in cull_radius=0.5..5. Quote a value that has a comma.
        replay_culls: Whether those never recorded as cases are still removed when the record says. Normally
            yes for a check and no for a forecast.
        simulations: How many epidemics to simulate for each scenario. Normally 500.
        out: Save the tables and plots in this folder.
    """
    import cilm
    from cilm.simulation.control.control import parse_controls
    from cilm.simulation.predict import SIMULATIONS

    controls, fitted = parse_controls(control), cilm.load(fit)
    if out:
        if out.is_file():
            raise InputError(f"{out} is a file. Give --out a folder, such as --out forecast.")
        check_writable(out / "curves.csv" if out.is_dir() else out)
    with run.workers():
        result = cilm.predict(
            fitted,
            steps,
            after=after,
            simulations=SIMULATIONS if simulations is None else simulations,
            replay_culls=None if replay_culls is None else replay_culls == "yes",
            controls=controls,
            costs=read_costs(costs),
            seed=run.seed,
        )
    if out:
        _save(out, result, fitted.outbreak)
    highest = result.highest_risks(_LISTED_RISKS)
    curves = {"infections" if result.has_hidden_times else "cases": result.curve.loc[:, :"high"]}
    if result.foresees_records:
        curves[result.recorded] = result.recorded_curve()
    tables = "".join(f"New {name}, with their 95% band:\n{_table(x)}\n\n" for name, x in curves.items())
    risks = f"Most at risk. {result.name_highest_risks(_LISTED_RISKS)}\n" if len(highest) else ""
    run.show(
        f"{result.describe()}\n\n{tables}{risks}Seed {result.seed}.",
        is_forecast=result.is_forecast,
        window=[result.calendar.label(step) for step in result.window],
        replay_culls=result.replay_culls,
        recorded=result.recorded,
        totals=result.totals.to_dict("index"),
        curves={name: curve.to_dict("records") for name, curve in result.curves.items()},
        controls={name: measures.settings for name, measures in result.controls.items()},
        costs=result.costs,
        controls_follow=result.controls_follow,
        highest_risks=highest[["id", "risk"]].to_dict("records"),
        n_simulations=result.n_simulations,
        seed=result.seed,
        warnings=result.warnings,
    )


def _table(curve: "pd.DataFrame") -> str:
    shown = curve.drop(columns="step").dropna(axis="columns", how="all")
    return str(shown.to_string(index=False, na_rep="", float_format="{:.10g}".format))


def _save(folder: Path, result: "Prediction", outbreak: "Outbreak") -> None:
    """Everything is drawn, and every name tried, before the first file is written."""
    import pandas as pd

    from cilm.data.location import as_geojson, is_mappable
    from cilm.reporting.plots import control_plots, prediction_plots, style

    pictures = {"curve.png": prediction_plots.plot_prediction(result, ax=style.new_axes())}
    if result.controls:
        pictures["scenarios.png"] = control_plots.plot_scenarios(
            result, ax=style.new_axes(control_plots.size(result))
        )
    for place, name in enumerate(result.ranges, 1):
        for file, cost in [("tradeoff", False), *[("costs", True)] * (result.costs is not None)]:
            drawn = control_plots.plot_tradeoff(result, name, cost=cost, ax=style.new_axes())
            pictures[f"{file}{f'-{place}' * (place > 1)}.png"] = drawn
    if outbreak.positions is not None:
        pictures["risk.png"] = prediction_plots.plot_risk(result, outbreak, ax=style.new_axes(style.MAP_SIZE))
    files = {name: style.render(axes, "png") for name, axes in pictures.items()}
    files["summary.txt"] = f"{result!r}\nSeed {result.seed}.\n".encode()
    files["curves.csv"] = as_csv(pd.concat(result.curves, names=["scenario"]).reset_index("scenario"))
    files["totals.csv"] = as_csv(result.totals.reset_index())
    files["risk.csv"] = as_csv(result.risk)
    if is_mappable(outbreak):
        files["risk.geojson"] = as_geojson(result.risk, outbreak)
    for name in files:
        check_writable(folder / name)
    warn(replace_run(folder, "predict", files))
    say(f"Saved {listing(sorted(files))} in {folder}")
