"""WAIC and PSIS-LOO, with one term for each individual.

With l(i, s) the log-likelihood of individual i at draw s:

    lppd(i)     = log of the mean over s of exp(l)
    p_waic(i)   = the variance over s of l
    elpd_loo(i) = −log of the mean over s of exp(−l), with the largest weights exp(−l) Pareto-smoothed

The whole table of l would not fit in memory, so it is streamed over blocks of individuals and batches of draws.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cilm.calculus.polynomials import Polynomials
from cilm.calculus.program import Program
from cilm.calculus.vector_math import exp
from cilm.likelihood.tabled.approximation import MANY_CASES, Approximation
from cilm.likelihood.tabled.pointwise import Block, block_program, blocks
from cilm.likelihood.tabled.timeline import Timeline
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import compiled
from cilm.runtime.indices import evenly_spaced
from cilm.runtime.parallel import checkpoint, run_tasks

MOST_DRAWS = 2000
"""The scores use at most this many draws."""
FEWEST_FOR_TAIL = 25
"""With fewer draws than this, no Pareto tail is fitted to the weights."""
_MOST_TERMS = 50_000_000
"""Where the level changes at every step, the draws are thinned to keep to this many terms in all."""
_MOST_PLACED_TERMS = 5_000_000
"""No fit is scored if one draw has more terms than that, or more than this if its hosts were placed from a map."""
_FEWEST_DRAWS = 200
"""That thinning leaves at least this many draws."""
_BATCH = 250_000
"""How many terms are evaluated at once."""
_BOUNDED_WEIGHTS = 0.5
"""A range of log weights within which there is no tail to smooth."""
_CHECKED_DRAWS = 8
"""At this many draws, a polynomial that stands in for the terms is compared with them."""
_TERM_TOLERANCE = 1e-7
"""The largest error that such a polynomial may have in any term."""

# The rows of the running sums that `_accumulate` keeps, with a column for each individual:
#   _LOW, _HIGH     the least and the greatest term so far
#   _MEAN           their mean
#   _SQUARES        the sum of their squared deviations from that mean, by Welford's method
#   _DENSITY        Σ exp(term − high)
#   _INVERSE        Σ exp(high − term)
#   _EARLIER_HIGH   the greatest term before the present batch, to which those two sums were scaled
_LOW, _HIGH, _MEAN, _SQUARES, _DENSITY, _INVERSE, _EARLIER_HIGH = range(7)


class Pointwise(NamedTuple):
    """The scores of each individual. Those with no scored event have zeros."""

    lppd: Floats
    """The log of the posterior predictive density."""
    p_waic: Floats
    """The share of the effective number of parameters."""
    elpd_loo: Floats
    """The log predictive density when it is left out. NaN where smoothing was needed and not asked for."""
    pareto_k: Floats
    """The shape of the tail of its importance weights. NaN where no tail was fitted."""


def pointwise(approx: Approximation, points: Floats, smooth: bool = False) -> Pointwise:
    """Score each individual, on at most MOST_DRAWS evenly spaced draws.

    Args:
        approx: The likelihood, which must be accurate at the draws.
        points: A row of parameters for each draw.
        smooth: Whether to smooth the weights where LOO needs it. WAIC does not.
    """
    n_draws = min(len(points), _affordable_draws(approx))
    points = points[np.linspace(0, len(points) - 1, n_draws).astype(int)]
    polynomials = Polynomials.over(points) if len(approx.timeline.cases.who) >= MANY_CASES else None
    task = partial(_score_block, approx, points, smooth, polynomials)
    parts = blocks(approx)
    scored = run_tasks(task, parts, "Scoring individuals", work_each=len(points))

    result = Pointwise(*np.zeros((len(Pointwise._fields), len(approx.timeline.bound.outbreak))))
    result.pareto_k[:] = np.nan
    for block, scores in zip(parts, scored, strict=True):
        for whole, part in zip(result, scores, strict=True):
            whole[block.who] = part
    return result


def _affordable_draws(approx: Approximation) -> int:
    """How many draws to score. They are fewer if the level has a course, which gives everyone a term at every step."""
    n_terms = _n_timed_escapes(approx.timeline) * approx.transmissibility.weights.shape[1]
    return int(np.clip(_MOST_TERMS // (n_terms + 1), _FEWEST_DRAWS, MOST_DRAWS))


def _n_timed_escapes(timeline: Timeline) -> int:
    """How many escapes need a term of their own, since the level differs at every step."""
    return int((timeline.escapes.last - timeline.escapes.first + 1).sum()) if timeline.rate.has_course else 0


def is_worth_scoring(timeline: Timeline) -> bool:
    """False if scoring each individual would take far longer than the fit. Nothing but a comparison needs it."""
    most = _MOST_TERMS if timeline.bound.outbreak.hosts is None else _MOST_PLACED_TERMS
    return _n_timed_escapes(timeline) <= most


@compiled(allocates=False)
def _accumulate(terms: Floats, n_before: int, sums: Floats) -> None:
    """Add a batch of terms, with a row for each draw, to the running sums of the `n_before` draws before it.

    The sum in _INVERSE can overflow, but it is used only where the range of the terms is narrow.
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
            term, lowest, highest = row[i], low[i], high[i]
            low[i] = term if term < lowest else lowest
            high[i] = term if term > highest else highest
    if n_before:  # rescale the earlier sums to the new greatest term
        for i in range(len(high)):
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
    """Split the draws into batches that each give about _BATCH terms."""
    return np.array_split(points, min(len(points), 1 + len(points) * program.n_outputs // _BATCH))


def _score_at_nodes(program: Program, points: Floats, polynomials: Polynomials) -> Pointwise | None:
    """Score a block from a few draws, the nodes, by interpolating its terms at all the others.

    The result is None unless every term is a polynomial across the draws, and varies little.
    """
    terms = program.many(points[polynomials.nodes])
    checked = evenly_spaced(_CHECKED_DRAWS, len(points))
    error = np.abs(polynomials.weights[checked] @ terms - program.many(points[checked])).max()
    if not (error <= _TERM_TOLERANCE and np.ptp(terms, axis=0).max() <= _BOUNDED_WEIGHTS):
        return None
    average = polynomials.weights.mean(axis=0)  # from values at the nodes to their mean over the draws
    mean = average @ terms
    terms -= mean
    square = np.einsum("ni,ni->i", terms, polynomials.weights.T @ polynomials.weights / len(points) @ terms)
    # The mean of exp(±x), less 1: its quadratic part is exact, and only the small rest is interpolated.
    up, down = (square / 2 + average @ (np.expm1(x) - x - x * x / 2) for x in (terms, -terms))
    checkpoint(len(points))
    return Pointwise(
        lppd=mean + np.log1p(up),
        p_waic=square * len(points) / (len(points) - 1),
        elpd_loo=mean - np.log1p(down),
        pareto_k=np.full(len(mean), np.nan),
    )


def _score_block(
    approx: Approximation, points: Floats, smooth: bool, polynomials: Polynomials | None, block: Block
) -> Pointwise:
    """The scores of the individuals in one block."""
    program = block_program(approx, block)
    if polynomials and (scores := _score_at_nodes(program, points, polynomials)) is not None:
        return scores

    sums = np.zeros((7, len(block.who)))
    sums[_LOW], sums[_HIGH] = np.inf, -np.inf
    n_draws = 0
    for batch in _batches(program, points):
        _accumulate(program.many(batch), n_draws, sums)
        n_draws += len(batch)
        checkpoint(len(batch))

    lppd = sums[_HIGH] + np.log(sums[_DENSITY] / n_draws)
    loo = sums[_HIGH] - np.log(sums[_INVERSE] / n_draws)
    pareto_k = np.full(len(loo), np.nan)
    tailed = np.flatnonzero(sums[_HIGH] - sums[_LOW] > _BOUNDED_WEIGHTS)
    loo[tailed] = np.nan
    if smooth and len(tailed):
        terms = np.concatenate([program.many(batch)[:, tailed] for batch in _batches(program, points)]).T
        loo[tailed], pareto_k[tailed] = _smoothed_loo(terms)
    return Pointwise(lppd, sums[_SQUARES] / (n_draws - 1), loo, pareto_k)


def _smoothed_loo(terms: Floats) -> tuple[Floats, Floats]:
    """PSIS-LOO and Pareto's k, from log-likelihoods with a row for each individual and a column for each draw.

    A tail needs enough draws, and some that differ. Without one, the weights stay raw and k is infinite.
    """
    from arviz_stats.base import array_stats
    from scipy.special import logsumexp

    n_draws = terms.shape[1]
    log_weights = -terms
    pareto_k = np.full(len(terms), np.inf)
    if n_draws >= FEWEST_FOR_TAIL:
        ordered = np.sort(terms, axis=1)
        tail_length = int(min(n_draws / 5, 3 * n_draws**0.5))
        has_tail = ordered[:, 0] < ordered[:, tail_length - 1]
        if has_tail.any():
            # `psislw` negates the terms itself.
            log_weights[has_tail], pareto_k[has_tail] = array_stats.psislw(terms[has_tail])
    return logsumexp(log_weights + terms, axis=1) - logsumexp(log_weights, axis=1), pareto_k
