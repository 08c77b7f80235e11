"""The tables of an `Attribution`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.attribution.attribution import CASE, IN_AREA
from cilm.attribution.candidates import Candidates
from cilm.attribution.shares import NO_SOURCE
from cilm.data.by_area import is_placed, shown_ids
from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Bools, Floats, Ints


class RankedSources(NamedTuple):
    """Each case's likeliest sources of any kind, with an entry for each row of `Attribution.sources`."""

    case: Ints
    source: Ints
    """Places in the outbreak. The source is NO_SOURCE unless it is of the kind CASE."""
    rank: Ints
    kind: np.ndarray
    probability: Floats

    @classmethod
    def of(
        cls, cases: Ints, sources: Ints, best: Ints, probabilities: Floats, other_kinds: dict[str, Floats]
    ) -> "RankedSources":
        """Rank the other kinds of source among each case's likeliest individuals, and keep as many as there were.

        Args:
            cases: Places in the outbreak.
            sources: The places of the individuals to whom `best` points.
            best: A row for each case, as in `Shares`.
            probabilities: Those of the entries in `best`.
            other_kinds: For each kind of source that is not an individual, each case's probability.
        """
        top = best.shape[1]
        every_kind = np.column_stack([probabilities, *other_kinds.values()])
        kind_of_column = np.array([*(CASE for _ in range(top)), *other_kinds], object)
        ranked_columns = np.argsort(-every_kind, axis=1, kind="stable")[:, :top]
        row, place = np.nonzero(np.take_along_axis(every_kind, ranked_columns, axis=1) > 0)
        column = ranked_columns[row, place]

        is_named = column < top
        source = np.full(len(row), NO_SOURCE)
        source[is_named] = sources[best[row[is_named], column[is_named]]]
        return cls(
            case=cases[row],
            source=source,
            rank=place + 1,
            kind=kind_of_column[column],
            probability=np.minimum(every_kind[row, column], 1.0),
        )

    @property
    def is_named(self) -> Bools:
        """Whether each source is an individual."""
        return self.source != NO_SOURCE

    def table(self, outbreak: Outbreak, steps: Ints) -> pd.DataFrame:
        """`Attribution.sources`. `steps` has every individual's step of infection."""
        is_named, distance = self.is_named, np.full(len(self.case), np.nan)
        if outbreak.positions is not None:
            offsets = outbreak.positions[self.case[is_named]] - outbreak.positions[self.source[is_named]]
            distance[is_named] = np.hypot(*offsets.T)
        kind = self.kind
        if outbreak.hosts is not None:
            distance[is_placed(outbreak)[self.case] | is_placed(outbreak)[self.source]] = np.nan
            kind = np.where(is_named & ~outbreak.hosts.is_listed[self.source], IN_AREA, kind)
        return pd.DataFrame(
            {
                "id": shown_ids(outbreak, self.case),
                "time": outbreak.calendar.times(steps[self.case]),
                "rank": self.rank,
                "kind": kind,
                "source": np.where(is_named, shown_ids(outbreak, self.source).astype(object), ""),
                "probability": self.probability,
                "distance": distance,
            }
        )


def merged_by_area(outbreak: Outbreak, sources: Ints, candidates: Candidates) -> tuple[Ints, Candidates]:
    """Make one source of all those in an area who are not in the user's files. The first of them stands for it."""
    if (hosts := outbreak.hosts) is None or hosts.is_listed[sources].all():
        return sources, candidates
    units = np.where(hosts.is_listed[sources], sources, len(outbreak) + hosts.area[sources])
    _, first, merged = np.unique(units, return_index=True, return_inverse=True)
    return sources[first], candidates._replace(owner=merged[candidates.owner])


def secondary_table(
    outbreak: Outbreak, who: Ints, steps: Ints, caused: Floats, is_complete: Bools
) -> pd.DataFrame:
    """`Attribution.secondary`, with a row for each of `who`. The other arrays have an entry for every individual."""
    return pd.DataFrame(
        {
            "id": shown_ids(outbreak, who),
            "time": outbreak.calendar.times(steps[who]),
            "secondary": caused[who],
            "complete": is_complete[who],
        }
    )
