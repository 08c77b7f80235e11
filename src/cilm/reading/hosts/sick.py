"""So many sick of so many: making individuals of the counts in each area.

Counts do not say which hosts were sick. Those of an area are alike to the model, so the first by rank are taken to be
the sick at every survey. A count that rises then adds cases, and one that falls turns as few negative as it can.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.screening import Screening
from cilm.options.reading import ReadingOptions
from cilm.reading.formats.table import Column
from cilm.reading.hosts.map_table import read_counts
from cilm.reading.surveillance.survey_checks import AS_EXACT
from cilm.reading.tables import Tables
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.indices import ranges
from cilm.runtime.limits import require_memory
from cilm.runtime.notices import Notice
from cilm.text.names import listed
from cilm.text.wording import rows_phrase

_ABOUT_WHOLE_AREAS = ("turned-negative", "covariates-change-between-surveys")
"""The notices of reading each area as one individual, which give way to those on its hosts."""

_BYTES_PER_RESULT = 200


class Sick(NamedTuple):
    """The counts of the sick, with one for each row or, if each survey has a column, for each of their cells."""

    column: Column
    counts: Floats
    """NaN is a survey that was missed."""
    examined: Floats
    """How many were looked at. It is NaN if the table does not say, and then all were."""

    @classmethod
    def read(cls, tables: Tables, given: ReadingOptions) -> "Sick":
        """Read the counts from the main table, and refuse any that cannot be."""
        main = tables.main.table
        if tables.surveys is None:
            column = main.column(listed(given.sick, main.frame.columns)[0], "--sick")
            counts = _whole(column, "count of cases", "Fill it in, with 0 if there were none.")
        else:
            column = tables.surveys.result
            counts = _whole(column, "count of the sick", None)
        if not (counts > 0).any():
            raise InputError(
                f"Column {column.name!r} of {main.label} counts nobody as sick, so there is nothing to fit.",
                "Check --sick.",
                code="no-cases",
                options={"sick": None},
            )

        examined = np.full(len(counts), np.nan)
        is_in_table = given.hosts is None or (given.count is not None and main.has(given.count))
        total = main.find("count", given.count) if is_in_table else None
        if total is not None and total.name == column.name and given.hosts is None:
            raise InputError(
                f"Column {column.name!r} is taken both for the sick and for all the hosts.",
                "Name different columns with --sick and --count.",
                code="column-used-twice",
                options={"sick": None, "count": None},
            )
        if total is not None and total.name != column.name:
            examined = np.resize(_whole(total, "count", None), len(counts))
            remedy = f"Correct it. --sick takes a number, and not a percentage, and {total.name!r} includes the sick."
            column.refuse(counts > examined, "more sick than hosts", remedy, code="more-sick-than-hosts")
        return cls(column, counts, examined)


def _whole(column: Column, what: str, if_blank: str | None) -> Floats:
    counts = read_counts(column, what, if_blank)
    remedy = "Give numbers of individuals. For a share or a percentage, multiply it out."
    column.refuse(counts % 1 > 0, f"a {what} that is not whole", remedy, code="not-whole-number")
    return counts


def one_for_each_case(rows: Outbreak, sick: Sick) -> tuple[Outbreak, Ints]:
    """Repeat each row of a table of new cases as often as it counts. Also give the place of each one's row."""
    require_memory(_BYTES_PER_RESULT * sick.counts.sum(), "Listing the cases", "Check the counts of cases.")
    row = np.repeat(np.arange(len(rows)), sick.counts.astype(np.int64))
    return _repeated(rows, row), row


def one_for_each_surveyed(areas: Outbreak, sick: Sick, n_mapped: Ints) -> tuple[Outbreak, Ints]:
    """Turn an outbreak with one individual for each surveyed area into one of its hosts, with their results.

    `n_mapped` is how many hosts the map gives each. Also gives the place among the `areas` of each host's own.
    """
    visits = areas.tests
    assert visits is not None
    was_made = ~np.isnan(sick.counts)
    n_sick = sick.counts[was_made].astype(np.int64)
    n_hosts = n_mapped.copy()
    np.maximum.at(n_hosts, visits.who, np.fmax(sick.examined[was_made], n_sick).astype(np.int64))
    n_examined = np.where(np.isnan(sick.examined[was_made]), n_hosts[visits.who], sick.examined[was_made])
    n_examined = n_examined.astype(np.int64)
    require_memory(_BYTES_PER_RESULT * n_examined.sum(), "A result for every host", "Leave out some areas.")

    # The sick are counted from the first rank and the healthy from the last, so any who were not seen lie between.
    visit, order = ranges(np.zeros_like(n_examined), n_examined)
    is_positive = order < n_sick[visit]
    rank = np.where(is_positive, order, order + (n_hosts[visits.who] - n_examined)[visit])
    first_host = np.cumsum(n_hosts) - n_hosts
    results = Screening(first_host[visits.who[visit]] + rank, visits.step[visit], is_positive)

    area = np.repeat(np.arange(len(areas)), n_hosts)
    infected = results.first_positive(len(area))
    notes = [note for note in areas.notices if note.code not in _ABOUT_WHOLE_AREAS]
    notes += _doubts(sick, visits, n_sick, is_part=n_examined < n_hosts[visits.who])
    hosts = _repeated(areas, area)
    return replace(
        hosts, tests=results, infected=infected, onset=infected + (areas.latent or 0), warnings=tuple(notes)
    ), area


def _repeated(rows: Outbreak, row: Ints) -> Outbreak:
    """An outbreak whose individuals are copies of some of another's, with their time covariates but no results."""
    copies = replace(rows, tests=None, series=()).take(row)
    return replace(copies, series=tuple(series.for_members(row) for series in rows.series))


def _doubts(sick: Sick, visits: Screening, n_sick: Ints, is_part: np.ndarray) -> list[Notice]:
    """Warnings on counts that fall, and on surveys that saw only a part of an area's hosts."""
    table = sick.column.table
    places = np.flatnonzero(~np.isnan(sick.counts))
    order = np.lexsort((n_sick, visits.step, visits.who))
    falls = order[1:][(np.diff(visits.who[order]) == 0) & (np.diff(n_sick[order]) < 0)]
    notes = []
    if len(falls):
        notes.append(
            Notice(
                f"Fewer are sick than at the survey before in {rows_phrase(np.unique(table.rows[places[falls]]))} of "
                f"{table.label}. No count was changed. {AS_EXACT} keeps each case from the first survey that "
                "counted it, and so follows the greatest count so far.",
                "If the sick can be overlooked or mistaken, give --uncertain infection, with --sensitivity and "
                "--specificity. If they die, recover or are taken out, count them still, or if the rows count new "
                "cases, name their times with --onset in place of --survey.",
                code="counts-fall",
                rows=table.rows_at(np.sort(places[falls])),
                options={
                    "uncertain": ["infection"],
                    **dict.fromkeys(["sensitivity", "specificity", "onset", "survey"]),
                },
            )
        )
    if is_part.any():
        notes.append(
            Notice(
                f"Fewer were examined than the area has hosts in {rows_phrase(np.unique(table.rows[places[is_part]]))} "
                f"of {table.label}. The others have no result at that survey. {AS_EXACT} counts them as uninfected "
                "until they are counted as sick.",
                "With --uncertain infection, they say nothing either way. If they had died of the disease, add them "
                "to both counts.",
                code="part-examined",
                rows=table.rows_at(places[is_part]),
                options={"uncertain": ["infection"]},
            )
        )
    return notes
