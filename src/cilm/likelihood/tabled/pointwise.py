"""The log-likelihood as one term for each individual, in blocks small enough to hold in memory."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.calculus.expression import Vector, inputs, saturate
from cilm.calculus.linear import sum_by
from cilm.calculus.program import Program
from cilm.likelihood.tabled.approximation import Approximation
from cilm.likelihood.tabled.exposure import Spells
from cilm.likelihood.tabled.rates import Shared, over_routes
from cilm.likelihood.tabled.tables import ROW_COST
from cilm.runtime.arrays import Ints

_LEAST_BLOCK = 600
"""The number of individuals in a block is a sixteenth of them all, but at least about this."""
_MOST_BLOCK = 32768
"""It is at most this, or less if each has a term for every step."""


class Block(NamedTuple):
    """Some individuals, in order, with their infections and their escapes."""

    who: Ints
    cases: Spells
    escapes: Spells


def blocks(approx: Approximation) -> list[Block]:
    """Divide up everyone who has a term, in an order that keeps those with the same sources together."""
    timeline = approx.timeline
    cases, escapes = timeline.cases, timeline.escapes
    who = pd.unique(np.concatenate([escapes.who, cases.who]))
    most = _MOST_BLOCK // min(timeline.n_steps, 32) if timeline.rate.timed else _MOST_BLOCK
    n_blocks = math.ceil(len(who) / int(np.clip(len(who) // 16, _LEAST_BLOCK, most)))
    block_of = np.zeros(len(timeline.bound.outbreak), np.int64)
    block_of[who] = np.arange(len(who)) * n_blocks // len(who)

    def by_block(individuals: Ints) -> list[Ints]:
        """For each block, the places in `individuals` of its members."""
        block = block_of[individuals]
        ends = np.cumsum(np.bincount(block, minlength=n_blocks))
        return np.split(np.argsort(block, kind="stable"), ends[:-1])

    parts = zip(by_block(who), by_block(cases.who), by_block(escapes.who), strict=True)
    return [
        Block(np.sort(who[members]), cases.take(own_cases), escapes.take(own_escapes))
        for members, own_cases, own_escapes in parts
    ]


def block_program(approx: Approximation, block: Block) -> Program:
    """A compiled function from a point to the terms of `block.who`, at the approximation's resolution."""
    timeline, layout = approx.timeline, approx.timeline.bound.layout
    if (resolution := approx.resolution) is not None and resolution.projection is not None:
        # Tables are favoured here: one is read once for many draws, where pairs would be summed at each.
        approx = approx.copy()
        approx.resolution = resolution._replace(row_cost=ROW_COST / 4)
    point = inputs(len(layout.names))
    shared = Shared.at(timeline, layout.unpack(point))

    def by_individual(spells: Spells, terms: Vector) -> Vector:
        return sum_by(np.searchsorted(block.who, spells.who), len(block.who), terms)

    case_rates = over_routes(approx.rates(block.cases), shared)
    terms = np.zeros(len(block.who)) + by_individual(block.cases, np.log(saturate(case_rates)))
    escapes, _ = timeline.resolved(block.escapes)
    escape_rates = over_routes(approx.rates(escapes), shared)
    return Program(point, terms - by_individual(escapes, escape_rates))
