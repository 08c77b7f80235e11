"""What each command's --help starts with: an example, and the few options that matter."""

_TIMES = {
    "--latent, --period": "steps from infection to being infectious, and steps of being so",
    "--infected, --onset": "the column of times, if its name is not obvious",
    "--detected, --delay": "or that of detections, and your guess of the steps from onset to one",
}
_WINDOW = {"--window": "the first and last time to use. End it today, as in :2026-01-13"}
OPENINGS = {
    "analyse": (
        "cilm analyse farms.csv --latent 5 --period 4 --out results",
        {
            **_TIMES,
            "--survey, --status": "for repeated surveys, the columns of each visit's time and result",
            "--cases": "a second file that lists the cases, if the first lists everyone",
            **_WINDOW,
            "--candidates": "columns that may change the risk, such as cattle,sheep",
        },
    ),
    "demo": ("cilm demo", {"--out": "the folder for the simulated outbreak and its report"}),
    "fit": (
        "cilm fit farms.csv --latent 5 --period 4 --out fit.nc",
        {**_TIMES, **_WINDOW, "--susceptibility": 'covariates, such as "cattle + sheep"'},
    ),
    "cluster": (
        "cilm cluster farms.csv --clusters kmeans:20 --out clusters.csv",
        {"--clusters": "the method", "--until": "use nothing recorded after this time"},
    ),
    "simulate": (
        "cilm simulate --population uniform --size 500 --at alpha=0.8,beta=2 --out epidemic.csv",
        {"--population": "a random map, in place of a file", "--at": "the parameters"},
    ),
    "predict": (
        "cilm predict fit.nc --steps 14 --control ring:cull_radius=3,delay=1 --out forecast",
        {"--steps": "how far to forecast", "--control": "a what-if scenario. Repeat it for more"},
    ),
    "backtest": (
        "cilm backtest farms.csv --latent 5 --period 4 --drift --origins 38,44,50",
        {**_TIMES, "--origins, --steps": "the times to forecast from, and how far"},
    ),
    "compare": (
        "cilm compare full.nc composite.nc",
        {"--holdout": "also score each model on the steps after this time"},
    ),
    "report": (
        "cilm report fit.nc --steps 14 --out results",
        {"--steps": "how far to forecast", "--control": "a what-if scenario. Repeat it for more"},
    ),
    "study": (
        "cilm study --scenarios uniform,tight3 --replicates 2 --out study",
        {"--scenarios, --replicates": "which maps, and how many epidemics on each"},
    ),
    "loglik": (
        "cilm loglik farms.csv --latent 5 --period 4 --at alpha=0.006,beta=1.2",
        {"--at": "the parameters", **_WINDOW},
    ),
}
"""For each command, in the order that the help lists them: its example, and the meaning of its main flags."""


def opening(command: str) -> str:
    """The text that a command's help starts with, as Markdown."""
    example, options = OPENINGS[command]
    lines = (f"- `{names}`: {meaning}" for names, meaning in options.items())
    return f"Example: `{example}`\n\nThe options that matter most:\n\n" + "\n".join(lines)
