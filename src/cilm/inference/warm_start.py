"""Starting a fit from an earlier one of the same outbreak.

If the record and the model are the same, the earlier chains simply go on, and their draws are kept. Otherwise the
earlier draws are of another posterior, and none is kept. They only say where to start and how to tune, so the new
chains are as valid as any, and must pass the same checks.
"""

import json
from typing import NamedTuple

import numpy as np

from cilm.data.matching import Match, match_records
from cilm.data.outbreak import Outbreak
from cilm.inference import serialise
from cilm.inference.carried_parameters import CarriedParameters
from cilm.inference.diagnostics import UNDETECTED
from cilm.inference.hidden.repair import carried_history, repaired
from cilm.inference.result import Fit
from cilm.inference.steps.step import ChainState, Handover
from cilm.inference.tuning import Tuning
from cilm.likelihood.record_ranges import find_ranges
from cilm.model.bound import BoundModel
from cilm.model.model import Model
from cilm.runtime.version import __version__

_TAIL = 0.025
"""A chain starts from a draw with this share of the earlier ones beyond it."""
_MOST_GROWTH, _FEW_CASES = 0.25, 5
"""The earlier tuning nearly suits today's posterior if the cases differ by no more than this share, and these few."""
_NOT_OF_THE_POSTERIOR = ("warnings", "rows", "guessed", "host", "clusters")
"""What a saved outbreak or model holds that need not agree. Clusters are compared by their labels."""


class WarmStart(NamedTuple):
    """Where a fit's chains start."""

    earlier: Fit
    states: list[ChainState]
    """One for each chain."""
    goes_on: bool
    """Whether they are where the earlier chains ended, in the same posterior."""
    is_tuned: bool
    """Whether their tuning is so nearly right that a short warm-up will do."""


def warm_start(earlier: Fit, bound: BoundModel, n_chains: int, may_go_on: bool = True) -> WarmStart | None:
    """Start from an earlier fit. None if its model is so unlike this one that its estimates would be no guide."""
    if may_go_on and n_chains == earlier.settings.chains and is_same_posterior(earlier, bound):
        return WarmStart(earlier, _where_chains_ended(earlier, bound), goes_on=True, is_tuned=True)
    if not _has_same_parameters(earlier, bound):
        return None
    match = match_records(earlier.outbreak, bound.outbreak)
    handover = Handover(_carried_tuning(earlier, bound, match), goes_on=False)
    carried = CarriedParameters(bound.layout, bound.outbreak.calendar)
    if earlier.hidden is None or bound.observation is None:
        # This starts the search for the mode. The chains are then spread about that, as those of a fresh fit are.
        medians = {name: float(np.median(draws)) for name, draws in earlier.draws.items()}
        states = [ChainState(carried.coordinates(medians | dict(earlier.fixed)), None, handover)] * n_chains
    else:
        names, ranges, states = earlier.posterior.bound.layout.names, find_ranges(bound.observation), []
        for number in spread_histories(earlier, n_chains):
            free = carried.coordinates(dict(zip(names, earlier.hidden.points[number], strict=True)))
            history = carried_history(earlier.hidden.histories, number, match)
            states.append(ChainState(free, repaired(history, bound.observation, ranges), handover))
    is_tuned = handover.tuning is not None and _is_near(earlier, bound)
    return WarmStart(earlier, states, goes_on=False, is_tuned=is_tuned)


