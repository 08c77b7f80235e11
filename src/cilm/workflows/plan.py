"""Planning an analysis: every check of its arguments, and every decision that comes before the first fit."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from cilm.clustering.methods import DPMM
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.evaluation.compare import read_holdout
from cilm.evaluation.inexact import Inexactness, judge_exactness
from cilm.evaluation.search.candidates import read_scope, terms_of
from cilm.inference.chains import FEWEST_DRAWS, Settings
from cilm.inference.choice import Scope
from cilm.inference.result import Fit
from cilm.model.control.control import Control
from cilm.model.model import Model
from cilm.model.observation import Observation, is_hidden, window_for
from cilm.model.response.found_rings import with_found_rings
from cilm.model.response.given import AUTO, FOUND
from cilm.model.setting import check_groups
from cilm.model.sparks import COMPOSITE_DEFAULT, SPARKS
from cilm.model.variants import without_clusters
from cilm.options.analysis import (
    CompositeOptions,
    HoldoutOptions,
    ReportOptions,
    SearchOptions,
    UpdateOptions,
)
from cilm.options.flag_names import LEAVE_OUT
from cilm.options.running import RunOptions, SamplingOptions
from cilm.reading.boundaries import Lines, read_boundaries
from cilm.reporting.page.folder import check_folder
from cilm.runtime.errors import InputError, Unfittable
from cilm.runtime.files import PathLike
from cilm.runtime.notices import Notice
from cilm.runtime.seeds import choose_seed
from cilm.simulation.capacity import CapacityQuestion
from cilm.simulation.control.scenarios import Scenarios
from cilm.simulation.groups import read_groups
from cilm.workflows.choosing import check_holdout
from cilm.workflows.hindsight import settings_as_given
from cilm.workflows.repairs import (
    allowing_test_errors,
    check_fittable,
    looking_for_rings,
    repair,
    with_closed_days,
)
from cilm.workflows.report import check_report_options
from cilm.workflows.scenarios import default_controls, forecast_steps
from cilm.workflows.track import plan_track_record

FULL = "full"
COMPOSITE = "composite"
SELECTED = "selected"
"""The name of the model that the search chose, or that was added to allow for hidden times."""
MODEL_NAMES = (FULL, COMPOSITE, SELECTED)

_LARGE = 20_000
"""The size of population above which the mixture is learned from a sample."""
_SAMPLE = 1500
"""How many individuals that sample has."""
_FEW_PARTITIONS = 40
"""How many partitions of a large population are kept, unless fits are to be pooled over them."""


@dataclass(frozen=True, eq=False)
class AnalysisArguments(
    RunOptions, SamplingOptions, ReportOptions, HoldoutOptions, CompositeOptions, SearchOptions, UpdateOptions
):
    """The arguments of `analyse`, which describes those that are not options."""

    outbreak: Outbreak
    out: PathLike
    model: Model | None = None
    window: Any = None
    _: KW_ONLY
    command: str | None = None
    origins: Any = "auto"
    controls: Mapping[str, Control] | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """What an analysis will do. Making one fits nothing and writes nothing."""

    asked: AnalysisArguments
    """The user's arguments, which have been checked. Their outbreak has any closed days that were found."""
    seed: int
    model: Model
    """The user's model, with any changes that the record needs."""
    added_clusters: DPMM | None
    """The clusters of a composite model that is added because the user named none."""
    holdout: Any
    """The time after which the models are compared. True chooses one, False is none, and None is the default."""
    why_hidden: Inexactness | None
    """If a model with hidden times is added, the reason that taking the record as exact would mislead."""
    scope: Scope
    """What the search may try."""
    boundaries: Lines
    """The outlines for the maps."""
    repairs: tuple[Notice, ...] = ()
    """A warning for each change without which the model could not be fitted, or would mislead."""

    @property
    def first_models(self) -> dict[str, Model]:
        """The models that are fitted first, by name: the full one and any composite."""
        return models_to_fit(self.model, self.added_clusters)

    @property
    def names(self) -> list[str]:
        """The names of all the fits that the report should have."""
        names = list(self.first_models)
        if self.why_hidden or not self.scope.is_empty:
            names.append(SELECTED)
        return names

    def with_settings_as_given(self, fit: Fit) -> Fit:
        """One of the plan's fits, with a note of what the user gave wherever the analysis changed it."""
        given = models_to_fit(self.asked.model or Model(), self.added_clusters)
        own = given[FULL if fit.starting_model.clusters is None else COMPOSITE]
        was_found = any(note.code == "closed-days-found" for note in self.repairs)
        gave_closed_days = self.asked.outbreak.closed is not None and not was_found
        return fit.amended(as_given=settings_as_given(fit, own, gave_closed_days))

    def repaired(self, refusal: Unfittable | None = None) -> "Plan":
        """The plan with a model that can fit the record, as far as can be told without clustering or fitting.

        A composite model can still be refused once its clusters are known. That `refusal` is then repaired too.
        """
        outbreak, window = self.asked.outbreak, self.asked.window
        plan = self
        if refusal is not None:
            model, warning = repair(self.model, refusal, outbreak, window)
            plan = replace(self, model=model, repairs=(*self.repairs, warning))
        try:
            check_fittable(without_clusters(plan.model), outbreak, window)
        except Unfittable as error:
            return plan.repaired(error)
        return plan


