"""A split of the population into clusters."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.by_area import areas_table
from cilm.data.host import NEUTRAL, Host
from cilm.data.hosts import Hosts
from cilm.data.location import with_own_coordinates
from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.notices import HasWarnings
from cilm.text.wording import counted


@dataclass(frozen=True, eq=False, repr=False)
class Partition(HasWarnings):
    """Clusters, as `cluster` returns them."""

    labels: Ints
    """Each individual's cluster, from 0, with no cluster empty."""
    names: tuple[str, ...]
    """What the user calls each cluster."""
    method: str
    """How it was made, as `--clusters` spells it."""
    saw_infections_until: int | None = None
    """The last step whose infections shaped the clusters. None if they saw no infection times."""
    certainty: Floats | None = None
    """From 0 to 1, how sure each individual's assignment is."""
    samples: np.ndarray | None = None
    """Partitions drawn from the posterior, one in each row."""
    warnings: tuple[str, ...] = ()
    seed: int | None = None
    """The seed that repeats it. None for labels that were given."""
    diagnostics: dict[str, float] = field(default_factory=dict)
    """The mixture's convergence checks and posterior summaries."""
    farm: Ints | None = None
    """Under clean restocking, the number of each individual's farm."""

    @classmethod
    def from_labels(
        cls, labels: Any, method: str = "labels", saw_infections_until: int | None = None
    ) -> "Partition":
        """Number any labels from 0 in sorted order, and keep them as the clusters' names."""
        values = label_series(labels)
        if len(missing := missing_labels(values)):
            raise InputError(
                f"Labels are missing at places {listing(missing + 1)}.",
                "Give everyone a cluster.",
                code="missing-cluster-labels",
            )
        codes, distinct = pd.factorize(values, sort=True)
        # Labels that read alike, such as 1 and "1" in a spreadsheet's column, are one cluster.
        merged, names = pd.factorize(np.array([label_name(label) for label in distinct], dtype=object))
        return cls(merged[codes].astype(np.int64), tuple(names), method, saw_infections_until)

    @property
    def n_clusters(self) -> int:
        return len(self.names)

    @property
    def sizes(self) -> Ints:
        """The number of members of each cluster. A farm counts once, however many of its flocks are members."""
        labels = self.labels if self.farm is None else self.labels[np.unique(self.farm, return_index=True)[1]]
        return np.bincount(labels, minlength=self.n_clusters)

    def of_flocks(self, farm: Ints) -> "Partition":
        """Given clusters of farms, the same clusters of their flocks. `farm` has the farm of each."""
        return replace(
            self,
            labels=self.labels[farm],
            certainty=None if self.certainty is None else self.certainty[farm],
            samples=None if self.samples is None else self.samples[:, farm],
            farm=farm,
        )

    def check_covers(self, outbreak: Outbreak) -> None:
        """Refuse an outbreak with another number of individuals."""
        check_length(len(self.labels), outbreak)

    def to_frame(self, outbreak: Outbreak) -> pd.DataFrame:
        """Make a table of each individual's id, position, cluster and, from the mixture, certainty.

        The user's own coordinates follow, if they are not x and y. With a map of hosts, there is a row for each cell or
        area instead, with its commonest cluster and that one's `share` of its individuals.
        """
        self.check_covers(outbreak)
        if outbreak.hosts is not None:
            return with_own_coordinates(self._by_area(outbreak, outbreak.hosts), outbreak)
        table = pd.DataFrame({"id": outbreak.ids})
        if outbreak.positions is not None:
            table["x"], table["y"] = outbreak.positions.T
        table["cluster"] = np.array(self.names, dtype=object)[self.labels]
        if self.certainty is not None:
            table["certainty"] = self.certainty
        if outbreak.flocks is not None:
            table = table.iloc[outbreak.farms.first_flock].reset_index(drop=True)
        return with_own_coordinates(table, outbreak)

    def _by_area(self, outbreak: Outbreak, hosts: Hosts) -> pd.DataFrame:
        shares = (
            pd.Series(np.array(self.names, object)[self.labels])
            .groupby(hosts.area)
            .value_counts(normalize=True)
        )
        commonest = (
            shares.groupby(level=0).head(1).reset_index(level=1).reindex(range(len(hosts.areas.names)))
        )
        columns = {"cluster": commonest.iloc[:, 0].to_numpy(), "share": commonest.iloc[:, 1].to_numpy()}
        return areas_table(hosts, np.isfinite(outbreak.case_times), columns)

    def describe(self) -> str:
        """Say in one line how many clusters there are, how large they are, and how they were made."""
        return self.in_words(NEUTRAL)

    def in_words(self, words: Host) -> str:
        """Give the line of `describe`, with the individuals called as `words` has them, such as farms."""
        least, most = self.sizes.min(), self.sizes.max()
        sizes = f"{least:,} to {words.counted(most)}" if least < most else words.counted(most)
        line = f"{counted(self.n_clusters, 'cluster')} of {sizes}, from {self.method}"
        if self.certainty is not None:
            line += f", mean certainty {self.certainty.mean():.2f}"
        return line

    def __repr__(self) -> str:
        if self.saw_infections_until is None:
            return f"<Partition: {self.describe()}>"
        return f"<Partition: {self.describe()}, saw infections to step {self.saw_infections_until}>"


def centroids(positions: Floats, labels: Ints) -> Floats:
    """Give the mean position of each cluster's members, one cluster in each row."""
    return np.column_stack([np.bincount(labels, axis) / np.bincount(labels) for axis in positions.T])


def label_series(labels: Any) -> pd.Series:
    """Take the user's labels as one column, by position. Anything but a flat sequence is refused."""
    is_sequence = pd.api.types.is_list_like(labels, allow_sets=False) and not isinstance(labels, dict)
    if is_sequence and getattr(labels, "ndim", 1) == 1:
        values = pd.Series(labels)
        is_nested = values.dtype == object and any(map(pd.api.types.is_list_like, values))
        if not is_nested:
            return values
    raise InputError(
        "Clusters must be DPMM(), KMeans(number), a column's name or one label for each individual, "
        f"not {labels!r:.60}.",
        code="wrong-type",
    )


def missing_labels(values: pd.Series) -> Ints:
    """Give the places, from 0, of the labels that are missing or blank."""
    missing = values.isna()
    if values.dtype.kind == "O":
        missing |= values.astype(str).str.strip() == ""
    return np.flatnonzero(missing)


def check_length(n_labels: int, outbreak: Outbreak) -> None:
    """Refuse labels that are not one for each individual."""
    if n_labels != len(outbreak):
        raise InputError(
            f"There are {n_labels:,} cluster labels for {len(outbreak):,} individuals.",
            "Give one for each, in the outbreak's order.",
            code="wrong-number-of-labels",
        )


def label_name(label: object) -> str:
    """Write a label as text. A column with gaps is read as floats, but its 3.0 is still called 3."""
    return str(int(label)) if isinstance(label, float | np.floating) and label.is_integer() else str(label)
