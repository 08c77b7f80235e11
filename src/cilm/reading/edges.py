"""Contacts from a table with one row for each, or from a column of groups, in the one form that models use."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.network import ROLES, Edges
from cilm.data.outbreak import Outbreak
from cilm.reading.formats.table import Column, Table
from cilm.reading.row_numbers import check_for_unread_ids
from cilm.reading.values.ids import locate, read_ids, repeats
from cilm.reading.values.steps import on_calendar
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.limits import require_memory
from cilm.text.cells import as_label, as_text
from cilm.text.markers import Markers
from cilm.text.names import names_rows
from cilm.text.wording import rows_phrase, some


def read_edge_list(
    table: Table, typed: Mapping[str, str | None], directed: bool, outbreak: Outbreak
) -> tuple[Edges, list[str]]:
    """The edges, and notes. `typed` has the column names that the user gave."""
    found = {role: table.find(role, typed[role], f"{role}=") for role in ROLES}
    source, target = found["source"], found["target"]
    if source is None and target is None and not directed and table.frame.shape[1] > 1:
        columns = [Column(table, name) for name in table.frame.columns]
        numbered = len(columns) > 2 and names_rows(columns[0].name)
        source, target = columns[numbered:][:2]
        if (locate(pd.Series([source.name, target.name]), outbreak.ids) >= 0).any():
            raise InputError(f"{table.label} has no row of column names. Add one, such as source,target.")
    if source is None or target is None:
        raise table.lacks(
            "pair of columns for who can infect whom",
            "Call them source and target, or name them as in edges.csv,source=seller,target=buyer.",
        )
    if source.name == target.name:
        raise InputError(f"source= and target= both name {source.name!r}. Give two different columns.")
    check_for_unread_ids(pd.concat([read_ids(source), read_ids(target)]), outbreak, table.label)
    if (gone := _left_out(source, outbreak) | _left_out(target, outbreak)).any():
        note = f"Skipped {rows_phrase(table.rows[gone])} of {table.label}, as contacts of those who were left out."
        if gone.all():
            return lasting(*np.zeros((3, 0))), [note]
        edges, notes = read_edge_list(table.take(np.flatnonzero(~gone)), typed, directed, outbreak)
        return edges, [*notes, note]
    spans = {role: column for role in ("first", "last") if (column := found[role])}
    if not (spans or typed["first"] or typed["last"]) and (
        day := table.find("time", None, "first= and last=")
    ):
        day.refuse(day.cells.isna().to_numpy(), "no time", "Fill it in, or call the columns first and last.")
        spans = {"first": day, "last": day}

    weight = np.ones(len(table))
    if weights := found["weight"]:
        weight = weights.numbers("weight", "Fill in the missing weight, or delete the row.")
        weights.refuse(weight < 0, "a negative weight", "Weights must be zero or more.")
    ends = _individuals(source, outbreak), _individuals(target, outbreak)
    edges = Edges(*ends, weight, *_spans(table, spans, outbreak.calendar))

    notes = list(table.notes)
    used = {column.name for column in (source, target, weights, *spans.values()) if column}
    unused = [name for name in table.frame.columns if name not in used and not names_rows(name)]
    if unused and not any(typed[role] for role in ROLES[2:]) and not (weights and spans):
        notes.append(
            f"The network does not use {listing(map(repr, unused))} of {table.label}. To use a column, "
            "name it with weight=, first= or last=. Giving weight=none silences this."
        )
    if not spans and (twice := repeats(edges.source * len(outbreak) + edges.target)).any():
        notes.append(
            f"{table.label} repeats a contact in {rows_phrase(table.rows[twice])}. The weights add up."
        )
    return edges, notes


def _left_out(column: Column, outbreak: Outbreak) -> Bools:
    if outbreak.left_out is None:
        return np.zeros(len(column.table), bool)
    return locate(read_ids(column), np.append(outbreak.ids, outbreak.left_out)) >= len(outbreak)


def _individuals(column: Column, outbreak: Outbreak) -> Ints:
    places = locate(read_ids(column), outbreak.ids)
    column.refuse(
        places < 0,
        "an unknown id",
        f"The outbreak's ids are {some(outbreak.ids)}. Correct the id, or name the outbreak's id column with "
        "--id. Without one, individuals are counted from 1.",
    )
    return places


def _spans(table: Table, columns: dict[str, Column], calendar: Calendar) -> tuple[Floats, Floats]:
    steps = {"first": np.full(len(table), -np.inf), "last": np.full(len(table), np.inf)}
    for role, times in on_calendar(columns, calendar, Markers()).items():
        steps[role] = np.where(np.isnan(times), steps[role], calendar.bin(times))
    if "last" in columns:
        remedy = "Correct it, or leave it blank for a contact that never ends."
        columns["last"].refuse(steps["last"] < steps["first"], "a contact that ends before it starts", remedy)
    return steps["first"], steps["last"]


def lasting(source: np.ndarray, target: np.ndarray, weight: np.ndarray) -> Edges:
    """Contacts with no first or last step."""
    always = np.full(len(source), np.inf)
    return Edges(source.astype(np.int64), target.astype(np.int64), weight.astype(float), -always, always)


def effective(edges: Edges) -> Edges:
    """Without the contacts that cannot transmit: those of weight zero, and those with oneself."""
    keep = (edges.weight > 0) & (edges.source != edges.target)
    return edges if keep.all() else edges.take(keep)


def both_ways(edges: Edges, outbreak: Outbreak) -> Edges:
    """Each contact in both directions. One that is listed in both already is not counted twice."""
    forward = edges.source < edges.target
    ends = {"low": np.minimum(edges.source, edges.target), "high": np.maximum(edges.source, edges.target)}
    weights = {"up": np.where(forward, edges.weight, 0), "down": np.where(forward, 0, edges.weight)}
    listed = pd.DataFrame({**ends, "first": edges.first, "last": edges.last, **weights})
    pairs = listed.groupby(["low", "high", "first", "last"], as_index=False).sum()
    low, high, first, last, up, down = (pairs[name].to_numpy() for name in listed.columns)
    unequal = np.flatnonzero((up > 0) & (down > 0) & ~np.isclose(up, down, rtol=1e-9, atol=0))
    if len(unequal):
        pair = unequal[0]
        raise InputError(
            f"The network is undirected, but the contact between the outbreak's "
            f"{outbreak.name([low[pair], high[pair]])} has weight {up[pair]:g} one way and {down[pair]:g} "
            "the other. List each pair once, or read the network as directed."
        )
    shared = (np.tile(values, 2) for values in (np.maximum(up, down), first, last))
    return Edges(np.concatenate([low, high]), np.concatenate([high, low]), *shared)


def shared_membership(outbreak: Outbreak, column: str, ignore: tuple[object, ...]) -> Edges:
    """Contacts between all who share a value. A blank belongs to no group."""
    group, values = pd.factorize(outbreak.column(column))
    names = [as_label(value) for value in as_text(pd.Series(values)).fillna("")]
    ignored = {as_label(value) for value in ignore}
    if absent := sorted(ignored - set(names)):
        raise InputError(
            f"Column {column!r} never holds {listing(map(repr, absent))}, which the network is to ignore. "
            f"Its values are {listing(names)}."
        )
    counts = np.array([bool(name) and name not in ignored for name in names] + [False])
    members = np.flatnonzero(counts[group])
    members = members[np.argsort(group[members], kind="stable")]
    sizes = np.bincount(group[members], minlength=1)
    size, start = sizes[group[members]], (np.cumsum(sizes) - sizes)[group[members]]
    require_memory(
        100.0 * size.sum(),
        f"A network of {size.sum():,} contacts within {column!r}",
        "Ignore any value that means 'no group', or use the column as clusters instead.",
    )
    # Each member is repeated once for everyone in its group, and paired with them in turn.
    turn = np.arange(size.sum()) - np.repeat(np.cumsum(size) - size, size)
    return lasting(np.repeat(members, size), members[np.repeat(start, size) + turn], np.ones(len(turn)))
