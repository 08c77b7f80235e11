"""What it means for the answers that the hosts came from a map of counts."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.by_area import count_by_area, hosts_by_area
from cilm.data.hosts import NO_AREA
from cilm.evaluation.placing import MOST_WIDENING
from cilm.evaluation.quantities import case_steps
from cilm.inference.cell_size import kernel_scale
from cilm.inference.result import Fit

USED_UP = 0.2
"""An area's risk is much lowered once this share of its hosts have been cases."""
_DAYS_IN_YEAR = 365.25


class Placing(Enum):
    """How much the estimates depend on where the hosts were placed."""

    SLIGHT = auto()
    MATTERS = auto()
    TOO_FEW_PLACED = auto()
    """No one parameter moves far, but the rate that they give together does."""
    NOT_TRIED = auto()


class HostsVerdict(NamedTuple):
    """The answer to "What does the map of hosts leave unknown?"."""

    placing: Placing
    most_moved: str | None
    widening: float
    """The parameter that depends most on the placing, and the factor by which its interval should grow."""
    kernel_scale: float | None
    width: float
    """That of a typical case's area."""
    years: float | None
    """How long the record is, up to the window's end. None if its times are not dates."""
    share_infected: float
    """Of all the hosts, those that had been cases by then."""
    n_used_up: int
    share_in_used_up: float
    """How many areas have had `USED_UP` of their hosts as cases, and their share of all the cases."""
    n_in_no_area: int
    """How many cases lie outside every area."""

    @property
    def is_too_coarse(self) -> bool:
        return self.kernel_scale is not None and self.kernel_scale < self.width

    @property
    def lasts_years(self) -> bool:
        return self.years is not None and self.years >= 1


def judge_hosts(fit: Fit, placings: pd.DataFrame | None) -> HostsVerdict | None:
    """Sum up the table of `try_placings`, the size of the cells, and how far cases have used up their hosts."""
    if (hosts := fit.outbreak.hosts) is None:
        return None
    placing, most_moved, widening = Placing.NOT_TRIED, None, np.nan
    if placings is not None:
        most_moved, widening = str(placings["widening"].idxmax()), float(placings["widening"].max())
        placing = Placing.MATTERS if widening > MOST_WIDENING else Placing.SLIGHT
        if placing is Placing.SLIGHT and any(notice.code == "too-few-placed" for notice in fit.notices):
            placing = Placing.TOO_FEW_PLACED
    steps, calendar = case_steps(fit), fit.outbreak.calendar
    is_case = steps <= fit.window.last
    cases, sizes = count_by_area(hosts, is_case), hosts_by_area(hosts)
    is_used_up = (cases > 0) & (cases >= USED_UP * sizes)
    first = int(steps[is_case].min(initial=fit.window.first))
    run = fit.posterior.runs[0]
    return HostsVerdict(
        placing=placing,
        most_moved=most_moved,
        widening=widening,
        kernel_scale=kernel_scale(run.bound, run.points),
        width=hosts.typical_width,
        years=(calendar.day(fit.window.last) - calendar.day(first)) / _DAYS_IN_YEAR
        if calendar.origin
        else None,
        share_infected=is_case.sum() / fit.outbreak.n_hosts,
        n_used_up=int(is_used_up.sum()),
        share_in_used_up=cases[is_used_up].sum() / max(is_case.sum(), 1),
        n_in_no_area=int((is_case & (hosts.area == NO_AREA)).sum()),
    )
