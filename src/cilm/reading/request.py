"""The arguments of `read_outbreak`, and the tables that they name."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from cilm.reading.formats.files import read_table
from cilm.reading.formats.opening import Content, open_source
from cilm.reading.formats.sources import Format, read_bytes
from cilm.reading.formats.table import Table
from cilm.reading.time_columns import with_times_prepared
from cilm.runtime.arrays import Ints
from cilm.text.cells import labels
from cilm.text.names import vocabulary

POPULATION = ""
"""Stands for the label of the main table."""
# For each argument that gives a table: what a DataFrame is called, and the argument that chooses its sheet.
TABLES = {
    "source": ("the table", "sheet"),
    "cases": ("the case list", "case_sheet"),
    "tests": ("the table of tests", "test_sheet"),
    "culls": ("the table of culls", "cull_sheet"),
    "present": ("the table of spells", None),
    "time_covariates": ("the table of time covariates", None),
}


@dataclass
class Request:
    """It can be tried again with other options, and opens each source only once."""

    options: SimpleNamespace
    needs_positions: bool = False
    aside: dict[str, Ints] = field(default_factory=dict)
    """By a table's label, rows with faults that have been reported, and that would hide others."""
    separate: str | None = None
    """As in `Table`, once the population has been read."""
    _opened: dict[tuple[str, Format], Content] = field(default_factory=dict)
    _bytes: dict[int, bytes] = field(default_factory=dict)
    _ids_aside: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, arguments: Mapping[str, Any], needs_positions: bool = False) -> "Request":
        options = SimpleNamespace(**arguments)
        for name, (_, sheet) in TABLES.items():
            if sheet and getattr(options, sheet) is not None and getattr(options, name) is None:
                setattr(options, name, options.source)
        return cls(options, needs_positions)

    def table(self, name: str, expected: frozenset[str], keep_empty: bool = False) -> Table:
        """`expected` holds the keys of the likely names of its columns, other than ids."""
        options, sheet = self.options, TABLES[name][1]
        ids = vocabulary(["id"], [options.id, options.case_id, options.test_id])
        flag = sheet and f"--{sheet.replace('_', '-')}"
        form = Format(sheet and getattr(options, sheet), options.encoding, options.decimal, flag)
        if (name, form) not in self._opened:
            source = self._rewound(getattr(options, name))
            content = open_source(source, form, ids | expected, TABLES[name][0])
            # Rows are set aside by their table's label, which two sheets or two open files would share.
            if any(
                other != name and each.label == content.label for (other, _), each in self._opened.items()
            ):
                content = content._replace(label=f"{TABLES[name][0]} in {content.label}")
            self._opened[name, form] = content
        content = self._opened[name, form]
        table = read_table(content, form, ids | expected, ids, keep_empty)
        table = with_times_prepared(table, name, options, content.has_cut_names)
        table = replace(table, separate=self.separate)
        return self._without_faults(table, name == "source") if self.aside else table

    def _rewound(self, source: Any) -> Any:
        """An open file can be read only once."""
        if not hasattr(source, "read") or isinstance(source, pd.DataFrame):
            return source
        if id(source) not in self._bytes:
            self._bytes[id(source)] = read_bytes(source)[0]
        return io.BytesIO(self._bytes[id(source)])

    def _without_faults(self, table: Table, is_population: bool) -> Table:
        """Other tables lose their rows about anyone who was set aside, whose ids would now be unknown."""
        gone = np.isin(table.rows, self.aside.get(table.label, []))
        if is_population:
            gone |= np.isin(table.rows, self.aside.get(POPULATION, []))
        for cells in map(labels, table.verbatim.values()):
            if is_population:
                self._ids_aside |= {*cells[gone].dropna()} - {*cells[~gone]}
            else:
                gone |= cells.isin(self._ids_aside).to_numpy()
        if gone.all():
            raise NothingLeft
        return table.take(np.flatnonzero(~gone))


class NothingLeft(Exception):
    """Every row of a table has been set aside."""
