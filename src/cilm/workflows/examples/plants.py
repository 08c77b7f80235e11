"""A virus in an orchard, whose trees are inspected every four weeks. Symptoms are slow to show, and can be missed."""

import numpy as np
import pandas as pd

from cilm.model.model import Model
from cilm.reading.read import read_outbreak
from cilm.simulation.simulate import simulate
from cilm.workflows.examples.example import AHEAD, Example, truth_table

# The orchard, with distances in metres
_ROWS = 20
_TREES_IN_ROW = 30
_BETWEEN_ROWS = 5
_WITHIN_ROW = 4
_ROWS_OF_VARIETY = 2
"""The two varieties alternate, in strips of so many rows."""

# The epidemic, with times in weeks
_LOOKBACK = 4
"""The weeks before the first in which trees are infected from outside, at the rate `_SEEDING`."""
_SEEDING = 0.004
_LATENT = 2
_CRYPTIC = 2
"""The weeks for which a tree is infectious before it has symptoms."""
_SENSITIVITY = 0.9
_PARAMETERS = {"alpha": 1.9, "beta": 2.8, "susceptibility.variety[T.late]": -0.8}
_SURVEY_EVERY = 4
_TODAY = 20


def plants(seed: int) -> Example:
    """Simulate the epidemic and its surveys. The orchard is the same for every seed."""
    orchard = _orchard()
    weeks = pd.DataFrame({"week": range(1, _TODAY + AHEAD + 1)})
    visits = orchard.merge(weeks, how="cross").assign(symptoms=0)
    start = read_outbreak(visits, survey="week", status="symptoms", latent=_LATENT)
    model = Model(susceptibility="variety", cryptic=_CRYPTIC, sensitivity=_SENSITIVITY, lookback=_LOOKBACK)
    epidemic = simulate(model, start, _PARAMETERS | {"seeding": _SEEDING}, (1, _TODAY + AHEAD), seed=seed)
    results = epidemic.tests_frame().set_axis(["id", "week", "symptoms"], axis="columns")
    # An inspection changes nothing, so those of the weeks between the surveys can simply be dropped.
    results = results[results["week"] % _SURVEY_EVERY == 0]
    surveys = results[results["week"] <= _TODAY].pivot(index="id", columns="week", values="symptoms")
    surveys = surveys.rename(columns=lambda week: f"week{week:.0f}")
    first_positive = results[results["symptoms"] == 1].groupby("id")["week"].min()
    return Example(
        title="A simulated virus in an orchard",
        description=f"{len(orchard)} trees, with the results of {surveys.shape[1]} inspections for symptoms.",
        tables={"orchard.csv": orchard.join(surveys, on="id")},
        options={
            "host": "plants",
            "distance_unit": "m",
            "time_unit": "week",
            "survey": ",".join(surveys),
            "window": f"1:{_TODAY}",
            "latent": _LATENT,
            "uncertain": ["infection"],
            "cryptic": _CRYPTIC,
            "sensitivity": str(_SENSITIVITY),
            "susceptibility": "variety",
            "steps": 12,
            "search": ["none"],
        },
        parameters=_PARAMETERS,
        today=_TODAY,
        truth=truth_table(
            orchard["id"],
            epidemic.covariates["true_infected"],
            orchard["id"].map(first_positive).astype(float),
            removed=np.nan,
        ),
    )


def _orchard() -> pd.DataFrame:
    """The trees. An id gives the row, and then the place in it."""
    row, place = np.divmod(np.arange(_ROWS * _TREES_IN_ROW), _TREES_IN_ROW)
    return pd.DataFrame(
        {
            "id": [f"R{r + 1:02}-{p + 1:02}" for r, p in zip(row, place, strict=True)],
            "x": _WITHIN_ROW * place,
            "y": _BETWEEN_ROWS * row,
            "variety": np.where(row // _ROWS_OF_VARIETY % 2, "late", "early"),
        }
    )
