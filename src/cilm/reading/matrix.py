"""Contacts from a square matrix: row susceptible, column infectious."""

from typing import Any

import numpy as np
import pandas as pd

from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak
from cilm.reading.edges import lasting
from cilm.reading.formats.delimited import parse
from cilm.reading.formats.header import Layout, find_decimal, find_separator, is_remark, sample
from cilm.reading.formats.opening import Content
from cilm.reading.row_numbers import check_for_unread_ids
from cilm.reading.values.ids import locate, numbered
from cilm.runtime.arrays import Ints
from cilm.runtime.errors import InputError
from cilm.text.cells import is_number, labels, read_numbers
from cilm.text.wording import ids_phrase, quoted, rows_phrase, some


def from_array(matrix: Any, outbreak: Outbreak, label: str = "the contact matrix") -> Edges:
    """From a SciPy sparse matrix or anything that NumPy can turn into an array."""
    try:
        matrix = matrix.tocoo(copy=True) if hasattr(matrix, "tocoo") else np.asarray(matrix)
        if matrix.dtype.kind not in "biuf":
            matrix = matrix.astype(float, casting="unsafe" if matrix.dtype == object else "safe")
    except (TypeError, ValueError):
        raise InputError(
            "A network must be a file, a DataFrame, a square array of numbers or a SciPy sparse matrix."
        ) from None
    _check_shape(matrix.shape, outbreak, label)
    if isinstance(matrix, np.ndarray):
        target, source = np.nonzero(matrix)
        weight = matrix[target, source]
    else:
        matrix = matrix.astype(float)  # repeats must not overflow a narrow integer
        matrix.sum_duplicates()
        target, source, weight = matrix.row, matrix.col, matrix.data
    faults = {"a missing weight": np.isnan(weight), "a negative weight": weight < 0}
    for fault, where in (faults | {"an infinite weight": np.isinf(weight)}).items():
        # The diagonal is never used, and is often left blank or holds 1 / 0.
        cells = np.flatnonzero(where & (source != target))
        if len(cells):
            places = some([f"({target[cell] + 1}, {source[cell] + 1})" for cell in cells[:8]], len(cells))
            raise InputError(
                f"There is {fault} in {label}, at (row, column) {places}. "
                "Weights must be finite numbers, with 0 for no contact."
            )
    return lasting(source, target, weight)


def _check_shape(shape: tuple[int, ...], outbreak: Outbreak, label: str) -> None:
    size = len(outbreak)
    if outbreak.left_out is not None and shape[:1] == (size + len(outbreak.left_out),):
        raise InputError(
            f"The size of {label} includes those who were left out, {ids_phrase(outbreak.left_out)}. Delete their "
            "rows and columns, or give the contacts as a list of edges."
        )
    if shape != (size, size):
        raise InputError(
            f"The size of {label} is {' × '.join(map(str, shape)) or 'one value'}, but the outbreak's "
            f"{size:,} individuals need a {size} × {size} matrix, in the outbreak's order. If it is a list "
            "of edges, give it column names such as source,target."
        )


def looks_like_matrix(content: Content, size: int) -> bool:
    """For a table with no source or target column: it is as wide as the population, or has no names."""
    if isinstance(content.body, pd.DataFrame):
        return content.body.shape[1] > 8 or content.body.shape in ((size, size), (size, size + 1))
    rows = [row for row in sample(content.body, _separator(content)) if not is_remark(row)]
    width = max(map(len, rows), default=0)
    return width > 8 or (width in (size, size + 1) and len(rows) < size + 2) or all(map(_is_data, rows))


def _separator(content: Content) -> str:
    return content.separator or find_separator(str(content.body))


def _is_data(row: list[str]) -> bool:
    return sum(map(is_number, row)) > sum(map(bool, row)) / 2


