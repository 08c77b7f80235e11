"""The random walk that u, the log of the level of transmission, follows.

    u(t)     = u(t − 1) + slope(t) + Normal(0, drift.sd)
    slope(t) = DAMPING · slope(t − 1) + noise, such that the slope has the standard deviation drift.trend

The slopes are integrated out, which leaves the changes in u correlated. Over the gaps between some knots, with each
change divided by the root of its gap, their covariance is  drift.sd² · I + drift.trend² · C.  C depends on the gaps
alone, so its eigenvectors, the walk's *modes*, make the changes independent whatever the parameters are.

Past the window no data hold the walk, and an epidemic compounds every rise. So there its rises are `restrained`.
"""

import math
from dataclasses import replace

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import incidence, product, total
from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.model.parameters import Parameter, Values
from cilm.model.priors import Prior
from cilm.runtime.arrays import Floats, Ints

DRIFT = "drift"
"""The name of the group of parameters that hold u at the knots."""
SD = "drift.sd"
TREND = "drift.trend"
PARAMETERS = (
    Parameter(SD, "halfnormal(0.2)", "Spread of each step's change in the log of transmission", knee=0.03),
    Parameter(TREND, "halfnormal(0.03)", "Spread of its lasting slope, in each step", knee=0.01),
)
DAMPING = 0.95
"""The share of the slope that lasts from one step to the next."""
SPARK_DRIFT = "spark_drift"
"""The name of the group of parameters that hold the log level of the spark at the knots."""
SPARK_SD = "spark_drift.sd"
SPARK_PARAMETERS = (
    Parameter(
        SPARK_SD,
        "halfnormal(0.3)",
        "Spread of each step's change in the log of infection from outside",
        knee=0.05,
    ),
)
SPARK_TREND = 0.25
"""The spread of the spark's lasting slope, as a share of spark_drift.sd. Few data could tell the two apart."""
WALKS = (DRIFT, SPARK_DRIFT)
"""The names of the groups that are walks."""
POWER_ABOVE_LAST = 1.0
"""Above its last fitted value, a forecast's level grows as this power of the walk's rise, and not exponentially."""
POWER_ABOVE_HIGHEST = 0.25
"""The same for what is left of a rise above the highest fitted value."""
MOST_GAPS = 30
"""The most gaps between knots. The parameters of saved fits depend on it, so it must not change."""


