"""WAIC and PSIS-LOO, with one term for each individual, streamed over blocks of individuals and draws."""

from functools import partial
from typing import NamedTuple

import numpy as np

from cilm.calculus.polynomials import Polynomials
from cilm.calculus.program import Program
from cilm.calculus.vector_math import exp
from cilm.likelihood.tabled.approximation import MANY_CASES, Approximation
from cilm.likelihood.tabled.pointwise import Block, block_program, blocks
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import compiled
from cilm.runtime.indices import evenly_spaced
from cilm.runtime.parallel import checkpoint, run_tasks

MOST_DRAWS, FEWEST_FOR_TAIL = 2000, 25
_MOST_TERMS, _FEWEST_DRAWS = 50_000_000, 200
_BATCH = 250_000  # terms evaluated at once
_BOUNDED_WEIGHTS = 0.5  # a range of log weights within which there is no tail to smooth
_CHECKED_DRAWS, _TERM_TOLERANCE = 8, 1e-7
_LOW, _HIGH, _MEAN, _SQUARES, _DENSITY, _INVERSE, _EARLIER_HIGH = range(7)


class Pointwise(NamedTuple):
    """For each individual. Those with no scored event have zeros."""

    lppd: Floats
    p_waic: Floats
    elpd_loo: Floats
    """NaN where smoothing was needed and not asked for."""
    pareto_k: Floats
    """NaN where no tail was fitted."""


def pointwise(approx: Approximation, points: Floats, smooth: bool = False) -> Pointwise:
    """`approx` must be accurate at the draws. At most MOST_DRAWS of them are used, evenly spaced."""
    points = points[np.linspace(0, len(points) - 1, min(len(points), _affordable(approx))).astype(int)]
    results = np.zeros((4, len(approx.timeline.bound.outbreak)))
    results[3] = np.nan
    parts = blocks(approx)
    polynomials = Polynomials.over(points) if len(approx.timeline.cases.who) >= MANY_CASES else None
    task = partial(_score_block, approx, points, smooth, polynomials)
    for block, scores in zip(
        parts, run_tasks(task, parts, "Scoring individuals", work_each=len(points)), strict=True
    ):
        results[:, block.who] = scores
    return Pointwise(*results)


def _affordable(approx: Approximation) -> int:
    """A level that has a course gives everyone a term at every step, and then fewer draws are used."""
    timeline = approx.timeline
    n_terms = (
        timeline.escapes.last - timeline.escapes.first + 1
    ).sum() * approx.transmissibility.weights.shape[1]
    return (
        int(np.clip(_MOST_TERMS // (n_terms + 1), _FEWEST_DRAWS, MOST_DRAWS))
        if timeline.rate.has_course
        else MOST_DRAWS
    )


@compiled(allocates=False)
def _accumulate(terms: Floats, n_before: int, sums: Floats) -> None:
    """Running range, mean and squares, and the sums of exp(term − high) and of its inverse.

    The last can overflow, but is used only where the range is narrow.
    """
    low, high, mean, squares = sums[_LOW], sums[_HIGH], sums[_MEAN], sums[_SQUARES]
    density, inverse, earlier = sums[_DENSITY], sums[_INVERSE], sums[_EARLIER_HIGH]
    for draw in range(len(terms)):
        row, share = terms[draw], 1 / (n_before + draw + 1)
        for i in range(len(row)):
            change = row[i] - mean[i]
            mean[i] += share * change
            squares[i] += (1 - share) * change * change
        for i in range(len(row)):
            low[i], high[i] = row[i] if row[i] < low[i] else low[i], row[i] if row[i] > high[i] else high[i]
    for i in range(len(high) if n_before else 0):
        ratio = exp(earlier[i] - high[i])
        density[i], inverse[i] = density[i] * ratio, inverse[i] / ratio
    for draw in range(len(terms)):
        row = terms[draw]
        for i in range(len(row)):
            ratio = exp(row[i] - high[i])
            density[i] += ratio
            inverse[i] += 1 / ratio
    for i in range(len(high)):
        earlier[i] = high[i]


def _batches(program: Program, points: Floats) -> list[Floats]:
    return np.array_split(points, min(len(points), 1 + len(points) * program.n_outputs // _BATCH))


def _score_at_nodes(program: Program, points: Floats, polynomials: Polynomials) -> Floats | None:
    """The same scores from a few draws, if every term is a polynomial across the draws and varies little."""
    terms, checked = program.many(points[polynomials.nodes]), evenly_spaced(_CHECKED_DRAWS, len(points))
    error = np.abs(polynomials.weights[checked] @ terms - program.many(points[checked])).max()
    if not (error <= _TERM_TOLERANCE and np.ptp(terms, axis=0).max() <= _BOUNDED_WEIGHTS):
        return None
    average = polynomials.weights.mean(axis=0)
    mean = average @ terms
    terms -= mean
    square = np.einsum("ni,ni->i", terms, polynomials.weights.T @ polynomials.weights / len(points) @ terms)
    # The mean of exp(±x), less 1: its quadratic part is exact, and only the small rest is interpolated.
    up, down = (square / 2 + average @ (np.expm1(x) - x - x * x / 2) for x in (terms, -terms))
    checkpoint(len(points))
    variance = square * len(points) / (len(points) - 1)
    return np.array([mean + np.log1p(up), variance, mean - np.log1p(down), np.full(len(mean), np.nan)])


def _score_block(
    approx: Approximation, points: Floats, smooth: bool, polynomials: Polynomials | None, block: Block
) -> Floats:
    program, sums, n = block_program(approx, block), np.zeros((7, len(block.who))), 0
    if polynomials and (scores := _score_at_nodes(program, points, polynomials)) is not None:
        return scores
    sums[_LOW], sums[_HIGH] = np.inf, -np.inf
    for batch in _batches(program, points):
        _accumulate(program.many(batch), n, sums)
        n += len(batch)
        checkpoint(len(batch))
    lppd, loo = sums[_HIGH] + np.log(sums[_DENSITY] / n), sums[_HIGH] - np.log(sums[_INVERSE] / n)
    pareto_k = np.full(len(loo), np.nan)
    tailed = np.flatnonzero(sums[_HIGH] - sums[_LOW] > _BOUNDED_WEIGHTS)
    loo[tailed] = np.nan
    if smooth and len(tailed):
        from arviz_stats.base import array_stats
        from scipy.special import logsumexp

        terms = np.concatenate([program.many(batch)[:, tailed] for batch in _batches(program, points)]).T
        log_weights = -terms
        # A tail needs enough draws, and some that differ. Without one, the weights stay raw and k is infinite.
        ordered, pareto_k[tailed] = np.sort(terms, axis=1), np.inf
        tail = int(min(n / 5, 3 * n**0.5))
        if n >= FEWEST_FOR_TAIL and (fit := ordered[:, 0] < ordered[:, tail - 1]).any():
            log_weights[fit], pareto_k[tailed[fit]] = array_stats.psislw(
                terms[fit]
            )  # it negates the terms itself
        loo[tailed] = logsumexp(log_weights + terms, axis=1) - logsumexp(log_weights, axis=1)
    return np.array([lppd, sums[_SQUARES] / (n - 1), loo, pareto_k])
