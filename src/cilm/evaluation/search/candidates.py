"""What a search may try: the parts of the model, and terms made from the columns that the user names."""

import keyword
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.inference.choice import CROWDING, DRIFT, KERNEL, SPARK, SPARK_DRIFT, Scope
from cilm.model.covariates.episodes import Episodes
from cilm.model.covariates.formulas import Design, Terms
from cilm.model.covariates.rows import Rows, find_series, spelled
from cilm.model.model import Model, names_of
from cilm.model.placed_hosts import check_known_for_all
from cilm.model.sparks import SPARKS
from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, unknown
from cilm.text.markers import missing_marker

PARTS = (KERNEL, SPARK, DRIFT, SPARK_DRIFT, CROWDING)
"""The parts of a model that the user can ask to have searched."""
MOST_LEVELS = 12
"""The most categories that a candidate can have."""
_ALIKE = 0.98
"""Past this correlation, one column adds nothing to another."""
_FAR_FROM_ZERO = 20
"""An amount whose mean is more than so many standard deviations from zero is centred."""
_CHANCE = 0.05
"""A pattern that is less likely than this to arise by chance is taken to be real."""
_TELLING = 0.9
"""A column that marks out more than this share of the cases is taken to hold the outcome."""


def read_scope(model: Model, outbreak: Outbreak, search: Any, candidates: Any) -> Scope:
    """Check the user's `search` and `candidates`, and give what they let a search change."""
    if search is None or search is True:
        asked = tuple(at_default(model, outbreak))
    elif search is False:
        asked = ("none",)
    else:
        asked = names_of([str(name).replace("-", "_") for name in names_of(search)])
    parts = tuple(part for part in asked if part != "none")
    for part in parts:
        if part not in PARTS:
            raise unknown("part to search named", part, [*PARTS, "none"])
    if KERNEL in parts and model.kernel is None:
        raise InputError(
            "This model has no kernel to search.",
            "Drop kernel from --search, or drop --kernel none.",
            code="no-kernel",
            options={"search": None, "kernel": None},
        )
    if CROWDING in parts and model.networks:
        raise InputError(
            "A model with a network cannot allow for crowding, so the search cannot try that.",
            "Drop crowding from --search, or drop --network.",
            code="crowding-with-networks",
            options={"search": None, "networks": LEAVE_OUT},
        )
    if SPARK_DRIFT in parts and SPARK not in parts and not SPARKS[model.spark].outside:
        raise InputError(
            "This model has no infection from outside, so the search cannot let that rise and fade.",
            "Add --spark constant, or add spark to --search.",
            code="needs-constant-spark",
            options={"spark": "constant", "search": None},
        )
    names = () if candidates is None else names_of(candidates)
    if names and "none" in asked:
        raise InputError(
            "--search none searches nothing, so it cannot try --candidates.",
            "Drop one of them.",
            code="conflicting-options",
            options={"search": LEAVE_OUT, "candidates": LEAVE_OUT},
        )
    check_known_for_all(map(str, names), "The candidate", outbreak)
    return Scope(parts, tuple(dict.fromkeys(spelled(outbreak, str(name)) for name in names)))


def at_default(model: Model, outbreak: Outbreak, typed: Collection[str] = ()) -> list[str]:
    """The parts of a model that the user has left at their defaults, and that a search may therefore change.

    A prior or a fixed value for one of the kernel's parameters, or for alpha, counts as a choice of that kernel.
    So does a flag that was `typed`, even at its default.
    A drifting spark costs the search time, and is tried unasked only in an outbreak that is being fought.
    Crowding is tried unasked only with a map of hosts, which as a rule covers both towns and open country.
    """
    default = Model(model.clusters)
    specified = {*model.priors, *model.fixed}
    is_chosen = {
        KERNEL: model.kernel != default.kernel or bool(specified & {"alpha", "beta"}) or "beta" in model.vary,
        SPARK: model.spark != default.spark or "beta_between" in {*specified, *model.vary},
        DRIFT: model.drift,
        CROWDING: model.crowding is not None or "alpha" in specified,
    }
    is_chosen |= dict.fromkeys(typed, True)
    can_have_constant_spark = SPARKS[model.spark].outside or not is_chosen[SPARK]
    is_chosen[SPARK_DRIFT] = model.spark_drift or not (model.response and can_have_constant_spark)
    is_chosen[CROWDING] |= outbreak.hosts is None or bool(model.networks)
    return [part for part in PARTS if not is_chosen[part]]


def is_shared(outbreak: Outbreak, name: str) -> bool:
    """Whether a covariate changes in time and is the same for everyone, as the weather is."""
    return (series := find_series(outbreak, name)) is not None and not series.by_individual


