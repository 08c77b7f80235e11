"""A fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.inference.chains import Settings
from cilm.inference.choice import Choice
from cilm.inference.diagnostics import UNDETECTED, convergence_warnings, monitored, summarise
from cilm.inference.draws import Draws, PosteriorSample
from cilm.inference.exporters import EXPORTERS
from cilm.inference.hidden.draws import HiddenDraws
from cilm.inference.older_fits import with_priors_as_fitted
from cilm.inference.prior_checks import prior_only
from cilm.inference.stopping import INACCURATE, Stopped
from cilm.inference.tuning import ChainEnds
from cilm.model.bound import BoundModel
from cilm.model.drift import WALKS
from cilm.model.model import Model
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.display import Printable
from cilm.runtime.errors import InputError
from cilm.runtime.files import PathLike, write_file
from cilm.text.wording import counted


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
        stopped: None, unless sampling was cut short. Then `by` is 'time-limit' or 'ctrl-c', and `in_warmup` says
            whether the warm-up was cut short too.

    The attributes below serve cilm's own later stages, and are not among those that the reference promises. So do
    the properties `posterior`, `diagnostics`, `unlearned`, `undetected_summary`, `forecasters` and `n_runs`.

    Attributes:
        settings: How the sampler was run, with the number of draws and the acceptance target that it came to.
        pooled: For a fit with `partitions`, a row of labels for each partition that was fitted. Each has an equal
            share of the chains, in this order.
        pooled_waic: The WAIC of each of those partitions.
        hidden: The sampled histories, or None if the times were known.
        choice: How a search chose the model, with the rivals that share its forecasts. None if the user chose it.
        ends: What an update needs in order to go on from the chains. None if that was not kept.
        as_given: For a fit of `analyse`, the user's own value of each setting that was changed to suit the record.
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
    settings: Settings
    pooled: np.ndarray | None = None
    pooled_waic: Floats | None = None
    hidden: HiddenDraws | None = None
    choice: Choice | None = None
    stopped: Stopped | None = None
    ends: ChainEnds | None = None
    as_given: Mapping[str, Any] | None = None

    @property
    def starting_model(self) -> Model:
        """The model from which any search started, and otherwise the fit's own."""
        return self.choice.start if self.choice else self.model

    def amended(self, **notes: Any) -> "Fit":
        """The same fit with other notes on how it came about. It keeps what it has already worked out."""
        amended = replace(self, **notes)
        vars(amended).update(vars(self) | vars(amended))
        return amended

    def summary(self) -> pd.DataFrame:
        """By parameter: the median, sd, 95% highest-density interval, bulk effective sample size and R-hat."""
        return self.diagnostics.loc[list(self.draws)].copy()

    @property
    def waic(self) -> float:
        """The WAIC on the deviance scale, so lower is better. For a pooled fit, it is the mean over the partitions.
        With hidden times it is NaN, since a score given those times would mislead. It is NaN too if the level
        changes in time, and there are too many individuals and steps to score each.
        """
        return float(-2 * (self.lppd - self.p_waic).sum())

    @property
    def infection_times(self) -> pd.DataFrame:
        """The `probability` that each `id` was infected at each `time`, with no row where that is 0.

        It leaves out hosts that were placed from a map, who have no identity.
        """
        if self.hidden is None:
            who = np.flatnonzero(self.outbreak.infected <= self.window.last)
            step, probability = self.outbreak.infected[who].astype(np.int64), np.ones(len(who))
        else:
            who, step, probability = self.hidden.who, self.hidden.step, self.hidden.probability
        if (hosts := self.outbreak.hosts) is not None:
            is_listed = hosts.is_listed[who]
            who, step, probability = who[is_listed], step[is_listed], probability[is_listed]
        times = self.outbreak.calendar.times(step)
        return pd.DataFrame({"id": self.outbreak.ids[who], "time": times, "probability": probability})

    @property
    def undetected(self) -> Ints:
        """By chain and draw, the number infected by the window's end with no detection or positive result."""
        if self.hidden is None:
            return np.zeros(self.sample_stats["diverging"].shape, np.int64)
        return self.hidden.undetected

    @property
    def has_hidden_times(self) -> bool:
        """Whether the times of infection were sampled, and not taken from the record."""
        return self.hidden is not None

    @property
    def divergences(self) -> int:
        """How many of the draws diverged."""
        return int(self.sample_stats["diverging"].sum())

    @property
    def converged(self) -> bool:
        """Whether R-hat, the effective sample size and the divergences all pass, after a whole warm-up.

        A fit that was stopped with draws from too rough a likelihood has not converged either.
        """
        if any(notice.code == INACCURATE for notice in self.notices):
            return False
        if self.stopped is not None and self.stopped.in_warmup:
            return False
        return not convergence_warnings(self.diagnostics, self.sample_stats["diverging"], self.settings)

    def by_partition(self) -> pd.DataFrame:
        """For a fit with `partitions`: each one's number of clusters, medians and WAIC."""
        if self.pooled is None:
            raise InputError(
                "This fit used one partition.",
                "Fit with --partitions 20 to see how the results move.",
                code="one-partition",
                options={"partitions": 20},
            )
        medians = {name: np.median(x.reshape(self.n_runs, -1), axis=1) for name, x in self.draws.items()}
        clusters = [len(np.unique(labels)) for labels in self.pooled]
        index = pd.RangeIndex(1, self.n_runs + 1, name="partition")
        return pd.DataFrame({"clusters": clusters, **medians, "waic": self.pooled_waic}, index=index)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `cilm.load` and ArviZ can open."""
        from cilm.inference.storage import as_netcdf

        write_file(path, as_netcdf(vars(self)))

    def to_arviz(self, draws: int | None = None) -> Any:
        """For ArviZ: an `InferenceData` if a version before 1 is installed, and otherwise an xarray `DataTree`.

        Beside the draws, it has each scored individual's log-likelihood, and the window simulated again, with the
        recorded counts. With hidden times it has no log-likelihood, since a score given those times would mislead.

        Args:
            draws: How many to keep from each chain, evenly spaced. The default is all, or fewer if the population
                is large.
        """
        return EXPORTERS["arviz"](self, draws)

    @property
    def n_runs(self) -> int:
        """How many partitions were fitted, each by its own run of chains."""
        return 1 if self.pooled is None else len(self.pooled)

    @property
    def forecasters(self) -> list["Fit"]:
        """This fit, followed by the fits of any rival models that share its forecasts."""
        if self.choice is None:
            return [self]
        return [self, *(rival for _, rival in self.choice.rivals)]

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """The table on which convergence is judged: `summary()`, and a row for the number undetected if that varies.

        It is kept and shared, so it must not be changed.
        """
        undetected = None if self.hidden is None else self.hidden.undetected
        return summarise(monitored(self.draws, undetected), self.n_runs)

    @property
    def undetected_summary(self) -> dict[str, float] | None:
        """The summary of the number undetected, by the columns of `summary()`. None with known times."""
        if self.hidden is None:
            return None
        return summarise({UNDETECTED: self.undetected.astype(float)}).loc[UNDETECTED].to_dict()

    @cached_property
    def unlearned(self) -> list[str]:
        """The parameters of which the data say almost nothing, so that their estimates are only their priors."""
        return prior_only(self.posterior.bound.layout, self.posterior.runs[0].points, self.diagnostics)

    @cached_property
    def posterior(self) -> PosteriorSample:
        """The draws with their bound model and their histories, as forecasts and other later stages use them.

        Unlike `draws`, its points have a column for every parameter, whether it was estimated or held.
        """
        n_in_run = self.sample_stats["diverging"].size // self.n_runs
        model = with_priors_as_fitted(self.model, self.priors, self.outbreak.calendar)
        runs = []
        for run, partition in enumerate(pooled_partitions(self.partition, self.pooled)):
            bound = BoundModel(model, self.outbreak, self.window, partition)
            estimated = {name: draws.reshape(self.n_runs, -1)[run] for name, draws in self.draws.items()}
            values = {**self.fixed, **estimated}
            columns = [np.broadcast_to(values[name], n_in_run) for name in bound.layout.names]
            runs.append(Draws(bound, self.outbreak.history, np.column_stack(columns)))
        return PosteriorSample(runs, self.hidden)

    def _parts(self) -> list[Any]:
        """What is printed: the model and its data, the table of estimates, and how the sampling went."""
        above = [
            repr(self.model),
            self.outbreak.describe(self.window, hidden=self.has_hidden_times, uncertain=self.model.uncertain),
        ]
        if self.partition is not None:
            above.append(self.partition.describe())

        is_knot = self.diagnostics.index.str.startswith(tuple(f"{walk}[" for walk in WALKS))
        formats = {"ess_bulk": "{:.0f}", "r_hat": "{:.3f}"}
        table = self.diagnostics[~is_knot].apply(
            lambda column: column.map(formats.get(column.name, "{:#.4g}").format)
        )

        below = self._sampling_lines()
        if is_knot.any():
            what = (
                "the drift at each of its" if not self.model.spark_drift else "the drifting levels at their"
            )
            below.append(f"summary() also has {what} {is_knot.sum():,} knots.")
        return ["\n".join(above), table.rename_axis(None), "\n".join(below)]

    def _sampling_lines(self) -> list[str]:
        """Lines that say what was held, how the chains went, and how far any pooled partitions differ."""
        lines = []
        if self.fixed:
            lines.append("Held: " + ", ".join(f"{name} = {value:g}" for name, value in self.fixed.items()))
        n_chains, length = self.sample_stats["diverging"].shape
        score = "Too large for a WAIC" if np.isnan(self.waic) else f"WAIC {self.waic:.1f}"
        facts = [
            "Hidden times" if self.has_hidden_times else score,
            f"{n_chains} chains of {length:,} draws",
            counted(self.divergences, "divergence"),
            "converged" if self.converged else "NOT CONVERGED",
            f"seed {self.seed}",
        ]
        if self.stopped is not None:
            facts.insert(2, f"stopped {self.stopped.by.words}")
        lines.append("; ".join(facts))
        if self.pooled is not None:
            spans = (f"{name} {x.min():.5g} to {x.max():.5g}" for name, x in self.by_partition().items())
            lines.append(f"Pooled over {self.n_runs} partitions, which give: {'; '.join(spans)}")
        return lines


def pooled_partitions(partition: Partition | None, pooled: np.ndarray | None) -> list[Partition | None]:
    """The partition of each run: one for each row of labels in `pooled`, or else just the fit's own."""
    if partition is None or pooled is None:
        return [partition]
    return [
        Partition.from_labels(labels, partition.method, partition.saw_infections_until) for labels in pooled
    ]


def check_is_fit(fit: object) -> None:
    """Refuse an argument that is not a `Fit`."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"Give a fit from cilm.fit or cilm.load, not a {type(fit).__name__}.", code="not-a-fit"
        )


def load(path: PathLike) -> Fit:
    """Open a fit saved by `Fit.save` or `cilm fit --out`. It needs no other file, and runs no code from this one."""
    from cilm.inference.storage import read_fit

    return read_fit(path, Fit)
