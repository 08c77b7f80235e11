"""Whether the model's sources agree with those that were traced."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.attribution.tracing import TOO_LATE, TOO_SOON, Span, Tracing

_FEWEST = 20
"""Fewer links than this are too few to compare rules by, or to test chances on."""
_ERRORS = 2.0
"""A difference is real if it is more than this many standard errors."""
_ERRORS_IN_BAND = 2.6
"""The same within one band of chances. There are five, so any one of them must be further out."""
_LEAST_GAP = 0.05
"""Stated chances that are nearer than this to what came true are close enough, however many links there are."""
_MOST_RATIO = 1.5
"""Two intervals agree if neither is over this many times the other, or if they are within a step."""
_MOST_MISTIMED = 0.1
"""If fixed periods rule out over this share of the traced links, that is more than slips in the dates."""


class AgainstRule(Enum):
    """How the model's likeliest case does against the nearest recent one."""

    BETTER = auto()
    NO_CLEAR_DIFFERENCE = auto()
    WORSE = auto()
    TOO_FEW = auto()


class Chances(Enum):
    """Whether the chances that the model stated for its likeliest cases came true."""

    HELD = auto()
    TOO_SURE = auto()
    TOO_MODEST = auto()
    UNEVEN = auto()
    """They hold on average, but not within every band."""
    TOO_FEW = auto()


class TracingVerdict(NamedTuple):
    """The answer to "Does it find the traced sources?"."""

    against_rule: AgainstRule
    chances: Chances
    stated: float
    expected: float
    right: float
    """The means of those columns of `Tracing.calibration`, over all the cases for which the model names a source."""
    intervals_agree: bool | None
    """Whether the modelled interval is like the traced one, in its median and its tail. None if that cannot be said."""
    periods_too_rigid: bool
    """Whether many traced sources were not infectious at the time, by the model's fixed periods."""
    n_by_status: dict[str, int]


def judge_tracing(tracing: Tracing) -> TracingVerdict:
    """Decide which of the differences between the model, the rule and the traced links are more than chance."""
    judged, bands = tracing.judged, tracing.calibration
    stated, expected, right = (
        float(np.average(bands[name], weights=bands["cases"])) if len(bands) else np.nan
        for name in ("stated", "expected", "right")
    )
    has_enough = len(judged) >= _FEWEST
    return TracingVerdict(
        against_rule=_against_rule(judged) if has_enough else AgainstRule.TOO_FEW,
        chances=_chances(bands, right - expected),
        stated=stated,
        expected=expected,
        right=right,
        intervals_agree=_agree(tracing.traced_interval, tracing.modelled_interval) if has_enough else None,
        periods_too_rigid=has_enough and judged["status"].isin([TOO_SOON, TOO_LATE]).mean() > _MOST_MISTIMED,
        n_by_status=tracing.links["status"].value_counts().to_dict(),
    )


def _against_rule(judged: pd.DataFrame) -> AgainstRule:
    gains = judged["right"] - judged["nearest_right"]  # paired, since both are tried on the same cases
    if abs(gains.mean()) <= _ERRORS * gains.sem():
        return AgainstRule.NO_CLEAR_DIFFERENCE
    return AgainstRule.BETTER if gains.mean() > 0 else AgainstRule.WORSE


def _chances(bands: pd.DataFrame, gap: float) -> Chances:
    """`gap` is the share that was right, less the share that was expected."""
    n_cases = bands["cases"].sum()
    if n_cases < _FEWEST:
        return Chances.TOO_FEW
    error = np.linalg.norm(bands["cases"] * bands["error"]) / n_cases
    if abs(gap) > max(_ERRORS * error, _LEAST_GAP):
        return Chances.TOO_MODEST if gap > 0 else Chances.TOO_SURE
    is_off = (bands["right"] - bands["expected"]).abs() > np.maximum(
        _ERRORS_IN_BAND * bands["error"], _LEAST_GAP
    )
    return Chances.UNEVEN if (is_off & (bands["cases"] >= _FEWEST)).any() else Chances.HELD


def _agree(traced: Span | None, modelled: Span | None) -> bool | None:
    if traced is None or modelled is None:
        return None
    return all(
        max(pair) <= max(_MOST_RATIO * min(pair), min(pair) + 1)
        for pair in zip(traced, modelled, strict=True)
    )
