"""The `simulate` command."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from cilm.cli.data_options import DataOptions
from cilm.cli.options import ModelOptions, RunOptions, Signed, assignments
from cilm.runtime.errors import InputError, warn
from cilm.runtime.files import check_writable, write_table
from cilm.runtime.progress import say
from cilm.text import shell

if TYPE_CHECKING:
    from cilm.data.outbreak import Outbreak, Window
    from cilm.model.model import Model

_STUDY_PARAMETERS = {"alpha": "0.8", "beta": "2"}


def simulate(
    file: Path | None = None,
    /,
    *,
    out: Path,
    at: tuple[str, ...] = (),
    window: Signed = None,
    population: str | None = None,
    size: int | None = None,
    index_cases: int | None = None,
    replay_culls: Literal["yes", "no"] = "yes",
    cull_after: int | None = None,
    data: DataOptions = DataOptions(),
    model: ModelOptions = ModelOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Simulate one epidemic, and save it as a file that cilm fit reads.

    With --delay, or other hidden times, the file has what would have been recorded by the window's end. The
    columns true_infected and true_onset have the rest.

    Args:
        file: A table of individuals. Its infections before the window are kept, and the rest are drawn.
        out: Save the epidemic here, as CSV. Results of tests or surveys go beside it, in NAME-tests.csv.
        at: The parameters, such as alpha=0.006,beta=1.2. With --population, normally alpha=0.8,beta=2.
            With hidden times, add seeding unless the first infections are known.
        window: First and last time to draw, such as 30:50. Normally as for fit, or 31 steps if there are
            only first cases.
        population: In place of a file, a random map: uniform, tight3, tight5, tight8, loose3, loose5 or
            loose8. Its cases are infectious for 3 steps, unless --period says otherwise.
        size: Individuals in the random map. Normally 100.
        index_cases: How many of them start infected, at time 0. Normally 1.
        replay_culls: Whether those never recorded as cases are still removed when the file says.
        cull_after: With --delay: steps from a case's detection to its removal. Normally like the file's.
    """
    import numpy as np

    import cilm
    from cilm.model.observation import is_hidden
    from cilm.runtime.seeds import choose_seed
    from cilm.simulation.simulate import TRUE_INFECTED, simulated_window
    from cilm.text.wording import counted

    if (file is None) == (population is None):
        raise InputError("Give either a file or --population, such as --population uniform.")
    if out.suffix.lower() != ".csv":
        raise InputError(f"The epidemic is saved as CSV, so end the name {out} with .csv.")
    if file is not None and (size, index_cases) != (None, None):
        raise InputError("--size and --index-cases describe a --population. With a file, leave them out.")
    if file is not None and not at:
        raise InputError("Give the parameters to simulate with, such as --at alpha=0.006,beta=1.2.")
    parameters = assignments(at, "--at", "alpha=0.006,beta=1.2") or _STUDY_PARAMETERS
    described, seed = model.build(), choose_seed(run.seed)
    start = (
        _random_map(str(population), size, index_cases, data, seed)
        if file is None
        else data.read(file, described)
    )
    hidden = is_hidden(described, start)
    steps = simulated_window(start, window, hidden)
    tests = out.with_name(f"{out.stem}-tests.csv") if hidden and start.tests is not None else None
    say(f"Starting from {start.describe(steps, hidden=tests is not None, uncertain=described.uncertain)}")
    for path in filter(None, (out, tests)):
        for source in (file, data.tests and Path(data.tests)):
            check_writable(path, keep=source or None)
    with run.workers(), warnings.catch_warnings(record=True) as caught:
        result = cilm.simulate(
            described,
            start,
            parameters,
            steps,
            seed=seed,
            replay_culls=replay_culls == "yes",
            cull_after=cull_after,
        )
    warn(notes := [str(each.message) for each in caught])
    if hidden:
        command = _save_record(out, tests, described, result, steps)
        truth = result.covariates[TRUE_INFECTED].value_counts()
        incidence = truth.reindex(result.calendar.times(steps.steps), fill_value=0).to_numpy()
    else:
        write_table(out, result.to_frame())
        command = _fit_command(out, result, steps)
        # With no blank time in the file, the reader would ask whether 0 means never.
        command += ["--never", "none"] if all(map(math.isfinite, result.infected)) else []
        new = result.infected[result.infected >= steps.first]
        incidence = np.bincount((new - steps.first).astype(int), minlength=len(steps.steps))
    beside = f", and its tests to {tests}" if tests else ""
    say(f"Saved the epidemic to {out}{beside}. Fit it with: {shell.command(command)}")

    n_new, n_found = int(incidence.sum()), int(np.isfinite(result.found).sum())
    first, last = map(result.calendar.label, steps)
    culls = f" Recorded culls are {'' if replay_culls == 'yes' else 'not '}replayed." if file else ""
    found = f" The record shows {counted(n_found, 'case')} by then." * hidden
    cases = f"{counted(n_new, 'new infection' if hidden else 'new case')} among {result.words.counted(len(result))}"
    run.show(
        f"{cases}, from {first} to {last}.{found}{culls} Seed {seed}.",
        n_individuals=len(result),
        n_new_cases=n_new,
        n_recorded_cases=n_found,
        window=[first, last],
        incidence=incidence,
        replay_culls=replay_culls == "yes",
        seed=seed,
        warnings=[*start.warnings, *notes],
    )


