"""Contacts from a square matrix, in which the row is the susceptible and the column the infectious individual."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak
from cilm.reading.contacts.edges import lasting
from cilm.reading.formats.content import Content
from cilm.reading.formats.delimited import parse
from cilm.reading.formats.header import Layout, find_decimal, find_separator, is_remark, sample
from cilm.reading.joining.row_numbers import check_for_unread_ids
from cilm.reading.values.ids import locate, numbered
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Rows, Severity
from cilm.text.cells import is_number, labels, read_numbers
from cilm.text.wording import SHOWN, ids_phrase, quoted, rows_phrase, some

_WIDEST_EDGE_LIST = 8
"""A table with more columns than this, and none for sources or targets, is taken for a matrix."""


class _Grid(NamedTuple):
    """The cells of a matrix as its file has them."""

    frame: pd.DataFrame
    heading: list[str] | None
    """The labels above the columns, if there are any."""
    margin: pd.Series | None
    """The labels beside the rows, if there are any."""
    decimal: str | None
    notes: list[Notice]


def from_array(matrix: Any, outbreak: Outbreak, label: str = "the contact matrix") -> Edges:
    """The contacts in a SciPy sparse matrix, or in anything that NumPy can turn into an array."""
    try:
        matrix = matrix.tocoo(copy=True) if hasattr(matrix, "tocoo") else np.asarray(matrix)
        if matrix.dtype.kind not in "biuf":
            matrix = matrix.astype(float, casting="unsafe" if matrix.dtype == object else "safe")
    except (TypeError, ValueError):
        raise InputError(
            "A network must be a file, a DataFrame, a square array of numbers or a SciPy sparse matrix.",
            code="invalid-network",
        ) from None
    _check_shape(matrix.shape, outbreak, label)
    if isinstance(matrix, np.ndarray):
        target, source = np.nonzero(matrix)
        weight = matrix[target, source]
    else:
        matrix = matrix.astype(float)  # repeats must not overflow a narrow integer
        matrix.sum_duplicates()
        target, source, weight = matrix.row, matrix.col, matrix.data
    edges = lasting(source, target, weight)
    _check_weights(edges, label)
    return edges


def _check_shape(shape: tuple[int, ...], outbreak: Outbreak, label: str) -> None:
    size = len(outbreak)
    if outbreak.left_out is not None and shape[:1] == (size + len(outbreak.left_out),):
        raise InputError(
            f"The size of {label} includes those who were left out, {ids_phrase(outbreak.left_out)}.",
            "Delete their rows and columns, or give the contacts as a list of edges.",
            code="wrong-matrix-size",
        )
    if shape != (size, size):
        raise InputError(
            f"The size of {label} is {' × '.join(map(str, shape)) or 'one value'}, but the outbreak's "
            f"{size:,} individuals need a {size} × {size} matrix, in the outbreak's order.",
            "If it is a list of edges, give it column names such as source,target.",
            code="wrong-matrix-size",
        )


def _check_weights(edges: Edges, label: str) -> None:
    faults = {
        "a missing weight": np.isnan(edges.weight),
        "a negative weight": edges.weight < 0,
        "an infinite weight": np.isinf(edges.weight),
    }
    for fault, where in faults.items():
        # The diagonal is never used, and is often left blank or holds 1 / 0.
        cells = np.flatnonzero(where & (edges.source != edges.target))
        if len(cells):
            shown = [f"({edges.target[cell] + 1}, {edges.source[cell] + 1})" for cell in cells[:SHOWN]]
            raise InputError(
                f"There is {fault} in {label}, at (row, column) {some(shown, len(cells))}.",
                "Weights must be finite numbers, with 0 for no contact.",
                code="invalid-weights",
            )


def looks_like_matrix(content: Content, size: int) -> bool:
    """Whether a table with no source or target column is a matrix: it is wide, or square, or has no names."""
    if isinstance(content.body, pd.DataFrame):
        shape = content.body.shape
        return shape[1] > _WIDEST_EDGE_LIST or shape in ((size, size), (size, size + 1))
    rows = [row for row in sample(content.body, _separator(content)) if not is_remark(row)]
    width = max(map(len, rows), default=0)
    could_be_square = width in (size, size + 1) and len(rows) < size + 2
    return width > _WIDEST_EDGE_LIST or could_be_square or all(map(_is_mostly_numbers, rows))


def _separator(content: Content) -> str:
    return content.separator or find_separator(str(content.body))


def _is_mostly_numbers(row: list[str]) -> bool:
    return sum(map(is_number, row)) > _n_filled(row) / 2


def _n_filled(row: list[str]) -> int:
    return sum(map(bool, row))


def from_table(content: Content, outbreak: Outbreak, decimal: str | None) -> tuple[Edges, list[Notice]]:
    """The contacts in a file or DataFrame. Rows and columns are in the outbreak's order, unless labelled with ids."""
    size = len(outbreak)
    if isinstance(content.body, pd.DataFrame):
        grid = _grid_from_frame(content.body, decimal)
    else:
        grid = _grid_from_text(content, size, decimal)
    if grid.frame.shape == (size, size + 1):
        grid = grid._replace(margin=grid.frame.iloc[:, 0], frame=grid.frame.iloc[:, 1:])
    _check_shape(grid.frame.shape, outbreak, content.label)

    weights, about_order = _in_order_of_outbreak(
        _read_weights(grid, content.label), grid, outbreak, content.label
    )
    return from_array(weights, outbreak, content.label), [*content.notes, *grid.notes, *about_order]


