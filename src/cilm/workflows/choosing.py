"""Comparing the fits of a report, and choosing the one that gives its findings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cilm.evaluation.comparable import exact_fits, ranked_fits, why_incomparable
from cilm.evaluation.compare import compare, read_holdout
from cilm.evaluation.comparison import Comparison, clustering_converged
from cilm.inference.result import Fit
from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.errors import InputError


def check_holdout(holdout: Any, n_exact: int) -> None:
    """Refuse a held-out comparison of models that have hidden times, unless `n_exact` others, two or more, do not."""
    if n_exact < 2 and holdout is not None and read_holdout(holdout) is not False:
        raise InputError(
            "--holdout scores models that take the record as exact, and cannot score hidden times.",
            "Drop it. To test a forecast, give a --window that ends earlier: the report draws the later record "
            "over it.",
            code="holdout-with-hidden-times",
            options={"holdout": LEAVE_OUT, "window": None},
        )


def compare_if_possible(fits: Mapping[str, Fit], holdout: Any, seed: int | None) -> Comparison | None:
    """The ranking of those fits that can be ranked, or None if fewer than two can.

    Fits that a search chose are left out, unless a held-out score was asked for and there is no pair without them.
    """
    exact = exact_fits(fits)
    if len(exact) < len(fits):
        check_holdout(holdout, len(exact))
    ranked = ranked_fits(fits)
    if len(ranked) < 2 and holdout not in (None, False, "none"):
        ranked = exact
    if len(ranked) < 2 or why_incomparable(ranked) is not None:
        return None
    return compare(ranked, holdout=holdout, seed=seed)


def check_comparison(comparison: Any, fits: Mapping[str, Fit]) -> None:
    """Refuse a comparison from the user that is not of these fits."""
    exact = exact_fits(fits)
    allowed = (set(exact), set(ranked_fits(fits)))
    if not isinstance(comparison, Comparison) or set(comparison.table.index) not in allowed:
        without = ", without those that have hidden times" if len(exact) < len(fits) else ""
        raise InputError(
            f"comparison must come from cilm.compare, of these fits under these names{without}.",
            code="wrong-comparison",
        )


class _Drawbacks(NamedTuple):
    """What counts against a fit, from the gravest to the least. Less is better."""

    has_not_converged: bool
    n_unexplained: int
    standing: int
    """0 unless the comparison rules it out or, with no comparison, its clustering has not converged."""
    has_clusters: bool
    n_parameters: int
    place: int
    """Its place in the ranking or, with no comparison, among the fits."""


def choose(fits: Mapping[str, Fit], comparison: Comparison | None) -> str:
    """The name of the simplest fit that the comparison does not rule out.

    One that has not converged, or that leaves more infections unexplained, comes after the others.
    Any with hidden times come first: they allow for what the record missed, and no score can rule them out.
    Next come any that were not stopped short of converging, and then any that a search chose.
    """
    if hidden := {name: fit for name, fit in fits.items() if fit.has_hidden_times}:
        fits = hidden
        comparison = None
    if (
        0
        < len(whole := {name: fit for name, fit in fits.items() if not fit.stopped or fit.converged})
        < len(fits)
    ):
        fits = whole
        comparison = None
    if searched := {name: fit for name, fit in fits.items() if fit.choice is not None}:
        fits = searched
        comparison = None
    order = list(fits) if comparison is None else list(comparison.table.index)

    def drawbacks(name: str) -> _Drawbacks:
        fit = fits[name]
        place = order.index(name)
        if comparison is None:
            standing = 0 if clustering_converged(fit) else 1
        else:
            standing = 0 if name in comparison.ranking.contenders else place
        return _Drawbacks(
            has_not_converged=not fit.converged,
            n_unexplained=len(fit.conditioned),
            standing=standing,
            has_clusters=bool(fit.partition),
            n_parameters=len(fit.draws),
            place=place,
        )

    return min(fits, key=drawbacks)
