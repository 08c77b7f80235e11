"""The `study` command."""

from pathlib import Path
from typing import Any

from cilm.cli.groups import RunFlags


def study(
    folder: Path | None = None,
    /,
    *,
    out: Path = Path("cilm-study"),
    scenarios: tuple[str, ...] = (),
    replicates: int | None = None,
    clusters: tuple[str, ...] = (),
    sparks: tuple[str, ...] = (),
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    simulations: int | None = None,
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm study`, which `openings.py` describes.

    Args:
        folder: Epidemics in files such as uniform_1.csv, with columns x, y and infected, simulated with
            alpha 0.8, beta 2 and period 3. Normally they are simulated afresh.
        out: The folder for tables, plots and finished work. Normally cilm-study.
        scenarios: Normally all of uniform,tight3,tight5,tight8,loose3,loose5,loose8, or all in the folder.
        replicates: Epidemics for each scenario. Normally 10, or all in the folder.
        clusters: Ways of clustering. Normally kmeans:3,kmeans:5,kmeans:8,kmeans:10,dpmm.
        sparks: The sparks to fit under each. Normally none,constant,m1,m2,m3,m4.
        chains: Chains for each fit. Normally 2.
        draws: Draws kept from each chain. Normally 1,000. The fits for forecasts keep a quarter as many.
            A fit that has not converged is run once more, four times as long.
        warmup: Draws of each chain spent on tuning. Normally 200.
        simulations: Epidemics simulated for each check and forecast. Normally 200.
    """
    import cilm

    options: dict[str, Any] = {
        "scenarios": scenarios,
        "replicates": replicates,
        "clusters": clusters,
        "sparks": sparks,
        "chains": chains,
        "draws": draws,
        "warmup": warmup,
        "simulations": simulations,
    }
    given = {name: value for name, value in options.items() if value not in (None, ())}
    with run.workers():
        result = cilm.study(folder, out=out, seed=run.options.seed, **given)
    run.show(
        result.describe(),
        out=str(result.out),
        n_fits=len(result.fits),
        n_resumed=result.n_resumed,
        summary=result.summary().reset_index().to_dict("records"),
        waic=result.waic.to_dict("records"),
        seed=result.seed,
        warnings=result.warnings,
    )
