"""What a study fits: its settings, and its epidemics, simulated afresh or read from a folder."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cilm.clustering.methods import parse_clusters
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.inference.chains import Settings
from cilm.model.model import Model
from cilm.model.sparks import SPARKS
from cilm.reading.read import read_outbreak
from cilm.runtime.errors import CilmWarning, InputError, ignoring, unknown, whole_number
from cilm.runtime.limits import MAX_DRAWS
from cilm.runtime.seeds import stream
from cilm.simulation.populations import KINDS, population
from cilm.simulation.simulate import simulate

TRUTH = {"alpha": 0.8, "beta": 2.0}
"""The parameters of the full model from which the epidemics come."""
PERIOD = 3
"""Steps for which a case is infectious."""
WINDOW = Window(1, 31)
"""The steps that are simulated, and that each model is fitted to."""
KNOWN = Window(1, 5)
"""The steps that a forecast's clusters and fit may see."""
FULL = "full"
"""Stands for both the clustering and the spark of the full model."""
REPLICATES = 10
"""How many epidemics are simulated for each scenario, unless the user says."""
_MOST_REPLICATES = 10_000
_FEWEST_SIMULATIONS = 40
"""Fewer simulated epidemics would not give a 95% band."""
_PUBLISHED_COLUMNS: dict[str, Any] = {"x": "position_x", "y": "position_y", "infected": "time_of_infected"}
"""The names of the columns in the files of the paper's authors."""