def _rows_for(outbreak: Outbreak, name: str, window: Window) -> Rows:
    """The rows over which a covariate varies: the steps if it is shared, and otherwise individuals' episodes."""
    if is_shared(outbreak, name):
        return Rows.of_steps(outbreak, window)
    series = find_series(outbreak, name)
    episodes = Episodes(outbreak, [] if series is None else [series], window.first)
    return Rows.of_episodes(outbreak, episodes, window)


def terms_of(outbreak: Outbreak, name: str, window: Window) -> list[str]:
    """The terms to try for a column: itself and, if it is an amount with a long tail, its logarithm.

    There are none if it does not vary within the window.
    """
    if "`" in name:
        raise InputError(
            f"A formula cannot name the column {name!r}.",
            "Rename it without the mark `.",
            code="bad-column-name",
        )
    quoted = name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
    design = Design(Terms(quoted, "candidate"), _rows_for(outbreak, name, window))
    design.refuse_markers()
    (column,) = design.data
    n_values = design.data[column].nunique()
    if n_values < 2:
        return []
    if design.is_categorical(column):
        if n_values > MOST_LEVELS:
            raise InputError(
                f"The candidate {name!r} has {n_values:,} categories, and a search tries at most {MOST_LEVELS}.",
                "Merge some, or give it as --regions, or leave it out.",
                code="too-many-categories",
                options={"regions": name},
            )
        return [quoted]
    values = design.data[column].to_numpy(float)
    terms = [f"center({quoted})" if abs(values.mean()) > _FAR_FROM_ZERO * values.std() else quoted]
    least = design.matrix.iloc[
        :, -1
    ].min()  # of every row, since those outside the window need a logarithm too
    if least >= 0 and n_values > 2:
        logarithm = np.log if least > 0 else np.log1p
        if np.corrcoef(values, logarithm(values))[0, 1] < _ALIKE:
            terms.append(f"{logarithm.__name__}({quoted})")
    return terms


def usable_columns(outbreak: Outbreak) -> list[str]:
    """The columns that look like covariates: complete, varied, and neither positions, labels nor the outcome."""
    traced = None if outbreak.infectors is None else outbreak.infectors.column
    constant_in_time = [
        str(name)
        for name, column in outbreak.covariates.items()
        if name != traced
        and _is_amount_or_category(outbreak, column)
        and not _holds_outcome(outbreak, column)
    ]
    changing = [series.name for series in outbreak.series if len(np.unique(series.value)) > 1]
    return constant_in_time + changing


def _is_amount_or_category(outbreak: Outbreak, column: pd.Series) -> bool:
    n_values = column.nunique()
    if column.isna().any() or n_values < 2 or column.dtype.kind in "mM":
        return False
    if column.dtype.kind not in "biuf":
        return bool(n_values <= MOST_LEVELS)
    values = column.to_numpy(float)
    numbers_the_rows = (
        n_values == len(values) and (values % 1 == 0).all() and np.ptp(values) < 2 * len(values)
    )
    return not (numbers_the_rows or missing_marker(values) is not None or _is_coordinate(outbreak, values))


def _is_coordinate(outbreak: Outbreak, values: Floats) -> bool:
    if outbreak.positions is None:
        return False
    return any(abs(np.corrcoef(values, axis)[0, 1]) > _ALIKE for axis in outbreak.positions.T if np.ptp(axis))


def _holds_outcome(outbreak: Outbreak, column: pd.Series) -> bool:
    """Whether a column gives away who became a case, as a status or a date of removal does."""
    has_few_values = column.nunique() <= MOST_LEVELS
    if has_few_values and _gives_first_survey(outbreak, column):
        return True
    is_case = np.isfinite(outbreak.found)
    if is_case.all() or not is_case.any():
        return False
    # The results of a survey give more cases than chance would a value that nobody else has.
    if has_few_values:
        n_unlike_others = (~column[is_case].isin(column[~is_case])).sum()
        if is_case.mean() ** n_unlike_others < _CHANCE:
            return True
    # A column of the outcome, or of its dates, has one value for most of the others and for few of the cases.
    is_usual = (column == column[~is_case].mode().iloc[0]).to_numpy()
    return bool(is_usual[~is_case].mean() > 0.5 and (~is_usual[is_case]).mean() > _TELLING)


def _gives_first_survey(outbreak: Outbreak, column: pd.Series) -> bool:
    """Whether a column holds the results of the first survey.

    A file's column of statuses keeps the first visit's, which need not tell who became a case in the end.
    """
    if outbreak.survey_steps is None or (tests := outbreak.tests) is None or not len(tests.step):
        return False
    first = tests.take(tests.step == tests.step.min())
    results = pd.Series(first.positive)
    return results.nunique() > 1 and results.groupby(column.to_numpy()[first.who]).nunique().max() == 1
