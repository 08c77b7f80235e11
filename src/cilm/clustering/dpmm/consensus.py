"""One partition to stand for many sampled ones, whatever their labels.

Binder's loss and the variation of information both have the form

    loss(a, b) = Σ_k f(a_k) + Σ_l f(b_l) − 2 Σ_kl f(n_kl)

over the sizes of the clusters of a and b and of their overlaps. So tables of overlaps are enough, and
nothing is stored for pairs of individuals. Here `f` is the table of that function from `loss_terms`, `samples` has
a sampled partition in each row, and labels are int16 throughout.
"""

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import checkpoint, run_tasks

_TINY_CLUSTER = 5  # a cluster with fewer members is dissolved, unless most samples show it
_WORK = 50_000_000  # table entries that are read between checkpoints
_MANY_LABELS = 1e6  # over all samples, from which comparing them is worth sharing among threads


def loss_terms(loss: str, n: int) -> Floats:
    """Give f(0), …, f(n), for n individuals. 'binder' is the share of pairs in dispute, and 'vi' is in nats."""
    size = np.arange(n + 1.0)
    return (size / n) ** 2 if loss == "binder" else size * np.log(np.maximum(size, 1)) / n


def compact(labels: np.ndarray) -> np.ndarray:
    """Renumber clusters from 0, the largest first."""
    sizes = np.bincount(labels)
    return np.argsort(np.argsort(-sizes, kind="stable")).astype(np.int16)[labels]


def loss_matrix(samples: np.ndarray, f: Floats) -> Floats:
    """Give the loss between every two samples."""
    matrix = np.zeros((len(samples), len(samples)))
    width = int(samples.max()) + 1

    def fill(row: int) -> None:
        matrix[row, :row] = _losses(samples[row], samples[:row], width, f)

    rows = range(len(samples))
    if samples.size > _MANY_LABELS:
        list(run_tasks(fill, rows, "Comparing partitions"))
    else:
        for row in rows:
            fill(row)
    return matrix + matrix.T


def expected_loss(labels: np.ndarray, samples: np.ndarray, f: Floats) -> float:
    """Give the mean loss between one partition and the samples."""
    return float(_losses(labels, samples, int(samples.max()) + 1, f).mean())


