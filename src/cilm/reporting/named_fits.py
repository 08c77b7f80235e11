"""Reading an argument that is either one fit, or several by name."""

from collections.abc import Mapping

from cilm.inference.result import Fit
from cilm.runtime.errors import InputError

Fits = Fit | Mapping[str, Fit]


def by_name(fits: Fits) -> dict[str, Fit]:
    """The user's fits by name. A lone fit is named "full", or "composite" if it has clusters."""
    if isinstance(fits, Fit):
        return {"full" if fits.partition is None else "composite": fits}
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError(
            "Give one fit from cilm.fit or cilm.load, or a dict of them by name.", code="not-a-fit"
        )
    return {str(name): fit for name, fit in fits.items()}
