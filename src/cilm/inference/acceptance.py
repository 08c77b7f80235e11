"""The acceptance rate that the sampler aims at.

The higher it is, the smaller the steps and the fewer the divergences.
"""

import numpy as np

from cilm.model.bound import BoundModel
from cilm.model.setting import FEWEST_CASES

BRISK = 0.8
_STEADY = 0.9
_CAREFUL = 0.95
_MOST_CAREFUL = 0.99


def first_target(bound: BoundModel) -> float:
    """The acceptance rate that a full fit aims at first, unless the user gives one."""
    return _CAREFUL if _is_hidden_in_first_days(bound) else target_for_model(bound)


def target_for_model(bound: BoundModel) -> float:
    """The acceptance rate that suits a model's parts. Some bend the posterior so much that long steps would diverge."""
    model, hidden = bound.model, bound.observation is not None
    if model.alarm or set(model.vary) - {"alpha"}:
        return _CAREFUL
    if hidden and model.delay is None:
        # With no delay to slow them, hidden times leave a weak kernel's funnel as the hardest part.
        return _CAREFUL
    if not model.transmissibility:
        return BRISK
    # Covariates of transmissibility curve the posterior, unless the shear of alpha's coordinate straightens it.
    is_sheared = not hidden and model.transmissibility_form == model.susceptibility_form == "log-linear"
    return _STEADY if is_sheared else _CAREFUL


def target_for_retry(bound: BoundModel) -> float:
    """The acceptance rate of a second try, after too many draws have diverged."""
    return _MOST_CAREFUL if _is_hidden_in_first_days(bound) else _CAREFUL


def _is_hidden_in_first_days(bound: BoundModel) -> bool:
    """Whether times are hidden and only a few cases have been found.

    One history then has a few infected and another has hundreds, and a step that suits the first is too long for
    the second.
    """
    return bound.observation is not None and bool(np.isfinite(bound.case_times).sum() < FEWEST_CASES)
