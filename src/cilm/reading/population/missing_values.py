"""What the user chose for rows with no position or a missing covariate: to leave them out, or to fill them in.

Each choice leaves a note.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Severity
from cilm.text.cells import number, whole_if_possible
from cilm.text.markers import missing_marker
from cilm.text.names import key, listed, match
from cilm.text.shell import option
from cilm.text.wording import counted, quoted

_NAME_IN_FORMULA = re.compile(r"`([^`]*)`|'[^']*'|\"[^\"]*\"|([\w.]+)(?![\w.(])")
"""A name in backticks, or a bare word that is no function. Text in quotation marks is matched only to pass over it."""


def drops_positions(drop: Any) -> bool:
    """Whether the value of `drop_missing` asks to leave out those who have no position."""
    return any(map(_is_position, listed(drop)))


def _is_position(name: str) -> bool:
    return key(name) in ("position", "positions")


def _missing(cells: pd.Series) -> tuple[Bools, str]:
    """The blanks and any marker such as -999. If there is a marker, also an aside for messages that names it."""
    blank = cells.isna().to_numpy()
    marker = missing_marker(cells[~blank].to_numpy(float)) if cells.dtype.kind in "iuf" else None
    if marker is None:
        return blank, ""
    return blank | (cells == marker).to_numpy(), f" (blank or {marker:.12g})"


def gaps_in(formulas: Iterable[str], outbreak: Outbreak) -> list[InputError]:
    """An error for each column that the formulas use, and that has some blanks."""
    errors = []
    for name in _columns_in(formulas, outbreak):
        cells = outbreak.covariates[name]
        who = np.flatnonzero(cells.isna())
        if not 0 < len(who) < len(cells):
            continue
        is_amount = cells.dtype.kind in "iuf" and cells.nunique() > 2
        choice = f"{name}={'median' if is_amount else 'mode'}"
        error = InputError(
            f"The covariate {name!r} is missing in {outbreak.name(who)}.",
            f"Fill in the values, or give {option('fill', choice)}, or leave those individuals out with "
            f"{option('drop_missing', name)}.",
            code="missing-values",
            rows=outbreak.rows_of(who),
            options={"fill": [choice], "drop_missing": [name]},
        )
        # With most of a column missing, its blanks may well mean something.
        if len(who) < len(cells) / 2:
            error = error.settled_by(fill=[choice])
        errors.append(error)
    return errors


def _columns_in(formulas: Iterable[str], outbreak: Outbreak) -> list[str]:
    """The covariates that some formulas name, each once."""
    names = []
    for formula in formulas:
        for in_backticks, bare in _NAME_IN_FORMULA.findall(formula):
            word = in_backticks or bare
            name = match(word, outbreak.covariates.columns) if word else None
            if name and name not in names:
                names.append(name)
    return names


def leave_out(outbreak: Outbreak, drop: Any) -> Outbreak:
    """The outbreak without those who lack a position, or a value in any of some columns. `drop` lists which."""
    gone = np.zeros(len(outbreak), bool)
    notes = []
    for name in listed(drop, outbreak.covariates.columns):
        if _is_position(name):
            lacking = np.isnan(outbreak.coordinates("--drop-missing position")).any(axis=1)
            what = "position"
        else:
            cells = _column(outbreak, name, "drop_missing")
            lacking, aside = _missing(cells)
            what = f"value of {cells.name!r}{aside}"
        lacking = outbreak.farms.any(np.asarray(lacking))[outbreak.farms.of]
        if len(who := np.flatnonzero(lacking & ~gone)):
            notes.append(_about_left_out(outbreak, who, what))
        gone |= lacking

    if gone.all():
        raise InputError(
            "--drop-missing would leave out everyone.",
            "Check the columns that it names.",
            code="everyone-left-out",
            options={"drop_missing": None},
        )
    if not gone.any():
        return outbreak
    kept = outbreak.take(np.flatnonzero(~gone))
    left_out = outbreak.by_farm.ids[outbreak.farms.any(gone)]
    return replace(kept, left_out=left_out, warnings=(*notes, *outbreak.notices))


def _about_left_out(outbreak: Outbreak, who: Ints, what: str) -> Notice:
    n_cases = int(np.isfinite(outbreak.case_times[who]).sum())
    how_many = outbreak.words.counted(outbreak.farms.count(who))
    effect = "No recorded case was left out."
    if n_cases:
        effect = (
            f"That takes away {counted(n_cases, 'case')}, so others are blamed for any spread from there."
        )
    return Notice(
        f"Left out {how_many} with no {what}, in {outbreak.name(who)}. {effect}",
        code="left-out",
        severity=Severity.WARNING if n_cases else Severity.NOTE,
        rows=outbreak.rows_of(who),
    )


def fill_in(outbreak: Outbreak, fill: Any) -> Outbreak:
    """The outbreak with each named column's gaps filled by its median, mean or mode, or by a value."""
    covariates = outbreak.covariates.copy(deep=False)
    notes = []
    for name, how in _read_choices(fill):
        cells = _column(outbreak, name, "fill")
        lacking, aside = _missing(cells)
        if not lacking.any():
            continue
        value, in_words = _value_to_fill(cells.iloc[outbreak.farms.one_each(np.flatnonzero(~lacking))], how)
        covariates[cells.name] = _filled(cells, lacking, value)
        who = np.flatnonzero(lacking)
        how_many = counted(outbreak.farms.count(who), "missing value")
        notes.append(
            Notice(
                f"Filled {how_many}{aside} of {cells.name!r} with {in_words}, in "
                f"{outbreak.name(who)}. The results treat the filled values as known.",
                code="filled-in",
                severity=Severity.NOTE,
                rows=outbreak.rows_of(who),
            )
        )
    return replace(outbreak, covariates=covariates, warnings=(*notes, *outbreak.warnings))


