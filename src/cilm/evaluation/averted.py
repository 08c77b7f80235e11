"""What the response in force has averted so far."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from cilm.evaluation.averted_result import NO_RESPONSE, WHOLE_RESPONSE, Averted, without
from cilm.evaluation.verdicts.averted import AvertedVerdict, Likeness, judge_averted, totals_of
from cilm.inference.result import Fit, check_is_fit
from cilm.model.response.checks import susceptibility_changes
from cilm.runtime.errors import InputError, whole_number
from cilm.runtime.limits import MAX_DRAWS
from cilm.runtime.notices import Notice
from cilm.runtime.parallel import job
from cilm.runtime.seeds import choose_seed
from cilm.simulation.bands import band_columns
from cilm.simulation.caveats import reliability_warnings, response_warnings
from cilm.simulation.control.recorded_rings import RecordedRings
from cilm.simulation.reruns import Reruns, measures_in, rerun_past, response_window
from cilm.simulation.tally import Tally

USUAL_RERUNS = 1000


@job
def averted(
    fit: Fit,
    *,
    simulations: int = USUAL_RERUNS,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
) -> Averted:
    """Estimate what the response has averted so far, by rerunning the past without each of its measures.

    Each rerun starts from the state in which the response began, with one draw of the parameters and of the course of
    transmission, and goes to the end of the fitted window. Those that come close to the record under the whole
    response are run again on the same luck, without each measure and without any. Cases are found and removed as
    usual in all of them, and culls outside the rings are repeated as recorded.

    Args:
        fit: From `fit` or `load`. Its model must have a response or isolation.
        simulations: How many reruns to make under the whole response. At most a quarter are kept, or else 40.
        seed: Repeats the result, whatever the number of threads. By default one is chosen and recorded.
        threads: How many to use. The default is one for each core.
        scheduler: A Dask address or client, to spread the simulations over its workers.
    """
    check_is_fit(fit)
    simulations = whole_number("simulations", simulations, 1, MAX_DRAWS)
    seed, bound = choose_seed(seed), fit.posterior.bound
    if not measures_in(bound):
        raise _nothing_to_leave_out(fit)
    reruns = rerun_past(fit, response_window(bound), simulations, seed)
    verdict = judge_averted(fit, reruns)
    tallies = {
        WHOLE_RESPONSE: reruns.whole,
        **{without(measure): tally for measure, tally in reruns.without_each.items()},
        NO_RESPONSE: reruns.without_any,
    }
    vaccinates = any(each.vaccinate_radius is not None for each in fit.model.response)
    return Averted(
        table=_table(tallies, verdict),
        curves=_curves(tallies, reruns, fit),
        verdict=verdict,
        resemblance=reruns.resemblance,
        window=reruns.window,
        keeps_vaccination=vaccinates and susceptibility_changes(bound),
        has_drift=fit.model.drift,
        is_whole_window=reruns.window == fit.window,
        calendar=fit.outbreak.calendar,
        host=fit.outbreak.host,
        n_simulations=simulations,
        seed=seed,
        warnings=(
            *_likeness_warnings(verdict),
            *reliability_warnings(fit, simulations),
            *response_warnings(bound, RecordedRings(bound), reruns.window.first),
        ),
    )


def _nothing_to_leave_out(fit: Fit) -> InputError:
    if not fit.model.response:
        return InputError(
            "This fit's model has no response, so there is nothing to leave out.",
            "Fit with --response or --isolation, or with --rings auto to work ring culls out from the record.",
            code="no-response",
            options={"response": None, "isolation": None, "rings": "auto"},
        )
    return InputError(
        "No measure of this fit's response can be left out. That needs zones, bans, ring culls or isolation within "
        "the fitted window, or vaccination that no covariate records.",
        "To see what a measure would do from now on, give it to cilm predict as a --control.",
        code="no-response",
        options={"controls": None},
    )


def _table(tallies: dict[str, Tally], verdict: AvertedVerdict) -> pd.DataFrame:
    savings = {without(measure): each for measure, each in verdict.by_measure.items()}
    savings[NO_RESPONSE] = verdict.whole
    bases = {without(measure): basis.value for measure, basis in verdict.bases.items()}
    rows = []
    for name, tally in tallies.items():
        row: dict[str, Any] = {"effect": bases.get(name, "")}
        for quantity, values in totals_of(tally).items():
            row |= band_columns(values, f"{quantity}_") | {f"{quantity}_mean": values.mean()}
            for part in ("median", "low", "high", "mean"):
                saved = getattr(getattr(savings[name], quantity), part) if name in savings else 0.0
                row[f"{quantity}_averted_{part}"] = saved
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(list(tallies), name="rerun"))


def _curves(tallies: dict[str, Tally], reruns: Reruns, fit: Fit) -> pd.DataFrame:
    steps = reruns.window.steps
    times = {"step": steps, "time": fit.outbreak.calendar.times(steps)}
    curves = [
        pd.DataFrame({"rerun": name, **times, **band_columns(tally.incidence.cumsum(axis=1))})
        for name, tally in tallies.items()
    ]
    return pd.concat(curves, ignore_index=True)


def _likeness_warnings(verdict: AvertedVerdict) -> Iterator[Notice]:
    if verdict.likeness is Likeness.UNLIKE:
        yield Notice(
            "Rerun with the whole response, the model does not reproduce what happened, so it is no guide to what "
            "was averted.",
            "Check --response against what was done, and try --drift.",
            code="reruns-unlike-record",
            options={"response": None, "drift": None},
        )
    elif verdict.likeness is Likeness.TOO_FEW:
        yield Notice(
            "Too few of the reruns with the whole response came close to the record, so the figures are rough.",
            "Use more --simulations.",
            code="few-reruns-like-record",
            options={"simulations": None},
        )
