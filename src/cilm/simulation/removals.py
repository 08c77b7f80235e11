"""What a forecast does about removals: those that are planned, those that are awaited, and those that it lets stop."""

from typing import NamedTuple

from cilm.data.outbreak import Outbreak
from cilm.model.response.culling import RECENT_STEPS
from cilm.simulation.control.recorded_rings import RecordedRings
from cilm.text.wording import counted


def later_removals_are_plans(outbreak: Outbreak, today: int) -> bool:
    """Whether the record has removals after a step, and nothing else that shows it to have been kept beyond then."""
    later = [outbreak.found if outbreak.partial else outbreak.infected, outbreak.survey_steps]
    if (tests := outbreak.tests) is not None:
        # A test at a cull may have been filled in from the date of that cull alone.
        later.append(tests.step[tests.step != outbreak.culled[tests.who]])
    goes_on = any((steps > today).any() for steps in later if steps is not None)
    return bool((outbreak.culled > today).any()) and not goes_on


class Removals(NamedTuple):
    """Where removals stand as a forecast starts. Each field is a number of individuals."""

    planned_cases: int = 0
    planned_others: int = 0
    """The known cases, and the others, whose removal the record plans."""
    awaited: int = 0
    """The known cases that are still there and have no planned removal, if the record shows that cases are removed."""
    preventive: int = 0
    """Those who were lately culled, though they were neither cases nor in a ring of the response."""

    @classmethod
    def at(
        cls, today: int, outbreak: Outbreak, rings: RecordedRings, are_planned: bool, are_replayed: bool
    ) -> "Removals":
        """Those at the end of a step. `are_planned` says whether the record's later removals are plans.

        `are_replayed` says whether its later culls are repeated, so that they do not stop.
        """
        culled = outbreak.culled
        is_case = (outbreak.found if outbreak.partial else outbreak.infected) <= today
        is_planned = are_planned & (culled > today)
        is_awaited = is_case & outbreak.is_there(today) & ~(outbreak.removed <= today) & ~is_planned
        is_recent = (today - RECENT_STEPS < culled) & (culled <= today)
        return cls(
            planned_cases=int((is_planned & is_case).sum()),
            planned_others=int((is_planned & ~is_case).sum()),
            awaited=int(is_awaited.sum()) if (is_case & (culled <= today)).any() else 0,
            preventive=0 if are_replayed else int((is_recent & ~is_case & ~rings.is_ring_cull).sum()),
        )

    def assumptions(self, outbreak: Outbreak, today: int) -> list[str]:
        """Sentences on what the forecast takes for granted about the planned and the awaited."""
        words, sentences = outbreak.words, []
        if n_planned := self.planned_cases + self.planned_others:
            sentences.append(
                f"The record dates {counted(n_planned, 'removal')} after {outbreak.calendar.name(today)} "
                f"({self.planned_cases:,} of known cases). Those are taken as planned: every scenario keeps to their "
                "dates unless a measure comes first, and none is counted as work in rings."
            )
        if self.awaited:
            cases = counted(self.awaited, "other known case" if self.planned_cases else "known case")
            sentences.append(
                f"The forecast starts with {cases} still awaiting {words.remove.noun}. Those waits, and those of new "
                "cases, are drawn from the recorded ones."
            )
        return sentences
