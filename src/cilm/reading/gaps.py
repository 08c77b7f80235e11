"""What the user chose for rows with no position or a missing covariate. Each choice leaves a note."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Bools
from cilm.runtime.errors import InputError
from cilm.text.cells import number, whole_if_possible
from cilm.text.markers import missing_marker
from cilm.text.names import key, listed, match
from cilm.text.shell import option
from cilm.text.wording import counted, quoted

POSITION = "position"


def drops_positions(drop: Any) -> bool:
    return any(map(_is_position, listed(drop)))


def _is_position(name: str) -> bool:
    return key(name) in (POSITION, f"{POSITION}s")


def missing(cells: pd.Series) -> tuple[Bools, str]:
    """The blanks and any marker such as -999, and the words for that marker."""
    blank = cells.isna().to_numpy()
    if cells.dtype.kind in "iuf" and (marker := missing_marker(cells[~blank].to_numpy(float))) is not None:
        return blank | (cells == marker).to_numpy(), f" (blank or {marker:.12g})"
    return blank, ""


def gaps_in(formulas: Iterable[str], outbreak: Outbreak) -> list[InputError]:
    """An error for each column that the formulas use, and that has blanks."""
    words = (
        word
        for text in formulas
        for word in re.findall(r"`([^`]*)`|'[^']*'|\"[^\"]*\"|([\w.]+)(?![\w.(])", text)
    )
    names = dict.fromkeys(match(word, outbreak.covariates.columns) for word in map("".join, words) if word)
    errors = []
    for name in filter(None, names):
        cells = outbreak.covariates[name]
        if 0 < len(blank := np.flatnonzero(cells.isna())) < len(cells):
            is_amount = cells.dtype.kind in "iuf" and cells.nunique() > 2
            choice = f"{name}={'median' if is_amount else 'mode'}"
            error = InputError(
                f"The covariate {name!r} is missing in {outbreak.name(blank)}. Fill in the values, or give "
                f"{option('fill', choice)}, or leave those individuals out with {option('drop_missing', name)}."
            )
            # With most of a column missing, its blanks may well mean something.
            errors.append(error.settled_by(fill=[choice]) if 2 * len(blank) < len(cells) else error)
    return errors


def leave_out(outbreak: Outbreak, drop: Any) -> Outbreak:
    """Without the individuals who lack a position, or a value in any of some columns."""
    gone, notes = np.zeros(len(outbreak), bool), []
    for name in listed(drop, outbreak.covariates.columns):
        if _is_position(name):
            lacking, what = np.isnan(outbreak.coordinates("--drop-missing position")).any(axis=1), POSITION
        else:
            cells = _column(outbreak, name, "--drop-missing")
            lacking, marker = missing(cells)
            what = f"value of {cells.name!r}{marker}"
        if len(who := np.flatnonzero(lacking & ~gone)):
            cases = int(np.isfinite(outbreak.case_times[who]).sum())
            among = (
                f"That takes away {counted(cases, 'case')}, so others are blamed for any spread from there."
            )
            notes.append(
                f"Left out {outbreak.words.counted(len(who))} with no {what}, in {outbreak.name(who)}. "
                f"{among if cases else 'No recorded case was left out.'}"
            )
        gone |= lacking
    if gone.all():
        raise InputError("--drop-missing would leave out everyone. Check the columns that it names.")
    if not gone.any():
        return outbreak
    kept = outbreak.take(np.flatnonzero(~gone))
    return replace(kept, left_out=outbreak.ids[gone], warnings=(*notes, *outbreak.warnings))


def fill_in(outbreak: Outbreak, fill: Any) -> Outbreak:
    """With each named column's gaps filled by its median, mean or mode, or by a value."""
    covariates, notes = outbreak.covariates.copy(deep=False), []
    for name, how in _choices(fill):
        cells = _column(outbreak, name, "--fill")
        lacking, marker = missing(cells)
        if not lacking.any():
            continue
        value, rule = _filler(cells[~lacking], how)
        if cells.dtype.kind in "iuf":
            covariates[cells.name] = whole_if_possible(np.where(lacking, value, cells))
        else:
            known = not isinstance(cells.dtype, pd.CategoricalDtype) or value in cells.cat.categories
            covariates[cells.name] = (cells if known else cells.cat.add_categories([value])).fillna(value)
        notes.append(
            f"Filled {counted(int(lacking.sum()), 'missing value')}{marker} of {cells.name!r} with "
            f"{rule}{quoted(value)}, in {outbreak.name(np.flatnonzero(lacking))}. The results treat the "
            "filled values as known."
        )
    return replace(outbreak, covariates=covariates, warnings=(*notes, *outbreak.warnings))


def _column(outbreak: Outbreak, name: str, flag: str) -> pd.Series:
    try:
        return outbreak.column(name)
    except InputError as error:
        raise InputError(f"{error} Correct {flag}.") from None


def _choices(fill: Any) -> list[tuple[str, str]]:
    if isinstance(fill, Mapping):
        return [(str(name), str(how)) for name, how in fill.items()]
    texts = [fill] if isinstance(fill, str) else fill or []
    pairs = [
        each.rpartition("=")[::2]
        for text in texts
        for each in (listed(text) if text.count("=") > 1 else [text])
    ]
    if not all(name.strip() and how.strip() for name, how in pairs):
        raise InputError(
            "--fill needs a column and its median, mean, mode or a value, as in --fill cattle=median."
        )
    return [(name.strip(), how.strip()) for name, how in pairs]


def _filler(known: pd.Series, how: str) -> tuple[Any, str]:
    numeric, rule = known.dtype.kind in "iuf", how.lower()
    if rule in ("median", "mean", "mode"):
        if not len(known) or not (numeric or rule == "mode"):
            raise InputError(f"Column {known.name!r} has no {rule}. Give --fill its mode, or a value.")
        return known.mode().iloc[0] if rule == "mode" else float(known.agg(rule)), f"its {rule}, "
    if numeric and not np.isfinite(number(how)):
        raise InputError(
            f"Column {known.name!r} holds numbers, so give --fill a number, median, mean or mode."
        )
    return number(how) if numeric else how, ""
