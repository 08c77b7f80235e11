"""A network's contacts, from a file, an array or a column."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cilm.data.network import ROLES, Edges, Network
from cilm.data.outbreak import Outbreak
from cilm.reading import matrix
from cilm.reading.edges import both_ways, effective, read_edge_list, shared_membership
from cilm.reading.formats.files import read_table
from cilm.reading.formats.header import find_separator, sample
from cilm.reading.formats.opening import Content, open_source
from cilm.reading.formats.sources import Format
from cilm.reading.formats.timestamps import doubts_about_utc
from cilm.runtime.errors import InputError, warn
from cilm.text.names import bare_key, vocabulary
from cilm.text.wording import counted


def read_edges(network: Network, outbreak: Outbreak) -> Edges:
    """The directed contacts among an outbreak's individuals."""
    notes: list[str] = []
    if isinstance(network.contacts, str) and network.contacts.startswith(("column:", "undirected:")):
        return read_edges(Network.parse(network.contacts), outbreak)
    if isinstance(network.contacts, Edges):
        edges = _checked(network.contacts, outbreak)
        return edges if network.directed else both_ways(effective(edges), outbreak)
    if network.column is not None:
        edges = shared_membership(outbreak, network.column, network.ignore)
    elif network.is_table:
        edges, notes = _read(network, outbreak)
    else:
        edges = matrix.from_array(network.contacts, outbreak)
    edges = _within_populations(effective(edges), outbreak, network)
    warn(notes if len(edges.source) else [*notes, f"{network!r} has no contacts between individuals."])
    return edges if network.directed or network.column is not None else both_ways(edges, outbreak)


def _within_populations(edges: Edges, outbreak: Outbreak, network: Network) -> Edges:
    """A column's groups are each population's own, as ids are. A listed contact must not cross."""
    if (populations := outbreak.populations) is None:
        return edges
    crossing = populations.labels[edges.source] != populations.labels[edges.target]
    if network.column is None and crossing.any():
        pair = [end[crossing.argmax()] for end in (edges.source, edges.target)]
        raise InputError(
            f"{network!r} has {counted(int(crossing.sum()), 'contact')} from one {populations.column} to another, "
            f"as between the outbreak's {outbreak.name(pair)}. Separate populations cannot infect one another: "
            "delete those contacts, or drop --separate."
        )
    return edges.take(~crossing)


def _read(network: Network, outbreak: Outbreak) -> tuple[Edges, list[str]]:
    typed = {role: getattr(network, role) for role in ROLES}
    form = Format(network.sheet, network.encoding, network.decimal, "sheet=")
    ends = vocabulary(["source", "target"], [network.source, network.target])
    expected = vocabulary([*ROLES, "time"], typed.values())
    content = open_source(network.contacts, form, expected, "the network's table")
    named = any(typed.values()) or bool(ends & leading_keys(content))
    if not named and matrix.looks_like_matrix(content, len(outbreak)):
        return matrix.from_table(content, outbreak, form.decimal or content.decimal)
    table = read_table(content, form, expected, ends if named else frozenset(leading_keys(content)))
    remedy = "--time-zone does not reach a network, so write its times as local dates."
    times = [name for name in table.frame.columns if bare_key(name) in expected]
    table = replace(table, notes=(*table.notes, *doubts_about_utc(table, times, remedy)))
    if outbreak.populations is not None and outbreak.populations.in_ids:
        table = replace(table, separate=outbreak.populations.column)
    return read_edge_list(table, typed, network.directed, outbreak)


def leading_keys(content: Content) -> set[str]:
    """The keys of everything that could be a column's name."""
    if isinstance(content.body, pd.DataFrame):
        return {bare_key(name) for name in content.body.columns}
    rows = sample(content.body, content.separator or find_separator(content.body))
    return {bare_key(cell) for cell in {cell for row in rows[:50] for cell in row}}


def _checked(edges: Edges, outbreak: Outbreak) -> Edges:
    ends = np.concatenate([edges.source, edges.target])
    if len(set(map(len, edges))) > 1 or ((ends < 0) | (ends >= len(outbreak))).any():
        raise InputError(
            f"The network's edges are for another population than these {len(outbreak):,} individuals. "
            "Give the network again from its file."
        )
    if not (np.isfinite(edges.weight) & (edges.weight >= 0)).all():
        raise InputError(
            "The network has a missing, infinite or negative weight. Weights must be zero or more."
        )
    return edges
