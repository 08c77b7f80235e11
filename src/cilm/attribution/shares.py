"""The compiled pass that shares each case among its possible sources, one case at a time.

Where an index is cast to `np.uint64`, that spares Numba's test for a negative index.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cilm.attribution.candidates import Candidates, Terms
from cilm.calculus.elementwise import map_forward
from cilm.likelihood.kernel_bounds import KernelBounds
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine
from cilm.runtime.parallel import run_tasks

NO_SOURCE = -1

_PAIRS_IN_TASK = 3e7  # of a case and a source, over all draws


class Shares(NamedTuple):
    """How a range of cases is shared out. All the episodes of one individual count as one source here.

    Probabilities and credit are sums over the draws.
    """

    rates: Floats
    """Shape (draws, cases): each one's whole rate of infection."""
    best: Ints
    """Shape (cases, top): each one's likeliest sources in falling order, and NO_SOURCE once there are no more."""
    probabilities: Floats
    """Shape (cases, top): those of the sources in `best`."""
    credit: Floats
    """Shape (individuals,): the cases that each source is expected to have caused within its cluster."""


class _Scratch(NamedTuple):
    """Room for the work on one case. The first five arrays are by place in its cell's list of sources."""

    x: Floats
    y: Floats
    distances: Floats
    terms: Floats
    """T(j) · K(distance) at one draw."""
    shares: Floats
    """Summed over the draws of one partition."""
    by_owner: Floats
    """The case's shares by individual. It is all zeros between cases."""
    credit_by_entry: Floats
    """Credit by place in `Candidates.listed`, over all cases. It is empty unless there is just one partition."""
    kernel_values: Floats
    """The values of the kernel's tape."""


