"""What is counted in each simulated epidemic. Every curve, total and risk of a prediction is made from this."""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints

RECENT = 14  # the most steps before a forecast with which it is compared

INFECTED, RECORDED, CULLED, VACCINATED = range(4)  # what `Tally.by_group` counts

_BY_INDIVIDUAL = ("infections", "steps_to_infection", "found", "first_in_area", "first_found_in_area")


class Tally(NamedTuple):
    """The counts of one scenario. A row has the same parameters and random numbers in every scenario's tally."""

    incidence: Ints
    """Shape (epidemics, steps): the new infections."""
    detections: Ints
    """Shape (epidemics, steps): the cases recorded. It has no columns with known times."""
    backlog: Ints
    """Shape (epidemics, steps): those left waiting for a team. It has no columns if capacity has no limit."""
    live: Ints
    """Shape (epidemics, steps): the latent and the infectious, as each step ends and its measures have been taken."""
    culls_by_step: Ints
    vaccinations_by_step: Ints
    """Shape (epidemics, steps): the work in rings. What is done just before the first step counts with that step."""
    earlier_incidence: Ints
    """Shape (epidemics, at most RECENT): the infections in the steps just before the first."""

    culls: Ints
    """Shape (epidemics,), like the seven that follow: those culled in rings."""
    uninfected_culls: Ints
    """Those of them who had never been infected."""
    vaccinations: Ints
    costs: Floats
    live_at_start: Ints
    """The latent and the infectious as the first step begins."""
    at_risk_at_end: Ints
    """Those who could still be infected as the last step ends."""
    restocked: Ints
    restocked_infected: Ints
    """Those who came back by restocking, and those of them who were then infected."""
    by_group: Ints
    """Shape (epidemics, 4, groups): the INFECTED, RECORDED, CULLED and VACCINATED in each of `Policy.groups`."""

    infections: Ints
    """Shape (individuals,): the epidemics in which each was infected. This and the next four may be left empty.

    Of the flocks of one farm, only the first to be infected counts, so that they add up to the farm's.
    """
    steps_to_infection: Ints
    """The steps from the first until each one's infection, summed over those epidemics."""
    found: Ints
    """The epidemics in which each was recorded as a case."""
    first_in_area: Ints
    """The epidemics in which each stood for its area's new infections. An area's sum counts those that reached it."""
    first_found_in_area: Ints
    """The same for its area's newly recorded cases."""

    @classmethod
    def empty(
        cls, n_epidemics: int, n_steps: int, size: int, *, hidden: bool, queued: bool, n_groups: int = 0
    ) -> "Tally":
        """A tally of zeros that follows `size` individuals. `queued` says whether capacity has a limit."""

        def zeros(*shape: int) -> Ints:
            return np.zeros(shape, np.int64)

        return cls(
            incidence=zeros(n_epidemics, n_steps),
            detections=zeros(n_epidemics, n_steps if hidden else 0),
            backlog=zeros(n_epidemics, n_steps if queued else 0),
            live=zeros(n_epidemics, n_steps),
            culls_by_step=zeros(n_epidemics, n_steps),
            vaccinations_by_step=zeros(n_epidemics, n_steps),
            earlier_incidence=zeros(n_epidemics, min(n_steps, RECENT)),
            culls=zeros(n_epidemics),
            uninfected_culls=zeros(n_epidemics),
            vaccinations=zeros(n_epidemics),
            costs=np.zeros(n_epidemics),
            live_at_start=zeros(n_epidemics),
            at_risk_at_end=zeros(n_epidemics),
            restocked=zeros(n_epidemics),
            restocked_infected=zeros(n_epidemics),
            by_group=zeros(n_epidemics, 4, n_groups),
            infections=zeros(size),
            steps_to_infection=zeros(size),
            found=zeros(size),
            first_in_area=zeros(size),
            first_found_in_area=zeros(size),
        )

    @property
    def live_at_end(self) -> Ints:
        """Shape (epidemics,): the latent and the infectious as the last step ends."""
        return self.live[:, -1]

    def joined(self, other: "Tally") -> "Tally":
        """A tally of these epidemics, followed by those of another."""
        return Tally._make(
            ours + theirs if name in _BY_INDIVIDUAL else np.concatenate([ours, theirs])
            for name, ours, theirs in zip(self._fields, self, other, strict=True)
        )

    def add(self, part: "Tally", first_row: int, order: Ints) -> None:
        """Enter a tally of some epidemics from a row on. `order` has the places of its individuals in this one."""
        for name in self._fields:
            whole, own = getattr(self, name), getattr(part, name)
            if name not in _BY_INDIVIDUAL:
                whole[first_row : first_row + len(own)] = own
            elif len(own):
                whole[order] += own
