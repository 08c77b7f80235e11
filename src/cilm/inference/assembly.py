"""Making a `Fit` from the runs of its chains."""

from collections.abc import Sequence

import numpy as np

from cilm.inference.cell_size import cell_size_warnings
from cilm.inference.diagnostics import convergence_warnings, monitored, summarise
from cilm.inference.placing_error import placing_warnings
from cilm.inference.prior_checks import prior_only, prior_only_warnings
from cilm.inference.result import Fit
from cilm.inference.runs import Run
from cilm.inference.steps.nuts import STATISTICS
from cilm.inference.stopping import inaccurate_warning
from cilm.model.bound import BoundModel
from cilm.model.placed_hosts import placed_host_warnings
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import listing
from cilm.runtime.notices import Notice, Severity
from cilm.runtime.version import __version__


def make_fit(
    bound: BoundModel,
    runs: list[Run],
    seed: int,
    *,
    pooled: np.ndarray | None = None,
    changes: Sequence[Notice] = (),
    about_record: Sequence[Notice] = (),
) -> Fit:
    """Join the runs into a `Fit`, with its summary and its warnings.

    Args:
        pooled: The labels of each run's partition, if several were fitted.
        changes: Notes on how the model differs from the one that the user gave.
        about_record: Warnings about the record and the window.
    """
    layout, first = bound.layout, runs[0]
    draws = layout.estimated(np.concatenate([run.points for run in runs]))
    stats = _sample_stats(np.concatenate([run.statistics for run in runs]))
    lppd = np.array([run.scores.lppd for run in runs])
    p_waic = np.array([run.scores.p_waic for run in runs])
    undetected = None if first.hidden is None else first.hidden.undetected
    summary = summarise(monitored(draws, undetected), len(runs))
    unlearned = prior_only(layout, first.points.reshape(-1, len(layout.names)), summary)

    about_draws = convergence_warnings(summary, stats["diverging"], first.settings, first.stopped)
    if not first.is_accurate:  # An update cannot go on from these draws, so that remedy is not offered.
        about_draws = [*(each.changed(remedy="", options={}) for each in about_draws), inaccurate_warning()]
    notes = [*changes, *about_draws, *about_record]
    if bound.partition is not None:
        notes += bound.partition.notices
    notes += next((run.warnings for run in runs if run.warnings), ())  # the other runs would repeat them
    notes += prior_only_warnings(unlearned)
    notes += [*placed_host_warnings(bound), *placing_warnings(bound, lppd[0], first.hidden)]
    notes += cell_size_warnings(bound, first.points.reshape(-1, len(layout.names)))
    if layout.pinned:
        cause = f"The data identify only a product of coefficients, so {listing(layout.pinned)} is held at 1."
        notes.append(Notice(cause, code="coefficient-held", severity=Severity.NOTE))

    result = Fit(
        model=bound.model_with_edges,
        outbreak=bound.outbreak,
        window=bound.window,
        partition=bound.partition,
        draws=draws,
        fixed=layout.held,
        priors={name: str(layout.prior(name)) for name in layout.free},
        sample_stats=stats,
        lppd=lppd.mean(axis=0),
        p_waic=p_waic.mean(axis=0),
        conditioned=first.conditioned,
        seed=seed,
        warnings=tuple(notes),
        version=__version__,
        settings=first.settings,
        pooled=pooled,
        pooled_waic=None if pooled is None else -2 * (lppd - p_waic).sum(axis=1),
        hidden=first.hidden,
        stopped=first.stopped,
        ends=first.ends if pooled is None else None,
    )
    # These two are cached properties of the fit, which would otherwise work them out again.
    vars(result).update(diagnostics=summary, unlearned=unlearned)
    return result


def _sample_stats(statistics: Floats) -> dict[str, np.ndarray]:
    """The sampler's record of each draw, under the names and types that ArviZ uses."""
    stats: dict[str, np.ndarray] = {
        name: statistics[:, :, place].copy() for place, name in enumerate(STATISTICS)
    }
    stats["diverging"] = stats["diverging"].astype(bool)
    stats["n_steps"] = stats["n_steps"].astype(np.int64)
    return stats
