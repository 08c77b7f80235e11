"""Comparing fits, with a held-out score where the scores of the fitted steps would be unfair."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.evaluation.comparable import check_comparable
from cilm.evaluation.comparison import Comparison, compare_fits, over_clusterings, saw_outcomes
from cilm.evaluation.holdout import default_split, recluster, score_held_out
from cilm.inference.result import Fit
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Severity
from cilm.runtime.parallel import job
from cilm.runtime.seeds import choose_seed


@job
def compare(
    fits: Mapping[str, Fit],
    *,
    holdout: Any = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
) -> Comparison:
    """Rank fits of the same events by WAIC and PSIS-LOO, and by a held-out log score.

    Args:
        fits: Two or more fits, by name.
        holdout: A time: each model is clustered and fitted again up to it, and scored on the later steps.
            'auto' or True holds out about a third of the infections, and 'none' or False holds out nothing.
            The default is 'auto' if any clusters saw the infections being scored, and otherwise 'none'.
        seed: Repeats the held-out score and the further clusterings. The default is the first fit's seed.
        threads: How many to use. The default is one for each core.
        scheduler: A Dask address or client, for the fits that the held-out score needs.
    """
    check_comparable(fits)
    first = next(iter(fits.values()))
    holdout = read_holdout(holdout)
    seed = first.seed if seed is None else choose_seed(seed)
    if holdout is False or (holdout is None and not any(map(saw_outcomes, fits.values()))):
        return _by_waic(fits, seed)
    try:
        is_automatic = holdout is None or holdout is True
        split = default_split(first) if is_automatic else first.outbreak.calendar.to_step(holdout)
        held_out, repeats = score_held_out(fits, split, seed)
    except InputError as error:
        if holdout is not None:  # the user asked for this score
            raise
        result = _by_waic(fits, seed)
        failure = error.notice.introduced_by("No held-out score could be made. ")
        return replace(result, warnings=(*result.warnings, failure.changed(severity=Severity.WARNING)))
    return compare_fits(fits, held_out, repeats)


def _by_waic(fits: Mapping[str, Fit], seed: int) -> Comparison:
    """Rank by WAIC, with standard errors that allow for how a model's score varies with its clustering."""
    repeats = {}
    for name, fit in fits.items():
        reclustered = recluster(fit, fit.window.last, seed)
        # Under other clusters, a model that takes some infections as given would score other events.
        comparable = [other for other in reclustered if np.array_equal(other.conditioned, fit.conditioned)]
        if comparable:
            every = [fit, *comparable]
            repeats[name] = over_clusterings(every, [each.waic for each in every])
    return compare_fits(fits, None, repeats)


def read_holdout(holdout: Any) -> Any:
    """Turn the words 'auto' and 'none' into True and False. A time, or None, is left as it is."""
    if isinstance(holdout, str):
        return {"auto": True, "none": False}.get(holdout, holdout)
    return holdout
