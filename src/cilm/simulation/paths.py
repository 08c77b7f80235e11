"""Every simulated epidemic's counts, as one long table and as a file."""

import gzip
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.runtime.files import as_csv
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import checkpoint
from cilm.simulation.tally import Tally

PLAIN_FILE, PACKED_FILE = "paths.csv", "paths.csv.gz"
MOST_PLAIN_ROWS = 2**20 - 1
"""With its header, a longer table would be cut short by Excel."""
_ROWS_AT_ONCE = 100_000
_BYTES_IN_ROW = 160.0  # with the copy that is made in joining the parts


def paths_table(tallies: Mapping[str, Tally], window: Window, calendar: Calendar) -> pd.DataFrame:
    """Make `Prediction.paths`, which has a row for each scenario, simulation and step."""
    require_memory(
        _BYTES_IN_ROW * _count_rows(tallies),
        "A table of every simulation's counts",
        "Use fewer --simulations or --steps.",
        options=["simulations", "steps"],
    )
    return pd.concat(_parts(tallies, window, calendar), ignore_index=True)


def paths_file(tallies: Mapping[str, Tally], window: Window, calendar: Calendar) -> tuple[str, bytes]:
    """The name and content of that table's file. It has every row, and is compressed if no spreadsheet could."""
    is_plain = _count_rows(tallies) <= MOST_PLAIN_ROWS
    pieces: list[bytes] = []
    for part in _parts(tallies, window, calendar):
        checkpoint()
        text = as_csv(part)
        if pieces:
            _header, _, text = text.partition(b"\n")
        # Pieces of gzip that are joined end to end are read as one, so the whole text is never held at once.
        pieces.append(text if is_plain else gzip.compress(text, compresslevel=4, mtime=0))
    return PLAIN_FILE if is_plain else PACKED_FILE, b"".join(pieces)


def _count_rows(tallies: Mapping[str, Tally]) -> int:
    return sum(tally.incidence.size for tally in tallies.values())


def _parts(tallies: Mapping[str, Tally], window: Window, calendar: Calendar) -> Iterator[pd.DataFrame]:
    """The table in parts of a modest size, each with some whole simulations of one scenario."""
    any_has_queue = any(tally.backlog.size for tally in tallies.values())
    times, n_steps = calendar.times(window.steps), len(window.steps)
    in_each = max(_ROWS_AT_ONCE // n_steps, 1)
    for name, tally in tallies.items():
        counts = {"cases": tally.incidence}
        if tally.detections.size:
            counts["detected"] = tally.detections
        counts |= {"live": tally.live, "culls": tally.culls_by_step, "vaccinated": tally.vaccinations_by_step}
        if any_has_queue:
            counts["backlog"] = tally.backlog if tally.backlog.size else np.zeros_like(tally.incidence)
        for first in range(0, len(tally.incidence), in_each):
            rows = np.arange(first, min(first + in_each, len(tally.incidence)))
            yield pd.DataFrame(
                {
                    "scenario": name,
                    "simulation": np.repeat(rows + 1, n_steps),
                    "step": np.tile(window.steps, len(rows)),
                    "time": np.tile(times, len(rows)),
                    **{column: values[rows].ravel() for column, values in counts.items()},
                }
            )
