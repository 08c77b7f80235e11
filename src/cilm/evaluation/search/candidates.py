"""What a search may try: the parts of the model, and terms made from the columns that the user names."""

import keyword
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak, Window
from cilm.inference.choice import DRIFT, KERNEL, SPARK, Scope
from cilm.model.covariates.episodes import Episodes
from cilm.model.covariates.formulas import Design, Terms
from cilm.model.covariates.rows import Rows, find_series, spelled
from cilm.model.model import Model, names_of
from cilm.runtime.errors import InputError, unknown
from cilm.text.markers import missing_marker

PARTS = (KERNEL, SPARK, DRIFT)
MOST_LEVELS = 12
_ALIKE = 0.98  # a correlation, past which a logarithm adds nothing
_CHANCE = 0.05
_TELLING = 0.9  # the share of individuals whose outcome a column must give away to be left unnamed


def read_scope(model: Model, outbreak: Outbreak, search: Any, candidates: Any) -> Scope:
    """From the user's arguments."""
    if search is None or search is True:
        parts = tuple(at_default(model))
    else:
        parts = () if search is False else tuple(name for name in names_of(search) if name != "none")
    for part in parts:
        if part not in PARTS:
            raise unknown("part to search named", part, [*PARTS, "none"])
    if KERNEL in parts and model.kernel is None:
        raise InputError(
            "This model has no kernel to search. Drop kernel from --search, or drop --kernel none."
        )
    names = () if candidates is None else names_of(candidates)
    if names and (search is False or (search not in (None, True) and "none" in names_of(search))):
        raise InputError("--search none searches nothing, so it cannot try --candidates. Drop one of them.")
    return Scope(parts, tuple(dict.fromkeys(spelled(outbreak, str(name)) for name in names)))


def at_default(model: Model) -> list[str]:
    """A prior or a fixed value for one of the kernel's parameters, or for alpha, is about that kernel."""
    usual, said = Model(model.clusters), {*model.priors, *model.fixed}
    keeps = {
        KERNEL: model.kernel != usual.kernel or bool(said & {"alpha", "beta"}) or "beta" in model.vary,
        SPARK: model.spark != usual.spark or "beta_between" in {*said, *model.vary},
        DRIFT: model.drift,
    }
    return [part for part in PARTS if not keeps[part]]


def is_shared(outbreak: Outbreak, name: str) -> bool:
    return (series := find_series(outbreak, name)) is not None and not series.by_individual


def rows_for(outbreak: Outbreak, name: str, window: Window) -> Rows:
    if is_shared(outbreak, name):
        return Rows.of_steps(outbreak, window)
    series = list(filter(None, [find_series(outbreak, name)]))
    return Rows.of_episodes(outbreak, Episodes(outbreak, series, window.first), window)


def terms_of(outbreak: Outbreak, name: str, window: Window) -> list[str]:
    """A column as it is and, if it is an amount with a long tail, its logarithm. None if it does not vary."""
    if "`" in name:
        raise InputError(f"A formula cannot name the column {name!r}. Rename it without the mark `.")
    quoted = name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
    design = Design(Terms(quoted, "candidate"), rows_for(outbreak, name, window))
    design.refuse_markers()
    (column,) = design.data
    values = design.data[column]
    if values.nunique() < 2:
        return []
    if design.is_categorical(column):
        if values.nunique() > MOST_LEVELS:
            raise InputError(
                f"The candidate {name!r} has {values.nunique():,} categories, and a search tries at most "
                f"{MOST_LEVELS}. Merge some, or give it as --regions, or leave it out."
            )
        return [quoted]
    x, every = values.to_numpy(float), design.matrix.iloc[:, -1]
    terms = [f"center({quoted})" if abs(x.mean()) > 20 * x.std() else quoted]
    if every.min() >= 0 and values.nunique() > 2:
        function = "log" if every.min() > 0 else "log1p"
        if np.corrcoef(x, getattr(np, function)(x))[0, 1] < _ALIKE:
            terms.append(f"{function}({quoted})")
    return terms


def usable_columns(outbreak: Outbreak) -> list[str]:
    """Those that look like covariates: complete, varied, and neither positions, labels nor the outcome."""
    own = [str(name) for name, column in outbreak.covariates.items() if _looks_usable(outbreak, column)]
    return own + [series.name for series in outbreak.series if len(np.unique(series.value)) > 1]


def _looks_usable(outbreak: Outbreak, column: pd.Series) -> bool:
    levels, is_case = column.nunique(), np.isfinite(outbreak.found)
    if column.isna().any() or levels < 2 or column.dtype.kind in "mM":
        return False
    if column.dtype.kind in "biuf":
        x = column.to_numpy(float)
        counts_rows = levels == len(x) and (x % 1 == 0).all() and np.ptp(x) < 2 * len(x)
        if (
            counts_rows
            or missing_marker(x) is not None
            or any(abs(r) > _ALIKE for r in _with_axes(outbreak, x))
        ):
            return False
    elif levels > MOST_LEVELS:
        return False
    if levels <= MOST_LEVELS and _gives_first_survey(outbreak, column):
        return False
    # A column of the outcome, or of its dates, has one value for nearly all of the others and few of the cases.
    if is_case.all() or not is_case.any():
        return True
    # So does one that gives too many cases for chance a value that nobody else has, as the results of a survey do.
    if levels <= MOST_LEVELS and is_case.mean() ** (~column[is_case].isin(column[~is_case])).sum() < _CHANCE:
        return False
    usual = (column == column[~is_case].mode().iloc[0]).to_numpy()
    return not (usual[~is_case].mean() > 0.5 and (~usual[is_case]).mean() > _TELLING)


def _gives_first_survey(outbreak: Outbreak, column: pd.Series) -> bool:
    """The column of statuses keeps the first visit's, which need not tell who became a case in the end."""
    if outbreak.survey_steps is None or (tests := outbreak.tests) is None or not len(tests.step):
        return False
    first = tests.take(tests.step == tests.step.min())
    results = pd.Series(first.positive)
    return results.nunique() > 1 and results.groupby(column.to_numpy()[first.who]).nunique().max() == 1


def _with_axes(outbreak: Outbreak, x: np.ndarray) -> Iterator[float]:
    for axis in () if outbreak.positions is None else outbreak.positions.T:
        yield float(np.corrcoef(x, axis)[0, 1]) if np.ptp(axis) else 0.0
