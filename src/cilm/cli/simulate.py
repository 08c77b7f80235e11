"""The `simulate` command."""

import math
import warnings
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
    data: DataOptions = DataOptions(),
    model: ModelOptions = ModelOptions(),
    run: RunOptions = RunOptions(),
) -> None:
    """Simulate one epidemic, and save it as a file that cilm fit reads.

    Args:
        file: A table of individuals. Its infections before the window are kept, and the rest are drawn.
        out: Save the epidemic here, as CSV.
        at: The parameters, such as alpha=0.006,beta=1.2. With --population, normally alpha=0.8,beta=2.
        window: First and last time to draw, such as 30:50. Normally as for fit, or 31 steps if there are
            only first cases.
        population: In place of a file, a random map: uniform, tight3, tight5, tight8, loose3, loose5 or
            loose8. Its cases are infectious for 3 steps, unless --period says otherwise.
        size: Individuals in the random map. Normally 100.
        index_cases: How many of them start infected, at time 0. Normally 1.
        replay_culls: Whether those never infected in the file are still removed when it says.
    """
    import numpy as np

    import cilm
    from cilm.runtime.seeds import choose_seed
    from cilm.simulation.simulate import simulated_window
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
    start = _random_map(str(population), size, index_cases, data, seed) if file is None else data.read(file)
    steps = simulated_window(start, window)
    say(f"Starting from {start.describe(steps)}")
    check_writable(out, keep=file)
    with run.workers(), warnings.catch_warnings(record=True) as caught:
        result = cilm.simulate(
            described, start, parameters, steps, seed=seed, replay_culls=replay_culls == "yes"
        )
    warn(notes := [str(each.message) for each in caught])
    write_table(out, result.to_frame())
    say(f"Saved the epidemic to {out}. Fit it with: {_fit_command(out, result, steps)}")

    new = result.infected[result.infected >= steps.first]
    first, last = map(result.calendar.label, steps)
    culls = f" Recorded culls are {'' if replay_culls == 'yes' else 'not '}replayed." if file else ""
    cases = f"{counted(len(new), 'new case')} among {counted(len(result), 'individual')}"
    run.show(
        f"{cases}, from {first} to {last}.{culls} Seed {seed}.",
        n_individuals=len(result),
        n_new_cases=len(new),
        window=[first, last],
        incidence=np.bincount((new - steps.first).astype(int), minlength=len(steps.steps)),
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


def _fit_command(out: Path, outbreak: "Outbreak", steps: "Window") -> str:
    """The file holds every time, but not the window, the length of a step, or that the period is fixed."""
    calendar = outbreak.calendar
    words = ["cilm", "fit", str(out), "--window", ":".join(map(calendar.label, steps))]
    words += ["--step", calendar.length] if calendar.step != 1 else []
    words += ["--period", str(outbreak.period)] if outbreak.period is not None else []
    # With no blank time in the file, the reader would ask whether 0 means never.
    words += ["--never", "none"] if all(map(math.isfinite, outbreak.infected)) else []
    return shell.command(words)
