"""Who is who, and which step is which, in two readings of one outbreak's record."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.outbreak import Outbreak
from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.indices import matches

NO_MATCH = -1
_FEWEST_CASES_TO_TELL = 4
"""With fewer earlier cases than this, it could be that most of them were simply mistakes."""
_LONG = 1e9
"""Stands for an open end, in the length for which two spells overlap."""


class Match(NamedTuple):
    """The link between an earlier record and a later one."""

    earlier_place: Ints
    """For each of the later record's individuals, its place in the earlier one, or NO_MATCH."""
    later_place: Ints
    """The reverse."""
    shift: int
    """What to add to a step of the earlier record. Step 0 moves if a row with an earlier date is added."""

    @property
    def is_shared(self) -> Bools:
        """Whether each of the later record's individuals is in both."""
        return self.earlier_place != NO_MATCH

    @property
    def is_identity(self) -> bool:
        """Whether both have the same individuals in the same order, and count steps alike."""
        return self.shift == 0 and np.array_equal(self.earlier_place, np.arange(len(self.later_place)))

    def carried(self, values: np.ndarray, blank: float = np.nan) -> Floats:
        """Values by earlier individual, along their last axis, for the later ones. The new get `blank`."""
        return np.where(self.is_shared, values[..., self.earlier_place], blank)

    def carried_times(self, steps: Floats) -> Floats:
        """An earlier time for each individual, in the later record's terms."""
        return self.carried(steps) + self.shift


def match_records(earlier: Outbreak, later: Outbreak) -> Match:
    """Match the individuals by id, and a farm's flocks by their spells. Refuse records whose steps differ."""
    shift = _shift_between(earlier.calendar, later.calendar)
    earlier_key, later_key = _keys(earlier, later)
    in_later, in_earlier = matches(later_key, earlier_key)

    (first_then, last_then), (first, last) = _spells(earlier), _spells(later)
    overlap = np.minimum(last[in_later], last_then[in_earlier] + shift)
    overlap -= np.maximum(first[in_later], first_then[in_earlier] + shift)
    pairs = np.column_stack([in_later, in_earlier])[
        np.argsort(-overlap, kind="stable")[: (overlap >= 0).sum()]
    ]
    for side in range(2):  # each keeps only its longest overlap
        pairs = pairs[np.sort(np.unique(pairs[:, side], return_index=True)[1])]

    earlier_place, later_place = np.full(len(later), NO_MATCH), np.full(len(earlier), NO_MATCH)
    earlier_place[pairs[:, 0]] = pairs[:, 1]
    later_place[pairs[:, 1]] = pairs[:, 0]
    return Match(earlier_place, later_place, shift)


def given_positions(outbreak: Outbreak) -> Floats | None:
    """The positions as the user wrote them. A projection of them can move when rows are added."""
    return outbreak.positions if outbreak.location is None else outbreak.location.given


def have_moved(earlier: Outbreak, later: Outbreak, match: Match) -> Bools:
    """Whether each of the later record's individuals is in both, at another position."""
    then, now = given_positions(earlier), given_positions(later)
    if then is None or now is None:
        return np.zeros(len(later), bool)
    differs = ~np.isclose(then[match.earlier_place], now, rtol=1e-9, atol=0).all(axis=1)
    if earlier.hosts is not None and later.hosts is not None:  # an invented position moves only with its area
        area_then = earlier.hosts.areas.names[earlier.hosts.area[match.earlier_place]]
        is_invented = later.hosts.is_placed & earlier.hosts.is_placed[match.earlier_place]
        differs = np.where(is_invented, area_then != later.hosts.areas.names[later.hosts.area], differs)
    return match.is_shared & differs


