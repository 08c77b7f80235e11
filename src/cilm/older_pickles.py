"""Opening the pickles that the first release made.

A pickle names each class by its module, and holds each object's attributes by name. So it needs help where a class
has moved, or where an attribute is new or has another name. An older object is made again by its constructor, from
its fields alone. Whatever it had worked out and kept is dropped.

The words below are those that the first release wrote, so they must not follow any later change of wording. This
module is loaded at every start, so it imports the rest of cilm only when it is used.
"""

import importlib
import re
import sys
from dataclasses import MISSING, fields, replace
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED_MODULES = {
    "cilm.reading.adjacency": "cilm.reading.contacts.adjacency",
    "cilm.simulation.control.control": "cilm.model.control.control",
}
"""A class that moves out of a module which still exists leaves its old name there instead."""

RENAMED_FIELDS = {
    "Backtest": {"_origins": "origin_steps", "_counts": "recorded_counts"},
    "Prediction": {
        "_waits": "steps_to_infection",
        "_surveyed": "surveyed_steps",
        "_asked": "controls_as_given",
        "_unfinished": "share_unfinished",
    },
}
"""By class. A field that has only lost its leading underscore need not be listed."""


class MovedModules:
    """Tells Python's importer where the `MOVED_MODULES` are now. It is asked only about modules that do not exist."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED_MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Put the present module in the place of the empty one."""
        sys.modules[module.__name__] = importlib.import_module(MOVED_MODULES[module.__name__])


def rebuild(empty: Any, state: dict[str, Any]) -> None:
    """Fill an object that is being unpickled, from the attributes that it had in an earlier version."""
    import cilm
    from cilm.inference.older_fits import notice_from_words

    if isinstance(empty, cilm.Likelihood):
        _rebuild_likelihood(empty, state)
        return
    given = _fields_from(type(empty), state)
    if "warnings" in given and "_notices" not in given:
        given["warnings"] = tuple(map(notice_from_words, given["warnings"]))
    if isinstance(empty, cilm.Fit) and "_settings" in state:
        given |= _as_it_was_fitted(given)
    if isinstance(empty, cilm.Comparison) and "_ranking" in state:
        given |= _typed_comparison(given["ranking"], given["recommendation"])
    for field in fields(empty):
        if field.name not in given and field.default is MISSING and field.default_factory is MISSING:
            raise cilm.InputError(
                f"This {type(empty).__name__} was pickled by another version of cilm, and lacks its {field.name}.",
                "Make it again, or open it with the version that pickled it.",
                code="unusable-pickle",
            )
    type(empty).__init__(empty, **given)


def _fields_from(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """The attributes that are fields of a dataclass, under their present names."""
    names = {field.name for field in fields(kind)}
    renamed = {f"_{name}": name for name in names} | RENAMED_FIELDS.get(kind.__name__, {})
    present = {renamed.get(name, name): value for name, value in state.items()}
    return {name: value for name, value in present.items() if name in names}


def _rebuild_likelihood(empty: Any, state: dict[str, Any]) -> None:
    """Make its tables afresh, with the clusters that it found."""
    from cilm.runtime.errors import CilmWarning, ignoring

    bound = state["_bound"] if "_bound" in state else state["bound"]
    model = replace(bound.model, clusters=state["partition"])
    with ignoring(category=CilmWarning):  # they were raised when it was first made
        type(empty).__init__(empty, model, bound.outbreak, state["window"], threads=state["_threads"])


def _as_it_was_fitted(fit: dict[str, Any]) -> dict[str, Any]:
    """The fields of a fit that must say which rules the first release followed, as they do in a fit that it saved."""
    from cilm.inference.older_fits import hindsight_warnings, notice_from_words

    is_hidden = fit.get("hidden") is not None
    outbreak = replace(fit["outbreak"], backdated=fit["outbreak"].partial)
    choice = fit.get("choice")
    if choice is not None:
        start = replace(choice.start, paper_priors=is_hidden)
        choice = choice._replace(start=start, notes=tuple(map(notice_from_words, choice.notes)))
    return {
        "model": replace(fit["model"], paper_priors=is_hidden),
        "outbreak": outbreak,
        "warnings": (*fit["warnings"], *hindsight_warnings(outbreak, fit["window"].last)),
        "choice": choice,
    }


def _typed_comparison(old: Any, recommendation: str) -> dict[str, Any]:
    """A comparison's ranking and verdict. The first release kept its flaws and its advice only as words."""
    from cilm.evaluation.ranking import Advice, ComparisonVerdict, Flaw, Ranking

    def flaw_in(words: str) -> Flaw:
        return Flaw.FLATTERED if "saw the outcomes" in words else Flaw.UNCONVERGED

    barred = {name: flaw_in(words) for name, words in old.barred.items()}
    ranking = Ranking(old.score, barred, old.second, old.flattered)
    best, *tied = ranking.contenders
    caution = re.search(r"Do not choose .* agrees, as ([^.]*)", recommendation)
    if caution:
        advice = Advice.CONFIRM_FIRST
    elif "Not every fit has converged" in recommendation:
        advice = Advice.RUN_LONGER
    else:
        advice = Advice.CHOOSE_AMONG_TIED if tied else Advice.PREFER
    by_loo = [name for name in ranking.order if f"LOO disagrees, and puts {name!r} first" in recommendation]
    verdict = ComparisonVerdict(
        advice=advice,
        best=best,
        tied=tuple(tied),
        standings={name: ranking.standing(name, best) for name in ranking.order[1:]},
        flaw=flaw_in(caution[1]) if caution else None,
        preferred_by_loo=by_loo[0] if by_loo else None,
        has_given_clusters="Its clusters were given" in recommendation,
    )
    return {"ranking": ranking, "verdict": verdict}
