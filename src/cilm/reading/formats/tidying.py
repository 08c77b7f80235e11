"""Tidying an opened source into a `Table`.

Empty rows and footers are left out, every column gets a name of its own, and text that holds numbers becomes
numbers. Whatever is skipped or doubted leaves a notice in the table.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cilm.reading.formats.binary import without_bytes
from cilm.reading.formats.content import Content
from cilm.reading.formats.delimited import check_size, parse
from cilm.reading.formats.header import decimal_of_text, find_layout
from cilm.reading.formats.sources import Format
from cilm.reading.formats.table import Column, Table
from cilm.reading.formats.workbooks.sheet import UNCALCULATED, never_calculated
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Rows, Severity
from cilm.text.cells import as_text, is_number, read_numbers, whole_if_possible
from cilm.text.names import bare_key, unused_name
from cilm.text.wording import quoted, rows_phrase

_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average|summe|gesamt|totaal|totale)( \(.*\))?:?", re.I)
"""The first cell of a row of totals."""
_FOOTNOTE = re.compile(r"#|\*|```|(sources?|notes?)\b", re.I)
"""How a line of text below a table starts."""
_LONGEST_FOOTER = 20
"""How many of a table's last rows can be totals or footnotes."""


@dataclass
class _Draft:
    """A table while it is being tidied. It still has every row, and its names may be blank or repeated."""

    label: str
    names: list[str]
    columns: list[pd.Series]
    first_row: int
    """The number of its first row in the user's file."""
    decimal: str | None
    notes: list[Notice] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0


def read_table(
    content: Content, form: Format, expected: frozenset[str], ids: frozenset[str], keep_empty: bool = False
) -> Table:
    """The table that an opened source holds.

    Args:
        content: The source, from `open_source`.
        form: What the user said about its form.
        expected: The keys of the likely names of its columns, by which the row of names is found.
        ids: The keys of the columns that could be ids, which are also kept as they were written.
        keep_empty: Whether a row with nothing in it counts as a row.
    """
    body, label = content.body, content.label
    decimal = form.decimal or content.decimal
    formulas: dict[str, pd.Series] = {}
    if isinstance(body, str):
        draft = _draft_from_text(body, content, decimal, expected, ids)
        n_rows = len(draft)
        if UNCALCULATED in body:
            formulas = _take_formulas(draft)
    else:
        draft = _draft_from_frame(body, label, decimal)
        n_rows = len(body)

    n_filled = np.zeros(n_rows, int)
    for cells in draft.columns:
        n_filled += cells.notna().to_numpy()
    keep = (n_filled > 0) | keep_empty
    if content.shapes is not None:
        keep |= ~np.isnan(content.shapes.centres[:, 0])
    for marks in formulas.values():
        keep[marks.index] = True
    empty_rows = int((~keep).sum())
    if isinstance(body, str):
        keep[_find_footer(draft, n_filled)] = False
    _keep_rows(draft, keep)

    columns, repeated = _name_columns(draft)
    uncalculated = _uncalculated_columns(formulas, keep, draft)
    table = Table(
        # Without a copy, the table would share its cells with the user's DataFrame.
        frame=pd.DataFrame(columns, index=pd.RangeIndex(keep.sum()), copy=isinstance(body, pd.DataFrame)),
        rows=np.flatnonzero(keep) + draft.first_row,
        label=label,
        decimal=draft.decimal,
        verbatim={name: cells for name, cells in columns.items() if bare_key(name) in ids},
        repeated=repeated,
        empty_rows=empty_rows,
        uncalculated=uncalculated,
        shapes=None if content.shapes is None else content.shapes.take(keep),
        from_text=isinstance(body, str),
    )
    for name, cells in columns.items():
        if _is_text(cells):
            draft.notes += _make_numeric(Column(table, name), decimal_was_given=bool(form.decimal))
    return table.with_notes(*content.notes, *draft.notes)


def _draft_from_frame(frame: pd.DataFrame, label: str, decimal: str | None) -> _Draft:
    """The columns of a DataFrame, with any named levels of its index in front."""
    check_size(len(frame), len(frame.columns), label)
    frame = pd.DataFrame(frame)  # without the ways of a subclass, such as a GeoDataFrame
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    frame = frame.reset_index(drop=True)
    return _Draft(
        label,
        names=[str(name).strip() for name in frame.columns],
        columns=_plain_columns(frame),
        first_row=1,
        decimal=decimal or decimal_of_text(frame.iloc[:200].to_numpy(object)),
    )