def _grid_from_frame(frame: pd.DataFrame, decimal: str | None) -> _Grid:
    heading = None if isinstance(frame.columns, pd.RangeIndex) else [str(name) for name in frame.columns]
    margin = None if isinstance(frame.index, pd.RangeIndex) else frame.index.to_series()
    return _Grid(frame, heading, margin, decimal, [])


def _grid_from_text(content: Content, size: int, decimal: str | None) -> _Grid:
    """Skip any titles, and take the first full row for labels unless the matrix needs it."""
    text = str(content.body)
    separator = _separator(content)
    rows = sample(text, separator)
    not_remarks = [place for place, row in enumerate(rows) if not is_remark(row)]
    width = max((len(rows[place]) for place in not_remarks), default=0)
    start = next((place for place in not_remarks if _n_filled(rows[place]) > width / 2), None)
    if start is None:
        raise InputError(
            f"{content.label} holds no contacts.",
            "For a matrix, write 0 where there is none.",
            code="no-contacts",
        )
    notes = []
    if titles := [place + 1 for place in not_remarks if place < start]:
        notes.append(
            Notice(
                f"Skipped {rows_phrase(titles)} of {content.label} as titles.",
                code="skipped-titles",
                severity=Severity.NOTE,
                rows=Rows.of(content.label, titles),
            )
        )
    decimal = decimal or find_decimal(rows[start : start + 20], separator)

    def cells_from(first_row: int) -> pd.DataFrame:
        """The rows from one on, without those that are empty or any empty columns at the end."""
        layout = Layout(separator, names=[""] * width, start=first_row, skipped=[], decimal=decimal, known=0)
        frame = parse(text.rstrip().removesuffix("```"), content.label, layout, [0])[0].dropna(how="all")
        if not len(frame):
            return frame
        return frame.loc[:, : frame.dropna(how="all", axis="columns").columns.max()]

    below_first = cells_from(start + 1)
    if len(below_first) == size or not _is_mostly_numbers(rows[start]):
        return _Grid(below_first, [name for name in rows[start] if name], None, decimal, notes)
    return _Grid(cells_from(start), None, None, decimal, notes)