class Walk:
    """The walk over one window. It is kept at knots and runs straight between them, and its mean over the cases is 0.

    Attributes:
        knots: The steps at which u is a parameter.
        names: Those steps as the user would write them.
    """

    group = DRIFT
    """The name of the group of parameters that hold u at the knots."""
    parameters: tuple[Parameter, ...] = PARAMETERS
    """The single parameters that govern it, with their priors for steps of a day. Each walk suits them to its own."""

    def __init__(self, window: Window, cases: Floats, calendar: Calendar) -> None:
        """`cases` has the number of cases at each of the window's steps."""
        self.parameters = tuple(suited_to_step(each, calendar) for each in self.parameters)
        self.knots = _place_knots(window)
        self.names = [calendar.label(knot) for knot in self.knots]
        self._gaps = np.diff(self.knots).astype(float)

        covariance, with_last_slope = _slope_covariances(self.knots)
        self._spectrum, self._modes = np.linalg.eigh(covariance)
        self._with_last = self._modes.T @ with_last_slope
        """The covariance of each mode with the slope at the window's last step, for a drift.trend of 1."""

        at_steps = self._interpolation(window.steps)
        shares = (cases + 1e-3) / (cases + 1e-3).sum()  # which are defined even with no case
        changes = np.sqrt(self._gaps)[:, None] * self._modes
        paths = np.cumsum(np.vstack([np.zeros(len(self._gaps)), changes]), axis=0)
        self._paths = paths - shares @ (at_steps @ paths)
        """A column for each mode: u at the knots, if that mode has the size 1 and the others 0."""
        self._information = cases @ (at_steps @ self._paths) ** 2
        """Roughly the precision that the cases give to the size of each mode, as Poisson counts would."""

    def _interpolation(self, steps: Ints) -> Floats:
        """A sparse matrix from u at the knots to u at some steps. Outside the window, the level holds."""
        place = np.interp(steps, self.knots, np.arange(len(self.knots)))
        before = place.astype(np.int64)
        after = np.ceil(place).astype(np.int64)
        share_of_after = place - before
        rows = np.tile(np.arange(len(steps)), 2)
        weights = np.append(1 - share_of_after, share_of_after)
        return incidence(rows, np.append(before, after), (len(steps), len(self.knots)), weights)

    def at(self, values: Values, steps: Ints) -> Vector:
        """The log level, u, at some steps."""
        return product(self._interpolation(steps), values[self.group])

    def spreads(self, values: Values) -> tuple[Vector, Vector]:
        """The standard deviations of each step's change and of the lasting slope, from its `parameters`."""
        return values[SD], values[TREND]

    def effects(self, free: Vector, values: Values) -> tuple[Vector, Vector]:
        """From the sampler's coordinates, one for each gap, give u at the knots and their log prior less a constant.

        A coordinate measures one mode in about its posterior width. It is then as wide at any drift.sd, with no funnel.
        """
        sd, trend = self.spreads(values)
        variance = sd**2 + trend**2 * self._spectrum
        log_width = -0.5 * np.log(1 + self._information * variance)
        standard = free * np.exp(log_width)
        return product(self._paths, standard * variance**0.5), total(log_width - 0.5 * standard**2)

    def onward(
        self, levels: Floats, sd: Floats, trend: Floats, n_steps: int, rng: np.random.Generator
    ) -> Floats:
        """Continue the walk freely past the window, for each of some draws.

        `levels` has a row of u at the knots for each draw, and `sd` and `trend` have its parameters. The result has a
        row for each draw too, with the change in u from the last knot to each of the next `n_steps` steps.
        """
        n_draws = len(sd)
        # The last slope is drawn from its normal distribution given the sizes of the modes, which are independent.
        sizes = np.diff(levels, axis=1) / np.sqrt(self._gaps) @ self._modes
        variance = sd[:, None] ** 2 + trend[:, None] ** 2 * self._spectrum
        regression = trend[:, None] ** 2 * self._with_last / np.where(variance > 0, variance, np.inf)
        residual_sd = trend * np.sqrt(np.maximum(1 - regression @ self._with_last, 0))
        slope = (regression * sizes).sum(axis=1) + residual_sd * rng.standard_normal(n_draws)

        changes = sd[:, None] * rng.standard_normal((n_draws, n_steps))
        for step in range(n_steps):
            slope = DAMPING * slope + trend * np.sqrt(1 - DAMPING**2) * rng.standard_normal(n_draws)
            changes[:, step] += slope
        return np.cumsum(changes, axis=1)

    def draw(self, sd: float, trend: float, rng: np.random.Generator) -> Floats:
        """Draw u at the knots from its prior, starting from 0 at the first."""
        sizes = np.sqrt(sd**2 + trend**2 * self._spectrum) * rng.standard_normal(len(self._gaps))
        path = self._paths @ sizes
        return path - path[0]


