"""An opened source as a tidy `Table`."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from cilm.reading.formats.binary import without_bytes
from cilm.reading.formats.delimited import check_size, parse
from cilm.reading.formats.header import decimal_of_text, find_layout
from cilm.reading.formats.opening import Content
from cilm.reading.formats.sources import Format
from cilm.reading.formats.table import Column, Table
from cilm.reading.formats.workbook import UNCALCULATED
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.text.cells import as_text, is_number, read_numbers, whole_if_possible
from cilm.text.names import bare_key, unused_name
from cilm.text.wording import quoted, rows_phrase, some

_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average|summe|gesamt|totaal|totale)( \(.*\))?:?", re.I)
_FOOTNOTE = re.compile(r"#|\*|```|(sources?|notes?)\b", re.I)


def read_table(
    content: Content, form: Format, expected: frozenset[str], ids: frozenset[str], keep_empty: bool = False
) -> Table:
    """The table in a source. `expected` holds the keys of likely column names, and `ids` those of ids."""
    body, label = content.body, content.label
    notes, decimal = list(content.notes), form.decimal or content.decimal
    if isinstance(body, pd.DataFrame):
        check_size(len(body), len(body.columns), label)
        body = pd.DataFrame(body)  # without the ways of a subclass, such as a GeoDataFrame
        indexed = [name for name in body.index.names if name is not None and name not in body.columns]
        frame = (body.reset_index(indexed) if indexed else body).reset_index(drop=True)
        names, first_row = [str(name).strip() for name in frame.columns], 1
        decimal = decimal or decimal_of_text(frame.iloc[:200].to_numpy(object))
    else:
        layout = find_layout(body, label, expected, content.separator)
        names, first_row, decimal = layout.names, layout.start + 1, decimal or layout.decimal
        # Between commas, pandas would take 1.234 for a decimal even among decimal commas.
        by_hand = decimal == "," and layout.separator == ","
        kept = [place for place, name in enumerate(names) if by_hand or bare_key(name) in ids]
        frame, remarks = parse(body, label, layout._replace(decimal=decimal), kept)
        notes += remarks
        if layout.skipped:
            notes.append(f"Skipped {rows_phrase(layout.skipped)} of {label} as titles or units.")

    if heads := [name for name in names if name.startswith(UNCALCULATED)]:
        notes.append(f"A column has no name. {_never_calculated(heads, label)}")
        names = [
            unused_name(f"column_{n}", names) if name in heads else name for n, name in enumerate(names, 1)
        ]
    columns = [_in_plain_type(frame.iloc[:, place]) for place in range(len(names))]
    formulas = _take_formulas(names, columns) if isinstance(body, str) and UNCALCULATED in body else {}
    filled = sum((cells.notna().to_numpy() for cells in columns), np.zeros(len(frame), int))
    keep = (filled > 0) | keep_empty
    if content.shapes is not None:
        keep |= ~np.isnan(content.shapes.centres[:, 0])
    for cells in formulas.values():
        keep[cells.index] = True
    empty_rows = int((~keep).sum())
    if isinstance(body, str):
        for place, text in _footers(columns, filled):
            keep[place] = False
            if not text.startswith("```"):
                notes.append(f"Skipped row {place + first_row} of {label} ({quoted(text)}) as a footer.")
    if not keep.any():
        raise InputError(f"{label} has no rows of data. Check that it was saved in full.")
    if not keep.all():
        columns = [_without_gaps(cells[keep].reset_index(drop=True)) for cells in columns]

    named, repeated = _name_columns(names, columns, lambda note: notes.append(f"{label} {note}"))
    uncalculated = {
        name: _never_calculated(cells[keep[cells.index]].tolist(), label)
        for name, cells in formulas.items()
        if keep[cells.index].any()
    }
    notes += [f"Column {name!r} was read with blanks. {fault}" for name, fault in uncalculated.items()]
    table = Table(
        pd.DataFrame(named, index=pd.RangeIndex(keep.sum()), copy=isinstance(body, pd.DataFrame)),
        np.flatnonzero(keep) + first_row,
        label,
        decimal,
        {name: cells for name, cells in named.items() if bare_key(name) in ids},
        repeated,
        empty_rows,
        uncalculated=uncalculated,
        shapes=content.shapes and content.shapes.take(keep),
        from_text=isinstance(body, str),
    )
    for name, cells in named.items():
        if _is_text(cells):
            notes += _make_numeric(Column(table, name), quiet=name in table.verbatim or bool(form.decimal))
    return replace(table, notes=tuple(notes))


def _take_formulas(names: list[str], columns: list[pd.Series]) -> dict[str, pd.Series]:
    """Blank the formulas that have no value, in place. Return them by column."""
    formulas = {}
    for place, cells in enumerate(columns):
        if _is_text(cells) and (marked := cells.str.startswith(UNCALCULATED, na=False)).any():
            formulas[names[place]], columns[place] = cells[marked], cells.mask(marked)
    return formulas


def _never_calculated(marks: list[str], label: str) -> Notice:
    cells = some([mark.removeprefix(UNCALCULATED) for mark in marks])
    return Notice(
        f"In {label}, {'cell' if len(marks) == 1 else 'each of the cells'} {cells} holds a formula that was never "
        "calculated.",
        "Open the workbook in Excel, or recalculate it in LibreOffice, and save it again.",
        code="uncalculated-formulas",
    )


def _is_text(cells: pd.Series) -> bool:
    return cells.dtype == object or isinstance(cells.dtype, pd.StringDtype) or cells.dtype.kind == "U"


def _in_plain_type(cells: pd.Series) -> pd.Series:
    """Stripped text, or NumPy's numbers in place of the nullable kinds."""
    cells = without_bytes(cells)
    if _is_text(cells):
        return as_text(cells)
    if isinstance(cells.dtype, np.dtype) or cells.dtype.kind not in "biuf":
        return cells
    return pd.Series(cells.to_numpy(float, na_value=np.nan) if cells.hasnans else np.asarray(cells.tolist()))


