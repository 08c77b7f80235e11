"""What `averted` returns, and how it is put into words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.host import words_for
from cilm.data.window import Window
from cilm.evaluation.verdicts.averted import AvertedVerdict, Basis, Likeness
from cilm.runtime.display import Printable
from cilm.runtime.errors import listing
from cilm.simulation.differences import Difference
from cilm.simulation.reruns import Measure, Resemblance
from cilm.text.wording import fixed, interval

WHOLE_RESPONSE = "whole response"
NO_RESPONSE = "without any"
"""The names of the first and last rows of `Averted.table`."""
_QUALIFIERS = {
    Basis.ASSUMED: ", if the effect that was assumed is right",
    Basis.PRIOR: ", which is no finding, as the data say little of the effect",
    Basis.MAY_BE_SLIGHT: ", though the data allow next to no effect",
}


def without(measure: Measure) -> str:
    """The name of the row of `Averted.table` that leaves out a measure."""
    return f"without {measure.value}"


@dataclass(frozen=True, eq=False, repr=False)
class Averted(Printable):
    """The past rerun with the whole response, without each of its measures, and without any.

    Attributes:
        table: By rerun: what its measure's `effect` rests on; its `infections_*`, found or not; its `culls_*` in
            rings; and its `lost_*`, which counts once each who was infected or culled in a ring. Each has a
            `median`, `low`, `high` and `mean`. `infections_averted_*` and the like are those totals less the whole
            response's, rerun by rerun.
        curves: By rerun and step: the median, low and high of the infections since the first step.
        verdict: The same as typed values, with whether the reruns resemble the record.
        resemblance: The recorded count, that of each rerun with the whole response, and which were kept.
        window: The steps that were rerun.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    verdict: AvertedVerdict
    resemblance: Resemblance
    window: Window
    keeps_vaccination: bool
    """Whether a covariate may record the vaccinations, which then stay in every rerun."""
    has_drift: bool
    is_whole_window: bool
    calendar: Calendar
    host: str | None
    n_simulations: int
    seed: int
    warnings: tuple[str, ...]

    def paragraphs(self) -> list[str]:
        """The answer in words: for the whole response, and then for each of several measures."""
        if self.verdict.likeness is Likeness.UNLIKE:
            return [f"What the response has averted cannot be said. {self._all_reruns()}"]
        parts = [self._about_whole(), self._about_each()]
        return [text for sentences in parts if (text := " ".join(sentences))]

    def method(self) -> str:
        """How the figures were made, and what they take for granted."""
        return " ".join(self._method())

    def name_of(self, measure: Measure) -> str:
        """A measure in the words that suit the host."""
        words = words_for(self.host)
        names = {
            Measure.RING_CULLS: f"ring {words.cull.noun}s",
            Measure.VACCINATION: f"ring {words.vaccinate.noun}",
        }
        return names.get(measure, measure.value)

    @property
    def _since(self) -> str:
        return self.calendar.name(self.window.first)

    def _about_whole(self) -> Iterator[str]:
        verdict, words = self.verdict, words_for(self.host)
        measures = listing(map(self.name_of, verdict.by_measure))
        yield (
            f"From {self._since} on, the response ({measures}) has averted an estimated "
            f"{_amount(verdict.whole.infections, named=True)} infections, of the "
            f"{interval(*verdict.infections_without, fixed)} that there would have been."
        )
        for basis in (Basis.ASSUMED, Basis.PRIOR):
            if names := [self.name_of(measure) for measure, own in verdict.bases.items() if own is basis]:
                which = "That" if len(names) == len(verdict.bases) else "Part of that"
                yield f"{which} is no finding, since the effect of {listing(names)} is {basis.value}."
        if list(verdict.bases.values()) == [Basis.MAY_BE_SLIGHT]:
            yield "The data allow next to no effect."
        if verdict.has_culls and verdict.whole.lost.chance_same < 1:
            yield (
                f"Counting the healthy {words.many} that were {words.cull.done} in rings as lost too, "
                f"{_net_saving(verdict.whole.lost, words.many)}."
            )
        if verdict.likeness is Likeness.TOO_FEW:
            yield "These figures are rough, as few reruns of the past came close to the record."

    def _about_each(self) -> Iterator[str]:
        verdict, words = self.verdict, words_for(self.host)
        if len(verdict.by_measure) == 1:
            return
        for measure, saving in verdict.by_measure.items():
            averted = f"{_amount(saving.infections)} infections"
            if measure is Measure.RING_CULLS:
                averted += f", and took {_cost(saving.culls)} {words.many}"
            elif verdict.has_culls:
                averted += f" and {_amount(saving.culls)} ring {words.cull.noun}s"
            name = self.name_of(measure)
            yield f"{name.capitalize()} averted {averted}{_QUALIFIERS.get(verdict.bases[measure], '')}."
        yield "Each is set against a past with all the others in force, so the parts need not add up to the whole."

    def _all_reruns(self) -> str:
        resemblance = self.resemblance
        simulated = interval(*self.verdict.all_reruns, fixed, named=True)
        return (
            f"Rerun from {self._since} with the whole response, the model gives {simulated} {resemblance.counted}, "
            f"where the record has {resemblance.observed:,}."
        )

    def _method(self) -> Iterator[str]:
        resemblance, bases = self.resemblance, self.verdict.bases
        counts = resemblance.simulated[resemblance.kept]
        yield self._all_reruns()
        yield (
            f"Of those {self.n_simulations:,} reruns, {len(counts):,} with {counts.min():,} to {counts.max():,} were "
            "kept, and run again on the same luck without each measure."
        )
        yield "In all of them, cases are still found and removed, and removals outside the rings are as recorded."
        if Measure.ISOLATION in bases and not self.is_whole_window:
            yield f"What isolation averted before {self._since} is not counted."
        if self.keeps_vaccination:
            yield "Vaccination stays in all of them, since a covariate of susceptibility may record it."
        if Measure.BANS in bases:
            yield "A ban gets no credit for contacts that it kept out of the record."
        if self.has_drift:
            yield "The fitted course of transmission is the same in all, so the response gets no credit for its fall."

    def _parts(self) -> list[Any]:
        quantities = ["infections", "infections_averted"]
        if self.verdict.has_culls:
            quantities += ["culls_averted", "lost_averted"]
        shown = {quantity.replace("_", " "): self.in_words(quantity) for quantity in quantities}
        return [*self.paragraphs(), pd.DataFrame(shown, self.table.index), self.method()]

    def in_words(self, quantity: str) -> list[str]:
        """A quantity of `table`, such as 'infections_averted', as each row's median with its interval."""
        ends = self.table[[f"{quantity}_{end}" for end in ("median", "low", "high")]]
        return [interval(median, low, high, fixed) for median, low, high in ends.to_numpy()]


def _amount(difference: Difference, named: bool = False) -> str:
    return interval(difference.median, difference.low, difference.high, fixed, named)


def _cost(difference: Difference) -> str:
    """A saving that is below 0, as the amount by which it is."""
    return interval(-difference.median, -difference.high, -difference.low, fixed)


def _net_saving(lost: Difference, many: str) -> str:
    """Whether fewer were lost with the response or without it. Only a whole interval on one side of 0 says which."""
    if lost.low > 0:
        return f"it has saved {_amount(lost)} {many}"
    if lost.high < 0:
        return f"it has so far cost {_cost(lost)} more {many} than it saved, leaving aside any that it will save later"
    return f"it is not clear that it has yet saved more {many} than it cost: the balance is {_amount(lost)}"
