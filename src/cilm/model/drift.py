"""The random walk that the log of the level of transmission follows.

Each step adds noise with the spread `drift.sd`, and a slope. The slope has the spread `drift.trend`, and keeps
DAMPING of itself from one step to the next. The slopes are integrated out, which leaves the steps correlated.
"""

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import incidence, product, total
from cilm.data.calendar import Calendar
from cilm.data.outbreak import Window
from cilm.model.parameters import Parameter, Values
from cilm.runtime.arrays import Floats, Ints

DRIFT, SD, TREND = "drift", "drift.sd", "drift.trend"
PARAMETERS = (
    Parameter(SD, "halfnormal(0.2)", "Spread of each step's change in the log of transmission", knee=0.03),
    Parameter(TREND, "halfnormal(0.03)", "Spread of its lasting slope, in each step", knee=0.01),
)
DAMPING = 0.95
MOST_GAPS = 30  # saved fits depend on it


class Walk:
    """The log level is kept at knots, and runs straight between them. Its mean over the cases is 0.

    A short window has a knot at every step. A long one has them closest at its end, which forecasts start from.
    """

    def __init__(self, window: Window, cases: Floats, calendar: Calendar) -> None:
        """`cases` has the number at each of the window's steps."""
        length = window.last - window.first
        back = np.arange(min(length, MOST_GAPS) + 1)
        back += (length - back[-1]) * back**2 // max(back[-1], 1) ** 2
        self.knots: Ints = window.last - back[::-1]
        self.names = [calendar.label(knot) for knot in self.knots]
        self._gaps = gaps = np.diff(self.knots).astype(float)

        # The covariances of the slopes' sums over the gaps, each over the root of its gap, with one another and
        # with the last slope.
        ends, reach = self.knots[1:], (1 - DAMPING**gaps) / (1 - DAMPING) / np.sqrt(gaps)
        between = np.triu(DAMPING ** np.abs(ends - gaps + 1 - ends[:, None]) * np.outer(reach, reach), 1)
        own = (1 + DAMPING - 2 * DAMPING * reach / np.sqrt(gaps)) / (1 - DAMPING)
        self._spectrum, self._modes = np.linalg.eigh(between + between.T + np.diag(own))
        self._with_last = self._modes.T @ (reach * DAMPING ** (window.last - ends))

        at_steps, shares = self._interpolation(window.steps), (cases + 1e-3) / (cases + 1e-3).sum()
        paths = np.cumsum(np.vstack([np.zeros(len(gaps)), np.sqrt(gaps)[:, None] * self._modes]), axis=0)
        self._paths = paths - shares @ (at_steps @ paths)
        self._information = cases @ (at_steps @ self._paths) ** 2

    def _interpolation(self, steps: Ints) -> Floats:
        """From the knots to some steps. Outside the window the level holds."""
        place = np.interp(steps, self.knots, np.arange(len(self.knots)))
        before, rows = place.astype(np.int64), np.tile(np.arange(len(steps)), 2)
        columns, shape = np.append(before, np.ceil(place).astype(np.int64)), (len(steps), len(self.knots))
        return incidence(rows, columns, shape, np.append(1 - (place - before), place - before))

    def at(self, values: Values, steps: Ints) -> Vector:
        return product(self._interpolation(steps), values[DRIFT])

    def effects(self, free: Vector, values: Values) -> tuple[Vector, Vector]:
        """The log level at the knots from a coordinate for each gap, and their log density less a constant.

        A coordinate measures one mode of the walk in about its posterior width, which leaves no funnel.
        """
        variance = values[SD] ** 2 + values[TREND] ** 2 * self._spectrum
        log_width = -0.5 * np.log(1 + self._information * variance)
        standard = free * np.exp(log_width)
        return product(self._paths, standard * variance**0.5), total(log_width - 0.5 * standard**2)

    def onward(
        self, levels: Floats, sd: Floats, trend: Floats, n_steps: int, rng: np.random.Generator
    ) -> Floats:
        """For each row of `levels`, the change in the log level from the last knot to each of some later steps."""
        sizes = np.diff(levels, axis=1) / np.sqrt(self._gaps) @ self._modes
        variance = sd[:, None] ** 2 + trend[:, None] ** 2 * self._spectrum
        gain = trend[:, None] ** 2 * self._with_last / np.where(variance > 0, variance, np.inf)
        spread = trend * np.sqrt(np.maximum(1 - gain @ self._with_last, 0))
        slope = (gain * sizes).sum(axis=1) + spread * rng.standard_normal(len(sd))
        changes = sd[:, None] * rng.standard_normal((len(sd), n_steps))
        for step in range(n_steps):
            slope = DAMPING * slope + trend * np.sqrt(1 - DAMPING**2) * rng.standard_normal(len(sd))
            changes[:, step] += slope
        return np.cumsum(changes, axis=1)

    def draw(self, sd: float, trend: float, rng: np.random.Generator) -> Floats:
        """At the knots, from 0 at the first."""
        path = self._paths @ (
            np.sqrt(sd**2 + trend**2 * self._spectrum) * rng.standard_normal(len(self._gaps))
        )
        return path - path[0]
