"""What the record says of each individual's hidden history, as it stood on some step."""

from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.screening import Screening
from cilm.runtime.arrays import Floats


class Evidence(NamedTuple):
    """Steps, by individual. Bounds include their ends, and are infinite where nothing is known."""

    infected_from: Floats
    """Past `today` for those known to have escaped."""
    infected_by: Floats
    onset_from: Floats
    onset_by: Floats
    detected: Floats | None
    culled: Floats
    tests: Screening
    found: Floats
    """When each became known as a case, or NaN. Nothing else is known of a case before then, but for its tests."""

    @classmethod
    def of(cls, outbreak: Outbreak, today: int) -> "Evidence":
        known, size = outbreak.known_by(today), len(outbreak)
        blank = np.full(size, np.nan)
        infected = known.infected if known.infections_recorded else blank
        onset = known.onset if known.onsets_recorded else blank
        earliest, latest = (blank if bound is None else bound for bound in (known.earliest, known.latest))
        undated = np.zeros(size, bool) if known.undated is None else known.undated
        # A case with no time may be as recent as any other, if observation went on after the last that has one.
        unseen = (known.latent or 0) if known.from_onsets else 0
        latest = np.where(undated, np.maximum(latest, np.fmin(known.culled, today - unseen)), latest)
        infected_from, onset_from = np.fmax(infected, earliest), onset.copy()
        if known.detected is None and known.tests is None:  # then the times list every case
            # Before the record's end, a case with no time may have come or not.
            unlisted = np.isnan(infected) & np.isnan(latest) & ~undated
            if not known.from_onsets:
                infected_from[unlisted & np.isnan(onset)] = today + 1
            if known.onsets_recorded:
                silent = np.isnan(onset) & (np.isnan(latest) | ~np.isnan(infected)) & ~undated
                onset_from[silent] = np.fmin(known.culled[silent], today) + 1
        nothing = Screening(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, bool))
        return cls(
            np.nan_to_num(infected_from, nan=-np.inf),
            np.nan_to_num(np.fmin(infected, latest), nan=np.inf),
            np.nan_to_num(onset_from, nan=-np.inf),
            np.nan_to_num(onset, nan=np.inf),
            known.detected,
            known.culled,
            nothing if known.tests is None else known.tests,
            known.found,
        )