def _random_map(
    kind: str, size: int | None, index_cases: int | None, data: DataOptions, seed: int
) -> "Outbreak":
    from cilm.simulation.populations import population

    given = {"size": size, "index_cases": index_cases} | vars(data)
    given = {name: value for name, value in given.items() if value is not None}
    for name in sorted(given.keys() - {"size", "index_cases", "latent", "period"}):
        raise InputError(
            f"--{name.replace('_', '-')} says how to read a file. With --population, leave it out."
        )
    return population(kind, seed=seed, **given)  # type: ignore[arg-type]


def _fit_command(out: Path, outbreak: "Outbreak", steps: "Window") -> list[str]:
    """The file holds every time, but not the window, the length of a step, or that the period is fixed."""
    calendar = outbreak.calendar
    words = ["cilm", "fit", str(out), "--window", ":".join(map(calendar.label, steps))]
    words += ["--step", calendar.length] if calendar.step != 1 else []
    words += ["--period", str(outbreak.period)] if outbreak.period is not None else []
    return words


def _save_record(
    out: Path, tests: Path | None, model: "Model", outbreak: "Outbreak", steps: "Window"
) -> list[str]:
    """Write only the times that were recorded, and give the command that fits them."""
    from cilm.model.observation import Observation

    unknown = outbreak.infected * math.nan
    table = replace(
        outbreak, partial=True, infected=unknown if outbreak.from_onsets else outbreak.infected
    ).to_frame()
    write_table(out, table)
    if tests is not None:
        write_table(tests, outbreak.tests_frame())
    flags = {name: name for name in ("infected", "onset", "detected", "removed") if name in table}
    names = ("delay", "cryptic", "lookback", "sensitivity", "specificity")
    settings = {name: getattr(model, name) for name in names}
    if outbreak.survey_steps is not None:  # a table of tests does not say when the surveys began
        settings["lookback"] = Observation(model, outbreak, steps).lookback
    settings |= {"tests": tests, "never": "none", "latent": outbreak.latent or None}
    settings |= {"uncertain": ",".join(model.uncertain) or None}
    # Steps of several days must begin where they did, whatever the first date that was recorded.
    settings |= {"start": outbreak.calendar.origin if outbreak.calendar.step != 1 else None}
    words = _fit_command(out, outbreak, steps)
    for name, value in (flags | settings).items():
        words += shell.flag(name, f"{value:g}" if isinstance(value, float) else value)
    return words
