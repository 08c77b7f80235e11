"""Clustering by the Dirichlet process mixture: run the chains, check them, and report one partition."""

from collections.abc import Iterable

import numpy as np

from cilm.clustering.dpmm import consensus
from cilm.clustering.dpmm.checks import chain_warnings, diagnose
from cilm.clustering.dpmm.mixture import rescale, subset, times_since_first
from cilm.clustering.dpmm.schedule import run_chains
from cilm.clustering.methods import DPMM
from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Floats
from cilm.runtime.parallel import run_tasks
from cilm.runtime.seeds import stream

_JUDGED = 3  # times the sample: the individuals on whom partitions are compared
_STARTS = 4  # the best sampled partitions, from which the search for a better one sets out


def dpmm(outbreak: Outbreak, method: DPMM, until: int | None, seed: int) -> Partition:
    """Cluster on the infections up to step `until`."""
    positions, n = outbreak.coordinates("The Dirichlet process mixture"), len(outbreak)
    data = everyone = rescale(
        positions, times_since_first(outbreak.case_times, until) if method.temporal else np.zeros(n)
    )
    if method.sample is not None and method.sample < n:
        data = subset(everyone, method.sample, stream(seed, "dpmm sample"))
    method, traces, by_chain, most_frequent = run_chains(data, everyone, method, seed)
    samples = np.array([consensus.compact(sample) for sample in by_chain.reshape(-1, n)])
    chain_of = np.repeat(np.arange(method.chains), by_chain.shape[1])
    judged, chosen = samples, None
    if method.sample is not None and _JUDGED * method.sample < n:
        chosen = stream(seed, "dpmm judged").choice(n, _JUDGED * method.sample, replace=False)
        judged = np.array([consensus.compact(sample[chosen]) for sample in samples])
    losses = consensus.loss_matrix(judged, consensus.loss_terms("vi", judged.shape[1]))
    labels = _point_estimate(method.estimate, most_frequent, judged, losses)
    labels = labels if chosen is None else consensus.extend(labels, chosen, samples)

    diagnostics = diagnose(data, method, traces, losses, chain_of)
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


def _point_estimate(
    rule: str, most_frequent: list[np.ndarray], samples: np.ndarray, vi_losses: Floats
) -> np.ndarray:
    f = consensus.loss_terms(rule if rule == "binder" else "vi", samples.shape[1])

    def least_loss(candidates: Iterable[np.ndarray]) -> np.ndarray:
        return min(candidates, key=lambda labels: consensus.expected_loss(labels, samples, f))

    if rule == "most-frequent":  # labels mean nothing across chains, so each chain offers its own
        return least_loss(map(consensus.compact, most_frequent))
    losses = vi_losses if rule == "vi" else consensus.loss_matrix(samples, f)
    # Where borders are vague, Binder's loss would fill them with more clusters than the posterior has.
    counts = samples.max(axis=1)
    ranked = np.argsort(losses.mean(axis=1), kind="stable")
    starts = samples[ranked[counts[ranked] <= np.median(counts)][:_STARTS]]
    best = least_loss(
        run_tasks(lambda labels: consensus.improve(labels, samples, f), starts, "Choosing clusters")
    )
    return consensus.dissolve_doubtful(best, samples)