def _read_weights(grid: _Grid, label: str) -> Floats:
    weights = np.empty(grid.frame.shape)
    for place in range(grid.frame.shape[1]):
        cells = grid.frame.iloc[:, place]
        values, unread, two_ways = read_numbers(
            cells.astype(float) if cells.dtype == bool else cells, grid.decimal
        )
        unclear = np.flatnonzero(unread | two_ways if grid.decimal is None else unread)
        if len(unclear):
            raise InputError(
                f"{label} has {quoted(cells.iloc[unclear[0]])} at (row, column) ({unclear[0] + 1}, {place + 1}), "
                "which is not plainly a number.",
                "Correct it, or give decimal=point or decimal=comma.",
                code="not-a-number",
                options={"decimal": None},
            )
        weights[:, place] = values
    return weights


def _in_order_of_outbreak(
    weights: Floats, grid: _Grid, outbreak: Outbreak, label: str
) -> tuple[Floats, list[Notice]]:
    """The weights with their rows and columns sorted by any labels, and a note if the order is in doubt."""
    heading = _labels_of_columns(grid, len(outbreak))
    sources = None if heading is None else _places_of_labels(heading, outbreak, label)
    targets = None if grid.margin is None else _places_of_labels(grid.margin, outbreak, label)
    # Labels on one side serve for both.
    if sources is None:
        sources = targets
    if targets is None:
        targets = sources
    if sources is None or targets is None:
        return weights, _doubts_about_unlabelled(outbreak, label)

    weights = weights[np.ix_(np.argsort(targets), np.argsort(sources))]
    if not (np.diff(sources) < 0).any():
        return weights, []
    note = Notice(
        f"The labels of {label} were read as ids, which are in another order in the outbreak.",
        "If they only count the matrix's rows, and it is in the outbreak's order already, delete them.",
        code="matrix-reordered",
    )
    return weights, [note]


def _labels_of_columns(grid: _Grid, size: int) -> pd.Series | None:
    """The heading, without any name for the column of the rows' labels."""
    if grid.heading is None:
        return None
    heading = grid.heading[-size:]
    if heading != [f"V{count + 1}" for count in range(size)]:
        return pd.Series(heading)
    # These are R's stand-ins for names. They number the columns, unless the rows have labels.
    return pd.Series([str(count + 1) for count in range(size)]) if grid.margin is None else None


def _places_of_labels(names: pd.Series, outbreak: Outbreak, label: str) -> Ints | None:
    """The individual that each label names, or None for the running numbers that R and pandas write."""
    size = len(outbreak)
    names = labels(names).fillna("")
    without_x = names.str.replace(r"^X(?=\d)", "", regex=True)  # R puts an X before a name that is a number
    places = locate(names, outbreak.ids)
    if places.min() < 0:
        places = np.maximum(places, locate(without_x, outbreak.ids))
    check_for_unread_ids(without_x if names.str.fullmatch(r"X\d+").all() else names, outbreak, label)
    if np.array_equal(np.sort(places), np.arange(size)):
        return places
    if any(without_x.tolist() == [str(count) for count in range(first, first + size)] for first in (0, 1)):
        return None
    strays = names[(places < 0) | names.duplicated().to_numpy()].tolist()
    raise InputError(
        f"{label} has an extra row or column, or labels that are not the outbreak's ids, each once: "
        f"{some([quoted(name) for name in strays])}. The matrix must be {size} × {size}.",
        "Correct the labels, or delete them and keep the outbreak's order.",
        code="unknown-ids",
    )


def _doubts_about_unlabelled(outbreak: Outbreak, label: str) -> list[Notice]:
    """A note if the ids are 1, 2, 3 and so on in another order, which a matrix with no labels might follow."""
    places = locate(pd.Series(numbered(len(outbreak))), outbreak.ids)
    if not ((places >= 0).all() and (np.diff(places) < 0).any()):
        return []
    return [
        Notice(
            f"{label} is not labelled with ids, so it was taken to be in the outbreak's order, which starts with "
            f"{ids_phrase(outbreak.ids[:3])}.",
            "If it is in order of id instead, label its rows with the ids.",
            code="matrix-unlabelled",
        )
    ]