class SparkWalk(Walk):
    """The walk of the log of the constant spark, which is placed so that exp(u) has the mean 1 over the window.

    The spark's scale is then its mean rate, which the number of cases from outside fixes. The mean of its log would
    depend on how far a spark that has faded is from nothing, and no data can say that.
    """

    group = SPARK_DRIFT
    parameters = SPARK_PARAMETERS

    def __init__(self, window: Window, cases: Floats, calendar: Calendar) -> None:
        # Only some cases come from outside, and the record does not say which. The guess only scales the coordinates.
        n_from_outside = min(cases.sum(), 2 * np.sqrt(cases.sum()))
        super().__init__(window, np.full(len(cases), n_from_outside / len(cases)), calendar)
        self._at_steps = self._interpolation(window.steps)

    def spreads(self, values: Values) -> tuple[Vector, Vector]:
        return values[SPARK_SD], SPARK_TREND * values[SPARK_SD]

    def effects(self, free: Vector, values: Values) -> tuple[Vector, Vector]:
        path, log_prior = super().effects(free, values)
        return self._with_mean_one(path), log_prior

    def draw(self, sd: float, trend: float, rng: np.random.Generator) -> Floats:
        """Draw u at the knots from its prior, with the mean of exp(u) at 1."""
        return self._with_mean_one(super().draw(sd, trend, rng))

    def _with_mean_one(self, path: Vector) -> Vector:
        levels = np.exp(product(self._at_steps, path))
        return path - np.log(total(levels) / self._at_steps.shape[0])


def restrained(changes: Floats, levels: Floats) -> Floats:
    """The changes in u that a forecast assumes, from those that `Walk.onward` gives for some `levels` at the knots.

    Falls and small rises stay as they are. A level that has fallen seldom surges back, and still more seldom goes far
    above the highest that it has been.
    """
    to_highest = (levels.max(axis=1) - levels[:, -1])[:, None]
    return _slowed(_slowed(changes, 0.0, POWER_ABOVE_LAST), to_highest, POWER_ABOVE_HIGHEST)


def _slowed(changes: Floats, threshold: Floats | float, power: float) -> Floats:
    """Turn each excess x over a threshold into  power · log(1 + x / power),  which starts as x does."""
    excess = np.maximum(changes - threshold, 0)
    return changes - excess + power * np.log1p(excess / power)


def suited_to_step(spread: Parameter, calendar: Calendar) -> Parameter:
    """One of a walk's spreads, with its prior narrowed if steps are known to be shorter than a day.

    A walk's variance grows with its number of steps, so it then goes as far in a day as it would in one daily step.
    Longer steps keep the prior, as they are mostly chosen for slower diseases, whose pace changes more slowly too.
    """
    is_length_known = calendar.origin is not None or calendar.time_unit is not None
    if not is_length_known or calendar.days_in_step >= 1:
        return spread
    (daily,) = Prior.parse(spread.prior, spread.name).arguments
    return replace(spread, prior=f"halfnormal({daily * math.sqrt(calendar.days_in_step):.3g})")


def _place_knots(window: Window) -> Ints:
    """A knot at every step of a short window. In a long one they are closest at its end, where forecasts start."""
    length = window.last - window.first
    n_gaps = min(length, MOST_GAPS)
    number = np.arange(n_gaps + 1)  # counted back from the window's end
    steps_back = number + (length - n_gaps) * number**2 // max(n_gaps, 1) ** 2
    return window.last - steps_back[::-1]


def _slope_covariances(knots: Ints) -> tuple[Floats, Floats]:
    """The matrix C, and the covariances of its variables with the slope at the last knot.

    Those variables are the sums of the slopes over each gap, divided by the root of the gap. The slopes have the
    variance 1 and, k steps apart, the covariance DAMPING^k, so each entry is a geometric series.
    """
    gaps = np.diff(knots).astype(float)
    ends = knots[1:]
    starts = ends - gaps + 1
    with_own_end = (1 - DAMPING**gaps) / (1 - DAMPING) / np.sqrt(gaps)
    between = np.triu(DAMPING ** np.abs(starts - ends[:, None]) * np.outer(with_own_end, with_own_end), 1)
    variances = (1 + DAMPING - 2 * DAMPING * with_own_end / np.sqrt(gaps)) / (1 - DAMPING)
    return between + between.T + np.diag(variances), with_own_end * DAMPING ** (knots[-1] - ends)
