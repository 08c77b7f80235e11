"""What the response has averted so far, what each figure rests on, and whether the reruns resemble the record."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cilm.evaluation.estimate import Estimate
from cilm.evaluation.verdicts.response import Cut, CutVerdict, judge_response
from cilm.inference.result import Fit
from cilm.simulation.bands import bands
from cilm.simulation.differences import Difference
from cilm.simulation.reruns import FEWEST_KEPT, Measure, Reruns
from cilm.simulation.tally import Tally


class Basis(Enum):
    """What the effect of a measure rests on. Its value is its name in tables."""

    ESTIMATED = "estimated"
    MAY_BE_SLIGHT = "estimated, and may be slight"
    """A cut cannot be negative, so such a one averts something in every rerun, even if it did nothing."""
    PRIOR = "mostly or only its prior"
    ASSUMED = "assumed"
    MECHANISM = "implied by the fitted spread"
    """The measure takes individuals or contacts away, and needs no effect of its own."""


class Likeness(Enum):
    """The answer to "Do the reruns with the whole response resemble what happened?"."""

    ALIKE = auto()
    TOO_FEW = auto()
    """The record is within their range, but too few came close to it."""
    UNLIKE = auto()
    """The record is outside their central 95%, so the model does not reproduce it."""


class Saving(NamedTuple):
    """The totals without a measure, less those with the whole response."""

    infections: Difference
    culls: Difference
    """Of those culled in rings, whether infected or not."""
    lost: Difference
    """Of all who were infected, or culled in rings, each counted once."""


class AvertedVerdict(NamedTuple):
    """The answer to "What has the response averted so far?"."""

    likeness: Likeness
    all_reruns: Estimate
    """The count that is set against the record's, over all the reruns with the whole response."""
    infections_without: Estimate
    """The infections in the reruns without any measure."""
    has_culls: bool
    whole: Saving
    by_measure: dict[Measure, Saving]
    bases: dict[Measure, Basis]


def totals_of(tally: Tally) -> dict[str, np.ndarray]:
    """Each epidemic's totals, by their names in `Saving`."""
    infections = tally.incidence.sum(axis=1)
    return {"infections": infections, "culls": tally.culls, "lost": infections + tally.uninfected_culls}


def judge_averted(fit: Fit, reruns: Reruns) -> AvertedVerdict:
    """Sum up the reruns of a fit's past."""
    resemblance, whole = reruns.resemblance, totals_of(reruns.whole)
    all_reruns = Estimate(*bands(resemblance.simulated))
    if not all_reruns.low <= resemblance.observed <= all_reruns.high:
        likeness = Likeness.UNLIKE
    else:
        likeness = Likeness.ALIKE if resemblance.n_alike >= FEWEST_KEPT else Likeness.TOO_FEW

    def saving(tally: Tally) -> Saving:
        return Saving(**{name: Difference.of(own, whole[name]) for name, own in totals_of(tally).items()})

    cuts = judge_response(fit)
    assert cuts is not None
    bases = {
        Measure.ZONES: _basis_of(cuts.zones),
        Measure.ISOLATION: _basis_of(cuts.isolation),
        Measure.VACCINATION: Basis.ASSUMED,
    }
    return AvertedVerdict(
        likeness=likeness,
        all_reruns=all_reruns,
        infections_without=Estimate(*bands(totals_of(reruns.without_any)["infections"])),
        has_culls=Measure.RING_CULLS in reruns.without_each,
        whole=saving(reruns.without_any),
        by_measure={measure: saving(tally) for measure, tally in reruns.without_each.items()},
        bases={measure: bases.get(measure, Basis.MECHANISM) for measure in reruns.without_each},
    )


def _basis_of(cut: CutVerdict | None) -> Basis:
    """A cut that is assumed at some dates counts as assumed."""
    if cut is None or cut.given:
        return Basis.ASSUMED
    if not cut.is_finding:
        return Basis.PRIOR
    return Basis.ESTIMATED if cut.answer is Cut.SHOWN else Basis.MAY_BE_SLIGHT
