"""In words: which of a report's models to trust, and why some cannot be ranked."""

from collections.abc import Iterator, Sequence

from cilm.evaluation.comparable import exact_fits
from cilm.evaluation.inexact import describe_inexactness, judge_exactness
from cilm.evaluation.verdicts.models import Comparability, Models
from cilm.model.observation import ACCURACIES
from cilm.reporting import model_wording
from cilm.reporting.page.answers.search import suggest_candidates, why_chosen
from cilm.reporting.results import Results
from cilm.runtime.errors import listing


def which_model(results: Results) -> Iterator[str]:
    """The paragraphs on any search, and then one on how the fits compare."""
    for name, search in results.verdicts.searches.items():
        yield from why_chosen(name, search)
    if columns := results.verdicts.untried_columns:
        yield suggest_candidates(columns)
    if len(results.fits) > 1:
        yield " ".join(_how_they_compare(results))


def _how_they_compare(results: Results) -> Iterator[str]:
    models = results.models
    compared = listing(map(repr, models.compared))
    yield from describe_duplicates(models)
    match models.comparability:
        case Comparability.HIDDEN_TIMES:
            yield from why_unranked(results)
        case Comparability.OTHERS_RANKED:
            yield f"The scores of {compared} are in comparison.csv."
        case Comparability.RANKED:
            assert models.comparison is not None
            if len(models.compared) < len(models.fits):
                yield f"Between {compared} alone:"
            yield models.comparison.recommendation
        case Comparability.INCOMPARABLE:
            yield "These fits cannot be ranked."
    yield f"The findings come from {results.used!r}, unless they name another."


def describe_duplicates(models: Models) -> list[str]:
    return [f"Model {name!r} is the same fit as {other!r}." for name, other in models.duplicates.items()]


def why_unranked(results: Results) -> Iterator[str]:
    """How the fits with hidden times differ from any others, and that no score can rank them."""
    exact = exact_fits(results.fits)
    if exact:
        first = next(iter(exact.values()))
        sentence = f"{_models_do(list(exact), 'take')} the record as exact"
        if found := judge_exactness(first.outbreak, first.window):
            sentence += f", which can mislead here, because {describe_inexactness(found, first.outbreak)}"
        yield f"{sentence}."

    hidden = {name: fit for name, fit in results.fits.items() if name not in exact}
    unknown = model_wording.unknown_times(results.outbreak)
    sentence = f"{_models_do(list(hidden), 'treat')} {unknown} as unknown and the window's end as today"
    if estimated := [name for name in ACCURACIES if all(name in fit.draws for fit in hidden.values())]:
        sentence += f", and {'estimates' if len(hidden) == 1 else 'estimate'} the tests' {listing(estimated)}"
    yield f"{sentence}."
    if any(fit.choice for fit in hidden.values()):
        yield "No score can rank such a model against the others."
    else:
        yield "No score can rank such a model."


def _models_do(names: Sequence[str], verb: str) -> str:
    """A subject and its verb, such as "Model 'full' takes" or "Models 'a' and 'b' take"."""
    if len(names) == 1:
        return f"Model {names[0]!r} {verb}s"
    return f"Models {listing(map(repr, names))} {verb}"
