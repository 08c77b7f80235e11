"""A prediction's risks by cell or area, for an outbreak whose hosts were placed from a map of counts."""

import numpy as np
import pandas as pd

from cilm.data.by_area import areas_table, hosts_by_area
from cilm.data.hosts import Hosts
from cilm.data.location import with_own_coordinates
from cilm.data.window import Window
from cilm.inference.result import Fit
from cilm.runtime.arrays import Bools
from cilm.simulation.tally import Tally


def risk_by_area(fit: Fit, hosts: Hosts, window: Window, tally: Tally, at_risk: Bools) -> pd.DataFrame:
    """`Prediction.risk` with a row for each area. `at_risk` says which individuals could be infected at the start."""
    outbreak, n_epidemics = fit.outbreak, len(tally.incidence)
    # Cases come in clumps, so the chance of at least one does not follow from the individuals' own chances.
    columns = {
        "at_risk": hosts_by_area(hosts, at_risk),
        "expected": hosts.by_area(tally.infections.astype(float)) / n_epidemics,
        "risk": hosts.by_area(tally.first_in_area.astype(float)) / n_epidemics,
    }
    is_case = np.less(outbreak.found if fit.has_hidden_times else outbreak.infected, window.first)
    return with_own_coordinates(areas_table(hosts, is_case, columns), outbreak)