def make_plan(asked: AnalysisArguments) -> Plan:
    """Decide what to fit, and raise any error that can be found before the long work starts."""
    outbreak, window = asked.outbreak, asked.window
    model = Model() if asked.model is None else asked.model
    if not isinstance(outbreak, Outbreak) or not isinstance(model, Model):
        raise InputError(
            "Give an outbreak from cilm.read_outbreak, a folder, and then any cilm.Model.", code="wrong-type"
        )
    _check_sampling(asked)
    outbreak, about_closed_days = with_closed_days(outbreak, window)
    asked = replace(asked, outbreak=outbreak)
    model = looking_for_rings(model, outbreak)
    seed = choose_seed(asked.seed)
    hidden = is_hidden(model, outbreak)
    if hidden:
        model = allowing_test_errors(model, outbreak, window)
    added_clusters = default_clusters(model, outbreak, asked) if model.clusters is None else None
    _check_composite(asked, model, has_composite=model.clusters is not None or added_clusters is not None)

    scope = read_scope(model, outbreak, asked.search, asked.candidates)
    scored = window_for(model, outbreak, window)
    for name in scope.candidates:
        terms_of(outbreak, name, scored)  # this raises any fault in the column
    plan_track_record(model, outbreak, scored, asked.origins, steps=1)  # and this any in the origins
    plan = Plan(
        asked=asked,
        seed=seed,
        model=model,
        added_clusters=added_clusters,
        holdout=read_holdout(asked.holdout),
        why_hidden=None if hidden else judge_exactness(outbreak, window),
        scope=scope,
        boundaries=read_boundaries(asked.boundaries, outbreak),
        repairs=tuple(about_closed_days),
    )
    check_report_options(asked, plan.names)
    read_groups(outbreak, asked.by)  # this raises any fault in those columns
    _check_scenarios(asked, model, scored, hidden=hidden or bool(plan.why_hidden))
    check_folder(asked.out, plan.names)
    return plan.repaired()


def default_clusters(model: Model, outbreak: Outbreak, options: CompositeOptions) -> DPMM | None:
    """The clusters of the composite model when the user names none, or None if no composite is then fitted."""
    is_wanted = model.kernel is not None and not options.full_only
    is_suitable = not is_hidden(model, outbreak) and outbreak.populations is None and outbreak.hosts is None
    return default_mixture(len(outbreak), options.partitions) if is_wanted and is_suitable else None


def default_mixture(size: int, partitions: int | None) -> DPMM:
    """The mixture for a population of some size. Chains on all of a large one take minutes, and do not converge."""
    if size <= _LARGE:
        return DPMM()
    return DPMM(sample=_SAMPLE, n_samples=_FEW_PARTITIONS if partitions is None else DPMM.n_samples)


def models_to_fit(model: Model, added_clusters: DPMM | None) -> dict[str, Model]:
    """The full model, and a composite one if the model has clusters or is given some."""
    if added_clusters is not None:
        spark = COMPOSITE_DEFAULT if SPARKS[model.spark].absent else model.spark
        model = replace(model, clusters=added_clusters, spark=spark)
    if model.clusters is None:
        return {FULL: model}
    return {FULL: without_clusters(model), COMPOSITE: model}


def _check_sampling(asked: SamplingOptions) -> None:
    """Refuse counts that no fit would take. Those that are left to each fit have stand-ins."""
    Settings(
        asked.chains,
        draws=FEWEST_DRAWS if asked.draws is None else asked.draws,
        warmup=asked.warmup or 0,
        target_accept=0.8 if asked.target_accept is None else asked.target_accept,
    )


def _check_composite(asked: AnalysisArguments, model: Model, has_composite: bool) -> None:
    """Refuse the options about a composite model that conflict with the record or with one another."""
    outbreak = asked.outbreak
    holdout = read_holdout(asked.holdout)
    hidden = is_hidden(model, outbreak)
    if hidden:
        check_holdout(holdout, n_exact=0)
    if outbreak.populations is not None:
        check_groups(model, outbreak)
    if asked.full_only and model.clusters is not None:
        raise InputError(
            "--full-only fits no clusters.",
            "Drop it, or drop --clusters.",
            code="conflicting-options",
            options={"full_only": LEAVE_OUT, "clusters": LEAVE_OUT},
        )
    if hidden and asked.partitions is not None:
        raise InputError(
            "--partitions is not available with hidden times.",
            "Drop it.",
            code="partitions-with-hidden-times",
            options={"partitions": LEAVE_OUT},
        )
    wants_holdout = holdout is not None and holdout is not False
    if not has_composite and (asked.partitions is not None or wants_holdout):
        raise InputError(
            "--partitions and --holdout need a composite model.",
            "Give --clusters, or drop them.",
            code="needs-clusters",
            options={"clusters": None, "partitions": LEAVE_OUT, "holdout": LEAVE_OUT},
        )
    if wants_holdout and holdout is not True:
        outbreak.calendar.to_step(holdout)  # this raises any fault in the time


def _check_scenarios(asked: AnalysisArguments, model: Model, scored: Window, hidden: bool) -> None:
    """Set up the what-if scenarios, which raises any fault in their measures, their costs or the question of capacity.

    They are changes to any rings that the fit will work out from the record, so those are found first.
    """
    outbreak, controls = asked.outbreak, asked.controls
    if model.rings in (AUTO, FOUND) and (controls or asked.capacity_of is not None):
        observation = Observation(model, outbreak, scored) if is_hidden(model, outbreak) else None
        model = with_found_rings(model, outbreak, scored, observation)
    if controls is None and asked.capacity_of is not None:
        controls = default_controls(outbreak, model, scored.last + 1)
    ahead = Window(scored.last + 1, scored.last + forecast_steps(asked, scored, outbreak.calendar))
    scenarios = Scenarios(controls, asked.costs, model, outbreak, ahead, hidden)
    CapacityQuestion.read(asked.free_by, asked.capacity_of, scenarios, ahead, outbreak.calendar)