def improve(labels: np.ndarray, samples: np.ndarray, f: Floats) -> np.ndarray:
    """Move one individual at a time, for as long as that lowers the expected loss.

    A sampled partition has ragged borders, since each membership in it is a random draw.
    """
    labels = labels.copy()
    tables = overlaps(labels, samples)
    sizes = np.bincount(labels)
    rise = np.diff(f)
    batch = max(_WORK // (len(samples) * len(sizes)), 1)
    moved = len(labels)
    while moved > len(labels) // 1_000:  # in a large population, the last few moves are not worth a pass
        moved = 0
        for start in range(0, len(labels), batch):
            block = np.ascontiguousarray(samples[:, start : start + batch].T)
            moved += _move(labels[start : start + batch], block, tables, sizes, rise)
            checkpoint()
    return compact(labels)


def dissolve_doubtful(labels: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Share out the members of clusters that are tiny and that most samples do not show.

    Both losses hedge by setting an individual who wavers between clusters on its own. Each goes to the
    cluster whose members it is most often with.
    """
    sizes = np.bincount(labels)
    support = np.bincount(labels, certainty(labels, samples)) / sizes
    doubtful = (sizes < min(_TINY_CLUSTER, int(sizes.max()))) & (support < 0.5)
    tables = overlaps(labels, samples)
    labels = labels.copy()
    for i in np.flatnonzero(doubtful[labels]):
        times_together = tables[np.arange(len(samples)), samples[:, i]].sum(axis=0) / sizes
        labels[i] = np.where(doubtful, -1, times_together).argmax()
    return compact(labels)


def extend(labels: np.ndarray, chosen: Ints, samples: np.ndarray) -> np.ndarray:
    """Give everyone a label, from the labels of the `chosen`.

    In each sample, an individual shares one vote among the labels of the chosen who are in its cluster there.
    """
    tables = overlaps(labels, np.ascontiguousarray(samples[:, chosen]), int(samples.max()) + 1)
    shares = (tables / np.maximum(tables.sum(axis=2, keepdims=True), 1)).astype(np.float32)
    blocks = np.array_split(samples, 1 + samples.shape[1] // 2000, axis=1)
    winners = []
    for block in blocks:  # a few thousand individuals at a time, to bound the memory
        votes = sum(share[sample] for share, sample in zip(shares, block, strict=True))
        winners.append(np.argmax(votes, axis=1))
    return compact(np.concatenate(winners))


def overlaps(labels: np.ndarray, samples: np.ndarray, height: int | None = None) -> np.ndarray:
    """Count individuals by sample, their cluster in that sample, and their cluster in `labels`.

    `height` is the length of the second axis, if that must be more than these samples need.
    """
    if height is None:
        height = int(samples.max()) + 1
    width = int(labels.max()) + 1
    require_memory(4.0 * len(samples) * height * width, "Comparing the partitions", "Lower n_samples.")
    tables = np.empty((len(samples), height, width), np.int32)
    for table, sample in zip(tables, samples, strict=True):
        _cross_tabulate(sample, labels, table)
    return tables


def certainty(labels: np.ndarray, samples: np.ndarray) -> Floats:
    """Give the share of samples that put each individual in the counterpart of its cluster.

    Two clusters are counterparts when each is the one that the other overlaps most.
    """
    agreed = np.zeros(len(labels))
    for table, sample in zip(overlaps(labels, samples), samples, strict=True):
        best_sampled = table.argmax(axis=0)  # for each cluster of `labels`
        best_reported = table.argmax(axis=1)  # for each cluster of the sample
        is_mutual = best_reported[best_sampled] == np.arange(len(best_sampled))
        counterpart = np.where(is_mutual, best_sampled, -1)
        agreed += sample == counterpart[labels]
    return agreed / len(samples)


@compiled
def _cross_tabulate(rows: np.ndarray, columns: np.ndarray, table: np.ndarray) -> None:
    """Fill a table with the number of individuals that have each pair of labels."""
    table[:] = 0
    for i in range(len(rows)):
        table[np.uint16(rows[i]), np.uint16(columns[i])] += 1  # unsigned: no test for negative indices


@compiled
def _losses(labels: np.ndarray, samples: np.ndarray, width: int, f: Floats) -> Floats:
    """Give the loss between one partition and each sample. The samples' labels are all below `width`."""
    height = 0
    for label in labels:
        height = max(height, label + 1)
    table = np.empty((height, width), np.int32)
    column_sizes = np.empty(width, np.int64)
    losses = np.empty(len(samples))
    for s in range(len(samples)):
        _cross_tabulate(labels, samples[s], table)
        column_sizes[:] = 0
        loss = 0.0
        for k in range(height):
            size = 0
            joint = 0.0
            for m in range(width):
                size += table[k, m]
                column_sizes[m] += table[k, m]
                joint += f[np.uint32(table[k, m])]
            loss += f[size] - 2 * joint
        for m in range(width):
            loss += f[column_sizes[m]]
        losses[s] = loss if loss > 1e-12 else 0.0  # equal partitions differ by rounding alone
    return losses


@compiled
def _move(labels: np.ndarray, sampled: np.ndarray, tables: np.ndarray, sizes: Ints, rise: Floats) -> int:
    """Put each of some individuals in the cluster where it adds least loss, and return how many moved.

    `sampled` has a row for each of them, with its label in each sample. `tables` and `sizes`, which count everyone,
    are kept up to date. `rise[n]` is f(n + 1) − f(n).
    """
    n_samples, n_clusters = len(tables), len(sizes)
    overlap_rise = np.empty(
        n_clusters
    )  # of Σ f(n_kl) over all samples, if the individual joined each cluster
    moved = 0
    for i in range(len(labels)):
        old = labels[i]
        sizes[old] -= 1
        overlap_rise[:] = 0.0
        for s in range(n_samples):
            m = sampled[i, s]
            tables[s, m, old] -= 1
            for k in range(n_clusters):
                overlap_rise[k] += rise[np.uint32(tables[s, m, k])]
        new = old
        least = rise[sizes[old]] - 2 * overlap_rise[old] / n_samples
        for k in range(n_clusters):
            added = rise[sizes[k]] - 2 * overlap_rise[k] / n_samples
            if added < least - 1e-9 * rise[-1]:  # a gain within rounding could be undone, for ever
                new = k
                least = added
        labels[i] = new
        sizes[new] += 1
        for s in range(n_samples):
            tables[s, sampled[i, s], new] += 1
        if new != old:
            moved += 1
    return moved
