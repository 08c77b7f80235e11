"""What an analysis leaves beside its fits for the next update: its choice, its answers and its track record.

They are one file of plain arrays and JSON. Only the version of cilm that wrote it reads it, so its form can change.
"""

import io
import json
from typing import Any, NamedTuple

import numpy as np

from cilm.data.window import Window
from cilm.evaluation.origin_forecast import OriginForecast
from cilm.evaluation.verdicts.changes import Answers
from cilm.evaluation.verdicts.growth import Growth
from cilm.inference.serialise import Arrays, pack_arrays
from cilm.runtime.version import __version__
from cilm.workflows.track import EarlierTrack

NOTES_FILE = ".cilm-update.npz"
_DESCRIPTION = "description"


class Chosen(NamedTuple):
    """The fit that an analysis settled on, and the record on which it did."""

    name: str
    until: str
    """The last time of that record's window."""
    n_cases: int
    first_day: float
    """When that window starts, as `Calendar.day` gives it. Unlike a step, that stays if earlier rows are added."""
    last_day: float


class Notes(NamedTuple):
    """What the fits of an analysis do not say."""

    files: dict[str, str]
    """The file of each fit, by its name."""
    used: str
    """The name of the fit that gave the findings."""
    stamp: list[int]
    """That fit's seed and window, which show whether its file is still the same."""
    options: dict[str, Any]
    """From `plan_options`."""
    chosen: Chosen | None
    """None if the choice was cut short, or the record was too short for a search."""
    answers: Answers
    tracked: dict[str, Any]
    """From `tracked_options`."""
    track: EarlierTrack | None

    def as_bytes(self) -> bytes:
        arrays = Arrays()
        answers = pack_arrays(self.answers, "answers", arrays, growth=self.answers.growth.name)
        track = None
        if self.track is not None:
            forecasts = [
                [int(origin), pack_arrays(each, f"origin_{place}", arrays, ahead=list(map(int, each.ahead)))]
                for place, (origin, each) in enumerate(self.track.forecasts.items())
            ]
            track = pack_arrays(self.track, "track", arrays, forecasts=forecasts)
        described = self._asdict() | {"answers": answers, "track": track, "version": __version__}
        arrays[_DESCRIPTION] = np.frombuffer(json.dumps(described).encode(), np.uint8)
        content = io.BytesIO()
        np.savez_compressed(content, **arrays)  # type: ignore[arg-type]
        return content.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Notes | None":
        """None if another version wrote them. Damage raises whatever it leads to, as the archive has checksums."""
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = Arrays({name: archive[name] for name in archive.files})
        described = json.loads(arrays[_DESCRIPTION].tobytes())
        if described.pop("version") != __version__:
            return None

        def unpacked(record: dict[str, Any], **special: Any) -> dict[str, Any]:
            return {name: arrays.take(value) for name, value in record.items()} | special

        answers, track, chosen = (described[name] for name in ("answers", "track", "chosen"))
        described["answers"] = Answers(**unpacked(answers, growth=Growth[answers["growth"]]))
        described["chosen"] = None if chosen is None else Chosen(*chosen)
        if track is not None:
            forecasts = {
                origin: OriginForecast(**unpacked(record, ahead=Window(*record["ahead"])))
                for origin, record in track["forecasts"]
            }
            described["track"] = EarlierTrack(**unpacked(track, forecasts=forecasts))
        return cls(**described)
