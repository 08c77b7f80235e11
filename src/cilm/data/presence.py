"""When individuals are not there, as when a farm stands empty."""

from typing import Any, NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.indices import matches


class Absences(NamedTuple):
    """A row for each stretch of steps, both ends included, in which someone is neither at risk nor infectious.

    The rows are in order of individual and then of time, and never touch. An open end is infinite.
    """

    who: Ints
    first: Floats
    last: Floats

    @classmethod
    def between(cls, who: Ints, first: Floats, last: Floats) -> "Absences":
        """The gaps before, between and after some spells of presence, which must not overlap."""
        order = np.lexsort((first, who))
        who, first, last = who[order], first[order], last[order]
        is_first_spell = np.diff(who, prepend=-1) != 0
        is_last_spell = np.diff(who, append=-1) != 0
        # A gap comes before every spell, and one more after each individual's last.
        after_previous_spell = np.where(is_first_spell, -np.inf, np.roll(last, 1) + 1)
        gaps = cls(
            who=np.append(who, who[is_last_spell]),
            first=np.append(after_previous_spell, last[is_last_spell] + 1),
            last=np.append(first - 1, np.full(is_last_spell.sum(), np.inf)),
        )
        gaps = gaps.take((gaps.first <= gaps.last) & (gaps.first < np.inf) & (gaps.last > -np.inf))
        return gaps.take(np.lexsort((gaps.first, gaps.who)))

    def take(self, index: np.ndarray) -> "Absences":
        """Some of the rows, chosen by a mask or by their places."""
        return Absences(self.who[index], self.first[index], self.last[index])

    def known_by(self, today: int) -> "Absences":
        """The absences as they were known on a step: from then on, everyone stays as they were."""
        begun = self.take(self.first <= today)
        return begun._replace(last=np.where(begun.last >= today, np.inf, begun.last))

    def absent(self, who: Ints, t: Any) -> Bools:
        """Whether each of some individuals is away at step `t`, which is one step or one for each."""
        place, row = matches(who, self.who)
        t = np.broadcast_to(t, len(who))[place]
        covers = (self.first[row] <= t) & (t <= self.last[row])
        return np.bincount(place[covers], minlength=len(who)) > 0

    def cut(self, who: Ints, first: Floats, last: Floats) -> tuple[Ints, Floats, Floats]:
        """Cut the absences out of a stretch of steps, from `first` to `last`, for each of some individuals.

        Returns:
            For each piece that is left, its individual's place in `who`, its first step and its last.
        """
        place, row = matches(who, self.who)
        owner = np.append(np.arange(len(who)), place)
        is_own_end = np.arange(len(owner)) < len(who)
        # A piece starts at the stretch's own start or after an absence, and ends before the next absence or at the
        # stretch's own end. So within an owner, its own start comes first and its own end comes last.
        starts = np.append(first, self.last[row] + 1)
        ends = np.append(last, self.first[row] - 1)
        order_of_starts = np.argsort(owner, kind="stable")
        order_of_ends = np.lexsort((is_own_end, owner))
        owner = owner[order_of_starts]
        starts = np.maximum(starts[order_of_starts], first[owner])
        ends = np.minimum(ends[order_of_ends], last[owner])
        kept = starts <= ends
        return owner[kept], starts[kept], ends[kept]
