"""Ways to save the table of the reading tests, as users do."""

import io

import numpy as np
import openpyxl
import pandas as pd

START = pd.Timestamp("2001-02-20")


def text(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def workbook(table, before=(), other_sheet=None):
    book = openpyxl.Workbook()
    if other_sheet is not None:
        for row in other_sheet:
            book.active.append(row)
    sheet = book.active if other_sheet is None else book.create_sheet("Farms")
    for row in [*before, list(table.columns), *table.astype(object).where(table.notna(), None).to_numpy()]:
        sheet.append(list(row))
    book.save(content := io.BytesIO())
    return content.getvalue()


def dated(table, form=None, days=1):
    """The table with its steps as dates that are `days` apart, and written in a form if one is given."""

    def convert(steps):
        elapsed = pd.to_timedelta(steps.dropna().astype(float) * days, unit="D")  # pandas 3.0.0 warns of NaN
        dates = (START + elapsed).reindex(steps.index)
        return dates if form is None else dates.dt.strftime(form)

    return table.assign(infected=convert(table.infected), removed=convert(table.removed))


def marked(table, marker):
    """The table with a marker in place of each blank time."""
    return table.astype({"infected": object, "removed": object}).fillna(marker)


def inserted(content, place, line):
    lines = content.split("\n")
    return "\n".join([*lines[:place], line, *lines[place:]])


def surveyed(table, healthy=0, diseased=1):
    visits = table.merge(pd.DataFrame({"visit": range(14)}), how="cross")
    positive = (visits.visit >= visits.infected).fillna(False)
    return visits.assign(result=np.where(positive, diseased, healthy)).drop(columns="infected")


def by_visit(table, name):
    visits = {name.format(visit): (table.infected <= visit).fillna(False).astype(int) for visit in range(14)}
    return table.drop(columns="infected").assign(**visits)


def columns_of(name):
    return {"survey": [name.format(visit) for visit in range(14)], "removed": "removed"}


def spelled(table, form, months):
    """With the dates' English months, February and March, replaced."""
    return text(dated(table, form)).replace("February", months[0]).replace("March", months[1])


def every(table, months, form):
    """The table with its steps as dates that are some months apart."""
    dates = {
        n: (pd.Timestamp("2001-01-01") + pd.DateOffset(months=months * n)).strftime(form) for n in range(15)
    }
    return table.assign(infected=table.infected.map(dates), removed=table.removed.map(dates))


def serial(table):
    """The table with its steps as Excel's day numbers."""
    return table.assign(infected=table.infected + 36942, removed=table.removed + 36942)


SURVEYS = {"survey": "visit", "status": "result", "removed": "removed"}