def share_all_cases(
    candidates: Candidates, terms: Terms, bounds: KernelBounds, top: int, shared_owners: bool = False
) -> Shares:
    """Share out every case as `share_cases` does, in tasks that can run on several threads."""
    n_cases, n_draws = len(candidates.case_x), len(terms.partition)
    n_tasks = min(int(candidates.n_pairs * n_draws / _PAIRS_IN_TASK) + 1, max(n_cases, 1))
    ends = [n_cases * task // n_tasks for task in range(n_tasks + 1)]
    ranges = [range(first, end) for first, end in pairwise(ends)]
    rates, best, probabilities = [], [], []
    credit = np.zeros(candidates.n_owners)
    task = partial(share_cases, candidates, terms, bounds, top, shared_owners=shared_owners)
    for part in run_tasks(task, ranges, "Finding sources"):
        rates.append(part.rates)
        best.append(part.best)
        probabilities.append(part.probabilities)
        credit += part.credit
    return Shares(np.hstack(rates), np.vstack(best), np.vstack(probabilities), credit)


def share_cases(
    candidates: Candidates,
    terms: Terms,
    bounds: KernelBounds,
    top: int,
    cases: range,
    shared_owners: bool = False,
) -> Shares:
    """Share out a range of the cases, and keep the `top` sources of each.

    `shared_owners` says that sources which are infectious together can have one owner, as those of a group do.
    """
    n_sources = len(candidates.source_x)
    result = Shares(
        rates=np.zeros((len(terms.partition), len(cases))),
        best=np.full((len(cases), top), NO_SOURCE),
        probabilities=np.zeros((len(cases), top)),
        credit=np.zeros(candidates.n_owners),
    )
    has_one_partition = len(candidates.list_start) == 1
    entries = candidates.listed if has_one_partition and not shared_owners else candidates.listed[:0]
    scratch = _Scratch(
        x=np.zeros(n_sources),
        y=np.zeros(n_sources),
        distances=np.zeros(n_sources),
        terms=np.zeros(n_sources),
        shares=np.zeros(n_sources),
        by_owner=np.zeros(n_sources),
        credit_by_entry=np.zeros(len(entries)),
        kernel_values=bounds.blank.copy(),
    )
    # The cases of one cell are taken together, so that their sources' positions are gathered only once.
    rows = np.argsort(candidates.list_start[0, cases.start : cases.stop], kind="stable")
    _share_rows(candidates, terms, bounds, cases.start, rows, scratch, result)
    result.credit[:] += np.bincount(candidates.owner[entries], scratch.credit_by_entry, len(result.credit))
    return result


@compiled(allocates=False)
def _share_rows(
    candidates: Candidates,
    terms: Terms,
    bounds: KernelBounds,
    first_case: int,
    rows: Ints,
    scratch: _Scratch,
    result: Shares,
) -> None:
    """Fill in some rows of the result, whose row 0 is for the case `first_case`."""
    owner, by_owner, shares = candidates.owner, scratch.by_owner, scratch.shares
    n_draws = len(terms.partition)
    gathered_start = gathered_end = -1  # the part of `listed` whose positions are in the scratch
    for row in rows:
        i = first_case + row
        first_edge, end_edge = candidates.edge_starts[i], candidates.edge_starts[i + 1]
        # With one partition and no contacts, no individual has two terms, so shares need not be merged by owner.
        has_one_term_each = len(scratch.credit_by_entry) > 0 and first_edge == end_edge
        for draw in range(n_draws):
            partition, transmissibility = terms.partition[draw], terms.transmissibility[draw]
            start, end = candidates.list_start[partition, i], candidates.list_end[partition, i]
            listed = candidates.listed[start:end]
            if draw == 0 or partition != terms.partition[draw - 1]:
                if start != gathered_start or end != gathered_end:
                    for n in range(len(listed)):
                        scratch.x[n], scratch.y[n] = (
                            candidates.source_x[listed[n]],
                            candidates.source_y[listed[n]],
                        )
                    gathered_start, gathered_end = start, end
                x, y = candidates.case_x[i], candidates.case_y[i]
                for n in range(len(listed)):
                    scratch.distances[n] = math.sqrt((scratch.x[n] - x) ** 2 + (scratch.y[n] - y) ** 2)
                    shares[n] = 0.0

            total = _kernel_terms(bounds, terms.kernel_parameters[draw, i], listed, transmissibility, scratch)
            zone_factor = terms.zone_factor[draw, i]
            total *= zone_factor
            for edge in range(first_edge, end_edge):
                total += terms.contact[draw, edge] * transmissibility[candidates.edge_source[edge]]
            rate = terms.scale[draw, i] * total + terms.spark[draw, i]
            result.rates[draw, row] = rate

            share_per_term = terms.scale[draw, i] / rate
            for n in range(len(listed)):
                shares[n] += share_per_term * zone_factor * scratch.terms[n]
            for edge in range(first_edge, end_edge):
                source = candidates.edge_source[edge]
                by_owner[owner[source]] += (
                    share_per_term * terms.contact[draw, edge] * transmissibility[source]
                )
            ends_partition = draw == n_draws - 1 or partition != terms.partition[draw + 1]
            if ends_partition and not has_one_term_each:
                for n in range(len(listed)):
                    by_owner[np.uint64(owner[np.uint64(listed[n])])] += shares[n]

        if has_one_term_each:
            _collect_by_entry(candidates, i, scratch, result, row)
        else:
            for partition in range(len(candidates.list_start)):
                start, end = candidates.list_start[partition, i], candidates.list_end[partition, i]
                _collect_by_owner(candidates.listed[start:end], owner, by_owner, result, row)
            _collect_by_owner(candidates.edge_source[first_edge:end_edge], owner, by_owner, result, row)


@subroutine(allocates=False, reorder=True)
def _kernel_terms(
    bounds: KernelBounds, parameters: Floats, listed: Ints, transmissibility: Floats, scratch: _Scratch
) -> float:
    """Fill in T(j) · K(distance) for the listed sources, and return the sum."""
    # The kernel's tape takes a batch of distances, and then the parameters.
    values, batch_size = scratch.kernel_values, len(bounds.near)
    for p in range(len(parameters)):
        values[batch_size + p] = parameters[p]
    total = 0.0
    for start in range(0, len(listed), batch_size):
        size = min(batch_size, len(listed) - start)
        distances, terms, sources = scratch.distances[start:], scratch.terms[start:], listed[start:]
        for n in range(size):
            values[n] = distances[n]
        for op in range(len(bounds.ops)):
            map_forward(bounds.ops, op, values, size)
        kernel = values[bounds.output :]
        for n in range(size):
            terms[n] = kernel[n] * transmissibility[np.uint64(sources[n])]
            total += terms[n]
    return total


@subroutine(allocates=False)
def _collect_by_entry(candidates: Candidates, i: int, scratch: _Scratch, result: Shares, row: int) -> None:
    """Move a case's shares into the result, straight from its one list of sources."""
    start, end = candidates.list_start[0, i], candidates.list_end[0, i]
    shares, credit = scratch.shares, scratch.credit_by_entry[start:end]
    for n in range(end - start):
        credit[n] += shares[n]
    share_to_beat = 0.0
    for n in range(end - start):
        if shares[n] > share_to_beat:
            share_to_beat = _rank(result, row, candidates.owner[candidates.listed[start + n]], shares[n])


@subroutine(allocates=False)
def _collect_by_owner(sources: Ints, owner: Ints, by_owner: Floats, result: Shares, row: int) -> None:
    """Move the shares of some sources' owners into the result, which leaves `by_owner` clear for the next case."""
    share_to_beat = result.probabilities[row, -1]
    for n in range(len(sources)):
        j = np.uint64(owner[np.uint64(sources[n])])
        share = by_owner[j]
        by_owner[j] = 0.0
        result.credit[j] += share
        if share > share_to_beat:
            share_to_beat = _rank(result, row, np.int64(j), share)


@subroutine(allocates=False)
def _rank(result: Shares, row: int, source: int, share: float) -> float:
    """Insert a source among a case's likeliest, dropping the last, and return the share that is now the last."""
    best, probabilities = result.best[row], result.probabilities[row]
    place = len(best) - 1
    while place > 0 and share > probabilities[place - 1]:
        best[place], probabilities[place] = best[place - 1], probabilities[place - 1]
        place -= 1
    best[place], probabilities[place] = source, share
    return probabilities[-1]
