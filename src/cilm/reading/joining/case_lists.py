"""Other tables that list cases, tests or culls, joined to the population by id."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.reading.joining.row_numbers import check_for_serial_numbers, missing_ids
from cilm.reading.population.copies import refuse_copies
from cilm.reading.values.ids import locate, read_ids, repeats
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.notices import Notice
from cilm.text.names import candidates, key, options_named_in, unused_name
from cilm.text.wording import ids_phrase, rows_phrase

IF_THEY_WERE_CASES = (
    "If they were cases, fill in their times, or write unknown there and give --unknown unknown."
)
"""The remedy for individuals who seem to be cases, and have no time."""


class Listing(NamedTuple):
    """A table whose rows have been matched to the individuals."""

    ids: Column
    who: Ints
    """The place of the individual that each row is about."""

    @property
    def table(self) -> Table:
        return self.ids.table


def ids_to_join(table: Table, ids: Column | None, what: str) -> Column:
    """The main table's column of `ids`, or an error which says that a table of `what` needs one."""
    if ids is None:
        raise missing_ids(table, what)
    return ids


def find_listed_ids(
    listed: Table, main_ids: Column, ids: np.ndarray, name: str | None = None, flag: str | None = None
) -> Column:
    """The column of a second table that holds some of the population's `ids`.

    Args:
        main_ids: The main table's column of ids. One of the same name is the first choice.
        name: The name that the user gave for the column, if any.
        flag: The flag that names it, if there is one.
    """
    if name is None and listed.has(main_ids.name):
        name = main_ids.name
    # With no flag to choose among several columns, the user must rename one.
    cannot_choose = not (name or flag) and len(candidates("id", listed.frame.columns)) > 1
    column = None if cannot_choose else listed.find("id", name, flag)

    remedy = f"Name it with {flag}." if flag else f"Call it {main_ids.name!r} too."
    options = options_named_in(flag) if flag else {}
    if column is None:
        raise listed.lacks(
            f"id column to match {main_ids.name!r}", remedy, code="missing-column", options=options
        )
    if name is None:
        check_for_serial_numbers(column, ids, remedy, options)
    return column


def place_rows(column: Column, ids: np.ndarray, population: str, blank: int | None = None) -> Ints:
    """The place in `ids` of the individual that each row is about.

    `population` is the main table's label. A row with no id is refused, unless there is a `blank` to stand for it.
    """
    written = read_ids(column, optional=blank is not None)
    has_id = written.notna().to_numpy()
    places = locate(written, ids)
    column.refuse(
        has_id & (places < 0),
        f"an unknown id, not in {population},",
        "Correct it, or add that individual.",
        code="unknown-ids",
    )
    return places if blank is None else np.where(has_id, places, blank)


def check_listed_once(case_list: Listing, counted: Bools, restocked: bool = False) -> None:
    """Refuse two `counted` rows about one individual. A suspicion that was ruled out may precede a case."""
    is_repeated = np.zeros(len(counted), bool)
    is_repeated[counted] = repeats(case_list.who[counted])
    refuse_copies(case_list.ids, is_repeated)
    fault = "a repeated id"
    if_restocked = (
        "If it was restocked and infected again, give its spells in --present, with --restocking clean."
    )
    if restocked:
        fault = "a repeated id, within one flock,"
        if_restocked = "If these were two flocks, give each its own spell in --present."
    case_list.ids.refuse(
        is_repeated,
        fault,
        f"List each case once, with its first infection. If some rows are no cases, give --case-if. {if_restocked}",
        code="duplicate-ids",
        options={"case_if": None, "present": None} | ({} if restocked else {"restocking": None}),
    )


def join_columns(population: pd.DataFrame, case_list: Listing, counted: Bools) -> pd.DataFrame:
    """The population's columns and then the case list's, which are blank for those not listed.

    Of several rows about one individual, the one that is `counted` as a case is used. A name that both tables have
    gains the prefix `case_`.
    """
    extra = case_list.table.frame.drop(columns=case_list.ids.name).set_axis(case_list.who)
    extra = extra.iloc[np.argsort(~counted, kind="stable")]
    extra = extra[~extra.index.duplicated()].reindex(population.index)
    taken = {key(name) for name in population.columns}
    all_names = [*population.columns, *extra.columns]
    new_names = {name: unused_name(f"case_{name}", all_names) for name in extra.columns if key(name) in taken}
    return pd.concat([population, extra.rename(columns=new_names)], axis="columns")


def undated_rows(cases: Table, ids: np.ndarray, steps: Mapping[str, Floats], screened: bool) -> list[Notice]:
    """Notes on listed individuals whom no time shows to be cases.

    `ids` and `steps` follow the list's rows, and `screened` says whether there are tests or surveys.
    """
    blank = np.full(len(cases), np.nan)
    undated = np.ones(len(cases), bool)
    for role in steps.keys() - {"removed", "earliest"}:
        undated &= np.isnan(steps[role])
    is_removed = ~np.isnan(steps.get("removed", blank))
    has_no_time = undated & ~is_removed & np.isnan(steps.get("earliest", blank))
    was_searched = screened or "detected" in steps
    blank_means_never = "infected" in steps and not was_searched  # in any fit

    notes = []
    if has_no_time.any():
        effect = "Being listed does not make them cases"
        if blank_means_never:
            effect = "Those individuals count as never infected"
        notes.append(
            Notice(
                f"{cases.label} gives no time in {rows_phrase(cases.rows[has_no_time])}. {effect}.",
                IF_THEY_WERE_CASES,
                code="listed-without-time",
                rows=cases.rows_at(has_no_time),
                options={"unknown": "unknown"},
            )
        )
    # Beside detections or tests, a cull of someone never found is usual.
    only_removed = undated & is_removed
    if only_removed.any() and not was_searched:
        effect = "removed without infection" if blank_means_never else "culls, and not as recorded cases"
        notes.append(
            Notice(
                f"{cases.label} gives a removal but no infection or onset in {rows_phrase(cases.rows[only_removed])} "
                f"({ids_phrase(ids[only_removed])}). They count as {effect}.",
                IF_THEY_WERE_CASES,
                code="listed-with-only-removal",
                rows=cases.rows_at(only_removed),
                options={"unknown": "unknown"},
            )
        )
    return notes


def merge_culls(removed: Floats, column: Column, who: Ints, steps: Floats) -> Floats:
    """Each individual's removal, from the other tables or from a table of culls. No one is removed twice.

    `column` has the times of the culls, and `who` and `steps` follow its rows.
    """
    culled = np.full(len(removed), np.nan)
    np.fmin.at(culled, who, steps)
    column.refuse(
        steps > culled[who],
        "a second cull of one individual",
        "Keep one row for each. If these were two flocks, give each its own spell in --present, with --restocking "
        "clean.",
        code="conflicting-removals",
        options={"present": None, "restocking": None},
    )
    column.refuse(
        np.abs(steps - removed[who]) > 0,
        "a time that differs from the removal in another table",
        "Correct one of the two, or give --removed none to use the table of culls alone.",
        code="conflicting-removals",
        options={"removed": "none"},
    )
    return np.fmin(removed, culled)