def from_table(content: Content, outbreak: Outbreak, decimal: str | None) -> tuple[Edges, list[str]]:
    """From a file or DataFrame. Rows and columns are in the outbreak's order, unless labelled with ids."""
    size, label, notes = len(outbreak), content.label, list(content.notes)
    if isinstance(content.body, pd.DataFrame):
        frame = content.body
        heading = None if isinstance(frame.columns, pd.RangeIndex) else [str(name) for name in frame.columns]
        margin = None if isinstance(frame.index, pd.RangeIndex) else frame.index.to_series()
    else:
        frame, heading, decimal = _parse_grid(content, size, decimal, notes)
        margin = None
    if frame.shape == (size, size + 1):
        margin, frame = frame.iloc[:, 0], frame.iloc[:, 1:]
    _check_shape(frame.shape, outbreak, label)

    weights = np.empty((size, size))
    for place in range(size):
        cells = frame.iloc[:, place]
        values, unread, two_ways = read_numbers(
            cells.astype(float) if cells.dtype == bool else cells, decimal
        )
        if (bad := np.flatnonzero(unread | (two_ways & (decimal is None)))).size:
            raise InputError(
                f"{label} has {quoted(cells.iloc[bad[0]])} at (row, column) ({bad[0] + 1}, {place + 1}), "
                "which is not plainly a number. Correct it, or give decimal=point or decimal=comma."
            )
        weights[:, place] = values
    if heading is not None and heading[-size:] == [f"V{count + 1}" for count in range(size)]:
        # These are R's stand-ins for names. They number the columns, unless the rows have labels.
        heading = [str(count + 1) for count in range(size)] if margin is None else None
    sources = None if heading is None else _order(pd.Series(heading[-size:]), outbreak, label)
    targets = None if margin is None else _order(margin, outbreak, label)
    # Labels on one side serve for both.
    sources, targets = (targets if sources is None else sources), (sources if targets is None else targets)
    if sources is not None and targets is not None:
        weights = weights[np.ix_(np.argsort(targets), np.argsort(sources))]
        if (np.diff(sources) < 0).any():
            notes.append(
                f"The labels of {label} were read as ids, which are in another order in the outbreak. If "
                "they only count the matrix's rows, and it is in the outbreak's order already, delete them."
            )
    elif _has_shuffled_numbers(outbreak):
        notes.append(
            f"{label} is not labelled with ids, so it was taken to be in the outbreak's order, which starts with "
            f"{ids_phrase(outbreak.ids[:3])}. If it is in order of id instead, label its rows with the ids."
        )
    return from_array(weights, outbreak, label), notes


def _has_shuffled_numbers(outbreak: Outbreak) -> bool:
    """Whether the ids are 1, 2, 3 and so on in another order, which a matrix with no labels might follow."""
    places = locate(pd.Series(numbered(len(outbreak))), outbreak.ids)
    return bool((places >= 0).all() and (np.diff(places) < 0).any())


def _parse_grid(
    content: Content, size: int, decimal: str | None, notes: list[str]
) -> tuple[pd.DataFrame, list[str] | None, str | None]:
    """The rows of numbers, any row of labels above them, and the decimal mark."""
    text, separator = str(content.body), _separator(content)
    rows = sample(text, separator)
    filled = [place for place, row in enumerate(rows) if not is_remark(row)]
    width = max((len(rows[place]) for place in filled), default=0)
    start = next((place for place in filled if sum(map(bool, rows[place])) > width / 2), None)
    if start is None:
        raise InputError(f"{content.label} holds no contacts. For a matrix, write 0 where there is none.")
    if titles := [place + 1 for place in filled if place < start]:
        notes.append(f"Skipped {rows_phrase(titles)} of {content.label} as titles.")
    decimal = decimal or find_decimal(rows[start : start + 20], separator)

    def grid(first: int) -> pd.DataFrame:
        layout = Layout(separator, [""] * width, first, [], decimal, 0)
        frame = parse(text.rstrip().removesuffix("```"), content.label, layout, [0])[0].dropna(how="all")
        return frame.loc[:, : frame.dropna(how="all", axis="columns").columns.max()] if len(frame) else frame

    frame = grid(start + 1)
    if len(frame) == size or not _is_data(rows[start]):
        return frame, [name for name in rows[start] if name], decimal
    return grid(start), None, decimal


def _order(names: pd.Series, outbreak: Outbreak, label: str) -> Ints | None:
    """The individual that each label names, or None for the running numbers that R and pandas write."""
    names, size = labels(names).fillna(""), len(outbreak)
    bare = names.str.replace(r"^X(?=\d)", "", regex=True)  # R puts an X before a name that is a number
    if (places := locate(names, outbreak.ids)).min() < 0:
        places = np.maximum(places, locate(bare, outbreak.ids))
    check_for_unread_ids(bare if names.str.fullmatch(r"X\d+").all() else names, outbreak, label)
    if np.array_equal(np.sort(places), np.arange(size)):
        return places
    if any(bare.tolist() == [str(count) for count in range(first, first + size)] for first in (0, 1)):
        return None
    strays = names[(places < 0) | names.duplicated().to_numpy()].tolist()
    raise InputError(
        f"{label} has an extra row or column, or labels that are not the outbreak's ids, each once: "
        f"{some([quoted(name) for name in strays])}. The matrix must be {size} × {size}. Correct the labels, "
        "or delete them and keep the outbreak's order."
    )
