"""Choosing the terms of the `PressureTable`: a few classes of susceptibility, from which all the others follow.

With few classes, each is a term. A continuous covariate makes thousands, but S is smooth in it. So for any likely
parameters, the S of every class is very nearly one fixed combination of the S of about a dozen. Those are found by a
pivoted QR decomposition of S at some trial parameters, which is known as an interpolative decomposition. The fit checks
the table against direct sums where its draws fell.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cilm.likelihood.incremental.building.outputs import Outputs
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats, Ints

_FEWEST_TO_COMBINE = 13  # classes in a cluster
_MOST_COMBINED_TERMS = 64
_N_TRIALS = 200
_MOST_TRIED_CLASSES = 2_000


class Accuracy(NamedTuple):
    """How well the terms must serve."""

    spread: float
    """Of the trial parameters, in the standard deviations of their priors."""
    tolerance: float
    """A class becomes a term if what the earlier terms leave of its S is above this share of the greatest."""


ACCURACIES = (Accuracy(spread=0.5, tolerance=1e-7), Accuracy(spread=1.0, tolerance=1e-10))
"""One for each of the grids of distances, from the coarser to the finer."""


class Basis(NamedTuple):
    """For a class c of cluster k,  S[c]  is  Σ weights[c, m] · S[classes[k, m]]  over that cluster's terms m."""

    classes: Ints
    n_terms: Ints
    weights: sparse.csc_array


def find_basis(bound: BoundModel, outputs: Outputs, class_starts: Ints, accuracy: Accuracy) -> Basis:
    """The terms for every cluster. Cluster k's classes are those from class_starts[k] until before the next."""
    weight, examples = bound.rate.susceptibility.unscaled(), outputs.s_classes.examples
    trials = (
        _trial_parameters(bound, outputs, accuracy)
        if np.diff(class_starts).max() >= _FEWEST_TO_COMBINE
        else []
    )

    def susceptibility(trial: int, classes: Ints) -> Floats:
        return np.broadcast_to(weight.at(trials[trial], examples[classes]), len(classes))

    terms, blocks = [], []
    for first, end in pairwise(class_starts):
        own = np.arange(first, end)
        combined = None
        if len(own) >= _FEWEST_TO_COMBINE:
            tried = own[_classes_to_try(weight.covariates.design[examples[own]])]
            combined = _combine(susceptibility, own, tried, accuracy.tolerance)
        chosen, block = (own, sparse.identity(len(own))) if combined is None else combined
        terms.append(chosen)
        blocks.append(sparse.csr_array(block))

    n_terms = np.array([len(chosen) for chosen in terms], np.int64)
    classes = np.zeros((len(terms), n_terms.max()), np.int64)
    for k, (chosen, block) in enumerate(zip(terms, blocks, strict=True)):
        classes[k, : len(chosen)] = chosen
        block.resize(block.shape[0], n_terms.max())
    return Basis(classes, n_terms, sparse.csc_array(sparse.vstack(blocks)))


def _trial_parameters(bound: BoundModel, outputs: Outputs, accuracy: Accuracy) -> list[dict[str, Floats]]:
    """Values about those that are typical of the priors. They are the same for every seed."""
    layout = bound.layout
    offsets = np.random.default_rng(0).normal(0, accuracy.spread, (_N_TRIALS, layout.n_free))
    return [dict(layout.unpack(point)) for point in outputs.to_points.many(layout.start() + offsets)]


def _classes_to_try(design: Floats) -> Ints:
    """An even spread of the rows of a design, and those with the most extreme covariates."""
    spread = np.linspace(0, len(design) - 1, _MOST_TRIED_CLASSES).astype(np.int64)
    return np.unique(np.concatenate([spread, design.argmin(axis=0), design.argmax(axis=0)]))


def _combine(
    susceptibility: Callable[[int, Ints], Floats], classes: Ints, tried: Ints, tolerance: float
) -> tuple[Ints, Floats] | None:
    """Some of the `tried` classes, and every class's weights on them. It is None if that would save nothing."""
    from scipy.linalg import qr

    with np.errstate(all="ignore"):
        by_trial = np.array([susceptibility(trial, tried) for trial in range(_N_TRIALS)])
        scales = np.sqrt((by_trial**2).mean(axis=1))
        by_trial = by_trial / scales[:, None]
    if not np.isfinite(by_trial).all():
        return None
    triangle, pivots = qr(by_trial, mode="r", pivoting=True)
    left_over = np.abs(np.diag(triangle))
    n_terms = int((left_over > tolerance * left_over[0]).sum())
    if n_terms > _MOST_COMBINED_TERMS or n_terms >= len(classes):
        return None

    # Least squares over the trials, one trial at a time, since there may be a million classes.
    orthonormal, triangle = np.linalg.qr(by_trial[:, pivots[:n_terms]])
    projections = np.zeros((n_terms, len(classes)))
    for trial in range(_N_TRIALS):
        projections += np.outer(orthonormal[trial] / scales[trial], susceptibility(trial, classes))
    return tried[pivots[:n_terms]], np.linalg.solve(triangle, projections).T
