"""Clustering by the Dirichlet process mixture: run the chains, check them, and report one partition."""

from collections.abc import Iterable

import numpy as np

from cilm.clustering.dpmm import consensus
from cilm.clustering.dpmm.checks import chain_warnings, diagnose
from cilm.clustering.dpmm.mixture import rescale, subset, times_since_first
from cilm.clustering.dpmm.schedule import Run, run_chains
from cilm.clustering.methods import DPMM
from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Floats
from cilm.runtime.notices import Notice
from cilm.runtime.parallel import run_tasks
from cilm.runtime.seeds import stream

_COMPARED_PER_SAMPLED = 3  # with `sample`, partitions are compared on this many times as many individuals
_STARTS = 4  # the best sampled partitions, from which the search for a better one sets out


def dpmm(outbreak: Outbreak, method: DPMM, until: int | None, seed: int) -> Partition:
    """Cluster on the positions and, if the method is temporal, on the infections up to step `until`."""
    n = len(outbreak)
    positions = outbreak.coordinates("The Dirichlet process mixture")
    times = times_since_first(outbreak.case_times, until) if method.temporal else np.zeros(n)
    everyone = rescale(positions, times)
    data = everyone
    if method.sample is not None and method.sample < n:
        data = subset(everyone, method.sample, stream(seed, "dpmm sample"))

    run = run_chains(data, everyone, method, seed)
    samples = np.array([consensus.compact(sample) for sample in run.samples.reshape(-1, n)])
    labels, vi_losses = _summarise(run, samples, seed)

    chain_of = np.repeat(np.arange(method.chains), run.samples.shape[1])
    diagnostics = diagnose(data, run.method, run.traces, vi_losses, chain_of)
    warnings = chain_warnings(diagnostics, run.method, data)
    if method.temporal and not data.temporal:
        warnings.append(_position_alone(outbreak, times, until))
    saw_until = None
    if data.temporal:
        saw_until = int(np.nanmax(outbreak.case_times)) if until is None else until
    return Partition(
        labels=labels.astype(np.int64),
        names=tuple(map(str, range(labels.max() + 1))),
        method=DPMM(data.temporal).spelling,
        saw_infections_until=saw_until,
        certainty=consensus.certainty(labels, samples),
        samples=samples,
        warnings=tuple(warnings),
        seed=seed,
        diagnostics=diagnostics,
    )


def _position_alone(outbreak: Outbreak, times: Floats, until: int | None) -> Notice:
    """Say why the times, which are all equal, could not shape the clusters."""
    if times.any():
        cause = "Everyone was infected in the same step"
    elif until is None:
        cause = "Nobody was infected"
    else:
        cause = f"Nobody was infected by {outbreak.calendar.label(until)}"
    return Notice(
        f"{cause}, so the clusters use position alone, as dpmm-spatial does.",
        code="clustered-by-position-alone",
    )


def _summarise(run: Run, samples: np.ndarray, seed: int) -> tuple[np.ndarray, Floats]:
    """Give the labels to report, and the variation of information between every two sampled partitions.

    A run that learned from a small sample compares the partitions on part of the population too.
    """
    n = samples.shape[1]
    chosen = None
    compared = samples
    if run.method.sample is not None and _COMPARED_PER_SAMPLED * run.method.sample < n:
        chosen = stream(seed, "dpmm judged").choice(
            n, _COMPARED_PER_SAMPLED * run.method.sample, replace=False
        )
        compared = np.array([consensus.compact(sample[chosen]) for sample in samples])
    vi_losses = consensus.loss_matrix(compared, consensus.loss_terms("vi", compared.shape[1]))
    labels = _point_estimate(run, compared, vi_losses)
    if chosen is not None:
        labels = consensus.extend(labels, chosen, samples)
    return labels, vi_losses


def _point_estimate(run: Run, samples: np.ndarray, vi_losses: Floats) -> np.ndarray:
    """Find the one partition that stands for the samples, by the method's rule."""
    rule = run.method.estimate
    terms = consensus.loss_terms("binder" if rule == "binder" else "vi", samples.shape[1])

    def least_loss(candidates: Iterable[np.ndarray]) -> np.ndarray:
        return min(candidates, key=lambda labels: consensus.expected_loss(labels, samples, terms))

    if rule == "most-frequent":  # labels mean nothing across chains, so each chain offers its own
        return least_loss(map(consensus.compact, run.most_frequent))
    losses = vi_losses if rule == "vi" else consensus.loss_matrix(samples, terms)
    best_first = np.argsort(losses.mean(axis=1), kind="stable")
    # Where borders are vague, Binder's loss would fill them with more clusters than the posterior has.
    highest_label = samples.max(axis=1)
    has_few_clusters = highest_label[best_first] <= np.median(highest_label)
    starts = samples[best_first[has_few_clusters][:_STARTS]]
    improved = run_tasks(
        lambda labels: consensus.improve(labels, samples, terms), starts, "Choosing clusters"
    )
    return consensus.dissolve_doubtful(least_loss(improved), samples)
