"""The compiled pass that shares each case among its possible sources, one case at a time."""

import math
from typing import NamedTuple

import numpy as np

from cilm.attribution.candidates import Candidates, Terms
from cilm.calculus.elementwise import map_forward
from cilm.likelihood.kernel_bounds import KernelBounds
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine


class Shares(NamedTuple):
    """For a range of cases. Probabilities are summed over the draws."""

    rates: Floats
    """By draw and case."""
    best: Ints
    """Each case's likeliest sources in falling order, and −1 once there are no more."""
    probabilities: Floats
    credit: Floats
    """By source. Here and in `best`, the episodes of one individual are one source."""


class _Scratch(NamedTuple):
    by_source: Floats
    x: Floats
    y: Floats
    distances: Floats
    terms: Floats
    summed: Floats
    """For one case, over the draws of one partition. These five are by place in its list."""
    by_entry: Floats
    """Credit, by place in `Candidates.listed`. It is empty unless there is just one partition."""
    kernel_values: Floats


def share_out(
    candidates: Candidates, terms: Terms, bounds: KernelBounds, top: int, cases: tuple[int, int]
) -> Shares:
    n_cases, n_sources = cases[1] - cases[0], len(candidates.source_x)
    rates, best = np.zeros((len(terms.partition), n_cases)), np.full((n_cases, top), -1)
    result = Shares(rates, best, np.zeros((n_cases, top)), np.zeros(candidates.owner.max(initial=-1) + 1))
    entries = candidates.listed[: len(candidates.listed) * (len(candidates.spans) == 1)]
    rows = (np.zeros(size) for size in (*[n_sources] * 6, len(entries)))
    scratch = _Scratch(*rows, bounds.blank.copy())  # type: ignore[call-arg]
    rows_by_list = np.argsort(candidates.spans[0, slice(*cases), 0], kind="stable")
    _share_cases(candidates, terms, bounds, cases[0], rows_by_list, scratch, result)
    result.credit[:] += np.bincount(candidates.owner[entries], scratch.by_entry, len(result.credit))
    return result


@compiled(allocates=False)
def _share_cases(
    candidates: Candidates,
    terms: Terms,
    bounds: KernelBounds,
    first: int,
    rows: Ints,
    scratch: _Scratch,
    result: Shares,
) -> None:
    by_source, distances, summed, owner = (
        scratch.by_source,
        scratch.distances,
        scratch.summed,
        candidates.owner,
    )
    n_draws, xs, ys, gathered = len(terms.partition), scratch.x, scratch.y, (-1, -1)
    for row in rows:
        i = first + row
        first_edge, end_edge = candidates.edge_starts[i], candidates.edge_starts[i + 1]
        once_each = len(scratch.by_entry) > 0 and first_edge == end_edge
        for draw in range(n_draws):
            run, transmissibility = terms.partition[draw], terms.transmissibility[draw]
            listed = candidates.listed[candidates.spans[run, i, 0] : candidates.spans[run, i, 1]]
            if draw == 0 or run != terms.partition[draw - 1]:
                x, y, own = (
                    candidates.case_x[i],
                    candidates.case_y[i],
                    (candidates.spans[run, i, 0], len(listed)),
                )
                for n in range(0 if own == gathered else len(listed)):
                    xs[n], ys[n] = candidates.source_x[listed[n]], candidates.source_y[listed[n]]
                gathered = own
                for n in range(len(listed)):
                    distances[n], summed[n] = math.sqrt((xs[n] - x) ** 2 + (ys[n] - y) ** 2), 0.0
            total = _kernel_terms(bounds, terms.kernel_parameters[draw, i], listed, transmissibility, scratch)
            for edge in range(first_edge, end_edge):
                total += terms.contact[draw, edge] * transmissibility[candidates.edge_source[edge]]
            result.rates[draw, row] = terms.scale[draw, i] * total + terms.spark[draw, i]
            share = terms.scale[draw, i] / result.rates[draw, row]
            for n in range(len(listed)):
                summed[n] += share * scratch.terms[n]
            for edge in range(first_edge, end_edge):
                source = candidates.edge_source[edge]
                by_source[owner[source]] += share * terms.contact[draw, edge] * transmissibility[source]
            if not once_each and (draw == n_draws - 1 or run != terms.partition[draw + 1]):
                for n in range(len(listed)):
                    by_source[np.uint64(owner[np.uint64(listed[n])])] += summed[n]
        if once_each:  # so the sources' shares need not be merged
            start, end = candidates.spans[0, i, 0], candidates.spans[0, i, 1]
            credit, least = scratch.by_entry[start:end], 0.0
            for n in range(end - start):
                credit[n] += summed[n]
            for n in range(end - start):
                if summed[n] > least:
                    least = _rank(result, row, owner[candidates.listed[start + n]], summed[n])
            continue
        for run in range(len(candidates.spans)):
            listed = candidates.listed[candidates.spans[run, i, 0] : candidates.spans[run, i, 1]]
            _collect(listed, owner, by_source, result, row)
        _collect(candidates.edge_source[first_edge:end_edge], owner, by_source, result, row)


@subroutine(allocates=False, reorder=True)
def _kernel_terms(
    bounds: KernelBounds, parameters: Floats, listed: Ints, transmissibility: Floats, scratch: _Scratch
) -> float:
    """Fill in T(j) · K(d) for the listed sources, and return the sum."""
    values, width, total = scratch.kernel_values, len(bounds.near), 0.0
    for p in range(len(parameters)):
        values[width + p] = parameters[p]
    for start in range(0, len(listed), width):
        size = min(width, len(listed) - start)
        distances, out, who = scratch.distances[start:], scratch.terms[start:], listed[start:]
        for n in range(size):
            values[n] = distances[n]
        for k in range(len(bounds.ops)):
            map_forward(bounds.ops, k, values, size)
        kernel = values[bounds.output :]
        for n in range(size):
            out[n] = kernel[n] * transmissibility[np.uint64(who[n])]
            total += out[n]
    return total


@subroutine(allocates=False)
def _collect(sources: Ints, owner: Ints, by_source: Floats, result: Shares, row: int) -> None:
    """Move the sources' shares into the result, which leaves `by_source` clear for the next case."""
    least = result.probabilities[row, -1]
    for n in range(len(sources)):
        j = np.uint64(owner[np.uint64(sources[n])])
        share, by_source[j] = by_source[j], 0.0
        result.credit[j] += share
        if share > least:
            least = _rank(result, row, np.int64(j), share)


@subroutine(allocates=False)
def _rank(result: Shares, row: int, source: int, share: float) -> float:
    """Put a source among a case's likeliest, in place of the last. Gives the share that it now takes to join them."""
    best, probabilities, place = result.best[row], result.probabilities[row], result.best.shape[1] - 1
    while place and share > probabilities[place - 1]:
        best[place], probabilities[place] = best[place - 1], probabilities[place - 1]
        place -= 1
    best[place], probabilities[place] = source, share
    return probabilities[-1]
