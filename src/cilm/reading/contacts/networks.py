"""A network's contacts, from a file, an array or a column."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cilm.data.network import ROLES, Edges, Network
from cilm.data.outbreak import Outbreak
from cilm.options.flag_names import LEAVE_OUT
from cilm.reading.contacts import matrix
from cilm.reading.contacts.edge_list import read_edge_list
from cilm.reading.contacts.edges import able_to_transmit, both_ways, shared_membership
from cilm.reading.formats.content import Content
from cilm.reading.formats.header import find_separator, sample
from cilm.reading.formats.opening import open_source
from cilm.reading.formats.sources import Format
from cilm.reading.formats.tidying import read_table
from cilm.reading.formats.timestamps import doubts_about_utc
from cilm.runtime.errors import InputError, warn
from cilm.runtime.notices import Notice
from cilm.text.names import bare_key, vocabulary
from cilm.text.wording import counted

_LEADING_ROWS = 50
"""How far down a file its row of column names may be."""


def read_edges(network: Network, outbreak: Outbreak) -> Edges:
    """The directed contacts among an outbreak's individuals. Anything doubtful raises a `CilmWarning`."""
    if isinstance(network.contacts, str) and network.contacts.startswith(("column:", "undirected:")):
        return read_edges(Network.parse(network.contacts), outbreak)
    if isinstance(network.contacts, Edges):  # as in a saved fit
        edges = network.contacts
        _check_edges(edges, outbreak)
        return edges if network.directed else both_ways(able_to_transmit(edges), outbreak)

    edges, notes = _read_new(network, outbreak.by_farm)
    warn(notes)
    return edges if outbreak.flocks is None else outbreak.flocks.contacts(edges)


def _read_new(network: Network, outbreak: Outbreak) -> tuple[Edges, list[Notice]]:
    """The contacts in a column, a table or an array, and notes."""
    notes: list[Notice] = []
    if network.column is not None:
        edges = shared_membership(outbreak, network.column, network.ignore)
    elif network.is_table:
        edges, notes = _from_table(network, outbreak)
    else:
        edges = matrix.from_array(network.contacts, outbreak)
    edges = _within_populations(able_to_transmit(edges), outbreak, network)
    if not len(edges.source):
        notes.append(Notice(f"{network!r} has no contacts between individuals.", code="no-contacts"))
    if (
        not network.directed and network.column is None
    ):  # the members of a group are in contact both ways already
        edges = both_ways(edges, outbreak)
    return edges, notes


def _check_edges(edges: Edges, outbreak: Outbreak) -> None:
    """Refuse contacts that were read before, if they cannot be this outbreak's."""
    places = np.concatenate([edges.source, edges.target])
    if len(set(map(len, edges))) > 1 or ((places < 0) | (places >= len(outbreak))).any():
        raise InputError(
            f"The network's edges are for another population than these {len(outbreak):,} individuals.",
            "Give the network again from its file.",
            code="network-of-another-population",
        )
    if not (np.isfinite(edges.weight) & (edges.weight >= 0)).all():
        raise InputError(
            "The network has a missing, infinite or negative weight.",
            "Weights must be zero or more.",
            code="invalid-weights",
        )


def _from_table(network: Network, outbreak: Outbreak) -> tuple[Edges, list[Notice]]:
    """The contacts in a file or a DataFrame, which may hold a list of edges or a matrix."""
    named = {role: getattr(network, role) for role in ROLES}
    form = Format(network.sheet, network.encoding, network.decimal, "sheet=")
    expected = vocabulary([*ROLES, "time"], named.values())
    content = open_source(network.contacts, form, expected, "the network's table")

    id_keys = vocabulary(["source", "target"], [network.source, network.target])
    is_plainly_edge_list = any(named.values()) or bool(id_keys & leading_keys(content))
    if not is_plainly_edge_list:
        if matrix.looks_like_matrix(content, len(outbreak)):
            return matrix.from_table(content, outbreak, form.decimal or content.decimal)
        id_keys = frozenset(leading_keys(content))  # any column could hold ids

    table = read_table(content, form, expected, id_keys)
    times = [name for name in table.frame.columns if bare_key(name) in expected]
    remedy = "--time-zone does not reach a network, so write its times as local dates."
    table = table.with_notes(*doubts_about_utc(table, times, remedy, takes_zone=False))
    if outbreak.populations is not None and outbreak.populations.in_ids:
        table = replace(table, separate=outbreak.populations.column)
    return read_edge_list(table, named, network.directed, outbreak)


def leading_keys(content: Content) -> set[str]:
    """The keys of everything in a file that could be a column's name."""
    if isinstance(content.body, pd.DataFrame):
        return {bare_key(name) for name in content.body.columns}
    rows = sample(content.body, content.separator or find_separator(content.body))
    distinct_cells = {cell for row in rows[:_LEADING_ROWS] for cell in row}
    return {bare_key(cell) for cell in distinct_cells}


def _within_populations(edges: Edges, outbreak: Outbreak, network: Network) -> Edges:
    """The contacts that stay within a separate population.

    The groups of a column are each population's own, as ids are, so contacts across are dropped. One that the user
    listed is refused.
    """
    populations = outbreak.populations
    if populations is None:
        return edges
    crossing = populations.labels[edges.source] != populations.labels[edges.target]
    if network.column is None and crossing.any():
        example = crossing.argmax()
        pair = [edges.source[example], edges.target[example]]
        raise InputError(
            f"{network!r} has {counted(int(crossing.sum()), 'contact')} from one {populations.column} to another, "
            f"as between the outbreak's {outbreak.name(pair)}.",
            "Separate populations cannot infect one another: delete those contacts, or drop --separate.",
            code="contacts-between-populations",
            rows=outbreak.rows_of(pair),
            options={"separate": LEAVE_OUT},
        )
    return edges.take(~crossing)
