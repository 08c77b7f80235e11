"""What a model cannot do, or does only roughly, in a population that was placed from a map.

Where one individual stands for w hosts, its rate of infection is w times that of one. The chance that it escapes is
then exactly that of all w at its position, and an infection makes one case. `rate.py` applies that weight.
"""

from collections.abc import Iterable

import numpy as np

from cilm.data.hosts import NO_AREA, NO_ROW
from cilm.data.outbreak import Outbreak
from cilm.model.control.control import Control
from cilm.model.covariates.rows import find_series, spelled
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.model.setting import Setting
from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.errors import InputError, listing
from cilm.runtime.notices import Notice
from cilm.text.shell import option
from cilm.text.wording import counted


def _refusal(what: str, instead: str, outbreak: Outbreak, **options: object) -> InputError:
    """The error for something that needs every host to be placed."""
    return InputError(
        f"{what}, and here one placed individual stands for many {outbreak.words.many}.",
        f"{instead} Or place all {outbreak.n_hosts:,} with --most-placed, after clipping the map to the outbreak's "
        "region if they are too many.",
        code="not-with-one-for-many",
        options={"most_placed": None, **options},
    )


def check_rings(controls: Iterable[Control], outbreak: Outbreak) -> None:
    """Refuse rings where one stands for many, since their numbers, costs and capacity would count it as one."""
    if outbreak.is_thinned and any(control.has_rings for control in controls):
        instead = "A zone can stand in for one: zone_radius, with zone_effect as the share that it protects."
        raise _refusal("A ring is culled or vaccinated host by host", instead, outbreak)


def check_one_for_many(model: Model, outbreak: Outbreak) -> None:
    """Refuse the parts of a model that would take an individual that stands for many as one."""
    if not outbreak.is_thinned:
        return
    check_rings(model.response, outbreak)
    if model.clusters is not None:
        instead = "Leave out --clusters: the full model is as fast."
        raise _refusal("Clusters are found and joined host by host", instead, outbreak, clusters=LEAVE_OUT)
    if not is_hidden(model, outbreak):
        return
    if outbreak.detected is None and outbreak.tests is not None:
        what = "With tests alone, any host may have been a case from the start"
        raise _refusal(
            what, "Give the times at which cases were noticed with --detected.", outbreak, detected=None
        )
    if "seeding" in model.priors:
        what = "The default prior of seeding allows for the hosts that were not placed"
        raise _refusal(what, "Leave out your own.", outbreak)


def check_known_for_all(names: Iterable[str], what: str, outbreak: Outbreak) -> None:
    """Refuse a covariate that only the user's rows have, if it is to explain who was infected.

    Those rows are the cases, so any value that was filled in for the others would decide the answer. `what` is the
    message's subject, such as "The candidate".
    """
    hosts = outbreak.hosts
    if hosts is None or outbreak.rows is None or (outbreak.rows != NO_ROW).all():
        return
    for name in names:
        series, column = find_series(outbreak, name), spelled(outbreak, name)
        if series.by_individual if series is not None else column not in hosts.columns:
            raise hosts.lacks(what, column)


def check_covariates(setting: Setting) -> None:
    """Refuse a formula that needs values for the placed hosts, which they lack. Call it before the rate is made."""
    outbreak = setting.outbreak
    if outbreak.hosts is None:
        return
    for role, terms in setting.terms.items():
        if role != "transmissibility":
            check_known_for_all(terms.names, f"The {role} covariate", outbreak)
            continue
        for name in terms.names:
            if find_series(outbreak, name) is None:
                _check_filled(spelled(outbreak, name), outbreak)


def _check_filled(name: str, outbreak: Outbreak) -> None:
    """The cases alone can show an effect on transmissibility, but a placed host needs a value once it is infected."""
    assert outbreak.hosts is not None
    cells = outbreak.covariates[name]
    if name in outbreak.hosts.columns or cells[outbreak.rows == NO_ROW].notna().all():
        return
    choice = f"{name}={'median' if cells.dtype.kind in 'iuf' else 'mode'}"
    raise InputError(
        f"The transmissibility covariate {name!r} is known only for the cases, and a forecast needs it for the others.",
        f"Give them a typical value, with {option('fill', choice)}.",
        code="covariate-only-of-cases",
        options={"fill": [choice]},
    )


def _without_escapes(setting: Setting) -> list[Notice]:
    """Where the map has no hosts there are only cases, so their covariates go with infection for that reason alone."""
    outbreak, hosts = setting.outbreak, setting.outbreak.hosts
    assert hosts is not None
    of_risk = [
        name for role, terms in setting.terms.items() if role != "transmissibility" for name in terms.names
    ]
    names = [name for name in dict.fromkeys(of_risk) if spelled(outbreak, name) in hosts.columns]
    is_off = (hosts.area == NO_AREA) | (hosts.areas.counts[hosts.area] == 0)
    if not names or not len(who := np.flatnonzero(is_off & setting.window.holds(outbreak.case_times))):
        return []
    return [
        Notice(
            f"{hosts.label} has no hosts at the position of {counted(len(who), 'case')} of the window, so nobody "
            f"escapes there. That alone makes the values of {listing(map(repr, names))} there seem risky, above "
            "all a count of 0.",
            "Correct the map there, or fit again without those cases, before you rely on that effect.",
            code="covariate-without-escapes",
            rows=outbreak.rows_of(who),
        )
    ]


def placed_host_warnings(setting: Setting) -> list[Notice]:
    """Warnings on networks and covariates that only cases have, and on a window too short for the first cases."""
    outbreak = setting.outbreak
    if outbreak.hosts is None:
        return []
    notes = [
        Notice(
            f"Every contact in the network {name!r} leads to a case, since the placed hosts have none. Its weight "
            "will be far too high, and forecasts have no spread along it.",
            "List the contacts that escaped among the cases, with no times. If these are traced sources, give them "
            "with --infector instead.",
            code="contacts-only-of-cases",
            options={"infector": None},
        )
        for name, edges in setting.all_edges.items()
        if len(edges.target) and np.isfinite(outbreak.case_times[edges.target]).all()
    ]
    notes += _without_escapes(setting)
    observation, window = setting.observation, setting.window
    if outbreak.is_thinned and observation is not None and len(window.steps) < observation.lookback:
        notes.append(
            Notice(
                "The record is too short for every case from before it to have shown. With one individual standing "
                "for many, too few of those are allowed for, so the number undetected is too low.",
                "Clip the map to the outbreak's region, or raise --most-placed, until every host is placed.",
                code="first-cases-with-one-for-many",
                options={"most_placed": None},
            )
        )
    return notes
