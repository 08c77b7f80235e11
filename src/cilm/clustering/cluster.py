"""Making a partition of an outbreak's population, by whichever way of clustering the user gave."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cilm.clustering.methods import DPMM, KMeans, method_or_column
from cilm.clustering.partition import Partition, check_length, label_series, missing_labels
from cilm.data.hosts import NO_ROW
from cilm.data.outbreak import Outbreak
from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.errors import InputError
from cilm.runtime.parallel import job
from cilm.runtime.seeds import choose_seed


@job
def cluster(
    outbreak: Outbreak,
    method: Any = DPMM(),  # noqa: B008 (frozen)
    *,
    until: Any = None,
    seed: int | None = None,
    threads: int | None = None,
) -> Partition:
    """Split a population into clusters.

    `method` is a `DPMM`, a `KMeans`, a column's name, one label for each individual, or a `Partition`.
    Text such as 'kmeans:20' works as it does in `--clusters`.
    Infections after the time `until` count as never having happened. The result is the same for one
    `seed` whatever the number of `threads`.
    """
    if not isinstance(outbreak, Outbreak):
        raise InputError(
            f"cluster needs an outbreak from read_outbreak, not a {type(outbreak).__name__}.",
            code="wrong-type",
        )
    refuse_separate(outbreak)
    until_step = None if until is None else outbreak.calendar.to_step(until)
    return make_partition(outbreak, method, until_step, choose_seed(seed))


def refuse_separate(outbreak: Outbreak) -> None:
    """Refuse to cluster an outbreak that is made of separate populations."""
    if outbreak.populations is not None:
        raise InputError(
            "Separate populations cannot be split into clusters.",
            f"Drop --clusters: the model is then exact within each {outbreak.populations.column}, "
            "and --vary lets parameters differ between them.",
            code="clusters-of-separate-populations",
            options={"clusters": LEAVE_OUT, "vary": None},
        )


def make_partition(outbreak: Outbreak, method: Any, until_step: int | None, seed: int) -> Partition:
    """Do the work of `cluster`, with the time in steps and the seed chosen.

    K-means and the mixture are imported only when they are used, since they load Numba.
    """
    if isinstance(method, str):
        method = method_or_column(method)
    if outbreak.flocks is not None and not _is_by_flock(method, outbreak):
        of_farms = make_partition(outbreak.by_farm, _by_farm(method, outbreak), until_step, seed)
        return of_farms.of_flocks(outbreak.farms.of)
    if isinstance(method, Partition):
        _check_partition(method, outbreak, until_step)
        return method
    if isinstance(method, KMeans):
        from cilm.clustering.kmeans import kmeans

        labels = kmeans(outbreak.coordinates("K-means"), method.n_clusters, seed)
        return Partition(labels, tuple(map(str, range(method.n_clusters))), method.spelling, seed=seed)
    if isinstance(method, DPMM):
        from cilm.clustering.dpmm.run import dpmm

        return dpmm(outbreak, method, until_step, seed)
    if isinstance(method, str):
        name = method.removeprefix("column:")
        labels_given, hosts = outbreak.column(name), outbreak.hosts
        if (
            hosts is not None
            and labels_given.name not in hosts.columns
            and NO_ROW in np.asarray(outbreak.rows)
        ):
            raise hosts.lacks("The column", name)
        return _from_labels(outbreak, labels_given, f"column:{name}", f"Column {name!r}")
    return _from_labels(outbreak, method, "labels", "The list of labels")


def _is_by_flock(method: Any, outbreak: Outbreak) -> bool:
    """Whether some clusters are a partition of the flocks already, as that of an earlier fit is."""
    return isinstance(method, Partition) and method.farm is not None and len(method.labels) == len(outbreak)


def _by_farm(method: Any, outbreak: Outbreak) -> Any:
    """A way of clustering for the farms. Labels for each flock must agree within a farm, and give that its own."""
    if isinstance(method, str | KMeans | DPMM):
        return method
    labels = label_series(method.labels if isinstance(method, Partition) else method)
    farms = outbreak.farms
    if len(labels) != len(outbreak) or len(labels) == farms.size:
        return method
    codes, _ = pd.factorize(labels)
    if len(split := np.flatnonzero(codes != codes[farms.first_flock[farms.of]])):
        raise InputError(
            f"The flocks of one farm are in different clusters, in {outbreak.name(split)}.",
            "Give one label for each farm.",
            code="invalid-partition",
            rows=outbreak.rows_of(split),
        )
    if isinstance(method, Partition):
        return replace(method, labels=method.labels[farms.first_flock], certainty=None, samples=None)
    return labels.iloc[farms.first_flock]


def _from_labels(outbreak: Outbreak, labels: Any, method: str, source: str) -> Partition:
    """Check labels that the user gave. `source` is what a message calls them."""
    values = label_series(labels)
    check_length(len(values), outbreak)
    if len(missing := missing_labels(values)):
        raise InputError(
            f"{source} gives no cluster for {outbreak.name(missing)}.",
            "Fill in the labels, or drop those individuals.",
            code="missing-cluster-labels",
            rows=outbreak.rows_of(missing),
        )
    return Partition.from_labels(values, method)


def _check_partition(partition: Partition, outbreak: Outbreak, until_step: int | None) -> None:
    """Refuse a partition that does not fit the outbreak, or that has seen infections after `until_step`."""
    partition.check_covers(outbreak)
    labels = partition.labels
    if labels.min() < 0 or labels.max() >= partition.n_clusters or partition.sizes.min() == 0:
        raise InputError(
            "The partition's labels do not match its names.",
            "Make it with Partition.from_labels.",
            code="invalid-partition",
        )
    seen = partition.saw_infections_until
    if seen is not None and until_step is not None and seen > until_step:
        label = outbreak.calendar.label
        raise InputError(
            f"These clusters were shaped by infections up to {label(seen)}, but only those up to "
            f"{label(until_step)} may be used here.",
            f"Cluster again with until={label(until_step)}, "
            "or pass the partition's .labels to accept the look-ahead.",
            code="clusters-saw-later-infections",
            options={"until": label(until_step)},
        )
