"""A request to read an outbreak: its options, and the tables that they name."""

import io
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.options.flag_names import flag_of
from cilm.options.reading import ReadingOptions
from cilm.reading.formats.content import Content
from cilm.reading.formats.opening import open_source
from cilm.reading.formats.sources import Format, read_bytes
from cilm.reading.formats.table import Table
from cilm.reading.formats.tidying import read_table
from cilm.reading.time_columns import with_times_prepared
from cilm.runtime.arrays import Ints
from cilm.text.cells import labels
from cilm.text.names import vocabulary

POPULATION = ""
"""Stands for the label of the main table."""


class TableRole(NamedTuple):
    """The part that a table plays in the record."""

    description: str
    """What messages call the table if it has no file name."""
    sheet_option: str | None = None
    """The option that chooses its sheet of a workbook."""


TABLES = {
    "source": TableRole("the table", "sheet"),
    "cases": TableRole("the case list", "case_sheet"),
    "tests": TableRole("the table of tests", "test_sheet"),
    "culls": TableRole("the table of culls", "cull_sheet"),
    "hosts": TableRole("the map of hosts", "hosts_sheet"),
    "present": TableRole("the table of spells"),
    "time_covariates": TableRole("the table of time covariates"),
}
"""The role of each table, by the option that gives it."""


class NothingLeft(Exception):
    """Every row of a table has been set aside."""


@dataclass
class Request:
    """What is to be read. It can be tried again with other options, and opens each source only once."""

    options: ReadingOptions
    needs_positions: bool = False
    """Whether the outbreak is read for a model with a distance kernel."""
    aside: dict[str, Ints] = field(default_factory=dict)
    """By a table's label, the rows to leave out: their faults have been reported, and would hide others."""
    separate: str | None = None
    """The column of separate populations, as in `Table`. It is known once the main table has been read."""
    guessed: dict[str, str] = field(default_factory=dict)
    """The columns that the last whole reading found by their names, by the options that would name them."""
    _opened: dict[tuple[str, Format], Content] = field(default_factory=dict)
    """What each source holds, by the option that gave it and the format in which it was opened."""
    _bytes: dict[int, bytes] = field(default_factory=dict)
    """The contents of each open file, by the `id` of its object."""
    _ids_aside: set[str] = field(default_factory=set)
    """The ids whose every row in the main table has been set aside."""

    @classmethod
    def of(cls, options: ReadingOptions, needs_positions: bool = False) -> "Request":
        """A table that is named by its sheet alone is taken from the workbook of the main table."""
        in_main_workbook = {
            name: options.source
            for name, role in TABLES.items()
            if role.sheet_option
            and getattr(options, role.sheet_option) is not None
            and getattr(options, name) is None
        }
        return cls(replace(options, **in_main_workbook), needs_positions)

    def table(self, name: str, expected: frozenset[str], keep_empty: bool = False) -> Table:
        """Read one of the tables, without any rows that have been set aside.

        Args:
            name: The option that gives it, from `TABLES`.
            expected: The keys of the likely names of its columns, other than ids. They help to find its header.
            keep_empty: As in `read_table`.
        """
        options = self.options
        ids = vocabulary(
            ["id"], [options.id, options.case_id, options.test_id, options.infector, options.area]
        )
        form = self._format_of(name)
        content = self._open(name, form, ids | expected)
        table = read_table(content, form, ids | expected, ids, keep_empty)
        table = with_times_prepared(table, name, options, content.has_cut_names)
        table = replace(table, separate=self.separate)
        if not self.aside:
            return table
        if name == "hosts":  # its ids are those of cells, and not of individuals
            table = replace(table, verbatim={})
        return self._without_faults(table, is_population=name == "source")

    def _format_of(self, name: str) -> Format:
        options = self.options
        sheet_option = TABLES[name].sheet_option
        if sheet_option is None:
            return Format(None, options.encoding, options.decimal, None)
        return Format(
            getattr(options, sheet_option), options.encoding, options.decimal, flag_of(sheet_option)
        )

    def _open(self, name: str, form: Format, expected: frozenset[str]) -> Content:
        """What a source holds, under a label that no other table has."""
        if (name, form) not in self._opened:
            description = TABLES[name].description
            content = open_source(self.rewound(getattr(self.options, name)), form, expected, description)
            # Rows are set aside by their table's label, which two sheets or two open files would share.
            taken = {each.label for (other, _), each in self._opened.items() if other != name}
            if content.label in taken:
                content = content._replace(label=f"{description} in {content.label}")
            self._opened[name, form] = content
        return self._opened[name, form]

    def rewound(self, source: Any) -> Any:
        """A source that can be read from its start. An open file can be read only once, so its bytes are kept."""
        if not hasattr(source, "read") or isinstance(source, pd.DataFrame):
            return source
        if id(source) not in self._bytes:
            self._bytes[id(source)] = read_bytes(source)[0]
        return io.BytesIO(self._bytes[id(source)])

    def _without_faults(self, table: Table, is_population: bool) -> Table:
        """A table without the rows that were set aside.

        Other tables also lose their rows about anyone who left the main table, whose id would now be unknown.
        """
        gone = np.isin(table.rows, self.aside.get(table.label, []))
        if is_population:
            gone |= np.isin(table.rows, self.aside.get(POPULATION, []))
        for ids in map(labels, table.verbatim.values()):
            if is_population:
                self._ids_aside |= set(ids[gone].dropna()) - set(ids[~gone])
            else:
                gone |= ids.isin(self._ids_aside).to_numpy()
        if gone.all():
            raise NothingLeft
        return table.take(np.flatnonzero(~gone))
