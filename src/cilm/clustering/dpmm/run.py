"""Clustering by the Dirichlet process mixture: run the chains, check them, and report one partition."""

from collections.abc import Iterable

import numpy as np

from cilm.clustering.dpmm import consensus
from cilm.clustering.dpmm.chain import Chain, run_chain
from cilm.clustering.dpmm.checks import chain_warnings, diagnose
from cilm.clustering.dpmm.mixture import SHARED, Data, rescale, times_since_first
from cilm.clustering.methods import DPMM
from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Floats
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import available_threads, run_tasks
from cilm.runtime.seeds import stream

MOST_KEPT_LABELS = 50_000_000  # over all kept partitions, at two bytes each
_STARTS = 4  # the best sampled partitions, from which the search for a better one sets out


def dpmm(outbreak: Outbreak, method: DPMM, until: int | None, seed: int) -> Partition:
    """Cluster on the infections up to step `until`."""
    positions, n = outbreak.coordinates("The Dirichlet process mixture"), len(outbreak)
    data = rescale(
        positions, times_since_first(outbreak.case_times, until) if method.temporal else np.zeros(n)
    )
    chains = run_chains(data, method, seed)
    samples = np.array([consensus.compact(sample) for chain in chains for sample in chain.samples])
    chain_of = np.repeat(np.arange(method.chains), len(chains[0].samples))
    losses = consensus.loss_matrix(samples, consensus.loss_terms("vi", n))
    labels = _point_estimate(method.estimate, chains, samples, losses)

    diagnostics = diagnose(data, method, np.array([chain.trace for chain in chains]), losses, chain_of)
    warnings = chain_warnings(diagnostics, method, data)
    if method.temporal and not data.temporal:
        cause = "Everyone was infected in the same step"
        if not times_since_first(outbreak.case_times, until).any():
            cause = "Nobody was infected" + ("" if until is None else f" by {outbreak.calendar.label(until)}")
        warnings.append(f"{cause}, so the clusters use position alone, as dpmm-spatial does.")
    if data.temporal and until is None:
        until = int(np.nanmax(outbreak.case_times))
    return Partition(
        labels=labels.astype(np.int64),
        names=tuple(map(str, range(labels.max() + 1))),
        method=DPMM(data.temporal).spelling,
        saw_infections_until=until if data.temporal else None,
        certainty=consensus.certainty(labels, samples),
        samples=samples,
        warnings=tuple(warnings),
        seed=seed,
        diagnostics=diagnostics,
    )


def run_chains(data: Data, method: DPMM, seed: int) -> list[Chain]:
    """The chains start from different numbers of clusters, so that their agreement means something."""
    n, at_once = len(data.x), min(available_threads(), method.chains)
    n_samples = min(method.n_samples, MOST_KEPT_LABELS // n)
    each = min(max(n_samples // method.chains, 1), method.draws)
    counts = 4.0 * n * method.max_clusters if method.estimate == "most-frequent" else 0.0
    size = method.chains * (2.0 * method.iterations * SHARED.itemsize + 6 * each * n)
    remedy = "Use fewer chains or iterations, or K-means."
    require_memory(size + at_once * (counts + 64 * n), "The Dirichlet process mixture", remedy)

    def run(index: int) -> Chain:
        n_start = max(method.max_clusters * (method.chains - index) // method.chains, 1)
        return run_chain(data, method, n_start, each, stream(seed, "dpmm", index))

    return list(run_tasks(run, range(method.chains), "Clustering", work_each=method.iterations))


def _point_estimate(rule: str, chains: list[Chain], samples: np.ndarray, vi_losses: Floats) -> np.ndarray:
    f = consensus.loss_terms(rule if rule == "binder" else "vi", samples.shape[1])

    def least_loss(candidates: Iterable[np.ndarray]) -> np.ndarray:
        return min(candidates, key=lambda labels: consensus.expected_loss(labels, samples, f))

    if rule == "most-frequent":  # labels mean nothing across chains, so each chain offers its own
        return least_loss(
            consensus.compact(chain.most_frequent) for chain in chains if chain.most_frequent is not None
        )
    losses = vi_losses if rule == "vi" else consensus.loss_matrix(samples, f)
    # Where borders are vague, Binder's loss would fill them with more clusters than the posterior has.
    counts = samples.max(axis=1)
    ranked = np.argsort(losses.mean(axis=1), kind="stable")
    starts = samples[ranked[counts[ranked] <= np.median(counts)][:_STARTS]]
    best = least_loss(
        run_tasks(lambda labels: consensus.improve(labels, samples, f), starts, "Choosing clusters")
    )
    return consensus.dissolve_doubtful(best, samples)