def _without_gaps(cells: pd.Series) -> pd.Series:
    """Empty rows turn a column of integers into floats."""
    return pd.Series(whole_if_possible(cells.to_numpy())) if cells.dtype == np.float64 else cells


def _footers(columns: list[pd.Series], filled: np.ndarray) -> list[tuple[int, str]]:
    """The totals and footnotes below the data, each with the text that shows it to be one."""
    found = []
    for place in np.flatnonzero(filled)[:-21:-1]:
        texts = [cell for cells in columns if isinstance(cell := cells.iloc[place], str)]
        words = [text for text in texts if not is_number(text)]
        leading = next(cell for cells in columns if pd.notna(cell := cells.iloc[place]))
        alone = filled[place] == 1 and len(columns) > 1
        if words != [leading] or not (_TOTAL.fullmatch(words[0]) or (alone and _FOOTNOTE.match(words[0]))):
            break
        # A word that the rows above share, such as a grade of 'average', is data.
        if any(_is_text(cells) and (cells.iloc[:place] == words[0]).any() for cells in columns):
            break
        found.append((int(place), words[0]))
    return found[::-1]


def _name_columns(
    names: list[str], columns: list[pd.Series], note: Callable[[str], None]
) -> tuple[dict[str, pd.Series], frozenset[str]]:
    named: dict[str, pd.Series] = {}
    repeated = set()
    for place, (name, cells) in enumerate(zip(names, columns, strict=True), 1):
        if name in named:
            if cells.equals(named[name]):
                continue
            repeated.add(name)
            new = unused_name(name, [*names, *named])
            note(f"has several columns called {name!r}. Column {place} is available as {new!r}.")
            named[new] = cells
        elif name:
            named[name] = cells
        elif cells.notna().any():
            named[unused_name(f"column_{place}", names)] = cells
    return named, frozenset(repeated)


def _make_numeric(column: Column, quiet: bool) -> list[str]:
    """Convert a column of text that holds numbers, in place. Return notes on any doubt."""
    cells, table = column.cells, column.table
    head = cells.dropna().iloc[:100].tolist()
    if head and sum(map(is_number, head)) <= len(head) / 2:
        return []
    if column.name in table.verbatim and cells.str.fullmatch(r"[0-9]{1,18}").fillna(False).all():
        table.frame[column.name] = cells.astype(np.int64)  # the usual ids, converted in bulk
        return []
    values, unread, two_ways = read_numbers(cells, table.decimal)
    if unread.any():
        stray = unread.sum() <= max(1, 0.1 * cells.count()) and column.name not in table.verbatim
        remedy = "As a covariate it would count as categories. If it holds amounts, correct those cells."
        return [f"{column.report(unread, 'text among its numbers')} {remedy}"] if stray else []
    doubt = column.report(two_ways, "a mark that could separate decimals or thousands")
    if two_ways.any() and table.decimal is None:
        return [] if quiet else [f"{doubt} It was kept as text. Give --decimal point or --decimal comma."]
    table.frame[column.name] = whole_if_possible(values)
    if two_ways.any() and not quiet:
        example = values[two_ways][0]
        return [f"{doubt} The first was read as {example:g}, like the file's other numbers. See --decimal."]
    return []
