"""The part of the page's forecast that sets the model's own and that of recent counts beside the combined one."""

from cilm.reporting.page.blocks import PageTable, Section
from cilm.simulation.combination import CLEAR_RISE, Combination, most_weight
from cilm.simulation.prediction import Prediction
from cilm.text.wording import counted, fixed, interval

_NAMES = {"combined": "Combined", "model": "The model alone", "counts": "Recent counts alone"}
_LOW_LIMIT = 0.4
"""The record is said to count against recent counts if it limits their weight to less than this."""


def add_combination(section: Section, forecast: Prediction) -> None:
    """Add the table of the three forecasts, unless the counts could not be used. The answer then says why."""
    combination, forecasts = forecast.combination, forecast.forecasts
    if combination is None or forecasts is None or combination.why_alone is not None:
        return
    rows = [
        [_NAMES[name], interval(median, low, high, fixed)]
        for name, median, low, high in forecasts.itertuples()
    ]
    caption = "This report's curves, risks and scenarios follow the combined forecast. "
    if combination.changes_nothing:
        caption += "Counts can only lower the model's forecast, and here they leave it as it is."
    else:
        caption += _how_combined(combination, forecast)
    header = ["Forecast", forecast.recorded.capitalize()]
    section.tables.append(PageTable("The model, and recent counts", caption, header, rows))


def _how_combined(combination: Combination, forecast: Prediction) -> str:
    """The counts' weight, with what is made of any rise in them, and how many epidemics are left."""
    assert combination.recent is not None
    weight = f"{combination.weight:.0%}" if combination.weight >= 0.01 else "under 1%"
    sentences = [f"Where the model is above the counts, they have a weight of {weight}, and elsewhere none."]
    if most_weight(combination.recent) < _LOW_LIMIT:
        sentences.append(
            "Lately the number infectious has foreseen new cases far better than they have, which limits their weight."
        )
    if combination.recent.rise(CLEAR_RISE):
        sentences.append("They have clearly been rising, so carrying them on level probably runs low.")
    elif combination.recent.rise():
        sentences.append("They may be rising, so their upper end is raised to allow for that.")
    sentences.append(
        f"The {counted(forecast.n_simulations, 'simulation')} are copies of {combination.n_distinct:,} different ones."
    )
    return " ".join(sentences)
