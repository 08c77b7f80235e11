"""What each command's --help starts with: its purpose, an example, and the few options that matter.

They are kept apart from the commands, so that the list of commands can be shown without importing any.
"""

from typing import NamedTuple


class Opening(NamedTuple):
    """The start of one command's help."""

    purpose: str
    """What it does. The first paragraph is also its line in the list of commands."""
    example: str
    main_flags: dict[str, str]
    """The meaning of each flag that most users need."""


_TIMES = {
    "--latent, --period": "steps from infection to being infectious, and steps of being so",
    "--infected, --onset": "the column of times, if its name is not obvious",
    "--detected, --delay": "or that of detections, and your guess of the steps from onset to one",
}
_WINDOW = {"--window": "the first and last time to use. End it today, as in :2026-01-13"}
OPENINGS = {
    "analyse": Opening(
        "Fit and choose a model, check it, forecast, test earlier forecasts, and write a report.\n\n"
        "With --detected or --uncertain, the report also says who is infected and has not been found.",
        "cilm analyse farms.csv --latent 5 --period 4 --out results",
        {
            **_TIMES,
            "--survey, --status": "for repeated surveys, the columns of each visit's time and result",
            "--cases": "a second file that lists the cases, if the first lists everyone",
            **_WINDOW,
            "--candidates": "columns that may change the risk, such as cattle,sheep",
            "--update": "yesterday's folder of results, to start from and to compare with",
        },
    ),
    "app": Opening(
        "Open the app in your browser: drop your files there, and answer a few questions.\n\n"
        "It runs on this machine alone, and keeps your files, settings and results in one folder.",
        "cilm app my-outbreak",
        {"--port": "the port to listen on", "--no-browser": "only print the address"},
    ),
    "demo": Opening(
        "Simulate a live outbreak among farms, and analyse it from its dates of detection.",
        "cilm demo",
        {
            "--example": "plants or dogs, for surveys or a map of hosts in place of the farms",
            "--out": "the folder for the simulated outbreak and its report",
        },
    ),
    "fit": Opening(
        "Fit one model, and print its estimates.",
        "cilm fit farms.csv --latent 5 --period 4 --out fit.nc",
        {**_TIMES, **_WINDOW, "--susceptibility": 'covariates, such as "cattle + sheep"'},
    ),
    "cluster": Opening(
        "Split the population into clusters, and save their labels and a map.",
        "cilm cluster farms.csv --clusters kmeans:20 --out clusters.csv",
        {"--clusters": "the method", "--until": "use nothing recorded after this time"},
    ),
    "simulate": Opening(
        "Simulate one epidemic, and save it as a file that cilm fit reads.\n\n"
        "With --delay, or other hidden times, the file has what would have been recorded by the window's end. The "
        "columns true_infected and true_onset have the rest.",
        "cilm simulate --population uniform --size 500 --at alpha=0.8,beta=2 --out epidemic.csv",
        {"--population": "a random map, in place of a file", "--at": "the parameters"},
    ),
    "predict": Opening(
        "Forecast from a saved fit or, with neither --steps nor --after, check it against its own window.",
        "cilm predict fit.nc --steps 14 --control ring:cull_radius=3,delay=1 --out forecast",
        {"--steps": "how far to forecast", "--control": "a what-if scenario. Repeat it for more"},
    ),
    "averted": Opening(
        "Say what the response has averted so far, by rerunning the past without each of its measures.",
        "cilm averted fit.nc --out averted.csv",
        {"--out": "a CSV file for the table"},
    ),
    "backtest": Opening(
        "Forecast from earlier times, with only what was known then, and score that against what happened.",
        "cilm backtest farms.csv --latent 5 --period 4 --drift --origins 38,44,50",
        {**_TIMES, "--origins, --steps": "the times to forecast from, and how far"},
    ),
    "compare": Opening(
        "Rank saved fits of the same data, and say which to prefer.",
        "cilm compare full.nc composite.nc",
        {"--holdout": "also score each model on the steps after this time"},
    ),
    "report": Opening(
        "Write a report from saved fits of one outbreak.",
        "cilm report fit.nc --steps 14 --out results",
        {"--steps": "how far to forecast", "--control": "a what-if scenario. Repeat it for more"},
    ),
    "study": Opening(
        "Run the paper's simulation study. The same command resumes one that was stopped.",
        "cilm study --scenarios uniform,tight3 --replicates 2 --out study",
        {"--scenarios, --replicates": "which maps, and how many epidemics on each"},
    ),
    "loglik": Opening(
        "Print the log-likelihood at one set of parameters.",
        "cilm loglik farms.csv --latent 5 --period 4 --at alpha=0.006,beta=1.2",
        {"--at": "the parameters", **_WINDOW},
    ),
}
"""By command, in the order that the help lists them."""


def opening(command: str) -> str:
    """The text that a command's help starts with, as Markdown."""
    _, example, main_flags = OPENINGS[command]
    lines = (f"- `{names}`: {meaning}" for names, meaning in main_flags.items())
    return f"Example: `{example}`\n\nThe options that matter most:\n\n" + "\n".join(lines)
