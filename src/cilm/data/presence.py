"""When individuals are not there, as when a farm stands empty."""

from typing import Any, NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.indices import matches


class Absences(NamedTuple):
    """Steps, both ends included, in which someone is neither at risk nor infectious.

    They are in order of individual and then of time, and never touch. An open end is infinite.
    """

    who: Ints
    first: Floats
    last: Floats

    @classmethod
    def between(cls, who: Ints, first: Floats, last: Floats) -> "Absences":
        """The gaps before, between and after spells of presence, which must not overlap."""
        order = np.lexsort((first, who))
        who, first, last = who[order], first[order], last[order]
        is_first = np.diff(who, prepend=-1) != 0
        is_last = np.diff(who, append=-1) != 0
        gaps = cls(
            np.append(who, who[is_last]),
            np.append(np.where(is_first, -np.inf, np.roll(last, 1) + 1), last[is_last] + 1),
            np.append(first - 1, np.full(is_last.sum(), np.inf)),
        )
        real = np.flatnonzero((gaps.first <= gaps.last) & (gaps.first < np.inf) & (gaps.last > -np.inf))
        return gaps.take(real[np.lexsort((gaps.first[real], gaps.who[real]))])

    def take(self, index: np.ndarray) -> "Absences":
        return Absences(self.who[index], self.first[index], self.last[index])

    def known_by(self, today: int) -> "Absences":
        """Everyone stays as they were on that step."""
        begun = self.take(self.first <= today)
        return begun._replace(last=np.where(begun.last >= today, np.inf, begun.last))

    def absent(self, who: Ints, t: Any) -> Bools:
        """`t` is one step, or one for each."""
        place, row = matches(who, self.who)
        t = np.broadcast_to(t, len(who))[place]
        return np.bincount(place[(self.first[row] <= t) & (t <= self.last[row])], minlength=len(who)) > 0

    def cut(self, who: Ints, first: Floats, last: Floats) -> tuple[Ints, Floats, Floats]:
        """The parts of some stretches of steps that are spent there: a place in `who`, a first and a last step."""
        place, row = matches(who, self.who)
        owner = np.append(np.arange(len(who)), place)
        starts, ends = np.append(first, self.last[row] + 1), np.append(last, self.first[row] - 1)
        # Each stretch starts at its own start or after an absence, and ends at the next absence or its own end.
        opening = np.argsort(owner, kind="stable")
        closing = np.lexsort((np.arange(len(owner)) < len(who), owner))
        owner = owner[opening]
        starts, ends = np.maximum(starts[opening], first[owner]), np.minimum(ends[closing], last[owner])
        kept = starts <= ends
        return owner[kept], starts[kept], ends[kept]
