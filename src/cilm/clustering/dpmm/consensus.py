"""One partition to stand for many sampled ones, whatever their labels.

Binder's loss and the variation of information both have the form

    loss(a, b) = Σ_k f(a_k) + Σ_l f(b_l) − 2 Σ_kl f(n_kl)

over the sizes of the clusters of a and b and of their overlaps. So tables of overlaps are enough, and
nothing is stored for pairs of individuals. Labels are int16 throughout.
"""

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import checkpoint, run_tasks

_HANDFUL = 5
_WORK = 50_000_000  # table entries between checkpoints


def loss_terms(loss: str, n: int) -> Floats:
    """f(0), …, f(n). 'binder' gives the share of pairs in dispute, and 'vi' is in nats."""
    size = np.arange(n + 1.0)
    return (size / n) ** 2 if loss == "binder" else size * np.log(np.maximum(size, 1)) / n


def compact(labels: np.ndarray) -> np.ndarray:
    """Renumber clusters from 0, the largest first."""
    sizes = np.bincount(labels)
    return np.argsort(np.argsort(-sizes, kind="stable")).astype(np.int16)[labels]


def loss_matrix(samples: np.ndarray, f: Floats) -> Floats:
    """The loss between every two rows."""
    matrix = np.zeros((len(samples), len(samples)))
    width = int(samples.max()) + 1

    def fill(row: int) -> None:
        matrix[row, :row] = _losses(samples[row], samples[:row], width, f)

    rows = range(len(samples))
    for _ in run_tasks(fill, rows, "Comparing partitions") if samples.size > 1e6 else map(fill, rows):
        pass
    return matrix + matrix.T


def expected_loss(labels: np.ndarray, samples: np.ndarray, f: Floats) -> float:
    return float(_losses(labels, samples, int(samples.max()) + 1, f).mean())


def improve(labels: np.ndarray, samples: np.ndarray, f: Floats) -> np.ndarray:
    """Move one individual at a time, for as long as that lowers the expected loss.

    A sampled partition has ragged borders, since each membership in it is a random draw.
    """
    labels = labels.copy()
    tables = overlaps(labels, samples)
    sizes, rise = np.bincount(labels), np.diff(f)
    batch = max(_WORK // (len(samples) * len(sizes)), 1)
    moved = len(labels)
    while moved > len(labels) // 1_000:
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
    doubtful = (sizes < min(_HANDFUL, int(sizes.max()))) & (support < 0.5)
    tables, labels = overlaps(labels, samples), labels.copy()
    for i in np.flatnonzero(doubtful[labels]):
        company = tables[np.arange(len(samples)), samples[:, i]].sum(axis=0) / sizes
        labels[i] = np.where(doubtful, -1, company).argmax()
    return compact(labels)


def extend(labels: np.ndarray, chosen: Ints, samples: np.ndarray) -> np.ndarray:
    """From the labels of some individuals to everyone's. Each joins the cluster that holds most of its company."""
    tables = overlaps(labels, np.ascontiguousarray(samples[:, chosen]), int(samples.max()) + 1)
    shares = (tables / np.maximum(tables.sum(axis=2, keepdims=True), 1)).astype(np.float32)
    blocks = np.array_split(samples, 1 + samples.shape[1] // 2000, axis=1)
    votes = (sum(share[sample] for share, sample in zip(shares, block, strict=True)) for block in blocks)
    return compact(np.concatenate([np.argmax(each, axis=1) for each in votes]))


def overlaps(labels: np.ndarray, samples: np.ndarray, height: int = 0) -> np.ndarray:
    """Counts by sample, the sample's cluster and the cluster in `labels`."""
    height, width = height or int(samples.max()) + 1, int(labels.max()) + 1
    require_memory(4.0 * len(samples) * height * width, "Comparing the partitions", "Lower n_samples.")
    tables = np.empty((len(samples), height, width), np.int32)
    for table, sample in zip(tables, samples, strict=True):
        _count(sample, labels, table)
    return tables


def certainty(labels: np.ndarray, samples: np.ndarray) -> Floats:
    """The share of samples that put each individual in the counterpart of its cluster.

    Two clusters are counterparts when each is the one that the other overlaps most.
    """
    agreed = np.zeros(len(labels))
    for table, sample in zip(overlaps(labels, samples), samples, strict=True):
        theirs, ours = table.argmax(axis=0), table.argmax(axis=1)
        counterpart = np.where(ours[theirs] == np.arange(len(theirs)), theirs, -1)
        agreed += sample == counterpart[labels]
    return agreed / len(samples)


@compiled
def _count(rows: np.ndarray, columns: np.ndarray, table: np.ndarray) -> None:
    table[:] = 0
    for i in range(len(rows)):
        table[np.uint16(rows[i]), np.uint16(columns[i])] += 1  # unsigned: no test for negative indices


@compiled
def _losses(labels: np.ndarray, samples: np.ndarray, width: int, f: Floats) -> Floats:
    height = 0
    for label in labels:
        height = max(height, label + 1)
    table, column_sizes = np.empty((height, width), np.int32), np.empty(width, np.int64)
    losses = np.empty(len(samples))
    for s in range(len(samples)):
        _count(labels, samples[s], table)
        column_sizes[:] = 0
        loss = 0.0
        for k in range(height):
            size, joint = 0, 0.0
            for m in range(width):
                size += table[k, m]
                column_sizes[m] += table[k, m]
                joint += f[np.uint32(table[k, m])]
            loss += f[size] - 2 * joint
        for m in range(width):
            loss += f[column_sizes[m]]
        losses[s] = loss if loss > 1e-12 else 0.0
    return losses


@compiled
def _move(labels: np.ndarray, sampled: np.ndarray, tables: np.ndarray, sizes: Ints, rise: Floats) -> int:
    """Put each individual where it adds least loss. `sampled` has its labels in a row; rise = Δf."""
    n_samples, n_clusters = len(tables), len(sizes)
    company, moved = np.empty(n_clusters), 0
    for i in range(len(labels)):
        old = labels[i]
        sizes[old] -= 1
        company[:] = 0.0
        for s in range(n_samples):
            m = sampled[i, s]
            tables[s, m, old] -= 1
            for k in range(n_clusters):
                company[k] += rise[np.uint32(tables[s, m, k])]
        new, least = old, rise[sizes[old]] - 2 * company[old] / n_samples
        for k in range(n_clusters):
            added = rise[sizes[k]] - 2 * company[k] / n_samples
            if added < least - 1e-9 * rise[-1]:
                new, least = k, added
        labels[i] = new
        sizes[new] += 1
        for s in range(n_samples):
            tables[s, sampled[i, s], new] += 1
        moved += new != old
    return moved
