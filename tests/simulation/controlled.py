"""One small outbreak under each measure, in the package's simulator and in the plain one."""

from functools import cache

import numpy as np
import pandas as pd
from simulation.family import fit_at
from simulation.hidden import Plain, hidden_fit

import cilm
from cilm.data.network import Edges
from cilm.data.window import Window
from cilm.simulation.control.scenarios import Scenarios
from cilm.simulation.posterior_predictive import Plan
from cilm.simulation.predict import simulate_fit

SIZE, FIRST, LAST, LATENT, PERIOD = 40, 11, 20, 1, 5
_rng = np.random.default_rng(2)
TABLE = pd.DataFrame(
    {"x": _rng.uniform(0, 7, SIZE), "y": _rng.uniform(0, 7, SIZE), "z": _rng.normal(0, 1, SIZE)}
)
TABLE["value"] = _rng.integers(1, 6, SIZE)
CONTACTS = (_rng.random((SIZE, SIZE)) < 0.06) & ~np.eye(SIZE, dtype=bool)
THETA = {"alpha": 0.12, "beta": 1.0, "susceptibility.z": 0.7, "network.trade": 0.4}
RECORD = {"delay.mean": 3, "delay.shape": 4, "seeding": 0.01}
ONSETS, DETECTED, CULLED = {0: 1, 1: 3, 2: 7, 3: 8, 4: 10, 5: 11}, {0: 2, 1: 5, 2: 9, 3: 10}, {0: 4, 1: 7}
COSTS = {"case": "value", "cull": 3, "vaccination": 0.25}
TOTALS = ("cases", "culls", "vaccinated", "backlog", "live", "cost", "detected")

_RINGS, _ZONE = {"cull_radius": 2.5, "capacity": 2}, {"zone_radius": 1.5, "zone_effect": 0.7}
# Each measure's settings, and a change to them that the comparison must notice.
MEASURES = {
    "removal": ({"period": 1}, {"period": 0}),
    "faster detection": ({"detection_speed": 2.5}, {"detection_speed": 1.6}),
    "sooner": ({"sooner": 1}, {"sooner": 2}),
    "sooner, for a time": ({"sooner": 4, "start": 13, "end": 15}, {"end": 20}),
    "restocking": ({"cull_radius": 1.2, "delay": 1, "period": 3, "restock": 15}, {"restock": 17}),
    "restocking in zones": (
        _ZONE | {"cull_radius": 1, "vaccinate_radius": 2, "efficacy": 0.6, "capacity": 3, "restock": 14},
        {"restock": 18},
    ),
    "ring cull": ({"cull_radius": 1.2, "delay": 1}, {"delay": 2}),
    "ring vaccination": ({"vaccinate_radius": 2.5, "efficacy": 0.7}, {"efficacy": 0.5}),
    "capacity, oldest first": (_RINGS, {"capacity": 3}),
    "nearest first": (_RINGS | {"priority": "nearest"}, {"priority": "oldest"}),
    "highest risk first": (_RINGS | {"priority": "risk"}, {"priority": "nearest"}),
    "by a column": (_RINGS | {"priority": "value"}, {"priority": "oldest"}),
    "one queue for both": ({"cull_radius": 1, "vaccinate_radius": 3, "capacity": 3}, {"cull_radius": 0.8}),
    "only some": ({"cull_radius": 2, "only": "z > 0"}, {"only": None}),
    "zone": (_ZONE, {"zone_effect": 0.5}),
    "zone for a time": (_ZONE | {"zone_duration": 2, "delay": 1}, {"zone_duration": 5}),
    "ban in zones": ({"zone_radius": 1.5, "stop_contacts": True, "delay": 2}, {"zone_radius": 0}),
    "ban on cases": ({"stop_contacts": True}, {"stop_contacts": False}),
    "start and end": (_RINGS | _ZONE | {"start": 14, "end": 17}, {"end": 18}),
    "detection, for a time": ({"detection_speed": 4, "start": 13, "end": 14}, {"end": 20}),
    "all at once": (
        _RINGS | _ZONE | {"cull_radius": 1, "vaccinate_radius": 2, "stop_contacts": True, "priority": "risk"}
        | {"detection_speed": 1.5, "period": 2, "delay": 1, "start": 13},
        {"start": 14},
    ),
}  # fmt: skip
_CASES = {i: (onset - LATENT, onset, onset + PERIOD) for i, onset in ONSETS.items()}


@cache
def fitted(known):
    source, target = np.nonzero(CONTACTS)
    edges = Edges(source, target, *np.outer([1, -np.inf, np.inf], np.ones(len(source))))
    parts = {"kernel": "exponential", "susceptibility": "z", "networks": {"trade": edges}}
    stages = {"latent": LATENT, "period": PERIOD, "never": "none"}
    if known:
        outbreak = cilm.read_outbreak(TABLE.assign(infected=pd.Series(ONSETS) - LATENT), **stages)
        return fit_at(cilm.Model(**parts), outbreak, (2, FIRST - 1), THETA)
    table = TABLE.assign(detected=pd.Series(DETECTED), removed=pd.Series(CULLED))
    outbreak = cilm.read_outbreak(table, detected="detected", removed="removed", **stages)
    return hidden_fit(cilm.Model(delay=3, **parts), outbreak, (2, FIRST - 1), (THETA | RECORD, _CASES))


def tallies(known, controls, n, seed=1):
    """The baseline's first."""
    fit, window = fitted(known), Window(FIRST, LAST)
    named = {str(place): cilm.Control(**settings) for place, settings in enumerate(controls)}
    policies = Scenarios(named, COSTS, fit.model, fit.outbreak, window, not known).policies
    return simulate_fit(fit, Plan(window, True, False, list(policies.values())), n, seed)


def fast_totals(known, settings, n):
    tally = tallies(known, [settings], n)[1]
    counts = (
        tally.culls,
        tally.vaccinations,
        tally.backlog.max(axis=1, initial=0),
        tally.live_at_end,
        tally.costs,
    )
    return np.column_stack([tally.incidence.sum(axis=1), *counts, tally.detections.sum(axis=1)])


def plain_totals(known, settings, n, seed=1):
    rules = {name: value for name, value in settings.items() if value is not None}
    # Here a replacement is another individual, at the same place and with the same contacts.
    who = np.tile(np.arange(SIZE), 2 if "restock" in rules else 1)
    table = TABLE.iloc[who]
    rules |= {"only": table.eval(rules["only"]).to_numpy()} if "only" in rules else {}
    rules |= {"priority": table["value"].to_numpy()} if rules.get("priority") == "value" else {}
    record = {} if known else {"detected": DETECTED, "culled": CULLED, "removal_delays": (2,)}
    plain = Plain(
        table[["x", "y"]].to_numpy(),
        THETA | RECORD,
        _CASES,
        FIRST,
        LAST,
        **record,
        latent=LATENT,
        period=PERIOD,
        control=rules,
        known=known,
        weights=np.exp(THETA["susceptibility.z"] * table["z"].to_numpy()),
        contacts=THETA["network.trade"] * CONTACTS[np.ix_(who, who)],
        n_originals=SIZE,
    )
    detected = plain.run(n, seed)[:, -2]
    new, culls, vaccinated = plain.new, plain.rules.culled.sum(axis=1), plain.rules.vaccinated.sum(axis=1)
    cost = new @ table["value"].to_numpy() + COSTS["cull"] * culls + COSTS["vaccination"] * vaccinated
    counts = culls, vaccinated, plain.rules.backlog, plain.live.sum(axis=1), cost, detected
    return np.column_stack([new.sum(axis=1), *counts])
