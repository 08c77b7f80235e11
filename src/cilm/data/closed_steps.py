"""The steps on which nothing can be detected, as when a laboratory shuts at weekends."""

from typing import Any, NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools, Floats, Ints


class ClosedSteps(NamedTuple):
    """Steps that are closed every week, and others that are closed once. Some step of the week is always open.

    A detection that falls due on a closed step is recorded at the next open one.
    """

    weekly: Bools
    """Whether each step of a week is closed, starting with step 0. The pattern repeats for ever, both ways."""
    once: Ints
    """The other closed steps, such as holidays, in order."""

    def holds(self, steps: Any) -> Bools:
        """Whether each of some steps is closed. NaN and infinity are not."""
        steps = np.asarray(steps)
        is_real = np.isfinite(steps)
        whole = np.where(is_real, steps, 0).astype(np.int64)
        return is_real & (self.weekly[whole % len(self.weekly)] | np.isin(whole, self.once))

    def last_open(self, steps: Any) -> Floats:
        """The last open step up to each of some steps."""
        return self._nearest_open(steps, -1)

    def next_open(self, steps: Any) -> Floats:
        """The first open step from each of some steps on."""
        return self._nearest_open(steps, 1)

    def _nearest_open(self, steps: Any, direction: int) -> Floats:
        steps = np.asarray(steps, float)
        while (is_closed := self.holds(steps)).any():
            steps = steps + direction * is_closed
        return steps
