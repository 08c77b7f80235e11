"""The warning that a model does not match its record. `verdicts/check.py` decides whether it does."""

from collections.abc import Iterator, Mapping
from typing import Any

from cilm.evaluation.verdicts.check import Misfit, gaps_in_record, misfit
from cilm.inference.choice import CROWDING, DRIFT, SPARK
from cilm.inference.result import Fit
from cilm.model.crowding import DENSITY
from cilm.model.sparks import SPARKS
from cilm.runtime.notices import Notice
from cilm.simulation.predict import Prediction


def describe_misfit(failure: Misfit, prediction: Prediction) -> str:
    """How a prediction fails, as a clause."""
    match failure:
        case Misfit.TOO_FEW:
            return f"it gives too few {prediction.recorded}"
        case Misfit.TOO_MANY:
            return f"it gives too many {prediction.recorded}"
        case Misfit.WRONG_TIMING:
            return f"the total is plausible, but the timing of the {prediction.recorded} is not"
        case Misfit.OFTEN_OUTSIDE:
            return "the record often leaves its band"


def describe_empty_steps(prediction: Prediction) -> str:
    """What a fit takes a gap in its record for, such as "steps without infection"."""
    missing = prediction.recorded if prediction.has_hidden_times else "infection"
    return f"steps without {missing}"


def misfit_warnings(fit: Fit, prediction: Prediction, span: str) -> Iterator[Notice]:
    """A warning if a prediction misses the record. `span` names its steps, such as "the fitted window"."""
    if (failure := misfit(prediction)) is None:
        return
    if gaps := gaps_in_record(fit, prediction):
        yield Notice(
            f"The simulations cannot be expected to match the record in {span}, because {gaps}. The fit takes "
            f"those for {describe_empty_steps(prediction)}, so the estimates and the forecast are unreliable even if "
            "the disease spreads just as the model says.",
            code="misfit-from-gaps",
        )
        return
    options = options_to_check(fit)
    subject = "The combined forecast" if prediction.is_combined else "The model"
    yield Notice(
        f"{subject} does not match the record in {span}: {describe_misfit(failure, prediction)}.",
        f"Treat the forecast and the what-if results with caution. Check {_describe_options(options, fit)}.",
        code="misfit",
        options=options,
    )


def options_to_check(fit: Fit) -> dict[str, Any]:
    """The options for what the model assumes or lacks, and no search has tried, with any values to try."""
    model = fit.model
    searched = fit.choice.scope.parts if fit.choice else ()
    options: dict[str, Any] = {"latent": None, "period": None}
    if model.delay is not None:
        options["delay"] = None
    could_allow_for_crowding = fit.outbreak.hosts is not None and not model.networks
    if could_allow_for_crowding and CROWDING not in searched and model.crowding in (None, DENSITY):
        options["crowding"] = None
    if not model.susceptibility:
        options["susceptibility"] = None
    if not SPARKS[model.spark].outside and SPARK not in searched:
        options["spark"] = "constant"
    if not model.drift and DRIFT not in searched:
        options["drift"] = True
    if model.alarm is None:
        options["alarm"] = "exponential"
    return options


def _describe_options(options: Mapping[str, Any], fit: Fit) -> str:
    """What to check, as a list of clauses."""
    durations = "--latent, --period and --delay" if "delay" in options else "--latent and --period"
    questions = {
        "crowding": "whether cases in crowded places infect as many more as the model assumes (--crowding)",
        "susceptibility": f"whether {fit.outbreak.words.many} differ (name their columns with --susceptibility)",
        "spark": "whether infection also came from outside (--spark constant)",
        "drift": "whether the pace changed (--drift)",
        "alarm": "whether control or behaviour changed (--alarm exponential)",
    }
    return "; ".join([durations, *(words for name, words in questions.items() if name in options)])
