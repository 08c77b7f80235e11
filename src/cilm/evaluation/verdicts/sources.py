"""Where the cases came from."""

from typing import NamedTuple

from cilm.attribution.attribution import Attribution, Share


class SourcesVerdict(NamedTuple):
    """The answer to "Where did the cases come from?"."""

    n_cases: int
    n_with_likely_source: int
    """For how many of them one earlier case is more likely than not to be the source."""
    from_other_clusters: Share | None
    """None unless the model has a spark between clusters."""
    from_outside: Share | None
    """None unless it has a constant spark."""
    from_undetected: float | None
    """The share of infections that came from those who are not recorded cases. None with known times."""


def judge_sources(attribution: Attribution) -> SourcesVerdict | None:
    """Sum up an attribution. None if the window has no case to attribute."""
    if not attribution.n_cases:
        return None
    return SourcesVerdict(
        n_cases=attribution.n_cases,
        n_with_likely_source=len(attribution.likely_links),
        from_other_clusters=attribution.crossed,
        from_outside=attribution.outside,
        from_undetected=attribution.unfound,
    )
