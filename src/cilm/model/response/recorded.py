"""The zones, bans and isolation that followed the recorded cases of one outbreak."""

import numpy as np

from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.covariates.episodes import Episodes
from cilm.model.model import Model
from cilm.model.observation import Observation
from cilm.model.response.dates import dates_in_force
from cilm.model.response.given import banned_networks
from cilm.model.response.zones import Stretches, declared_at, stretches_in_zones
from cilm.runtime.arrays import Floats


class RecordedResponse:
    """Where and when a model's response applied, going by the record alone.

    Attributes:
        dates: The steps in which each of the model's measures is in force.
        noticed: The step of the event that measures follow, for each individual, or NaN. That is its detection or,
            with no detections, its onset or its first positive result.
        gone: The step by which each is known to have been removed or to have left. It is NaN or infinite if not.
        zones: For each measure that has zones or bans, by its place in the response, the stretches spent in them.
    """

    def __init__(
        self, model: Model, outbreak: Outbreak, window: Window, observation: Observation | None
    ) -> None:
        self.model = model
        self.window = window
        self.dates = dates_in_force(model.response, outbreak.calendar)
        self.noticed, self.gone = noticed_and_gone(outbreak, observation)
        if observation is None:
            # These run on past the window, since later steps can be held out and scored.
            self._last_infectious = np.fmin(self.gone, np.inf)
            self._last_at_risk = outbreak.history.last_at_risk(np.inf)
        else:
            self._last_infectious = self._last_at_risk = np.fmin(observation.evidence.gone, window.last)

        self.zones: dict[int, Stretches] = {}
        for place, (control, dates) in enumerate(zip(model.response, self.dates, strict=True)):
            if control.zone_effect or control.stop_contacts:
                declared = declared_at(control.delay, dates, self.noticed, self.gone)
                self.zones[place] = stretches_in_zones(outbreak, control, dates, declared)

    def applied_to(self, episodes: Episodes) -> Episodes:
        """The same episodes, split and labelled by the zones that have an effect, and by isolation."""
        zones = {
            place + 1: self._where_needed(stretches, self._last_at_risk)
            for place, stretches in self.zones.items()
            if self.model.response[place].zone_effect
        }
        isolated = None
        if self.model.isolation:
            cases = np.flatnonzero(~np.isnan(self.noticed))
            after_notice = Stretches(cases, self.noticed[cases] + 1, np.full(len(cases), np.inf))
            isolated = self._where_needed(after_notice, self._last_infectious)
        return episodes.under_response(zones, isolated) if zones or isolated is not None else episodes

    def _where_needed(self, stretches: Stretches, until: Floats) -> Stretches:
        """The same stretches, without any change before the window, or after a last step for each individual."""
        who, first, last = stretches
        opens = self.window.first
        widened = Stretches(
            who, np.where(first <= opens, -np.inf, first), np.where(last >= until[who], np.inf, last)
        )
        return widened.take(np.maximum(first, opens) <= np.minimum(last, until[who]))

    def unbanned(self, network: str, edges: Edges) -> Edges:
        """A network's contacts, without the steps in which it is banned and either end is in a zone."""
        for place, stretches in self.zones.items():
            if network not in banned_networks(self.model.response[place], list(self.model.networks)):
                continue
            for end in ("source", "target"):
                contact, first, last = stretches.cut(getattr(edges, end), edges.first, edges.last)
                edges = edges.take(contact)._replace(first=first, last=last)
                edges = edges.take((first < np.inf) & (last > -np.inf))
        return edges


def noticed_and_gone(outbreak: Outbreak, observation: Observation | None) -> tuple[Floats, Floats]:
    """When measures could follow each case, and by when each individual had certainly been removed."""
    if observation is None:
        history = outbreak.history
        gone = history.removed if outbreak.flocks is None else np.fmin(history.removed, outbreak.flocks.last)
        return np.where(history.onset > gone, np.nan, history.onset), gone
    evidence, seen = observation.evidence, observation.noticed
    noticed = evidence.detected
    if noticed is None:
        noticed = np.where(np.isnan(seen.onset), evidence.found, seen.onset)
    # Measures follow a case whose period has run out unseen, but not one whose removal is on record.
    noticed = np.where(noticed > evidence.gone, np.nan, noticed)
    gone = np.fmin(seen.removed, evidence.gone)
    period = observation.durations["period"]
    if period.given is not None and not period.uncertain:
        gone = np.fmin(gone, noticed + period.given)
    return noticed, gone