def why_another_outbreak(earlier: Outbreak, later: Outbreak, match: Match) -> str | None:
    """The reason to think that two records are not of one outbreak, or None if they seem to be."""
    if (earlier.hosts is None) != (later.hosts is None):
        return "only one of the two was placed from a map of hosts"
    if later.hosts is not None:  # the map may have been replaced, so only the user's own rows can tell
        earlier, later = earlier.own_rows(), later.own_rows()
        match = match_records(earlier, later)
    many = later.words.many
    n_then, n_shared = earlier.farms.size, int(later.farms.any(match.is_shared).sum())
    if 2 * n_shared < min(n_then, later.farms.size):
        return f"only {n_shared:,} of its {n_then:,} {many} are in today's record"
    n_moved = int(later.farms.any(have_moved(earlier, later, match)).sum())
    if 2 * n_moved > n_shared:
        return f"of the {n_shared:,} {many} that share an id with today's, {n_moved:,} are at other positions"

    found_then = match.carried_times(earlier.found)
    is_kept = ~np.isnan(found_then + later.found)
    if _kind_of_record(earlier) == _kind_of_record(later):
        is_kept = np.abs(found_then - later.found) <= 1
    n_cases, n_kept = int(np.isfinite(found_then).sum()), int(is_kept.sum())
    if n_cases >= _FEWEST_CASES_TO_TELL and 2 * n_kept < n_cases:
        return f"only {n_kept:,} of its {n_cases:,} cases are cases of about the same date in today's record"
    return None


def _kind_of_record(outbreak: Outbreak) -> tuple[bool, ...]:
    """What decides which of a case's times is the one at which it was found."""
    return outbreak.partial, outbreak.from_onsets, outbreak.detected is None, outbreak.tests is None


def _spells(outbreak: Outbreak) -> tuple[Floats, Floats]:
    if outbreak.flocks is None:
        return np.full(len(outbreak), -_LONG), np.full(len(outbreak), _LONG)
    return outbreak.flocks.first.clip(-_LONG, _LONG), outbreak.flocks.last.clip(-_LONG, _LONG)


def _keys(earlier: Outbreak, later: Outbreak) -> tuple[Ints, Ints]:
    """A number for each individual of each record, which is equal for those of one farm.

    Ids that only count rows all change if a row is removed. Positions then serve in their place, if none repeats.
    """
    both = earlier, later
    positions = [given for each in both if (given := given_positions(each)) is not None]
    by_position = len(positions) == 2 and all(
        _ids_count_rows(each.own_rows()) and len(np.unique(given, axis=0)) == each.farms.size
        for each, given in zip(both, positions, strict=True)
    )
    if by_position:
        keys = np.unique(np.vstack(positions), axis=0, return_inverse=True)[1].ravel()
    else:
        keys = pd.factorize(np.concatenate([each.ids.astype(str) for each in both]))[0]
    return keys[: len(earlier)], keys[len(earlier) :]


def _ids_count_rows(outbreak: Outbreak) -> bool:
    return np.array_equal(outbreak.ids.astype(str), (outbreak.farms.of + 1).astype(str))


def _shift_between(earlier: Calendar, later: Calendar) -> int:
    """The later record's step that is step 0 of the earlier."""
    if (earlier.origin is None) != (later.origin is None):
        kinds = ("numbers", "dates") if earlier.origin is None else ("dates", "numbers")
        raise InputError(
            f"The earlier results have times as {kinds[0]}, and today's record has {kinds[1]}.",
            "If they are of this outbreak, analyse it once without --update.",
            code="update-other-outbreak",
            options={"update": LEAVE_OUT},
        )
    if (earlier.step, earlier.months) != (later.step, later.months):
        raise InputError(
            f"The earlier results have steps of {earlier.length}, and today's record has {later.length}.",
            "Give the same --step, or leave out --update.",
            code="update-other-steps",
            options={"step": None, "update": LEAVE_OUT},
        )
    start = earlier.day(np.array(0.0))
    shift = later.bin(start)
    if abs(later.day(shift) - start) > 1e-6:
        raise InputError(
            f"The steps of the earlier results start from {earlier.origin}, and today's are out of line with them.",
            f"Give --start {earlier.origin}, or leave out --update.",
            code="update-other-steps",
            options={"start": earlier.origin, "update": LEAVE_OUT},
        )
    return int(shift)
