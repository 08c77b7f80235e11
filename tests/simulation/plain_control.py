"""The rules of control, written out plainly for many epidemics at once. A row is an epidemic."""

import numpy as np

INF = np.inf


class PlainControl:
    """`settings` are those of a `Control`, but `only` is a mask and a column's `priority` is its values."""

    def __init__(self, settings, first, last, distances, pair_rates, shape, rng):
        self.get, self.distances, self.pair_rates, self.lots = (
            settings.get,
            distances,
            pair_rates,
            rng.random(shape),
        )
        self.opens, self.closes = max(self.get("start", first), first) - 1, min(self.get("end", last), last)
        self.end, self.rounding = self.get("end", INF), rng.random(shape)
        self.culled, self.vaccinated, self.to_cull, self.to_vaccinate = np.zeros((4, *shape), bool)
        self.immune, self.takes = np.zeros(shape, bool), rng.random(shape) < self.get("efficacy", 1)
        self.since, self.nearest = np.full((2, *shape), INF)
        self.risk, self.zoned_until = np.zeros(shape), np.full(shape, -INF)
        self.served, self.backlog = np.zeros((2, shape[0]))

    def in_force(self, t):
        return self.opens <= t <= self.closes

    def hastened(self, t, onset, event):
        """When an event that is to come will happen instead."""
        speed, wait = self.get("detection_speed", 1), event - t
        chosen = (
            ((onset == t) | ((t == self.opens) & (onset < t))) & (wait > 0) & (wait < INF) & self.in_force(t)
        )
        if speed == 1:
            return event
        wait, left = np.where(chosen, wait, 0), self.end - t
        shorter = np.where(wait / speed <= left, wait / speed, wait - min(left, 1e9) * (speed - 1))
        return np.where(chosen, t + np.maximum(np.floor(shorter + self.rounding), t == self.opens), event)

    def act(self, t, signal, gone, ended):
        """At the end of step t. It changes `gone`."""
        if not self.in_force(t):
            return
        step = signal + self.get("delay", 0)
        if t == self.opens:
            self.followed = (signal >= t) | (t < np.minimum(gone, ended))
        centres = (np.maximum(step, self.opens) == t) & (signal <= gone) & self.followed
        gone[(signal + self.get("period", INF) <= t) & (gone > t)] = t
        if self.get("sooner"):
            gone[(signal <= t) & (gone - self.get("sooner") <= t) & (gone > t)] = t
        if self.get("zone_effect") or self.get("stop_contacts"):
            inside = centres @ (self.distances <= self.get("zone_radius", 0))
            self.zoned_until[inside] = min(t + self.get("zone_duration", INF), self.end)

        there, can_vaccinate = gone > t, (gone > t) & (signal > t) & ~self.vaccinated
        allowed = (self.distances > 0) & self.get("only", True)
        rings = [
            allowed & (self.distances <= self.get(name, -1)) for name in ("cull_radius", "vaccinate_radius")
        ]
        culling = centres[:, :, None] & rings[0] & there[:, None]
        vaccinating = centres[:, :, None] & rings[1] & ~rings[0] & can_vaccinate[:, None]
        pairs = culling | vaccinating
        self.since[pairs.any(axis=1) & np.isinf(self.since)] = t
        self.nearest = np.minimum(self.nearest, np.where(pairs, self.distances, INF).min(axis=1))
        self.risk += (pairs * self.pair_rates).sum(axis=1)
        self.to_cull = (self.to_cull | culling.any(axis=1)) & there
        self.to_vaccinate = (self.to_vaccinate | vaccinating.any(axis=1)) & can_vaccinate & ~self.to_cull
        waiting, priority = self.to_cull | self.to_vaccinate, self.get("priority", "oldest")
        named = {"oldest": self.since, "nearest": self.nearest, "risk": -self.risk}
        first = named[priority] if isinstance(priority, str) else np.broadcast_to(-priority, gone.shape)
        place = np.lexsort((self.lots, self.nearest, self.since, first, ~waiting)).argsort(axis=1)
        room = self.get("capacity", INF) - self.served * (t == self.closes)
        served = waiting & (place < room[:, None])
        gone[served & self.to_cull] = t
        self.culled |= served & self.to_cull
        self.vaccinated |= served & self.to_vaccinate
        self.immune, self.served, left = self.vaccinated & self.takes, served.sum(axis=1), waiting & ~served
        self.to_cull, self.to_vaccinate = self.to_cull & left, self.to_vaccinate & left
        self.since[~left], self.nearest[~left], self.risk[~left] = INF, INF, 0
        self.backlog = np.maximum(self.backlog, left.sum(axis=1) * (t < self.closes))

    def awaits_ring(self, t, signal, gone):
        return (signal <= gone) & (t <= signal + self.get("delay", 0))

    def rate(self, t, infectious, kernel, contacts):
        zoned = t <= self.zoned_until
        free = ~(zoned & self.get("stop_contacts", False))
        by_distance = (infectious @ kernel) * np.where(zoned, 1 - self.get("zone_effect", 0), 1)
        return (by_distance + ((infectious & free) @ contacts) * free) * ~self.immune