def spread_histories(earlier: Fit, n_chains: int) -> list[int]:
    """The number of the kept history from which each chain starts.

    R-hat can only show a failure to mix if the chains start apart. So each takes a history of another earlier chain,
    and they go in pairs to the two tails of the quantities that mixed the most slowly. A lone chain takes the last.
    """
    hidden = earlier.hidden
    assert hidden is not None
    slowest = earlier.diagnostics["ess_bulk"].sort_values(kind="stable").index
    if n_chains == 1 or not len(slowest):
        return [len(hidden.points) - 1] * n_chains
    quantities = dict(zip(earlier.posterior.bound.layout.names, hidden.points.T, strict=True))
    quantities[UNDETECTED] = np.diff(hidden.histories.starts)
    by_chain = np.array_split(np.arange(len(hidden.points)), earlier.settings.chains)
    numbers = []
    for chain in range(n_chains):
        own, values = by_chain[chain % len(by_chain)], quantities[slowest[chain // 2 % len(slowest)]]
        in_order, from_end = own[np.argsort(values[own], kind="stable")], int(_TAIL * len(own))
        numbers.append(int(in_order[-1 - from_end if chain % 2 else from_end]))
    return numbers


def is_same_posterior(earlier: Fit, bound: BoundModel) -> bool:
    """Whether an earlier fit's chains can go on: its record, window and model are these in every detail."""
    if earlier.ends is None or earlier.version != __version__ or earlier.window != bound.window:
        return False
    labels = [None if each is None else each.labels.tolist() for each in (earlier.partition, bound.partition)]
    priors = {name: str(bound.layout.prior(name)) for name in bound.layout.free}
    if labels[0] != labels[1] or priors != earlier.priors:
        return False
    then, arrays_then = _as_saved(earlier.model, earlier.outbreak)
    now, arrays = _as_saved(bound.model_with_edges, bound.outbreak)
    return then == now and all(
        np.array_equal(x, arrays_then[name], equal_nan=True) for name, x in arrays.items()
    )


def _as_saved(model: Model, outbreak: Outbreak) -> tuple[str, serialise.Arrays]:
    """All that a saved fit holds of a model and a record and that bears on the posterior, as JSON and arrays."""
    arrays = serialise.Arrays()
    records = serialise.pack_model(model, arrays), serialise.pack_outbreak(outbreak, arrays)
    kept = [{name: x for name, x in each.items() if name not in _NOT_OF_THE_POSTERIOR} for each in records]
    for name in ("outbreak_rows", "model_clusters"):
        arrays.pop(name, None)
    return json.dumps(kept, sort_keys=True, default=str), arrays


def _where_chains_ended(earlier: Fit, bound: BoundModel) -> list[ChainState]:
    ends = earlier.ends
    assert ends is not None
    states = [ChainState(free, None, Handover(ends.tuning, goes_on=True)) for free in ends.positions]
    if ends.histories is None or bound.observation is None:
        return states
    culled = bound.observation.evidence.culled
    return [state._replace(history=ends.histories.history(n, culled)) for n, state in enumerate(states)]


def _has_same_parameters(earlier: Fit, bound: BoundModel) -> bool:
    """Whether both models have the same single parameters, with the same meanings."""

    def meanings(model: Model, outbreak: Outbreak) -> tuple[object, ...]:
        kernel = None if model.kernel is None else model.kernel.name
        return kernel, model.forms, model.spark, model.alarm, outbreak.scale, outbreak.distance_unit

    return (
        earlier.has_hidden_times == (bound.observation is not None)
        and meanings(earlier.model, earlier.outbreak) == meanings(bound.model, bound.outbreak)
        and set(earlier.posterior.bound.layout.singles) == set(bound.layout.singles)
    )


def _is_near(earlier: Fit, bound: BoundModel) -> bool:
    """Whether the two posteriors have the same priors of the user's, and about as many cases."""
    n_then = int((earlier.posterior.bound.case_times <= earlier.window.last).sum())
    n_now = int((bound.case_times <= bound.window.last).sum())
    return (
        earlier.model.priors == bound.model.priors
        and abs(n_now - n_then) <= _MOST_GROWTH * n_then + _FEW_CASES
    )


def _carried_tuning(earlier: Fit, bound: BoundModel, match: Match) -> Tuning | None:
    """The earlier tuning, for today's coordinates and individuals."""
    then, now = earlier.posterior.bound.layout, bound.layout
    if earlier.ends is None or then.free != now.free:
        return None
    precision, log_steps, chances = earlier.ends.tuning
    if precision is not None and (then.names != now.names or not match.is_identity):
        # The coordinates of the groups have other meanings. Those of the single parameters come first.
        singles = slice(len(now.free))
        known, precision = precision[singles, singles], np.full((now.n_free, now.n_free), np.nan)
        precision[singles, singles] = known
    return Tuning(precision, log_steps, None if chances is None else match.carried(chances, blank=0.0))
