"""The `simulate` command."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cilm.cli.flags import Signed
from cilm.cli.groups import ModelFlags, RunFlags
from cilm.cli.reading import DataFlags
from cilm.options.flag_names import LEAVE_OUT, flag_of
from cilm.runtime.errors import CilmWarning, InputError, warn
from cilm.runtime.files import write_table
from cilm.runtime.progress import say
from cilm.text import shell
from cilm.workflows.typed.values import read_pairs

if TYPE_CHECKING:
    from cilm.data.outbreak import Outbreak
    from cilm.data.window import Window
    from cilm.model.model import Model
    from cilm.runtime.arrays import Ints

_STUDY_PARAMETERS = {"alpha": "0.8", "beta": "2"}
"""The parameters for a random map, unless others are given: those of the paper's study."""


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
    data: DataFlags = DataFlags(),
    model: ModelFlags = ModelFlags(),
    run: RunFlags = RunFlags(),
) -> None:
    """Run `cilm simulate`, which `openings.py` describes.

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
    from cilm.simulation.simulate import simulated_window
    from cilm.text.wording import counted

    map_settings = {"size": size, "index_cases": index_cases}
    map_settings = {name: value for name, value in map_settings.items() if value is not None}
    _check_flags(file, population, out, has_map_settings=bool(map_settings), has_parameters=bool(at))
    parameters = read_pairs(at, "parameters", "alpha=0.006,beta=1.2") or _STUDY_PARAMETERS
    described = model.build()
    seed = choose_seed(run.options.seed)
    start = data.read(file, described) if file else _random_map(str(population), map_settings, data, seed)
    hidden = is_hidden(described, start)
    steps = simulated_window(start, window, hidden)
    tests = out.with_name(f"{out.stem}-tests.csv") if hidden and start.tests is not None else None
    say(f"Starting from {start.describe(steps, hidden=tests is not None, uncertain=described.uncertain)}")
    for path in filter(None, (out, tests)):
        data.check_out(path, file, model)

    # An outbreak does not keep the warnings of its simulation, and the JSON must list them.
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
    raised = [each.message for each in caught]
    notes = [each.notice if isinstance(each, CilmWarning) else str(each) for each in raised]
    warn(notes)
    command = (
        _save_record(out, tests, described, result, steps) if hidden else _save_times(out, result, steps)
    )
    command += shell.flag("closed", data.given().get("closed"))
    if result.flocks is not None:  # The file has a row for each flock, with its spell.
        command += ["--present", str(out), "--restocking", "clean"]
    and_tests = f", and its tests to {tests}" if tests else ""
    say(f"Saved the epidemic to {out}{and_tests}. Fit it with: {shell.command(command)}")

    incidence = _incidence(result, steps, hidden)
    n_new = int(incidence.sum())
    n_found = int(np.isfinite(result.found).sum())
    first, last = map(result.calendar.label, steps)
    new = counted(n_new, "new infection" if hidden else "new case")
    sentences = [f"{new} among {result.words.counted(result.n_hosts)}, from {first} to {last}."]
    if hidden:
        sentences.append(f"The record shows {counted(n_found, 'case')} by then.")
    if file is not None:
        sentences.append(
            "Recorded culls are replayed." if replay_culls == "yes" else "Recorded culls are not replayed."
        )
    run.show(
        " ".join([*sentences, f"Seed {seed}."]),
        n_individuals=result.n_hosts,
        n_new_cases=n_new,
        n_recorded_cases=n_found,
        window=[first, last],
        incidence=incidence,
        replay_culls=replay_culls == "yes",
        seed=seed,
        warnings=[*start.warnings, *notes],
    )


def _check_flags(
    file: Path | None, population: str | None, out: Path, has_map_settings: bool, has_parameters: bool
) -> None:
    """Refuse flags that do not go together."""
    if (file is None) == (population is None):
        raise InputError(
            "Give either a file or --population, such as --population uniform.",
            code="conflicting-options",
            options={"population": None},
        )
    if out.suffix.lower() != ".csv":
        raise InputError(
            f"The epidemic is saved as CSV, so end the name {out} with .csv.", code="wrong-file-ending"
        )
    if file is not None and has_map_settings:
        raise InputError(
            "--size and --index-cases describe a --population.",
            "With a file, leave them out.",
            code="conflicting-options",
            options={"size": LEAVE_OUT, "index_cases": LEAVE_OUT, "population": None},
        )
    if file is not None and not has_parameters:
        raise InputError(
            "Give the parameters to simulate with, such as --at alpha=0.006,beta=1.2.",
            code="missing-parameters",
            options={"parameters": None},
        )


def _random_map(kind: str, settings: dict[str, Any], data: DataFlags, seed: int) -> "Outbreak":
    """A random population. Of the flags for reading a file, only the two durations apply to it."""
    from cilm.simulation.populations import population

    durations = data.given()
    if others := sorted(durations.keys() - {"latent", "period"}):
        raise InputError(
            f"{flag_of(others[0])} says how to read a file.",
            "With --population, leave it out.",
            code="conflicting-options",
            options={others[0]: LEAVE_OUT, "population": None},
        )
    return population(kind, seed=seed, **settings, **durations)


def _incidence(outbreak: "Outbreak", steps: "Window", hidden: bool) -> "Ints":
    """The number of new infections at each step, whether or not the record shows them."""
    import numpy as np

    from cilm.simulation.simulate import TRUE_INFECTED

    if hidden:
        by_time = outbreak.covariates[TRUE_INFECTED].value_counts()
        return by_time.reindex(outbreak.calendar.times(steps.steps), fill_value=0).to_numpy()
    new = outbreak.infected[outbreak.infected >= steps.first]
    return np.bincount((new - steps.first).astype(int), minlength=len(steps.steps))


def _fit_command(out: Path, outbreak: "Outbreak", steps: "Window") -> list[str]:
    """The start of a command that fits a saved epidemic. It gives what the file cannot say."""
    calendar = outbreak.calendar
    words = ["cilm", "fit", str(out), "--window", ":".join(map(calendar.label, steps))]
    if calendar.step != 1:
        words += ["--step", calendar.length]
    return words + shell.flag("period", outbreak.period)


def _save_times(out: Path, outbreak: "Outbreak", steps: "Window") -> list[str]:
    """Write an epidemic whose times are all known, and give the command that fits it."""
    write_table(out, outbreak.to_frame())
    words = _fit_command(out, outbreak, steps)
    if all(
        map(math.isfinite, outbreak.infected)
    ):  # with no blank time, the reader would ask if 0 means never
        words += ["--never", "none"]
    return words


def _save_record(
    out: Path, tests: Path | None, model: "Model", outbreak: "Outbreak", steps: "Window"
) -> list[str]:
    """Write only the times that were recorded, and give the command that fits them."""
    from cilm.model.observation import Observation

    infected = outbreak.infected * math.nan if outbreak.from_onsets else outbreak.infected
    table = replace(outbreak, partial=True, infected=infected).to_frame()
    write_table(out, table)
    if tests is not None:
        write_table(tests, outbreak.tests_frame())

    columns = {name: name for name in ("infected", "onset", "detected", "removed") if name in table}
    lookback = model.lookback
    if outbreak.survey_steps is not None:  # a table of tests does not say when the surveys began
        lookback = Observation(model, outbreak, steps).lookback
    settings = {
        "delay": model.delay,
        "cryptic": model.cryptic,
        "lookback": lookback,
        "sensitivity": model.sensitivity,
        "specificity": model.specificity,
        "tests": tests,
        "never": "none",
        "latent": outbreak.latent or None,
        "uncertain": ",".join(model.uncertain) or None,
        # Steps of several days must begin where they did, whatever the first date that was recorded.
        "start": outbreak.calendar.origin if outbreak.calendar.step != 1 else None,
    }
    words = _fit_command(out, outbreak, steps)
    for name, value in (columns | settings).items():
        words += shell.flag(name, f"{value:g}" if isinstance(value, float) else value)
    return words
