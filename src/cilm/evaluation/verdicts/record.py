"""What the model made of how the record was kept: closed days, delays that differ, tests at culls and restocking."""

from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.evaluation.estimate import Estimate
from cilm.evaluation.quantities import Band, case_steps, is_only_prior, some_draws
from cilm.inference.result import Fit

_MOST_KINDS = 6
"""With more different mean delays than this, they are not given one by one."""


class ClosedVerdict(NamedTuple):
    """The steps on which nothing could be detected."""

    n_closed: int
    """How many of the window's steps were closed."""
    n_since_open: int
    """How many in a row were, at its end. Their silence says nothing."""


class CullTests(NamedTuple):
    """The tests of those who were removed without having been found, at the step of their removal."""

    n_culled: int
    n_tested: int
    n_positive: int

    @property
    def lacks_negatives(self) -> bool:
        """Whether only positives are on record, which makes infection among the culled look commoner than it was."""
        return self.n_positive == self.n_tested < self.n_culled


class Restocking(NamedTuple):
    """What clean restocking comes to, by the window's end."""

    n_restocked: int
    """The farms that took in a new flock within the window, after an earlier one."""
    n_empty: int
    """Those with no flock to visit at its end, whether they were culled or are between flocks."""
    n_cases_again: int
    """Those that have been a case more than once."""


class DelaysVerdict(NamedTuple):
    """The mean delay from onset to detection, where it depends on covariates."""

    by_kind: list[tuple[dict[str, object], Estimate]]
    """For each distinct set of the covariates' values. It is empty if there are many."""
    is_given: bool
    is_only_prior: bool
    """Whether the differences were assumed, and whether they were estimated with next to no help from the data."""


class RecordVerdict(NamedTuple):
    """The answer to "What does the model make of the record?". A part that does not apply is None."""

    closed: ClosedVerdict | None
    delays: DelaysVerdict | None
    cull_tests: CullTests | None
    restocking: Restocking | None


def judge_record(fit: Fit) -> RecordVerdict:
    """Count what each rule about the record applies to."""
    outbreak, window = fit.outbreak, fit.window
    return RecordVerdict(
        closed=_closed(outbreak, window) if fit.has_hidden_times else None,
        delays=_delays(fit),
        cull_tests=_cull_tests(outbreak, window) if fit.has_hidden_times else None,
        restocking=_restocking(fit),
    )


def _closed(outbreak: Outbreak, window: Window) -> ClosedVerdict | None:
    if outbreak.closed is None:
        return None
    n_since_open = window.last - int(outbreak.last_open(window.last))
    return ClosedVerdict(int(outbreak.is_closed(window.steps).sum()), n_since_open)


def _cull_tests(outbreak: Outbreak, window: Window) -> CullTests | None:
    if (tests := outbreak.tests) is None:
        return None
    is_culled = (outbreak.culled <= window.last) & ~(outbreak.found < outbreak.culled)
    if outbreak.detected is not None:
        is_culled &= ~(outbreak.detected <= outbreak.culled)
    at_cull = tests.take(is_culled[tests.who] & (tests.step == outbreak.culled[tests.who]))
    if not len(at_cull.who):
        return None
    tested, positive = np.unique(at_cull.who), np.unique(at_cull.who[at_cull.positive])
    return CullTests(int(is_culled.sum()), len(tested), len(positive))


def _restocking(fit: Fit) -> Restocking | None:
    outbreak, window, farms = fit.outbreak, fit.window, fit.outbreak.farms
    if outbreak.flocks is None:
        return None
    is_later_flock = farms.first_flock[farms.of] != np.arange(len(outbreak))
    n_times_a_case = farms.total((case_steps(fit) <= window.last).astype(int))
    return Restocking(
        n_restocked=int(farms.any(is_later_flock & window.holds(outbreak.flocks.first)).sum()),
        n_empty=int((~farms.any(outbreak.is_there(window.last))).sum()),
        n_cases_again=int((n_times_a_case > 1).sum()),
    )


def _delays(fit: Fit) -> DelaysVerdict | None:
    observation = fit.posterior.bound.observation
    if observation is None or (design := observation.delay_effect.source) is None:
        return None
    names = observation.delay_effect.names
    kinds = design.data.reset_index(drop=True).drop_duplicates().sort_values(list(design.data))
    by_kind = []
    if len(kinds) <= _MOST_KINDS:
        who = kinds.index.to_numpy()
        means = Band.of(
            [observation.delay_means(bound.layout.unpack(x), who) for bound, x in some_draws(fit)]
        )
        by_kind = [(values, means.estimate(place)) for place, values in enumerate(kinds.to_dict("records"))]
    return DelaysVerdict(by_kind, set(names) <= set(fit.fixed), is_only_prior(fit, names))