def _draft_from_text(
    text: str, content: Content, decimal: str | None, expected: frozenset[str], ids: frozenset[str]
) -> _Draft:
    """The columns of a delimited text, below its titles and its row of names."""
    label = content.label
    layout = find_layout(text, label, expected, content.separator)
    layout = layout._replace(decimal=decimal or layout.decimal)
    # Between commas, pandas would take 1.234 for a decimal even among decimal commas.
    all_as_text = layout.decimal == "," and layout.separator == ","
    text_columns = [place for place, name in enumerate(layout.names) if all_as_text or bare_key(name) in ids]
    frame, notes = parse(text, label, layout, text_columns)
    if layout.skipped:
        notes.append(
            Notice(
                f"Skipped {rows_phrase(layout.skipped)} of {label} as titles or units.",
                code="skipped-titles",
                severity=Severity.NOTE,
                rows=Rows.of(label, layout.skipped),
            )
        )
    return _Draft(
        label,
        names=layout.names,
        columns=_plain_columns(frame),
        first_row=layout.start + 1,
        decimal=layout.decimal,
        notes=notes,
    )


def _plain_columns(frame: pd.DataFrame) -> list[pd.Series]:
    return [_in_plain_type(frame.iloc[:, place]) for place in range(len(frame.columns))]


def _in_plain_type(cells: pd.Series) -> pd.Series:
    """A column with its text stripped, and with NumPy's numbers in place of the nullable kinds of pandas."""
    cells = without_bytes(cells)
    if _is_text(cells):
        return as_text(cells)
    if isinstance(cells.dtype, np.dtype) or cells.dtype.kind not in "biuf":
        return cells
    if cells.hasnans:
        return pd.Series(cells.to_numpy(float, na_value=np.nan))
    return pd.Series(np.asarray(cells.tolist()))


def _is_text(cells: pd.Series) -> bool:
    return cells.dtype == object or isinstance(cells.dtype, pd.StringDtype) or cells.dtype.kind == "U"


def _take_formulas(draft: _Draft) -> dict[str, pd.Series]:
    """Blank the cells of a workbook that are marked as formulas with no value, and return their marks by column.

    A column whose name is such a formula is named by its number.
    """
    headings = [name for name in draft.names if name.startswith(UNCALCULATED)]
    if headings:
        draft.notes.append(never_calculated(headings, draft.label).introduced_by("A column has no name. "))
        draft.names = [
            unused_name(f"column_{number}", draft.names) if name in headings else name
            for number, name in enumerate(draft.names, 1)
        ]

    formulas = {}
    for place, cells in enumerate(draft.columns):
        if _is_text(cells) and (is_marked := cells.str.startswith(UNCALCULATED, na=False)).any():
            formulas[draft.names[place]] = cells[is_marked]
            draft.columns[place] = cells.mask(is_marked)
    return formulas


def _uncalculated_columns(formulas: dict[str, pd.Series], keep: Bools, draft: _Draft) -> dict[str, Notice]:
    """The fault of each column that has formulas with no value in the rows that are kept. Each is also warned of."""
    faults = {}
    for name, marks in formulas.items():
        kept = marks[keep[marks.index]]
        if len(kept):
            rows = Rows.of(draft.label, kept.index + draft.first_row)
            faults[name] = never_calculated(kept.tolist(), draft.label).changed(rows=rows)
            draft.notes.append(faults[name].introduced_by(f"Column {name!r} was read with blanks. "))
    return faults


def _find_footer(draft: _Draft, n_filled: Ints) -> list[int]:
    """The places of the totals and footnotes below the data, each of which is noted.

    `n_filled` is how many cells of each row are not blank.
    """
    footer: dict[int, str] = {}
    for place in np.flatnonzero(n_filled)[::-1][:_LONGEST_FOOTER].tolist():
        text = _footer_text(draft.columns, place)
        if text is None:
            break
        footer[place] = text

    for place, text in sorted(footer.items()):
        if not text.startswith("```"):  # the end of a table that was pasted from Markdown needs no notice
            row = place + draft.first_row
            draft.notes.append(
                Notice(
                    f"Skipped row {row} of {draft.label} ({quoted(text)}) as a footer.",
                    code="skipped-footer",
                    severity=Severity.NOTE,
                    rows=Rows.of(draft.label, [row]),
                )
            )
    return list(footer)