def _filled(cells: pd.Series, lacking: Bools, value: Any) -> Any:
    if cells.dtype.kind in "iuf":
        return whole_if_possible(np.where(lacking, value, cells))
    if isinstance(cells.dtype, pd.CategoricalDtype) and value not in cells.cat.categories:
        cells = cells.cat.add_categories([value])
    return cells.fillna(value)


def _column(outbreak: Outbreak, name: str, named_by: str) -> pd.Series:
    """A covariate. If there is none of that name, the error points to the option that it was `named_by`."""
    try:
        return outbreak.column(name)
    except InputError as error:
        remedy = f"{error.notice.remedy} Correct {option(named_by, True)}.".lstrip()
        raise InputError(error.notice.cause, remedy, code=error.code, options={named_by: None}) from None


def _read_choices(fill: Any) -> list[tuple[str, str]]:
    """Each column and how to fill it, from a mapping or from texts such as "cattle=median,sheep=0"."""
    if isinstance(fill, Mapping):
        return [(str(name), str(how)) for name, how in fill.items()]
    texts = [fill] if isinstance(fill, str) else fill or []
    choices = []
    for text in texts:
        # A single choice may have a comma in its name or its value.
        for choice in listed(text) if text.count("=") > 1 else [text]:
            name, _, how = choice.rpartition("=")
            if not (name.strip() and how.strip()):
                raise InputError(
                    "--fill needs a column and its median, mean, mode or a value, as in --fill cattle=median.",
                    code="invalid-fill",
                    options={"fill": None},
                )
            choices.append((name.strip(), how.strip()))
    return choices


def _value_to_fill(known: pd.Series, how: str) -> tuple[Any, str]:
    """The value that `how` asks for, given a column's `known` values, and the words for it."""
    is_numeric = known.dtype.kind in "iuf"
    statistic = how.lower()
    if statistic in ("median", "mean", "mode"):
        if not len(known) or not (is_numeric or statistic == "mode"):
            raise InputError(
                f"Column {known.name!r} has no {statistic}.",
                "Give --fill its mode, or a value.",
                code="invalid-fill",
                options={"fill": None},
            )
        value = known.mode().iloc[0] if statistic == "mode" else float(known.agg(statistic))
        return value, f"its {statistic}, {quoted(value)}"
    if not is_numeric:
        return how, quoted(how)
    if not np.isfinite(number(how)):
        raise InputError(
            f"Column {known.name!r} holds numbers, so give --fill a number, median, mean or mode.",
            code="invalid-fill",
            options={"fill": None},
        )
    return number(how), quoted(number(how))
