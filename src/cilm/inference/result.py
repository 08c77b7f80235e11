"""A fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.clustering.partition import Partition
from cilm.data.history import History
from cilm.data.outbreak import Outbreak, Window
from cilm.inference.chains import Settings
from cilm.inference.diagnostics import convergence_warnings, summarise
from cilm.inference.prior_checks import prior_only
from cilm.model.bound import BoundModel
from cilm.model.model import Model
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.display import Printable
from cilm.runtime.errors import InputError
from cilm.runtime.files import PathLike, write_file


class Draws(NamedTuple):
    """Draws that share their clusters and their history."""

    bound: BoundModel
    history: History
    points: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Printable):
    """What `fit` and `load` return. It holds its own model and data.

    Attributes:
        window: The first and last steps scored.
        partition: The clusters, or None for a full model.
        draws: For each estimated parameter, an array of chains by draws.
        fixed: The parameters that were held, by the user or because only a product is identified.
        priors: The prior of each estimated parameter, defaults included.
        sample_stats: The sampler's record of each draw, under ArviZ's names.
        lppd: Each individual's log predictive density.
        p_waic: Each individual's share of the effective number of parameters.
        conditioned: The places in the outbreak of infections that were taken as given.
        warnings: What the user should know before relying on the fit.
        version: The version of cilm that made it.
    """

    model: Model
    outbreak: Outbreak
    window: Window
    partition: Partition | None
    draws: Mapping[str, Floats]
    fixed: Mapping[str, float]
    priors: Mapping[str, str]
    sample_stats: Mapping[str, np.ndarray]
    lppd: Floats
    p_waic: Floats
    conditioned: Ints
    seed: int
    warnings: tuple[str, ...]
    version: str
    _settings: Settings
    _pooled: np.ndarray | None = None
    """The labels of each sampled partition that was fitted. Each has an equal share of the chains."""
    _pooled_waic: Floats | None = None

    def summary(self) -> pd.DataFrame:
        """By parameter: the median, sd, 95% highest-density interval, bulk effective sample size and R-hat."""
        return self._summary.copy()

    @property
    def waic(self) -> float:
        """On the deviance scale, so lower is better. For a pooled fit, the mean over its partitions."""
        return float(-2 * (self.lppd - self.p_waic).sum())

    @property
    def divergences(self) -> int:
        return int(self.sample_stats["diverging"].sum())

    @property
    def converged(self) -> bool:
        """Whether R-hat, the effective sample size and the divergences all pass."""
        return not convergence_warnings(self._summary, self.sample_stats["diverging"], self._settings)

    def by_partition(self) -> pd.DataFrame:
        """For a fit with `partitions`: each one's number of clusters, medians and WAIC."""
        if self._pooled is None:
            raise InputError(
                "This fit used one partition. Fit with --partitions 20 to see how the results move."
            )
        medians = {name: np.median(x.reshape(self._n_runs, -1), axis=1) for name, x in self.draws.items()}
        clusters = [len(np.unique(labels)) for labels in self._pooled]
        index = pd.RangeIndex(1, self._n_runs + 1, name="partition")
        return pd.DataFrame({"clusters": clusters, **medians, "waic": self._pooled_waic}, index=index)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `cilm.load` and ArviZ can open."""
        from cilm.inference.storage import as_netcdf

        write_file(path, as_netcdf(vars(self)))

    @property
    def _n_runs(self) -> int:
        return 1 if self._pooled is None else len(self._pooled)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(self.draws, self._n_runs)

    @cached_property
    def _prior_only(self) -> list[str]:
        return prior_only(self._runs[0].bound.layout, self._runs[0].points, self._summary)

    @cached_property
    def _runs(self) -> list[Draws]:
        """One for each partition that was fitted."""
        runs = []
        for run, partition in enumerate(pooled_partitions(self.partition, self._pooled)):
            bound = BoundModel(self.model, self.outbreak, self.window, partition)
            draws = {name: x.reshape(self._n_runs, -1)[run] for name, x in self.draws.items()}
            columns = np.broadcast_arrays(*({**self.fixed, **draws}[name] for name in bound.layout.names))
            runs.append(Draws(bound, self.outbreak.history, np.column_stack(columns)))
        return runs

    def _spaced_draws(self, n: int) -> list[Draws]:
        """As `_runs`, with n points spread evenly over partitions and chains. They repeat if there are too few."""
        each = len(self._runs[0].points)
        run, row = np.divmod((2 * np.arange(n) + 1) * (each * self._n_runs) // (2 * n), each)
        return [
            own._replace(points=own.points[row[run == r]]) for r, own in enumerate(self._runs) if r in run
        ]

    def _parts(self) -> list[Any]:
        above = [repr(self.model), self.outbreak.describe(self.window)]
        above += [self.partition.describe()] if self.partition else []
        chains, length = self.sample_stats["diverging"].shape
        below = (
            [f"Held: {', '.join(f'{name} = {x:g}' for name, x in self.fixed.items())}"] if self.fixed else []
        )
        below.append(
            f"WAIC {self.waic:.1f}; {chains} chains of {length:,} draws; {self.divergences:,} divergences; "
            f"{'converged' if self.converged else 'NOT CONVERGED'}; seed {self.seed}"
        )
        if self._pooled is not None:
            spans = (f"{name} {x.min():.5g} to {x.max():.5g}" for name, x in self.by_partition().items())
            below.append(f"Pooled over {self._n_runs} partitions, which give: {'; '.join(spans)}")
        formats = {"ess_bulk": "{:.0f}", "r_hat": "{:.3f}"}
        table = self._summary.apply(lambda column: column.map(formats.get(column.name, "{:#.4g}").format))
        return ["\n".join(above), table.rename_axis(None), "\n".join(below)]


def pooled_partitions(partition: Partition | None, pooled: np.ndarray | None) -> list[Partition | None]:
    if partition is None or pooled is None:
        return [partition]
    return [
        Partition.from_labels(labels, partition.method, partition.saw_infections_until) for labels in pooled
    ]


def check_is_fit(fit: object) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"Give a fit from cilm.fit or cilm.load, not a {type(fit).__name__}.")


def load(path: PathLike) -> Fit:
    """Open a fit saved by `Fit.save` or `cilm fit --out`. It needs no other file, and runs no code from this one."""
    from cilm.inference.storage import read_fields

    return Fit(**read_fields(path))