@dataclass(frozen=True)
class Design:
    """All that decides the results, besides the epidemics."""

    seed: int
    clusters: tuple[str, ...]
    sparks: tuple[str, ...]
    chains: int
    draws: int
    warmup: int
    simulations: int

    def __post_init__(self) -> None:
        sampling = Settings(
            self.chains, self.draws, self.warmup, target_accept=0.85
        )  # only to check the counts
        checked = {
            "clusters": tuple(dict.fromkeys(map(_spelling, _names("clusters", self.clusters)))),
            "sparks": _chosen("spark", _names("sparks", self.sparks), list(SPARKS)),
            "simulations": whole_number("simulations", self.simulations, _FEWEST_SIMULATIONS, MAX_DRAWS),
            "chains": sampling.chains,
            "draws": sampling.draws,
            "warmup": sampling.warmup,
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def forecast_draws(self) -> int:
        """The draws in each chain of a forecast's fit. They are fewer, since they only feed the simulations."""
        return max(self.draws // 4, 10)

    @property
    def models(self) -> list[tuple[str, str]]:
        """The clustering and the spark of each model that is fitted, with the full model first."""
        return [(FULL, FULL), *((clusters, spark) for clusters in self.clusters for spark in self.sparks)]


class Epidemic(NamedTuple):
    """One of the study's data sets. Its scenario is the kind of population."""

    scenario: str
    replicate: int
    outbreak: Outbreak

    @property
    def name(self) -> str:
        return f"{self.scenario}_{self.replicate}"


def seed_for(seed: int, *names: object) -> int:
    """A seed that depends on what is being done, so that part of a study repeats that part of the whole."""
    return int(stream(seed, "/".join(map(str, ("study", *names)))).integers(2**63 - 1))


def simulate_epidemics(scenarios: Any, replicates: int | None, seed: int) -> list[Epidemic]:
    """Simulate the epidemics of each scenario, each on a map of its own.

    Every one is kept, even one that dies out at once: choosing among them would bias the coverage.
    """
    kinds = KINDS if scenarios is None else _chosen("scenario", _names("scenarios", scenarios), KINDS)
    count = REPLICATES if replicates is None else whole_number("replicates", replicates, 1, _MOST_REPLICATES)
    epidemics = []
    for kind in kinds:
        for replicate in range(1, count + 1):
            people = population(kind, period=PERIOD, seed=seed_for(seed, "population", kind, replicate))
            own_seed = seed_for(seed, "epidemic", kind, replicate)
            outbreak = simulate(Model(), people, TRUTH, WINDOW, seed=own_seed)
            epidemics.append(Epidemic(kind, replicate, outbreak))
    return epidemics


def read_epidemics(folder: Path, scenarios: Any, replicates: int | None) -> list[Epidemic]:
    """Read the first `replicates` files of each scenario. The paper's scenarios come first, in its order."""
    files = _list_files(folder)
    order = sorted(files, key=lambda name: (KINDS.index(name) if name in KINDS else len(KINDS), name))
    kinds = order if scenarios is None else _chosen("scenario", _names("scenarios", scenarios), order)
    count = None if replicates is None else whole_number("replicates", replicates, 1)
    epidemics = []
    for kind in kinds:
        if count is not None and count > len(files[kind]):
            raise InputError(
                f"--replicates is {count:,}, but {folder} has only {len(files[kind]):,} of {kind!r}.",
                "Ask for fewer, or leave it out to use them all.",
                code="too-few-epidemics",
                options={"replicates": None},
            )
        for replicate, path in sorted(files[kind].items())[:count]:
            epidemics.append(Epidemic(kind, replicate, _read(path)))
    return epidemics


def fingerprint(epidemics: Iterable[Epidemic]) -> str:
    """A checksum of the epidemics' names, positions and times, by which a resumed study knows that they are its own."""
    digest = hashlib.sha256()
    for epidemic in epidemics:
        outbreak = epidemic.outbreak
        digest.update(epidemic.name.encode(errors="replace"))
        for values in (outbreak.coordinates("The study"), outbreak.infected, outbreak.removed):
            digest.update(np.nan_to_num(values, nan=-1.0).tobytes())
    return digest.hexdigest()


def _list_files(folder: Path) -> dict[str, dict[int, Path]]:
    """The folder's CSV files, by scenario and replicate."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".csv")
    except OSError as error:
        raise InputError(
            f"Cannot list {folder}: {error.strerror}.",
            "Give a folder of epidemics, or none to simulate them.",
            code="cannot-open",
        ) from None
    files: dict[str, dict[int, Path]] = {}
    for path in paths:
        if path.name.startswith("."):
            continue
        parts = re.fullmatch(r"(.+)_([0-9]+)", path.stem)
        if parts is None or int(parts[2]) in files.get(parts[1], {}):
            raise InputError(
                f"{path} is not named by a scenario and a number of its own, as in uniform_1.csv.",
                "Rename it, or move it out of the folder.",
                code="misnamed-epidemic",
            )
        files.setdefault(parts[1], {})[int(parts[2])] = path
    if not files:
        raise InputError(
            f"{folder} has no CSV files.",
            "The study needs one for each epidemic, as uniform_1.csv.",
            code="too-few-epidemics",
        )
    return files


def _read(path: Path) -> Outbreak:
    """Read one epidemic, under our names for its columns or those of the paper's authors."""
    unusable = f"Cannot use {path}. The study reads columns x, y and infected, with -1 or a blank for never. "
    try:
        with path.open("rb") as file:
            columns = _PUBLISHED_COLUMNS if b"time_of_infected" in file.readline() else {}
        with ignoring(module=__name__, category=CilmWarning):  # the study reports them, under the file's name
            outbreak = read_outbreak(path, never=-1, period=PERIOD, **columns)
        outbreak.coordinates("The study")
    except InputError as error:
        raise InputError.of(error.notice.introduced_by(unusable)) from None
    except OSError as error:
        raise InputError(f"{unusable}{error}", code="cannot-open") from None
    if np.nanmin(outbreak.infected, initial=np.inf) != 0 or outbreak.calendar.label(0) != "0":
        raise InputError(
            f"{path} has no index case at step 0.",
            "Count its times in steps from the first case.",
            code="no-index-case",
        )
    return outbreak


def _names(option: str, given: Any) -> list[str]:
    """The names that an option gives: as one text or a list of them, each of which may hold several split by commas."""
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    names = [name.strip() for text in texts for name in str(text).split(",") if name.strip()]
    if not names:
        raise InputError(
            f"--{option} names nothing.",
            "Name at least one, or leave it out for all of them.",
            code="nothing-named",
            options={option: None},
        )
    return names


def _chosen(kind: str, names: list[str], choices: Sequence[str]) -> tuple[str, ...]:
    """Check names against the choices, and give each once, in the order of the choices."""
    for name in names:
        if name not in choices:
            raise unknown(kind, name, choices)
    return tuple(choice for choice in choices if choice in names)


def _spelling(text: str) -> str:
    """The usual spelling of a way of clustering, so that two spellings of one count as the same."""
    method = parse_clusters(text)
    return method if isinstance(method, str) else method.spelling
