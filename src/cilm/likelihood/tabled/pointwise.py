"""The log-likelihood as one term for each individual, in blocks small enough to hold in memory."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.calculus.expression import inputs, saturate
from cilm.calculus.linear import sum_by
from cilm.calculus.program import Program
from cilm.likelihood.tabled.approximation import Approximation
from cilm.likelihood.tabled.exposure import Spells
from cilm.likelihood.tabled.rates import Shared, over_routes
from cilm.likelihood.tabled.tables import ROW_COST
from cilm.runtime.arrays import Ints

_LEAST_BLOCK, _MOST_BLOCK = 600, 32768


class Block(NamedTuple):
    who: Ints
    cases: Spells
    escapes: Spells


def blocks(approx: Approximation) -> list[Block]:
    """Everyone who has a term, in an order that keeps those with the same sources together."""
    timeline = approx.timeline
    cases, escapes = timeline.cases, timeline.escapes
    who = pd.unique(np.concatenate([escapes.who, cases.who]))
    most = _MOST_BLOCK // (min(timeline.n_steps, 32) if timeline.rate.timed else 1)
    n_blocks = -(-len(who) // int(np.clip(len(who) // 16, _LEAST_BLOCK, most)))
    block_of = np.zeros(len(timeline.bound.outbreak), np.int64)
    block_of[who] = np.arange(len(who)) * n_blocks // len(who)

    def split(members: Ints) -> list[Ints]:
        own = block_of[members]
        return np.split(np.argsort(own, kind="stable"), np.cumsum(np.bincount(own, minlength=n_blocks))[:-1])

    return [
        Block(np.sort(who[members]), cases.take(own_cases), escapes.take(own_escapes))
        for members, own_cases, own_escapes in zip(
            split(who), split(cases.who), split(escapes.who), strict=True
        )
    ]


def block_program(approx: Approximation, block: Block) -> Program:
    """From a point to the terms of `block.who`, at the approximation's resolution."""
    timeline, layout = approx.timeline, approx.timeline.bound.layout
    if (resolution := approx.resolution) is not None and resolution.projection is not None:
        approx = approx.copy()  # a table is read once for many draws, and pairs are summed at each
        approx.resolution = resolution._replace(row_cost=ROW_COST / 4)
    point = inputs(len(layout.names))
    shared = Shared.at(timeline, layout.unpack(point))
    terms = np.zeros(len(block.who))
    for spells in (block.cases, timeline.resolved(block.escapes)[0]):
        rates = over_routes(approx.rates(spells), shared)
        place = np.searchsorted(block.who, spells.who)
        if spells is block.cases:
            terms = terms + sum_by(place, len(block.who), np.log(saturate(rates)))
        else:
            terms = terms - sum_by(place, len(block.who), rates)
    return Program(point, terms)