def _footer_text(columns: list[pd.Series], place: int) -> str | None:
    """The text that shows a row to be a total or a footnote, or None if the row is data."""
    filled = [cell for cells in columns if pd.notna(cell := cells.iloc[place])]
    words = [cell for cell in filled if isinstance(cell, str) and not is_number(cell)]
    if words != filled[:1]:  # a footer starts with its only text
        return None
    text = words[0]
    stands_alone = len(filled) == 1 and len(columns) > 1
    if not (_TOTAL.fullmatch(text) or (stands_alone and _FOOTNOTE.match(text))):
        return None
    # A word that the rows above share, such as a grade of 'average', is data.
    if any(_is_text(cells) and (cells.iloc[:place] == text).any() for cells in columns):
        return None
    return text


def _keep_rows(draft: _Draft, keep: Bools) -> None:
    """Leave out every row that is not marked in `keep`, and refuse a table that then has none."""
    if not keep.any():
        raise InputError(
            f"{draft.label} has no rows of data.", "Check that it was saved in full.", code="empty-table"
        )
    if keep.all():
        return
    for place, cells in enumerate(draft.columns):
        cells = cells[keep].reset_index(drop=True)
        if cells.dtype == np.float64:  # the empty rows may have turned a column of integers into floats
            cells = pd.Series(whole_if_possible(cells.to_numpy()))
        draft.columns[place] = cells


def _name_columns(draft: _Draft) -> tuple[dict[str, pd.Series], frozenset[str]]:
    """The columns under names of their own, and the names that headed several different ones.

    An exact copy of a column is left out, and so is an empty column with no name.
    """
    named: dict[str, pd.Series] = {}
    repeated = set()
    for number, (name, cells) in enumerate(zip(draft.names, draft.columns, strict=True), 1):
        if not name:
            if cells.notna().any():
                named[unused_name(f"column_{number}", draft.names)] = cells
        elif name not in named:
            named[name] = cells
        elif not cells.equals(named[name]):
            repeated.add(name)
            new_name = unused_name(name, [*draft.names, *named])
            named[new_name] = cells
            draft.notes.append(
                Notice(
                    f"{draft.label} has several columns called {name!r}. Column {number} is available as "
                    f"{new_name!r}.",
                    code="duplicate-column-names",
                )
            )
    return named, frozenset(repeated)


def _make_numeric(column: Column, decimal_was_given: bool) -> list[Notice]:
    """Convert a column of text in its table, if all its cells are numbers. Return a warning on any doubt."""
    cells, table = column.cells, column.table
    could_be_ids = column.name in table.verbatim
    head = cells.dropna().iloc[:100].tolist()
    if head and sum(map(is_number, head)) <= len(head) / 2:
        return []
    if could_be_ids and cells.str.fullmatch(r"[0-9]{1,18}").fillna(False).all():
        table.frame[column.name] = cells.astype(np.int64)  # the usual ids, converted in bulk
        return []

    values, unread, two_ways = read_numbers(cells, table.decimal)
    if unread.any():
        if could_be_ids or unread.sum() > max(1, 0.1 * cells.count()):
            return []
        remedy = "As a covariate it would count as categories. If it holds amounts, correct those cells."
        return [column.notice(unread, "text among its numbers", remedy, code="text-among-numbers")]

    # The warning quotes the cells as they were written, so it is worded before they are converted.
    notes = []
    if two_ways.any() and not could_be_ids and not decimal_was_given:
        notes.append(_doubt_about_mark(column, two_ways, first_value=values[two_ways][0]))
    if table.decimal is not None or not two_ways.any():
        table.frame[column.name] = whole_if_possible(values)
    return notes


def _doubt_about_mark(column: Column, two_ways: Bools, first_value: float) -> Notice:
    """The warning about cells such as 1,234, which are converted only if the file shows its decimal mark."""
    if column.table.decimal is None:
        effect = "It was kept as text."
        remedy = "Give --decimal point or --decimal comma."
    else:
        effect = f"The first was read as {first_value:g}, like the file's other numbers."
        remedy = "See --decimal."
    return column.notice(
        two_ways,
        "a mark that could separate decimals or thousands",
        remedy,
        effect=effect,
        code="ambiguous-decimal-mark",
        options={"decimal": None},
    )
